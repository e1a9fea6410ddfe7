"""Pick the estimator that suits a request, and give it its sources."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..coefficients.kernels import kernels_for
from ..combinations import check_with_edges
from ..errors import InputError, warn
from ..inputs.arrays import is_traced
from ..inputs.bins import Edges, Shells
from ..inputs.catalog import Catalog
from ..inputs.field import Field, flipped
from ..inputs.skymap import SkyMap
from ..inputs.space import DEGREE
from ..inputs.summary import summarize
from ..job import Mesh, Pixels, Points
from ..request import Request
from . import jackknife
from .filters import smoothed
from .moments import Estimator
from .periodic import Periodic, even_centres
from .randoms import check_randoms, occupied_volume, split_labels, total_weight
from .windowed import Counted, LandySzalay, Split, Windowed

NOISY_SHARE = 0.3
RING_OVERLAP = 0.1  # pixels


def choose_estimator(request: Request) -> Estimator:
    if request.settings.patches:
        volume = _footprint_volume(request.randoms or request.data[0])
        jackknife.check_region_size(request.settings.patches, volume, request.space.dim, request.bins.rmax)
    if request.randoms is not None:
        return _survey(request, request.randoms)
    if isinstance(request.data[1], Catalog) and request.grid is None:
        return _catalogs(request)
    return _sampled(request)


def _footprint_volume(data: Field | Catalog | SkyMap) -> float:
    if isinstance(data, Catalog):
        return math.prod(data.boxsize) if data.boxsize else occupied_volume(data)
    whole = math.prod(data.boxsize) if isinstance(data, Field) else 4 * math.pi / DEGREE**2
    if data._mask is None or (data._summary and data._summary.weight == math.prod(data.shape)):
        return whole
    mask = summarize(data._mask)
    return whole * mask.mean / mask.greatest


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
    geometry, mirrored = (data.cell_size, data.periodic, data.scheme), _mirrored_axes(request, data)
    arrays = (data._observed() if normalize else data)._prepare(normalize)
    return tuple(None if x is None else Mesh(flipped(x, mirrored), *geometry) for x in arrays)


def _mirrored_axes(request: Request, field: Field) -> list[int]:
    """Those to reverse, so that all fields run one way, and rise if the odd part is wanted.

    A field that does not know its direction is stored like the first that does. Particles go by the cells.
    """
    if not all(isinstance(item, Field) for item in request.data):
        return []
    axes = []
    for axis in range(field.ndim):
        known = [x._axes[axis].backwards for x in request.data if x._axes[axis].backwards is not None]
        own = field._axes[axis].backwards
        backwards = any(known[:1]) if own is None else own
        if backwards and (request.settings.parity == "all" or not all(known)):
            axes.append(axis)
    return axes


def _near_unit_size(source: Any) -> tuple[Any, Any]:
    """A traced mesh over a power of two, so that float32 holds its products; and that divisor."""
    if not (isinstance(source, Mesh) and is_traced(source.array)):
        return source, 1.0
    from jax import lax
    from jax import numpy as jnp

    largest = lax.stop_gradient(abs(source.array.astype(float)).max())
    scale = jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1] - 1)
    return dataclasses.replace(source, array=source.array / scale), scale


def _check_pixel_noise(side: Pixels, bins: Edges) -> None:
    values = side.array
    roughness = np.square(np.diff(values)).sum() / 2  # the noise's share of the sum of squares, at most
    if roughness > NOISY_SHARE * np.square(values - values.mean()).sum():
        width = min(np.diff(bins.edges)) / math.degrees(math.sqrt(4 * math.pi / len(values)))
        warn(
            "The map is noisy from pixel to pixel. Rings are blurred over a pixel, so above order 2 one pixel can "
            f"pair with itself on two sides: adjacent bins share about {RING_OVERLAP / width:.0%} of the noise term of "
            "equal bins. Use wider bins, leave out adjacent ones, or cross maps whose noise is independent."
        )


def _sampled(request: Request) -> Estimator:
    """Meshes, sky maps and gridded catalogs; perhaps with particles as the centres."""
    vertices, masks = zip(*_once(lambda data: _with_mask(request, data), request.data))
    vertices, scales = zip(*_once(_near_unit_size, vertices))
    side, patches, mask = vertices[1], request.settings.patches, masks[0].array if masks[0] else None
    uniform = dataclasses.replace(side, array=np.broadcast_to(1.0, side.array.shape))
    if isinstance(side, Pixels):
        from ..coefficients.sphere import ring_areas

        regions, volumes = jackknife.pixel_regions(patches, len(side.array), mask)
        counts = ring_areas(request.bins, len(side.array))
        if len(set(vertices[1:])) < len(vertices) - 1 and request.settings.engine != "direct":
            assert isinstance(request.bins, Edges)
            _check_pixel_noise(side, request.bins)
    else:
        regions, volumes = jackknife.mesh_regions(patches, tuple(side.array.shape), mask)
        counts = _cell_counts(request, side)
    if any(masks) or request.settings.periodic is not True:
        check_with_edges(request)
        split = Split(vertices, tuple(mask or uniform for mask in masks), (1.0,) * len(masks))
        return Windowed(request, vertices, regions, counts, [split], scales=scales)
    if isinstance(request.bins, Shells):
        vertices = _once(smoothed, vertices, request.windows)
    return Periodic(request, vertices, regions, counts, volumes, uniform, scales=scales)


def _survey(request: Request, randoms: Catalog) -> Estimator:
    check_with_edges(request)
    settings, grid, space = request.settings, request.grid, request.space
    totals = [total_weight(data.weights, "the data") for data in request.data]
    _once(lambda data: check_randoms(data, randoms), request.data)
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
