"""Arrays that are read a box at a time, so that a mesh never has to fit in memory."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..runtime.tracing import Array, is_traced

Box = tuple[slice, ...]
Periodic = bool | tuple[bool, ...]  # a flag for each axis, but only where they differ
PIECE_VALUES = 2**17
HUGE_VALUES = 2**27
LARGEST_PIECE = 2**23


def each_axis(periodic: Periodic, dim: int) -> tuple[bool, ...]:
    return periodic if isinstance(periodic, tuple) else (periodic,) * dim


def box_at(corner: Sequence[int], shape: Sequence[int]) -> Box:
    return tuple(slice(start, start + n) for start, n in zip(corner, shape))


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, n) for n in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def overlap(first: Box, second: Box) -> tuple[Box, Box]:
    """Return the cells that two boxes share, as an index into an array of each box. Both may be empty."""
    in_first, in_second = [], []
    for a, b in zip(first, second):
        low = max(a.start, b.start)
        high = max(low, min(a.stop, b.stop))
        in_first.append(slice(low - a.start, high - a.start))
        in_second.append(slice(low - b.start, high - b.start))
    return tuple(in_first), tuple(in_second)


class Lazy(np.lib.mixins.NDArrayOperatorsMixin):
    """Subclasses give `read`. Used as a plain array, it is read whole."""

    shape: tuple[int, ...]
    dtype: np.dtype
    grain: tuple[int, ...]  # the storage's chunk, which costs as much to read in part as whole
    axes: tuple[int, ...]  # from the fastest in storage to the slowest
    by_path = False  # whether another process can read it for itself
    in_memory = False
    # Whether other threads may read it. h5py's lock is held by any loop over a file's items, such as the caller's.
    bears_threads = False
    unchanging = False  # whether it is sure to give the same values again

    def read(self, box: Box) -> np.ndarray:
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<array of shape {self.shape}, read as needed>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.copy_to(np.empty(self.shape, dtype or self.dtype.newbyteorder("=")), whole(self.shape))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, Lazy) for target in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(
            *(np.asarray(x) if isinstance(x, Lazy) else x for x in inputs), **options
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("sum", "mean", "std", "var", "min", "max", "astype", "copy", "ravel", "reshape", "T"):
            return getattr(np.asarray(self), name)
        raise AttributeError(name)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        if len(index) > self.ndim or not all(isinstance(i, int | np.integer | slice) for i in index):
            return np.asarray(self)[index]
        picks = [range(n)[i] for n, i in zip(self.shape, index + (slice(None),) * self.ndim)]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if not all(spans):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        box = tuple(slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in spans)
        return self.read(box)[tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in picks)]

    @property
    def piece_shape(self) -> list[int]:
        shape = [min(g, n) for g, n in zip(self.grain, self.shape)]
        for axis in reversed(self.axes):
            shape[axis] = max(1, shape[axis] // -(-math.prod(shape) // LARGEST_PIECE))
        # A huge array has larger pieces, or threads would mostly wait for Python.
        values = PIECE_VALUES * (4 if self.size >= HUGE_VALUES else 1)
        for axis in self.axes:
            shape[axis] = min(self.shape[axis], shape[axis] * max(1, values // math.prod(shape)))
        return shape

    def pieces(self, box: Box | None = None) -> Iterator[Box]:
        """Yield small boxes that cover `box` and respect the storage's chunks."""
        cuts = [
            [
                slice(max(k, span.start), min(k + n, span.stop))
                for k in range(span.start // n * n, span.stop, n)
            ]
            for span, n in zip(box or whole(self.shape), self.piece_shape)
        ]
        slowest_first = self.axes[::-1]
        for piece in itertools.product(*(cuts[axis] for axis in slowest_first)):
            yield tuple(piece[slowest_first.index(axis)] for axis in range(self.ndim))

    def copy_to(self, out: np.ndarray, box: Box, scale: float = 1.0) -> np.ndarray:
        for piece in self.pieces(box):
            values = self.read(piece)
            target, _ = overlap(box, piece)
            out[target] = values if scale == 1 else values / np.float64(scale)
        return out


Values: TypeAlias = Array | Lazy


@dataclass(frozen=True, eq=False)
class Components:
    """The components of a vector, or the real and imaginary parts of a value with spin."""

    arrays: tuple[Values, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the mesh, which all components share."""
        return tuple(self.arrays[0].shape)


def stacked(arrays: Sequence[Values]) -> Values:
    return arrays[0] if len(arrays) == 1 else Components(tuple(arrays))


def components_of(array: Values) -> tuple[Values, ...]:
    return array.arrays if isinstance(array, Components) else (array,)


class Wrapped(Lazy):
    """Any array that can be sliced: NumPy, h5py, xarray, Dask, Zarr."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, tuple(map(int, array.shape)), np.dtype(array.dtype)
        self.in_memory = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
        self.bears_threads = isinstance(array, np.ndarray)
        chunks = getattr(array, "chunks", None) or (1,) * self.ndim
        self.grain = tuple(max(c) if isinstance(c, tuple) else c for c in chunks)
        strides = np.abs(array.strides) if isinstance(array, np.ndarray) else -np.arange(self.ndim)
        self.axes = tuple(np.argsort(strides, kind="stable").tolist())

    def read(self, box: Box) -> np.ndarray:
        return self.filled(self.array[box])

    @staticmethod
    def filled(piece: Any) -> np.ndarray:
        return np.ma.filled(piece.astype(float), np.nan) if np.ma.isMaskedArray(piece) else np.asarray(piece)


def as_lazy(array: Any) -> Lazy:
    return array if isinstance(array, Lazy) else Wrapped(array)


class View(Lazy):
    """The axes `kept` of an array, in that order, with each other axis fixed at `at[axis]` or at 0."""

    def __init__(self, base: Lazy, kept: Sequence[int], at: dict[int, int] | None = None) -> None:
        self.base, self.kept, self.at = base, tuple(kept), at or {}
        self.shape, self.grain = (tuple(sizes[a] for a in kept) for sizes in (base.shape, base.grain))
        self.axes = tuple(self.kept.index(axis) for axis in base.axes if axis in kept)
        self.dtype, self.by_path, self.in_memory = base.dtype, base.by_path, base.in_memory
        self.unchanging, self.bears_threads = base.unchanging, base.bears_threads

    def read(self, box: Box) -> np.ndarray:
        spans = {axis: slice(k, k + 1) for axis, k in self.at.items()} | dict(zip(self.kept, box))
        values = self.base.read(tuple(spans.get(axis, slice(0, 1)) for axis in range(self.base.ndim)))
        return np.moveaxis(values, self.kept, range(self.ndim)).squeeze(tuple(range(self.ndim, values.ndim)))


class Flipped(View):
    """An array with some axes reversed."""

    def __init__(self, base: Lazy, axes: Sequence[int]) -> None:
        super().__init__(base, range(base.ndim))
        self.reversed = tuple(axes)

    def read(self, box: Box) -> np.ndarray:
        source = tuple(
            slice(n - span.stop, n - span.start) if axis in self.reversed else span
            for axis, (span, n) in enumerate(zip(box, self.shape))
        )
        return np.flip(self.base.read(source), self.reversed)


class _Cropped(View):
    def __init__(self, base: Lazy, axis: int, start: int, stop: int) -> None:
        super().__init__(base, range(base.ndim))
        self.axis, self.start = axis, start
        self.shape = (*base.shape[:axis], stop - start, *base.shape[axis + 1 :])

    def read(self, box: Box) -> np.ndarray:
        span = slice(box[self.axis].start + self.start, box[self.axis].stop + self.start)
        return self.base.read((*box[: self.axis], span, *box[self.axis + 1 :]))


def cropped(array: Values, axis: int, start: int, stop: int) -> Values:
    if isinstance(array, Lazy):
        return _Cropped(array, axis, start, stop)
    return array[(slice(None),) * axis + (slice(start, stop),)]


class Mapped(Lazy):
    """A function applied cell by cell, in float64. It must be picklable, to reach a worker."""

    def __init__(self, function: Callable[..., np.ndarray], *arrays: Any) -> None:
        self.function, self.arrays = function, [as_lazy(array) for array in arrays]
        first = self.arrays[0]
        self.shape, self.grain, self.axes, self.dtype = first.shape, first.grain, first.axes, np.dtype(float)
        self.by_path = all(array.by_path for array in self.arrays)
        self.in_memory = all(array.in_memory for array in self.arrays)
        self.unchanging = all(array.unchanging for array in self.arrays)
        self.bears_threads = all(array.bears_threads for array in self.arrays)

    def read(self, box: Box) -> np.ndarray:
        return self.function(*(np.asarray(array.read(box), float) for array in self.arrays))


def take_tile(array: Array, origin: Sequence[int], shape: Sequence[int], periodic: Periodic) -> Array:
    """Cut a tile out of an array in JAX, as `read_tile` does."""
    for axis, (start, n, wraps) in enumerate(zip(origin, shape, each_axis(periodic, len(shape)))):
        index, size = np.arange(start, start + n), array.shape[axis]
        if (start, n) != (0, size):
            array = array.take(
                index % size if wraps else np.where(index < 0, size, index), axis, fill_value=0
            )
    return array


def read_tile(
    array: Values,
    origin: Sequence[int],
    shape: Sequence[int],
    periodic: Periodic,
    dtype: Any,
    scale: float = 1.0,
) -> Any:
    """Return array[origin : origin + shape] / scale, wrapped around if periodic and zero outside if not."""
    wraps = each_axis(periodic, len(shape))
    if is_traced(array):
        return take_tile(array, origin, shape, periodic).astype(dtype) / scale
    inside = all(0 <= start <= size - n for start, n, size in zip(origin, shape, array.shape))
    if inside and isinstance(array, np.ndarray) and array.dtype == dtype and scale == 1:
        return array[box_at(origin, shape)]
    tile, stretches = np.zeros(shape, dtype), []
    for start, n, size, wrapped in zip(origin, shape, array.shape, wraps):
        shifts = range(start // size * size, start + n, size) if wrapped else [0]
        bounds = [(max(start, shift), min(start + n, shift + size), shift) for shift in shifts]
        stretches.append([(slice(a - start, b - start), slice(a - s, b - s)) for a, b, s in bounds if a < b])
    for stretch in itertools.product(*stretches):
        target, source = zip(*stretch)
        as_lazy(array).copy_to(tile[target], source, scale)
    return tile
