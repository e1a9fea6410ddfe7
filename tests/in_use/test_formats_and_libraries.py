"""The contracts of the formats and libraries that sarafft uses."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

K = np.geomspace(1e-4, 10, 400)
POWER = 4e6 * K / (1 + (K / 0.02) ** 2) ** 1.7
EDGES = np.array([14.0, 30, 60, 90])

PRELUDE = "import numpy as np, sarafft as sf\n"


def noise(*shape):
    return np.random.default_rng(0).gamma(1, size=shape) - 1


def xi_in(box, scale=1):
    """A 2PCF whose bins are EDGES times `scale`, in the unit of the box."""
    return sf.npcf(sf.Field(noise(12, 12, 12), box), 2, EDGES * scale, engine="direct")


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def assert_objects(call):
    """It is refused, or gives a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except sf.InputError:
            return
    assert any(issubclass(found.category, UserWarning) for found in caught), "neither refused nor warned of"


# Power spectra and little h


def test_camb_triple_beside_a_result_in_mpc():
    """CAMB's get_matter_power_spectrum, which is in h/Mpc, is passed for a result in Mpc: it is not taken as
    1/Mpc in silence.
    """
    u = pytest.importorskip("astropy.units")
    like = xi_in(180 * u.Mpc)
    assert_objects(lambda: sf.predict(like, (K, [0.0], POWER[None])))


@pytest.mark.parametrize("name", ["power.ecsv", "power.fits", "power.vot"])
def test_spectrum_file_with_units_on_its_columns(tmp_path, name):
    """Astropy saves k in 1/kpc and P in kpc³, and the result is in Mpc: the table is converted, as quantities are."""
    u, table = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    columns = table.Table([K / 1e3 / u.kpc, POWER * 1e9 * u.kpc**3], names=("k", "P"))
    columns.write(tmp_path / name, **({"format": "votable"} if name.endswith("vot") else {}))
    like = xi_in(180 * u.Mpc)
    assert_close(sf.predict(like, tmp_path / name).values, sf.predict(like, (K, POWER)).values)


def test_ecsv_spectrum_in_little_h_beside_a_result_in_mpc(tmp_path):
    """An ECSV file states k in littleh / Mpc, and the result is in Mpc: it is refused, as CAMB's text file is."""
    u, table = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    length = u.Mpc / pytest.importorskip("astropy.cosmology.units").littleh
    table.Table([K / length, POWER * length**3], names=("k", "P")).write(tmp_path / "power.ecsv")
    like = xi_in(180 * u.Mpc)
    with pytest.raises(sf.InputError):
        sf.predict(like, tmp_path / "power.ecsv")


def test_spectrum_as_two_columns_of_an_astropy_table():
    """The columns table["k"] in 1/Mpc and table["P"] in Mpc³ are passed for a result in Mpc: they are accepted."""
    u, table = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    columns, like = table.Table([K / u.Mpc, POWER * u.Mpc**3], names=("k", "P")), xi_in(180 * u.Mpc)
    assert_close(sf.predict(like, (columns["k"], columns["P"])).values, sf.predict(like, (K, POWER)).values)


def comoving(number, name):
    """A length in the units that yt gives a cosmological snapshot, here at redshift 1 with h = 0.7."""
    unyt = pytest.importorskip("unyt")
    registry = unyt.UnitRegistry()
    registry.add("h", 0.7, unyt.dimensions.dimensionless)
    registry.add("pccm", 3.0856775809623245e16 / 2, unyt.dimensions.length, prefixable=True)
    return unyt.unyt_quantity(number, name, registry=registry)


def test_camb_file_for_a_box_in_comoving_kpc_per_h(tmp_path):
    """A box from yt is in kpccm/h, and CAMB's file in h/Mpc: the prediction is converted."""
    np.savetxt(tmp_path / "matterpower.dat", np.c_[K, POWER], header="k/h P")
    found = sf.predict(xi_in(comoving(180e3, "kpccm/h"), 1e3), tmp_path / "matterpower.dat")
    assert_close(found.values, sf.predict(xi_in(180), (K, POWER)).values)


def test_camb_file_for_a_box_in_comoving_mpc(tmp_path):
    """A box from yt is in Mpccm, and CAMB's file in h/Mpc: the missing h does not pass in silence."""
    np.savetxt(tmp_path / "matterpower.dat", np.c_[K, POWER], header="k/h P")
    like = xi_in(comoving(180, "Mpccm"))
    assert_objects(lambda: sf.predict(like, tmp_path / "matterpower.dat"))


# FITS, NetCDF, VTK and tables


def image(values, unit, steps):
    hdu = pytest.importorskip("astropy.io.fits").PrimaryHDU(np.ascontiguousarray(values))
    for axis, step in enumerate(steps, 1):
        hdu.header.update({f"CTYPE{axis}": "XYZ"[axis - 1], f"CUNIT{axis}": unit, f"CDELT{axis}": step})
    return hdu


def test_fits_axis_with_falling_coordinates():
    """One image in pc is stored with CDELT1 = 1, and reversed with CDELT1 = −1: its odd multiplets are the same."""
    stored = [image(noise(9, 9)[:, ::sign], "pc", (float(sign), 1.0)) for sign in (1, -1)]
    rising, falling = (
        sf.npcf(sf.read_field(own, periodic=True), 3, [1, 2, 3], 1, parity="all", engine="direct")
        for own in stored
    )
    assert_close(falling.values, rising.values)


def test_megametres_are_not_millimetres():
    """A solar simulation has CUNIT = 'Mm' and cells of 0.048 Mm: bins in km are converted to that unit."""
    u = pytest.importorskip("astropy.units")
    field = sf.read_field(image(noise(12, 12), "Mm", (0.048, 0.048)))
    assert field.unit == "Mm"
    assert_close(sf.npcf(field, 2, [40, 100, 200] * u.km, engine="direct").edges, [0.04, 0.1, 0.2])


def read_netcdf(path, stored, **attributes):
    from scipy.io import netcdf_file

    with netcdf_file(path, "w") as file:
        for name, size in zip("xy", stored.shape):
            file.createDimension(name, size)
        variable = file.createVariable("f", stored.dtype, ("x", "y"))
        variable[:] = stored
        for name, value in attributes.items():
            setattr(variable, name, value)
    return np.asarray(sf.read_field(path).values, float)


def test_netcdf_unsigned_packing(tmp_path):
    """A NetCDF variable is packed in 16 bits with _Unsigned = "true": its upper half does not turn negative."""
    counts = np.arange(0, 60_000, 500).astype("u2").reshape(10, 12)
    assert_close(
        read_netcdf(tmp_path / "f.nc", counts.view("i2"), _Unsigned="true", scale_factor=0.5), 0.5 * counts
    )


def test_netcdf_valid_range_without_a_fill_value(tmp_path):
    """A NetCDF variable marks a bad cell, −999, by valid_range alone: that cell is missing."""
    stored = np.linspace(0.1, 0.9, 120, dtype="f4").reshape(10, 12)
    stored[2, 3] = -999
    assert np.isnan(read_netcdf(tmp_path / "f.nc", stored, valid_range=np.float32([0, 1]))[2, 3])


def test_netcdf_default_fill_of_packed_shorts(tmp_path):
    """A cell of a packed NetCDF variable was never written, and so holds the default fill, −32767: it is missing."""
    stored = np.arange(120, dtype="i2").reshape(10, 12)
    stored[2, 3] = -32767
    assert np.isnan(read_netcdf(tmp_path / "f.nc", stored, scale_factor=0.5)[2, 3])


def test_vtk_file_with_metadata(tmp_path):
    """VTK's own writer saves a vector with named components, and so a METADATA block, before the density: it
    is read.
    """
    density, velocity = noise(6, 5, 4).astype(">f8"), noise(120, 3).astype(">f8")
    head = "# vtk DataFile Version 5.1\nrun\nBINARY\nDATASET STRUCTURED_POINTS\n"
    head += "DIMENSIONS 4 5 6\nSPACING 1 1 1\nORIGIN 0 0 0\n"
    pieces = [
        (head + "POINT_DATA 120\nFIELD FieldData 2\nv 3 120 double\n").encode() + velocity.tobytes(),
        b"\nMETADATA\nCOMPONENT_NAMES\nx\ny\nz\n\nrho 1 120 double\n" + density.tobytes() + b"\n",
    ]
    (tmp_path / "run.vtk").write_bytes(b"".join(pieces))
    assert_close(sf.read_field(tmp_path / "run.vtk", "rho").values, density.T)


def test_tables_with_skycoords_in_two_frames():
    """Two tables hold the same stars, one as ICRS and one as Galactic SkyCoords: their pairs are found, or it
    is refused.
    """
    table, coordinates = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.coordinates")
    stars = coordinates.SkyCoord(*np.random.default_rng(0).uniform(10, 20, (2, 50)), unit="deg")

    def pairs(*columns):
        catalogs = tuple(sf.read_catalog(table.Table({"place": own})) for own in columns)
        return sf.npcf(catalogs, 2, [1, 2], normalize=False, engine="direct").values

    expected = pairs(stars, stars)
    try:
        found = pairs(stars, stars.galactic)
    except sf.InputError:
        return
    assert_close(found, expected)


def test_votable_with_two_tables(tmp_path):
    """A VOTable holds two tables, and dataset= numbers one of them: that one is read."""
    table, votable = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.io.votable")
    first, second = (
        votable.from_table(table.Table({"ra": np.linspace(10, 20, n), "dec": np.linspace(5, 9, n)}))
        for n in (8, 5)
    )
    first.resources.append(second.resources[0])
    first.to_xml(str(tmp_path / "two.vot"))
    assert len(sf.read_catalog(tmp_path / "two.vot", 1)) == 5


# Windows and Numba


@pytest.mark.parametrize("command", ["measure", "power"])
def test_help_in_the_encoding_of_a_windows_pipe(command):
    """On Windows, `sarafft measure --help | more` writes in cp1252: the help is printed."""
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "sarafft", command, "--help"], env=env, capture_output=True)
    assert not done.returncode, done.stderr[-200:]


@pytest.mark.slow
def test_compiled_code_cache_left_empty_by_a_crash(run, tmp_path):
    """A power cut left Numba's index files empty: the next run compiles again."""
    script = "sf.Catalog(np.random.default_rng(0).random((50, 2)), boxsize=1).to_field(4)"
    run(script, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    indices = list((tmp_path / "cache").rglob("*.nbi"))
    assert indices
    for index in indices:
        index.write_bytes(b"")
    run(script, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
