"""Whether the inputs share a space and a mesh, and the bins and the line of sight fit in them."""

import dataclasses
import itertools
import math

import numpy as np

from ..arrays.lazy import each_axis
from ..basis import LOCAL_LOS
from ..errors import refuse_if, warn
from ..inputs.bins import Edges
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.scalars import SAME_LENGTH, same_lengths
from ..inputs.shells import Shells
from ..inputs.skymap import SkyMap, check_frames, pixel_size
from ..inputs.space import los_vectors
from ..request import Request

WIDEST_ANGLE = 10  # degrees. The quadrupole about an axis is then 5% too small.


def check_spaces(request: Request) -> None:
    reference, space = request.reference, request.space
    for item in (*request.inputs, *request.random_catalogs):
        item_space = item.space
        if isinstance(item, Catalog) and isinstance(reference, Field) and not space.boxsize:
            # It lies in the field.
            boxes_fit = not item_space.boxsize or same_lengths(item_space.boxsize, reference.boxsize)
        else:
            boxes_fit = same_lengths(item_space.boxsize, space.boxsize)
        refuse_if(
            not boxes_fit or dataclasses.replace(item_space, boxsize=space.boxsize) != space,
            f"The inputs must share one box or space for their separations to be defined, but one is in "
            f"{item_space} and another in {space}.",
        )
    catalogs = (*request.inputs_of(Catalog), *request.random_catalogs)
    refuse_if(
        len({catalog.provenance.cosmology for catalog in catalogs} - {None}) > 1,
        "The catalogs' distances come from different cosmologies. Read them all with the same one.",
    )
    check_frames(*(item.provenance.frame for item in (*request.inputs, *catalogs)))


def check_lattices(request: Request) -> None:
    reference, catalogs = request.reference, request.inputs_of(Catalog)
    if isinstance(reference, Catalog):
        return
    for item in (*request.inputs_of(Field), *request.inputs_of(SkyMap)):
        geometry = [(x.shape, getattr(x, "periodic", None)) for x in (item, reference)]
        boxes = [getattr(x, "boxsize", None) for x in (item, reference)]
        refuse_if(
            geometry[0] != geometry[1] or not same_lengths(*boxes),
            f"The inputs must share one mesh and box, since resampling is not implemented. They are {reference} and "
            f"{item}.",
        )
    if request.mesh is not None:
        refuse_if(not catalogs, "mesh= grids a catalog, but the data are already on a mesh.")
        refuse_if(
            isinstance(reference, SkyMap), "Beside a SkyMap, a catalog goes on its pixels. Leave out mesh=."
        )
        asked = np.ravel(request.mesh).tolist()
        refuse_if(
            tuple(asked * len(reference.shape) if len(asked) == 1 else asked) != reference.shape,
            f"mesh={request.mesh!r} is not the mesh of {reference}. Resampling is not implemented.",
        )
    if catalogs and isinstance(reference, Field):
        refuse_if(
            request.mesh is None and any(isinstance(item, Catalog) for item in request.inputs[1:]),
            "Beside a field, a catalog that is not gridded is not implemented but as the centre. Pass "
            f"mesh={reference.shape}.",
        )
        refuse_if(
            reference.scheme and reference.periodic is not True,
            "A field from to_field() without a box does not keep its origin, so crossing it with points is not "
            "implemented. Pass both catalogs, with mesh=.",
        )


def check_los(request: Request) -> None:
    los, space = request.line_of_sight, request.space
    only_points = isinstance(request.reference, Catalog)
    if los in LOCAL_LOS:
        option = f"line_of_sight={los!r}"
        refuse_if(
            not only_points or space.boxsize or space.curvature or space.dim != 3,
            f"{option} needs catalogs around an observer at the origin, in flat 3D space without a box. For a field or "
            "a periodic box, name an axis.",
        )
        refuse_if(
            los == "midpoint" and (request.order > 2 or request.mesh is not None),
            f"{option} depends on both ends of a pair, so it is for exact sums at order 2. At order 3 or with mesh=, "
            "use 'endpoint'.",
        )
        refuse_if(isinstance(request.bins, Shells), f"Shells is not implemented with {option}.")
        refuse_if(
            request.continuum and request.mesh is not None,
            f"continuum=True is not implemented with mesh= and {option}.",
        )
    elif (
        los
        and isinstance(request.reference, Catalog)
        and request.reference.provenance.has_observer
        and space.dim == 3
    ):
        _check_fixed_axis(request.reference, los)
    refuse_if((request.pi_max is None) != (request.pi_bins is None), "pi_max= and pi_bins= go together.")
    refuse_if(
        request.mu_bins and request.pi_bins, "mu_bins= and pi_max= slice pairs in two ways. Choose one."
    )
    if not (request.mu_bins or request.pi_bins):
        return
    option = "mu_bins=" if request.mu_bins else "pi_max="
    refuse_if(los is None, f"{option} needs line_of_sight=: 'midpoint' for a survey, or an axis for a box.")
    refuse_if(request.order > 2, f"{option} is for order 2, and is not implemented at order {request.order}.")
    refuse_if(request.ell_max, f"{option} gives slices in place of multipoles. Leave out ell_max.")
    refuse_if(
        request.inputs_of(Catalog) and (not only_points or request.mesh is not None),
        f"{option} is for fields or for exact sums over catalogs, and is not implemented for both or with mesh=.",
    )


def _check_fixed_axis(survey: Catalog, axis: str) -> None:
    """Warn unless the observer sees the whole survey nearly along this axis."""
    cosines = los_vectors(survey.positions[:: 1 + len(survey) // 10_000])[:, "xyz".index(axis)]
    if (angle := np.degrees(np.arccos(abs(cosines))).mean()) > WIDEST_ANGLE:
        warn(
            f"line_of_sight={axis!r} is a fixed axis, but these points lie on the sky, on average {angle:.0f}° from "
            "it. For the observer's line of sight, pass 'midpoint' or 'endpoint'."
        )


def _check_cylinder(request: Request, box: tuple[float, ...], height: float) -> None:
    axis = "xyz".index(request.line_of_sight or "z")
    sizes = {
        "pi_max": (height, box[axis]),
        "rmax": (request.statistic.bins.rmax, min(box[:axis] + box[axis + 1 :])),
    }
    for name, (size, side) in sizes.items():
        refuse_if(
            2 * size > side * (1 + 1e-12),
            f"The cylinder does not fit the box: {name} = {size:g} is over half the side, {side:g}.",
        )


def check_beam(request: Request) -> None:
    starts = request.statistic.bins.coordinates()["r_min"]
    beams = [
        field.provenance.beam * field.cell_size[0]
        for field in request.inputs_of(Field)
        if field.provenance.beam
    ]
    if beams and (inside := np.count_nonzero(starts < max(beams) * (1 - SAME_LENGTH))):
        warn(
            f"{inside} of the {len(starts)} bins begin inside the beam, whose FWHM is {max(beams):.3g}"
            f"{f' {request.unit.name}' if request.unit else ''}. They measure the beam and its correlated noise. "
            "Raise rmin to leave them out."
        )


def check_reach(request: Request) -> None:
    space, bins, reference = request.space, request.statistic.bins, request.reference
    if request.cylinder_height and isinstance(reference, Field):
        wraps = each_axis(reference.periodic, space.dim)
        return _check_cylinder(
            request, tuple(np.where(wraps, reference.boxsize, np.inf)), request.cylinder_height
        )
    if request.cylinder_height and space.boxsize and space.dim == 3:
        return _check_cylinder(request, space.boxsize, request.cylinder_height)
    largest, reason = math.inf, ""
    if space.curvature > 0:
        largest, reason = math.pi / math.sqrt(space.curvature), "the distance to the antipode"
    elif not isinstance(reference, SkyMap) and reference.boxsize and reference.periodic:
        largest = min(itertools.compress(reference.boxsize, each_axis(reference.periodic, space.dim))) / 2
        reason = "half the shortest periodic side, beyond which a pair has several separations"
    unit = "°" if space.sky else ""
    refuse_if(
        bins.rmax > largest * (1 + 1e-12),
        f"rmax = {bins.rmax:.10g}{unit} is too large: the largest rmax is {largest:.14g}{unit}, {reason}.",
    )
    if isinstance(reference, SkyMap) and isinstance(bins, Edges):
        pixel = pixel_size(reference.shape[0])
        for index, (low, high) in enumerate(itertools.pairwise(bins.edges)):
            refuse_if(
                high <= pixel or high - low < pixel / 2,
                f"The pixel size is {pixel:.3g}°, and {bins.describe(index)} is below it. Bins must end "
                "beyond one pixel and be at least half a pixel wide.",
            )
