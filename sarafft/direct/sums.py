"""Explicit sums over tuples, to check the other engines on small inputs.

The weight of every tuple is formed, and then multiplied by the basis function of its directions.
No harmonic, coupling, neighbour search or FFT is shared with the fast engines.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays.lazy import each_axis
from ..basis import WithVectors, wavelets
from ..basis.interpolant import REACH, interpolant
from ..inputs.assignment import cloud, in_cells
from ..inputs.bins import Spheres, smooth_profiles
from ..inputs.regions import PointLabels
from ..inputs.skymap import pixel_directions
from ..inputs.space import SPHERE, Space
from ..job import Job, Mesh, Pixels, Points, PointSet
from ..runtime.progress import Advance, no_progress
from . import functions
from . import los as los_vectors
from .vectors import VectorCouplings, component_moments

CHUNK = 2**22  # numbers in an intermediate array


def direct_sums(job: Job, threads: int = 1, advance: Advance = no_progress) -> np.ndarray:
    """Return sums[region, multiplet, tuple]."""
    basis, sums = job.basis, np.zeros((job.region_count, *job.statistic.shape), complex)
    moments = _mesh_moments if isinstance(job.sides[0], Mesh) else _point_moments
    if basis.los and isinstance(job.centre, Mesh):
        return direct_sums(_as_exact_job(job), threads, advance)
    if basis.counts_pairs:
        positions, weights = job.centre.joined()
        for region, chosen in _chunks(
            job, positions, weights, 1 + los_vectors.PAIRS_AT_ONCE // len(job.sides[0])
        ):
            sums[region] += los_vectors.pair_sums(job, positions[chosen], weights[chosen])
    elif isinstance(basis, WithVectors):
        coupled = VectorCouplings(basis)
        for region, column, moment in component_moments(job, moments):
            sums[region, :, column] = [coupled(label, moment) for label in basis.multiplets]
    else:
        couplings = [functions.coupling(basis, label) for label in basis.multiplets]
        for region, column, moment in (moments if job.filters is None else _filtered_moments)(job):
            sums[region, :, column] += [(tensor * moment[slices]).sum() for slices, tensor in couplings]
    advance(1)
    if job.basis.parity == "even":
        return sums.real
    imaginary = np.array([[job.basis.is_imaginary(label)] for label in job.basis.multiplets])
    return sums if job.basis.dim == 2 else np.where(imaginary, 1j * sums.imag, sums.real)


def _as_exact_job(job: Job[Mesh]) -> Job:
    exact, cells = los_vectors.cells_as_points(job)
    if not job.regions:
        return exact
    regions = PointLabels(job.regions.label(cells), len(job.regions), exact.centre.joined()[0], None)
    return dataclasses.replace(exact, regions=regions)


def has_wide_kernels(job: Job) -> bool:
    """Tell whether a kernel covers a small mesh. Its tuples are then too many to form, so each side is summed
    first.
    """
    return job.statistic.continuum or isinstance(job.bins, Spheres)


def _chunks(job: Job, places: np.ndarray, weights: np.ndarray, size: int) -> Iterator[tuple[int, np.ndarray]]:
    labels = job.regions.label(places) if job.regions else np.zeros(len(places), int)
    for region in range(job.region_count):
        members = np.flatnonzero((labels == region) & (weights != 0))
        for start in range(0, len(members), size):
            yield region, members[start : start + size]


def _offsets(job: Job, mesh: Mesh) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each bin's cell offsets [offset, axis], and the harmonics there [harmonic, offset]."""
    shape = mesh.array.shape
    if job.statistic.continuum:
        return [_continuum_kernel(job, mesh, index) for index in range(len(job.bins))]
    if isinstance(job.bins, Spheres):
        offsets = np.indices(shape).reshape(len(shape), -1).T
        return [(offsets, _shell_kernel(job, mesh, radius)) for radius in job.bins.radii]
    reach = [min(int(job.bins.rmax / h) + 1, n - 1) for h, n in zip(mesh.cell, shape)]
    offsets = np.array(list(itertools.product(*(range(-k, k + 1) for k in reach))))
    vectors = offsets * mesh.cell
    index = np.searchsorted(job.edges.lowered, np.linalg.norm(vectors, axis=1), "right") - 1
    return [
        (offsets[index == b], functions.harmonics(job.basis, vectors[index == b]))
        for b in range(len(job.bins))
    ]


def _continuum_kernel(job: Job, mesh: Mesh, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the radial profile times the harmonics, at the nodes of a fine lattice, which are shared among the
    cells.
    """
    dim, step, ends = len(mesh.shape), min(mesh.cell), job.bins.coordinates()
    inner, outer = ends["r_min"][index] / step - REACH, ends["r_max"][index] / step + REACH
    line = np.arange(1 - math.ceil(outer - 1e-9), math.ceil(outer - 1e-9))
    nodes = np.stack(np.meshgrid(*[line] * dim, indexing="ij"), -1).reshape(-1, dim)
    r = np.linalg.norm(nodes, axis=1)
    degrees = functions.degrees(job.basis)
    profiles = [
        smooth_profiles(job.bins, ell, dim, step)(r)[:, index]
        for ell in range(job.basis.harmonics.ell_max + 1)
    ]
    squared = (nodes**2).sum(1)
    inside = (max(inner, 0) ** 2 <= squared) & (squared < outer**2) & ((r > 0) | (degrees[:, None] == 0))
    kernel = np.array(profiles)[degrees] * inside * functions.harmonics(job.basis, nodes)
    kernel = (
        kernel.reshape(-1, *[len(line)] * dim) * job.bins.cells_held(Space(dim), math.prod(mesh.cell))[index]
    )

    lines = []
    for n, h, wraps in zip(mesh.shape, mesh.cell, each_axis(mesh.periodic, dim)):
        cells = np.arange(line[0] - REACH, line[-1] + REACH + 1)[:, None]
        shares = interpolant(cells - line * step / h) if h > step * (1 + 1e-9) else cells == line
        lines.append(np.arange(n) if wraps else np.arange(1 - n, n))
        gathered = (lines[-1] == (cells % n if wraps else cells)).T @ (1.0 * shares)
        kernel = np.tensordot(kernel, gathered, (1, 1))
    offsets = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, dim)
    kernel = kernel.reshape(len(kernel), -1)
    return offsets[kernel.any(0)], kernel[:, kernel.any(0)]


def _shell_kernel(job: Job, mesh: Mesh, radius: float) -> np.ndarray:
    """Return the Fourier series of a shell, summed term by term over both signs of every wavenumber."""
    lines, waves = [], []
    for n, h in zip(mesh.array.shape, mesh.cell):
        if mesh.scheme and wavelets.is_wavelet(mesh.scheme):
            k = 2 * np.pi * np.arange(-n, n + 1) / n
            weights = wavelets.power(mesh.scheme, k)
        else:
            k = 2 * np.pi * np.arange(-(n // 2), n // 2 + 1) / n
            weights = np.where(np.isclose(abs(k), np.pi), 0.5, 1)
        lines.append(k / h)
        waves.append(weights[:, None] * np.exp(-1j * np.outer(k, np.arange(n))) / n)
    modes = np.stack(np.meshgrid(*lines, indexing="ij"), -1)
    kernel = functions.plane_wave(job.basis, radius * modes.reshape(-1, len(lines))).reshape(
        -1, *modes.shape[:-1]
    )
    for wave in waves:
        kernel = np.tensordot(kernel, wave, (1, 0))
    return kernel.reshape(len(kernel), -1)


def _cell_values(mesh: Mesh) -> np.ndarray:
    """Return a mesh's values, which are complex if they have spin."""
    real, *imaginary = (np.asarray(component, float) for component in mesh.components)
    return real + 1j * imaginary[0] if imaginary else real


def _mesh_moments(job: Job) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield (region, tuple, Σ weight × Y ⊗ Y ⊗ …), in pieces that add up."""
    mesh = job.sides[0]
    shape, bins = np.array(mesh.array.shape), _offsets(job, mesh)
    arrays = [_cell_values(side) for side in job.sides]
    if isinstance(job.centre, Mesh):
        places = np.indices(mesh.array.shape).reshape(len(shape), -1).T
        weights = _cell_values(job.centre).ravel()
    else:
        positions, weights = job.centre.joined()
        places = in_cells(positions, mesh.cell, mesh.scheme or "ngp") - 0.5

    def around(slot: int, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the field at [offset, centre]."""
        clouds = [
            cloud(job.sides[slot].scheme or "ngp" if centres.dtype == float else "ngp", x + 0.5)
            for x in centres.T
        ]
        values = np.zeros((len(offsets), len(centres)), arrays[slot].dtype)
        for corner in itertools.product(range(len(clouds[0][1])), repeat=len(shape)):
            cells = [offsets[:, [axis]] + clouds[axis][0] + k for axis, k in enumerate(corner)]
            share = math.prod(shares[k] for (_, shares), k in zip(clouds, corner))
            axes = zip(cells, shape, each_axis(mesh.periodic, len(shape)))
            inside = math.prod(wraps or (cell >= 0) & (cell < n) for cell, n, wraps in axes)
            values += share * inside * arrays[slot][tuple(cell % n for cell, n in zip(cells, shape))]
        return values

    most = max(len(offsets) for offsets, _ in bins)
    wide = has_wide_kernels(job)
    per_centre = (
        (len(job.basis.harmonics) ** (job.basis.order - 2)) if wide else most ** (job.basis.order - 3)
    )
    size = max(1, int(CHUNK // max(most * len(bins), per_centre)))
    for region, chosen in _chunks(job, np.floor(places + 0.5), weights, size):
        fields = [
            [around(slot, places[chosen], offsets) for offsets, _ in bins] for slot in range(len(arrays))
        ]
        if wide:
            sums = [
                [kernel @ field for (_, kernel), field in zip(bins, side_fields)] for side_fields in fields
            ]
            for column, indices in enumerate(job.statistic.tuples):
                *factors, last = (sums[slot][b] for slot, b in zip(job.slots, indices))
                product = weights[chosen]
                for factor in factors:
                    product = product[..., None, :] * factor
                yield region, column, product @ last.T
            continue
        for column, indices in enumerate(job.statistic.tuples):
            *factors, last = (fields[slot][b] for slot, b in zip(job.slots, indices))
            harmonics, moment = [bins[b][1] for b in indices], 0
            inner = math.prod(map(len, factors[1:])) * max(len(chosen), len(last))
            step = max(1, CHUNK // inner) if factors else len(last)
            for start in range(0, harmonics[0].shape[1], step):
                product, some = weights[chosen], slice(start, start + step)
                for k, factor in enumerate(factors):
                    product = product[..., None, :] * (factor if k else factor[some])
                tuples = (product.reshape(-1, len(chosen)) @ last.T).reshape(*product.shape[:-1], -1)
                for values in [harmonics[0][:, some], *harmonics[1:]][::-1]:
                    tuples = np.tensordot(values, tuples, (1, -1))
                moment = moment + tuples
            yield region, column, np.asarray(moment)


def _filtered_moments(job: Job) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield the moments on a wavelet mesh.

    The meshes are filtered first, where the other engines filter their coefficients.
    """
    assert job.filters is not None and isinstance(job.centre, Mesh)
    shape = job.centre.array.shape
    places = np.indices(shape).reshape(len(shape), -1).T
    labels = (job.regions.label(places) if job.regions else 0 * places[:, 0]).reshape(shape)

    def filtered(mesh: Mesh, chosen: tuple[np.ndarray, ...], mask: Any = 1.0) -> Mesh:
        array = mask * np.asarray(mesh.array, float)
        for axis, taps in enumerate(chosen, 1):
            array = sum(weight * np.roll(array, -k, axis) for k, weight in enumerate(taps))
        return dataclasses.replace(mesh, array=array)

    for chosen in itertools.product(job.filters, repeat=len(shape) - 1):
        sides = [filtered(side, chosen) for side in job.sides]
        for region in range(job.region_count):
            centre = filtered(job.centre, chosen, labels == region)
            plain = Job(centre, tuple(sides[slot] for slot in job.slots), job.statistic)
            for _, column, moment in _mesh_moments(plain):
                yield region, column, moment


def as_points(source: Any) -> Points:
    if not isinstance(source, Pixels):
        return source
    directions = pixel_directions(len(source.array))
    return Points((PointSet(directions, source.array),), SPHERE)


def _separations(space: Space, centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the geodesic distance times the direction, in a right-handed frame at the centre, as [centre,
    point, axis].
    """
    if not space.curvature:
        vectors = points - centres[:, None]
        return vectors - np.round(vectors / space.boxsize) * space.boxsize if space.boxsize else vectors
    root, positive = math.sqrt(abs(space.curvature)), space.curvature > 0
    sine, cosine = (np.sin, np.cos) if positive else (np.sinh, np.cosh)

    def polar(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = positions[:, :2] if space.sky else positions
        length = np.linalg.norm(flat, axis=1, keepdims=True)
        unit = np.where(length > 0, flat / np.maximum(length, 1e-300), np.eye(space.dim)[0])
        return np.arctan2(length, positions[:, 2:]) if space.sky else root * length, unit

    # Slide the space along the geodesic from the centre to the origin, and look at the points from there.
    (a, u), (b, v) = polar(centres), polar(points)
    along, height = u @ (sine(b) * v).T, cosine(b).T
    moved = sine(b) * v + ((cosine(a) - 1) * along - sine(a) * height)[..., None] * u[:, None]
    length = np.linalg.norm(moved, axis=2)
    distance = np.arctan2(length, cosine(a) * height + sine(a) * along) if positive else np.arcsinh(length)
    direction = np.where(length[..., None] > 0, moved / np.maximum(length, 1e-300)[..., None], u[:, None])
    return direction * (distance / root)[..., None]


def _bearings(origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the angle from south to east of the geodesic at each origin on the sphere, by spherical trigonometry."""
    (a, alpha), (b, beta) = (
        (np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)) for x, y, z in (origins.T, targets.T)
    )
    south = np.cos(a) * np.sin(b) * np.cos(beta - alpha) - np.sin(a) * np.cos(b)
    return np.arctan2(np.sin(b) * np.sin(beta - alpha), south)


def _point_moments(job: Job) -> Iterator[tuple[int, int, np.ndarray]]:
    sources, edges = [as_points(side) for side in job.sides], job.edges
    space, (positions, weights) = sources[0].space, as_points(job.centre).joined()
    spins = [job.basis.spins[1 + job.others.index(side)] if job.basis.spins else 0 for side in job.sides]
    sides, count = job.basis.order - 1, len(job.basis.harmonics)
    ball = math.pi ** (space.dim / 2) / math.gamma(space.dim / 2 + 1) * np.array(edges.edges) ** space.dim

    def neighbours(source: Points, spin: int, centres: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each bin's weights [centre, slot] and harmonics [centre, harmonic, slot]. Spare slots weigh 0."""
        points, point_weights = source.joined()
        vectors = _separations(space, centres, points)
        if job.basis.los:
            vectors = los_vectors.about_los(centres, vectors)
        if space.boxsize and 2 * edges.rmax > min(space.boxsize):  # farther images are within reach too
            shifts = np.array(list(itertools.product((-1, 0, 1), repeat=space.dim))) * space.boxsize
            vectors = (vectors[:, :, None] + shifts).reshape(len(centres), -1, space.dim)
            point_weights = point_weights.repeat(len(shifts))
        index = np.searchsorted(edges.lowered, np.linalg.norm(vectors, axis=2), "right") - 1
        for b in range(len(edges)):
            centre, point = np.nonzero(index == b)
            slot = 1 + np.arange(len(centre)) - np.searchsorted(centre, centre)
            neighbour_weights = np.zeros((len(centres), 1 + slot.max(initial=0)), point_weights.dtype)
            values = np.zeros((len(centres), count, neighbour_weights.shape[1]), complex)
            neighbour_weights[centre, slot] = point_weights[point]
            directions = vectors[centre, point]
            if space.sky and job.basis.spins:
                phi, psi = (
                    _bearings(centres[centre], points[point]),
                    _bearings(points[point], centres[centre]) + np.pi,
                )
                directions = np.stack([np.cos(phi), np.sin(phi)], 1)
                neighbour_weights[centre, slot] *= np.exp(-1j * spin * (psi - phi)) if spin else 1
            values[centre, :, slot] = functions.harmonics(job.basis, directions).T
            # Slot 0 is the uniform background, whose only harmonic is the constant.
            neighbour_weights[:, 0] = -source.background * (ball[b + 1] - ball[b])
            values[:, :, 0] = functions.plane_wave(job.basis, np.zeros((1, space.dim))).T
            if (
                source.smoothing
            ):  # the tuples of all the randoms are too many to form, so each side is summed first
                yield np.ones((len(centres), 1)), values @ neighbour_weights[..., None]
            else:
                yield neighbour_weights, values

    for region, chosen in _chunks(job, positions, weights, max(1, CHUNK // (8 * max(map(len, sources))))):
        around = [
            list(neighbours(*source_and_spin, positions[chosen])) for source_and_spin in zip(sources, spins)
        ]
        for column, indices in enumerate(job.statistic.tuples):
            parts = [around[slot][b] for slot, b in zip(job.slots, indices)]
            step = max(1, CHUNK // math.prod(max(w.shape[1], count) for w, _ in parts))
            moment = np.zeros((count,) * sides, complex)
            for some in (slice(start, start + step) for start in range(0, len(chosen), step)):
                tuples = weights[chosen][some, None]
                for w, _ in parts:
                    tuples = (tuples[:, :, None] * w[some, None]).reshape(len(tuples), -1)
                for _, values in parts:  # each pass turns the leading slot into a trailing harmonic
                    tuples = (values[some] @ tuples.reshape(len(tuples), values.shape[2], -1)).swapaxes(1, 2)
                moment += tuples.sum(0).reshape(moment.shape)
            yield region, column, moment
