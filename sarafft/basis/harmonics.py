"""Real orthonormal harmonics on the circle and on the spheres of three and four dimensions.

Each is a polynomial in the unit vector: Re or Im (x + iy)^m, times a Legendre factor in z, times a
Gegenbauer factor in w. So each is even or odd along every axis, and nothing is singular at a pole.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..runtime.tracing import Array


def solid_angle(dim: int) -> float:
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def harmonic_count(dim: int, ell_max: int) -> int:
    n = ell_max + 1
    return {2: max(2 * n - 1, 0), 3: n * n, 4: n * (n + 1) * (2 * n + 1) // 6}[dim]


def degree_range(dim: int, ell: int) -> range:
    """Return the indices of the harmonics of one degree."""
    return range(harmonic_count(dim, ell - 1), harmonic_count(dim, ell))


@cache
def recurrence(dim: int, ell_max: int) -> np.ndarray:
    """Return factors [k, n, 2] that raise a harmonic of degree k in dim − 1 dimensions to degree n in dim.

    p_k = [k, k, 0], and p_n = [n, k, 0] t p_(n−1) − [n, k, 1] r² p_(n−2), with t the new coordinate:
    the orthonormal Gegenbauer polynomials of index k + dim/2 − 1.
    """
    table = np.zeros((ell_max + 2, ell_max + 2, 2))
    for k in range(ell_max + 1):
        index = k + dim / 2 - 1
        table[k, k, 0] = math.exp((math.lgamma(index + 1) - math.lgamma(index + 0.5)) / 2) / math.pi**0.25
        previous = 0.0
        for j in range(1, ell_max + 2 - k):
            step = math.sqrt(j * (j + 2 * index - 1) / ((j + index) * (j + index - 1))) / 2
            table[k + j, k] = 1 / step, previous / step
            previous = step
    return table


@cache
def _labels(dim: int, ell_max: int) -> list[tuple[int, ...]]:
    if dim == 2:
        return [(0,), *((sign * m,) for m in range(1, ell_max + 1) for sign in (1, -1))]
    if dim == 3:
        return [(m, ell) for ell in range(ell_max + 1) for m in range(-ell, ell + 1)]
    return [(*inner, n) for n in range(ell_max + 1) for inner in _labels(3, n)]


@dataclass(frozen=True)
class Harmonics:
    """All harmonics up to a degree. In 3D, `pole` is the axis that plays the part of z."""

    dim: int
    ell_max: int
    pole: int = 2

    def __len__(self) -> int:
        return harmonic_count(self.dim, self.ell_max)

    @property
    def labels(self) -> list[tuple[int, ...]]:
        """The label (m,), (m, ℓ) or (m, ℓ, n) for each index. Negative m stands for the sine."""
        return _labels(self.dim, self.ell_max)

    @property
    def axes(self) -> tuple[int, ...]:
        """The data's axes in the harmonics' own order: a rotation, never a mirror."""
        return tuple((self.pole + k) % 3 for k in (1, 2, 3)) if self.dim == 3 else tuple(range(self.dim))

    def degree(self, index: int) -> int:
        return abs(self.labels[index][-1])

    def is_odd(self, index: int) -> tuple[bool, ...]:
        """Tell, for each of the data's axes, whether reflecting it flips the sign."""
        m, *degrees = self.labels[index]
        powers = [m + (m < 0), m < 0, *np.diff([abs(m), *degrees])]
        return tuple(bool(powers[self.axes.index(axis)] % 2) for axis in range(self.dim))

    def evaluate(self, index: int, direction: Sequence[np.ndarray]) -> np.ndarray:
        """Evaluate one harmonic at vectors, given as one array for each axis, times their length to its degree."""
        m, *degrees = self.labels[index]
        x, y, *others = (direction[axis] for axis in self.axes)
        power = (x + 1j * y) ** abs(m)
        value = (power.imag if m < 0 else power.real) / math.sqrt(math.pi if m else 2 * math.pi)
        squared, inner = x * x + y * y, abs(m)
        for dim, (t, degree) in enumerate(zip(others, degrees), 3):
            table, squared = recurrence(dim, self.ell_max)[:, inner], squared + t * t
            previous, value = 0.0 * value, value * table[inner, 0]
            for a, b in table[inner + 1 : degree + 1]:
                previous, value = value, a * t * value - b * squared * previous
            inner = degree
        return value


def harmonics_of_degrees(degrees: Sequence[int], direction: Sequence[Array]) -> list[Array]:
    """Evaluate all harmonics of these rising degrees in 3D, at unit vectors. They share the recurrences of
    `Harmonics.evaluate`.
    """
    x, y, z = direction
    table, harmonics = recurrence(3, degrees[-1]).tolist(), {}
    cosine, sine = 0 * x + 1 / math.sqrt(math.pi), 0 * x
    for m in range(degrees[-1] + 1):
        previous, value = 0.0, table[m][m][0] / (1 if m else math.sqrt(2))
        for ell in range(m, degrees[-1] + 1):
            if ell > m:
                previous, value = value, table[ell][m][0] * z * value - table[ell][m][1] * previous
            if ell in degrees:
                harmonics[ell, -m], harmonics[ell, m] = value * sine, value * cosine
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return [harmonics[key] for key in sorted(harmonics)]


@cache
def to_complex(dim: int, label: int) -> np.ndarray:
    """Return the usual complex harmonics as rows over the real ones of the same degree.

    In 3D the rows are Y_ℓm for m = −ℓ … ℓ, with ℓ = label. In 2D the one row is e^(i label φ)/√(2π).
    """
    if dim == 2:
        return np.array([[1, 1j * np.sign(label)]]) / math.sqrt(2) if label else np.ones((1, 1), complex)
    matrix = np.zeros((2 * label + 1, 2 * label + 1), complex)
    matrix[label, label] = 1
    for m in range(1, label + 1):
        matrix[label + m, [label + m, label - m]] = (-1) ** m * np.array([1, 1j]) / math.sqrt(2)
        matrix[label - m, [label + m, label - m]] = np.array([1, -1j]) / math.sqrt(2)
    return matrix


def quadrature(dim: int, degree: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return directions and weights that integrate every polynomial up to `degree` exactly."""
    from scipy.special import roots_gegenbauer

    angle = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
    direction, weights = [np.cos(angle), np.sin(angle)], np.full(degree + 1, 2 * np.pi / (degree + 1))
    for d in range(3, dim + 1):
        t, factors = roots_gegenbauer(degree // 2 + 1, d / 2 - 1)
        direction = [np.outer(np.sqrt(1 - t * t), u).ravel() for u in direction] + [t.repeat(len(weights))]
        weights = np.outer(factors, weights).ravel()
    return direction, weights


def radial_wave(dim: int, ell: int, x: np.ndarray) -> np.ndarray:
    """Return j_ℓ(x) in 3D, J_ℓ(x) in 2D: the mean of Y(u) e^(i k·u r) over directions is i^ℓ Y(k) times this at
    x = kr.
    """
    from scipy.special import jv, spherical_jn

    if dim == 3:
        return spherical_jn(ell, x)
    safe = np.where(x > 0, x, 1)
    factor = (2 * np.pi) ** (dim / 2) / solid_angle(dim)
    return np.where(x > 0, factor * jv(ell + dim / 2 - 1, safe) / safe ** (dim / 2 - 1), ell == 0)


def ball_mean(dim: int, ell: int, x: np.ndarray) -> np.ndarray:
    """Return the mean of `radial_wave` over a ball of radius x, from a table that is good to 1e-9."""
    return _ball_means(dim, ell, 2 ** max(7, math.ceil(math.log2(1 + x.max(initial=0)))))(x)


@lru_cache(maxsize=64)
def _ball_means(dim: int, ell: int, last: int) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import make_interp_spline

    step, (nodes, weights) = 0.2, np.polynomial.legendre.leggauss(4)
    x = step * np.arange(round(last / step) + 10)
    t = x[:-1, None] + step * (nodes + 1) / 2
    integrals = np.cumsum((t ** (dim - 1) * radial_wave(dim, ell, t)) @ weights * step / 2)
    means = np.append(ell == 0, dim * integrals / x[1:] ** dim)
    # Mirrored about 0, where the mean is even or odd like ℓ.
    return make_interp_spline(np.append(-x[20:0:-1], x), np.append((-1) ** ell * means[20:0:-1], means), k=5)
