"""The vertices of `smooth_randoms=True`: the data less all the randoms on each side, and less an even sample of
them at the centre.

The engine takes the sides' randoms from a mesh, which is chosen here. Neither the mesh nor a sample depends on
the order of the file. The mesh and the centres of the footprint's sums do not depend on the data either, so all
the mocks of a survey share those sums.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..inputs.bins import Edges
from ..inputs.catalog import Catalog
from ..inputs.space import Space
from ..job import Points, PointSet, Smoothing
from ..request import Request
from .lattice import total_weight
from .randoms import check_randoms
from .regions import survey_regions
from .vertex import Vertex, Vertices

CENTRES_PER_POINT = 8  # of the data. They add about a tenth to the Poisson variance.
# The footprint's sums are smooth, and only divide, so fewer centres and a coarser mesh do for them.
RANDOMS_PER_FOOTPRINT_CENTRE = 64
FEWEST_RANDOMS_PER_FOOTPRINT_CENTRE = 4  # for bins that hold so few randoms that they are not smooth
LEAST_FOOTPRINT_CENTRES = 2**12
FOOTPRINT_COARSENING = 1.5  # of the cell
CURVE_BITS = 21  # along each axis, so that a place on the curve fits in 63
CHUNK = 2**16
CELLS_PER_BIN = 1.5  # across the narrowest bin on the mesh
CELLS_TO_FIRST_EDGE = 2.0  # at least, or a centre that is a random would see much of its own cloud
PROBES = 512  # randoms whose neighbours are counted,
LEAST_COUNTED = 2**15  # and the fewest among which they are
# Of a bin, beside the next one. With less, the kernel's ringing would be a large part of it.
LEAST_FILL = 0.1
ENOUGH_PAIRS = 50  # to tell that
# For the choice between exact sums and the mesh, in units of the time of one pair:
CELL_COST = 30  # for each bin
MESH_COST = 1e7  # whatever its size
SMALL_COST = 2e7  # about a second. A quicker mesh is made finer, up to twice.
CENTRES_PER_RANDOM = 0.2  # in a typical survey


def smooth_vertices(request: Request) -> Vertices:
    """Make the vertices of catalogs with smooth randoms."""
    bins, space = request.statistic.bins, request.space
    assert isinstance(bins, Edges)
    centre, *sides = request.inputs
    assert isinstance(centre, Catalog)
    for catalog, randoms in request.randoms_of.items():
        total_weight(catalog.weights, "the data")
        check_randoms(catalog, randoms)

    made: dict[object, Vertex] = {}
    for randoms in request.random_catalogs:
        sampler = EvenSampler(randoms)
        neighbours = Neighbours.counted(sampler, bins)
        fine = _smoothing(sampler, neighbours, bins)
        if randoms is request.randoms_of[centre]:
            many = sampler.sample(CENTRES_PER_POINT * int(np.count_nonzero(centre.weights)))
            step = np.clip(
                neighbours.in_bins.min(), FEWEST_RANDOMS_PER_FOOTPRINT_CENTRE, RANDOMS_PER_FOOTPRINT_CENTRE
            )
            few = sampler.sample(max(int(sampler.count / step), LEAST_FOOTPRINT_CENTRES))
            first = _vertex(centre, Points((many,), space), Points((few,), space))
            fine = fine._replace(
                centre_weight=float(randoms.weights @ randoms.weights / randoms.weights.sum())
            )
        everything = (PointSet(randoms.positions, randoms.weights),)
        coarse = fine._replace(cell=FOOTPRINT_COARSENING * fine.cell)
        sources = Points(everything, space, smoothing=fine), Points(everything, space, smoothing=coarse)
        for catalog in request.inputs_of(Catalog):
            if request.randoms_of[catalog] is randoms:
                made[catalog] = _vertex(catalog, *sources)
    regions, sizes = survey_regions(request, request.randoms_of[centre])
    members = first, *(made[catalog] for catalog in sides)
    return Vertices(request.statistic.volumes(space), regions, sizes, members, subsets=1)


def _vertex(catalog: Catalog, randoms: Points, footprint: Points) -> Vertex:
    """Make the vertex D − α R. Both R and the `footprint` are given the data's total weight."""
    total = total_weight(catalog.weights, "the data")
    alpha, weight = (
        total / total_weight(source.sets[0].weights, "the randoms") for source in (randoms, footprint)
    )
    data, subtracted = PointSet(catalog.positions, catalog.weights), randoms.sets[0]._replace(factor=-alpha)
    mean = dataclasses.replace(randoms, sets=(subtracted._replace(factor=alpha),))
    return Vertex(
        (dataclasses.replace(randoms, sets=(data, subtracted)),), (footprint,), (weight,), mean=mean
    )


class EvenSampler:
    """Randoms in the order of a curve that fills space, from which samples are taken at equal steps of weight.

    Any stretch of the curve then gets its due share of a sample, to within one point. That leaves far less noise
    than a random draw.
    """

    def __init__(self, randoms: Catalog) -> None:
        self.randoms = randoms
        weighted = randoms.positions if randoms.weights.all() else randoms.positions[randoms.weights != 0]
        self.count = len(weighted)
        self.low, self.high = (np.array([end(column) for column in weighted.T]) for end in (np.min, np.max))
        places = _places_on_curve(randoms.positions, self.low, (self.high - self.low).max() or 1.0)
        self.order = np.argsort(places)
        places.sort()
        if len(ties := np.flatnonzero(places[1:] == places[:-1])):  # whose order would be the file's
            tied = np.union1d(ties, ties + 1)
            rows = self.order[tied]
            self.order[tied] = rows[
                np.lexsort((randoms.weights[rows], *randoms.positions[rows].T, places[tied]))
            ]
        del places
        self.running = abs(randoms.weights)[self.order].cumsum()

    def sample(self, count: int) -> PointSet:
        """Return about `count` of the randoms, or all if there are no more. A heavy one may stand for several."""
        positions, weights = self.randoms.positions, self.randoms.weights
        if count >= self.count:
            rows = self.order[weights[self.order] != 0]
            return PointSet(positions[rows], weights[rows])
        # With equal weights, a simple fraction would put the steps on the very edges between two randoms.
        steps = (np.arange(count) + 1 / math.sqrt(5)) * (self.running[-1] / count)
        chosen, repeats = np.unique(np.searchsorted(self.running, steps), return_counts=True)
        rows = self.order[chosen]
        return PointSet(positions[rows], repeats * np.sign(weights[rows]))


def _places_on_curve(positions: np.ndarray, low: np.ndarray, side: float) -> np.ndarray:
    """Return each point's place along Morton's curve through a cube, which interleaves the bits of its coordinates."""
    pieces = np.arange(2**11)
    spread = np.sum([(pieces >> bit & 1) << 3 * bit for bit in range(11)], 0)  # two zeros after each bit
    places = np.empty(len(positions), np.int64)
    for start in range(0, len(positions), CHUNK):
        shares = ((positions[start : start + CHUNK] - low) / side).clip(0, 1)
        cells = (shares.T * (2**CURVE_BITS - 1)).astype(np.int64)
        x, y, z = spread[cells & 2047] | spread[cells >> 11] << 33
        places[start : start + CHUNK] = x << 2 | y << 1 | z
    return places


class Neighbours(NamedTuple):
    """The mean number of randoms around a random, from the pairs between two even samples."""

    within: np.ndarray  # each edge
    per_pair: float  # what one of those pairs stands for

    @classmethod
    def counted(cls, sampler: EvenSampler, bins: Edges) -> "Neighbours":
        from scipy.spatial import KDTree

        counts = PROBES, max(sampler.count // RANDOMS_PER_FOOTPRINT_CENTRE, LEAST_COUNTED)
        probes, others = (KDTree(sampler.sample(count).positions, balanced_tree=False) for count in counts)
        per_pair = sampler.count / (probes.n * others.n)
        return cls(per_pair * probes.count_neighbors(others, bins.lowered), per_pair)

    @property
    def in_bins(self) -> np.ndarray:
        return np.diff(self.within)


def _smoothing(sampler: EvenSampler, neighbours: Neighbours, bins: Edges) -> Smoothing:
    """Choose the first bin to go on the mesh, and the cell that this needs, so that the work is least.

    Narrow inner bins would need a fine mesh, and have few neighbours, so they are summed exactly. So is every bin up
    to one that the footprint hardly holds.
    """
    edges, volumes = np.array(bins.edges), bins.volumes(Space(3))
    density = neighbours.in_bins / volumes
    beside = np.maximum(np.append(density[1:], 0), np.append(0, density[:-1]))
    starved = (density < LEAST_FILL * beside) & (beside * volumes > ENOUGH_PAIRS * neighbours.per_pair)

    pairs = CENTRES_PER_RANDOM * sampler.count * neighbours.within
    # The side of a cube of the survey's volume, with the padding of its mesh.
    side = (sampler.count / density.max()) ** (1 / 3) + 2 * bins.rmax if density.any() else np.inf
    costs = {(len(bins), bins.rmax): pairs[-1]}  # by the first bin and the cell
    for first in range(len(bins)):
        cell = min(np.diff(edges[first:]).min() / CELLS_PER_BIN, edges[first] / CELLS_TO_FIRST_EDGE)
        if cell and not starved[first:].any():
            costs[first, cell] = (
                pairs[first] + MESH_COST + CELL_COST * (len(bins) - first) * (side / cell) ** 3
            )
    first_bin, cell = min(costs, key=costs.__getitem__)
    mesh_cost = CELL_COST * (len(bins) - first_bin) * (side / cell) ** 3 if first_bin < len(bins) else np.inf
    cell *= np.clip(np.cbrt(mesh_cost / SMALL_COST), 0.5, 1)
    return Smoothing(first_bin, float(cell), sampler.low, sampler.high - sampler.low)
