"""The memory and time of a tiling, on each engine.

Times are in ns of one core, fitted to timed tilings on a Zen 4. Only their ratios matter, and
benchmarks/limits.py checks the choices that they lead to. docs/large-data.md gives the leading terms of memory.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...contraction.costs import contraction_bytes
from ...contraction.rows import Rows
from ...contraction.tables import Chains, tables_for
from ...inputs.arrays import as_lazy
from ...inputs.space import each_axis
from ...job import Job, Mesh, Resources
from ...tracing import is_traced
from .kernels import SLAB_VALUES, kernels_for, table_modes, tap_counts
from .tiling import MIXED_CELLS, Tiling

# An FFT, for each value
FFT_DOUBLING_NS = 0.11  # for each factor of 2 in its length
FFT_PRIME_NS = {2: 0, 3: 0.08, 5: 0.1, 7: 0.2, 11: 0.4, 13: 0.4}  # and more for each such factor
FFT_LARGE_PRIME_NS = 0.1  # times what is left of the length,
FFT_BLUESTEIN_NS = 5  # up to the cost of the method that takes any length
FFT_CACHED_LENGTH = 128
FFT_UNCACHED_NS = 0.3  # for each doubling beyond that
# A block
MULTIPLY_ADD_NS = 0.1  # in the contraction
READ_NS = 5  # for each cell of a tile
SPECTRUM_NS = 12  # for each cell, to transform it forwards
THREAD_START_NS = 2e6
LATTICE_KERNEL_NS = 15  # for each entry of a table
FOURIER_KERNEL_NS = 200
KEPT_KERNEL_SHARE = 0.3  # of their cost that counts, since they serve later calls too
# The native engine
STORE_NS = 1  # for each coefficient, beside its FFT
TAP_NS = 0.03  # for each tap of a coefficient
TAP_LOAD_BYTES = 25  # a batch with this many bytes across its planes waits as long for taps as it computes
PAIRING_NS = 0.25  # for each tap of a cell, to add the planes at ± that offset
SHARED_BATCH_SLOWDOWN = 1.15  # when threads share a batch
BATCH_START_NS = 2e5
THREAD_WAKE_NS = 2e6
# The jax engine
JAX_FFT_SLOWDOWN = 2  # over FFTW
JAX_PASS_NS = 3  # for each value, in each direction of the transform
JAX_MULTIPLY_ADD_NS = 0.3  # on top, for every cell of a batch
JAX_CALL_NS = 5e5

READING_BYTES = 40  # for each cell of the piece of a file that is being read
PARTICLE_BYTES = 100
CLOUD_BYTES = 40  # for each cell of a particle's cloud
KERNEL_SLAB_BYTES = 80  # for each value of the slab from which kernels are made
COMPILER_BYTES = 60e6  # XLA's
SPARE_PLANES = 16  # of a spectrum, so that a vector load may run over its end
STREAMED_PLANES = 8  # read at a time

BATCH_BYTES = 16e6  # of coefficients in a batch of small planes, to stay in the last-level cache
PART_FIELDS = 120  # kernels that share the work of pairing the planes
SMOOTH = sorted({factor << power for factor in (1, 3, 5, 7, 9, 15) for power in range(22)})


def fast_length(least: int) -> int:
    return next(n for n in SMOOTH if n >= least)


@cache
def fft_time(n: int) -> float:
    """For each value of a transform of length n."""
    rest, time = n, FFT_DOUBLING_NS * math.log2(max(n, 2))
    for prime, extra in FFT_PRIME_NS.items():
        while rest % prime == 0:
            rest //= prime
            time += extra
    if rest > 1:
        time += min(FFT_LARGE_PRIME_NS * rest, FFT_BLUESTEIN_NS)
    return time + FFT_UNCACHED_NS * max(0, math.log2(n / FFT_CACHED_LENGTH))


class Costs(ABC):
    """With particles as centres, `margin` is the width of their clouds and `first_planes` where each starts."""

    can_stream: bool  # whether the engine can take a tile a few planes at a time
    plane_step = 1  # the centres of a block along x are a multiple of this

    def __init__(self, job: Job[Mesh], resources: Resources, margin: int, first_planes: np.ndarray) -> None:
        mesh, tables = job.sides[0], tables_for(job.basis)
        self.job, self.resources, self.margin, self.tables = job, resources, margin, tables
        self.shape, self.periodic = mesh.shape, each_axis(mesh.periodic, len(mesh.shape))
        self.kernels = kernels_for(job.statistic, mesh)
        self.taps, self.reach = tap_counts(self.kernels), self.kernels.reach()
        self.itemsize = np.dtype(resources.dtype).itemsize
        self.sides, self.rows = sum(len(side.components) for side in job.sides), Rows.of(job)
        self.widths = cache(lambda size: [len(part.harmonics) for part in tables.parts(size)])

        self.per_centre = tables.operations(job.statistic.leg_tuples)  # multiply-adds
        if job.filters is not None:
            count, width = job.filters.shape
            filtering = width * self.sides * len(job.bins) * len(job.basis.harmonics)
            self.per_centre = count ** (len(self.shape) - 1) * (self.per_centre + filtering)

        meshes = [vertex for vertex in job.vertices if isinstance(vertex, Mesh)]
        arrays = [as_lazy(own) for mesh in meshes for own in mesh.components if not is_traced(own)]
        self.reading_bytes = READING_BYTES * max(
            (math.prod(array.piece_shape) for array in arrays), default=0
        )
        # How many times over the storage is read if it is streamed: by its chunks, or across its order.
        by_chunks = (array.grain[0] / STREAMED_PLANES for array in arrays)
        by_order = (1 if array.axes[-1] == 0 else STREAMED_PLANES for array in arrays)
        self.rereads = max((*by_chunks, *by_order), default=1)
        self._fixed_bytes = contraction_bytes(job, resources) + self.reading_bytes
        self._fixed_bytes += PARTICLE_BYTES * len(first_planes)
        self._particles_below = np.append(0, np.bincount(first_planes, minlength=self.shape[0]).cumsum())

    def grid(self, tiling: Tiling) -> list[int]:
        """The number of blocks along each axis."""
        return [-(-n // size) for n, size in zip(self.shape, tiling.centres)]

    def blocks(self, tiling: Tiling) -> int:
        return math.prod(self.grid(tiling))

    def _batches(self, tiling: Tiling) -> int:
        """In a block, for each part."""
        if tiling.planes >= tiling.lengths[0]:
            return 1
        return -(-(tiling.centres[0] + self.margin) // tiling.planes)

    def _fields(self, harmonics: int) -> int:
        """Scalar coefficients, before any mixing."""
        return self.sides * len(self.taps) * harmonics

    def _kernel_values(self, tiling: Tiling, widths: Sequence[int]) -> int:
        return table_modes(tiling.lengths) * sum(widths) * sum(self.taps)

    def memory(self, tiling: Tiling) -> float:
        """Bytes at the peak."""
        widths, threads = self.widths(tiling.part_size), self.resources.threads
        held = widths if tiling.keep_kernels else [max(widths)]
        rows, components = self.rows.count(max(widths)), self.rows.centre if self.job.basis.spins else 1
        plane = math.prod(n + 3 for n in tiling.lengths[1:])  # with its padding
        tile, batch = plane * tiling.lengths[0], plane * tiling.planes

        tiles = self.sides * (
            (1 if tiling.streamed else 2) * tile + SPARE_PLANES * plane
        )  # and their spectra
        if tiling.streamed or self.job.centre not in self.job.sides:
            tiles += max(components, 1) * math.prod(tiling.centres)
        weights = (
            4 * bool(self.job.regions) + 2 * (1 + self.rows.centre)
        ) * batch  # as read, as spread, and for each region in turn
        crews = min(tiling.crews, threads) * (weights + self._crew_values(rows, batch, tile))
        values = self._kernel_values(tiling, held) + tiles + crews

        scratch = self._scratch_bytes(tiling, plane) + threads * self.kernels.scratch_bytes
        if self.job.filters is not None:
            scratch += 2 * (rows + 1) * self._filtered_cells(tiling, batch) * threads * self.itemsize
        if self.kernels.whole_mesh:
            scratch += threads * 8 * (max(widths) + 16) * max(plane, SLAB_VALUES)
        if self.margin:
            below = self._particles_below
            particles = int(np.diff(below[:: tiling.centres[0]], append=below[-1]).max())
            coefficients = 2 * self.itemsize * self.rows.count(sum(held))
            scratch += particles * (coefficients + self.sides * CLOUD_BYTES * self.margin ** len(self.shape))
        return values * self.itemsize + scratch + self._fixed_bytes

    def time(self, tiling: Tiling) -> float:
        widths, threads = self.widths(tiling.part_size), self.resources.threads
        plane, batches = math.prod(tiling.lengths[1:]), self._batches(tiling)
        tiles = self.sides * plane * tiling.lengths[0]
        cells = batches * tiling.planes * plane
        crews = min(tiling.crews, threads)

        contracted = math.prod(tiling.centres) if isinstance(self.tables, Chains) else cells
        contraction = MULTIPLY_ADD_NS * self.per_centre * contracted
        work = self._work(tiling, cells, contraction, threads / crews)
        at_once = batches * len(widths) if tiling.keep_kernels else batches
        work *= -(-at_once // crews) * crews / at_once  # crews are left idle at the end

        # Threads share the reading of a streamed tile, and else wait for it.
        read = tiles * self.rereads + cells * threads if tiling.streamed else tiles * threads
        block = work + READ_NS * read + SPECTRUM_NS * tiles + THREAD_START_NS * threads

        builds = KEPT_KERNEL_SHARE if tiling.keep_kernels else self.blocks(tiling)
        entry = FOURIER_KERNEL_NS if self.kernels.whole_mesh else LATTICE_KERNEL_NS
        return self.blocks(tiling) * block + builds * self._kernel_values(tiling, widths) * entry

    def operations(self, tiling: Tiling) -> float:
        """Floating-point operations: an FFT across and the taps for each coefficient, and the contraction."""
        plane = math.prod(tiling.lengths[1:])
        per_coefficient = 2.5 * math.log2(plane) + 2 * sum(self.taps) / len(self.taps)
        coefficients = self.blocks(tiling) * tiling.centres[0] * plane * self._fields(sum(self.widths(1)))
        return coefficients * per_coefficient + 2 * math.prod(self.shape) * self.per_centre

    @abstractmethod
    def tile_length(self, axis: int, least: int) -> int: ...

    @abstractmethod
    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        """(planes, harmonics) of a batch that are worth rating, for a block of `size` planes of centres."""

    @abstractmethod
    def _crew_values(self, rows: int, batch: int, tile: int) -> float:
        """The numbers that one crew holds for its coefficients."""

    @abstractmethod
    def _scratch_bytes(self, tiling: Tiling, plane: int) -> float: ...

    @abstractmethod
    def _filtered_cells(self, tiling: Tiling, batch: int) -> int:
        """Those that are filtered at a time."""

    @abstractmethod
    def _work(self, tiling: Tiling, cells: int, contraction: float, crew_threads: float) -> float:
        """The time of a block's batches, whose `cells` include those that are no centres."""


class NativeCosts(Costs):
    can_stream = True

    def __init__(self, job: Job[Mesh], resources: Resources, margin: int, first_planes: np.ndarray) -> None:
        super().__init__(job, resources, margin, first_planes)
        self.plane_step = 64 // self.itemsize  # planes lie in the lanes of a register

    def tile_length(self, axis: int, least: int) -> int:
        return fast_length(least) if axis else least  # x is not transformed

    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        """Small planes come in thicker batches, so that a batch outweighs waking the threads."""
        lanes, widest = self.plane_step, max(1, PART_FIELDS // self._fields(1))
        rows = self.rows.count(min(len(self.job.basis.harmonics), widest))
        thinnest_bytes = rows * lanes * math.prod(lengths[1:]) * self.itemsize
        thickest = lanes * max(1, min(int(BATCH_BYTES / thinnest_bytes), -(-size // lanes)))
        return {(planes, part) for planes in (lanes, thickest) for part in (1, -(-widest // 3), widest)}

    def _kernel_values(self, tiling: Tiling, widths: Sequence[int]) -> int:
        padding = 4 * len(widths) * max(self.taps)  # kernels are stored in groups of four
        return super()._kernel_values(tiling, widths) + table_modes(tiling.lengths) * padding

    def _crew_values(self, rows: int, batch: int, tile: int) -> float:
        return rows * batch * (1.125 if batch < SLAB_VALUES else 1)  # small rows fill up a call to FFTW

    def _scratch_bytes(self, tiling: Tiling, plane: int) -> float:
        transforming = 4 * STREAMED_PLANES * plane * self.itemsize + tiling.streamed * self.reading_bytes
        making_kernels = KERNEL_SLAB_BYTES * max(plane, SLAB_VALUES)
        mixing = (
            MIXED_CELLS
            * self._fields(max(self.widths(1)))
            * tiling.planes
            * self.itemsize
            * bool(self.job.basis.spins)
        )
        return self.resources.threads * max(transforming, making_kernels, mixing)

    def _filtered_cells(self, tiling: Tiling, batch: int) -> int:
        assert self.job.filters is not None
        return (tiling.lengths[-1] + self.job.filters.shape[1]) * tiling.planes  # one line

    def _work(self, tiling: Tiling, cells: int, contraction: float, crew_threads: float) -> float:
        widths = self.widths(tiling.part_size)
        waiting = TAP_LOAD_BYTES / (self.itemsize * tiling.planes)
        taps = TAP_NS * sum(self.taps) / len(self.taps) * (1 + waiting)
        coefficient = sum(map(fft_time, tiling.lengths[1:])) + STORE_NS + taps
        pairing = PAIRING_NS * max(self.taps) * self.sides * len(widths)
        work = contraction + cells * (self._fields(sum(widths)) * coefficient + pairing)

        slowdown = SHARED_BATCH_SLOWDOWN if crew_threads > 1 else 1
        start = BATCH_START_NS + (crew_threads - 1) * THREAD_WAKE_NS
        return slowdown * work + self._batches(tiling) * len(widths) * start


class JaxCosts(Costs):
    can_stream = False

    def tile_length(self, axis: int, least: int) -> int:
        return fast_length(least)

    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        most_parts = 6 if self.job.traced else 64  # a trace unrolls them
        share = -(-len(self.job.basis.harmonics) // most_parts)
        thicknesses = {lengths[0]} | {2**power for power in range(20) if 2**power < size}
        return {(planes, part) for planes in thicknesses for part in (1, share)}

    def _crew_values(self, rows: int, batch: int, tile: int) -> float:
        copies = 3 if self.sides > 1 else 2
        unmixed = self._fields(max(self.widths(1))) if self.job.basis.spins else 0
        return (copies * rows + unmixed) * batch + 5 * tile

    def _scratch_bytes(self, tiling: Tiling, plane: int) -> float:
        transforming = 3 * plane * tiling.lengths[0] * self.itemsize
        return KERNEL_SLAB_BYTES * max(plane, SLAB_VALUES) + transforming + COMPILER_BYTES

    def _filtered_cells(self, tiling: Tiling, batch: int) -> int:
        return batch

    def _work(self, tiling: Tiling, cells: int, contraction: float, crew_threads: float) -> float:
        widths, batches = self.widths(tiling.part_size), self._batches(tiling)
        across = cells * (JAX_FFT_SLOWDOWN * sum(map(fft_time, tiling.lengths[1:])) + JAX_PASS_NS)
        # Every batch transforms the whole tile along x, and keeps its own planes.
        along = (
            batches
            * math.prod(tiling.lengths)
            * (JAX_FFT_SLOWDOWN * fft_time(tiling.lengths[0]) + JAX_PASS_NS)
        )
        work = contraction + JAX_MULTIPLY_ADD_NS * self.per_centre * cells
        work += self._fields(sum(widths)) * (across + along) + JAX_CALL_NS * batches * len(widths)
        return work * crew_threads  # a crew keeps one core busy


def costs_for(
    job: Job[Mesh], resources: Resources, margin: int = 0, first_planes: np.ndarray | None = None
) -> Costs:
    engine = NativeCosts if resources.engine == "native" else JaxCosts
    return engine(job, resources, margin, np.zeros(0, int) if first_planes is None else first_planes)
