"""Noise models at the sizes of a data set: the summands of Δ = Σ Eⱼ Δⱼ Fⱼ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.errors import NoiseError
from lmikit_control.noise.sampling import matrix_ball, vector_balls

_CHUNK_ENTRIES = 1 << 16
Triple = tuple[Array, Array, Array]


def psd_factor(matrix: Array) -> Array:
    """W of full column rank with W Wᵀ = `matrix`; negative eigenvalues count as zero."""
    root = np.sqrt(np.maximum(matrix.diagonal(), 0))
    if np.count_nonzero(matrix) == np.count_nonzero(root):
        return np.diag(root)[:, root > 0]
    scale = np.where(root > 0, root, 1)[:, None]
    values, vectors = np.linalg.eigh(matrix / scale / scale.T)
    kept = values > 4 * len(values) * np.finfo(float).eps
    factor: Array = root[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return factor


def block_diagonal(first: Array, second: Array) -> Array:
    lk.require_memory(8.0 * (len(first) + len(second)) ** 2, "the dense matrix Φ")
    corner = np.zeros((first.shape[0], second.shape[1]))
    return np.block([[first, corner], [np.zeros((second.shape[0], first.shape[1])), second]])


@dataclass(frozen=True, eq=False)
class Part:
    """Δ = E Δ̂, where the size of Δ̂ is measured against `theta`."""

    E: Array
    theta: Array

    @cached_property
    def spread(self) -> Array:
        return self.E @ psd_factor(self.theta)

    def sample(self, rng: np.random.Generator, T: int) -> Array:
        raise NoiseError("this noise set is unbounded, so it has no uniform distribution")

    def triples(self, T: int) -> list[Triple]:
        """The terms (Eⱼ, Φⱼ, Fⱼ) of the general form."""
        raise NotImplementedError

    def load(self, T: int) -> Array | None:
        """d with Σₜ δₜδₜᵀ/dₜ ⪯ E Θ Eᵀ for the columns δₜ of Δ, if the bound says no more."""
        return None


class PerSample(Part):
    """δ̂ δ̂ᵀ ⪯ Θ for each column of Δ̂."""

    def sample(self, rng: np.random.Generator, T: int) -> Array:
        return self.spread @ vector_balls(rng, self.spread.shape[1], T)

    def triples(self, T: int) -> list[Triple]:
        Phi = block_diagonal(self.theta, -np.ones((1, 1)))
        return [(self.E, Phi, np.eye(1, T, t)) for t in range(T)]


class SingleQmi(Part):
    """(Δ̂ − Δ̂c) R Rᵀ (Δ̂ − Δ̂c)ᵀ ⪯ Θ. Subclasses say what the centre Δ̂c and the weight R are."""

    def weighted(self, data: Data) -> Iterator[Array]:
        """(𝐗 − E Δ̂c) R, some columns at a time."""
        raise NotImplementedError

    def cancelled(self, data: Data) -> Array | None:
        """Each row's norm had nothing cancelled in `weighted`; rounding scales with it."""
        return None

    def N(self, X: Array) -> lk.Expr:
        """[E 𝐗] Φ̂ [E 𝐗]ᵀ, left unevaluated so that a proof can do it exactly."""
        raise NotImplementedError

    @property
    def definite(self) -> bool:
        """Whether Φ̂₂₂ ≺ 0."""
        return False

    def _bound(self) -> lk.Expr:
        return lk.constant(self.E) @ self.theta @ self.E.T


def chunks(data: Data) -> Iterator[slice]:
    step = max(8 * data.layout.rows, _CHUNK_ENTRIES // data.layout.rows)
    return (slice(start, start + step) for start in range(0, data.T, step))


def _row_norms(data: Data) -> Array:
    return np.concatenate([np.linalg.norm(M, axis=1) for M in (data.response, data.X, data.U)])


@dataclass(frozen=True, eq=False)
class Energy(SingleQmi):
    """Δ̂ diag(weights) Δ̂ᵀ ⪯ Θ; without weights, Δ̂ Δ̂ᵀ ⪯ Θ."""

    weights: Array | None = None

    @property
    def definite(self) -> bool:
        return True

    def weighted(self, data: Data) -> Iterator[Array]:
        for columns in chunks(data):
            stack = data.stacked(columns)
            yield stack if self.weights is None else stack * np.sqrt(self.weights[columns])

    def N(self, X: Array) -> lk.Expr:
        left = lk.constant(X) if self.weights is None else lk.constant(X) @ lk.diag(self.weights)
        return self._bound() - left @ X.T

    def sample(self, rng: np.random.Generator, T: int) -> Array:
        sample = self.spread @ matrix_ball(rng, self.spread.shape[1], T)
        return sample if self.weights is None else sample / np.sqrt(self.weights)

    def triples(self, T: int) -> list[Triple]:
        weights = np.ones(T) if self.weights is None else self.weights
        return [(self.E, block_diagonal(self.theta, -np.diag(weights)), np.eye(T))]

    def load(self, T: int) -> Array:
        return np.ones(T) if self.weights is None else np.nextafter(1 / self.weights, np.inf)


class Covariance(SingleQmi):
    """Δ̂ (I − 11ᵀ/T) Δ̂ᵀ ⪯ Θ: the mean of Δ̂ is free."""

    def weighted(self, data: Data) -> Iterator[Array]:
        mean = (
            sum(data.stacked(columns).sum(axis=1, keepdims=True) for columns in chunks(data))
            / data.T
        )
        return (data.stacked(columns) - mean for columns in chunks(data))

    def cancelled(self, data: Data) -> Array:
        return _row_norms(data)

    def N(self, X: Array) -> lk.Expr:
        total = lk.constant(X) @ np.ones((X.shape[1], 1))
        return self._bound() - lk.constant(X) @ X.T + total @ total.T / int(X.shape[1])

    def triples(self, T: int) -> list[Triple]:
        return [(self.E, block_diagonal(self.theta, 1 / T - np.eye(T)), np.eye(T))]


@dataclass(frozen=True, eq=False)
class CrossCovariance(SingleQmi):
    """Δ̂ Zᵀ Z Δ̂ᵀ ⪯ Θ for the instruments Z."""

    instruments: Array

    @property
    def definite(self) -> bool:
        rows, T = self.instruments.shape
        return bool(rows >= T and np.linalg.matrix_rank(self.instruments) == T)

    def weighted(self, data: Data) -> Iterator[Array]:
        yield np.sum([data.stacked(c) @ self.instruments[:, c].T for c in chunks(data)], axis=0)

    def cancelled(self, data: Data) -> Array:
        return _row_norms(data) * float(np.linalg.norm(self.instruments, 2))

    def N(self, X: Array) -> lk.Expr:
        product = lk.constant(X) @ self.instruments.T
        return self._bound() - product @ product.T

    def triples(self, T: int) -> list[Triple]:
        return [
            (self.E, block_diagonal(self.theta, -self.instruments.T @ self.instruments), np.eye(T))
        ]


@dataclass(frozen=True, eq=False)
class Dense(SingleQmi):
    """Δ = E Δ̂ F with Δ̂ᵀ in `region`; it is a single QMI only without an F."""

    region: lk.QMISet
    F: Array | None = None

    @cached_property
    def spread(self) -> Array:
        return self.E @ self.region.factors[0]

    @property
    def definite(self) -> bool:
        return self.region.is_bounded

    def weighted(self, data: Data) -> Iterator[Array]:
        yield (data.stacked() - self.E @ self.region.centre.T) @ self.region.factors[1]

    def cancelled(self, data: Data) -> Array:
        terms = abs(data.stacked()) + abs(self.E @ self.region.centre.T)
        norms: Array = np.linalg.norm(terms @ abs(self.region.factors[1]), axis=1)
        return norms

    def N(self, X: Array) -> lk.Expr:
        frame = np.hstack([self.E, X])
        return lk.constant(frame) @ self.region.N @ frame.T

    def sample(self, rng: np.random.Generator, T: int) -> Array:
        if not self.definite:
            return super().sample(rng, T)
        (Q, R), centre = self.region.factors, self.region.centre.T
        sample = self.E @ (
            centre + Q @ np.linalg.solve(R.T, matrix_ball(rng, len(R), Q.shape[1])).T
        )
        return sample if self.F is None else sample @ self.F

    def triples(self, T: int) -> list[Triple]:
        return [(self.E, self.region.N, np.eye(T) if self.F is None else self.F)]

    def load(self, T: int) -> Array | None:
        lower, q = self.region.N[self.region.q :], self.region.q
        weights = -lower[:, q:].diagonal()
        F = np.eye(T) if self.F is None else self.F
        if np.count_nonzero(lower) > np.count_nonzero(weights) or not weights.all():
            return None
        if np.count_nonzero(F, axis=1).max() > 1:  # such a row ties samples together
            return None
        load: Array = (F * F).T @ (1 / weights) * (1 + (len(F) + 4) * np.finfo(float).eps)
        return load
