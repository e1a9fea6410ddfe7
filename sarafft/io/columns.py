"""Which columns of a table are the positions and the weight."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from .files import text
from .found import FoundTable

ROLES = ("x", "y", "z", "fourth", "ra", "dec", "redshift", "distance", "weight")
_PATTERNS = {
    **{
        axis: rf"(pos|position|coord)?_?{axis}(_?(pos|position|coord)|_(mpc|kpc|pc|mpch|mpc_h|cm|m))?"
        for axis in "xyz"
    },
    "ra": r"(ra|right_?ascension|alpha)(_?(deg|j2000|icrs))?",
    "dec": r"(dec?|declination|delta(?=_?j))(_?(deg|j2000|icrs))?",
    "redshift": r"redshift|z_?(spec|phot|obs|cmb|helio)",
    "distance": r"(comoving_?)?dist(ance)?",
    "weight": r"w|wt|wgt|wei|weights?",
    "box": r"boxsize",
}
_ANGLES = {"rad(ians?)?": 180 / np.pi, "h(ours?|rs?|ourangle)?": 15.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}


def unit_of(name: str) -> str:
    """What stands in brackets after a column's name."""
    found = re.search(r"[\[(]([^\])]*)", name)
    return found[1] if found else ""


def degrees_in(unit: str) -> float:
    """1 for anything but a known unit of angle."""
    return next((size for name, size in _ANGLES.items() if re.fullmatch(name, unit.strip().lower())), 1.0)


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[\[(].*", "", name[:200]).strip().lower()


def role_of(name: str) -> str | None:
    """What a column's name suggests, whatever its letter case and its unit in brackets."""
    plain = _without_unit(name).replace(" ", "_")
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, plain)), None)


def _describe(table: FoundTable) -> str:
    return ", ".join(map(text, table.names[:60])) if table.names else f"{table.count}, without names"


def _index(path: Path, table: FoundTable, column: Any) -> int:
    names = table.names or []
    matches: list[int] = []
    if isinstance(column, str):
        for plain in (str, str.lower, _without_unit, lambda name: role_of(name) or name):
            matches = matches or [k for k, name in enumerate(names) if plain(name) == plain(column.strip())]
    if not matches and re.fullmatch(r"-?\d+", str(column)) and -table.count <= int(column) < table.count:
        matches = [int(column) % table.count]
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise InputError(
            f"{path} has {problem} {column!r}. Its columns, counted from 0, are: {_describe(table)}."
        )
    return matches[0]


def _by_name(path: Path, table: FoundTable, indices: Any) -> dict[str, int] | None:
    """Roles from the names of these columns, if they give a position."""
    found: dict[str, list[int]] = {}
    for k in indices if table.names else ():
        found.setdefault(role_of((table.names or [])[k]) or "", []).append(k)
    if "ra" in found and "dec" in found and not ("x" in found and "y" in found and "z" in found):
        # Beside ra and dec, z is a redshift.
        radial = {
            "redshift": found.get("redshift", []) + found.get("z", []),
            "distance": found.get("distance", []),
        }
        found = {
            "ra": found["ra"],
            "dec": found["dec"],
            **dict([item for item in radial.items() if item[1]][:1]),
        }
    elif "x" in found and "y" in found:
        if "ra" in found and "dec" in found:
            warn(f"{path} has both x, y, z and ra, dec. The first are used; choose with columns=.")
        found = {axis: found[axis] for axis in "xyz" if axis in found}
    else:
        return None
    for role, matches in found.items():
        if len(matches) > 1:
            raise InputError(
                f"Several columns of {path} could be {role}. Choose with columns=, from: {_describe(table)}."
            )
    return {role: matches[0] for role, matches in found.items()}


def _positions(path: Path, table: FoundTable, columns: Any) -> dict[str, int]:
    if isinstance(columns, Mapping):
        roles = {
            "weight" if role == "w" else role: _index(path, table, column) for role, column in columns.items()
        }
        sky = "ra" in roles and "dec" in roles
        if sky and "z" in roles:
            roles["redshift"] = roles.pop("z")
        shapes = [
            {"ra", "dec"},
            {"ra", "dec", "redshift"},
            {"ra", "dec", "distance"},
            *(set(ROLES[:n]) for n in (2, 3, 4)),
        ]
        if set(roles) - {"weight"} not in shapes:
            raise InputError(
                f"columns must give x, y (z, fourth), or ra, dec (redshift or distance), not {list(columns)}."
            )
        return roles
    if columns is None:
        if (named := _by_name(path, table, range(table.count))) is not None:
            alike = [text(name) for name in table.names or () if re.match(r"z(_|\d|r|s)|.*_z$", name.lower())]
            if set(named) == {"x", "y"} and alike:
                warn(f"{path} is read as 2D points, without {', '.join(alike)}. Choose with columns=.")
            return named
        known = any(role_of(name) for name in table.names or ())
        if not 2 <= table.count <= 4 or known:
            raise InputError(
                f"Cannot tell which columns of {path} are x, y, z and the weight. Name or number them with "
                f"columns= (--columns). Its columns, counted from 0, are: {_describe(table)}."
            )
        if table.names:
            warn(
                f"The columns of {path} ({_describe(table)}) are taken as "
                f"{', '.join('xyzw'[: table.count])}. Choose with columns=."
            )
        columns = range(table.count)
    listed = columns.split(",") if isinstance(columns, str) else np.atleast_1d(np.array(columns, object))
    indices = [_index(path, table, column) for column in listed]
    if not 2 <= len(indices) <= 4 or len(set(indices)) < len(indices):
        raise InputError(
            f"columns must list 2 to 4 different columns, as x, y, z and the weight, not {columns!r}."
        )
    named_weight = len(indices) == 3 and table.names and role_of(table.names[indices[2]]) == "weight"
    roles = {"weight": indices.pop()} if len(indices) == 4 or named_weight else {}
    if "ra" in (named := _by_name(path, table, indices) or {}):
        return dict(zip(["redshift"], set(indices) - set(named.values()))) | named | roles
    return dict(zip("xyz", indices)) | roles


def choose_columns(path: Path, table: FoundTable, columns: Any, weights: Any) -> dict[str, int]:
    """The index of the column for each role that is filled."""
    roles = _positions(path, table, columns)
    if weights is False:
        roles.pop("weight", None)
    elif weights is not None:
        roles["weight"] = _index(path, table, weights)
    elif "weight" not in roles and table.names:
        unused = {k: name for k, name in enumerate(table.names) if k not in roles.values()}
        roles |= _weight_by_name(path, unused, columns is None)
    return roles


def _weight_by_name(path: Path, unused: dict[int, str], unguided: bool) -> dict[str, int]:
    """It warns of a column that might be meant as the weight, but is not taken."""
    plain = [k for k, name in unused.items() if role_of(name) == "weight"]
    alike = [k for k, name in unused.items() if re.search(r"weight|wgt|^w_|^w(fkp|sys)", name.lower())]
    if len(chosen := plain or alike) > 1:
        raise InputError(
            f"Several columns of {path} could be the weight: {', '.join(text(unused[k]) for k in chosen)}. "
            "Name one with weights= (--weights), or pass weights=False for none."
        )
    if chosen:
        left = [k for k in alike if k not in chosen]
    else:
        left = [k for k, name in unused.items() if "mass" in name.lower() or (len(unused) == 1 and unguided)]
    if left:
        warn(
            f"{path} has the column {', '.join(text(unused[k]) for k in left)}, which is not used "
            "as a weight. Pass weights= to use it, or weights=False."
        )
    return {"weight": chosen[0]} if chosen else {}
