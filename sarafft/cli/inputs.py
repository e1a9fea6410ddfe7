"""From flags to the data and bins of `npcf`."""

import math
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError, integer, warn, warnings_held
from ..inputs.bins import default_range
from ..inputs.catalog import Catalog
from ..inputs.field import AXIS_NAMES, Field
from ..inputs.shells import Shells
from ..inputs.skymap import SkyMap
from ..inputs.space import parse_periodic
from ..inputs.vectors import VectorField
from ..inputs.windows import Gaussian, TopHat
from ..io.catalogs import read_catalog
from ..io.files import as_path, text
from ..io.formats import contents_of
from ..io.meshes import read_field
from ..io.skymaps import read_skymap
from ..request import Patches
from ..vertices.regions import LARGEST_REACH

ONLY_FOR = {
    "field": (
        "boxsize",
        "periodic",
        "axes",
        "shape",
        "raw_dtype",
        "mask",
        "project",
        "transform",
        "periodic_axes",
        "masked",
        "spin",
    ),
    "catalog": (
        "boxsize",
        "periodic",
        "columns",
        "weights",
        "cosmology",
        "unit",
        "curvature",
        "redshift_range",
        "values",
        "spin",
        "convention",
    ),
    "map": ("mask", "transform", "nest", "convention"),
}
TEST_BINS = 6  # by default, for a test or a structure function
TRANSFORMS = {"overdensity": "overdensity", "log": "standardized_log", "subtract-mean": "subtract_mean"}
OF_VECTORS = ("magnitude", "divergence", "curl")


def _what_it_holds(path: str, dataset: str | tuple[str, ...] | None, options: Namespace) -> str:
    """Tell whether a file is to be read as a field, a catalog or a map: by the flags, or else by its contents."""
    if options.holds:
        return options.holds
    if options.shape is not None or (isinstance(dataset, tuple) and len(dataset) == 3):
        return "field"
    if options.columns:
        return "catalog"
    return contents_of(path, dataset[0] if isinstance(dataset, tuple) else dataset).holds


def read_data(path: str, options: Namespace, quiet: bool = False) -> Any:
    """Read one data file as the flags say, and apply its transform."""
    o = options
    dataset = tuple(o.dataset.split(",")) if str(o.dataset).count(",") in (1, 2) else o.dataset
    holds = _what_it_holds(path, dataset, o)
    if holds not in ONLY_FOR:
        raise InputError(f"{path} is a sarafft {holds} file, not data.")
    for name in sorted({name for names in ONLY_FOR.values() for name in names} - set(ONLY_FOR[holds])):
        implicit = name == "transform" and o.transform == ("overdensity" if o.normalize else "none")
        if getattr(o, name) is not None and not implicit:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {path}, which holds a {holds}.")
    if holds == "catalog":
        return _told(
            read_points(path, o.dataset, o.weights, o, values=o.values, spin=o.spin, convention=o.convention),
            quiet,
        )
    if holds == "map":
        data: Any = read_skymap(path, dataset, mask=o.mask, nest=o.nest, convention=o.convention)
    else:
        data = _read_mesh(path, dataset, o)
    _told(data, quiet)
    if o.transform in OF_VECTORS and not isinstance(data, VectorField):
        raise InputError(f"--transform {o.transform} needs a vector, as from --dataset vel1,vel2,vel3.")
    if o.dry_run and (unread := data.assumed_valid()) is not data:
        return unread.magnitude().assumed_valid() if o.transform in ("magnitude", "divergence") else unread
    default = "subtract-mean" if o.moment else "overdensity"  # a velocity's zero is arbitrary
    transform = o.transform or ("none" if data.spin or o.structure_function else default)
    return data if transform == "none" else getattr(data, TRANSFORMS.get(transform, transform))()


def _told(data: Any, quiet: bool = False) -> Any:
    if not quiet:
        print(f"Read {text(data)}")
    return data


def _read_mesh(path: str, dataset: str | tuple[str, ...] | None, o: Namespace) -> Field:
    if o.project is None and (o.masked or o.channels is not None or o.moment):
        raise InputError("--masked, --channels and --moment go with --project.")
    layout = {"axes": o.axes, "shape": o.shape, "dtype": o.raw_dtype, "spin": o.spin}
    with warnings_held() as notices:
        field = read_field(path, dataset, boxsize=o.boxsize, periodic=o.periodic, mask=o.mask, **layout)
    axis = int(o.project) if str(o.project).isdigit() else o.project
    if axis is not None and isinstance(field, VectorField):
        field = field._as_scalar("project()")
    index = None if axis is None else field.axis_to_drop(axis, "project")
    for notice in notices:
        if index is None or notice.axis != index:  # an axis that is summed over need not be a length
            warn(*notice)
    if o.periodic_axes is not None:
        names, chosen = AXIS_NAMES[: field.ndim], o.periodic_axes.replace(",", "")
        if o.periodic is not None or not set(chosen) <= set(names):
            raise InputError(
                f"--periodic-axes takes some of {names}, in place of --periodic, not {chosen!r}."
            )
        field._assumes_periodicity = False
        field.periodic = parse_periodic([name in chosen for name in names], field.ndim)
    if axis is None:
        return field
    return field.project(axis, masked=o.masked, channels=o.channels, moment=o.moment)


def read_randoms(options: Namespace) -> Catalog | None:
    if options.randoms is None:
        if options.random_weights is not None:
            raise InputError("--random-weights goes with --randoms.")
        return None
    return _told(read_points(options.randoms, None, options.random_weights or options.weights, options))


def read_patches(data: Field | Catalog | SkyMap, options: Namespace) -> Patches | None:
    given = options.patches
    if not isinstance(given, str):
        return given
    if isinstance(data, Catalog):
        return given.removeprefix("column=")
    if not as_path(given).exists():
        raise InputError(
            f"--patches takes a number of regions or a file of labels, but there is no file {given}."
        )
    with warnings.catch_warnings(action="ignore"):  # of its box and its units, which do not matter
        if isinstance(data, SkyMap):
            return read_skymap(given, nest=options.nest)
        return read_field(given, axes=options.axes if options.project is None else None)


def read_points(
    path: str, dataset: str | None, weight_names: str | None, options: Namespace, **values: Any
) -> Catalog:
    columns: Any = [word for entry in options.columns or () for word in entry.split(",") if word] or None
    if columns and all("=" in word for word in columns):
        columns = dict(word.split("=", 1) for word in columns)
    weights = False if weight_names and weight_names.lower() == "none" else weight_names
    geometry = {
        "boxsize": options.boxsize,
        "periodic": options.periodic,
        "curvature": options.curvature or 0.0,
    }
    return read_catalog(
        path,
        dataset,
        columns=columns,
        weights=weights,
        cosmology=options.cosmology,
        unit=options.unit,
        redshift_range=options.redshift_range,
        **geometry,
        **values,
    )


def particles_as_centres(data: Any, options: Namespace) -> tuple[Any, ...]:
    if not isinstance(data, Catalog) or options.mesh is None or not data.periodic:
        raise InputError("--sum-over particles needs a periodic catalog and --mesh.")
    field = data.to_field(options.mesh, options.scheme)
    sides = integer("order", options.order, 2, 6) - 1
    return data, *[field.overdensity() if options.normalize else field] * sides


def with_conjugates(
    data: Field | Catalog | SkyMap, options: Namespace
) -> tuple[Field | Catalog | SkyMap, ...]:
    order, chosen = integer("order", options.order, 2, 6), set(np.ravel(options.conjugate).tolist())
    if (conjugate := data.conj()) is data or not chosen <= set(range(order)):
        raise InputError(f"--conjugate takes vertices from 0 to {order - 1}, of data with spin.")
    return tuple(conjugate if vertex in chosen else data for vertex in range(order))


def _window(word: str) -> Any:
    name, _, width = word.strip().lower().partition(":")
    try:
        return None if name == "none" else {"tophat": TopHat, "gaussian": Gaussian}[name](float(width))
    except (KeyError, ValueError):
        raise InputError(
            f"--window takes tophat:R, gaussian:S or none, with a positive width, not {word!r}."
        ) from None


def _edges_within_regions(field: Field, order: int, patches: int) -> np.ndarray:
    """Return the edges of bins that are a cell wide or more, and if possible short beside a jackknife region."""
    cell, quarter = default_range(field.boxsize, field.shape)
    side = (math.prod(field.boxsize) * field.kept_share() / patches) ** (1 / field.ndim)
    rmax = max(order * cell, min(quarter, 0.95 * LARGEST_REACH * side))
    count = max(order - 1, min(TEST_BINS, int(rmax / cell) - 1))
    return np.linspace(cell, rmax, count + 1)


def choose_bins(data: Any, options: Namespace) -> Any:
    o = options
    tests_parity = o.parity == "all" and isinstance(o.patches, int) and o.patches > 1
    if o.bins is o.edges is o.shells is None and (o.surrogates or tests_parity or o.structure_function):
        if (
            isinstance(data, Field)
            and tests_parity
            and not o.surrogates
            and o.rmin is o.rmax is o.spacing is None
        ):
            return _edges_within_regions(data, o.order, o.patches)
        # Bins under a cell wide may be empty.
        most = min(data.shape) // 4 - 1 if isinstance(data, Field) else TEST_BINS
        o = Namespace(**vars(o) | {"bins": max(o.order - 1, min(TEST_BINS, most))})
    ranged = any(value is not None for value in (o.rmin, o.rmax, o.spacing))
    if sum(value is not None for value in (o.bins, o.edges, o.shells)) != 1 or (ranged and o.bins is None):
        raise InputError("Give one of --bins (with --rmin, --rmax and --spacing), --edges or --shells.")
    if o.shells is not None:
        windows = tuple(map(_window, (o.window or "none").split(",")))
        return Shells(o.shells, windows if len(windows) > 1 else windows[0])
    if o.window is not None:
        raise InputError("--window goes with --shells.")
    if o.edges is not None:
        return np.atleast_1d(o.edges)
    if not ranged and not isinstance(data, Field) and o.mesh in (None, "auto"):
        raise InputError("Without a mesh the bins have no natural range. Give --rmin and --rmax.")
    return o.bins
