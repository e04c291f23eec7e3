"""QICS through PICOS: an interior-point method in NumPy and Numba."""

from typing import Any

from lmikit.backends.picos import PicosBackend
from lmikit.backends.protocol import Options, missing_package


class Qics(PicosBackend):
    name = "qics"

    def unusable_reason(self) -> str | None:
        return missing_package("qics", "qics")

    def _run(
        self, model: Any, settings: dict[str, Any], options: Options
    ) -> tuple[Any, int | None]:
        parameters = dict(options.native)
        if options.time_limit is not None:
            parameters.setdefault("max_time", options.time_limit)
        solution = model.solve(**settings, qics_params=parameters)
        return solution, (solution.info.get("qics_info") or {}).get("num_iter")
