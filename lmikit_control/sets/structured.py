"""What can be said about consistency under a sum of perturbations."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.noise.parts import Energy, Part, PerSample
from lmikit_control.noise.relaxation import relaxation_of
from lmikit_control.sets.regression import EPS, Regression
from lmikit_control.sets.single import whitened_spread

_ROUNDS = 40
_MOST_DIRECTIONS = 6
Solve = Callable[[lk.Problem], lk.Result]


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


def rounding_floor(parts: list[Part], regression: Regression) -> Array | None:
    """A small disturbance to add where the model leaves an equation exact; None if it leaves none.

    The rounding of the data would be taken for the truth there, and 1e-16 in B for an actuator.
    """
    p, scales = len(regression.fit), regression.rounding_scales
    reach = np.hstack([part.spread[:p] for part in parts])
    relative = reach / np.where(scales > 0, scales, 1)[:, None]
    if reach.shape[1] >= p and np.linalg.svd(relative, compute_uv=False)[-1] > 1e-12:
        return None
    noise = np.linalg.norm(reach, axis=1)
    return np.clip(np.where(noise > 0, 1e-4 * noise, inf), 1e-13 * scales, 1e-9 * scales)


def with_floor(parts: list[Part], floor: Array | None) -> list[Part]:
    if floor is None:
        return parts
    return [*parts, Energy(np.eye(len(parts[0].E), len(floor)), np.diag(floor**2))]


def reaches_unexcited(parts: list[Part], regression: Regression) -> bool:
    """Whether there is noise where there is no signal, which leaves every direction open."""
    end = len(regression.fit) + regression.rank
    return end < len(regression.scales) and any(
        whitened_spread(regression, part.spread)[end:].any() for part in parts
    )


def has_empty_outer_set(
    data: Data, parts: list[Part], regression: Regression, solve: Solve
) -> bool:
    """Whether some outer QMI fails along one combination of the responses, for every system."""
    if reaches_unexcited(parts, regression):
        return False
    p, rows = len(regression.fit), data.layout.rows
    relaxation, frame = (
        relaxation_of(parts, rows, data.T),
        regression.frame()[: p + regression.rank],
    )
    relaxed = relaxation.symbolic(lk.parameter("frame", (1 + regression.rank, rows)))
    template = lk.Template("empty outer set", [relaxed.N < 0, *relaxed.constraints])
    values = {k: v for k, v in relaxation.values(data).items() if k in template.parameters}
    # The combination with the most residual for its noise, then single responses in that order.
    noise = sum(((frame[:p] @ part.spread) ** 2).sum(axis=1) for part in parts) + np.full(p, 1e-300)
    relative = regression.residual / np.sqrt(noise) / np.sqrt(noise)[:, None]
    directions = list(np.eye(p)[np.argsort(-relative.diagonal())])
    if p > 1 and np.isfinite(relative).all():
        directions.insert(0, np.linalg.eigh(relative)[1][:, -1] / np.sqrt(noise))
    return any(
        solve(template.bind(frame=np.vstack([direction @ frame[:p], frame[p:]]), **values)).solved
        for direction in directions[:_MOST_DIRECTIONS]
    )


@dataclass(frozen=True)
class Factor:
    """The least factor on the noise that explains the data lies between `low` and `high`."""

    low: float
    high: float


def disturbance_factor(
    data: Data, parts: list[Part], regression: Regression, solve: Solve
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
    rounding = (len(regressors) + 2) * EPS * regression.rounding_terms(data).max(axis=1)
    factors = []
    for part, rows in zip(parts, touched, strict=True):
        if significant[rows].any():
            inverse = np.linalg.pinv(part.spread[:p][rows])
            least = _least_peak(inverse @ residual[rows], whitened, solve)
            doubt = float(np.linalg.norm(abs(inverse) @ rounding[rows]))
            factors.append(Factor(max(0.0, least.low - doubt), least.high))
    return Factor(
        max((f.low for f in factors), default=0.0), max((f.high for f in factors), default=0.0)
    )


def _least_peak(residual: Array, regressors: Array, solve: Solve) -> Factor:
    """min over Υ of maxₜ ‖residualₜ − Υ regressorsₜ‖. Samples join as they are needed."""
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
        result = solve(lk.Problem(constraints, minimize=peak))
        if not result.solved:
            break
        norms = np.linalg.norm(residual - result["shift"] @ regressors, axis=0)
        low = max(low, result["peak"] - 2 * (result.gap or 0.0) * max(result["peak"], 1e-3))
        high = min(high, norms.max())
        if high <= result["peak"] * (1 + 1e-7) + 1e-12:
            break
    return Factor(float(unit * min(low, high)), float(unit * high))
