"""What a rule returns, and what the rules share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from lmikit.algebra import nodes as n
from lmikit.algebra.expression import Constraint, Displayed, Expr, Inequality
from lmikit.algebra.normal import normal_form
from lmikit.algebra.polynomial import Polynomial
from lmikit.algebra.printing import aligned_latex, beside, latex_text, tidy
from lmikit.errors import RuleError
from lmikit.rules.for_all import ForAll, for_all

SideCondition = Constraint | str


@dataclass(frozen=True, eq=False, repr=False)
class Step(Displayed):
    """New constraints that imply the premise. Iterate over it, or unpack it, to get them."""

    rule: str
    """The rule's name."""
    constraints: tuple[Constraint, ...]
    """What replaces the premise, the main inequality first."""
    equivalent: bool
    """Whether nothing is lost, given the side conditions; otherwise the step is only sufficient."""
    side_conditions: tuple[SideCondition, ...] = ()
    """What the step assumes and could not confirm by itself."""
    multipliers: tuple[Expr, ...] = ()
    """The variables that the rule made."""
    inverse: Mapping[Expr, Expr] = field(default_factory=dict)
    """Each variable that the rule removed, in terms of the new ones."""

    @property
    def inequality(self) -> Constraint:
        """The main inequality."""
        return self.constraints[0]

    @property
    def outputs(self) -> dict[str, Expr]:
        """`inverse` in the form that `Template` takes."""
        return {old.name: value for old, value in self.inverse.items()}

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self.constraints)

    def heading(self) -> str:
        """The rule, its kind and its side conditions, as one line."""
        given = [c if isinstance(c, str) else c.one_line() for c in self.side_conditions]
        kind = "⇔" if self.equivalent else "⇐ (only sufficient)"
        return f"{kind} {self.rule}" + (f", given {'; '.join(given)}" if given else "")

    def __str__(self) -> str:
        return "\n\n".join([self.heading(), *map(indented, self.constraints)])

    def __repr__(self) -> str:
        return f"<Step {self.heading()}>"

    def latex_rows(self) -> list[str]:
        """The rows of an `aligned` environment."""
        arrow = r"\Longleftrightarrow" if self.equivalent else r"\Longleftarrow"
        given = (
            rf"\text{{{latex_text(c)}}}" if isinstance(c, str) else c.latex()
            for c in self.side_conditions
        )
        return [
            rf"{arrow} \quad & \text{{{latex_text(self.rule)}}}",
            *(rf"& \quad \text{{given }} {condition}" for condition in given),
            *(f"& {constraint.latex()}" for constraint in self.constraints),
        ]

    def latex(self) -> str:
        return aligned_latex(self.latex_rows())


def indented(constraint: Constraint) -> str:
    return tidy(beside("    ", str(constraint)))


def premise_form(premise: Constraint, rule: str) -> Polynomial:
    """The normal form of an inequality's positive side, with equal row and column blocks."""
    if not isinstance(premise, Inequality | ForAll):
        raise RuleError(f"{rule} applies to a matrix inequality such as M > 0, not to {premise!r}")
    form = normal_form(premise.matrix.node)
    edges = (form + form.T).rows
    return Polynomial(form.terms, edges, edges)


def like(
    premise: Constraint, matrix: Expr, *, strict: bool | None = None, named: bool = True
) -> Constraint:
    """`matrix` positive, written the way round that `premise` is, and quantified if it must be."""
    relation = premise.relation[0] * (1 if (premise.strict if strict is None else strict) else 2)
    inequality = Inequality.between(matrix if ">" in relation else (-matrix).expand(), relation, 0)
    if named and premise.name:
        inequality = inequality.named(premise.name)
    if isinstance(premise, ForAll) and {*premise.unknowns} & {*matrix.parameters}:
        return for_all(inequality, premise.unknowns)
    return inequality


class FreshNames:
    """Names for new variables that no symbol in sight has."""

    def __init__(self, expressions: Iterable[Expr], taken: Iterable[str] = ()) -> None:
        self._taken = {s.name for s in n.symbols_of(*(e.node for e in expressions))} | {*taken}

    def __call__(self, wish: str) -> str:
        name, count = wish, 1
        while name in self._taken:
            count += 1
            name = f"{wish}_{count}"
        self._taken.add(name)
        return name
