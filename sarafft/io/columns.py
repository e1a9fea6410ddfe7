"""Which columns of a table are the positions and the weight. A guess that could be wrong is a refusal."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, warn
from .files import Name, text
from .names import is_row_number, plain, resembles, role_of, second_role
from .parsed import ParsedTable

CARTESIAN = ("x", "y", "z", "fourth")
POSITIONS = [
    *(set(CARTESIAN[:dim]) for dim in (2, 3, 4)),
    *({"ra", "dec", *radial} for radial in ((), ["redshift"], ["distance"])),
]
LEAST_MAGNITUDE = 7  # no survey has a median redshift above it


def matching_columns(table: ParsedTable, column: object) -> list[int]:
    """List the columns that are meant: by the strictest reading of a name that any column meets; or by number."""
    matches: list[int] = []
    if isinstance(column, str):
        for key in (str, str.lower, plain, lambda name: role_of(name) or name):
            matches = matches or [
                k for k, name in enumerate(table.names or []) if key(name) == key(column.strip())
            ]
    if not matches and re.fullmatch(r"-?\d+", str(column)) and -table.count <= int(str(column)) < table.count:
        return [int(str(column)) % table.count]
    return matches


def column_index(path: Name, table: ParsedTable, column: object) -> int:
    if len(matches := matching_columns(table, column)) != 1:
        problem = "several columns" if matches else "no column"
        raise InputError(
            f"{path} has {problem} {column!r}. Its columns, counted from 0, are: {_listing(table)}."
        )
    return matches[0]


def holds_numbers(given: object, table: ParsedTable) -> bool:
    """Tell whether `weights=` is a number for each row, and not the names or numbers of some columns."""
    if isinstance(given, str) or np.ndim(given) != 1:  # type: ignore[arg-type]
        return False
    array = np.asarray(given)
    return array.dtype.kind in "bf" or (array.dtype.kind in "iu" and len(array) > table.count)


def _name(table: ParsedTable, index: int) -> str:
    return text(table.names[index]) if table.names else f"column {index}"


def _listing(table: ParsedTable, indices: Iterable[int] | None = None) -> str:
    if not table.names:
        return f"{table.count}, without names"
    return ", ".join(_name(table, k) for k in (range(min(table.count, 60)) if indices is None else indices))


class Columns:
    """The columns of a table that are to be read, by their indices.

    `roles` has the column of each coordinate, `weights` those to multiply, and `values` any values.
    """

    def __init__(
        self, path: Name, table: ParsedTable, columns: Any, weights: Any, values: Any = None
    ) -> None:
        self.path, self.table, self.names = path, table, table.names or []
        self.values = [] if values is None else self._indices(values)
        if values is not None and (not self.values or len(set(self.values)) < len(self.values)):
            raise InputError(f"values must name one column, or two different ones, not {values!r}.")
        if columns is None:
            self.roles = self._guess_positions()
        elif isinstance(columns, Mapping):
            self.roles = self._mapped_positions(columns)
        else:
            self.roles = self._listed_positions(columns)
        listed = [self.roles.pop("weight")] if "weight" in self.roles else []
        if weights is None:
            self.weights = listed or self._guess_weight(unguided=columns is None)
        else:
            self.weights = [] if weights is False else self._indices(weights)
            if not self.weights and weights is not False:
                raise InputError("weights names no column. Pass weights=False for none.")

    def describe(self, weight: str) -> str:
        """Say which column was read as what. `weight` is said where no column is the weight."""
        read = {role: self.name(k) for role, k in self.roles.items()}
        read["weight"] = " × ".join(map(self.name, self.weights)) or weight
        read |= {"values": " and ".join(map(self.name, self.values))} if self.values else {}
        return ", ".join(f"{role} = {name}" for role, name in read.items())

    def name(self, index: int) -> str:
        return _name(self.table, index)

    def _listing(self, indices: Iterable[int] | None = None) -> str:
        return _listing(self.table, indices)

    def _index(self, column: object) -> int:
        return column_index(self.path, self.table, column)

    def _indices(self, columns: object) -> list[int]:
        if isinstance(columns, str):
            return [
                self._index(name) for name in ([columns] if columns in self.names else columns.split(","))
            ]
        return [self._index(column) for column in np.atleast_1d(np.array(columns, object))]

    def _mapped_positions(self, columns: Mapping[str, object]) -> dict[str, int]:
        roles = {"weight" if role == "w" else role: self._index(column) for role, column in columns.items()}
        if {"ra", "dec", "z"} <= set(roles):
            roles["redshift"] = roles.pop("z")
        if set(roles) - {"weight"} not in POSITIONS:
            raise InputError(
                f"columns must give x, y (z, fourth), or ra, dec (redshift or distance), not {list(columns)}."
            )
        return roles

    def _listed_positions(self, columns: object) -> dict[str, int]:
        indices = self._indices(columns)
        if len(indices) == 1 and (shape := self.table.read(indices)[0].shape[1:]) in ((2,), (3,)):
            return dict.fromkeys("xyz"[: shape[0]], indices[0])  # one column of vectors
        if not 2 <= len(indices) <= 4 or len(set(indices)) < len(indices):
            raise InputError(
                f"columns must list 2 to 4 different columns, as x, y, z and the weight, not {columns!r}."
            )
        named_weight = len(indices) == 3 and indices[2] in self._named("weight", indices)
        roles = {"weight": indices.pop()} if len(indices) == 4 or named_weight else {}
        ra, dec = (self._named(role, indices) or self._resembling(role, indices) for role in ("ra", "dec"))
        if len(ra) == len(dec) == 1:
            radial = {self._radial_role(k): k for k in indices if k not in ra + dec}
            return {"ra": ra[0], "dec": dec[0]} | radial | roles
        if self.names and re.fullmatch(
            r"g?lon(gitude)?,g?lat(itude)?|l,b|phi,theta|theta,phi", self._key(indices[:2])
        ):
            warn(
                f"{self._listing(indices[:2])} look like angles, but are read as x and y. For points on the sky, pass "
                "columns={'ra': …, 'dec': …} (--columns ra=…,dec=…)."
            )
        return dict(zip("xyz", indices)) | roles

    def _key(self, indices: Iterable[int]) -> str:
        return ",".join(plain(self.names[k]) for k in indices)

    def _radial_role(self, index: int) -> str:
        """Tell the role of the column that is listed beside ra and dec."""
        unit, name = self.table.unit(index), self.name(index)
        if self._named("distance", [index]) or (unit and unit.kind.startswith("length")):
            return "distance"
        if self._named("redshift", [index]) or role_of(name) == "z" or resembles(name, "redshift"):
            return "redshift"
        advice = (
            "Say which, as in columns={'ra': …, 'dec': …, 'distance': …} (--columns ra=…,dec=…,distance=…)."
        )
        if resembles(name, "distance"):
            raise InputError(f"The column {name} of {self.path} may be a distance or a redshift. {advice}")
        warn(f"The column {name} of {self.path} is read as a redshift, but may be a distance. {advice}")
        return "redshift"

    def _named(self, role: str, among: Iterable[int]) -> list[int]:
        among = list(among) if self.names else []
        first = [k for k in among if role_of(self.names[k]) == role]
        return first or [k for k in among if second_role(self.names[k]) == role]

    def _resembling(self, role: str, among: Iterable[int]) -> list[int]:
        return [k for k in among if self.names and resembles(self.names[k], role)]

    def _only(self, candidates: Mapping[str, list[int]]) -> dict[str, int]:
        for role, matches in candidates.items():
            if len(matches) > 1:
                raise InputError(
                    f"Several columns of {self.path} could be {role}: {self._listing(matches)}. Choose with "
                    "columns= (--columns)."
                )
        return {role: matches[0] for role, matches in candidates.items() if matches}

    def _others(self) -> list[int]:
        """Return the columns that are not values."""
        return [k for k in range(self.table.count) if k not in self.values]

    def _guess_positions(self) -> dict[str, int]:
        every = self._others()
        x, y, z, ra, dec = (self._named(role, every) for role in ("x", "y", "z", "ra", "dec"))
        plainly_cartesian = x and y and z and role_of(self.names[x[0]]) and len(self.values) < 2
        if ra and dec and not plainly_cartesian:
            return self._only({"ra": ra, "dec": dec} | ({} if self.values else self._guess_radial()))
        if not (x and y):
            return self._guess_by_place()
        if ra and dec:
            warn(f"{self.path} has both x, y, z and ra, dec. The first are used; choose with columns=.")
        if len(self.values) == 2:  # spin lives in a plane, so z is something else
            return self._only({"x": x, "y": y})
        if not z and (alike := self._resembling("z", every)):
            warn(f"{self.path} is read as 2D points, without {self._listing(alike)}. Choose with columns=.")
        return self._only({"x": x, "y": y, "z": z})

    def _guess_radial(self) -> dict[str, list[int]]:
        """Find the redshift or the distance beside ra and dec, where z is a redshift. Points on the sphere have
        neither.
        """
        every = range(self.table.count)
        z = [k for k in every if role_of(self.names[k]) == "z"]
        magnitudes = [k for k in z if self._is_magnitude(k)]
        first = [k for k in every if role_of(self.names[k]) == "redshift" or k in set(z) - set(magnitudes)]
        distance = self._named("distance", every)
        if first or not distance:
            if redshift := first or self._named("redshift", every):
                return {"redshift": redshift}
        else:
            return {"distance": distance}
        if candidates := magnitudes + self._resembling("redshift", every):
            raise InputError(
                f"{self._listing(candidates)} of {self.path} may be a redshift, or a magnitude or the like. Pass "
                "columns=('ra', 'dec', its name) to use it, or columns=('ra', 'dec') for points on the sphere."
            )
        return {}

    def _is_magnitude(self, index: int) -> bool:
        bands = {"u", "g", "r", "i"} & set(map(plain, self.names))
        return len(bands) > 1 and np.nanmedian(self.table.read([index])[0]) > LEAST_MAGNITUDE

    def _guess_by_place(self) -> dict[str, int]:
        """Take two to four columns without telling names as x, y, z and the weight."""
        usable = [k for k in self._others() if not (self.names and is_row_number(self.names[k]))]
        angles = self._resembling("ra", usable) and self._resembling("dec", usable)
        if not 2 <= len(usable) <= 4 or angles or any(role_of(name) for name in self.names):
            raise InputError(
                f"Cannot tell which columns of {self.path} are x, y, z and the weight. Name or number them with "
                f"columns= (--columns). Its columns, counted from 0, are: {self._listing()}. If it holds the cells "
                "of a mesh, open it with read_field (--as field)."
            )
        roles = dict(zip(("x", "y", "z", "weight"), usable))
        if self.names:
            warn(
                f"The columns of {self.path} ({self._listing(usable)}) are taken as {', '.join(roles)}. "
                "Choose with columns=."
            )
        return roles

    def _guess_weight(self, unguided: bool) -> list[int]:
        """Find the weight's column, and warn of one that might be meant but is not taken."""
        unused = [k for k in self._others() if self.names and k not in self.roles.values()]
        velocity = {"u", "v", "w"} <= set(map(plain, self.names))
        candidates = [k for k in unused if not (velocity and plain(self.names[k]) == "w")]
        chosen, alike = self._named("weight", candidates), self._resembling("weight", candidates)
        if not chosen and len(alike) == 1:
            warn(
                f"The column {self._listing(alike)} of {self.path} is taken as the weight, by its name. Pass "
                "weights=False if it is none, or name it in weights=."
            )
            return alike
        sure = len(chosen) == 1 and (role_of(self.names[chosen[0]]) or set(alike) <= set(chosen))
        if (chosen or alike) and not sure:
            raise InputError(
                f"The weight of {self.path} may be {self._listing(sorted({*chosen, *alike}))}. Name the column, or "
                "several to multiply, with weights= (--weights), or pass weights=False (--weights none)."
            )
        left = [k for k in unused if k not in chosen and not is_row_number(self.names[k])]
        if chosen or self.values:
            left = [k for k in left if k in alike]
        elif len(left) > 1 or not unguided:
            left = [k for k in left if re.search("mass|weight|^w$", plain(self.names[k]))]
        if left:
            warn(
                f"{self.path} has the column {self._listing(left)}, which is not used as a weight. Pass weights= to "
                "use it, or weights=False."
            )
        return chosen
