"""The shapes of the loops that XLA runs for a block. The planner reads them too, so JAX is not imported here."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...contraction.costs import Steps


class Runs(NamedTuple):
    """Items in steps of one size, with a share of the steps for each thread. The last few are padding."""

    shares: int
    steps: int  # of a share
    size: int

    @classmethod
    def of(cls, count: int, shares: int, wanted: int) -> "Runs":
        """Share `count` items out in steps of about `wanted` items."""
        each = -(-count // shares)
        fewest = -(-each // max(wanted, 1))
        steps = min(range(fewest, fewest + min(fewest, 256)), key=lambda steps: -each % steps)
        return cls(shares, steps, -(-each // steps))

    @property
    def padded(self) -> int:
        return self.shares * self.steps * self.size


@dataclass(frozen=True)
class Program:
    """All that the compiled code depends on, beside the shapes of its arguments."""

    lengths: tuple[int, ...]  # of the tile
    window: int  # the planes that are transformed along x: the tile's, or a slab's and those within its reach
    slab: int  # planes whose coefficients are held at once
    in_order: bool  # the only slab is the whole tile
    centres: tuple[int, ...]  # of a block, along each axis
    first: tuple[int, ...]  # the tile index of the first centre, on each axis after x
    bins: int
    modes: Runs  # across x, for the transform along x
    planes: Runs  # of a slab, for the transform across x and the contraction
    regions: int
    centre_is_leg: bool
    los_degrees: tuple[int, ...]  # of the harmonics of a local line of sight, which multiply the centre
    steps: Steps
    traced: bool

    @property
    def pairs(self) -> int:
        """The number of pairs of bins. Two bins are the real and imaginary parts of one complex transform."""
        return -(-self.bins // 2)

    @property
    def plane(self) -> int:
        return math.prod(self.lengths[1:])
