"""`patches=` as labels: whether they are those of cells or of points, and their numbers from 0 up."""

from typing import Any

import numpy as np

from ..arrays.foreign import as_array
from ..errors import InputError, first_few, warn
from ..inputs.catalog import Catalog
from ..inputs.dimensions import dimensions_of
from ..inputs.field import Field, flipped, opposed
from ..inputs.regions import PointLabels
from ..inputs.skymap import SkyMap
from ..request import MAX_PATCHES, Request
from ..runtime.tracing import is_traced

UNKNOWN = -1
SAMPLE = 100_000  # points, from which to tell whether labels form regions
LEAST_COHERENCE = 0.2  # 0 for labels drawn at random, and near 1 for regions of many points


def cell_labels(request: Request) -> np.ndarray | None:
    """Return the user's label for each cell of a field, or pixel of a map in RING order. It is None if they can
    only be those of points.
    """
    given, data = request.patches, request.reference
    if isinstance(data, Catalog):
        return None
    if not isinstance(given, str | tuple) and (labels := _aligned(given, data)).shape == data.shape:
        return labels
    if isinstance(request.inputs[0], Catalog):
        return None
    if isinstance(given, str):
        raise InputError(
            f"patches={given!r} names a column, but the centres are no catalog. Pass a number of regions, or an "
            "array with a label for each cell."
        )
    shape = given.shape if isinstance(given, Field | SkyMap) else _array(given).shape
    raise InputError(f"patches must be a number, or labels of the data's shape, {data.shape}, not {shape}.")


def _aligned(given: Any, data: Field | SkyMap) -> np.ndarray:
    """Return labels in the order of the data's cells or pixels."""
    if isinstance(data, Field) and (isinstance(given, Field) or dimensions_of(given)):
        field = given if isinstance(given, Field) else Field(given)
        return np.asarray(flipped(field.values, opposed(data.axes, field.axes)))
    if isinstance(given, SkyMap):
        return given.in_order(given.values)
    labels = _array(given).squeeze()
    if isinstance(data, SkyMap) and labels.shape == data.shape:
        return labels[data.in_order(np.arange(len(labels))).astype(int)]
    return labels


def _array(given: object) -> np.ndarray:
    """Return labels as an array of text, or of numbers with NaN for a missing one."""
    if is_traced(given) or isinstance(given, Field | SkyMap | Catalog):
        raise InputError(f"patches cannot be a {type(given).__name__} here. Pass a NumPy array of labels.")
    try:
        labels = np.asarray(given)
    except ValueError:
        raise InputError("patches must be one array of labels; or, with randoms, a tuple of two.") from None
    if labels.dtype.kind in "SU" or (labels.size and all(isinstance(x, str) for x in labels.flat)):
        return labels.astype(str)
    return np.asarray(as_array(given, "patches"))


def point_labels(request: Request, randoms_alone: bool = False) -> PointLabels:
    """Make regions of the labelled points: the centres and their randoms, as far as either has labels.

    With `randoms_alone`, only the randoms count if they have labels. A mesh's cells then get the same regions
    for every mock.
    """
    owners = _owners(request)
    if any(is_traced(catalog.positions) for catalog, _ in owners):
        raise InputError("Labels of points in patches= are not supported for positions that JAX traces.")
    if len({labels.dtype.kind == "U" for _, labels in owners}) > 1:
        raise InputError("The labels of the data and of the randoms must both be numbers, or both be text.")
    if len(owners) == 2 and not randoms_alone:
        _check_same_places(*owners)
    owners = owners[-1:] if randoms_alone else owners
    kept = [slice(None) if catalog.traced else catalog.weights != 0 for catalog, _ in owners]
    positions = [catalog.positions[rows] for (catalog, _), rows in zip(owners, kept)]
    labels = [given[rows] for (_, given), rows in zip(owners, kept)]
    regions = PointLabels(*numbered(np.concatenate(labels)), np.concatenate(positions), owners[0][0].boxsize)
    _check_coherent(regions, len(labels[0]))
    return regions


def _owners(request: Request) -> list[tuple[Catalog, np.ndarray]]:
    """List each catalog that has labels, with those labels. A single array is the centres', unless its length
    fits only the randoms.
    """
    given, centres = request.patches, request.inputs[0]
    assert isinstance(centres, Catalog)
    randoms = request.randoms_of.get(centres)
    pairs: list[tuple[Catalog, object]]
    if randoms and isinstance(given, tuple) and len(given) == 2:
        pairs = [pair for pair in zip((centres, randoms), given) if pair[1] is not None] or [(centres, None)]
    elif isinstance(given, str):
        holders = [
            catalog for catalog in (centres, randoms) if catalog and catalog.provenance.has_column(given)
        ]
        pairs = [(catalog, given) for catalog in holders or [centres]]
    else:
        pairs = [(centres, given)]
        if randoms and len(centres) != len(randoms) == len(_array(given)):
            pairs = [(randoms, given)]
    return [(catalog, _of_catalog(catalog, labels)) for catalog, labels in pairs]


def _of_catalog(catalog: Catalog, given: object) -> np.ndarray:
    """Return a label for each point of a catalog, from an array or from the name of a column."""
    if isinstance(given, str):
        if not catalog.provenance.table:
            raise InputError(
                f"patches={given!r} names a column, but this catalog has no table. Open it with read_catalog, or "
                "pass the labels themselves."
            )
        given = catalog.provenance.table.column(given)
    if (labels := _array(given)).shape != (len(catalog),):
        raise InputError(
            f"patches must be a number, or a label for each of the {len(catalog):,} points, not an array of shape "
            f"{labels.shape}."
        )
    return labels


def numbered(labels: np.ndarray, kept: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """Return each label's rank among those that are `kept`, or UNKNOWN for any other; and the number of kept
    labels.
    """
    names = np.unique(labels if kept is None else labels[kept])
    if names.dtype.kind == "f" and not (whole := np.isfinite(names) & (names == names.round())).all():
        raise InputError(f"Labels in patches must be whole numbers or text, but one is {names[~whole][0]}.")
    if not 2 <= len(names) <= MAX_PATCHES:
        raise InputError(f"patches must hold 2 to {MAX_PATCHES} different labels, not {len(names):,}.")
    if names[0] in ("", -1):
        warn(
            f"The label {names[0].item()!r} in patches is taken as a region like the others. If it marks what lies "
            "in no region, mask those cells or remove those points."
        )
    ranks = np.searchsorted(names, labels).clip(0, len(names) - 1).astype(np.int16)
    ranks[names[ranks] != labels] = UNKNOWN
    return ranks, len(names)


def _check_same_places(data: tuple[Catalog, np.ndarray], randoms: tuple[Catalog, np.ndarray]) -> None:
    """Warn of a label that marks one place for the data and another for the randoms, as after a renumbering."""
    from scipy.spatial import KDTree

    (probes, labels), (points, random_labels) = (
        (catalog.positions[:: 1 + len(catalog) // SAMPLE], labels[:: 1 + len(catalog) // SAMPLE])
        for catalog, labels in (data, randoms)
    )
    agrees = random_labels[KDTree(points, boxsize=data[0].boxsize).query(probes)[1]] == labels
    names, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    astray = (counts >= 10) & (np.bincount(index, agrees) < 0.25 * counts)
    if astray.any():
        warn(
            "The labels in patches mark other places for the data than for the randoms: "
            f"{first_few(names[astray].tolist(), 5)}. The errors are then far too large. Number the regions alike in "
            "both."
        )


def _check_coherent(regions: PointLabels, first_rows: int) -> None:
    """Warn if the labels form no regions. A point should mostly share its label with the nearest other point or
    random.
    """
    if len(regions.labels) < 10 * len(regions):
        return
    probes = slice(0, first_rows, 1 + first_rows // SAMPLE)
    neighbours = regions.tree.query(regions.positions[probes], [2])[1][:, 0]
    alike = np.mean(regions.labels[probes] == regions.labels[neighbours])
    chance = np.square(np.bincount(regions.labels) / len(regions.labels)).sum()
    if alike - chance < LEAST_COHERENCE * (1 - chance):
        warn(
            f"The labels in patches do not form regions: only {alike:.0%} of the points share theirs with their "
            "nearest neighbour. The errors then miss most of the variance. Are the labels in the points' order?"
        )
