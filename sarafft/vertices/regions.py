"""The jackknife's regions: the user's labels, or boxes that hold like shares of the points, cells or pixels."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.lazy import Values, as_lazy, each_axis
from ..errors import InputError, warn
from ..inputs.assignment import in_cells
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.regions import Boxes, CellLabels, PixelLabels, Regions
from ..inputs.skymap import SkyMap, pixel_directions
from ..inputs.space import DEGREE
from ..request import Request
from .labels import UNKNOWN, cell_labels, numbered, point_labels
from .randoms import occupied_volume

SAMPLE = 2**18  # pixels or cells from which the regions are cut
LARGEST_REACH = 0.4  # of a region's side
LARGEST_EXCESS = 1.2  # of the variance, from regions of unlike sizes


class Cut(NamedTuple):
    """The regions, or None without `patches`, and their sizes."""

    regions: Regions | None
    sizes: np.ndarray  # as `Vertices.region_sizes`


def _boxes(count: int, positions: np.ndarray, weights: np.ndarray | None = None) -> Boxes:
    """Cut boxes that hold like shares of the weight of these places."""
    weights = np.ones(len(positions)) if weights is None else weights
    if count > (places := np.count_nonzero(weights)):
        raise InputError(f"patches={count} is more than the {places} places to share. Lower it.")
    return Boxes.balanced(positions[weights != 0], weights[weights != 0], count)


def _weighed(regions: Regions, labels: np.ndarray, weights: np.ndarray | None = None) -> Cut:
    """Size each region by the summed weight of the places that carry its label."""
    return Cut(regions, np.bincount(labels, weights, len(regions)).astype(float))


def point_regions(request: Request, places: np.ndarray, volume: float) -> Cut:
    """Cut the regions of catalogs without randoms. The `places` are evenly spread over `volume`, and so measure
    each region's share.
    """
    if request.patches is None:
        return Cut(None, np.array([volume]))
    regions = _boxes(request.patches, places) if isinstance(request.patches, int) else point_labels(request)
    return Cut(regions, _weighed(regions, regions.label(places)).sizes * (volume / len(places)))


def survey_regions(request: Request, randoms: Catalog) -> Cut:
    """Cut the regions of a survey by its randoms, so that they are the same for every mock."""
    if request.patches is None:
        return Cut(None, np.ones(1))
    places = request.grid.in_cells(randoms.positions) if request.grid else randoms.positions
    if isinstance(request.patches, int):
        boxes = _boxes(request.patches, places - 0.5 if request.grid else places, randoms.weights)
        return Cut(boxes, np.ones(len(boxes)))
    regions = _cells_of_points(request) if request.grid else point_labels(request)
    return _weighed(regions, regions.label(places), randoms.weights)


def mesh_regions(
    request: Request, shape: tuple[int, ...], mask: Values | None, reversed_axes: tuple[int, ...]
) -> Cut:
    """Cut the regions of a mesh. `mask` is that of the centres, and the user's labels are mirrored along
    `reversed_axes` as it was.
    """
    if request.patches is None:
        return Cut(None, np.array([float(math.prod(shape))]))
    if isinstance(request.patches, int):
        boxes = _boxes_of_cells(request.patches, shape, mask)
        return Cut(boxes, boxes.cell_counts(shape) if mask is None else np.ones(len(boxes)))

    weights = None if mask is None else np.asarray(mask, float)
    if (given := cell_labels(request)) is None:
        of_points = _cells_of_points(request)
        labels, count = np.flip(of_points.labels, reversed_axes), len(of_points)
    else:
        labels, count = numbered(np.flip(given, reversed_axes), None if weights is None else weights > 0)
        spreads = request.statistic.bins.window(0) or isinstance(request.inputs[0], Catalog)
        labels = _filled(labels) if spreads else np.maximum(labels, 0)
    regions = CellLabels(labels, count, (0,) * len(shape))
    return _weighed(regions, labels.ravel(), None if weights is None else weights.ravel())


def _cells_of_points(request: Request) -> CellLabels:
    """Label the cells from labelled points. Each goes with a point in it, or else with the nearest cell that
    holds one.
    """
    points, lattice = point_labels(request, randoms_alone=True), request.lattice
    assert lattice
    if isinstance(lattice, Field):
        coordinates = in_cells(points.positions, lattice.cell_size, "ngp")
    else:
        coordinates = lattice.in_cells(points.positions)
    cells, shape = np.floor(coordinates).astype(int), lattice.shape
    cells = np.where(each_axis(lattice.periodic, len(shape)), cells % shape, cells)
    inside = ((cells >= 0) & (cells < shape)).all(1)
    labels = np.full(shape, UNKNOWN, np.int16)
    labels[tuple(cells[inside].T)] = points.labels[inside]
    if lost := len(points) - len(np.setdiff1d(labels, UNKNOWN)):
        raise InputError(
            f"{lost} of the {len(points)} regions in patches have no cell of their own on the mesh. Merge them with "
            "others, or use a finer mesh."
        )
    return CellLabels(_filled(labels), len(points), (0,) * len(shape))


def _filled(labels: np.ndarray) -> np.ndarray:
    """Give each cell of UNKNOWN label that of the nearest known one."""
    from scipy.ndimage import distance_transform_edt

    return labels[
        tuple(distance_transform_edt(labels == UNKNOWN, return_distances=False, return_indices=True))
    ]


def _boxes_of_cells(count: int, shape: tuple[int, ...], mask: Values | None) -> Boxes:
    """Cut boxes with like shares of a mesh's mask, from a regular sample of its cells."""
    step = math.ceil((math.prod(shape) / SAMPLE) ** (1 / len(shape)))
    lines = [np.arange(min(step, n) // 2, n, step) for n in shape]
    weights = np.ones([len(line) for line in lines]) if mask is None else _coarse_mask(mask, lines, step)
    places = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(shape))
    return _boxes(count, places, weights.ravel())


def _coarse_mask(mask: Values, lines: list[np.ndarray], step: int) -> np.ndarray:
    """Return the mask at the sampled cells; or its sums around them, if it has a pattern in step with the sample."""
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


def pixel_regions(request: Request, pixels: int, mask: np.ndarray | None) -> Cut:
    """Cut the regions of a map. `mask` is that of the centres."""
    if request.patches is None:
        return Cut(None, np.array([pixels]))
    if isinstance(request.patches, int):
        directions = pixel_directions(pixels)
        boxes = _boxes_of_pixels(request.patches, directions, mask)
        return _weighed(boxes, boxes.label(directions)) if mask is None else Cut(boxes, np.ones(len(boxes)))
    if (given := cell_labels(request)) is None:
        given = point_labels(request, randoms_alone=True).label(pixel_directions(pixels))
    labels, count = numbered(given, None if mask is None else mask > 0)
    regions = PixelLabels(np.maximum(labels, 0), count)
    return _weighed(regions, regions.labels, mask)


def _boxes_of_pixels(count: int, directions: np.ndarray, mask: np.ndarray | None) -> Boxes:
    chosen = np.arange(0, len(directions), 1 + len(directions) // SAMPLE)
    if mask is not None and not _is_fair(mask[chosen].mean(), mask.mean()):
        kept = np.flatnonzero(mask)
        chosen = kept[:: 1 + len(kept) // SAMPLE]
    return _boxes(count, directions[chosen], None if mask is None else mask[chosen])


def check_regions(request: Request, sizes: np.ndarray) -> None:
    """Warn of what makes the jackknife mislead. docs/inference.md has the figures."""
    data, rmax, count = [*request.random_catalogs, request.reference][0], request.statistic.reach, len(sizes)
    side = (_footprint_volume(data) / count) ** (1 / data.space.dim)
    if rmax > LARGEST_REACH * side:
        warn(
            f"rmax is not small beside a jackknife region: it is about {rmax / side:.0%} of its side. The errors "
            "leave out pairs between regions, and are often 15% to 50% too small. Use fewer patches, or mocks."
        )
    shares = sizes / sizes.sum()
    if shares.max() >= 1:
        raise InputError("One region of patches holds the whole footprint, so none is left without it.")
    # For white noise, leaving out a share p moves a mean by p / (1 − p) of its variance.
    excess = (count - 1) / count * np.sum(shares / (1 - shares))
    if excess > LARGEST_EXCESS and not isinstance(request.patches, int):
        warn(
            f"The regions in patches differ much in size: the largest holds {shares.max():.0%} of the footprint. "
            f"The errors may be {excess**0.5:.2g} times too large. Use regions of like sizes."
        )


def _footprint_volume(data: Field | Catalog | SkyMap) -> float:
    """Return the volume that the data cover, in their unit of length."""
    if isinstance(data, Catalog):
        return math.prod(data.boxsize) if data.boxsize else occupied_volume(data)
    whole = math.prod(data.boxsize) if isinstance(data, Field) else 4 * math.pi / DEGREE**2
    return whole * data.kept_share()
