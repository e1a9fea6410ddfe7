"""Multiplication by a function of the directions, as a matrix on the multiplets: ∫ conj(P_A) R P_B."""

import math
from functools import lru_cache

import numpy as np

from ..runtime.compiler import compiled
from .couplings import symbol_3j
from .harmonics import solid_angle


def chain_matrices(labels: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the matrices [column, A, B] for R = Σ_C coefficients[C, column] P_C, in 3D at order 4 and above.

    Everything is real: an odd multiplet's coefficient is taken without its factor i.
    """
    sides = np.zeros(labels.shape[1], bool)
    sides[[0, 1, -1]] = sides[3::2] = True
    # For each row and column, the next row that differs up to that column: where to go on after a zero.
    skip = np.empty(labels.shape, np.int64)
    for column in range(labels.shape[1]):
        starts = np.append(np.flatnonzero(np.diff(labels[:, : column + 1], axis=0).any(1)) + 1, len(labels))
        skip[:, column] = starts[np.searchsorted(starts, np.arange(len(labels)), "right")]
    odd = labels[:, sides].sum(1) % 2
    matrices = np.zeros((len(labels), len(labels), coefficients.shape[1]))
    _add_chains(
        matrices, np.ascontiguousarray(coefficients), labels, sides, skip, odd, *_symbols(int(labels.max()))
    )
    return np.moveaxis(matrices, 2, 0)


@lru_cache(maxsize=1)
def _symbols(top: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor of each column, [is a side, ℓ, ℓ', ℓ''], and the table of 6j symbols."""
    factors = np.zeros((2, top + 1, top + 1, top + 1))
    for a, b, c in np.ndindex(factors.shape[1:]):
        if abs(a - b) <= c <= a + b:
            norm = math.sqrt((2 * a + 1) * (2 * b + 1) * (2 * c + 1))
            factors[:, a, b, c] = norm, norm * symbol_3j(a, b, c, 0, 0) / math.sqrt(solid_angle(3))
    return factors, six_j_table(top)


def six_j_table(top: int) -> np.ndarray:
    """Tabulate {a b c; d e f}, with f up to 2 top and the others up to top."""
    table = np.zeros((top + 1,) * 5 + (2 * top + 1,))
    _fill_six_j(table, np.array([float(math.factorial(n)) for n in range(6 * top + 2)]))
    return table


@compiled
def _triangle(factorial: np.ndarray, a: int, b: int, c: int) -> float:
    """Return the triangle coefficient Δ(a b c) of Racah's formula, given a table of factorials."""
    return math.sqrt(
        factorial[a + b - c] * factorial[a - b + c] * factorial[b + c - a] / factorial[a + b + c + 1]
    )


@compiled
def _fill_six_j(table: np.ndarray, factorial: np.ndarray) -> None:
    """Fill table[a, b, c, d, e, f] with {a b c; d e f}, by Racah's formula."""
    for a, b, c, d, e in np.ndindex(table.shape[:5]):
        if not (abs(a - b) <= c <= a + b and abs(d - e) <= c <= d + e):
            continue
        for f in range(max(abs(a - e), abs(d - b)), min(a + e, d + b) + 1):
            lows = a + b + c, a + e + f, d + b + f, d + e + c
            highs = a + b + d + e, b + c + e + f, c + a + f + d
            total = 0.0
            for t in range(max(lows), min(highs) + 1):
                term = (1 - 2 * (t % 2)) * factorial[t + 1]
                for low in lows:
                    term /= factorial[t - low]
                for high in highs:
                    term /= factorial[high - t]
                total += term
            total *= _triangle(factorial, a, b, c) * _triangle(factorial, a, e, f)
            table[a, b, c, d, e, f] = total * _triangle(factorial, d, b, f) * _triangle(factorial, d, e, c)


@compiled
def nine_j(
    six_j: np.ndarray, a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int, i: int
) -> float:
    """Return {a b c; d e f; g h i}, as a sum of products of three symbols from `six_j_table`."""
    total = 0.0
    for x in range(max(abs(a - i), abs(d - h), abs(b - f)), min(a + i, d + h, b + f) + 1):
        total += (2 * x + 1) * six_j[a, d, g, h, i, x] * six_j[h, b, e, f, d, x] * six_j[i, f, c, b, a, x]
    return total


@compiled
def _add_chains(
    matrices: np.ndarray,
    coefficients: np.ndarray,
    labels: np.ndarray,
    sides: np.ndarray,
    skip: np.ndarray,
    odd: np.ndarray,
    factors: np.ndarray,
    six_j: np.ndarray,
) -> None:
    """Add Σ_C coefficients[C, n] ∫ conj(P_A) P_C P_B to matrices[A, B, n].

    That integral is a factor for each column of the labels, times a 9j symbol for each triad.

    Args:
        labels: [multiplet, column], in lexical order.
        sides: For each column, whether it is the degree of a side and not an intermediate one.
        skip: [multiplet, column]: the next multiplet that differs up to that column.
        odd: The parity of each multiplet.
        factors, six_j: The tables of `_symbols`.
    """
    count, columns = labels.shape
    for first in range(count):
        for second in range(first, count):
            third = 0
            while third < count:
                value, column = 1.0, -1
                while value != 0 and column + 1 < columns:
                    column += 1
                    side = np.int64(sides[column])
                    a, b, c = labels[first, column], labels[second, column], labels[third, column]
                    value *= factors[side, a, b, c]
                if value == 0:
                    third = skip[third, column]
                    continue
                for k in range(0, columns - 1, 2):
                    a, b, c = labels[first, k], labels[first, k + 1], labels[first, k + 2]
                    d, e, f = labels[second, k], labels[second, k + 1], labels[second, k + 2]
                    g, h, i = labels[third, k], labels[third, k + 1], labels[third, k + 2]
                    value *= nine_j(six_j, a, b, c, d, e, f, g, h, i)
                if odd[first] or odd[second]:  # two odd multiplets meet, and i² = −1
                    value = -value
                for n in range(coefficients.shape[1]):
                    matrices[first, second, n] += value * coefficients[third, n]
                third += 1
            for n in range(coefficients.shape[1]):
                matrices[second, first, n] = matrices[first, second, n]
