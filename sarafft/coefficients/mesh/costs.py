"""The memory and time of a tiling, as far as the engines share them.

Times are in ns of one core, fitted to timed tilings on a Zen 4. Only their ratios matter, and
benchmarks/limits.py checks the choices that they lead to. docs/large-data.md gives the leading terms of memory.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...arrays.lazy import as_lazy, each_axis
from ...contraction.costs import contraction_bytes
from ...contraction.rows import Rows
from ...contraction.tables import tables_for
from ...job import Job, Mesh, Resources
from ...runtime.tracing import is_traced
from .kernels import kernels_for, tap_counts
from .tiling import Tiling

# An FFT, for each value
FFT_DOUBLING_NS = 0.11  # for each factor of 2 in its length
FFT_PRIME_NS = {2: 0, 3: 0.08, 5: 0.1, 7: 0.2, 11: 0.4, 13: 0.4}  # and more for each such factor
FFT_LARGE_PRIME_NS = 0.2  # times what is left of the length,
FFT_BLUESTEIN_NS = 8  # up to the cost of the method that takes any length
FFT_CACHED_LENGTH = 128
FFT_UNCACHED_NS = 0.3  # for each doubling beyond that
PADDING_NS = 2  # all else that a padded value costs
# A block
MULTIPLY_ADD_NS = 0.1  # in the contraction
READ_NS = 5  # for each cell of a tile
SPECTRUM_NS = 12  # for each cell, to transform it forwards
THREAD_START_NS = 2e6
LATTICE_KERNEL_NS = 15  # for each entry of a table
FOURIER_KERNEL_NS = 200
KEPT_KERNEL_SHARE = 0.3  # of their cost that counts, since they serve later calls too

READING_BYTES = 40  # for each cell of the piece of a file that is being read
PARTICLE_BYTES = 100
CLOUD_BYTES = 40  # for each cell of a particle's cloud
KERNEL_SLAB_BYTES = 80  # for each value of the slab from which kernels are made
STREAMED_PLANES = 8  # read at a time

SMOOTH = sorted({factor << power for factor in (1, 3, 5, 7, 9, 15) for power in range(22)})


@cache
def fast_length(least: int) -> int:
    """Return the quickest to fill and transform, of the even lengths from this one on that have small factors."""
    most = next(n for n in SMOOTH if n >= least)
    powers = (3**a * 5**b * 7**c for a, b, c in itertools.product(range(4), range(4), range(3)))
    lengths = {odd << max(1, (-(-least // odd) - 1).bit_length()) for odd in powers}
    return min(
        (n for n in (most, *sorted(lengths)) if n <= most), key=lambda n: n * (fft_time(n) + PADDING_NS)
    )


@cache
def fft_time(n: int) -> float:
    """Return the time for each value of a transform of length n."""
    rest, time = n, FFT_DOUBLING_NS * math.log2(max(n, 2))
    for prime, extra in FFT_PRIME_NS.items():
        while rest % prime == 0:
            rest //= prime
            time += extra
    if rest > 1:
        time += min(FFT_LARGE_PRIME_NS * rest, FFT_BLUESTEIN_NS)
    return time + FFT_UNCACHED_NS * max(0, math.log2(n / FFT_CACHED_LENGTH))


class Costs(ABC):
    """With particles as centres, `margin` is the width of their clouds and `first_planes` where each starts."""

    can_stream: bool  # whether the engine can take a tile a few planes at a time
    plane_step = 1  # the centres of a block along x are a multiple of this

    def __init__(self, job: Job[Mesh], resources: Resources, margin: int, first_planes: np.ndarray) -> None:
        mesh, tables = job.sides[0], tables_for(job.basis)
        self.job, self.resources, self.margin, self.tables = job, resources, margin, tables
        self.shape, self.periodic = mesh.shape, each_axis(mesh.periodic, len(mesh.shape))
        self.kernels = kernels_for(job.statistic, mesh)
        self.taps, self.reach = tap_counts(self.kernels), self.kernels.reach()
        self.itemsize = np.dtype(resources.dtype).itemsize
        self.sides, self.rows = sum(len(side.components) for side in job.sides), Rows.of(job)
        self.widths = cache(lambda size: [len(part.harmonics) for part in tables.parts(size)])

        self.per_centre = tables.operations(job.statistic.leg_tuples)  # multiply-adds
        if job.filters is not None:
            count, width = job.filters.shape
            filtering = width * self.sides * len(job.bins) * len(job.basis.harmonics)
            self.per_centre = count ** (len(self.shape) - 1) * (self.per_centre + filtering)

        meshes = [vertex for vertex in job.vertices if isinstance(vertex, Mesh)]
        arrays = [
            as_lazy(component) for mesh in meshes for component in mesh.components if not is_traced(component)
        ]
        self.reading_bytes = READING_BYTES * max(
            (math.prod(array.piece_shape) for array in arrays), default=0
        )
        # How many times over the storage is read if it is streamed: by its chunks, or across its order.
        by_chunks = (array.grain[0] / STREAMED_PLANES for array in arrays)
        by_order = (1 if array.axes[-1] == 0 else STREAMED_PLANES for array in arrays)
        self.rereads = max((*by_chunks, *by_order), default=1)
        self._fixed_bytes = contraction_bytes(job, resources) + self.reading_bytes
        self._fixed_bytes += PARTICLE_BYTES * len(first_planes)
        self._particles_below = np.append(0, np.bincount(first_planes, minlength=self.shape[0]).cumsum())

    @property
    def one_block(self) -> bool:
        """Whether the mesh must not be cut."""
        return False

    def grid(self, tiling: Tiling) -> list[int]:
        """Return the number of blocks along each axis."""
        return [-(-n // size) for n, size in zip(self.shape, tiling.centres)]

    def blocks(self, tiling: Tiling) -> int:
        return math.prod(self.grid(tiling))

    def _fields(self, harmonics: int) -> int:
        """Count the scalar coefficients, before any mixing."""
        return self.sides * len(self.taps) * harmonics

    def _most_particles(self, tiling: Tiling) -> int:
        """Return the most particles in one block."""
        below = self._particles_below
        return int(np.diff(below[:: tiling.centres[0]], append=below[-1]).max())

    def operations(self, tiling: Tiling) -> float:
        """Count the floating-point operations: an FFT across and the taps for each coefficient, and the
        contraction.
        """
        plane = math.prod(tiling.lengths[1:])
        per_coefficient = 2.5 * math.log2(plane) + 2 * sum(self.taps) / len(self.taps)
        coefficients = self.blocks(tiling) * tiling.centres[0] * plane * self._fields(sum(self.widths(1)))
        return coefficients * per_coefficient + 2 * math.prod(self.shape) * self.per_centre

    @abstractmethod
    def tile_length(self, axis: int, least: int) -> int: ...

    @abstractmethod
    def batch_options(self, lengths: Sequence[int], size: int) -> set[tuple[int, int]]:
        """List the (planes, harmonics) of a batch that are worth rating, for a block of `size` planes of centres."""

    def step_options(self) -> Sequence[int]:
        return [0]

    @abstractmethod
    def crew_options(self) -> set[int]: ...

    @abstractmethod
    def memory(self, tiling: Tiling) -> float:
        """Return the bytes at the peak."""

    @abstractmethod
    def time(self, tiling: Tiling) -> float: ...
