"""Arrays and tables of other libraries, with their missing values as NaN."""

import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.tracing import is_traced, unsharded
from .computed import Computed
from .lazy import Lazy, Mapped, Values, Wrapped
from .stored import by_path

# Values that stand for a missing one wherever they appear: HEALPix's UNSEEN, and NetCDF's default fill.
SENTINELS = -1.6375e30, 9.969209968386869e36
# What NetCDF leaves in an integer cell that was never written. Bytes have no such value.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
NETCDF_MARK = "DIMENSION_LIST"  # an attribute of every variable in NetCDF-4


def is_sentinel(values: np.ndarray | float) -> np.ndarray:
    return np.logical_or.reduce([abs(values - blank) < 1e-5 * abs(blank) for blank in SENTINELS])


def without_sentinels(values: np.ndarray) -> np.ndarray:
    return np.where(is_sentinel(values), np.nan, values)


def as_array(values: Any, name: str) -> Values:
    """Return any library's array as one of real numbers. Only an array with missing entries is copied."""
    array = _unwrapped(values, name)
    if array.dtype.kind == "c":
        detail = ""
        if isinstance(array, np.ndarray) and len(where := np.argwhere(array.imag)):
            detail = f": {len(where)} with an imaginary part, the first at index {tuple(where[0].tolist())}"
        raise InputError(
            f"{name} holds complex values{detail}. Pass the real part or the modulus, or give spin=."
        )
    if array.dtype.name == "bfloat16":
        array = array.astype("float32")
    if array.dtype.kind not in "biuf":
        hint = " To read a file, use read_field or read_catalog." if array.ndim == 0 else ""
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.{hint}")
    if isinstance(array, Lazy) and not isinstance(values, Lazy):
        attributes = dict(getattr(values, "attrs", {}))
        if hasattr(values, "coords") and not {"scale_factor", "add_offset", "_FillValue"} & set(attributes):
            # xarray has unpacked it, and keeps the valid range of the stored numbers.
            attributes = {
                key: value for key, value in attributes.items() if not str(key).startswith("valid_")
            }
        return decoded(array, attributes)
    return array


def _unwrapped(values: Any, name: str) -> Values:
    if isinstance(values, Lazy):
        return values
    if is_traced(values):
        return unsharded(values)
    if hasattr(type(values), "spectral_axis"):
        raise InputError(
            f"{name} is a SpectralCube, whose first axis is no length. Pass it to read_field and project it, or "
            "pass read_field one of its moment maps."
        )
    if stored := by_path(values):
        return stored
    if hasattr(type(values), "uncertainty"):  # Astropy's CCDData, whose mask is True for the bad pixels
        values = values.data if values.mask is None else np.ma.array(values.data, mask=values.mask)
    if hasattr(values, "mask") and hasattr(values, "filled"):
        return np.asarray(values.astype(float).filled(np.nan) if values.dtype.kind in "biuf" else values)
    dtype = getattr(values, "dtype", None)
    if hasattr(dtype, "na_value") and dtype.kind in "biuf":  # type: ignore[union-attr]
        return values.to_numpy(float, na_value=np.nan)  # one of pandas' nullable types
    if "dask.array" in sys.modules and getattr(values, "__dask_graph__", lambda: None)() is not None:
        return Computed(values) if hasattr(values, "chunks") else np.asarray(values)
    sliceable = isinstance(dtype, np.dtype) and hasattr(values, "shape") and hasattr(values, "__getitem__")
    if isinstance(values, np.memmap) or (sliceable and not hasattr(values, "__array_namespace__")):
        return Wrapped(values)
    try:
        return np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from None


def decoded(array: Values, attributes: Mapping[str, Any]) -> Values:
    """Unpack an array by the CF conventions of NetCDF.

    A fill value or one outside the valid range is missing. The rest are read as unsigned if `_Unsigned` says
    so, multiplied by scale_factor, and added to add_offset.
    """

    def numbers(name: str) -> np.ndarray:
        stated = np.ravel(attributes.get(name, ()))
        return stated if stated.dtype.kind in "iuf" else np.zeros(0)

    scale, offset = float((*numbers("scale_factor"), 1)[0]), float((*numbers("add_offset"), 0)[0])
    is_packed = (scale, offset) != (1, 0)
    unsigned = np.ravel(attributes.get("_Unsigned", ""))[0] in ("true", b"true", "True", b"True")
    period = 2.0 ** (8 * array.dtype.itemsize) if unsigned and array.dtype.kind == "i" else 0.0

    fills = [*numbers("_FillValue"), *numbers("missing_value")]
    is_netcdf = is_packed or NETCDF_MARK in attributes
    if is_netcdf and not unsigned and not len(numbers("_FillValue")) and array.dtype.str[1:] in DEFAULT_FILLS:
        fills.append(DEFAULT_FILLS[array.dtype.str[1:]])
    with np.errstate(invalid="ignore", over="ignore"):
        missing = np.array(
            [fill for fill in fills if not np.isnan(fill)], array.dtype if array.dtype.kind == "f" else float
        )

    ends = numbers("valid_range")
    low, high = (
        ends if len(ends) == 2 else ((*numbers("valid_min"), -np.inf)[0], (*numbers("valid_max"), np.inf)[0])
    )
    valid = np.array([low, high], float)
    stated = [numbers(name) for name in ("valid_range", "valid_min", "valid_max") if len(numbers(name))]
    if is_packed and any(
        limit.dtype.kind == "f" for limit in stated
    ):  # stated after unpacking, against the rule
        valid = np.sort((valid - offset) / scale)
    elif period:
        valid = _unsigned(valid, period)
    elif array.dtype.kind == "f":  # a limit in double precision must not cut off its own rounding
        with np.errstate(over="ignore"):
            valid = valid.astype(array.dtype).astype(float)
    if not (len(missing) or is_packed or period or stated):
        return array
    unpack = partial(
        _unpack, period=period, fills=_unsigned(missing, period), valid=valid, scale=scale, offset=offset
    )
    unpacked = Mapped(unpack, array)
    return unpacked if isinstance(array, Lazy) else np.asarray(unpacked)


def _unsigned(stored: np.ndarray, period: float) -> np.ndarray:
    return np.where(stored < 0, stored + period, stored) if period else stored


def _unpack(
    stored: np.ndarray, period: float, fills: np.ndarray, valid: np.ndarray, scale: float, offset: float
) -> np.ndarray:
    stored = _unsigned(stored, period)
    missing = np.isin(stored, fills) | (stored < valid[0]) | (stored > valid[-1])
    return np.where(missing, np.nan, stored * scale + offset)


def table_columns(table: Any) -> dict[str, Any] | None:
    """Return the columns of an Astropy or PyArrow table, a data frame, records or a dict. None for anything else."""
    if isinstance(table, Mapping):
        return {str(name): column for name, column in table.items()}
    for attribute in ("colnames", "column_names", "columns"):
        names = getattr(table, attribute, None)
        if names is not None and not isinstance(table, np.ndarray) and hasattr(table, "__getitem__"):
            return {str(name): table[name] for name in names}
    names = getattr(getattr(table, "dtype", None), "names", None)
    return {name: table[name] for name in names} if names else None
