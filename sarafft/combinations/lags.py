"""What goes with sums over the lags of a mesh: structure functions, and a field's ξ in slices."""

import dataclasses
from collections.abc import Collection

from ..errors import refuse_if
from ..inputs.faces import check_faces
from ..inputs.field import Field
from ..inputs.shells import Shells
from ..request import Request
from .geometry import check_beam, check_lattices, check_los, check_reach, check_spaces

SERVED = (
    *("data", "order", "bins", "rmin", "rmax", "spacing", "normalize"),
    *("line_of_sight", "mu_bins", "pi_max", "pi_bins"),
    *("engine", "dtype", "memory", "threads", "progress"),
)


def check_lags(request: Request, statistic: str, also_served: Collection[str] = ()) -> None:
    """Refuse by name each option that the lags do not serve. `statistic` is what a refusal calls the result."""
    given = [
        f"{option.name}="
        for option in dataclasses.fields(Request)
        if option.name not in (*SERVED, *also_served)
        and _is_set(getattr(request, option.name), option.default)
    ]
    given += ["engine='jax'"] * (request.engine == "jax") + ["Shells"] * isinstance(request.bins, Shells)
    advice = " For errors, stack the results of several snapshots." if request.patches is not None else ""
    refuse_if(
        given,
        f"{' and '.join(given)} {'are' if given[1:] else 'is'} not implemented for {statistic}.{advice}",
    )
    refuse_if(request.traced, f"Tracing by jit, vmap or grad is not implemented for {statistic}.")
    refuse_if(request.space.dim > 3, f"A 4D field is not implemented for {statistic}.")
    refuse_if(
        request.space.dim == 2 and request.line_of_sight == "z",
        "A 2D field has no axis z for line_of_sight=.",
    )
    refuse_if(
        request.line_of_sight and not (request.mu_bins or request.pi_max is not None or request.pi_bins),
        f"For {statistic}, line_of_sight= needs mu_bins=, or pi_max= and pi_bins=.",
    )
    check_spaces(request)
    check_los(request)
    check_lattices(request)
    check_reach(request)
    check_beam(request)
    for field in request.inputs_of(Field):
        check_faces(field)


def _is_set(value: object, default: object) -> bool:
    return value is not None if default is None else value != default
