"""Fields with `continuum=True`, against closed forms and a plain Fourier sum."""

import itertools

import jax
import numpy as np
import pytest
from helpers import difference, noise, normal, planned, refused, warning
from scipy import special
from theory import EDGES, SHORTEST_WAVE, multipoles, shell_mean, smooth_field, wave_vectors, worst_multipole

import sarafft as sf


def fourier_sum(field, result):
    """The 3PCF, from kernels i^ℓ j_ℓ(kr) Y(k) that are written down in Fourier space."""
    k, values = wave_vectors(field.shape, field.boxsize), np.asarray(field.values)
    length, phi = np.linalg.norm(k, axis=0), np.arctan2(k[1], k[0])
    axes, (b1, b2), rows = range(1, field.ndim + 1), result.bin_tuples.T, []
    for ell in range(result.ell_max + 1):
        spectrum = np.fft.fftn(values) * shell_mean(ell, length, result.edges, field.ndim)
        if field.ndim == 3:
            theta = np.arctan2(np.hypot(k[0], k[1]), k[2])
            harmonics = [special.sph_harm_y(ell, m, theta, phi) for m in range(-ell, ell + 1)]
            factor = (-1) ** ell * (4 * np.pi) ** 2 / np.sqrt(2 * ell + 1)
        else:
            harmonics, factor = [np.exp(-1j * ell * phi)], 2 * np.pi
        coefficients = (np.fft.ifftn(spectrum * harmonic, axes=axes) for harmonic in harmonics)
        rows.append(factor * sum((values * a[b1] * a[b2].conj()).mean(tuple(axes)) for a in coefficients))
    return np.real(rows)


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        ((64, 64), None),
        ((32, 32, 32), None),
        ((20, 21, 24), None),
        ((60, 40), (45, 40)),
        ((36, 24, 24), (24,) * 3),
    ],
)
def test_smooth_fields_equal_a_fourier_sum(shape, box):
    field = smooth_field(shape, box)
    found = sf.npcf(field, 3, EDGES, 6, continuum=True)
    expected = fourier_sum(field, found)
    assert worst_multipole(found, expected) < 0.01
    assert worst_multipole(sf.npcf(field, 3, EDGES, 6), expected) > 0.05


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gaussian_blob(dim, side=40, width=3.2):
    blob = np.exp(-((np.indices((side,) * dim) - 19.3) ** 2).sum(0) / (2 * width**2))
    found = sf.npcf(sf.Field(blob), 3, EDGES, 6, continuum=True)

    def zeta(r1, r2, cosine):
        overlap = np.exp(-(r1**2 + r2**2 - r1 * r2 * cosine) / (3 * width**2))
        return (2 * np.pi * width**2 / (3 * side**2)) ** (dim / 2) * overlap

    assert worst_multipole(found, multipoles(zeta, found)) < 0.01


@pytest.mark.parametrize(
    "modes",
    [
        [(9, 0), (-4, 7), (-5, -7)],
        [(9, 0, 0), (-4, 6, 2), (-5, -6, -2)],
        [(1, 0, 0), (0, 2, 1), (-1, -2, -1)],
    ],
)
def test_a_triangle_of_plane_waves(modes, side=40):
    k, dim = 2 * np.pi / side * np.array(modes), len(modes[0])
    field = sf.Field(np.cos(np.tensordot(k, np.indices((side,) * dim), 1)).sum(0))
    found, lengths = sf.npcf(field, 3, EDGES, 6, continuum=True), np.linalg.norm(k, axis=1)
    (b1, b2), expected = found.bin_tuples.T, np.zeros(found.values.shape)
    for ell, (i, j) in itertools.product(range(7), itertools.permutations(range(3), 2)):
        radial, cosine = shell_mean(ell, lengths, EDGES, dim), k[i] @ k[j] / (lengths[i] * lengths[j])
        if dim == 3:
            angular = np.pi * np.sqrt(2 * ell + 1) * special.eval_legendre(ell, cosine)
        else:
            angular = (-1) ** ell * np.pi / 2 * special.eval_chebyt(ell, cosine)
        expected[ell] += angular * radial[b1, i] * radial[b2, j]
    assert worst_multipole(found, expected) < 0.01
    xi = sf.npcf(field, 2, EDGES, continuum=True).values[0]
    assert difference(xi, shell_mean(0, lengths, EDGES, dim).sum(1) / 2) < 1e-3


@pytest.mark.parametrize(("dim", "order"), [(2, 4), (2, 5), (2, 6), (3, 4)])
def test_two_resolutions_agree(dim, order, side=20):
    """The sum over centres is an integral only if no product of `order` waves is an alias of zero."""
    coarse = smooth_field((side,) * dim, shortest=max(SHORTEST_WAVE, 1.01 * order))
    spectrum = np.pad(np.fft.fftshift(np.fft.fftn(coarse.values)), side // 2)
    fine = sf.Field(np.fft.ifftn(np.fft.ifftshift(spectrum)).real * 2**dim, side)
    found, expected = (sf.npcf(f, order, np.linspace(1.5, 9, 8), 2, continuum=True) for f in (coarse, fine))
    assert worst_multipole(found, expected) < 0.01


@pytest.mark.parametrize("dim", [2, 3])
def test_a_constant_has_only_a_monopole(dim):
    found = sf.npcf(sf.Field(np.ones((20,) * dim)), 3, EDGES, 6, continuum=True).values
    assert abs(found[0] / (2 * (dim - 1) * np.pi) - 1).max() < 1e-3
    assert abs(found[1:]).max() < 1e-6


@pytest.mark.parametrize("periodic", [True, False])
def test_the_budget_changes_nothing(periodic):
    field = sf.Field(noise((840, 800)), periodic=periodic)
    options = {"continuum": True, "threads": 1}
    assert planned(field, 3, EDGES, 2, memory="20MB", **options)[0].plan.blocks > 1
    assert difference(*(sf.npcf(field, 3, EDGES, 2, memory=m, **options) for m in ("20MB", None))) < 1e-12


def test_gradients():
    values, step = noise((12, 10)), normal(12, 10)

    def measured(values):
        return sf.npcf(sf.Field(values), 3, [1, 2.5, 4], 2, continuum=True).values.real.sum()

    with jax.enable_x64():
        slope = float((jax.grad(measured)(values) * step).sum())
    assert slope == pytest.approx((measured(values + 1e-5 * step) - measured(values - 1e-5 * step)) / 2e-5)


def test_a_mask_leaves_the_values(side=200):
    x, y = 2 * np.pi / side * np.indices((side, side))
    wave, mask = np.cos(20 * x + 27 * y), np.hypot(x - 3, y - 3) > 1
    expected = shell_mean(0, 2 * np.pi / side * np.hypot(20, 27), EDGES, 2) / 2
    assert difference(sf.npcf(sf.Field(wave, mask=mask), 2, EDGES, continuum=True).values[0], expected) < 0.01
    with warning("mean"):
        constant = sf.npcf(sf.Field(np.full(mask.shape, 2.0), mask=mask), 3, EDGES, 4, continuum=True)
    assert abs(constant.values / (16 * np.pi) - np.eye(5)[:, :1]).max() < 1e-9


def test_the_setting_is_stored_and_kept_apart(tmp_path):
    field = sf.Field(noise((12, 12)))
    found = sf.npcf(field, 3, [1, 2, 4], 1, continuum=True, checkpoint=tmp_path / "run.h5")
    found.save(tmp_path / "zeta.h5")
    assert sf.load(tmp_path / "zeta.h5").continuum
    refused("continuum", sf.stack, [found, sf.npcf(field, 3, [1, 2, 4], 1)])
    refused("checkpoint", sf.npcf, field, 3, [1, 2, 4], 1, checkpoint=tmp_path / "run.h5")
