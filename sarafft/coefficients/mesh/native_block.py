"""A block of a mesh on the native engine: read its tile, and convolve it a few planes at a time."""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from ...arrays.lazy import Box, box_at
from ...basis.harmonics import harmonics_of_degrees
from ...basis.local_los import LocalBasis
from ...inputs.space import los_components
from ...job import Batch, Contractor, Part, T
from ...runtime.cache import CACHE
from ...runtime.progress import Advance
from ...runtime.threads import Team
from ...runtime.tracing import Array
from .block import MeshBlock, Slab
from .convolver import Convolver, Crew
from .interpolation import Interpolation
from .native import KernelTable, kernel_table
from .tile import Particles

PARTICLE_PADDING = 64  # a whole number of wide vectors, in either precision
KernelTables = dict[int, KernelTable]  # by the index of their part


@dataclass(frozen=True, eq=False)
class CellBatch(Batch):
    """A batch whose centres are cells, which it can give back as a mesh."""

    box: Box = field(kw_only=True)  # of the mesh
    as_mesh: Callable[[], Array] = field(kw_only=True)  # a[row, x, y, z] in that box


class NativeBlock(MeshBlock):
    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        CACHE.trim(self.spare_memory, self.setup)
        batches = self._map_particles if isinstance(self.centre, Particles) else self._map_cells
        every = range(len(self.parts))
        rounds = [every] if self.tiling.keep_kernels else [[index] for index in every]
        tiles = [[tile if self.tiling.streamed else tile.read() for tile in side] for side in self.sides]
        weights = self.weights(tiles)
        if _are_zero(weights):
            advance(1)
            return
        with (
            Team(threads) as team,
            Convolver(self.setup, tiles, team).with_crews(self.tiling.crews) as convolver,
        ):
            for held in rounds:
                tables = {index: self._kernel_table(self.parts[index], team) for index in held}
                yield from batches(
                    convolver, weights, tables, consume, lambda share: advance(share / len(rounds))
                )
                del tables  # before the next kernels are made

    def _kernel_table(self, part: Part, team: Team) -> KernelTable:
        build = partial(kernel_table, self.setup, part.harmonics, team)
        return CACHE.shared(self.setup, part.harmonics, build) if self.tiling.keep_kernels else build()

    def slabs(self, margin: int = 0) -> list[Slab]:
        if self.tiling.planes >= self.tiling.lengths[0]:
            return [Slab(0, -self.first[0])]
        return super().slabs(margin)

    def _map_cells(
        self,
        convolver: Convolver,
        centres: list[Array],
        tables: KernelTables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        @cache
        def filtered(contractor: Contractor) -> Contractor:
            return contractor if self.filters is None else convolver.filtered(contractor, self.filters)

        def run_batch(crew: Crew, unit: tuple[Slab, int]) -> list[T]:
            (plane, x), part = unit
            values = [component[max(x, 0) : x + self.tiling.planes] for component in centres]
            if _are_zero(values):
                return []
            shape = values[0].shape
            # Where these centres lie in the batch, and in the mesh.
            corner = (max(-x, 0), *self.first[1:])
            start = (self.start[0] + max(x, 0), *self.start[1:])
            regions = self._regions_of(convolver, corner, start, shape)

            def apply(contractor: Contractor, a: Array, weights: Array) -> Array:
                return crew.contract(filtered(contractor), a, weights)

            components = [convolver.spread(component, corner) for component in values]
            a, weights = crew.coefficients(tables[part], plane), components[0]
            if isinstance(basis := self.rows.statistic.basis, LocalBasis):
                los_vectors = [
                    convolver.spread(coordinate, corner) for coordinate in self._los_vectors(start, shape)
                ]
                components = [
                    weights * harmonic for harmonic in harmonics_of_degrees(basis.centre_degrees, los_vectors)
                ]
            if self.rows.centre:
                a = crew.followed_by(a, components)
                occupied = np.logical_or.reduce([component != 0 for component in values])
                weights = convolver.spread(occupied.astype(weights.dtype), corner)
            as_mesh = partial(convolver.cells, a, box_at(corner, shape))
            return [
                consume(
                    CellBatch(part, a, weights, regions, apply, box=box_at(start, shape), as_mesh=as_mesh)
                )
            ]

        units = list(itertools.product(self.slabs(), tables))
        for output in convolver.map(run_batch, units):
            yield from output
            advance(1 / len(units))

    def _los_vectors(self, start: tuple[int, ...], shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the direction from the observer to each cell of a box, or z for a cell at the origin."""
        direction = los_components(*np.ix_(*self.los_lines(start, shape)))
        return [coordinate.astype(self.setup.dtype) for coordinate in direction]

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
        tables: KernelTables,
        consume: Callable[[Batch], T],
        advance: Advance,
    ) -> Iterator[T]:
        """Make the batches of particles as centres.

        A particle's coefficients are gathered over the slabs that its cloud touches. All make one batch.
        """
        particles, tiling, (weights,) = self.centre, self.tiling, centres
        assert isinstance(particles, Particles)
        padding = (0, -len(weights) % PARTICLE_PADDING)
        weights = np.pad(weights.astype(self.setup.dtype), padding)
        regions = None if particles.regions is None else np.pad(particles.regions, padding, "edge")
        readers = [
            Interpolation(particles.coordinates, scheme, tiling.lengths) for scheme in particles.schemes
        ]
        slabs = self.slabs(margin=max(reader.width for reader in readers) - 1)
        widths = {part: len(self.parts[part].harmonics) for part in tables}
        gathered = {
            part: np.zeros((self.rows.count(widths[part]), len(weights)), weights.dtype) for part in tables
        }

        def read_slab(crew: Crew, unit: tuple[Slab, int]) -> list[tuple[np.ndarray, np.ndarray]]:
            (plane, _), part = unit
            planes = min(tiling.planes, slabs[0].plane + tiling.lengths[0] - plane)  # no plane counts twice
            maps = self.rows.split(crew.coefficients(tables[part], plane), widths[part])
            return [reader.read(a, plane, planes, convolver.strides) for reader, a in zip(readers, maps)]

        def run_batch(crew: Crew, part: int) -> T:
            return consume(Batch(part, gathered[part], weights, regions, crew.contract))

        units = list(itertools.product(slabs, tables))
        for (_, part), read in zip(units, convolver.map(read_slab, units)):
            for target, (touched, values) in zip(self.rows.split(gathered[part], widths[part]), read):
                target[:, touched] += values
            advance(1 / len(units))
        yield from convolver.map(run_batch, tables)


def _are_zero(components: Sequence[np.ndarray]) -> bool:
    return not any(component.any() for component in components)
