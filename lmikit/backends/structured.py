"""CVXOPT's interior-point method on the L X Rᵀ terms themselves.

No coefficient matrix is stored. The Newton system of an n×n variable costs O(n⁴) to build, where
a solver that sees only coefficients spends O(n⁵) to O(n⁶).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from lmikit.arrays import Array
from lmikit.backends.deadline import interrupted_after
from lmikit.backends.protocol import Answer, Backend, Options, missing_package
from lmikit.compile.conic import ConicProblem, Sizes
from lmikit.compile.gram import Gram
from lmikit.status import Status

_CLAIMS = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
_ROUGH_GAP = 0.02


class CvxoptStructured(Backend):
    name = "cvxopt-structured"

    def unusable_reason(self) -> str | None:
        return missing_package("cvxopt")

    def memory(self, sizes: Sizes) -> float:
        return 32.0 * sizes.variables**2 + 400.0 * sum(s * s for s in sizes.orders)

    def solve(self, problem: ConicProblem, options: Options) -> Answer:
        from cvxopt import matrix, solvers

        system, zero = _NewtonSystem(problem), problem.equalities
        settings = {
            "show_progress": options.verbose,
            "maxiters": options.max_iterations or 100,
            **dict.fromkeys(("abstol", "reltol", "feastol"), options.tolerance),
        }
        starts = {}
        if problem.rough_start is not None:
            x, z = problem.rough_start
            slack = problem.offset + problem.apply(x)
            starts["primalstart"] = {"x": matrix(x), "s": matrix(slack[zero:])}
            starts["dualstart"] = {"y": matrix(z[:zero]), "z": matrix(z[zero:])}
            settings["reltol"] = _ROUGH_GAP
        with interrupted_after(options.time_limit, "cvxopt"):
            solution = solvers.conelp(
                matrix(problem.cost),
                system.multiply,
                matrix(problem.offset[zero:]),
                {"l": problem.inequalities, "q": [], "s": list(problem.orders)},
                matrix(system.A),
                matrix(problem.offset[:zero]),
                kktsolver=system.factor,
                options={**settings, **options.native},
                **starts,
            )
        x, y, z = (None if solution[key] is None else _view(solution[key]).copy() for key in "xyz")
        if y is not None and z is not None:
            z = np.concatenate([y, z])
        status = solution["status"]
        return Answer(
            _CLAIMS.get(status, Status.INCONCLUSIVE), x, z, solution["iterations"], status
        )


def _view(vector: Any) -> Array:
    """A CVXOPT column as a NumPy vector that shares its memory."""
    return np.asarray(vector).reshape(-1) if len(vector) else np.zeros(0)


class _NewtonSystem:
    """CVXOPT's G is −F on the cones' rows, and its A is −F on the equalities."""

    def __init__(self, problem: ConicProblem) -> None:
        self._problem, self._gram = problem, Gram(problem)
        self.A = -problem.linear[: problem.equalities].toarray()
        # CVXOPT keeps only one triangle of a matrix up to date: read by rows, the upper one.
        self._symmetrize = np.arange(len(problem.offset))
        for _, rows in problem.stacks():
            self._symmetrize[rows] = np.minimum(rows, rows.swapaxes(1, 2))

    def _full(self, z: Array) -> Array:
        return np.concatenate([np.zeros(self._problem.equalities), z])[self._symmetrize]

    def multiply(
        self, u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        problem, target = self._problem, _view(v)
        if trans == "N":
            image = problem.apply(_view(u))[problem.equalities :]
        else:
            image = problem.adjoint(self._full(_view(u)))
        target[:] = beta * target - alpha * image if beta else -alpha * image

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """The solver of [0 Aᵀ Gᵀ; A 0 0; G 0 −WᵀW] (x, y, W⁻¹z) = (bx, by, bz)."""
        problem, A = self._problem, self.A
        zero, last = problem.equalities, problem.scalar_rows
        inverse_scale, roots = _view(scaling["di"]).copy(), [np.array(r) for r in scaling["rti"]]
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
            bx, by, bz = _view(x), _view(y), scaled(self._full(_view(z)))
            # The normal matrix has AᵀA added to make it definite; Aᵀ by makes up for that.
            step = solve_normal(bx - problem.adjoint(scaled(bz.copy(), back=True)) + A.T @ by)
            if zero:
                by[:] = solve_equalities(A @ step - by)
                step -= spread @ by
            bx[:] = step
            _view(z)[:] = -(scaled(problem.apply(step)) + bz)[zero:]

        return solve


def _factored(build: Callable[[], Array]) -> Callable[[Array], Array]:
    """Cholesky from the lower triangle; CVXOPT's refinement repairs a slight regularization."""
    for lift in (0.0, 1e-14, 1e-11):
        matrix = build()
        matrix.flat[:: len(matrix) + 1] *= 1 + lift
        factor, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if not failed:
            return lambda right: linalg.lapack.dpotrs(factor, right)[0]
    raise ArithmeticError("the Newton system is singular")
