"""Bisection over a scalar in which a problem is not affine."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Generic, Protocol, TypeVar

from lmikit.errors import ModelError


class Attempt(Protocol):
    """A `Result`, or anything else that can be solved, refuted or neither."""

    @property
    def solved(self) -> bool: ...
    @property
    def refuted(self) -> bool: ...


R = TypeVar("R", bound=Attempt)


@dataclass(frozen=True)
class Bisection(Generic[R]):
    """The true limit lies between `value` and `refuted_at`, if the problem is monotone."""

    value: float | None
    """The best value that was solved, or None if not even the easy end was."""
    result: R
    """What `attempt` returned there, or at the easy end."""
    refuted_at: float | None
    """The nearest value that was shown to fail, or None. An undecided attempt does not count."""


def bisect(
    attempt: Callable[[float], R], easy: float, hard: float, *, tolerance: float = 1e-4
) -> Bisection[R]:
    """The value closest to `hard` at which `attempt` is solved, starting from `easy`.

    Either end may be the larger. The search stops at `tolerance` relative to the value, or to the
    interval where the value tends to zero.
    """
    if not (isfinite(easy) and isfinite(hard) and easy != hard and 0 < tolerance < 1):
        raise ModelError("bisect needs two different finite ends and a tolerance between 0 and 1")
    best = attempt(easy)
    if not best.solved:
        return Bisection(None, best, easy if best.refuted else None)
    floor, trial, refuted_at = tolerance * abs(easy - hard), hard, None
    while True:
        result = attempt(trial)
        if result.solved:
            easy, best = trial, result
        else:
            hard, refuted_at = trial, trial if result.refuted else refuted_at
        trial = (easy + hard) / 2
        if abs(easy - hard) <= tolerance * max(abs(easy), floor) or trial in (easy, hard):
            return Bisection(easy, best, refuted_at)
