"""What a format's module finds in a file, before it becomes a Field or a Catalog."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, format_bytes
from .files import text


@dataclass
class FoundMesh:
    """`array` and `boxsize` are in the order of storage."""

    array: Any
    dataset: str | None = None
    reversed_axes: bool | None = None  # stored as (z, y, x); None if the format does not say
    boxsize: Sequence[float] | None = None
    periodic: bool = True
    unit: str | None = None
    axes_hint: str | None = None  # a reason to think that a plain array is stored reversed


@dataclass
class FoundTable:
    """`names` is None without a header. `read` gives the columns with these indices."""

    names: list[str] | None
    count: int
    read: Callable[[Sequence[int]], list[np.ndarray]]
    dataset: str | None = None
    boxsize: Any = None
    periodic: bool = True  # if there is a box


def listing(shapes: Mapping[str, Any]) -> str:
    entries = [f"{text(name)} {tuple(shape)}" for name, shape in list(shapes.items())[:40]]
    return ", ".join(entries) + ", …" * (len(shapes) > 40) or "nothing"


def pick(
    path: Path, wanted: Any, candidates: Mapping[str, Any], everything: Mapping[str, Any] | None = None
) -> str:
    """The dataset that was asked for, or the only candidate. Both mappings give shapes by name."""
    everything = everything or candidates
    if wanted is None:
        if len(candidates) == 1:
            return next(iter(candidates))
        fourier = any(name.endswith("_imag") for name in candidates)
        raise InputError(
            f"{path} holds {len(candidates) or 'no'} datasets that could be meant. Name one with dataset= "
            f"(--dataset): {listing(candidates or everything)}."
            + " Real and imaginary parts suggest Fourier space: transform them to real space first."
            * fourier
        )
    name = str(wanted).strip("/")
    matches = [name] if name in everything else [key for key in everything if key.rpartition("/")[2] == name]
    if len(matches) != 1:
        problem = "several datasets" if matches else "no dataset"
        raise InputError(f"{path} has {problem} named {wanted!r}. It holds: {listing(everything)}.")
    return matches[0]


def check_fits_in_memory(path: Path, count: float) -> None:
    """A small file can declare a huge array."""
    import psutil

    if count > 0.5 * psutil.virtual_memory().total:
        raise InputError(
            f"{path} declares {format_bytes(count)} of data, which is beyond this machine's memory."
        )


def decimal(values: Any) -> np.ndarray:
    """Single-precision lengths as the decimals that they were typed as, so that bin edges meet the cells."""
    values = np.asarray(values)
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    if not single:
        return values.astype(float)
    return np.array([float(str(x)) for x in values.ravel()]).reshape(values.shape)


def uniform_box(sides: Any, shape: Sequence[int]) -> list[float]:
    """Cells that agree to single precision are made exactly equal."""
    cells = [side / n for side, n in zip(sides, shape)]
    first = [
        next(k for k, other in enumerate(cells) if abs(other - cell) <= 1e-6 * abs(cell)) for cell in cells
    ]
    return [float(sides[k] * (n / shape[k])) for k, n in zip(first, shape)]


def is_uniform(positions: np.ndarray) -> bool:
    """Whether coordinates rise in equal steps, to the precision of a float32."""
    straight = np.linspace(float(positions[0]), float(positions[-1]), len(positions))
    allowed = 1e-4 * (straight[-1] - straight[0]) / len(positions) + 3e-7 * abs(straight).max()
    return bool(straight[-1] > straight[0] and abs(positions - straight).max() <= allowed)


def not_uniform(path: Path, *reasons: str) -> InputError:
    return InputError(
        f"{path} is not a uniform Cartesian mesh: it is {' and '.join(reasons)}. Resample it on a uniform "
        "box first, for example with yt's covering_grid."
    )


def place_blocks(path: Path, numbers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """blocks[k, j, i], from the (i, j, k) of each block."""
    counts = (places.max(0) + 1)[::-1].tolist()
    distinct = len(np.unique(places, axis=0))
    if places.min() < 0 or not np.prod(counts, dtype=float) == distinct == len(places):
        raise InputError(f"The {len(places)} mesh blocks of {path} do not fill its box exactly once.")
    blocks = np.empty(counts, int)
    blocks[tuple(places.T[::-1])] = numbers
    return blocks
