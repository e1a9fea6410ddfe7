"""What a footprint holds, and what it does not."""

import numpy as np
import pytest
from ducc0.healpix import Healpix_Base
from helpers import assert_close, normal, warning, xi

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_noise_of_a_sky_map_stays_out_of_xi():
    """Pixels of unit variance are independent, so ξ is zero. No pixel may pair with itself."""
    found = [xi(sf.SkyMap(normal(12 * 16**2, seed=seed)), [4, 8, 12, 16]) for seed in range(16)]
    np.testing.assert_allclose(np.mean(found, 0), 0, atol=0.006)  # four times the error of the mean


def test_bins_beyond_a_sky_patch():
    """A patch is 16° across, so no pair lies in a bin that starts at 19° or more, and ξ is NaN there."""
    directions = Healpix_Base(32, "RING").pix2vec(np.arange(12 * 32**2))
    patch = sf.SkyMap(20 * directions[:, 1], mask=directions[:, 0] > np.cos(np.radians(8)))
    found = xi(patch, [3, 7, 11, *range(19, 60, 4)])
    assert np.isfinite(found[:2]).all() and np.isnan(found[3:]).all(), found


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_no_bin_holds_a_pair(dtype):
    """One pixel in 8 along each axis is observed, so ξ below 8 is NaN, and never a ratio of rounding errors."""
    image = np.full((40, 40), np.nan)
    image[::8, ::8] = normal(5, 5)
    with warning("no pair"):
        assert np.isnan(xi(sf.Field(image, periodic=False), [1, 2, 3, 4, 5, 6, 7], dtype=dtype)).all()


def survey():
    rng = np.random.default_rng(0)
    return rng.uniform(0, 30, (300, 3)), rng.uniform(0, 30, (1200, 3))


def test_randoms_of_zero_weight_cover_nothing():
    """Half of the footprint has only randoms of weight 0, which is as if it had none."""
    data, randoms = survey()
    with pytest.raises(sf.InputError, match="cover"):
        xi(sf.Catalog(data), [2, 5, 8], randoms=sf.Catalog(randoms, randoms[:, 0] < 15))


def test_data_of_zero_weight_need_no_randoms():
    """A cut is made by weights of 0, and the randoms fill only what is kept: ξ is that of the kept points."""
    data, randoms = survey()
    kept, options = data[:, 0] < 15, {"randoms": sf.Catalog(randoms[randoms[:, 0] < 15]), "splits": 1}
    expected = xi(sf.Catalog(data[kept]), [2, 5, 8], **options)
    assert_close(xi(sf.Catalog(data, kept), [2, 5, 8], **options), expected)


def test_jackknife_of_an_image_with_every_other_row():
    """The mask keeps 180,000 pixels, which are enough for four regions."""
    mask = np.zeros((600, 600), bool)
    mask[::2] = True
    field = sf.Field(normal(600, 600), mask=mask, periodic=False)
    result = sf.npcf(field, 2, [1, 3], patches=4, threads=1)
    assert_close(result.values[0], xi(field, [1, 3]))
    assert 0 < result.errors[0, 0] < 0.005  # the true error is 0.001


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.slow
def test_sky_tuples_are_nan_where_direct_sums_find_none(order):
    x = Healpix_Base(16, "RING").pix2vec(np.arange(3072))[:, 0]
    patch, edges = sf.SkyMap(x, mask=x > np.cos(np.radians(16))), [4, 10, 16, 22, 33, 40]
    found, expected = (sf.npcf(patch, order, edges, patches=2, engine=name) for name in ("native", "direct"))
    assert np.array_equal(np.isnan(found.values), np.isnan(expected.values))
    assert np.isnan(found.values[0]).tolist() == (found.bin_tuples[:, -1] == 4).tolist()


def test_the_only_tuple_has_one_empty_bin():
    mask = np.pad(np.ones((5, 5)), (0, 35))
    assert np.isnan(sf.npcf(sf.Field(normal(40, 40), mask=mask), 3, [1, 9, 15]).values).all()


def test_pixel_noise_above_order_2_and_small_regions_are_pointed_out():
    with warning("noisy"):
        sf.npcf(sf.SkyMap(normal(768)), 3, [10, 25, 40])
    with warning("jackknife region"):
        xi(normal(48, 48), [9, 12], patches=16)
