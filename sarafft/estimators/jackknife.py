"""The delete-one jackknife: its regions, its samples and their scatter."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.arrays import as_lazy, namespace
from ..inputs.regions import Regions
from ..inputs.skymap import healpix

SAMPLE = 2**18  # pixels or cells from which the regions are cut


def cut_regions(
    count: int | None, positions: np.ndarray, weights: np.ndarray | None = None
) -> Regions | None:
    if count is None:
        return None
    weights = np.ones(len(positions)) if weights is None else weights
    if count > (places := np.count_nonzero(weights)):
        raise InputError(f"patches={count} is more than the {places} places to share. Lower it.")
    return Regions.balanced(positions[weights != 0], weights[weights != 0], count)


def region_volumes(regions: Regions | None, places: np.ndarray, volume: float) -> np.ndarray:
    """From evenly spread places."""
    if not regions:
        return np.array([volume])
    return np.bincount(regions.label(places), None, len(regions)) * (volume / len(places))


def mesh_regions(count: int | None, shape: tuple[int, ...], mask: Any) -> tuple[Regions | None, np.ndarray]:
    """Regions of cells, and the number of cells in each."""
    if count is None:
        return None, np.array([float(math.prod(shape))])
    step = math.ceil((math.prod(shape) / SAMPLE) ** (1 / len(shape)))
    lines = [np.arange(min(step, n) // 2, n, step) for n in shape]
    weights = np.ones([len(line) for line in lines])
    for box in () if mask is None else as_lazy(mask).pieces():
        inside = [np.flatnonzero((span.start <= line) & (line < span.stop)) for span, line in zip(box, lines)]
        offsets = (line[k] - span.start for span, line, k in zip(box, lines, inside))
        weights[np.ix_(*inside)] = as_lazy(mask).read(box)[np.ix_(*offsets)]
    places = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(shape))
    regions, cells = cut_regions(count, places, weights.ravel()), np.zeros(count)
    assert regions is not None
    for region, box in regions.cells((0,) * len(shape), shape):
        cells[region] = math.prod(span.stop - span.start for span in box)
    return regions, cells


def pixel_regions(count: int | None, pixels: int, mask: Any) -> tuple[Regions | None, np.ndarray]:
    """Regions of a sky map, and the number of pixels in each."""
    if count is None:
        return None, np.array([pixels])
    directions, step = healpix(pixels).pix2vec(np.arange(pixels)), 1 + pixels // SAMPLE
    regions = cut_regions(count, directions[::step], None if mask is None else mask[::step])
    return regions, region_volumes(regions, directions, pixels)


def samples(by_region: Any) -> Any:
    """The sum over all regions, and then, if there are several, the sums without each."""
    whole = by_region.sum(0, keepdims=True)
    return whole if len(by_region) == 1 else namespace(by_region).concatenate([whole, whole - by_region])


def scaled_to_whole(volumes: np.ndarray, sums: Any) -> Any:
    """Samples of a raw sum, each as an estimate of the sum over all the regions."""
    return sums * (volumes.sum() / samples(volumes))[:, None, None]


def deviations(without_each: Any) -> Any:
    """Their outer products sum to the covariance."""
    if not (regions := len(without_each)):
        return None
    return (without_each - without_each.mean(0)) * ((regions - 1) / regions) ** 0.5
