"""Running a benchmark: what is left to do, by whom, and recording each row as it ends."""

import os
import sys
from collections.abc import Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any
from uuid import uuid4

from lmikit.backends.protocol import Options
from lmikit.bench.cases import Case, FilePath, require_positive
from lmikit.bench.journal import new_header, open_journal
from lmikit.bench.judge import judged
from lmikit.bench.plan import Problems, Solvers, packed_problems, packed_solvers
from lmikit.bench.process import Job, Owner, running_benchmarks, supervise
from lmikit.bench.results import Results
from lmikit.bench.rows import BenchmarkError, Ending, Row
from lmikit.status import Status


def run(
    problems: Problems,
    solvers: Solvers = None,
    *,
    repeats: int = 1,
    time_limit: float = 60.0,
    tolerance: float = Options.tolerance,
    max_iterations: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    path: FilePath | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    warm_up_limit: float = 300.0,
) -> Results:
    """Run every solver on every problem `repeats` times, each run in a process of its own.

    `problems` are `Case`s, `Problem`s or paths of SDPA files. `solvers` are names or backends, or
    a mapping from labels to them; by default all that lmikit knows. `options` maps a solver's
    label to its native options. `time_limit` is for each run, and starts after its warm-up.

    With `path`, each row is saved as it ends, and runs that the file already has are not made
    again. `executor` spreads the runs; without one they are made in turn. `progress` shows a
    bar, by default on a terminal only.
    """
    from tqdm import tqdm

    settings = _settings(time_limit, tolerance, max_iterations)
    require_positive("warm_up_limit", warm_up_limit)
    if not (isinstance(repeats, Integral) and repeats > 0):
        raise BenchmarkError(f"repeats must be a positive whole number, not {repeats!r}")
    if executor is not None and not isinstance(executor, Executor):
        raise BenchmarkError(
            "executor must be a concurrent.futures.Executor; of a Dask client, "
            "pass client.get_executor()"
        )
    entrants, packed = packed_solvers(solvers, options or {}), packed_problems(problems)
    owner, search_path = Owner.here(uuid4().hex), [os.path.abspath(entry) for entry in sys.path]
    rows: dict[tuple[str, str, int], Row] = {}
    jobs = []
    # Repeats come last, so that a benchmark that is cut short has seen every problem.
    for repeat in range(1, repeats + 1):
        for problem in packed:
            for solver in entrants:
                row = Row(problem.name, problem.case.group, problem.size, solver.name, repeat)
                mark = f"{problem.fingerprint} {solver.fingerprint}"
                rows[row.key] = replace(row, fingerprint=mark, reason=solver.unusable_reason or "")
                if solver.unusable_reason is None:
                    work = problem.pickled, solver.pickled, settings, warm_up_limit
                    jobs.append(Job(owner, row.key, search_path, *work))

    cases = {problem.name: problem.case for problem in packed}
    with open_journal(None if path is None else Path(path), new_header(settings)) as (old, save):
        _require_unchanged(old.rows, list(rows.values()), path)
        done = {row.key: row for row in old.rows if row.ending != Ending.SKIPPED}
        settled = {job.key for job in jobs} | {row.key for row in old.rows}
        for key, row in rows.items():
            if key not in settled:
                save(row)
        rows |= {key: row for key, row in done.items() if key in rows}
        left = [job for job in jobs if job.key not in done]
        hidden = None if progress is None else not progress
        with (
            tqdm(total=len(jobs), initial=len(jobs) - len(left), unit="run", disable=hidden) as bar,
            closing(_as_they_end(left, executor, owner)) as endings,
        ):
            for job, measured in endings:
                row = rows[job.key]
                rows[job.key] = _completed(row, measured, cases[row.problem], time_limit)
                save(rows[job.key])
                bar.update()
    return Results(tuple(rows.values()), settings, old.header.get("machine", {}))


def _settings(time_limit: float, tolerance: float, max_iterations: int | None) -> dict[str, Any]:
    require_positive("time_limit", time_limit)
    Options(tolerance, max_iterations)  # raises if either is out of range
    return {
        "time_limit": float(time_limit),
        "tolerance": float(tolerance),
        "max_iterations": None if max_iterations is None else int(max_iterations),
    }


def _require_unchanged(old: list[Row], new: list[Row], path: FilePath | None) -> None:
    """A name means one problem, and a label one solver, throughout a file."""
    for position, kind in enumerate(("problem", "solver")):
        marks = {row.key[position]: row.fingerprint.partition(" ")[2 * position] for row in new}
        for row in old:
            name, mark = row.key[position], row.fingerprint.partition(" ")[2 * position]
            if mark and marks.get(name) not in (mark, None, ""):
                raise BenchmarkError(
                    f"the {kind} {name!r} has changed since {path} was written; "
                    "give it a new name or use another results file"
                )


def _as_they_end(
    jobs: list[Job], executor: Executor | None, owner: Owner
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    futures = {}
    running_benchmarks.add(owner.benchmark)
    try:
        if executor is None:
            yield from ((job, supervise(job)) for job in jobs)
            return
        for job in jobs:
            futures[executor.submit(supervise, job)] = job
        lost = []
        for future in as_completed(futures):
            if future.cancelled() or future.exception():
                lost.append("cancelled" if future.cancelled() else repr(future.exception()))
            else:
                yield futures[future], future.result()
        # That is no fault of the solver's, so it gets no row, and a resume makes the run again.
        if lost:
            raise BenchmarkError(f"the executor lost {len(lost)} of the runs: {lost[0]}")
    finally:
        for future in futures:
            future.cancel()
        running_benchmarks.discard(owner.benchmark)


def _completed(row: Row, measured: dict[str, Any], case: Case, time_limit: float) -> Row:
    has_point = measured.pop("has_point", False)
    for name in ("status", "claimed"):
        measured[name] = Status(measured.get(name, Status.INCONCLUSIVE))
    row = replace(row, **measured)
    undecided = row.ending == Ending.FINISHED and row.status == Status.INCONCLUSIVE
    if undecided and row.time >= time_limit:
        row = replace(row, ending=Ending.TIMEOUT)
    return judged(row, case, has_point)
