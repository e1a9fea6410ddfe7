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
from ...runtime.simd import WIDE, full_like, item, lanes, load, load_wide, put, sqrt, store
from .staging import BUCKET

HIGHEST_DEGREE = 8  # at which two digits are lost
FIRST_FACTOR = 5  # the row of `wide` from which the factors stand, after the weights and the separations
WIDE_ROWS = FIRST_FACTOR + 3 * (HIGHEST_DEGREE + 2)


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
    """Add the moments up to the degree `top` of the first `size` neighbours in `wide` to `sums`, from `offset` on.

    One pass takes two orders m and two powers k, whose eight sums stay in registers. Any beyond `top` are dropped.
    """
    step, phases = lanes(sums), FIRST_FACTOR * BUCKET
    powers = phases + 2 * (top + 1) * BUCKET
    _tabulate(wide, size, top, phases, powers)
    for m in range(0, top + 1, 2):
        first = phases + 2 * m * BUCKET
        for k in range(0, top + 1 - m, 2):
            c00 = c01 = c10 = c11 = s00 = s01 = s10 = s11 = full_like(load(wide, 0), 0)
            for n in range(0, size, step):
                z0, z1 = load(wide, powers + k * BUCKET + n), load(wide, powers + (k + 1) * BUCKET + n)
                cosine, sine = load(wide, first + n), load(wide, first + BUCKET + n)
                c00, c01, s00, s01 = c00 + cosine * z0, c01 + cosine * z1, s00 + sine * z0, s01 + sine * z1
                cosine, sine = load(wide, first + 2 * BUCKET + n), load(wide, first + 3 * BUCKET + n)
                c10, c11, s10, s11 = c10 + cosine * z0, c11 + cosine * z1, s10 + sine * z0, s11 + sine * z1
            _add(sums, offset, m + k, m, c00, s00)
            if m + k + 1 <= top:
                _add(sums, offset, m + k + 1, m, c01, s01)
                _add(sums, offset, m + k + 1, m + 1, c10, s10)
            if m + k + 2 <= top:
                _add(sums, offset, m + k + 2, m + 1, c11, s11)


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
            place, leading = ell * ell + ell + m, table[ell, abs(m), ell - abs(m)]
            for b in range(0, bins * degrees**2, degrees**2):
                put(totals, b + place, leading * item(totals, b + place))
            for degree in range(ell - 2, abs(m) - 1, -2):
                moment, factor = degree * degree + degree + m, table[ell, abs(m), degree - abs(m)]
                for b in range(0, bins * degrees**2, degrees**2):
                    put(totals, b + place, item(totals, b + place) + factor * item(totals, b + moment))
