"""How a mesh is cut into blocks of centres, and what an engine needs to know to convolve one."""

from dataclasses import dataclass

from ...basis.modes import Modes
from .kernels import Kernels, table_modes, tap_counts

MIXED_CELLS = 33  # k and −k of the modes that are mixed at a time, and one more for an odd stride


@dataclass(frozen=True)
class Tiling:
    centres: tuple[int, ...]  # of one block, along each axis
    lengths: tuple[int, ...]  # of its tile, which the convolution treats as periodic
    halo: tuple[int, ...]  # cells before the first centre; −1 where the tile is the whole axis
    planes: int  # along x, whose coefficients are held at once
    part_size: int  # harmonics held at once, where the contraction allows a choice
    crews: int  # batches in progress at once, each in its own memory. In JAX, threads that share a batch.
    streamed: bool  # the tile is read a few planes at a time, and only its spectrum is held
    keep_kernels: bool  # else they are made again for each block
    step: int  # in JAX, the values in the largest array of one step of a loop

    def origin(self, start: tuple[int, ...]) -> tuple[int, ...]:
        """Return the mesh index of the tile's corner, for the block whose first centre is `start`."""
        return tuple(0 if halo < 0 else first - halo for first, halo in zip(start, self.halo))


@dataclass(frozen=True)
class Convolution:
    """Everything that kernel tables and FFT plans depend on, and so their key in the cache."""

    kernels: Kernels
    lengths: tuple[int, ...]
    planes: int
    sources: tuple[Modes | None, ...]  # what the components of each are mixed into, if anything
    rows: int  # of the widest part
    dtype: str
    engine: str

    @property
    def taps(self) -> list[int]:
        return tap_counts(self.kernels)

    @property
    def modes(self) -> int:
        return table_modes(self.lengths)
