"""Random expression trees, built side by side in lmikit and in NumPy."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmikit as lk
from lmikit.algebra.evaluate import Evaluator
from lmikit.check.rational import RATIONALS

n, m = lk.dims("n m")
SIZES = {n: 3, m: 2, n + m: 5, 1: 1}
seeds = st.integers(0, 2**32 - 1)


class Twins:
    """`affine` keeps variables out of one side of each product, and out of inverses."""

    def __init__(self, seed, affine=False):
        self.rng, self.affine = np.random.default_rng(seed), affine
        self.values, self.symbols = {"n": 3, "m": 2}, {}

    def size(self):
        return list(SIZES)[self.rng.integers(len(SIZES))]

    def leaf(self, rows, cols, variable):
        symmetric = rows == cols and self.rng.random() < 0.5
        shape = f"{SIZES[rows]}{SIZES[cols]}{'s' * symmetric}"
        name = f"{'X' if variable else 'A'}{shape}{self.rng.integers(2)}"
        if name not in self.symbols:
            value = self.rng.standard_normal((SIZES[rows], SIZES[cols]))
            self.values[name] = value + value.T if symmetric else value
            if variable:
                self.symbols[name] = (
                    lk.symmetric(name, rows) if symmetric else lk.matrix(name, (rows, cols))
                )
            else:
                self.symbols[name] = lk.parameter(name, (rows, cols), symmetric=bool(symmetric))
        return self.symbols[name], self.values[name]

    def build(self, rows, cols, depth, variable=True):
        kinds = [
            "sum",
            "product",
            "product",
            "transpose",
            "number",
            "trace",
            "slice",
            "diag",
            "inverse",
            "block",
        ]
        kind = self.rng.choice(kinds) if depth else "leaf"
        first = variable and bool(self.rng.integers(2))
        second = variable and not (self.affine and first)

        def sub(r, c, allowed=variable):
            return self.build(r, c, depth - 1, allowed)

        if kind == "sum":
            (a, x), (b, y) = sub(rows, cols), sub(rows, cols)
            return a - b, x - y
        if kind == "product":
            inner = self.size()
            (a, x), (b, y) = sub(rows, inner, first), sub(inner, cols, second)
            return a @ b, x @ y
        if kind == "transpose":
            a, x = sub(cols, rows)
            return a.T, x.T
        if kind == "number":
            a, x = sub(rows, cols)
            return -2.5 * a / 3, -2.5 * x / 3
        if kind == "trace":
            inner = self.size()
            (a, x), (b, y) = sub(inner, inner, first), sub(rows, cols, second)
            return lk.trace(a) * b, np.trace(x) * y
        if kind == "slice" and rows in (n, m):
            a, x = sub(n + m, cols)
            return (a[:n], x[:3]) if rows == n else (a[n:], x[3:])
        if kind == "diag":
            (a, x), (b, y) = sub(rows, cols, first), sub(cols, 1, second)
            return a @ lk.diag(b), x @ np.diag(y[:, 0])
        if kind == "inverse" and rows == cols:
            a, x = sub(rows, cols, variable and not self.affine)
            return (a @ a.T + lk.I).inv(), np.linalg.inv(x @ x.T + np.eye(len(x)))
        if kind == "block" and rows == n + m:
            (a, x), (b, y) = (sub(size, cols) for size in self.rng.permutation([n, m]))
            return lk.block([[a], [b]]), np.vstack([x, y])
        return self.leaf(rows, cols, variable and self.rng.random() < 0.7)

    def any(self, depth=3):
        return self.build(self.size(), self.size(), depth)


def assert_close(actual, expected):
    np.testing.assert_allclose(
        np.atleast_2d(actual), expected, atol=1e-8 * (1 + abs(expected).max())
    )


@settings(max_examples=150)
@given(seeds)
def test_a_tree_and_its_normal_form_have_numpys_value(seed):
    twins = Twins(seed)
    expression, value = twins.any()
    assert_close(expression.evaluate(**twins.values), value)
    assert_close(expression.expand().evaluate(**twins.values), value)


@given(seeds)
def test_the_normal_form_knows_the_laws_of_matrix_algebra(seed):
    twins = Twins(seed)
    rows, inner, cols = twins.size(), twins.size(), twins.size()
    a, b, c = (twins.build(*shape, 2)[0] for shape in ((rows, inner), (inner, cols), (inner, cols)))
    assert lk.same((a @ (b + c)).T, c.T @ a.T + b.T @ a.T)
    assert lk.same(pickle.loads(pickle.dumps(a)), a)
    assert not lk.same(a @ b + lk.parameter("other", (rows, cols)), a @ b)


@given(seeds)
def test_same_never_equates_what_numpy_tells_apart(seed):
    twins = Twins(seed)
    size = twins.size()
    expression, value = twins.build(size, size, 2)
    assert bool(lk.same(expression, expression.T)) <= np.allclose(value, value.T)
    assert lk.same(expression + expression.T, (expression + expression.T).T)


@settings(max_examples=100)
@given(seeds)
def test_the_standard_form_is_the_same_affine_map(seed):
    twins = Twins(seed, affine=True)
    size = twins.size()
    (square, square_value), (other, other_value) = twins.build(size, size, 3), twins.any()
    template = lk.Template("random", [other == 0, square + square.T > 0])
    given = {
        k: v
        for k, v in twins.values.items()
        if k in template.parameters or k in template.signature.dims
    }
    form = template.bind(**given).standard_form()
    x = np.zeros(len(form.problem.cost))
    for name, slot in form.slots.items():
        x[slot.index] = twins.values[name]
    expected = np.concatenate([other_value.ravel(), (square_value + square_value.T).ravel()])[None]
    assert_close(form.problem.offset + form.problem.apply(x), expected)
    assert_close(form.problem.offset + form.problem.matrix @ x, expected)


@given(seeds)
def test_exact_arithmetic_agrees(seed):
    twins = Twins(seed)
    expression, value = twins.any(2)
    exact = {name: RATIONALS.constant(twins.values[name]) for name in twins.symbols}
    entries = Evaluator(RATIONALS, exact, {"n": 3, "m": 2})(expression.node).tolist()
    assert_close([[float(Fraction(int(e.p), int(e.q))) for e in row] for row in entries], value)


@given(seeds)
def test_the_trip_through_sympy_keeps_the_value(seed):
    pytest.importorskip("sympy")
    twins = Twins(seed)
    expression, value = twins.any(2)
    back = lk.from_sympy(lk.to_sympy(expression), twins.symbols.values())
    assert_close(back.evaluate(**twins.values), value)
