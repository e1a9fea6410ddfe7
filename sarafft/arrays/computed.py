"""A Dask array, whose chunks are costly to compute and are therefore kept."""

import itertools
import threading
from typing import Any

import numpy as np

from .lazy import Box, Wrapped

MOST_KEPT_BYTES = 10**9
KEPT_SHARE = 0.1  # of the free memory


class Computed(Wrapped):
    """An array that fits is computed once, in one graph. Of a larger one, the latest chunks are kept."""

    unchanging = True

    def __init__(self, array: Any) -> None:
        import psutil

        super().__init__(array)
        self._graph = array.data if hasattr(array, "dims") else array  # xarray wraps it
        self._room = min(MOST_KEPT_BYTES, KEPT_SHARE * psutil.virtual_memory().available)
        self._faces = [np.cumsum((0, *sizes)) for sizes in self._graph.chunks]
        self._chunks: dict[tuple[int, ...], np.ndarray] = {}  # the least recently used first
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Computed, (self.array,)

    def read(self, box: Box) -> np.ndarray:
        spans = [
            range(np.searchsorted(faces, span.start, "right") - 1, np.searchsorted(faces, span.stop))
            for faces, span in zip(self._faces, box)
        ]
        start, stop = np.array([(span.start, span.stop) for span in box]).T
        chunks = self._fetch(list(itertools.product(*spans)))
        out = np.empty(stop - start, np.result_type(*{chunk.dtype for chunk in chunks.values()}))
        for index, chunk in chunks.items():
            corner = np.array([faces[k] for faces, k in zip(self._faces, index)])
            low, high = np.maximum(start, corner), np.minimum(stop, corner + chunk.shape)
            inside = chunk[tuple(map(slice, low - corner, high - corner))]
            out[tuple(map(slice, low - start, high - start))] = inside
        return out

    def _fetch(self, wanted: list[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        import dask

        with self._lock:
            missing = [index for index in wanted if index not in self._chunks]
            if missing and self._graph.nbytes <= self._room:
                missing = list(np.ndindex(self._graph.numblocks))
            if missing:
                computed = dask.compute(*(self._graph.blocks[index] for index in missing))
                self._chunks.update(zip(missing, map(self.filled, computed)))
            found = {index: self._chunks.pop(index) for index in wanted}
            if missing and self._graph.nbytes > self._room:
                excess = sum(chunk.nbytes for chunk in (*self._chunks.values(), *found.values())) - self._room
                while excess > 0 and self._chunks:
                    excess -= self._chunks.pop(next(iter(self._chunks))).nbytes
            self._chunks |= found
            return found
