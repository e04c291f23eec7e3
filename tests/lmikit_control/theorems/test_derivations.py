"""From each defining inequality, by the rules, to the LMI that the paper prints."""

import shutil
import subprocess

import numpy as np
import pytest

import lmikit as lk
import lmikit_control as lc

n, m, p, r = lk.dims("n m p r")
A, B, C, D = (
    lk.parameter(k, s) for k, s in zip("ABCD", ((n, n), (n, m), (p, n), (p, m)), strict=True)
)
N = lk.parameter("N", (2 * n + m, 2 * n + m), symmetric=True)
P, Y, K, L = (
    lk.symmetric("P", n),
    lk.symmetric("Y", n),
    lk.matrix("K", (m, n)),
    lk.matrix("L", (m, n)),
)
alpha, beta, gamma, I = lk.scalar("alpha"), lk.scalar("beta"), lk.parameter("gamma"), lk.I
A_K, C_K, C_YL = A + B @ K, C + D @ K, C @ Y + D @ L


def padded(N, size):
    return lk.block_diag(N, lk.zeros(size, size))


def performance_lmi(corner, weight):
    rows = [
        [corner - beta * I, 0, 0, 0, 0],
        [0, 0, 0, Y, 0],
        [0, 0, 0, L, 0],
        [0, Y, L.T, Y, C_YL.T],
        [0, 0, 0, C_YL, weight],
    ]
    return lk.block(rows) - alpha * padded(N, n + p) >> 0


def assert_contains(constraints, *expected):
    assert lk.same(constraints[0], expected[0]), lk.same(constraints[0], expected[0])
    for wanted in (*expected[1:], alpha >= 0, beta > 0):
        assert any(lk.same(found, wanted) for found in constraints), wanted


def stabilization():
    shear = lk.block(
        [[lk.eye(n), 0, 0, 0], [0, I, 0, -lk.eye(n)], [0, 0, lk.eye(m), 0], [0, 0, 0, I]]
    )
    return (
        lk.derive([lk.for_all(P - A_K @ P @ A_K.T > 0, [A, B]), P > 0])
        .apply(lk.schur_lift)
        .change_variables({L: K @ P})
        .apply(lk.nonconvex_s_lemma, N)
        .apply(lk.congruence, shear)
    )


def test_qstab():
    M = lk.block([[P - beta * I, 0, 0, 0], [0, -P, -L.T, 0], [0, -L, 0, L], [0, 0, L.T, P]])
    derivation = stabilization()
    assert derivation.equivalent and lk.same(derivation.template("t").outputs["K"], L @ P.inv())
    for constraints in (derivation.constraints, lc.theorems.qstab.printed().constraints):
        assert_contains(constraints, M - alpha * padded(N, n) >> 0, P > 0)


def test_the_template_is_lmi_result_entry_for_entry():
    rng = np.random.default_rng(0)
    P_, N_ = (M + M.T for M in (rng.standard_normal((3, 3)), rng.standard_normal((8, 8))))
    L_, (a, b), expected = rng.standard_normal((2, 3)), rng.random(2), np.zeros((11, 11))
    expected[:3, :3], expected[3:6, 3:6], expected[8:, 8:] = P_ - b * np.eye(3), -P_, P_
    expected[6:8, 3:6], expected[3:6, 6:8], expected[6:8, 8:], expected[8:, 6:8] = (
        -L_,
        -L_.T,
        L_,
        L_.T,
    )
    expected[:8, :8] -= a * N_
    value = (
        lc.theorems.qstab.printed()
        .constraints[0]
        .matrix.evaluate(P=P_, L=L_, N=N_, alpha=a, beta=b)
    )
    np.testing.assert_allclose(value, expected, atol=1e-14)


def test_the_interior_form():
    V, N_bar = lk.parameter("V", (n + m, r)), lk.parameter("N_bar", (n + r, n + r), symmetric=True)
    W, constraints = lk.matrix("Y", (r, n)), lc.theorems.qstab.printed_interior().constraints
    assert lk.same(
        constraints[0], lk.block([[P, 0, 0], [0, 0, W], [0, W.T, P]]) - alpha * padded(N_bar, n) > 0
    )
    assert lk.same(constraints[-1], P == V[:n] @ W)


def test_h2():
    derivation = (
        lk.derive([lk.for_all(P > A_K.T @ P @ A_K + C_K.T @ C_K, [A, B]), P > 0])
        .apply(lk.schur_lift, A_K.T @ P, P)
        .apply(lk.schur_lift, lk.block([[C_K.T], [lk.zeros(n, p)]]))
        .apply(lk.congruence, lk.block_diag(P.inv(), P.inv(), lk.eye(p)))
        .change_variables({Y: P.inv(), L: K @ Y})
        .apply(lk.permute, [1, 0, 2])
        .apply(lk.nonconvex_s_lemma, N)
    )
    assert derivation.equivalent
    for constraints in (derivation.constraints, lc.as_printed(lc.theorems.h2.theorem).constraints):
        assert_contains(constraints, performance_lmi(Y, I), lk.block([[Y, C_YL.T], [C_YL, I]]) > 0)
    Z = lk.symmetric("Z", n)
    assert lk.same(lk.schur_lift(Z >> Y.inv()).inequality, lk.block([[Z, I], [I, Y]]) >> 0)


def test_hinf():
    definition = lk.block(
        [[P, 0, A_K.T @ P, C_K.T], [0, gamma * I, P, 0], [P @ A_K, P, P, 0], [C_K, 0, 0, gamma * I]]
    )
    # Dividing by γ is a congruence with 1/√γ, so γ is written as a square.
    root = lk.parameter("root")
    factor = lk.block_diag(root * P.inv(), lk.eye(n) / root, root * P.inv(), root * lk.eye(p))
    derivation = (
        lk.derive([lk.for_all(definition.expand({gamma: root**2}) > 0, [A, B])])
        .apply(lk.congruence, factor)
        .change_variables({Y: root**2 * P.inv(), L: K @ Y})
        .apply(lk.schur_eliminate, 1)
        .apply(lk.permute, [1, 0, 2])
        .apply(lk.nonconvex_s_lemma, N)
    )
    assert derivation.equivalent
    shipped = lc.theorems.hinf
    printed = lc.as_printed(shipped.theorem).substitute({shipped.gamma_squared: root**4})
    for constraints, corner in (
        (derivation.constraints, Y - I),
        (printed.constraints, Y - shipped.B_w @ shipped.B_w.T),
    ):
        assert_contains(
            constraints,
            performance_lmi(corner, root**4 * I),
            lk.block([[Y, C_YL.T], [C_YL, root**4 * I]]) > 0,
        )


def test_autoregressive():
    size = p + r
    A, B = lk.parameter("A", (p, size)), lk.parameter("B", (p, m))
    J_1, J_2 = lk.parameter("J_1", (r, size)), lk.parameter("J_2", (r, m))
    N = lk.parameter("N", (p + size + m, p + size + m), symmetric=True)
    P, K, L = lk.symmetric("P", size), lk.matrix("K", (m, size)), lk.matrix("L", (m, size))
    closed, J = lk.block([[A], [J_1]]) + lk.block([[B], [J_2]]) @ K, J_1 @ P + J_2 @ L
    derivation = (
        lk.derive([lk.for_all(P - closed @ P @ closed.T > 0, [A, B]), P > 0])
        .apply(lk.schur_lift, closed @ P, P)
        .change_variables({L: K @ P})
        .apply(lk.nonconvex_s_lemma, N)
    )
    P11, P12, P21, P22 = P[:p, :p], P[:p, p:], P[p:, :p], P[p:, p:]
    M = lk.block(
        [
            [P11 - beta * I, 0, 0, P12, 0],
            [0, 0, 0, 0, P],
            [0, 0, 0, 0, L],
            [P21, 0, 0, P22, J],
            [0, P, L.T, J.T, P],
        ]
    )
    for constraints in (derivation.constraints, lc.theorems.autoregressive.printed().constraints):
        assert_contains(
            constraints, M - alpha * padded(N, r + size) >> 0, lk.block([[P22, J], [J.T, P]]) > 0
        )


def latex_document():
    theorems = list(lc.theorems.BY_NAME.values())
    special = [
        lc.theorems.qstab.printed(),
        lc.theorems.qstab.printed_interior(),
        lc.theorems.autoregressive.printed(),
    ]
    shown = [
        *theorems,
        *map(lc.as_printed, theorems),
        *special,
        stabilization(),
        lk.scalar("50% of_$x^ {θ}"),
    ]
    body = "\n".join(rf"\[ {item.latex()} \]" for item in shown)
    preamble = r"\documentclass{article}\usepackage[margin=1cm]{geometry}\usepackage{amsmath}"
    return rf"{preamble}\begin{{document}}{body}\end{{document}}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_all_latex_compiles(tmp_path):
    (tmp_path / "theorems.tex").write_text(latex_document(), encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "theorems.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-1500:]
