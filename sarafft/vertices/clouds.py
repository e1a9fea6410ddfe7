"""Dividing out the window of mass assignment, for `continuum=True`.

A cloud that is p cells wide multiplies each wave by sinc(k/2)^p along each axis. Its inverse is applied as a
short filter in real space, and not in Fourier space. So it works tile by tile, and a point's sharpened cloud
stays compact, which lets its self terms be computed.
"""

import dataclasses
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays.lazy import Box, Lazy, Values, each_axis, read_tile
from ..inputs.assignment import SHARPENING_REACH, cloud, filtered, sharpening, support
from ..job import Mesh, Points
from ..runtime.tracing import Array, namespace

PARTICLE_SCHEME = "pcs"  # with which particles read a field, once that is sharpened to match


@cache
def self_overlap(scheme: str) -> np.ndarray:
    """Return the mean of Σ_x c(x) c(x + e) over a point's place in its cell, for each lag e of its sharpened
    cloud c along one axis.
    """
    from scipy.interpolate import BSpline

    width = support(scheme)
    spline = BSpline.basis_element(np.arange(-width, width + 1))  # the cloud convolved with itself
    return np.convolve(
        np.convolve(spline(np.arange(1 - width, width)), sharpening(scheme)), sharpening(scheme)
    )


class Node(NamedTuple):
    """A place along one axis of a cell, at which functions of a point's place are known."""

    place: float  # from 0 to 1, with 0 where the cloud enters a new cell
    cloud: np.ndarray  # sharpened


def nodes_in_cell(scheme: str, most: int) -> list[Node]:
    """Return Gauss's nodes across a cell, up to `most`. A product of two clouds is a polynomial in the place, so
    2p − 1 of them are exact.
    """
    width = support(scheme)
    places = (np.polynomial.legendre.leggauss(min(most, 2 * width - 1))[0] + 1) / 2
    _, shares = cloud(scheme, places + (width - 1) / 2)
    return [
        Node(t, np.convolve(node_shares, sharpening(scheme)))
        for t, node_shares in zip(places, np.transpose(shares))
    ]


def split_among_nodes(mesh: Mesh, points: Points, nodes: list[Node]) -> tuple[Array, Array, list[Array]]:
    """Share each point among the nodes of its cell, by Lagrange's interpolation.

    It returns the first cell of each sharpened cloud [point, axis], the weights [point], and for each axis the
    shares [node, point].
    """
    assert mesh.in_cells and mesh.scheme
    positions, weights = points.joined()
    start = mesh.in_cells(positions) - (support(mesh.scheme) - 1) / 2
    xp = namespace(start)
    first = xp.floor(start)
    powers = np.arange(len(nodes))
    from_powers = np.linalg.inv(np.array([node.place for node in nodes]) ** powers[:, None])
    shares = [from_powers @ xp.stack([t ** int(k) for k in powers]) for t in (start - first).T]
    return first - SHARPENING_REACH, weights, shares


def sharpened(mesh: Mesh, scheme: str) -> Mesh:
    """Divide the window of `scheme` out of each component. A periodic mesh in a file is filtered as it is read."""
    taps, wraps = sharpening(scheme), each_axis(mesh.periodic, len(mesh.shape))

    def sharpen(array: Values) -> Values:
        if isinstance(array, Lazy) and all(wraps):
            return _Sharpened(array, taps)
        return filtered(array, taps, wraps)

    return dataclasses.replace(mesh.mapped(sharpen), scheme=scheme)


class _Sharpened(Lazy):
    """A periodic array that is filtered as it is read."""

    def __init__(self, array: Lazy, taps: np.ndarray) -> None:
        self.array, self.taps, self.dtype = array, taps, np.dtype(float)
        self.shape, self.axes, self.by_path = array.shape, array.axes, array.by_path
        self.grain = tuple(max(n, 8 * SHARPENING_REACH) for n in array.grain)

    def read(self, box: Box) -> np.ndarray:
        origin = [span.start - SHARPENING_REACH for span in box]
        shape = [span.stop - span.start + 2 * SHARPENING_REACH for span in box]
        wider = filtered(read_tile(self.array, origin, shape, True, float), self.taps, (True,) * self.ndim)
        return wider[(slice(SHARPENING_REACH, -SHARPENING_REACH),) * self.ndim]
