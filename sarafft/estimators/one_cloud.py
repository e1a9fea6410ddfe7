"""What one gridded point adds to the coefficients around it, for each of a few places within its cell.

x runs over the offsets from the first cell of the point's cloud c. A(x) = Σ_d c(x + d) K(d) for a kernel K.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from ..coefficients.mesh.continuum import ContinuumKernels
from ..coefficients.mesh.octants import outer_product
from ..job import Job, Mesh
from ..vertices.clouds import nodes_in_cell

Place = tuple[int, ...]  # a node along each axis
Kernel = tuple[
    np.ndarray, Sequence[bool]
]  # K[bin, dx, dy, dz] on one octant, and the axes in which it is odd


class OneCloud:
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
        bins = [self._kernels.octants(index, harmonics) for index in range(self.bin_count)]
        for harmonic, *octants in zip(harmonics, *bins):
            values = np.zeros((self.bin_count, *np.add(self.reach, 1)))
            for own, octant in zip(values, octants):
                own[tuple(map(slice, octant.shape))] = octant
            yield values, self._kernels.harmonics.is_odd(harmonic)

    def mirror_images(self) -> dict[Place, list[tuple[tuple[int, ...], Place]]]:
        """For each place in one octant of the cell: some axes, and the place that mirroring them gives."""
        found: dict[Place, list[tuple[tuple[int, ...], Place]]] = {}
        for image in np.ndindex((len(self.nodes),) * self.dim):
            place = tuple(min(k, len(self.nodes) - 1 - k) for k in image)
            axes = tuple(axis for axis in range(self.dim) if place[axis] != image[axis])
            found.setdefault(place, []).append((axes, image))
        return found

    def cloud(self, place: Place) -> np.ndarray:
        return outer_product([self.nodes[k].cloud for k in place])

    def within(self, cells: int) -> list[slice]:
        """The offsets that lie no farther from the cloud. Index 0 is the most negative one that a kernel reaches."""
        return [slice(max(reach - cells, 0), reach + self.width + min(cells, reach)) for reach in self.reach]

    def _spread(self, node: int, axis: int, odd: bool) -> np.ndarray:
        """[x, d] along one axis: c(x + d) ± c(x − d)."""
        reach = self.reach[axis]
        x, d = np.ogrid[: self.width + 2 * reach, : reach + 1]
        cloud = np.pad(self.nodes[node].cloud, 2 * reach)
        return cloud[x + reach + d] + (-1) ** odd * (d > 0) * cloud[x + reach - d]

    def coefficients(self, place: Place, kernel: Kernel, box: Sequence[slice]) -> np.ndarray:
        """A[bin, x, y, z] in a box of offsets."""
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
        """Σ_x c A, as [bin, node along x, along y, …]."""
        values, odd = kernel
        for axis, own in enumerate(self.within(0)):
            rows = [node.cloud @ self.spread(k, axis, odd[axis])[own] for k, node in enumerate(self.nodes)]
            values = np.tensordot(values, rows, (1, 1))
        return values
