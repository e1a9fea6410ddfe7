"""The ways to tile a mesh, their memory and time, and the quickest that fits the budget."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ..coefficients.kernels import SLAB_VALUES, kernels_for, table_modes, tap_counts
from ..coefficients.tiling import Tiling
from ..contraction.tables import Chains, tables_for
from ..inputs.arrays import as_lazy, is_traced
from ..inputs.space import each_axis
from ..job import Job, Mesh
from .resources import LONGEST_BLOCK, Resources
from .sums import contraction_bytes

BATCH_BYTES = 16e6  # of coefficients in a batch of small planes, to stay in the last-level cache
PART_FIELDS = 120  # kernels that share the work of pairing the planes
COMPILER_BYTES = 60e6  # XLA's
SMOOTH = sorted({factor << power for factor in (1, 3, 5, 7, 9, 15) for power in range(22)})
_CHOICES: dict[Any, tuple[Tiling, float]] = {}  # with the budget that each was chosen for


def _fast_length(least: int) -> int:
    return next(n for n in SMOOTH if n >= least)


@cache
def _fft_cost(n: int) -> float:
    """ns for each value of a transform of length n."""
    rest, cost = n, 0.11 * math.log2(max(n, 2))
    for prime, extra in ((2, 0), (3, 0.08), (5, 0.1), (7, 0.2), (11, 0.4), (13, 0.4)):
        while rest % prime == 0:
            rest, cost = rest // prime, cost + extra
    return cost + (0 if rest == 1 else min(0.1 * rest, 5)) + 0.3 * max(0, math.log2(n / 128))


class TilingSearch:
    """With particles as centres, `margin` is the width of their clouds and `first_planes` where each starts."""

    def __init__(self, job: Job, resources: Resources, margin: int = 0, first_planes: Any = ()) -> None:
        self.job, self.resources, self.margin, self.tables = job, resources, margin, tables_for(job.basis)
        mesh = job.sides[0]
        self.shape, self.periodic = tuple(mesh.array.shape), each_axis(mesh.periodic, mesh.array.ndim)
        self.kernels = kernels_for(job.bins, job.basis.harmonics, mesh.cell, self.shape, mesh.scheme)
        self.taps = tap_counts(self.kernels)
        self.reach, self.itemsize = self.kernels.reach(), np.dtype(resources.dtype).itemsize
        self.native, self.per_centre = resources.engine == "native", self.tables.operations(job.tuples)
        if job.filters is not None:
            count, width = job.filters.shape
            fields = len(job.sides) * len(job.bins) * len(job.basis.harmonics)
            self.per_centre = count ** (len(self.shape) - 1) * (self.per_centre + width * fields)
        arrays = [as_lazy(v.array) for v in job.vertices if isinstance(v, Mesh) and not is_traced(v.array)]
        self.reading_bytes = 40 * max((math.prod(array.piece_shape) for array in arrays), default=0)
        # How many times over the storage is read if it is taken eight planes at a time.
        self.rereads = max((max(a.grain[0] / 8, 1 if a.axes[-1] == 0 else 8) for a in arrays), default=1)
        self.fixed_bytes = contraction_bytes(job, resources) + self.reading_bytes + 100 * len(first_planes)
        self.below = np.append(
            0, np.bincount(np.asarray(first_planes, int), minlength=self.shape[0]).cumsum()
        )
        self.widths = cache(lambda size: [len(part.harmonics) for part in self.tables.parts(size)])

    def grid(self, tiling: Tiling) -> list[int]:
        return [-(-n // size) for n, size in zip(self.shape, tiling.centres)]

    def _axis(self, axis: int, size: int, cut: bool) -> tuple[int, int, int]:
        """(centres, length, halo) for blocks of this size: a tile with a halo if `cut`, else the whole axis."""
        n, reach = self.shape[axis], self.reach[axis]
        fit = (lambda length: length) if axis == 0 and self.native else _fast_length
        if cut:
            return size, fit(size + 2 * reach + self.margin), reach
        return size, n if self.periodic[axis] else fit(max(n + reach + self.margin, 2 * reach + 1)), -1

    def _cuts_across(self) -> set[tuple[tuple[int, int, int], ...]]:
        """Ways to cut the axes after x, into tiles of about the same length along each."""
        axes = range(1, len(self.shape))
        cuts = {tuple(self._axis(axis, self.shape[axis], False) for axis in axes)}
        longest = 0 if self.kernels.whole_mesh else 4 * max(self.shape)
        for length in (n for n in SMOOTH if 16 <= n <= longest):
            cut = []
            for axis in axes:
                n, room = self.shape[axis], length - 2 * self.reach[axis] - self.margin
                tiled = self._axis(axis, -(-n // -(-n // max(room, 1))), True)
                entire = self._axis(axis, n, False)
                awkward = room >= n and _fft_cost(entire[1]) * entire[1] > _fft_cost(tiled[1]) * tiled[1]
                cut.append(tiled if awkward or (room >= min(8, n) and tiled[1] < entire[1]) else entire)
            cuts.add(tuple(cut))
        return cuts

    def candidates(self) -> Iterator[Tiling]:
        n, lanes, fields = self.shape[0], 64 // self.itemsize, len(self.job.sides) * len(self.taps)
        crew_counts = sorted({max(1, self.resources.threads // size) for size in (1, 4, 16, 4096)})
        step = lanes if self.native else 1
        sizes = {min(n, -(-n // (count * step)) * step) for count in SMOOTH if count <= n and count % 3}
        for across, size in itertools.product(sorted(self._cuts_across()), sorted(sizes)):
            along = self._axis(0, size, False)
            if not self.kernels.whole_mesh and (cut := self._axis(0, size, True))[1] < along[1]:
                along = cut
            centres, lengths, halo = zip(along, *across)
            plane = math.prod(lengths[1:]) * self.itemsize
            if self.native:
                # Small planes come in thicker batches, so that a batch outweighs waking the threads.
                widest = max(1, PART_FIELDS // fields)
                row = plane * fields * min(len(self.job.basis.harmonics), widest) * lanes
                thickness = {lanes, lanes * max(1, min(int(BATCH_BYTES / row), -(-size // lanes)))}
                options = [(planes, part) for planes in thickness for part in (1, -(-widest // 3), widest)]
            else:
                share = -(-len(self.job.basis.harmonics) // (6 if self.job.traced else 64))
                thickness = {lengths[0]} | {2**power for power in range(20) if 2**power < size}
                options = [(planes, part) for planes in thickness for part in (1, share)]
            for planes, part_size in sorted(set(options)):
                for crews, streamed, keep in itertools.product(
                    crew_counts, {False, self.native}, (True, False)
                ):
                    if keep or len(self.widths(part_size)) > 1:
                        yield Tiling(centres, lengths, halo, planes, part_size, crews, streamed, keep)

    def best(self) -> Tiling:
        """The default budget drifts from call to call, which is no reason to search again."""
        job, budget = self.job, self.resources.memory
        statistic = job.basis, job.tuple_count, job.slots, job.traced, self.kernels
        resources = dataclasses.replace(self.resources, memory=0)
        key = statistic, self.rereads, self.periodic, self.margin, self.per_centre, resources
        tiling, earlier = _CHOICES.pop(key, (None, 0.0))
        if tiling is None or not self.memory(tiling) <= budget <= 1.2 * earlier:
            tiling, earlier = self._choose(), budget
        _CHOICES[key] = tiling, earlier
        for old in list(_CHOICES)[:-64]:
            _CHOICES.pop(old, None)
        return tiling

    def _choose(self) -> Tiling:
        rated = [(self.memory(tiling), tiling) for tiling in self.candidates()]
        fitting = [(self.time(t), memory, t) for memory, t in rated if memory <= self.resources.memory]
        if not fitting:
            return min(rated, key=lambda entry: entry[0])[1]
        wanted = self.resources.least_blocks
        if wanted > 1:
            quickest = min(time for time, _, _ in fitting)
            wanted = max(wanted, int(quickest / LONGEST_BLOCK))
            affordable = [entry for entry in fitting if entry[0] < 3 * quickest + 1e9]
            wanted = min(wanted, max(math.prod(self.grid(t)) for _, _, t in affordable))
            fitting = [entry for entry in affordable if math.prod(self.grid(entry[2])) >= wanted]
        quickest = min(time for time, _, _ in fitting)
        return min((entry for entry in fitting if entry[0] <= 1.01 * quickest), key=lambda entry: entry[1])[2]

    def _kernel_values(self, tiling: Tiling, harmonics: int, parts: int) -> int:
        modes = table_modes(tiling.lengths)
        return modes * (harmonics * sum(self.taps) + 4 * parts * max(self.taps) * self.native)  # with padding

    def _batches(self, tiling: Tiling) -> int:
        if tiling.planes >= tiling.lengths[0]:
            return 1
        return -(-(tiling.centres[0] + self.margin) // tiling.planes)

    def memory(self, tiling: Tiling) -> float:
        """Bytes at the peak. docs/large-data.md gives the leading terms."""
        widths = self.widths(tiling.part_size)
        sides, threads = len(self.job.sides), self.resources.threads
        held = widths if tiling.keep_kernels else [max(widths)]
        rows, plane = sides * len(self.taps) * max(widths), math.prod(n + 3 for n in tiling.lengths[1:])
        tile, batch, slab = plane * tiling.lengths[0], plane * tiling.planes, max(plane, SLAB_VALUES)
        kernels = self._kernel_values(tiling, sum(held), len(held))
        tiles = sides * ((2 - tiling.streamed) * tile + 16 * plane)
        tiles += math.prod(tiling.centres) * (tiling.streamed or self.job.centre not in self.job.sides)
        crew: float = (2 + 4 * bool(self.job.regions)) * batch
        if self.native:
            crew += rows * batch * (1.125 if batch < SLAB_VALUES else 1)
            reading = 32 * plane * self.itemsize + tiling.streamed * self.reading_bytes
            scratch: float = threads * max(reading, 80 * slab)
        else:
            crew += (2 + (sides > 1)) * rows * batch + 5 * tile
            scratch = 80 * slab + 3 * tile * self.itemsize + COMPILER_BYTES
        if self.job.filters is not None:  # filtered copies, of one line or of the batch
            line = (tiling.lengths[-1] + self.job.filters.shape[1]) * tiling.planes
            scratch += 2 * (rows + 1) * (line if self.native else batch) * threads * self.itemsize
        if self.kernels.whole_mesh:
            scratch += threads * 8 * (max(widths) + 16) * slab
        if self.margin:
            particles = np.diff(self.below[:: tiling.centres[0]], append=self.below[-1]).max()
            coefficients = 2 * self.itemsize * len(self.taps) * sum(held)
            scratch += int(particles) * sides * (coefficients + 40 * self.margin ** len(self.shape))
        values = kernels + tiles + min(tiling.crews, threads) * crew
        return values * self.itemsize + scratch + self.fixed_bytes

    def time(self, tiling: Tiling) -> float:
        """Roughly, in ns of one core. Only the ratios between tilings matter."""
        widths, sides, threads = self.widths(tiling.part_size), len(self.job.sides), self.resources.threads
        fields, plane = sides * len(self.taps) * sum(widths), math.prod(tiling.lengths[1:])
        tile, batches = plane * tiling.lengths[0], self._batches(tiling)
        cells, fft = batches * tiling.planes * plane, sum(map(_fft_cost, tiling.lengths[1:]))
        units, crews = batches * len(widths), min(tiling.crews, threads)
        contracted = math.prod(tiling.centres) if isinstance(self.tables, Chains) else cells
        work = 0.1 * self.per_centre * contracted
        if self.native:
            taps = 0.03 * sum(self.taps) / len(self.taps) * (1 + 25 / self.itemsize / tiling.planes)
            pairing = 0.25 * max(self.taps) * sides * len(widths)
            work += cells * (fields * (fft + 1 + taps) + pairing)
            work = work * (1.15 if crews < threads else 1) + units * (2e5 + 2e6 * (threads / crews - 1))
        else:
            along_x = batches * tile * (2 * _fft_cost(tiling.lengths[0]) + 3)
            work += fields * (cells * (2 * fft + 3) + along_x) + 5e5 * units + 0.3 * self.per_centre * cells
            work *= threads / crews
        at_once = units if tiling.keep_kernels else batches
        work *= -(-at_once // crews) * crews / at_once  # crews left idle at the end
        # Threads share the reading of a streamed tile, and else wait for it.
        read = sides * tile * self.rereads + cells * threads if tiling.streamed else sides * tile * threads
        block, blocks = work + 5 * read + 12 * sides * tile + 2e6 * threads, math.prod(self.grid(tiling))
        kernels = self._kernel_values(tiling, sum(widths), len(widths))
        builds = 0.3 if tiling.keep_kernels else blocks  # kept ones serve later calls too
        return blocks * block + builds * kernels * (200 if self.kernels.whole_mesh else 15)

    def operations(self, tiling: Tiling) -> float:
        fields = len(self.job.sides) * len(self.taps) * sum(self.widths(1))
        plane = math.prod(tiling.lengths[1:])
        per_field = 2.5 * math.log2(plane) + 2 * sum(self.taps) / len(self.taps)
        cells = math.prod(self.grid(tiling)) * tiling.centres[0] * plane
        return cells * fields * per_field + 2 * math.prod(self.shape) * self.per_centre
