"""Semidefinite cones as scaled triangles, the form that Clarabel and SCS take."""

from typing import Any

import numpy as np
from scipy import sparse

from lmikit.compile.conic import ConicProblem


def packing(problem: ConicProblem, *, upper_by_columns: bool) -> Any:
    """The isometry from the problem's rows to triangles with √2 on the off-diagonal entries.

    Without `upper_by_columns`, the order is the lower triangle by columns.
    """
    first, second = [np.arange(problem.scalar_rows)], [np.arange(problem.scalar_rows)]
    indices = np.tril_indices if upper_by_columns else np.triu_indices
    triangles = {order: indices(order) for order in set(problem.orders)}
    for start, order in zip(problem.starts, problem.orders, strict=False):
        i, j = triangles[order]
        first.append(start + i * order + j)
        second.append(start + j * order + i)
    entry, mirror = np.concatenate(first), np.concatenate(second)
    weights = np.tile(np.where(entry == mirror, 0.5, 0.5**0.5), 2)
    places = np.tile(np.arange(len(entry)), 2), np.concatenate([entry, mirror])
    return sparse.csr_array((weights, places), shape=(len(entry), len(problem.offset)))
