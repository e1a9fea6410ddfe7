"""Results as HDF5 files.

The root has the attributes `format` = "sarafft result" and `format_version`. Every file holds `settings` (JSON),
`values`, `multiplets`, `bin_tuples` and `radii`. Where they apply it holds `edges`, `disconnected`, `deviations`,
`footprint`, `members`, `pairs` (the `counts` of a catalog), and `DD`, `DD_weight` and so on.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..errors import CorruptFile, InputError
from ..io.files import (
    PathLike,
    as_path,
    check_format,
    check_replaceable,
    new_hdf5,
    open_hdf5,
    stored_kind,
)
from ..io.parsed import check_fits_in_memory
from .encore import is_encore_table, read_encore
from .pair_counts import PairCounts
from .result import Result
from .settings import ADDED_IN, MAX_ELL, MAX_INCREMENTS, MAX_SLICES, UNMEASURED, Settings
from .tables import is_our_csv, write_csv

FORMAT_VERSION = max(ADDED_IN.values())
OPTIONAL = ("disconnected", "deviations")
FOR_LATER_STEPS = ("footprint", "members")  # which `combine` and the test of parity need


def is_result(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return stored_kind(file) == "result"
    except InputError:
        return False


def check_target(path: PathLike) -> Path:
    """Refuse to write a result over anything but an earlier one of the same format."""
    is_csv = as_path(path).suffix.lower() == ".csv"
    return check_replaceable(path, "a sarafft result", is_our_csv if is_csv else is_result)


def save(result: Result, path: PathLike) -> None:
    path = check_target(path)
    if path.suffix.lower() == ".csv":
        return write_csv(result, path)
    if np.ndim(result.values) != 2:
        raise InputError("This result is a batch from vmap. Save its members one by one.")
    with new_hdf5(path, "result", result.settings.format_version) as file:
        # A string of fixed length lies in a checked dataset, not in a heap where damage goes unseen.
        file.create_dataset("settings", data=np.array([result.settings.to_json().encode()]), fletcher32=True)
        for name in ("values", *OPTIONAL, "multiplets", "bin_tuples", "edges", "radii"):
            if (array := getattr(result, name)) is not None:
                file.create_dataset(name, data=np.asarray(array), fletcher32=True)
        for name in FOR_LATER_STEPS:
            if (array := getattr(result, f"_{name}")) is not None:
                file.create_dataset(name, data=array, fletcher32=True)
        if result.pair_counts or result._pairs is not None:
            file.create_dataset("pairs", data=result.counts, fletcher32=True)
        for name, sums in (result.pair_counts or {}).items():
            assert result.pair_counts
            file.create_dataset(name, data=sums, fletcher32=True)
            file.create_dataset(f"{name}_weight", data=[result.pair_counts.weights[name]], fletcher32=True)


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` or the command line wrote, in this release or in any earlier one; or a
    table in ENCORE's format.

    Returns:
        The `Result`, with its settings and its errors.

    Example:
        >>> sf.npcf(sf.mock.gaussian_field(16), order=2, bins=3).save("xi.h5")
        >>> sf.load("xi.h5").order
        2
    """
    path = as_path(path)
    if path.is_file() and is_our_csv(path):
        raise InputError(
            f"{path} is a CSV table for other programs. It lacks the settings, so sarafft cannot read or plot it. "
            "Save the result as .h5 too."
        )
    if path.is_file() and is_encore_table(path):
        return read_encore(path)
    with open_hdf5(path) as file:
        check_format(file, "result", FORMAT_VERSION)
        check_fits_in_memory(path, sum(math.prod(d.shape) * d.dtype.itemsize for d in file.values()))
        settings = Settings.from_json(file["settings"][0].decode())
        arrays = {name: file[name][()] for name in ("values", *OPTIONAL) if name in file}
        _check_whole(path, settings, arrays)
        sums = {name: file[name][()] for name in ("DD", "DR", "RD", "RR") if name in file}
        weights = {name: float(file[f"{name}_weight"][0]) for name in sums}
        arrays |= {f"_{name}": file[name][()] for name in ("pairs", *FOR_LATER_STEPS) if name in file}
    return Result(settings=settings, pair_counts=PairCounts(sums, weights) if sums else None, **arrays)


def _check_whole(path: Path, settings: Settings, arrays: dict[str, np.ndarray]) -> None:
    """Refuse a file whose arrays are not those that its settings call for."""
    # Beyond these limits, listing the multiplets might never end.
    possible = (
        settings.ell_max <= MAX_ELL[settings.dim][settings.order - 2]
        and (settings.mu_bins or settings.pi_bins or 0) <= MAX_SLICES
        and settings.increments <= MAX_INCREMENTS
        and set(settings.selected) <= set(settings.basis.multiplets)
    )
    if not possible or any(
        array.shape[-2:] != (len(settings.labels), settings.statistic().tuple_count)
        for array in arrays.values()
    ):
        raise CorruptFile(f"{path} is corrupt: its values do not match its settings.")
    has_errors = bool(settings.patches or settings.stacked or (settings.derived and "deviations" in arrays))
    has_disconnected = settings.connected and (settings.engine not in UNMEASURED or "disconnected" in arrays)
    if [name in arrays for name in OPTIONAL] != [has_disconnected, has_errors]:
        raise CorruptFile(f"{path} is corrupt: part of the result is missing.")
