"""Every combination of inputs and options that is refused. docs/choosing.md has the table.

A refusal gives a mathematical reason, or says "not implemented".
"""

from ..inputs.faces import check_faces
from ..inputs.field import Field
from ..request import Request
from .geometry import check_beam, check_lattices, check_los, check_reach, check_spaces
from .lags import check_lags
from .methods import (
    check_catalogs,
    check_kernels,
    check_ragged_shells,
    check_tolerance,
    check_traced,
)
from .randoms import check_randoms, check_subsets
from .statistics import check_directions, check_statistic, check_with_edges

__all__ = [
    "check",
    "check_lags",
    "check_ragged_shells",
    "check_subsets",
    "check_tolerance",
    "check_with_edges",
]


def check(request: Request) -> None:
    """Check all that can be told without a pass over the data."""
    check_spaces(request)
    check_directions(request)
    check_lattices(request)
    check_randoms(request)
    check_traced(request)
    check_los(request)
    check_reach(request)
    check_beam(request)
    check_statistic(request)
    check_catalogs(request)
    check_kernels(request)
    for field in request.inputs_of(Field):
        check_faces(field)
