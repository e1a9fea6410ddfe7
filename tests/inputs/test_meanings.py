"""Units, names of axes and missing values mean what their owners mean."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, difference, normal, plain_xi, points, refusing, warning, xi

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def labelled_cube():
    """Correlated along z alone."""
    values = normal(10, 10, 10)
    return xr.DataArray(values + np.roll(values, 1, 2), dims=("x", "y", "z"))


def test_line_of_sight_of_a_labelled_cube():
    """The dimensions are named (z, y, x), so the line of sight z is the first axis."""
    cube, options = labelled_cube(), {"ell_max": 2, "line_of_sight": "z", "threads": 1}
    expected = sf.npcf(cube.values, 2, [1, 2, 3], **options).values
    assert_close(sf.npcf(cube.transpose("z", "y", "x"), 2, [1, 2, 3], **options).values, expected)


def test_cross_of_labelled_cubes_in_different_orders():
    """A cube is crossed with itself, stored as (z, y, x): the result is its own ξ."""
    cube = labelled_cube()
    found = xi((cube, cube.transpose("z", "y", "x")), [1, 2, 3])
    assert_close(found, plain_xi(cube.values, [1, 2, 3], periodic=True))


def test_box_and_bins_in_different_units():
    """The box of a field is in pc and the bins are in light years."""
    values, edges = normal(24, 24), np.array([1.1, 2.1, 3.1])
    found = xi(sf.Field(values, 24 * u.pc), (edges * u.pc).to(u.lyr))
    assert_close(found, plain_xi(values, edges, periodic=True))


def test_opening_angles_as_a_quantity():
    """Angles of 1°, 3° and 5° that carry their unit are not read as radians."""
    result = sf.npcf(normal(12, 12), 3, [1, 2, 4], 2, threads=1)
    assert_close(result.at_angles([1, 3, 5] * u.deg), result.at_angles(np.radians([1, 3, 5])))


def test_healpix_blanks_in_a_flat_cutout():
    """An image projected from a HEALPix map holds that map's blank value, which is no measurement."""
    image, blank = normal(16, 14), normal(16, 14, seed=1) > 2
    found = xi(sf.Field(np.where(blank, -1.6375e30, image), periodic=False), [1, 2, 4])
    assert_close(found, plain_xi(image, [1, 2, 4], ~blank))


def test_apodized_mask_with_rounding_below_zero():
    """A mask that was smoothed by FFT holds values like -1e-16, which are zero."""
    taper = np.pad(np.outer(np.hanning(12), np.hanning(10)), 3)
    image, mask = normal(*taper.shape), np.where(taper > 0, taper, -1e-16)
    found = xi(sf.Field(image, mask=mask, periodic=False), [1, 2, 4])
    assert_close(found, plain_xi(image, [1, 2, 4], taper))


def test_smoothed_density_with_rounding_below_zero():
    """The voids of a density that was smoothed by FFT hold values like -1e-16, and it is still a density."""
    density = normal(12, 10).clip(0)
    assert_close(sf.Field(density - 1e-16).overdensity().values, density / density.mean() - 1)


@pytest.mark.parametrize("periodic", [(True, True, True), (True, True, False)], ids=["box", "slab"])
def test_periodic_by_axis(periodic):
    """yt gives one flag for each axis. A stratified box or a channel is periodic along only two."""
    values = normal(9, 8, 7)
    found = xi(sf.Field(values, periodic=periodic), [1, 2, 3.5])
    assert_close(found, plain_xi(values, [1, 2, 3.5], periodic=periodic))


def test_uniform_points_gridded_without_a_box():
    """The empty rim that to_field adds around the points is no void, so ξ stays near zero."""
    catalog = sf.Catalog(np.random.default_rng(0).uniform(-50, 50, (50_000, 3)))
    np.testing.assert_allclose(xi(catalog.to_field(32).overdensity(), [8, 12, 16]), 0, atol=0.01)


def test_lattice_on_its_own_mesh():
    """Points at i L / n lie on the faces of the cells, and ngp puts one in each, whatever the unit of length."""
    lattice = np.indices((24, 24, 24)).reshape(3, -1).T * (1000 / 24)
    np.testing.assert_array_equal(sf.Catalog(lattice, boxsize=1000).to_field(24, "ngp").values, 1)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("line_of_sight", lambda: sf.npcf(normal(8, 8, 8), 2, [1, 2], ell_max=4)),
        ("vector", lambda: xi(normal(3, 8, 8, 8), [0.5, 1.2])),
        ("Catalog", lambda: xi(normal(500, 3), [0.5, 1.2])),
        ("time", lambda: sf.Field(xr.DataArray(normal(8, 9, 9), dims=("time", "y", "x")))),
        ("boxsize", lambda: sf.Field(xr.DataArray(normal(3, 2), {"x": [0, 2, 4], "y": [0, 2]}))),
        ("unit pc", lambda: xi(normal(8, 8), [1, 2] * u.pc)),
        ("read_catalog", lambda: sf.Catalog({"ra": [1, 2], "dec": [3, 4]})),
    ],
)
def test_a_likely_slip_works_with_a_warning(cause, call):
    with warning(cause):
        call()


def test_projection_of_a_clipped_line_cube():
    cube = np.exp(0.5 * normal(12, 10, 1) - (np.arange(30) - 15) ** 2 / 18)
    field = sf.Field(np.where(cube < 0.2, np.nan, cube), periodic=False)
    assert_close(field.project("z", masked="zero").values, np.nansum(field.values, 2))
    assert_close(field.project("z", masked="mean").values, 30 * np.nanmean(field.values, 2))
    with warning("masked="):
        field.project("z")


def test_labelled_masks_boxes_and_falling_coordinates():
    values, keep, arguments = normal(9, 8), normal(9, 8, seed=1) < 1, (3, [1, 2, 3], 2)
    expected = sf.npcf(sf.Field(values, mask=keep), *arguments, parity="all")
    image, mask = (xr.DataArray(x, {"x": np.arange(9), "y": np.arange(8)}) for x in (values, keep))
    stored = sf.Field(image.T[::-1], (8, 9), mask=mask)
    assert difference(sf.npcf(stored, *arguments, parity="all"), expected) < 1e-12


def test_units_reach_the_result_its_plot_and_its_table(tmp_path):
    import unyt

    data, randoms = (points(n, (12, 12), n, False, False).positions for n in (100, 300))
    expected = sf.npcf(sf.Catalog(data), 2, [1, 2, 3], randoms=sf.Catalog(randoms))
    for kpc, pc in ((u.kpc, u.pc), (unyt.kpc, unyt.pc), (unyt.kpc, u.pc)):
        edges = [1 * kpc, 2000 * pc, 3 * kpc]
        result = sf.npcf(sf.Catalog(data * kpc), 2, edges, randoms=sf.Catalog(1000 * randoms * pc))
        assert difference(result, expected) < 1e-12 and result.unit == "kpc"
    result.save(tmp_path / "xi.csv")
    assert "r1_max [kpc]" in (tmp_path / "xi.csv").read_text() and "kpc" in result.plot().axes[0].get_xlabel()
    assert result.to_xarray().r1.attrs["units"] == "kpc"
    with refusing("deg.*kpc"):
        sf.npcf(sf.Catalog(data * u.kpc), 2, [1, 2] * u.deg, normalize=False)


def test_shells_and_windows_with_units():
    values = normal(12, 12)
    found = xi(sf.Field(values, 12 * u.km), sf.Shells([2000, 3000] * u.m, sf.Gaussian(1e5 * u.cm)))
    assert_close(found, xi(values, sf.Shells([2, 3], sf.Gaussian(1))))


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_slab_equals_direct_sums(engine):
    arguments = sf.Field(normal(9, 8, 7), periodic=(False, True, True)), 3, [1, 2, 3.4], 1
    assert difference(sf.npcf(*arguments, engine=engine), sf.npcf(*arguments, engine="direct")) < 1e-11
    with refusing("largest rmax is 3.5"):
        xi(arguments[0], [1, 4])


@pytest.mark.parametrize("room", [10**9, 30_000], ids=["held whole", "too large to hold"])
def test_chunks_of_a_dask_array_are_computed_few_times(room, monkeypatch):
    import dask.array

    from sarafft.arrays import computed

    monkeypatch.setattr(computed, "MOST_KEPT_BYTES", room)
    values, calls = normal(32, 16, 16), []
    lazy = dask.array.from_array(values, 8).map_blocks(lambda x: calls.append(1) or np.exp(x), meta=values)
    assert_close(xi(sf.Field(lazy).overdensity(), [1, 2]), xi(sf.Field(np.exp(values)).overdensity(), [1, 2]))
    assert len(calls) <= lazy.npartitions * (1 if room > values.nbytes else 3)


def test_spectral_cube_is_refused_by_name():
    with refusing("SpectralCube"):
        sf.Field(type("Cube", (), {"spectral_axis": None})())
