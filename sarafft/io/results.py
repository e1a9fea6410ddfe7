"""Results as HDF5. The layout is in docs/files.md."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..result import Result
from ..settings import ADDED_IN, MAX_ELL, Settings
from .files import as_path, check_format, check_output, new_hdf5, open_hdf5, stored_kind
from .found import check_fits_in_memory

FORMAT_VERSION = max(ADDED_IN.values())
OPTIONAL = ("disconnected", "deviations")


def is_result(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return stored_kind(file) == "result"
    except InputError:
        return False


def check_target(path: Any) -> Path:
    """Only an earlier file of the same kind may be replaced."""
    path = check_output(path)
    if path.exists() and path.stat().st_size:
        from .tables import is_our_csv

        if not (is_our_csv(path) if path.suffix.lower() == ".csv" else is_result(path)):
            raise InputError(
                f"{path} exists and is not a sarafft result, so it is not overwritten. Choose another name."
            )
    return path


def save(result: Result, path: Any) -> None:
    path = check_target(path)
    if path.suffix.lower() == ".csv":
        from .tables import write_csv

        return write_csv(result, path)
    if np.ndim(result.values) != 2:
        raise InputError("This result is a batch from vmap. Save its members one by one.")
    with new_hdf5(path, "result", result.settings.format_version) as file:
        # A string of fixed length lies in a checked dataset, not in a heap where damage goes unseen.
        file.create_dataset("settings", data=np.array([result.settings.to_json().encode()]), fletcher32=True)
        for name in ("values", *OPTIONAL, "multiplets", "bin_tuples", "edges", "radii", "_pairs"):
            if (array := getattr(result, name)) is not None:
                file.create_dataset(name.lstrip("_"), data=np.asarray(array), fletcher32=True)


def load(path: Any) -> Result:
    """Open a result that `Result.save` or the command line wrote."""
    with open_hdf5(path) as file:
        check_format(file, "result", FORMAT_VERSION)
        check_fits_in_memory(as_path(path), sum(math.prod(d.shape) * d.dtype.itemsize for d in file.values()))
        s = Settings.from_json(file["settings"][0].decode())
        arrays = {name: file[name][()] for name in ("values", *OPTIONAL) if name in file}
        possible = s.ell_max <= MAX_ELL[s.dim][s.order - 2]  # else listing the multiplets might never end
        if not possible or any(a.shape[-2:] != s.statistic().shape for a in arrays.values()):
            raise InputError(f"{path} is corrupt: its values do not match its settings.")
        if [name in arrays for name in OPTIONAL] != [s.connected, bool(s.patches or s.stacked)]:
            raise InputError(f"{path} is corrupt: part of the result is missing.")
        return Result(settings=s, _pairs=file["pairs"][()] if "pairs" in file else None, **arrays)
