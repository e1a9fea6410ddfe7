"""Ordinary jobs of turbulence and interstellar-medium work."""

import subprocess
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from helpers import sample

import sarafft as sf

EDGES = [1, 2, 4, 6]


def told(job):
    """The value of a call and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = job()
    return value, " ".join(str(warning.message) for warning in caught)


def snapshots(sigma, seeds):
    fields = (sf.mock.lognormal_field((64, 64), sigma=sigma, slope=-1, seed=seed) for seed in seeds)
    return [sf.npcf(field.overdensity(), 3, EDGES, 1) for field in fields]


def line_cube(path, systemic):
    """A line with a velocity gradient in the left half, and only noise in the right half."""
    channel, _, x = np.indices((40, 32, 32))
    cube = np.exp(-0.5 * ((channel - 14 - 0.7 * x) / 2) ** 2) * (x < 16) + 0.02 * np.random.default_rng(
        0
    ).normal(size=x.shape)
    header = fits.Header(
        {"CTYPE1": "RA---SIN", "CDELT1": -1e-3, "CTYPE2": "DEC--SIN", "CDELT2": 1e-3, "BUNIT": "K"}
    )
    header.update({"CTYPE3": "VRAD", "CUNIT3": "km/s", "CDELT3": 1.0, "CRPIX3": 1.0, "CRVAL3": systemic})
    fits.writeto(path, cube, header)
    return path


# A user measured the log of the data, and the mocks as overdensities. stack() refuses this mixture, but the
# test is silent.
def test_data_and_mocks_with_different_transforms():
    null = sf.stack(snapshots(0.5, range(19)))
    data = sf.npcf(
        sf.mock.lognormal_field((64, 64), sigma=0.5, slope=-1, seed=50).standardized_log(), 3, EDGES, 1
    )
    try:
        _, text = told(lambda: sf.significance(data, null))
    except sf.InputError as error:
        text = str(error)
    assert "log" in text or "transform" in text


# A user looked for anisotropy about the mean field, with the default settings. This field is exactly isotropic.
def test_no_false_hexadecapole_about_an_axis():
    r2 = sum((axis - 16.0) ** 2 for axis in np.indices((32, 32, 32)))
    blob = sf.Field(np.exp(-r2 / 32)).subtract_mean()
    xi, text = told(lambda: sf.npcf(blob, 2, 5, 4, line_of_sight="z"))
    assert "continuum" in text or np.abs(xi.values[2]).max() < 0.02 * xi.values[0].max()


# A user measured the centroid velocities of one cloud at two systemic velocities. The command divides them by
# their mean.
def test_centroid_velocities_do_not_depend_on_the_systemic_velocity(tmp_path):
    found = []
    for systemic in (5.0, 1600.0):
        cube, output = line_cube(tmp_path / f"{systemic}.fits", systemic), tmp_path / f"{systemic}.h5"
        options = ["--project", "z", "--moment", "1", "--order", "2", "--bins", "3", "-o", str(output)]
        subprocess.run(
            [sys.executable, "-m", "sarafft", "measure", str(cube), *options], check=True, capture_output=True
        )
        found.append(sf.load(output).values)
    np.testing.assert_allclose(*found, rtol=1e-6)


# A user made a velocity map of a noisy cube, since the manual says that pixels without signal are masked.
def test_centroid_map_leaves_out_pixels_of_pure_noise(tmp_path):
    cube, _ = told(lambda: sf.read_field(line_cube(tmp_path / "cube.fits", 5.0)))
    velocity, text = told(lambda: cube.project("z", moment=1))
    kept = np.asarray(velocity.mask) > 0 if velocity.mask is not None else np.ones((32, 32), bool)
    assert kept[:16].all()
    assert "noise" in text or kept[16:].mean() < 0.02


# A user averaged over the three projections of a cube, over slabs, and over slices along each axis, for error bars.
@pytest.mark.parametrize("views", ["projections", "slabs", "slices"])
def test_views_of_one_cube_stack(views):
    cube = sf.mock.lognormal_field(24)
    images = {
        "projections": [cube.project(axis) for axis in "xyz"],
        "slabs": [cube.project("z", channels=(first, first + 8)) for first in (0, 8, 16)],
        "slices": [cube.slice(axis, 3) for axis in "xyz"],
    }[views]
    results = [sf.npcf(image.overdensity(), 3, EDGES, 1) for image in images]
    np.testing.assert_allclose(sf.stack(results).values, np.mean([result.values for result in results], 0))


# A user compared an observed image with a simulated one, and gave both the same bins in arcseconds.
def test_observation_and_simulation_with_the_same_bins_in_arcseconds():
    edges = [30, 70, 110, 150] * u.arcsec
    image = sf.read_field(sample("perseus_b5_column_density.fits")).standardized_log()
    model = sf.Field(sf.mock.lognormal_field((64, 64)).values, 64 * 14 * u.arcsec).standardized_log()
    observed, _ = told(lambda: sf.npcf(image, 3, edges, 1))
    simulated = sf.npcf(model, 3, edges, 1)
    np.testing.assert_allclose((observed - simulated).values, observed.values - simulated.values)
    observed.plot(compare=simulated)


# A user wanted ξ+ and ξ− of a polarisation map in one figure.
def test_xi_plus_and_xi_minus_share_a_figure():
    q, v = np.random.default_rng(0).normal(size=(2, 32, 32))
    field = sf.Field(q + 1j * v, spin=2)
    plus, minus = sf.npcf((field, field.conj()), 2, EDGES), sf.npcf(field, 2, EDGES)
    drawn = [line.get_ydata() for line in plus.plot(compare=minus).axes[0].lines]
    assert any(len(y) == 3 and np.allclose(y, minus.values[0].real) for y in drawn)
