"""What a block of a mesh asks of an engine, and the sharing of its batches among threads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from queue import SimpleQueue
from typing import Any, Self

import numpy as np

from ..threads import Team
from .tiling import Convolution


class Crew(ABC):
    """Threads that work together on one batch of planes, in memory of their own."""

    @abstractmethod
    def coefficients(self, table: Any, plane: int) -> Any:
        """a[(source, bin, harmonic), cell], from this plane of the tile on. The next call overwrites it."""

    @abstractmethod
    def contract(self, contractor: Any, a: Any, weights: Any) -> Any:
        """sums[tuple, invariant]."""

    def run(self, function: Callable[[Any], Any], weights: Any) -> Any:
        """function(weights), which makes coefficients and contracts them."""
        return function(weights)


class Convolver(ABC):
    """The coefficients of one tile."""

    strides: tuple[int, ...]  # of x, y and z among the cells of a batch
    variant: Hashable = None  # what else a cached kernel table belongs to
    _leaders: Team

    def __init__(self, setup: Convolution, tiles: Sequence[Any], team: Team) -> None:
        self.setup, self.team, self._idle = setup, team, SimpleQueue[Crew]()
        self.spectra = [self.spectrum(tile) for tile in tiles]

    @contextmanager
    def with_crews(self, count: int) -> Iterator[Self]:
        """Waking threads for each step is slow, so where memory allows, each is a crew of its own."""
        count = min(count, self.team.size)
        with ExitStack() as stack:
            for index in range(count):
                self._idle.put(stack.enter_context(self.crew(index, (self.team.size + index) // count)))
            self._leaders = stack.enter_context(Team(count))
            yield self

    def map(self, function: Callable[[Crew, Any], Any], units: Iterable[Any]) -> Iterator[Any]:
        """function(an idle crew, unit) for each unit, in order."""

        def with_crew(unit: Any) -> Any:
            crew = self._idle.get()
            try:
                return function(crew, unit)
            finally:
                self._idle.put(crew)

        return self._leaders.map(with_crew, units)

    @abstractmethod
    def spectrum(self, tile: Any) -> Any: ...

    @abstractmethod
    def crew(self, index: int, threads: int) -> AbstractContextManager[Crew]: ...

    @abstractmethod
    def kernel_table(self, harmonics: Sequence[int]) -> Any: ...

    @abstractmethod
    def filtered(self, contractor: Any, filters: np.ndarray) -> Any:
        """The contractor, summed over every way to apply one of the filters along each axis after x."""

    @abstractmethod
    def spread(self, values: Any, corner: Sequence[int]) -> Any:
        """A number for each cell of a batch: `values` from `corner` on, and zero elsewhere."""
