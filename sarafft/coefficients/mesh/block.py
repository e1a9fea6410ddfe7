"""One block of a mesh: read its tile, and convolve it a few planes at a time."""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...cache import CACHE
from ...inputs.arrays import Box, box_at
from ...inputs.regions import Regions
from ...job import Batch, Contractor, Part, T
from ...progress import Advance
from ...threads import Team
from ...tracing import Array, is_traced, jax_scope
from .convolver import Convolver, Crew, KernelTable
from .interpolation import Interpolation
from .tile import Particles, Tile
from .tiling import Convolution, Tiling

PARTICLE_PADDING = 64  # a whole number of wide vectors, in either precision
Tables = dict[int, KernelTable]  # by the index of their part


class Slab(NamedTuple):
    """The planes along x of one batch."""

    plane: int  # the index of the first in the tile
    x: int  # and among the block's centres; negative where the batch starts in the halo


@dataclass(frozen=True, eq=False)
class CellBatch(Batch):
    """A batch whose centres are cells, which it can give back as a mesh."""

    box: Box = field(kw_only=True)  # of the mesh
    as_mesh: Callable[[], Array] = field(kw_only=True)  # a[row, x, y, z] in that box


@dataclass(frozen=True, eq=False)
class MeshBlock:
    setup: Convolution
    tiling: Tiling
    parts: Sequence[Part]
    start: tuple[int, ...]  # the mesh index of the first centre
    size: tuple[int, ...]
    sides: tuple[Tile, ...]
    centre: int | Tile | Particles  # an int is the side that holds the same mesh
    regions: Regions | None
    filters: np.ndarray | None
    scale: float
    spare_memory: float  # what other plans may keep in the cache meanwhile
    device: int

    @property
    def first(self) -> list[int]:
        """The tile index of the first centre."""
        return [k - origin for k, origin in zip(self.start, self.tiling.origin(self.start))]

    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        batches = self._map_particles if isinstance(self.centre, Particles) else self._map_cells
        every = range(len(self.parts))
        rounds = [every] if self.tiling.keep_kernels else [[index] for index in every]
        with self.open(threads) as (convolver, weights):
            if not is_traced(weights) and not weights.any():
                advance(1)
                return
            for held in rounds:
                tables = {index: self._kernel_table(convolver, self.parts[index]) for index in held}
                yield from batches(
                    convolver, weights, tables, consume, lambda share: advance(share / len(rounds))
                )
                del tables  # before the next kernels are made

    @contextmanager
    def open(self, threads: int) -> Iterator[tuple[Convolver, Array]]:
        """The engine's convolver for this tile, and the weights of the centres."""
        CACHE.trim(self.spare_memory, self.setup)
        traced = any(isinstance(tile, Tile) and is_traced(tile.array) for tile in (self.centre, *self.sides))
        scope = jax_scope(self.device) if self.setup.engine == "jax" and not traced else nullcontext()
        with scope, Team(1 if traced else threads) as team:
            tiles = [tile if self.tiling.streamed else tile.read() for tile in self.sides]
            weights = self._weights(tiles)
            convolver = _convolver_class(self.setup.engine)(self.setup, tiles, team)
            with convolver.with_crews(self.tiling.crews):
                yield convolver, weights

    def _weights(self, tiles: Sequence[Tile | Array]) -> Array:
        if isinstance(self.centre, Particles):
            return self.centre.weights
        if isinstance(self.centre, Tile):
            return self.centre.read()
        if self.tiling.streamed:
            return self.sides[self.centre].within(self.first, self.size).read()
        whole_tile: Array = tiles[self.centre]
        return whole_tile[box_at(self.first, self.size)]

    def _kernel_table(self, convolver: Convolver, part: Part) -> KernelTable:
        build = partial(convolver.kernel_table, part.harmonics)
        if not self.tiling.keep_kernels:
            return build()
        return CACHE.shared(self.setup, (part.harmonics, convolver.variant), build)

    def _slabs(self, margin: int = 0) -> list[Slab]:
        planes, length = self.tiling.planes, self.tiling.lengths[0]
        if planes >= length:
            return [Slab(0, -self.first[0])]
        return [Slab(self.first[0] + x, x) for x in range(0, min(self.size[0] + margin, length), planes)]

    def _map_cells(
        self,
        convolver: Convolver,
        centres: Array,
        tables: Tables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        @cache
        def filtered(contractor: Contractor) -> Contractor:
            return contractor if self.filters is None else convolver.filtered(contractor, self.filters)

        def run_batch(crew: Crew, unit: tuple[Slab, int]) -> list[T]:
            (plane, x), part = unit
            values = centres[max(x, 0) : x + self.tiling.planes]
            if not is_traced(values) and not values.any():
                return []
            # Where these centres lie in the batch, and in the mesh.
            corner = (max(-x, 0), *self.first[1:])
            start = (self.start[0] + max(x, 0), *self.start[1:])
            regions = self._regions_of(convolver, corner, start, values.shape)

            def apply(contractor: Contractor, a: Array, weights: Array) -> Array:
                return crew.contract(filtered(contractor), a, weights)

            def with_weights(weights: Array) -> T:
                a = crew.coefficients(tables[part], plane)
                as_mesh = partial(convolver.cells, a, box_at(corner, values.shape))
                box = box_at(start, values.shape)
                return consume(CellBatch(part, a, weights[None], regions, apply, box=box, as_mesh=as_mesh))

            return [crew.run(with_weights, convolver.spread(values, corner))]

        units = list(itertools.product(self._slabs(), tables))
        for found in convolver.map(run_batch, units):
            yield from found
            advance(1 / len(units))

    def _regions_of(
        self, convolver: Convolver, corner: tuple[int, ...], start: tuple[int, ...], shape: tuple[int, ...]
    ) -> np.ndarray | None:
        if not self.regions:
            return None
        numbers = self.regions.of_cells(start, shape).astype(np.int32) + 1  # `spread` fills the rest with 0
        return convolver.spread(numbers, corner) - 1

    def _map_particles(
        self,
        convolver: Convolver,
        weights: Array,
        tables: Tables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        """A particle's coefficients are gathered over the slabs that its cloud touches. All make one batch."""
        particles, tiling = self.centre, self.tiling
        assert isinstance(particles, Particles)
        padding = (0, -len(weights) % PARTICLE_PADDING)
        weights = np.pad(weights.astype(self.setup.dtype), padding)
        regions = None if particles.regions is None else np.pad(particles.regions, padding, "edge")
        readers = [
            Interpolation(particles.coordinates, scheme, tiling.lengths) for scheme in particles.schemes
        ]
        slabs = self._slabs(margin=max(reader.width for reader in readers) - 1)
        rows = {part: len(self.setup.kernels.bins) * len(self.parts[part].harmonics) for part in tables}
        gathered = {
            part: np.zeros((len(readers), rows[part], len(weights)), weights.dtype) for part in tables
        }

        def read_slab(crew: Crew, unit: tuple[Slab, int]) -> list[tuple[np.ndarray, np.ndarray]]:
            (plane, _), part = unit
            planes = min(tiling.planes, slabs[0].plane + tiling.lengths[0] - plane)  # no plane counts twice
            maps = np.split(np.asarray(crew.coefficients(tables[part], plane)), len(readers))
            return [reader.read(a, plane, planes, convolver.strides) for reader, a in zip(readers, maps)]

        def run_batch(crew: Crew, part: int) -> T:
            a = gathered[part].reshape(-1, len(weights))
            return consume(Batch(part, a, weights[None], regions, crew.contract))

        units = list(itertools.product(slabs, tables))
        for (_, part), found in zip(units, convolver.map(read_slab, units)):
            for target, (touched, values) in zip(gathered[part], found):
                target[:, touched] += values
            advance(1 / len(units))
        yield from convolver.map(run_batch, tables)


def _convolver_class(engine: str) -> type[Convolver]:
    """Each engine's libraries are slow to import, so only the one in use is loaded."""
    if engine == "jax":
        from .jax import JaxConvolver

        return JaxConvolver
    from .native import NativeConvolver

    return NativeConvolver
