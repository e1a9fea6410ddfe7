"""Places where two features meet."""

import os
import re
import shlex
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
from helpers import sample

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's resource limits")
K = np.geomspace(1e-3, 5, 50)
POWER = K, 1e5 * K / (1 + (K / 0.05) ** 2) ** 1.5
XYZ = (100 * np.random.default_rng(0).random((200, 3))).round(3)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs a sarafft command in `tmp_path`, perhaps with a largest size for the files that it writes."""
    monkeypatch.chdir(tmp_path)

    def run(line, disk=None):
        def fill():
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, (disk, disk))

        words = [sys.executable, "-m", "sarafft", *shlex.split(line)]
        return subprocess.run(
            words, capture_output=True, text=True, timeout=180, preexec_fn=fill if disk else None, check=False
        )

    return run


def difference(got, expected):
    return np.nanmax(abs(np.asarray(got) - expected)) / np.nanmax(abs(expected))


def galaxies_with_names(path, header):
    numbers = np.random.default_rng(1).integers(1, 7000, len(XYZ))
    path.write_text(
        header + "".join(f"NGC {number}\t{x}\t{y}\t{z}\n" for number, (x, y, z) in zip(numbers, XYZ))
    )
    return path


def mocks(count):
    fields = (sf.mock.lognormal_field(16, 100, seed=seed).overdensity() for seed in range(count))
    return [sf.npcf(field, 2, [10, 20, 30], continuum=True) for field in fields]


# Wrong values


@pytest.mark.parametrize("header", ["", "# name\tx\ty\tz\n"], ids=["no header", "commented header"])
def test_numbered_columns_of_a_tab_separated_table_with_spaces_in_its_names(tmp_path, header):
    # A user picks x, y and z by number from a table whose first column holds names such as "NGC 4350".
    catalog = sf.read_catalog(galaxies_with_names(tmp_path / "galaxies.tsv", header), columns=(1, 2, 3))
    assert np.array_equal(catalog.positions, XYZ)


def test_a_zarr_store_that_was_written_again_is_measured_again(shell):
    # A user corrects the values in a Zarr store, and repeats the command that fills a folder of results.
    zarr = pytest.importorskip("zarr")
    store = zarr.open("cube.zarr", mode="w", shape=(16, 16, 16), chunks=(8, 8, 8), dtype="f8")
    for seed in (1, 2):
        field = sf.mock.lognormal_field(16, seed=seed)
        store[:] = field.values
        assert shell("measure cube.zarr --order 2 --bins 2 -o results/").returncode == 0
    assert difference(sf.load("results/cube.h5").values, sf.npcf(field.overdensity(), 2, 2).values) < 1e-10


def test_a_snapshot_whose_second_file_changed_is_measured_again(shell):
    # A user replaces one file of a snapshot in two files, and repeats the command that fills a folder of results.
    def write(part, positions):
        with h5py.File(f"snap.{part}.hdf5", "w") as file:
            header = file.create_group("Header").attrs
            header.update(BoxSize=100.0, NumFilesPerSnapshot=2, MassTable=[0, 1.0, 0, 0, 0, 0])
            header.update(NumPart_ThisFile=[0, 100, 0, 0, 0, 0], NumPart_Total=[0, 200, 0, 0, 0, 0])
            file["PartType1/Coordinates"] = positions

    write(0, XYZ[:100])
    for second in (XYZ[100:] / 2, XYZ[100:]):
        write(1, second)
        assert shell("measure snap.0.hdf5 --order 2 --edges 5,15,25 -o results/").returncode == 0
    expected = sf.npcf(sf.Catalog(XYZ, boxsize=100), 2, [5, 15, 25]).values
    assert difference(sf.load("results/snap.0.h5").values, expected) < 1e-10


def test_a_prediction_is_not_stacked_as_one_more_measurement():
    # A user stacks every result in a folder, which also holds the prediction for them.
    measured = mocks(3)
    with pytest.raises(sf.InputError):
        sf.stack([*measured, sf.predict(measured[0], POWER)])


def test_an_earlier_mean_is_not_stacked_as_one_more_measurement():
    # A user stacks every result in a folder, which also holds their mean. The errors fall by 18% without a word.
    measured = mocks(3)
    with pytest.raises((sf.InputError, UserWarning)), warnings.catch_warnings(action="error"):
        sf.stack([*measured, sf.stack(measured)])


def test_a_survey_gridded_by_ngp_does_not_depend_on_the_unit_of_length():
    # A user measures one survey in Mpc and in kpc. Its outermost points lie exactly on the faces of cells.
    points = 300 * np.random.default_rng(0).random((25_000, 3))

    def xi(unit):
        data, randoms = sf.Catalog(points[:5000] * unit), sf.Catalog(points[5000:] * unit)
        return sf.npcf(data, 2, np.array([20, 40, 60]) * unit, randoms=randoms, mesh=32, scheme="ngp").values

    assert max(difference(xi(unit), xi(1)) for unit in (1000, 0.677, 3.086, 0.001)) < 1e-9


# Lost work


def test_a_prediction_does_not_replace_a_measured_table(shell, tmp_path):
    # A user sends a prediction to the name of a measured CSV file. With .h5 that is refused.
    xi = mocks(1)[0]
    xi.save("xi.h5"), xi.save("xi.csv"), np.savetxt("power.txt", np.transpose(POWER))
    measured = (tmp_path / "xi.csv").read_text()
    shell("predict xi.h5 --power power.txt -o xi.csv")
    assert (tmp_path / "xi.csv").read_text() == measured


@linux
@pytest.mark.slow
def test_the_p_value_is_printed_when_the_disk_has_no_room_for_the_surrogates(shell):
    # The disk fills after the result is saved, while the surrogates are being measured.
    np.save("cube.npy", sf.mock.lognormal_field(16).values)
    line = "measure cube.npy --order 3 --bins 3 --ell-max 3 --surrogates 99 -o "
    expected = re.search(r"p = [\d.]+", shell(line + "whole.h5").stdout)[0]
    assert expected in shell(line + "zeta.h5", disk=os.path.getsize("whole.h5") + 1000).stdout


# Ordinary input that is refused


@pytest.mark.parametrize("dim", [2, 3])
def test_points_around_a_field_with_a_direction_in_the_continuum(dim):
    # A user stacks a shear map on lenses, or a velocity on halos, with continuum=True, and gets a TypeError.
    # For a plane wave, the mean over a true shell is a Bessel function.
    from scipy.special import jv, spherical_jn

    k, r = 2 * np.pi / 24, np.linspace(3.001, 5.999, 1500)
    wave = np.cos(k * (np.indices((24,) * dim)[0] + 0.5))
    if dim == 2:
        field, centre, shell = sf.Field(wave + 0j, spin=2), 0.0, -jv(2, k * r)
    else:
        field, centre, shell = sf.VectorField([wave, 0 * wave, 0 * wave]), 6.0, -spherical_jn(1, k * r)
    points = sf.Catalog([[centre, *[7.3] * (dim - 1)], [centre, *[15.6] * (dim - 1)]], boxsize=24)
    found = sf.npcf((points, field), 2, [3, 6], continuum=True).values[0, 0]
    assert found == pytest.approx(np.average(shell, weights=r ** (dim - 1)), rel=0.02)


def test_the_4pcf_of_a_periodic_catalog_in_centimetres():
    # A user keeps positions in cm, as yt gives them, for a box of 100 Mpc, and is told that the sums overflow.
    def zeta(unit):
        return sf.npcf(
            sf.Catalog(XYZ * unit, boxsize=100 * unit), 4, np.array([5, 10, 15, 20]) * unit, 1
        ).values

    assert difference(zeta(3.0857e24), zeta(1)) < 1e-9


def test_a_tab_separated_table_with_a_header_and_spaces_in_its_names(tmp_path):
    # A user opens a table from a spreadsheet, whose first column holds names such as "NGC 4350".
    assert np.array_equal(
        sf.read_catalog(galaxies_with_names(tmp_path / "galaxies.tsv", "name\tx\ty\tz\n")).positions, XYZ
    )


def test_labels_of_regions_may_be_text_in_a_csv_file(tmp_path):
    # A user names a column of text as the jackknife's regions, which works in FITS, ECSV and Parquet.
    caps = np.where(XYZ[:, 0] > 50, "NGC", "SGC")
    (tmp_path / "halos.csv").write_text(
        "x,y,z,cap\n" + "".join(f"{x},{y},{z},{cap}\n" for (x, y, z), cap in zip(XYZ, caps))
    )
    halos = sf.read_catalog(tmp_path / "halos.csv", boxsize=100)
    assert (
        difference(
            sf.npcf(halos, 2, [5, 15], patches="cap").errors, sf.npcf(halos, 2, [5, 15], patches=caps).errors
        )
        < 1e-12
    )


def test_a_file_of_labels_of_another_shape_is_refused_by_its_shape(shell):
    # A user passes a file of labels that was made for another image, and is told to pass a NumPy array.
    (
        np.save("image.npy", sf.mock.lognormal_field((16, 16)).values),
        np.save("labels.npy", np.arange(192).reshape(16, 12) // 48),
    )
    assert "12" in shell("measure image.npy --order 2 --bins 2 --patches labels.npy").stderr


def test_the_hint_for_a_vector_can_be_pasted_into_a_shell(shell):
    # A user pastes the flag that `sarafft info` suggests, for datasets whose names have spaces.
    with h5py.File("flow.h5", "w") as file:
        for seed, axis in enumerate("xyz"):
            file[f"velocity {axis}"] = sf.mock.gaussian_field(8, seed=seed).values
    hint = re.search(r"a vector: (.*)", shell("info flow.h5").stdout)[1]
    assert shell(f"measure flow.h5 --order 2 --bins 1 {hint}").returncode == 0


@linux
def test_a_mesh_beyond_the_memory_limit_of_a_job_is_refused():
    # A user asks for a mesh of 2.7 GB in a job that may use 2 GB more, on a machine that has more.
    script = """
import psutil, resource, sarafft as sf
halos = sf.mock.uniform_catalog(1000, 100)
sf.power_spectrum(halos, mesh=8)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9,) * 2)
for job in (lambda: sf.power_spectrum(halos, mesh=700), lambda: sf.npcf(halos, 2, [1, 5], mesh=700)):
    try:
        job()
    except Exception as error:
        print(type(error).__name__)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=180, check=False
    )
    assert done.stdout.split() == ["InputError", "InputError"]


# Time


def test_one_empty_bin_does_not_switch_tolerance_off():
    # A user's last bin is longer than the unmasked part of an image, so its value is NaN.
    x, y = np.ogrid[:1024, :1024]
    values = sf.mock.lognormal_field((1024, 1024), slope=-4).values
    field = sf.Field(values, periodic=False, mask=(abs(x - 512) < 150) & (abs(y - 512) < 150)).overdensity()
    edges = [20, 50, 80, 110, 140, 170]
    assert sf.npcf(field, 3, edges, 3, tolerance=1e-2).mesh < (1024, 1024)
    assert sf.npcf(field, 3, [*edges, 480, 510], 3, tolerance=1e-2).mesh < (1024, 1024)


def test_a_looser_tolerance_never_takes_a_finer_mesh():
    # A user raises the tolerance to save time, and gets the full mesh in place of one with 160 cells a side.
    path = sample("simulated_filaments_256.fits")
    field = sf.Field(np.tile(np.asarray(sf.read_field(path).values, float), (3, 3))).overdensity()
    loose, tight = (sf.npcf(field, 3, 6, 4, tolerance=tolerance).mesh for tolerance in (0.02, 0.01))
    assert loose <= tight
