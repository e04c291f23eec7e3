"""What can be said about consistency under a sum of perturbations."""

from dataclasses import dataclass
from math import inf

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.noise.parts import Energy, Part, PerSample
from lmikit_control.sets.regression import Regression

_ROUNDS = 40


def evenly_weighted(parts: list[Part], T: int) -> Energy | None:
    """One QMI that contains the sum, found without a solver; None for the general case."""
    loads = [np.ones(T) if isinstance(part, PerSample) else part.load(T) for part in parts]
    known = [load for load in loads if load is not None]
    if len(known) < len(parts):
        return None
    bounds = [
        part.spread @ part.spread.T * (T if isinstance(part, PerSample) else 1) for part in parts
    ]
    # Any positive shares are valid. These make the trace least, with each row at its own scale.
    sizes = np.array(
        [bound.diagonal() * load.mean() for bound, load in zip(bounds, known, strict=True)]
    )
    sizes = np.sqrt((sizes / np.maximum(sizes.sum(axis=0), 1e-300)).sum(axis=1)) + 1e-100
    shares = sizes / np.array([load.mean() + 1e-100 for load in known])
    theta = np.sum([bound / share for bound, share in zip(bounds, shares, strict=True)], axis=0)
    crowding = shares @ np.array(known)
    return Energy(
        np.eye(len(theta)), theta, 1 / np.maximum(crowding, 1e-6 * crowding.max() + 1e-100)
    )


@dataclass(frozen=True)
class Factor:
    """The least factor on the noise that explains the data lies between `low` and `high`."""

    low: float
    high: float


def disturbance_factor(
    data: Data, parts: list[Part], regression: Regression, solver: str | lk.Backend
) -> Factor | None:
    """The convex case: sample-wise bounds on separate rows of X₊ − A X − B U. Otherwise None."""
    p = data.layout.p
    if not all(isinstance(part, PerSample) and not part.spread[p:].any() for part in parts):
        return None
    touched = np.array([part.spread[:p].any(axis=1) for part in parts])
    if touched.sum(axis=0).max() > 1 or any(
        np.linalg.matrix_rank(q.spread) < t.sum() for q, t in zip(parts, touched, strict=True)
    ):
        return None
    regressors = np.vstack([data.X, data.U])
    residual, whitened = (
        data.response - regression.fit @ regressors,
        regression.excited @ regressors,
    )
    dust = 1e-13 * regression.rounding_scales
    significant = np.linalg.norm(residual, axis=1) > dust
    if (significant & ~touched.any(axis=0)).any():
        return Factor(inf, inf)
    factors = [
        _least_peak(np.linalg.pinv(part.spread[:p][rows]) @ residual[rows], whitened, solver)
        for part, rows in zip(parts, touched, strict=True)
        if significant[rows].any()
    ]
    return Factor(
        max((f.low for f in factors), default=0.0), max((f.high for f in factors), default=0.0)
    )


def _least_peak(residual: Array, regressors: Array, solver: str | lk.Backend) -> Factor:
    """min over Υ of maxₜ ‖residualₜ − Υ regressorsₜ‖. Few samples decide it, so they join as needed."""
    norms = np.linalg.norm(residual, axis=0)
    unit, low, high = norms.max(), 0.0, 1.0
    residual, regressors = residual / unit, regressors * np.sqrt(len(norms))
    if not len(regressors):
        return Factor(unit, unit)
    peak, shift = lk.scalar("peak"), lk.matrix("shift", (len(residual), len(regressors)))
    batch, chosen = 3 * (len(residual) * len(regressors) + 1), np.zeros(len(norms), bool)
    for _ in range(_ROUNDS):
        chosen[np.argsort(np.where(chosen, 0, -norms))[:batch]] = True
        errors = residual[:, chosen] - shift @ regressors[:, chosen]
        if len(residual) == 1:
            constraints: list[lk.Constraint] = [
                lk.entrywise(errors) <= peak,
                lk.entrywise(-errors) <= peak,
            ]
        else:
            columns = (
                residual[:, [t]] - shift @ regressors[:, [t]] for t in np.flatnonzero(chosen)
            )
            constraints = [
                lk.block([[peak * lk.I, column], [lk.STAR, peak]]) >> 0 for column in columns
            ]
        result = lk.Problem(constraints, minimize=peak).solve(solver)
        if not result.solved:
            break
        norms = np.linalg.norm(residual - result["shift"] @ regressors, axis=0)
        low = max(low, result["peak"] - 2 * (result.gap or 0.0) * max(result["peak"], 1e-3))
        high = min(high, norms.max())
        if high <= result["peak"] * (1 + 1e-7) + 1e-12:
            break
    return Factor(float(unit * min(low, high)), float(unit * high))
