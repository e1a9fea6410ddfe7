import shutil

import numpy as np
import pytest
from helpers import DATA, difference
from stored_runs import CORRECTED_RUNS, LATER_RUNS, RUNS, THIRD_RUNS, WITH_RANDOM_SUMS, Counting, run

from sarafft.vertices import uniform

STORED, STORED_LATER = DATA / "checkpoints_v1", DATA / "checkpoints_v1_later"
STORED_THIRD = DATA / "checkpoints_v1_third"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check_resumes(folder, name, tmp_path):
    expected, executor = np.load(folder / "expected.npz"), Counting()
    result = run(name, executor=executor, checkpoint=shutil.copy(folder / f"{name}.h5", tmp_path))
    assert executor.blocks == expected[f"{name}_blocks_left"]
    assert difference(result, expected[name]) < (1e-5 if result.dtype == "float32" else 1e-11)
    if f"{name}_errors" in expected:
        assert difference(result.errors, expected[f"{name}_errors"]) < 1e-10
    else:
        assert result.errors is None


@pytest.mark.parametrize("name", [name for name in RUNS if name != "sky_map"])
def test_half_finished_checkpoint_of_version_1_resumes(name, tmp_path, monkeypatch):
    # Version 1 knew its data by their exact bits. These are NumPy's powers on the AVX-512 CPU that wrote the files.
    as_written = np.array([1.2207440846057596, 1.4902161200999537, 1.8191725133961647])
    assert difference(uniform.periods(3), as_written) < 1e-15
    monkeypatch.setattr(uniform, "periods", lambda dim: as_written)
    check_resumes(STORED, name, tmp_path)


@pytest.mark.parametrize("name", LATER_RUNS)
def test_half_finished_checkpoint_of_the_second_release_resumes(name, tmp_path):
    check_resumes(STORED_LATER, name, tmp_path)


@pytest.mark.parametrize("name", THIRD_RUNS)
def test_half_finished_checkpoint_of_the_third_release_resumes(name, tmp_path):
    check_resumes(STORED_THIRD, name, tmp_path)


@pytest.mark.parametrize("name", [*WITH_RANDOM_SUMS, *THIRD_RUNS])
def test_random_sums_of_earlier_releases_are_used(name, tmp_path):
    folder = STORED_THIRD if name in THIRD_RUNS else STORED_LATER
    afresh, reusing = Counting(), Counting()
    run(name, executor=afresh, random_sums=tmp_path / "new.h5")
    result = run(name, executor=reusing, random_sums=shutil.copy(folder / f"{name}_random_sums.h5", tmp_path))
    assert reusing.blocks < afresh.blocks
    assert difference(result, np.load(folder / "expected.npz")[name]) < 1e-11


def test_sky_sums_that_held_self_pairs_are_made_again(tmp_path):
    result = run("sky_map", checkpoint=shutil.copy(STORED / "sky_map.h5", tmp_path))
    assert difference(result, run("sky_map")) < 1e-12
    assert difference(result, np.load(STORED / "expected.npz")["sky_map"]) > 1e-3


@pytest.mark.parametrize("name", CORRECTED_RUNS)
def test_sums_that_have_been_corrected_since_are_made_again(name, tmp_path):
    result = run(name, checkpoint=shutil.copy(STORED_LATER / f"{name}.h5", tmp_path))
    assert difference(result, run(name)) < 1e-12
    assert (
        difference(result, np.load(STORED_LATER / "expected.npz")[name]) > 1e-5 or name == "spin_sky_map"
    )  # ξ− had no self-pair
