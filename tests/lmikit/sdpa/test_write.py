import numpy as np
import pytest

import lmikit as lk
from lmikit.sdpa import SdpaError, read_sdpa, write_sdpa


@pytest.fixture
def path(tmp_path):
    return tmp_path / "written.dat-s"


def test_floats_read_back_exactly(path):
    random, x = np.random.default_rng(0), lk.matrix("x", (3, 1))
    halves = random.normal(size=(4, 5, 5)) * 10.0 ** random.integers(-200, 200, (4, 5, 5))
    constant, *matrices = halves + halves.swapaxes(1, 2)
    constraints = [lk.combination(x, matrices) >> constant, x[0] / 3 >= 0.1]
    problem = lk.Problem(constraints, minimize=random.normal(size=(1, 3)) @ x)
    write_sdpa(problem, path)
    old, new = problem.standard_form().problem, read_sdpa(path).standard_form().problem
    assert new.sizes == old.sizes
    assert np.array_equal(new.cost, old.cost)
    assert np.array_equal(new.offset, old.offset)
    assert np.array_equal(new.matrix.toarray(), old.matrix.toarray())


def test_equalities_bounds_sense_and_constant_are_kept_or_stated(path):
    X = lk.symmetric("X", 2)
    constraints = [X >> 0, lk.trace(X) == 2, lk.entrywise(X) <= np.array([[2, 0.6], [0.6, 2]])]
    write_sdpa(lk.Problem(constraints, maximize=X[0, 0] + 10 * X[0, 1] + 5), path)
    result = read_sdpa(path).solve()
    assert 5 - result.value == pytest.approx(12.8)
    assert result["x"].ravel() == pytest.approx([1.8, 0.6, 0.2], abs=1e-5)
    text = path.read_text()
    assert "to be maximized, is 5.0 - c'x" in text
    assert "two opposite inequalities" in text
    assert "x1 to x3: 'X', 2 x 2, lower triangle by rows" in text


@pytest.mark.parametrize(("margin", "at_zero"), [(0.0, "feasible"), (1e-3, "inconclusive")])
def test_strict_inequalities_get_the_stated_margin(path, margin, at_zero):
    P = lk.symmetric("P", 2)
    write_sdpa(lk.Problem([P > 0, 2 * P < 0]), path, margin=margin)
    assert f"M > 0 is written as M >= {margin} I" in path.read_text()
    assert read_sdpa(path).check({"x": np.zeros((3, 1))}).status == at_zero


def test_only_strict_inequalities_get_the_margin(path):
    s, t = lk.scalar("s"), lk.scalar("t")
    write_sdpa(lk.Problem([s > 1, t >= 1], minimize=s + t), path, margin=0.25)
    assert read_sdpa(path).solve().value == pytest.approx(2.25)


def test_a_determinant_objective_is_written_with_its_auxiliary_variables(path):
    P = lk.symmetric("P", 2)
    write_sdpa(lk.Problem([P << np.diag([1.0, 4])], maximize=lk.rootdet(P)), path)
    assert read_sdpa(path).solve().value == pytest.approx(-2, rel=1e-5)


def test_names_cannot_leave_their_comment(path):
    write_sdpa(lk.Problem([lk.scalar("γ") >= 1], name="two\n3 lines" * 50), path)
    assert path.read_text().isascii()
    assert read_sdpa(path).standard_form().problem.offset.tolist() == [-1]


def test_a_problem_without_constraints_is_still_a_valid_file(path):
    write_sdpa(lk.Problem(minimize=lk.scalar("t")), path)
    assert read_sdpa(path).standard_form().problem.cost.tolist() == [1]


def test_bad_input_is_named(path):
    constraints = [lk.scalar("t") >= 1]
    with pytest.raises(SdpaError, match="bind a template"):
        write_sdpa(lk.Template("t", constraints), path)
    with pytest.raises(SdpaError, match="margin"):
        write_sdpa(lk.Problem(constraints), path, margin=-1)
    with pytest.raises(lk.LmiError, match="cannot write"):
        write_sdpa(lk.Problem(constraints), path / "no folder")
    assert not path.exists()
