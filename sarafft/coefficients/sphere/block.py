"""The one block of a sky map. A transform gives every pixel at once."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ...basis.modes import Modes, SpinModes
from ...contraction.rows import Rows
from ...contraction.sums import power_of_two
from ...inputs.bins import Edges
from ...inputs.regions import Regions
from ...inputs.skymap import pixel_directions
from ...job import Batch, Part, Pixels, T
from ...runtime.buffers import aligned_zeros
from ...runtime.cache import CACHE
from ...runtime.progress import Advance
from ...runtime.threads import Team
from .transform import SphereTransform, ring_kernels

LANES = 16  # the pixels are padded to a multiple of this


@dataclass(frozen=True, eq=False)
class SphereBlock:
    bins: Edges
    rows: Rows
    parts: Sequence[Part]
    centre: Pixels
    sides: Sequence[Pixels]
    regions: Regions | None
    dtype: str
    spare_memory: float

    @property
    def scale(self) -> float:
        vertices = self.centre, *(self.sides[slot] for slot in self.rows.slots)
        return math.prod(power_of_two(source.array) for source in vertices)

    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        CACHE.trim(self.spare_memory)
        pixels = len(self.centre.array)
        padding = (0, -pixels % LANES)
        centres = np.pad(_near_one(self.centre), padding)
        weights = (centres != 0 if self.rows.centre else centres).astype(self.dtype)
        regions = (
            np.pad(self.regions.label(pixel_directions(pixels)), padding, "edge") if self.regions else None
        )
        transforms = [_transform(side, modes, threads) for side, modes in zip(self.sides, self.rows.modes)]
        widest = max(len(part.harmonics) for part in self.parts)
        buffer = aligned_zeros((self.rows.count(widest), len(weights)), self.dtype)
        total = sum(self.rows.count(len(part.harmonics)) - self.rows.centre for part in self.parts)
        with Team(threads) as team:
            for index, part in enumerate(self.parts):
                a = buffer[: self.rows.count(len(part.harmonics))]
                *sources, centre_rows = self.rows.split(a, len(part.harmonics))
                if self.rows.centre:
                    centre_rows[:] = centres.real, centres.imag
                kernels = cache(partial(ring_kernels, self.bins, pixels))  # the sources share them
                for rows, transform, modes in zip(sources, transforms, self.rows.modes):
                    out = rows.reshape(len(self.bins), -1, len(weights))[..., :pixels]
                    for filled in self._fill(out, transform, kernels, modes, part):
                        advance(filled / total)
                yield consume(Batch(index, a, weights, regions, team.total))

    def _fill(
        self,
        a: np.ndarray,
        transform: SphereTransform,
        kernels: Callable[[int, int], np.ndarray],
        modes: Modes | None,
        part: Part,
    ) -> Iterator[int]:
        """Fill a[bin, harmonic or mode, pixel]. It yields the number of rows of each transform."""
        if isinstance(modes, SpinModes):
            sign = 1 if modes.spin > 0 else -1  # a_m of a conjugate is the conjugate of a_(−m)
            for m in modes.orders:
                rows = modes.span(m)
                for kernel, out in zip(kernels(sign * m, transform.spin), a[:, rows.start : rows.stop]):
                    transform.spin_coefficients(kernel, sign * m, out)
                    out[1] *= sign
                    yield 2
            return
        degree = self.rows.statistic.basis.harmonics.degree
        orders = [degree(harmonic) for harmonic in (modes.harmonics if modes else part.harmonics)]
        for m in sorted(set(orders)):
            cosine_and_sine = slice(orders.index(m), orders.index(m) + orders.count(m))
            for kernel, out in zip(kernels(m, 0), a[:, cosine_and_sine]):
                transform.coefficients(kernel, m, out)
                yield len(out)


def _transform(side: Pixels, modes: Modes | None, threads: int) -> SphereTransform:
    spin = modes.spin if isinstance(modes, SpinModes) else 0
    return SphereTransform(_near_one(side).conj() if spin < 0 else _near_one(side), threads, abs(spin))


def _near_one(source: Pixels) -> np.ndarray:
    return source.array / power_of_two(source.array)
