"""The functions of direction in which a correlation function is expanded. Pure mathematics."""

from .axial import Axial
from .base import LOCAL_LOS, Basis, Label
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
) -> Basis:
    """The family is picked here, once."""
    if any(spins):
        directed = Spin if dim == 2 else VectorPairs if order == 2 else Vectorial
        return directed(dim, order, ell_max * (order > 2), parity, spins=spins)
    if line_of_sight is None:
        family = Pairs if order == 2 else Planar if dim == 2 else Isotropic
        return family(dim, order, ell_max * (order > 2), parity)
    axis, los = (2, line_of_sight) if line_of_sight in LOCAL_LOS else ("xyz".index(line_of_sight), None)
    if slices:
        return Slices(dim, order, 0, parity, axis, los=los, count=slices, pi_max=pi_max)
    return (Pairs if order == 2 else Axial)(dim, order, ell_max, parity, axis, los=los)
