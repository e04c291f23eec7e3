"""The operators and the Newton system that CVXOPT's `conelp` calls back into."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from lmikit.arrays import Array
from lmikit.compile.conic import ConicProblem
from lmikit.compile.gram import Gram


def as_vector(vector: Any) -> Array:
    """A CVXOPT column as a NumPy vector that shares its memory."""
    return np.asarray(vector).reshape(-1) if len(vector) else np.zeros(0)


class NewtonSystem:
    """CVXOPT's G is −F on the cones' rows, and its A is −F on the equalities."""

    def __init__(self, problem: ConicProblem) -> None:
        self.problem, self._gram = problem, Gram(problem)
        self.A = -problem.linear[: problem.equalities].toarray()
        # CVXOPT keeps only one triangle of a matrix up to date: read by rows, the upper one.
        self._symmetrize = np.arange(len(problem.offset))
        for _, rows in problem.stacks():
            self._symmetrize[rows] = np.minimum(rows, rows.swapaxes(1, 2))

    def _full(self, z: Array) -> Array:
        return np.concatenate([np.zeros(self.problem.equalities), z])[self._symmetrize]

    def multiply(
        self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        problem, target = self.problem, as_vector(v)
        if trans == "N":
            image = problem.apply(as_vector(u))[problem.equalities :]
        else:
            image = problem.adjoint(self._full(as_vector(u)))
        target[:] = beta * target - alpha * image if beta else -alpha * image

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """The solver of [0 Aᵀ Gᵀ; A 0 0; G 0 −WᵀW] (x, y, W⁻¹z) = (bx, by, bz)."""
        problem, A = self.problem, self.A
        zero, last = problem.equalities, problem.scalar_rows
        inverse_scale, roots = (
            as_vector(scaling["di"]).copy(),
            [np.array(r) for r in scaling["rti"]],
        )
        weights = np.concatenate([np.ones(zero), inverse_scale**2])
        solve_normal = _factored(lambda: self._gram(weights, [r @ r.T for r in roots]))
        if zero:
            spread = solve_normal(A.T)
            solve_equalities = _factored(lambda: A @ spread)

        def scaled(vector: Array, *, back: bool = False) -> Array:
            vector[zero:last] *= inverse_scale
            for block, root in zip(problem.blocks(vector), roots, strict=True):
                block[:] = root @ block @ root.T if back else root.T @ block @ root
            return vector

        def solve(x: Any, y: Any, z: Any) -> None:
            bx, by, bz = as_vector(x), as_vector(y), scaled(self._full(as_vector(z)))
            # The normal matrix has AᵀA added to make it definite; Aᵀ by makes up for that.
            step = solve_normal(bx - problem.adjoint(scaled(bz.copy(), back=True)) + A.T @ by)
            if zero:
                by[:] = solve_equalities(A @ step - by)
                step -= spread @ by
            bx[:] = step
            as_vector(z)[:] = -(scaled(problem.apply(step)) + bz)[zero:]

        return solve


def _factored(build: Callable[[], Array]) -> Callable[[Array], Array]:
    """Cholesky from the lower triangle; CVXOPT's refinement repairs a slight regularization."""
    for lift in (0.0, 1e-14, 1e-11):
        matrix = build()
        matrix.flat[:: len(matrix) + 1] *= 1 + lift
        factor, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if not failed:
            return partial(_substitute, factor)
    raise ArithmeticError("the Newton system is singular")


def _substitute(factor: Array, right: Array) -> Array:
    solution: Array
    if right.ndim == 1:  # three times as fast as the general routine
        solution = linalg.blas.dtrsv(factor, linalg.blas.dtrsv(factor, right, trans=1))
    else:
        solution = linalg.lapack.dpotrs(factor, right)[0]
    return solution
