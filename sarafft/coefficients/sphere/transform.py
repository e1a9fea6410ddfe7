"""Coefficients of a HEALPix map: for each bin and m, one spin-m harmonic transform.

Seen from a point n, in the frame (e_θ, e_φ), the part of Y_LM that turns as e^(imφ) about n is the
spin-weighted harmonic at n times Y_Lm in the local angles. A ring's kernel is its integral over the ring.
"""

import math
from typing import Any

import numpy as np

from ...errors import optional
from ...inputs.bins import Edges
from ...inputs.skymap import healpix


def band_limit(pixels: int) -> int:
    return 3 * math.isqrt(pixels // 12) - 1


def _ring_edges(bins: Edges, pixels: int) -> np.ndarray:
    """In radians. The disc with a pixel's area is the centre itself, which is never counted."""
    return np.maximum(np.radians(bins.edges), math.acos(1 - 2 / pixels))


def ring_areas(bins: Any, pixels: int) -> np.ndarray:
    """In pixels."""
    return -np.diff(np.cos(_ring_edges(bins, pixels))) * pixels / 2


def _without_centre(kernels: np.ndarray) -> np.ndarray:
    """So that no pixel pairs with itself, which would bring its noise into every bin.

    Cut off at the band limit, a ring has the weight Σ_L k_L (2L + 1) / 4π at its own centre. That is taken out
    of the highest degrees, which moves it to the pixels nearby and leaves a smooth map's sums as they are.
    """
    degrees = np.arange(kernels.shape[1])
    x = degrees / len(degrees)
    highest = x**4 * (1 - x**2)
    at_centre = kernels @ (2 * degrees + 1)
    return kernels - np.outer(at_centre, highest / (highest @ (2 * degrees + 1)))


def ring_kernels(bins: Edges, pixels: int, m: int) -> np.ndarray:
    """[bin, L]: 2π ∫ d^L_m0(θ) sin θ dθ over each ring, to the band limit."""
    from scipy.special import roots_legendre

    top, edges = band_limit(pixels), _ring_edges(bins, pixels)
    rules = [
        roots_legendre(int(0.3 * top * width + 2 * (top * width) ** (1 / 3)) + 12) for width in np.diff(edges)
    ]
    theta = np.concatenate(
        [low + (x + 1) * (high - low) / 2 for (x, _), low, high in zip(rules, edges, edges[1:])]
    )
    weights = np.concatenate([w * width for (_, w), width in zip(rules, np.diff(edges))])
    weights *= np.pi * np.sin(theta)
    starts = np.cumsum([0] + [len(x) for x, _ in rules[:-1]])
    kernels, cosine, previous = np.zeros((len(rules), top + 1)), np.cos(theta), 0 * theta
    value = weights * math.sqrt(math.comb(2 * m, m)) * (np.sin(theta) / 2) ** m
    for ell in range(m, top + 1):
        kernels[:, ell] = np.add.reduceat(value, starts)
        raised = (2 * ell + 1) * cosine * value - math.sqrt(ell**2 - m**2) * previous
        previous, value = value, raised / math.sqrt((ell + 1) ** 2 - m**2)
    return kernels if m else _without_centre(kernels)  # the other harmonics vanish at the centre


class SphereTransform:
    def __init__(self, values: np.ndarray, threads: int) -> None:
        self.sht, self.pixels, top = optional("ducc0.sht", "sphere"), len(values), band_limit(len(values))
        misc = optional("ducc0.misc", "sphere")
        if misc.thread_pool_size() < threads:  # OMP_NUM_THREADS caps it, as on every Dask worker
            misc.resize_thread_pool(threads)
        self.grid = healpix(self.pixels).sht_info() | {"lmax": top, "nthreads": threads}
        self.degrees = np.concatenate([np.arange(order, top + 1) for order in range(top + 1)])
        # The plain sum over pixels, as the coefficients are sums over pixels too.
        self.alm = self.sht.adjoint_synthesis(map=np.asarray(values, float)[None], spin=0, **self.grid)

    def coefficients(self, kernel: np.ndarray, m: int, out: np.ndarray) -> None:
        """Fill out[harmonic, pixel]: the constant for m = 0, else the cosine and the sine."""
        if m > self.grid["lmax"]:
            out[:] = 0
            return
        norm = 1 / math.sqrt(math.pi if m else 2 * math.pi)
        alm = self.alm * (norm * kernel * (-1) ** (m + 1 if m else 0))[self.degrees]
        mode = "GRAD_ONLY" if m else "STANDARD"
        self.sht.synthesis(
            alm=alm.astype(np.result_type(out.dtype, 1j)), spin=m, mode=mode, map=out, **self.grid
        )
