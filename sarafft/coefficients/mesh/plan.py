"""The blocks of a mesh."""

import dataclasses
import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import numpy as np

from ...arrays.lazy import Lazy
from ...arrays.summary import summarize
from ...contraction.sums import BlockSum, power_of_two
from ...contraction.tables import tables_for
from ...inputs.assignment import cloud, in_cells, support
from ...job import Job, Layout, Mesh, Points, Resources, Task
from .block import MeshBlock
from .jax_costs import JaxCosts
from .native_costs import NativeCosts
from .search import best_tiling
from .tile import Particles, Tile
from .tiling import Convolution

Kind = TypeVar("Kind", bound=MeshBlock)


class _Placed:
    """Particles as centres. Each belongs to the block that holds the first cell of its cloud."""

    def __init__(self, job: Job[Mesh], points: Points) -> None:
        mesh = job.sides[0]
        self.schemes = tuple(side.scheme or "ngp" for side in job.sides)
        positions, self.weights = points.joined()
        coordinates = in_cells(positions, mesh.cell, min(self.schemes, key=support))
        self.regions = job.regions.label_by_cell(coordinates) if job.regions else None
        first = np.min([cloud(scheme, coordinates)[0] for scheme in self.schemes], 0)
        self.corners = first % mesh.shape
        self.coordinates = coordinates + (self.corners - first)

    def within(
        self, start: tuple[int, ...], size: tuple[int, ...], origin: tuple[int, ...], scale: float
    ) -> Particles:
        in_block = ((start <= self.corners) & (self.corners < np.add(start, size))).all(1)
        regions = None if self.regions is None else self.regions[in_block]
        return Particles(
            self.coordinates[in_block] - origin, self.weights[in_block] / scale, regions, self.schemes
        )


class MeshPlan:
    has_invariants = True

    def __init__(self, job: Job[Mesh], resources: Resources, layout: Layout | None = None) -> None:
        self.job, self.resources = job, resources
        margin, first_planes = 0, np.zeros(0, int)
        if isinstance(job.centre, Points):
            self._placed = _Placed(job, job.centre)
            margin, first_planes = max(map(support, self._placed.schemes)), self._placed.corners[:, 0]
        engine = JaxCosts if resources.engine == "jax" else NativeCosts
        self.costs = engine(job, resources, margin, first_planes)
        self.tiling = tiling = best_tiling(self.costs, layout)
        self.layout = dataclasses.asdict(tiling)
        self.memory = self.costs.memory(tiling)
        if self.memory > resources.memory:
            raise resources.refusal(
                self.memory, "the checkpoint's blocks" if layout else "its smallest block"
            )

        self.blocks = self.costs.blocks(tiling)
        self.nanoseconds = self.offloadable = self.costs.time(tiling)
        self.operations = self.costs.operations(tiling)
        self.by_path = all(map(_is_in_a_file, job.vertices))
        self._parts = tables_for(job.basis).parts(tiling.part_size)
        self._scale = cache(self._find_scale)
        self._setup = Convolution(
            kernels=self.costs.kernels,
            lengths=tiling.lengths,
            planes=tiling.planes,
            sources=self.costs.rows.modes,
            rows=self.costs.rows.count(max(len(part.harmonics) for part in self._parts)),
            dtype=resources.dtype,
            engine=resources.engine,
        )

    def __str__(self) -> str:
        centres, tile = (" × ".join(map(str, sizes)) for sizes in (self.tiling.centres, self.tiling.lengths))
        return f"{centres} centres each, in a tile of {tile}, {self.tiling.planes} planes at a time"

    def _find_scale(self, source: Mesh | Points) -> float:
        if isinstance(source, Points):
            return power_of_two(self._placed.weights)
        if self.resources.dtype == "float64" or source.traced:
            return 1.0
        return power_of_two(
            [x for summary in map(summarize, source.components) for x in (summary.greatest, summary.least)]
        )

    def task(self, index: int, portable: bool = False) -> Task:
        """Return the task of one block.

        Each engine's libraries are slow to import, so only the one in use is loaded.
        """
        if not isinstance(self.costs, JaxCosts):
            from .native_block import NativeBlock

            return BlockSum.of(self.job, self.block(NativeBlock, index, portable))
        from .jax_block import JaxBlock

        kind = partial(JaxBlock, program=self.costs.program(self.tiling), devices=self.resources.devices)
        return self.block(kind, index, portable)

    def block(self, kind: Callable[..., Kind], index: int, portable: bool = False) -> Kind:
        job, tiling = self.job, self.tiling
        place = np.unravel_index(index, self.costs.grid(tiling))
        start = tuple(int(k * n) for k, n in zip(place, tiling.centres))
        size = tuple(min(n, total - k) for n, total, k in zip(tiling.centres, self.costs.shape, start))
        origin = tiling.origin(start)

        def tiles(mesh: Mesh, corner: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Tile, ...]:
            box = corner, shape, mesh.periodic, self.resources.dtype, self._scale(mesh)
            tiles = (Tile(array, *box) for array in mesh.components)
            return tuple(tile.portable() if portable else tile for tile in tiles)

        centre: int | tuple[Tile, ...] | Particles
        if isinstance(job.centre, Points):
            centre = self._placed.within(start, size, origin, self._scale(job.centre))
        elif job.centre in job.sides:
            centre = job.sides.index(job.centre)
        else:
            centre = tiles(job.centre, start, size)
        return kind(
            setup=self._setup,
            tiling=tiling,
            parts=self._parts,
            rows=self.costs.rows,
            start=start,
            size=size,
            sides=tuple(tiles(side, origin, tiling.lengths) for side in job.sides),
            centre=centre,
            regions=job.regions.for_cells(start, size) if job.regions and portable else job.regions,
            filters=job.filters,
            corner=job.sides[0].corner,
            scale=math.prod(map(self._scale, job.vertices)),
            spare_memory=self.resources.memory - self.memory,
        )


def _is_in_a_file(source: Mesh | Points) -> bool:
    return isinstance(source, Mesh) and all(
        isinstance(component, Lazy) and component.by_path for component in source.components
    )
