"""What a block of a mesh asks of an engine, and the sharing of its batches among threads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from queue import SimpleQueue
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from ...inputs.arrays import Box
from ...job import Contractor, T
from ...threads import Team
from ...tracing import Array
from .tile import Tile
from .tiling import Convolution

Unit = TypeVar("Unit")


class KernelTable(Protocol):
    """The kernels of one part, as an engine likes them."""

    @property
    def nbytes(self) -> int: ...


Table = TypeVar("Table", bound=KernelTable)


class Crew(ABC, Generic[Table]):
    """Threads that work together on one batch of planes, in memory of their own."""

    @abstractmethod
    def coefficients(self, table: Table, plane: int) -> Array:
        """a[row, cell] of the sides, from this plane of the tile on. The next call overwrites it."""

    @abstractmethod
    def followed_by(self, a: Array, rows: Sequence[Array]) -> Array:
        """The latest coefficients, and some more rows."""

    @abstractmethod
    def contract(self, contractor: Contractor, a: Array, weights: Array) -> Array:
        """sums[tuple, invariant]."""

    def run(self, function: Callable[[list[Array]], T], centres: list[Array]) -> T:
        """function(centres), which makes coefficients and contracts them."""
        return function(centres)


class Convolver(ABC):
    """The coefficients of one tile."""

    strides: tuple[int, ...]  # of x, y and z among the cells of a batch
    variant: Hashable = None  # what else a cached kernel table belongs to
    _leaders: Team

    def __init__(self, setup: Convolution, tiles: Sequence[Sequence[Tile | Array]], team: Team) -> None:
        self.setup, self.team, self._idle = setup, team, SimpleQueue[Crew]()
        self.spectra = [[self.spectrum(tile) for tile in source] for source in tiles]  # by component

    @contextmanager
    def with_crews(self, count: int) -> Iterator[Self]:
        """Waking threads for each step is slow, so where memory allows, each is a crew of its own."""
        count = min(count, self.team.size)
        with ExitStack() as stack:
            for index in range(count):
                self._idle.put(stack.enter_context(self.crew(index, (self.team.size + index) // count)))
            self._leaders = stack.enter_context(Team(count))
            yield self

    def map(self, function: Callable[[Crew, Unit], T], units: Iterable[Unit]) -> Iterator[T]:
        """function(an idle crew, unit) for each unit, in order."""

        def with_crew(unit: Unit) -> T:
            crew = self._idle.get()
            try:
                return function(crew, unit)
            finally:
                self._idle.put(crew)

        return self._leaders.map(with_crew, units)

    @abstractmethod
    def spectrum(self, tile: Tile | Array) -> Array: ...

    @abstractmethod
    def crew(self, index: int, threads: int) -> AbstractContextManager[Crew]: ...

    @abstractmethod
    def kernel_table(self, harmonics: Sequence[int]) -> KernelTable: ...

    @abstractmethod
    def filtered(self, contractor: Contractor, filters: np.ndarray) -> Contractor:
        """The contractor, summed over every way to apply one of the filters along each axis after x."""

    @abstractmethod
    def spread(self, values: Array, corner: Sequence[int]) -> Array:
        """A number for each cell of a batch: `values` from `corner` on, and zero elsewhere."""

    @abstractmethod
    def cells(self, a: Array, box: Box) -> Array:
        """a[row, cell] as [row, x, y, z], in a box of the batch."""
