"""The readers: recognise a file by its content, and hand it to its format's module."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, choice, optional, warn
from ..inputs.arrays import Lazy, View, as_lazy
from ..inputs.catalog import Catalog, finite_rows
from ..inputs.field import Field, check_mesh_size
from ..inputs.skymap import SkyMap
from ..inputs.stored import Stored
from . import athena, containers, fits, flash, hdf5, numpy_files, parquet, pluto, snapshots
from . import text as text_tables
from .columns import choose_columns, degrees_in, unit_of
from .files import corrupt_as_refusal, open_hdf5, recognize, stored_kind
from .found import FoundMesh, FoundTable

HDF5_FORMATS = (athena, flash, pluto, snapshots, hdf5)


def hdf5_format(file: Any) -> Any:
    return next(module for module in HDF5_FORMATS if module.recognize(file))


def _hdf5_reader(path: Path, file: Any, name: str) -> Any:
    if kind := stored_kind(file):
        raise InputError(
            f"{path} is a sarafft {kind} file, not data." + " Open it with load." * (kind == "result")
        )
    module = hdf5_format(file)
    if not hasattr(module, name):
        raise InputError(
            f"{path} is a file of the kind '{module.NAME}'. "
            f"Open it with {'read_catalog' if name == 'read_mesh' else 'read_field'}."
        )
    return getattr(module, name)


def _no_dataset(path: Path, dataset: Any) -> None:
    if dataset is not None:
        raise InputError(f"{path} holds a single array or table, so leave out dataset={dataset!r}.")


def _find_mesh(path: Path, kind: str, dataset: Any, shape: Any, dtype: Any) -> FoundMesh:
    raw = shape is not None or dtype is not None
    if raw and kind in ("hdf5", "npy", "npz", "fits"):
        raise InputError(f"shape and dtype are for raw binary, but {path} is {kind} and states its own.")
    if kind == "hdf5":
        with open_hdf5(path) as file:
            return _hdf5_reader(path, file, "read_mesh")(path, file, dataset)
    if kind == "fits":
        with fits.open_fits(path) as hdus:
            return fits.read_mesh(path, hdus, dataset)
    if kind == "npz":
        members = numpy_files.open_npz(path)
        name = containers.pick_mesh(path, dataset, members)
        return FoundMesh(members[name][...], name, boxsize=numpy_files.stated_box(members))
    _no_dataset(path, dataset)
    if kind == "npy":
        return FoundMesh(numpy_files.open_npy(path))
    if kind != "binary" and not raw:
        raise InputError(
            f"{path} is a {kind} file, not a mesh in a known format. For points, use read_catalog."
        )
    return FoundMesh(numpy_files.open_raw(path, shape, dtype))


def _axis_order(path: Path, found: FoundMesh, axes: Any) -> list[int]:
    """The stored axes that become x, y, z. Axes of length 1 are dropped."""
    shape = found.array.shape
    kept = [axis for axis, n in enumerate(shape) if n != 1]
    if axes is None:
        if found.axes_hint:
            warn(
                f"{found.axes_hint}, but {path} does not say so. "
                "Pass axes='zyx' (--axes zyx), or odd multiplets flip sign."
            )
        return kept[::-1] if found.reversed_axes else kept
    named = kept if len(str(axes)) == len(kept) else list(range(min(len(shape), len(str(axes)))))
    permutation = isinstance(axes, str) and sorted(axes) == sorted("xyzw"[: len(named)])
    if not permutation or not set(kept) <= set(named):
        raise InputError(
            f"axes must name the {len(kept)} stored axes in order, such as {'xyzw'[: len(kept)][::-1]!r}, not {axes!r}."
        )
    order = [axis for _, axis in sorted(zip(map("xyzw".index, axes), named)) if axis in kept]
    if found.reversed_axes and order != kept[::-1]:
        raise InputError(
            f"The format of {path} fixes its axes, and they are turned to (x, y, z) already. Leave out axes=."
        )
    return order


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Every refusal names the file."""
    try:
        with corrupt_as_refusal(path):
            yield
    except InputError as error:
        if str(path) not in str(error):
            error.args = (f"{path}: {error}",)
        raise


def _as_field(
    path: Path,
    found: FoundMesh,
    axes: str | None,
    boxsize: Any = None,
    periodic: Any = None,
    mask: Any = None,
) -> Field:
    with _naming(path):
        array, order = found.array, _axis_order(path, found, axes)
        check_mesh_size(array.shape or (1,))
        if isinstance(array, Stored):
            array.hold_if_small()
        if boxsize is None and found.boxsize is not None:
            sides = np.ravel(found.boxsize)
            boxsize = sides[0] if sides.size == 1 else sides[order] if sides.size == array.ndim else sides
            unit = found.unit
        else:
            unit = None
        if order != list(range(array.ndim)) and len(order) > 1:
            view = View(as_lazy(array), order)
            array = view if isinstance(array, Lazy) else view[:]
        field = Field(array, boxsize, periodic=found.periodic if periodic is None else periodic, mask=mask)
        if getattr(array, "in_memory", False):
            field._summarize()
    field._source = {"path": str(path.resolve()), "dataset": found.dataset, "unit": unit}
    return field


def _read_mask(path: Any, axes: str | None, data: FoundMesh) -> Any:
    path, kind = recognize(path)
    with _naming(path):
        found = _find_mesh(path, kind, None, None, None)
    plain = found.reversed_axes is None
    if plain and data.reversed_axes and axes is None:
        warn(
            f"The data are turned from (z, y, x) to (x, y, z), but the mask {path} is taken as (x, y, z) already. "
            "If it is stored like the data, pass axes='zyx' or 'yx' (--axes)."
        )
    return _as_field(path, found, axes if plain else None)._array


def read_field(
    path: Any,
    dataset: Any = None,
    *,
    boxsize: Any = None,
    periodic: bool | None = None,
    axes: str | None = None,
    mask: Any = None,
    shape: Any = None,
    dtype: Any = None,
) -> Field:
    """Open a mesh: HDF5, Athena++, FLASH, PLUTO, FITS, .npy, .npz or raw binary. A large file stays on disk.

    Args:
        dataset: The variable, dataset or HDU. It may be left out if there is only one.
        boxsize, periodic: In place of what the file says. FITS images are not periodic.
        axes: The order in which a plain array is stored, such as "zyx".
        mask: An array with axes (x, y, z), or a file. `axes` applies to a plain array file too.
        shape, dtype: Of raw binary, in C order.
    """
    path, kind = recognize(path)
    with _naming(path):
        found = _find_mesh(path, kind, dataset, shape, dtype)
    if isinstance(mask, str | os.PathLike):
        mask = _read_mask(mask, axes, found)
    return _as_field(path, found, axes, boxsize, periodic, mask)


@contextmanager
def open_table(path: Path, kind: str, dataset: Any) -> Iterator[FoundTable]:
    if kind == "hdf5":
        with open_hdf5(path) as file:
            yield _hdf5_reader(path, file, "read_table")(path, file, dataset)
    elif kind == "fits":
        with fits.open_fits(path) as hdus:
            yield fits.read_table(path, hdus, dataset)
    elif kind == "gadget":
        yield snapshots.read_binary(path, dataset)
    elif kind == "npz":
        members = numpy_files.open_npz(path)
        table = containers.read_table(path, dataset, members)
        table.boxsize = numpy_files.stated_box(members)
        yield table
    elif kind == "binary":
        raise InputError(f"{path} is in no format that sarafft recognises as a catalog.")
    else:
        _no_dataset(path, dataset)
        readers = {"text": text_tables.read_table, "parquet": parquet.read_table}
        yield (
            containers.from_array(path, numpy_files.open_npy(path)) if kind == "npy" else readers[kind](path)
        )


def _comoving(redshift: np.ndarray, cosmology: Any) -> tuple[np.ndarray, Any]:
    """Distances in Mpc, and the Astropy cosmology."""
    from scipy.interpolate import CubicSpline

    astropy = optional("astropy.cosmology", "astro")
    if cosmology is None or isinstance(cosmology, str):
        cosmology = getattr(
            astropy, choice("cosmology", cosmology or "Planck18", astropy.realizations.available)
        )
    if not hasattr(cosmology, "comoving_distance"):
        raise InputError(f"cosmology must be an Astropy cosmology or the name of one, not {cosmology!r}.")
    if redshift.min() < 0 or redshift.max() > 1100:
        row = redshift.argmin() if redshift.min() < 0 else redshift.argmax()
        raise InputError(
            f"The redshift in row {row} is {redshift[row]:g}, outside 0 to 1100. Is the column a velocity or a flag?"
        )
    nodes = np.arange(np.log1p(redshift.max()) * 500 + 4) / 500
    distance = CubicSpline(nodes, cosmology.comoving_distance(np.expm1(nodes)).to_value("Mpc"))
    return distance(np.log1p(redshift)), cosmology


def read_catalog(
    path: Any,
    dataset: Any = None,
    *,
    columns: Any = None,
    weights: Any = None,
    boxsize: Any = None,
    periodic: bool | None = None,
    cosmology: Any = None,
    curvature: float = 0.0,
) -> Catalog:
    """Open points: text, FITS, Parquet, .npy, .npz, HDF5, or a Gadget, AREPO or SWIFT snapshot.

    Args:
        dataset: The particle type, dataset, group or HDU. It may be left out if there is only one.
        columns: Names or numbers (from 0) of x, y, z and the weight, or of ra, dec and the redshift;
            or a dict from "x", "y", "z", "fourth", "ra", "dec", "redshift", "distance", "weight".
        weights: The weight column, or False for none. By default it is found by its name.
        boxsize, periodic: In place of what the file says.
        cosmology: An Astropy cosmology or its name, for distances in Mpc. The default is Planck18.
        curvature: Of the space, for x, y and z columns.
    """
    path, kind = recognize(path)
    source: dict[str, Any] = {"path": str(path.resolve())}
    with _naming(path):
        with open_table(path, kind, dataset) as table:
            roles = choose_columns(path, table, columns, weights)
            values = {
                role: finite_rows(x, f"The column for {role}")
                for role, x in zip(roles, table.read(list(roles.values())))
            }
        for role in set(roles) & {"ra", "dec"} if table.names else ():
            values[role] = values[role] * degrees_in(unit_of((table.names or [])[roles[role]]))
        weight = values.pop("weight", None)
        if cosmology is not None and "redshift" not in values:
            raise InputError("cosmology= turns redshifts into distances, but no column is a redshift.")
        if "ra" in values:
            if boxsize is not None or periodic or curvature:
                raise InputError("Points on the sky take no boxsize, periodic=True or curvature.")
            if "redshift" in values:
                values["distance"], cosmology = _comoving(values["redshift"], cosmology)
                source |= {"cosmology": cosmology.name or repr(cosmology), "unit": "Mpc"}
                if abs(cosmology.Ok0) > 1e-12:
                    curvature = -cosmology.Ok0 / cosmology.hubble_distance.to_value("Mpc") ** 2
            catalog = Catalog.from_sky(values["ra"], values["dec"], values.get("distance"), weight)
            catalog = Catalog(catalog.positions, weight, curvature=float(curvature)) if curvature else catalog
        else:
            if boxsize is None and (table.periodic or periodic):
                boxsize = table.boxsize
            if periodic and boxsize is None:
                raise InputError("periodic=True needs a boxsize, and the file states none.")
            positions = np.stack([values[axis] for axis in ("x", "y", "z", "fourth") if axis in values], 1)
            catalog = Catalog(
                positions, weight, boxsize=None if periodic is False else boxsize, curvature=curvature
            )
    catalog._source = source | {"dataset": table.dataset}
    return catalog


def read_skymap(path: Any, dataset: Any = None, *, mask: Any = None, nest: bool | None = None) -> SkyMap:
    """Open a HEALPix map, from a FITS table or a .npy file.

    Args:
        dataset: The column's name or number. The default is the first.
        mask: A FITS file or a SkyMap; or an array or .npy file in this map's order.
        nest: Whether the order is NESTED, if the file does not say.
    """
    path, kind = recognize(path)
    if isinstance(mask, str | os.PathLike):  # a plain array states no order, so it is in the map's
        plain = recognize(mask)[1] == "npy"
        mask = np.nan_to_num(read_skymap(mask).values) if plain else read_skymap(mask)
    with _naming(path):
        if kind == "fits":
            with fits.open_fits(path) as hdus:
                values, stated, dataset = fits.read_map(path, hdus, dataset)
            if stated is None and nest is None:
                raise InputError(
                    "The header has no ORDERING. Pass nest=True for NESTED, or nest=False for RING."
                )
            if None not in (stated, nest) and stated != nest:
                raise InputError(f"nest={nest} contradicts the header's ORDERING. Leave it out.")
            nest = nest if stated is None else stated
        elif kind == "npy":
            _no_dataset(path, dataset)
            values = np.asarray(numpy_files.open_npy(path))
        else:
            raise InputError(f"{path} is a {kind} file, but a HEALPix map must be FITS or .npy.")
        skymap = SkyMap(values, mask=mask, nest=bool(nest))
    skymap._source = {"path": str(path.resolve()), "dataset": dataset}
    return skymap
