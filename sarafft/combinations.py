"""Every combination of inputs and options that is not supported. docs/choosing.md has the table."""

import dataclasses
import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .basis.wavelets import is_wavelet
from .errors import InputError, warn
from .inputs.arrays import is_traced
from .inputs.assignment import SPLINES, support
from .inputs.bins import Edges, Shells
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.skymap import SkyMap, check_frames
from .settings import MAX_ELL

if TYPE_CHECKING:
    from .request import Request

TOLERANCE = 1e-9  # on lengths that should be equal


def _refuse_if(condition: Any, message: str) -> None:
    if condition:
        raise InputError(message)


def _same_lengths(a: Any, b: Any) -> bool:
    return a is b if a is None or b is None else len(a) == len(b) and np.allclose(a, b, TOLERANCE, 0)


def check_inputs(request: "Request") -> None:
    """Before anything is gridded."""
    _check_randoms(request)
    data, space, gridded = request.data, request.space, request.given.mesh is not None
    for other in (item._space for item in (*data, request.randoms) if item is not None):
        alike = dataclasses.replace(other, boxsize=space.boxsize) == space
        _refuse_if(
            not (alike and _same_lengths(other.boxsize, space.boxsize)),
            f"The inputs must share one box or space, but one is in {other} and another in {space}.",
        )
    sampled = [item for item in data if not isinstance(item, Catalog)]
    for item in sampled:
        boxes = (getattr(x, "boxsize", None) for x in (item, sampled[0]))
        _refuse_if(
            item.shape != sampled[0].shape or not _same_lengths(*boxes),
            f"The inputs must share one mesh and box, but they are {sampled[0]} and {item}.",
        )
        _refuse_if(
            getattr(item, "periodic", None) != getattr(sampled[0], "periodic", None),
            f"The inputs must be periodic along the same axes, but they are {sampled[0]} and {item}.",
        )
    check_frames(*(item._frame for item in sampled if isinstance(item, SkyMap)))
    if len(sampled) == len(data):
        _refuse_if(gridded, "mesh= grids a catalog, but the data are already on a mesh.")
    elif sampled:
        _refuse_if(space.sky, "A SkyMap cannot be crossed with a catalog. Bin the catalog into a map.")
        _refuse_if(not space.boxsize, "A catalog can be crossed with a field only in a periodic box.")
        _refuse_if(
            not gridded and any(isinstance(item, Catalog) for item in data[1:]),
            f"Beside a field, a catalog can only be the centre. To grid it, pass mesh={sampled[0].shape}.",
        )


def check_options(request: "Request") -> None:
    given, grid, mesh = request.given, request.grid, request.mesh
    _refuse_if(grid and mesh and grid.shape != mesh.shape, f"mesh={given.mesh!r} is not the mesh of {mesh}.")
    _check_bins(request)
    _refuse_if(
        len({source["cosmology"] for source in request.sources if "cosmology" in source}) > 1,
        "The catalogs' distances come from different cosmologies. Read them all with the same one.",
    )
    _refuse_if(
        given.engine == "jax" and not mesh,
        "engine='jax' needs a mesh. Use engine='native', or mesh= for a catalog.",
    )
    _refuse_if(
        given.random_sums is not None and (request.randoms is None or not request.settings.normalize),
        "random_sums= keeps the sums over randoms, so it needs randoms= and normalize=True.",
    )
    _check_statistic(request)
    _check_catalogs(request)
    _check_shells(request)
    _check_traced(request)


def check_with_edges(request: "Request") -> None:
    """For data with edges. That a field has NaN cells is known only once it has been read."""
    s, edges = request.settings, "with a mask, NaN cells, randoms or periodic=False"
    _refuse_if(isinstance(request.bins, Shells), f"Shells is not supported {edges}. Use bin edges.")
    _refuse_if(
        s.inputs[:2] == ("Catalog", "Field") and not request.grid,
        f"Particles as centres are not supported {edges}. Pass mesh=.",
    )
    _refuse_if(
        s.connected and not s.normalize, f"connected=True with normalize=False is not supported {edges}."
    )
    if s.normalize:
        _refuse_if(s.line_of_sight, f"line_of_sight= is not supported {edges}.")
        _refuse_if(s.dim == 4 and s.order > 3, f"In 4D, orders above 3 are not supported {edges}.")


def _check_randoms(request: "Request") -> None:
    if (randoms := request.randoms) is None:
        return _refuse_if(
            request.given.splits is not None, "splits= divides the randoms, so it needs randoms=."
        )
    _refuse_if(not isinstance(randoms, Catalog), f"randoms must be a Catalog, not {type(randoms).__name__}.")
    _refuse_if(
        not all(isinstance(item, Catalog) for item in request.data),
        "randoms= goes with catalogs. For a field, use a mask.",
    )
    _refuse_if(is_traced(randoms.positions) or is_traced(randoms.weights), "randoms cannot be traced by JAX.")


def _check_bins(request: "Request") -> None:
    space, bins, centre = request.space, request.bins, request.data[0]
    if space.boxsize:
        largest, reason = min(space.boxsize) / 2, "half the shortest side of the periodic box"
    elif isinstance(centre, Field) and isinstance(centre.periodic, tuple):
        largest = min(itertools.compress(centre.boxsize, centre.periodic)) / 2
        reason = "half the shortest periodic side"
    elif space.curvature > 0:
        largest, reason = math.pi / math.sqrt(space.curvature), "the distance to the antipode"
    else:
        return
    unit = "°" if space.sky else ""
    _refuse_if(
        bins.rmax > largest * (1 + 1e-12),
        f"rmax = {bins.rmax:.10g}{unit} is too large: the largest rmax is {largest:.14g}{unit}, {reason}.",
    )
    if isinstance(centre, SkyMap) and isinstance(bins, Edges):
        pixel = math.degrees(math.sqrt(math.pi / 3) / centre.nside)
        for index, (low, high) in enumerate(zip(bins.edges, bins.edges[1:])):
            _refuse_if(
                high <= pixel or high - low < pixel / 2,
                f"The pixel size is {pixel:.3g}°, and {bins.describe(index)} is below it. Bins must end "
                "beyond one pixel and be at least half a pixel wide.",
            )


def _check_statistic(request: "Request") -> None:
    s, sides = request.settings, request.settings.order - 1
    _refuse_if(s.dim == 4 and s.order == 6, "order=6 is not supported in 4D. The highest order there is 5.")
    _refuse_if(s.dim == 4 and s.parity == "all", "parity='all' is not supported in 4D. Use parity='even'.")
    most = MAX_ELL[s.dim][s.order - 2]
    if s.line_of_sight is not None:
        _refuse_if(s.dim != 3 or s.curvature, "line_of_sight= is supported in flat 3D space only.")
        _refuse_if(s.order > 3, f"line_of_sight= is supported at orders 2 and 3, not at order {s.order}.")
        most = 20 if s.order == 3 else most
    _refuse_if(
        s.ell_max > most,
        f"ell_max={s.ell_max} is beyond the limit of {most} for this statistic. Lower it.",
    )
    _refuse_if(
        len(request.bins) < sides and not s.equal_bins,
        f"Order {s.order} needs at least {sides} bins, one for each side, but there "
        f"{'is 1' if len(request.bins) == 1 else f'are {len(request.bins)}'}. Add bins, or pass equal_bins=True.",
    )
    _refuse_if(
        s.connected and s.order != 4, f"connected=True is supported at order 4, not at order {s.order}."
    )
    _refuse_if(
        s.connected and not s.normalize and s.periodic is not True,
        "connected=True with normalize=False needs a periodic box, to average over.",
    )


def _check_catalogs(request: "Request") -> None:
    s, grid = request.settings, request.grid
    if not isinstance(request.data[1], Catalog) and not grid:
        return
    if not grid and request.given.scheme.lower() != "cic":
        warn(
            f"scheme={request.given.scheme!r} has no effect without mesh=: the neighbours are summed exactly."
        )
    _refuse_if(
        s.normalize and not s.periodic and request.randoms is None,
        "A catalog that is not periodic needs randoms= to define its footprint. If it fills a periodic "
        "box, give it a boxsize. For raw sums, pass normalize=False.",
    )
    _refuse_if(
        s.equal_bins and s.order > 3,
        "equal_bins=True is supported for catalogs up to order 3, since a point must not serve twice. "
        "To count such terms, correlate the field from to_field().",
    )
    if grid and isinstance(request.bins, Edges):
        cell, widths = grid.cell.max(), np.diff(request.bins.edges)
        if widths.min() < cell * (1 - TOLERANCE):
            narrowest = request.bins.describe(int(widths.argmin()))
            warn(
                f"The bins are too small for the mesh: {narrowest} is narrower than a cell, {cell:g}. "
                "Refine the mesh."
            )
        reach = (support(grid.scheme) - 1) * float(np.linalg.norm(grid.cell))
        nearest = min(request.bins.edges[0], widths.min() if s.order > 2 else math.inf)
        if (reach and nearest <= reach) or (s.equal_bins and s.order > 2):
            warn(
                f"One particle's {grid.scheme} cloud can reach two vertices, which adds shot noise. Keep the "
                f"first edge and the bins' widths above {reach:.3g}, without equal_bins; or refine the mesh, "
                "or leave out mesh=."
            )


def _check_shells(request: "Request") -> None:
    meshes = [item if isinstance(item, Field) else request.grid for item in request.data]
    schemes = {mesh.scheme if mesh.scheme not in SPLINES else None for mesh in meshes if mesh}
    _refuse_if(
        len(schemes) > 1,
        f"The fields are in different bases, {' and '.join(map(str, schemes))}. Use one scheme.",
    )
    if not isinstance(request.bins, Shells):
        return
    _refuse_if(
        not request.mesh, "Shells needs a mesh. Pass mesh= for a catalog, or bin edges in place of Shells."
    )
    _refuse_if(
        not meshes[0] and request.windows[0],
        "A window cannot smooth particles that serve as centres. Pass one for each vertex, with None first.",
    )
    _refuse_if(
        meshes[0] and request.settings.order > 3 and is_wavelet(request.settings.scheme),
        f"Shells on a wavelet mesh sums over the grid up to order 3. At order {request.settings.order}, use a "
        "plain mesh, or particles as centres: (catalog, field, …).",
    )


def _check_traced(request: "Request") -> None:
    if request.traced:
        engine = request.settings.engine
        _refuse_if(
            engine != "jax", f"engine={engine!r} cannot run under jit, vmap or grad. Use engine='jax'."
        )
        for name in ("executor", "checkpoint"):
            _refuse_if(
                getattr(request.given, name) is not None, f"{name}= is not supported under jit, vmap or grad."
            )
        _refuse_if(
            request.randoms is not None or (isinstance(request.data[0], Catalog) and not request.grid),
            "Under jit, vmap or grad a catalog needs mesh= and a periodic box, and no randoms.",
        )
