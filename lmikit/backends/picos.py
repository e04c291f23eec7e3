"""The standard form as a PICOS problem, and the backends' common way to solve one."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmikit.backends.protocol import Answer, Backend, Options
from lmikit.compile.affine import Slot
from lmikit.compile.conic import ConicProblem
from lmikit.status import Status


def _constant(matrix: Any) -> Any:
    import cvxopt
    import picos

    entries = sparse.coo_array(matrix)
    shape = tuple(map(int, entries.shape))  # PICOS refuses NumPy integers
    values = cvxopt.spmatrix(
        entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), shape, "d"
    )
    return picos.Constant(values)


def _constrained(problem: ConicProblem, x: Any, margin: float = 0.0) -> tuple[Any, list[Any]]:
    """A PICOS problem with the constraints on the column `x`, in the order of their rows."""
    import picos

    offset = problem.offset - margin * problem.identity(problem.strict)

    def rows(start: int, stop: int) -> Any:
        # In PICOS, * is the matrix product.
        return _constant(problem.matrix[start:stop]) * x + _constant(offset[start:stop, None])

    constraints = []
    if problem.equalities:
        constraints.append(rows(0, problem.equalities) == 0)
    if problem.inequalities:
        constraints.append(rows(problem.equalities, problem.scalar_rows) >= 0)
    for start, order in zip(problem.starts, problem.orders, strict=False):
        constraints.append(rows(start, start + order * order).reshaped((order, order)) >> 0)
    model = picos.Problem()
    return model, [model.add_constraint(constraint) for constraint in constraints]


def picos_model(problem: ConicProblem) -> tuple[Any, Any, list[Any]]:
    """The PICOS problem that the backends solve, its one variable, and its constraints."""
    import picos

    x = picos.RealVariable("x", len(problem.cost))
    model, constraints = _constrained(problem, x)
    model.set_objective("min", _constant(problem.cost[None]) * x)
    return model, x, constraints


def named_picos_model(
    problem: ConicProblem, slots: Mapping[str, Slot], sense: str, constant: float, margin: float
) -> Any:
    """The PICOS problem for users: their own variables, sense and objective value."""
    import picos

    x = _constant(sparse.coo_array((len(problem.cost), 1)))
    for name, slot in slots.items():
        shape = tuple(map(int, slot.index.shape))
        if slot.index.size:
            variable = (picos.SymmetricVariable if slot.symmetric else picos.RealVariable)(
                name, shape
            )
            coordinates, first = np.unique(slot.index.ravel(order="F"), return_index=True)
            pick = (np.ones(len(first)), (coordinates, first))
            x = (
                x
                + _constant(sparse.coo_array(pick, (len(problem.cost), slot.index.size)))
                * variable.vec
            )
    model, _ = _constrained(problem, x, margin)
    if sense != "find":
        cost = problem.cost if sense == "min" else -problem.cost
        model.set_objective(sense, _constant(cost[None]) * x + constant)
    return model


class Ending(NamedTuple):
    """A PICOS solution, and how the solver itself says that it ended."""

    solution: Any
    claim: Status
    iterations: int | None
    detail: str


class PicosBackend(Backend):
    """A solver reached through PICOS, which knows it under the same name.

    PICOS's tolerances and statuses mean different things for different solvers, so each backend
    sets and reads the solver's own.
    """

    @abstractmethod
    def _run(self, model: Any, settings: dict[str, Any], options: Options) -> Ending:
        """`model.solve(**settings)`, with this solver's form of the options."""

    def solve(self, problem: ConicProblem, options: Options) -> Answer:
        model, x, constraints = picos_model(problem)
        settings = {
            "solver": self.name,
            "verbosity": int(bool(options.verbose)),
            "max_iterations": int(options.max_iterations or 100),
            "primals": None,  # so that a failure is reported and not raised
            "duals": None,
            "apply_solution": False,
        }
        solution, claim, iterations, detail = self._run(model, settings, options)
        primal, duals = solution.primals.get(x), [solution.duals.get(c) for c in constraints]
        z = None
        if all(dual is not None for dual in duals):
            z = np.concatenate([np.zeros(0), *map(_dense, duals)])
        return Answer(claim, None if primal is None else _dense(primal), z, iterations, detail)


def refused_by_picos(solution: Any) -> Ending:
    """PICOS does not call the solver when an equality reads 0 = 1."""
    return Ending(solution, Status.INFEASIBLE, 0, "PICOS found a contradictory equality")


def _dense(value: Any) -> np.ndarray:
    import cvxopt

    return np.array(
        cvxopt.matrix(value) if isinstance(value, cvxopt.spmatrix) else value, float
    ).ravel()
