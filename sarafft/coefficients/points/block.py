"""One block of a catalog: sort its points into cells, then sum the neighbours of a run of centres at a time."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...basis.harmonics import Harmonics, solid_angle
from ...basis.modes import ScalarModes, SpinModes
from ...contraction.rows import Rows
from ...inputs.bins import Edges
from ...inputs.regions import Regions
from ...inputs.space import Space, los_frames, sky_frames
from ...job import Batch, Part, T
from ...runtime.buffers import aligned_zeros
from ...runtime.cache import CACHE
from ...runtime.progress import Advance
from ...runtime.threads import Team
from ...statistic import Statistic
from .cells import CellGrid, CellList, cell_list, grid_for, sort_by_cell, squeezed, three_columns
from .moments import Records, fill_by_moments, moments_serve
from .neighbours import Centres, Search, fill_coefficients

LANES = 16  # a run is padded to a multiple of this
RUNS_PER_THREAD = 16  # at least: many short runs, taken as threads come free, balance a clustered catalog
LEAST_RUN_WORK = 2e6  # candidates. A shorter run spends its time in Python, where threads cannot share it.


Coefficients = Callable[[np.ndarray], np.ndarray]  # the indices of some centres → a[row, centre]


class Gathered(NamedTuple):
    """The points of one source that a block needs."""

    positions: np.ndarray
    weights: np.ndarray  # divided by `scale`
    background: float  # a uniform density, as `Points` has it
    scale: float
    twin: np.ndarray | None = None  # the weights of the same points in a twin's sum


def functions_of(rows: Rows) -> list[Harmonics | SpinModes]:
    """List the functions of direction that each source's neighbours are summed in."""
    functions: list[Harmonics | SpinModes] = []
    for modes in rows.modes:
        if isinstance(modes, ScalarModes):
            functions.append(Harmonics(2, modes.ell_max))
        else:
            functions.append(modes if isinstance(modes, SpinModes) else rows.statistic.basis.harmonics)
    return functions


def search_for(space: Space, statistic: Statistic, half: bool) -> Search:
    assert isinstance(statistic.bins, Edges)
    squared_edges = space.squared_chord(statistic.bins.lowered)
    return Search(statistic.reach * (1 + 1e-9), squared_edges, -1.0 if space.curvature < 0 else 1.0, half)


class Cells(NamedTuple):
    """A block's points on one grid."""

    grid: CellGrid
    located: np.ndarray  # the centres, in cells
    order: np.ndarray  # of the centres, by cell
    lists: list[CellList]  # of each source

    @classmethod
    def of(
        cls, space: Space, centres: Gathered, sides: Sequence[Gathered], radius: float, team: Team
    ) -> "Cells":
        sets = [three_columns(space.searchable(points.positions)) for points in (centres, *sides)]
        of_centres, *others = squeezed(sets, radius)
        grid = grid_for(max(of_centres, *others, key=len), radius)
        located = grid.locate(of_centres)
        sorts: list[Callable[[], Any]] = [partial(sort_by_cell, grid, located)]
        for searchable, side in zip(others, sides):
            sorts.append(
                partial(cell_list, grid, searchable, space.embed(side.positions), side.weights, side.twin)
            )
        (order, _), *lists = team.map(lambda sort: sort(), sorts)
        return cls(grid, located, order, lists)

    def runs(self, longest: int, threads: int, radius: float, rows: int = 1) -> list[np.ndarray]:
        """Cut the centres into runs. `rows` says how dear a centre is, beside its candidates."""
        candidates = sum(len(cell_list.weights) for cell_list in self.lists) * self.grid.filled_share(radius)
        worthwhile = min(LEAST_RUN_WORK / (candidates + rows**2), len(self.order) / threads)
        balanced = max(len(self.order) / (RUNS_PER_THREAD * threads), worthwhile)
        length = min(longest, LANES * math.ceil(balanced / LANES))
        return np.split(self.order, range(length, len(self.order), length))


@dataclass(frozen=True, eq=False)
class PointBlock:
    space: Space
    rows: Rows
    parts: Sequence[Part]  # one, of all the harmonics
    centres: Gathered
    sides: tuple[Gathered, ...]
    regions: Regions | None
    half: bool  # see Search
    dtype: str
    scale: float
    spare_memory: float
    run_length: int  # the most centres in a batch
    twin: "PointBlock | None"  # the same points with other weights, whose batches are those of a second part

    @property
    def harmonics(self) -> Harmonics:
        return self.rows.statistic.basis.harmonics

    @property
    def row_count(self) -> int:
        return self.rows.count(len(self.harmonics))

    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        CACHE.trim(self.spare_memory)
        if not len(self.centres.weights):
            advance(1)
            return

        def run_batch(chosen: np.ndarray) -> list[T]:
            a, of_twin = np.split(coefficients(chosen), [self.row_count])
            batches = [self._batch(0, a, chosen)]
            if self.twin:
                batches.append(self.twin._batch(1, of_twin, chosen))
            return list(map(consume, batches))

        with Team(threads) as team:
            cells, coefficients = self.prepared(team)
            rows = max(self.rows.by_source(len(self.harmonics)))
            runs = cells.runs(self.run_length, threads, self.rows.statistic.reach, rows)
            for outputs in team.map(run_batch, runs):
                yield from outputs
                advance(1 / len(runs))

    def _batch(self, part: int, a: np.ndarray, chosen: np.ndarray) -> Batch:
        positions, padding = self.centres.positions[chosen], (0, -len(chosen) % LANES)
        weights = np.pad(self.centres.weights[chosen], padding)
        if self.rows.centre:
            a[-2], a[-1], weights = weights.real, weights.imag, weights != 0
        regions = np.pad(self.regions.label(positions), padding, "edge") if self.regions else None
        return Batch(part, a, weights.astype(self.dtype), regions)

    def prepared(self, team: Team) -> tuple[Cells, Coefficients]:
        """Sort the points into cells, and return those with the function that sums the neighbours in them."""
        search = search_for(self.space, self.rows.statistic, self.half)
        cells = Cells.of(self.space, self.centres, self.sides, search.radius, team)
        records = [
            Records.of(points, search) if moments_serve(self.harmonics, points) else None
            for points in cells.lists
        ]
        return cells, partial(self._coefficients, cells, records, search)

    def _coefficients(
        self, cells: Cells, records: list[Records | None], search: Search, chosen: np.ndarray
    ) -> np.ndarray:
        """Return a[row, centre] = Σ_y w(y) Y(y − x), over the neighbours y in the bin. A twin's rows come last."""
        space, count, positions = self.space, len(self.harmonics), self.centres.positions[chosen]
        embedded = np.ascontiguousarray(space.embed(positions))
        frames = np.zeros((0, 0, 0))
        if space.curvature:
            frames = sky_frames(positions) if self.rows.statistic.basis.spins else space.frames(embedded)
        elif self.rows.statistic.basis.los:
            frames = los_frames(positions)
        centres = Centres(cells.located[chosen], embedded, frames)
        padded = len(positions) + -len(positions) % LANES
        twin = self.twin or self
        a = aligned_zeros((self.row_count + (twin.row_count if self.twin else 0), padded), self.dtype)
        by_source = self.rows.split(a, count)
        twins_by_source = twin.rows.split(a[self.row_count :], len(twin.harmonics))  # empty without one
        functions, twin_functions = functions_of(self.rows), functions_of(twin.rows)
        for k, (side, points, of_side) in enumerate(zip(self.sides, cells.lists, records)):
            target, modes = by_source[k], functions[k]
            arguments = (target, twins_by_source[k]), centres, points
            harmonics = twin_functions[k]
            if isinstance(harmonics, SpinModes):  # without a twin, the loop has no use for them
                harmonics = Harmonics(2, 0)
            if len(side.weights) and of_side:
                fill_by_moments(*arguments, of_side, cells.grid, search, harmonics)
            elif len(side.weights):
                spin_modes = modes if isinstance(modes, SpinModes) else None
                fill_coefficients(*arguments, cells.grid, search, harmonics, spin_modes)
            if side.background:  # a uniform density has only a monopole: n̄ V_b Y_0
                expected = side.background * self.rows.statistic.volumes(space)
                target[::count] -= expected[:, None] / math.sqrt(solid_angle(space.dim))
        return a
