"""Where an input came from, for the record in a result."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .dimensions import AXIS_NAMES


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


class Measured(NamedTuple):
    """What some values are, as their file says. Either may be empty."""

    name: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Provenance:
    path: str | None = None
    dataset: str | None = None
    columns: str | None = None  # which was read as what
    cosmology: str | None = None  # that turned redshifts into distances
    frame: str | None = None  # of coordinates on the sky
    has_observer: bool = False  # the points were given by angles and distances, so the origin is special
    beam: float | None = None  # the FWHM of an image's beam, in pixels
    quantity: Measured = Measured()  # noqa: RUF009  # of the values, before the transforms
    along_spectrum: Measured = Measured()  # noqa: RUF009  # the coordinate of a spectral axis
    transforms: tuple[str, ...] = ()
    table: Table | None = field(default=None, compare=False, repr=False)
    further_files: tuple[tuple[str, str | None], ...] = ()  # of a catalog that was joined from several

    @property
    def files(self) -> list[tuple[str, str | None]]:
        """Each path, with its dataset."""
        return [*([(self.path, self.dataset)] if self.path else []), *self.further_files]

    def has_column(self, name: str) -> bool:
        return self.table is not None and self.table.has(name)


def parsed_step(step: str) -> tuple[str, list[str]]:
    """Split a transform such as "slice(2, 5)" into its name and its arguments."""
    name, *arguments = re.findall(r"[^(), ]+", step)
    return name, arguments


def in_words(step: str) -> str:
    """Say what a transform did."""
    match parsed_step(step):
        case "project", [axis, *_]:
            return f"summed along {AXIS_NAMES[int(axis)]}"
        case "moment1", [axis]:
            return f"first moment along {AXIS_NAMES[int(axis)]}"
        case "slice", [axis, index]:
            return f"plane {index} along {AXIS_NAMES[int(axis)]}"
        case "component", [axis]:
            return f"{AXIS_NAMES[int(axis)]} component"
        case "channels", [first, stop]:
            return f"channels {first} to {int(stop) - 1}"
        case "smooth", _:
            return "smoothed"
        case "rebin", sizes:
            return f"rebinned by {' × '.join(sizes)}"
        case "subtract_mean", _:
            return "mean subtracted"
    return step.replace("_", " ")
