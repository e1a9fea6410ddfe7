"""Coefficients of a HEALPix map: for each bin and m, one spin-m harmonic transform.

Seen from a point n, in the frame (e_θ, e_φ), the part of Y_LM that turns as e^(imφ) about n is the
spin-weighted harmonic at n times Y_Lm in the local angles. A ring's kernel is its integral over the ring.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...basis.interpolant import gauss_nodes
from ...errors import optional
from ...inputs.bins import Edges
from ...inputs.skymap import healpix


def band_limit(pixels: int) -> int:
    return 3 * math.isqrt(pixels // 12) - 1


def _without_centre(kernels: np.ndarray) -> np.ndarray:
    """Make the kernels vanish at their centre, so that no pixel pairs with itself and brings its noise into
    every bin.

    Cut off at the band limit, a ring has the weight Σ_L k_L (2L + 1) / 4π at its own centre. The cut leaves an
    error of that weight times the map's power at the band limit. So the weight is taken out of the last tenth
    of the degrees alone: that removes the error whatever the spectrum, and changes nothing for a map that has
    no power there.
    """
    degrees = np.arange(kernels.shape[1])
    x = degrees / len(degrees)
    highest = x**32 * (1 - x**2)
    at_centre = kernels @ (2 * degrees + 1)
    return kernels - np.outer(at_centre, highest / (highest @ (2 * degrees + 1)))


def ring_kernels(bins: Edges, pixels: int, m: int, spin: int = 0) -> np.ndarray:
    """Return 2π ∫ d^L_(spin − m, spin)(θ) sin θ dθ over each ring, to the band limit, as [bin, L]."""
    top = band_limit(pixels)
    rules = [
        gauss_nodes(low, high, top * (high - low))
        for low, high in itertools.pairwise(bins.ring_edges(pixels))
    ]
    theta, weights = np.concatenate(rules, axis=1)
    weights *= 2 * np.pi * np.sin(theta)
    starts = np.cumsum([0] + [len(x) for x, _ in rules[:-1]])
    kernels = np.zeros((len(rules), top + 1))
    for ell, values in _wigner_d(spin - m, spin, theta, top):
        kernels[:, ell] = np.add.reduceat(weights * values, starts)
    return kernels if m else _without_centre(kernels)  # the other harmonics vanish at the centre


def _wigner_d(a: int, b: int, theta: np.ndarray, top: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (L, d^L_ab(θ)), by the recurrence in L."""
    first, cosine = max(abs(a), abs(b)), np.cos(theta)
    size = (-1) ** max(a - b, 0) * math.sqrt(math.comb(2 * first, abs(a - b)))
    previous, value = 0 * theta, size * np.sin(theta / 2) ** abs(a - b) * np.cos(theta / 2) ** abs(a + b)

    def step(ell: int) -> float:
        return math.sqrt((ell**2 - a**2) * (ell**2 - b**2)) / max(ell, 1)

    for ell in range(first, top + 1):
        yield ell, value
        raised = (2 * ell + 1) * (cosine - a * b / max(ell * (ell + 1), 1)) * value - step(ell) * previous
        previous, value = value, raised / step(ell + 1)


class SphereTransform:
    def __init__(self, values: np.ndarray, threads: int, spin: int = 0) -> None:
        """Analyse a map. The values are complex if they have a spin, which is then positive."""
        self.sht, self.pixels, top = optional("ducc0.sht", "sphere"), len(values), band_limit(len(values))
        misc = optional("ducc0.misc", "sphere")
        if misc.thread_pool_size() < threads:  # OMP_NUM_THREADS caps it, as on every Dask worker
            misc.resize_thread_pool(threads)
        self.grid = healpix(self.pixels).sht_info() | {"lmax": top, "nthreads": threads}
        self.degrees = np.concatenate([np.arange(order, top + 1) for order in range(top + 1)])
        # The plain sum over pixels, as the coefficients are sums over pixels too.
        maps = np.stack([values.real, values.imag]) if spin else np.asarray(values, float)[None]
        self.spin, self.alm = spin, self.sht.adjoint_synthesis(map=maps, spin=spin, **self.grid)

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

    def spin_coefficients(self, kernel: np.ndarray, m: int, out: np.ndarray) -> None:
        """Fill out[(real, imaginary), pixel] with Σ k_L f_LM ₜY_LM / √(2π), for f = −(E + iB) and t = spin − m."""
        t = self.spin - m
        if abs(t) > self.grid["lmax"]:
            out[:] = 0
            return
        alm = (self.alm * (kernel / math.sqrt(2 * math.pi))[self.degrees]).astype(
            np.result_type(out.dtype, 1j)
        )
        if t == 0:
            for part in range(2):
                self.sht.synthesis(alm=-alm[part : part + 1], spin=0, map=out[part : part + 1], **self.grid)
            return
        if t < 0:  # the conjugate of a map of spin −t, with the opposite B
            alm[1] *= -1
        self.sht.synthesis(alm=alm, spin=abs(t), map=out, **self.grid)
        if t < 0:
            out *= np.array([[1], [-1]], out.dtype) * (-1) ** -t
