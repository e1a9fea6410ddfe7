"""What a coarse mesh leaves out of the 2-point function.

Two coarse meshes agree on a short wave that neither holds, so comparing them cannot reveal it. It is sought
here, in the spectrum P(k) of the full mesh. With J_b the mean of the radial wave over bin b, and T the
transform of the interpolant in `basis/interpolant.py`, a mesh of cells H in place of h changes ξ by

    Δξ_b = Σ_k P(k) J_b(k) [T(k h) − T(k H)²]

T is 1 for waves longer than 4.4 cells, and falls to 0 at their aliases. It is squared to allow roughly for the
decimation too, whose own filter is sharper. A transform of the whole mesh would cost too much. So the long waves of P
come from the coarse copy, which has seen every cell, and only the shorter ones from a few boxes of the full mesh. A
box holds so few long waves that their chance powers would pass for a loss.
"""

import math
from functools import reduce

import numpy as np

from ..arrays.lazy import Box, box_at, read_tile
from ..basis.interpolant import transfer
from ..inputs.bins import Bins
from ..inputs.fourier import mode_copies
from ..statistic import Statistic
from .coarse import CoarseCopy, cell_count, cell_volume
from .decimate import Lines

FEWEST_SAMPLES, MOST_SAMPLES = 4, 16  # boxes of the full mesh, whose spectra are averaged
SAMPLED_SHARE = 1 / 32  # of the cells, if that gives a number between those
MOST_SCALING = 2  # of their short waves. Any more that the mesh has is no guide to their spectrum.
LEAST_CELLS, MOST_CELLS = 2**16, 2**20  # in one of them
RADII = 8  # its side, in outer radii of the first bin
WAVENUMBERS = 512  # rings in k, up to the corner of the spectrum
HANDOVER = 1.6, 2.4  # k times the copy's cell, between which P passes from the copy to the boxes


def spectrum(values: np.ndarray, cell: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return rings of |k|, and the share of the array's mean square in each. The shares sum to that mean square."""
    from scipy.fft import rfftn

    size = max(values.max(), -values.min()) or 1  # so that float32, which is exact enough, holds the squares
    modes = rfftn(np.divide(values, size, out=np.empty(values.shape, np.float32)), norm="forward")
    power = np.square(modes.real) + np.square(modes.imag)
    for axis, n in enumerate(values.shape[:-1]):  # k and −k lie in one ring
        lines = np.moveaxis(power, axis, 0)
        lines[1 : (n + 1) // 2] += lines[: n // 2 : -1]
        power = np.moveaxis(lines[: n // 2 + 1], 0, axis)
    k = np.sqrt(
        reduce(np.add.outer, [(2 * np.pi * np.fft.rfftfreq(n, h)) ** 2 for n, h in zip(values.shape, cell)])
    )
    step = k.max() / WAVENUMBERS
    rings = np.bincount(np.rint(k / step).astype(int).ravel(), (power * mode_copies(values.shape)).ravel())
    return step * np.arange(len(rings)), size**2 * rings


def sample_boxes(full: Lines, bins: Bins) -> list[Box]:
    """Choose the boxes whose spectra stand for the whole mesh. They lie at random, but are the same in every run.

    Their side is several times the first bin, since a window hides the pairs that reach across it.
    """
    dim, wanted = len(full), RADII * bins.coordinates()["r_max"][0] / min(line.cell for line in full)
    side = 8 * round(np.clip(wanted, LEAST_CELLS ** (1 / dim), MOST_CELLS ** (1 / dim)) / 8)
    shape = [min(side, line.size) for line in full]
    room = [line.size - n + 1 for line, n in zip(full, shape)]
    count = int(np.clip(SAMPLED_SHARE * cell_count(full) / math.prod(shape), FEWEST_SAMPLES, MOST_SAMPLES))
    return [
        box_at(corner, shape)
        for corner in np.random.default_rng(0).integers(room, size=(count, dim)).tolist()
    ]


class ShortWaves:
    """The short waves of one array, as what each ring of k adds to ξ in each bin.

    `shares[case, k]` is P(k) J_b(k) over the largest ξ of the coarse copy. The cases run over the bins and over
    two spectra of the short waves, each taken under a Hann window: the mean of the sample boxes, and that of a box
    around the largest value.

    With spin s they also run over the degrees 0 and 2s, each over its own largest ξ.
    """

    def __init__(self, copy: CoarseCopy, full: Lines, statistic: Statistic) -> None:
        bins, dim, shape = statistic.bins, len(full), copy.samples[0].shape
        cell = [line.cell for line in full]
        self.cell = min(cell)
        window = reduce(np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape])
        spectra = [spectrum(sample * window, cell) for sample in copy.samples]
        short_k = spectra[0][0]
        typical = np.mean([power for _, power in spectra], 0) / np.mean(window**2)

        # Such a sample misses a lone spike. That stands only once in the mesh, so it counts by its box's share.
        corner = [k - n // 2 for k, n in zip(copy.peak, shape)]
        around_peak = read_tile(copy.array, corner, shape, tuple(line.periodic for line in full), float)
        rare = spectrum(around_peak * window, cell)[1] * math.prod(shape) / cell_count(full)

        coarse_cell = [line.cell for line in copy.lines]
        k, long_waves = spectrum(copy.values, coarse_cell)
        self.k = np.append(k, short_k)
        # The handover is smooth, since a sharp end of the spectrum would ring in ξ.
        in_boxes = np.sin(np.interp(self.k * max(coarse_cell), HANDOVER, (0, np.pi / 2))) ** 2
        weights = np.where(np.arange(len(self.k)) < len(k), 1 - in_boxes, in_boxes)
        # The pass has measured the power in all, so the boxes need only give the shape of its short part.
        held = (
            weights[: len(k)]
            @ long_waves
            * cell_count(copy.lines)
            * cell_volume(copy.lines)
            / (cell_count(full) * cell_volume(full))
        )
        short_power = max(copy.summary.scatter**2 + copy.summary.mean**2 - held, 0)
        if sampled := weights[len(k) :] @ typical:
            typical *= min(short_power / sampled, MOST_SCALING)
        powers = [weights * np.append(long_waves, short_waves) for short_waves in (typical, rare)]
        # The components of a field with spin s enter its ξ through the wave of degree 2s too.
        responses = []
        for ell in {0, *(2 * abs(spin) for spin in statistic.basis.spins if dim == 2)}:
            largest = abs(bins.transform(ell, k, dim) @ long_waves).max()
            responses.append(bins.transform(ell, self.k, dim) / (largest or 1))
        self.shares = np.concatenate([response * power for response in responses for power in powers])

    def lost_share(self, lines: Lines) -> float:
        """Return the largest |Δξ_b| that this coarse mesh makes in any bin, over the largest ξ."""
        kept = transfer(np.minimum(self.k * max(line.cell for line in lines), 2 * np.pi)) ** 2
        return float(abs(self.shares @ (transfer(self.k * self.cell) - kept)).max())
