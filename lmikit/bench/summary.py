"""Figures over many rows: the table of solvers, and the times behind the plots."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import inf
from statistics import median
from typing import Any

from lmikit.bench.rows import Ending, Row, Verdict
from lmikit.command_line import printable
from lmikit.status import Status

_COUNTS: dict[str, Callable[[Row], bool]] = {
    "runs": lambda row: True,
    "solved": lambda row: row.solved,
    "wrong": lambda row: row.wrong,
    "inconclusive": lambda row: row.ending == Ending.FINISHED and row.status == Status.INCONCLUSIVE,
    "timeout": lambda row: row.ending == Ending.TIMEOUT,
    "failed": lambda row: row.ending in (Ending.CRASHED, Ending.ERROR),
    "contradicted": lambda row: row.verdict == Verdict.CONTRADICTED,
    "unconfirmed": lambda row: row.verdict == Verdict.UNCONFIRMED,
}


def _by_solver(rows: Sequence[Row]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        if row.ending != Ending.SKIPPED:
            groups[row.solver].append(row)
    return groups


def summarize(rows: Sequence[Row]) -> dict[str, dict[str, Any]]:
    summary = {}
    for solver, own in _by_solver(rows).items():
        times = [row.time for row in own if row.solved]
        summary[solver] = {
            **{name: sum(map(applies, own)) for name, applies in _COUNTS.items()},
            "median_time": median(times) if times else None,
            "peak_memory": max((row.peak_memory or 0 for row in own), default=0) or None,
        }
    return summary


def skipped_solvers(rows: Sequence[Row]) -> dict[str, str]:
    return {row.solver: row.reason for row in rows if row.ending == Ending.SKIPPED}


def table(rows: Sequence[Row]) -> str:
    cells = [["solver", *_COUNTS, "median s", "peak MB"]]
    for solver, figures in summarize(rows).items():
        time, memory = figures["median_time"], figures["peak_memory"]
        measures = [
            "-" if time is None else f"{time:.3g}",
            f"{memory / 1e6:.0f}" if memory else "-",
        ]
        cells.append([printable(solver), *(str(figures[name]) for name in _COUNTS), *measures])
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
    failures = {r.solver: r for r in reversed(rows) if _COUNTS["failed"](r)}
    notes = [f"{solver} failed on {r.problem}: {r.reason}" for solver, r in failures.items()]
    notes += [f"{solver} was skipped: {why}" for solver, why in skipped_solvers(rows).items()]
    return "\n".join([*lines, *map(printable, notes)])


def median_times(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """By solver and problem; infinite unless every repeat was solved."""
    times: dict[str, dict[str, float]] = {}
    for solver, own in _by_solver(rows).items():
        repeats = defaultdict(list)
        for row in own:
            repeats[row.problem].append(max(row.time, 1e-9) if row.solved else inf)
        times[solver] = {name: inf if inf in t else median(t) for name, t in repeats.items()}
    return times


def performance_ratios(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    times = median_times(rows)
    # In a benchmark that was cut short, a run that is missing is not a failure.
    shared = [p for p in next(iter(times.values()), {}) if all(p in t for t in times.values())]
    best = {problem: min(own[problem] for own in times.values()) for problem in shared}
    return {
        solver: {p: own[p] / best[p] if own[p] < inf else inf for p in shared}
        for solver, own in times.items()
    }
