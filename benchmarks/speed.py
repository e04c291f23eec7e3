"""lmikit beside PICOS + CVXOPT and CVXPY + Clarabel, in one process.

The clock runs from arrays to a checked gain. The peers get the LMI as the paper prints it, and
their answer counts only if it passes lmikit's own check, whose time is not charged to them.

    python benchmarks/speed.py [CASE ...]
"""

import argparse
import platform
import tracemalloc
import warnings
from statistics import median
from time import perf_counter

import numpy as np
import peers
from scipy import linalg

import lmikit as lk
import lmikit_control as lc


def timed(work, repeats=1):
    seconds = []
    for _ in range(repeats):
        started = perf_counter()
        answer = work()
        seconds.append(perf_counter() - started)
    return median(seconds), answer


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def random_case(n, m, T, seed=0, rms=0.01):
    """A plant with spectral radius about 1.2, under measurement noise at 90 % of its bound."""
    rng = np.random.default_rng(seed)
    A, B = 1.2 * rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, m)) / m**0.5
    data = lc.simulate((A, B), lc.noise.measurement(rms=0.9 * rms), T, seed=rng)
    return (A, B), (data.X_plus, data.X, data.U), rms


def ours(question, arrays, rms, *channel, **options):
    return question(lc.StateData(*arrays), lc.noise.measurement(rms=rms), *channel, **options)


def peer_passes(design, point):
    """Whether a peer's own P and L meet the conditioned LMI, for α just above the peer's."""
    if point is None:
        return False
    # The printed LMI is non-strict and its solvers stop near its boundary, so allow them 0.1 %.
    for boost in (1, 1 + 1e-6, 1 + 1e-3):
        eased = {
            k: v * boost if k in ("alpha", "Z", "gamma_squared") else v for k, v in point.items()
        }
        if "Z" in eased:
            eased["gamma_squared"] *= boost
        if design.problem.check(eased).solved:
            return True
    return False


def compare(label, own_seconds, peer_runs):
    for name, (seconds, passed) in peer_runs.items():
        print(f"    {name}: {seconds:.4g} s, {'passes' if passed else 'FAILS'} the check")
    counted = [seconds for seconds, passed in peer_runs.values() if passed]
    fastest = min(counted or [seconds for seconds, _ in peer_runs.values()])
    note = "" if counted else " (no peer passes; against the faster anyway)"
    print(
        f"{label}: {own_seconds:.4g} s, {fastest / own_seconds:.1f}× the faster peer{note}",
        flush=True,
    )


def design_case(question, methods):
    _, arrays, rms = random_case(30, 15, 300)
    channel = () if question is lc.stabilize else (np.eye(30), np.zeros((30, 15)))
    design, runs = ours(question, arrays, rms, *channel), {}
    assert design.solved, design.reason
    for name, peer in peers.DESIGNERS.items():
        seconds, point = timed(lambda peer=peer: peer(question.__name__, arrays, rms, *channel))
        runs[name] = seconds, peer_passes(design, point)
        if point and channel:
            print(f"    {name}: γ = {point['gamma_squared'] ** 0.5:.6g}")
    for method in methods:
        seconds, design = timed(
            lambda method=method: ours(question, arrays, rms, *channel, method=method), 5
        )
        assert design.solved, design.reason
        gamma = f", γ = {design.gamma:.6g}" if channel else ""
        compare(f"{question.__name__}, n = 30, method={method}{gamma}", seconds, runs)


def many_small():
    cases = [random_case(3, 1, 30, seed) for seed in range(200)]
    seconds, designs = timed(
        lambda: [ours(lc.stabilize, arrays, rms) for _, arrays, rms in cases], 3
    )
    print(f"    {sum(d.solved for d in designs)} of {len(cases)} data sets are informative")
    runs = {}
    for name, peer in peers.DESIGNERS.items():
        spent, points = timed(
            lambda peer=peer: [peer("stabilize", arrays, rms) for _, arrays, rms in cases], 3
        )
        passed = sum(peer_passes(d, point) for d, point in zip(designs, points, strict=True))
        runs[f"{name} ({passed} gains pass)"] = spent / len(cases), passed > 0
    compare("stabilize, n = 3, per data set", seconds / len(cases), runs)


def lyapunov(n=50):
    A = np.random.default_rng(0).standard_normal((n, n)) / n**0.5 - 1.5 * np.eye(n)

    def problem():
        P = lk.symmetric("P", n)
        return lk.Problem([P > 0, A.T @ P + P @ A < 0])

    seconds, result = timed(lambda: problem().solve(), 5)
    assert result.solved, result.reason
    runs = {}
    for name, peer in peers.LYAPUNOV.items():
        spent, P = timed(lambda peer=peer: peer(A))
        runs[name] = spent, P is not None and problem().check({"P": P}).solved
    compare(f"Lyapunov LMI, n = {n}", seconds, runs)


def large():
    (A, B), arrays, rms = random_case(200, 100, 2000)
    seconds, design = timed(lambda: ours(lc.stabilize, arrays, rms), 3)
    assert design.solved, design.reason
    riccati, _ = timed(lambda: linalg.solve_discrete_are(A, B, np.eye(200), np.eye(100)), 3)
    peak = peak_bytes(lambda: ours(lc.stabilize, arrays, rms))
    print(
        f"stabilize, n = 200: {seconds:.3g} s, {seconds / riccati:.2f}× "
        f"one SciPy Riccati solve, peak {peak / 1e6:.0f} MB"
    )


def long_log():
    for T in (10**4, 10**5, 10**6):
        _, arrays, rms = random_case(10, 5, T)
        seconds, design = timed(lambda arrays=arrays, rms=rms: ours(lc.stabilize, arrays, rms), 3)
        assert design.solved, design.reason
        tall = np.vstack(arrays).T
        one_qr, _ = timed(lambda tall=tall: np.linalg.qr(tall, mode="r"), 3)
        peak = peak_bytes(lambda arrays=arrays, rms=rms: ours(lc.stabilize, arrays, rms))
        print(
            f"stabilize, n = 10, T = {T}: {seconds:.3g} s, {seconds / one_qr:.2f}× one QR, "
            f"allocates {peak / tall.nbytes:.2f}× the data"
        )


def codesign():
    from paper.plants import pendulum

    noise = lc.noise.measurement(per_entry=0.003)
    times = {form: [] for form in ((20, False), (20, True), (100, True), (1000, True))}
    # The forms take turns, so that a slow spell of the machine does not fall on one of them.
    for seed in range(11):
        for (T, reduce), spent in times.items():
            data = lc.simulate(pendulum(), noise, T, seed=seed)
            elapsed, design = timed(
                lambda data=data, reduce=reduce: lc.stabilize(data, noise, reduce=reduce)
            )
            assert design.solved, design.reason
            spent.append(elapsed)
    # The first data set also pays for the symbolic work.
    seconds = {form: median(spent[1:]) for form, spent in times.items()}
    for (T, reduce), spent in times.items():
        print(
            f"    {'reduced' if reduce else 'printed'}, T = {T}: {seconds[T, reduce]:.3g} s, "
            f"first call {spent[0]:.3g} s"
        )
    print(
        f"co-design per entry: {seconds[20, False] / seconds[20, True]:.1f}× "
        "the printed form at T = 20; "
        f"T = 1000 costs {seconds[1000, True] / seconds[100, True]:.1f}× T = 100"
    )


CASES = {
    "stabilize": lambda: design_case(lc.stabilize, ("auto", "lmi")),
    "h2": lambda: design_case(lc.h2, ("auto", "lmi")),
    "hinf": lambda: design_case(lc.hinf, ("auto", "lmi")),
    "small": many_small,
    "lyapunov": lyapunov,
    "large": large,
    "long": long_log,
    "codesign": codesign,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default all"
    )
    chosen = parser.parse_args().cases or list(CASES)
    if unknown := set(chosen) - CASES.keys():
        parser.error(f"unknown case {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
    _, arrays, rms = random_case(2, 1, 20)
    for peer in peers.DESIGNERS.values():  # nobody is timed importing
        peer("stabilize", arrays, rms)
    ours(lc.stabilize, arrays, rms, method="lmi", solver="cvxopt-structured")
    for name in chosen:
        CASES[name]()


if __name__ == "__main__":
    main()
