"""MOSEK through PICOS. It needs a licence."""

from functools import cache
from typing import Any

from lmikit.backends.picos import PicosBackend
from lmikit.backends.protocol import Options, missing_package
from lmikit.errors import SolverError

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

    def _run(
        self, model: Any, settings: dict[str, Any], options: Options
    ) -> tuple[Any, int | None]:
        import mosek
        import picos

        try:
            solution = model.solve(**settings, **mosek_settings(options))
        except picos.solvers.OptionValueError as error:
            raise SolverError(f"mosek does not take these options: {error}") from None
        return solution, model.strategy.solver.int.getintinf(mosek.iinfitem.intpnt_iter)


def mosek_settings(options: Options) -> dict[str, Any]:
    parameters = dict(options.native)
    if options.time_limit is not None:  # PICOS's own option would round it to whole seconds
        parameters.setdefault("MSK_DPAR_OPTIMIZER_MAX_TIME", options.time_limit)
    return {"mosek_params": parameters}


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
