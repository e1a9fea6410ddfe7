"""Vertices of catalogs whose footprint is given by randoms.

From order 3 on, and for raw sums, a vertex is the data less each subset of the randoms. The 2-point function
counts the pairs of data and of randoms apart, so there each end is a `Tracer`.
"""

from functools import cache, cached_property

import numpy as np

from ..inputs.catalog import Catalog
from ..job import Mesh, Points, PointSet, Source
from ..request import Request
from .lattice import CatalogMesh, Lattice, mesh_volumes, total_weight
from .randoms import check_randoms, split_labels
from .regions import survey_regions
from .vertex import Counted, Tracer, Vertex, Vertices


class Footprint:
    """The randoms in subsets, as points or on a lattice. The catalogs that have them share their sources."""

    def __init__(self, randoms: Catalog, labels: np.ndarray, lattice: Lattice | None) -> None:
        self.space, self.lattice, self.randoms = randoms.space, lattice, randoms
        members = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
        self.subsets = [PointSet(randoms.positions[rows], randoms.weights[rows]) for rows in members]

    def source(self, *sets: PointSet) -> Source:
        """Join sets of points into one source, on the lattice if there is one."""
        points = Points(sets, self.space)
        return self.lattice.source(self.lattice.assign(*points.joined()), points) if self.lattice else points

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """Each subset of the randoms, as a source."""
        return tuple(map(self.source, self.subsets))

    def vertex(self, catalog: Catalog) -> Vertex:
        """Make a catalog's vertex: D − α R for each subset R, with α = Σ w_D / Σ w_R."""
        data = PointSet(catalog.positions, catalog.weights)
        total = total_weight(catalog.weights, "the data")
        alphas = [total / total_weight(subset.weights, "a subset of the randoms") for subset in self.subsets]
        signals = [
            self.source(data, subset._replace(factor=-alpha)) for subset, alpha in zip(self.subsets, alphas)
        ]
        return Vertex(tuple(signals), self.sources, tuple(alphas))


def footprints_of(request: Request, lattice: Lattice | None) -> dict[Catalog, Footprint]:
    """Check each catalog's randoms, and split them into subsets. All footprints get the same number.

    By default a subset has about as many points as the data, which gives the least noise for its cost.
    """
    for catalog, randoms in request.randoms_of.items():
        total_weight(catalog.weights, "the data")
        check_randoms(catalog, randoms)

    ratio = min(len(randoms) / len(catalog) for catalog, randoms in request.randoms_of.items())
    most = min(len(randoms) // 2 for randoms in request.random_catalogs)
    # On a lattice the cost does not grow with the number of randoms, so splitting gains nothing.
    default = 1 if lattice else max(1, min(round(ratio), most))
    made = {
        catalog: Footprint(catalog, split_labels(catalog, request.splits, default), lattice)
        for catalog in request.random_catalogs
    }
    return {catalog: made[randoms] for catalog, randoms in request.randoms_of.items()}


def survey_vertices(request: Request) -> Vertices:
    """Make the vertices of catalogs with randoms, for exact sums or on the mesh of `mesh=`."""
    grid = request.grid
    footprints = footprints_of(request, CatalogMesh(grid, tuple(grid.cell.tolist())) if grid else None)
    first = next(iter(footprints.values()))
    regions, sizes = survey_regions(request, first.randoms)
    if isinstance(source := first.sources[0], Mesh):
        volumes = mesh_volumes(request.statistic, source)
    else:
        volumes = request.statistic.volumes(request.space)

    if request.order > 2 or not request.normalize:
        made: dict[object, Vertex] = {
            catalog: footprint.vertex(catalog) for catalog, footprint in footprints.items()
        }
        members = tuple(made[catalog] for catalog in request.inputs)
        return Vertices(volumes, regions, sizes, members=members, subsets=len(first.subsets))

    def as_counted(points: PointSet, source: Source | None = None) -> Counted:
        labels = None
        if regions and grid:
            labels = regions.label_by_cell(grid.in_cells(points.positions))
        elif regions:
            labels = regions.label(points.positions)
        return Counted(source or first.source(points), points.positions, points.weights, labels)

    @cache
    def counted_randoms(footprint: Footprint) -> tuple[Counted, tuple[Counted, ...]]:
        for subset in footprint.subsets:
            total_weight(subset.weights, "a subset of the randoms")
        whole = as_counted(PointSet(footprint.randoms.positions, footprint.randoms.weights))
        return whole, tuple(map(as_counted, footprint.subsets, footprint.sources))

    tracers: dict[object, Tracer] = {
        catalog: Tracer(as_counted(PointSet(catalog.positions, catalog.weights)), *counted_randoms(footprint))
        for catalog, footprint in footprints.items()
    }
    ends = tuple(tracers[item] for item in request.inputs)
    return Vertices(volumes, regions, sizes, tracers=ends, subsets=len(first.subsets))
