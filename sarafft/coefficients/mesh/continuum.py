"""Kernels for the field between the cell centres, over true shells. basis/interpolant.py has the method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...basis.harmonics import Harmonics
from ...basis.interpolant import REACH, interpolant
from ...inputs.bins import Bins, smooth_profiles
from ...inputs.space import Space
from .octants import SLAB_VALUES, across_transform, images, on_octant, outer_product, outer_sum
from .recipe import Recipe


@dataclass(frozen=True)
class ContinuumKernels:
    """K(d) = g(|d|) Y(d), on a cubic lattice of the smallest cell. Along a coarser axis it is then interpolated."""

    bins: Bins
    harmonics: Harmonics
    cell: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    whole_mesh = False

    @cached_property
    def _ends(self) -> np.ndarray:
        """The radii between which each kernel is not zero, as [bin, (inner, outer)] in the smallest cells."""
        ends = self.bins.coordinates()
        return np.stack([ends["r_min"], ends["r_max"]], 1) / min(self.cell) + [-REACH, REACH]

    def _is_coarse(self, axis: int) -> bool:
        return self.cell[axis] > min(self.cell) * (1 + 1e-9)

    def _nodes(self, index: int) -> int:
        return math.ceil(self._ends[index, 1] - 1e-9)

    def _unfolded_reach(self, index: int, axis: int) -> int:
        last = self._nodes(index) - 1
        return int(last * min(self.cell) / self.cell[axis] + 1e-9) + REACH if self._is_coarse(axis) else last

    def reach(self, index: int = -1) -> tuple[int, ...]:
        limits = [n // 2 if wraps else n - 1 for n, wraps in zip(self.shape, self.periodic)]
        return tuple(min(self._unfolded_reach(index, axis), limit) for axis, limit in enumerate(limits))

    @property
    def scratch_bytes(self) -> int:
        """The memory of each thread: an octant, and the indices, directions and profile of its cells."""
        return 8 * (2 * len(self.shape) + 6) * self._nodes(-1) ** len(self.shape)

    def cell_counts(self) -> np.ndarray:
        return self.bins.cells_held(Space(len(self.shape)), math.prod(self.cell))

    def _to_cells(self, index: int, axis: int, odd: bool) -> np.ndarray | None:
        """Return the matrix [offset, node] along one axis, for those that are not negative; or None if they are
        the same.
        """
        count, n, kept = self._nodes(index), self.shape[axis], self.reach(index)[axis] + 1
        if not self._is_coarse(axis) and kept == count and not (self.periodic[axis] and 2 * kept > n):
            return None
        reach = self._unfolded_reach(index, axis)
        nodes, offsets = np.arange(1 - count, count), np.arange(-reach, reach + 1)
        if self._is_coarse(axis):
            shares = interpolant(offsets[:, None] - nodes * min(self.cell) / self.cell[axis])
        else:
            shares = np.eye(len(nodes))
        mirrored = np.zeros((len(nodes), count))
        mirrored[range(len(nodes)), abs(nodes)] = np.sign(nodes) if odd else 1

        targets = offsets % n if self.periodic[axis] else offsets
        folded = 1.0 * (np.arange(kept)[:, None] == targets)
        if self.periodic[axis] and 2 * (kept - 1) == n:
            folded[-1] /= 2  # on an even axis the last offset is met from both sides
        return folded @ shares @ mirrored

    def octants(self, index: int, harmonics: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield K at the offsets that are not negative, for one bin and each harmonic in turn."""
        dim, (inner, outer) = len(self.shape), self._ends[index]
        squared = outer_sum([np.arange(self._nodes(index)) ** 2] * dim)
        inside = np.nonzero((max(inner, 0) ** 2 <= squared) & (squared < outer**2))
        distinct, inverse = np.unique(squared[inside], return_inverse=True)
        length = np.sqrt(np.maximum(squared[inside], 1))
        direction = [offset / length for offset in inside]
        profiles = {}
        for harmonic in harmonics:
            if (ell := self.harmonics.degree(harmonic)) not in profiles:
                radial = smooth_profiles(self.bins, ell, dim, min(self.cell))(np.sqrt(distinct))[:, index]
                profiles = {ell: (self.cell_counts()[index] * radial)[inverse]}
            values = np.zeros(squared.shape)
            values[inside] = profiles[ell] * self.harmonics.evaluate(harmonic, direction)
            for axis, odd in enumerate(self.harmonics.is_odd(harmonic)):
                if (matrix := self._to_cells(index, axis, odd)) is not None:
                    values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
            yield values

    def tables(self, index: int, harmonics: Sequence[int], lengths: Sequence[int], out: list) -> None:
        copies = outer_product([images(reach + 1) for reach in self.reach(index)[1:]])
        planes = max(1, SLAB_VALUES // math.prod(lengths))
        for harmonic, values, table in zip(harmonics, self.octants(index, harmonics), out):
            odd = self.harmonics.is_odd(harmonic)
            for x in range(0, len(values), planes):
                table[x : x + planes] = across_transform(copies * values[x : x + planes], odd, lengths)

    def recipe(self, harmonics: Sequence[int]) -> Recipe:
        dim, nodes = len(self.shape), np.arange(self._nodes(-1))
        squared, shell = np.unique(outer_sum([nodes**2] * dim), return_inverse=True)
        inner, outer = np.maximum(self._ends, 0).T[:, :, None] ** 2
        counts = self.cell_counts()[:, None] * ((inner <= squared) & (squared < outer))
        lengths = np.minimum(np.sqrt(squared), self._ends[-1, 1])
        degrees = [self.harmonics.degree(harmonic) for harmonic in harmonics]
        profiles = {
            ell: smooth_profiles(self.bins, ell, dim, min(self.cell))(lengths).T for ell in {*degrees}
        }

        def to_cells(axis: int) -> np.ndarray | None:
            matrices = [
                self._to_cells(-1, axis, self.harmonics.is_odd(harmonic)[axis]) for harmonic in harmonics
            ]
            return None if matrices[0] is None else np.array(matrices)

        angular = on_octant(self.harmonics, harmonics, [nodes] * dim)
        radial = np.array([counts * profiles[ell] for ell in degrees])
        return Recipe(angular, radial, shell.astype(np.int32), tuple(map(to_cells, range(dim))))
