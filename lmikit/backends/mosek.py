"""MOSEK through PICOS. It needs a licence."""

from functools import cache
from math import inf
from typing import Any

from lmikit.backends.picos import Ending, PicosBackend
from lmikit.backends.protocol import Options, missing_package
from lmikit.errors import SolverError
from lmikit.status import Status

_CLAIMS = {
    "optimal": Status.OPTIMAL,
    "prim_infeas_cer": Status.INFEASIBLE,
    "dual_infeas_cer": Status.UNBOUNDED,
}
_HOW_TO_GET_A_LICENCE = (
    "trial and free academic licences are at https://www.mosek.com/license/request/; "
    "save the file as ~/mosek/mosek.lic or point MOSEKLM_LICENSE_FILE at it"
)


class Mosek(PicosBackend):
    name = "mosek"
    needs_full_rank = False

    def unusable_reason(self) -> str | None:
        if missing := missing_package("mosek", "mosek"):
            return f"{missing}. It also needs a licence: {_HOW_TO_GET_A_LICENCE}"
        return _licence_problem()

    def _run(self, model: Any, settings: dict[str, Any], options: Options) -> Ending:
        import mosek
        import picos

        try:
            solution = model.solve(**settings, mosek_params=_parameters(options))
        except picos.solvers.OptionValueError as error:
            cause = str(error.__cause__ or error).strip()
            raise SolverError(f"mosek does not take these options: {cause}") from None
        task = model.strategy.solver.int
        status = str(task.getsolsta(mosek.soltype.itr)).removeprefix("solsta.")
        iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
        return Ending(solution, _CLAIMS.get(status, Status.INCONCLUSIVE), iterations, status)


def _parameters(options: Options) -> dict[str, Any]:
    # PICOS's tolerances also set those of the simplex and integer optimizers, which refuse
    # values outside [1e-9, 1e-3]; and it rounds its time limit to whole seconds.
    parameters = {
        f"MSK_DPAR_INTPNT_{kind}TOL_{measure}": float(options.tolerance)
        for kind in ("", "CO_")
        for measure in ("PFEAS", "DFEAS", "REL_GAP")
    }
    if options.time_limit is not None and options.time_limit < inf:
        parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = float(options.time_limit)
    return {**parameters, **{str(key).upper(): value for key, value in options.native.items()}}


@cache
def _licence_problem() -> str | None:
    """MOSEK imports without a licence and fails only when it solves, so ask it beforehand."""
    try:
        import mosek
    except (ImportError, OSError) as error:
        return f"mosek does not load: {error}"
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"MOSEK has no valid licence here ({error.errno}); {_HOW_TO_GET_A_LICENCE}"
    return None
