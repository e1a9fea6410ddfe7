"""The coefficients of a survey's randoms, from a mesh, beside the exact ones of its data.

Randoms only describe a smooth density, and a wide shell does not see their single points. So for each block they
are assigned to a mesh, and convolved with the true-shell kernels of `continuum=True`. The maps are read at the
block's centres, and added to the sums over the other points:

    a(x) = Σ_{y in data} w Y(y − x) + Σ_{cells c} W(x − c) (K * S * Σ_{y in randoms} w W(· − y))(c)

W is the linear cloud, K a kernel, and S the filter that divides out W twice: once for the assignment, and once
for the reading. All three have a finite reach, and every block's mesh is a box of one lattice, so the blocks
change nothing beyond rounding. In the bins below `Smoothing.first_bin`, the randoms are summed exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.lazy import box_at, whole
from ...basis.harmonics import Harmonics, harmonics_of_degrees, quadrature
from ...basis.interpolant import REACH
from ...inputs.assignment import SHARPENING_REACH, add_clouds, filtered, sharpening
from ...inputs.bins import Edges
from ...inputs.regions import Boxes
from ...job import Job, Points, PointSet, Smoothing
from ...runtime.cache import CACHE
from ...runtime.compiler import compiled
from ...runtime.simd import item, put
from ...runtime.threads import Team
from ..mesh.continuum import ContinuumKernels
from ..mesh.convolver import Convolver, Crew
from ..mesh.costs import fast_length
from ..mesh.kernels import Kernels
from ..mesh.native import KernelTable, kernel_table
from ..mesh.octants import images, outer_product
from ..mesh.tiling import Convolution

SCHEME = "cic"
BOTH_CLOUDS = "pcs"  # whose window is the square of that scheme's
RIM = SHARPENING_REACH + 2  # cells beyond a point that its sharpened cloud may touch
PLANES_BYTES = 64  # of the planes of a slab, which lie in the lanes of a register
HARMONICS_AT_ONCE = 4
CHUNK = 2**16  # randoms that are looked through at a time
READING_BYTES = 100  # for each centre, beside its coefficients
COEFFICIENT_NS = 5  # for each cell and row, with the padding of its mesh


@dataclass(frozen=True, eq=False)
class Patch:
    """The box of the lattice that some centres need. Lengths are in cells, from the lattice's corner."""

    setup: Convolution
    start: np.ndarray  # of the box
    stop: np.ndarray  # of the cells in it that hold randoms. The rest is padding.
    span: np.ndarray  # [lowest or highest, axis], of the centres

    @classmethod
    def around(cls, centres: np.ndarray, smoothing: Smoothing, job: Job, dtype: str) -> "Patch":
        """Lay the box around centres [point, axis]. It is padded so that no kernel wraps around to them."""
        bins, harmonics = Edges(job.edges.edges[smoothing.first_bin :]), job.basis.harmonics
        reach = math.ceil(bins.rmax / smoothing.cell) + REACH
        shape = (smoothing.sides // smoothing.cell).astype(int) + 1
        ends = np.array([[end(column) for column in centres.T] for end in (np.min, np.max)])
        # A stray centre, which sees no random, is moved in to a place that sees none either.
        span = ((ends - smoothing.corner) / smoothing.cell).clip(-reach - RIM, shape + reach + RIM)
        first, end = np.floor(span).astype(int) + [[-1], [2]]  # of the cells that the centres read
        start = np.clip(-RIM, first - reach - RIM, first)
        stop = np.clip(shape + RIM, end, end + reach + RIM)
        least = (
            np.max([stop - start, end - start + reach, stop - first + reach], 0).clip(2 * reach + 1).tolist()
        )
        lengths = least[0], *map(fast_length, least[1:])

        kernels = ContinuumKernels(bins, harmonics, (smoothing.cell,) * 3, lengths, (False,) * 3)
        rows = len(bins) * min(HARMONICS_AT_ONCE, len(harmonics))
        planes = PLANES_BYTES // np.dtype(dtype).itemsize
        return cls(Convolution(kernels, lengths, planes, (None,), rows, dtype, "native"), start, stop, span)

    def memory(self, centres: int, threads: int) -> float:
        """Return the bytes of the mesh and its spectrum, the kernels, each thread's slab and all the coefficients."""
        setup, kernels = self.setup, self.setup.kernels
        slab = setup.rows * setup.planes * math.prod(n + 3 for n in setup.lengths[1:])
        table = setup.modes * HARMONICS_AT_ONCE * (sum(setup.taps) + 2 * max(setup.taps))
        values = threads * slab + table + centres * len(kernels.bins) * len(kernels.harmonics)
        meshes = 8 * 3 * math.prod(setup.lengths) + threads * kernels.scratch_bytes
        return values * np.dtype(setup.dtype).itemsize + meshes + READING_BYTES * centres

    @property
    def nanoseconds(self) -> float:
        rows = len(self.setup.kernels.bins) * len(self.setup.kernels.harmonics)
        planes = np.ptp(self.span[:, 0]) + self.setup.planes
        return COEFFICIENT_NS * rows * planes * math.prod(self.setup.lengths[1:])


@dataclass(frozen=True, eq=False)
class SmoothRandoms:
    """The randoms of one block, as the weight in each cell of its patch."""

    patch: Patch
    corner: np.ndarray  # of the patch
    density: np.ndarray
    centre_weights: np.ndarray  # what each centre adds to that density, as one of the randoms

    @classmethod
    def gathered(cls, source: Points, patch: Patch, scale: float, is_random: np.ndarray) -> "SmoothRandoms":
        """Assign the randoms that lie in a patch, with their weights divided by `scale`. `is_random` flags the
        centres that were drawn from randoms.
        """
        assert source.smoothing
        cell, randoms = source.smoothing.cell, source.sets[-1]
        corner, density = source.smoothing.corner + cell * patch.start, np.zeros(patch.stop - patch.start)
        # A cloud must not wrap around. The randoms that this leaves out are beyond every centre's reach.
        inside = Boxes(corner[None] + cell / 2, corner[None] + cell * (np.array(density.shape) - 0.5))
        for chosen in _within(randoms, inside):
            add_clouds(density, chosen.positions, chosen.weights, (cell,) * 3, SCHEME, corner)
        factor = randoms.factor / scale
        return cls(patch, corner, factor * density, factor * source.smoothing.centre_weight * is_random)

    def coefficients(self, centres: np.ndarray, team: Team, spare_memory: float) -> np.ndarray:
        """Return a[centre, harmonic, bin] about fixed axes, for the bins on the mesh."""
        setup, kernels = self.patch.setup, self.patch.setup.kernels
        CACHE.trim(spare_memory, setup)
        tile = np.zeros(setup.lengths, setup.dtype)
        tile[box_at((0, 0, 0), self.density.shape)] = filtered(
            self.density, sharpening(BOTH_CLOUDS), (False,) * 3
        )
        coordinates = ((centres - self.corner) / kernels.cell).clip(*self.patch.span - self.patch.start)
        a = np.empty((len(centres), len(kernels.harmonics), len(kernels.bins)), setup.dtype)

        def read_slab(table: KernelTable, harmonics: range, crew: Crew, slab: tuple[int, np.ndarray]) -> None:
            plane, members = slab
            maps = crew.coefficients(table, plane)
            _read(maps, convolver.strides, coordinates[members] - [plane, 0, 0], members, harmonics.start, a)

        slabs = _slabs(coordinates, setup.planes)
        with Convolver(setup, [[tile]], team).with_crews(team.size) as convolver:
            for first in range(0, len(kernels.harmonics), HARMONICS_AT_ONCE):
                harmonics = range(first, min(first + HARMONICS_AT_ONCE, len(kernels.harmonics)))
                list(
                    convolver.map(partial(read_slab, kernel_table(setup, harmonics, team), harmonics), slabs)
                )
        a[:, 0] -= np.outer(self.centre_weights, _seen_of_itself(kernels))
        return a


@compiled
def _read(
    maps: np.ndarray, strides: tuple, coordinates: np.ndarray, members: np.ndarray, first: int, a: np.ndarray
) -> None:
    """Fill a[member, harmonic, bin] from the harmonic `first` on, by linear interpolation in a slab's maps[(bin,
    harmonic), cell]. The members' `coordinates` are in cells from its corner.
    """
    bins, (_, across, along) = a.shape[2], strides
    harmonics = len(maps) // bins
    for n in range(len(members)):
        x, y, z = coordinates[n, 0] - 0.5, coordinates[n, 1] - 0.5, coordinates[n, 2] - 0.5
        corner = int(x) + int(y) * across + int(z) * along
        x, y, z = x - int(x), y - int(y), z - int(z)
        for harmonic in range(harmonics):
            for b in range(bins):
                at, value = (b * harmonics + harmonic) * maps.shape[1] + corner, 0.0
                for offset, share in (
                    (0, (1 - y) * (1 - z)),
                    (along, (1 - y) * z),
                    (across, y * (1 - z)),
                    (across + along, y * z),
                ):
                    value += share * ((1 - x) * item(maps, at + offset) + x * item(maps, at + offset + 1))
                put(a, (members[n] * a.shape[1] + first + harmonic) * bins + b, value)


def _seen_of_itself(kernels: Kernels) -> np.ndarray:
    """Return the monopole in each bin that a point of unit weight reads of its own cloud, as a mean over its place
    in a cell. The kernels ring, so that is a tenth of the point even three cells inside the first edge.
    """
    assert isinstance(kernels, ContinuumKernels)
    overlap = np.convolve([1 / 6, 2 / 3, 1 / 6], sharpening(BOTH_CLOUDS))  # of two clouds, at each lag
    lags = overlap[len(overlap) // 2 :] * images(len(overlap) // 2 + 1)
    weights = outer_product([lags] * 3)
    near = (next(kernels.octants(index, [0]))[whole(weights.shape)] for index in range(len(kernels.bins)))
    return np.array([(weights * octant).sum() for octant in near])


def _within(points: PointSet, box: Boxes) -> Iterator[PointSet]:
    """Yield the points in a box, some at a time, since a copy of them all may not fit."""
    for start in range(0, len(points.weights), CHUNK):
        rows = start + np.flatnonzero(box.holds(0, points.positions[start : start + CHUNK]))
        yield PointSet(points.positions.take(rows, 0), points.weights[rows])


def _slabs(coordinates: np.ndarray, planes: int) -> list[tuple[int, np.ndarray]]:
    """List the first plane of each slab that holds centres, and their indices in the order of its memory.

    Successive slabs share a plane, so that each centre's cloud lies wholly in one.
    """
    x, y, z = np.floor(coordinates - 0.5).astype(int).T
    firsts = x - (x - x.min()) % (planes - 1)
    order = np.lexsort((z, y, firsts))
    distinct, starts = np.unique(firsts[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:])))


def in_frames(a: np.ndarray, frames: np.ndarray, harmonics: Harmonics) -> np.ndarray:
    """Turn a[centre, harmonic, bin] from fixed axes to each centre's own, frames[centre, axis, fixed axis].

    The function Σ a Y is sampled on the nodes of an exact quadrature, which are then summed as if they were the
    centre's neighbours.
    """
    degrees = range(harmonics.ell_max + 1)
    nodes, weights = quadrature(3, 2 * harmonics.ell_max)
    samples = (weights * np.array(harmonics_of_degrees(degrees, nodes))).T @ a
    turned = np.array(harmonics_of_degrees(degrees, list((frames @ nodes).swapaxes(0, 1))))
    return turned.swapaxes(0, 1) @ samples
