"""Pick the estimator that suits a request, and give it its sources."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..coefficients.kernels import kernels_for
from ..combinations import check_with_edges
from ..errors import InputError
from ..inputs.arrays import is_traced
from ..inputs.bins import Edges, Shells
from ..inputs.catalog import Catalog
from ..inputs.skymap import SkyMap
from ..job import Mesh, Pixels, Points
from ..request import Request
from . import jackknife
from .filters import smoothed
from .moments import Estimator
from .periodic import Periodic, even_centres
from .randoms import check_randoms, split_labels, total_weight
from .windowed import Counted, LandySzalay, Split, Windowed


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


def _points(catalog: Catalog, factor: float = 1.0, background: float = 0.0) -> Points:
    return Points(((catalog.positions, catalog.weights, factor),), catalog._space, background)


def _unit_density(catalog: Catalog, volume: float, background: float = 0.0) -> Points:
    return _points(catalog, volume / total_weight(catalog.weights, "the catalog"), background)


def _catalogs(request: Request) -> Estimator:
    """Exact sums, in a periodic box or raw."""
    space, settings = request.space, request.settings
    volume, places, uniform = math.prod(space.boxsize or ()), request.data[0].positions, None
    vertices = _once(
        lambda c: _unit_density(c, volume, 1.0) if settings.normalize else _points(c), request.data
    )
    needs_volume = settings.patches or settings.connected or (settings.normalize and settings.order > 2)
    if space.boxsize and needs_volume:
        uniform = even_centres(space, len(places), volume)
        places = uniform.sets[0][0]
    regions = jackknife.cut_regions(settings.patches, places)
    volumes = jackknife.region_volumes(regions, places, volume)
    return Periodic(request, vertices, regions, space.shell_volumes(settings.edges), volumes, uniform)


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


def _with_mask(request: Request, data: Any) -> tuple[Any, ...]:
    """One input as a source, and its mask as another or None."""
    normalize = request.settings.normalize
    if isinstance(data, SkyMap):
        return tuple(None if x is None else Pixels(data._in_order(x)) for x in data._prepare(normalize))
    if isinstance(data, Catalog):
        if request.grid is None:  # centres among the cells of a field
            return _unit_density(data, math.prod(request.data[1].shape)) if normalize else _points(data), None
        if normalize and not is_traced(data.weights):
            total_weight(data.weights, "the catalog")
        data = request.grid.field(data, overdensity=normalize)
    geometry = data.cell_size, data.periodic, data.scheme
    return tuple(None if x is None else Mesh(x, *geometry) for x in data._prepare(normalize))


def _sampled(request: Request) -> Estimator:
    """Meshes, sky maps and gridded catalogs; perhaps with particles as the centres."""
    vertices, masks = zip(*_once(lambda data: _with_mask(request, data), request.data))
    side, patches, mask = vertices[1], request.settings.patches, masks[0].array if masks[0] else None
    uniform = dataclasses.replace(side, array=np.broadcast_to(1.0, side.array.shape))
    if isinstance(side, Pixels):
        from ..coefficients.sphere import ring_areas

        regions, volumes = jackknife.pixel_regions(patches, len(side.array), mask)
        counts = ring_areas(request.bins, len(side.array))
    else:
        regions, volumes = jackknife.mesh_regions(patches, tuple(side.array.shape), mask)
        counts = _cell_counts(request, side)
    if any(masks) or not request.settings.periodic:
        check_with_edges(request)
        split = Split(vertices, tuple(mask or uniform for mask in masks), (1.0,) * len(masks))
        return Windowed(request, vertices, regions, counts, [split])
    if isinstance(request.bins, Shells):
        vertices = _once(smoothed, vertices, request.windows)
    return Periodic(request, vertices, regions, counts, volumes, uniform)


def _survey(request: Request, randoms: Catalog) -> Estimator:
    check_with_edges(request)
    settings, grid, space = request.settings, request.grid, request.space
    _once(lambda data: check_randoms(data, randoms), request.data)
    totals = [total_weight(data.weights, "the data") for data in request.data]
    # On a mesh the cost does not grow with the number of randoms, so splitting gains nothing.
    default = 1 if grid else max(1, round(len(randoms) / max(map(len, request.data))))
    labels = split_labels(randoms, request.given.splits, default)
    members = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
    subsets = [(randoms.positions[chosen], randoms.weights[chosen]) for chosen in members]

    def source(*sets: tuple[np.ndarray, np.ndarray, float]) -> Any:
        if not grid:
            return Points(sets, space)
        values = grid.assign(*Points(sets, space).joined())
        return Mesh(values, tuple(grid.cell.tolist()), grid.periodic, grid.scheme)

    def split(subset: tuple[np.ndarray, np.ndarray]) -> Split:
        scales = tuple(total / total_weight(subset[1], "a subset of the randoms") for total in totals)
        signal = _once(
            lambda d, s: source((d.positions, d.weights, 1.0), (*subset, -s)), request.data, scales
        )
        return Split(signal, (source((*subset, 1.0)),) * len(scales), scales)

    splits, regions = list(map(split, subsets)), None
    if settings.patches:
        places = grid.in_cells(randoms.positions) - 0.5 if grid else randoms.positions
        regions = jackknife.cut_regions(settings.patches, places, randoms.weights)
    volumes = _cell_counts(request, splits[0].window[0]) if grid else space.shell_volumes(settings.edges)
    if settings.order > 2 or not settings.normalize:
        return Windowed(request, splits[0].signal, regions, volumes, splits)
    data = _once(lambda catalog: source((catalog.positions, catalog.weights, 1.0)), request.data)
    return LandySzalay(
        request,
        data,
        regions,
        volumes,
        splits,
        data=[Counted(made, given.positions, given.weights) for made, given in zip(data, request.data)],
        randoms=Counted(
            source((randoms.positions, randoms.weights, 1.0)), randoms.positions, randoms.weights
        ),
        subsets=[Counted(split.window[0], *subset) for split, subset in zip(splits, subsets)],
    )
