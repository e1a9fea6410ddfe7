"""The memory and time of a tiling on the native engine."""

import math
from collections.abc import Sequence

import numpy as np

from ...contraction.tables import Chains
from ...job import Job, Mesh, Resources
from .costs import (
    CLOUD_BYTES,
    FOURIER_KERNEL_NS,
    KEPT_KERNEL_SHARE,
    KERNEL_SLAB_BYTES,
    LATTICE_KERNEL_NS,
    MULTIPLY_ADD_NS,
    READ_NS,
    SPECTRUM_NS,
    STREAMED_PLANES,
    THREAD_START_NS,
    Costs,
    fast_length,
    fft_time,
)
from .kernels import table_modes
from .octants import SLAB_VALUES
from .tiling import MIXED_CELLS, Tiling

STORE_NS = 1  # for each coefficient, beside its FFT
TAP_NS = 0.03  # for each tap of a coefficient
TAP_LOAD_BYTES = 25  # a batch with this many bytes across its planes waits as long for taps as it computes
PAIRING_NS = 0.25  # for each tap of a cell, to add the planes at ± that offset
SHARED_BATCH_SLOWDOWN = 1.15  # when threads share a batch
BATCH_START_NS = 2e5
THREAD_WAKE_NS = 2e6

SPARE_PLANES = 16  # of a spectrum, so that a vector load may run over its end
CREW_SIZES = 1, 4, 16, 4096  # threads
BATCH_BYTES = 32e6  # of coefficients in a batch of small planes, to stay in the last-level cache
PART_FIELDS = 120  # kernels that share the work of pairing the planes


class NativeCosts(Costs):
    can_stream = True

    def __init__(self, job: Job[Mesh], resources: Resources, margin: int, first_planes: np.ndarray) -> None:
        super().__init__(job, resources, margin, first_planes)
        self.plane_step = 64 // self.itemsize  # planes lie in the lanes of a register

    def tile_length(self, axis: int, least: int) -> int:
        return fast_length(least) if axis else least  # x is not transformed

    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        """List the batches that are worth rating.

        Small planes come in thicker batches, so that a batch outweighs waking the threads.
        """
        lanes, widest = self.plane_step, max(1, PART_FIELDS // self._fields(1))
        rows = self.rows.count(min(len(self.job.basis.harmonics), widest))
        thinnest_bytes = rows * lanes * math.prod(lengths[1:]) * self.itemsize
        thickest = lanes * max(1, min(int(BATCH_BYTES / thinnest_bytes), -(-size // lanes)))
        return {(planes, part) for planes in (lanes, thickest) for part in (1, -(-widest // 3), widest)}

    def crew_options(self) -> set[int]:
        return {max(1, self.resources.threads // size) for size in CREW_SIZES}

    def memory(self, tiling: Tiling) -> float:
        widths, threads = self.widths(tiling.part_size), self.resources.threads
        held = widths if tiling.keep_kernels else [max(widths)]
        rows, components = self.rows.count(max(widths)), self.rows.centre if self.job.basis.spins else 1
        plane = math.prod(n + 3 for n in tiling.lengths[1:])  # with its padding
        tile, batch = plane * tiling.lengths[0], plane * tiling.planes

        with_spectrum = (1 if tiling.streamed else 2) * tile + SPARE_PLANES * plane
        tiles = self.sides * with_spectrum
        if tiling.streamed or self.job.centre not in self.job.sides:
            tiles += max(components, 1) * math.prod(tiling.centres)
        # As read, as spread, and for each region in turn.
        weights = (4 * bool(self.job.regions) + 2 * (1 + self.rows.centre)) * batch
        coefficient_values = (
            rows * batch * (1.125 if batch < SLAB_VALUES else 1)
        )  # small rows fill up a call to FFTW
        crews = min(tiling.crews, threads) * (weights + coefficient_values)
        values = self._kernel_values(tiling, held) + tiles + crews

        scratch = self._scratch_bytes(tiling, plane) + threads * self.kernels.scratch_bytes
        if self.job.filters is not None:
            line = (tiling.lengths[-1] + self.job.filters.shape[1]) * tiling.planes
            scratch += 2 * (rows + 1) * line * threads * self.itemsize
        if self.kernels.whole_mesh:
            scratch += threads * 8 * (max(widths) + 16) * max(plane, SLAB_VALUES)
        if self.margin:
            particles = self._most_particles(tiling)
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

    def _batches(self, tiling: Tiling) -> int:
        """Count the batches in a block, for each part."""
        if tiling.planes >= tiling.lengths[0]:
            return 1
        return -(-(tiling.centres[0] + self.margin) // tiling.planes)

    def _kernel_values(self, tiling: Tiling, widths: Sequence[int]) -> int:
        padding = 4 * len(widths) * max(self.taps)  # kernels are stored in groups of four
        return table_modes(tiling.lengths) * (sum(widths) * sum(self.taps) + padding)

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
