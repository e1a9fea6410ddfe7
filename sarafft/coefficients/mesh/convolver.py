"""The native engine's buffers and FFTW plans, and the sharing of a tile's batches among threads."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue
from typing import Any, Self, TypeVar

import numpy as np

from ...arrays.lazy import Box, box_at, whole
from ...contraction.filtered import FilteredGram
from ...job import Contractor, T
from ...runtime.buffers import aligned_zeros
from ...runtime.cache import CACHE
from ...runtime.threads import Team
from .fftw import FftPlan, inverse_plan
from .native import KernelTable, apply_mixed_taps, apply_taps, mode_table, padded, transpose, warm
from .tile import Tile
from .tiling import MIXED_CELLS, Convolution

CALL_VALUES = 2**16  # small transforms are batched up to this size for each call to FFTW
Work = TypeVar("Work")


class Workspace:
    """a[row, y, z, plane], with FFTW plans that transform a few rows in place."""

    def __init__(self, setup: Convolution) -> None:
        self.lengths, plane = setup.lengths[1:], padded(setup.lengths[1:])
        cells = math.prod(plane) * setup.planes
        self.batch = max(1, min(CALL_VALUES // cells, setup.rows // 8))
        self.a = aligned_zeros((setup.rows + -setup.rows % self.batch, *plane, setup.planes), setup.dtype)
        self.nbytes = self.a.nbytes
        # Timing the candidate plans takes longer than a small mesh's whole measurement.
        self.timed = math.prod(setup.kernels.shape) >= 2**17
        self.plans: list[FftPlan] = []
        # Made once, since a thread that waits for the interpreter is slow to wake.
        self.batches = np.split(self.a, len(self.a) // self.batch)
        pairs, unpadded = np.result_type(self.a.dtype, 1j), (slice(None), *whole(self.lengths))
        self.transformed = [rows.view(pairs)[unpadded] for rows in self.batches]

    def plan(self, threads: int) -> None:
        while len(self.plans) < threads:
            rows, axes = self.transformed[0], range(1, len(self.lengths) + 1)
            self.plans.append(inverse_plan(rows, axes, self.timed))

    def transform(self, indices: Iterator[int], rank: int) -> None:
        for index in indices:
            warm(self.batches[index])
            self.plans[rank].update_arrays(self.transformed[index], self.transformed[index])
            self.plans[rank].execute()


class Crew:
    """Threads that work together on one batch of planes, in memory of their own."""

    def __init__(
        self, setup: Convolution, spectra: list[list[np.ndarray]], space: Workspace, team: Team
    ) -> None:
        self.setup, self.spectra, self.space, self.team = setup, spectra, space, team
        space.plan(team.size)

    def coefficients(self, table: KernelTable, plane: int) -> np.ndarray:
        """Return a[row, cell] of the sides, from this plane of the tile on. The next call overwrites it."""
        space, modes = self.space, mode_table(self.setup.lengths[1:])
        count = int(table.fields[..., 0].max()) + 1
        a = space.a.reshape(len(space.a), -1, self.setup.planes)
        *firsts, rows = np.cumsum(
            [0, *(len(mixture[0]) if mixture else count for mixture in table.mixtures)]
        ).tolist()
        kernels = table.values, table.groups, table.fields, table.signs
        stretch = -(-len(modes) // (4 * self.team.size - 3))
        pieces = iter(list(itertools.product(range(len(self.spectra)), range(0, len(modes), stretch))))

        def sum_taps(rank: int, ranks: int) -> None:
            for source, first in pieces:
                some = slice(first, first + stretch)
                spectra, out = tuple(spectrum[some] for spectrum in self.spectra[source]), a[firsts[source] :]
                if mixture := table.mixtures[source]:
                    scalars = aligned_zeros((len(spectra) * count, MIXED_CELLS, self.setup.planes), a.dtype)
                    apply_mixed_taps(spectra, modes[some], kernels, plane, mixture, scalars, out)
                else:
                    apply_taps(spectra[0], modes[some], *kernels, plane, out)

        self.team.together(sum_taps)
        # Rows that only fill up a batch would grow with each transform.
        a[rows : rows + -rows % space.batch] = 0
        batches = iter(range(-(-rows // space.batch)))
        self.team.together(lambda rank, _: space.transform(batches, rank))
        return a.reshape(len(a), -1)[:rows]

    def followed_by(self, a: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
        """Return the latest coefficients, and some more rows."""
        longer = self.space.a.reshape(len(self.space.a), -1)[: len(a) + len(rows)]
        for target, row in zip(longer[len(a) :], rows):
            target[:] = row
        return longer

    def contract(self, contractor: Contractor, a: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.team.total(contractor, a, weights)


class Convolver:
    """The coefficients of one tile."""

    _leaders: Team

    def __init__(self, setup: Convolution, tiles: Sequence[Sequence[Tile | np.ndarray]], team: Team) -> None:
        self.setup, self.team, self._idle = setup, team, SimpleQueue[Crew]()
        self.spectra = [[self.spectrum(tile) for tile in source] for source in tiles]  # by component
        self.shape = (*padded(setup.lengths[1:]), setup.planes)
        # Of x, y and z among the cells of a batch.
        self.strides = (1, *(math.prod(self.shape[axis:]) for axis in range(1, len(self.shape))))

    @contextmanager
    def with_crews(self, count: int) -> Iterator[Self]:
        """Share the threads among this many crews.

        Waking threads for each step is slow, so where memory allows, each is a crew of its own.
        """
        count = min(count, self.team.size)
        with ExitStack() as stack:
            for index in range(count):
                self._idle.put(stack.enter_context(self.crew(index, (self.team.size + index) // count)))
            self._leaders = stack.enter_context(Team(count))
            yield self

    def map(self, function: Callable[[Crew, Work], T], units: Iterable[Work]) -> Iterator[T]:
        """Yield function(an idle crew, unit) for each unit, in order."""

        def with_crew(unit: Work) -> T:
            crew = self._idle.get()
            try:
                return function(crew, unit)
            finally:
                self._idle.put(crew)

        return self._leaders.map(with_crew, units)

    @contextmanager
    def crew(self, index: int, threads: int) -> Iterator[Crew]:
        with CACHE.borrowed(self.setup, index, lambda: Workspace(self.setup)) as space, Team(threads) as team:
            yield Crew(self.setup, self.spectra, space, team)

    def spectrum(self, tile: Tile | np.ndarray) -> np.ndarray:
        """Transform a tile across x, to [mode, (real, imaginary), x], with the first planes repeated so that a
        load may run over the end.
        """
        length, *across = tile.shape
        modes = mode_table(tuple(across))
        spectrum = np.empty((len(modes), 2, length + 16), tile.dtype)
        step = max(8, CALL_VALUES // math.prod(across))

        def transform(start: int) -> None:
            planes = np.fft.rfftn(tile[start : start + step], axes=range(1, len(tile.shape)), norm="forward")
            planes = np.ascontiguousarray(planes).view(tile.dtype).reshape(len(planes), -1)
            transpose(planes, modes, spectrum, start)

        list(self.team.map(transform, range(0, length, step)))
        spectrum[:, :, length:] = spectrum[:, :, np.arange(16) % length]
        return spectrum

    def filtered(self, contractor: Any, filters: np.ndarray) -> Any:
        """Return the contractor, summed over every way to apply one of the filters along each axis after x."""
        return FilteredGram(contractor, filters, self.setup.lengths[1:], self.strides[1:])

    def cells(self, a: np.ndarray, box: Box) -> np.ndarray:
        """View a[row, cell] as [row, x, y, z], in a box of the batch."""
        return self._as_mesh(a)[(slice(None), *box)]

    def _as_mesh(self, flat: np.ndarray) -> np.ndarray:
        """View […, cell] as […, x, y, z]."""
        lead, shape = flat.ndim - 1, self.shape
        mesh = np.moveaxis(flat.reshape(*flat.shape[:-1], *shape), -1, lead)
        return mesh[whole((*mesh.shape[: lead + 1], *self.setup.lengths[1:]))]

    def spread(self, values: np.ndarray, corner: Sequence[int]) -> np.ndarray:
        """Return a number for each cell of a batch: `values` from `corner` on, and zero elsewhere."""
        flat = aligned_zeros(math.prod(self.shape), values.dtype)
        self._as_mesh(flat)[box_at(corner, values.shape)] = values
        return flat
