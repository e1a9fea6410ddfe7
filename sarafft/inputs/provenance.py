"""Where an input came from, for the record in a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    path: str | None = None
    dataset: str | None = None
    columns: str | None = None  # which was read as what
    cosmology: str | None = None  # that turned redshifts into distances
    frame: str | None = None  # of a sky map's coordinates
    transforms: tuple[str, ...] = ()
