"""One block of a mesh, as both engines are given it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays.lazy import box_at
from ...contraction.rows import Rows
from ...inputs.regions import Regions
from ...job import Part
from ...runtime.tracing import Array
from .tile import Particles, Tile
from .tiling import Convolution, Tiling


class Slab(NamedTuple):
    """The planes along x of one batch."""

    plane: int  # the index of the first in the tile
    x: int  # and among the block's centres; negative where the batch starts in the halo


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

    @property
    def first(self) -> list[int]:
        """The tile index of the first centre."""
        return [k - origin for k, origin in zip(self.start, self.tiling.origin(self.start))]

    def weights(self, tiles: Sequence[Sequence[Array]], stay: bool = False) -> list[Array]:
        """Return each component of the centres' weights, given the tiles of the sides."""
        if isinstance(self.centre, Particles):
            return [self.centre.weights]
        if isinstance(self.centre, tuple):
            return [tile.read(stay) for tile in self.centre]
        if self.tiling.streamed:
            return [tile.within(self.first, self.size).read() for tile in self.sides[self.centre]]
        return [tile[box_at(self.first, self.size)] for tile in tiles[self.centre]]

    def slabs(self, margin: int = 0) -> list[Slab]:
        """List the slabs that hold the centres, and `margin` more planes."""
        stop = min(self.size[0] + margin, self.tiling.lengths[0])
        return [Slab(self.first[0] + x, x) for x in range(0, stop, self.tiling.planes)]

    def los_lines(self, start: Sequence[int], shape: Sequence[int]) -> list[np.ndarray]:
        """Return where the observer sees the cells of a box, along each axis."""
        sizes = zip(self.corner, self.setup.kernels.cell, start, shape)
        return [corner + h * (first + 0.5 + np.arange(n)) for corner, h, first, n in sizes]
