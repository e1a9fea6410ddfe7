"""From a request to its vertices. Catalogs that are summed exactly and need no randoms are made here."""

import dataclasses
import math
from functools import cache, partial

import numpy as np

from ..coefficients.mesh.kernels import kernels_for
from ..inputs.catalog import Catalog
from ..inputs.windows import Window
from ..job import Mesh, Points, PointSet, Source
from ..request import Request
from .clouds import PARTICLE_SCHEME, sharpened
from .filters import padded, smoothed
from .gridded import gridded_vertices
from .lattice import as_points, total_weight
from .regions import check_regions, point_regions
from .smooth import smooth_vertices
from .survey import survey_vertices
from .uniform import even_centres
from .vertex import Vertex, Vertices


def make_vertices(request: Request) -> Vertices:
    """Make each corner of the polygon ready for an engine."""
    return filtered_vertices(request, plain_vertices(request))


def plain_vertices(request: Request) -> Vertices:
    """Make the vertices by the route that suits the inputs, before any window or padding."""
    only_catalogs = isinstance(request.reference, Catalog)
    if request.has_values:
        vertices = valued_vertices(request)
    elif request.smooth_randoms:
        vertices = smooth_vertices(request)
    elif only_catalogs and request.randoms_of:
        vertices = survey_vertices(request)
    elif only_catalogs and not request.grid:
        vertices = _exact_vertices(request)
    else:
        vertices = gridded_vertices(request)
    if vertices.regions:
        check_regions(request, vertices.region_sizes)
    return vertices


def _exact_vertices(request: Request) -> Vertices:
    """Make the vertices of catalogs that are summed exactly: as they are, or as n / n̄ − 1 in a periodic box.

    Evenly spread centres stand for the volume where the estimator will need them: for the centre's −1, the
    disconnected part, or the regions' volumes.
    """
    space, catalogs = request.space, request.inputs_of(Catalog)
    volume = math.prod(space.boxsize or ())

    def vertex(catalog: Catalog) -> Vertex:
        if not request.normalize:
            return Vertex((as_points(catalog),))
        unit_density = as_points(catalog, volume / total_weight(catalog.weights, "the catalog"))
        return Vertex((Points(unit_density.sets, space, background=1.0),))

    made: dict[object, Vertex] = {catalog: vertex(catalog) for catalog in catalogs}
    places, uniform = catalogs[0].positions, None
    needs_volume = (
        request.patches is not None or request.connected or (request.normalize and request.order > 2)
    )
    if space.boxsize and needs_volume:
        uniform = even_centres(space, len(places), volume)
        places = uniform.sets[0].positions
    return Vertices(
        request.statistic.volumes(space),
        *point_regions(request, places, volume),
        members=tuple(made[catalog] for catalog in request.inputs),
        uniform=uniform,
    )


def filtered_vertices(request: Request, vertices: Vertices) -> Vertices:
    """Give each vertex its own window in place of its assignment's, on a mesh that its kernels fit."""
    if not request.lattice:
        return vertices
    bins = request.statistic.bins
    read_by_particles = bool(vertices.members) and isinstance(vertices.members[0].data, Points)
    windows = [bins.window(index) for index in range(request.order)]
    widest = max((window.reach for window in windows if window), default=0)

    @cache
    def prepare(window: Window | None, source: Source) -> Source:
        if not isinstance(source, Mesh):
            return source
        if request.continuum and source.in_cells and source.scheme:
            source = sharpened(source, source.scheme)
        elif request.continuum and read_by_particles:
            source = sharpened(source, PARTICLE_SCHEME)
        if widest or kernels_for(request.statistic, source).whole_mesh:
            source = padded(source, bins.rmax + 2 * widest)
        return smoothed(source, window) if window else source

    transforms = [partial(prepare, window) for window in windows]
    return dataclasses.replace(
        vertices,
        members=tuple(
            vertex.transformed(transform) for vertex, transform in zip(vertices.members, transforms)
        ),
        tracers=tuple(
            tracer.transformed(transform) for tracer, transform in zip(vertices.tracers, transforms)
        ),
    )


POLE = 1e-8  # radians


def valued_vertices(request: Request) -> Vertices:
    """Make the vertices of points that carry values v. The signal has the weights w v, and the footprint the
    weights w.

    So N / R is the weighted mean of the values' product over the points' own polygons, and no randoms are needed.
    """
    footprints: dict[tuple[int, int], Points] = {}  # a catalog and its conjugate share one
    made: dict[object, Vertex] = {}
    for catalog in request.inputs_of(Catalog):
        if request.normalize:
            total_weight(catalog.weights, "the catalog")
        positions = _off_the_poles(catalog.positions) if catalog.space.sky else catalog.positions
        plain = Points((PointSet(positions, catalog.weights),), request.space)
        signal = footprint = footprints.setdefault((id(catalog.positions), id(catalog.weights)), plain)
        if catalog.values is not None:
            signal = Points((PointSet(positions, catalog.weights * catalog.values),), request.space)
        made[catalog] = Vertex((signal,), (footprint,), (1.0,))
    members = tuple(made[catalog] for catalog in request.inputs)
    cut = point_regions(request, request.inputs_of(Catalog)[0].positions, 1.0)
    return Vertices(request.statistic.bins.volumes(request.space), *cut, members)


def _off_the_poles(directions: np.ndarray) -> np.ndarray:
    """Move a point at a pole a little along its own meridian, since south and east have no meaning there."""
    x, y, _ = directions.T
    if not (near := np.hypot(x, y) < POLE).any():
        return directions
    moved, azimuth = directions.copy(), np.arctan2(y[near], x[near])
    moved[near, :2] = POLE * np.stack([np.cos(azimuth), np.sin(azimuth)], 1)
    return moved
