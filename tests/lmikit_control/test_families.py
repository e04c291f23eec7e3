import numpy as np
import pytest

from lmikit_control import families


@pytest.mark.parametrize("name", families.NAMES)
def test_form_and_conditioning_leave_the_answer_alone(name):
    reference = families.problem(name, 2, seed=1).solve()
    assert reference.solved
    for changed in ({"form": "printed"}, {"conditioning": 1e6}):
        result = families.problem(name, 2, seed=1, **changed).solve()
        assert result.status == reference.status
        assert result.value == (reference.value and pytest.approx(reference.value, rel=1e-4))


def test_cases_are_seeded_and_know_their_answer():
    first, second = (families.cases(["qstab"], sizes=[2], noise=[0.01, 5.0]) for _ in range(2))
    assert [case.status for case in first] == ["feasible", "feasible", "infeasible", "infeasible"]
    np.testing.assert_array_equal(
        first[1].problem.parameters["N"], second[1].problem.parameters["N"]
    )
