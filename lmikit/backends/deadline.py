"""A time limit for solvers that are written in Python and have none of their own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from types import FrameType


@contextmanager
def interrupted_after(seconds: float | None, package: str) -> Iterator[None]:
    """Raise `TimeoutError` in this thread at the first call into `package` past the limit."""
    if seconds is None:
        yield
        return
    deadline, previous = monotonic() + seconds, sys.gettrace()

    def watch(frame: FrameType, event: str, argument: object) -> None:
        if monotonic() > deadline and frame.f_globals.get("__name__", "").startswith(package):
            raise TimeoutError("the time limit was reached")

    sys.settrace(watch)
    try:
        yield
    finally:
        sys.settrace(previous)
