"""Noise models. They learn their sizes from the data that they are used with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import isfinite
from operator import add
from typing import Any

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data, Layout
from lmikit_control.errors import NoiseError
from lmikit_control.noise.bounds import Bound
from lmikit_control.noise.parts import Dense, Energy, Part, SingleQmi, block_diagonal


class NoiseModel(ABC):
    """A set of perturbations. Make one with the functions of `lc.noise`."""

    @abstractmethod
    def parts(self, layout: Layout) -> list[Part]: ...

    @abstractmethod
    def _scaled(self, factor: float) -> NoiseModel: ...

    @property
    def is_outer_approximation(self) -> bool:
        """Whether `parts` describe more than the model allows, so that failure proves nothing."""
        return False

    def scaled(self, factor: float) -> NoiseModel:
        """The model with its amplitude times `factor`. An off-centre set keeps its centre."""
        if not (isfinite(factor) and factor >= 0):
            raise NoiseError(f"a noise model is scaled by a finite factor from 0 up, not {factor}")
        return self._scaled(factor)

    def sample(self, like: Data | Layout, seed: Any = None) -> Array:
        """A perturbation for data of these sizes: exactly uniform, term by term in a sum."""
        layout = like.layout if isinstance(like, Data) else like
        return self._sample(layout, np.random.default_rng(seed))

    def _sample(self, layout: Layout, rng: np.random.Generator) -> Array:
        return sum(
            (p.sample(rng, layout.T) for p in self.parts(layout)), np.zeros((layout.rows, layout.T))
        )

    def __add__(self, other: NoiseModel) -> NoiseModel:
        if not isinstance(other, NoiseModel):
            return NotImplemented
        return Sum(tuple(m for side in (self, other) for m in getattr(side, "models", (side,))))

    def __radd__(self, other: int) -> NoiseModel:
        return self if other == 0 else NotImplemented  # for the built-in sum


def effective_parts(noise: NoiseModel, layout: Layout) -> list[Part]:
    """The parts that can be other than zero; for noise-free data, a zero energy bound."""
    if not isinstance(noise, NoiseModel):
        raise NoiseError(
            f"the noise must be a model such as lc.noise.disturbance(rms=0.01), not {noise!r}"
        )
    parts = [p for p in noise.parts(layout) if p.spread.any() or not _is_centred_and_bounded(p)]
    return parts or [Energy(np.eye(layout.rows, layout.p), np.zeros((layout.p, layout.p)))]


def _is_centred_and_bounded(part: Part) -> bool:
    return not isinstance(part, SingleQmi) or isinstance(part, Energy)


def single_qmi(parts: list[Part]) -> SingleQmi | None:
    [part, *others] = parts
    if others or not isinstance(part, SingleQmi) or getattr(part, "F", None) is not None:
        return None
    return part


def _require_rows(E: Array, layout: Layout) -> Array:
    if len(E) != layout.rows:
        stack = "[X₊; X; U]" if layout.lag is None else "[Y; X; U]"
        raise NoiseError(
            f"E must have {layout.rows} rows, one for each row of {stack}, not {len(E)}"
        )
    return E


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(NoiseModel):
    """Δ = E Δ̂ with Δ̂ within `bound`; `where` names the usual choices of E."""

    where: str
    bound: Bound
    E: Array | None = None

    def parts(self, layout: Layout) -> list[Part]:
        if self.E is not None:
            return self.bound.parts(_require_rows(self.E, layout), layout.T)
        width, start = {
            "disturbance": (layout.p, 0),
            "measurement": (layout.rows, 0),
            "actuation": (layout.m, layout.p + layout.n),
        }[self.where]
        return _per_signal(self.bound, layout, self.where).parts(
            np.eye(layout.rows, width, -start), layout.T
        )

    def _scaled(self, factor: float) -> NoiseModel:
        return replace(self, bound=self.bound.scaled(factor))

    def __repr__(self) -> str:
        return f"{self.where}({'' if self.E is None else 'E, '}{self.bound})"


def _delays(layout: Layout) -> list[Array]:
    """For each delay 0, 1, ...: where the signals [x; u], or [y; u], appear in the stacked data."""
    p, n, m, lag = layout.p, layout.n, layout.m, layout.lag
    places = np.zeros((2 if lag is None else lag + 1, layout.rows, p + m))
    places[0, :p, :p] = np.eye(p)
    places[1 if lag is None else 0, p + n :, p:] = -np.eye(m)
    for delay in range(1, len(places)):
        places[delay, p * delay : p * (delay + 1), :p] = -np.eye(p)
        if lag is not None:
            start = p + p * lag + m * (delay - 1)
            places[delay, start : start + m, p:] = -np.eye(m)
    return list(places)


def _per_signal(bound: Bound, layout: Layout, where: str) -> Bound:
    """Lets `measurement` take one value for each sensor and input, in place of each row."""
    if where == "measurement" and bound.value.shape == (layout.p + layout.m,):
        return replace(bound, value=abs(sum(_delays(layout), np.zeros(1))) @ bound.value)
    return bound


@dataclass(frozen=True, eq=False, repr=False)
class Hankel(NoiseModel):
    """Shifted copies of one noise signal: `depth` of them stacked, or those in a trajectory."""

    bound: Bound
    depth: int | None = None
    E: Array | None = None

    @property
    def is_outer_approximation(self) -> bool:
        return True  # the copies are treated as if they could vary independently

    def _places(self, layout: Layout) -> list[Array]:
        if self.depth is None:
            return _delays(layout)[::-1]
        E = np.eye(layout.rows) if self.E is None else _require_rows(self.E, layout)
        if E.shape[1] % self.depth:
            raise NoiseError(f"{E.shape[1]} noisy rows cannot be {self.depth} copies of one signal")
        return np.hsplit(E, self.depth)

    def parts(self, layout: Layout) -> list[Part]:
        places = self._places(layout)
        length = layout.T + (len(places) - 1) * layout.records
        return [part for E in places for part in self.bound.parts(E, length)]

    def _sample(self, layout: Layout, rng: np.random.Generator) -> Array:
        places, T = self._places(layout), layout.T
        length, channels = T + len(places) - 1, places[0].shape[1]
        signal = np.sum(
            [p.sample(rng, length) for p in self.bound.parts(np.eye(channels), length)], axis=0
        )
        copies: list[Array] = [E @ signal[:, shift : shift + T] for shift, E in enumerate(places)]
        return reduce(add, copies)

    def _scaled(self, factor: float) -> NoiseModel:
        return replace(self, bound=self.bound.scaled(factor))

    def __repr__(self) -> str:
        return (
            f"trajectory({self.bound})"
            if self.depth is None
            else f"hankel({self.depth}, {self.bound})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Qmi(NoiseModel):
    """Δ = E Δ̂ F with [I Δ̂] Φ [I Δ̂]ᵀ ⪰ 0."""

    E: Array
    Phi: Array
    F: Array | None = None
    outer: bool = False

    @cached_property
    def region(self) -> lk.QMISet:
        return lk.QMISet(self.Phi, self.E.shape[1])

    @property
    def is_outer_approximation(self) -> bool:
        return self.outer

    def parts(self, layout: Layout) -> list[Part]:
        covered = self.region.r if self.F is None else self.F.shape[1]
        if covered != layout.T:
            raise NoiseError(
                f"{'Phi' if self.F is None else 'F'} is for {covered} samples, "
                f"but the data have {layout.T}"
            )
        return [
            Dense(_require_rows(self.E, layout), self.region.schur_complement, self.region, self.F)
        ]

    def _scaled(self, factor: float) -> NoiseModel:
        q, radius = self.region.q, self.region.schur_complement
        Phi = self.Phi.copy()
        Phi[:q, :q] = (Phi[:q, :q] - radius) + factor**2 * radius
        return replace(self, Phi=Phi)

    def __repr__(self) -> str:
        return f"qmi(E, Phi=⟨{len(self.Phi)}×{len(self.Phi)}⟩{'' if self.F is None else ', F'})"


@dataclass(frozen=True, eq=False, repr=False)
class WeightedEnergy(NoiseModel):
    """Δ diag(weights) Δᵀ ⪯ Θ, found as an outer approximation of a structured model."""

    theta: Array
    weights: Array

    @property
    def is_outer_approximation(self) -> bool:
        return True

    @property
    def Phi(self) -> Array:
        return block_diagonal(self.theta, -np.diag(self.weights))

    def parts(self, layout: Layout) -> list[Part]:
        if (len(self.theta), len(self.weights)) != (layout.rows, layout.T):
            raise NoiseError("this outer approximation was made for data of other sizes")
        return [Energy(np.eye(layout.rows), self.theta, self.weights)]

    def _scaled(self, factor: float) -> NoiseModel:
        return replace(self, theta=factor**2 * self.theta)

    def __repr__(self) -> str:
        return "an outer approximation by one QMI"


@dataclass(frozen=True, eq=False, repr=False)
class Sum(NoiseModel):
    """Independent perturbations, added up."""

    models: tuple[NoiseModel, ...]

    @property
    def is_outer_approximation(self) -> bool:
        return any(model.is_outer_approximation for model in self.models)

    def parts(self, layout: Layout) -> list[Part]:
        return [part for model in self.models for part in model.parts(layout)]

    def _sample(self, layout: Layout, rng: np.random.Generator) -> Array:
        return reduce(add, (model._sample(layout, rng) for model in self.models))

    def _scaled(self, factor: float) -> NoiseModel:
        return Sum(tuple(model.scaled(factor) for model in self.models))

    def __repr__(self) -> str:
        shown = " + ".join(map(repr, self.models[:4]))
        return shown if len(self.models) <= 4 else f"{shown} + {len(self.models) - 4} more"
