"""From any `Problem` to an SDPA file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from math import inf
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from lmikit.arrays import Indices
from lmikit.atomic import write_atomically
from lmikit.limits import require_memory
from lmikit.problem import Problem
from lmikit.sdpa.lines import SdpaError

if TYPE_CHECKING:
    from lmikit.compile.conic import ConicProblem
    from lmikit.compile.standard import StandardForm

_BYTES_PER_ENTRY = 200.0


def write_sdpa(problem: Problem, path: str | os.PathLike[str], *, margin: float = 0.0) -> None:
    """Write `problem` as: minimize cᵀx such that Σ xₖ Fₖ − F₀ ⪰ 0. Floats read back exactly.

    What the format cannot say is changed as follows, and comments in the file record it.

    - A strict inequality M ≻ 0 becomes M ⪰ `margin`·I. With the default of 0, a problem that is
      infeasible can become feasible: P = 0 meets every homogeneous LMI.
    - An equality becomes two opposite inequalities. With scalar inequalities and entrywise
      bounds they form one diagonal block, the last.
    - A maximized objective is negated, its constant is left out, and no objective is c = 0.
    - x lists the entries of all variables; of a symmetric one, a triangle. Outputs are left out.
    """
    if not isinstance(problem, Problem):
        raise SdpaError(
            f"write_sdpa(problem, path) takes an lk.Problem, not a {type(problem).__name__}; "
            "bind a template first"
        )
    if not (isinstance(margin, Real) and 0 <= margin < inf):
        raise SdpaError(f"margin must be a finite number from 0 up, not {margin!r}")
    form = problem.standard_form()
    if not len(form.problem.cost):
        raise SdpaError("an SDPA file needs at least one variable, and this problem has none")
    lines = [f"* {comment}" for comment in _comments(problem, form, float(margin))]
    lines += _data(form.problem, float(margin))
    write_atomically(path, "\n".join(lines) + "\n")


def _comments(problem: Problem, form: StandardForm, margin: float) -> Iterator[str]:
    """In short lines of ASCII, since other programs read comments into small buffers."""
    template, conic = problem.template, form.problem
    yield f"{problem.name!a:.80}, written by lmikit"
    yield "Minimize c'x such that x1 F1 + ... + xm Fm - F0 is positive semidefinite."
    if template.objective is None:
        yield "There is no objective, so c = 0."
    elif template.maximize is not None:
        yield f"The objective, to be maximized, is {form.objective_offset!r} - c'x."
    elif form.objective_offset:
        yield f"The objective is {form.objective_offset!r} + c'x."
    if conic.strict.any():
        yield f"Each strict inequality M > 0 is written as M >= {margin!r} I."
        if not margin:
            yield "This file may therefore be feasible where the strict problem is not."
    if conic.inequalities:
        yield "Scalar inequalities and entrywise bounds are in the last, diagonal block."
    if conic.equalities:
        yield "Each equality is two opposite inequalities at the end of the last, diagonal block."
    for name, slot in form.slots.items():
        if slot.index.size:
            label = f"{name!a:.60}" if name in template.variables else "an auxiliary variable"
            layout = "lower triangle" if slot.symmetric else "entries"
            shape = " x ".join(map(str, slot.index.shape))
            span = f"x{slot.index.min() + 1} to x{slot.index.max() + 1}"
            yield f"{span}: {label}, {shape}, {layout} by rows."


def _data(conic: ConicProblem, margin: float) -> Iterator[str]:
    from scipy import sparse

    dense = sum(np.count_nonzero(p.left) * np.count_nonzero(p.right) for p in conic.products)
    require_memory(_BYTES_PER_ENTRY * float(conic.linear.nnz + dense), "the SDPA file")
    constant = margin * conic.identity(conic.strict) - conic.offset
    table = sparse.hstack([sparse.csr_array(constant[:, None]), conic.matrix], format="csr")
    table.eliminate_zeros()
    # An equality 0 = 0 would only take away the interior that solvers need.
    equalities = np.flatnonzero(np.diff(table.indptr)[: conic.equalities])
    scalars = np.append(np.arange(conic.equalities, conic.scalar_rows), equalities.repeat(2))
    sizes = [*conic.orders, *([-len(scalars)] if len(scalars) else [])] or [-1]
    places = _places(conic, scalars)
    signs = np.ones(len(places))
    signs[len(places) - 2 * len(equalities) + 1 :: 2] = -1

    yield from (str(len(conic.cost)), str(len(sizes)), " ".join(map(str, sizes)))
    yield " ".join(map(repr, conic.cost.tolist()))
    entries = table[places[:, 0]].tocsc().tocoo()
    values = (signs[entries.row] * entries.data).tolist()
    for k, (_, block, i, j), value in zip(
        entries.col.tolist(), places[entries.row].tolist(), values, strict=True
    ):
        yield f"{k} {block} {i} {j} {value!r}"
    if not values:  # the format wants a block and an entry
        yield "0 1 1 1 0.0"


def _places(conic: ConicProblem, scalars: Indices) -> Indices:
    """For each entry of the blocks: its row in the standard form, its block, row and column."""
    parts = []
    for block, (start, order) in enumerate(zip(conic.starts, conic.orders, strict=False), 1):
        i, j = np.triu_indices(order)
        parts.append([start + i * order + j, np.full(len(i), block), i + 1, j + 1])
    diagonal = np.arange(1, len(scalars) + 1)
    parts.append([scalars, np.full(len(scalars), len(parts) + 1), diagonal, diagonal])
    return np.concatenate([np.column_stack(part) for part in parts])
