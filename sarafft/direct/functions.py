"""The basis written out from its textbook definitions, in complex harmonics from SciPy."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import special

from ..basis import Basis, Isotropic, Label, Uncoupled


def _span(dim: int, ell: int) -> slice:
    if dim == 4:
        return slice(sum(n * n for n in range(ell + 1)), sum(n * n for n in range(ell + 2)))
    return slice(ell**2, (ell + 1) ** 2)


def _real(m: int, value: np.ndarray) -> np.ndarray:
    """Return the cosine (m > 0) or sine (m < 0) harmonic, from the complex one of order |m|."""
    return (value.imag if m < 0 else value.real) * (math.sqrt(2) if m else 1)


def _spherical(ell: int, vectors: np.ndarray, real: bool) -> list[np.ndarray]:
    x, y, z = vectors.T[:3]
    angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    if real:
        return [
            _real(m, (-1) ** abs(m) * special.sph_harm_y(ell, abs(m), *angles)) for m in range(-ell, ell + 1)
        ]
    return [special.sph_harm_y(ell, m, *angles) for m in range(-ell, ell + 1)]


def _orders(ell_max: int) -> list[int]:
    return sorted(range(-ell_max, ell_max + 1), key=lambda m: (abs(m), -m))


def harmonics(basis: Basis, vectors: np.ndarray) -> np.ndarray:
    """Evaluate the harmonics as [harmonic, vector]: complex ones, or real ones in 4D and where the basis is not
    coupled.
    """
    degrees, real = range(basis.harmonics.ell_max + 1), isinstance(basis, Uncoupled)
    if basis.dim == 2:
        phi, orders = np.arctan2(vectors[:, 1], vectors[:, 0]), _orders(basis.harmonics.ell_max)
        rows = [_real(m, np.exp(1j * abs(m) * phi)) if real else np.exp(1j * m * phi) for m in orders]
        return np.array(rows) / math.sqrt(2 * math.pi)
    if basis.dim == 3:
        vectors = np.roll(vectors, 0 if basis.axis is None else 2 - basis.axis, axis=1)
        return np.array([row for ell in degrees for row in _spherical(ell, vectors, real)])
    chi, rows = np.arctan2(np.linalg.norm(vectors[:, :3], axis=1), vectors[:, 3]), []
    for n, ell in np.transpose(np.tril_indices(len(degrees))).tolist():
        squared = 2 * (n + 1) / math.pi / math.perm(n + ell + 1, 2 * ell + 1)
        norm = 2**ell * math.factorial(ell) * math.sqrt(squared)
        radial = norm * np.sin(chi) ** ell * special.eval_gegenbauer(n - ell, ell + 1, np.cos(chi))
        rows += [radial * row for row in _spherical(ell, vectors, True)]
    return np.array(rows)


def degrees(basis: Basis) -> np.ndarray:
    """Return the degree of each row of `harmonics`."""
    if basis.dim == 2:
        return np.abs(_orders(basis.harmonics.ell_max))
    ell = np.arange(basis.harmonics.ell_max + 1)
    return ell.repeat(2 * ell + 1 if basis.dim == 3 else (ell + 1) ** 2)


def plane_wave(basis: Basis, k: np.ndarray) -> np.ndarray:
    """Return the mean of Y(u) exp(i k·u) over unit vectors u, as [harmonic, k]."""
    x, ell = np.linalg.norm(k, axis=1), degrees(basis)[:, None]
    if basis.dim == 2:
        radial = special.jv(ell, x)
    elif basis.dim == 3:
        radial = special.spherical_jn(ell, x)
    else:
        radial = (special.jv(ell, x) + special.jv(ell + 2, x)) / (ell + 1)
    return 1j**ell * radial * harmonics(basis, k)


@cache
def _wigner(l1: int, l2: int, l3: int) -> np.ndarray:
    """Return 3j symbols by Racah's formula, in exact arithmetic."""
    f, symbols = math.factorial, np.zeros((2 * l1 + 1, 2 * l2 + 1, 2 * l3 + 1))
    triangle = Fraction(f(l1 + l2 - l3) * f(l1 - l2 + l3) * f(l2 + l3 - l1), f(l1 + l2 + l3 + 1))
    for m1, m2 in itertools.product(range(-l1, l1 + 1), range(-l2, l2 + 1)):
        if abs(m3 := -m1 - m2) <= l3:
            lows, highs = (0, l2 - l3 - m1, l1 - l3 + m2), (l1 + l2 - l3, l1 - m1, l2 + m2)
            total = sum(
                Fraction((-1) ** t, math.prod(f(t - low) * f(high - t) for low, high in zip(lows, highs)))
                for t in range(max(lows), min(highs) + 1)
            )
            factorials = math.prod(f(j + m) * f(j - m) for j, m in ((l1, m1), (l2, m2), (l3, m3)))
            size = math.copysign(math.sqrt(total**2 * triangle * factorials), total)
            symbols[l1 + m1, l2 + m2, l3 + m3] = (-1) ** abs(l1 - l2 - m3) * size
    return symbols


@cache
def _hyperspherical(l1: int, l2: int, l3: int) -> np.ndarray:
    """Return the integral of three harmonics over the 3-sphere, in Hopf coordinates, scaled to unit norm."""
    count = l1 + l2 + l3 + 1
    nodes, weights = np.polynomial.legendre.leggauss(count // 4 + 1)
    t, a, b = np.meshgrid((nodes + 1) / 2, *[2 * np.pi * np.arange(count) / count] * 2, indexing="ij")
    r, s = np.sqrt(t), np.sqrt(1 - t)
    vectors = np.stack([r * np.cos(a), r * np.sin(a), s * np.cos(b), s * np.sin(b)], -1).reshape(-1, 4)
    values = harmonics(Isotropic(4, 4, max(l1, l2, l3)), vectors)
    factors = (values[_span(4, ell)] for ell in (l1, l2, l3))
    tensor = np.einsum("aq,bq,cq,q->abc", *factors, weights.repeat(count**2))
    return tensor / np.linalg.norm(tensor)


def _metric(dim: int, ell: int) -> np.ndarray:
    """Return what joins two harmonics of one degree into an invariant."""
    return np.eye((ell + 1) ** 2) if dim == 4 else np.diag((-1.0) ** np.arange(2 * ell + 1))[:, ::-1]


def coupling(basis: Basis, label: Label) -> tuple[tuple[slice, ...], np.ndarray]:
    """Return conj(P_Λ) as a tensor over these slices of the harmonics."""
    dim, single = basis.dim, np.ones((1,) * len(label))
    if isinstance(basis, Uncoupled):
        return tuple(slice(index, index + 1) for index in label), single
    if dim == 2 and (basis.order > 2 or basis.spins):
        rows = [_orders(basis.harmonics.ell_max).index(-m) for m in label]
        return tuple(slice(row, row + 1) for row in rows), single * (
            math.sqrt(2 * math.pi) if basis.order == 2 else 1
        )
    if basis.order == 2:
        (ell,), area = label, {2: 2 * np.pi, 3: 4 * np.pi, 4: 2 * np.pi**2}[dim]
        return (slice(ell * (ell + 1), ell * (ell + 1) + 1),), single * math.sqrt(area / (2 * ell + 1))
    spans = tuple(_span(dim, ell) for ell in basis.side_labels(label))
    if basis.axis is not None:
        l1, l2, total = label
        # Conjugating Y_{l1 m} Y_{l2 −m} reverses both orders.
        return spans, (-1) ** (l1 + l2) * math.sqrt(2 * total + 1) * _wigner(*label)[::-1, ::-1, total]
    if basis.order == 3:
        return spans, _metric(dim, label[0]) / math.sqrt(len(_metric(dim, label[0])))
    triad = _hyperspherical if dim == 4 else _wigner
    tensor = triad(*label[:3])
    for k in range(2, len(label) - 1, 2):
        joint = _metric(dim, label[k])
        tensor = math.sqrt(len(joint)) * np.tensordot(tensor @ joint, triad(*label[k : k + 3]), 1)
    return spans, tensor
