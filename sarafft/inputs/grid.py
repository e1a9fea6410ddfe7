"""A mesh to put points on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..runtime.machine import check_memory
from ..runtime.tracing import Array, is_traced
from .assignment import SPLINES, assign, in_cells, parse_scheme, support
from .field import check_mesh_size
from .scalars import whole_numbers
from .space import Space


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    boxsize: tuple[float, ...]
    cell: np.ndarray
    origin: np.ndarray  # the corner of the first cell
    periodic: bool
    scheme: str

    @classmethod
    def holding(cls, space: Space, sets: Sequence[Array], shape: Any, scheme: str) -> Self:
        """Lay a mesh over the periodic box of some sets of positions, or else over a box with room for the cloud
        of every point.

        `shape` is the number of cells along each side. Without a box, one number gives cubic cells.
        """
        scheme = parse_scheme(scheme)
        if space.curvature:
            raise InputError(f"Points in {space} fit no Cartesian mesh. Leave out mesh= to sum them exactly.")
        sizes = np.array(whole_numbers("The mesh size", shape, 2, space.dim))
        if len(sizes) != space.dim:
            raise InputError(f"The mesh needs a number of cells, or {space.dim} of them, not {shape!r}.")

        if space.boxsize:
            origin, cell = np.zeros(space.dim), np.array(space.boxsize) / sizes
        else:
            origin, cell, sizes = _enclose(sets, sizes, scheme, cubic=np.ndim(shape) == 0)
        shape = tuple(sizes.tolist())
        check_mesh_size(shape)
        check_memory(8 * math.prod(shape), f"A mesh of {shape}", "Use fewer cells.")
        boxsize = space.boxsize or tuple((cell * sizes).tolist())
        return cls(shape, boxsize, cell, origin, space.boxsize is not None, scheme)

    def in_cells(self, positions: Array) -> Array:
        return in_cells(positions, self.cell, self.scheme, self.origin)

    def filled_cells(self, positions: np.ndarray) -> list[range]:
        """Return, along each axis, the cells that draw only on the stretch that these points span."""
        width = support(self.scheme)
        before = (width - 1) / 2 if self.scheme in SPLINES else 0  # cell i draws on [i − before, … + width)
        low = self.in_cells(positions.min(0)) + before
        high = self.in_cells(positions.max(0)) + before - width
        return [range(math.ceil(a - 1e-6), math.floor(b + 1e-6) + 1) for a, b in zip(low, high)]

    def assign(self, positions: Array, weights: Array) -> Array:
        """Return the summed weight in each cell."""
        return assign(positions, weights, self.shape, self.cell.tolist(), self.scheme, self.origin)


def _enclose(
    sets: Sequence[Array], sizes: np.ndarray, scheme: str, cubic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the origin, the cell and the numbers of cells of a mesh around points that have no box."""
    margin = support(scheme)
    if any(map(is_traced, sets)):
        raise InputError(
            "The extent of traced positions is unknown, so gridding them needs a box. Pass boxsize=."
        )
    if sizes.min() <= 2 * margin:
        raise InputError(f"Without a periodic box, a {scheme} mesh needs over {2 * margin} cells a side.")
    low = np.min([positions.min(0) for positions in sets], 0)
    extent = np.max([positions.max(0) for positions in sets], 0) - low
    cell = np.where(extent > 0, extent, extent.max() or 1) / (sizes - 2 * margin)
    if cubic:
        cell[:] = cell.max()
        sizes = np.minimum(sizes, np.ceil(extent / cell - 1e-9).astype(int) + 2 * margin)
    return low - margin * cell, cell, sizes
