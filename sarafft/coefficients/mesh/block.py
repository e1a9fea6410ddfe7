"""One block of a mesh: read its tile, and convolve it a few planes at a time."""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...basis.harmonics import harmonics_of_degrees
from ...basis.sighted import Sighted
from ...cache import CACHE
from ...contraction.rows import Rows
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
    rows: Rows
    start: tuple[int, ...]  # the mesh index of the first centre
    size: tuple[int, ...]
    sides: tuple[tuple[Tile, ...], ...]  # [source, component]
    centre: int | tuple[Tile, ...] | Particles  # an int is the side that holds the same mesh
    regions: Regions | None
    filters: np.ndarray | None
    corner: tuple[float, ...]  # of the mesh, as the observer sees it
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
            if _are_zero(weights):
                advance(1)
                return
            for held in rounds:
                tables = {index: self._kernel_table(convolver, self.parts[index]) for index in held}
                yield from batches(
                    convolver, weights, tables, consume, lambda share: advance(share / len(rounds))
                )
                del tables  # before the next kernels are made

    @contextmanager
    def open(self, threads: int) -> Iterator[tuple[Convolver, list[Array]]]:
        """The engine's convolver for this tile, and each component of the centres' weights."""
        CACHE.trim(self.spare_memory, self.setup)
        every = itertools.chain(self.centre if isinstance(self.centre, tuple) else (), *self.sides)
        traced = any(is_traced(tile.array) for tile in every)
        scope = jax_scope(self.device) if self.setup.engine == "jax" and not traced else nullcontext()
        with scope, Team(1 if traced else threads) as team:
            tiles = [[tile if self.tiling.streamed else tile.read() for tile in side] for side in self.sides]
            weights = self._weights(tiles)
            convolver = _convolver_class(self.setup.engine)(self.setup, tiles, team)
            with convolver.with_crews(self.tiling.crews):
                yield convolver, weights

    def _weights(self, tiles: Sequence[Sequence[Array]]) -> list[Array]:
        if isinstance(self.centre, Particles):
            return [self.centre.weights]
        if isinstance(self.centre, tuple):
            return [tile.read() for tile in self.centre]
        if self.tiling.streamed:
            return [tile.within(self.first, self.size).read() for tile in self.sides[self.centre]]
        return [tile[box_at(self.first, self.size)] for tile in tiles[self.centre]]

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
        centres: list[Array],
        tables: Tables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        @cache
        def filtered(contractor: Contractor) -> Contractor:
            return contractor if self.filters is None else convolver.filtered(contractor, self.filters)

        def run_batch(crew: Crew, unit: tuple[Slab, int]) -> list[T]:
            (plane, x), part = unit
            values = [own[max(x, 0) : x + self.tiling.planes] for own in centres]
            if _are_zero(values):
                return []
            shape = values[0].shape
            # Where these centres lie in the batch, and in the mesh.
            corner = (max(-x, 0), *self.first[1:])
            start = (self.start[0] + max(x, 0), *self.start[1:])
            regions = self._regions_of(convolver, corner, start, shape)

            def apply(contractor: Contractor, a: Array, weights: Array) -> Array:
                return crew.contract(filtered(contractor), a, weights)

            def with_centres(components: list[Array]) -> T:
                a, weights = crew.coefficients(tables[part], plane), components[0]
                if isinstance(basis := self.rows.statistic.basis, Sighted):
                    sights = [convolver.spread(own, corner) for own in self._sights(start, shape)]
                    components = [weights * own for own in harmonics_of_degrees(basis.centre_degrees, sights)]
                if self.rows.centre:
                    a = crew.followed_by(a, components)
                    weights = convolver.spread(_occupied(values).astype(weights.dtype), corner)
                as_mesh = partial(convolver.cells, a, box_at(corner, shape))
                return consume(
                    CellBatch(part, a, weights, regions, apply, box=box_at(start, shape), as_mesh=as_mesh)
                )

            return [crew.run(with_centres, [convolver.spread(own, corner) for own in values])]

        units = list(itertools.product(self._slabs(), tables))
        for found in convolver.map(run_batch, units):
            yield from found
            advance(1 / len(units))

    def _sights(self, start: tuple[int, ...], shape: tuple[int, ...]) -> list[np.ndarray]:
        """The direction from the observer to each cell of a box, or z for a cell at the origin."""
        sizes = zip(self.corner, self.setup.kernels.cell, start, shape)
        x, y, z = np.ix_(*(corner + h * (first + 0.5 + np.arange(n)) for corner, h, first, n in sizes))
        distance = np.sqrt(x * x + y * y + z * z)
        at_origin = distance == 0
        return [(own / (distance + at_origin)).astype(self.setup.dtype) for own in (x, y, z + at_origin)]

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
        centres: list[Array],
        tables: Tables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        """A particle's coefficients are gathered over the slabs that its cloud touches. All make one batch."""
        particles, tiling, (weights,) = self.centre, self.tiling, centres
        assert isinstance(particles, Particles)
        padding = (0, -len(weights) % PARTICLE_PADDING)
        weights = np.pad(weights.astype(self.setup.dtype), padding)
        regions = None if particles.regions is None else np.pad(particles.regions, padding, "edge")
        readers = [
            Interpolation(particles.coordinates, scheme, tiling.lengths) for scheme in particles.schemes
        ]
        slabs = self._slabs(margin=max(reader.width for reader in readers) - 1)
        widths = {part: len(self.parts[part].harmonics) for part in tables}
        gathered = {
            part: np.zeros((self.rows.count(widths[part]), len(weights)), weights.dtype) for part in tables
        }

        def read_slab(crew: Crew, unit: tuple[Slab, int]) -> list[tuple[np.ndarray, np.ndarray]]:
            (plane, _), part = unit
            planes = min(tiling.planes, slabs[0].plane + tiling.lengths[0] - plane)  # no plane counts twice
            maps = self.rows.split(np.asarray(crew.coefficients(tables[part], plane)), widths[part])
            return [reader.read(a, plane, planes, convolver.strides) for reader, a in zip(readers, maps)]

        def run_batch(crew: Crew, part: int) -> T:
            return consume(Batch(part, gathered[part], weights, regions, crew.contract))

        units = list(itertools.product(slabs, tables))
        for (_, part), found in zip(units, convolver.map(read_slab, units)):
            for target, (touched, values) in zip(self.rows.split(gathered[part], widths[part]), found):
                target[:, touched] += values
            advance(1 / len(units))
        yield from convolver.map(run_batch, tables)


def _are_zero(components: Sequence[Array]) -> bool:
    return not any(is_traced(own) or own.any() for own in components)


def _occupied(components: Sequence[Array]) -> np.ndarray:
    """The cells that need contracting."""
    if any(map(is_traced, components)):
        return np.ones(components[0].shape, bool)
    return np.logical_or.reduce([np.asarray(own) != 0 for own in components])


def _convolver_class(engine: str) -> type[Convolver]:
    """Each engine's libraries are slow to import, so only the one in use is loaded."""
    if engine == "jax":
        from .jax import JaxConvolver

        return JaxConvolver
    from .native import NativeConvolver

    return NativeConvolver
