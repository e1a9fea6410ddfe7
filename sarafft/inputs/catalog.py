"""Weighted points."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, integer, warn
from .arrays import is_traced, namespace
from .assignment import assign, parse_scheme, support
from .field import Field, box_sides, check_mesh_size
from .sampled import as_array
from .space import SPHERE, Space

MAX_HYPERBOLIC_RADIUS = 8  # in radii of curvature; beyond it the hyperboloid's coordinates lose digits


def finite_rows(values: Any, name: str) -> Any:
    """A float64 copy. Rows with NaN or infinity are refused by number."""
    array = as_array(values, name)
    if is_traced(array):
        return array
    array = np.array(array, float, order="C")
    if not np.isfinite(array).all():
        rows = np.flatnonzero(
            ~np.isfinite(np.atleast_1d(array).reshape(len(np.atleast_1d(array)), -1)).all(1)
        )
        listed = ", ".join(map(str, rows[:5])) + ", …" * (len(rows) > 5)
        raise InputError(
            f"{name} has NaN or infinite values in {len(rows)} row{'s' * (len(rows) > 1)}: "
            f"row {listed} (counted from 0). Remove or repair them."
        )
    return array


def _degrees(angle: Any, name: str) -> np.ndarray:
    if getattr(getattr(angle, "unit", None), "physical_type", None) == "angle":
        angle = angle.unit.to("deg", np.asarray(angle, float))
    return np.atleast_1d(finite_rows(angle, name))


class Catalog:
    """Points in 2D, 3D or 4D.

    Args:
        positions: [point, axis]. In curved space, the geodesic distance from the origin times the direction.
        weights: One for each point, of either sign.
        boxsize: The sides of a periodic box, into which the points are wrapped.
        curvature: The constant curvature k of a 2D or 3D space, in 1 / length².
    """

    def __init__(
        self, positions: Any, weights: Any = None, *, boxsize: Any = None, curvature: float = 0.0
    ) -> None:
        positions = finite_rows(positions, "positions")
        if positions.ndim != 2 or not 2 <= positions.shape[1] <= 4 or not len(positions):
            raise InputError(
                f"positions must have shape (points, 2, 3 or 4), with at least one point, not {positions.shape}."
            )
        weights = np.ones(len(positions)) if weights is None else finite_rows(weights, "weights")
        if weights.shape != positions.shape[:1]:
            raise InputError(
                f"weights must hold one number for each of {len(positions)} points, not {weights.shape}."
            )
        if not isinstance(curvature, int | float | np.integer | np.floating) or not math.isfinite(curvature):
            raise InputError(f"curvature must be a finite number, not {curvature!r}.")
        dim = positions.shape[1]
        self._space = Space(dim, None if boxsize is None else box_sides(boxsize, dim), float(curvature))
        self._source: dict[str, Any] = {}
        self.positions, self.weights = positions, weights
        if curvature:
            self._check_curved()
        if self.boxsize and not is_traced(positions):
            self._wrap(self.boxsize)
        for array in (positions, weights):
            if not is_traced(array):
                array.flags.writeable = False  # the checks above must stay true

    def _wrap(self, boxsize: tuple[float, ...]) -> None:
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
    def from_sky(cls, ra: Any, dec: Any, distance: Any = None, weights: Any = None) -> "Catalog":
        """From angles in degrees. Without a distance the points lie on the sphere, as unit vectors."""
        ra, dec = _degrees(ra, "ra"), _degrees(dec, "dec")
        radius = np.ones(ra.shape) if distance is None else finite_rows(distance, "distance")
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
        if distance is None:
            catalog._space = SPHERE
        return catalog

    @property
    def ndim(self) -> int:
        return self._space.dim

    @property
    def boxsize(self) -> tuple[float, ...] | None:
        return self._space.boxsize

    @property
    def periodic(self) -> bool:
        return self.boxsize is not None

    @property
    def curvature(self) -> float:
        return self._space.curvature

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"Catalog({len(self):,} points {'on' if self._space.sky else 'in'} {self._space})"

    def to_field(self, shape: Any, scheme: str = "cic") -> Field:
        """The summed weight in each cell.

        Args:
            shape: Cells along every side, or along each. Without a box, the mesh just holds the points.
            scheme: "ngp", "cic", "tsc", "pcs", or an orthogonal wavelet such as "db2".
        """
        return Grid([self], shape, scheme).field(self)


class Grid:
    """A mesh that holds some catalogs: their periodic box, or else a box with room for every cloud."""

    def __init__(self, catalogs: list[Catalog], shape: Any, scheme: str) -> None:
        space, self.scheme = catalogs[0]._space, parse_scheme(scheme)
        if space.curvature:
            raise InputError(
                f"Points in {space} cannot be put on a mesh. Leave out mesh= to sum them exactly."
            )
        counts = [shape] * space.dim if np.ndim(shape) == 0 else list(shape)
        if len(counts) != space.dim:
            raise InputError(f"The mesh needs a number of cells, or {space.dim} of them, not {shape!r}.")
        sizes = np.array([integer("The mesh size", count, 2) for count in counts])
        self.periodic, self.origin = space.boxsize is not None, np.zeros(space.dim)
        if space.boxsize:
            self.cell = np.array(space.boxsize) / sizes
        else:
            self.origin, self.cell, sizes = self._enclose(catalogs, sizes, cubic=np.ndim(shape) == 0)
        self.shape = tuple(sizes.tolist())
        self.boxsize = space.boxsize or tuple(self.cell * sizes)
        check_mesh_size(self.shape)
        import psutil

        if 8 * math.prod(self.shape) > psutil.virtual_memory().total:
            raise InputError(
                f"A mesh of {self.shape} needs {8e-9 * math.prod(self.shape):.3g} GB of memory. Use fewer cells."
            )

    def _enclose(self, catalogs: list[Catalog], sizes: np.ndarray, cubic: bool) -> tuple[np.ndarray, ...]:
        margin = support(self.scheme)
        if any(is_traced(catalog.positions) for catalog in catalogs):
            raise InputError("Traced positions need a periodic box to be gridded. Pass boxsize=.")
        if sizes.min() <= 2 * margin:
            raise InputError(
                f"Without a periodic box, a {self.scheme} mesh needs over {2 * margin} cells a side."
            )
        low = np.min([catalog.positions.min(0) for catalog in catalogs], 0)
        extent = np.max([catalog.positions.max(0) for catalog in catalogs], 0) - low
        cell = np.where(extent > 0, extent, extent.max() or 1) / (sizes - 2 * margin)
        if cubic:
            cell[:] = cell.max()
            sizes = np.minimum(sizes, np.ceil(extent / cell).astype(int) + 2 * margin)
        return low - margin * cell, cell, sizes

    def in_cells(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.origin) / self.cell

    def assign(self, positions: Any, weights: Any) -> Any:
        from_corner = positions if self.periodic else positions - self.origin
        return assign(from_corner, weights, self.shape, self.cell, self.scheme)

    def field(self, catalog: Catalog, overdensity: bool = False) -> Field:
        values = self.assign(catalog.positions, catalog.weights)
        if overdensity:
            values *= values.size / namespace(values).sum(catalog.weights)
            values -= 1
        field = Field(values, self.boxsize, periodic=self.periodic)
        field.scheme, field._source, field._may_be_signed = self.scheme, catalog._source, True
        return field
