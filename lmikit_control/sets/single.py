"""The consistent set under a single QMI (`lem:sys_set`), and the least noise that fills it."""

from math import inf

import numpy as np

from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.noise.parts import SingleQmi
from lmikit_control.sets.consistent import ConsistentSet
from lmikit_control.sets.regression import EPS, Regression, regress


def set_under(data: Data, part: SingleQmi, *, outer: bool) -> ConsistentSet:
    exact = not outer and (part.definite or _reaches_every_response(part.E, data.layout.p))
    regression = regress(part.weighted(data), data.layout, part.cancelled(data))
    return set_of(data, regression, part.spread, exact=exact)


def _reaches_every_response(E: Array, p: int) -> bool:
    """im E ⊇ im [I 0]ᵀ, the other condition of `thm:sys_set`."""
    for axis in (1, 0):
        E = E / np.maximum(abs(E).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.matrix_rank(E) == p + np.linalg.matrix_rank(E[p:]))


def whitened_spread(regression: Regression, spread: Array) -> Array:
    """`spread` in the regression's coordinates, with exact zeros where it misses a direction."""
    p, rank = len(regression.fit), regression.rank
    moved = regression.frame() @ spread
    if p + rank < len(moved):
        reach = np.linalg.norm(
            spread[p:] / regression.units[p:, None],
            axis=0,
        )
        unexcited = moved[p + rank :]
        unexcited[abs(unexcited) <= 64 * EPS * regression.condition * reach] = 0
    return moved


def set_of(data: Data, regression: Regression, spread: Array, *, exact: bool) -> ConsistentSet:
    p, size = len(regression.fit), len(spread)
    moved = whitened_spread(regression, spread)
    noise, signal = moved @ moved.T, np.zeros((size, size))
    excited = np.arange(p, p + regression.rank)
    signal[:p, :p], signal[excited, excited] = regression.residual, 1

    # The factorization is exact for data that are off by `error` in each row, and
    # (r + δ)(r + δ)ᵀ ⪯ (1 + θ) r rᵀ + (1 + 1/θ) δ δᵀ for every θ > 0.
    unit = 4 * EPS * size**0.5
    error = (unit + regression.neglected) * regression.rounding_scales
    magnitude = noise.diagonal()[:p] + regression.residual.diagonal()
    ratios = (error / (np.sqrt(magnitude) + error + 1e-300))[error > 0]
    noisy = ratios[ratios < 1e-4]  # θ suits the rows with real noise, if there are any
    balance = p**0.5 * noisy.max() if len(noisy) else min(ratios, default=0.0)
    theta = min(1.0, max(1e-9, unit * regression.condition, balance))
    allowance = np.zeros(size)
    allowance[:p] = (1 + 1 / theta) * p * error**2 + 8 * EPS * size * magnitude
    allowance[excited] = (1 + 1 / theta) * (unit * regression.condition) ** 2
    widened = (1 + theta) * noise - signal + np.diag(allowance)
    return ConsistentSet(data, regression, noise - signal, widened, exact=exact)


def smallest_factor(systems: ConsistentSet, spread: Array) -> float:
    """The least factor on `spread` for which some system explains the data; inf if none does."""
    regression, p = systems.regression, len(systems.centre)

    def is_empty(factor: float) -> bool:
        return set_of(systems.data, regression, factor * spread, exact=False).is_empty

    if not is_empty(0.0):
        return 0.0
    if spread.shape[1] + _exact_relations(regression) < p:
        return inf  # N never has the p nonnegative eigenvalues that a member needs
    reach = np.linalg.norm(whitened_spread(regression, spread), axis=1)
    needed = np.concatenate([np.sqrt(regression.residual.diagonal()), np.ones(len(reach) - p)])
    ratios = needed[(reach > 0) & (needed > 0)] / reach[(reach > 0) & (needed > 0)]
    if not len(ratios):
        return inf
    # Far beyond the residual, the rounding of the noise bound itself would explain it.
    low, high = 1e-17 * ratios.min(), 1e4 * ratios.max()
    if is_empty(high):
        return inf
    while high > low * (1 + 1e-9):
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if is_empty(middle) else (low, middle)
    return float(high)


def _exact_relations(regression: Regression) -> int:
    """How many independent combinations of the data's rows are zero, to rounding."""
    p = len(regression.fit)
    floor = (
        (1e-12 * regression.rounding_scales) ** 2 + 1e-12 * regression.residual.diagonal() + 1e-300
    )
    values = np.linalg.eigvalsh(regression.residual / np.sqrt(floor) / np.sqrt(floor)[:, None])
    return len(regression.scales) - p - regression.rank + int(np.count_nonzero(values < 1))
