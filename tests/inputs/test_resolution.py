"""`Field.smooth`, `Field.rebin`, and vectors that are joined from fields and taken apart."""

import astropy.units as u
import numpy as np
import pytest
from helpers import ROOT, difference, noise, normal, refusing

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("error")


def test_smoothing_damps_a_wave_as_a_gaussian_does():
    x, y = np.ix_(np.arange(32) / 32, np.arange(48) / 48)
    wave = sf.Field(np.cos(2 * np.pi * (2 * x + 3 * y)), [4, 3] * u.pc, periodic=True)
    smooth = wave.smooth(0.0005 * u.kpc)
    damping = np.exp(-((2 * np.pi) ** 2) * (0.5**2 + 1) * 0.5**2 / (16 * np.log(2)))
    assert difference(smooth.values, damping * wave.values) < 1e-9
    assert (smooth.boxsize, smooth.unit) == (wave.boxsize, "pc")


def test_smoothing_is_a_mean_that_is_weighted_by_the_mask():
    values, mask = noise((9, 7)), np.random.default_rng(0).random((9, 7)).round(1)
    values[2, 3] = np.nan
    field = sf.Field(values, mask=mask, periodic=False)
    cells = np.indices(values.shape).reshape(2, -1).T
    kernel = 0.5 ** (np.square(cells[:, None] - cells).sum(2) / 1.5**2) * field.mask.ravel()
    expected = kernel @ np.nan_to_num(values).ravel() / kernel.sum(1)
    smooth = field.smooth(3)
    assert difference(smooth.values.ravel(), expected) < 1e-9 and np.array_equal(smooth.mask, field.mask)


def test_rebinning_averages_blocks():
    values, mask = normal(3, 4, 6, 4), np.random.default_rng(0).random((4, 6, 4))
    mask[:2, :3, :2] = 0
    coarse = sf.VectorField(values, 5 * u.cm, mask=mask).rebin((2, 3, 2))
    assert (coarse.shape, coarse.boxsize, coarse.unit) == ((2, 2, 2), (5, 5, 5), "cm") and coarse.mask[
        0, 0, 0
    ] == 0
    block = slice(2, 4), slice(3, 6), slice(0, 2)
    assert coarse.values[1, 1, 1, 0] == pytest.approx(np.average(values[1][block], weights=mask[block]))
    assert coarse.mask[1, 1, 0] == pytest.approx(mask[block].mean())

    stored = sf.read_field(ROOT / "data" / "velocity.athdf", "rho")
    expected = np.asarray(stored.values, float).reshape(6, 4, 4, 4, 8, 4).mean((1, 3, 5))
    assert difference(stored.rebin(4).values, expected) < 1e-12


def test_a_vector_is_joined_from_fields_and_taken_apart():
    path, names = ROOT / "data" / "velocity.athdf", ("vel1", "vel2", "vel3")
    whole, joined = sf.read_field(path, names), sf.VectorField([sf.read_field(path, name) for name in names])
    assert repr(joined) == repr(whole) and np.array_equal(joined.values, whole.values)
    x, y, z = joined
    assert type(y) is sf.Field and y.boxsize == whole.boxsize and np.array_equal(y.values, whole.values[1])
    assert np.array_equal(joined[-1].values, z.values) and np.array_equal(
        sf.VectorField([x, y, z]).values, whole.values
    )

    masks = normal(2, 4, 4, 4) > -1
    parts = [sf.Field(noise((4, 4, 4)), mask=mask) for mask in (*masks, None)]
    assert np.array_equal(sf.VectorField(parts)[2].mask, masks.all(0))


def test_refusals():
    cube = sf.Field(noise((6, 6, 6)))
    for cause, call in [
        ("positive", lambda: cube.smooth(0)),
        ("wider than the box", lambda: cube.smooth(100)),
        ("divide", lambda: cube.rebin(4)),
        ("divide", lambda: cube.rebin(6)),
        ("one mesh and box", lambda: sf.VectorField([cube, cube, sf.Field(cube.values, 2)])),
        ("three scalar", lambda: sf.VectorField([cube, cube, cube.values])),
        ("their own", lambda: sf.VectorField([cube] * 3, 2)),
        ("components 0, 1 and 2", lambda: sf.VectorField([cube] * 3)[3]),
        ("read_field|Field|numbers", lambda: sf.Field(sf.VectorField([cube] * 3))),
    ]:
        with refusing(cause):
            call()
