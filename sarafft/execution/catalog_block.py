"""One block of a catalog: sort its points into cells, then sum and contract a run of centres at a time."""

import math
import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basis.harmonics import solid_angle
from ..basis.multiplets import Basis
from ..buffers import aligned_zeros
from ..cache import CACHE
from ..coefficients.cells import (
    CellGrid,
    CellList,
    cell_list,
    grid_for,
    sort_by_cell,
    squeezed,
    three_columns,
)
from ..coefficients.neighbours import Centres, Search, fill_coefficients
from ..contraction.native import contractor
from ..contraction.tables import Part, tables_for
from ..inputs.bins import Edges
from ..inputs.regions import Regions
from ..inputs.space import Space
from ..progress import Advance, no_progress
from ..threads import Team
from .sums import RegionSums

RUN_BYTES = 2**20  # of coefficients for one run of centres, which is a thread's unit of work


def run_length(rows: int) -> int:
    return 16 * int(np.clip(RUN_BYTES // (128 * rows), 4, 128))


@dataclass(frozen=True, eq=False)
class CatalogBlock:
    space: Space
    bins: Edges
    basis: Basis
    tuples: np.ndarray
    centres: tuple[np.ndarray, np.ndarray]  # positions and weights
    sides: tuple[tuple[np.ndarray, np.ndarray, float], ...]  # positions, weights and background density
    slots: tuple[int, ...]
    regions: Regions | None
    half: bool  # see Search
    dtype: str
    scale: float
    spare_memory: float

    def __call__(self, threads: int, advance: Advance = no_progress) -> np.ndarray:
        """sums[region, tuple, invariant]."""
        CACHE.trim(self.spare_memory)
        space, tables, (positions, weights) = self.space, tables_for(self.basis), self.centres
        part = Part(tuple(range(len(self.basis.harmonics))), tuple(range(len(tables))))
        sums = RegionSums([part], self.regions, len(self.tuples))
        if not len(weights):
            advance(1)
            return sums.array()
        contract = contractor(tables, self.tuples, part, part.rows(self.slots, len(self.bins)))
        sign = -1.0 if space.curvature < 0 else 1.0
        search = Search(self.bins.rmax * (1 + 1e-9), space.squared_chord(self.bins.lowered), sign, self.half)
        sets = [three_columns(space.searchable(p)) for p in (positions, *(s[0] for s in self.sides))]
        own, *others = squeezed(sets, search.radius)
        grid = grid_for(max(own, *others, key=len), search.radius)
        located = grid.locate(own)

        def sum_run(chosen: np.ndarray) -> dict[int, Any]:
            padding = (0, -len(chosen) % 16)
            a = self._coefficients(positions[chosen], located[chosen], lists, grid, search)
            labels = np.pad(self.regions.label(positions[chosen]), padding, "edge") if self.regions else None
            padded = np.zeros(a.shape[1], self.dtype)
            padded[: len(chosen)] = weights[chosen]
            return sums.by_region(contract, a, padded, labels)

        with Team(threads) as team:
            sorts = [
                partial(cell_list, grid, x, space.embed(p), w) for x, (p, w, _) in zip(others, self.sides)
            ]
            (order, _), *lists = team.map(operator.call, [partial(sort_by_cell, grid, located), *sorts])
            # Many short runs, taken as threads come free, balance a clustered catalog.
            length = min(
                run_length(len(self.bins) * len(part.harmonics)), 16 * -(-len(order) // (256 * threads))
            )
            runs = np.split(order, range(length, len(order), length))
            for found in team.map(sum_run, runs):
                sums.add(part, found)
                advance(1 / len(runs))
        return sums.array() * self.scale

    def _coefficients(
        self,
        positions: np.ndarray,
        located: np.ndarray,
        lists: list[CellList],
        grid: CellGrid,
        search: Search,
    ) -> np.ndarray:
        """a[(source, bin, harmonic), centre], padded to a multiple of 16 centres."""
        space, harmonics = self.space, self.basis.harmonics
        embedded = np.ascontiguousarray(space.embed(positions))
        centres = Centres(
            located, embedded, space.frames(embedded) if space.curvature else np.zeros((0, 0, 0))
        )
        a = aligned_zeros(
            (len(lists), len(self.bins) * len(harmonics), -(-len(positions) // 16) * 16), self.dtype
        )
        for target, points, (_, _, background) in zip(a, lists, self.sides):
            fill_coefficients(target, centres, points, grid, search, harmonics)
            if background:  # a uniform density has only a monopole
                expected = background * space.shell_volumes(self.bins.edges)[:, None]
                target[:: len(harmonics)] -= expected / math.sqrt(solid_angle(space.dim))
        return a.reshape(-1, a.shape[2])
