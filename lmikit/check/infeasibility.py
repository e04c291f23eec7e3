"""Evidence that a homogeneous problem has no solution.

It is a z in the dual cone with Fᵀz = 0 that is not zero on the strict inequalities: a solution x
would give 0 < z·F x = 0. A solver's z meets the equation to about 1e-9, and so do the duals of
many feasible problems. It is therefore refined to rounding level first, as Z = V Vᵀ, which keeps
it semidefinite.
"""

from typing import NamedTuple

import numpy as np

from lmikit.arrays import Array
from lmikit.check.margins import entrywise_miss
from lmikit.compile.conic import ConicProblem
from lmikit.compile.gram import Gram, solve_damped

# The certificate is exact for coefficients that differ from the given ones by this fraction.
BACKWARD_ERROR = 1e-13
_RANK_CUTS = (0.0, 1e-6, 1e-4, 1e-2)
_NEWTON_STEPS = 10


class Certificate(NamedTuple):
    z: Array
    # Positive definite, so that every problem close to this one is infeasible too.
    interior: bool


def backward_error(problem: ConicProblem, z: Array) -> float:
    """The relative change of the coefficients that makes Fᵀz zero, whatever the units."""
    bound = abs(z)
    for _, rows in problem.stacks():
        root = np.sqrt(bound[rows.diagonal(axis1=1, axis2=2)])
        bound[rows] = root[:, :, None] * root[:, None, :]
    return entrywise_miss(abs(problem.adjoint(z)), problem.absolute.adjoint(bound))


def looks_interior(problem: ConicProblem, z: Array) -> bool:
    """Whether `z` is so far inside the cone that its residual hardly matters. No proof."""
    return bool(problem.lowest(z).min() > 100 * np.linalg.norm(problem.adjoint(z)))


def find_certificate(
    problem: ConicProblem, z: Array, *, interior_only: bool = False
) -> Certificate | None:
    """Refine the solver's dual `z` of a homogeneous problem to a certificate, if it is near one."""
    scalars = z[problem.equalities : problem.scalar_rows]
    spectra = [np.linalg.eigh(block) for block in problem.blocks(z)]
    values = np.concatenate([scalars, *(values for values, _ in spectra)])
    top = values.max(initial=0.0)
    if not top > 0:
        return None
    gram, ranks = Gram(problem), set()
    for cut in _RANK_CUTS[: 1 if interior_only else None]:
        level = max(cut, 1e-11) * top
        rank = np.count_nonzero(values > level)
        interior = rank == len(values)
        if rank in ranks or not (cut or interior):
            continue
        ranks.add(rank)
        start = _Factored(
            z[: problem.equalities] / top,
            np.sqrt(np.where(scalars > level, scalars, 0) / top),
            [vectors[:, w > level] * np.sqrt(w[w > level] / top) for w, vectors in spectra],
        )
        refined = _refined(problem, gram, start)
        if refined is not None and (interior or refined @ problem.identity(problem.strict) > 1e-6):
            return Certificate(refined, bool(interior))
    return None


class _Factored(NamedTuple):
    free: Array
    roots: Array
    factors: list[Array]

    def vector(self) -> Array:
        return np.concatenate(
            [self.free, self.roots**2, *((V @ V.T).ravel() for V in self.factors)]
        )

    def without_dust(self) -> "_Factored":
        """Exact zeros where the certificate has converged to zeros."""
        factors = [V * (np.linalg.norm(V, axis=1, keepdims=True) > 1e-9) for V in self.factors]
        return _Factored(self.free * (abs(self.free) > 1e-12), self.roots, factors)


def _refined(problem: ConicProblem, gram: Gram, current: _Factored) -> Array | None:
    """Damped Gauss-Newton on Fᵀ(V Vᵀ) = 0, for as long as V stays near its start."""
    identities = [np.eye(order) for order in problem.orders]
    previous, travelled = np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        z = current.vector()
        for candidate in (z, current.without_dust().vector()):
            if backward_error(problem, candidate) <= BACKWARD_ERROR / 4:
                return candidate
        residual = problem.adjoint(z)
        size = float(np.linalg.norm(residual))
        if not size < 0.7 * previous:
            return None
        weights = np.concatenate([np.ones(problem.equalities), current.roots**2])
        try:
            step = solve_damped(gram(weights, problem.blocks(z), identities), residual, 0.01 * size)
        except np.linalg.LinAlgError:
            return None
        change = problem.apply(step)
        shrink = change[problem.equalities : problem.scalar_rows] / 2 * (current.roots > 0)
        moves = [D @ V / 2 for D, V in zip(problem.blocks(change), current.factors, strict=True)]
        # Shrinking a column of V to nothing also removes its residual, and proves nothing.
        relative = [
            np.linalg.norm(M, axis=0) / np.linalg.norm(V, axis=0)
            for M, V in zip(moves, current.factors, strict=True)
        ]
        travelled += float(np.concatenate([abs(shrink), *relative]).max(initial=0.0))
        if not travelled < 0.5:
            return None
        previous = size
        current = _Factored(
            current.free - change[: problem.equalities],
            current.roots * (1 - shrink),
            [V - M for V, M in zip(current.factors, moves, strict=True)],
        )
    return None
