import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from lmikit import bench

# It has no main guard, and the fork context lets its pool do without one.
SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
sys.path.insert(0, sys.argv[1])
from troubled_backends import Troubled, eigenvalue_problem
from lmikit import bench

pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork")) if sys.argv[3] else None
solvers = [Troubled("fine"), Troubled("blocks", sys.argv[2])]
bench.run(eigenvalue_problem(3), solvers, path="results.jsonl", time_limit=500, executor=pool)
"""


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, and blocks in the C library")
@pytest.mark.parametrize("pool", ["", "in a pool"])
def test_a_killed_benchmark_leaves_no_run_behind_and_resumes(troubled, tmp_path, pool):
    path = tmp_path / "results.jsonl"
    (tmp_path / "block").touch()
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", Path(__file__).parent, tmp_path, pool]
    started = [benchmark := psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)]
    try:
        [marker] = eventually(lambda: list(tmp_path.glob("*.pid")))
        started += benchmark.children(recursive=True)
        eventually(lambda: bench.load(path).rows)
        with pytest.raises(bench.BenchmarkError, match="another benchmark is writing"):
            bench.run(troubled.eigenvalue_problem(3), "clarabel", path=path)
        benchmark.kill()
        benchmark.wait()
        eventually(lambda: has_ended(int(marker.stem)))

        [saved] = bench.load(path).rows
        (tmp_path / "block").unlink()
        solvers = [troubled.Troubled("fine"), troubled.Troubled("blocks", str(tmp_path))]
        resumed = bench.run(troubled.eigenvalue_problem(3), solvers, path=path, time_limit=500)
    finally:
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    assert resumed.rows[0] == saved
    assert [row.status for row in resumed.rows] == ["optimal", "optimal"]
    assert bench.load(path).rows == resumed.rows
    assert len(path.read_text().splitlines()) == 3


class Instant(Executor):
    """Starts no process: the file's logic does not depend on what a run measures."""

    def __init__(self, loses=None):
        self.keys, self.loses = [], loses

    def submit(self, function, job):
        self.keys.append(job.key)
        future = Future()
        if job.key[2] == self.loses:
            future.set_exception(OSError("the worker left"))
        else:
            future.set_result({"ending": bench.Ending.FINISHED, "iterations": len(self.keys)})
        return future


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.jsonl"


@pytest.fixture
def runs_made(troubled, path):
    def runs_made(problems=None, solvers="clarabel", loses=None, **more):
        executor = Instant(loses)
        problems = problems or troubled.eigenvalue_problem(3, "p")
        bench.run(problems, solvers, path=path, executor=executor, **more)
        return executor.keys

    return runs_made


def test_a_torn_last_line_is_run_again(runs_made, path):
    runs_made(repeats=2)
    torn = bench.load(path).rows[-1].key
    path.write_bytes(path.read_bytes()[:-30])
    assert runs_made(repeats=2) == [torn]
    assert len(bench.load(path).rows) == 2


def test_only_new_solvers_and_repeats_are_run(runs_made, troubled):
    runs_made(solvers={"clarabel": "clarabel", "late": troubled.Troubled("unusable")})
    assert runs_made(solvers={"clarabel": "clarabel", "late": "cvxopt"}) == [("p", "late", 1)]
    assert runs_made(repeats=2) == [("p", "clarabel", 2)]


def test_a_run_that_the_executor_loses_is_made_on_resuming(runs_made):
    with pytest.raises(bench.BenchmarkError, match=r"lost 1 of the runs.*the worker left"):
        runs_made(repeats=3, loses=2)
    assert runs_made(repeats=3) == [("p", "clarabel", 2)]


def test_changed_problems_solvers_and_settings_are_not_mixed_in(runs_made, troubled, path):
    runs_made()
    before = path.read_bytes()
    for changes, message in [
        ({"problems": troubled.eigenvalue_problem(4, "p")}, "problem 'p' has changed"),
        ({"problems": bench.Case(troubled.eigenvalue_problem(3, "p"), optimum=3)}, "has changed"),
        ({"solvers": {"clarabel": "cvxopt"}}, "solver 'clarabel' has changed"),
        ({"options": {"clarabel": {"max_iter": 3}}}, "solver 'clarabel' has changed"),
        ({"tolerance": 1e-6}, "tolerance = 1e-08, not 1e-06"),
        ({"time_limit": 5}, "time_limit = 60.0, not 5.0"),
    ]:
        with pytest.raises(bench.BenchmarkError, match=message):
            runs_made(**changes)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my thesis", "not a results file"),
        (b'{"a": 1}\n', "not a results file"),
        (b"\xff\x00\n", "not a results file"),
        (b'{"format": "lmikit-bench", "version": 2}\n', "format version 2"),
        (b'{"format": "lmikit-bench", "version": 1, "settings": {}}\n[]\n', "line 2: a damaged"),
    ],
)
def test_a_foreign_file_is_left_as_it_is(runs_made, path, content, message):
    path.write_bytes(content)
    with pytest.raises(bench.BenchmarkError, match=message):
        runs_made()
    assert path.read_bytes() == content
