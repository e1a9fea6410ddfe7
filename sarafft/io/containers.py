"""Sets of named arrays, as in HDF5 or .npz: which array is the mesh, and which make up a table."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from ..arrays.foreign import decoded, table_columns
from ..errors import InputError, optional, warn
from ..inputs.units import unit_of
from .files import Name
from .names import role_of
from .parsed import Contents, ParsedTable, check_fits_in_memory, pick

POSITION_NAMES = ("position", "positions", "pos", "coordinates", "coords", "xyz", "grouppos", "subhalopos")


def is_position(name: str) -> bool:
    return name.rpartition("/")[2].lower() in POSITION_NAMES


def stated_box(*attributes: Mapping[str, Any]) -> Any:
    return next(
        (value for holder in attributes for key, value in holder.items() if key.lower() == "boxsize"), None
    )


def _stated_unit(array: object) -> object:
    attributes = getattr(array, "attrs", {})
    stated = (attributes[key] for key in attributes if key.lower() in ("unit", "units"))
    return next(stated, None) or getattr(array, "unit", None)


def is_mesh(array: Any) -> bool:
    return array.dtype.kind in "biufc" and 2 <= sum(n > 1 for n in array.shape) <= 4


def is_table(array: Any) -> bool:
    """Tell whether it looks more like rows of points than like a mesh."""
    return bool(array.dtype.names) or (len(array.shape) == 2 and 2 <= array.shape[1] <= 4)


def holds_points(arrays: Mapping[str, Any], dataset: object) -> bool:
    """Guess whether some named arrays, or those of them that `dataset` names, are a catalog and not a mesh."""
    wanted = str(dataset or "").strip("/")
    named = [array for name, array in arrays.items() if not wanted or f"/{wanted}/" in f"/{name}/"]
    chosen = named or arrays.values()
    roles = {role_of(name.rpartition("/")[2]) for name, array in arrays.items() if len(array.shape) == 1}
    tabular = any(map(is_table, chosen)) or bool(roles & {"x", "ra"})
    return tabular and not any(is_mesh(array) and not is_table(array) for array in chosen)


def contents(description: str, path: Name, arrays: Mapping[str, Any], dataset: object) -> Contents:
    holds = "catalog" if holds_points(arrays, dataset) else "field"
    return Contents(holds, description, {name: array.shape for name, array in arrays.items()})


def pick_mesh(path: Name, dataset: Any, arrays: Mapping[str, Any]) -> str:
    shapes = {name: array.shape for name, array in arrays.items()}
    meshes = [name for name in shapes if is_mesh(arrays[name]) and not name.endswith(("_bnds", "_bounds"))]
    name = pick(path, dataset, {name: shapes[name] for name in meshes}, shapes)
    stem, _, part = name.rpartition("_")
    if part in ("real", "imag") and {f"{stem}_real", f"{stem}_imag"} <= set(arrays):
        warn(
            f"{name} is one part of a complex array. If that is in Fourier space, transform it to real space first."
        )
    return name


def read_table(path: Name, arrays: Mapping[str, Any], dataset: object) -> ParsedTable:
    """Make a table of the columns of one array of rows, if there is one, and then of the flat arrays beside it."""
    group, main = str(dataset or "").strip("/"), None
    inside = {name: array for name, array in arrays.items() if not group or name.startswith(group + "/")}
    rows = {name: a.shape for name, a in inside.items() if a.dtype.names or len(a.shape) == 2}
    roles = {role_of(name.rpartition("/")[2]) for name, array in inside.items() if len(array.shape) == 1}
    if not inside or not ({"x", "y"} <= roles or {"ra", "dec"} <= roles or not rows):
        named = {name: shape for name, shape in rows.items() if is_position(name)}
        main = pick(
            path, None if inside else dataset, named or rows, {name: a.shape for name, a in arrays.items()}
        )
        group = main.rpartition("/")[0]
    flat = {
        name: a
        for name, a in arrays.items()
        if len(a.shape) == 1 and not a.dtype.names and role_of(name) != "box"
    }
    if main is None and not group:
        groups = {
            name.rpartition("/")[0]: a.shape
            for name, a in flat.items()
            if role_of(name.rpartition("/")[2]) in ("x", "ra")
        }
        group = pick(path, None, groups) if groups else ""
    beside = {name.rpartition("/")[2]: a for name, a in flat.items() if name.rpartition("/")[0] == group}
    table = from_array(path, arrays[main]) if main else ParsedTable([], 0, lambda _: [])
    if main:
        beside = {name: array for name, array in beside.items() if array.shape[0] == arrays[main].shape[0]}
        if table.names is None and table.count <= 4 and beside:
            table.names = ["x", "y", "z", "w"][: table.count]
    if table.names is None:
        table.dataset = main
        return table
    columns = list(beside.values())

    def read(indices: Sequence[int]) -> list[np.ndarray]:
        of_rows = iter(table.read([k for k in indices if k < table.count]))
        return [
            next(of_rows) if k < table.count else _loaded(path, columns[k - table.count]) for k in indices
        ]

    units = table.stated_units | dict(enumerate(map(_stated_unit, columns), table.count))
    names = table.names + list(beside)
    return ParsedTable(names, len(names), read, main or group or None, stated_units=units)


def _loaded(path: Name, array: Any) -> np.ndarray:
    check_fits_in_memory(path, 3 * math.prod(array.shape) * max(array.dtype.itemsize, 8))
    values = column_values(array[...])
    return np.asarray(decoded(values, getattr(array, "attrs", {}))) if values.dtype.kind in "iuf" else values


def column_values(column: Any) -> np.ndarray:
    """Return a plain array, with NaN for what a mask, pandas or PyArrow marks as missing."""
    if hasattr(column, "filled") and column.dtype.kind in "biuf":
        column = column.astype(float).filled(np.nan)
    values = np.asarray(column)
    if values.dtype != object or not len(values) or isinstance(values[0], str | bytes):
        return values
    if np.ndim(values[0]):  # a list in each row
        return np.stack(list(values))
    return np.array([x if isinstance(x, Number) else np.nan for x in values], float)


def from_array(path: Name, array: Any) -> ParsedTable:
    """Make a table of records, or rows of numbers."""
    names = array.dtype.names
    if len(array.shape) != (1 if names else 2):
        raise InputError(
            f"{path} has an array of shape {array.shape}, but a catalog needs (points, columns)."
        )
    if names:
        shapes = {name: array.dtype[name].shape for name in names}
        return from_columns(shapes, lambda name: _loaded(path, array)[name], _record_units(array))
    units = dict.fromkeys(range(min(array.shape[1], 3)), _stated_unit(array))
    return ParsedTable(
        None, array.shape[1], lambda indices: list(_loaded(path, array).T[list(indices)]), stated_units=units
    )


def _record_units(array: Any) -> dict[str, object]:
    """Return the unit of each column. Astropy describes a table in HDF5 by a header beside it."""
    name = f"{getattr(array, 'name', '')}.__table_column_meta__"
    if name not in getattr(array, "file", ()):
        return {}
    return astropy_units(line.decode() for line in array.file[name][()])


def astropy_units(header_lines: Iterable[str]) -> dict[str, object]:
    header = optional("astropy.table.meta", "astro").get_header_from_yaml(header_lines)
    return {column["name"]: column["unit"] for column in header["datatype"] if "unit" in column}


def from_memory(table: object) -> ParsedTable:
    columns: dict[str, Any] = {}
    frame = None
    for name, column in (table_columns(table) or {}).items():
        if hasattr(column, "spherical"):  # a SkyCoord
            sky, frame = column.spherical, frame_name(getattr(column, "frame", column).name)
            columns |= {"ra": sky.lon, "dec": sky.lat}
            if sky.distance.unit != "":
                columns["distance"] = sky.distance
        else:
            columns[name] = column
    shapes = {
        name: column_values(column).shape[1:] if is_position(name) else () for name, column in columns.items()
    }
    units = {name: unit_of(column) for name, column in columns.items()}
    parsed = from_columns(shapes, lambda name: column_values(columns[name]), units)
    parsed.frame = frame
    return parsed


def frame_name(astropy_name: str) -> str:
    """Name one of Astropy's frames as a HEALPix map's is named. ICRS and FK5 differ by under 0.1 arcsec."""
    if "ecliptic" in astropy_name:
        return "ecliptic"
    return {"icrs": "equatorial", "fk5": "equatorial", "galactic": "Galactic"}.get(astropy_name, astropy_name)


def from_columns(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], np.ndarray], units: Mapping[str, object]
) -> ParsedTable:
    """Make a table of named columns, given the shape of one entry. A vector of positions gives x, y and z."""
    columns: list[tuple[str, str, Any]] = []  # its name, the stored column, and the index into that
    for name, shape in shapes.items():
        if shape in ((2,), (3,)) and is_position(name):
            columns += [(axis, name, (..., k)) for k, axis in enumerate("xyz"[: shape[0]])]
        else:
            columns.append((name, name, ...))

    def read(indices: Sequence[int]) -> list[np.ndarray]:
        return [load(columns[k][1])[columns[k][2]] for k in indices]

    stated = {k: units.get(stored) for k, (_, stored, _) in enumerate(columns)}
    return ParsedTable([name for name, _, _ in columns], len(columns), read, stated_units=stated)
