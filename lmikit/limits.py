"""The size limit: work that would exceed it is refused before it allocates."""

import os

from lmikit.errors import LmiError, TooLargeError

DEFAULT_MEMORY_GB = 8.0


def memory_limit() -> float:
    """The limit in bytes: `LMIKIT_MEMORY_GB` gigabytes, or 8."""
    setting = os.environ.get("LMIKIT_MEMORY_GB")
    try:
        gigabytes = float(setting) if setting else DEFAULT_MEMORY_GB
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise LmiError(f"LMIKIT_MEMORY_GB must be a positive number, not {setting!r}")
    return 1e9 * gigabytes


def require_memory(n_bytes: float, what: str) -> None:
    """Raise `TooLargeError` if `what`, estimated at `n_bytes`, exceeds the memory limit."""
    limit = memory_limit()
    if n_bytes > limit:
        raise TooLargeError(
            f"{what} would need about {n_bytes / 1e9:.3g} GB of memory, past the limit of "
            f"{limit / 1e9:.3g} GB; set LMIKIT_MEMORY_GB to raise the limit"
        )
