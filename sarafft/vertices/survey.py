"""Catalogs whose footprint is given by randoms."""

from functools import cached_property

import numpy as np

from ..inputs.catalog import Catalog
from ..job import Mesh, Points, PointSet, Source
from ..request import Request
from .lattice import Lattice, OwnMesh, mesh_volumes, total_weight
from .randoms import check_randoms, split_labels
from .regions import survey_regions
from .vertex import Counted, Tracer, Vertex, Vertices


class Footprint:
    """The randoms in subsets, as points or on a lattice. Every catalog of a request shares their sources."""

    def __init__(self, request: Request, randoms: Catalog, lattice: Lattice | None) -> None:
        self.space, self.lattice = request.space, lattice
        catalogs = request.inputs_of(Catalog)
        self.totals = {catalog: total_weight(catalog.weights, "the data") for catalog in catalogs}
        for catalog in catalogs:
            check_randoms(catalog, randoms)
        # On a lattice the cost does not grow with the number of randoms, so splitting gains nothing.
        default = 1 if lattice else max(1, round(len(randoms) / max(map(len, catalogs))))
        labels = split_labels(randoms, request.splits, default)
        members = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
        self.subsets = [PointSet(randoms.positions[rows], randoms.weights[rows]) for rows in members]

    def source(self, *sets: PointSet) -> Source:
        points = Points(sets, self.space)
        return self.lattice.source(self.lattice.assign(*points.joined()), points) if self.lattice else points

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        return tuple(map(self.source, self.subsets))

    def vertex(self, catalog: Catalog) -> Vertex:
        """D − α R for each subset R, with α = Σ w_D / Σ w_R."""
        data = PointSet(catalog.positions, catalog.weights)
        alphas = [
            self.totals[catalog] / total_weight(own.weights, "a subset of the randoms")
            for own in self.subsets
        ]
        signals = [self.source(data, own._replace(factor=-alpha)) for own, alpha in zip(self.subsets, alphas)]
        return Vertex(tuple(signals), self.sources, tuple(alphas))


def survey_vertices(request: Request, randoms: Catalog) -> Vertices:
    grid, catalogs = request.grid, request.inputs_of(Catalog)
    lattice = OwnMesh(grid, tuple(grid.cell.tolist())) if grid else None
    footprint = Footprint(request, randoms, lattice)
    regions, sizes = survey_regions(request, randoms)
    if isinstance(first := footprint.sources[0], Mesh):
        volumes = mesh_volumes(request.statistic, first)
    else:
        volumes = request.statistic.bins.volumes(request.space)

    if request.order > 2 or not request.normalize:
        made: dict[object, Vertex] = {catalog: footprint.vertex(catalog) for catalog in catalogs}
        members = tuple(made[catalog] for catalog in request.inputs)
        return Vertices(volumes, regions, sizes, members=members, subsets=len(footprint.subsets))

    def counted(points: PointSet, source: Source | None = None) -> Counted:
        labels = None
        if regions:
            labels = (
                regions.label_by_cell(grid.in_cells(points.positions))
                if grid
                else regions.label(points.positions)
            )
        return Counted(source or footprint.source(points), points.positions, points.weights, labels)

    for subset in footprint.subsets:
        total_weight(subset.weights, "a subset of the randoms")
    subsets = tuple(map(counted, footprint.subsets, footprint.sources))
    whole = counted(PointSet(randoms.positions, randoms.weights))
    tracers: dict[object, Tracer] = {
        catalog: Tracer(counted(PointSet(catalog.positions, catalog.weights)), whole, subsets)
        for catalog in catalogs
    }
    return Vertices(
        volumes, regions, sizes, tracers=tuple(tracers[item] for item in request.inputs), subsets=len(subsets)
    )
