"""Explicit sums about a local line of sight, and in slices of μ or π."""

import numpy as np
from scipy import special

from ..basis import Slices
from ..inputs.bins import EDGE_TOLERANCE, ZERO_SEPARATION
from ..inputs.space import Space
from ..job import Job, Mesh, Points, PointSet

PAIRS_AT_ONCE = 2**19


def _directions(vectors: np.ndarray) -> np.ndarray:
    vectors = np.where(vectors.any(-1, keepdims=True), vectors, [0, 0, 1])
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cells_as_points(job: Job[Mesh]) -> tuple[Job, np.ndarray]:
    """Return the same job for points at the cells' centres, and the index [point, axis] of each of its centres."""

    def points(mesh: Mesh) -> tuple[Points, np.ndarray]:
        values = np.asarray(mesh.array, float)
        cells = np.argwhere(values)
        return Points(
            (PointSet(mesh.corner + (cells + 0.5) * mesh.cell, values[values != 0]),), Space(3)
        ), cells

    made = {mesh: points(mesh) for mesh in job.vertices if isinstance(mesh, Mesh)}
    (centre, cells), *sides = (made[mesh] for mesh in job.vertices if isinstance(mesh, Mesh))
    return Job(centre, tuple(side for side, _ in sides), job.statistic), cells


def about_los(centres: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return separations [centre, point, axis], along e_θ, e_φ and e_r at their centres."""
    x, y, z = _directions(centres).T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    south = np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)
    return np.einsum("abc,cpb->cpa", [south, (-np.sin(phi), np.cos(phi), 0 * phi), (x, y, z)], vectors)


def pair_sums(job: Job[Points], centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sums [multiplet, bin], over some centres."""
    (side,), basis, edges = job.others, job.basis, job.edges
    points, point_weights = side.joined()
    s = points - centres[:, None]
    if box := side.space.boxsize:
        s -= np.round(s / box) * box
    los_vectors = {
        None: np.eye(3)[basis.axis],
        "endpoint": centres[:, None],
        "midpoint": centres[:, None] + points,
    }
    n, length = _directions(los_vectors[basis.los]), np.linalg.norm(s, axis=-1)
    along = (s * n).sum(-1)
    products = np.outer(weights, point_weights) * (length >= ZERO_SEPARATION * edges.rmax)
    mu = along / np.maximum(length, 1e-300)

    if not isinstance(basis, Slices):
        rows = [special.eval_legendre(ell, mu) for (ell,) in basis.multiplets]
    elif basis.pi_max:
        length = np.linalg.norm(np.cross(s, n), axis=-1)
        index = np.digitize(abs(along) * (1 + EDGE_TOLERANCE), basis.edges) - 1
        rows = [index == row for row in range(basis.count)]
    else:
        index = np.digitize(abs(mu) * (1 + EDGE_TOLERANCE), basis.edges[:-1]) - 1
        rows = [index == row for row in range(basis.count)]
    bins = np.digitize(length * (1 + EDGE_TOLERANCE), edges.edges).ravel()
    sums = np.array([np.bincount(bins, (row * products).ravel(), len(edges) + 2)[1:-1] for row in rows])
    return sums - side.background * weights.sum() * job.statistic.volumes(side.space) / len(rows)
