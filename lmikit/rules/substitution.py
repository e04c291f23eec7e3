"""Changes of variables that carry their inverse."""

from collections.abc import Iterable, Mapping

from lmikit.algebra import nodes as n
from lmikit.algebra.expression import Constraint, Expr, Inequality
from lmikit.algebra.monomials import Link, Monomial
from lmikit.algebra.normal import is_symmetric, normal_form
from lmikit.algebra.printing import one_line
from lmikit.algebra.rebuild import product_of, scaled, term_of, tree_of
from lmikit.errors import RuleError
from lmikit.rules.definiteness import invertibility_conditions
from lmikit.rules.for_all import ForAll
from lmikit.rules.step import Step, like


def change_variables(
    premises: Constraint | Iterable[Constraint], definitions: Mapping[Expr, Expr]
) -> Step:
    """Rewrite constraints in new variables, such as `{Y: P.inv(), L: K @ Y}`.

    Each definition, in turn, removes one old variable: a full one before a symmetric one. The
    step's `outputs` give the old variables back. It is an equivalence, given that the factors
    around each old variable are invertible.
    """
    constraints = [premises] if isinstance(premises, Constraint) else list(premises)
    present = {v for constraint in constraints for v in constraint.matrix.variables}
    unknowns = {u for c in constraints if isinstance(c, ForAll) for u in c.unknowns}
    inverse: dict[Expr, Expr] = {}
    conditions: list[str] = []
    for new, definition in definitions.items():
        if not (isinstance(new.node, n.Symbol) and new.node.is_variable) or new in present:
            raise RuleError(f"{new!r} must be a new variable that the constraints do not use yet")
        if unknowns & {*definition.parameters}:
            raise RuleError(
                f"{new.name} must be one value for all unknowns, so its definition cannot hold one"
            )
        if new.shape != definition.shape:
            raise RuleError(f"{new!r} cannot stand for {definition!r}: the shapes differ")
        old, value, assumed = _solved(new, definition.expand(inverse), present - inverse.keys())
        inverse = {**{k: v.expand({old: value}) for k, v in inverse.items()}, old: value}
        conditions += assumed
    rule = "change of variables " + ", ".join(
        f"{k.name} = {one_line(v.node)}" for k, v in definitions.items()
    )
    changed = tuple(_uninverted(constraint.expand(inverse)) for constraint in constraints)
    return Step(rule, changed, True, tuple(dict.fromkeys(conditions)), tuple(definitions), inverse)


def _uninverted(constraint: Constraint) -> Constraint:
    """Y ≻ 0 for Y⁻¹ ≻ 0."""
    node = constraint.matrix.node
    if isinstance(constraint, Inequality) and constraint.strict and isinstance(node, n.Inverse):
        return like(constraint, Expr(node.arg))
    return constraint


def _solved(new: Expr, definition: Expr, candidates: set[Expr]) -> tuple[Expr, Expr, list[str]]:
    """An old variable, its value given new = definition, and what that assumes."""
    form = normal_form(definition.node).merged()
    olds = [v for v in definition.variables if v in candidates]
    olds.sort(key=lambda v: (v.node.is_scalar, getattr(v.node, "symmetric", False)))
    for old in olds:
        holders = [m for m in form.terms if old.node in n.symbols_of(term_of(m))]
        if len(holders) != 1 or (parts := _factored(holders[0], old, definition)) is None:
            continue
        before, core, after = parts
        before = before * form.terms[holders[0]]
        needs = [invertibility_conditions(side) for side in (before, after)]
        if needs[0] is None or needs[1] is None:
            raise RuleError(
                f"{one_line(definition.node)} does not determine {old.name}: a factor is singular"
            )
        rest = Expr(
            tree_of(form.with_terms((m, c) for m, c in form.terms.items() if m != holders[0]))
        )
        value, assumed = before.inv() @ (new - rest) @ after.inv(), needs[0] + needs[1]
        if isinstance(core, n.Transpose):
            value, core = value.T, core.arg
        if isinstance(core, n.Inverse):
            value, assumed = value.inv(), [*assumed, f"{old.name} is invertible"]
        value = value.expand()
        _require_same_freedom(new, definition, old, value)
        return old, value, assumed
    raise RuleError(
        f"cannot solve {new.name} = {one_line(definition.node)} "
        "for an old variable of the constraints: "
        "one must occur once, whole, and between square factors"
    )


def _factored(monomial: Monomial, old: Expr, whole: Expr) -> tuple[Expr, n.Node, Expr] | None:
    """The monomial as before · core · after, with `old` in the core alone."""
    if old.node.is_scalar:
        power = next((p for atom, p in monomial.scalars if atom.node == old.node), 0)
        others = monomial._replace(
            scalars=tuple(s for s in monomial.scalars if s[0].node != old.node)
        )
        before, after = Expr(term_of(others)), Expr(n.Identity((1, 1)))
        core = {1: old.node, -1: old.inv().node}.get(power)
    else:
        place = next((k for k, f in enumerate(monomial.factors) if f.atom.node == old.node), None)
        if place is None:
            return None
        factors, links = monomial.factors, monomial.links
        if links[place : place + 2] != tuple(Link(0, 0, size) for size in factors[place].shape):
            return None
        before = Expr(
            scaled(
                1, monomial.scalars, product_of(Monomial((), factors[:place], links[: place + 1]))
            )
        )
        after = Expr(product_of(Monomial((), factors[place + 1 :], links[place + 1 :])))
        core = product_of(Monomial((), factors[place : place + 1], links[place : place + 2]))
    square = (before.shape, after.shape) == tuple((size, size) for size in whole.shape)
    if core is None or not square or old in {*before.variables, *after.variables}:
        return None
    return before, core, after


def _require_same_freedom(new: Expr, definition: Expr, old: Expr, value: Expr) -> None:
    if getattr(new.node, "symmetric", False) and not is_symmetric(normal_form(definition.node)):
        raise RuleError(
            f"{new.name} is symmetric but {one_line(definition.node)} need not be; use lk.matrix"
        )
    if getattr(old.node, "symmetric", False) and not is_symmetric(normal_form(value.node)):
        raise RuleError(
            f"{old.name} is symmetric but {one_line(value.node)} need not be, so a solution in "
            f"{new.name} might give no valid {old.name}"
        )
