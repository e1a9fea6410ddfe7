"""What randoms, JAX traces, gridding and each kind of kernel allow."""

import math

import numpy as np

from ..basis.wavelets import is_wavelet
from ..contraction.costs import LEAST_DEVICE_ORDER
from ..errors import refuse_if, warn
from ..inputs.assignment import support
from ..inputs.bins import Edges
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.scalars import SAME_LENGTH
from ..inputs.skymap import SkyMap
from ..request import Request

CONTINUUM_OVERLAP = 0.1  # cells: ∫ K_b K_(b+1) across the edge between two bins
FALSE_MULTIPOLE = 0.02  # of the monopole, from which on it can pass for signal
RAGGED_CELLS = 48  # the radius beyond which a shell is taken to be round


def check_traced(request: Request) -> None:
    under_trace = "is not implemented under jit, vmap or grad"
    refuse_if(
        any(randoms.traced for randoms in request.random_catalogs),
        f"A traced catalog of randoms {under_trace}.",
    )
    if not request.traced:
        return
    refuse_if(
        request.engine not in ("auto", "jax"), f"engine={request.engine!r} {under_trace}. Use engine='jax'."
    )
    for name in ("executor", "checkpoint", "randoms"):
        refuse_if(getattr(request, name) is not None, f"{name}= {under_trace}.")
    refuse_if(
        request.inputs_of(Catalog) and (request.mesh is None or not request.space.boxsize),
        f"A catalog without mesh= and a periodic box {under_trace}.",
    )


def check_tolerance(request: Request) -> None:
    refuse_if(
        request.traced,
        "tolerance= chooses a mesh from the values, so it cannot work under jit, vmap or grad.",
    )
    refuse_if(request.inputs_of(SkyMap), "tolerance= is not implemented for a sky map.")
    refuse_if(
        request.inputs_of(Field) and request.inputs_of(Catalog),
        "tolerance= is not implemented for a catalog beside a field. Pass continuum=True.",
    )
    refuse_if(
        request.mesh is not None and request.inputs_of(Catalog) and not request.normalize,
        "Raw sums of gridded points are not implemented with tolerance=. Name a mesh, with continuum=True.",
    )


def check_catalogs(request: Request) -> None:
    suits_device = request.order >= LEAST_DEVICE_ORDER and not request.inputs_of(SkyMap)
    refuse_if(
        request.engine == "jax" and not (request.lattice or suits_device),
        "engine='jax' is not implemented without a mesh, except for a catalog from order 4 on. Use engine='native', "
        "or mesh= for a catalog.",
    )
    as_sides = any(isinstance(item, Catalog) for item in request.inputs[1:])
    if not as_sides and request.mesh is None:
        return
    if request.mesh is None and request.scheme != "cic":
        warn(f"scheme={request.scheme!r} has no effect without mesh=.")
    refuse_if(
        request.normalize
        and not request.has_values
        and request.randoms is None
        and not request.space.boxsize
        and isinstance(request.reference, Catalog),
        "A catalog that is not periodic needs randoms= to define its footprint. If it fills a periodic "
        "box, give it a boxsize. For raw sums, pass normalize=False.",
    )
    advice = "" if request.has_values else " To count them, correlate the field from to_field()."
    refuse_if(
        request.equal_bins and request.order > 3,
        "With equal_bins=True a point must not serve twice, and removing those terms is not implemented above "
        f"order 3.{advice}",
    )
    if request.lattice and isinstance(request.statistic.bins, Edges):
        _warn_of_clouds(
            request, np.divide(request.lattice.boxsize, request.lattice.shape), request.statistic.bins
        )


def _warn_of_clouds(request: Request, cell: np.ndarray, bins: Edges) -> None:
    widths = np.diff(bins.edges)
    if widths.min() < cell.max() * (1 - SAME_LENGTH):
        warn(
            f"The bins are too small for the mesh: {bins.describe(int(widths.argmin()))} is narrower than a cell, "
            f"{cell.max():g}. Refine the mesh."
        )
    if request.continuum:
        if request.order > 3:
            warn(
                "Above order 3, one particle can still serve on two vertices: adjacent bins share about "
                f"{CONTINUUM_OVERLAP * cell.max() / widths.min():.0%} of the shot noise of equal bins. Refine the mesh "
                "to lower that, or leave out mesh=."
            )
        return
    reach = (support(request.scheme) - 1) * float(np.linalg.norm(cell))
    nearest = min(bins.edges[0], widths.min() if request.order > 2 else math.inf)
    if (reach and nearest <= reach) or (request.equal_bins and request.order > 2):
        warn(
            f"One particle's {request.scheme} cloud can reach two vertices, which adds shot noise. Keep the "
            f"first edge and the bins' widths above {reach:.3g}, without equal_bins; or refine the mesh, "
            "or leave out mesh=."
        )


def check_kernels(request: Request) -> None:
    schemes = [field.scheme for field in request.inputs_of(Field)]
    if request.mesh is not None:
        schemes.append(request.scheme)
    expansions = {scheme if is_wavelet(scheme) else None for scheme in schemes}
    refuse_if(
        len(expansions) > 1,
        f"The fields are in different bases, {' and '.join(map(str, expansions))}, whose products are not "
        "implemented. Use one scheme.",
    )
    bins = request.statistic.bins
    refuse_if(
        request.continuum and bool(request.inputs_of(SkyMap)),
        "continuum=True is not implemented for a sky map. Its rings are true circles already, but the window of its "
        "pixels stays in.",
    )
    refuse_if(request.continuum and any(expansions), "continuum=True is not implemented on a wavelet mesh.")
    if request.continuum and any(field.scheme for field in request.inputs_of(Field)):
        warn(
            "continuum=True takes a field from to_field() as it is, with its assignment window and shot noise. "
            "To remove those, pass the catalog itself, with mesh=."
        )
    refuse_if(
        request.continuum and request.mesh is not None and any(map(bins.window, range(request.order))),
        "continuum=True with both mesh= and a window is not implemented. Correlate the field from to_field().",
    )
    if isinstance(bins, Edges):
        return
    refuse_if(
        not request.lattice,
        "Shells needs a mesh: a shell of no width holds no pair of points, and on the sphere it is not implemented. "
        "Pass mesh= for a catalog, or bin edges in place of Shells.",
    )
    particles = isinstance(request.inputs[0], Catalog) and request.mesh is None
    refuse_if(
        particles and bins.window(0),
        "A window on particles that serve as centres is not implemented. Pass one for each vertex, with None first.",
    )
    refuse_if(
        not particles and request.order > 3 and any(expansions),
        f"With Shells on a wavelet mesh, the sum over the grid is not implemented at order {request.order}, only up "
        "to order 3. Use a plain mesh, or particles as centres: (catalog, field, …).",
    )


def check_ragged_shells(request: Request) -> None:
    """Warn if the cells of a bin lie so unevenly about the line of sight that an isotropic field gets multipoles.

    The false ξ_ℓ is (2ℓ + 1) ⟨L_ℓ(μ)⟩ ξ_0, with the mean over the bin's cells. An edge correction would divide it out.
    """
    basis, bins, lattice = request.statistic.basis, request.statistic.bins, request.lattice
    if (
        basis.axis is None
        or not (lattice and request.normalize and isinstance(bins, Edges))
        or request.continuum
    ):
        return
    degrees = sorted({label[-1] for label in basis.multiplets if label[-1] % 2 == 0} - {0})
    cell = np.divide(lattice.boxsize, lattice.shape)
    reach = min(bins.rmax, RAGGED_CELLS * cell.min())
    offsets = np.meshgrid(*(h * np.arange(int(reach / h) + 1) for h in cell), indexing="ij")
    copies = math.prod(1 + (offset > 0) for offset in offsets)
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    index = np.searchsorted(bins.lowered, distance, "right")
    within = (index > 0) & (index <= np.count_nonzero(bins.lowered[1:] <= reach))
    index, copies, mu = (
        index[within] - 1,
        np.asarray(copies)[within],
        offsets[basis.axis][within] / distance[within],
    )

    for ell in degrees:
        polynomial = np.polynomial.legendre.Legendre.basis(ell)(mu)
        false = (
            (2 * ell + 1) * abs(np.bincount(index, copies * polynomial)) / np.bincount(index, copies).clip(1)
        )
        if false.max(initial=0) > FALSE_MULTIPOLE:
            warn(
                f"The cells of {bins.describe(int(false.argmax()))} form a ragged shell, which gives even an isotropic "
                f"field a multipole {ell} of {false.max():.0%} of its monopole. Pass continuum=True (--continuum)."
            )
            return
