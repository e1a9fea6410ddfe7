"""What a coarse mesh leaves out. Two resolutions agree on a short wave that neither holds, so it is sought here."""

import math
from functools import reduce

import numpy as np

from ..arrays.lazy import Box, box_at, read_tile
from ..basis.interpolant import transfer
from ..inputs.bins import Bins
from ..statistic import Statistic
from .coarse import CoarseCopy
from .decimate import Lines

SAMPLES = 4  # boxes of the full mesh, whose spectra are averaged
LEAST_CELLS, MOST_CELLS = 2**16, 2**20  # in one of them
RADII = 8  # its side, in outer radii of the first bin
WAVENUMBERS = 512  # rings in k, up to the corner of the spectrum


def spectrum(values: np.ndarray, cell: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Rings of k, and the share of the mean square in each."""
    *others, last = values.shape
    lines = [*map(np.fft.fftfreq, others), np.fft.rfftfreq(last)]
    k = np.sqrt(reduce(np.add.outer, [(2 * np.pi * own / h) ** 2 for own, h in zip(lines, cell)]))
    power = abs(np.fft.rfftn(values, norm="forward")) ** 2 * np.where(lines[-1] % 0.5 == 0, 1, 2)
    step = k.max() / WAVENUMBERS
    rings = np.bincount(np.rint(k / step).astype(int).ravel(), power.ravel())
    return step * np.arange(len(rings)), rings


def sample_boxes(full: Lines, bins: Bins) -> list[Box]:
    """Of one shape, which is several times the first bin, since a window hides the pairs that reach across it."""
    dim, wanted = len(full), RADII * bins.coordinates()["r_max"][0] / min(line.cell for line in full)
    side = 8 * round(np.clip(wanted, LEAST_CELLS ** (1 / dim), MOST_CELLS ** (1 / dim)) / 8)
    shape = [min(side, line.size) for line in full]
    room = [line.size - n + 1 for line, n in zip(full, shape)]
    return [
        box_at(corner, shape)
        for corner in np.random.default_rng(0).integers(room, size=(SAMPLES, dim)).tolist()
    ]


class ShortWaves:
    """The spectrum of a few boxes of the full mesh, each under a Hann window."""

    def __init__(self, held: CoarseCopy, full: Lines, statistic: Statistic) -> None:
        bins, dim, shape = statistic.bins, len(full), held.samples[0].shape
        cell, sizes = [line.cell for line in full], [line.size for line in full]
        self.cell = min(cell)
        window = reduce(np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape])
        spectra = [spectrum(sample * window, cell) for sample in held.samples]
        self.k, typical = spectra[0][0], np.mean([power for _, power in spectra], 0) / np.mean(window**2)

        # Such a sample misses a lone spike, so one more box is centred on the largest value.
        corner = [k - n // 2 for k, n in zip(held.peak, shape)]
        around_peak = (
            read_tile(held.array, corner, shape, tuple(line.periodic for line in full), float) * window
        )
        rare = spectrum(around_peak, cell)[1] * math.prod(shape) / math.prod(sizes)

        k, long_waves = spectrum(held.values, [line.cell for line in held.lines])
        # The components of a field with spin s enter its ξ through the wave of degree 2s too.
        responses = []
        for ell in {0, *(2 * abs(spin) for spin in statistic.basis.spins if dim == 2)}:
            largest = abs(bins.transform(ell, k, dim) @ long_waves).max()
            responses.append(bins.transform(ell, self.k, dim) / (largest or 1))
        self.shares = np.concatenate(
            [own * power for own in responses for power in (typical, rare)]
        )  # […, k]

    def lost_share(self, lines: Lines) -> float:
        """The largest change that a coarse mesh makes to ξ in any bin, over the largest ξ."""
        kept = transfer(np.minimum(self.k * max(line.cell for line in lines), 2 * np.pi)) ** 2
        return float(abs(self.shares @ (transfer(self.k * self.cell) - kept)).max())
