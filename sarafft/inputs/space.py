"""The space that points live in: flat, periodic or not, or of constant curvature."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.lazy import Periodic
from ..basis.harmonics import solid_angle
from ..errors import InputError
from ..runtime.tracing import Array, namespace

DEGREE = math.pi / 180


def parse_periodic(periodic: object, dim: int) -> Periodic:
    flags = np.asarray(periodic, object)
    if flags.shape not in ((), (dim,)) or not all(np.ndim(f) == 0 and f in (True, False) for f in flags.flat):
        raise InputError(f"periodic must be True or False, or {dim} of them, one per axis, not {periodic!r}.")
    wraps = tuple(map(bool, flags.flat))
    return wraps[0] if len(set(wraps)) == 1 else wraps


@dataclass(frozen=True)
class Space:
    """A space of constant curvature. With `sky`, positions are unit vectors, and the unit of length is a degree."""

    dim: int
    boxsize: tuple[float, ...] | None = None
    curvature: float = 0.0
    sky: bool = False

    def __str__(self) -> str:
        if self.sky:
            return "the sphere"
        if self.boxsize:
            return f"a periodic box of {' × '.join(f'{side:.10g}' for side in self.boxsize)}"
        if self.curvature:
            return f"{self.dim}D space of curvature {self.curvature:g}"
        return f"open {self.dim}D space"

    def sine(self, r: np.ndarray) -> np.ndarray:
        """Return the circumference, over 2π, of a circle of geodesic radius r."""
        if not self.curvature:
            return r
        root = math.sqrt(abs(self.curvature))
        return (np.sin if self.curvature > 0 else np.sinh)(root * r) / root

    def squared_chord(self, r: np.ndarray) -> np.ndarray:
        """Return the squared distance in the embedding space, which rises with the geodesic distance r."""
        squared = (2 * self.sine(r / 2)) ** 2
        # No direction leads to the antipode, so it must stay out of the last bin.
        return np.minimum(squared, 4 / self.curvature * (1 - 1e-14)) if self.curvature > 0 else squared

    def shell_volumes(self, edges: Any) -> np.ndarray:
        """Return the volume between each two edges. It is exact in flat space and on the sphere, and else only a
        measure of size.
        """
        chords = self.squared_chord(np.array(edges)) ** 0.5
        return solid_angle(self.dim) / self.dim * np.diff(chords**self.dim)

    def embed(self, positions: np.ndarray) -> np.ndarray:
        """Place points on the sphere or hyperboloid in one more dimension, measured from the origin's image."""
        if self.sky:
            return (positions - [0, 0, 1]) / DEGREE
        if not self.curvature:
            return positions
        r = np.linalg.norm(positions, axis=1, keepdims=True)
        height = -2 * self.sine(r / 2) ** 2 * math.copysign(math.sqrt(abs(self.curvature)), self.curvature)
        return np.hstack([positions * self.sine(r) / np.where(r > 0, r, 1), height])

    def frames(self, embedded: np.ndarray) -> np.ndarray:
        """Return projections on the origin's axes, carried along the geodesic, as [point, axis, embedding axis]."""
        across, root = embedded[:, :-1], math.sqrt(abs(self.curvature))
        length = np.linalg.norm(across, axis=1, keepdims=True)
        radial = np.where(length > 0, across / np.where(length > 0, length, 1), np.eye(self.dim)[0])
        change = np.hstack([root * embedded[:, -1:] * radial, -root * length])
        return np.eye(self.dim, self.dim + 1) + radial[:, :, None] * change[:, None, :]

    def searchable(self, positions: np.ndarray) -> np.ndarray:
        """Return coordinates in which no Euclidean distance exceeds the geodesic one."""
        return self.embed(positions) if self.curvature > 0 else positions


SPHERE = Space(2, curvature=DEGREE**2, sky=True)


def sky_frames(directions: np.ndarray) -> np.ndarray:
    """Return e_θ and e_φ at unit vectors, none of which is exactly at a pole, as [point, (south, east), axis]."""
    x, y, z = directions.T
    sine = np.hypot(x, y)
    return (
        np.stack([np.stack([z * x, z * y, -(sine**2)], 1), np.stack([-y, x, 0 * z], 1)], 1)
        / sine[:, None, None]
    )


def los_vectors(positions: np.ndarray) -> np.ndarray:
    """Return the direction of each point from the origin, or z for a point at the origin."""
    return np.stack(los_components(*positions.T), 1)


def los_frames(positions: np.ndarray) -> np.ndarray:
    """Return frames like those of `Space.frames`, right-handed and with the line of sight last. No fourth
    coordinate counts.
    """
    n = los_vectors(positions)
    first = np.cross(n, np.eye(3)[abs(n).argmin(1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.pad(np.stack([first, np.cross(n, first), n], 1), [(0, 0), (0, 0), (0, 1)])


def los_components(x: Array, y: Array, z: Array) -> list[Array]:
    """Return the components of `los_vectors`, for coordinates that broadcast together and may be traced."""
    distance = namespace(x, y, z).sqrt(x * x + y * y + z * z)
    at_origin = distance == 0
    return [coordinate / (distance + at_origin) for coordinate in (x, y, z + at_origin)]
