"""The names that columns go by. Only a whole name counts, whatever its letter case and its unit."""

import re

from ..inputs.units import Unit, parse_unit

_LENGTH = "(_([km]?pc(_?h)?|cm|m))?"
_WHOSE = "((target|obj|cat|gal|plug|fiber|true)_|_)?"
_FRAME = "(_?(deg|rad|j2000|icrs|2000|true|gal|obs))?"
_ROLES = {
    **{axis: rf"(pos|position|coord)?_?{axis}(_?(pos|position|coord))?{_LENGTH}" for axis in "xyz"},
    "ra": rf"{_WHOSE}(ra|right_?ascension|alpha){_FRAME}|alpha(win_j2000|_sky)",
    "dec": rf"{_WHOSE}(dec?|declination){_FRAME}|delta(_?j2000|win_j2000|_sky)",
    "redshift": r"redshift|z_?(spec|phot|obs|cmb|helio)",
    "distance": rf"(comoving_?)?dist(ance)?{_LENGTH}",
    "weight": r"w|wt|wgt|wei|weights?",
    "box": r"boxsize",
}
# Taken only where no column has one of the names above.
_SECOND_CHOICES = {
    **{axis: rf"{axis}c|{axis}(win)?_image" for axis in "xyz"},
    "redshift": r"cz(_?(cmb|helio))?|z_?(true|cosmo?|best|red|rsd|gal)|(true|observed|spec|photo?)_?(z|redshift)|"
    r"redshift_(true|obs)",
    "distance": rf"(r|d|chi)_?(com|comov|comoving){_LENGTH}",
    "weight": r"(w|wgt|weights?)_?(fkp|sys|systot|tot|total|all|comp|cp|noz|zfail)|"
    r"(fkp|sys|total|shear|lens|lensfit)_?weight",
}
# Names that may mean one of these roles, but may well mean something else.
_RESEMBLING = {
    "z": r"z(_|\d|r|s).*|.*_z",
    "ra": r"(.*_)?(ra|alpha)(_.*)?",
    "dec": r"(.*_)?(dec?|delta)(_.*)?",
    "redshift": r"z[_\d].*|.*_z|.*redshift.*|cz.*|v_?(helio|hel|cmb)",
    "distance": r"r|d|dc|chi|radius|.*dist.*",
    "weight": r"(.*_)?(weights?|wgt)(_.*)?|w_.*",
}
_NO_COORDINATE = re.compile(
    r"(.*_)?(e|err|error|sigma|flags?|warn|qual\w*|mag\w*|flux|ivar|snr|bin|id)(_.*)?"
)


def plain(name: str) -> str:
    """Return a name in lower case, without what stands in brackets: a unit, or a running number."""
    return re.sub(r"\s*[\[(].*", "", name[:200]).strip().lower().replace(" ", "_")


def unit_in(name: str) -> Unit | None:
    """Read the unit from a name such as ra[rad], x (Mpc/h) or x_kpc."""
    if bracketed := re.search(r"[\[(]([^\])]*)", name):
        return parse_unit(bracketed[1])
    ending = re.search(r"(_?deg|_rad|_[km]?pc(_?h)?|_c?m)$", plain(name))
    return parse_unit(ending[0].lstrip("_")) if ending and (role_of(name) or second_role(name)) else None


def _matching(patterns: dict[str, str], name: str) -> str | None:
    return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, plain(name))), None)


def role_of(name: str) -> str | None:
    return _matching(_ROLES, name)


def second_role(name: str) -> str | None:
    return _matching(_SECOND_CHOICES, name)


def resembles(name: str, role: str) -> bool:
    return bool(re.fullmatch(_RESEMBLING[role], plain(name))) and not _NO_COORDINATE.fullmatch(plain(name))


def is_row_number(name: str) -> bool:
    return bool(
        re.fullmatch(r"|unnamed:_0|index|idx|id|name|number|row|\w+_id|__index_level_0__", plain(name))
    )
