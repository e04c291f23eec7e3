"""Data and a noise model together: the set that they leave, and whether it is empty."""

from __future__ import annotations

from functools import cached_property
from math import isfinite

import numpy as np

import lmikit as lk
from lmikit_control.data import Data
from lmikit_control.errors import DataError, NoiseError
from lmikit_control.noise.models import NoiseModel, effective_parts, single_qmi
from lmikit_control.noise.parts import Energy
from lmikit_control.sets.consistent import ConsistentSet
from lmikit_control.sets.regression import Regression, regress
from lmikit_control.sets.single import set_under, smallest_factor
from lmikit_control.sets.structured import Factor, disturbance_factor, evenly_weighted


class Assessment:
    """`qmi` is the model's one QMI, or None. `systems` is then an outer set, if a simple one exists."""

    def __init__(self, data: Data, noise: NoiseModel, solver: str | lk.Backend = "auto") -> None:
        if not isinstance(data, Data):
            raise DataError(
                f"the data must be lc.StateData or lc.IOData, not this {type(data).__name__}"
            )
        self.data, self.noise, self._solver = data, noise, solver
        self.parts = effective_parts(noise, data.layout)
        self.qmi = single_qmi(self.parts)
        self._covering = self.qmi or evenly_weighted(self.parts, data.T)
        self.systems: ConsistentSet | None = None
        if self._covering is not None:
            self.systems = set_under(
                data, self._covering, outer=not self.qmi or noise.is_outer_approximation
            )

    @cached_property
    def regression(self) -> Regression:
        if self.systems is not None:
            return self.systems.regression
        layout = self.data.layout
        return regress(Energy(np.eye(layout.rows), np.eye(layout.rows)).weighted(self.data), layout)

    @cached_property
    def _convex_factor(self) -> Factor | None:
        if self.qmi or self.noise.is_outer_approximation:
            return None
        return disturbance_factor(self.data, self.parts, self.regression, self._solver)

    def is_consistent(self) -> bool | None:
        """None if the sets looked at are not empty, but only contain Σ."""
        if self.systems is not None and self.systems.is_empty:
            return False
        if self.systems is not None and self.systems.is_exact:
            return True
        factor = self._convex_factor
        if factor is None or factor.low <= 1 < factor.high:
            return None
        return factor.high <= 1

    def is_borderline(self) -> bool:
        """Whether consistency could be decided exactly, but the bound is too near the least one."""
        return self._convex_factor is not None and self.is_consistent() is None

    def smallest_factor(self) -> tuple[float, bool]:
        """The least factor on the noise that explains the data, and whether it is more than a lower bound."""
        if self._convex_factor is not None:
            low, high = self._convex_factor.low, self._convex_factor.high
            return (high, True) if high <= low * (1 + 1e-3) else (low, False)
        if self.systems is None or self._covering is None:
            return 0.0, False
        return smallest_factor(self.systems, self._covering.spread), self.systems.is_exact

    def why_inconsistent(self) -> str:
        start = f"no system explains the data within {self.noise!r}"
        factor, exact = self.smallest_factor()
        if not isfinite(factor):
            rms = np.sqrt(np.linalg.eigvalsh(self.regression.residual)[-1] / self.data.T)
            hint = (
                f"; the smallest disturbance bound that does is rms={rms:.6g}"
                if isinstance(self.qmi, Energy)
                else ""
            )
            return f"{start} or any multiple of it{hint}"
        if factor <= 1:
            return f"{start}: an outer approximation of the consistent set is empty; the bound is too small"
        least = "the smallest bound that does is" if exact else "the bound must be at least"
        return f"{start}; {least} {self.noise.scaled(factor)!r}, {factor:.6g} times the amplitude"


def consistent_set(data: Data, noise: NoiseModel) -> ConsistentSet:
    """The systems that explain `data`; for a structured model, an ellipsoid that contains them."""
    systems = Assessment(data, noise).systems
    if systems is None:
        raise NoiseError(
            "this structured model has no ready QMI; first take lc.outer_approximation(data, noise)"
        )
    return systems
