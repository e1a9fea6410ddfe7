"""Orthogonal scaling functions φ: their values, their power spectrum and their triple overlaps."""

import math
from functools import cache

import numpy as np

SAMPLES = 1024  # of φ in each cell


def is_wavelet(name: object) -> bool:
    if name in (None, "ngp", "cic", "tsc", "pcs") or not isinstance(name, str):
        return False
    import pywt

    # The discrete Meyer filter is flagged as orthogonal, but is so only to one part in a thousand.
    return name in pywt.wavelist(kind="discrete") and pywt.Wavelet(name).orthogonal and name != "dmey"


@cache
def _filter(name: str) -> np.ndarray:
    """Return the taps h in φ(x) = Σ h_k φ(2x − k)."""
    import pywt

    return math.sqrt(2) * np.array(pywt.Wavelet(name).rec_lo)


def _fixed_point(matrix: np.ndarray) -> np.ndarray:
    vector = np.linalg.svd(matrix - np.eye(len(matrix)))[2][-1]
    return vector / vector.sum()


@cache
def scaling_function(name: str) -> np.ndarray:
    """Return φ(cell + sample / SAMPLES) as [sample, cell], exact at these dyadic points."""
    h = _filter(name)
    support = len(h) - 1
    padded = np.concatenate([h, np.zeros(2 * support)])
    cells = np.arange(support)
    halves = [padded[2 * cells[:, None] + half - cells] for half in (0, 1)]
    table = _fixed_point(halves[0])[None]
    while len(table) < SAMPLES:
        table = np.concatenate([table @ matrix.T for matrix in halves])
    return table / table.sum(1, keepdims=True)


def power(name: str, k: np.ndarray) -> np.ndarray:
    """Return |φ(k)|², with k in radians per cell."""
    factors = (np.polyval(_filter(name) / 2, np.exp(1j * k / 2**level)) for level in range(1, 30))
    return abs(np.prod(list(factors), axis=0)) ** 2


@cache
def triple_overlaps(name: str) -> np.ndarray:
    """Return ∫ φ(x) φ(x − i) φ(x − j) dx as [i, j], for i and j from 1 − support to support − 1."""
    h = _filter(name)
    shifts = np.arange(2 - len(h), len(h) - 1)
    padded = np.concatenate([h, np.zeros(5 * len(h))])
    refine = [padded[shifts - 2 * shifts[:, None] + k] for k in range(len(h))]
    matrix = sum(weight / 2 * np.kron(step, step) for weight, step in zip(h, refine))
    return _fixed_point(np.asarray(matrix)).reshape(len(shifts), -1)


@cache
def overlap_filters(name: str) -> np.ndarray:
    """Return filters u[q, n] with Σ_q Σ_n u[q, n] u[q, n + i] u[q, n + j] equal to the triple overlaps.

    They turn the integral of a product of three expansions into a few plain sums over filtered
    meshes. Counting unknowns, about half as many filters as taps suffice.
    """
    from scipy.optimize import least_squares

    overlaps = triple_overlaps(name)
    support = (len(overlaps) + 1) // 2
    i, j = np.triu_indices(support)
    target, n = overlaps[i + support - 1, j + support - 1], np.arange(support)[:, None]

    def error(flat: np.ndarray) -> np.ndarray:
        u = np.pad(flat.reshape(-1, support), ((0, 0), (0, support)))
        return (u[:, n] * u[:, n + i] * u[:, n + j]).sum((0, 1)) - target

    def slopes(flat: np.ndarray) -> np.ndarray:
        u = np.pad(flat.reshape(-1, support), ((0, 0), (0, 2 * support)))  # a negative index meets zeros
        terms = u[:, n + i] * u[:, n + j] + u[:, n - i] * u[:, n - i + j] + u[:, n - j] * u[:, n - j + i]
        return terms.reshape(len(flat), -1).T

    random, least = np.random.default_rng(0), (support + 1) // 2
    for count in np.arange(least + support // 4, 2 * support + 2).repeat(4 if support < 9 else 1):
        start = scaling_function(name)[np.arange(count) * SAMPLES // count, ::-1] / count ** (1 / 3)
        start = (start + 0.1 * random.normal(size=start.shape)).ravel()
        fit = least_squares(error, start, slopes, xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=200)
        if abs(fit.fun).max() < 1e-13 and abs(fit.x).max() < 3:
            return fit.x.reshape(count, support)
    raise ArithmeticError(f"The triple overlaps of {name} could not be factored.")
