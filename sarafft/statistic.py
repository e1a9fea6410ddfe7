"""What is measured, without any data: the rows and columns of a result."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .basis import Basis, Slices
from .inputs.bins import Bins
from .inputs.space import Space


@dataclass(frozen=True)
class Statistic:
    basis: Basis
    bins: Bins
    equal_bins: bool = False  # a bin may repeat in a tuple
    symmetric: bool = True  # the sides hold the same data, so only rising tuples are listed
    continuum: bool = False  # sums run over true shells, and not over the cells whose centres lie in them
    selected_tuples: tuple[tuple[int, ...], ...] = ()  # of a result that keeps only some

    @property
    def order(self) -> int:
        return self.basis.order

    @property
    def pi_max(self) -> float | None:
        return self.basis.pi_max if isinstance(self.basis, Slices) else None

    @property
    def reach(self) -> float:
        """The largest separation."""
        return math.hypot(self.bins.rmax, self.pi_max or 0)

    def volumes(self, space: Space) -> np.ndarray:
        """Return the volume of each bin: a shell, or with `pi_max` the wall of a cylinder."""
        return 2 * self.pi_max * self.bins.volumes(Space(2)) if self.pi_max else self.bins.volumes(space)

    @property
    def tuple_count(self) -> int:
        """The number of bin tuples. It is known without listing them, which for an impossible request would
        never end.
        """
        if self.selected_tuples:
            return len(self.selected_tuples)
        bins, sides = len(self.bins), self.order - 1
        if self.symmetric:
            return math.comb(bins + (sides - 1) * self.equal_bins, sides)
        return bins**sides if self.equal_bins else math.perm(bins, sides)

    @cached_property
    def tuples(self) -> np.ndarray:
        """The bin of each side, as [tuple, side] in lexical order."""
        bins, sides = range(len(self.bins)), self.order - 1
        rows: Iterable[tuple[int, ...]]
        if self.selected_tuples:
            rows = self.selected_tuples
        elif self.symmetric and self.equal_bins:
            rows = itertools.combinations_with_replacement(bins, sides)
        elif self.symmetric:
            rows = itertools.combinations(bins, sides)
        elif self.equal_bins:
            rows = itertools.product(bins, repeat=sides)
        else:
            rows = itertools.permutations(bins, sides)
        return np.fromiter(itertools.chain.from_iterable(rows), np.int64).reshape(-1, sides)

    @cached_property
    def leg_tuples(self) -> np.ndarray:
        """The bin of each leg: `tuples`, after a column of zeros for a centre that is a leg."""
        return np.pad(self.tuples, [(0, 0), (self.basis.legs - self.tuples.shape[1], 0)])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the values: [multiplet, tuple]."""
        return len(self.basis.multiplets), self.tuple_count

    def in_basis(self, basis: Basis) -> "Statistic":
        return dataclasses.replace(self, basis=basis)
