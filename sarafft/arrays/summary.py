"""One pass over a mesh, for the checks and the moments that must be known before measuring."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import InputError, counted
from ..runtime.machine import usable_cores
from ..runtime.progress import bar
from ..runtime.threads import Team
from .lazy import Box, Lazy, Values, as_lazy, box_shape, whole
from .on_device import OnDevice

LONG_PASS_CELLS = 2**24  # from which a pass is worth threads and a progress bar
MOST_THREADS = 16  # beyond which they wait for the memory, and for Python
SLAB_PLANES = 32  # at least
OfSlab = TypeVar("OfSlab")


@dataclass(frozen=True)
class Summary:
    """Moments of the cells that are neither masked nor NaN, weighted by the mask."""

    weight: float
    mean: float
    scatter: float
    least: float
    greatest: float
    blanks: int  # NaN cells that the mask does not already cover

    def rescaled(self, shift: float, scale: float) -> "Summary":
        """Return the summary of (values − shift) / scale, for a positive scale."""
        mean, least, greatest = ((x - shift) / scale for x in (self.mean, self.least, self.greatest))
        return Summary(self.weight, mean, self.scatter / scale, least, greatest, self.blanks)


class Tally(NamedTuple):
    """The same for one piece of an array, with the infinite values that it holds."""

    weight: float = 0.0
    mean: float = 0.0
    square: float = 0.0  # the weighted sum of (value − mean)²
    least: float = math.inf
    greatest: float = -math.inf
    blanks: int = 0
    infinite: int = 0
    first_infinite: tuple[int, ...] = ()


def tally(box: Box, piece: np.ndarray, weights: np.ndarray | None = None) -> Tally:
    least, greatest, faults = piece.min(), piece.max(), Tally()
    if weights is not None or not np.isfinite([least, greatest]).all():
        weights = np.ones(piece.shape) if weights is None else np.asarray(weights, float)
        faults = Tally(blanks=int(np.count_nonzero(np.isnan(piece) & (weights > 0))))
        if len(where := np.argwhere(np.isinf(piece) & (weights > 0))):
            first = tuple((where[0] + [span.start for span in box]).tolist())
            faults = faults._replace(infinite=len(where), first_infinite=first)
        used = np.isfinite(piece) & (weights > 0)
        if not used.any():
            return faults
        piece, weights = piece[used], weights[used]
        least, greatest = piece.min(), piece.max()
    change = piece.astype(float).ravel("K")
    weight = change.size if weights is None else weights.sum()
    mean = (change if weights is None else change * weights).sum() / weight
    change -= mean
    with np.errstate(over="ignore"):
        square = np.einsum("i,i", change, change if weights is None else change * weights)
    return faults._replace(
        weight=weight, mean=mean, square=square, least=float(least), greatest=float(greatest)
    )


def summary_of(tallies: Sequence[Tally], name: str = "The field") -> Summary:
    """Return the summary of all the pieces, or refuse infinite values."""
    if infinite := sum(part.infinite for part in tallies):
        first = min(part.first_infinite for part in tallies if part.infinite)
        raise InputError(
            f"{name} has {counted(infinite, 'infinite value')}, the first at index "
            f"{first}. Replace them, or set them to NaN to mask them."
        )
    blanks = sum(part.blanks for part in tallies)
    if not (moments := [part[:5] for part in tallies if part.weight]):
        return Summary(0.0, math.nan, math.nan, math.nan, math.nan, blanks)
    weight, means, squares, least, greatest = np.array(moments).T
    mean = np.average(means, weights=weight)
    with np.errstate(over="ignore"):
        scatter = math.sqrt((squares + weight * (means - mean) ** 2).sum() / weight.sum())
    return Summary(
        float(weight.sum()), float(mean), scatter, float(least.min()), float(greatest.max()), blanks
    )


def by_slabs(
    arrays: Sequence[Lazy], work: Callable[[Box], OfSlab], threads: int | None = None
) -> Iterator[OfSlab]:
    """Yield work(slab) in order, for slabs across the slowest axis of the first array. They cut none of its pieces."""
    values = arrays[0]
    axis, everything = values.axes[-1], whole(values.shape)
    length, piece = values.shape[axis], values.piece_shape[axis]
    planes = piece * math.ceil(SLAB_PLANES / piece)
    slabs = [
        (*everything[:axis], slice(k, min(k + planes, length)), *everything[axis + 1 :])
        for k in range(0, length, planes)
    ]
    if values.size < LONG_PASS_CELLS:
        yield from map(work, slabs)
        return
    is_safe = all(array.bears_threads for array in arrays)
    with (
        Team(min(threads or usable_cores(), MOST_THREADS) if is_safe else 1) as team,
        bar("reading") as advance,
    ):
        for slab, output in zip(slabs, team.map(work, slabs)):
            yield output
            advance(math.prod(box_shape(slab)) / values.size)


def summarize(array: Values, mask: Values | None = None, name: str = "The field") -> Summary:
    """Take the moments of an array, and refuse infinite values."""
    if isinstance(array, OnDevice) and mask is None and np.isfinite(on_device := array.moments()).all():
        mean, scatter, least, greatest = on_device
        return Summary(array.size, mean, scatter, least, greatest, 0)
    arrays = [as_lazy(given) for given in (array, mask) if given is not None]

    def of_slab(slab: Box) -> list[Tally]:
        return [tally(box, *(lazy.read(box) for lazy in arrays)) for box in arrays[0].pieces(slab)]

    return summary_of([part for parts in by_slabs(arrays, of_slab) for part in parts], name)
