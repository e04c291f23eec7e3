"""Real floating-point arrays, and the one way in which user input becomes one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmikit.errors import LmiError, ModelError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)


def real_array(value: Any, name: str, error: type[LmiError] = ModelError) -> Array:
    """A read-only float copy of `value`; `error`, naming `name`, unless it is real and finite."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise error(f"{name} has masked entries; every entry must be a finite number")
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c":
            if raw.imag.any():
                raise error(f"{name} has complex entries; only real values are supported")
            raw = raw.real
        if raw.dtype.kind not in "fiubO":
            raise TypeError
        array: Array = np.array(raw, dtype=float)
    except (TypeError, ValueError) as cause:
        if isinstance(cause, LmiError):
            raise
        raise error(
            f"{name} must be a number or a rectangular array of numbers, "
            f"not this {type(value).__name__}"
        ) from None
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        place = f" at index {list(where)}" if where else ""
        raise error(f"{name} has {kind}{place}; every entry must be a finite number")
    array.flags.writeable = False
    return array
