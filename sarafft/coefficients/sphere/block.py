"""The one block of a sky map. A transform gives every pixel at once."""

import itertools
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from ...basis.harmonics import Harmonics
from ...buffers import aligned_zeros
from ...cache import CACHE
from ...contraction.sums import power_of_two
from ...inputs.bins import Edges
from ...inputs.regions import Regions
from ...inputs.skymap import pixel_directions
from ...job import Batch, Part, Pixels, T
from ...progress import Advance
from ...threads import Team
from .transform import SphereTransform, ring_kernels

LANES = 16  # the pixels are padded to a multiple of this


@dataclass(frozen=True, eq=False)
class SphereBlock:
    bins: Edges
    harmonics: Harmonics
    parts: Sequence[Part]
    centre: Pixels
    sides: Sequence[Pixels]
    slots: tuple[int, ...]
    regions: Regions | None
    dtype: str
    spare_memory: float

    @property
    def scale(self) -> float:
        vertices = self.centre, *(self.sides[slot] for slot in self.slots)
        return math.prod(power_of_two(source.array) for source in vertices)

    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        CACHE.trim(self.spare_memory)
        pixels = len(self.centre.array)
        padding = (0, -pixels % LANES)
        weights = np.pad(_near_one(self.centre).astype(self.dtype), padding)
        regions = (
            np.pad(self.regions.label(pixel_directions(pixels)), padding, "edge") if self.regions else None
        )
        transforms = [SphereTransform(_near_one(side), threads) for side in self.sides]
        fields = len(self.sides) * len(self.bins)
        widest = max(len(part.harmonics) for part in self.parts)
        buffer = aligned_zeros((fields * widest, len(weights)), self.dtype)
        with Team(threads) as team:
            for index, part in enumerate(self.parts):
                a = buffer[: fields * len(part.harmonics)]
                self._fill(
                    a.reshape(fields, len(part.harmonics), -1)[..., :pixels], part, transforms, advance
                )
                yield consume(Batch(index, a, weights[None], regions, team.total))

    def _fill(self, a: np.ndarray, part: Part, transforms: list[SphereTransform], advance: Advance) -> None:
        """a[(source, bin), harmonic, pixel]."""
        orders = [self.harmonics.degree(harmonic) for harmonic in part.harmonics]
        for m in sorted(set(orders)):
            kernels = ring_kernels(self.bins, a.shape[2], m)
            cosine_and_sine = slice(orders.index(m), orders.index(m) + orders.count(m))
            for (transform, kernel), out in zip(
                itertools.product(transforms, kernels), a[:, cosine_and_sine]
            ):
                transform.coefficients(kernel, m, out)
                advance(1 / len(a) / (self.harmonics.ell_max + 1))


def _near_one(source: Pixels) -> np.ndarray:
    return source.array / power_of_two(source.array)
