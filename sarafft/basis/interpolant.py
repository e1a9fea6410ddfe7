"""The field between the cell centres, as `continuum=True` takes it. Lengths are in cells.

The interpolant is a sinc under a Kaiser window. Its transform is 1 for every wave longer than 4.4 cells, and
0 at their aliases. As a function of |k| it is the transform of a ball of the same radius in any dimension, so
a kernel stays a radial profile times a harmonic, and ends REACH cells beyond its bin.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from .harmonics import radial_wave, solid_angle

REACH = 6
CUTOFF = np.pi  # where the transform is ½
KAISER = 10.0  # the transform is then within 1e-4 of 1 below k = 1.43, and of 0 above 4.85
HIGHEST_K = 2 * np.pi  # beyond it the transform is below 1e-5
SAMPLES = 4  # of a radial profile, in each cell
WAVE_SAMPLES = 128  # of a Bessel function, in each radian. Lines between them are within 1e-5.


@lru_cache(maxsize=128)
def legendre_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import roots_legendre

    return roots_legendre(count)


@lru_cache(maxsize=16)
def _wave_table(dim: int, ell: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.interpolate import make_interp_spline

    x = np.arange(5 * last + 10) / 5
    spline = make_interp_spline(x, radial_wave(dim, ell, x), k=5)
    values = spline(np.arange(last * WAVE_SAMPLES + 2) / WAVE_SAMPLES)
    return values, np.diff(values)


def waves(dim: int, ell: int, k: np.ndarray, r: np.ndarray, largest: float) -> np.ndarray:
    """Return `radial_wave` at each kr, as [k, r]. It is read from a table up to the largest, which is far quicker."""
    values, slopes = _wave_table(dim, ell, 128 * math.ceil((1 + largest) / 128))
    x = np.outer(k, r * WAVE_SAMPLES)
    below = x.astype(int)
    return values.take(below) + slopes.take(below) * (x - below)


def gauss_nodes(low: float, high: float, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights that integrate a wave whose phase changes by this much."""
    nodes, weights = legendre_rule(int(0.3 * phase + 2 * phase ** (1 / 3)) + 12)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def _unscaled(x: np.ndarray) -> np.ndarray:
    window = np.i0(KAISER * np.sqrt(np.maximum(1 - (x / REACH) ** 2, 0))) - 1
    return np.sinc(CUTOFF / np.pi * x) * window


@cache
def _samples() -> tuple[np.ndarray, np.ndarray, float]:
    x, weights = gauss_nodes(0, REACH, REACH * (CUTOFF + HIGHEST_K) + KAISER)
    shares = weights * _unscaled(x)
    return x, shares / shares.sum(), 2 * shares.sum()


def interpolant(x: np.ndarray) -> np.ndarray:
    """Return the share of a cell at this distance along one axis."""
    return _unscaled(x) / _samples()[2]


def transfer(k: np.ndarray) -> np.ndarray:
    x, shares, _ = _samples()
    return np.cos(np.multiply.outer(k, x)) @ shares


def radial_profiles(
    transform: Callable[[np.ndarray], np.ndarray], ell: int, dim: int, rmax: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Return g[r, bin] = Ω / (2π)^dim ∫ k^(dim−1) transfer(k) T(k) j_ℓ(kr) dk, for the transforms T[bin, k] of
    bins.
    """
    from scipy.interpolate import make_interp_spline

    k, weights = gauss_nodes(0, HIGHEST_K, 2 * HIGHEST_K * (rmax + REACH))
    weights *= solid_angle(dim) / (2 * np.pi) ** dim * k ** (dim - 1) * transfer(k)
    spectra = (transform(k) * weights).T
    r = np.arange(int((rmax + REACH + 1) * SAMPLES)) / SAMPLES
    slabs = np.array_split(r, 1 + len(r) // 32)
    values = [waves(dim, ell, k, some, HIGHEST_K * r[-1]).T @ spectra for some in slabs]
    return make_interp_spline(r, np.concatenate(values), k=5)
