import csv
import dataclasses
import os
import pickle
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import DATA, difference, noise, points, refused, warning

import sarafft as sf
from sarafft.request import Request

WAVE = np.sin(np.arange(1200.0) ** 2 / 7).reshape(12, 10, 10)  # the field behind the stored files
EDGES = [1, 2, 3, 4]


@pytest.fixture(scope="module")
def result():
    return sf.npcf(WAVE, 4, EDGES, 1, parity="all", connected=True, patches=3)


def test_round_trip_and_format_version_1(result, tmp_path):
    for _ in range(2):
        result.save(tmp_path / "r.h5")
    for loaded in (
        sf.load(tmp_path / "r.h5"),
        sf.load(DATA / "result_v1.h5"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert loaded.settings.statistic() == result.settings.statistic()
        for name in ("values", "disconnected", "covariance"):
            assert difference(getattr(loaded, name), getattr(result, name)) < 1e-12
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        file.attrs["format_version"] = 99
    refused("r.h5 has format version 99", sf.load, tmp_path / "r.h5")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.values = 0


def test_format_version_2_is_written_only_where_needed(result, tmp_path):
    smooth, stored = sf.npcf(WAVE, 3, EDGES, 1, continuum=True), sf.load(DATA / "result_v2.h5")
    assert stored.continuum and difference(stored, smooth) < 1e-4
    for version, own in enumerate((result, smooth), 1):
        own.save(tmp_path / "r.h5")
        with h5py.File(tmp_path / "r.h5") as file:
            assert file.attrs["format_version"] == version


def test_format_version_3():
    stored = sf.load(DATA / "result_v3.h5")
    assert stored.smooth_randoms and stored.bin_tuples.tolist() == [[0, 2]] and stored.patches == 4
    assert stored.errors.shape == (2, 1)
    with warning("same values"):
        assert difference(sf.combine([stored, stored]), stored) < 1e-14


def test_stored_sums_of_format_version_1(tmp_path):
    checkpoint = shutil.copy(DATA / "checkpoint_v1.h5", tmp_path)
    assert difference(sf.npcf(WAVE, 3, EDGES, 1, checkpoint=checkpoint), sf.npcf(WAVE, 3, EDGES, 1)) < 1e-12
    table = np.arange(1, 901)[:, None] ** [2, 3] % [997, 991] / 64
    arguments, randoms = (sf.Catalog(table[:300] + 1 / 128), 2, EDGES), sf.Catalog(table[300:])
    kept = shutil.copy(DATA / "random_sums_v1.h5", tmp_path)
    assert (
        difference(
            sf.npcf(*arguments, randoms=randoms, random_sums=kept), sf.npcf(*arguments, randoms=randoms)
        )
        < 1e-12
    )
    assert (tmp_path / "random_sums_v1.h5").read_bytes() == (DATA / "random_sums_v1.h5").read_bytes()


def test_nothing_else_is_overwritten_and_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    for name, write in (
        ("notes.h5", result.save),
        ("notes.csv", result.save),
        ("notes.txt", result.to_encore),
    ):
        (tmp_path / name).write_text("mine")
        refused("not overwritten", write, tmp_path / name)
        assert (tmp_path / name).read_text() == "mine"
    result.save(path := tmp_path / "r.h5")
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda *_, **__: open(tmp_path / "no" / "space"))  # noqa: SIM115
    refused("Cannot write", result.save, path)
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 4


def test_tables(result, tmp_path):
    result.save(tmp_path / "r.csv")
    with open(tmp_path / "r.csv") as file:
        assert [
            float(row["value"]) + 1j * float(row["value_imag"]) for row in csv.DictReader(file)
        ] == result.values.ravel().tolist()
    result.to_encore(tmp_path / "4.txt")  # read as ENCORE's scripts read it
    assert np.array_equal(
        np.loadtxt(tmp_path / "4.txt", skiprows=9)[:, 3:], result.values.real + result.values.imag
    )
    assert np.array_equal(np.loadtxt(tmp_path / "4.txt", skiprows=6, max_rows=3), result.bin_tuples[0])
    (xi := sf.npcf(WAVE, 2, EDGES)).to_encore(tmp_path / "2.txt")
    assert np.array_equal(np.loadtxt(tmp_path / "2.txt", skiprows=5), xi.values[0])
    assert result.to_xarray().sel(l1=1, l2=1, l3=1).sel(b1=0, b2=1, b3=2) == result.matrix((1, 1, 1))[0, 1, 2]


def test_stack():
    results = [sf.npcf(noise((9, 9), seed), 3, EDGES, 1) for seed in range(5)]
    mean, flat = sf.stack(results), np.array([result.values.ravel() for result in results])
    assert (
        difference(mean.values.ravel(), flat.mean(0)) < 1e-14
        and difference(mean.covariance, np.cov(flat.T)) < 1e-13
    )
    refused("edges", sf.stack, [*results, sf.npcf(noise((9, 9)), 3, [1, 2, 3, 4.2], 1)])


def test_angles_and_the_reduced_function():
    field, theta = sf.mock.lognormal_field(24).overdensity(), np.array([0, 1, np.pi])
    zeta, xi = sf.npcf(field, 3, sf.Shells([2, 3]), 4), sf.npcf(field, 2, sf.Shells([1, 2, 3, 5]))
    assert (
        difference(zeta.at_angles(theta), np.polynomial.legendre.legval(np.cos(theta), zeta.legendre()).T)
        < 1e-13
    )
    flat = dataclasses.replace(xi, values=np.full((1, 4), 0.5))
    assert difference(zeta.reduced(flat, theta), zeta.at_angles(theta) / 0.75) < 1e-12
    assert zeta.plot(xi=xi).axes[0].get_ylabel() == "Q"
    refused("radians", zeta.at_angles, [0, 90])


def test_names_from_files_stay_plain_text(tmp_path):
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["<script>$x$\x1b[2J"] = WAVE
    result = sf.npcf(sf.read_field(tmp_path / "c.h5"), 2, EDGES)
    assert "&lt;script&gt;" in result._repr_html_() and "$x$" not in result._repr_html_()
    assert "2-point" in repr(result) and "\x1b" not in repr(result)


def test_import_is_light_and_missing_extras_are_named():
    script = """
import sys, numpy as np, sarafft as sf
assert not {"jax", "numba", "matplotlib", "h5py", "scipy"} & set(sys.modules)
result = sf.npcf(np.eye(9) - 1 / 9, 2, [1, 2])
assert "jax" not in sys.modules
sys.modules.update({"xarray": None, "ducc0": None, "ducc0.healpix": None})
for extra, call in ("xarray", result.to_xarray), ("sphere", lambda: sf.npcf(sf.SkyMap(np.eye(1, 768)[0]), 2, [9, 20])):
    try:
        call()
        sys.exit("no refusal")
    except sf.InputError as error:
        assert f'pip install "sarafft[{extra}]"' in str(error)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore:One particle")
def test_results_of_different_statistics_do_not_combine():
    field, catalog = sf.Field(noise((12, 12))), points(90, (12, 12), signed=False)
    schemes = [sf.npcf((field, catalog), 2, [1, 3, 5], mesh=12, scheme=name) for name in ("ngp", "tsc")]
    refused("scheme", sf.stack, schemes)
    data, randoms = (points(n, (12, 12), n, periodic=False, signed=False) for n in (90, 300))
    refused("mesh", sf.stack, [sf.npcf(data, 2, [2, 4], randoms=randoms, mesh=n) for n in (16, 32)])
    zeta = sf.npcf(noise((8, 8, 8)), 3, [1, 2, 3])
    refused("same space", zeta.reduced, sf.npcf(field, 2, [1, 3, 5]), 1.0)


def test_about_a_line_of_sight_the_measured_part_is_drawn():
    result = sf.npcf(noise((8, 8, 8)), 3, [1, 2, 3], 1, parity="all", line_of_sight="z")
    for label, imaginary in (((0, 1, 1), False), ((1, 1, 1), True)):
        axes = result.plot(label, kind="map").axes[0]
        assert (
            axes.get_title().startswith("Im") == imaginary and abs(axes.collections[0].get_array()).max() > 0
        )


def test_slices_of_one_cube_stack():
    cube = sf.Field(noise((12, 12, 4)))
    results = [sf.npcf(cube.slice("z", k).subtract_mean(), 2, EDGES) for k in range(4)]
    assert difference(sf.stack(results), np.mean([result.values for result in results], 0)) < 1e-14


@pytest.mark.parametrize("bins", [EDGES, sf.Shells([2, 3], (None, sf.TopHat(1.5), sf.Gaussian(1e-1)))])
def test_a_saved_result_rebuilds_its_statistic(bins, tmp_path):
    arguments, options = (WAVE, 3, bins, 2), {"line_of_sight": "x", "equal_bins": True}
    sf.npcf(*arguments, **options).save(tmp_path / "r.h5")
    assert sf.load(tmp_path / "r.h5").settings.statistic() == Request(*arguments, **options).statistic


@pytest.mark.parametrize("header", ["a,b,r1,r2,flux", "l,b1,r1,values", "name,l,b1,r1,value"])
def test_a_table_with_a_similar_header_is_not_overwritten(header, tmp_path):
    (path := tmp_path / "table.csv").write_text(header + "\n1,2,3,4\n")
    with pytest.raises(sf.InputError, match="not a sarafft result"):
        sf.npcf(sf.mock.gaussian_field((8, 8)), 2, [1, 2]).save(path)
    assert path.read_text().startswith(header)
