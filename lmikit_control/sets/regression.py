"""Coordinates in which the data are well conditioned.

Forming N = [E 𝐗] Φ̂ [E 𝐗]ᵀ squares the condition number and cancels the noise against the data.
Here [A B] = fit + Υ·whitening, with the least-squares fit and orthonormal regressors, both from
one QR factorization.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data, Layout

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Regression:
    fit: Array
    # One row for each excited direction of [x; u], then one for each that was not excited.
    whitening: Array
    unwhitening: Array
    rank: int
    residual: Array  # its Gram matrix
    scales: Array  # the norm of each row of the stacked data
    condition: float
    neglected: float  # the most signal, relative to `scales`, in a direction taken as unexcited

    @property
    def excited(self) -> Array:
        return self.whitening[: self.rank]

    @property
    def units(self) -> Array:
        """`scales`, with 1 for a row of zeros."""
        return np.where(self.scales > 0, self.scales, 1)

    @property
    def rounding_scales(self) -> Array:
        """The size of the terms that cancel in each row of the residual."""
        return self.scales[: len(self.fit)] + abs(self.fit) @ self.scales[len(self.fit) :]

    def rounding_terms(self, data: Data) -> Array:
        """The size of the terms that cancel in each entry of the residual."""
        return abs(data.response) + abs(self.fit) @ abs(np.vstack([data.X, data.U]))

    def frame(self) -> Array:
        """S with [I A B] = [I Υ] S, where Υ has a column for each row of `whitening`."""
        p = len(self.fit)
        frame = np.eye(p + len(self.whitening))
        frame[:p, p:], frame[p:, p:] = self.fit, self.whitening
        return frame

    def unexcited(self) -> Array:
        """A basis of the v with vᵀ[X; U] = 0, as columns with few entries."""
        scales = self.units[len(self.fit) :]
        basis = self.whitening[self.rank :] * scales
        for k, row in enumerate(basis):
            pivot = np.flatnonzero(abs(row) >= 0.5 * abs(row).max())[-1]
            row /= row[pivot]
            others = np.arange(len(basis)) != k
            basis[others] -= np.outer(basis[others, pivot], row)
        basis[abs(basis) < 64 * EPS * len(scales) * min(self.condition, 1e3)] = 0
        return (basis / scales).T

    def stays_excited(self, K: Array) -> bool:
        """Whether u = K x is so near the excited directions that rounding may be the difference."""
        scales = self.units[len(self.fit) :, None]
        free, used = self.unexcited() * scales, np.vstack([np.eye(K.shape[1]), K]) / scales
        sizes = np.outer(np.linalg.norm(free, axis=0), np.linalg.norm(used, axis=0))
        return bool((abs(free.T @ used) <= max(1e-8, 64 * EPS * self.condition) * sizes).all())

    def rank_is_doubtful(self, data: Data) -> bool:
        """The last samples of a diverging run drown the first ones, which may be informative."""
        if self.rank == len(self.whitening):
            return False
        regressors = np.vstack([data.X, data.U])
        peaks = np.maximum(abs(regressors).max(axis=1, keepdims=True), 1e-300)
        sizes = abs(regressors / peaks).max(axis=0)
        if not sizes.any() or sizes[sizes > 0].min() > 1e-6:
            return False
        for axis in (0, 1, 0, 1):
            regressors /= np.maximum(abs(regressors).max(axis=axis, keepdims=True), 1e-300)
        return bool(np.linalg.matrix_rank(regressors, rtol=1e-10) > self.rank)


def triangular_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def regress(chunks: Iterable[Array], layout: Layout, cancelled: Array | None = None) -> Regression:
    """`chunks` are columns of the stacked data [X₊; −X; −U]; each is seen once.

    `cancelled` has the size of the terms that each row was formed from, if that may be larger.
    """
    p, size = layout.p, layout.rows
    lk.require_memory(
        160.0 * size**2, f"the consistent set of {layout.n} states and {layout.m} inputs"
    )
    triangle: Array = np.zeros((size, size))
    for chunk in chunks:
        triangle = triangular_factor(
            np.concatenate([triangle, np.concatenate([-chunk[p:], chunk[:p]]).T])
        )
    norms = np.sqrt((triangle * triangle).sum(axis=0))
    k = size - p
    if cancelled is not None:
        norms = np.maximum(norms, np.roll(cancelled, k))
    active = np.flatnonzero(norms[:k])
    left, values, right = np.linalg.svd(triangle[:k, active] / norms[active])
    rank = int(np.count_nonzero(values > 16 * EPS * max(k, 8)))
    # A channel that is all zeros keeps an exact unit vector, so that K can be exactly zero there.
    directions, scales = np.zeros((k, k)), np.where(norms[:k] > 0, norms[:k], 1)
    directions[: len(active), active] = right
    directions[np.arange(len(active), k), np.flatnonzero(norms[:k] == 0)] = 1
    gains = np.concatenate([values[:rank], np.ones(k - rank)])[:, None]
    whitening, projected = directions / gains / scales, left.T @ triangle[:k, k:]
    rest = np.concatenate([projected[rank:], triangle[k:, k:]])
    return Regression(
        fit=projected[:rank].T @ whitening[:rank],
        whitening=whitening,
        unwhitening=(directions * gains * scales).T,
        rank=rank,
        residual=rest.T @ rest,
        scales=np.concatenate([norms[k:], norms[:k]]),
        condition=float(max(1.0, values[0]) / values[rank - 1]) if rank else 1.0,
        neglected=float(values[rank:].max(initial=0.0)),
    )
