"""The matrix Fᵀ W F of Newton systems, built from the L X Rᵀ terms without forming F."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from lmikit.arrays import Array, Indices
from lmikit.compile.affine import Slot
from lmikit.compile.conic import ConicProblem, Product

_CHUNK_ENTRIES = 1 << 17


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
        self._scattered = [_Scattered(problem, cone) for cone in range(len(problem.orders))]

    def __call__(
        self, scalars: Array, first: Sequence[Array], second: Sequence[Array] | None = None
    ) -> Array:
        size = len(self._problem.cost)
        gram = np.zeros((size, size))
        for cone, scattered in enumerate(self._scattered):
            for own, weighted in scattered.weighted(first[cone], (second or first)[cone]):
                gram[scattered.used[:, None], own] += (
                    scattered.columns @ weighted.reshape(len(own), -1).T
                )
                for _, slot, left, right in self._products[cone]:
                    cross = _fold(2 * left.T @ weighted @ right, slot)
                    gram[own, slot.span] += cross
                    gram[slot.span, own] += cross.T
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


class _Scattered:
    """The coefficient matrices of one cone that are not part of a product."""

    def __init__(self, problem: ConicProblem, cone: int) -> None:
        order, linear = problem.orders[cone], problem.linear
        edges = linear.indptr[problem.starts[cone] : problem.starts[cone + 1] + 1]
        entries = np.repeat(np.arange(order * order), np.diff(edges))
        values = linear.data[edges[0] : edges[-1]]
        self.used, which = np.unique(linear.indices[edges[0] : edges[-1]], return_inverse=True)
        shape = (len(self.used), order * order)
        self.columns: Any
        if shape[0] * shape[1] <= max(1 << 14, 4 * len(values)):
            self.columns = np.zeros(shape)
            self.columns[which, entries] = values
        else:
            self.columns = sparse.csr_array((values, (which, entries)), shape)
        # Most such matrices are zero outside a few rows and columns, their support.
        touched = np.zeros((len(self.used), order), bool)
        touched[which, entries // order] = True
        by_support = np.argsort(touched.sum(axis=1), kind="stable")
        step, self._chunks = max(1, _CHUNK_ENTRIES // order**2), []
        for start in range(0, len(by_support), step):
            chosen = by_support[start : start + step]
            support = np.argsort(~touched[chosen], axis=1)[:, : touched[chosen[-1]].sum()]
            dense = self.columns[chosen]
            dense = (dense if isinstance(dense, np.ndarray) else dense.toarray()).reshape(
                -1, order, order
            )
            cores = dense[
                np.arange(len(chosen))[:, None, None], support[:, :, None], support[:, None]
            ]
            self._chunks.append((self.used[chosen], support, cores))

    def weighted(self, U: Array, V: Array) -> Iterator[tuple[Indices, Array]]:
        """Coordinates, and the stack of (U M V + V M U)/2 for their matrices M."""
        for own, support, cores in self._chunks:
            stack = U[support].swapaxes(1, 2) @ (cores @ V[support])
            yield own, stack if U is V else (stack + stack.swapaxes(1, 2)) / 2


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
