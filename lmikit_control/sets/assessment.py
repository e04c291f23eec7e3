"""Data and a noise model together: the set that they leave, and whether it is empty."""

from __future__ import annotations

from functools import cached_property
from math import isfinite, sqrt
from time import monotonic

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.errors import DataError, NoiseError
from lmikit_control.noise.models import NoiseModel, effective_parts, single_qmi
from lmikit_control.noise.parts import Energy
from lmikit_control.sets import single, structured
from lmikit_control.sets.consistent import ConsistentSet
from lmikit_control.sets.regression import Regression, regress

# If evenly weighted bounds explain the data at this fraction of their size, no search is made for
# weights that do not: it would double the cost of an ordinary co-design.
_COMFORTABLE = 0.35


class Assessment:
    """`qmi` is the model's one QMI, or None; `systems` is then an outer set, if one is at hand."""

    def __init__(
        self,
        data: Data,
        noise: NoiseModel,
        solver: str | lk.Backend = "auto",
        deadline: float | None = None,
    ) -> None:
        if not isinstance(data, Data):
            raise DataError(
                f"the data must be lc.StateData or lc.IOData, not {type(data).__name__}"
            )
        self.data, self.noise, self.solver, self.deadline = data, noise, solver, deadline
        self.parts = effective_parts(noise, data.layout)
        self.qmi = single_qmi(self.parts)
        self._covering = self.qmi or structured.evenly_weighted(self.parts, data.T)
        self.systems: ConsistentSet | None = None
        if self._covering is not None:
            outer = not self.qmi or noise.is_outer_approximation
            self.systems = single.set_under(data, self._covering, outer=outer)

    def time_left(self) -> float | None:
        return None if self.deadline is None else max(0.0, self.deadline - monotonic())

    def _solve(self, problem: lk.Problem) -> lk.Result:
        return problem.solve(self.solver, time_limit=self.time_left())

    @cached_property
    def regression(self) -> Regression:
        if self.systems is not None:
            return self.systems.regression
        layout = self.data.layout
        return regress(Energy(np.eye(layout.rows), np.eye(layout.rows)).weighted(self.data), layout)

    @cached_property
    def rounding_floor(self) -> Array | None:
        return None if self.qmi else structured.rounding_floor(self.parts, self.regression)

    @cached_property
    def _convex_factor(self) -> structured.Factor | None:
        if self.qmi or self.noise.is_outer_approximation:
            return None
        return structured.disturbance_factor(self.data, self.parts, self.regression, self._solve)

    @cached_property
    def consistent(self) -> bool | None:
        """None if the sets looked at are not empty, but only contain Σ."""
        if self.systems is not None and self.systems.is_empty:
            return False
        if self.qmi:
            return True if self.systems is not None and self.systems.is_exact else None
        if (factor := self._convex_factor) is not None:
            return None if factor.low <= 1 < factor.high else factor.high <= 1
        if self._covering is not None and self.systems is not None:
            smaller = _COMFORTABLE * self._covering.spread
            if not single.set_of(self.data, self.regression, smaller, exact=False).is_empty:
                return None
        return False if self._refuted(1.0) else None

    @property
    def is_borderline(self) -> bool:
        """Whether consistency is a convex question, and yet stayed open."""
        return self._convex_factor is not None and self.consistent is None

    def _refuted(self, factor: float) -> bool:
        parts = effective_parts(self.noise.scaled(factor), self.data.layout)
        parts = structured.with_floor(parts, self.rounding_floor)
        return structured.has_empty_outer_set(self.data, parts, self.regression, self._solve)

    def smallest_factor(self) -> tuple[float, bool]:
        """The least factor on the noise that explains the data and True, or a lower bound."""
        if self._convex_factor is not None:
            low, high = self._convex_factor.low, self._convex_factor.high
            return (high, True) if high <= low * (1 + 1e-3) else (low, False)
        low = 0.0
        if self.systems is not None and self._covering is not None:
            low = single.smallest_factor(self.systems, self._covering.spread)
            if self.qmi or not 0 < low < np.inf:
                return low, self.systems.is_exact
        low = low or next(filter(self._refuted, (1e-2**k for k in range(5))), 0.0)
        high = next((low * 3**k for k in range(1, 20) if not self._refuted(low * 3**k)), low)
        while high > 1.02 * low:
            middle = sqrt(low * high)
            low, high = (middle, high) if self._refuted(middle) else (low, middle)
        return low, False

    def why_inconsistent(self) -> str:
        start = f"no system explains the data within {self.noise!r}"
        factor, exact = self.smallest_factor()
        if not isfinite(factor):
            rms = np.sqrt(np.linalg.eigvalsh(self.regression.residual)[-1] / self.data.T)
            hint = f"; the smallest disturbance bound that does is rms={rms:.6g}"
            return f"{start} or any multiple of it{hint * isinstance(self.qmi, Energy)}"
        if factor <= 1:
            return f"{start}: even an outer approximation of the consistent set is empty"
        least = "the smallest bound that does is" if exact else "the bound must be at least"
        return f"{start}; {least} {self.noise.scaled(factor)!r}, {factor:.6g} times the amplitude"


def consistent_set(data: Data, noise: NoiseModel) -> ConsistentSet:
    """The systems that explain `data`; for a structured model, an ellipsoid that contains them."""
    systems = Assessment(data, noise).systems
    if systems is None:
        raise NoiseError("this model has no ready QMI; pass lc.outer_approximation(data, noise)")
    return systems
