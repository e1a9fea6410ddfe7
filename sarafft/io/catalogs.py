"""read_catalog: from the columns of a table to points, with their units converted once."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import as_array
from ..errors import InputError, choice, first_few, optional, warn
from ..inputs.catalog import Catalog, finite_rows
from ..inputs.provenance import Provenance, SomeRows, Table
from ..inputs.space import parse_periodic
from ..inputs.spin import CONVENTION_ADVICE, from_convention, parse_convention, parse_spin
from ..inputs.units import DEGREES, Unit, in_unit, parse_unit, split_unit
from .columns import CARTESIAN, Columns, holds_numbers
from .files import Name, NameOrNumber, Origin, Readable, text
from .formats import locate, naming, open_table
from .joined import joined
from .later_columns import LaterColumns, checksum
from .lattice import lattice_of
from .names import plain
from .parsed import ParsedTable

LIGHT_SPEED = 299_792.458  # km/s
LEAST_LATTICE = 27  # points
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)([:hd° ])\s*(\d+(?:\.\d*)?)(?:[:m' ]\s*(\d+(?:\.\d*)?))?[s\"m']?")


class Cosmology(Protocol):
    """What is used of an Astropy cosmology, beside its parameters."""

    def comoving_distance(self, redshift: np.ndarray, /) -> ArrayLike: ...


def read_catalog(
    path: Readable | Sequence[Readable],
    dataset: NameOrNumber | None = None,
    *,
    columns: str | Sequence[NameOrNumber] | Mapping[str, NameOrNumber] | None = None,
    weights: NameOrNumber | ArrayLike | None = None,
    boxsize: ArrayLike | None = None,
    periodic: bool | None = None,
    cosmology: str | Cosmology | None = None,
    curvature: float = 0.0,
    unit: str | None = None,
    values: NameOrNumber | Sequence[NameOrNumber] | None = None,
    spin: int | None = None,
    convention: str | None = None,
    redshift_range: tuple[float, float] | None = None,
) -> Catalog:
    """Open points, in any format of docs/files.md. Printing the catalog says which column was read as what.

    Args:
        path: A file; or a table, a data frame or a FITS HDU in memory; or a list of them, whose points are joined.
        dataset: The particle type, dataset, group or HDU. It may be left out if there is only one.
        columns: Names or numbers (from 0) of x, y, z and the weight, or of ra, dec and the redshift;
            or a dict from "x", "y", "z", "fourth", "ra", "dec", "redshift", "distance", "weight".
        weights: The weight column, several to multiply, a number for each row, or False for none. By default it
            is found by its name.
        boxsize, periodic: In place of what the file says.
        cosmology: An Astropy cosmology or its name, for distances. The default is Planck18.
        unit: The unit of those distances: "Mpc", the default, or "Mpc/h".
        curvature: That of the space, for x, y and z columns.
        values: A column to correlate in place of the density; or two, such as ("g1", "g2"), for values with spin.
        spin: That of two such columns. The default is 2, as for shear.
        convention: How the angle of two such columns is defined on the sky: "treecorr", "healpix" or "iau".
        redshift_range: (low, high), to keep the rows with low ≤ z < high.

    Returns:
        A `Catalog`.

    Example:
        >>> table = {"x": [1, 2, 4], "y": [5, 3, 8], "mass": [1.0, 2.5, 2.0]}
        >>> sf.read_catalog(table, weights="mass", boxsize=10)
        Catalog(3 points in a periodic box of 10 × 10; x = x, y = y, weight = mass)
    """
    limits = None if redshift_range is None else _parse_range(redshift_range)
    is_list = isinstance(path, list | tuple) and not hasattr(
        path, "writeto"
    )  # as a FITS file in memory is too
    origins = list(map(locate, path if is_list else [path]))  # type: ignore[arg-type]
    files = [origin.path.resolve() for origin in origins if origin.held is None]
    if not origins or len(set(files)) < len(files):
        raise InputError("A list of catalogs must name at least one, and none twice.")

    def read(origin: Origin) -> Catalog | None:
        """Read one table, or return None if no row of it lies in the range."""
        with open_table(origin, dataset) as table:
            given = weights if holds_numbers(weights, table) else None
            if given is not None and len(origins) > 1:
                raise InputError(
                    "With a list of catalogs, numbers in weights= are not implemented. Name a column."
                )
            chosen = Columns(origin.name, table, columns, weights if given is None else False, values)
            wanted = list(dict.fromkeys([*chosen.roles.values(), *chosen.weights, *chosen.values]))
            arrays = dict(zip(wanted, table.read(wanted)))
        later: Table = LaterColumns(origin, dataset, wanted[0], checksum(arrays[wanted[0]]))
        factors = (
            [arrays[index] for index in chosen.weights]
            if given is None
            else [np.asarray(as_array(given, "weights"))]
        )
        for name, option in ("cosmology", cosmology), ("unit", unit), ("redshift_range", limits):
            if option is not None and "redshift" not in chosen.roles:
                raise InputError(
                    f"{name}= needs redshifts, but no column is a redshift. Name one in columns=."
                )
        if limits:
            rows = _rows_within(chosen, arrays, factors, limits)
            if not len(rows):
                return None
            arrays = {index: array[rows] for index, array in arrays.items()}
            factors, later = [factor[rows] for factor in factors], SomeRows(later, rows)

        places = {role: arrays[index] for role, index in chosen.roles.items()}
        if "x" in places and chosen.roles["x"] == chosen.roles["y"] and places["x"].ndim == 2:
            places = dict(zip("xyz", places["x"].T))
        what = "The column for the weight" if given is None else "weights"
        weight = np.prod([finite_rows(factor, what) for factor in factors], axis=0) if factors else None
        if "ra" not in places:
            catalog = _cartesian(
                chosen, places, weight, boxsize, periodic, curvature, is_whole=len(origins) == 1
            )
        elif boxsize is not None or np.any(periodic) or curvature:
            raise InputError("Points on the sky take no boxsize, periodic=True or curvature.")
        else:
            catalog = _on_sky(
                chosen, places, weight, cosmology, choice("unit", unit or "Mpc", ("Mpc", "Mpc/h"))
            )
        parts = [arrays[index] for index in chosen.values]
        catalog = _with_values(catalog, parts, spin, parse_convention(convention))
        catalog.provenance = dataclasses.replace(
            origin.provenance(table.dataset),
            columns=chosen.describe(weight="1" if given is None else "as given"),
            cosmology=catalog.provenance.cosmology,
            frame=table.frame if "ra" in places else None,
            has_observer=catalog.provenance.has_observer,
            table=later,
        )
        return catalog

    catalogs, names = [], []
    for origin in origins:
        with naming(origin.name), _counting_rows_within(limits):
            if catalog := read(origin):
                catalogs.append(catalog)
                names.append(origin.name)
    if not catalogs:
        raise InputError(
            f"No row of {first_few([o.name for o in origins], 3)} lies in redshift_range={limits}."
        )
    return catalogs[0] if len(catalogs) == 1 else joined(catalogs, names)


def _parse_range(limits: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(limits, str) else limits)
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise InputError(f"redshift_range must be two rising numbers, (low, high), not {limits!r}.")
    return low, high


def _rows_within(
    chosen: Columns, arrays: dict[int, np.ndarray], factors: list[np.ndarray], limits: tuple[float, float]
) -> np.ndarray:
    """Return the rows with low ≤ z < high, which leaves out those without a redshift.

    The limits are rounded as the column is, so that a z of 0.7 in single precision is not below 0.7.
    """
    index = chosen.roles["redshift"]
    column = as_array(arrays[index], "The column for redshift")
    if any(len(factor) != len(column) for factor in factors):
        raise InputError(f"weights must hold one number for each of the table's {len(column):,} rows.")
    scale = LIGHT_SPEED if _is_velocity(chosen.table, index) else 1
    low, high = np.multiply(limits, scale).astype(np.result_type(column.dtype, np.float32))
    return np.flatnonzero((low <= column) & (column < high))


@contextmanager
def _counting_rows_within(limits: tuple[float, float] | None) -> Iterator[None]:
    """Make a refusal that numbers a row say that only those in the range were counted."""
    try:
        yield
    except InputError as error:
        if limits and re.search(r"(?<!\()row \d", str(error)):
            error.args = (f"{error} Only the rows within redshift_range are counted.",)
        raise


def _with_values(
    catalog: Catalog, parts: list[np.ndarray], spin: int | None, convention: str | None
) -> Catalog:
    """Give a catalog the values of one column, or the complex values with spin of two."""
    columns = [finite_rows(part, "The column for the values") for part in parts]
    if len(columns) != 2:
        if spin or convention or len(columns) > 2:
            raise InputError(
                "values= takes one column for a scalar, or two for values with spin= and convention=."
            )
        return catalog.with_values(columns[0], 0) if columns else catalog
    values, spin = columns[0] + 1j * columns[1], parse_spin(2 if spin is None else spin)
    if not catalog.space.sky:
        if convention not in (None, "treecorr"):
            raise InputError(
                f"convention={convention!r} is for ra and dec. In a plane, angles run from x to y."
            )
        return catalog.with_values(values, spin)
    if convention is None:
        raise InputError(f"A table does not say how angles on the sky are defined. {CONVENTION_ADVICE}")
    return catalog.with_values(from_convention(values, spin, convention), spin)


def _numbers(
    values: np.ndarray, role: str, unit: Unit | None = None, target: Unit | None = None
) -> np.ndarray:
    """Return a column as finite floats, converted to the unit `target` if both units are known."""
    numbers = finite_rows(values, f"The column for {role}")
    return numbers * unit.factor_to(target, f"the column for {role}") if unit and target else numbers


def _cartesian(
    chosen: Columns,
    values: dict[str, np.ndarray],
    weight: np.ndarray | None,
    boxsize: object,
    periodic: object,
    curvature: float,
    is_whole: bool,
) -> Catalog:
    """Make a catalog of the columns x, y and z, in the unit of the first that has one. One file of several need not
    fill its box.
    """
    table, axes = chosen.table, [axis for axis in CARTESIAN if axis in values]
    units = [table.unit(chosen.roles[axis]) for axis in axes]
    unit = next(filter(None, units), None) or split_unit(boxsize, "boxsize")[1]
    lines = [_numbers(values[axis], axis, column_unit, unit) for axis, column_unit in zip(axes, units)]
    if periodic is not None and isinstance(periodic := parse_periodic(periodic, len(axes)), tuple):
        raise InputError(
            "A catalog that is periodic along only some axes is not implemented. Pass periodic=False and use "
            "randoms, or grid it and give the Field those flags."
        )
    stated = boxsize is None and (table.periodic or periodic) and table.boxsize is not None
    sides: Any = table.boxsize if stated else in_unit(boxsize, unit, "boxsize")
    if periodic and sides is None:
        raise InputError("periodic=True needs a boxsize, and the file states none.")
    catalog = Catalog(
        np.stack(lines, 1), weight, boxsize=None if periodic is False else sides, curvature=curvature
    )
    catalog.length_unit = unit
    if stated and catalog.periodic and is_whole:
        _check_filled(chosen.path, catalog)
    _check_coordinates(chosen, lines)
    return catalog


def _check_filled(path: Name, catalog: Catalog) -> None:
    """Warn if the points leave much of the box that the file states empty."""
    if len(catalog) <= 20:
        return
    # The widest empty stretch, around the box, so that a region across a face is seen as one.
    box, ordered = np.array(catalog.boxsize), np.sort(catalog.positions[:: 1 + len(catalog) // 10**5], axis=0)
    filled = box - np.diff(ordered, axis=0, append=ordered[:1] + box).max(0)
    if (filled < 0.5 * box).any():
        warn(
            f"The points of {path} fill only {' × '.join(f'{x:.4g}' for x in filled)} of a BoxSize of "
            f"{' × '.join(f'{x:g}' for x in box)}. If the units differ, pass boxsize=. For a cut-out or a zoom, pass "
            "periodic=False and use randoms."
        )


def _check_coordinates(chosen: Columns, lines: list[np.ndarray]) -> None:
    """Warn if the columns look like something other than the positions of scattered points."""
    if len(lines[0]) > 4 and (np.diff(lines[0]) == 1).all():
        warn(
            f"The x of {chosen.path}, {chosen.name(chosen.roles['x'])}, only counts the rows. Choose with columns=."
        )
    elif len(lines[0]) >= LEAST_LATTICE and any(lattice_of(lines[:dim]) for dim in {2, len(lines)}):
        warn(
            f"The points of {chosen.path} form a lattice. If they are the cells of a mesh, open the table with "
            "read_field (--as field), which is far quicker and needs no randoms."
        )


def _on_sky(
    chosen: Columns, values: dict[str, np.ndarray], weight: np.ndarray | None, cosmology: object, unit: str
) -> Catalog:
    """Make a catalog of the columns ra and dec, with a distance, a redshift or neither."""
    table, roles = chosen.table, chosen.roles
    ra, dec = (_degrees(values[role], role, table.unit(roles[role])) for role in ("ra", "dec"))
    if (
        not table.unit(roles["ra"])
        and 3 < np.ptp(ra) <= 2 * np.pi
        and abs(dec).max() <= np.pi / 2
        and ra.max() < 6.3
    ):
        warn(
            f"The angles of {chosen.path} are read as degrees, but look like radians. If so, name them as in ra[rad]."
        )
    if "redshift" not in values:
        distance = _numbers(values["distance"], "distance") if "distance" in values else None
        catalog = Catalog.from_sky(ra, dec, distance, weight)
        catalog.length_unit = catalog.length_unit if distance is None else table.unit(roles["distance"])
        return catalog

    redshift = _numbers(values["redshift"], "redshift")
    if _is_velocity(table, roles["redshift"]):
        redshift = redshift / LIGHT_SPEED
    model = _cosmology(cosmology)
    scale = model.h if unit == "Mpc/h" else 1.0
    catalog = Catalog.from_sky(ra, dec, scale * _comoving(redshift, model), weight)
    if abs(model.Ok0) > 1e-12:
        curvature = -model.Ok0 / (scale * model.hubble_distance.to_value("Mpc")) ** 2
        catalog = Catalog(catalog.positions, weight, curvature=float(curvature))
    catalog.length_unit = parse_unit(unit)
    catalog.provenance = Provenance(cosmology=model.name or repr(model), has_observer=True)
    return catalog


def _is_velocity(table: ParsedTable, index: int) -> bool:
    """Tell whether a column is cz, in km/s."""
    name = table.names[index] if table.names else ""
    stated = f"{name} {table.stated_units.get(index)}".lower()
    return bool(
        re.fullmatch(r"cz.*|v_?(helio|hel|cmb)", plain(name)) or re.search(r"km ?(/ ?s|\.?s-1)", stated)
    )


def _degrees(values: np.ndarray, role: str, unit: Unit | None) -> np.ndarray:
    """Return angles in degrees, from numbers in any unit or from sexagesimal text."""
    if values.dtype.kind in "iuf":
        return _numbers(values, role, unit, DEGREES)
    angles = np.empty(len(values))
    for row, entry in enumerate(values):
        if not (parts := _SEXAGESIMAL.fullmatch(text(entry))):
            raise InputError(f"The {role} in row {row}, {text(entry)[:40]!r}, is no angle such as 12:30:00.")
        sign, whole, mark, minutes, seconds = parts.groups("0")
        hours = mark == "h" or (role == "ra" and mark in ": " and unit != DEGREES)
        if float(minutes) >= 60 or float(seconds) > 60 or (hours and int(whole) >= 24):
            raise InputError(
                f"The {role} in row {row}, {text(entry)}, is out of range. With colons, RA is in hours."
            )
        size = int(whole) + float(minutes) / 60 + float(seconds) / 3600
        angles[row] = (-size if sign == "-" else size) * (15 if hours else 1)
    return angles


def _cosmology(cosmology: object) -> Any:
    astropy = optional("astropy.cosmology", "astro")
    if cosmology is None or isinstance(cosmology, str):
        return getattr(astropy, choice("cosmology", cosmology or "Planck18", astropy.realizations.available))
    if not hasattr(cosmology, "comoving_distance"):
        raise InputError(f"cosmology must be an Astropy cosmology or the name of one, not {cosmology!r}.")
    return cosmology


def _comoving(redshift: np.ndarray, cosmology: Any) -> np.ndarray:
    """Return the comoving distance of each redshift in Mpc, from a spline in ln(1 + z)."""
    from scipy.interpolate import CubicSpline

    if redshift.min() < 0 or redshift.max() > 1100:
        row = redshift.argmin() if redshift.min() < 0 else redshift.argmax()
        raise InputError(
            f"The redshift in row {row} is {redshift[row]:g}, outside 0 to 1100. Is the column a velocity or a flag?"
        )
    nodes = np.arange(np.log1p(redshift.max()) * 500 + 4) / 500
    distance = CubicSpline(nodes, cosmology.comoving_distance(np.expm1(nodes)).to_value("Mpc"))
    return distance(np.log1p(redshift))
