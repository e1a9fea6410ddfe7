"""A block of a mesh on the jax engine. Its tile goes to the device once, and its sums come back once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ...contraction.jax import Contractor
from ...contraction.sums import arranged
from ...inputs.assignment import support
from ...job import Part
from ...runtime.cache import CACHE
from ...runtime.devices import Queue, queue_on
from ...runtime.progress import Advance, no_progress, say_compiling
from ...runtime.tracing import Array, with_free_sharding
from . import jax_sums
from .block import MeshBlock, Slab
from .jax_arguments import Arguments
from .jax_convolve import Table, kernel_table, spectra_of
from .jax_program import Program
from .jax_sums import Clouds, SortedCentres
from .tile import Particles

PartSums = Callable[[Table, Contractor], list[Array]]  # gives some sums[region, tuple, invariant] to add up


@dataclass
class Buffers:
    """A slab's share for each thread. They are donated from call to call, since fresh pages are slow on a CPU."""

    slab: list[Array] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.slab)


@dataclass(frozen=True, eq=False)
class JaxBlock(MeshBlock):
    program: Program
    devices: tuple[jax.Device, ...]  # that it may run on. If none, it runs on that of the worker process.

    def __call__(self, threads: int, advance: Advance = no_progress) -> Array:
        """Return sums[region, tuple, invariant]."""
        by_part = self._traced_sums() if self.program.traced else self._called_sums(threads, advance)
        return arranged(by_part, self.parts) * self.scale

    @property
    def arguments(self) -> Arguments:
        return Arguments(self, self.program)

    @contextmanager
    def open(self, threads: int) -> Iterator[tuple[Queue, Buffers]]:
        CACHE.trim(self.spare_memory, self.setup)
        with (
            queue_on(self.devices, self.program.steps.accelerated, threads) as queue,
            CACHE.borrowed(self.setup, (self.program, queue.device), Buffers) as buffers,
        ):
            yield queue, buffers

    def _traced_sums(self) -> Array:
        program, arguments = self.program, self.arguments
        tiles = [[tile.read() for tile in side] for side in self.sides]
        weights = self.weights(tiles)
        cells, common = arguments.cells(weights), arguments.common()
        by_part = [(arguments.kernels(part), arguments.contractor(part)) for part in self.parts]
        stacked = jax.tree.map(lambda *each: np.stack(each), *by_part)

        def sums(tiles: list[list[Array]], weights: list[Array]) -> Array:
            weighted = cells._replace(weights=jax_sums.weights_of(program, weights))
            return jax_sums.traced_sums(program, spectra_of(program, tiles), *stacked, common, weighted)

        return with_free_sharding(sums, tiles, weights)

    def _called_sums(self, threads: int, advance: Advance) -> np.ndarray:
        say_compiling("for each new shape of work in JAX")
        with self.open(threads) as (queue, buffers):
            run = DeviceBlock(self, queue, buffers, lambda share: advance(share / len(self.parts)))
            if (of_part := run.load()) is None:
                advance(1)
                return np.zeros((len(self.parts), *run.shape))
            sums = [
                of_part(run.table(part), queue.put(self.arguments.contractor(part))) for part in self.parts
            ]
            return np.sum(jax.device_get(sums), 1, float)


class DeviceBlock:
    """A block's arrays on its device, and the calls that sum one part of it."""

    def __init__(self, block: JaxBlock, queue: Queue, buffers: Buffers, advance: Advance) -> None:
        self.block, self.queue, self.buffers, self.advance = block, queue, buffers, advance
        self.program, self.arguments = block.program, block.arguments
        self.shares = range(self.program.modes.shares)
        self.shape = self.program.regions, block.rows.statistic.tuple_count, self.arguments.invariants

    def load(self) -> PartSums | None:
        """Send the device all that the parts share. The result is None if no centre has any weight."""
        block, queue, program = self.block, self.queue, self.program
        tiles = queue.call(lambda: [[tile.read(stay=True) for tile in side] for side in block.sides])
        weights = queue.call(block.weights, tiles, True)
        if not _may_have_weight(weights):
            return None
        tiles, self.common = queue.put((tiles, self.arguments.common()))
        self.spectra = queue.call(spectra_of, program, tiles)
        if isinstance(block.centre, Particles):
            slabs = block.slabs(margin=max(map(support, block.centre.schemes)) - 1)
            return partial(self._particle_sums, slabs, *queue.put(self.arguments.particles(block.centre)))

        if isinstance(block.centre, int):
            within = np.array(block.first), np.array(block.size)
            on_device = queue.call(jax_sums.weights_of, program, tiles[block.centre], within)
        else:
            on_device = queue.call(jax_sums.weights_of, program, queue.put(weights))
        cells = queue.put(self.arguments.cells(weights))._replace(weights=on_device)
        slabs = [s for s in block.slabs() if _may_have_weight(weights, slice(s.x, s.x + program.slab))]
        return partial(self._cell_sums, slabs, cells)

    def table(self, part: Part) -> Table:
        def build() -> Table:
            return self.queue.call(kernel_table, self.program, self.queue.put(self.arguments.kernels(part)))

        if not self.block.tiling.keep_kernels:
            return build()
        name = part.harmonics, self.arguments.width, self.program.window, self.queue.device
        return CACHE.shared(self.block.setup, name, build)

    def _zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return jnp.zeros(shape, dtype, device=self.queue.device)

    def _convolved(self, table: Table, slabs: Sequence[Slab]) -> Iterator[tuple[Slab, list[Array]]]:
        """Yield each slab, with what `along_x` gives for it. The next takes its memory."""
        program, buffers, spectra = self.program, self.buffers, self.spectra

        def convolve(plane: int, share: int) -> Array:
            fields = len(spectra) * program.pairs * self.arguments.width
            shape = fields, program.planes.padded, program.modes.steps * program.modes.size
            out = buffers.slab[share] if buffers.slab else self._zeros(shape, spectra.dtype)
            return jax_sums.convolve_share(program, spectra, table, plane, share, out)

        for slab in slabs:
            buffers.slab = self.queue.map(partial(convolve, slab.plane), self.shares)
            yield slab, buffers.slab
            self.advance(1 / len(slabs))

    def _cell_sums(
        self, slabs: Sequence[Slab], cells: SortedCentres, table: Table, contract: Contractor
    ) -> list[Array]:
        def add(index: int, fields: list[Array], share: int) -> Array:
            arguments = fields, table, contract, self.common, cells, (index, share)
            return jax_sums.add_share(self.program, sums[share], *arguments)

        sums = self.queue.map(lambda _: self._zeros(self.shape, np.dtype(float)), self.shares)
        for slab, fields in self._convolved(table, slabs):
            sums = self.queue.map(partial(add, slab.x // self.program.slab, fields), self.shares)
        return sums

    def _particle_sums(
        self,
        slabs: Sequence[Slab],
        centres: SortedCentres,
        clouds: list[Clouds],
        table: Table,
        contract: Contractor,
    ) -> list[Array]:
        """Sum over particles as centres.

        A particle's coefficients are gathered over the slabs that its cloud touches.
        """
        program, rows = self.program, tuple(self.block.rows.by_source(self.arguments.width))
        a = self.queue.call(self._zeros, (sum(rows), len(centres.weights)), centres.weights.dtype)
        for (plane, x), fields in self._convolved(table, slabs):
            span = plane, min(program.slab, program.lengths[0] - x)  # no plane counts twice
            a = self.queue.call(
                jax_sums.read_particles, program, rows, a, fields, table, self.common, clouds, span
            )
        return [self.queue.call(jax_sums.sum_particles, program, a, contract, centres)]


def _may_have_weight(components: Sequence[Array], planes: slice = slice(None)) -> bool:
    """Tell whether these planes could hold a centre. To ask a device would be to wait for it."""
    return any(not isinstance(component, np.ndarray) or component[planes].any() for component in components)
