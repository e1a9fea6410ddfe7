"""One pass over a mesh, for the checks and the moments that must be known before measuring."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, counted
from ..runtime.progress import bar
from .lazy import Box, Lazy, as_lazy, box_shape
from .on_device import OnDevice

LONG_PASS_CELLS = 2**26
Visit = Callable[[Box, np.ndarray, float], None]  # a piece, and its largest value in size


@dataclass(frozen=True)
class Summary:
    """Moments of the cells that are neither masked nor NaN, weighted by the mask."""

    weight: float
    mean: float
    scatter: float
    least: float
    greatest: float
    blanks: int  # NaN cells that the mask does not already cover


def _with_progress(values: Lazy) -> Iterator[Box]:
    if values.size < LONG_PASS_CELLS:
        yield from values.pieces()
        return
    with bar("checking") as advance:
        for box in values.pieces():
            yield box
            advance(math.prod(box_shape(box)) / values.size)


def summarize(values: Any, mask: Any = None, name: str = "The field", visit: Visit | None = None) -> Summary:
    """Take the moments of an array, and refuse infinite values. `visit` sees each finite piece, so that other
    work can share the pass.
    """
    stays = isinstance(values, OnDevice) and mask is None and visit is None
    if stays and np.isfinite(on_device := values.moments()).all():
        mean, scatter, least, greatest = on_device
        return Summary(values.size, mean, scatter, least, greatest, 0)
    values, mask = as_lazy(values), None if mask is None else as_lazy(mask)
    moments, blanks, infinite, first_infinite = [], 0, 0, []
    for box in _with_progress(values):
        piece = np.asarray(values.read(box), float)
        weights = None if mask is None else np.asarray(mask.read(box), float)
        least, greatest = piece.min(), piece.max()
        if visit and np.isfinite([least, greatest]).all():
            visit(box, piece, max(greatest, -least))
        if weights is not None or not np.isfinite([least, greatest]).all():
            weights = np.ones(piece.shape) if weights is None else weights
            blanks += int(np.count_nonzero(np.isnan(piece) & (weights > 0)))
            if len(where := np.argwhere(np.isinf(piece) & (weights > 0))):
                infinite += len(where)
                first_infinite.append(tuple((where[0] + [span.start for span in box]).tolist()))
            used = np.isfinite(piece) & (weights > 0)
            if not used.any():
                continue
            piece, weights = piece[used], weights[used]
            least, greatest = piece.min(), piece.max()
        piece = piece.ravel("K")
        weight = piece.size if weights is None else weights.sum()
        mean = (piece if weights is None else piece * weights).sum() / weight
        change = piece - mean
        with np.errstate(over="ignore"):
            square = np.einsum("i,i", change, change if weights is None else change * weights)
        moments.append((weight, mean, square, least, greatest))
    if infinite:
        raise InputError(
            f"{name} has {counted(infinite, 'infinite value')}, the first at index "
            f"{min(first_infinite)}. Replace them, or set them to NaN to mask them."
        )
    if not moments:
        return Summary(0.0, math.nan, math.nan, math.nan, math.nan, blanks)
    weight, means, squares, least, greatest = np.array(moments).T
    mean = np.average(means, weights=weight)
    with np.errstate(over="ignore"):
        scatter = math.sqrt((squares + weight * (means - mean) ** 2).sum() / weight.sum())
    return Summary(
        float(weight.sum()), float(mean), scatter, float(least.min()), float(greatest.max()), blanks
    )
