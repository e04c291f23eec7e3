"""Inequalities that must hold for every value of an unknown matrix, and how the unknown enters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lmikit.algebra import nodes as n
from lmikit.algebra.dims import Size, offsets
from lmikit.algebra.expression import Constraint, Expr, Inequality
from lmikit.algebra.monomials import Monomial, combine_powers
from lmikit.algebra.normal import normal_form
from lmikit.algebra.polynomial import Edges, Polynomial, Term
from lmikit.algebra.printing import beside, one_line, tidy
from lmikit.algebra.rebuild import term_of, tree_of
from lmikit.errors import RuleError


class Channel(NamedTuple):
    """G Z H + (G Z H)ᵀ + G Z W Zᵀ Gᵀ: one way in which the unknown Z enters."""

    G: Expr
    H: Expr
    W: Expr | None


@dataclass(frozen=True, eq=False, repr=False)
class ForAll(Constraint):
    """An inequality for all Z = [unknowns side by side] in a set that a rule supplies later."""

    unknowns: tuple[Expr, ...] = field(kw_only=True)

    @property
    def inequality(self) -> Inequality:
        """The inequality without its quantifier."""
        return Inequality(self.left, self.right, self.relation, name=self.name)

    @property
    def unknown_shape(self) -> tuple[Size, Size]:
        """The shape of Z."""
        return self.unknowns[0].shape[0], self._edges[-1]

    @property
    def nominal(self) -> Expr:
        """The matrix at Z = 0."""
        return self._decomposition[0]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The rest of the matrix. With a single channel, S-lemmas lose nothing."""
        return self._decomposition[1]

    @property
    def _edges(self) -> Edges:
        return offsets(tuple(unknown.shape[1] for unknown in self.unknowns))

    @cached_property
    def _decomposition(self) -> tuple[Expr, tuple[Channel, ...]]:
        starts = dict(zip((u.node for u in self.unknowns), self._edges, strict=False))
        return _decomposed(
            normal_form(self.matrix.node), starts, self.unknown_shape[0], self._edges
        )

    def _names(self) -> str:
        return ", ".join(unknown.name for unknown in self.unknowns)

    def __str__(self) -> str:
        return tidy(beside(super().__str__(), f"   for all {self._names()}"))

    def one_line(self) -> str:
        return f"{super().one_line()} for all {self._names()}"

    def latex(self) -> str:
        return super().latex() + r" \quad \forall\, " + ", ".join(u.latex() for u in self.unknowns)


def for_all(inequality: Constraint, unknowns: Expr | Sequence[Expr]) -> ForAll:
    """Demand `inequality` for every value of `unknowns`, parameters with equally many rows."""
    unknowns = (unknowns,) if isinstance(unknowns, Expr) else tuple(unknowns)
    if not isinstance(inequality, Inequality):
        raise RuleError(f"for_all takes one matrix inequality such as M > 0, not {inequality!r}")
    for unknown in unknowns:
        node = unknown.node
        if not isinstance(node, n.Symbol) or node.is_variable or node.symmetric or node.scalar:
            raise RuleError(f"an unknown must be a full matrix parameter, not {unknown!r}")
    if len({unknown.shape[0] for unknown in unknowns}) != 1:
        raise RuleError("for_all needs one or more unknowns with the same number of rows")
    left, right, relation = inequality.left, inequality.right, inequality.relation
    return ForAll(left, right, relation, name=inequality.name, unknowns=unknowns)


def _decomposed(
    form: Polynomial, starts: dict[n.Node, Size], height: Size, edges: Edges
) -> tuple[Expr, tuple[Channel, ...]]:
    form = (form + form.T).times(0.5).merged()
    nominal: list[Term] = []
    linear: dict[Monomial, list[Term]] = defaultdict(list)
    quadratic: dict[Monomial, list[Term]] = defaultdict(list)
    for monomial, coefficient in form.terms.items():
        places = _places(monomial, starts)
        if not places:
            nominal.append((monomial, coefficient))
        elif not monomial.factors[places[0]].transposed or len(places) > 1:
            head, tail = _around(monomial, places[0], starts)
            if len(places) == 1:
                linear[head].append((tail, coefficient))
                continue
            mirror, middle = _around(tail.T, len(monomial.factors) - 1 - places[-1], starts)
            if len(places) > 2 or mirror != head or monomial.factors[places[0]].transposed:
                raise RuleError(
                    f"{one_line(term_of(monomial))} is not of the form G Z W Zᵀ Gᵀ in the unknown Z"
                )
            quadratic[head].append((middle.T, coefficient))

    groups: list[tuple[Polynomial, Polynomial, Polynomial]] = []
    for head in dict.fromkeys([*linear, *quadratic]):
        G = Polynomial.of([(head, 1)], form.rows, (0, height))
        H, W = (
            Polynomial.of(linear[head], edges, form.cols),
            Polynomial.of(quadratic[head], edges, edges),
        )
        for position, (old_G, old_H, old_W) in enumerate(groups):
            if not (W.terms or old_W.terms) and (ratio := _ratio(H, old_H)) is not None:
                groups[position] = (old_G + _times(G, ratio), old_H, old_W)
                break
        else:
            groups.append((G, H, W))
    channels = tuple(
        Channel(Expr(tree_of(G)), Expr(tree_of(H)), Expr(tree_of(W)) if W.terms else None)
        for G, H, W in groups
    )
    return Expr(tree_of(form.with_terms(nominal))), channels


def _places(monomial: Monomial, unknowns: dict[n.Node, Size]) -> list[int]:
    plain = [
        k for k, f in enumerate(monomial.factors) if f.atom.node in unknowns and not f.inverted
    ]
    others = [f.atom.node for k, f in enumerate(monomial.factors) if k not in plain]
    for symbol in n.symbols_of(*others, *(atom.node for atom, _ in monomial.scalars)):
        if symbol in unknowns:
            raise RuleError(
                f"in {one_line(term_of(monomial))}, "
                f"the unknown {symbol.name} is inside an inverse or a function"
            )
    return plain


def _around(
    monomial: Monomial, place: int, starts: dict[n.Node, Size]
) -> tuple[Monomial, Monomial]:
    """What stands before and after the unknown at `place`; scalars go with the latter."""
    factors, links = monomial.factors, monomial.links
    tail = Monomial(monomial.scalars, factors[place + 1 :], links[place + 1 :])
    return Monomial((), factors[:place], links[: place + 1]), tail.moved(
        starts[factors[place].atom.node], 0
    )


def _times(polynomial: Polynomial, scalar: Term) -> Polynomial:
    monomial, factor = scalar
    return polynomial.with_terms(
        (m._replace(scalars=combine_powers(m.scalars + monomial.scalars)), c * factor)
        for m, c in polynomial.terms.items()
    )


def _ratio(first: Polynomial, second: Polynomial) -> Term | None:
    """The product of numbers and scalar parameters that turns `second` into `first`, if any."""
    leading, coefficient = next(iter(first.terms.items()))
    for other, divisor in second.terms.items():
        powers = combine_powers([*leading.scalars, *((a, -p) for a, p in other.scalars)])
        ratio = leading._replace(scalars=powers), coefficient / divisor
        constant = not any(n.has_variables(atom.node) for atom, _ in powers)
        if constant and _times(second, ratio).terms == first.terms:
            return ratio
    return None
