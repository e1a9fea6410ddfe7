"""Triangles without a line of sight, as functions of their opening angle θ."""

import numpy as np

from .base import Basis
from .harmonics import solid_angle


def at_opening_angles(basis: Basis, theta: np.ndarray) -> np.ndarray:
    """Return P_Λ as [multiplet, angle]. In 2D the angle runs from side 2 to side 1."""
    first = np.zeros((len(theta), basis.dim))
    first[:, 0], first[:, 1] = np.cos(theta), np.sin(theta)
    second = np.eye(basis.dim)[[0] * len(theta)]
    return np.array([basis.evaluate(label, [first, second]) for label in basis.multiplets])


def opening_angle_table(basis: Basis, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return angles from 0 to π, and weights [multiplet, angle] that give the ζ_Λ of a function that is even in θ."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    theta = np.pi * (nodes + 1) / 2
    weights *= np.sin(theta) ** (basis.dim - 2)
    weights *= solid_angle(basis.dim) ** 2 / weights.sum()
    return theta, at_opening_angles(basis, theta).real * weights
