"""The neighbours of a centre, where their weights have spin: a_m = Σ w e^(−isψ) e^(−i(m − s)φ) / √(2π).

The geodesic from the centre has the direction φ there, and ψ at the neighbour.
"""

import math
from typing import Any

import numpy as np

from ...inputs.space import DEGREE
from ...runtime.compiler import compiled, inlined
from ...runtime.simd import WIDE, fold, item, lanes, load, load_wide, sqrt, store
from .staging import BUCKET, IMAGINARY, ROW, SEPARATION, gather


@inlined
def _turned(real: Any, imaginary: Any, cosine: Any, sine: Any, times: int) -> tuple[Any, Any]:
    """Multiply a complex number by e^(−i × times × angle)."""
    sine = sine * (1.0 if times > 0 else -1.0)
    for _ in range(abs(times)):
        real, imaginary = real * cosine + imaginary * sine, imaginary * cosine - real * sine
    return real, imaginary


@compiled
def turn_to_geodesics(staged: np.ndarray, size: int, centre: np.ndarray, spin: int) -> None:
    """Multiply the staged weights by e^(−isψ). On the sphere, ψ runs from the neighbour's e_θ to its e_φ."""
    for k in range(0, size, lanes(staged)):
        dx, dy = load(staged, SEPARATION + k), load(staged, SEPARATION + ROW + k)
        cosine, sine = dx, dy
        if len(centre) == 3:
            dz = load(staged, SEPARATION + 2 * ROW + k)
            # From the sphere's middle.
            x, y, z = dx + centre[0], dy + centre[1], dz + (centre[2] + 1 / DEGREE)
            cosine, sine = DEGREE * (z * (x * dx + y * dy) - (x * x + y * y) * dz), x * dy - y * dx
        inverse = 1 / sqrt(cosine * cosine + sine * sine)
        real, imaginary = _turned(
            load(staged, k), load(staged, IMAGINARY + k), cosine * inverse, sine * inverse, spin
        )
        store(staged, k, real)
        store(staged, IMAGINARY + k, imaginary)


@compiled
def add_spin_modes(
    sums: np.ndarray,
    span: int,
    staged: np.ndarray,
    buckets: np.ndarray,
    ends: np.ndarray,
    wide: np.ndarray,
    orders: tuple,
) -> None:
    """Add each bin's candidates to its `span` sums. `orders` are the spin and the first m."""
    (spin, lowest), step, norm = orders, lanes(sums), 1 / math.sqrt(2 * math.pi)
    for b in range(len(ends) - 1):
        for first in range(b * ROW, item(ends, b), BUCKET):
            size = min(item(ends, b) - first, BUCKET)
            for row, source, fill in (
                (0, 0, 0),
                (1, SEPARATION, 1),
                (2, SEPARATION + ROW, 1),
                (5, IMAGINARY, 0),
            ):
                gather(wide, row, staged, source, buckets, first, size, fill)
            for n in range(0, size, WIDE * step):
                x, y = load_wide(wide, BUCKET + n), load_wide(wide, 2 * BUCKET + n)
                inverse = 1 / sqrt(x * x + y * y)
                x, y = x * inverse, y * inverse
                real, imaginary = norm * load_wide(wide, n), norm * load_wide(wide, 5 * BUCKET + n)
                real, imaginary = _turned(real, imaginary, x, y, lowest - spin)
                for at in range(b * span, (b + 1) * span, 2 * step):
                    store(sums, at, load(sums, at) + fold(real))
                    store(sums, at + step, load(sums, at + step) + fold(imaginary))
                    real, imaginary = real * x + imaginary * y, imaginary * x - real * y
