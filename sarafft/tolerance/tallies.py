"""The moments of a piece of a large file, in one loop. NumPy takes five, which cost as much as the filter."""

import numba
import numpy as np

from ..arrays.lazy import Box
from ..arrays.summary import Tally, tally
from ..runtime.compiler import compiled
from ..runtime.simd import REGISTER_BYTES, full_like, lanes, load, load_doubles, store, total, where_less


def quick_tally(box: Box, piece: np.ndarray) -> Tally:
    """Return what `tally` does. That is called for a piece with faults, or one that fills no whole vectors."""
    if (
        piece.dtype not in (np.float32, np.float64)
        or piece.nbytes % REGISTER_BYTES
        or numba.config.DISABLE_JIT
    ):
        return tally(box, piece)
    values = piece.ravel("K").view()
    values.flags.writeable = False  # or Numba would compile the loop for both kinds
    extremes = np.empty((2, REGISTER_BYTES // piece.itemsize), piece.dtype)
    origin = float(values[0])  # so that a large mean costs no digits
    changes, squares = _sums(values, origin, extremes)
    if not np.isfinite(squares):
        return tally(box, piece)
    shift = changes / values.size
    square = max(squares - changes * shift, 0)
    return Tally(values.size, origin + shift, square, float(extremes[0].min()), float(extremes[1].max()))


@compiled
def _sums(values: np.ndarray, origin: float, extremes: np.ndarray) -> tuple[float, float]:
    """Return Σ d and Σ d², with d = value − origin. `extremes` gets the least and the greatest value of each lane."""
    least = greatest = load(values, 0)
    changes = squares = full_like(load_doubles(values, 0), 0)
    for k in range(0, len(values), lanes(values)):
        vector, change = load(values, k), load_doubles(values, k) - origin
        least, greatest = (
            where_less(vector, least, vector, least),
            where_less(greatest, vector, vector, greatest),
        )
        changes, squares = changes + change, squares + change * change
    store(extremes, 0, least)
    store(extremes, lanes(values), greatest)
    return total(changes), total(squares)
