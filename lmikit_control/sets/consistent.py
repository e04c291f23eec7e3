"""The set of systems that explain the data, as a matrix ellipsoid where it is one."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.errors import DataError
from lmikit_control.noise.sampling import matrix_ball, matrix_sphere
from lmikit_control.sets.regression import EPS, Regression

_FLAT = 1e-10


class ConsistentSet:
    """The (A, B) with [I A B] N [I A B]ᵀ ⪰ 0. Get one from `consistent_set`.

    If N is in Π, these are [A B] = `centre` + `Q` Υ `F` + anything·`unexcited`ᵀ with ‖Υ‖ ≤ 1.
    `Q`, `F` and membership allow for the rounding of the data; `N` does not.
    """

    centre: Array
    """[A B] at the centre; if there is none, the least-squares fit."""
    Q: Array
    F: Array
    unexcited: Array
    """The directions of [x; u], as columns, along which the set is unbounded."""
    is_empty: bool
    """Whether no system explains the data."""
    is_exact: bool
    """Whether this is Σ itself (`thm:sys_set`), and not merely a set that contains it."""

    def __init__(
        self, data: Data, regression: Regression, whitened: Array, widened: Array, *, exact: bool
    ) -> None:
        """`whitened` is N in the coordinates of `regression`, `widened` has the allowance."""
        self.data, self.regression, self.is_exact = data, regression, exact
        self._whitened, self._widened = whitened, widened
        p, end = len(regression.fit), len(regression.fit) + regression.rank
        curvature, cross = -widened[p:end, p:end], widened[:p, p:end]
        values, vectors = curvature.diagonal(), None
        if np.count_nonzero(curvature) > np.count_nonzero(values):
            values, vectors = np.linalg.eigh(curvature)
        self._flatness = values.min(initial=1.0) / abs(values).max(initial=1e-300)
        self._convex = self._flatness > _FLAT and not widened[end:].any()
        if not self._convex:
            self.is_empty = lk.QMISet(widened, p).is_empty
            self.centre, self.unexcited = regression.fit, np.eye(len(regression.whitening))
            self.Q, self.F = np.zeros((p, p)), regression.excited[:0]
            return
        root = np.diag(values**-0.5) if vectors is None else vectors.T / np.sqrt(values)[:, None]
        self.F, offset = root @ regression.excited, cross @ root.T
        self.centre = regression.fit + offset @ self.F
        self.unexcited = (
            regression.unexcited() if end < len(widened) else np.zeros((len(widened) - p, 0))
        )
        self._radius = widened[:p, :p] + offset @ offset.T
        self.Q, self.is_empty = _root(self._radius)

    @property
    def A(self) -> Array:
        """The first columns of `centre`."""
        return self.centre[:, : self.data.n]

    @property
    def B(self) -> Array:
        """The last columns of `centre`."""
        return self.centre[:, self.data.n :]

    @property
    def in_pi(self) -> bool:
        """Whether N ∈ Π, which stabilization needs (`lem:NinPi`)."""
        return bool(self._convex and not self.is_empty)

    @property
    def is_bounded(self) -> bool:
        """Whether the set is bounded; an empty one is."""
        return self.is_empty or not self.unexcited.size

    @property
    def excites_every_state(self) -> bool:
        """Whether N ∈ Π and every unexcited direction has a part in the inputs, as a gain needs."""
        if not self.in_pi or not self.unexcited.size:
            return self.in_pi
        scales = self.regression.units[len(self.centre) :, None]
        inputs = (self.unexcited * scales)[self.data.n :]
        return bool(np.linalg.matrix_rank(inputs, tol=1e-14) == inputs.shape[1])

    @cached_property
    def N(self) -> Array:
        """The paper's N. It is for reading: nothing is computed from it."""
        p, back = len(self.centre), np.eye(len(self._whitened))
        back[:p, p:], back[p:, p:] = (
            -self.regression.fit @ self.regression.unwhitening,
            self.regression.unwhitening,
        )
        N = back @ self._whitened @ back.T
        return (N + N.T) / 2

    def contains(self, A: Any, B: Any) -> bool:
        """Whether this system explains the data."""
        A, B = (
            np.atleast_2d(lk.real_array(M, name, DataError)) for M, name in ((A, "A"), (B, "B"))
        )
        if (A.shape, B.shape) != (self.A.shape, self.B.shape):
            raise DataError(
                f"A and B must have shapes {self.A.shape} and {self.B.shape}, "
                f"not {A.shape} and {B.shape}"
            )
        offset = (np.hstack([A, B]) - self.regression.fit) @ self.regression.unwhitening
        frame = np.hstack([np.eye(len(A)), offset])
        slack = (1e-9 + 8 * EPS * self.regression.condition) * (
            abs(frame) @ abs(self._widened) * abs(frame)
        ).sum(axis=1)
        return not _root(frame @ self._widened @ frame.T + np.diag(slack))[1]

    def __contains__(self, system: tuple[Any, Any]) -> bool:
        return self.contains(*system)

    def member(self, contraction: Array, free: Array | None = None) -> tuple[Array, Array]:
        """The (A, B) for Υ = `contraction`, moved by `free` along the unexcited directions."""
        if not self.in_pi:
            raise DataError(
                f"the consistent set is {'empty' if self.is_empty else 'not a matrix ellipsoid'}"
            )
        both = self.centre + self.Q @ contraction @ self.F
        if free is not None:
            both = both + free @ self.unexcited.T
        return both[:, : self.data.n], both[:, self.data.n :]

    def sample(
        self, count: int = 1, seed: Any = None, *, boundary: bool = False
    ) -> list[tuple[Array, Array]]:
        """Systems drawn uniformly from the set, or extreme points of it.

        Along unexcited directions they are drawn normally, at the scale of the data.
        """
        rng, p = np.random.default_rng(seed), len(self.centre)
        draw = matrix_sphere if boundary else matrix_ball
        scales = self.regression.units[:p, None]
        return [
            self.member(
                draw(rng, p, len(self.F)),
                scales * rng.standard_normal((p, self.unexcited.shape[1])),
            )
            for _ in range(count)
        ]

    @property
    def is_blurred(self) -> bool:
        """Whether rounding, and not the noise, may be what makes the set too large."""
        regression, p = self.regression, len(self.centre)
        if (
            64 * EPS * regression.condition > 1e-5
            or abs(self._flatness) < 1e3 * _FLAT
            or regression.rank_is_doubtful(self.data)
        ):
            return True
        if not self._convex:
            return False
        allowance = (self._widened - self._whitened).diagonal()[:p]
        reach = np.sqrt(allowance) / regression.units[:p]
        matters = allowance > 1e-3 * self._radius.diagonal()
        if (reach[matters] * regression.condition > 1e-5).any():
            return True
        # The allowance is for the largest samples, and hides what much smaller ones may show.
        sizes = regression.rounding_terms(self.data)[matters]
        return any(row.max() > 1e6 * np.quantile(row[row > 0], 0.25) for row in sizes if row.any())

    def weakest_direction(self) -> Array:
        """The combination of states and inputs with the worst ratio of signal to noise."""
        p = len(self.centre)
        if self._convex:
            scales = self.regression.units[p:]
            direction: Array = np.linalg.svd(self.F * scales)[2][0] / scales
        else:
            direction = np.linalg.eigh(self._widened[p:, p:])[1][:, -1] @ self.regression.whitening
        return direction

    def __repr__(self) -> str:
        shape = "a bounded ellipsoid" if self.is_bounded else "an unbounded ellipsoid"
        kind = "empty" if self.is_empty else shape if self.in_pi else "unbounded, not an ellipsoid"
        return f"<ConsistentSet: {kind}{'' if self.is_exact else ', an outer approximation'}>"


def _root(matrix: Array) -> tuple[Array, bool]:
    """Q with Q Qᵀ = `matrix` but for its negative part, and whether it has one."""
    try:
        return np.linalg.cholesky(matrix), False
    except np.linalg.LinAlgError:
        root = np.sqrt(abs(matrix.diagonal()))
        scale = np.where(root > 0, root, 1)[:, None]
        values, vectors = np.linalg.eigh(matrix / scale / scale.T)
        return root[:, None] * vectors * np.sqrt(np.maximum(values, 0)), bool(
            values[0] < -4 * EPS * len(matrix)
        )
