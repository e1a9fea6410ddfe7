import dataclasses
import json

import numpy as np
import pytest
from helpers import ROOT, difference, noise, points

import sarafft as sf
from sarafft.cli import main

CUBE = ROOT / "data" / "turbulence.athdf"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    try:
        return main(command.replace("CUBE", str(CUBE)).split())
    except SystemExit as stop:
        return stop.code


def test_measure_info_and_plot(tmp_path, capsys):
    assert (
        run(
            "measure CUBE --order 3 --bins 3 --rmin 0.02 --rmax 0.1 --spacing log --ell-max 2 -o r.h5 --progress"
        )
        == 0
    )
    expected = sf.npcf(sf.read_field(CUBE).overdensity(), 3, np.geomspace(0.02, 0.1, 4), 2)
    assert difference(sf.load("r.h5"), expected) < 1e-12 and "100%" in capsys.readouterr().err
    assert run("info r.h5 CUBE") == run("plot r.h5") == run("plot r.h5 --angles -o a.pdf") == 0
    assert "64 × 64 × 64" in capsys.readouterr().out and (tmp_path / "r.png").exists()
    assert run("measure CUBE --order 4 --bins 5 --dry-run -o never.h5") == 0
    assert "operations" in capsys.readouterr().out and not (tmp_path / "never.h5").exists()


@pytest.mark.parametrize(
    "command",
    [
        "measure missing.h5 --order 3 --bins 3",
        "measure CUBE --order 3 --bins 3 -o CUBE",
        "measure CUBE --order 3 --bins 3 --plot CUBE",
        "measure CUBE --order 3 --bins 3 -o nowhere/r.h5",
        "measure CUBE --order 3 --bins 3 --rmax 0.7",
        "measure CUBE --order 3 --bins 3 --rmin 0 --spacing log",
        "measure CUBE --order 3 --bins 3 --dataset vel1",
        "measure CUBE --order 3 --bins 3 --weights w",
        "measure CUBE --order 3 --shells 0.1,0.2 --window box:1",
        "measure CUBE --order three",
        "measure CUBE --order 3",
        "plot CUBE",
    ],
)
def test_bad_input_gives_one_message(command, capsys):
    assert run(command) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_many_files(tmp_path, capsys):
    for k in range(3):
        np.save(f"snap_{k}.npy", np.exp(noise((16, 16), k)))
    (tmp_path / "snap_1.npy").write_bytes(b"\x93NUMPY broken")
    command = "measure snap_0.npy snap_1.npy snap_2.npy --order 3 --bins 3 -o results/"
    assert run(command) == 1 and "snap_1.npy" in capsys.readouterr().err
    before = (tmp_path / "results" / "snap_2.h5").stat().st_mtime_ns
    np.save("snap_1.npy", np.exp(noise((16, 16), 1)))
    assert run(command) == 0 and capsys.readouterr().out.count("Skipped") == 2
    assert (
        run(command + " --ell-max 1") == 2
        and (tmp_path / "results" / "snap_2.h5").stat().st_mtime_ns == before
    )
    assert run(command + " --ell-max 1 --overwrite") == 0
    assert sf.stack(map(sf.load, (tmp_path / "results").iterdir())).values.shape == (2, 3)


def test_catalogs_and_shells():
    catalog = points(300, (20, 20, 20), signed=False)
    np.savetxt("halos.txt", np.c_[catalog.positions, catalog.weights])
    field, shells = catalog.to_field(16, "db2").overdensity(), sf.Shells([3, 5], (None, *[sf.TopHat(2)] * 2))
    in_situ = "--shells 3,5 --window none,tophat:2,tophat:2 --mesh 16 --scheme db2"
    for flags, data, bins in (
        ("--bins 2 --rmin 1 --rmax 5", catalog, [1, 3, 5]),
        (in_situ, field, shells),
        (in_situ + " --sum-over particles", (catalog, field, field), shells),
    ):
        assert run(f"measure halos.txt --boxsize 20 --order 3 --ell-max 2 -o r.h5 {flags}") == 0
        assert difference(sf.load("r.h5"), sf.npcf(data, 3, bins, 2)) < 1e-12


def test_a_result_without_a_later_flag_is_still_finished(capsys):
    np.save("image.npy", np.exp(noise((16, 16))))
    assert run(command := "measure image.npy --order 2 --bins 3 -o results/") == 0
    result = sf.load("results/image.h5")
    record = json.loads(result.command)
    del record["options"]["sum_over"]
    settings = dataclasses.replace(result.settings, command=json.dumps(record))
    dataclasses.replace(result, settings=settings).save("results/image.h5")
    assert run(command) == 0 and "Skipped" in capsys.readouterr().out


def test_slab_projected_with_blanks_as_zero():
    np.save("cube.npy", cube := np.where(noise((12, 10, 4)) > 2, np.nan, 1 + noise((12, 10, 4), 1) ** 2))
    assert (
        run("measure cube.npy --periodic-axes xz --project z --masked zero --order 2 --edges 1,2,3 -o r.h5")
        == 0
    )
    image = sf.Field(np.nansum(cube, 2), periodic=(True, False)).overdensity()
    assert difference(sf.load("r.h5"), sf.npcf(image, 2, [1, 2, 3])) < 1e-12
