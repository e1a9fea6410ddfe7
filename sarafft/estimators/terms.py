"""One sum over polygons, as the jobs that make it up.

Most sums are a single job. Two kinds of triangle need more: those of a catalog with `equal_bins`, from which
the triangles with one point on both sides are subtracted, and those of thin shells on a wavelet mesh.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.lazy import Box, Lazy, Values, as_lazy, read_tile, whole
from ..basis import Pairs, basis_for, wavelets
from ..basis.local_los import local_basis
from ..inputs.bins import Spheres
from ..job import Job, Mesh, Points
from ..runtime.tracing import Array, is_traced
from .shared import shared_points


@dataclass(frozen=True, eq=False)
class Term:
    """One part of a sum: `factor` times the sums of a job, which `convert` may reshape or correct first."""

    job: Job
    factor: float = 1.0
    convert: Callable[[Array], Array] | None = None  # into the shape of the sum that it is part of
    randoms_only: bool = False  # it holds no data, so it can be kept for the next mock

    def value(self, sums: Array) -> Array:
        """Return what this term adds, as [region, multiplet, tuple], given the raw sums of its job."""
        return self.factor * (self.convert(sums) if self.convert else sums)


def terms_of(job: Job, factor: float = 1.0) -> list[Term]:
    """List the terms of `factor` times a job's sum over polygons.

    A point of a catalog can end two sides only if they share a bin. Those triangles are subtracted, and higher
    orders with `equal_bins` are refused before they come here.
    """
    if job.basis.los and isinstance(job.centre, Mesh):
        # A mesh's coefficients are about fixed axes, so the line of sight becomes a leg of the centre.
        statistic = job.statistic.in_basis(local_basis(job.basis))
        return [Term(dataclasses.replace(job, statistic=statistic), factor)]
    if job.basis.order != 3:
        return [Term(job, factor)]
    first, second = job.others
    if isinstance(first, Points) and job.statistic.equal_bins and (shared := shared_points(first, second)):
        collapsed = _collapsed_spin_terms if job.basis.spins else _collapsed_terms
        return [Term(job, factor), *collapsed(job, shared, -factor)]
    if isinstance(job.centre, Mesh) and isinstance(job.bins, Spheres) and wavelets.is_wavelet(first.scheme):
        return [Term(part, factor) for part in _connection_jobs(job)]
    return [Term(job, factor)]


# No point of a catalog may serve on two sides.


def _collapsed_terms(job: Job, shared: Points, factor: float) -> list[Term]:
    """List the term of the triangles whose two sides end at one point.

    It is a sum over pairs of the centre with the `shared` points, whose weights are the products w w'.
    """
    basis = job.basis
    ell_max = 0 if basis.axis is None else 2 * basis.ell_max
    pairs = Pairs(basis.dim, 2, ell_max, "all", basis.axis, los=basis.los)
    pair_job = Job(job.centre, (shared,), job.statistic.in_basis(pairs), job.regions)
    return [Term(pair_job, factor, partial(_as_triangles, job))]


def _as_triangles(job: Job, pair_sums: np.ndarray) -> np.ndarray:
    """Turn sums over pairs [region, L, bin] into those of collapsed triangles [region, multiplet, tuple].

    Both sides have one direction u, and P_Λ(u, u) = P_Λ(n, n) L_L(u·n) about a line of sight n. Without one it
    is a constant, with L = 0. Only the tuples whose two bins are equal get anything.
    """
    basis, (first, second) = job.basis, job.statistic.tuples.T
    pole = np.eye(basis.dim)[[basis.axis or 0]]
    at_pole = np.array([basis.evaluate(label, [pole, pole])[0].real for label in basis.multiplets])
    degrees = [0 if basis.axis is None else label[-1] for label in basis.multiplets]
    return at_pole[:, None] * pair_sums.real[:, degrees][:, :, first] * (first == second)


def _collapsed_spin_terms(job: Job, shared: Points, factor: float) -> list[Term]:
    """List the terms of the collapsed triangles where the vertices have spin.

    The product of a point's two values has the sum of their spins. If that is 0, the engine takes real weights
    only, so the real and the imaginary parts are summed apart.

    The orders m of every multiplet sum to the total spin, so along one direction all have the same phase. Each
    is then the one sum over pairs, times the 1 / √(2π) of each side's harmonic.
    """
    centre_spin, spin = job.basis.spins[0], sum(job.basis.spins[1:])
    pairs = job.statistic.in_basis(basis_for(2, 2, 0, "all", spins=(centre_spin, spin)))

    def part(unit: complex) -> Points:
        sets = (points._replace(weights=(points.weights / unit).real) for points in shared.sets)
        return Points(tuple(sets), shared.space)

    def as_triangles(unit: complex, pair_sums: np.ndarray) -> np.ndarray:
        first, second = job.statistic.tuples.T
        sums = unit * pair_sums[:, :, first] * (first == second) / (2 * np.pi)
        return sums if job.basis.parity == "all" else sums.real

    parts: dict[complex, Points] = {1: shared} if spin else {1: part(1), 1j: part(1j)}
    return [
        Term(Job(job.centre, (points,), pairs, job.regions), factor, partial(as_triangles, unit))
        for unit, points in parts.items()
    ]


# Thin shells on a wavelet mesh integrate a product of three expansions in scaling functions.


def _connection_jobs(job: Job) -> list[Job]:
    """List the jobs whose sums add up to ∫ f_0 a_1 a_2 dx, for three meshes of coefficients in a scaling
    function φ.

    Along each axis that integral needs the overlaps ∫ φ(x) φ(x − i) φ(x − j) dx. They factor into a few filters
    u_q, as Σ_q Σ_n u_q[n] u_q[n + i] u_q[n + j], so the integral is a plain sum over cells of meshes that have
    all been filtered by one u_q. Each filter along x is a job. Those along the other axes come after the
    convolution, and so share it.

    The overlaps are known as connection coefficients. `wavelets.overlap_filters` fits the u_q to 1e-13, and
    needs about half as many as φ has cells.
    """
    filters, jobs = wavelets.overlap_filters(job.others[0].scheme), []
    meshes = [source for source in dict.fromkeys(job.vertices) if isinstance(source, Mesh)]
    for taps in filters:
        mesh = {v: dataclasses.replace(v, array=_filtered_along_x(v.array, taps)) for v in meshes}
        others = tuple(mesh[side] for side in job.others)
        jobs.append(dataclasses.replace(job, centre=mesh[meshes[0]], others=others, filters=filters))
    return jobs


def _filtered_along_x(array: Values, taps: np.ndarray) -> Values:
    if is_traced(array):
        return _correlate(array, whole(array.shape), taps, array.dtype)
    return _Filtered(as_lazy(array), taps)


def _correlate(array: Values, box: Box, taps: np.ndarray, dtype: np.dtype) -> Array:
    """Return Σ_k taps[k] array[x + k], in a box of a periodic array."""
    size, *across = (span.stop - span.start for span in box)
    longer = read_tile(array, [span.start for span in box], (size + len(taps) - 1, *across), True, dtype)
    return sum(float(weight) * longer[k : k + size] for k, weight in enumerate(taps))


class _Filtered(Lazy):
    """An array that is filtered along x as it is read."""

    def __init__(self, array: Lazy, taps: np.ndarray) -> None:
        self.array, self.taps, self.dtype = array, taps, np.dtype(float)
        self.shape, self.axes, self.by_path = array.shape, array.axes, array.by_path
        self.grain = (max(array.grain[0], 4 * len(taps)), *array.grain[1:])

    def read(self, box: Box) -> np.ndarray:
        return _correlate(self.array, box, self.taps, self.dtype)
