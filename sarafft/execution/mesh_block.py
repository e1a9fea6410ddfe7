"""One block of a mesh: read its tile, convolve a few planes at a time, and contract them."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basis.multiplets import Basis
from ..cache import CACHE
from ..coefficients.interpolation import Interpolation
from ..coefficients.tiling import Convolution, Tiling
from ..contraction.tables import Part, tables_for
from ..inputs.arrays import Box, box_at, is_traced, read_tile
from ..inputs.regions import Regions
from ..inputs.space import Periodic
from ..progress import Advance, no_progress
from ..threads import Team
from .engines import contractor_for, convolver_class, jax_scope
from .sums import RegionSums

Tools = dict[Part, tuple[Any, Any]]  # a kernel table and a contractor


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of a mesh, divided by `scale`. It is read where the block runs."""

    array: Any
    origin: tuple[int, ...]
    shape: tuple[int, ...]
    periodic: Periodic
    dtype: str
    scale: float

    def read(self) -> Any:
        return read_tile(self.array, self.origin, self.shape, self.periodic, self.dtype, self.scale)

    def within(self, corner: Sequence[int], shape: Sequence[int]) -> "Tile":
        origin = tuple(start + k for start, k in zip(self.origin, corner))
        return dataclasses.replace(self, origin=origin, shape=tuple(shape))

    def __getitem__(self, planes: slice) -> Any:
        """Read some planes along x."""
        start, stop, _ = planes.indices(self.shape[0])
        return self.within((start, *[0] * len(self.shape[1:])), (stop - start, *self.shape[1:])).read()

    def portable(self) -> "Tile":
        """The path of a file, or else only this tile's values."""
        if getattr(self.array, "by_path", False):
            return self
        return Tile(self.read(), (0,) * len(self.shape), self.shape, self.periodic, self.dtype, 1.0)


@dataclass(frozen=True, eq=False)
class Particles:
    """Centres between the cells. Their coordinates are in cells from the tile's corner."""

    coordinates: np.ndarray
    weights: np.ndarray
    labels: np.ndarray | None
    schemes: tuple[str, ...]  # of each side's mesh


@dataclass(frozen=True, eq=False)
class MeshBlock:
    setup: Convolution
    tiling: Tiling
    basis: Basis
    tuples: np.ndarray
    start: tuple[int, ...]  # the mesh index of the first centre
    size: tuple[int, ...]
    sides: tuple[Tile, ...]
    slots: tuple[int, ...]
    centre: int | Tile | Particles  # an int is the side that holds the same mesh
    regions: Regions | None
    filters: np.ndarray | None
    scale: float  # the product of the vertices' scales
    spare_memory: float
    device: int

    @property
    def first(self) -> list[int]:
        """The tile index of the first centre."""
        return [k - origin for k, origin in zip(self.start, self.tiling.origin(self.start))]

    def __call__(self, threads: int, advance: Advance = no_progress) -> Any:
        """sums[region, tuple, invariant]."""
        parts = tables_for(self.basis).parts(self.tiling.part_size)
        sums = RegionSums(parts, self.regions, len(self.tuples))
        add = self._add_particles if isinstance(self.centre, Particles) else self._add_cells
        with self.open(threads) as (convolver, weights):
            if not is_traced(weights) and not weights.any():
                advance(1)
                return sums.array()
            for held in [parts] if self.tiling.keep_kernels else [[part] for part in parts]:
                tools = {p: (self.kernel_table(convolver, p), self._contractor(convolver, p)) for p in held}
                for share in add(convolver, weights, tools, sums):
                    advance(share * len(held) / len(parts))
                del tools  # before the next kernels are made
        return sums.array() * self.scale

    @contextmanager
    def open(self, threads: int) -> Iterator[tuple[Any, Any]]:
        """The engine's convolver for this tile, and the weights of the centres."""
        CACHE.trim(self.spare_memory, self.setup)
        traced = any(is_traced(getattr(tile, "array", None)) for tile in (self.centre, *self.sides))
        scope = jax_scope(self.device) if self.setup.engine == "jax" and not traced else nullcontext()
        with scope, Team(1 if traced else threads) as team:
            tiles: list[Any] = [tile if self.tiling.streamed else tile.read() for tile in self.sides]
            if isinstance(self.centre, int) and self.tiling.streamed:
                weights = tiles[self.centre].within(self.first, self.size).read()
            elif isinstance(self.centre, int):
                weights = tiles[self.centre][box_at(self.first, self.size)]
            else:
                weights = self.centre.read() if isinstance(self.centre, Tile) else self.centre.weights
            with convolver_class(self.setup.engine)(self.setup, tiles, team).with_crews(
                self.tiling.crews
            ) as convolver:
                yield convolver, weights

    def batches(self, margin: int = 0) -> list[tuple[int, int]]:
        """For each batch of planes: the tile index of its first plane, and that plane's index in the block."""
        planes, length = self.tiling.planes, self.tiling.lengths[0]
        if planes >= length:
            return [(0, -self.first[0])]
        return [(self.first[0] + x, x) for x in range(0, min(self.size[0] + margin, length), planes)]

    def kernel_table(self, convolver: Any, part: Part) -> Any:
        build = partial(convolver.kernel_table, part.harmonics)
        if not self.tiling.keep_kernels:
            return build()
        return CACHE.shared(self.setup, (part.harmonics, convolver.variant), build)

    def _contractor(self, convolver: Any, part: Part) -> Any:
        rows = part.rows(self.slots, len(self.setup.kernels.bins))
        contractor = contractor_for(self.setup.engine)(tables_for(self.basis), self.tuples, part, rows)
        return contractor if self.filters is None else convolver.filtered(contractor, self.filters)

    def _boxes(self, x: int) -> tuple[Box, Box]:
        """The centres of a batch, as a box of the batch and as a box of the mesh."""
        size = (min(x + self.tiling.planes, self.size[0]) - max(x, 0), *self.size[1:])
        in_batch, in_mesh = (max(-x, 0), *self.first[1:]), (self.start[0] + max(x, 0), *self.start[1:])
        return box_at(in_batch, size), box_at(in_mesh, size)

    def _add_cells(self, convolver: Any, centres: Any, tools: Tools, sums: RegionSums) -> Iterator[float]:
        """Yields the share of the work that each step has done."""

        def sum_batch(crew: Any, unit: tuple[tuple[int, int], Part]) -> dict[int, Any]:
            (plane, x), (table, contractor) = unit[0], tools[unit[1]]
            values, labels = centres[max(x, 0) : x + self.tiling.planes], None
            if not is_traced(values) and not values.any():
                return {}
            corner, start = ([span.start for span in box] for box in self._boxes(x))
            if self.regions:
                labels = np.zeros(values.shape, np.int32)
                for region, box in self.regions.cells(tuple(start), values.shape):
                    labels[box] = region + 1
                labels = convolver.spread(labels, corner) - 1
            contract = partial(crew.contract, contractor)
            return crew.run(
                lambda weights: sums.by_region(contract, crew.coefficients(table, plane), weights, labels),
                convolver.spread(values, corner),
            )

        units = list(itertools.product(self.batches(), tools))
        for (_, part), found in zip(units, convolver.map(sum_batch, units)):
            sums.add(part, found)
            yield 1 / len(units)

    def _add_particles(self, convolver: Any, weights: Any, tools: Tools, sums: RegionSums) -> Iterator[float]:
        """A particle's coefficients are gathered over the batches that its cloud touches, and then contracted."""
        centre, tiling, padding = self.centre, self.tiling, (0, -len(weights) % 64)
        assert isinstance(centre, Particles)
        weights = np.pad(weights.astype(self.setup.dtype), padding)
        labels = None if centre.labels is None else np.pad(centre.labels, padding, "edge")
        readers = [Interpolation(centre.coordinates, scheme, tiling.lengths) for scheme in centre.schemes]
        batches = self.batches(max(reader.width for reader in readers) - 1)
        bins = len(self.setup.kernels.bins)
        gathered = {
            p: np.zeros((len(readers), bins * len(p.harmonics), len(weights)), weights.dtype) for p in tools
        }

        def read_batch(crew: Any, unit: tuple[tuple[int, int], Part]) -> list[tuple[np.ndarray, np.ndarray]]:
            (plane, _), part = unit
            planes = min(tiling.planes, batches[0][0] + tiling.lengths[0] - plane)  # no plane counts twice
            maps = np.split(np.asarray(crew.coefficients(tools[part][0], plane)), len(readers))
            return [reader.read(a, plane, planes, convolver.strides) for reader, a in zip(readers, maps)]

        def sum_part(crew: Any, part: Part) -> dict[int, Any]:
            contract = partial(crew.contract, tools[part][1])
            return sums.by_region(contract, gathered[part].reshape(-1, len(weights)), weights, labels)

        units = list(itertools.product(batches, tools))
        for (_, part), found in zip(units, convolver.map(read_batch, units)):
            for target, (touched, values) in zip(gathered[part], found):
                target[:, touched] += values
            yield 1 / len(units)
        for part, found in zip(tools, convolver.map(sum_part, tools)):
            sums.add(part, found)

    def visit_coefficients(self, threads: int, visit: Callable[[int, Box, np.ndarray], None]) -> None:
        """Call visit(harmonic, a box of the mesh, a[bin, x, y, z] in that box), from several threads. Native only."""

        def visit_batch(part: Part, table: Any, crew: Any, batch: tuple[int, int]) -> None:
            source, target = self._boxes(batch[1])
            a = convolver.as_mesh(crew.coefficients(table, batch[0]))[(slice(None), *source)]
            for k, harmonic in enumerate(part.harmonics):
                visit(harmonic, target, a[k :: len(part.harmonics)])

        with self.open(threads) as (convolver, _):
            for part in tables_for(self.basis).parts(self.tiling.part_size):
                list(
                    convolver.map(
                        partial(visit_batch, part, self.kernel_table(convolver, part)), self.batches()
                    )
                )
