"""Harmonics of low degree in 3D, summed over neighbours as moments of their unit vectors.

Each harmonic is Re or Im (x + iy)^m times a polynomial in z, of degree ℓ − m. So its sum over neighbours follows
from the moments Σ w (x + iy)^m z^k. These are plain dot products, which take under half the time of the
recurrence in ℓ, and the polynomials are applied once for each centre. Their coefficients grow as about 2^ℓ and
cancel, so higher degrees keep to the recurrence.

The moment (±m, k) is held in the place of the harmonic (±m, ℓ = m + k).
"""

import math
from typing import Any

import numpy as np

from ...basis.harmonics import Harmonics, recurrence
from ...runtime.compiler import compiled, inlined
from ...runtime.simd import WIDE, full_like, lanes, load, load_wide, sqrt, store
from .staging import BUCKET

HIGHEST_DEGREE = 8  # at which two digits are lost
POWERS_AT_ONCE = 3
FIRST_FACTOR = 5  # the row of `wide` from which the factors stand, after the weights and the separations
WIDE_ROWS = FIRST_FACTOR + 3 * (HIGHEST_DEGREE + 1) + POWERS_AT_ONCE


def polynomials(harmonics: Harmonics) -> np.ndarray:
    """Return the coefficient of z^k in each harmonic as [ℓ, |m|, k], or nothing where moments do not serve."""
    top = harmonics.ell_max
    if harmonics.dim != 3 or top > HIGHEST_DEGREE:
        return np.zeros((0, 0, 0))
    factors, table = recurrence(3, top), np.zeros((top + 2, top + 1, top + 1))  # ℓ = −1 is the last
    for m in range(top + 1):
        table[m, m, 0] = factors[m, m, 0] / math.sqrt(math.pi if m else 2 * math.pi)
        for ell in range(m + 1, top + 1):
            up, down = factors[ell, m]
            table[ell, m] = up * np.roll(table[ell - 1, m], 1) - down * table[ell - 2, m]
    return table[:-1]


@compiled
def add_moments(sums: np.ndarray, offset: int, wide: np.ndarray, size: int, top: int) -> None:
    """Add the moments up to the degree `top` of the first `size` neighbours in `wide` to `sums`, from `offset` on."""
    step, phases = lanes(sums), FIRST_FACTOR * BUCKET
    powers = phases + 2 * (top + 1) * BUCKET
    _tabulate(wide, size, top, phases, powers)
    for m in range(top + 1):
        cosines = phases + 2 * m * BUCKET
        for ell in range(m, top + 1, POWERS_AT_ONCE):
            first = powers + (ell - m) * BUCKET
            c0 = c1 = c2 = s0 = s1 = s2 = full_like(load(wide, 0), 0)
            for n in range(0, size, step):
                cosine, sine = load(wide, cosines + n), load(wide, cosines + BUCKET + n)
                z0, z1 = load(wide, first + n), load(wide, first + BUCKET + n)
                z2 = load(wide, first + 2 * BUCKET + n)
                c0, c1, c2 = c0 + cosine * z0, c1 + cosine * z1, c2 + cosine * z2
                s0, s1, s2 = s0 + sine * z0, s1 + sine * z1, s2 + sine * z2
            _add(sums, offset, ell, m, c0, s0)
            if ell + 1 <= top:
                _add(sums, offset, ell + 1, m, c1, s1)
            if ell + 2 <= top:
                _add(sums, offset, ell + 2, m, c2, s2)


@inlined
def _tabulate(wide: np.ndarray, size: int, top: int, phases: int, powers: int) -> None:
    """Write the rows Re and Im w (x + iy)^m from `phases` on, and the rows z^k from `powers` on."""
    for n in range(0, size, WIDE * lanes(wide)):
        x, y = load_wide(wide, BUCKET + n), load_wide(wide, 2 * BUCKET + n)
        z = load_wide(wide, 3 * BUCKET + n)
        inverse = 1 / sqrt(x * x + y * y + z * z)
        z, power = z * inverse, full_like(z, 1)
        for k in range(top + 1):
            store(wide, powers + k * BUCKET + n, power)
            power = power * z
        x, y = x * inverse, y * inverse
        cosine, sine = load_wide(wide, n), full_like(x, 0)
        for m in range(top + 1):
            store(wide, phases + 2 * m * BUCKET + n, cosine)
            store(wide, phases + (2 * m + 1) * BUCKET + n, sine)
            cosine, sine = cosine * x - sine * y, sine * x + cosine * y


@inlined
def _add(sums: np.ndarray, offset: int, ell: int, m: int, cosine: Any, sine: Any) -> None:
    middle = offset + (ell * ell + ell) * lanes(sums)
    at_cosine, at_sine = middle + m * lanes(sums), middle - m * lanes(sums)
    store(sums, at_cosine, load(sums, at_cosine) + cosine)
    store(sums, at_sine, load(sums, at_sine) + sine)  # which is zero for m = 0


@compiled
def moments_to_harmonics(totals: np.ndarray, bins: int, table: np.ndarray) -> None:
    """Turn the moments totals[(bin, place)] into harmonics, in place, by the `table` of `polynomials`."""
    degrees = len(table)
    for ell in range(degrees - 1, -1, -1):  # downwards, since a harmonic needs the moments below it
        for m in range(-ell, ell + 1):
            for first in range(m, m + bins * degrees**2, degrees**2):
                value = 0.0
                for degree in range(ell, abs(m) - 1, -2):
                    value += table[ell, abs(m), degree - abs(m)] * totals[first + degree * degree + degree]
                totals[first + ell * ell + ell] = value
