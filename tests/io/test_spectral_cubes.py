"""What an observer does with a line cube: moments, the beam, and a noisy map."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import normal, refused, warning

import sarafft as sf
from sarafft.cli import main

VELOCITIES = 900 - 5 * np.arange(40.0)
CENTRES = 800 + 10 * np.sin(np.arange(24 * 20)).reshape(20, 24)  # [dec, ra]


@pytest.fixture
def path(tmp_path):
    lines = np.exp(-0.5 * ((VELOCITIES[:, None, None] - CENTRES) / 12) ** 2)
    header = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1e-4, "CDELT2": 1e-4, "BMAJ": 3e-4}
    header |= {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRVAL3": 850.0, "CRPIX3": 11.0, "CDELT3": -5.0}
    fits.writeto(tmp_path / "cube.fits", lines * (2 + np.cos(CENTRES)), fits.Header(header))
    return tmp_path / "cube.fits"


def test_channels_and_the_mean_velocity(path):
    with warning("spectral"):
        cube = sf.read_field(path)
    assert np.allclose(cube.project(2, channels=(18, 22)).values, fits.getdata(path)[18:22].sum(0).T)
    for channels in (None, (3, 38)):
        assert np.allclose(
            cube.project("z", channels=channels, moment=1).values, CENTRES.T, rtol=0, atol=1e-5
        )
    refused("channel", cube.project, 2, channels=(30, 50))

    assert cube.plot("x").axes[0].get_ylabel() == "channel"
    fits.setval(path, "CTYPE3", value="WAVE-LOG")
    with warning("spectral"):
        refused("logarithmic", sf.read_field(path).project, 2, moment=1)

    empty = sf.Field(np.ones((3, 4, 5)) * (np.arange(3) > 0)[:, None, None]).project(2, moment=1)
    assert not empty.mask[0].any() and (empty.values[1:] == 2).all()


def test_the_shell_warns_of_the_beam_but_not_of_an_axis_that_is_gone(path, capsys):
    command = (
        f"measure {path} --project z --channels 5,35 --moment 1 --transform subtract-mean --order 2 --bins 2"
    )
    assert main([*command.split(), "--rmin", "3e-4", "--rmax", "7e-4"]) == 0
    assert not capsys.readouterr().err
    with pytest.warns(UserWarning, match="spectral"):
        image = sf.read_field(path).project(2).overdensity()
    with warning("1 of the 2 bins begin inside the beam"):
        sf.npcf(image, 2, [1e-4, 4e-4, 7e-4])


def test_overdensity_of_a_noisy_map():
    noisy = 1 + normal(40, 40)
    assert np.allclose(sf.Field(noisy).overdensity().values, noisy / noisy.mean() - 1)
    refused("signed", sf.Field(noisy - 0.9).overdensity)
