"""Vectors for the explicit sums: every choice of one Cartesian component at each vertex is a scalar sum."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from ..basis import Isotropic, Label, WithVectors
from ..job import Job, Mesh
from . import functions

Moments = Iterator[tuple[int, int, np.ndarray]]
# v_m for m = −1, 0, 1, from (v_x, v_y, v_z)
SPHERICAL = np.array([[1, -1j, 0], [0, 0, math.sqrt(2)], [-1, -1j, 0]]) / math.sqrt(2)


def component_moments(job: Job, scalar_moments: Callable[[Job], Moments]) -> Moments:
    """Yield the moments of the components, each as [the centre's component, (component, harmonic) of each side]."""
    choices = [
        [dataclasses.replace(vertex, array=component) for component in vertex.components]
        if isinstance(vertex, Mesh)
        else [vertex]
        for vertex in job.vertices
    ]
    counts, size = [len(options) for options in choices], len(job.basis.harmonics)
    moments: dict[tuple[int, int], np.ndarray] = {}
    for index in itertools.product(*map(range, counts)):
        centre, *sides = (options[k] for options, k in zip(choices, index))
        place: tuple[int | slice, ...] = index[0], *(slice(k * size, (k + 1) * size) for k in index[1:])
        for region, column, moment in scalar_moments(
            dataclasses.replace(job, centre=centre, others=tuple(sides))
        ):
            if (region, column) not in moments:
                moments[region, column] = np.zeros([counts[0], *(n * size for n in counts[1:])], complex)
            moments[region, column][place] += moment
    return ((*key, moment) for key, moment in moments.items())


class VectorCouplings:
    """A function of direction is written over the scalar harmonics, by quadrature at nodes that avoid the poles."""

    def __init__(self, basis: WithVectors) -> None:
        top = basis.harmonics.ell_max
        cosine, weights = np.polynomial.legendre.leggauss(top + 2)
        azimuth = 2 * np.pi * np.arange(2 * top + 3) / (2 * top + 3)
        self.theta, self.phi = np.arccos(cosine).repeat(len(azimuth)), np.tile(azimuth, len(cosine))
        sine = np.sin(self.theta)
        self.u = np.array([sine * np.cos(self.phi), sine * np.sin(self.phi), np.cos(self.theta)])
        shares = weights.repeat(len(azimuth)) * 2 * np.pi / len(azimuth)
        self.basis, self.projection = basis, (functions.harmonics(basis, self.u.T).conj() * shares).T
        sides = {key for label in basis.multiplets for key in self._sides(label)} if basis.order > 2 else ()
        self.modes = {key: self._expanded(self._harmonics(*key)) for key in sides}

    def _sides(self, label: Label) -> list[tuple[int, int, int]]:
        return list(zip(self.basis.spins[1:], self.basis.side_labels(label), self.basis.kinds(label)))

    def _expanded(self, values: np.ndarray) -> np.ndarray:
        """Expand in harmonics, from [row, component, node] to [row, (component, harmonic)]."""
        return (values @ self.projection).reshape(len(values), -1)

    def _harmonics(self, vector: int, ell: int, c: int) -> np.ndarray:
        """Return Y^c_ℓm as [m, component, node]."""
        values, slopes = special.sph_harm_y(
            ell, np.arange(-ell, ell + 1)[:, None], self.theta, self.phi, diff_n=1
        )
        if c == 0:
            return values[:, None] * (self.u if vector else 1)
        east = np.array([-np.sin(self.phi), np.cos(self.phi), 0 * self.phi])
        south = np.cross(east, self.u, axis=0)
        gradient = slopes[:, None, :, 0] * south + slopes[:, None, :, 1] / np.sin(self.theta) * east
        gradient /= math.sqrt(ell * (ell + 1))
        return gradient if c == 1 else 1j * np.cross(self.u[None], gradient, axis=1)

    def _pair_term(self, c: int) -> np.ndarray:
        """Return the term of kind c at order 2, as [the centre's component, the side's, node]."""
        centre, side = (self.u if vector else np.ones((1, len(self.phi))) for vector in self.basis.spins)
        if c == 2:
            return 0.5j * np.cross(np.eye(3)[:, None], np.eye(3)) @ self.u
        along = centre[:, None] * side
        return (np.eye(3)[..., None] - along) / 2 if c else along

    def __call__(self, label: Label, moment: np.ndarray) -> complex:
        basis = self.basis
        if basis.order == 2:
            return (self._expanded(self._pair_term(label[1])) * moment).sum()
        for key in self._sides(label):  # each pass turns the second axis into a last one over m
            moment = np.tensordot(moment, self.modes[key], (1, 1))
        degrees = label[: 1 - basis.order]
        if basis.spins[0]:
            moment, degrees = np.tensordot(SPHERICAL, moment, 1), (1, *degrees)
        chain = Isotropic(3, basis.legs + 1, max(degrees))
        return (functions.coupling(chain, degrees[:1] if basis.legs == 2 else degrees)[1] * moment).sum()
