"""The centre's −1 in a periodic catalog's overdensity, without the noise of sampling the volume.
`continuum=True` uses it.

That term is −U, where U is the raw sum about a uniform centre:

    U_Λ = ∫ dx Σ_m C_m^Λ Π_i a_{ℓ_i m_i}^{b_i}(x)

It correlates the sides alone, so it is a statistic of lower order.

At order 3 it is a sum over pairs of points. F(s) is the integral of conj(P_Λ) over all centres that see two
points, s apart, in the bins b_1 and b_2. With the pairs counted in narrow steps n out to 2 rmax,

    U = Σ_n F_n × (the pairs in step n − those of a uniform density)

At order 4 it is a smooth function of the points, which a coarse mesh resolves. So it is the sum over such a
mesh, less the terms in which the smoothing lets one point serve on two sides.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..basis import basis_for
from ..basis.harmonics import quadrature, radial_wave, solid_angle
from ..basis.interpolant import HIGHEST_K, REACH, gauss_nodes, transfer
from ..basis.triangles import opening_angle_table
from ..inputs.bins import Edges
from ..inputs.space import Space
from ..job import Job, Mesh, Points
from ..statistic import Statistic
from ..vertices.clouds import self_overlap, sharpened
from ..vertices.lattice import FieldMesh
from .shared import shared_points
from .terms import Term

STEPS_PER_BIN = 10  # of the pair counts
RADIAL_NODES = 16
ANGLE_NODES = 1024
SCHEME = "tsc"
CELLS_PER_POINT = 8  # the mesh then costs about what evenly spread centres do
COARSEST_CELL = 2.0  # in widths of the narrowest bin
FINEST_CELL = 0.5

# Order 3


def pair_term(job: Job[Points], region_shares: np.ndarray) -> Term:
    """Return the term −U at order 3. Pairs do not say where the centre lay, so the regions share it by their
    volumes.
    """
    steps, weights = _pair_weights(job.statistic)
    pairs = Statistic(basis_for(job.basis.dim, 2, 0), steps)

    def as_triangles(counts: np.ndarray) -> np.ndarray:
        return region_shares[:, None, None] * (weights @ counts[0, 0])

    return Term(Job(job.others[0], job.others[1:], pairs), -1, as_triangles)


@lru_cache(maxsize=8)
def _pair_weights(statistic: Statistic) -> tuple[Edges, np.ndarray]:
    """Return the steps of the pair counts, and F[multiplet, tuple, step].

    Two points at r_1 and r_2 from a centre are closer than s if their opening angle is below the one that the
    law of cosines gives. That makes the integral of P_Λ over all pairs closer than each edge, whose differences
    over the steps' volumes are F.
    """
    bins, basis, dim = statistic.bins, statistic.basis, statistic.basis.dim
    assert isinstance(bins, Edges)
    steps = _steps(bins, basis.ell_max)
    theta, table = opening_angle_table(basis, ANGLE_NODES)
    below = (table.cumsum(1) - table / 2) / solid_angle(dim) ** 2  # ∫ P_Λ over the angles below θ, over Ω²
    radii, shares = bins.nodes(RADIAL_NODES, dim)
    volumes, s = bins.volumes(Space(dim)), np.array(steps.edges)[:, None, None]
    within = np.empty((len(table), statistic.tuple_count, len(s)))  # over the pairs closer than each edge
    for column, (b1, b2) in enumerate(statistic.tuples):
        r1, r2 = radii[b1][:, None], radii[b2]
        widest = np.arccos(np.clip((r1**2 + r2**2 - s**2) / (2 * r1 * r2), -1, 1))
        weights = np.outer(shares[b1], shares[b2]) * volumes[b1] * volumes[b2]
        within[:, column] = [(np.interp(widest, theta, row) * weights).sum((1, 2)) for row in below]
    return steps, np.diff(within) / steps.volumes(Space(dim))


def _steps(bins: Edges, ell_max: int) -> Edges:
    """Choose steps out to 2 rmax that resolve F. At a separation s, it changes on the scale of the bins beyond s
    / 2, or of r / ℓ in them.
    """
    high = np.array(bins.edges[1:])
    scales = np.minimum(np.diff(bins.edges), high * np.pi / (2 * ell_max + 2))
    edges = [0.0]
    while edges[-1] < 2 * bins.rmax * (1 - 1e-9):
        edges.append(edges[-1] + scales[2 * high > edges[-1]].min() / STEPS_PER_BIN)
    return Edges(tuple(edge * (2 * bins.rmax / edges[-1]) for edge in edges))


# Order 4


class RadialTables(NamedTuple):
    """What `_self_terms` needs of the bins and the cell, which is the same for every catalog."""

    k: np.ndarray
    weights: np.ndarray  # [r], for ∫ r^(dim−1) dr
    profiles: np.ndarray  # g[ℓ, bin, r]
    kernels: (
        np.ndarray
    )  # [ℓ, bin, k]: d is the sum over k of these, the cross-spectrum and the Bessel functions
    bessels: np.ndarray  # [ℓ, k, r]
    angular: np.ndarray  # G[multiplet]


def mesh_term(job: Job[Points], region_shares: np.ndarray) -> Term | None:
    """Return the term −U at order 4; or None in 4D, or if the bins are so narrow that no mesh of a fair cost
    resolves them.

    The sides are gridded, the window of the assignment is divided out, and the kernels are those of the continuum.
    """
    space = job.centre.space
    assert space.boxsize
    box, narrowest = np.array(space.boxsize), min(np.diff(job.edges.edges))
    affordable = (box.prod() / (CELLS_PER_POINT * max(map(len, job.sides)))) ** (1 / space.dim)
    cell = min(max(affordable, FINEST_CELL * narrowest), COARSEST_CELL * narrowest)
    if space.dim == 4 or affordable > 2 * cell:
        return None
    shape = tuple(8 * math.ceil(side / cell / 8 - 1e-9) for side in box)
    lattice = FieldMesh(shape, tuple((box / shape).tolist()), True, SCHEME)
    volume = math.prod(lattice.cell)

    def overdensity(points: Points, mean: float = 1.0) -> Mesh:
        return sharpened(lattice.source(lattice.assign(*points.joined()) / volume - mean), SCHEME)

    meshes = {side: overdensity(side) for side in job.sides}
    uniform = Mesh(np.broadcast_to(1.0, shape), lattice.cell, True)
    regions = job.regions and job.regions.on_mesh(shape, lattice.cell)
    statistic = dataclasses.replace(job.statistic, continuum=True)
    on_mesh = Job(uniform, tuple(meshes[side] for side in job.others), statistic, regions)

    def finish(sums: np.ndarray) -> np.ndarray:
        sums = sums * volume**job.basis.order
        if regions:  # a region's cells need not fill just its share of the box
            cells = regions.cell_counts(shape)
            sums = sums + (region_shares - cells / cells.sum())[:, None, None] * sums.sum(0)
        twice = _self_terms(job, on_mesh.others, partial(overdensity, mean=0.0))
        return sums - region_shares[:, None, None] * twice

    return Term(on_mesh, -1, finish)


def _self_terms(job: Job[Points], meshes: Sequence[Mesh], gridded: partial[Mesh]) -> np.ndarray:
    """Return the part of the mesh's U in which one point serves on two sides, as [multiplet, tuple].

        Σ over pairs of sides of G_Λ ∫ r^(dim−1) g_1 g_2 d_3 dr  −  2 Σw³ G_Λ ∫ r^(dim−1) g_1 g_2 g_3 dr

    g is the radial profile of a point's smoothed kernel. d is that of the third side's coefficient about the
    point, weighted by w² and summed over the points. G_Λ is the integral of conj(P_Λ) over one direction that
    all three share. A point on all three sides is counted by each pair, so it is given back twice.
    """
    statistic, tuples = job.statistic, job.statistic.tuples
    k, weights, profiles, kernels, bessels, angular = _radial_tables(statistic, meshes[0].cell)
    degrees = np.abs([job.basis.side_labels(label) for label in job.basis.multiplets])
    total = np.zeros(statistic.shape)

    def add(radial: Sequence[np.ndarray], factor: float) -> None:
        for ells in np.unique(degrees, axis=0):
            product = math.prod(table[ell][b] for table, ell, b in zip(radial, ells, tuples.T))
            total[(degrees == ells).all(1)] += factor * (product @ weights)

    spectra: dict[tuple[Points, Points, Mesh], np.ndarray] = {}
    for first, second in itertools.combinations(range(3), 2):
        third = 3 - first - second
        if shared := shared_points(job.others[first], job.others[second]):
            key = job.others[first], job.others[second], meshes[third]
            if key not in spectra:
                spectra[key] = _cross_spectrum(gridded(shared), meshes[third], k)
            around = np.einsum("lbk,k,lkr->lbr", kernels, spectra[key], bessels, optimize=True)
            add([around if side == third else profiles for side in range(3)], 1)
    if cubes := shared_points(shared_points(*job.others[:2]), job.others[2]):
        add([profiles] * 3, -2 * cubes.joined()[1].sum())
    return angular[:, None] * total


def _cross_spectrum(first: Mesh, second: Mesh, k: np.ndarray) -> np.ndarray:
    """Return the cross-power of two meshes in each step of k: V Σ Re(conj(first_k) second_k) over its modes.

    A mode is the mean of the mesh times its wave, and is shared linearly between the two nearest k.
    """
    import scipy.fft

    shape = first.shape
    product = (scipy.fft.rfftn(first.array).conj() * scipy.fft.rfftn(second.array)).real
    product[..., 1:-1] *= 2  # every side is even
    lines = [2 * np.pi * np.fft.fftfreq(n, h)[:kept] for n, h, kept in zip(shape, first.cell, product.shape)]
    place = np.interp(np.sqrt(sum(line**2 for line in np.ix_(*lines))).ravel(), k, np.arange(len(k)))
    below, values = place.astype(int), product.ravel() * math.prod(first.cell) / math.prod(shape)
    lower = np.bincount(below, values * (1 + below - place), len(k) + 1)
    return (lower + np.bincount(below + 1, values * (place - below), len(k) + 1))[:-1]


@lru_cache(maxsize=8)
def _radial_tables(statistic: Statistic, cell: tuple[float, ...]) -> RadialTables:
    """Tabulate the smoothed kernels in k and in r, for a mesh with these cells.

    With V_b J_ℓ^b(k) the transform of a bin, and T(k) that of the interpolant in `basis/interpolant.py`,

        g_ℓ^b(r) = ∫ dk Ω k^(dim−1) / (2π)^dim  V_b J_ℓ^b(k) T(k) W(k) j_ℓ(kr)
        d_ℓ^b(r) = Σ_k  V_b J_ℓ^b(k) T(k) X(k) j_ℓ(kr)

    W is the sharpened cloud of a point. Two g always meet on one point, so it is the root of the cloud's mean
    power. X is the cross-spectrum of the gridded w² with the third side, whose meshes hold their clouds
    already. The nodes in k and r resolve the waves up to the highest k that the interpolant passes.
    """
    basis, bins, dim, h = statistic.basis, statistic.bins, statistic.basis.dim, min(cell)
    reach = bins.rmax + REACH * h
    k = np.linspace(0, HIGHEST_K / h, int(8 * HIGHEST_K * reach / h))
    r, weights = gauss_nodes(0, reach, 3 * np.pi * reach / h)
    degrees = range(basis.ell_max + 1)
    kernels = np.array([bins.transform(ell, k, dim) for ell in degrees]) * bins.volumes(Space(dim))[:, None]
    kernels *= transfer(k * h)
    bessels = np.array([radial_wave(dim, ell, np.outer(k, r)) for ell in degrees])

    # The power of a point's cloud, as a mean over directions.
    directions, shares = quadrature(dim, 16)
    taps = self_overlap(SCHEME)
    lags = np.arange(len(taps)) - len(taps) // 2
    power = math.prod(
        np.cos(np.multiply.outer(np.outer(k, u * side), lags)) @ taps for u, side in zip(directions, cell)
    )
    cloud = np.sqrt(power @ shares / shares.sum())

    measure = solid_angle(dim) / (2 * np.pi) ** dim * k ** (dim - 1) * k[1]
    pole = [np.eye(dim)[:1]] * 3
    angular = solid_angle(dim) * np.array([basis.evaluate(label, pole)[0].real for label in basis.multiplets])
    profiles = (kernels * measure * cloud) @ bessels
    return RadialTables(k, weights * r ** (dim - 1), profiles, kernels, bessels, angular)
