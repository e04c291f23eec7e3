"""The Schur complement: [R F; Fᵀ W] ≻ 0 if and only if W ≻ 0 and R − F W⁻¹ Fᵀ ≻ 0."""

from collections.abc import Iterable, Sequence
from typing import Any

from lmikit.algebra import build
from lmikit.algebra import nodes as n
from lmikit.algebra.blocks import STAR, block
from lmikit.algebra.expression import Constraint, Expr, as_node
from lmikit.algebra.monomials import Link, Monomial, combine_powers
from lmikit.algebra.normal import normal_form, remainder
from lmikit.algebra.polynomial import Polynomial
from lmikit.algebra.printing import one_line
from lmikit.algebra.rebuild import product_of, scaled, term_of, tree_of
from lmikit.algebra.symbols import I
from lmikit.compile.linearity import is_affine
from lmikit.errors import RuleError
from lmikit.rules.definiteness import is_positive
from lmikit.rules.step import Step, like, premise_form


def schur_lift(premise: Constraint, factor: Any = None, pivot: Any = I) -> Step:
    """Move the term −F W⁻¹ Fᵀ of an inequality into a new last block row and column.

    F is `factor` and W is `pivot`; without them, the rule looks for such a term itself. For
    −A P Aᵀ the factor is A P and the pivot P. The step is an equivalence given W ≻ 0.
    """
    form = premise_form(premise, "schur_lift")
    F, W = (
        _find_square(form.merged())
        if factor is None
        else (Expr(as_node(factor)), Expr(as_node(pivot)))
    )
    W = Expr(build.with_size(W.node, F.shape[1]))
    if F.shape[0] != form.shape[0] or W.shape != (F.shape[1], F.shape[1]):
        raise RuleError(
            f"the factor must have {form.shape[0]} rows and as many columns as the square pivot, "
            f"but they are {build.describe(F.node)} and {build.describe(W.node)}"
        )
    positive = _require_positive_pivot(W)
    square = normal_form((F @ W.inv() @ F.T).node)
    before, after, if_negated = (
        len(remainder(p).terms) for p in (form, form + square, form - square)
    )
    if after >= before:
        term = one_line((F @ W.inv() @ F.T).node)
        raise RuleError(
            _wrong_sign(term) if if_negated < before else f"{term} does not occur in the inequality"
        )
    rest, side, corner = form + square, normal_form(F.node), normal_form(W.node)
    rows, cols = (rest @ side).rows, (side @ corner).cols
    lifted = normal_form(block([[Expr(tree_of(rest)), F], [STAR, W]]).node)
    edges = (*rows, *(rows[-1] + edge for edge in cols[1:]))
    conditions = () if positive else (like(premise, W, strict=True, named=False),)
    main = like(premise, Expr(tree_of(Polynomial(lifted.terms, edges, edges))))
    # A strict block inequality implies W ≻ 0; a non-strict one needs it said.
    return Step(
        "Schur complement", (main, *(() if premise.strict else conditions)), True, conditions
    )


def schur_eliminate(premise: Constraint, blocks: int | Sequence[int] = -1) -> Step:
    """Remove block rows and columns, counted from 0, at the price of an inverse.

    The step is an equivalence; for a non-strict inequality, given that the removed block is ≻ 0.
    """
    form = premise_form(premise, "schur_eliminate")
    count, chosen = (
        len(form.rows) - 1,
        list(map(int, blocks)) if isinstance(blocks, Iterable) else [int(blocks)],
    )
    removed = sorted({k % count for k in chosen})
    kept = [k for k in range(count) if k not in removed]
    if not removed or not kept or not all(-count <= k < count for k in chosen):
        raise RuleError(
            f"of {count} block rows, counted from 0, choose some but not all; got {blocks}"
        )
    R, F, W = (
        Expr(tree_of(form.blocks(*part)))
        for part in ((kept, kept), (kept, removed), (removed, removed))
    )
    positive = _require_positive_pivot(W)
    conditions = () if positive else (like(premise, W, strict=True, named=False),)
    main = like(premise, (R - F @ W.inv() @ F.T).expand())
    return Step("Schur complement", (main, *conditions), True, () if premise.strict else conditions)


def _require_positive_pivot(pivot: Expr) -> bool:
    positive = is_positive(pivot)
    if positive is False:
        raise RuleError(
            f"a Schur complement needs a positive definite pivot, and {one_line(pivot.node)} is not"
        )
    return bool(positive)


def _wrong_sign(term: str) -> str:
    return (
        f"{term} enters with the wrong sign: a Schur complement lifts "
        "only a square that is subtracted from the larger side"
    )


def _cut(monomial: Monomial, position: int) -> tuple[Monomial, Monomial]:
    left, right, length = monomial.links[position]
    return (
        Monomial(
            monomial.scalars,
            monomial.factors[:position],
            (*monomial.links[:position], Link(left, 0, length)),
        ),
        Monomial(
            (),
            monomial.factors[position:],
            (Link(0, right, length), *monomial.links[position + 1 :]),
        ),
    )


def _find_square(form: Polynomial) -> tuple[Expr, Expr]:
    """Complete the square around a term u X uᵀ: every term that ends in X uᵀ belongs to it."""
    squares = [
        m
        for m in form.terms
        if m == m.T and (len(m.factors) > 1 or any(f.inverted for f in m.factors))
    ]
    if not squares:
        raise RuleError("found no term of the form F X Fᵀ to lift; give factor= and pivot=")
    seed = min(squares, key=lambda m: (is_affine(term_of(m)), form.terms[m] > 0, not _inverts(m)))
    if form.terms[seed] > 0:
        raise RuleError(_wrong_sign(one_line(term_of(seed))))
    half, weight = len(seed.factors) // 2, -form.terms[seed]
    ending = _cut(seed, half)[1]  # X uᵀ, or uᵀ alone
    size, undo = ending.links[0].length, [(atom, -power) for atom, power in seed.scalars]
    heads = []
    for monomial, coefficient in form.terms.items():
        if (position := len(monomial.factors) - len(ending.factors)) >= 0:
            head, tail = _cut(monomial, position)
            if tail == ending:
                scalars = combine_powers([*head.scalars, *undo])
                heads.append((head._replace(scalars=scalars), -coefficient / weight))
    F = Expr(tree_of(Polynomial.of(heads, form.rows, (0, size))))
    X = Expr(n.Identity((size, size)))
    if len(seed.factors) % 2:
        X = Expr(product_of(_cut(ending, 1)[0]))
    X = Expr(scaled(weight, seed.scalars, X.node))
    if is_affine(X.inv().expand().node):
        return F, X.inv().expand()
    return (F @ X).expand(), X


def _inverts(monomial: Monomial) -> bool:
    return monomial.factors[len(monomial.factors) // 2].inverted
