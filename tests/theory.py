"""Smooth fields, and the means of known functions over true shells."""

import numpy as np
from helpers import normal
from scipy import special

import sarafft as sf

EDGES = np.array([1.5, 3, 4.5, 6, 7.5, 9])
SHORTEST_WAVE = 4.4  # cells


def worst_multipole(found, expected):
    found, expected = (x.values if isinstance(x, sf.Result) else x for x in (found, expected))
    return (abs(found - expected).max(1) / abs(expected).max(1)).max()


def bin_nodes(edges, dim):
    """Radii and weights, each [bin, node], for means over shells."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    radii = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    weights = weights * radii ** (dim - 1)
    return radii, weights / weights.sum(1, keepdims=True)


def multipoles(zeta, result):
    """Those of a function zeta(r1, r2, cos θ), in the bins of a result."""
    radii, shares = bin_nodes(result.edges, result.dim)
    nodes, weights = np.polynomial.legendre.leggauss(96)
    theta, ell = np.pi * (nodes + 1) / 2, np.arange(result.ell_max + 1)[:, None]
    if result.dim == 3:
        basis = (-1) ** ell * np.sqrt(2 * ell + 1) * np.pi**2 * special.eval_legendre(ell, np.cos(theta))
        basis *= np.sin(theta)
    else:
        basis = np.pi * np.cos(ell * theta)
    columns = []
    for b1, b2 in result.bin_tuples:
        values = zeta(radii[b1][:, None, None], radii[b2][:, None], np.cos(theta))
        columns.append(basis * weights @ np.einsum("i,j,ijt->t", shares[b1], shares[b2], values))
    return np.transpose(columns)


def shell_mean(ell, k, edges, dim):
    """[bin, ...]: of j_ℓ(kr), or of J_ℓ(kr) in 2D."""
    radii, shares = bin_nodes(edges, dim)
    distinct, inverse = np.unique(k, return_inverse=True)
    wave = (special.spherical_jn if dim == 3 else special.jv)(ell, radii[..., None] * distinct)
    return (wave * shares[..., None]).sum(1)[:, inverse.reshape(np.shape(k))]


def wave_vectors(shape, box):
    lines = [2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(shape, box)]
    return np.array(np.meshgrid(*lines, indexing="ij"))


def smooth_field(shape, box=None, shortest=SHORTEST_WAVE):
    """Skewed, with equal power in every wave that is long enough."""
    box = np.array(box or shape, float)
    k = np.linalg.norm(wave_vectors(shape, box), axis=0) * max(box / shape)
    kept = (k > 0) & (k <= 2 * np.pi / shortest)
    gaussian = np.fft.ifftn(np.fft.fftn(normal(*shape)) * kept).real
    return sf.Field(np.fft.ifftn(np.fft.fftn(np.exp(gaussian / gaussian.std())) * kept).real, tuple(box))
