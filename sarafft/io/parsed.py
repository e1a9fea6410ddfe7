"""What a format's module makes of a file, before it becomes a Field, a Catalog or a SkyMap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays.lazy import Values
from ..errors import InputError, first_few
from ..inputs.dimensions import Dimension
from ..inputs.provenance import Measured
from ..inputs.units import Unit, parse_unit
from ..runtime.machine import check_memory
from ..runtime.tracing import Array
from .files import Name, text
from .names import unit_in

ColumnReader = Callable[[Sequence[int]], list[np.ndarray]]


@dataclass
class ParsedMesh:
    """An array, and all that its file says of it. Whatever has an entry for each axis is in the order of storage."""

    array: Values
    dataset: str | None = None
    reversed_axes: bool | None = None  # stored as (z, y, x); None if the format does not say
    boxsize: Sequence[float] | None = None
    periodic: bool = True
    unit: Unit | None = None
    axes_hint: str | None = None  # a reason to think that a plain array is stored reversed
    dimensions: list[Dimension] | None = None
    backwards: dict[int, bool] = field(default_factory=dict)  # by stored axis, as `Axis` has it
    north: float | None = None  # of a sky image, as `PixelScale` has it
    convention: str | None = None  # of polarisation, as POLCCONV states it
    stokes: tuple[int, list[str]] | None = None  # the stored axis of Stokes parameters, and their names
    states_periodic: bool = False  # or else `periodic` is only what is usual for the format
    flagged: Array = None  # True for the cells that the file calls bad
    parts: list["ParsedMesh"] | None = None  # the components, where the format declares a vector
    component_axis: tuple[int | str, ...] = ()  # as `VectorField` has it
    spectral: dict[int, tuple[float, float]] = field(default_factory=dict)  # by stored axis, as `Axis` has it
    beam: float | None = None  # its FWHM, in pixels
    quantity: Measured | None = None  # if it is not just the dataset's name
    along_spectrum: Measured | None = None


@dataclass
class ParsedTable:
    """A table whose columns are read on request, by their indices and with NaN where missing. Without a header,
    `names` is None.
    """

    names: list[str] | None
    count: int
    read: ColumnReader
    dataset: str | None = None
    boxsize: Any = None
    periodic: bool = True  # if there is a box
    stated_units: dict[int, object] = field(default_factory=dict)  # by column, beside those in the names
    lenient_read: ColumnReader | None = None  # where `read` refuses a NaN, so as to name its line
    read_labels: ColumnReader | None = None  # where `read` refuses text
    frame: str | None = None  # of its coordinates on the sky

    def read_with_blanks(self, indices: Sequence[int]) -> list[np.ndarray]:
        return (self.lenient_read or self.read)(indices)

    def unit(self, index: int) -> Unit | None:
        stated, name = self.stated_units.get(index), self.names[index] if self.names else ""
        declared, named = stated if isinstance(stated, Unit) else parse_unit(text(stated)), unit_in(name)
        if declared and named and declared.factor_to(named, text(name)) != 1:
            raise InputError(
                f"The column {text(name)} states the unit {declared.name}, against its name. Correct one."
            )
        return declared or named


@dataclass
class ParsedMap:
    values: Values
    dataset: str | None = None
    nest: bool | None = None
    frame: str | None = None
    convention: str | None = None  # of polarisation, as POLCCONV states it
    unit: str = ""  # of the values


class Contents(NamedTuple):
    """What is in a file, as far as that can be told without reading its data."""

    holds: str  # "field", "catalog", "map", or the kind of file that sarafft wrote
    description: str
    entries: Mapping[str, Any]  # the shape of each array, or the columns of each table, by name
    one_geometry: bool = False  # all its entries lie in one box, so that the first stands for all


def no_dataset(path: Name, dataset: object) -> None:
    if dataset is not None:
        raise InputError(f"{path} holds a single array or table, so leave out dataset={dataset!r}.")


def listing(shapes: Mapping[str, Any]) -> str:
    return first_few((f"{text(name)} {tuple(shape)}" for name, shape in shapes.items()), 40) or "nothing"


def pick(
    path: Name, wanted: Any, candidates: Mapping[str, Any], everything: Mapping[str, Any] | None = None
) -> str:
    """Return the dataset that was asked for, or the only candidate. Both mappings give shapes by name."""
    everything = everything or candidates
    if wanted is None:
        if len(candidates) == 1:
            return next(iter(candidates))
        hint = ""
        if any(name.endswith("_imag") for name in candidates):
            hint = " Real and imaginary parts suggest Fourier space: transform them to real space first."
        raise InputError(
            f"{path} holds {len(candidates) or 'no'} datasets that could be meant. Name one with dataset= "
            f"(--dataset): {listing(candidates or everything)}.{hint}"
        )
    name = str(wanted).strip("/")
    matches = [name] if name in everything else [key for key in everything if key.rpartition("/")[2] == name]
    if len(matches) != 1:
        problem = "several datasets" if matches else "no dataset"
        raise InputError(f"{path} has {problem} named {wanted!r}. It holds: {listing(everything)}.")
    return matches[0]


def check_fits_in_memory(path: Name, size: float) -> None:
    """Refuse to read this many bytes if they do not fit. A small file can declare a huge array."""
    check_memory(
        size, f"The data that {path} declares", "That is beyond this machine's memory, or this job's."
    )


def uniform_box(sides: Any, shape: Sequence[int]) -> list[float]:
    """Return the sides of a box, such that cells which agree to single precision are exactly equal."""
    cells = [side / n for side, n in zip(sides, shape)]
    first = [
        next(k for k, other in enumerate(cells) if abs(other - cell) <= 1e-6 * abs(cell)) for cell in cells
    ]
    return [float(sides[k] * (n / shape[k])) for k, n in zip(first, shape)]


def not_uniform(path: Name, *reasons: str) -> InputError:
    return InputError(
        f"{path} is not a uniform Cartesian mesh: it is {' and '.join(reasons)}. Resample it on a uniform "
        "box first, for example with yt's covering_grid."
    )


def place_blocks(path: Name, numbers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return blocks[k, j, i], from the (i, j, k) of each block."""
    counts = (places.max(0) + 1)[::-1].tolist()
    distinct = len(np.unique(places, axis=0))
    if places.min() < 0 or not np.prod(counts, dtype=float) == distinct == len(places):
        raise InputError(f"The {len(places)} mesh blocks of {path} do not fill its box exactly once.")
    blocks = np.empty(counts, int)
    blocks[tuple(places.T[::-1])] = numbers
    return blocks
