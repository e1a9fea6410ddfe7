"""Points that carry values. The mean over their polygons is N / R, where R sums the same points' weights."""

import numpy as np

from ..inputs.catalog import Catalog
from ..job import Points, PointSet
from ..request import Request
from .lattice import total_weight
from .regions import point_regions
from .vertex import Vertex, Vertices

POLE = 1e-8  # radians


def valued_vertices(request: Request) -> Vertices:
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
    """South and east have no meaning at a pole. So a point there is moved a little, along its own meridian."""
    x, y, _ = directions.T
    if not (near := np.hypot(x, y) < POLE).any():
        return directions
    moved, azimuth = directions.copy(), np.arctan2(y[near], x[near])
    moved[near, :2] = POLE * np.stack([np.cos(azimuth), np.sin(azimuth)], 1)
    return moved
