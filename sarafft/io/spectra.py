"""Power spectra as tables of two columns, as CAMB, CLASS and `sarafft power` write them."""

import itertools
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..inputs.units import Unit, parse_unit
from .files import PathLike, check_replaceable, read_head
from .formats import locate, naming, open_table
from .formats.text import lines

SIGNATURE = "# sarafft power spectrum"
HEADER_LINES = 50
_H_UNITS = re.compile(r"\bk ?/ ?h\b|\bh ?/ ?mpc\b|\bh ?mpc ?\^?\{?-1|\bmpc ?/ ?h\b", re.IGNORECASE)
_INVERSE_LENGTH = re.compile(r"\bk ?[\[(] ?1 ?/ ?\(?([\w/]+)", re.IGNORECASE)


def read_spectrum(path: PathLike) -> tuple[np.ndarray, np.ndarray, Unit | None]:
    """Return k, P, and the unit of length if the header names one."""
    origin = locate(path)
    with naming(origin.name), open_table(origin, None) as table:
        if table.count != 2:
            raise InputError(
                f"{origin.name} has {table.count} columns, but a power spectrum has two: k and P. Is it a table of "
                "transfer functions?"
            )
        k, power = table.read([0, 1])
    return k, power, _stated_unit(origin.path) if origin.kind == "text" else None


def _stated_unit(path: Path) -> Unit | None:
    header = " ".join(line for _, line in itertools.islice(lines(path), HEADER_LINES))
    if inverse := _INVERSE_LENGTH.search(header):
        return parse_unit(inverse[1])
    return parse_unit("Mpc/h") if _H_UNITS.search(header) else None


def spectrum_text(k: np.ndarray, power: np.ndarray, unit: str | None, shot_noise: float = 0.0) -> str:
    removed = [f"# The shot noise, {shot_noise!r}, has been subtracted."] if shot_noise else []
    columns = f"# k [1/({unit})]  P" if unit else "# k  P"
    rows = (f"{wavenumber!r} {value!r}" for wavenumber, value in zip(k.tolist(), power.tolist()))
    return "\n".join([SIGNATURE, *removed, columns, *rows]) + "\n"


def check_spectrum_target(path: PathLike) -> Path:
    return check_replaceable(
        path, "a spectrum that sarafft wrote", lambda path: read_head(path).startswith(SIGNATURE.encode())
    )
