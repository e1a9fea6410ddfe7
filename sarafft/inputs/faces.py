"""Whether a field looks periodic, where that was only assumed.

In a periodic field the last plane joins the first as any two neighbours do. So the mean step across that seam
is compared with the steps to the planes next to it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.deferred import Deferred
from ..arrays.lazy import Values, as_lazy
from ..arrays.on_device import OnDevice
from ..errors import warn
from .field import AXIS_NAMES, Field

WINDOW = 4096  # cells of a face that are looked at, so that a large file need not be read
LEAST_CELLS = 16  # of a face, and along its axis at least half as many
JUMP = 1.3  # the seam's step over its neighbours', from which on it is one


class Seam(NamedTuple):
    """The mean sizes of the steps between some planes of one axis."""

    across: float  # from the last plane to the first
    beside: float  # from each of those to its inner neighbour, whichever is larger
    error: float  # of the difference of those two
    inner: float  # between the two inner neighbours
    unrelated: float  # between the two faces, with the cells of one shuffled

    @property
    def jumps(self) -> bool:
        return self.across > max(JUMP * self.beside, self.beside + 6 * self.error)

    @property
    def repeats(self) -> bool:
        """Whether the faces are equal, though the field is no mirror image of itself."""
        return self.across < 1e-3 * min(self.beside, self.inner)

    @property
    def joins(self) -> bool:
        """Whether the faces are as alike as neighbours, in a field whose neighbours are clearly alike."""
        return self.beside / 2 < self.across < JUMP * self.beside and self.across < 0.6 * self.unrelated


def check_faces(field: Field) -> None:
    """Warn if the faces contradict the periodicity that was assumed."""
    values = field._arrays[0]
    if isinstance(values, Deferred):  # whose source has the same seams, and needs no pass
        values = values.source.array
    if not field._assumes_periodicity or field.traced or isinstance(values, OnDevice):
        return
    seams = dict(zip(AXIS_NAMES, (_seam(values, field._mask, axis) for axis in range(field.ndim))))
    if field.periodic is False and all(seam and seam.joins for seam in seams.values()):
        warn(
            "The field is taken to have open edges, as is usual for its format, but its opposite faces join as those "
            "of a periodic one do. Pass periodic=True (--periodic), or periodic=False if it is a cut-out."
        )
    elif field.periodic is True:
        if names := [name for name, seam in seams.items() if seam and seam.jumps]:
            warn(
                f"The field is taken to be periodic, but its opposite faces do not join along {' and '.join(names)}. "
                "For a cut-out, pass periodic=False (--no-periodic), or a flag for each axis. If it is periodic, "
                "say so."
            )
        if names := [name for name, seam in seams.items() if seam and seam.repeats]:
            warn(
                f"The field is taken to be periodic, but its last plane repeats the first along {' and '.join(names)}, "
                "as on a grid of nodes. Drop that plane, and keep the box."
            )


def _seam(values: Values, mask: Values | None, axis: int) -> Seam | None:
    """Measure the steps in the middle of the two faces of an axis, or return None if too few cells can tell."""
    if values.shape[axis] < LEAST_CELLS // 2:
        return None
    side = round(WINDOW ** (1 / (values.ndim - 1)))
    middle = [slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in values.shape]

    def planes(array: Values) -> np.ndarray:
        """Return the first two planes and the last two, as [plane, cell]."""
        ends = slice(0, 2), slice(array.shape[axis] - 2, array.shape[axis])
        slabs = [as_lazy(array).read((*middle[:axis], end, *middle[axis + 1 :])) for end in ends]
        return np.moveaxis(np.concatenate(slabs, axis, dtype=float), axis, 0).reshape(4, -1)

    cells = planes(values)
    kept = (abs(cells) < 1e29).all(0)  # neither NaN nor a blank value
    if mask is not None:
        kept &= (planes(mask) > 0).all(0)
    if np.count_nonzero(kept) < LEAST_CELLS:
        return None
    first, second, before_last, last = cells[:, kept]
    across = abs(first - last)
    beside = max(abs(first - second), abs(last - before_last), key=np.mean)
    error = np.std(across - beside) / math.sqrt(len(across))
    unrelated = abs(first - np.random.default_rng(0).permutation(last))
    return Seam(across.mean(), beside.mean(), error, abs(second - before_last).mean(), unrelated.mean())
