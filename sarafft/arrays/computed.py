"""A Dask array, whose chunks are costly to compute and are therefore kept."""

import itertools
import threading
from typing import Any

import numpy as np

from ..runtime.machine import usable_memory
from .lazy import Box, Wrapped, box_at, box_shape, overlap

MOST_KEPT_BYTES = 10**9
KEPT_SHARE = 0.1  # of the free memory


class Computed(Wrapped):
    """An array that fits is computed once, in one graph. Of a larger one, the latest chunks are kept."""

    unchanging = True

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        self._graph = array.data if hasattr(array, "dims") else array  # xarray wraps it
        self._room = min(MOST_KEPT_BYTES, KEPT_SHARE * usable_memory())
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

        chunks = self._fetch(list(itertools.product(*spans)))
        out = np.empty(box_shape(box), np.result_type(*{chunk.dtype for chunk in chunks.values()}))
        for index, chunk in chunks.items():
            corner = [faces[k] for faces, k in zip(self._faces, index)]
            in_out, in_chunk = overlap(box, box_at(corner, chunk.shape))
            out[in_out] = chunk[in_chunk]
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
            chunks = {index: self._chunks.pop(index) for index in wanted}
            if missing and self._graph.nbytes > self._room:
                excess = (
                    sum(chunk.nbytes for chunk in (*self._chunks.values(), *chunks.values())) - self._room
                )
                while excess > 0 and self._chunks:
                    excess -= self._chunks.pop(next(iter(self._chunks))).nbytes
            self._chunks |= chunks
            return chunks
