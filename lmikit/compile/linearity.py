"""The test that a statement is an LMI, and the advice when it is not."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from lmikit.algebra import nodes as n
from lmikit.algebra.expression import EntrywiseBound, Equality, Hyperbolic, Inequality
from lmikit.algebra.monomials import Factor, Monomial
from lmikit.algebra.normal import normal_form
from lmikit.algebra.printing import one_line
from lmikit.algebra.rebuild import term_of, tree_of
from lmikit.errors import ModelError, NotAffineError
from lmikit.statement import Statement


@dataclass(frozen=True)
class AffineTrees:
    constraints: dict[str, n.Node]
    objective: n.Node | None


_analysed: WeakKeyDictionary[Statement, AffineTrees] = WeakKeyDictionary()


def affine_trees(statement: Statement) -> AffineTrees:
    """The statement's trees, multiplied out where only that shows them to be affine."""
    if statement not in _analysed:
        constraints = {}
        for name, constraint in statement.named_constraints.items():
            if not isinstance(constraint, Inequality | Equality | EntrywiseBound | Hyperbolic):
                raise ModelError(
                    f"{name} holds for all values of its unknowns, so it is not yet an LMI; "
                    "hand the template to the function that knows their set, such as lc.design"
                )
            constraints[name] = _affine(constraint.matrix.node, name)
        objective = None if statement.objective is None else statement.objective.node
        if isinstance(objective, n.RootDet) and statement.maximize is not None:
            objective = n.RootDet(objective.shape, _affine(objective.arg, "the objective"))
        elif objective is not None:
            objective = _affine(objective, "the objective")
        _analysed[statement] = AffineTrees(constraints, objective)
    return _analysed[statement]


def is_affine(root: n.Node) -> bool:
    varies: dict[int, bool] = {}
    for node in n.walk([root]):
        varying = sum(varies[id(child)] for child in node.children)
        if varying > 1 and isinstance(node, n.Binary):
            return False
        if varying and isinstance(node, n.Inverse | n.RootDet):
            return False
        varies[id(node)] = node.is_variable if isinstance(node, n.Symbol) else bool(varying)
    return True


def _affine(node: n.Node, place: str) -> n.Node:
    if is_affine(node):
        return node
    form = normal_form(node).merged()
    offending = [m for m in form.terms if not is_affine(term_of(m))]
    if not offending:
        return tree_of(form)
    # Of a product and its transpose, show the one that the user most likely wrote.
    monomial = min(offending, key=lambda m: (len(m.factors), sum(f.transposed for f in m.factors)))
    raise NotAffineError(f"{place} is not an LMI: {_advice(monomial)}")


def _advice(monomial: Monomial) -> str:
    term = term_of(monomial)
    text = one_line(term)
    for node in n.walk([term]):
        if isinstance(node, n.RootDet) and n.has_variables(node):
            return f"{one_line(node)} can only be the whole of a maximize= objective"
        if isinstance(node, n.Inverse) and n.has_variables(node):
            inverse = one_line(node)
            return (
                f"{text} inverts a variable; move {inverse} into a block with lk.schur_lift, "
                f"or substitute Y = {inverse} with lk.change_variables"
            )
    names = [s.name for s in n.symbols_of(term) if s.is_variable]
    if len(names) == 1:
        return (
            f"the product {text} is quadratic in {names[0]}; "
            "move it into a block with lk.schur_lift"
        )
    problem = f"the product {text} multiplies the variables {' and '.join(names)}"
    positions = [k for k, f in enumerate(monomial.factors) if n.has_variables(f.atom.node)]
    if len(positions) < 2:
        return (
            f"{problem}; substitute one variable for their product, "
            f"or make {names[0]} a parameter and use lk.bisect"
        )
    first, second = (monomial.factors[k] for k in positions[:2])
    if positions[1] - positions[0] == 1:
        if first.transposed or second.transposed:
            first, second = second.T, first.T
        pair = " @ ".join(one_line(f.atom.node) + ".T" * f.transposed for f in (first, second))
        return f"{problem}; substitute L = {pair} with lk.change_variables"
    weight, gain = (one_line(f.atom.node) for f in sorted((first, second), key=_is_full))
    return (
        f"{problem}; apply lk.congruence with {weight}⁻¹, then substitute Y = {weight}⁻¹ and "
        f"L = {gain} @ Y with lk.change_variables"
    )


def _is_full(factor: Factor) -> bool:
    return not factor.atom.symmetric
