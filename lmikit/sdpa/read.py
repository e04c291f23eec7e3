"""From an SDPA file to a `Problem`."""

import os
from pathlib import Path

import numpy as np

from lmikit.algebra import nodes as n
from lmikit.algebra.expression import Constraint, Expr
from lmikit.algebra.functions import entrywise
from lmikit.algebra.symbols import matrix
from lmikit.arrays import Array, Indices
from lmikit.problem import Problem
from lmikit.sdpa.parse import SdpaData, parse_sdpa


def read_sdpa(path: str | os.PathLike[str]) -> Problem:
    """The problem in a sparse SDPA file: minimize cᵀx such that Σ xₖ Fₖ − F₀ ⪰ 0.

    Its variable is the column `x`, and its constraints are `block 1`, `block 2`, ... A malformed
    file raises `SdpaError` and an oversized one `TooLargeError`, both with the line.
    """
    return as_problem(parse_sdpa(Path(path)))


def as_problem(data: SdpaData) -> Problem:
    x = matrix("x", (len(data.cost), 1))
    starts = np.searchsorted(data.places[:, 0], np.arange(len(data.sizes) + 1))
    constraints = {
        f"block {number}": _block(x, size, data.places[start:stop], data.values[start:stop])
        for number, (size, start, stop) in enumerate(
            zip(data.sizes, starts, starts[1:], strict=False), 1
        )
    }
    return Problem(constraints, minimize=data.cost[None] @ x, name=data.name)


def _block(x: Expr, size: int, places: Indices, values: Array) -> Constraint:
    _, k, rows, cols = places.T
    if size < 0:
        shape, cols = (-size, 1), np.zeros_like(cols)
    else:
        shape, off = (size, size), rows != cols
        rows, cols = np.append(rows, cols[off]), np.append(cols, rows[off])
        k, values = np.append(k, k[off]), np.append(values, values[off])
    fixed, moving = k == 0, k > 0
    constant = np.zeros(shape)
    constant[rows[fixed], cols[fixed]] = values[fixed]
    # `combination` would take a matrix for every variable in every block, most of them empty.
    terms = rows[moving], cols[moving], k[moving] - 1, values[moving]
    slack = Expr(n.Combination(shape, x.node, *terms, shape[0] == shape[1])) - constant
    return slack >> 0 if size > 0 else entrywise(slack) >= 0
