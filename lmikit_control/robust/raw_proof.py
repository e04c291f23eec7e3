"""The proof of a guarantee, in exact arithmetic and from the raw data.

Nothing conditioned enters it. The S-procedure's inequality is formed with N = [E 𝐗] Φ̂ [E 𝐗]ᵀ
itself, and with the very gain that the user received.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.robust import elimination
from lmikit_control.robust.elimination import CENTRE, FRAME, LEFT, RIGHT
from lmikit_control.robust.formulation import Formulation, arguments_for
from lmikit_control.sets.consistent import ConsistentSet

_MARGIN = "Sigma_beta"


def prove(formulation: Formulation, values: Mapping[str, Any]) -> lk.Proof:
    """`values` are those of the variables of `formulation.problem`, with K for L where it has one."""
    assessment, relaxation = formulation.assessment, formulation.relaxation
    data, layout = assessment.data, assessment.data.layout
    lk.require_memory(400.0 * layout.rows * layout.T, f"an exact proof on {layout.T} samples")
    embedding, shift = layout.known_dynamics()
    own: dict[str, Any] = {
        CENTRE: shift,
        LEFT: embedding,
        RIGHT: np.eye(layout.n + layout.m),
        FRAME: np.eye(layout.rows),
    }
    # Any positive margin makes the inequality strict, while it may stay singular where N is.
    own[_MARGIN] = 2.0**-600
    point, taken = dict(values), list(formulation.problem.template.symbols)
    if relaxation is not None:
        own.update(relaxation.values(data))

    def replace(robust: lk.ForAll, position: int) -> list[lk.Constraint]:
        moved = elimination.in_coordinates(robust)
        frame = lk.parameter(FRAME, (sum(moved.unknown_shape), layout.rows))
        margin = lk.parameter(_MARGIN) * lk.I if robust.strict else 0
        weak = lk.for_all((moved.matrix >> margin).named(robust.name), moved.unknowns)
        if relaxation is not None:
            relaxed = relaxation.symbolic(frame, f" {position + 1}" if position else "")
            return [*lk.lossy_s_lemma(weak, [relaxed.N]), *relaxed.constraints]
        assert assessment.qmi is not None
        step = lk.lossy_s_lemma(
            weak, [frame @ assessment.qmi.N(data.stacked()) @ frame.T], taken=taken
        )
        found = formulation.eliminated.multipliers[position]
        for new, old, channel in zip(step.multipliers, found, weak.channels, strict=True):
            alpha = float(np.asarray(point.pop(old.name)).item())
            point[new.name] = 1 / alpha if channel.G.variables and alpha else alpha
            taken.append(new.name)
        return list(step)

    raw = elimination.rebuilt(formulation.template, replace)
    proof = raw.certify(
        point, **arguments_for(raw, formulation.template, own, formulation.parameters)
    )
    if not proof:
        if assessment.regression.rank < layout.n + layout.m:
            cause = "the data are rank deficient, and the equalities that confine the gain hold only to rounding"
            return lk.Proof(False, f"{proof.reason}: {cause}", proof.unproved)
        return proof
    if assessment.qmi is None:
        return lk.Proof(
            True,
            "the guarantee holds in exact arithmetic for every system that explains the raw data",
        )
    assert assessment.systems is not None
    if not _has_member(assessment.qmi.N(data.stacked()), assessment.systems):
        return lk.Proof(
            False,
            "no system explains the data exactly, only to rounding, so the guarantee would be vacuous; state a small positive bound",
        )
    return lk.Proof(
        True,
        "the guarantee holds in exact arithmetic on the raw data, and the set that it covers is not empty",
    )


def _has_member(N: lk.Expr, systems: ConsistentSet) -> bool:
    p = len(systems.centre)

    def is_member(system: Array | lk.Expr) -> bool:
        frame = lk.block([[lk.eye(p), system]])
        return lk.Problem([frame @ N @ frame.T >> 0]).certify({}).proved

    if is_member(systems.centre):
        return True
    # A set without interior is missed by any rounded centre, so take the exact one.
    basis = lk.constant(systems.regression.excited)
    return systems.regression.rank > 0 and is_member(
        -N[:p, p:] @ basis.T @ (basis @ N[p:, p:] @ basis.T).inv() @ basis
    )
