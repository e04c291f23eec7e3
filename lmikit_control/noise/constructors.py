"""The noise models that users name.

Each takes exactly one bound on its perturbation Δ̂, which has a column δ(t) for each of T samples:

- `energy=Θ`: Δ̂ Δ̂ᵀ ⪯ Θ, where a number means Θ·I
- `rms=ε`: the same with Θ = ε² T I; also one ε a channel
- `per_sample=ε`: ‖δ(t)‖₂ ≤ ε
- `per_entry=ε`: |δᵢ(t)| ≤ ε; also one ε a channel
- `covariance=Θ`: the sample covariance, over T − 1, is ⪯ Θ; the mean is free
- `cross_covariance=Θ, instruments=Z`: Δ̂ Zᵀ Z Δ̂ᵀ / T ⪯ Θ
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import lmikit as lk
from lmikit import Array
from lmikit_control.errors import NoiseError
from lmikit_control.noise.bounds import Bound
from lmikit_control.noise.models import Bounded, Hankel, NoiseModel, Qmi, Sum


def disturbance(**bound: Any) -> NoiseModel:
    """An unknown input to the plant's equation: X₊ = A X + B U + W, so E = [I 0 0]ᵀ."""
    return Bounded("disturbance", Bound.from_keywords(bound))


def measurement(**bound: Any) -> NoiseModel:
    """Noise on every row of the data, so E = I.

    Values per channel are either one a row of [X₊; X; U], or one for each state and input.
    """
    return Bounded("measurement", Bound.from_keywords(bound))


def actuation(**bound: Any) -> NoiseModel:
    """A difference between the recorded and the applied input, so E = [0 0 I]ᵀ."""
    return Bounded("actuation", Bound.from_keywords(bound))


def perturbation(E: Any, **bound: Any) -> NoiseModel:
    """Δ = E Δ̂ for any E that has a row for each row of the stacked data."""
    return Bounded("perturbation", Bound.from_keywords(bound), _matrix(E, "E"))


def trajectory(**bound: Any) -> NoiseModel:
    """Sensor noise on one recorded run: the bound is on the noise of [x; u], or [y; u], itself.

    Each noisy value enters the data matrices several times, in a Hankel pattern.
    """
    return Hankel(_signal_bound(bound))


def hankel(depth: int, E: Any = None, **bound: Any) -> NoiseModel:
    """Δ = E H, where H stacks `depth` copies of one bounded signal, each one step later."""
    if not isinstance(depth, Integral) or depth < 1:
        raise NoiseError(f"the depth must be a whole number from 1 up, not {depth!r}")
    return Hankel(_signal_bound(bound), int(depth), None if E is None else _matrix(E, "E"))


def qmi(E: Any, Phi: Any) -> NoiseModel:
    """Δ = E Δ̂ with [I Δ̂] Φ̂ [I Δ̂]ᵀ ⪰ 0, for any Φ̂ in Π: off-centre, or with singular Φ̂₂₂."""
    return _term(E, Phi)


def structured(terms: Iterable[tuple[Any, Any, Any]]) -> NoiseModel:
    """Δ = Σ Eⱼ Δⱼ Fⱼ from triples (Eⱼ, Φⱼ, Fⱼ), with each Δⱼᵀ in the QMI set of Φⱼ."""
    terms = list(terms)
    if not terms or any(not isinstance(term, tuple | list) or len(term) != 3 for term in terms):
        raise NoiseError("structured takes a list of one or more triples (E, Phi, F)")
    return Sum(tuple(_term(E, Phi, _matrix(F, "F")) for E, Phi, F in terms))


def _matrix(value: Any, name: str) -> Array:
    matrix = lk.real_array(value, name, NoiseError)
    if matrix.ndim != 2 or not matrix.size:
        raise NoiseError(f"{name} must be a matrix, but has shape {matrix.shape}")
    return matrix


def _signal_bound(keywords: dict[str, Any]) -> Bound:
    bound = Bound.from_keywords(keywords)
    if "covariance" in bound.kind:
        raise NoiseError("a Hankel perturbation takes energy=, rms=, per_sample= or per_entry=")
    return bound


def _term(E: Any, Phi: Any, F: Array | None = None) -> Qmi:
    model = Qmi(_matrix(E, "E"), _matrix(Phi, "Phi"), F)
    channels, size = model.E.shape[1], len(model.Phi)
    if (
        model.Phi.shape != (size, size)
        or size <= channels
        or (F is not None and size != channels + len(F))
    ):
        columns = "T" if F is None else len(F)
        raise NoiseError(
            f"with {channels} columns in E, Phi must be square of size "
            f"{channels} + {columns}; got shape {model.Phi.shape}"
        )
    try:
        flaw = model.region.outside_pi
    except lk.AsymmetryError:
        raise NoiseError("Phi must be symmetric") from None
    if flaw:
        raise NoiseError(f"Phi is not in Π (Pi), the matrix ellipsoids: {flaw}")
    return model
