"""Values with spin: their two real parts, and the conventions for their angle on the sky."""

from typing import Any

import numpy as np

from ..errors import InputError, choice, integer
from ..runtime.tracing import Array

MAX_SPIN = 8
CONVENTIONS = ("healpix", "iau", "treecorr")
CONVENTION_ADVICE = (
    "Pass convention= (--convention): 'healpix' if angles run from south to east (POLCCONV = COSMO), 'iau' if "
    "from north to east, or 'treecorr' if from west to north. The wrong one mirrors the result."
)


def parse_spin(spin: object) -> int:
    return integer("spin", spin, -MAX_SPIN, MAX_SPIN)


def real_and_imaginary(values: Any, spin: int) -> tuple[Array, Array]:
    """Return the two parts as arrays of the same kind, so that their labels and masks are kept."""
    array = values if hasattr(values, "imag") else np.asarray(values)
    if not np.iscomplexobj(array):
        raise InputError(f"With spin={spin} the values must be complex, such as g1 + 1j * g2 or Q + 1j * U.")
    return array.real, array.imag


def parse_convention(convention: object) -> str | None:
    name = convention.lower() if isinstance(convention, str) else convention
    return choice("convention", "healpix" if name == "cosmo" else name, (None, *CONVENTIONS))


def from_convention(values: np.ndarray, spin: int, convention: str) -> np.ndarray:
    """Turn values from a convention to angles from south to east. The others are mirror images, which start at
    180° and at −90°.
    """
    if convention == "healpix":
        return values
    return values.conj() * (1, 1j, -1, -1j)[{"iau": 2, "treecorr": 3}[convention] * spin % 4]
