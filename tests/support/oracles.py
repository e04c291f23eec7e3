"""What the control tests compare with: norms and sets computed without an LMI."""

import numpy as np
from scipy import linalg


def radius(A):
    return abs(np.linalg.eigvals(A)).max()


def h2_norm(A, B, C):
    if radius(A) >= 1:
        return np.inf
    return np.sqrt(np.trace(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T))


def frequency_response(A, B, C, points=200):
    angles = np.r_[np.linspace(0, np.pi, points), np.angle(np.linalg.eigvals(A))]
    return C @ np.linalg.solve(np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A, B[None])


def hinf_norm(A, B, C):
    return (
        np.inf
        if radius(A) >= 1
        else np.linalg.norm(frequency_response(A, B, C), 2, axis=(1, 2)).max()
    )


def random_plant(seed, n=3, m=2):
    rng = np.random.default_rng(seed)
    return 1.2 * rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, m))


def printed_N(data, E, Phi):
    frame = np.hstack([E, np.vstack([data.response, -data.X, -data.U])])
    return frame @ Phi @ frame.T


def energy_Phi(theta, T):
    return linalg.block_diag(theta, -np.eye(T))
