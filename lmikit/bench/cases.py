"""The problems of a benchmark, with what is known about them."""

import csv
import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite
from numbers import Real
from pathlib import Path
from typing import Any

from lmikit.bench.rows import BenchmarkError
from lmikit.problem import Problem
from lmikit.status import Status

FilePath = str | os.PathLike[str]

_KNOWABLE = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.UNBOUNDED)
_SDPLIB_WORDS = {"primal infeasible": Status.INFEASIBLE, "dual infeasible": Status.UNBOUNDED}


@dataclass(frozen=True)
class Case:
    """A `Problem` or the path of an SDPA file, with its labels and its known answer."""

    problem: Problem | FilePath
    name: str | None = None
    """By default that of the problem or file. It must be unique within a benchmark."""
    _: KW_ONLY
    optimum: float | None = None
    status: Status | str | None = None
    """The right status. `feasible` also admits `optimal` and `unbounded`."""
    accuracy: float = 1e-4
    """A value is wrong if its error against `optimum` exceeds this."""
    group: str = ""
    """The family that the problem belongs to."""
    size: float | None = None
    """For plots of time against size; by default the number of unknowns."""

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem | str | os.PathLike):
            raise BenchmarkError(
                "a benchmark takes lk.Problem objects and paths of SDPA files, not a "
                f"{type(self.problem).__name__}; bind a template first"
            )
        if not isinstance(self.name, str | None) or not isinstance(self.group, str):
            raise BenchmarkError("name and group must be strings")
        if self.status is not None and self.status not in _KNOWABLE:
            raise BenchmarkError(f"status is one of {', '.join(_KNOWABLE)}, not {self.status!r}")
        if self.optimum is not None:
            if not (isinstance(self.optimum, Real) and isfinite(self.optimum)):
                raise BenchmarkError(f"optimum must be a finite number, not {self.optimum!r}")
            if self.status not in (None, Status.OPTIMAL):
                raise BenchmarkError(f"a problem with an optimum is optimal, not {self.status}")
        require_positive("accuracy", self.accuracy)
        if self.size is not None:
            require_positive("size", self.size)

    @property
    def known_status(self) -> Status | None:
        """`status`, or `optimal` if there is an optimum."""
        if self.optimum is not None:
            return Status.OPTIMAL
        return None if self.status is None else Status(self.status)


def require_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < inf:
        raise BenchmarkError(f"{name} must be a positive number, not {value!r}")


def sdpa_cases(paths: FilePath | Iterable[FilePath], known: FilePath | None = None) -> list[Case]:
    """A case for each file, and for each `*.dat-s` in each folder; the folder is its group.

    `known` is a CSV file with the columns `name` and `optimum`. An optimum is a number, a status,
    or SDPLIB's `primal infeasible` or `dual infeasible`.
    """
    files: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        found = sorted(path.glob("*.dat-s")) if os.path.isdir(path) else [path]
        if not found:
            raise BenchmarkError(f"there is no *.dat-s file in {path}")
        files += found
    names = [file.name.removesuffix(".dat-s") for file in files]
    answers = {} if known is None else _answers(Path(known))
    if known is not None and answers.keys().isdisjoint(names):
        raise BenchmarkError(f"{known} has an answer for none of the problems")
    return [
        Case(file, name, group=Path(os.path.abspath(file)).parent.name, **answers.get(name, {}))
        for file, name in zip(files, names, strict=True)
    ]


def _answers(path: Path) -> dict[str, dict[str, Any]]:
    answers = {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            table = csv.DictReader(file, restval="")
            table.fieldnames = [name.strip().lower() for name in table.fieldnames or ()]
            if not {"name", "optimum"} <= set(table.fieldnames):
                raise BenchmarkError(f"{path} needs the comma-separated columns name and optimum")
            for row in table:
                place, name = f"{path}, line {table.line_num}", row["name"].strip()
                if None in row:
                    raise BenchmarkError(f"{place}: more fields than columns; write 1.5, not 1,5")
                if name in answers:
                    raise BenchmarkError(f"{place}: a second answer for {name!r}")
                if text := row["optimum"].strip().lower():
                    answers[name] = _answer(text, place)
    except (OSError, UnicodeError, csv.Error) as error:
        raise BenchmarkError(f"cannot read {path} as a UTF-8 CSV file: {error}") from None
    return answers


def _answer(text: str, place: str) -> dict[str, Any]:
    if (status := _SDPLIB_WORDS.get(text, text)) in _KNOWABLE:
        return {"status": status}
    try:
        return {"optimum": float(text)}
    except ValueError:
        raise BenchmarkError(f"{place}: {text[:30]!r} is neither a number nor a status") from None
