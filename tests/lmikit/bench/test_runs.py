import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import lmikit as lk
from lmikit import bench


def test_each_kind_of_trouble_is_one_row(troubled):
    names = ["fine", "greedy", "crashes", "refuses", "lies", "unusable"]
    case = bench.Case(troubled.eigenvalue_problem(3), optimum=3, group="eigenvalues", size=7)
    results = bench.run(case, map(troubled.Troubled, names))
    fine, greedy, crashes, refuses, lies, unusable = results.rows
    assert (fine.key, fine.group, fine.size) == (("eigenvalue 3", "fine", 1), "eigenvalues", 7)
    assert (fine.status, fine.claimed, fine.verdict) == ("optimal", "optimal", "confirmed")
    assert max(fine.error, fine.violation, fine.gap, fine.dual_residual) < 1e-6
    assert min(fine.iterations, fine.compile_time, fine.solve_time) > 0
    assert fine.peak_memory - fine.base_memory < 2e7 < 8e7 < greedy.peak_memory - greedy.base_memory
    assert crashes.ending == "crashed"
    assert "signal 9" in crashes.reason and "out of luck" in crashes.reason
    assert (refuses.ending, refuses.reason) == ("error", "SolverError: not today")
    assert (lies.claimed, lies.status) == ("infeasible", "inconclusive")
    assert lies.verdict == "contradicted"
    assert unusable.ending == "skipped"
    assert results.skipped == {"unusable": "it needs a dongle"}


def test_a_run_past_its_limit_is_one_row(troubled):
    problem, solvers = troubled.eigenvalue_problem(3), map(troubled.Troubled, ["hangs", "gives up"])
    with ThreadPoolExecutor(2) as pool:
        killed, stopped = bench.run(problem, solvers, time_limit=0.1, executor=pool).rows
    assert (killed.ending, killed.reason) == ("timeout", "killed past the limit of 0.1 s")
    assert (stopped.ending, stopped.status) == ("timeout", "inconclusive")
    [stuck] = bench.run(problem, troubled.Troubled("stuck at import"), warm_up_limit=0.1).rows
    assert (stuck.ending, stuck.reason) == ("timeout", "killed after 0.1 s of warm-up")


def test_every_executor_gives_the_same_rows(troubled):
    pytest.importorskip("distributed")
    problems = [troubled.eigenvalue_problem(2), troubled.eigenvalue_problem(5)]

    def answers(executor):
        rows = bench.run(problems, troubled.Troubled("fine"), executor=executor).rows
        return [(row.key, row.status, row.value, row.iterations) for row in rows]

    in_turn = answers(None)
    assert [value for _, _, value, _ in in_turn] == pytest.approx([2, 5])
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, spawn), bench.dask_executor()):
        with pool as executor:
            assert answers(executor) == in_turn


def test_the_warm_up_leaves_qics_nothing_to_compile(reference_data):
    pytest.importorskip("qics")
    script = """if True:
        import sys
        from qics._utils import linalg
        from qics.cones.symmetric import possemidefinite
        from lmikit.bench.warm_up import warm_up
        from lmikit.sdpa import read_sdpa

        found = [*vars(linalg).values(), *vars(possemidefinite).values()]
        jitted = [function for function in found if hasattr(function, "signatures")]
        warm_up("qics", {})
        for path in sys.argv[1:]:
            print(sum(len(function.signatures) for function in jitted))
            read_sdpa(path).solve("qics", max_iterations=2)
        print(sum(len(function.signatures) for function in jitted))
    """
    files = [reference_data / "sdplib" / f"{name}.dat-s" for name in ("theta1", "truss3", "hinf1")]
    counts = subprocess.check_output([sys.executable, "-c", script, *files], text=True).split()
    assert len(set(counts)) == 1 and int(counts[0]) > 0


def test_bad_input_is_refused_before_anything_runs(troubled, tmp_path):
    class Local(troubled.Troubled):
        pass

    problem, path = troubled.eigenvalue_problem(3), tmp_path / "results.jsonl"
    for changes, message in [
        ({"problems": []}, "at least one problem"),
        ({"problems": [problem, problem]}, "two problems are named"),
        ({"problems": problem.template}, "bind a template"),
        ({"problems": tmp_path / "missing.dat-s"}, "cannot read"),
        ({"solvers": ["clarabell"]}, "unknown solver"),
        ({"solvers": [Local("local")]}, "module that can be imported"),
        ({"options": {"max_iter": 3}}, "options maps solvers"),
        ({"repeats": 0}, "repeats"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"tolerance": 2}, "tolerance"),
        ({"executor": 4}, "concurrent.futures"),
    ]:
        with pytest.raises(lk.LmiError, match=message):
            bench.run(**{"problems": problem, "solvers": "clarabel", "path": path, **changes})
    assert not path.exists()
