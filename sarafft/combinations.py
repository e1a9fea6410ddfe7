"""Every combination of inputs and options that is refused. docs/choosing.md has the table.

A refusal gives a mathematical reason, or says "not implemented".
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from .basis import LOCAL_SIGHTS, Isotropic, Uncoupled
from .basis.wavelets import is_wavelet
from .errors import InputError, warn
from .inputs.assignment import support
from .inputs.bins import Edges
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.shells import Shells
from .inputs.skymap import SkyMap, check_frames, pixel_size
from .inputs.space import each_axis
from .request import Request
from .settings import MAX_ELL

TOLERANCE = 1e-9  # on lengths that should be equal
MAX_VECTOR_ELL = {3: 20, 4: 6}  # by order
MAX_AXIAL_ELL = 20  # at order 3
MAX_CORRECTED_MULTIPLETS = 4000
MAX_CORRECTED_DEGREE = 14  # from order 4 on in 3D, where the table of 6j symbols grows as its sixth power
CONTINUUM_OVERLAP = 0.1  # cells: ∫ K_b K_(b+1) across the edge between two bins
WITH_EDGES = "with a mask, NaN cells, randoms or periodic=False"


def _refuse_if(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def _same_lengths(a: Sequence[float] | None, b: Sequence[float] | None) -> bool:
    if a is None or b is None:
        return a is b
    return len(a) == len(b) and np.allclose(a, b, TOLERANCE, 0)


def check(request: Request) -> None:
    """All that can be told without a pass over the data."""
    _check_spaces(request)
    _check_directions(request)
    _check_lattices(request)
    _check_randoms(request)
    _check_traced(request)
    _check_sight(request)
    _check_reach(request)
    _check_statistic(request)
    _check_catalogs(request)
    _check_kernels(request)


def check_with_edges(request: Request) -> None:
    """That a field has NaN cells is known only once it has been read."""
    _refuse_if(
        request.connected and not request.normalize,
        f"connected=True with normalize=False has no meaning {WITH_EDGES}: raw sums do not factor there.",
    )
    if not request.normalize:
        return
    basis = request.statistic.basis.widened()
    _refuse_if(basis.dim == 4 and basis.order > 3, f"In 4D, orders above 3 are not implemented {WITH_EDGES}.")
    count = sum(map(basis.copies, basis.multiplets))
    if request.connected and not request.space.curvature:
        count = max(count, len(Uncoupled(basis.dim, 3, basis.ell_max).multiplets))
    chained = isinstance(basis, Isotropic) and basis.order > 3
    _refuse_if(
        count > MAX_CORRECTED_MULTIPLETS or (chained and np.max(basis.multiplets) > MAX_CORRECTED_DEGREE),
        f"Edge correction at order {basis.order} measures to ℓ = {basis.ell_max}, which couples {count:,} "
        "multiplets. A system beyond this limit is not implemented: lower ell_max.",
    )


def _check_spaces(request: Request) -> None:
    reference, space = request.reference, request.space
    for item in (*request.inputs, *request.random_catalogs):
        own = item.space
        if isinstance(item, Catalog) and isinstance(reference, Field) and not space.boxsize:
            boxes_fit = not own.boxsize or _same_lengths(
                own.boxsize, reference.boxsize
            )  # it lies in the field
        else:
            boxes_fit = _same_lengths(own.boxsize, space.boxsize)
        _refuse_if(
            not boxes_fit or dataclasses.replace(own, boxsize=space.boxsize) != space,
            f"The inputs must share one box or space for their separations to be defined, but one is in {own} and "
            f"another in {space}.",
        )
    catalogs = (*request.inputs_of(Catalog), *request.random_catalogs)
    _refuse_if(
        len({catalog.provenance.cosmology for catalog in catalogs} - {None}) > 1,
        "The catalogs' distances come from different cosmologies. Read them all with the same one.",
    )
    check_frames(*(skymap.provenance.frame for skymap in request.inputs_of(SkyMap)))


def _check_directions(request: Request) -> None:
    """Of vectors, of spin, and of points with values."""
    _refuse_if(
        any(own.values is not None for own in request.random_catalogs),
        "The randoms give only the footprint, so they take no values=.",
    )
    vectors = request.space.dim == 3 and any(request.spins)
    if not (any(request.spins) or request.has_values):
        return
    what = (
        "a vector field" if vectors else "values= on a catalog" if request.has_values else "a field with spin"
    )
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
        _refuse_if(given, f"{option} is not implemented with {what}.")
    most = (
        MAX_VECTOR_ELL.get(request.order, math.inf)
        if vectors
        else MAX_ELL[request.space.dim][request.order - 2]
    )
    _refuse_if(
        request.order > 2 and request.ell_max > most,
        f"ell_max={request.ell_max} is beyond the limit of {most} with {what}, and not implemented. Lower it.",
    )
    _refuse_if(
        not request.statistic.basis.multiplets,
        f"ell_max={request.ell_max} leaves no multiplet, since the sides' harmonics must balance the direction of the "
        "centre. Raise it.",
    )


def _check_lattices(request: Request) -> None:
    reference, catalogs = request.reference, request.inputs_of(Catalog)
    if isinstance(reference, Catalog):
        return
    for item in (*request.inputs_of(Field), *request.inputs_of(SkyMap)):
        geometry = [(x.shape, getattr(x, "periodic", None)) for x in (item, reference)]
        boxes = [getattr(x, "boxsize", None) for x in (item, reference)]
        _refuse_if(
            geometry[0] != geometry[1] or not _same_lengths(*boxes),
            f"The inputs must share one mesh and box, since resampling is not implemented. They are {reference} and "
            f"{item}.",
        )
    if request.mesh is not None:
        _refuse_if(not catalogs, "mesh= grids a catalog, but the data are already on a mesh.")
        _refuse_if(
            isinstance(reference, SkyMap), "Beside a SkyMap, a catalog goes on its pixels. Leave out mesh=."
        )
        asked = np.ravel(request.mesh).tolist()
        _refuse_if(
            tuple(asked * len(reference.shape) if len(asked) == 1 else asked) != reference.shape,
            f"mesh={request.mesh!r} is not the mesh of {reference}. Resampling is not implemented.",
        )
    if catalogs and isinstance(reference, Field):
        _refuse_if(
            request.mesh is None and any(isinstance(item, Catalog) for item in request.inputs[1:]),
            "Beside a field, a catalog that is not gridded is not implemented but as the centre. Pass "
            f"mesh={reference.shape}.",
        )
        _refuse_if(
            reference.scheme and reference.periodic is not True,
            "A field from to_field() without a box does not keep its origin, so crossing it with points is not "
            "implemented. Pass both catalogs, with mesh=.",
        )


def _check_randoms(request: Request) -> None:
    if request.randoms is None:
        _refuse_if(request.splits is not None, "splits= divides the randoms, so it needs randoms=.")
    else:
        _refuse_if(
            not request.inputs_of(Catalog),
            "randoms= is the footprint of a catalog. That of a field is its mask.",
        )
    _refuse_if(
        len(request.random_catalogs) > 1 and np.asarray(request.splits).ndim,
        "With several catalogs of randoms, labels in splits= are not implemented. Pass a number.",
    )
    _refuse_if(
        request.random_sums is not None and (request.randoms is None or not request.normalize),
        "random_sums= keeps the sums over randoms, so it needs randoms= and normalize=True.",
    )


def _check_traced(request: Request) -> None:
    under_trace = "is not implemented under jit, vmap or grad"
    _refuse_if(
        any(own.traced for own in request.random_catalogs), f"A traced catalog of randoms {under_trace}."
    )
    if not request.traced:
        return
    _refuse_if(
        request.engine not in ("auto", "jax"), f"engine={request.engine!r} {under_trace}. Use engine='jax'."
    )
    for name in ("executor", "checkpoint", "randoms"):
        _refuse_if(getattr(request, name) is not None, f"{name}= {under_trace}.")
    _refuse_if(
        request.inputs_of(Catalog) and (request.mesh is None or not request.space.boxsize),
        f"A catalog without mesh= and a periodic box {under_trace}.",
    )


def _check_sight(request: Request) -> None:
    sight, space = request.line_of_sight, request.space
    only_points = isinstance(request.reference, Catalog)
    if sight in LOCAL_SIGHTS:
        option = f"line_of_sight={sight!r}"
        _refuse_if(
            not only_points or space.boxsize or space.curvature or space.dim != 3,
            f"{option} needs catalogs around an observer at the origin, in flat 3D space without a box. For a field or "
            "a periodic box, name an axis.",
        )
        _refuse_if(
            sight == "midpoint" and (request.order > 2 or request.mesh is not None),
            f"{option} depends on both ends of a pair, so it is for exact sums at order 2. At order 3 or with mesh=, "
            "use 'endpoint'.",
        )
        _refuse_if(isinstance(request.bins, Shells), f"Shells is not implemented with {option}.")
        _refuse_if(
            request.continuum and request.mesh is not None,
            f"continuum=True is not implemented with mesh= and {option}.",
        )
    _refuse_if((request.pi_max is None) != (request.pi_bins is None), "pi_max= and pi_bins= go together.")
    _refuse_if(
        request.mu_bins and request.pi_bins, "mu_bins= and pi_max= slice pairs in two ways. Choose one."
    )
    if not (request.mu_bins or request.pi_bins):
        return
    option = "mu_bins=" if request.mu_bins else "pi_max="
    _refuse_if(
        sight is None, f"{option} needs line_of_sight=: 'midpoint' for a survey, or an axis for a box."
    )
    _refuse_if(
        request.order > 2, f"{option} is for order 2, and is not implemented at order {request.order}."
    )
    _refuse_if(request.ell_max, f"{option} gives slices in place of multipoles. Leave out ell_max.")
    _refuse_if(
        not only_points or request.mesh is not None,
        f"{option} is for exact sums over catalogs, and is not implemented for a field or with mesh=.",
    )


def _check_cylinder(request: Request, box: tuple[float, ...], height: float) -> None:
    axis = "xyz".index(request.line_of_sight or "z")
    sizes = {
        "pi_max": (height, box[axis]),
        "rmax": (request.statistic.bins.rmax, min(box[:axis] + box[axis + 1 :])),
    }
    for name, (size, side) in sizes.items():
        _refuse_if(
            2 * size > side * (1 + 1e-12),
            f"The cylinder does not fit the box: {name} = {size:g} is over half the side, {side:g}.",
        )


def _check_reach(request: Request) -> None:
    space, bins, reference = request.space, request.statistic.bins, request.reference
    if request.cylinder_height and space.boxsize and space.dim == 3:
        return _check_cylinder(request, space.boxsize, request.cylinder_height)
    largest, reason = math.inf, ""
    if space.curvature > 0:
        largest, reason = math.pi / math.sqrt(space.curvature), "the distance to the antipode"
    elif not isinstance(reference, SkyMap) and reference.boxsize and reference.periodic:
        largest = min(itertools.compress(reference.boxsize, each_axis(reference.periodic, space.dim))) / 2
        reason = "half the shortest periodic side, beyond which a pair has several separations"
    unit = "°" if space.sky else ""
    _refuse_if(
        bins.rmax > largest * (1 + 1e-12),
        f"rmax = {bins.rmax:.10g}{unit} is too large: the largest rmax is {largest:.14g}{unit}, {reason}.",
    )
    if isinstance(reference, SkyMap) and isinstance(bins, Edges):
        pixel = pixel_size(reference.shape[0])
        for index, (low, high) in enumerate(itertools.pairwise(bins.edges)):
            _refuse_if(
                high <= pixel or high - low < pixel / 2,
                f"The pixel size is {pixel:.3g}°, and {bins.describe(index)} is below it. Bins must end "
                "beyond one pixel and be at least half a pixel wide.",
            )


def _check_statistic(request: Request) -> None:
    order, dim, space = request.order, request.space.dim, request.space
    _refuse_if(dim == 4 and order == 6, "order=6 is not implemented in 4D. The highest order there is 5.")
    _refuse_if(
        dim == 4 and request.parity == "all", "parity='all' is not implemented in 4D. Use parity='even'."
    )
    most = MAX_ELL[dim][order - 2]
    if request.line_of_sight is not None:
        _refuse_if(
            space.curvature, "line_of_sight= names a fixed axis, and the sphere and curved space have none."
        )
        _refuse_if(dim != 3, f"line_of_sight= is not implemented in {dim}D, only in 3D.")
        _refuse_if(order > 3, f"line_of_sight= is not implemented at order {order}, only at orders 2 and 3.")
        most = MAX_AXIAL_ELL if order == 3 else most
    elif order == 2 and request.ell_max:
        warn(
            f"ell_max={request.ell_max} has no effect at order 2 without line_of_sight=: the result is the monopole."
        )
    _refuse_if(
        request.statistic.basis.ell_max > most,
        f"ell_max={request.ell_max} is beyond the limit of {most} for this statistic, and not implemented. Lower it.",
    )
    bins = len(request.statistic.bins)
    _refuse_if(
        bins < order - 1 and not request.equal_bins,
        f"Order {order} needs at least {order - 1} bins, one for each side, but there "
        f"{'is 1' if bins == 1 else f'are {bins}'}. Add bins, or pass equal_bins=True.",
    )
    if request.connected:
        _refuse_if(order < 4, f"connected=True has nothing to subtract at order {order}. It is for order 4.")
        _refuse_if(order > 4, f"connected=True is not implemented at order {order}, only at order 4.")
        _refuse_if(
            not (request.normalize or space.boxsize or isinstance(request.reference, SkyMap)),
            "connected=True with normalize=False needs a periodic box, to average over.",
        )


def _check_catalogs(request: Request) -> None:
    _refuse_if(
        request.engine == "jax" and not request.lattice,
        "engine='jax' is not implemented without a mesh. Use engine='native', or mesh= for a catalog.",
    )
    as_sides = any(isinstance(item, Catalog) for item in request.inputs[1:])
    if not as_sides and request.mesh is None:
        return
    if request.mesh is None and request.scheme != "cic":
        warn(f"scheme={request.scheme!r} has no effect without mesh=.")
    _refuse_if(
        request.normalize
        and not request.has_values
        and request.randoms is None
        and not request.space.boxsize
        and isinstance(request.reference, Catalog),
        "A catalog that is not periodic needs randoms= to define its footprint. If it fills a periodic "
        "box, give it a boxsize. For raw sums, pass normalize=False.",
    )
    _refuse_if(
        request.equal_bins and request.order > 3,
        "With equal_bins=True a point must not serve twice, and removing those terms is not implemented above "
        "order 3. To count them, correlate the field from to_field().",
    )
    if request.lattice and isinstance(request.statistic.bins, Edges):
        _warn_of_clouds(
            request, np.divide(request.lattice.boxsize, request.lattice.shape), request.statistic.bins
        )


def _warn_of_clouds(request: Request, cell: np.ndarray, bins: Edges) -> None:
    widths = np.diff(bins.edges)
    if widths.min() < cell.max() * (1 - TOLERANCE):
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


def _check_kernels(request: Request) -> None:
    schemes = [field.scheme for field in request.inputs_of(Field)] + [request.scheme] * (
        request.mesh is not None
    )
    expansions = {scheme if is_wavelet(scheme) else None for scheme in schemes}
    _refuse_if(
        len(expansions) > 1,
        f"The fields are in different bases, {' and '.join(map(str, expansions))}, whose products are not "
        "implemented. Use one scheme.",
    )
    bins = request.statistic.bins
    _refuse_if(
        request.continuum and bool(request.inputs_of(SkyMap)),
        "continuum=True is not implemented for a sky map. Its rings are true circles already, but the window of its "
        "pixels stays in.",
    )
    _refuse_if(request.continuum and any(expansions), "continuum=True is not implemented on a wavelet mesh.")
    if request.continuum and any(field.scheme for field in request.inputs_of(Field)):
        warn(
            "continuum=True takes a field from to_field() as it is, with its assignment window and shot noise. "
            "To remove those, pass the catalog itself, with mesh=."
        )
    _refuse_if(
        request.continuum and request.mesh is not None and any(map(bins.window, range(request.order))),
        "continuum=True with both mesh= and a window is not implemented. Correlate the field from to_field().",
    )
    if isinstance(bins, Edges):
        return
    _refuse_if(
        not request.lattice,
        "Shells needs a mesh: a shell of no width holds no pair of points, and on the sphere it is not implemented. "
        "Pass mesh= for a catalog, or bin edges in place of Shells.",
    )
    particles = isinstance(request.inputs[0], Catalog) and request.mesh is None
    _refuse_if(
        particles and bins.window(0),
        "A window on particles that serve as centres is not implemented. Pass one for each vertex, with None first.",
    )
    _refuse_if(
        not particles and request.order > 3 and any(expansions),
        f"With Shells on a wavelet mesh, the sum over the grid is not implemented at order {request.order}, only up "
        "to order 3. Use a plain mesh, or particles as centres: (catalog, field, …).",
    )
