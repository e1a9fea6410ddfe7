from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hard_fields import KINDS, hard_field
from helpers import difference, normal, points, refused, warning
from stored_runs import Counting

import sarafft as sf
from sarafft.arrays.lazy import box_at
from sarafft.cli import main
from sarafft.tolerance import refine
from sarafft.tolerance.decimate import Decimator, Line

EDGES = [0, 16, 32, 48]
SHAPE = 160, 200


@pytest.fixture(autouse=True)
def worth_coarsening(monkeypatch):
    """These meshes are too small to gain by it."""
    for name, value in {"TRIAL_SHARE": 0.7, "TRIAL_NS": 0, "PASS_NS": 0}.items():
        monkeypatch.setattr(refine, name, value)


def smooth(shape=SHAPE, seed=0):
    return sf.mock.lognormal_field(shape, slope=-len(shape) - 2, sigma=0.7, seed=seed).values - 1


def assert_kept(*arguments, tolerance=1e-2, coarser=True, **options):
    found, full = (
        sf.npcf(*arguments, **options, **own) for own in ({"tolerance": tolerance}, {"continuum": True})
    )
    assert difference(found, full) < tolerance > found.estimated_error
    assert found.continuum and found.shape == full.shape
    assert not coarser or np.prod(found.mesh) < 0.6 * np.prod(full.shape)
    return found, full


@pytest.mark.parametrize("periodic", [True, False])
def test_a_long_wave_is_sampled_exactly_from_any_pieces(periodic):
    def wave(lines):
        x, y = np.ix_(*(line.centres(np.arange(line.size)) for line in lines))
        return np.cos(2 * np.pi * (3 * x / 90 - 2 * y / 140) + 1)

    fine = Line(90, 1.0, 0.0, True), Line(70, 2.0, 0.0, periodic)
    coarse = tuple(line.coarser(4.3) for line in fine)
    decimator, values = Decimator(fine, coarse, (1, 0)), wave(fine)
    for corner in np.random.default_rng(0).permutation([(x, y) for x in range(0, 90, 9) for y in (0, 35)]):
        decimator.add(box := box_at(corner.tolist(), (9, 35)), values[box])
    inner = slice(None) if periodic else slice(16, -16)
    assert difference(decimator.result()[:, inner], wave(coarse)[:, inner]) < 5e-5


@pytest.mark.parametrize("kind", KINDS)
def test_the_promise_holds(kind):
    """Each field is checked at the tightest of some tolerances that leaves the full mesh."""
    checked = 0
    for seed in range(6):
        shape, edges = ((SHAPE, EDGES), ((192, 192), np.geomspace(6, 60, 5)))[seed % 2]
        arguments = hard_field(kind, shape, seed), 2 + seed % 3, edges, 2
        results = (sf.npcf(*arguments, tolerance=tolerance) for tolerance in (3e-3, 1e-2, 3e-2, 0.1, 0.3))
        if coarse := next((result for result in results if result.mesh != shape), None):
            assert (
                difference(coarse, sf.npcf(*arguments, continuum=True))
                < coarse.estimated_error
                < coarse.tolerance
            )
            checked += 1
    assert checked >= (4 if "wave" in kind else 6)  # a strong wave may be too short for any coarser mesh


def test_white_noise_and_a_single_spike():
    found, full = assert_kept(normal(*SHAPE), 3, EDGES, 1, coarser=False)
    assert found.mesh == SHAPE and found.estimated_error == 0 and difference(found, full) == 0
    spike = np.pad([[1.0]], [(70, 89), (3, 196)])
    assert_kept(spike, 3, EDGES, 1, normalize=False, equal_bins=True, coarser=False)


def test_a_spike_beneath_a_smooth_field_is_found():
    values = smooth((384, 384))
    values[3, 380] = 3 * np.linalg.norm(values)
    assert_kept(sf.Field(values - values.mean(), periodic=False), 2, [1, 17, 33, 49], coarser=False)


CASES = {
    "order 5": lambda: (smooth(), 5, [0, 12, 24, 36, 48], 1, {"parity": "all"}),
    "connected, raw": lambda: (smooth(), 4, EDGES, 1, {"connected": True, "normalize": False}),
    "open": lambda: (sf.Field(smooth(), 7.0, periodic=(True, False)), 3, [0, 0.7, 1.4], 2, {}),
    "masked": lambda: (sf.Field(smooth(), mask=smooth(seed=1) > -0.5), 3, EDGES, 2, {}),
    "cross": lambda: (
        (smooth(), smooth(seed=1), smooth()),
        3,
        EDGES,
        1,
        {"engine": "jax", "dtype": "float32"},
    ),
    "shells, raw": lambda: (smooth(), 3, sf.Shells([20, 40], sf.Gaussian(6)), 2, {"normalize": False}),
    "shear": lambda: (sf.Field(smooth() + 1j * smooth(seed=1), spin=2), 3, EDGES, 2, {"parity": "all"}),
    "vector": lambda: (sf.VectorField([smooth((48,) * 3, k) for k in range(3)]), 3, [0, 10, 20], 1, {}),
    "axis": lambda: (smooth((48, 48, 60)), 2, [0, 10, 20], 2, {"line_of_sight": "z"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_field(case):
    *arguments, options = CASES[case]()
    assert_kept(*arguments, **options)


@pytest.mark.parametrize("periodic", [True, False])
def test_jackknife_errors_stay(periodic):
    labels = np.add.outer(np.arange(160) // 80 * 2, np.arange(200) // 100)
    for patches in (4, labels):
        found, full = assert_kept(sf.Field(smooth(), periodic=periodic), 3, EDGES, 1, patches=patches)
        assert difference(found.errors, full.errors) < 0.1


def test_an_array_is_read_about_once_and_nan_is_masked():
    class Recording:
        shape, dtype, cells = (1024, 1024), np.dtype("f4"), 0
        values = smooth(shape).astype(dtype)

        def __getitem__(self, box):
            self.cells += self.values[box].size
            return self.values[box]

    array = Recording()
    found = sf.npcf(sf.Field(array), 3, [0, 32, 64, 96], 1, tolerance=1e-2, memory="40MB")
    assert array.cells < 1.1 * array.values.size and found.mesh[0] <= 200

    holed = np.where(smooth(seed=1) > 2, np.nan, smooth())
    with warning("NaN"):
        assert_kept(holed, 3, EDGES, 1)


def test_checkpoints_executors_and_stacks(tmp_path):
    measure = partial(sf.npcf, order=3, bins=EDGES, ell_max=1, tolerance=1e-2)
    expected, again = measure(smooth()), Counting()
    with ThreadPoolExecutor(2) as pool:
        assert (
            difference(measure(smooth(), executor=pool, checkpoint=tmp_path / "restart.h5"), expected) < 1e-12
        )
    assert difference(measure(smooth(), executor=again, checkpoint=tmp_path / "restart.h5"), expected) < 1e-12
    assert again.blocks == 0
    refused("other data", measure, smooth(seed=1), checkpoint=tmp_path / "restart.h5")
    both = sf.stack([expected, measure(normal(*SHAPE))])
    assert both.mesh is None and both.estimated_error == expected.estimated_error


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("survey", [False, True])
def test_a_catalog_gets_its_mesh(survey):
    random = np.random.default_rng(0)
    positions = (random.random((30, 1, 2)) * 100 + 3 * random.normal(size=(30, 200, 2))).reshape(-1, 2) % 100
    data = sf.Catalog(positions, boxsize=None if survey else 100)
    options = {"randoms": sf.Catalog(100 * random.random((12_000, 2))), "splits": 1} if survey else {}
    measure = partial(sf.npcf, data, 3, [4, 10, 16, 22], 2, **options)
    found, exact = measure(mesh="auto", tolerance=2e-2), measure(continuum=True)
    assert difference(found, exact) < 2e-2 and found.mesh == found.shape and max(found.mesh) <= 200
    assert max(measure(mesh=512, tolerance=2e-2).mesh) < 512


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_shot_noise_is_not_taken_for_convergence(seed, monkeypatch):
    monkeypatch.setattr(refine, "LEAST_TRIALS_NS", 3e7)
    measure = partial(sf.npcf, points(1500, (500, 500), seed, signed=False), 3, [40, 70, 100, 130], 1)
    assert difference(measure(mesh="auto", tolerance=0.08), measure(continuum=True)) < 0.08


def test_shear_that_is_ruled_by_its_longest_waves():
    values = sf.mock.gaussian_field((768, 768), slope=-3.5, seed=4).values
    assert_kept(sf.Field(values + 1j * values.T, spin=2), 3, np.arange(40, 191, 30), 4, tolerance=0.02)


def test_points_are_summed_exactly_where_no_mesh_will_do(monkeypatch):
    monkeypatch.setattr(refine, "LEAST_TRIALS_NS", 1e6)
    arguments = points(300, (40, 40), signed=False), 2, [2, 6, 10]
    with warning("summed exactly"):
        found = sf.npcf(*arguments, mesh="auto", tolerance=1e-4)
    assert found.mesh is None and difference(found, sf.npcf(*arguments, continuum=True)) < 1e-12


def test_refusals():
    import jax

    values, catalog = normal(12, 12), points(50, (12, 12))
    for bad in (0, 1, -1e-3, "tight", True, np.nan):
        refused("between 0 and 1", sf.npcf, values, 2, 2, tolerance=bad)
    refused("needs tolerance", sf.npcf, catalog, 2, [1, 2], mesh="auto")
    refused("already on a mesh", sf.npcf, values, 2, 2, mesh="auto", tolerance=0.1)
    refused("beside a field", sf.npcf, (catalog, values), 2, 2, tolerance=0.1)
    refused("sky map", sf.npcf, sf.SkyMap(normal(768)), 2, [10, 30], tolerance=0.1)
    refused("under jit", jax.jit(lambda x: sf.npcf(x, 2, 2, tolerance=0.1)), values)


def test_from_the_shell(tmp_path, capsys):
    np.save(tmp_path / "image.npy", smooth() + 1)
    flags = f"measure {tmp_path}/image.npy --order 3 --edges 0,16,32,48 --ell-max 1 --tolerance 0.01".split()
    assert main([*flags, "-o", str(tmp_path / "z.h5")]) == main([*flags, "--dry-run"]) == 0
    saved = sf.load(tmp_path / "z.h5")
    assert f"summed on {saved.mesh[0]} × {saved.mesh[1]}" in capsys.readouterr().out
    assert saved.tolerance == 0.01 > saved.estimated_error > 0

    np.savetxt(tmp_path / "points.txt", sf.mock.lognormal_catalog(3000, 100, shape=8).positions)
    flags = (
        f"measure {tmp_path}/points.txt --boxsize 100 --order 2 --edges 10,20,30 --mesh auto --tolerance 0.05"
    )
    assert main([*flags.split(), "-o", str(tmp_path / "xi.h5")]) == 0 and sf.load(tmp_path / "xi.h5").mesh
