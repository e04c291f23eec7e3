"""Measurements of an experiment, a column per sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.errors import DataError


@dataclass(frozen=True)
class Layout:
    """The sizes of a data set: p responses to n states and m inputs, T times.

    For state data p = n and `lag` is None. `records` counts the trajectories that were joined.
    """

    p: int
    n: int
    m: int
    T: int
    lag: int | None = None
    records: int = 1

    @property
    def rows(self) -> int:
        """The height of the stacked data, and of a perturbation."""
        return self.p + self.n + self.m

    def known_dynamics(self) -> tuple[Array, Array]:
        """J and S with which the state-space matrices are [𝐀 𝐁] = J [A B] + S."""
        p, n, m = self.p, self.n, self.m
        shift = np.zeros((n, n + m))
        if self.lag is not None:
            split = p * self.lag
            shift[p:split, : split - p] = np.eye(split - p)
            shift[split : split + m, n:] = np.eye(m)
            shift[split + m :, split : n - m] = np.eye(n - split - m)
        return np.eye(n, p), shift


class Data:
    """What `StateData` and `IOData` share: `response` = A `X` + B `U`, up to the perturbation."""

    response: Array
    X: Array
    U: Array
    layout: Layout
    signal_names: tuple[str, ...]
    input_names: tuple[str, ...]

    @classmethod
    def _of(
        cls,
        matrices: Sequence[Array],
        lag: int | None,
        signal_names: Sequence[str] | None,
        input_names: Sequence[str] | None,
        records: int = 1,
    ) -> Self:
        data = cls.__new__(cls)
        for matrix in matrices:
            matrix.flags.writeable = False
        data.response, data.X, data.U = matrices
        data.layout = Layout(
            len(data.response), len(data.X), len(data.U), data.X.shape[1], lag, records
        )
        data.signal_names = _names(signal_names, "x" if lag is None else "y", len(data.response))
        data.input_names = _names(input_names, "u", len(data.U))
        return data

    @classmethod
    def join(cls, *experiments: Self) -> Self:
        """Several experiments on one plant as one data set. A noise bound covers them together."""
        if len(experiments) == 1 and isinstance(experiments[0], list | tuple):
            experiments = tuple(experiments[0])
        if not experiments or not all(isinstance(data, cls) for data in experiments):
            raise DataError(f"{cls.__name__}.join takes one or more {cls.__name__} objects")
        sizes = [(e.layout.p, e.layout.n, e.layout.m, e.layout.lag) for e in experiments]
        if len(set(sizes)) > 1:
            raise DataError(
                f"cannot join experiments of different sizes: {', '.join(map(repr, experiments))}"
            )
        matrices = [
            np.hstack([getattr(e, name) for e in experiments]) for name in ("response", "X", "U")
        ]
        first, records = experiments[0], sum(e.layout.records for e in experiments)
        return type(first)._of(
            matrices, first.layout.lag, first.signal_names, first.input_names, records
        )

    @property
    def n(self) -> int:
        """The number of states."""
        return self.layout.n

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.layout.m

    @property
    def T(self) -> int:
        """The number of samples."""
        return self.layout.T

    @property
    def state_names(self) -> tuple[str, ...]:
        """What each entry of the state, and so each column of K, stands for."""
        if self.layout.lag is None:
            return self.signal_names
        lags = range(1, self.layout.lag + 1)
        groups = (self.signal_names, self.input_names)
        return tuple(f"{name}(t-{lag})" for names in groups for lag in lags for name in names)

    def stacked(self, columns: slice = slice(None)) -> Array:
        """The paper's 𝐗 = [X₊; −X; −U], or some of its columns."""
        return np.concatenate([self.response[:, columns], -self.X[:, columns], -self.U[:, columns]])


class StateData(Data):
    """Samples of x₊ = A x + B u. For a continuous-time theorem, `X_plus` holds the derivatives."""

    def __init__(
        self,
        X_plus: Any,
        X: Any,
        U: Any,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        X_plus, X, U = _channels(X_plus, "X_plus"), _channels(X, "X"), _channels(U, "U")
        if X_plus.shape != X.shape:
            raise DataError(
                f"X_plus is {_shape(X_plus)} but X is {_shape(X)}; both must be states × samples"
            )
        _require_columns(X, U, "X", "U", spare=0)
        vars(self).update(vars(self._of((X_plus, X, U), None, state_names, input_names)))

    @classmethod
    def from_trajectory(
        cls,
        x: Any,
        u: Any,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Self:
        """One run of the plant. `u` has as many columns as `x`, or one fewer."""
        x, u = _channels(x, "x"), _channels(u, "u")
        _require_columns(x, u, "x", "u", spare=1)
        if x.shape[1] < 2:
            raise DataError("a trajectory needs at least two states, one column each")
        return cls._of(
            (x[:, 1:], x[:, :-1], u[:, : x.shape[1] - 1]), None, state_names, input_names
        )

    @property
    def X_plus(self) -> Array:
        """The successors of the columns of `X`."""
        return self.response

    def __repr__(self) -> str:
        return f"<StateData: n = {self.n}, m = {self.m}, T = {self.T}>"


class IOData(Data):
    """Samples of the autoregressive model y(t) = A x(t) + B u(t).

    The state is x(t) = [y(t−1); …; y(t−lag); u(t−1); …; u(t−lag)].
    """

    def __init__(
        self,
        Y: Any,
        X: Any,
        U: Any,
        *,
        output_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        Y, X, U = _channels(Y, "Y"), _channels(X, "X"), _channels(U, "U")
        _require_columns(Y, U, "Y", "U", spare=0)
        _require_columns(X, U, "X", "U", spare=0)
        lag, rest = divmod(len(X), len(Y) + len(U))
        if rest or not lag:
            raise DataError(
                f"X must have a multiple of p + m = {len(Y) + len(U)} rows, "
                f"one block a lag, not {len(X)}"
            )
        vars(self).update(vars(self._of((Y, X, U), lag, output_names, input_names)))

    @classmethod
    def from_trajectory(
        cls,
        y: Any,
        u: Any,
        lag: int,
        *,
        output_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> Self:
        """One run of the plant. A last output that has no input is left out, as y(t) needs u(t)."""
        y, u = _channels(y, "y"), _channels(u, "u")
        _require_columns(y, u, "y", "u", spare=1)
        length = u.shape[1]
        if not isinstance(lag, Integral) or not 1 <= lag < length:
            raise DataError(
                f"the lag must be a whole number from 1 to {length - 1}, "
                f"for {length} samples; got {lag!r}"
            )
        lag, n = int(lag), (len(y) + len(u)) * int(lag)
        lk.require_memory(
            8.0 * n * (length - lag + 16 * n), f"a model of lag {lag} on {length} samples"
        )
        past = [signal[:, lag - k : length - k] for signal in (y, u) for k in range(1, lag + 1)]
        return cls._of(
            (y[:, lag:length], np.vstack(past), u[:, lag:]), lag, output_names, input_names
        )

    @property
    def Y(self) -> Array:
        """The outputs."""
        return self.response

    @property
    def p(self) -> int:
        """The number of outputs."""
        return self.layout.p

    @property
    def lag(self) -> int:
        """How many past samples the state holds."""
        return self.n // (self.p + self.m)

    def __repr__(self) -> str:
        return f"<IOData: p = {self.p}, m = {self.m}, lag {self.lag}, T = {self.T}>"


def _shape(matrix: Array) -> str:
    return f"{matrix.shape[0]}×{matrix.shape[1]}"


def _channels(value: Any, name: str) -> Array:
    if hasattr(value, "columns") and hasattr(value, "to_numpy"):
        return _channels(value.to_numpy().T, name)  # a DataFrame has a row per sample
    matrix = np.atleast_2d(lk.real_array(value, name, DataError))
    if matrix.ndim != 2 or not matrix.size:
        raise DataError(
            f"{name} must be a matrix with a column per sample, but has shape {np.shape(value)}"
        )
    peaks = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    if peaks.max() >= 1e150:
        raise DataError(f"{name} has entries beyond 1e150, whose squares overflow; rescale it")
    if len(faint := np.flatnonzero((peaks > 0) & (peaks < 1e-120))):
        raise DataError(
            f"channel {faint[0] + 1} of {name} stays below 1e-120, where the squares of its "
            "rounding errors underflow; rescale it, or make it exactly zero"
        )
    return matrix


def _require_columns(signal: Array, inputs: Array, first: str, second: str, spare: int) -> None:
    columns_fit = 0 <= signal.shape[1] - inputs.shape[1] <= spare
    rows_fit = 0 <= len(signal) - len(inputs) <= spare
    shapes = f"{first} is {_shape(signal)} and {second} is {_shape(inputs)}"
    if rows_fit and len(signal) > (max(4, 2 * signal.shape[1]) if columns_fit else signal.shape[1]):
        raise DataError(
            f"{shapes}: the samples seem to be in rows, but each must be a column; "
            f"transpose them: {first}.T and {second}.T"
        )
    if not columns_fit:
        raise DataError(
            f"{shapes}, but {second} needs as many columns (samples) "
            f"as {first}{', or one fewer' * spare}"
        )


def _names(given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{k}" for k in range(1, count + 1))
    if len(given) != count:
        raise DataError(f"got {len(given)} names for {count} channels")
    return tuple(map(str, given))
