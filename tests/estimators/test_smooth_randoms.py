"""Surveys with smooth_randoms=True, beside exact sums over all the randoms."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import h5py
import numpy as np
import pytest
from helpers import difference, planned, refusing, warning

import sarafft as sf
from sarafft.cli import main
from sarafft.vertices import smooth

pytestmark = pytest.mark.filterwarnings("ignore:rmax is not small")
EDGES = [20, 34, 48, 62]


@cache
def survey(count, seed, clumps=0):
    """Weighted points in a footprint with a hole, a cut corner and a rising density, far from the observer."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, 160, (4 * count, 3))
    if clumps:
        positions = (
            positions[random.integers(0, clumps, 4 * count)] + random.normal(0, 10, positions.shape)
        ) % 160
    x, y, z = positions.T
    inside = (np.hypot(x - 60, y - 90) > 20) & (x + y + z < 370) & (random.random(len(z)) < 0.4 + z / 270)
    positions = positions[inside][:count]
    return sf.Catalog(positions + [100, 0, 200], 1.5 - positions[:, 2] / 200)


@cache
def quiet_randoms(count):
    """The same footprint, filled by Halton's sequence. The mesh drops some shot noise, which these hardly have."""
    from scipy.stats import qmc

    positions = 160 * qmc.Halton(3, seed=count).random(count)
    x, y, z = positions.T
    inside = (np.hypot(x - 60, y - 90) > 20) & (x + y + z < 370)
    return sf.Catalog(positions + [100, 0, 200], (0.4 + z / 270) * (1.5 - z / 200))[inside]


def measure(data=None, order=4, ell_max=1, edges=EDGES, **options):
    options = {"randoms": survey(24_000, 1), "smooth_randoms": True} | options
    return sf.npcf(data or survey(500, 0, 200), order, edges, ell_max, **options)


@pytest.fixture
def mesh_error(monkeypatch):
    """What the mesh changes, beside exact sums about the same centres, as a share of the scatter between data sets."""

    def measured(data, other_data, **options):
        on_mesh, other = (measure(each, **options).values for each in (data, other_data))
        with monkeypatch.context() as patch:
            patch.setattr(smooth, "MESH_COST", np.inf)
            exact = measure(data, **options).values
        return np.linalg.norm(on_mesh - exact) / np.linalg.norm(on_mesh - other) * 2**0.5

    return measured


@pytest.mark.parametrize(
    "options",
    [
        {"order": 3, "line_of_sight": "endpoint", "patches": 3},
        {"connected": True, "parity": "all"},
        {"order": 6, "ell_max": 0, "edges": [0, 15, 30, 45, 60, 75], "normalize": False},
    ],
)
def test_without_the_mesh_it_equals_direct_sums(options):
    fast, direct = (
        measure(survey(40, 0), randoms=survey(500, 1), engine=e, **options) for e in ("native", "direct")
    )
    assert difference(fast, direct) < 1e-10


def test_with_all_the_randoms_as_centres_it_is_the_standard_estimator():
    data, randoms = (
        (survey(100, 0), survey(150, 2), survey(100, 0)),
        (survey(700, 1), survey(900, 3), survey(700, 1)),
    )
    standard = sf.npcf(data, 3, EDGES, 2, randoms=randoms, splits=1)
    assert difference(measure(data, 3, 2, randoms=randoms), standard) < 1e-10


@pytest.mark.parametrize(
    ("options", "first_bin"),
    [
        ({"connected": True, "parity": "all"}, 0),
        ({"order": 3, "ell_max": 2, "line_of_sight": "endpoint"}, 0),
        ({"order": 3, "ell_max": 2, "line_of_sight": "x", "edges": [0, 4, 20, 40, 60]}, 2),
        ({"order": 3, "line_of_sight": "endpoint", "edges": [6, 8, 30, 60]}, 2),
    ],
)
@pytest.mark.slow
def test_the_mesh_changes_the_values_little(options, first_bin, mesh_error):
    edges = options.get("edges", EDGES)
    options = options | {"randoms": quiet_randoms(30_000)}
    step = planned(survey(500, 0, 200), 3, edges, randoms=options["randoms"], smooth_randoms=True)[0]
    assert step.job.sides[0].smoothing.first_bin == first_bin
    assert 1e-6 < mesh_error(survey(500, 0, 200), survey(500, 1, 200), **options) < 0.1


def test_it_has_no_bias_from_a_uniform_density():
    """On a fine lattice of randoms, a shell holds its volume, and a random does not see itself."""
    from sarafft.basis import basis_for
    from sarafft.coefficients.points.smooth_maps import Patch, SmoothRandoms
    from sarafft.inputs.bins import Edges
    from sarafft.inputs.space import Space
    from sarafft.job import Job, Points, PointSet, Smoothing
    from sarafft.runtime.threads import Team
    from sarafft.statistic import Statistic

    job = Job(None, (), Statistic(basis_for(3, 3, 1), Edges((20.0, 34.0, 48.0))))
    smoothing = Smoothing(0, 10.0, np.zeros(3), np.full(3, 400.0), centre_weight=1.0)

    def monopoles(randoms, centres, is_random):
        source = Points((PointSet(randoms, np.ones(len(randoms))),), Space(3), smoothing=smoothing)
        patch = Patch.around(centres, smoothing, job, "float64")
        a = SmoothRandoms.gathered(source, patch, 1, np.full(len(centres), is_random))
        return a.coefficients(centres, Team(1), 0)[:, 0] * np.sqrt(4 * np.pi)

    lattice = 5.0 * np.indices((80, 80, 80)).reshape(3, -1).T
    centres = np.random.default_rng(0).uniform(190, 210, (20, 3))
    assert abs(125 * monopoles(lattice, centres, False) / job.bins.volumes(Space(3)) - 1).max() < 1e-4
    # Two Gauss nodes a side average exactly enough over a point's place in its cell.
    places = 205 + 10 * (0.5 + (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) / 3**0.5)
    seen, removed = (
        np.mean([monopoles(x[None], x[None], flag) for x in places], 0) for flag in (False, True)
    )
    assert abs(removed).max() < 0.2 * abs(seen).max()


def test_the_mesh_holds_a_tracer_s_own_randoms(mesh_error):
    data, other = ((survey(500, seed, 200),) * 2 + (survey(400, seed + 2),) for seed in (0, 1))
    options = {"order": 3, "randoms": (quiet_randoms(30_000), quiet_randoms(30_000), quiet_randoms(25_000))}
    assert 1e-6 < mesh_error(data, other, **options) < 0.1


def test_a_bin_beyond_the_footprint_is_nan():
    with warning("holds no pair"):
        values = measure(survey(100, 0), 3, 0, [100, 170, 270, 340], randoms=survey(8_000, 1)).values
    assert np.isfinite(values[0, 0]) and np.isnan(values[0, 1:]).all()


def test_blocks_order_units_and_shifts_change_nothing(tmp_path):
    data, randoms = survey(500, 0, 200), survey(24_000, 1)
    options = {"order": 3, "patches": 4}
    expected = measure(**options)
    shuffled = randoms[np.random.default_rng(0).permutation(len(randoms))]
    moved = [sf.Catalog(1e3 * catalog.positions - 5e5, 1e5 * catalog.weights) for catalog in (data, randoms)]
    with ThreadPoolExecutor(2) as pool:
        others = [
            measure(executor=pool, **options),
            measure(randoms=shuffled, threads=1, **options),
            measure(moved[0], edges=np.multiply(EDGES, 1e3), randoms=moved[1], **options),
            *(measure(checkpoint=tmp_path / "run.checkpoint", **options) for _ in range(2)),
        ]
    for result in others:
        assert difference(result, expected) < 1e-9 and difference(result.errors, expected.errors) < 1e-9
    assert (
        difference(
            measure(moved[0], 3, 1, np.multiply(EDGES, 1e3), randoms=moved[1], dtype="float32"), expected
        )
        < 1e-3
    )


def test_a_budget_cuts_the_blocks():
    data, randoms = (sf.Catalog(survey(n, n).positions * [8, 2, 1]) for n in (3_000, 140_000))
    whole = planned(data, 3, EDGES, 1, randoms=randoms, smooth_randoms=True, threads=1)[0].plan
    cut = planned(
        data, 3, EDGES, 1, randoms=randoms, smooth_randoms=True, threads=1, memory=0.6 * whole.memory
    )
    assert whole.blocks == 1 < cut[0].plan.blocks


def test_mocks_of_any_size_share_the_sums_over_the_randoms(tmp_path):
    path = tmp_path / "randoms.h5"
    measure(order=3, random_sums=path)
    written = path.stat().st_mtime_ns
    assert difference(measure(survey(450, 5), 3, random_sums=path), measure(survey(450, 5), 3)) < 1e-12
    with h5py.File(path) as file:
        assert len(file["jobs"]) == 1 and path.stat().st_mtime_ns == written


def test_an_even_sample_follows_the_weights():
    randoms = survey(24_000, 1)
    sample = smooth.EvenSampler(randoms).sample(2000)
    expected, got = (
        np.histogramdd(p.positions, 2, [(100, 260), (0, 160), (200, 360)], weights=p.weights)[0]
        for p in (randoms, sample)
    )
    assert abs(got - expected * 2000 / expected.sum()).max() < 5  # where a random draw scatters by 16


def test_refusals():
    data, randoms = survey(40, 0), survey(500, 1)
    flat = {"data": sf.Catalog(data.positions[:, :2]), "randoms": sf.Catalog(randoms.positions[:, :2])}
    for cause, options in (
        ("needs randoms", {"randoms": None}),
        ("splits", {"splits": 2}),
        ("order 2", {"order": 2, "ell_max": 0}),
        ("2D", flat),
        ("mesh", {"mesh": 16}),
        ("tolerance", {"tolerance": 0.01}),
        ("tolerance", {"tolerance": 0.01, "mesh": "auto"}),
        ("equal_bins", {"order": 3, "equal_bins": True}),
    ):
        with refusing(f"smooth_randoms.*{cause}"):
            measure(**{"data": data, "randoms": randoms} | options)


@pytest.mark.filterwarnings("error")
def test_the_default_says_what_its_subsets_cost():
    data = survey(40, 0)
    with warning("93% more Poisson variance.*smooth_randoms=True"):  # 4 / 1.2⁴
        planned(data, 4, EDGES, randoms=survey(200, 1))
    with warning("variance.*splits=1, which"):
        planned(data, 3, EDGES, randoms=survey(200, 1), equal_bins=True)
    with warning("minutes.*smooth_randoms=True"):
        planned(survey(20_000, 0), 4, EDGES, 4, randoms=survey(900_000, 1), threads=1)
    planned(data, 4, EDGES, randoms=survey(200, 1), splits=5)
    planned(data, 4, EDGES, randoms=survey(2000, 1))
    planned(data, 2, EDGES, randoms=survey(200, 1))


def test_in_the_shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, randoms = survey(40, 0), survey(500, 1)
    for name, catalog in ("data.npy", data), ("randoms.npy", randoms):
        np.save(name, np.c_[catalog.positions, catalog.weights])
    flags = "--randoms randoms.npy --smooth-randoms --order 4 --ell-max 1 --edges 20,34,48,62 -o z.h5"
    assert main(["measure", "data.npy", *flags.split()]) == 0 and "smooth" in capsys.readouterr().out
    assert (
        sf.load("z.h5").smooth_randoms and difference(sf.load("z.h5"), measure(data, randoms=randoms)) < 1e-12
    )
