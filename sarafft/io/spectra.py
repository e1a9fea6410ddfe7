"""Power spectra as tables of two columns, as CAMB, CLASS and `sarafft power` write them."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, warn
from ..inputs.units import Unit, length_within, parse_unit
from .files import Name, PathLike, check_replaceable, read_head, text
from .formats import locate, naming, open_table
from .formats.text import lines

SIGNATURE = "# sarafft power spectrum"
HEADER_LINES = 50
_H_UNITS = re.compile(r"\bk ?/ ?h\b|\bh ?/ ?mpc\b|\bh ?mpc ?\^?\{?-1|\bmpc ?/ ?h\b", re.IGNORECASE)
_BRACKETED = r"(?: in)? ?(\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)|(?<= in )\S+(?: ?/ ?\w+)?)"
_AFTER = {"k": re.compile(r"\bk\w?" + _BRACKETED), "P": re.compile(r"\b[Pp]\w*(?:\(k[^)]*\))?" + _BRACKETED)}


class SpectrumTable(NamedTuple):
    """A spectrum, with the unit of length that each column is a power of, where it is known."""

    k: np.ndarray
    power: np.ndarray
    k_unit: Unit | None
    power_unit: Unit | None


def read_spectrum(path: PathLike) -> SpectrumTable:
    """Read a table of k and P, with the units that its columns, their names or its header state."""
    origin = locate(path)
    with naming(origin.name), open_table(origin, None) as table:
        if table.count != 2:
            raise InputError(
                f"{origin.name} has {table.count} columns, but a power spectrum has two: k and P. Is it a table of "
                "transfer functions?"
            )
        k, power = table.read([0, 1])
    units = [_of_column(origin.name, table.stated_units.get(column)) for column in (0, 1)]
    if not any(units) and origin.kind == "text":
        units = list(_in_header(origin.path))
    for column, name in enumerate(table.names or ()):  # as in "k [1/Mpc]" or "k_hMpc"
        units[column] = units[column] or length_within(re.sub(r"^\w*?(\(k\)|[ _\[(/])", " ", name))
    return SpectrumTable(k, power, *units)


def _in_header(path: Path) -> tuple[Unit | None, Unit | None]:
    """Return the units of k and P from the text above a table: those that follow their names, or else any with h."""
    header = " ".join(line for _, line in itertools.islice(lines(path), HEADER_LINES))
    header = re.sub(r"\b([kP])_(h?[kM]pc\w*)", r"\1 [\2]", header)
    k_unit, power_unit = (
        next(filter(None, map(length_within, _AFTER[name].findall(header))), None) for name in "kP"
    )
    if k_unit is None and _H_UNITS.search(header) and (power_unit is None or "k/h" in header):
        k_unit = parse_unit("Mpc/h")
    return k_unit, power_unit


def _of_column(path: Name, stated: object) -> Unit | None:
    spelling = stated.name if isinstance(stated, Unit) else text(stated or "")
    if (unit := length_within(spelling)) is None and spelling.strip("-— "):
        warn(f"The unit {spelling!r} of a column of {path} is no known power of a length, and is ignored.")
    return unit


def spectrum_text(k: np.ndarray, power: np.ndarray, unit: str | None, shot_noise: float = 0.0) -> str:
    removed = [f"# The shot noise, {shot_noise!r}, has been subtracted."] if shot_noise else []
    columns = f"# k [1/({unit})]  P" if unit else "# k  P"
    rows = (f"{wavenumber!r} {value!r}" for wavenumber, value in zip(k.tolist(), power.tolist()))
    return "\n".join([SIGNATURE, *removed, columns, *rows]) + "\n"


def check_spectrum_target(path: PathLike) -> Path:
    return check_replaceable(
        path, "a spectrum that sarafft wrote", lambda path: read_head(path).startswith(SIGNATURE.encode())
    )
