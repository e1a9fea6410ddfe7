"""Large files: a transform waits for the pass of the measurement, and gives what it would have given at once."""

import io
import pickle
import threading

import h5py
import numpy as np
import pytest
from helpers import difference, refusing, warning
from stored_runs import Counting

import sarafft as sf
from sarafft.arrays import stored, summary
from sarafft.io import read_ahead
from sarafft.tolerance import refine
from sarafft.tolerance.tallies import quick_tally

EDGES = [0, 32, 64, 96]
DENSITY = sf.mock.lognormal_field((768, 1024), slope=-4, sigma=0.7).values.astype("float32")


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    for name, value in {"TRIAL_SHARE": 0.7, "TRIAL_NS": 0, "PASS_NS": 0}.items():
        monkeypatch.setattr(refine, name, value)
    monkeypatch.setattr(stored, "SMALL_BYTES", 0)
    monkeypatch.setattr(summary, "LONG_PASS_CELLS", 0)
    monkeypatch.setattr("sarafft.arrays.lazy.PIECE_VALUES", 2**13)


def in_file(tmp_path, values, periodic=True, **layout):
    with h5py.File(tmp_path / "f.h5", "w", userblock_size=512) as file:
        file.create_dataset("rho", data=values, **layout)
    return sf.read_field(tmp_path / "f.h5", periodic=periodic)


@pytest.mark.parametrize(
    ("transform", "periodic", "layout"),
    [
        ("overdensity", True, {}),
        ("overdensity", False, {"dtype": ">f8"}),
        ("subtract_mean", (True, False), {"chunks": (50, 64), "compression": "gzip"}),
    ],
)
def test_a_file_is_read_once(transform, periodic, layout, tmp_path, monkeypatch):
    field, cells, read = in_file(tmp_path, DENSITY, periodic, **layout), [], stored.Stored.read
    monkeypatch.setattr(
        stored.Stored, "read", lambda *given: cells.append((piece := read(*given)).size) or piece
    )
    result = sf.npcf(getattr(field, transform)(), 3, EDGES, 1, tolerance=1e-2)
    assert sum(cells) < 1.2 * DENSITY.size and result.mesh[0] < 200
    in_memory = getattr(sf.Field(DENSITY, periodic=periodic), transform)()
    assert difference(result, sf.npcf(in_memory, 3, EDGES, 1, tolerance=1e-2)) < 1e-5


@pytest.mark.parametrize("transform", ["overdensity", "subtract_mean", "standardized_log"])
def test_a_transform_that_waits_has_the_same_values(transform, tmp_path):
    field = getattr(in_file(tmp_path, DENSITY), transform)()
    expected = getattr(sf.Field(DENSITY.astype(float)), transform)().values
    for same in field, pickle.loads(pickle.dumps(field)):
        assert difference(np.asarray(same.values), expected) < 1e-12


def test_faults_that_only_the_pass_can_see(tmp_path):
    def measured(fault):
        values = DENSITY.copy()
        values[0, 5] = fault
        return sf.npcf(in_file(tmp_path, values).overdensity(), 2, EDGES, tolerance=1e-2)

    with warning("NaN"):
        masked = measured(np.nan)
    with warning("blank value"):
        assert difference(measured(-1.6375e30), masked) < 1e-12
    for cause, fault in ("infinite", np.inf), ("needs a density", -100):
        with refusing(cause):
            measured(fault)
    with refusing("needs a density"):
        in_file(tmp_path, DENSITY - 1).overdensity()


def test_a_large_mean_does_not_cost_digits(tmp_path):
    values = DENSITY + np.float32(1e4)
    result = sf.npcf(in_file(tmp_path, values).subtract_mean(), 3, EDGES, 1, tolerance=1e-2)
    assert difference(result, sf.npcf(sf.Field(values).subtract_mean(), 3, EDGES, 1, tolerance=1e-2)) < 1e-8


def test_a_checkpoint_that_began_on_another_mesh_is_used(tmp_path, monkeypatch):
    options = {"tolerance": 1e-2, "checkpoint": tmp_path / "c.h5"}
    promising, afresh, again = refine.FieldLadder._promising, Counting(), Counting()
    with monkeypatch.context() as earlier:
        earlier.setattr(refine.FieldLadder, "_promising", lambda ladder: ladder.levels)
        sf.npcf(DENSITY - 1, 3, EDGES, 1, **options)
    monkeypatch.setattr(refine.FieldLadder, "_promising", lambda ladder: promising(ladder)[1:])
    expected = sf.npcf(
        DENSITY - 1, 3, EDGES, 1, tolerance=1e-2, executor=afresh, checkpoint=tmp_path / "new.h5"
    )
    assert difference(sf.npcf(DENSITY - 1, 3, EDGES, 1, executor=again, **options), expected) < 1e-12
    assert again.blocks < afresh.blocks


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_field_without_short_waves_gains_in_every_realisation(seed):
    modes = np.fft.rfft2(sf.mock.gaussian_field((256, 256), slope=-8 / 3, seed=seed).values, norm="forward")
    density = np.exp(np.fft.irfft2(np.insert(modes, [128] * 768, 0, axis=0), (1024, 1024), norm="forward"))
    field = sf.Field(density, periodic=True).overdensity()
    result = sf.npcf(field, 3, 10, 1, tolerance=3e-3)
    assert result.mesh[0] <= 256 and difference(result, sf.npcf(field, 3, 10, 1, continuum=True)) < 3e-3


@pytest.mark.parametrize("chunks", [None, (50, 64)])
def test_a_loop_over_the_items_of_a_file_does_not_hang(chunks, tmp_path):
    """h5py holds its lock throughout such a loop, so no other thread may call it."""
    in_file(tmp_path, DENSITY, chunks=chunks)
    with h5py.File(tmp_path / "f.h5") as file:
        for _, dataset in file.items():
            for options in {"tolerance": 1e-2}, {"memory": "12MB"}:
                result = sf.npcf(sf.Field(dataset).overdensity(), 2, [0, 16, 32], threads=2, **options)
                assert (
                    difference(result, sf.npcf(DENSITY / DENSITY.mean() - 1, 2, [0, 16, 32], **options))
                    < 1e-4
                )


@pytest.mark.parametrize("dtype", ["float32", "float64", ">f4", "int16"])
@pytest.mark.parametrize("offset, first", [(0, 1), (1e4, 1e4), (0, 3e4)])
def test_the_compiled_moments_are_numpy_s(dtype, offset, first):
    piece = (offset + 9 * DENSITY[:64, :96]).astype(dtype).T
    piece[0, 0], exact = first, np.longdouble
    moments = quick_tally((), piece)
    assert moments.mean == pytest.approx(float(piece.mean(dtype=exact)), 1e-12)
    assert moments.square == pytest.approx(float(piece.size * piece.var(dtype=exact)), 1e-11)
    assert (moments.least, moments.greatest) == (piece.min(), piece.max())


def test_reading_ahead_reads_the_next_file(tmp_path, monkeypatch):
    (path := tmp_path / "next").write_bytes(bytes(100))
    sizes, finished = [], threading.Event()

    class Watched(io.FileIO):
        def readinto(self, buffer):
            sizes.append(super().readinto(buffer))
            return sizes[-1] or finished.set()

    monkeypatch.setattr(read_ahead, "STEP_BYTES", 16)
    monkeypatch.setattr(read_ahead, "open", lambda name, *_, **__: Watched(name), raising=False)
    with read_ahead.reading_ahead(str(path)):
        assert finished.wait(60) and sum(sizes) == 100
