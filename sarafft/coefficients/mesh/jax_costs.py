"""The memory and time of a tiling on the jax engine.

Counts of copies are upper bounds on XLA's own analysis, for a CPU and for a GPU. benchmarks/gpu.py shows both.
"""

import math
from collections.abc import Sequence

from ...basis.local_los import LocalBasis
from ...contraction.costs import CACHED_STEP, Steps
from .costs import (
    CLOUD_BYTES,
    FOURIER_KERNEL_NS,
    KEPT_KERNEL_SHARE,
    KERNEL_SLAB_BYTES,
    MULTIPLY_ADD_NS,
    READ_NS,
    SPECTRUM_NS,
    Costs,
    fast_length,
    fft_time,
)
from .jax_program import Program, Runs
from .octants import SLAB_VALUES
from .tiling import Tiling

PASS_NS = 2  # for each value, beside its FFT, on the way in and on the way out
FFT_SLOWDOWN = 1.3  # over FFTW
CONTRACTION_SLOWDOWN = 4  # over the native engine
TABLE_NS = 10  # for each entry
UNCACHED_SLOWDOWN = 0.15  # for each doubling of a step beyond what the cache holds
CALL_NS = 3e5  # for each slab of each part, and each thread
ACCELERATION = 50  # a GPU over one core. It is a guess, and need only say that the host's work is the dearer.
LAUNCH_NS = 5e4  # for the kernels of one step on a GPU
PRODUCTS_PER_VALUE = 4  # multiply-adds of the contraction, for each value that it holds
DEVICE_STEPS = 2**17, 2**21, 2**24, 2**27
COMPILER_BYTES = 60e6  # XLA's
STEP_COPIES = 6  # of a step's largest array
TRACED_COPIES = 1.5  # of everything else, for the backward pass
TRACED_SLABS = 4  # a slab, its gradient, and each transposed
LABEL_BYTES = 16  # for each centre, as its region is sorted and sent
SLAB_COUNTS = 1, 2, 3, 4, 6, 8, 12, *(2**power for power in range(4, 21))


class JaxCosts(Costs):
    can_stream = False

    @property
    def one_block(self) -> bool:
        """A trace scans over slabs, but would unroll blocks."""
        return self.job.traced

    def tile_length(self, axis: int, least: int) -> int:
        return fast_length(least)

    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        planes = min(size + self.margin, lengths[0])
        harmonics = len(self.job.basis.harmonics)
        sizes = {max(self.widths(-(-harmonics // parts))) for parts in (1, 2, 3, 4, 6, 12, harmonics)}
        return {(-(-planes // slabs), part) for slabs in SLAB_COUNTS for part in sizes}

    def crew_options(self) -> set[int]:
        """List the numbers of threads that share each step of a slab."""
        threads = 1 if self.resources.accelerated else self.resources.threads
        return {max(1, threads // size) for size in (1, 4, 4096)}

    def step_options(self) -> Sequence[int]:
        return DEVICE_STEPS if self.resources.accelerated else [CACHED_STEP]

    def _window(self, tiling: Tiling) -> int:
        around_slab = fast_length(tiling.planes + 2 * self.reach[0])
        return tiling.lengths[0] if self.kernels.whole_mesh else min(tiling.lengths[0], around_slab)

    def _packed_fields(self, tiling: Tiling) -> int:
        """Count the coefficients of the widest part, in whole pairs of bins."""
        return self.sides * (len(self.taps) + len(self.taps) % 2) * max(self.widths(tiling.part_size))

    def _table_values(self, tiling: Tiling) -> int:
        modes = math.prod(n // 2 + 1 for n in (self._window(tiling), *tiling.lengths[1:]))
        return self._packed_fields(tiling) // self.sides * modes

    def program(self, tiling: Tiling) -> Program:
        steps = Steps(tiling.step, self.resources.accelerated)
        fields, window = self._packed_fields(tiling), self._window(tiling)
        plane, basis = math.prod(tiling.lengths[1:]), self.job.basis
        planes = Runs.of(tiling.planes, tiling.crews, steps.values // (fields * plane))
        # On a CPU, the transpose of a step along x needs a nearer cache.
        along_x = steps.values if steps.accelerated else steps.values // 4
        return Program(
            lengths=tiling.lengths,
            window=window,
            slab=tiling.planes,
            in_order=tiling.centres[0] == tiling.lengths[0] == tiling.planes == planes.padded,
            centres=tiling.centres,
            first=tuple(max(halo, 0) for halo in tiling.halo[1:]),
            bins=len(self.taps),
            modes=Runs.of(plane, tiling.crews, along_x // (fields * window)),
            planes=planes,
            regions=self.job.region_count,
            centre_is_leg=bool(self.rows.centre),
            los_degrees=tuple(basis.centre_degrees) if isinstance(basis, LocalBasis) else (),
            steps=steps,
            traced=self.job.traced,
        )

    def memory(self, tiling: Tiling) -> float:
        widths, traced = self.widths(tiling.part_size), self.job.traced
        fields, rows = self._packed_fields(tiling), self.rows.count(max(widths))
        plane, centres = math.prod(tiling.lengths[1:]), math.prod(tiling.centres)

        tile, weights = self.sides * plane * tiling.lengths[0], max(self.rows.centre, 1) * centres
        # A tile on the host and on the device, and its complex spectrum before and after the transform.
        loading = 6 * tile + 3 * weights
        slab = fields * plane * (tiling.planes + tiling.crews - 1)
        if self.resources.accelerated and not traced:  # XLA may fill it in another layout, and then copy it
            slab *= 2
        planes_in_step = max(1, min(tiling.planes, tiling.step // (fields * plane)))
        step = max(fields, rows) * plane * planes_in_step * (2 if self.job.regions else 1)
        chunk = min(tiling.step, self.per_centre * plane * planes_in_step)
        steps = tiling.crews * STEP_COPIES * max(step, chunk, fields * tiling.lengths[0])
        held = len(widths) if tiling.keep_kernels and not traced else 2
        waves = sum(n * (reach + 1) for n, reach in zip(tiling.lengths, self.reach)) * (max(widths) + 2)
        tables = (held + 4) * self._table_values(tiling) + waves
        if traced:
            values = TRACED_COPIES * (loading + steps) + TRACED_SLABS * slab + tables
        else:  # the slab and the tables stay from block to block
            values = max(loading, 2 * (tile + weights) + steps) + slab + tables
        if self.margin:
            particles = 1.25 * self._most_particles(tiling)
            values += 3 * rows * plane * tiling.planes + 5 * rows * particles
            values += particles * self.sides * CLOUD_BYTES * self.margin * len(self.shape) / self.itemsize

        labels = LABEL_BYTES * centres * (bool(self.job.regions) or not traced)
        sums = (
            16
            * (tiling.crews + 1)
            * self.job.region_count
            * self.job.statistic.tuple_count
            * len(self.tables)
        )
        on_host = self._recipe_bytes(tiling) + labels + COMPILER_BYTES
        total = values * self.itemsize + sums + on_host + self._fixed_bytes
        # Beside a device, the host holds only the tile and what is sent with it. That must fit its own budget.
        beside_device = on_host + sums + (not traced) * 2 * (tile + weights) * self.itemsize
        host_share = beside_device / self.resources.host_memory
        return max(total, host_share * self.resources.memory) if host_share > 1 else total

    def _recipe_bytes(self, tiling: Tiling) -> float:
        """Return the size of the kernels' recipes. A trace holds those of all parts."""
        widths = self.widths(tiling.part_size)
        nodes = math.prod(reach + 1 for reach in self.reach)
        for_harmonic = nodes * (len(self.taps) if self.kernels.whole_mesh else 1)
        held = len(widths) * self.itemsize if self.job.traced else 0
        making = KERNEL_SLAB_BYTES * max(nodes, SLAB_VALUES) + self.kernels.scratch_bytes
        return making + max(widths) * for_harmonic * (held + 24)

    def time(self, tiling: Tiling) -> float:
        parts, fields = len(self.widths(tiling.part_size)), self._packed_fields(tiling)
        plane, window, blocks = math.prod(tiling.lengths[1:]), self._window(tiling), self.blocks(tiling)
        slabs = -(-min(tiling.centres[0] + self.margin, tiling.lengths[0]) // tiling.planes)
        planes = -(-tiling.planes // tiling.crews) * tiling.crews

        forwards = 2 * self.sides * (window < tiling.lengths[0])
        along = (fields + forwards) * window * (FFT_SLOWDOWN * fft_time(window) + PASS_NS)
        across = fields * planes * (FFT_SLOWDOWN * sum(map(fft_time, tiling.lengths[1:])) + PASS_NS)
        excess = 0 if self.resources.accelerated else math.log2(max(1, fields * plane / tiling.step))
        transforms = parts * slabs * plane * (along + across * (1 + UNCACHED_SLOWDOWN * excess))
        centres = slabs * planes * math.prod(tiling.centres[1:])
        contraction = CONTRACTION_SLOWDOWN * MULTIPLY_ADD_NS * self.per_centre * centres

        tile = self.sides * plane * tiling.lengths[0]
        builds = slabs if self.job.traced else KEPT_KERNEL_SHARE if tiling.keep_kernels else blocks
        tables = builds * parts * self._table_values(tiling)
        on_device = (
            blocks * ((transforms + contraction) / tiling.crews + SPECTRUM_NS * tile) + TABLE_NS * tables
        )
        on_host = blocks * (READ_NS * tile + CALL_NS * parts * slabs * tiling.crews**0.5)
        on_host += FOURIER_KERNEL_NS * tables * self.kernels.whole_mesh
        if not self.resources.accelerated:
            return on_host + on_device
        values = (
            parts * slabs * fields * plane * (window + planes)
            + centres * self.per_centre / PRODUCTS_PER_VALUE
        )
        return on_host + on_device / ACCELERATION + LAUNCH_NS * blocks * values / tiling.step
