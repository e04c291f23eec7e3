"""The matrix Fᵀ W F of Newton systems, built from the L X Rᵀ terms without forming F."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg

from lmikit.arrays import Array, Indices
from lmikit.compile.affine import Slot
from lmikit.compile.conic import ConicProblem, Product

_CHUNK_ENTRIES = 1 << 21


class Gram:
    """Call it with weights to get the matrix of x ↦ Fᵀ(weighted F x).

    Scalar rows are multiplied by `scalars`; the matrix M of a cone becomes (U M V + V M U)/2.
    Only the lower triangle of the result is meaningful.
    """

    def __init__(self, problem: ConicProblem) -> None:
        self._problem = problem
        rows = problem.linear[: problem.scalar_rows]
        self._crowded = np.diff(rows.indptr) > 0.1 * len(problem.cost)
        self._dense_rows, self._sparse_rows = rows[self._crowded].toarray(), rows[~self._crowded]
        self._products: dict[int, list[Product]] = defaultdict(list)
        for product in problem.products:
            self._products[product.cone].append(product)
        self._scattered = []
        for cone, order in enumerate(problem.orders):
            block = problem.linear[problem.starts[cone] : problem.starts[cone + 1]]
            used = np.unique(block.indices)
            if len(used):
                columns = block[:, used].T.tocsr()
                small = order * order * len(used) <= 1 << 16
                self._scattered.append((cone, used, columns.toarray() if small else columns))

    def __call__(
        self, scalars: Array, first: Sequence[Array], second: Sequence[Array] | None = None
    ) -> Array:
        size = len(self._problem.cost)
        gram = np.zeros((size, size))
        for cone, used, columns in self._scattered:
            self._add_scattered(gram, cone, used, columns, first[cone], (second or first)[cone])
        for (one, other), stacks in self._kronecker_factors(first, second).items():
            _add_kronecker_sum(gram[one.span, other.span], one, other, *map(np.array, stacks))
        if len(self._dense_rows):
            rows = self._dense_rows * np.sqrt(scalars[self._crowded, None])
            linalg.blas.dsyrk(1.0, rows.T, 1.0, gram.T, overwrite_c=True)
        if self._sparse_rows.nnz:
            weighted = self._sparse_rows * scalars[~self._crowded, None]
            entries = (self._sparse_rows.T @ weighted).tocoo()
            gram[entries.row, entries.col] += entries.data
        return gram

    def _add_scattered(
        self, gram: Array, cone: int, used: Indices, columns: Array, U: Array, V: Array
    ) -> None:
        order, step = len(U), max(1, _CHUNK_ENTRIES // U.size)
        for start in range(0, len(used), step):
            chunk, own = columns[start : start + step], used[start : start + step]
            dense = chunk if isinstance(chunk, np.ndarray) else chunk.toarray()
            weighted = U @ dense.reshape(-1, order, order) @ V
            if U is not V:
                weighted = (weighted + weighted.swapaxes(1, 2)) / 2
            gram[used[:, None], own] += columns @ weighted.reshape(len(own), -1).T
            for _, slot, left, right in self._products[cone]:
                cross = _fold(2 * left.T @ weighted @ right, slot)
                gram[own, slot.span] += cross
                gram[slot.span, own] += cross.T

    def _kronecker_factors(
        self, first: Sequence[Array], second: Sequence[Array] | None
    ) -> dict[tuple[Slot, Slot], tuple[list[Array], ...]]:
        """Per pair of variables: entry (ab, cd) is Σ A[a,c] B[b,d] + Σ C[a,d] D[b,c]."""
        stacks: dict[tuple[Slot, Slot], tuple[list[Array], ...]] = defaultdict(
            lambda: ([], [], [], [])
        )
        for cone, products in self._products.items():
            U = first[cone]
            weights = [(2 * U, U)] if second is None else [(U, second[cone]), (second[cone], U)]
            for before, after in weights:
                for one in products:
                    left, right = one.left.T @ before, one.right.T @ after
                    for other in products:
                        if one.slot.index[0, 0] >= other.slot.index[0, 0]:
                            A, B, C, D = stacks[one.slot, other.slot]
                            A.append(left @ other.left)
                            B.append(right @ other.right)
                            C.append(left @ other.right)
                            D.append(right @ other.left)
        return stacks


def _add_kronecker_sum(
    target: Array, one: Slot, other: Slot, A: Array, B: Array, C: Array, D: Array
) -> None:
    if other.symmetric:  # swapping c and d changes nothing, so the two sums become one
        A, B = np.concatenate([A, C]), np.concatenate([B, D])
        if one.symmetric:
            A, B = np.concatenate([A, B]), np.concatenate([B, A])
    height, width = one.index.shape
    A, B, C, D = (np.ascontiguousarray(stack.swapaxes(0, 1)) for stack in (A, B, C, D))
    # Rows of the variable are taken a few at a time, so that the work stays in the cache.
    step = max(1, (1 << 15) // (width * other.index.size))
    for start in range(0, height, step):
        stop = min(start + step, height)
        reach = stop if one.symmetric else width
        # In a block on the diagonal, columns past the last row's belong to the upper triangle.
        depth = stop if one is other else other.index.shape[0]
        span = depth if other.symmetric else other.index.shape[1]
        part = A[start:stop, None, :, :depth].swapaxes(2, 3) @ B[:reach, :, :span]
        if not other.symmetric:
            part += D[:reach, :, :depth].swapaxes(1, 2) @ C[start:stop, None]
            if one.symmetric:
                part += A[:reach].swapaxes(1, 2) @ B[start:stop, None]
                part += D[start:stop, None].swapaxes(2, 3) @ C[:reach]
        rows = _fold(part.reshape(-1, depth, span), other)
        if one.symmetric:
            a, b = np.nonzero(np.arange(reach) <= np.arange(start, stop)[:, None])
            rows = rows[a * reach + b]
            rows[a + start == b] /= 2
        top = one.index[start, 0] - one.index[0, 0]
        target[top : top + len(rows), : rows.shape[1]] += rows


def _fold(stack: Array, slot: Slot) -> Array:
    """Gradients with respect to a matrix, as gradients with respect to its coordinates."""
    flat = stack.reshape(len(stack), -1)
    if not slot.symmetric:
        return flat
    lower, upper, diagonal = _triangle(stack.shape[1])
    folded: Array = flat.take(lower, axis=1)
    folded += flat.take(upper, axis=1)
    folded[:, diagonal] /= 2
    return folded


@lru_cache(maxsize=256)
def _triangle(order: int) -> tuple[Indices, Indices, Indices]:
    rows, cols = np.tril_indices(order)
    return rows * order + cols, cols * order + rows, np.flatnonzero(rows == cols)


def solve_damped(gram: Array, right: Array, damping: float) -> Array:
    """(gram + damping·I)⁻¹ right from the lower triangle; `gram` is overwritten."""
    diagonal = gram.diagonal()
    np.fill_diagonal(gram, diagonal * (1 + 1e-14) + damping + 1e-16 * diagonal.max() + 1e-300)
    factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    solution: Array = linalg.cho_solve(factor, right, check_finite=False)
    return solution
