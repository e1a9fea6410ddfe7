"""Where an input came from, for the record in a result."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np


class Table(Protocol):
    """The table behind a catalog."""

    def has(self, name: str) -> bool: ...

    def column(self, name: str) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class SomeRows:
    table: Table | None  # which a pickle may leave behind
    rows: np.ndarray

    def __bool__(self) -> bool:
        return bool(self.table)

    def has(self, name: str) -> bool:
        return self.table is not None and self.table.has(name)

    def column(self, name: str) -> np.ndarray:
        assert self.table
        return self.table.column(name)[self.rows]


@dataclass(frozen=True, eq=False)
class JoinedTables:
    tables: tuple[Table | None, ...]

    def __bool__(self) -> bool:
        return all(self.tables)

    def has(self, name: str) -> bool:
        return all(table and table.has(name) for table in self.tables)

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([table.column(name) for table in self.tables if table])


@dataclass(frozen=True)
class Provenance:
    path: str | None = None
    dataset: str | None = None
    columns: str | None = None  # which was read as what
    cosmology: str | None = None  # that turned redshifts into distances
    frame: str | None = None  # of coordinates on the sky
    has_observer: bool = False  # the points were given by angles and distances, so the origin is special
    beam: float | None = None  # the FWHM of an image's beam, in pixels
    transforms: tuple[str, ...] = ()
    table: Table | None = field(default=None, compare=False, repr=False)
    further_files: tuple[tuple[str, str | None], ...] = ()  # of a catalog that was joined from several

    @property
    def files(self) -> list[tuple[str, str | None]]:
        """Each path, with its dataset."""
        return [*([(self.path, self.dataset)] if self.path else []), *self.further_files]

    def has_column(self, name: str) -> bool:
        return self.table is not None and self.table.has(name)
