"""Outer QMIs of a structured perturbation, with their multipliers left as variables.

Every Φ that a relaxation's constraints allow has 𝒟_str ⊆ 𝒟̄(Φ) (`thm:approximation`).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

import lmikit as lk
from lmikit import Array
from lmikit_control.data import Data
from lmikit_control.noise.parts import Part, PerSample, block_diagonal


class Relaxed(NamedTuple):
    """`N` is S [I 𝐗] Φ [I 𝐗]ᵀ Sᵀ for the frame S that was asked for."""

    N: lk.Expr
    constraints: list[lk.Constraint]
    Phi11: lk.Expr
    # −Φ₂₂ as one weight for each group of samples, where it is diagonal; otherwise all of Φ.
    weights: lk.Expr | None = None
    Phi: lk.Expr | None = None


class Relaxation(ABC):
    """Two are equal if their symbolic form is, so that it is built once for many data sets."""

    def __init__(self, parts: list[Part], rows: int, T: int) -> None:
        self.parts, self.rows, self.T = parts, rows, T

    @property
    @abstractmethod
    def structure(self) -> Hashable: ...

    @abstractmethod
    def symbolic(self, frame: lk.Expr, suffix: str = "") -> Relaxed: ...

    @abstractmethod
    def values(self, data: Data) -> dict[str, Array]:
        """The parameters of `symbolic`, other than the frame."""

    @abstractmethod
    def Phi(self, relaxed: Relaxed, result: lk.Result) -> Array: ...

    def __hash__(self) -> int:
        return hash(self.structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.structure == other.structure


def relaxation_of(
    parts: list[Part], rows: int, T: int, *, printed: bool = False, tied: bool = False
) -> Relaxation:
    reducible = all(isinstance(part, PerSample) or part.load(T) is not None for part in parts)
    return Reduced(parts, rows, T, tied) if reducible and not printed else Printed(parts, rows, T)


class Reduced(Relaxation):
    """Φ eliminated: Φ₁₁ = Σ αⱼ EⱼΘⱼEⱼᵀ and Φ₂₂ = −diag(w), with diag(α) ≻ wₜ 11ᵀ at each sample.

    That holds for centred terms whose Fⱼᵀ Rⱼ⁻¹ Fⱼ is diagonal, and loses nothing for them. Samples
    that meet the same multipliers share one weight; with `tied`, so do those of sample-wise bounds.
    """

    def __init__(self, parts: list[Part], rows: int, T: int, tied: bool) -> None:
        self._whole = [part for part in parts if not isinstance(part, PerSample)]
        self._each = [part for part in parts if isinstance(part, PerSample)]
        super().__init__(self._whole + self._each, rows, T)
        loads = np.array([part.load(T) for part in self._whole]).reshape(len(self._whole), T)
        if self._each and not tied:
            self.groups, self._loads = np.arange(T), loads
        elif (loads == loads[:, :1]).all():
            self.groups, self._loads = np.zeros(T, np.intp), loads[:, :1]
        else:
            self._loads, groups = np.unique(loads, axis=1, return_inverse=True)
            self.groups = groups.ravel()
        self.counts = np.bincount(self.groups)
        self._by_sample = bool((self.groups == np.arange(T)).all())
        lk.require_memory(
            len(self.counts) * (1e4 * len(parts) + 400.0 * rows**2),
            f"a bound for each of {T} samples",
        )

    @cached_property
    def structure(self) -> Hashable:
        widths = tuple(part.E.shape[1] for part in self.parts)
        return self.rows, len(self._whole), widths, self.counts.tobytes(), self._by_sample

    def symbolic(self, frame: lk.Expr, suffix: str = "") -> Relaxed:
        count = len(self.counts)
        weights = lk.matrix(f"sample weights{suffix}", (count, 1))
        totals = [lk.scalar(f"multiplier {j}{suffix}") for j in range(len(self.parts))]
        Phi11, N = lk.zeros(self.rows, self.rows), lk.zeros(frame.shape[0], frame.shape[0])
        for j, (part, total) in enumerate(zip(self.parts, totals, strict=True)):
            width = part.E.shape[1]
            E = lk.parameter(f"noise E{j}", (self.rows, width))
            theta = lk.parameter(f"noise Θ{j}", (width, width), symmetric=True)
            Phi11, N = (
                Phi11 + total * (E @ theta @ E.T),
                N + total * (frame @ E @ theta @ (frame @ E).T),
            )
        if self._by_sample:
            X = frame @ lk.parameter("stacked data", (self.rows, self.T))
            N = N - X @ lk.diag(weights) @ X.T
        else:
            for g, size in enumerate(self.counts):
                X = frame @ lk.parameter(f"stacked data {g}", (self.rows, int(size)))
                N = N - weights[g] * (X @ X.T)
        constraints = [
            c.named(f"outer bound {k}{suffix}")
            for k, c in enumerate(self._ties(weights, totals, suffix))
        ]
        return Relaxed(N, constraints, Phi11, weights)

    def _ties(
        self, weights: lk.Expr, totals: list[lk.Expr], suffix: str
    ) -> Iterator[lk.Constraint]:
        """diag(α) ≻ w 11ᵀ is Σⱼ w²/αⱼ < w, which takes one 2×2 LMI a term."""
        shape, counts = weights.shape, self.counts.astype(float)
        if len(self.parts) == len(self._each) == 1:
            yield from (lk.entrywise(weights) > 0, totals[0] > counts @ weights)
            return
        room = weights
        for j, total in enumerate(totals):
            share = lk.matrix(f"shares {j}{suffix}", shape)
            if j < len(self._whole):
                yield lk.hyperbolic(total * np.ones(len(counts)), share, weights)
                room = room - (lk.parameter(f"noise load{j}", shape).T @ lk.diag(share)).T
            else:
                each = lk.matrix(f"sample multipliers {j}{suffix}", shape)
                yield from (lk.hyperbolic(each, share, weights), total > counts @ each)
                room = room - share
        yield lk.entrywise(room) > 0

    def values(self, data: Data) -> dict[str, Array]:
        values, X = {f"noise load{j}": load for j, load in enumerate(self._loads)}, data.stacked()
        for j, part in enumerate(self.parts):
            values[f"noise E{j}"], values[f"noise Θ{j}"] = part.E, part.theta
        if self._by_sample:
            return {**values, "stacked data": X}
        return {
            **values,
            **{f"stacked data {g}": X[:, self.groups == g] for g in range(len(self.counts))},
        }

    def Phi(self, relaxed: Relaxed, result: lk.Result) -> Array:
        assert relaxed.weights is not None
        lk.require_memory(24.0 * self.T**2, "the dense matrix Φ")
        return block_diagonal(
            result[relaxed.Phi11], -np.diag(result[relaxed.weights][self.groups, 0])
        )


class Printed(Relaxation):
    """`sum:lmi_Phi` as the paper prints it, with all of Φ a variable. It serves any structure."""

    def __init__(self, parts: list[Part], rows: int, T: int) -> None:
        super().__init__(parts, rows, T)
        order = rows + T * len(parts)
        lk.require_memory(
            8.0 * (rows + T) ** 4 + 400.0 * order**2, f"the unreduced co-design for {T} samples"
        )
        self._triples = [triple for part in parts for triple in part.triples(T)]

    @cached_property
    def structure(self) -> Hashable:
        return (
            self.rows,
            self.T,
            tuple(matrix.tobytes() for triple in self._triples for matrix in triple),
        )

    def symbolic(self, frame: lk.Expr, suffix: str = "") -> Relaxed:
        from scipy import sparse

        rows, T = self.rows, self.T
        Phi = lk.symmetric(f"outer Phi{suffix}", rows + T)
        multipliers = lk.matrix(f"term multipliers{suffix}", (len(self._triples), 1))
        U = np.vstack([F for _, _, F in self._triples])
        terms, start = [], 0
        for E, Phi_j, F in self._triples:
            place = sparse.block_diag([E, sparse.eye_array(len(U), len(F), k=-start)], format="csr")
            term = place @ sparse.csr_array(Phi_j) @ place.T
            terms.append((term + term.T) / 2)
            start += len(F)
        lift = lk.constant(block_diagonal(np.eye(rows), U))
        constraints = [
            (lift @ Phi @ lift.T > lk.combination(multipliers, terms)).named(
                f"outer approximation{suffix}"
            ),
            (lk.entrywise(multipliers) > 0).named(f"positive multipliers{suffix}"),
        ]
        both = frame @ lk.parameter("identity and data", (rows, rows + T))
        return Relaxed(both @ Phi @ both.T, constraints, Phi[:rows, :rows], Phi=Phi)

    def values(self, data: Data) -> dict[str, Array]:
        return {"identity and data": np.hstack([np.eye(self.rows), data.stacked()])}

    def Phi(self, relaxed: Relaxed, result: lk.Result) -> Array:
        assert relaxed.Phi is not None
        Phi: Array = result[relaxed.Phi]
        return Phi
