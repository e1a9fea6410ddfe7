"""What a coarse mesh leaves out. Two resolutions agree on a short wave that neither holds, so it is sought here."""

import math
from functools import reduce

import numpy as np

from ..basis.interpolant import transfer
from ..inputs.arrays import read_tile
from ..inputs.bins import Bins
from ..inputs.decimate import Lines
from .coarse import Held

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


class ShortWaves:
    """The spectrum of a few boxes of the full mesh, each under a Hann window."""

    def __init__(self, held: Held, full: Lines, bins: Bins) -> None:
        self.cell, dim = min(line.cell for line in full), len(full)
        wanted = RADII * bins.coordinates()["r_max"][0] / self.cell
        side = 8 * round(np.clip(wanted, LEAST_CELLS ** (1 / dim), MOST_CELLS ** (1 / dim)) / 8)
        shape = [min(side, line.size) for line in full]
        window = reduce(np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape])
        cell, sizes = [line.cell for line in full], [line.size for line in full]
        corners = (
            np.random.default_rng(0).integers(np.subtract(sizes, shape) + 1, size=(SAMPLES, dim)).tolist()
        )
        spectra = [
            spectrum(read_tile(held.array, corner, shape, False, float) * window, cell) for corner in corners
        ]
        self.k, typical = spectra[0][0], np.mean([power for _, power in spectra], 0) / np.mean(window**2)

        # Such a sample misses a lone spike, so one more box is centred on the largest value.
        corner = [k - n // 2 for k, n in zip(held.peak, shape)]
        around_peak = (
            read_tile(held.array, corner, shape, tuple(line.periodic for line in full), float) * window
        )
        rare = spectrum(around_peak, cell)[1] * math.prod(shape) / math.prod(sizes)

        k, long_waves = spectrum(held.values, [line.cell for line in held.lines])
        largest = abs(bins.transform(0, k, dim) @ long_waves).max()
        responses = bins.transform(0, self.k, dim) / (largest or 1)
        self.shares = np.concatenate([responses * typical, responses * rare])  # [sample and bin, k]

    def lost_share(self, lines: Lines) -> float:
        """The largest change that a coarse mesh makes to ξ in any bin, over the largest ξ."""
        kept = transfer(np.minimum(self.k * max(line.cell for line in lines), 2 * np.pi)) ** 2
        return float(abs(self.shares @ (transfer(self.k * self.cell) - kept)).max())
