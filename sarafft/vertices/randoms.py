"""A survey's random catalog: its checks and its subsets."""

import numpy as np
from numpy.typing import ArrayLike

from ..basis.harmonics import solid_angle
from ..errors import InputError, integer, warn
from ..inputs.catalog import Catalog

SAMPLE = 100_000
LEAST_FOR_DISTANCES = 200  # points
LARGEST_GAP = 0.15  # between the distributions of distances, that clustering could make in a small survey


def _weighted_points(catalog: Catalog) -> np.ndarray:
    return catalog.positions if catalog.weights.all() else catalog.positions[catalog.weights != 0]


def check_randoms(survey: Catalog, random_catalog: Catalog) -> None:
    """Refuse or warn of randoms that are too few, or that do not cover the data. A point of zero weight does not
    count.
    """
    data, randoms = _weighted_points(survey), _weighted_points(random_catalog)
    if len(randoms) < max(len(data) / 2, 2):
        raise InputError(
            f"{len(randoms):,} randoms are too few for {len(data):,} data points. Use at least as many as "
            "the data, and better ten times more."
        )
    if len(randoms) < len(data):
        warn(
            f"There are fewer randoms ({len(randoms):,}) than data ({len(data):,}), so their noise dominates."
        )
    from scipy.spatial import KDTree

    points, probes = (c[:: 1 + len(c) // most] for c, most in ((randoms, 50_000), (data, 5_000)))
    if len(np.unique(points[:, 0])) < len(points):  # a heap at one place would seem infinitely dense
        points = np.unique(points, axis=0)
    tree = KDTree(points, boxsize=survey.boxsize)
    # A point is uncovered when its nearest random is far, beside that random's own neighbours.
    distance, nearest = tree.query(probes)
    uncovered = np.mean(distance > 2 * tree.query(points[nearest], [min(9, len(points))])[0][:, 0])
    message = (
        f"The randoms do not cover the data: {uncovered:.1%} of the data lie far from any random. "
        "Check that both have the same footprint, coordinates and units."
    )
    if uncovered > 0.02:
        raise InputError(message)
    if uncovered > 0.003:
        warn(message)
    elif (
        len(data) > 100
        and not survey.periodic
        and (np.ptp(probes, axis=0) < 0.6 * np.ptp(points, axis=0)).any()
    ):
        warn("The randoms reach far beyond the data. Check that both have the same footprint and units.")
    else:
        check_distances(survey, random_catalog)


def check_distances(data: Catalog, randoms: Catalog) -> None:
    """Warn if the data and the randoms are spread differently in their distance from the origin, where an
    observer is.

    Clustering alone moves the data's distribution by some per cent. So only two signs count, which it does not
    give: randoms beyond the data's range, and weights that make the two distributions differ more.
    """
    if data.periodic or data.space.sky or min(len(data), len(randoms)) < LEAST_FOR_DISTANCES:
        return
    (near, weights), (far, random_weights) = _by_distance(data), _by_distance(randoms)
    steps = np.quantile(far, np.linspace(0, 1, 101))

    def gap(weights: np.ndarray, random_weights: np.ndarray) -> float:
        """Return the largest difference between the two cumulative distributions."""
        shares = [
            np.interp(steps, r, w.cumsum() / w.sum()) for r, w in ((near, weights), (far, random_weights))
        ]
        return float(abs(shares[0] - shares[1]).max())

    beyond = random_weights[(far < near[0]) | (far > near[-1])].sum() / random_weights.sum()
    weighted, unweighted = gap(weights, random_weights), gap(np.ones(len(near)), np.ones(len(far)))
    noise = 2 / np.sqrt(min(len(near), len(far)))
    if beyond > 0.02 + noise or (data.provenance.has_observer and weighted > LARGEST_GAP + noise):
        warn(
            f"The randoms have another distribution of distances than the data: the two differ by {weighted:.0%}. Give "
            "both the same cuts in redshift."
        )
    elif weighted > 1.5 * unweighted + 0.01 + noise:
        warn(
            f"With their weights, the distances of the randoms and of the data differ by {weighted:.0%}, and without "
            f"them by {unweighted:.0%}. Give the randoms the radial weights of the data, such as FKP's."
        )


def _by_distance(catalog: Catalog) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distances of a sample of the weighted points, and the sizes of their weights."""
    rows = np.flatnonzero(catalog.weights)
    if len(rows) > SAMPLE:  # at random, since a file may be sorted or interleaved
        rows = np.random.default_rng(0).choice(rows, SAMPLE)
    distances = np.linalg.norm(catalog.positions[rows], axis=1)
    order = np.argsort(distances)
    return distances[order], abs(catalog.weights[rows][order])


def occupied_volume(catalog: Catalog) -> float:
    """Estimate the volume that a catalog fills: a point's 8 nearest neighbours fill 8 of the points' shares of it."""
    from scipy.spatial import KDTree

    points = _weighted_points(catalog)
    points = catalog.space.embed(points[:: 1 + len(points) // 2000])
    if len(points) < 9:
        return np.inf
    radius = np.median(KDTree(points).query(points, [9])[0])
    return len(points) / 8 * solid_angle(catalog.ndim) / catalog.ndim * radius**catalog.ndim


def split_labels(randoms: Catalog, splits: ArrayLike | None, default: int) -> np.ndarray:
    """Return the subset of each random, from 0 up. `splits` is the user's labels, their number, or None for
    `default`.
    """
    if splits is not None and np.ndim(splits) > 0:
        if np.shape(splits) != (len(randoms),) or np.asarray(splits).dtype.kind not in "biuU":
            raise InputError(
                f"splits must be a number, or a whole-number label for each of {len(randoms):,} randoms."
            )
        _, labels, sizes = np.unique(splits, return_inverse=True, return_counts=True)
        if sizes.min() < 2:
            raise InputError("Each subset of the randoms needs at least two points. Use fewer splits.")
        return labels
    most = len(randoms) // 2
    count = min(default, most)
    if splits is not None:
        count = integer("splits, with these few randoms,", splits, 1, most)
    labels = np.zeros(len(randoms), int)
    if count > 1:
        # Ranks do not depend on the file's order or the units. The shuffle makes each subset a fair draw.
        order = np.argsort(randoms.positions[:, 0])
        if not np.diff(randoms.positions[order, 0]).all():
            order = np.lexsort((randoms.weights, *randoms.positions.T[::-1]))
        labels[order] = np.random.RandomState(0).permutation(len(randoms)) % count
    return labels
