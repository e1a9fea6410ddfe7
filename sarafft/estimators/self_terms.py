"""The terms of a gridded sum in which one point serves twice, through its cloud. `continuum=True` subtracts them
at orders 2 and 3.

Gridding spreads a point over a cloud of cells, and a continuum kernel reaches beyond its bin. So one point can
stand on two vertices of a polygon, which adds shot noise that exact sums never hold. This module computes those
terms for the very points that were gridded, and not just their expectation.

The kernel K is a bin's shell times a harmonic, smoothed by the interpolant of `basis/interpolant.py`.

What a point gives is a smooth function of its place within its cell. So it is computed at a few Gauss nodes
along each axis, and a point counts at each of those places by its Lagrange weight, which is called its share.
For one such place:

    c(x)                               is the point's cloud, at the offset x from its first cell
    A_i(x) = Σ_d c(x + d) K_i(d)       is what it adds to side i's coefficient, for the kernel K_i
    M(y)                               holds the squared weights in the cell y, each times its share of that place
    C_i(x) = Σ_y M(y) f_i(y + x)       correlates those with the mesh f_i of vertex i

The terms, which are summed over the places, are then:

    at order 2                 ΣM Σ_x c A_1
    on both sides              Σ_x C_0 A_1 A_2
    on the centre and side 1   Σ_x c A_1 Σ_d C_2(x + d) K_2(d), and likewise for side 2
    on all three               is counted by each of the three, so twice Σw³ Σ_x c A_1 A_2 is given back
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from types import ModuleType

import numpy as np

from ..arrays.lazy import each_axis
from ..coefficients.mesh.continuum import ContinuumKernels
from ..coefficients.mesh.octants import outer_product
from ..contraction.tables import Products, tables_for
from ..inputs.assignment import assign
from ..job import Job, Mesh, Points
from ..runtime.tracing import Array, is_traced, namespace
from ..vertices.clouds import nodes_in_cell, split_among_nodes
from .shared import shared_points

Place = tuple[int, ...]  # a node along each axis
# K[bin, dx, dy, dz] on one octant, and for each axis whether it is odd.
Kernel = tuple[np.ndarray, Sequence[bool]]


class OneCloud:
    """The cloud c of one gridded point, and the coefficients A that it makes around itself, at each node of its
    cell.
    """

    def __init__(self, job: Job[Mesh], mesh: Mesh, nodes: int) -> None:
        assert mesh.scheme
        self.dim, self.bin_count = len(mesh.shape), len(job.bins)
        unbounded = (2**20,) * self.dim, (False,) * self.dim
        self._kernels = ContinuumKernels(job.bins, job.basis.harmonics, mesh.cell, *unbounded)
        self.reach = self._kernels.reach()
        self.nodes = nodes_in_cell(mesh.scheme, nodes)
        self.width = len(self.nodes[0].cloud)
        self.spread = cache(self._spread)

    def kernels(self, harmonics: Sequence[int]) -> Iterator[Kernel]:
        """Yield the continuum kernel of each of these harmonics, for all bins at once."""
        bins = [self._kernels.octants(index, harmonics) for index in range(self.bin_count)]
        for harmonic, *octants in zip(harmonics, *bins):
            values = np.zeros((self.bin_count, *np.add(self.reach, 1)))
            for of_bin, octant in zip(values, octants):
                of_bin[tuple(map(slice, octant.shape))] = octant
            yield values, self._kernels.harmonics.is_odd(harmonic)

    def mirror_images(self) -> dict[Place, list[tuple[tuple[int, ...], Place]]]:
        """Group the places of a cell by their mirror image in its first octant.

        Each place in that octant maps to a list of (the mirrored axes, the place that mirroring them gives).
        Clouds and kernels are symmetric, so A is computed only for the first octant.
        """
        images: dict[Place, list[tuple[tuple[int, ...], Place]]] = {}
        for image in np.ndindex((len(self.nodes),) * self.dim):
            place = tuple(min(k, len(self.nodes) - 1 - k) for k in image)
            axes = tuple(axis for axis in range(self.dim) if place[axis] != image[axis])
            images.setdefault(place, []).append((axes, image))
        return images

    def cloud(self, place: Place) -> np.ndarray:
        """Return c[x, y, z] for a point at this place."""
        return outer_product([self.nodes[k].cloud for k in place])

    def within(self, cells: int) -> list[slice]:
        """Return the box of offsets within this many cells of the cloud. Index 0 is the most negative offset
        that a kernel reaches.
        """
        return [slice(max(reach - cells, 0), reach + self.width + min(cells, reach)) for reach in self.reach]

    def _spread(self, node: int, axis: int, odd: bool) -> np.ndarray:
        """Return the matrix [x, d] = c(x + d) ± c(x − d), which convolves the cloud with half of an even or odd
        kernel along one axis.
        """
        reach = self.reach[axis]
        x, d = np.ogrid[: self.width + 2 * reach, : reach + 1]
        cloud = np.pad(self.nodes[node].cloud, 2 * reach)
        return cloud[x + reach + d] + (-1) ** odd * (d > 0) * cloud[x + reach - d]

    def coefficients(self, place: Place, kernel: Kernel, box: Sequence[slice]) -> np.ndarray:
        """Return A[bin, x, y, z] in a box of offsets. The cloud is a product over the axes, so they are
        convolved in turn.
        """
        values, odd = kernel
        matrices = [self.spread(node, axis, odd[axis])[box[axis]] for axis, node in enumerate(place)]
        used = [np.flatnonzero(matrix.any(0)).max(initial=0) + 1 for matrix in matrices]
        values = values[(slice(None), *map(slice, used))]
        for axis, (matrix, count) in enumerate(zip(matrices, used)):
            done, rest = values.shape[: axis + 1], values.shape[axis + 2 :]
            if rest:
                values = matrix[:, :count] @ values.reshape(math.prod(done), count, -1)
            else:
                values = values.reshape(-1, count) @ matrix[:, :count].T
            values = values.reshape(*done, -1, *rest)
        return values

    def on_itself(self, kernel: Kernel) -> np.ndarray:
        """Return Σ_x c A, the pair of a point with itself, as [bin, node along x, node along y, …]."""
        values, odd = kernel
        for axis, span in enumerate(self.within(0)):
            rows = [node.cloud @ self.spread(k, axis, odd[axis])[span] for k, node in enumerate(self.nodes)]
            values = np.tensordot(values, rows, (1, 1))
        return values


# Along each axis, by order. Three are exact for "cic", and leave a few % of the terms of the other schemes.
NODES = {2: 7, 3: 3}
SLAB_VALUES = 2**21
NEGLIGIBLE = 3e-3  # of a point's weight, in a bin around itself
NEAR_CELLS = 2  # times ell_max + 2. Farther from a point, both of its sides have one direction.

Parity = tuple[bool, ...]  # whether a product of two harmonics is odd along each axis


def without_self_terms(job: Job[Mesh], sums: Array) -> Array:
    """Subtract the self terms from a job's sums [region, multiplet, tuple].

    The regions share the terms as they share the points' squared weights. Vertices without a common point have
    none.

    The terms are found for each product of harmonics in `tables.factors`, and `tables.mixing` makes multiplets
    of those.
    """
    assert isinstance(job.centre, Mesh)
    for mesh, other in itertools.combinations([job.centre, *job.others], 2):
        if shared := shared_points(mesh.points, other.points):
            break
    else:
        return sums
    tables = tables_for(job.basis)
    one = OneCloud(job, mesh, NODES[job.basis.order])
    assert isinstance(tables, Products)
    if job.basis.order == 2:
        totals = _totals(one, mesh, shared).ravel()
        kernels = one.kernels(tables.factors[:, 0].tolist())
        terms = [one.on_itself(kernel).reshape(one.bin_count, -1) @ totals for kernel in kernels]
    else:
        terms = _Triangles(job, one, mesh).terms(tables.factors)
    columns = [term[tuple(job.statistic.tuples.T)] for term in terms]
    mixed = tables.mixing(namespace(*columns).stack(columns, 1))
    return sums - _region_shares(job, mesh, shared)[:, None, None] * mixed


def _region_shares(job: Job[Mesh], mesh: Mesh, points: Points) -> Array:
    """Return each region's share of the weight of these points, which are weighted by w² already."""
    if not job.regions:
        return np.ones(1)
    assert mesh.in_cells
    positions, weights = points.joined()
    cells, unit = mesh.in_cells(positions), [1.0] * len(mesh.shape)
    squares = assign(cells, weights, mesh.shape, unit, "ngp")
    labels = job.regions.of_cells((0,) * squares.ndim, squares.shape).ravel()
    if is_traced(squares):
        return namespace(squares).bincount(labels, squares.ravel(), length=job.region_count) / squares.sum()
    return np.bincount(labels, squares.ravel(), job.region_count) / squares.sum()


def _totals(one: OneCloud, mesh: Mesh, points: Points) -> Array:
    """Return the points' summed weight at each place in a cell, as [node along x, node along y, …]."""
    _, weights, (*shares, last) = split_among_nodes(mesh, points, one.nodes)
    rows = [math.prod(along, start=weights) @ last.T for along in itertools.product(*shares)]
    return namespace(*rows).stack(rows).reshape((len(last),) * one.dim)


def _fft(*arrays: Array) -> ModuleType:
    """Return SciPy's FFT module, or JAX's if an array is traced."""
    import scipy.fft

    return namespace(*arrays).fft if any(map(is_traced, arrays)) else scipy.fft


def _sign(parity: Parity, mirrored: Sequence[int]) -> int:
    """Return the factor that mirroring these axes gives to a function of this parity."""
    return (-1) ** sum(parity[axis] for axis in mirrored)


class _Triangles:
    """The self terms at order 3. Each is [bin of side 1, bin of side 2], for one pair of real harmonics.

    The mirror images of a place are mirrored back and summed with it, so that only one octant of places is
    convolved.
    """

    def __init__(self, job: Job[Mesh], one: OneCloud, mesh: Mesh) -> None:
        from scipy.fft import next_fast_len

        assert isinstance(job.centre, Mesh)
        self.one, self.mesh, self.basis = one, mesh, job.basis
        self.centre, self.sides = job.centre, job.others
        self.images = one.mirror_images()
        self.lengths = [next_fast_len(one.width + 2 * reach, True) for reach in one.reach]
        self.near = NEAR_CELLS * (job.basis.ell_max + 2) if job.basis.axis is None else max(one.reach)
        self.correlations, self.lags = cache(self._correlations), cache(self._lags)
        self.spectrum = cache(lambda *key: _fft(self.lags(*key)).rfftn(self.lags(*key), self.lengths))

    def terms(self, factors: np.ndarray) -> list[Array]:
        """Return the sum of all self terms for each pair of harmonics in `factors[pair, side]`.

        Far from a point, its two sides have one direction. So the term on both sides is exact only nearby, and
        beyond that it is the monopole's times the two harmonics along one direction.
        """
        (first, second), terms = self.sides, []
        kernels = self.one.kernels([h for pair in factors.tolist() for h in dict.fromkeys(pair)])
        for h1, h2 in factors.tolist():
            k1 = next(kernels)
            k2 = k1 if h2 == h1 else next(kernels)
            parity = tuple(np.not_equal(k1[1], k2[1]).tolist())
            with_first = self._on_centre(first, second, k1, k2, parity)
            same = first is second and k1 is k2
            with_second = with_first if same else self._on_centre(second, first, k2, k1, parity)
            sides = self._on_both_sides(k1, k2, parity, self.one.within(self.near))
            far = self._far_on_both_sides * self._along_one_direction(h1) * self._along_one_direction(h2)
            terms.append(sides + far + with_first + with_second.T - 2 * self._on_all_three(k1, k2, parity))
        return terms

    def _along_one_direction(self, harmonic: int) -> float:
        """Return Y / Y_0 along x. The multiplets would be the same along any other direction."""
        direction, evaluate = list(np.eye(self.one.dim)[:, :1]), self.basis.harmonics.evaluate
        return float(np.ravel(evaluate(harmonic, direction) / evaluate(0, direction))[0])

    @cached_property
    def _far_on_both_sides(self) -> Array:
        """The monopole's term on both sides, from the centres that are not near the point."""
        if self.near >= max(self.one.reach):
            return 0.0
        (monopole,), even = self.one.kernels([0]), (False,) * self.one.dim
        boxes = map(self.one.within, (max(self.one.reach), self.near))
        whole, near = (self._on_both_sides(monopole, monopole, even, box) for box in boxes)
        return whole - near

    def _on_both_sides(self, k1: Kernel, k2: Kernel, parity: Parity, box: list[slice]) -> Array:
        """Return Σ_x C_0 A_1 A_2 over a box of offsets, which is taken a slab at a time to bound the memory."""
        count, owners = self.one.bin_count, frozenset(self.sides)
        gram: Array = np.zeros((count, count))
        planes = max(1, SLAB_VALUES // math.prod((span.stop - span.start for span in box[1:]), start=count))
        starts = range(box[0].start, box[0].stop, planes)
        for place, start in itertools.product(self.correlations(owners, self.centre), starts):
            slab = (slice(start, min(start + planes, box[0].stop)), *box[1:])
            a1 = self.one.coefficients(place, k1, slab).reshape(count, -1)
            a2 = a1 if k2 is k1 else self.one.coefficients(place, k2, slab).reshape(count, -1)
            gram = gram + (a1 * self.lags(owners, self.centre, place, parity)[slab].ravel()) @ a2.T
        return gram

    def _on_centre(
        self, side: Mesh, other: Mesh, side_kernel: Kernel, other_kernel: Kernel, parity: Parity
    ) -> Array:
        """Return Σ_x c A Σ_d C(x + d) K(d), for a point that is both the centre and the end of `side`.

        The result is [bin of `side`, bin of
        `other`]. Only the first bins come near enough to the point to count.
        """
        one, owners = self.one, frozenset((self.centre, side))
        places = self.correlations(owners, other)
        stencils = {
            place: one.cloud(place) * one.coefficients(place, side_kernel, one.within(0)) for place in places
        }
        rows = [np.zeros(one.bin_count)] * one.bin_count
        for index in range(one.bin_count):
            if all(abs(stencil[index]).sum() < NEGLIGIBLE for stencil in stencils.values()):
                continue
            product = sum(
                self.spectrum(owners, other, place, parity) * self._conjugate_spectrum(stencil[index])
                for place, stencil in stencils.items()
            )
            values = _fft(product).irfftn(product, self.lengths)
            for axis, (reach, odd) in enumerate(zip(one.reach, other_kernel[1])):  # onto the kernel's octant
                d = np.arange(reach + 1)
                signs = ((-1) ** odd * (d > 0)).reshape(-1, *[1] * (one.dim - 1 - axis))
                values = values.take(reach + d, axis) + signs * values.take(reach - d, axis)
            rows[index] = other_kernel[0].reshape(one.bin_count, -1) @ values.ravel()
        return namespace(*rows).stack(rows)

    def _conjugate_spectrum(self, stencil: np.ndarray) -> np.ndarray:
        """Return the conjugate of a small stencil's real FFT. For so few taps, matrices are quicker than an FFT."""
        for axis, n in enumerate(self.lengths, 1):
            modes = np.arange(n // 2 + 1 if axis == len(self.lengths) else n)
            stencil = np.tensordot(
                stencil, np.exp(2j * np.pi / n * np.outer(range(len(stencil)), modes)), (0, 0)
            )
        return stencil

    @cached_property
    def _cubes(self) -> Array | None:
        """Σw³ at each place, of the points that all three vertices share; or None if they share none."""
        first, second = self.sides
        shared = shared_points(shared_points(self.centre.points, first.points), second.points)
        return _totals(self.one, self.mesh, shared) if shared else None

    def _on_all_three(self, k1: Kernel, k2: Kernel, parity: Parity) -> Array:
        """Return Σw³ Σ_x c A_1 A_2, the triangle of a point with itself."""
        one = self.one
        gram: Array = 0.0
        if self._cubes is None:
            return gram
        for place, images in self.images.items():
            total = sum(_sign(parity, axes) * self._cubes[image] for axes, image in images)
            a1, a2 = (one.coefficients(place, k, one.within(0)).reshape(one.bin_count, -1) for k in (k1, k2))
            gram = gram + total * ((a1 * one.cloud(place).ravel()) @ a2.T)
        return gram

    def _lags(self, owners: frozenset[Mesh], other: Mesh, place: Place, parity: Parity) -> Array:
        """Return C(x) at a place, with its mirror images mirrored back and added, each with the sign of this
        parity.
        """
        images = zip(self.images[place], self.correlations(owners, other)[place])
        return sum(_sign(parity, axes) * namespace(lags).flip(lags, axes) for (axes, _), lags in images)

    def _correlations(self, owners: frozenset[Mesh], other: Mesh) -> dict[Place, list[Array]]:
        """Return C(x) at each mirror image of each place, by FFT over the whole mesh.

        M is that of the points that the two `owners` share, and f is the mesh `other`. The result is empty if
        they share no point.
        """
        from scipy.fft import next_fast_len

        one, (first, second, *_) = self.one, (*owners, *owners)
        if not (shared := shared_points(first.points, second.points)):
            return {}
        cells, weights, shares = split_among_nodes(self.mesh, shared, one.nodes)
        values = other.array if is_traced(other.array) else np.asarray(other.array)
        axes = zip(other.shape, one.reach, each_axis(other.periodic, one.dim))
        sizes = [n if wraps else next_fast_len(n + reach + one.width, True) for n, reach, wraps in axes]
        fft = _fft(values, weights, cells)
        spectrum = fft.rfftn(values, sizes)
        wanted = np.ix_(*(np.arange(-reach, one.width + reach) % n for reach, n in zip(one.reach, sizes)))

        def correlation(place: Place) -> Array:
            at_place = math.prod((along[k] for along, k in zip(shares, place)), start=weights)
            squares = assign(cells + 0.5, at_place, sizes, [1.0] * one.dim, "ngp")
            return fft.irfftn(fft.rfftn(squares).conj() * spectrum, sizes)[wanted]

        return {place: [correlation(image) for _, image in images] for place, images in self.images.items()}
