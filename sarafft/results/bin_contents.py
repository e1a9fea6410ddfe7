"""What the bins of a result held, as far as that follows from its settings."""

import math
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np

from ..basis.interpolant import gauss_nodes
from ..inputs.bins import Edges
from ..inputs.space import Space
from .settings import Settings


def bin_contents(settings: Settings) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the number of cells or pixels in each bin, and their mean separation from the centre."""
    bins, shape = settings.statistic().bins, settings.shape
    if not isinstance(bins, Edges):
        return None, bins.coordinates()["r"]
    if shape and len(shape) == 1:
        return _in_rings(bins, shape[0])
    # Points have no cells, a survey's mesh followed its points, and bins of r_p are no shells.
    if not (shape and settings.boxsize) or settings.pi_max:
        return None, None
    cell = tuple(side / n for side, n in zip(settings.boxsize, shape))
    if settings.continuum:
        radii, shares = bins.nodes(settings.dim, settings.dim)
        return bins.cells_held(Space(settings.dim), math.prod(cell)), (radii * shares).sum(1)
    counts, means = _on_lattice(bins, cell, shape)
    return counts.copy(), means.copy()


def _in_rings(bins: Edges, pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the area of each ring in pixels, and the mean angle over it in degrees."""
    rules = [gauss_nodes(low, high, 1) for low, high in pairwise(bins.ring_edges(pixels))]
    means = [np.average(theta, weights=weights * np.sin(theta)) for theta, weights in rules]
    return bins.ring_areas(pixels), np.degrees(means)


@lru_cache(maxsize=8)
def _on_lattice(
    bins: Edges, cell: tuple[float, ...], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    offsets = [np.arange(min(int(bins.rmax / h) + 1, n)) for h, n in zip(cell, shape)]
    across = reduce(np.add.outer, [(steps * h) ** 2 for steps, h in zip(offsets[1:], cell[1:])]).ravel()
    mirrors = reduce(np.multiply.outer, [1 + (steps > 0) for steps in offsets[1:]]).ravel()
    counts, lengths = np.zeros((2, len(bins) + 2))
    for x in offsets[0]:
        distance, copies = np.sqrt((x * cell[0]) ** 2 + across), mirrors * (1 + (x > 0))
        index = np.searchsorted(bins.lowered, distance, "right")
        counts += np.bincount(index, copies, len(counts))
        lengths += np.bincount(index, copies * distance, len(counts))
    return counts[1:-1], lengths[1:-1] / np.where(counts[1:-1], counts[1:-1], np.nan)
