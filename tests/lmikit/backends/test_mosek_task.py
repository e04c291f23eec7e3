"""The MOSEK backend on a real `mosek.Task`, with `optimize` replaced. MOSEK solves nothing here."""

import numpy as np
import pytest

import lmikit as lk
from lmikit.backends import mosek as backend
from lmikit.conformance.samples import mixed

mosek = pytest.importorskip("mosek")
pytestmark = pytest.mark.filterwarnings("ignore:Problem.* is deprecated", "ignore:mosek claims")
PROBLEM, X, Z = mixed()


class ReachedOptimize(Exception):
    pass


@pytest.fixture
def task_for(monkeypatch):
    def stop(task):
        raise ReachedOptimize(task)

    def task_for(**options):
        with pytest.raises(ReachedOptimize) as reached:
            backend.Mosek().solve(PROBLEM, lk.Options(**options))
        return reached.value.args[0]

    monkeypatch.setattr(mosek.Task, "optimize", stop)
    return task_for


def scalar_coefficients(task):
    A = np.zeros((task.getnumcon(), task.getnumvar()))
    for row in range(len(A)):
        _, columns, values = task.getarow(row)
        A[row, list(columns)] = values
    return A


def matrix_coefficients(task):
    """For each constraint that has one: the matrix variable, and its symmetric coefficient."""
    found = {}
    count, *triplets = task.getbarablocktriplet()
    for row, cone, i, j, value in list(zip(*triplets, strict=True))[:count]:
        assert row not in found
        coefficient = np.zeros((task.getdimbarvarj(cone),) * 2)
        coefficient[i, j] = coefficient[j, i] = value
        found[row] = cone, coefficient
    return found


def test_the_task_is_the_same_sdp(task_for):
    task, F = task_for(), PROBLEM.matrix.toarray()
    assert task.getobjsense() == mosek.objsense.minimize
    assert list(task.getc()) == PROBLEM.cost.tolist()
    assert (task.getcfix(), task.getnumbarcnz()) == (0, 0)
    assert {task.getvarbound(j)[0] for j in range(len(X))} == {mosek.boundkey.fr}
    assert [task.getdimbarvarj(j) for j in range(task.getnumbarvar())] == list(PROBLEM.orders)

    A, bars, rows = scalar_coefficients(task), matrix_coefficients(task), []
    for constraint in range(len(A)):
        row = constraint
        if constraint in bars:  # F x − S = −offset, for one entry of the semidefinite S
            cone, coefficient = bars[constraint]
            places = np.flatnonzero(coefficient)
            assert coefficient.sum() == -1
            row = PROBLEM.starts[cone] + places[0]
        kind, bound, _ = task.getconbound(constraint)
        is_inequality = PROBLEM.equalities <= row < PROBLEM.scalar_rows
        assert kind == (mosek.boundkey.lo if is_inequality else mosek.boundkey.fx)
        assert A[constraint].tolist() == F[row].tolist()
        assert bound == pytest.approx(-PROBLEM.offset[row], rel=1e-14)
        rows.append(row)
    triangles = [b[np.triu_indices(len(b))] for b in PROBLEM.blocks(np.arange(len(F)))]
    assert sorted(rows) == np.concatenate([np.arange(PROBLEM.scalar_rows), *triangles]).tolist()


@pytest.mark.parametrize("tolerance", [1e-14, 1e-9, 0.5])
def test_the_task_accepts_every_option(task_for, tolerance):
    native = {"MSK_IPAR_NUM_THREADS": 3}
    task = task_for(tolerance=tolerance, max_iterations=np.int64(7), time_limit=0.25, native=native)
    for kind in ("tol", "co_tol"):
        for measure in ("pfeas", "dfeas", "rel_gap"):
            assert task.getdouparam(getattr(mosek.dparam, f"intpnt_{kind}_{measure}")) == tolerance
    assert task.getintparam(mosek.iparam.intpnt_max_iterations) == 7
    assert task.getdouparam(mosek.dparam.optimizer_max_time) == 0.25
    assert task.getintparam(mosek.iparam.num_threads) == 3


def test_a_native_option_wins_and_no_limit_is_no_limit(task_for):
    task = task_for(time_limit=np.inf, verbose=True, native={"msk_dpar_intpnt_co_tol_pfeas": 0.1})
    assert task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas) == 0.1
    assert task.getdouparam(mosek.dparam.optimizer_max_time) < 0
    assert task.getintparam(mosek.iparam.log) > 0


@pytest.mark.parametrize("name", ["MSK_IPAR_NO_SUCH", "MSK_IPAR_NUM_THREADS"])
def test_a_bad_native_option_is_an_error(task_for, name):
    with pytest.raises(lk.SolverError, match=name):
        task_for(native={name: "many"})


@pytest.mark.parametrize(
    ("status", "claim"),
    [
        ("optimal", "optimal"),
        ("prim_infeas_cer", "infeasible"),
        ("dual_infeas_cer", "unbounded"),
        ("prim_and_dual_feas", "inconclusive"),
        ("unknown", "inconclusive"),
    ],
)
def test_a_solution_put_into_the_task_comes_back_in_our_layout(monkeypatch, status, claim):
    def put_known_solution(task):
        y, interior = np.zeros(task.getnumcon()), mosek.soltype.itr
        y[: PROBLEM.scalar_rows] = Z[: PROBLEM.scalar_rows]
        for row, (cone, coefficient) in matrix_coefficients(task).items():
            y[row] = np.sum(PROBLEM.blocks(Z)[cone] * (coefficient != 0))
        # MOSEK's dual of a minimization: Aᵀy = c, and Σ y Ā + S̄ = 0 for each matrix variable.
        assert scalar_coefficients(task).T @ y == pytest.approx(list(task.getc()))
        task.putxx(interior, X)
        task.puty(interior, y)
        for cone, order in enumerate(PROBLEM.orders):
            terms = matrix_coefficients(task).items()
            S = -sum(y[row] * coefficient for row, (own, coefficient) in terms if own == cone)
            task.putbarsj(interior, cone, S[np.triu_indices(order)])

    monkeypatch.setattr(mosek.Task, "optimize", put_known_solution)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda task, which: getattr(mosek.solsta, status))
    answer = backend.Mosek().solve(PROBLEM, lk.Options())
    assert (answer.claim, answer.detail) == (claim, status)
    assert answer.x == pytest.approx(X)
    assert answer.z == pytest.approx(Z)


def test_without_a_licence_the_error_says_how_to_get_one():
    if lk.solvers()["mosek"] is None:
        pytest.skip("MOSEK is licensed here")
    problem = lk.Problem([lk.symmetric("P", 2) > 0])
    with pytest.raises(lk.SolverError, match=r"no valid licence.*mosek\.com/license"):
        problem.solve("mosek")
    assert problem.solve("auto").solver != "mosek"
