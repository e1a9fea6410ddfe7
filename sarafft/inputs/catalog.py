"""Weighted points."""

from __future__ import annotations

import copy
import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import as_array, table_columns
from ..errors import InputError, counted, first_few, warn
from ..runtime.tracing import Array, is_traced, namespace
from .field import AXIS_NAMES, Axis, Field, box_sides
from .grid import Grid
from .provenance import Provenance, SomeRows
from .scalars import parse_number
from .space import SPHERE, Space
from .spin import parse_spin, real_and_imaginary
from .units import DEGREES, Unit, in_unit, split_unit

MAX_HYPERBOLIC_RADIUS = 8  # in radii of curvature; beyond it the hyperboloid's coordinates lose digits


def finite_rows(values: Any, name: str) -> Any:
    """Return a float64 copy of an array. Rows with NaN or infinity are refused by their numbers."""
    array = as_array(values, name)
    if is_traced(array):
        return array
    array = np.array(array, float, order="C")
    if not np.isfinite(array).all():
        finite = np.isfinite(np.atleast_1d(array))
        rows = np.flatnonzero(~finite.reshape(len(finite), -1).all(1))
        raise InputError(
            f"{name} has missing, NaN or infinite values in {counted(len(rows), 'row')}: "
            f"row {first_few(rows, 5)} (counted from 0). Remove or repair them."
        )
    return array


def _degrees(angle: object, name: str) -> np.ndarray:
    return np.atleast_1d(finite_rows(in_unit(angle, DEGREES, name), name))


def _coordinates(positions: object) -> tuple[Array, Unit | None]:
    """Return positions [point, axis] and their unit, from an array or from a table of coordinates alone."""
    if (columns := table_columns(positions)) is None:
        bare, unit = split_unit(positions, "positions")
        return finite_rows(bare, "positions"), unit
    names = list(columns)
    if not 2 <= len(names) <= 4:
        raise InputError(
            f"positions has the columns {', '.join(names)}. Pass those of the coordinates alone, or let "
            "read_catalog find them in the table."
        )
    if sorted(map(str.lower, names)) == sorted(AXIS_NAMES[: len(names)]):
        names.sort(key=lambda name: AXIS_NAMES.index(name.lower()))
    if len(names) == 4 or re.search(
        r"\b(ra|dec|id|mass|weights?|w)\b", " ".join(names).lower().replace("_", " ")
    ):
        warn(
            f"The columns {', '.join(names)} are all taken as Cartesian coordinates. For angles, redshifts or "
            "weights, pass the table to read_catalog."
        )
    unit = next(filter(None, (split_unit(columns[name], name)[1] for name in names)), None)
    lines = [finite_rows(in_unit(columns[name], unit, name), f"The column {name}") for name in names]
    if len({line.shape for line in lines}) > 1:
        raise InputError(f"The columns {', '.join(names)} must be of one length.")
    return namespace(*lines).stack(lines, -1), unit


def _chosen_rows(selection: ArrayLike | slice, count: int) -> np.ndarray:
    """Return the indices that a selection keeps. A masked flag counts as False."""
    if isinstance(selection, np.ma.MaskedArray):
        selection = selection.filled(False) if selection.dtype == bool else selection.compressed()
    try:
        rows = np.arange(count)[selection if isinstance(selection, slice) else np.asarray(selection)]
    except (IndexError, TypeError, ValueError):
        rows = np.zeros((), int)
    if rows.ndim != 1 or not len(rows):
        raise InputError(
            f"A selection must keep at least one point. It is True or False for each of the {count:,}, a list of their "
            "indices, or a slice."
        )
    if len(rows) == count > 2 and rows.max() <= 1:
        raise InputError(
            "This selection holds only 0 and 1, which would be taken as indices. Pass flags == 1."
        )
    return rows


class Catalog:
    """Weighted points in 2D, 3D or 4D, such as galaxies or particles. They are correlated as their overdensity.

    Args:
        positions: [point, axis], or a table of the coordinates; perhaps with a unit. In curved space, the
            geodesic distance from the origin times the direction.
        weights: One for each point, of either sign.
        boxsize: The sides of a periodic box, into which the points are wrapped.
        curvature: The constant curvature k of a 2D or 3D space, in 1 / length².
        values: One for each point, to be correlated in place of the density. It then needs no randoms.
        spin: Of the values, which are then complex: 2 for shear. The points must be in a plane or on the sphere.

    Example:
        >>> positions = np.random.default_rng(0).uniform(0, 100, (500, 3))
        >>> sf.Catalog(positions, boxsize=100)
        Catalog(500 points in a periodic box of 100 × 100 × 100)
    """

    def __init__(
        self,
        positions: ArrayLike | Mapping[str, ArrayLike],
        weights: ArrayLike | None = None,
        *,
        boxsize: ArrayLike | None = None,
        curvature: float = 0.0,
        values: ArrayLike | None = None,
        spin: int = 0,
    ) -> None:
        self.positions, unit = _coordinates(positions)
        self.length_unit = unit or split_unit(boxsize, "boxsize")[1]
        sides = in_unit(boxsize, self.length_unit, "boxsize")
        shape = self.positions.shape
        if len(shape) != 2 or not 2 <= shape[1] <= 4 or not shape[0]:
            raise InputError(
                f"positions must have shape (points, 2, 3 or 4), with at least one point, not {shape}."
            )
        count, dim = shape
        self.weights: Array = np.ones(count) if weights is None else finite_rows(weights, "weights")
        if self.weights.shape != (count,):
            raise InputError(
                f"weights must hold one number for each of {count} points, not {self.weights.shape}."
            )
        curvature = parse_number("curvature", curvature, flags=True)
        self.space = Space(dim, None if sides is None else box_sides(sides, dim), curvature)
        self.provenance = Provenance()
        if curvature:
            self._check_curved()
        self._hold_values(values, spin)
        if self.boxsize and not is_traced(self.positions):
            self._wrap(self.boxsize)
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.positions, self.weights):
            if not is_traced(array):
                array.flags.writeable = False  # the checks above must stay true

    def _hold_values(self, values: Any, spin: int) -> None:
        self.values: np.ndarray | None = None
        self.spin = parse_spin(spin)
        if self.spin and (values is None or self.ndim != 2 or (self.curvature and not self.space.sky)):
            raise InputError(
                f"spin={spin} needs values=, on points in a plane or on the sphere. For points in 3D or in other "
                "curved space, spin and vectors are not implemented."
            )
        if values is None:
            return
        parts = [
            finite_rows(part, "values") for part in (real_and_imaginary(values, spin) if spin else [values])
        ]
        if self.traced or any(map(is_traced, parts)):
            raise InputError("A catalog with values= is not implemented under jit, vmap or grad.")
        if parts[0].shape != (len(self),):
            raise InputError(
                f"values must hold one number for each of {len(self)} points, not {parts[0].shape}."
            )
        self.values = parts[0] + 1j * parts[1] if spin else parts[0]
        self.values.flags.writeable = False

    def with_values(self, values: ArrayLike | None, spin: int) -> Catalog:
        """Return the same points with other values, or with none."""
        new = copy.copy(self)
        new._hold_values(values, spin)
        return new

    def conj(self) -> Catalog:
        """Return the same points with conjugated values and the opposite spin."""
        if self.values is None or not self.spin:
            return self
        return self.with_values(self.values.conj(), -self.spin)

    def _wrap(self, boxsize: tuple[float, ...]) -> None:
        """Move the points into the periodic box."""
        for column, side in zip(self.positions.T, boxsize):
            low, high = column.min(), column.max()
            if high - low > 1.5 * side:
                warn(
                    f"The points span {high - low:g}, but the periodic box only {side:g}. Are the units the same?"
                )
            if low < 0 or high >= side:
                column %= side
                column[column >= side] = 0  # a tiny negative number rounds up to the side

    def _check_curved(self) -> None:
        if self.boxsize or self.ndim == 4 or is_traced(self.positions):
            raise InputError(
                "curvature is supported for 2D and 3D catalogs without a boxsize, outside JAX traces."
            )
        limit = (math.pi if self.curvature > 0 else MAX_HYPERBOLIC_RADIUS) / math.sqrt(abs(self.curvature))
        distance = np.linalg.norm(self.positions, axis=1)
        if distance.max() > limit * (1 + 1e-12):
            raise InputError(
                f"Row {distance.argmax()} is {distance.max():g} from the origin, but with curvature "
                f"{self.curvature:g} the largest distance is {limit:g}. Check the units of both."
            )

    @classmethod
    def from_sky(
        cls,
        ra: ArrayLike,
        dec: ArrayLike,
        distance: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        values: ArrayLike | None = None,
        spin: int = 0,
    ) -> Catalog:
        """Make a catalog from angles in degrees. Without a distance the points lie on the sphere, as unit vectors.

        The angle of a value with spin runs from south to east, as in HEALPix. TreeCorr's shear is −g1 + i g2.

        Example:
            >>> sf.Catalog.from_sky(ra=[10, 20, 30], dec=[-5, 0, 5])
            Catalog(3 points on the sphere)
        """
        ra, dec = _degrees(ra, "ra"), _degrees(dec, "dec")
        bare, unit = split_unit(distance, "distance")
        radius = np.ones(ra.shape) if distance is None else finite_rows(bare, "distance")
        if ra.ndim != 1 or dec.shape != ra.shape or radius.shape not in (ra.shape, ()):
            raise InputError(
                f"ra, dec and distance must be flat and of one length, not {ra.shape}, {dec.shape} and {radius.shape}."
            )
        if (abs(dec) > 90).any():
            row = abs(dec).argmax()
            raise InputError(
                f"The declination in row {row} is {dec[row]:g}, beyond ±90°. Are ra and dec swapped?"
            )
        if (radius < 0).any():
            raise InputError(
                f"The distance in row {radius.argmin()} is {radius.min():g}. It cannot be negative."
            )
        ra, dec = np.radians(ra), np.radians(dec)
        directions = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], 1)
        catalog = cls(directions * radius[..., None], weights)
        catalog.length_unit = unit
        if distance is None:
            catalog.space, catalog.length_unit = SPHERE, DEGREES
        catalog.provenance = Provenance(has_observer=distance is not None)
        return catalog.with_values(values, spin)

    @property
    def ndim(self) -> int:
        return self.space.dim

    @property
    def boxsize(self) -> tuple[float, ...] | None:
        return self.space.boxsize

    @property
    def periodic(self) -> bool:
        return self.boxsize is not None

    @property
    def curvature(self) -> float:
        return self.space.curvature

    @property
    def unit(self) -> str | None:
        """The unit of the positions and the box, where it is known. On the sphere, it is that of separations."""
        return self.length_unit.name if self.length_unit else None

    @property
    def traced(self) -> bool:
        return is_traced(self.positions) or is_traced(self.weights)

    def in_unit(self, unit: Unit | None) -> Catalog:
        """Return the same points in another unit of length, if both units are known."""
        if not (self.length_unit and unit) or self.space.sky:
            return self
        factor = self.length_unit.factor_to(unit, "positions")
        return self if factor == 1 else self._stretched(factor, unit)

    def _stretched(self, factor: float, unit: Unit | None) -> Catalog:
        """Return the catalog with every length multiplied by a factor."""
        boxsize = self.boxsize and np.multiply(self.boxsize, factor)
        new = Catalog(
            self.positions * factor, self.weights, boxsize=boxsize, curvature=self.curvature / factor**2
        )
        new.length_unit, new.provenance = unit, self.provenance
        return new.with_values(self.values, self.spin)

    def __len__(self) -> int:
        return len(self.positions)

    __iter__ = None  # or `__getitem__` would make it a sequence

    def __getitem__(self, selection: ArrayLike | slice) -> Catalog:
        """Return some of the points: by True or False for each, by their indices, or by a slice."""
        rows = _chosen_rows(selection, len(self))
        new = copy.copy(self)
        new.positions, new.weights = self.positions[rows], self.weights[rows]
        new._freeze()
        table = self.provenance.table and SomeRows(self.provenance.table, rows)
        new.provenance = dataclasses.replace(self.provenance, table=table)
        return new.with_values(None if self.values is None else self.values[rows], self.spin)

    def __repr__(self) -> str:
        notes = [f"{len(self):,} points {'on' if self.space.sky else 'in'} {self.space}"]
        if self.unit and not self.space.sky:
            notes.append(f"lengths in {self.unit}")
        if self.values is not None:
            notes.append(f"values of spin {self.spin}")
        if columns := self.provenance.columns:
            notes.append(columns)
        return f"Catalog({'; '.join(notes)})"

    def to_field(self, shape: int | Sequence[int], scheme: str = "cic") -> Field:
        """Return a `Field` of the summed weight in each cell.

        Args:
            shape: Cells along every side, or along each. Without a box, the mesh holds the points and a rim,
                which is masked once the field is normalised.
            scheme: "ngp", "cic", "tsc", "pcs", or an orthogonal wavelet such as "db2".
        """
        if self.values is not None:
            raise InputError("Gridding a catalog with values= is not implemented.")
        grid = Grid.holding(self.space, [self.positions], shape, scheme)
        field = Field(grid.assign(self.positions, self.weights), grid.boxsize, periodic=grid.periodic)
        field.scheme, field.provenance, field.length_unit = grid.scheme, self.provenance, self.length_unit
        field._may_be_signed = True
        if not self.periodic:
            field.axes = tuple(Axis(filled=cells) for cells in grid.filled_cells(self.positions))
        return field
