import numpy as np
import pytest
from oracles import energy_Phi, printed_N, radius, random_plant
from scipy import linalg, stats

import lmikit_control as lc
from lmikit_control.noise.sampling import matrix_ball

T, rng = 14, np.random.default_rng(0)
A, B = random_plant(1, 2, 1)
data = lc.simulate((A, B), lc.noise.disturbance(rms=0.01), T, seed=0)
DISTURBED, MIXING, instruments = (
    np.eye(5, 2),
    rng.standard_normal((5, 3)),
    rng.standard_normal((6, T)),
)
THETA = np.array([[0.02, 0.005], [0.005, 0.01]])


def off_centre(weight):
    shift = np.block(
        [[np.eye(2), 0.01 * rng.standard_normal((2, T))], [np.zeros((T, 2)), np.eye(T)]]
    )
    return shift @ linalg.block_diag(THETA, -weight) @ shift.T


DENSE, SINGULAR = (
    off_centre(np.diag(rng.uniform(1, 2, T))),
    off_centre(instruments.T @ instruments / T),
)
MODELS = {
    "energy": (lc.noise.disturbance(energy=THETA), DISTURBED, energy_Phi(THETA, T)),
    "rms": (
        lc.noise.measurement(rms=[0.02, 0.03, 0.01]),
        np.eye(5),
        energy_Phi(T * np.diag([4, 9, 4, 9, 1]) / 1e4, T),
    ),
    "any E": (lc.noise.perturbation(MIXING, energy=0.05), MIXING, energy_Phi(0.05 * np.eye(3), T)),
    "off-centre": (lc.noise.qmi(DISTURBED, DENSE), DISTURBED, DENSE),
    "singular": (lc.noise.qmi(DISTURBED, SINGULAR), DISTURBED, SINGULAR),
    "covariance": (
        lc.noise.disturbance(covariance=1e-3),
        DISTURBED,
        linalg.block_diag((T - 1) * 1e-3 * np.eye(2), 1 / T - np.eye(T)),
    ),
    "cross-covariance": (
        lc.noise.disturbance(cross_covariance=1e-3, instruments=instruments),
        DISTURBED,
        linalg.block_diag(T * 1e-3 * np.eye(2), -instruments.T @ instruments),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_set_is_the_one_that_N_defines(name, tmp_path):
    model, E, Phi = MODELS[name]
    systems, N = lc.consistent_set(data, model), printed_N(data, E, Phi)
    np.testing.assert_allclose(systems.N, N, atol=1e-9)
    np.testing.assert_allclose(systems.centre, -N[:2, 2:] @ np.linalg.inv(N[2:, 2:]), atol=1e-7)
    assert systems.is_exact and systems.is_bounded and not systems.is_empty
    design = lc.stabilize(data, model)
    for a, b in systems.sample(10, 0, boundary=True):
        frame = np.hstack([np.eye(2), a, b])
        np.testing.assert_allclose(frame @ N @ frame.T, 0, atol=1e-8)
        assert (a, b) in systems and (
            1.01 * a - 0.01 * systems.A,
            1.01 * b - 0.01 * systems.B,
        ) not in systems
        assert radius(a + b @ design.K) < 1
    design.save(tmp_path / "c.json")
    assert lc.verify(tmp_path / "c.json")


def test_actuation_noise_leaves_a_flat_set_that_holds_the_truth():
    model = lc.noise.actuation(rms=0.05)
    design = lc.stabilize(lc.simulate((A, B), model, T, seed=0), model)
    assert design.consistent_set.contains(A, B) and radius(A + B @ design.K) < 1
    assert "any multiple" in lc.stabilize(data, model).reason


def test_failure_proves_nothing_where_the_qmi_set_may_be_larger():
    quiet = lc.simulate((A, B), lc.noise.disturbance(rms=0), T, seed=0)
    reasons = {}
    for name, E in (("first state", np.eye(5, 1)), ("both states", DISTURBED)):
        design = lc.stabilize(quiet, lc.noise.perturbation(E, covariance=1e3))
        reasons[name] = design.verdict, design.consistent_set.is_exact
    assert reasons == {
        "first state": ("inconclusive", False),
        "both states": ("not_informative", True),
    }


def test_the_smallest_consistent_bound_is_the_residual():
    regressors = np.vstack([data.X, data.U])
    residual = data.X_plus - data.X_plus @ np.linalg.pinv(regressors) @ regressors
    least = np.linalg.norm(residual, 2) ** 2
    assert lc.consistent_set(data, lc.noise.disturbance(energy=least * (1 - 1e-6))).is_empty
    assert not lc.consistent_set(data, lc.noise.disturbance(energy=least * (1 + 1e-9))).is_empty


def test_joined_experiments_and_long_logs_are_reduced_like_any_other():
    model = lc.noise.disturbance(rms=0.01)
    joined = lc.StateData.join(
        *(lc.simulate((A, B), model, 20_000, seed=seed) for seed in range(3))
    )
    stack = joined.stacked()
    expected = np.diag([1e-4 * 60_000] * 2 + [0] * 3) - stack @ stack.T
    np.testing.assert_allclose(lc.consistent_set(joined, model).N, expected, atol=1e-7)


def test_the_ball_sampler_matches_rejection_sampling():
    own = np.array([matrix_ball(rng, 2, 3) for _ in range(2000)])
    cube = rng.uniform(-1, 1, (20_000, 2, 3))
    accepted = cube[np.linalg.norm(cube, 2, axis=(1, 2)) <= 1]
    for statistic in (
        lambda M: np.linalg.norm(M, 2, axis=(1, 2)),
        lambda M: M[:, 0, 0],
        lambda M: M[:, 1, 2],
    ):
        assert stats.ks_2samp(statistic(own), statistic(accepted)).pvalue > 0.01


@pytest.mark.parametrize("name", ["energy", "rms", "any E", "off-centre"])
def test_samples_lie_in_the_noise_set_and_repeat_with_their_seed(name):
    model, E, Phi = MODELS[name]
    sample = model.sample(data, seed=3)
    frame = np.hstack([np.eye(E.shape[1]), np.linalg.pinv(E) @ sample])
    assert np.linalg.eigvalsh(frame @ Phi @ frame.T)[0] > 0
    np.testing.assert_array_equal(sample, model.sample(data, seed=3))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: lc.noise.disturbance(), "exactly one"),
        (lambda: lc.noise.disturbance(rms=1, energy=1), "exactly one"),
        (lambda: lc.noise.disturbance(rmss=1), "rms=.*rmss"),
        (lambda: lc.noise.disturbance(rms=-1), "negative"),
        (lambda: lc.noise.disturbance(rms=np.nan), "NaN"),
        (lambda: lc.noise.disturbance(energy=[[1, 2], [2, 1]]), "semidefinite"),
        (lambda: lc.noise.disturbance(cross_covariance=1), "instruments"),
        (lambda: lc.noise.qmi(DISTURBED, np.eye(2 + T)), "not in Π"),
        (lambda: lc.noise.qmi(DISTURBED, np.triu(DENSE)), "symmetric"),
        (lambda: lc.stabilize(data, lc.noise.qmi(DISTURBED, energy_Phi(THETA, 3))), "3 samples"),
        (lambda: lc.stabilize(data, lc.noise.disturbance(rms=[1, 2, 3])), "2 values"),
        (lambda: lc.stabilize(data, lc.noise.perturbation(np.eye(4), rms=1)), "5 rows"),
        (lambda: MODELS["covariance"][0].sample(data), "unbounded"),
    ],
)
def test_bad_models_name_their_cause(mistake, words):
    with pytest.raises(lc.NoiseError, match=words):
        mistake()


def test_what_a_covariance_bound_cancels_counts_as_rounding():
    X, U = 1e3 + rng.standard_normal((2, T)), rng.standard_normal((1, T))
    assert lc.stabilize(
        lc.StateData(A @ X + B @ U, X, U), lc.noise.disturbance(covariance=0)
    ).solved
    steady = lc.StateData(2 * X + 0.1 * B, X, np.full((1, T), 0.1))
    design = lc.stabilize(steady, lc.noise.disturbance(covariance=1e-4))
    assert design.refuted and "do not excite u1" in design.reason
