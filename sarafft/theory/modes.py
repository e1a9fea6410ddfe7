"""Quadrature for ∫_k = ∫ k² dk / 2π² over a tabulated spectrum, times the Bessel functions of bins and distances.

Such integrands oscillate, and a white spectrum never ends. So each bin's Bessel function is tapered off at a k
where it no longer matters, and the nodes are dense enough for the fastest wave that is left.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.interpolant import legendre_rule
from ..errors import InputError
from ..inputs.bins import Bins

BIN_CUT = 150  # a bin sees k at least up to this over its width. That blurs its edges over a tenth of it.
FAR_CUT = 200  # a distance s sees no k above this over s, unless a bin reaches a quarter as far
TAIL = 1e-4  # the share of a bin's variance that may lie beyond its cut
PANEL_PHASE = 100  # radians
MOST_KNOTS = 2000
MOST_MODES = 2e6


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A power spectrum, P(k) = table(k) + white.

    The table is a cubic spline in ln k through (k, values). It is constant from its first k down to `lowest`,
    and zero elsewhere.
    """

    k: np.ndarray
    values: np.ndarray
    lowest: float
    white: float = 0.0

    def table(self, k: np.ndarray) -> np.ndarray:
        """Return the spectrum without its white part, at these wavenumbers."""
        from scipy.interpolate import CubicSpline

        inside = CubicSpline(np.log(self.k), self.values)(np.log(k.clip(self.k[0], self.k[-1])))
        return np.where((self.lowest <= k) & (k <= self.k[-1]), inside, 0)

    def cut(self, width: float) -> float:
        """Return the highest k that a bin of this width needs. Its J falls as 1 / k², so the variance beyond k
        goes as P / k.
        """
        k = np.append(self.k[self.k * width > 1], 1 / width)
        tails = abs(self.table(k)) / k
        variance = (tails + abs(self.white) / k).max()
        return max(BIN_CUT / width, 2 * k[tails > TAIL * variance].max(initial=0))


def taper(x: np.ndarray) -> np.ndarray:
    """Return a smooth step from 1 at x = 0.4 to 0 at x = 1. A sharp cut in k would ring at every distance."""
    from scipy.special import erfc

    return erfc((x - 0.7) / 0.1) / 2


class WaveNodes:
    """Nodes `k` and `weights`, such that Σ weights × f(k) is ∫_k f, tapered off at the highest cut.

    They serve the product of the spectrum, the J of two bins, and j_L(ks) for a distance s between `nearest`
    and `farthest`. `cuts[bin]` is where each bin's J ends.
    """

    def __init__(self, spectrum: Spectrum, bins: Bins, nearest: float = 0.0, farthest: float = 0.0) -> None:
        self.spectrum, self.bins = spectrum, bins
        ends = bins.coordinates()
        self._reaches = ends["r_max"]
        self.cuts = np.array([spectrum.cut(width) for width in ends["r_max"] - ends["r_min"]])
        if spectrum.white:  # a wide bin's own correlation then has a cusp, which a narrow bin resolves
            self.cuts = np.clip(self.cuts.max() / 3, self.cuts, 10 * self.cuts)

        top = self.cuts.max()
        if nearest:
            top = min(top, self.cuts[4 * self._reaches >= nearest].max(initial=FAR_CUT / nearest))
        self.k, steps = self._nodes(top if spectrum.white else min(top, spectrum.k[-1]), farthest)
        self.weights = steps * self.k**2 / (2 * np.pi**2) * taper(self.k / top)
        self._means: dict[int, np.ndarray] = {}

    def _nodes(self, top: float, farthest: float) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights for ∫ dk up to `top`: Gauss rules between the table's knots, each with enough
        nodes for its waves.
        """
        table, lowest = self.spectrum.k, min(self.spectrum.lowest, top)
        octaves = np.geomspace(lowest, top, 2 + int(2 * math.log2(top / lowest)))
        knots = table[:: 1 + len(table) // MOST_KNOTS]
        breaks = np.unique(np.concatenate([[0, table[-1]], knots, octaves, self.cuts]).clip(0, top))
        reach = np.where(self.cuts > breaks[:-1, None], self._reaches, 0).max(1)
        phases = np.diff(breaks) * (farthest + 2 * reach)
        if phases.sum() > 3 * MOST_MODES:
            raise InputError(
                f"The spectrum is still strong at k = {top:.3g}, or a bin is so narrow that it sees that k, which is "
                f"beyond the limit beside rmax = {self.bins.rmax:g}. End the table sooner, or widen the bins."
            )

        nodes, weights = [], []
        for low, high, phase in zip(breaks, breaks[1:], phases):
            # Gauss's rule needs a node for every 4 radians of a wave, and a margin that grows as the cube root.
            panels = 1 + int(phase / PANEL_PHASE)
            x, w = legendre_rule(3 + int(0.3 * phase / panels + 1.5 * (phase / panels) ** (1 / 3)))
            width = (high - low) / panels
            nodes.append(low + width * (np.arange(panels)[:, None] + (x + 1) / 2).ravel())
            weights.append(np.tile(w * width / 2, panels))
        return np.concatenate(nodes), np.concatenate(weights)

    @cached_property
    def table(self) -> np.ndarray:
        """The spectrum without its white part, at each node."""
        return self.spectrum.table(self.k)

    def means(self, ell: int) -> np.ndarray:
        """Return J_ℓ[bin, k], the mean of j_ℓ(kr) over the volume of each bin, tapered off at that bin's cut."""
        if ell not in self._means:
            self._means[ell] = np.zeros((len(self.bins), len(self.k)))
            for index, (row, cut) in enumerate(zip(self._means[ell], self.cuts)):
                seen = self.k[self.k < cut]
                row[: len(seen)] = self.bins.only(index).transform(ell, seen, 3)[0] * taper(seen / cut)
        return self._means[ell]


def bessels(ell_max: int, x: np.ndarray) -> np.ndarray:
    """Return the spherical Bessel functions j[ℓ, …] of x > 0, for every ℓ up to `ell_max`.

    They share one recurrence. SciPy runs it anew for each ℓ, which is several times slower.
    """
    from scipy.special import spherical_jn

    values = np.empty((ell_max + 1, *x.shape))
    values[0] = np.sin(x) / x
    small = x < ell_max  # there the recurrence is stable only downwards, for the ratios j_ℓ / j_(ℓ−1)
    large = np.where(small, ell_max, x)
    previous = np.cos(x) / x
    for ell in range(ell_max):
        values[ell + 1] = (2 * ell + 1) / large * values[ell] - previous
        previous = values[ell]

    near = x[small]
    ratios = [np.zeros_like(near)]
    for ell in range(2 * ell_max + 12, 0, -1):
        ratios.append(near / (2 * ell + 1 - near * ratios[-1]))
    value = spherical_jn(0, near)
    for ell in range(1, ell_max + 1):
        value = value * ratios[-ell]
        values[ell][small] = value
    return values
