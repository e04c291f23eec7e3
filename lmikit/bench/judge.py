"""A solver's claim against the checked status, and both against the known answer."""

from dataclasses import replace

from lmikit.bench.cases import Case
from lmikit.bench.rows import Row, Verdict
from lmikit.status import Status

_HAVE_POINTS = (Status.OPTIMAL, Status.FEASIBLE, Status.UNBOUNDED)
_CONFLICTS = [{Status.INFEASIBLE, other} for other in _HAVE_POINTS]
_CONFLICTS.append({Status.OPTIMAL, Status.UNBOUNDED})


def judged(row: Row, case: Case, has_point: bool) -> Row:
    """`row` with its error and verdict. `has_point` says that a feasible point was checked."""
    known, error = case.known_status, None
    if case.optimum is not None and row.value is not None:
        error = float(abs(row.value - case.optimum) / max(1.0, abs(case.optimum)))
    checked = Status.FEASIBLE if has_point and row.status == Status.INCONCLUSIVE else row.status
    misses = row.status == Status.OPTIMAL and error is not None and error > case.accuracy
    wrong = bool(misses) or {checked, known} in _CONFLICTS
    verdict = _verdict(row.claimed, checked, known)
    if misses and row.claimed == Status.OPTIMAL:
        verdict = Verdict.CONTRADICTED
    return replace(row, error=error, wrong=wrong, verdict=verdict)


def _verdict(claim: Status, checked: Status, known: Status | None) -> Verdict:
    if claim == Status.INCONCLUSIVE:
        return Verdict.NO_CLAIM
    # A solver's `unbounded` says only that the dual is infeasible; the primal may be so too.
    if claim == Status.UNBOUNDED and Status.INFEASIBLE in (checked, known):
        return Verdict.UNCONFIRMED
    if {claim, checked} in _CONFLICTS or {claim, known} in _CONFLICTS:
        return Verdict.CONTRADICTED
    if claim == checked or (claim == Status.FEASIBLE and checked in _HAVE_POINTS):
        return Verdict.CONFIRMED
    # `optimal` and `feasible` are also claims about a point, which only the check can confirm.
    if claim == known and claim in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Verdict.CONFIRMED
    return Verdict.UNCONFIRMED
