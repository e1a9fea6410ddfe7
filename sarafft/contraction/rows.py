"""Where each coefficient lies among the rows of a batch."""

from dataclasses import dataclass

import numpy as np

from ..basis.modes import XYZ, Modes
from ..job import Job, Part
from ..statistic import Statistic


@dataclass(frozen=True)
class Rows:
    """Rows run over (source, bin, harmonic of the part), or with directions over (source, bin, mode).

    The components of a centre that has a direction come last.
    """

    statistic: Statistic
    slots: tuple[int, ...]  # the source of each side

    @classmethod
    def of(cls, job: Job) -> "Rows":
        return cls(job.statistic, job.slots)

    @property
    def modes(self) -> tuple[Modes | None, ...]:
        """What each source is expanded in, if any vertex has a direction."""
        return tuple(self.statistic.basis.modes(1 + self.slots.index(slot)) for slot in sorted({*self.slots}))

    @property
    def centre(self) -> int:
        return self.statistic.basis.centre_rows

    def by_source(self, harmonics: int) -> list[int]:
        """Return how many rows each source has, in a part of this many harmonics."""
        return [len(self.statistic.bins) * (len(modes) if modes else harmonics) for modes in self.modes]

    def count(self, harmonics: int) -> int:
        return sum(self.by_source(harmonics)) + self.centre

    def split(self, a: np.ndarray, harmonics: int) -> list[np.ndarray]:
        """Return the rows of each source, and then the centre's."""
        return np.split(a, np.cumsum(self.by_source(harmonics)))

    def of_legs(self, part: Part, width: int = 0) -> list[np.ndarray]:
        """Return each leg's rows as [bin, harmonic or mode]. The part may have been padded to `width` harmonics."""
        bins, count = len(self.statistic.bins), width or len(part.harmonics)
        *sources, centre = self.split(np.arange(self.count(count)), count)
        legs = [sources[slot].reshape(bins, -1) for slot in self.slots]
        if not self.statistic.basis.spins:
            position = np.zeros(max(part.harmonics) + 1, int)
            position[list(part.harmonics)] = range(len(part.harmonics))
            legs = [rows[:, position] for rows in legs]
        elif len(centre) == 3:  # a vector, as the harmonics of degree 1
            centre = centre[np.argsort(XYZ)]
        return [np.tile(centre, (bins, 1))] * bool(len(centre)) + legs
