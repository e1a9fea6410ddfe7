"""What a block of a mesh reads: boxes of cells, and particles between them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.lazy import Lazy, Periodic, Values, read_tile, take_tile
from ...arrays.on_device import OnDevice
from ...runtime.tracing import Array


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of a mesh, divided by `scale`. It is read where the block runs."""

    array: Values
    origin: tuple[int, ...]
    shape: tuple[int, ...]
    periodic: Periodic
    dtype: str
    scale: float

    def read(self, stay: bool = False) -> Array:
        """Read the tile's values. With `stay`, a tile of an array on a device is left there."""
        if stay and isinstance(self.array, OnDevice):
            tile = take_tile(self.array.array, self.origin, self.shape, self.periodic)
            return (tile if self.scale == 1 else tile / self.scale).astype(self.dtype)
        return read_tile(self.array, self.origin, self.shape, self.periodic, self.dtype, self.scale)

    def within(self, corner: Sequence[int], shape: Sequence[int]) -> "Tile":
        origin = tuple(start + k for start, k in zip(self.origin, corner))
        return dataclasses.replace(self, origin=origin, shape=tuple(shape))

    def __getitem__(self, planes: slice) -> Array:
        """Read some planes along x."""
        start, stop, _ = planes.indices(self.shape[0])
        across = self.shape[1:]
        return self.within((start, *[0] * len(across)), (stop - start, *across)).read()

    def portable(self) -> "Tile":
        """Return the path of a file, or else only this tile's values."""
        if isinstance(self.array, Lazy) and self.array.by_path:
            return self
        return Tile(self.read(), (0,) * len(self.shape), self.shape, self.periodic, self.dtype, 1.0)


@dataclass(frozen=True, eq=False)
class Particles:
    """Centres between the cells."""

    coordinates: np.ndarray  # [particle, axis], in cells from the tile's corner
    weights: np.ndarray
    regions: np.ndarray | None
    schemes: tuple[str, ...]  # of each side's mesh, which a particle reads with the same cloud
