"""From a theorem, data and a noise model to a verdict."""

from dataclasses import replace
from time import monotonic
from typing import Any, Literal

import numpy as np

import lmikit as lk
from lmikit_control.data import Data, IOData
from lmikit_control.errors import DataError
from lmikit_control.noise.models import NoiseModel
from lmikit_control.outcome import Design
from lmikit_control.reasons import shortcoming
from lmikit_control.riccati.points import riccati_points
from lmikit_control.robust.elimination import varies_on_the_left
from lmikit_control.robust.formulation import Formulation, formulate
from lmikit_control.robust.two_step import outer_approximation
from lmikit_control.robust.variants import variant_for
from lmikit_control.sets.assessment import Assessment
from lmikit_control.verdict import Verdict

Method = Literal["auto", "lmi", "riccati"]


def design_problem(
    theorem: lk.Template, data: Data, noise: NoiseModel, *, reduce: bool = True, **parameters: Any
) -> lk.Problem:
    """The conditioned LMI problem that `design` solves. On its own it does not test consistency."""
    return _formulated(theorem, data, noise, "auto", reduce, parameters).problem


def design(
    theorem: lk.Template,
    data: Data,
    noise: NoiseModel,
    *,
    solver: str | lk.Backend = "auto",
    method: Method = "auto",
    time_limit: float | None = None,
    reduce: bool = True,
    **parameters: Any,
) -> Design:
    """Decide whether the data are informative for `theorem`, whose `parameters` are keywords.

    `K=` analyses that gain, in any theorem with the output K = L @ P.inv(). `gamma=` tests that
    bound, in any theorem with the variable `gamma_squared`. `method="auto"` tries a Riccati
    equation where the theorem has one, then the LMI. `time_limit` is in seconds.
    `reduce=False` keeps the whole Φ of a structured model's co-design as a variable.
    """
    started = monotonic()
    if method not in ("auto", "lmi", "riccati"):
        raise lk.ModelError(f"method must be 'auto', 'lmi' or 'riccati', not {method!r}")
    lk.require_solver(solver)
    lk.Options(time_limit=time_limit)
    formulation = _formulated(theorem, data, noise, solver, reduce, parameters)
    assessment, norm = formulation.assessment, getattr(theorem, "riccati", None)
    has_riccati = norm is not None and assessment.qmi is not None and "K" not in parameters
    if method == "riccati" and not has_riccati:
        raise lk.ModelError(
            "method='riccati' designs stabilizing, H2 and H∞ gains under a single QMI; use 'auto' here"
        )
    question = Design(Verdict.INCONCLUSIVE, "", theorem, formulation)
    if assessment.is_consistent() is False:
        return replace(question, verdict=Verdict.INCONSISTENT, reason=assessment.why_inconsistent())
    if assessment.is_borderline():
        return replace(
            question,
            reason="the bound is too near the smallest one that explains the data to tell whether it does",
        )
    systems = assessment.systems
    if (
        norm is not None
        and assessment.qmi is not None
        and systems is not None
        and not systems.in_pi
    ):
        return _failed(question, formulation)  # by lem:NinPi

    def remaining() -> float | None:
        return None if time_limit is None else max(0.0, started + time_limit - monotonic())

    out_of_time = replace(question, reason=f"the time limit of {time_limit} s was reached")
    if has_riccati and method != "lmi" and systems is not None and systems.is_bounded:
        assert norm is not None
        with np.errstate(all="ignore"):
            for point in riccati_points(norm, formulation.problem.parameters):
                if remaining() == 0:
                    return out_of_time
                if "gamma" in parameters and point.pop("gamma_squared") >= parameters["gamma"] ** 2:
                    break
                if all(np.isfinite(value).all() for value in point.values()):
                    result = formulation.problem.check(point)
                    if result.solved:
                        return _succeeded(
                            replace(question, result=result, method="riccati"), formulation
                        )
    if method == "riccati":
        return replace(
            question,
            reason="the Riccati equation gave no checked gain, which alone proves nothing; use method='auto'",
        )
    if remaining() == 0:
        return out_of_time
    try:
        result = formulation.problem.solve(solver, time_limit=remaining())
    except lk.TooLargeError as error:
        if not has_riccati or method == "lmi":
            raise
        return replace(
            question,
            reason=f"the Riccati equation gave no checked gain, and the LMI is too large: {error}",
        )
    return _interpreted(replace(question, result=result, method="lmi"), formulation, result)


def _formulated(
    theorem: lk.Template,
    data: Data,
    noise: NoiseModel,
    solver: str | lk.Backend,
    reduce: bool,
    parameters: dict[str, Any],
) -> Formulation:
    if getattr(theorem, "continuous", False) and isinstance(data, IOData):
        raise DataError(
            "a continuous-time theorem needs StateData(X_dot, X, U), not input-output data"
        )
    template, assessment = variant_for(theorem, parameters), Assessment(data, noise, solver)
    if (
        assessment.qmi is None
        and varies_on_the_left(template)
        and assessment.is_consistent() is not False
    ):
        # The co-design would multiply Φ by those variables, so Φ is chosen first.
        assessment = Assessment(data, outer_approximation(data, noise, solver=solver), solver)
    return formulate(template, assessment, parameters, printed=not reduce)


def _interpreted(design: Design, formulation: Formulation, result: lk.Result) -> Design:
    if result.solved:
        return _succeeded(design, formulation)
    if result.incumbent is not None:
        found = _succeeded(replace(design, result=result.incumbent), formulation)
        return replace(
            found,
            reason=found.reason + "; the bound holds, but may not be the least" * found.solved,
        )
    if result.refuted:
        return _failed(design, formulation)
    if result.status == lk.Status.UNBOUNDED:
        return replace(
            design, reason="the objective is unbounded, so there is no best design to return"
        )
    if (
        formulation.relaxation is not None
        and result.claimed == lk.Status.INFEASIBLE
        and "time limit" not in result.reason
    ):
        return _failed(design, formulation)
    return replace(design, reason=f"the numerics could not decide: {result.reason}")


def _succeeded(design: Design, formulation: Formulation) -> Design:
    assert design.result is not None
    assessment, sets = formulation.assessment, formulation.covered_sets(design.result)
    if assessment.is_consistent() is None and any(systems.is_empty for systems in sets):
        return replace(design, verdict=Verdict.INCONSISTENT, reason=assessment.why_inconsistent())
    reason = "the guarantee was checked against every system that explains the data"
    if assessment.is_consistent() is None:
        reason += " (the set that contains them is not empty; that the bound is true is assumed)"
    if not sets[0].is_bounded:
        reason += "; the gain avoids the directions that were not excited, to rounding"
    return replace(design, verdict=Verdict.INFORMATIVE, reason=reason, covered_sets=sets)


def _failed(design: Design, formulation: Formulation) -> Design:
    systems = formulation.assessment.systems
    cause = "" if systems is None else f": {shortcoming(systems)}"
    if formulation.relaxation is not None or systems is None:
        lost = "the co-design is only sufficient for a structured noise model"
    elif not systems.is_exact:
        lost = "the condition is only sufficient here, as the QMI set may be larger than the consistent set"
    elif not getattr(design.theorem, "necessary", True) or not formulation.eliminated.equivalent:
        lost = "the theorem's condition is only sufficient"
    elif systems.is_blurred:
        return replace(
            design,
            reason=f"the numerics could not decide, as rounding in the data may be what is too large{cause}",
        )
    else:
        subject = (
            "this gain is not guaranteed"
            if "K" in formulation.parameters
            else "no common certificate exists"
        )
        return replace(design, verdict=Verdict.NOT_INFORMATIVE, reason=subject + cause)
    return replace(design, reason=f"{lost}, and it failed{cause}")
