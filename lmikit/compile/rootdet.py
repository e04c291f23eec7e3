"""The objective det(X)^(1/n), rewritten as a linear one under further LMIs."""

from uuid import uuid4

import numpy as np

from lmikit.algebra import nodes as n
from lmikit.algebra.blocks import STAR, block
from lmikit.algebra.expression import Constraint, Expr
from lmikit.algebra.functions import diag
from lmikit.algebra.symbols import matrix, parameter, scalar
from lmikit.compile.binding import Binding, bind
from lmikit.compile.linearity import affine_trees
from lmikit.statement import Statement


def with_linear_objective(binding: Binding) -> Binding:
    """`binding` itself, or one with more variables and constraints and the same optimum."""
    statement = binding.statement
    objective = affine_trees(statement).objective
    if not isinstance(objective, n.RootDet) or not n.has_variables(objective):
        return binding
    prefix, order = f"rootdet {uuid4().hex[:6]}", binding.shape(objective.arg.shape)[0]
    extra: list[Constraint] = []
    parameters = dict(binding.parameters)
    if isinstance(objective.arg, n.Diag):
        factors = Expr(objective.arg.arg)
    else:
        # det X is the largest Π Zᵢᵢ over lower-triangular Z with [X Z; Zᵀ diag Z] ⪰ 0.
        rows, cols = (np.append(np.arange(order), k) for k in np.tril_indices(order, -1))
        entries = matrix(f"{prefix} triangle", (len(rows), 1))
        spread = parameter(f"{prefix} rows", (objective.arg.shape[0], len(rows)))
        parameters[spread.name], factors = np.eye(order)[:, rows], entries[:order, :]
        triangle = spread @ diag(entries) @ np.eye(order)[cols]
        extra.append(block([[Expr(objective.arg), triangle], [STAR, diag(factors)]]) >> 0)
    # A geometric mean of 2ᵏ numbers is a tree of 2×2 LMIs; the mean itself fills spare places.
    mean = scalar(f"{prefix} mean")
    level = [factors[k] for k in range(order)] + [mean] * (2 ** (order - 1).bit_length() - order)
    while len(level) > 1:
        pairs, level = zip(level[::2], level[1::2], strict=True), []
        for first, second in pairs:
            level.append(mean if first is second else scalar(f"{prefix} {len(extra)}"))
            if first is not second:
                extra.append(block([[first, level[-1]], [STAR, second]]) >> 0)
    extra += [mean <= level[0], level[0] >= 0] if order == 1 else [mean <= level[0]]
    constraints = {
        **statement.named_constraints,
        **{f"{prefix} {k}": c for k, c in enumerate(extra)},
    }
    linear = Statement(statement.name, constraints, maximize=mean)
    given = {**binding.dims, **parameters}
    return bind(
        linear,
        {k: v for k, v in given.items() if k in linear.parameters or k in linear.signature.dims},
    )
