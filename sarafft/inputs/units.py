"""Units of length and angle. They are split from their numbers here, and nothing later sees a quantity."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

PARSEC = 3.0856775814913674e16  # m
SAME_SIZE = 1e-8  # libraries differ by this much in the size of one unit


@dataclass(frozen=True)
class Unit:
    name: str
    kind: str  # "length", "length/h" or "angle"; for any other unit, its name
    size: float = 1.0  # in metres or degrees

    @property
    def is_comoving(self) -> bool:
        """Whether it is one of yt's, such as "kpccm/h"."""
        return "pccm" in self.name

    def as_named(self) -> "Unit":
        """Return the unit that its name alone stands for. yt's own sizes have h and the scale factor multiplied in."""
        return parse_unit(self.name) or self

    def factor_to(self, other: "Unit", what: str) -> float:
        """Return what turns numbers in this unit into numbers in the other."""
        if self.is_comoving and other.is_comoving and self.as_named().kind == other.as_named().kind:
            self, other = self.as_named(), other.as_named()  # a stored result knows only the name
        if self.kind != other.kind:
            raise InputError(
                f"The unit of {what} is {self.name}, which cannot be converted to {other.name}. Use one kind "
                "of unit throughout."
            )
        return 1.0 if math.isclose(self.size, other.size, rel_tol=SAME_SIZE) else self.size / other.size


DEGREES = Unit("deg", "angle")
RADIANS = Unit("rad", "angle", 180 / math.pi)
HOURS = Unit("hourangle", "angle", 15.0)
MEGAPARSECS = Unit("Mpc", "length", 1e6 * PARSEC)
MEGAMETRES = Unit("Mm", "length", 1e6)
_SPELLINGS = {
    r"deg(rees?)?(_(east|north|e|n))?|°": DEGREES,
    r"rad(ians?)?": RADIANS,
    r"h(ours?|rs?|ourangle)?": HOURS,
    r"arcmin(ute)?s?": Unit("arcmin", "angle", 1 / 60),
    r"arcsec(ond)?s?": Unit("arcsec", "angle", 1 / 3600),
    r"mas": Unit("mas", "angle", 1 / 3.6e6),
    r"mm": Unit("mm", "length", 1e-3),
    r"cm": Unit("cm", "length", 1e-2),
    r"m|met(er|re)s?": Unit("m", "length", 1.0),
    r"km|kilomet(er|re)s?": Unit("km", "length", 1e3),
    r"megamet(er|re)s?": MEGAMETRES,
    r"au": Unit("AU", "length", 1.495978707e11),
    r"lyr?": Unit("lyr", "length", 9.4607304725808e15),
    r"pc|parsecs?": Unit("pc", "length", PARSEC),
    r"kpc": Unit("kpc", "length", 1e3 * PARSEC),
    r"mpc": MEGAPARSECS,
    r"gpc": Unit("Gpc", "length", 1e9 * PARSEC),
}
_PER_H = re.compile(r"(?:h\^?-1[.*]?|1/h)(\w+)|(\w*pc(?:cm)?)(?:[/_]?(?:little)?h|[.*]?h\^?-1)")


def parse_unit(spelling: object) -> Unit | None:
    """Parse a unit of length or angle as a file spells it, in any letter case. Any other text gives None."""
    plain = re.sub(r"[\s{}]", "", str(spelling))
    if plain == "Mm":  # the one unit that only its letter case tells from another
        return MEGAMETRES
    plain = plain.lower()
    if per_h := _PER_H.fullmatch(plain):
        return per_little_h(parse_unit(per_h[1] or per_h[2]))
    if plain.endswith("pccm") and (proper := parse_unit(plain.removesuffix("cm"))):
        return Unit(f"{proper.name}cm", proper.kind, proper.size)
    return next((unit for pattern, unit in _SPELLINGS.items() if re.fullmatch(pattern, plain)), None)


def per_little_h(length: Unit | None) -> Unit | None:
    return length and Unit(f"{length.name}/h", f"{length.kind}/h", length.size)


def length_within(spelling: object) -> Unit | None:
    """Return the unit of length of which some text spells a power, as in "h Mpc^-1", "kpc3" or "(Mpc/h)^3"."""
    words = re.findall(r"[A-Za-z]+", re.sub(r"\\[a-z]+|(?<=\bh)(?=[kM]pc)", " ", str(spelling)))
    lengths = [parse_unit(word) for word in words if word not in ("h", "littleh")]
    if len(lengths) != 1 or not (length := lengths[0]) or not length.kind.startswith("length"):
        return None
    return per_little_h(length) if len(words) > 1 and length.kind == "length" else length


def unit_of(value: object) -> Unit | None:
    """Return the unit of a quantity or a table's column, from Astropy, unyt or Pint."""
    unit = getattr(value, "unit", None) or getattr(value, "units", None)
    if unit is None or str(unit) in ("", "dimensionless"):
        return None
    for kind, standard in (("length", "m"), ("angle", "degree")):
        with suppress(Exception):  # each library has its own error for a unit of another kind
            converted = (1.0 * unit).to(standard)
            return Unit(str(unit), kind, float(getattr(converted, "magnitude", None) or converted.value))
    return parse_unit(unit) or Unit(str(unit), str(unit))


def split_unit(value: object, what: str) -> tuple[object, Unit | None]:
    """Return the bare numbers of a quantity, or of a list of them, and their unit. Anything else stays as it is."""
    if isinstance(value, list | tuple) and value and (first := unit_of(value[0])):
        return [in_unit(entry, first, what) for entry in value], first
    if (unit := unit_of(value)) is None:
        return value, None
    if hasattr(value, "filled"):  # masked entries stay missing
        value = value.astype(float).filled(np.nan)  # type: ignore[attr-defined]
    return np.asarray(getattr(value, "magnitude", value))[()], unit


def in_unit(value: object, target: Unit | None, what: str) -> object:
    """Return the bare numbers in the unit `target`. Those that come without a unit are taken to be in it already."""
    numbers, unit = split_unit(value, what)
    if unit is None or target is None or (factor := unit.factor_to(target, what)) == 1:
        return numbers
    return np.asarray(numbers, float) * factor


def decimal(values: object) -> np.ndarray:
    """Return values in float64. Single-precision lengths become the decimals that they were typed as."""
    array = np.asarray(values)
    if array.dtype.kind == "f" and array.dtype.itemsize == 4:
        return np.array([float(str(x)) for x in array.ravel()]).reshape(array.shape)
    return array.astype(float)


def looks_single(length: float) -> bool:
    """Tell whether a number has been rounded to single precision, which left it no short decimal."""
    with np.errstate(over="ignore"):
        single = np.float32(length)
    return length in (float(single), float(str(single))) and length != float(f"{length:.6g}")
