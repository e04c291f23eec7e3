"""The plants of section VII of Kaminaga and Sasahara."""

import numpy as np

SCALAR = np.array([[1.2]]), np.array([[0.6]])
THREE_STATES = (
    np.array([[-0.143, -0.561, 1.559], [0.140, 0.989, -0.693], [-0.891, -0.320, 1.354]]),
    np.array([[2.769, 0.725], [-1.350, -0.063], [3.035, 0.715]]),
)
PUBLISHED_GAIN = np.array([[0.192, 0.188, -0.514], [0, 0, 0]])


def pendulum(coupling=0.0397):
    """The paper prints `coupling` as 0.397, but its results are those of 0.0397."""
    A = np.array([[0.9844, 0.046, 0.0347], [coupling, 1.0009, 0.0007], [0.0004, 0.02, 1.0]])
    return A, np.array([[0.25], [0.0], [0.0]])
