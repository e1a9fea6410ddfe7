"""Turn the inputs of a request into sources, and pick the estimator that suits them."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..coefficients.kernels import kernels_for
from ..combinations import check_window
from ..errors import InputError
from ..inputs.arrays import as_lazy, is_traced
from ..inputs.bins import Bins, Edges, Shells
from ..inputs.catalog import Catalog
from ..inputs.regions import Regions
from ..inputs.skymap import SkyMap, healpix
from ..job import Mesh, Pixels, Points
from ..request import Request
from .filters import smoothed
from .moments import Estimator
from .periodic import Periodic, even_centres
from .randoms import check_randoms, split_labels, total_weight
from .windowed import LandySzalay, Split, Windowed

SAMPLE = 2**18  # points or cells from which the jackknife regions are cut


def choose_estimator(request: Request) -> Estimator:
    if request.randoms is not None:
        return _survey(request, request.randoms)
    if isinstance(request.data[1], Catalog) and request.grid is None:
        return _catalogs(request)
    return _sampled(request)


def _once(function: Callable[..., Any], *columns: Sequence[Any]) -> tuple[Any, ...]:
    """Map, so that vertices with the same input share one source, and so one set of coefficients."""
    done = {row: function(*row) for row in dict.fromkeys(zip(*columns))}
    return tuple(done[row] for row in zip(*columns))


def _common(request: Request, regions: Regions | None) -> tuple[Bins, bool, bool, Regions | None]:
    return request.bins, request.settings.equal_bins, request.settings.symmetric, regions


def _regions(request: Request, positions: np.ndarray, weights: np.ndarray | None = None) -> Regions | None:
    if (count := request.settings.patches) is None:
        return None
    weights = np.ones(len(positions)) if weights is None else weights
    if count > np.count_nonzero(weights):
        raise InputError(
            f"patches={count} is more than the {np.count_nonzero(weights)} places to share. Lower it."
        )
    return Regions.balanced(positions[weights != 0], weights[weights != 0], count)


def _points(catalog: Catalog, volume: float | None, background: float = 0.0) -> Points:
    """With a `volume`, scaled to a mean density of 1."""
    factor = volume / total_weight(catalog.weights, "the catalog") if volume else 1.0
    return Points(((catalog.positions, catalog.weights, factor),), catalog._space, background * bool(volume))


def _volumes(regions: Regions | None, places: np.ndarray, volume: float) -> np.ndarray:
    """Of each region, from evenly spread places."""
    if not regions:
        return np.array([volume])
    return np.bincount(regions.label(places), None, len(regions)) * (volume / len(places))


def _catalogs(request: Request) -> Estimator:
    space, settings = request.space, request.settings
    volume, places, uniform = math.prod(space.boxsize or ()), request.data[0].positions, None
    vertices = _once(lambda catalog: _points(catalog, volume * settings.normalize, 1.0), request.data)
    needs_volume = settings.patches or settings.connected or (settings.normalize and settings.order > 2)
    if space.boxsize and needs_volume:
        uniform = even_centres(space, len(places), volume)
        places = uniform.sets[0][0]
    regions = _regions(request, places)
    volumes = _volumes(regions, places, volume)
    common = _common(request, regions)
    return Periodic(
        *common, vertices, settings.normalize, space.shell_volumes(settings.edges), volumes, uniform
    )


def _mesh_regions(request: Request, shape: tuple[int, ...], mask: Any) -> tuple[Regions | None, np.ndarray]:
    """Regions of cells, and the number of cells in each."""
    if request.settings.patches is None:
        return None, np.array([float(math.prod(shape))])
    step = math.ceil((math.prod(shape) / SAMPLE) ** (1 / len(shape)))
    lines = [np.arange(min(step, n) // 2, n, step) for n in shape]
    weights = np.ones([len(line) for line in lines])
    for box in () if mask is None else as_lazy(mask).pieces():
        inside = [np.flatnonzero((span.start <= line) & (line < span.stop)) for span, line in zip(box, lines)]
        offsets = (line[k] - span.start for span, line, k in zip(box, lines, inside))
        weights[np.ix_(*inside)] = as_lazy(mask).read(box)[np.ix_(*offsets)]
    regions = _regions(
        request, np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(shape)), weights.ravel()
    )
    assert regions is not None
    cells = np.zeros(len(regions))
    for region, box in regions.cells((0,) * len(shape), shape):
        cells[region] = math.prod(span.stop - span.start for span in box)
    return regions, cells


def _cell_counts(request: Request, mesh: Mesh) -> np.ndarray:
    kernels = kernels_for(request.bins, request.basis.harmonics, mesh.cell, tuple(mesh.array.shape), None)
    counts = kernels.cell_counts()
    if not counts.all():
        assert isinstance(request.bins, Edges)
        raise InputError(
            f"No cell lies in {request.bins.describe(int(counts.argmin()))}: cells are "
            f"{' × '.join(f'{h:g}' for h in mesh.cell)}. Widen or move that bin, or use fewer bins."
        )
    return counts


def _sampled(request: Request) -> Estimator:
    """Meshes, sky maps and gridded catalogs; perhaps with particles as the centres."""
    settings, normalize = request.settings, request.settings.normalize

    def prepare(data: Any) -> tuple[Any, ...]:
        if isinstance(data, SkyMap):
            return tuple(None if x is None else Pixels(data._in_order(x)) for x in data._prepare(normalize))
        if isinstance(data, Catalog):
            if request.grid is None:
                return _points(data, math.prod(request.data[1].shape) * normalize), None
            if normalize and not is_traced(data.weights):
                total_weight(data.weights, "the catalog")
            data = request.grid.field(data, overdensity=normalize)
        arrays = data._prepare(normalize)
        return tuple(
            None if x is None else Mesh(x, data.cell_size, data.periodic, data.scheme) for x in arrays
        )

    vertices, masks = zip(*_once(prepare, request.data))
    side = vertices[1]
    uniform = dataclasses.replace(side, array=np.broadcast_to(1.0, side.array.shape))
    if isinstance(side, Pixels):
        from ..coefficients.sphere import ring_areas

        directions = healpix(len(side.array)).pix2vec(np.arange(len(side.array) * bool(settings.patches)))
        step = 1 + len(directions) // SAMPLE
        regions = _regions(request, directions[::step], masks[0].array[::step] if masks[0] else None)
        volumes = _volumes(regions, directions, len(side.array))
        counts = ring_areas(request.bins, len(side.array))
    else:
        regions, volumes = _mesh_regions(
            request, tuple(side.array.shape), masks[0].array if masks[0] else None
        )
        counts = _cell_counts(request, side)
    if any(masks) or not settings.periodic:
        check_window(request)
        split = Split(vertices, tuple(mask or uniform for mask in masks), (1.0,) * len(masks))
        return Windowed(
            *_common(request, regions), vertices, [split], normalize, counts, settings.dtype, False
        )
    if isinstance(request.bins, Shells):
        vertices = _once(smoothed, vertices, request.windows)
    return Periodic(*_common(request, regions), vertices, normalize, counts, volumes, uniform)


def _survey(request: Request, randoms: Catalog) -> Estimator:
    check_window(request)
    settings, grid, space = request.settings, request.grid, request.space
    _once(lambda data: check_randoms(data, randoms), request.data)
    totals = [total_weight(data.weights, "the data") for data in request.data]
    # On a mesh the cost does not grow with the number of randoms, so splitting gains nothing.
    default = 1 if grid else max(1, round(len(randoms) / max(map(len, request.data))))
    labels = split_labels(randoms, request.given.splits, default)
    weights: dict[Any, tuple[np.ndarray, np.ndarray]] = {}

    def in_cells(positions: np.ndarray) -> np.ndarray:
        return (positions - grid.origin) / grid.cell - 0.5 if grid else positions

    def source(*sets: tuple[np.ndarray, np.ndarray, float]) -> Any:
        made: Any = Points(sets, space)
        if grid:
            made = Mesh(grid.assign(*made.joined()), tuple(grid.cell.tolist()), grid.periodic, grid.scheme)
        weights[made] = in_cells(sets[0][0]), sets[0][1]
        return made

    splits = []
    for members in np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]):
        subset = randoms.positions[members], randoms.weights[members]
        scales = tuple(total / total_weight(subset[1], "a subset of the randoms") for total in totals)
        signal = _once(
            lambda d, scale, r=subset: source((d.positions, d.weights, 1.0), (*r, -scale)),
            request.data,
            scales,
        )
        splits.append(Split(signal, (source((*subset, 1.0)),) * len(scales), scales))
    regions = _regions(request, in_cells(randoms.positions), randoms.weights) if settings.patches else None
    volumes = _cell_counts(request, splits[0].window[0]) if grid else space.shell_volumes(settings.edges)
    data = _once(lambda catalog: source((catalog.positions, catalog.weights, 1.0)), request.data)
    common = *_common(request, regions), data, splits, settings.normalize, volumes, settings.dtype, True
    if settings.order > 2 or not settings.normalize:
        return Windowed(*common)
    return LandySzalay(*common, source((randoms.positions, randoms.weights, 1.0)), weights)
