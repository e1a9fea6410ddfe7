"""Results as HDF5. The layout is in docs/files.md."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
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
from .pair_counts import PairCounts
from .result import Result
from .settings import ADDED_IN, MAX_ELL, MAX_SLICES, Settings
from .tables import is_our_csv, write_csv

FORMAT_VERSION = max(ADDED_IN.values())
OPTIONAL = ("disconnected", "deviations")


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


def save(result: Result, path: Any) -> None:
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
        if result.pair_counts or result._pairs is not None:
            file.create_dataset("pairs", data=result.counts, fletcher32=True)
        for name, sums in (result.pair_counts or {}).items():
            assert result.pair_counts
            file.create_dataset(name, data=sums, fletcher32=True)
            file.create_dataset(f"{name}_weight", data=[result.pair_counts.weights[name]], fletcher32=True)


def load(path: Any) -> Result:
    """Open a result that `Result.save` or the command line wrote."""
    if as_path(path).is_file() and is_our_csv(as_path(path)):
        raise InputError(
            f"{path} is a CSV table for other programs. It lacks the settings, so sarafft cannot read or plot it. "
            "Save the result as .h5 too."
        )
    with open_hdf5(path) as file:
        check_format(file, "result", FORMAT_VERSION)
        check_fits_in_memory(as_path(path), sum(math.prod(d.shape) * d.dtype.itemsize for d in file.values()))
        s = Settings.from_json(file["settings"][0].decode())
        arrays = {name: file[name][()] for name in ("values", *OPTIONAL) if name in file}
        # Beyond these limits, listing the multiplets might never end.
        possible = s.ell_max <= MAX_ELL[s.dim][s.order - 2] and (s.mu_bins or s.pi_bins or 0) <= MAX_SLICES
        possible = possible and set(s.selected) <= set(s.basis.multiplets)
        if not possible or any(
            a.shape[-2:] != (len(s.labels), s.statistic().tuple_count) for a in arrays.values()
        ):
            raise InputError(f"{path} is corrupt: its values do not match its settings.")
        has_errors = bool(s.patches or s.stacked or (s.derived and "deviations" in arrays))
        if [name in arrays for name in OPTIONAL] != [s.connected, has_errors]:
            raise InputError(f"{path} is corrupt: part of the result is missing.")
        sums = {name: file[name][()] for name in ("DD", "DR", "RD", "RR") if name in file}
        counts = PairCounts(sums, {name: float(file[f"{name}_weight"][0]) for name in sums}) if sums else None
        return Result(
            settings=s, _pairs=file["pairs"][()] if "pairs" in file else None, pair_counts=counts, **arrays
        )
