import numpy as np
import pytest
from oracles import energy_Phi, radius, random_plant
from scipy import linalg, optimize

import lmikit as lk
import lmikit_control as lc

SCALAR, T = (np.array([[1.2]]), np.array([[0.6]])), 6
halves = [
    (np.eye(3), linalg.block_diag(0.01 * np.eye(3), -np.diag([1.0, 2, 3, 4])), np.eye(4, T, k))
    for k in (0, 2)
]
STRUCTURES = {
    "superposition": lc.noise.disturbance(rms=0.05) + lc.noise.measurement(rms=0.03),
    "trajectory": lc.noise.trajectory(rms=0.04),
    "trajectory per entry": lc.noise.trajectory(per_entry=[0.03, 0.0]),
    "hankel": lc.noise.hankel(3, energy=0.01),
    "per sample": lc.noise.measurement(per_sample=0.1),
    "per entry": lc.noise.measurement(per_entry=0.05),
    "mixed": lc.noise.disturbance(per_sample=0.05) + lc.noise.measurement(rms=0.03),
    "overlapping terms": lc.noise.structured(halves),
}

plant = lc.Plant()
P, L, margin = lk.symmetric("P", plant.n), lk.matrix("L", (plant.m, plant.n)), lk.scalar("margin")
robust = plant.for_all(lk.block([[P - margin * lk.I, plant.A @ P + plant.B @ L], [lk.STAR, P]]) > 0)
widest = lk.Template("widest margin", [robust, lk.trace(P) < 1], maximize=margin)


def best_margin(data, model, reduce):
    return lc.design(widest, data, model, reduce=reduce)["margin"]


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_reduced_and_the_printed_codesign_have_the_same_margin(name):
    model = STRUCTURES[name]
    data = lc.simulate(SCALAR, model, T, seed=1)
    assert best_margin(data, model, True) == pytest.approx(
        best_margin(data, model, False), rel=1e-5
    )


def test_they_agree_with_two_states_too():
    model = lc.noise.disturbance(per_entry=0.02) + lc.noise.actuation(rms=0.02)
    data = lc.simulate(random_plant(1, 2, 1), model, T, seed=2)
    assert best_margin(data, model, True) == pytest.approx(
        best_margin(data, model, False), rel=1e-5
    )


def assert_covers(Phi, model, data):
    for seed in range(50):
        frame = np.hstack([np.eye(data.layout.rows), model.sample(data, seed)])
        assert np.linalg.eigvalsh(frame @ Phi @ frame.T)[0] > -1e-12 * abs(Phi).max()


GENERAL = lc.noise.structured(
    [
        (np.eye(3, 1), [[0.001, 0.02], [0.02, -1]], np.ones((1, T))),
        (np.eye(3), energy_Phi(0.003 * np.eye(3), T), np.eye(T)),
    ]
)


@pytest.mark.parametrize("model", [*STRUCTURES.values(), GENERAL], ids=[*STRUCTURES, "general"])
def test_both_outer_approximations_cover_the_noise_and_the_design_is_proved(model, tmp_path):
    data = lc.simulate(SCALAR, model, T, seed=1)
    design, outer = lc.stabilize(data, model), lc.outer_approximation(data, model)
    assert_covers(design.Phi, model, data)
    assert_covers(outer.Phi, model, data)
    assert design.consistent_set.contains(*SCALAR) and lc.consistent_set(data, outer).contains(
        *SCALAR
    )
    design.save(tmp_path / "c.json")
    assert lc.verify(tmp_path / "c.json")


def test_the_two_step_bound_for_equal_entries_is_the_known_one():
    model = lc.noise.measurement(per_entry=0.1)
    data = lc.simulate(SCALAR, model, T, seed=0)
    Phi = lc.outer_approximation(data, model).Phi
    np.testing.assert_allclose(
        -Phi / Phi[-1, -1], energy_Phi(3 * T * 0.01 * np.eye(3), T), atol=1e-4
    )
    assert (
        lc.stabilize(data, lc.outer_approximation(data, model.scaled(9))).verdict == "inconclusive"
    )


def one_multiplier_a_sample(data, bound):
    """Proposition 1 of Bisoffi, De Persis and Tesi (2021), straight on the data."""
    P, L, beta, tau = (
        lk.symmetric("P", 2),
        lk.matrix("L", (1, 2)),
        lk.scalar("beta"),
        lk.matrix("tau", (data.T, 1)),
    )
    M = lk.block([[P - beta * lk.I, 0, 0, 0], [0, -P, -L.T, 0], [0, -L, 0, L], [0, 0, L.T, P]])
    terms = [
        np.pad(np.diag([bound**2] * 2 + [0] * 3) - np.outer(x, x), (0, 2)) for x in data.stacked().T
    ]
    return (
        lk.Problem([M >> lk.combination(tau, terms), P > 0, beta > 0, lk.entrywise(tau) >= 0])
        .solve()
        .solved
    )


def test_disturbances_per_sample_give_the_verdicts_of_one_multiplier_a_sample():
    verdicts = []
    for seed, bound in enumerate(np.geomspace(0.1, 1.5, 16)):
        model = lc.noise.disturbance(per_sample=bound)
        data = lc.simulate(random_plant(seed, 2, 1), model, 12, seed=seed)
        verdicts.append(lc.stabilize(data, model).verdict)
        assert verdicts[-1] == (
            "informative" if one_multiplier_a_sample(data, bound) else "inconclusive"
        )
    assert len(set(verdicts)) == 2


@pytest.mark.parametrize("kind", ["per_entry", "per_sample"])
def test_consistency_of_a_bounded_disturbance_is_decided_exactly(kind):
    model = lc.noise.disturbance(**{kind: 0.05})
    data = lc.simulate(random_plant(1, 2, 1), model, 60, seed=0)
    regressors = np.vstack([data.X, data.U])

    def room(point):
        residual = data.X_plus - point[1:].reshape(2, 3) @ regressors
        return point[0] - (
            np.r_[residual, -residual].ravel()
            if kind == "per_entry"
            else np.linalg.norm(residual, axis=0)
        )

    start = np.r_[0.1, np.hstack(random_plant(1, 2, 1)).ravel()]
    least = (
        optimize.minimize(
            lambda v: v[0], start, constraints={"type": "ineq", "fun": room}, tol=1e-12
        ).fun
        / 0.05
    )
    assert lc.stabilize(data, model.scaled(1.001 * least)).verdict == "informative"
    design = lc.stabilize(data, model.scaled(0.999 * least))
    assert design.verdict == "inconsistent" and "1.001 times the amplitude" in design.reason


@pytest.mark.parametrize("model", [*STRUCTURES.values(), GENERAL], ids=[*STRUCTURES, "general"])
def test_an_empty_outer_set_is_inconsistent(model):
    data = lc.simulate(SCALAR, lc.noise.measurement(rms=0.3), T, seed=1)
    assert lc.stabilize(data, model.scaled(0.01)).verdict == "inconsistent"


@pytest.mark.parametrize("lag", [None, 2])
def test_trajectory_noise_is_sensor_noise_on_one_run(lag):
    rng, model = np.random.default_rng(0), lc.noise.trajectory(per_entry=0.002)
    a, b = np.array([[1.02]] if lag is None else [[0.9, 0.12, 0.5, 0.2]]), np.array([[0.6]])
    y, u = np.zeros(30), rng.standard_normal(30)
    for t in range(2, 30):
        y[t] = (
            1.02 * y[t - 1] + 0.6 * u[t - 1]
            if lag is None
            else a[0] @ [y[t - 1], y[t - 2], u[t - 1], u[t - 2]] + 0.6 * u[t]
        )
    seen = [signal + 0.002 * rng.choice([-1, 1], 30) for signal in (y, u)]
    data = (
        lc.StateData.from_trajectory(seen[0][1:], seen[1][1:])
        if lag is None
        else lc.IOData.from_trajectory(*seen, lag)
    )
    design = lc.h2(data, model, np.eye(data.n), 0)
    assert design.consistent_set.contains(a, b) and radius(design.closed_loop((a, b)).A) < 1
    # Added to clean data, a sample leaves them one trajectory.
    sample = model.sample(data, 0)
    np.testing.assert_array_equal(sample[0, :-1], -sample[1, 1:])


def with_an_exact_first_row(A, seed, model):
    return lc.simulate((A, [[0.0], [1.0]]), model.scaled(0.8), 15, seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_in_a_row_without_noise_is_no_actuator(seed):
    model = lc.noise.disturbance(per_entry=[0, 0.01])
    data = with_an_exact_first_row([[1.3, 0], [0.25, 1]], seed, model)
    assert (
        lc.stabilize(data, model).verdict
        == lc.h2(data, model, np.eye(2), 0).verdict
        == "inconclusive"
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model",
    [
        lc.noise.disturbance(per_entry=[0, 0.01]),
        lc.noise.actuation(per_entry=0.01),
        lc.noise.disturbance(rms=[0, 0.01]) + lc.noise.actuation(rms=0.01),
    ],
    ids=repr,
)
def test_a_row_without_noise_is_no_obstacle(model, seed):
    A = np.array([[1, 0.5], [0.25, 1]])
    data = with_an_exact_first_row(A, seed, model)
    floor = (
        np.trace(linalg.solve_discrete_are(A, np.eye(2, 1, -1), np.eye(2), np.zeros((1, 1)))) ** 0.5
    )
    design = lc.h2(data, model, np.eye(2), 0)
    assert floor < design.gamma < 1.05 * floor and design.consistent_set.contains(A, [[0], [1]])
    assert lc.stabilize(data, model).certify()


def test_overlapping_disturbances_that_are_too_small_together_are_inconsistent():
    one = lc.noise.disturbance(per_entry=0.05)
    data = lc.simulate(random_plant(1, 2, 1), one, 20, seed=0)
    half = one.scaled(0.45 * lc.noise_range(data, one).low)
    design = lc.stabilize(data, half + half)
    assert design.verdict == "inconsistent"
    assert 0.97 / 0.9 < float(design.reason.split()[-4]) <= 1 / 0.9
