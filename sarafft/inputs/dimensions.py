"""What the names and coordinates of an array's dimensions say about its axes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import warn
from .units import Unit, decimal, parse_unit

AXIS_NAMES = "xyzw"
_LONGITUDE, _LATITUDE = "g?lon(gitude)?|ra", "g?lat(itude)?|dec"
_SPATIAL = (
    rf"[ng]?x([ctuvwhq]|_\w+|coor\w*)?|x1|{_LONGITUDE}|west_east|easting",
    rf"[ng]?y([ctuvwhq]|_\w+|coor\w*)?|x2|{_LATITUDE}|south_north|northing",
    r"[ng]?z([ctuvwhq]|_\w+|coor\w*)?|x3|height|depth|alt(itude)?|lev(el)?|bottom_top",
    r"w|x4",
)
_COMPONENTS = r"comp\w*|vec\w*|direction|xyz|c|i|j|axis|(phony_)?dim_?\d*|"
_NO_LENGTH = (
    r"t|\w*time\w*|date|year|month|day|epoch|step|frame|snap(shot)?s?|freq\w*|nu|wave\w*|lambda|energy|spec\w*|"
    r"chan\w*|band|v|vel\w*|v_?(lsr|rad|los)|stokes|pol\w*|(mesh_?)?blocks?|comp\w*|vec\w*|direction|var\w*|"
    r"fields?|species|sample|batch|member|ensemble|reali[sz]ation|trajectory|run|k_?[xyz]"
)


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    coordinates: np.ndarray | None = None  # of the cells' centres
    stated_unit: str | None = None

    @property
    def axis(self) -> int | None:
        """The axis that it is: 0 for x, 1 for y and so on, if the name says."""
        return next((k for k, names in enumerate(_SPATIAL) if re.fullmatch(names, self.name.lower())), None)

    @property
    def unit(self) -> Unit | None:
        return parse_unit(self.stated_unit)

    @property
    def is_length(self) -> bool:
        """Whether it is a length, which it is unless something says otherwise."""
        dated = self.coordinates is not None and self.coordinates.dtype.kind not in "iuf"
        other_unit = re.fullmatch(
            r"[kmg]?hz|s|\w+ since .*|k?m ?(/s|s-1)|h?pa", str(self.stated_unit).lower()
        )
        return not (dated or other_unit or re.fullmatch(_NO_LENGTH, self.name.lower()))

    @property
    def holds_components(self) -> bool:
        """Whether its name allows that."""
        return bool(re.fullmatch(_COMPONENTS, self.name.lower()))

    @property
    def component_order(self) -> list[int]:
        """The places of x, y and z, if its labels end or start with them; and else their order in storage."""
        labels = [] if self.coordinates is None else np.asarray(self.coordinates).astype(str).tolist()
        for end, letters in itertools.product((-1, 0), ("xyz", "uvw")):
            initials = [label.lower()[end] for label in labels if label]
            if sorted(initials) == list(letters):
                return [initials.index(letter) for letter in letters]
        return [0, 1, 2]

    @property
    def step(self) -> float | None:
        """The mean distance from one cell to the next, which is negative if the coordinates fall."""
        if self.coordinates is None or len(self.coordinates) < 2 or not self.is_length:
            return None
        first, last = decimal(self.coordinates[[0, -1]])
        return float(last - first) / (len(self.coordinates) - 1) or None

    @property
    def start(self) -> float:
        """The lowest coordinate, where it has a `step`."""
        return float(np.min(np.asarray(self.coordinates)))

    @property
    def is_uniform(self) -> bool:
        if self.step is None or self.coordinates is None:
            return True
        return is_uniform(self.coordinates if self.step > 0 else self.coordinates[::-1])


def is_uniform(positions: np.ndarray) -> bool:
    """Tell whether coordinates rise in equal steps, to the precision of a float32 or of their own type."""
    precision = max(3e-7, float(np.finfo(positions.dtype).eps) if positions.dtype.kind == "f" else 0)
    straight = np.linspace(float(positions[0]), float(positions[-1]), len(positions))
    allowed = 1e-4 * (straight[-1] - straight[0]) / len(positions) + precision * abs(straight).max()
    return bool(straight[-1] > straight[0] and abs(positions - straight).max() <= allowed)


def dimensions_of(array: Any) -> list[Dimension] | None:
    """Return the dimensions of an xarray DataArray, or of an HDF5 dataset with named dimensions, as NetCDF-4
    writes them.
    """
    if hasattr(array, "coords") and hasattr(array, "dims"):
        lines = [array[name] if name in array.coords else None for name in array.dims]
        return [dimension(str(name), line) for name, line in zip(array.dims, lines)]
    if hasattr(array, "is_scale"):
        scales = [axis[0] if len(axis) else None for axis in array.dims]
        names = [
            axis.label or ("" if scale is None else scale.name.rpartition("/")[2])
            for axis, scale in zip(array.dims, scales)
        ]
        # NetCDF-4 gives a dimension without coordinates a scale that it never writes.
        lines = [scale if scale is not None and scale.id.get_storage_size() else None for scale in scales]
        return list(map(dimension, names, lines)) if any(names) else None
    return None


def dimension(name: str, coordinates: Any) -> Dimension:
    """Make a dimension from an array of coordinates that has `attrs`, or None."""
    if coordinates is None or len(coordinates.shape) != 1:
        return Dimension(name)
    unit = coordinates.attrs.get("units", coordinates.attrs.get("unit"))
    return Dimension(name, np.asarray(coordinates[...]), unit.decode() if isinstance(unit, bytes) else unit)


def named_order(dimensions: Sequence[Dimension]) -> list[int]:
    """Return, for each axis of a field, the dimension that it is. Those named x, y and z are sorted; others stay."""
    named = [k for k, dimension in enumerate(dimensions) if dimension.axis is not None]
    in_order = iter(sorted(named, key=lambda k: dimensions[k].axis or 0))
    return [next(in_order) if k in named else k for k in range(len(dimensions))]


def warn_of_dimensions(dimensions: Sequence[Dimension]) -> None:
    for dimension in dimensions:
        if not dimension.is_length:
            warn(
                f"The dimension {dimension.name!r} is no length, but would be correlated as one. Take one plane with "
                f"slice({dimension.name!r}, index), or sum over it with project({dimension.name!r})."
            )
        elif re.fullmatch(_LATITUDE, dimension.name.lower()) and _far_from_equator(dimension.coordinates):
            warn(
                f"The dimension {dimension.name!r} is a latitude far from 0, where a grid of angles is not flat. "
                "Project the data on a plane, or make a HEALPix map of them."
            )


def _far_from_equator(latitudes: np.ndarray | None) -> bool:
    return latitudes is not None and abs(latitudes).max() > 10  # a step in longitude is then 1.5% short


def warn_of_shape(shape: Sequence[int], what: str) -> None:
    """Warn for an array without names, whose shape suggests that it is no mesh."""
    sides = [n for n in shape if n > 1]
    if len(sides) == 2 and min(sides) <= 4 and max(sides) >= 8 * min(sides):
        warn(
            f"{what} has the shape {tuple(shape)}, and is correlated as an image. If it lists points, use Catalog "
            "or read_catalog."
        )
    elif len(sides) > 2 and min(sides[0], sides[-1]) <= 3 and sorted(sides)[1] > 2 * min(sides):
        warn(
            f"{what} has the shape {tuple(shape)}, and is correlated as a {len(sides)}D mesh. If its short axis "
            "holds the components of a vector, use VectorField, or read_field with dataset=(0, 1, 2)."
        )
    elif len(sides) == 4 and len(set(sides)) > 1:
        warn(
            f"{what} has the shape {tuple(shape)}, and is correlated as a 4D mesh. If an axis counts times, blocks "
            "or the components of a vector, take one of them with slice()."
        )
