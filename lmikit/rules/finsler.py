"""Finsler's lemma: a form that is positive on a kernel."""

from collections.abc import Iterable
from typing import Any, Literal

from lmikit.algebra import build
from lmikit.algebra.expression import Constraint, Expr, as_node
from lmikit.algebra.symbols import matrix, scalar
from lmikit.errors import RuleError
from lmikit.rules.for_all import ForAll
from lmikit.rules.step import FreshNames, Step, like, premise_form


def finsler(
    goal: Constraint,
    annihilator: Any,
    multiplier: Literal["matrix", "scalar"] = "matrix",
    *,
    taken: Iterable[str] = (),
) -> Step:
    """Demand xᵀM x > 0 for every x ≠ 0 with B x = 0, where B is `annihilator`.

    The result is M + X B + BᵀXᵀ ≻ 0, or with a scalar multiplier M + μ BᵀB ≻ 0. Both are
    equivalences. For a non-strict `goal` only the first is.
    """
    size, B = premise_form(goal, "finsler").shape[0], Expr(as_node(annihilator))
    if B.shape[1] != size:
        raise RuleError(f"B x = 0 needs a B with {size} columns, not {build.describe(B.node)}")
    if multiplier not in ("matrix", "scalar"):
        raise RuleError(f"the multiplier is 'matrix' or 'scalar', not {multiplier!r}")
    fresh = FreshNames([goal.matrix, B], taken)
    if multiplier == "matrix":
        made = matrix(fresh("X"), (size, B.shape[0]))
        added = made @ B + B.T @ made.T
    else:
        made = scalar(fresh("mu"))
        added = made * B.T @ B
    # One multiplier for all values of an unknown is a restriction.
    equivalent = (goal.strict or multiplier == "matrix") and not isinstance(goal, ForAll)
    return Step(
        "Finsler's lemma", (like(goal, (goal.matrix + added).expand()),), equivalent, (), (made,)
    )
