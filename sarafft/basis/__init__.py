"""The functions of direction in which a correlation function is expanded. Pure mathematics."""

from .axial import Axial
from .base import Basis, Label
from .isotropic import Isotropic
from .pairs import Pairs
from .planar import Planar
from .spin import Spin
from .uncoupled import Uncoupled
from .vectorial import Vectorial, VectorPairs, WithVectors

__all__ = [
    "Axial",
    "Basis",
    "Isotropic",
    "Label",
    "Pairs",
    "Planar",
    "Spin",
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
) -> Basis:
    """The family is picked here, once."""
    if any(spins):
        directed = Spin if dim == 2 else VectorPairs if order == 2 else Vectorial
        return directed(dim, order, ell_max * (order > 2), parity, spins=spins)
    axis = None if line_of_sight is None else "xyz".index(line_of_sight)
    if order == 2:
        return Pairs(dim, order, 0 if axis is None else ell_max, parity, axis)
    if axis is not None:
        return Axial(dim, order, ell_max, parity, axis)
    family = Planar if dim == 2 else Isotropic
    return family(dim, order, ell_max, parity)
