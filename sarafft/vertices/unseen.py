"""What a coarse mesh leaves out. Two resolutions agree on a short wave that neither holds, so it is sought here."""

import math
from functools import reduce

import numpy as np

from ..basis.interpolant import transfer
from ..inputs.arrays import Values, read_tile
from ..inputs.bins import Bins
from ..inputs.decimate import Lines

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
    """The spectrum of a few boxes of the full mesh, each under a Hann window. `coarse` is the whole on `lines`."""

    def __init__(self, array: Values, full: Lines, coarse: np.ndarray, lines: Lines, bins: Bins) -> None:
        self.cell, dim = min(line.cell for line in full), len(full)
        wanted = RADII * bins.coordinates()["r_max"][0] / self.cell
        side = 8 * round(np.clip(wanted, LEAST_CELLS ** (1 / dim), MOST_CELLS ** (1 / dim)) / 8)
        shape = [min(side, line.size) for line in full]
        window = reduce(np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape])
        window /= math.sqrt(np.mean(window**2))

        room = [line.size - n + 1 for line, n in zip(full, shape)]
        corners = np.random.default_rng(0).integers(room, size=(SAMPLES, dim)).tolist()
        boxes = (read_tile(array, corner, shape, False, float) * window for corner in corners)
        spectra = [spectrum(box, [line.cell for line in full]) for box in boxes]
        self.k, power = spectra[0][0], np.mean([power for _, power in spectra], 0)

        k, long_waves = spectrum(coarse, [line.cell for line in lines])
        largest = abs(bins.transform(0, k, dim) @ long_waves).max()
        self.shares = bins.transform(0, self.k, dim) * power / (largest or 1)  # [bin, k]

    def lost_share(self, lines: Lines) -> float:
        """The largest change that a coarse mesh makes to ξ in any bin, over the largest ξ."""
        kept = transfer(np.minimum(self.k * max(line.cell for line in lines), 2 * np.pi)) ** 2
        return float(abs(self.shares @ (transfer(self.k * self.cell) - kept)).max())
