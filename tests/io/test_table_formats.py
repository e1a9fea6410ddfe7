"""Catalogs and tables as users have them: each gives the right points, or a refusal that names the cause."""

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.table import Table
from helpers import difference, refusing, warning

import sarafft as sf
from sarafft.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RA = np.array([10.5, 40.25, 150.75, 200.5, 310.125])
DEC = np.array([-20.5, 5.25, 30.75, -45.5, 60.125])
Z = np.array([0.11, 0.25, 0.32, 0.48, 0.57])
XYZ = np.array([[1.5, 2.5, 3.5], [4.25, 0.5, 6.75], [7.5, 8.25, 0.75], [2.75, 5.5, 9.25], [6.5, 3.25, 4.5]])
W = np.array([0.5, 1.5, 2.0, 0.75, 1.25])


def on_sky(distance=None):
    return sf.Catalog.from_sky(RA, DEC, distance)


def survey():
    return on_sky(Planck18.comoving_distance(Z).to_value("Mpc"))


def assert_same(catalog, expected):
    assert (catalog.ndim, len(catalog)) == (expected.ndim, len(expected)), catalog
    np.testing.assert_allclose(catalog.positions, expected.positions, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(catalog.weights, expected.weights, rtol=1e-6)


def write_text(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), fmt="%.12g", header=header, comments="")
    return path


def write_table(path, columns, **options):
    Table(columns).write(path, **options)
    return path


def write_hdf5(path, header, datasets):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(header)
        file.update(datasets)
    return path


def pair_counts(catalog, edges):
    return sf.npcf(catalog, 2, edges, normalize=False, engine="direct").values


def test_prefixed_sky_columns_given_by_name(tmp_path):
    """TARGET_RA, TARGET_DEC and Z are two angles and a redshift, not x, y and z."""
    path = write_table(tmp_path / "t.fits", {"TARGET_RA": RA, "TARGET_DEC": DEC, "Z": Z})
    assert_same(sf.read_catalog(path, columns=("TARGET_RA", "TARGET_DEC", "Z")), survey())


def test_prefixed_sky_columns_in_a_commented_header(tmp_path):
    """The same names in a text file's comment are found unasked."""
    path = write_text(tmp_path / "t.txt", "# TARGET_RA TARGET_DEC Z", RA, DEC, Z)
    assert_same(sf.read_catalog(path), survey())


def test_third_column_r_is_no_redshift(tmp_path):
    """Beside ra and dec, r is a distance or else unclear, but never a redshift."""
    path = write_text(tmp_path / "t.txt", "ra dec r", RA, DEC, 1000 * Z)
    with refusing("distance|redshift"):
        sf.read_catalog(path, columns=("ra", "dec", "r"))


def test_weight_is_not_guessed_from_part_of_a_name(tmp_path):
    """A mass-weighted age is a property of a galaxy, so the points stay unweighted."""
    path = write_text(tmp_path / "t.txt", "x y z mass_weighted_age", XYZ, W)
    assert_same(sf.read_catalog(path), sf.Catalog(XYZ))


def test_velocity_w_is_no_weight(tmp_path):
    """Beside u and v, w is the third component of a velocity."""
    path = write_text(tmp_path / "t.txt", "x y z u v w", XYZ, XYZ[::-1] - 5)
    assert_same(sf.read_catalog(path), sf.Catalog(XYZ))


def test_stated_box_in_other_units_than_the_positions(tmp_path):
    """Positions in Mpc fill a thousandth of a box stated in kpc, which must not pass in silence."""
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file["positions"] = np.random.default_rng(0).uniform(0, 100, (200, 3))
        file.attrs["BoxSize"] = 100_000.0
    with warning("box"):
        sf.read_catalog(path)


def test_positions_and_boxsize_as_quantities():
    """Positions in kpc keep their places in a box that is given in Mpc."""
    catalog = sf.Catalog(1000 * XYZ * u.kpc, boxsize=10 * u.Mpc)
    np.testing.assert_allclose(np.asarray(catalog.positions) / np.asarray(catalog.boxsize), XYZ / 10)


def test_bins_as_a_quantity():
    """On the sphere, bins in arcminutes give what the same bins in degrees give."""
    edges = np.array([30.0, 70.0, 120.0])
    np.testing.assert_allclose(pair_counts(on_sky(), edges * u.deg), pair_counts(on_sky(), edges))
    close = sf.Catalog.from_sky(RA / 100, DEC / 100)
    np.testing.assert_allclose(pair_counts(close, edges * u.arcmin), pair_counts(close, edges / 60))


@pytest.mark.parametrize("suffix", ["ecsv", "parquet"])
def test_radians_in_a_table_from_astropy(suffix, tmp_path):
    """The file's metadata give ra and dec in radians, so they are not degrees."""
    columns = {"ra": np.radians(RA) * u.rad, "dec": np.radians(DEC) * u.rad}
    assert_same(sf.read_catalog(write_table(tmp_path / f"t.{suffix}", columns)), on_sky())


def test_radians_in_hdf5_attributes(tmp_path):
    """The datasets ra and dec have a units attribute that says radians."""
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        for name, angle in (("ra", RA), ("dec", DEC)):
            file.create_dataset(name, data=np.radians(angle)).attrs["units"] = "rad"
    assert_same(sf.read_catalog(path), on_sky())


def test_ipac_table(tmp_path):
    """An IPAC table names its columns between bars, and they are ra, dec and a redshift."""
    path = write_table(tmp_path / "t.tbl", {"ra": RA * u.deg, "dec": DEC * u.deg, "z": Z}, format="ipac")
    assert_same(sf.read_catalog(path), survey())


def test_machine_readable_table(tmp_path):
    """A journal's table (CDS, MRT) names RAdeg, DEdeg and z in its byte-by-byte description."""
    columns = {"RAdeg": RA * u.deg, "DEdeg": DEC * u.deg, "z": Z}
    assert_same(sf.read_catalog(write_table(tmp_path / "t.txt", columns, format="ascii.mrt")), survey())


def test_sextractor_catalog(tmp_path):
    """SExtractor names one column on each comment line, and the running number is not x."""
    header = (
        "#   1 NUMBER                 Running object number\n"
        "#   2 ALPHA_J2000            Right ascension of barycenter (J2000)      [deg]\n"
        "#   3 DELTA_J2000            Declination of barycenter (J2000)          [deg]"
    )
    assert_same(sf.read_catalog(write_text(tmp_path / "t.cat", header, range(1, 6), RA, DEC)), on_sky())


def test_commented_header_far_above_the_data(tmp_path):
    """The first line names the columns, and a long list of the run's parameters follows it."""
    header = "\n".join(["# ra dec z", *(f"# option_{k} = {k}" for k in range(250))])
    assert_same(sf.read_catalog(write_text(tmp_path / "t.txt", header, RA, DEC, Z)), survey())


def write_groups(folder):
    for number, part in enumerate((XYZ[:2], XYZ[2:])):
        header = {"NumFiles": 2, "Ngroups_ThisFile": len(part), "Ngroups_Total": 5, "BoxSize": 10.0}
        write_hdf5(folder / f"fof_subhalo_tab_099.{number}.hdf5", header, {"Group/GroupPos": part})
    return folder / "fof_subhalo_tab_099.0.hdf5"


def test_group_catalog_in_several_files(tmp_path):
    """Any one file of a FoF and Subfind catalog opens them all, as for a snapshot."""
    assert_same(sf.read_catalog(write_groups(tmp_path), "Group/GroupPos"), sf.Catalog(XYZ))


def test_group_catalog_that_lacks_a_file(tmp_path):
    """With one of its two files missing, the catalog is refused."""
    path = write_groups(tmp_path)
    (tmp_path / "fof_subhalo_tab_099.1.hdf5").unlink()
    with refusing("missing|files"):
        sf.read_catalog(path, "Group/GroupPos")


def test_integer_null_in_a_fits_column(tmp_path):
    """A weight equal to TNULL is a missing value, and is refused as a NaN is."""
    columns = [fits.Column(name, "D", array=values) for name, values in zip("XYZ", XYZ.T)]
    columns.append(fits.Column("WEIGHT", "J", null=-999, array=[1, 2, -999, 1, 3]))
    fits.BinTableHDU.from_columns(columns).writeto(path := tmp_path / "t.fits")
    with refusing("null|NaN|missing|blank|masked"):
        sf.read_catalog(path)


def test_true_redshift_of_a_mock(tmp_path):
    """The only redshift is z_true, so the mock is 3D and not points on the sphere."""
    path = write_table(tmp_path / "t.fits", {"id": np.arange(5), "ra": RA, "dec": DEC, "z_true": Z})
    assert_same(sf.read_catalog(path), survey())


def test_redshift_under_another_name(tmp_path):
    """A velocity cz in km/s, or DESI's Z_not4clus, is used or asked about, but not dropped."""
    path = write_table(tmp_path / "t.fits", {"ID": np.arange(5), "RA": RA, "DEC": DEC, "cz": 299_792.458 * Z})
    assert_same(sf.read_catalog(path), survey())
    with refusing("Z_not4clus"):
        sf.read_catalog({"RA": RA, "DEC": DEC, "Z_not4clus": Z})


def test_z_band_magnitude_is_no_redshift(tmp_path):
    """Beside u, g, r and i, the z of SDSS photometry is a magnitude."""
    magnitudes = [20 - 0.5 * band + Z for band in range(5)]
    path = write_text(tmp_path / "t.txt", "ra dec u g r i z", RA, DEC, *magnitudes)
    with refusing("magnitude|redshift"):
        sf.read_catalog(path)


def measured(folder, *arguments):
    options = ["--order", "2", "--edges", "1,5,9", "--engine", "direct", "-o", folder / "xi.h5"]
    assert main(["measure", *map(str, [*arguments, *options])]) == 0
    return sf.load(folder / "xi.h5").values


def test_fits_plus_on_the_command_line(tmp_path):
    """TOPCAT keeps VOTable text in the primary HDU, which is no image: the file is a catalog."""
    primary = fits.PrimaryHDU(np.frombuffer(b"<?xml version='1.0'?><VOTABLE version='1.3'/>", np.uint8))
    primary.header.insert("NAXIS1", ("VOTMETA", True), after=True)
    table = fits.table_to_hdu(Table(XYZ, names=list("xyz")))
    fits.HDUList([primary, table]).writeto(path := tmp_path / "t.fits")
    expected = pair_counts(sf.Catalog(XYZ), [1, 5, 9])
    np.testing.assert_allclose(measured(tmp_path, path, "--no-normalize"), expected)


def test_product_of_weight_columns(tmp_path):
    """Several names in weights= mean the product of those columns."""
    path = write_text(tmp_path / "t.txt", "x y z WEIGHT WEIGHT_FKP", XYZ, W, Z)
    assert_same(sf.read_catalog(path, weights=("WEIGHT", "WEIGHT_FKP")), sf.Catalog(XYZ, W * Z))


def test_product_of_weight_columns_on_the_command_line(tmp_path):
    """--weights A,B is the product of two columns."""
    path = write_text(tmp_path / "t.txt", "x y z WEIGHT WEIGHT_FKP", XYZ, W, Z)
    values = measured(tmp_path, path, "--weights", "WEIGHT,WEIGHT_FKP", "--no-normalize")
    np.testing.assert_allclose(values, pair_counts(sf.Catalog(XYZ, W * Z), [1, 5, 9]))


def test_other_weights_for_the_randoms(tmp_path):
    """--random-weights names the randoms' column, when they lack that of the data."""
    points = np.random.default_rng(0).uniform(0.5, 10, (40, 4)).round(3)
    data = write_text(tmp_path / "d.txt", "x y z WEIGHT_SYS", XYZ, W)
    randoms = write_text(tmp_path / "r.txt", "x y z WEIGHT_FKP WEIGHT_ALT", points, points[::-1, 3])
    flags = ["--randoms", randoms, "--weights", "WEIGHT_SYS", "--random-weights", "WEIGHT_FKP"]
    expected = sf.npcf(
        sf.Catalog(XYZ, W), 2, [1, 5, 9], randoms=sf.Catalog(points[:, :3], points[:, 3]), engine="direct"
    )
    np.testing.assert_allclose(measured(tmp_path, data, *flags), expected.values)


def test_ahf_halos(tmp_path):
    """AHF numbers its column names, and a halo's centre is Xc, Yc and Zc."""
    header = "#ID(1)\thostHalo(2)\tnumSubStruct(3)\tMvir(4)\tnpart(5)\tXc(6)\tYc(7)\tZc(8)\tVXc(9)\t"
    path = write_text(
        tmp_path / "s.AHF_halos", header, range(5), [0] * 5, [0] * 5, 1e12 * W, [99] * 5, XYZ, Z
    )
    assert_same(sf.read_catalog(path, columns=("Xc", "Yc", "Zc")), sf.Catalog(XYZ))
    assert_same(sf.read_catalog(path), sf.Catalog(XYZ))


def test_ecsv_with_quoted_names(tmp_path):
    """ECSV puts quotes around a name that holds a space, and it is still one column."""
    path = write_table(tmp_path / "t.ecsv", {"ra": RA, "dec": DEC, "z": Z, "stellar mass": W})
    assert_same(sf.read_catalog(path), survey())


def test_first_line_holds_the_row_count(tmp_path):
    """A lone integer that equals the number of rows below it is a count, not a damaged row."""
    assert_same(sf.read_catalog(write_text(tmp_path / "t.txt", "5", XYZ)), sf.Catalog(XYZ))


def test_astropy_table_as_positions():
    """Catalog takes a Table of x, y and z."""
    assert_same(sf.Catalog(Table(XYZ, names=list("xyz"))), sf.Catalog(XYZ))


def test_frame_with_nullable_dtypes_as_positions():
    """Catalog takes pandas' nullable floats when no value is missing."""
    frame = pd.DataFrame(np.c_[XYZ, W], columns=list("xyzw")).convert_dtypes()
    assert_same(sf.Catalog(frame[["x", "y", "z"]], frame["w"]), sf.Catalog(XYZ, W))


@pytest.mark.parametrize("kind", [Table, pd.DataFrame])
def test_table_in_memory_in_place_of_a_path(kind):
    """read_catalog finds the columns of a Table or a frame as it does those of a file."""
    assert_same(sf.read_catalog(kind({"z": Z, "dec": DEC, "ra": RA})), survey())


def test_votable(tmp_path):
    """An archive's query gives a VOTable, whose columns have names."""
    path = write_table(tmp_path / "t.vot", {"ra": RA * u.deg, "dec": DEC * u.deg, "z": Z}, format="votable")
    assert_same(sf.read_catalog(path), survey())


def test_sexagesimal_angles(tmp_path):
    """With colons, RA is in hours and Dec in degrees, and -00:30:00 lies south of the equator."""
    rows = "12:30:00.0 +10:15:00\n01:00:36.0 -00:30:00\n23:00:00.0 -45:00:36\n"
    (path := tmp_path / "t.txt").write_text("RA Dec\n" + rows)
    assert_same(sf.read_catalog(path), sf.Catalog.from_sky([187.5, 15.15, 345], [10.25, -0.5, -45.01]))


def test_csv_with_an_unnamed_index(tmp_path):
    """pandas writes an array's frame with a nameless column of row numbers, which is no coordinate."""
    pd.DataFrame(XYZ).to_csv(path := tmp_path / "t.csv")
    assert_same(sf.read_catalog(path), sf.Catalog(XYZ))


def test_gadget4_integer_coordinates(tmp_path):
    """IntCoordinates of 32 bits count in steps of BoxSize / 2^32."""
    header = {"BoxSize": 16.0, "MassTable": [0, 1.0], "NumFilesPerSnapshot": 1}
    header |= {"NumPart_ThisFile": [0, 5], "NumPart_Total": [0, 5]}
    steps = (XYZ / 16 * 2**32).astype(np.uint32)
    catalog = sf.read_catalog(write_hdf5(tmp_path / "s.hdf5", header, {"PartType1/IntCoordinates": steps}))
    assert_same(catalog, sf.Catalog(XYZ))
    assert catalog.boxsize == (16, 16, 16)


def test_parquet_column_of_vectors(tmp_path):
    """A position column of fixed-size lists gives x, y and z, as a FITS vector column does."""
    positions = pa.array(XYZ.tolist(), pa.list_(pa.float64(), 3))
    pq.write_table(pa.table({"position": positions, "weight": W}), path := tmp_path / "t.parquet")
    assert_same(sf.read_catalog(path), sf.Catalog(XYZ, W))


def test_radians_in_both_name_and_unit_are_converted_once(tmp_path):
    """FITS columns RA[rad] and DEC[rad] also have the unit rad: the points land where the file says."""
    ra, dec = np.linspace(0.01, 0.1, 9), np.linspace(-0.02, 0.02, 9)
    columns = [fits.Column(name, "D", "rad", array=x) for name, x in (("RA[rad]", ra), ("DEC[rad]", dec))]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "sky.fits")
    catalog = sf.read_catalog(tmp_path / "sky.fits", columns=("RA[rad]", "DEC[rad]"))
    assert difference(catalog.positions, sf.Catalog.from_sky(*np.degrees([ra, dec])).positions) < 1e-12


def test_total_row_is_no_point(tmp_path):
    rows = [f"h{k},{x},{y},{z}" for k, (x, y, z) in enumerate(XYZ)]
    (path := tmp_path / "t.csv").write_text("\n".join(["name,x,y,z", *rows, "Total,22.5,20,24.75"]))
    with warning("Total"):
        assert_same(sf.read_catalog(path), sf.Catalog(XYZ))


def test_lengths_of_columns_are_converted_and_named(tmp_path):
    path = write_text(
        tmp_path / "t.txt", "# x [kpc/h] y (h^-1 Mpc) z_kpc_h WEIGHT_FKP", XYZ * [1000, 1, 1000], W
    )
    catalog = sf.read_catalog(path)
    assert_same(catalog, sf.Catalog(1000 * XYZ, W))
    assert catalog.unit == "kpc/h" and "weight = WEIGHT_FKP" in repr(catalog)
    with refusing("cannot be converted"):
        sf.read_catalog(path, boxsize=10 * u.Mpc)


def test_radians_in_a_row_of_units(tmp_path):
    path = write_text(tmp_path / "t.txt", "ra dec\nrad rad", np.radians(RA), np.radians(DEC))
    assert_same(sf.read_catalog(path), on_sky())


@pytest.mark.parametrize("extra", ["weight_err", "z_err", "mag_z", "pm_ra"])
def test_errors_and_magnitudes_fill_no_role(extra):
    assert_same(sf.read_catalog({"ra": RA, "dec": DEC, extra: W}), on_sky())
