"""The raw sums behind a catalog's 2-point function."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class PairCounts(Mapping[str, np.ndarray]):
    """Sums over ordered pairs, shaped like `values`, by name: "DD", "DR", "RD" and "RR". The first is the centre's.

    Attributes:
        weights: For each name, the weight of all the pairs that it could hold, by which it is divided.
    """

    sums: dict[str, np.ndarray]
    weights: dict[str, float]

    def __post_init__(self) -> None:
        for array in self.sums.values():
            array.flags.writeable = False

    def __getitem__(self, name: str) -> np.ndarray:
        return self.sums[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.sums)

    def __len__(self) -> int:
        return len(self.sums)

    @classmethod
    def mean(cls, counts: Sequence["PairCounts"]) -> "PairCounts":
        names = [name for name in counts[0] if all(name in member for member in counts)]
        sums = {name: np.mean([member[name] for member in counts], 0) for name in names}
        return cls(
            sums, {name: float(np.mean([member.weights[name] for member in counts])) for name in names}
        )
