"""Clarabel, called directly: a sparse interior-point method, good at many small cones."""

import numpy as np
from scipy import sparse

from lmikit.backends.packing import packing
from lmikit.backends.protocol import Answer, Backend, Options, missing_package
from lmikit.compile.conic import ConicProblem, Sizes
from lmikit.errors import SolverError
from lmikit.status import Status

# The statuses that begin with "Almost" miss the tolerance, and so claim nothing.
_CLAIMS = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
}


class Clarabel(Backend):
    name = "clarabel"
    needs_full_rank = False

    def unusable_reason(self) -> str | None:
        return missing_package("clarabel")

    def memory(self, sizes: Sizes) -> float:
        # Its Newton system has a dense block for each cone, as wide as the cone has entries.
        triangles = [s * (s + 1) / 2 for s in sizes.orders]
        return 60.0 * (sum(t * t for t in triangles) + max(triangles, default=1) * sizes.variables)

    def solve(self, problem: ConicProblem, options: Options) -> Answer:
        import clarabel

        settings = clarabel.DefaultSettings()
        chosen = {
            "verbose": bool(options.verbose),
            "max_iter": int(options.max_iterations or 200),
            "time_limit": np.inf if options.time_limit is None else options.time_limit,
            **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), options.tolerance),
            # Its completion of a decomposed dual is too rough to serve as a certificate.
            "chordal_decomposition_enable": False,
            **options.native,
        }
        for key, value in chosen.items():
            try:
                setattr(settings, key, value)
            except (AttributeError, TypeError, OverflowError) as error:
                raise SolverError(f"clarabel does not take {key}={value!r}: {error}") from None
        cones = [
            clarabel.ZeroConeT(problem.equalities),
            clarabel.NonnegativeConeT(problem.inequalities),
            *map(clarabel.PSDTriangleConeT, problem.orders),
        ]
        pack, size = packing(problem, upper_by_columns=True), len(problem.cost)
        A, b = sparse.csc_matrix(-(pack @ problem.matrix)), pack @ problem.offset
        A.sort_indices()
        try:
            solver = clarabel.DefaultSolver(
                sparse.csc_matrix((size, size)), problem.cost, A, b, cones, settings
            )
        except Exception as error:  # it has no narrower class, and checks values only here
            if "settings" in str(error).lower():
                raise SolverError(f"clarabel does not take these options: {error}") from None
            raise
        solution = solver.solve()
        detail = str(solution.status)
        x, z = np.array(solution.x), pack.T @ np.array(solution.z)
        return Answer(_CLAIMS.get(detail, Status.INCONCLUSIVE), x, z, solution.iterations, detail)
