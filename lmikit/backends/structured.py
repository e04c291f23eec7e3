"""CVXOPT's interior-point method on the L X Rᵀ terms themselves.

No coefficient matrix is stored. The Newton system of an n×n variable costs O(n⁴) to build, where
a solver that sees only coefficients spends O(n⁵) to O(n⁶).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmikit.arrays import Array
from lmikit.backends.deadline import interrupted_after
from lmikit.backends.newton import NewtonSystem, as_vector
from lmikit.backends.protocol import Answer, Backend, Options, missing_package
from lmikit.compile.conic import ROUGH_GAP, ConicProblem, Sizes
from lmikit.errors import SolverError
from lmikit.status import Status

_CLAIMS = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
_NATIVE_OPTIONS = {"abstol", "feastol", "maxiters", "refinement", "reltol", "show_progress"}
_FIRST_TOLERANCE = 1e-5
_STAGE_ITERATIONS = 8


class CvxoptStructured(Backend):
    name = "cvxopt-structured"

    def unusable_reason(self) -> str | None:
        return missing_package("cvxopt")

    def memory(self, sizes: Sizes) -> float:
        return 32.0 * sizes.variables**2 + 400.0 * sum(s * s for s in sizes.orders)

    def solve(self, problem: ConicProblem, options: Options) -> Answer:
        if unknown := set(options.native) - _NATIVE_OPTIONS:
            raise SolverError(f"{self.name} takes {sorted(_NATIVE_OPTIONS)}, not {sorted(unknown)}")
        with interrupted_after(options.time_limit, "cvxopt"):
            return _in_stages(NewtonSystem(problem), options)


class _Iterate(NamedTuple):
    x: Array
    slack: Array
    z: Array


def _in_stages(system: NewtonSystem, options: Options) -> Answer:
    """Tighten the tolerance step by step, each stage going on from the last.

    Normal equations lose accuracy near the solution. Asked for more than they can give, CVXOPT
    drifts away from its best iterate and returns the last one.
    """
    problem, budget, start = system.problem, int(options.max_iterations or 100), None
    if problem.rough_start is not None:
        x, z = problem.rough_start
        start = _Iterate(x, problem.offset + problem.apply(x), z)
    tolerance = max(_FIRST_TOLERANCE, options.tolerance)
    answer, reached = _run(system, options, start, tolerance, budget)
    if answer.claim in (Status.INFEASIBLE, Status.UNBOUNDED) and tolerance > options.tolerance:
        return _run(system, options, start, options.tolerance, budget)[0]
    spent = answer.iterations or 0
    while reached is not None and answer.claim == Status.OPTIMAL and tolerance > options.tolerance:
        rough = problem.rough_start is not None
        if rough and reached.slack @ reached.z <= ROUGH_GAP * -(problem.cost @ reached.x):
            break
        tighter = max(tolerance / (100 if rough else 10), options.tolerance)
        steps = min(_STAGE_ITERATIONS, budget - spent)
        try:
            better, reached = _run(system, options, reached, tighter, steps)
        except (ArithmeticError, ValueError):
            better = Answer(Status.INCONCLUSIVE)
        spent += better.iterations or 0
        if better.claim != Status.OPTIMAL:
            return Answer(
                Status.INCONCLUSIVE, answer.x, answer.z, spent, f"stalled at {tolerance:.0e}"
            )
        answer, tolerance = better, tighter
    return replace(answer, iterations=spent)


def _run(
    system: NewtonSystem, options: Options, start: _Iterate | None, tolerance: float, steps: int
) -> tuple[Answer, _Iterate | None]:
    from cvxopt import matrix, solvers

    problem, zero = system.problem, system.problem.equalities
    starts, unit = {}, 1.0
    if start is not None:
        # CVXOPT starts its embedding at τκ = 1, which s·z per eigenvalue should match; but it takes
        # an objective beyond 1/tolerance for a certificate of infeasibility.
        centred = float(problem.identity().sum() / (start.slack[zero:] @ start.z[zero:]))
        room = 0.3 * min(1.0, float(np.linalg.norm(problem.offset))) / tolerance
        unit = min(centred, max(room / max(abs(float(problem.cost @ start.x)), 1e-12), 1.0))
        starts["primalstart"] = {"x": matrix(start.x), "s": matrix(start.slack[zero:])}
        starts["dualstart"] = {
            "y": matrix(unit * start.z[:zero]),
            "z": matrix(unit * start.z[zero:]),
        }
    settings = {
        "show_progress": options.verbose,
        "maxiters": steps,
        "feastol": tolerance,
        "refinement": 2 if tolerance < _FIRST_TOLERANCE else int(problem.rough_start is None),
        "abstol": tolerance * unit,
        "reltol": tolerance if problem.rough_start is None else ROUGH_GAP,
    }
    solution = solvers.conelp(
        matrix(unit * problem.cost),
        system.multiply,
        matrix(problem.offset[zero:]),
        {"l": problem.inequalities, "q": [], "s": list(problem.orders)},
        matrix(system.A),
        matrix(problem.offset[:zero]),
        kktsolver=system.factor,
        options={**settings, **options.native},
        **starts,
    )
    x, s, y, z = (
        None if solution[key] is None else as_vector(solution[key]).copy() for key in "xsyz"
    )
    z = None if y is None or z is None else np.concatenate([y, z]) / unit
    status = solution["status"]
    answer = Answer(_CLAIMS.get(status, Status.INCONCLUSIVE), x, z, solution["iterations"], status)
    if x is None or s is None or z is None:
        return answer, None
    return answer, _Iterate(x, np.concatenate([np.zeros(zero), s]), z)
