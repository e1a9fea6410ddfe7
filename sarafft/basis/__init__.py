"""The functions of direction in which a correlation function is expanded. Pure mathematics."""

from .axial import Axial
from .base import LOCAL_LOS, Basis, Label
from .increments import Increments
from .isotropic import Isotropic
from .pairs import Pairs
from .planar import Planar
from .slices import Slices
from .spin import Spin
from .uncoupled import Uncoupled
from .vectorial import Vectorial, VectorPairs, WithVectors

__all__ = [
    "LOCAL_LOS",
    "Axial",
    "Basis",
    "Increments",
    "Isotropic",
    "Label",
    "Pairs",
    "Planar",
    "Slices",
    "Uncoupled",
    "Vectorial",
    "WithVectors",
    "basis_for",
]


def basis_for(
    dim: int,
    order: int,
    ell_max: int,
    parity: str = "even",
    line_of_sight: str | None = None,
    spins: tuple[int, ...] = (),
    slices: int | None = None,
    pi_max: float | None = None,
    increments: int = 0,
) -> Basis:
    """Pick the family of functions for a statistic. That is done here, once."""
    if increments:
        axis = "xyz".index(line_of_sight) if line_of_sight else None
        return Increments(
            dim, order, 0, parity, axis, spins, count=slices or 1, pi_max=pi_max, power=increments
        )
    if order == 2 and (any(spins) or line_of_sight is None):
        ell_max = 0  # a single side has nothing to measure its direction from
    if any(spins) and dim == 2:
        return Spin(dim, order, ell_max, parity, spins=spins)
    if any(spins):
        return (VectorPairs if order == 2 else Vectorial)(dim, order, ell_max, parity, spins=spins)
    if line_of_sight is None and order == 2:
        return Pairs(dim, order, ell_max, parity)
    if line_of_sight is None:
        return (Planar if dim == 2 else Isotropic)(dim, order, ell_max, parity)
    axis, los = (2, line_of_sight) if line_of_sight in LOCAL_LOS else ("xyz".index(line_of_sight), None)
    if slices:
        return Slices(dim, order, 0, parity, axis, los=los, count=slices, pi_max=pi_max)
    return (Pairs if order == 2 else Axial)(dim, order, ell_max, parity, axis, los=los)
