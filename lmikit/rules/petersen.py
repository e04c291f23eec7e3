"""Petersen's lemma: an inequality for all matrices of norm at most 1."""

from collections.abc import Iterable

from lmikit.algebra.blocks import STAR, block
from lmikit.algebra.expression import Constraint, Inequality
from lmikit.algebra.symbols import I, scalar
from lmikit.errors import RuleError
from lmikit.rules.for_all import ForAll
from lmikit.rules.step import FreshNames, Step


def petersen(premise: Constraint, *, taken: Iterable[str] = ()) -> Step:
    """Demand M + G Z H + (G Z H)ᵀ ≻ 0 for all ‖Z‖ ≤ 1, as [M − αGGᵀ, Hᵀ; H, αI] ≻ 0.

    `premise` comes from `for_all`. If G has variables, G and Hᵀ change places. The step is an
    equivalence if the inequality is strict and Z enters through one such product; each further
    product gets a multiplier of its own, which is only sufficient.
    """
    if not isinstance(premise, ForAll):
        raise RuleError(f"petersen applies to lk.for_all(inequality, Z), not to {premise!r}")
    if any(channel.W is not None for channel in premise.channels):
        raise RuleError(
            "the inequality is quadratic in its unknown; first make it affine with lk.schur_lift"
        )
    fresh = FreshNames([premise.matrix], taken)
    multipliers = tuple(scalar(fresh("alpha")) for _ in premise.channels)
    corner, borders = premise.nominal, []
    for alpha, (G, H, _) in zip(multipliers, premise.channels, strict=True):
        squared, border = (H.T, G) if G.variables else (G, H.T)
        corner = corner - alpha * (squared @ squared.T)
        borders.append(border)
    rows = [
        [STAR, *(alpha * I if other is alpha else 0 for other in multipliers)]
        for alpha in multipliers
    ]
    matrix = block([[corner, *borders], *rows]).expand()
    main = Inequality.between(matrix, ">" if premise.strict else ">>", 0)
    equivalent = len(multipliers) <= (1 if premise.strict else 0)
    return Step("Petersen's lemma", (main.named(premise.name),), equivalent, (), multipliers)
