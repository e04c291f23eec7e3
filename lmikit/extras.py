"""Import of optional dependencies, at the moment they are needed."""

from importlib import import_module
from typing import Any

from lmikit.errors import MissingExtraError


def import_extra(module: str, extra: str) -> Any:
    """Import `module`, or raise an error that names the extra which installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; in the lmikit checkout run: pip install '.[{extra}]'"
        ) from error
