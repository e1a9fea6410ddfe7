"""The jackknife's regions: boxes that hold like shares of the points, the cells or the pixels."""

import math

import numpy as np

from ..errors import InputError, warn
from ..inputs.arrays import Values, as_lazy
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.regions import Regions
from ..inputs.skymap import SkyMap, pixel_directions
from ..inputs.space import DEGREE
from .randoms import occupied_volume

SAMPLE = 2**18  # pixels or cells from which the regions are cut
LARGEST_REACH = 0.4  # of a region's side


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


def mesh_regions(
    count: int | None, shape: tuple[int, ...], mask: Values | None
) -> tuple[Regions | None, np.ndarray]:
    """Regions of cells, and the number of cells in each."""
    if count is None:
        return None, np.array([float(math.prod(shape))])
    step = math.ceil((math.prod(shape) / SAMPLE) ** (1 / len(shape)))
    lines = [np.arange(min(step, n) // 2, n, step) for n in shape]
    weights = np.ones([len(line) for line in lines]) if mask is None else _coarse_mask(mask, lines, step)
    places = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(shape))
    regions, cells = cut_regions(count, places, weights.ravel()), np.zeros(count)
    assert regions is not None
    for region, box in regions.cells((0,) * len(shape), shape):
        cells[region] = math.prod(span.stop - span.start for span in box)
    return regions, cells


def _coarse_mask(mask: Values, lines: list[np.ndarray], step: int) -> np.ndarray:
    """The mask at the sampled cells; or its means around them, if it has a pattern in step with the sample."""
    lazy, shape = as_lazy(mask), [len(line) for line in lines]
    sampled, sums = np.zeros(shape), np.zeros(shape)
    for box in lazy.pieces():
        piece = np.asarray(lazy.read(box), float)
        inside = [np.flatnonzero((span.start <= line) & (line < span.stop)) for span, line in zip(box, lines)]
        offsets = (line[k] - span.start for span, line, k in zip(box, lines, inside))
        sampled[np.ix_(*inside)] = piece[np.ix_(*offsets)]
        nearest = [np.minimum(np.arange(span.start, span.stop) // step, n - 1) for span, n in zip(box, shape)]
        np.add.at(sums, np.ix_(*nearest), piece)
    return sampled if _is_fair(sampled.mean(), sums.sum() / lazy.size) else sums


def _is_fair(sample_mean: float, mean: float) -> bool:
    return abs(sample_mean - mean) < 0.1 * mean


def pixel_regions(
    count: int | None, pixels: int, mask: np.ndarray | None
) -> tuple[Regions | None, np.ndarray]:
    """Regions of a sky map, and the number of pixels in each."""
    if count is None:
        return None, np.array([pixels])
    directions, step = pixel_directions(pixels), 1 + pixels // SAMPLE
    chosen = np.arange(0, pixels, step)
    if mask is not None and not _is_fair(mask[chosen].mean(), mask.mean()):
        kept = np.flatnonzero(mask)
        chosen = kept[:: 1 + len(kept) // SAMPLE]
    regions = cut_regions(count, directions[chosen], None if mask is None else mask[chosen])
    return regions, region_volumes(regions, directions, pixels)


def check_region_size(count: int, data: Field | Catalog | SkyMap, rmax: float) -> None:
    """For white noise, the errors of ξ are 9% low when rmax is a quarter of a region, and 20% when it is one."""
    side = (_footprint_volume(data) / count) ** (1 / data.space.dim)
    if rmax > LARGEST_REACH * side:
        warn(
            f"rmax, {rmax:.3g}, is not small beside a jackknife region, which is about {side:.3g} across. The errors "
            "leave out pairs between regions, and are often 15% to 50% too small. Use fewer patches, or mocks."
        )


def _footprint_volume(data: Field | Catalog | SkyMap) -> float:
    if isinstance(data, Catalog):
        return math.prod(data.boxsize) if data.boxsize else occupied_volume(data)
    whole = math.prod(data.boxsize) if isinstance(data, Field) else 4 * math.pi / DEGREE**2
    return whole * data.kept_share()
