"""Which orders, harmonics and options go with which vertices."""

import math

import numpy as np

from ..basis import Isotropic, Uncoupled
from ..errors import refuse_if, warn
from ..inputs.catalog import Catalog
from ..inputs.shells import Shells
from ..inputs.skymap import SkyMap
from ..request import Request
from ..results.settings import MAX_ELL

MAX_VECTOR_ELL = {3: 20, 4: 6}  # by order
MAX_AXIAL_ELL = 20  # at order 3
MAX_CORRECTED_MULTIPLETS = 4000
MAX_CORRECTED_DEGREE = 14  # from order 4 on in 3D, where the table of 6j symbols grows as its sixth power
WITH_EDGES = "with a mask, NaN cells, randoms or periodic=False"


def check_statistic(request: Request) -> None:
    order, dim, space = request.order, request.space.dim, request.space
    refuse_if(dim == 4 and order == 6, "order=6 is not implemented in 4D. The highest order there is 5.")
    refuse_if(
        dim == 4 and request.parity == "all", "parity='all' is not implemented in 4D. Use parity='even'."
    )
    most = MAX_ELL[dim][order - 2]
    if request.line_of_sight is not None:
        refuse_if(
            space.curvature, "line_of_sight= names a fixed axis, and the sphere and curved space have none."
        )
        refuse_if(dim != 3, f"line_of_sight= is not implemented in {dim}D, only in 3D.")
        refuse_if(order > 3, f"line_of_sight= is not implemented at order {order}, only at orders 2 and 3.")
        most = MAX_AXIAL_ELL if order == 3 else most
    elif order == 2 and request.ell_max:
        warn(
            f"ell_max={request.ell_max} has no effect at order 2 without line_of_sight=: the result is the monopole."
        )
    refuse_if(
        request.statistic.basis.ell_max > most,
        f"ell_max={request.ell_max} is beyond the limit of {most} for this statistic, and not implemented. Lower it.",
    )
    bins = len(request.statistic.bins)
    refuse_if(
        bins < order - 1 and not request.equal_bins,
        f"Order {order} needs at least {order - 1} bins, one for each side, but there "
        f"{'is 1' if bins == 1 else f'are {bins}'}. Add bins, or pass equal_bins=True.",
    )
    if request.connected:
        refuse_if(order < 4, f"connected=True has nothing to subtract at order {order}. It is for order 4.")
        refuse_if(order > 4, f"connected=True is not implemented at order {order}, only at order 4.")
        refuse_if(
            not (request.normalize or space.boxsize or isinstance(request.reference, SkyMap)),
            "connected=True with normalize=False needs a periodic box, to average over.",
        )


def check_directions(request: Request) -> None:
    """Refuse what does not go with vectors, with spin, or with points that carry values."""
    refuse_if(
        any(randoms.values is not None for randoms in request.random_catalogs),
        "The randoms give only the footprint, so they take no values=.",
    )
    vectors = request.space.dim == 3 and any(request.spins)
    if not (any(request.spins) or request.has_values):
        return
    if vectors:
        what = "a vector field"
    elif request.has_values:
        what = "values= on a catalog"
    else:
        what = "a field with spin"
    options = {
        "connected=True": request.connected,
        "line_of_sight=": request.line_of_sight,
        "mu_bins= or pi_max=": request.mu_bins or request.pi_bins,
        "Shells": isinstance(request.bins, Shells),
        f"Order {request.order}": request.order > 4,
        "randoms=": request.has_values and request.randoms is not None,
        "mesh=": request.has_values and request.mesh is not None,
        "A field or a map": request.has_values and not isinstance(request.reference, Catalog),
        "continuum=True for two gridded catalogs": request.continuum
        and not request.has_values
        and sum(isinstance(item, Catalog) for item in request.inputs) > 1,
    }
    for option, given in options.items():
        refuse_if(given, f"{option} is not implemented with {what}.")
    if vectors:
        most = MAX_VECTOR_ELL.get(request.order, math.inf)
    else:
        most = MAX_ELL[request.space.dim][request.order - 2]
    refuse_if(
        request.order > 2 and request.ell_max > most,
        f"ell_max={request.ell_max} is beyond the limit of {most} with {what}, and not implemented. Lower it.",
    )
    refuse_if(
        not request.statistic.basis.multiplets,
        f"ell_max={request.ell_max} leaves no multiplet, since the sides' harmonics must balance the direction of the "
        "centre. Raise it.",
    )


def check_with_edges(request: Request) -> None:
    """Refuse what does not go with edges. That a field has NaN cells is known only once it has been read."""
    refuse_if(
        request.connected and not request.normalize,
        f"connected=True with normalize=False has no meaning {WITH_EDGES}: raw sums do not factor there.",
    )
    if not request.normalize:
        return
    basis = request.statistic.basis.widened()
    refuse_if(basis.dim == 4 and basis.order > 3, f"In 4D, orders above 3 are not implemented {WITH_EDGES}.")
    count = sum(map(basis.copies, basis.multiplets))
    if request.connected and not request.space.curvature:
        count = max(count, len(Uncoupled(basis.dim, 3, basis.ell_max).multiplets))
    chained = isinstance(basis, Isotropic) and basis.order > 3
    refuse_if(
        count > MAX_CORRECTED_MULTIPLETS or (chained and np.max(basis.multiplets) > MAX_CORRECTED_DEGREE),
        f"Edge correction at order {basis.order} measures to ℓ = {basis.ell_max}, which couples {count:,} "
        "multiplets. A system beyond this limit is not implemented: lower ell_max.",
    )
