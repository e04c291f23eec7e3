"""CVXOPT through PICOS: a dense interior-point method."""

from threading import Lock
from typing import Any

from lmikit.backends.deadline import interrupted_after
from lmikit.backends.picos import PicosBackend, picos_options
from lmikit.backends.protocol import Options, missing_package

# PICOS passes its settings through CVXOPT's global options.
_global_options = Lock()


class Cvxopt(PicosBackend):
    name = "cvxopt"

    def unusable_reason(self) -> str | None:
        return missing_package("picos") or missing_package("cvxopt")

    def _run(
        self, model: Any, settings: dict[str, Any], options: Options
    ) -> tuple[Any, int | None]:
        from cvxopt import solvers

        # Left to itself, PICOS repeats every inaccurate solve with the far slower LDL.
        settings = {**settings, "cvxopt_kktsolver": "qr", **picos_options(model, options.native)}
        with _global_options:
            saved = dict(solvers.options)
            try:
                with interrupted_after(options.time_limit, "cvxopt"):
                    solution = model.solve(**settings)
            finally:
                solvers.options.clear()
                solvers.options.update(saved)
        return solution, (solution.info.get("cvxopt_sol") or {}).get("iterations")
