"""Functions of expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmikit.algebra import build
from lmikit.algebra import nodes as n
from lmikit.algebra.expression import EntrywiseBound, Equality, Expr, Hyperbolic, as_node
from lmikit.arrays import real_array
from lmikit.errors import ShapeError


def trace(matrix: Any) -> Expr:
    """The trace of a square matrix."""
    return Expr(n.Trace(build.SCALAR, _square(matrix, "a trace")))


def rootdet(matrix: Any) -> Expr:
    """det(X)^(1/n), to be maximized on its own. It has the maximizers of log det X, and X ⪰ 0."""
    return Expr(n.RootDet(build.SCALAR, _square(matrix, "rootdet")))


def _square(matrix: Any, action: str) -> n.Node:
    return build.require_square(build.require_size(as_node(matrix)), action)


def diag(vector: Any) -> Expr:
    """The diagonal matrix of a row or column. `X @ diag(w)` never forms it."""
    column = _column(vector, "lk.diag")
    return Expr(n.Diag((column.shape[0], column.shape[0]), column))


def _column(vector: Any, function: str) -> n.Node:
    node = as_node(vector)
    if 1 not in node.shape:
        raise ShapeError(f"{function} takes a row or a column, not {build.describe(node)}")
    return node if node.shape[1] == 1 else build.transpose(node)


def combination(weights: Any, matrices: Sequence[Any]) -> Expr:
    """Σₖ weights[k]·matrices[k] for a column of weights and dense or SciPy sparse matrices."""
    from scipy import sparse

    column = _column(weights, "lk.combination")
    parts = [
        sparse.coo_array(m if sparse.issparse(m) else np.atleast_2d(real_array(m, f"matrix {k}")))
        for k, m in enumerate(matrices)
    ]
    if column.shape[0] != len(parts) or len({part.shape for part in parts}) != 1:
        raise ShapeError(
            f"lk.combination needs one matrix for each entry of {build.describe(column)}, all of "
            f"one shape, but got {len(parts)} of shapes {sorted({part.shape for part in parts})}"
        )
    rows = np.concatenate([part.row for part in parts]).astype(np.intp)
    cols = np.concatenate([part.col for part in parts]).astype(np.intp)
    which = np.repeat(np.arange(len(parts)), [len(part.data) for part in parts])
    values = real_array(np.concatenate([part.data for part in parts]), "a matrix of lk.combination")
    height, width = parts[0].shape
    straight, flipped = (
        np.lexsort((values, cols, rows, which)),
        np.lexsort((values, rows, cols, which)),
    )
    symmetric = height == width and all(
        np.array_equal(a[straight], b[flipped])
        for a, b in ((rows, cols), (cols, rows), (values, values))
    )
    return Expr(n.Combination((height, width), column, rows, cols, which, values, symmetric))


def hyperbolic(x: Any, y: Any, z: Any) -> Hyperbolic:
    """zₖ² < xₖ yₖ and xₖ > 0 for three vectors: many 2×2 LMIs at the cost of one constraint."""
    columns = [_column(vector, "lk.hyperbolic") for vector in (x, y, z)]
    if len({column.shape for column in columns}) > 1:
        raise ShapeError(f"lk.hyperbolic needs equal lengths, not {[c.shape[0] for c in columns]}")
    return Hyperbolic(Expr(build.assemble([columns])), Expr(build.number(0)), ">")


@dataclass(frozen=True, eq=False)
class Entrywise:
    """A matrix whose comparisons hold entry by entry."""

    matrix: Expr

    __array_ufunc__ = None

    def _bound(self, relation: str, bound: Any) -> EntrywiseBound:
        node = as_node(bound)
        rows, cols = self.matrix.shape
        if node.is_scalar and not build.is_zero(node):
            if not (isinstance(rows, int) and isinstance(cols, int)):
                raise ShapeError(
                    "at a symbolic size, an entrywise bound is 0 or a matrix parameter"
                )
            node = build.scale(node, build.literal(np.ones((rows, cols))))
        return EntrywiseBound(self.matrix, Expr(node), relation)

    def __eq__(self, value: Any) -> Equality:  # type: ignore[override]
        return self.matrix == self._bound(">>", value).right

    def __ge__(self, bound: Any) -> EntrywiseBound:
        return self._bound(">>", bound)

    def __le__(self, bound: Any) -> EntrywiseBound:
        return self._bound("<<", bound)

    def __gt__(self, bound: Any) -> EntrywiseBound:
        return self._bound(">", bound)

    def __lt__(self, bound: Any) -> EntrywiseBound:
        return self._bound("<", bound)


def entrywise(matrix: Any) -> Entrywise:
    """For bounds on each entry: `entrywise(X) >= 0`, `entrywise(X) < Y`."""
    return Entrywise(Expr(as_node(matrix)))
