"""What each way of using a survey's randoms allows, and what the default's subsets cost."""

import numpy as np

from ..errors import refuse_if, warn
from ..inputs.catalog import Catalog
from ..request import Request

MOST_VARIANCE = 1.25  # that the default's subsets may leave, beside that of splits=1
MOST_LOST_SECONDS = 60  # by an estimate for a fast CPU, and so minutes on most


def check_randoms(request: Request) -> None:
    if request.randoms is None:
        refuse_if(request.splits is not None, "splits= divides the randoms, so it needs randoms=.")
    else:
        refuse_if(
            not request.inputs_of(Catalog),
            "randoms= is the footprint of a catalog. That of a field is its mask.",
        )
    refuse_if(
        len(request.random_catalogs) > 1 and np.asarray(request.splits).ndim,
        "With several catalogs of randoms, labels in splits= are not implemented. Pass a number.",
    )
    refuse_if(
        request.random_sums is not None and (request.randoms is None or not request.normalize),
        "random_sums= keeps the sums over randoms, so it needs randoms= and normalize=True.",
    )
    if request.smooth_randoms:
        refuse_if(
            request.randoms is None, "smooth_randoms=True is a way to sum over randoms, so it needs randoms=."
        )
        refuse_if(
            request.splits is not None, "smooth_randoms=True uses all the randoms at once. Leave out splits=."
        )
        obstacle = _obstacle_to_smoothing(request)
        refuse_if(
            obstacle,
            f"smooth_randoms=True is not implemented {obstacle}. It serves exact sums over catalogs in open, flat 3D "
            "space, from order 3 on.",
        )


def _obstacle_to_smoothing(request: Request) -> str | None:
    """Name the first thing in a request that `smooth_randoms` does not serve, if there is any."""
    space = request.space
    obstacles = {
        "beside a field or a map": not isinstance(request.reference, Catalog),
        "at order 2": request.order == 2,
        f"for points {'on' if space.sky else 'in'} {space}": space.dim != 3
        or space.curvature
        or space.boxsize,
        "with tolerance=": request.tolerance is not None,
        "with mesh=": request.mesh is not None,
        "with equal_bins=True": request.equal_bins,
    }
    return next((name for name, applies in obstacles.items() if applies), None)


def check_subsets(request: Request, subsets: int | None, seconds: float) -> None:
    """Warn if the default's subsets of the randoms cost much noise, or much of a run's estimated `seconds`.

    For Poisson data, M subsets of f randoms a point leave 1 + (Π (1 + 1 / f) − 1) / M times the variance of endless
    randoms, with a factor for each vertex.
    """
    if request.order == 2 or request.splits is not None or not subsets or subsets == 1:
        return
    ratios = np.array(
        [len(request.randoms_of[item]) / len(item) for item in request.inputs if isinstance(item, Catalog)]
    )
    split, whole = (1 + (np.prod(1 + count / ratios) - 1) / count for count in (subsets, 1))
    # In units of the data's own pairs: each subset takes four and its footprint one, where smooth randoms take nine.
    speed_up = 5 * subsets / (1 + min(subsets, 8))
    can_smooth = not _obstacle_to_smoothing(request)

    costs = []
    if split > MOST_VARIANCE * whole:
        costs.append(f"leave {split / whole - 1:.0%} more Poisson variance than splits=1 would")
    if can_smooth and seconds * (1 - 1 / speed_up) > MOST_LOST_SECONDS:
        costs.append(f"take minutes or more, about {speed_up:.0f} times as long as they need to")
    advice = "smooth_randoms=True (--smooth-randoms)" if can_smooth else "splits=1, which is slower"
    if costs:
        warn(
            f"The {subsets} subsets of the randoms {', and '.join(costs)}. Pass {advice}; or splits={subsets} to keep "
            "them."
        )
