"""The blocks of a mesh."""

import dataclasses
import math
from functools import cache
from typing import Any

import numpy as np

from ..coefficients.tiling import Convolution, Tiling
from ..inputs.arrays import is_traced
from ..inputs.assignment import cloud, in_cells, support
from ..inputs.summary import summarize
from ..job import Job, Mesh, Points
from .mesh_block import MeshBlock, Particles, Tile
from .resources import Resources
from .sums import power_of_two
from .tiling_search import TilingSearch


class MeshPlan:
    def __init__(self, job: Job, resources: Resources, layout: dict[str, Any] | None = None) -> None:
        self.job, self.resources, self.shape = job, resources, tuple(job.sides[0].array.shape)
        if isinstance(job.centre, Points):
            self._place_particles(job.sides[0].cell)
            search = TilingSearch(job, resources, max(map(support, self.schemes)), self.corners[:, 0])
        else:
            search = TilingSearch(job, resources)
        tiling = search.best() if layout is None else Tiling.from_layout(layout)
        self.search, self.tiling, self.layout = search, tiling, dataclasses.asdict(tiling)
        self.memory, self.blocks = search.memory(tiling), math.prod(search.grid(tiling))
        if self.memory > resources.memory:
            raise resources.refusal(
                self.memory, "the checkpoint's blocks" if layout else "its smallest block"
            )
        self.nanoseconds, self.operations = search.time(tiling), search.operations(tiling)
        self.by_path = all(getattr(getattr(v, "array", None), "by_path", False) for v in job.vertices)
        sizes = tiling.lengths, tiling.planes, len(job.sides), max(search.widths(tiling.part_size))
        self.setup = Convolution(search.kernels, *sizes, resources.dtype, resources.engine)
        self._scale = cache(self._find_scale)

    def __str__(self) -> str:
        centres, tile = (" × ".join(map(str, sizes)) for sizes in (self.tiling.centres, self.tiling.lengths))
        return f"{centres} centres each, in a tile of {tile}, {self.tiling.planes} planes at a time"

    def _place_particles(self, cell: tuple[float, ...]) -> None:
        self.schemes = tuple(side.scheme or "ngp" for side in self.job.sides)
        positions, self.weights = self.job.centre.joined()
        self.coordinates = in_cells(positions, cell, min(self.schemes, key=support))
        self.labels = self.job.regions.label_by_cell(self.coordinates) if self.job.regions else None
        first = np.min([cloud(scheme, self.coordinates)[0] for scheme in self.schemes], 0)
        self.corners = first % self.shape
        self.coordinates += self.corners - first

    def _find_scale(self, source: Any) -> float:
        if isinstance(source, Points):
            return power_of_two(self.weights)
        if self.resources.dtype == "float64" or is_traced(source.array):
            return 1.0
        found = summarize(source.array)
        return power_of_two([found.greatest, found.least])

    def task(self, index: int, portable: bool = False) -> MeshBlock:
        job, tiling = self.job, self.tiling
        start = tuple(
            int(k * n) for k, n in zip(np.unravel_index(index, self.search.grid(tiling)), tiling.centres)
        )
        size = tuple(min(n, total - k) for n, total, k in zip(tiling.centres, self.shape, start))

        def tile(mesh: Mesh, origin: tuple[int, ...], shape: tuple[int, ...]) -> Tile:
            found = Tile(mesh.array, origin, shape, mesh.periodic, self.resources.dtype, self._scale(mesh))
            return found.portable() if portable else found

        centre: int | Tile | Particles
        if isinstance(job.centre, Points):
            own = ((start <= self.corners) & (self.corners < np.add(start, size))).all(1)
            labels = None if self.labels is None else self.labels[own]
            weights = self.weights[own] / self._scale(job.centre)
            centre = Particles(self.coordinates[own] - tiling.origin(start), weights, labels, self.schemes)
        else:
            centre = job.sides.index(job.centre) if job.centre in job.sides else tile(job.centre, start, size)
        return MeshBlock(
            setup=self.setup,
            tiling=tiling,
            basis=job.basis,
            tuples=job.tuples,
            start=start,
            size=size,
            sides=tuple(tile(side, tiling.origin(start), tiling.lengths) for side in job.sides),
            slots=job.slots,
            centre=centre,
            regions=job.regions,
            filters=job.filters,
            scale=math.prod(map(self._scale, job.vertices)),
            spare_memory=self.resources.memory - self.memory,
            device=index,
        )
