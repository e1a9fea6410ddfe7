import numpy as np
import pytest
from helpers import difference

import sarafft as sf
from sarafft.cli import main

FIELD = sf.mock.lognormal_field(12)
MEASURE = "measure cube.npy --order 3 --edges 1,2,3,4 --ell-max 1"


@pytest.fixture(autouse=True)
def beside_a_cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", FIELD.values)


def run(command):
    return main(command.split())


def null_in_python(count, **options):
    surrogates = sf.mock.surrogates(FIELD.overdensity(), count, **options)
    return sf.stack([sf.npcf(field, 3, [1, 2, 3, 4], 1) for field in surrogates])


def test_surrogates_in_one_command(capsys):
    assert run(f"{MEASURE} --surrogates 19 --seed 4 -o out/") == 0
    null = null_in_python(19, seed=4)
    expected = str(sf.significance(sf.load("out/cube.h5"), null))
    assert expected in capsys.readouterr().out
    assert difference(sf.load("out/cube.null.h5").deviations, null.deviations) < 1e-10

    assert run(f"{MEASURE} --surrogates 19 --seed 4 -o out/") == run("significance out/cube.h5") == 0
    printed = capsys.readouterr().out
    assert "Skipped" in printed and printed.count(expected) == 2


def test_the_null_of_an_earlier_result_is_not_used():
    assert run(f"{MEASURE} --surrogates 3 -o r.h5") == run(f"{MEASURE} --transform log -o r.h5") == 0
    assert run("significance r.h5") == 2


def test_each_parity_is_tested_with_its_caveat(capsys):
    assert run("measure cube.npy --order 4 --edges 1,2,3,4 --ell-max 1 --parity all --surrogates 3") == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.count("Significance:") == 3 and "does not show parity violation" in printed


def test_surrogates_on_a_cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            run(f"{MEASURE} --surrogates 3 --histogram --scheduler {cluster.scheduler_address} -o r.h5") == 0
        )
    assert difference(sf.load("r.null.h5").deviations, null_in_python(3, histogram=True).deviations) < 1e-10


def test_from_a_spectrum_to_a_test_against_theory(capsys):
    commands = [
        f"{MEASURE} --continuum -o r.h5",
        "power cube.npy -o p.txt",
        "predict r.h5 --power p.txt --b2 1 -o theory.h5",
        "covariance r.h5 --power p.txt -o c.npy",
        "significance r.h5 --null theory.h5 --covariance c.npy",
    ]
    assert [run(command) for command in commands] == [0] * 5
    result, power = sf.load("r.h5"), sf.power_spectrum(FIELD.overdensity())
    expected = sf.significance(
        result, sf.predict(result, power, b2=1), covariance=sf.gaussian_covariance(result, power)
    )
    assert str(expected) in capsys.readouterr().out

    for command in ("power cube.npy -o r.h5", "predict theory.h5 --power p.txt -o r.h5", commands[3]):
        assert run(command) == 2
    assert difference(sf.load("r.h5"), result) == 0


def test_the_spectrum_of_a_catalog(capsys):
    catalog = sf.mock.lognormal_catalog(500, 10.0, shape=8)
    np.savetxt("points.txt", catalog.positions)
    assert run("power points.txt --boxsize 10 --mesh 8") == 0
    printed = capsys.readouterr().out
    assert (
        difference(np.loadtxt(printed.splitlines()).T, np.array(sf.power_spectrum(catalog, mesh=8))) < 1e-12
    )
    assert "shot noise, 2.0" in printed


@pytest.mark.parametrize(
    "flags", ["--histogram", "--surrogates 3 --order 2", "--surrogates 3 --checkpoint c", "--surrogates 1"]
)
def test_refusals(flags):
    assert run(f"{MEASURE} {flags}") == 2
