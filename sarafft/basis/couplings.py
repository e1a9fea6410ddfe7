"""Rotation-invariant tensors over three real harmonics."""

from functools import lru_cache

import numpy as np
import wigners

from .harmonics import Harmonics, degree_range, quadrature, to_complex


def coupled_degrees(dim: int, l1: int, l2: int) -> range:
    """Return the degrees that two others couple to, by the triangle rule. In 4D only an even sum has an invariant."""
    return range(abs(l1 - l2), l1 + l2 + 1, 2 if dim == 4 else 1)


def without_rounding(tensor: np.ndarray) -> np.ndarray:
    return np.where(abs(tensor) > 2e-15, tensor, 0)


def gaunt(dim: int, *indices: range) -> np.ndarray:
    """Return the integral of the product of three real harmonics, [a, b, c] over three ranges of indices."""
    harmonics = Harmonics(dim, 0)
    while len(harmonics) < max(span.stop for span in indices):
        harmonics = Harmonics(dim, harmonics.ell_max + 1)
    direction, weights = quadrature(dim, sum(harmonics.degree(span[-1]) for span in indices))
    a, b, c = (np.array([harmonics.evaluate(h, direction) for h in span]) for span in indices)
    return without_rounding(np.stack([(row * weights * b) @ c.T for row in a]))


@lru_cache(maxsize=4096)
def three_j(dim: int, l1: int, l2: int, l3: int) -> np.ndarray:
    """Return the invariant of three degrees, real and of unit norm.

    In 3D it is the Wigner 3j symbol in the real basis, divided by i when l1 + l2 + l3 is odd.
    In 4D it is a positive multiple of the Gaunt integral.
    """
    if dim == 4:
        tensor = gaunt(4, *(degree_range(4, ell) for ell in (l1, l2, l3)))
        return tensor / np.linalg.norm(tensor)
    tensor = wigner_3j(l1, l2, l3)
    for ell in (l1, l2, l3):
        tensor = np.tensordot(tensor, to_complex(3, ell), (0, 0))
    return without_rounding(tensor.imag if (l1 + l2 + l3) % 2 else tensor.real)


def wigner_3j(l1: int, l2: int, l3: int) -> np.ndarray:
    """Return the 3j symbols of three degrees, as [l1 + m1, l2 + m2, l3 + m3]."""
    symbols = np.zeros((2 * l1 + 1, 2 * l2 + 1, 2 * l3 + 1))
    for m1 in range(-l1, l1 + 1):
        for m2 in range(max(-l2, -l3 - m1), min(l2, l3 - m1) + 1):
            symbols[l1 + m1, l2 + m2, l3 - m1 - m2] = symbol_3j(l1, l2, l3, m1, m2)
    return symbols


def symbol_3j(l1: int, l2: int, l3: int, m1: int, m2: int) -> float:
    # One at a time: the array function of `wigners` starts a thread pool, which hangs a forked worker.
    return wigners.wigner_3j(l1, l2, l3, m1, m2, -m1 - m2)
