"""The check of a point against the user's own constraints, as they were written."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmikit.algebra.evaluate import SingularError
from lmikit.algebra.expression import Constraint, Equality, Hyperbolic, Inequality
from lmikit.algebra.floating import FLOATS, solve_scaled
from lmikit.arrays import EPS, Array
from lmikit.check.proof import evaluator_at, unproved
from lmikit.compile.binding import Binding

# How far an equality or a non-strict inequality may miss, relative to the terms in each entry.
# Strict inequalities get no tolerance.
TOLERANCE = 1e-8
_LARGEST_EXACT_ORDER = 200


@dataclass(frozen=True, eq=False)
class CheckedPoint:
    """`failure` names the first constraint that fails; `violation` is the worst tolerated miss."""

    binding: Binding
    point: dict[str, Array]
    matrices: dict[str, Array]
    failure: str | None
    violation: float

    @cached_property
    def margins(self) -> dict[str, float]:
        constraints = self.binding.statement.named_constraints
        return {name: _margin(constraints[name], value) for name, value in self.matrices.items()}


def check_point(binding: Binding, point: Mapping[str, Array]) -> CheckedPoint:
    point = _with_quotients(binding, point)
    evaluate = evaluator_at(FLOATS, binding, point)
    longest_sum = max([1, *(max(value.shape) for value in evaluate.values.values())])
    matrices: dict[str, Array] = {}
    doubtful, violation = [], 0.0
    for name, constraint in binding.statement.named_constraints.items():
        try:
            value, magnitude = evaluate(constraint.matrix.node)
        except SingularError:
            return CheckedPoint(binding, point, matrices, name, np.inf)
        if isinstance(constraint, Inequality):
            value = (value + value.T) / 2
        matrices[name] = value
        if not value.size:
            continue
        rounding = 2 * EPS * (longest_sum + len(value) + 8)
        if not np.isfinite(magnitude).all():
            miss = np.inf
        elif not constraint.strict:
            miss = relative_miss(constraint, value, magnitude)
        elif _is_positive(constraint, value, magnitude, rounding):
            miss = 0.0
        else:
            too_close_to_call = _is_positive(constraint, value, magnitude, -rounding)
            miss = 0.0 if too_close_to_call and len(value) <= _LARGEST_EXACT_ORDER else np.inf
            doubtful.append(name)
        if not miss <= TOLERANCE:
            return CheckedPoint(binding, point, matrices, name, miss)
        violation = max(violation, miss)
    failed = unproved(binding, point, doubtful) if doubtful else []
    if failed:
        return CheckedPoint(binding, point, matrices, failed[0], np.inf)
    return CheckedPoint(binding, point, matrices, None, violation)


def holds_exactly(checked: CheckedPoint) -> bool:
    """Whether no constraint needs the tolerance. False also where that is too costly to show."""
    constraints = checked.binding.statement.named_constraints
    loose = [name for name, constraint in constraints.items() if not constraint.strict]
    affordable = all(len(checked.matrices[name]) <= _LARGEST_EXACT_ORDER for name in loose)
    plausible = checked.violation <= 1e3 * EPS
    return affordable and plausible and not unproved(checked.binding, checked.point, loose)


def _with_quotients(binding: Binding, given: Mapping[str, Array]) -> dict[str, Array]:
    """The point with both K and L for each output K = L @ X.inv(), unless X is singular."""
    point = dict(given)
    has_equalities = any(isinstance(c, Equality) for c in binding.statement.constraints)
    for key, (dividend, divisor) in binding.statement.quotients.items():
        with suppress(ZeroDivisionError, SingularError):
            X = point.get(getattr(divisor.node, "name", ""))
            if X is None:
                X = evaluator_at(FLOATS, binding, given)(divisor.node)[0]
            if key in point:
                point[dividend] = point[key] @ X
            elif np.isfinite(quotient := solve_scaled(X.T, point[dividend].T).T).all():
                point[key] = _tidied(quotient) if has_equalities else quotient
    return point


def _tidied(values: Array) -> Array:
    """Entries within rounding of a short binary number become it, to meet equalities exactly."""
    fractions, exponents = np.frexp(values)
    short = np.ldexp(np.round(fractions * 2**16), exponents - 16)
    return np.where(abs(short - values) <= 64 * EPS * abs(values), short, values)


def _is_positive(constraint: Constraint, value: Array, magnitude: Array, rounding: float) -> bool:
    """Whether `value` stays positive when errors of `rounding`·`magnitude` work against it."""
    if isinstance(constraint, Hyperbolic):
        x, y = (value[:, :2] - rounding * magnitude[:, :2]).T
        z = abs(value[:, 2]) + rounding * magnitude[:, 2]
        return bool((x > 0).all() and (y > 0).all() and (np.sqrt(x) * np.sqrt(y) > z).all())
    if not isinstance(constraint, Inequality):
        return bool((value > rounding * magnitude).all())
    diagonal = value.diagonal() - min(rounding, 0) * magnitude.diagonal()
    if not diagonal.min() > 0:
        return False
    scale = diagonal**-0.5
    scaled = value * scale * scale[:, None]
    # Any symmetric error within the entrywise bound is at most this diagonal matrix.
    scaled.flat[:: len(value) + 1] -= rounding * scale * ((magnitude + magnitude.T) @ scale)
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return False
    return True


def relative_miss(constraint: Constraint, value: Array, magnitude: Array) -> float:
    if isinstance(constraint, Inequality):
        return semidefinite_miss(value, magnitude)
    return entrywise_miss(abs(value) if isinstance(constraint, Equality) else -value, magnitude)


def entrywise_miss(excess: Array, magnitude: Array) -> float:
    return float((excess / np.where(magnitude > 0, magnitude, 1)).max(initial=0.0))


def semidefinite_miss(value: Array, magnitude: Array) -> float:
    """The relative change of the terms that would make `value` positive semidefinite."""
    filled = magnitude.diagonal() > 0
    miss = 0.0
    if not filled.all():
        miss = entrywise_miss(abs(value[~filled]), magnitude[~filled])
        value, magnitude = value[np.ix_(filled, filled)], magnitude[np.ix_(filled, filled)]
    scale = magnitude.diagonal() ** -0.5
    return max(miss, -float(np.linalg.eigvalsh(value * scale * scale[:, None]).min(initial=0.0)))


def _margin(constraint: Constraint, value: Array) -> float:
    if isinstance(constraint, Equality):
        return -float(abs(value).max(initial=0.0))
    if isinstance(constraint, Hyperbolic):
        x, y, z = value.T
        return float(
            ((x * y - z * z) / ((x + y) / 2 + np.hypot((x - y) / 2, z))).min(initial=np.inf)
        )
    if not isinstance(constraint, Inequality) or len(value) <= 1:
        return float(value.min(initial=np.inf))
    if (value.diagonal() > 0).all():
        # Through the inverse, the least eigenvalue stays accurate under any scaling.
        scale = value.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(value * scale * scale[:, None])
        if values[0] > 0 or constraint.strict:
            root = scale[:, None] * vectors / np.sqrt(np.maximum(values, EPS**2))
            return float(np.linalg.norm(root, 2) ** -2)
    return float(np.linalg.eigvalsh(value)[0])
