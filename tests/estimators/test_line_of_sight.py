"""A local line of sight, slices of μ and π, and what else a survey needs."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from helpers import difference, noise, planned, points, reference, refusing, sample, warning

import sarafft as sf
from sarafft.cli import main
from sarafft.inputs.grid import Grid

SURVEY, BOX = reference("corrfunc_survey_smu"), reference("corrfunc_periodic_rppi")
D, R = (sf.Catalog(SURVEY[f"{name}_positions"], SURVEY[f"{name}_weights"]) for name in ("data", "random"))
EDGES = SURVEY["bin_edges"]
SLICES = {
    "smu": {"bins": EDGES, "mu_bins": 5},
    "rppi": {"bins": SURVEY["rp_edges"], "pi_max": 20, "pi_bins": 20},
}
ENGINES = pytest.mark.parametrize("engine", ["native", "direct"])
pytestmark = pytest.mark.filterwarnings(
    "ignore:One particle's", "ignore:The bins are too small", "ignore:.* unreliable"
)


@ENGINES
@pytest.mark.parametrize("kind", SLICES)
def test_slices_of_a_survey_agree_with_corrfunc(kind, engine):
    options = SLICES[kind] | {"order": 2, "engine": engine}
    result = sf.npcf(D, randoms=R, splits=1, line_of_sight="midpoint", **options)
    for name in ("DD", "DR", "RR"):
        key = f"corrfunc_{kind}_{name}"
        assert (
            difference(result.pair_counts[name], (SURVEY[f"{key}_npairs"] * SURVEY[f"{key}_weightavg"]).T)
            < 1e-12
        )
    assert difference(*((result, SURVEY["smu_xi"]) if kind == "smu" else (result.wp(), SURVEY["wp"]))) < 1e-11
    raw = sf.npcf(D, normalize=False, line_of_sight="endpoint", **options)
    assert difference(raw, SURVEY[f"{kind}_DD_endpoint"]) < 1e-12


@ENGINES
@pytest.mark.parametrize("axis", "xz")
def test_slices_of_a_box_agree_with_corrfunc(axis, engine):
    box = sf.Catalog(BOX["positions"][:, :: 1 if axis == "z" else -1], BOX["weights"], boxsize=100)
    options = {"line_of_sight": axis, "engine": engine}
    smu = sf.npcf(box, 2, BOX["bin_edges"], mu_bins=6, **options)
    rppi = sf.npcf(box, 2, BOX["bin_edges"], pi_max=20, pi_bins=20, **options)
    assert difference(smu, BOX["smu_xi"]) < 1e-11 and difference(rppi.wp(), BOX["wp"]) < 1e-11
    assert difference(smu.pair_counts["DD"], BOX["smu_DD"]) < 1e-12
    assert difference(rppi.pair_counts["DD"], BOX["rppi_DD"]) < 1e-12
    assert difference(rppi.pair_counts["DD"] / rppi.pair_counts["RR"] - 1, rppi) < 1e-12


@ENGINES
@pytest.mark.parametrize("los", ["midpoint", "endpoint"])
def test_multipoles_agree_with_the_reference(los, engine):
    options = {"line_of_sight": los, "engine": engine}
    for name, data in ("DD", D), ("RD", (R, D)):
        raw = sf.npcf(data, 2, EDGES, 6, normalize=False, parity="all", **options)
        assert difference(raw, SURVEY[f"{los}_{name}"]) < 1e-12
    for key, splits in ("xi", 1), ("xi_split", SURVEY["random_split"]):
        result = sf.npcf(D, 2, EDGES, 4, randoms=R, splits=splits, **options)
        assert difference(result, SURVEY[f"{los}_{key}"]) < 1e-11
    assert difference(result.pair_counts["RD"], SURVEY[f"{los}_RD"][:5:2]) < 1e-12


def test_the_endpoint_agrees_with_the_reference_at_both_parities_and_orders():
    options = {"line_of_sight": "endpoint", "randoms": R, "splits": 1}
    assert difference(sf.npcf(D, 2, EDGES, 4, parity="all", **options), SURVEY["endpoint_xi_all"]) < 1e-11
    assert difference(sf.npcf(D, 3, EDGES, 2, **options), SURVEY["endpoint_zeta"]) < 1e-11
    for engine in ("native", "direct"):
        raw = sf.npcf(D, 3, EDGES, 3, line_of_sight="endpoint", normalize=False, parity="all", engine=engine)
        assert difference(raw, SURVEY["endpoint_DDD"]) < 1e-12


@pytest.mark.parametrize("order", [2, 3])
def test_a_far_observer_sees_along_a_fixed_axis(order):
    options = {"bins": EDGES, "ell_max": 2, "normalize": False, "parity": "all", "equal_bins": True}
    far = sf.Catalog(D.positions + [0, 0, 1e8], D.weights)
    found = sf.npcf(far, order, line_of_sight="endpoint", **options)
    assert difference(found, sf.npcf(D, order, line_of_sight="z", **options)) < 1e-5


@pytest.mark.parametrize(("order", "parity"), [(2, "all"), (3, "all"), (3, "even")])
def test_the_mesh_sums_points_at_the_centres_of_its_cells(order, parity):
    around = sf.Catalog(D.positions - D.positions.mean(0), D.weights)
    grid, values = Grid.holding(around.space, [around.positions], 10, "cic"), around.to_field(10).values
    cells = sf.Catalog(grid.origin + (np.argwhere(values) + 0.5) * grid.cell, values[values != 0])
    options = {"bins": grid.cell[0] * np.array([0.9, 1.9, 2.9, 3.3]), "ell_max": 2, "parity": parity}
    options |= {"line_of_sight": "endpoint", "normalize": False}
    expected = sf.npcf(cells, order, **options)
    for engine in ("native", "jax", "direct"):
        assert difference(sf.npcf(around, order, mesh=10, engine=engine, **options), expected) < 1e-11


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2, "ell_max": 2, "line_of_sight": "midpoint"},
        {"order": 2, "line_of_sight": "endpoint", "mu_bins": 2},
        {"order": 2, "ell_max": 2, "line_of_sight": "endpoint", "mesh": 12},
        {"order": 3, "ell_max": 1, "line_of_sight": "endpoint", "mesh": 12},
        {"order": 3, "ell_max": 1, "line_of_sight": "endpoint", "equal_bins": True},
    ],
    ids=str,
)
def test_with_patches_blocks_a_checkpoint_and_kept_random_sums(options, tmp_path):
    options = options | {"data": D[:200], "randoms": R[:400], "bins": [10, 22, 35], "patches": 3}
    expected = sf.npcf(**options, engine="direct")
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            found = sf.npcf(
                **options, executor=pool, checkpoint=tmp_path / "run", random_sums=tmp_path / "rr"
            )
            assert (
                difference(found, expected) < 1e-9
                and difference(found.deviations, expected.deviations) < 1e-9
            )
        plan = planned(**options, executor=pool)[0].plan
    assert np.array_equal(pickle.loads(pickle.dumps(plan.task(0, portable=True)))(1), plan.task(0)(1))
    other = options | {"line_of_sight": "z"}
    assert difference(sf.npcf(**other, random_sums=tmp_path / "rr"), sf.npcf(**other)) < 1e-12


@ENGINES
def test_pairs_on_edges_and_at_the_origin(engine):
    def raw(positions, los, bins, **slices):
        return sf.npcf(
            sf.Catalog(positions), 2, bins, normalize=False, line_of_sight=los, engine=engine, **slices
        ).values

    along = 0.1 * np.array([[1, 2, 2], [3, 6, 6]])
    assert raw(along, "midpoint", [0, 1], mu_bins=3).ravel().tolist() == [0, 0, 2]
    assert raw(along, "midpoint", [0, 1], pi_max=0.9, pi_bins=3).ravel().tolist() == [0, 0, 2]
    assert not raw(along, "midpoint", [0, 1], pi_max=0.6, pi_bins=3).any()
    assert raw([[1, 0, 0], [-1, 0, 0]], "midpoint", [0, 3], mu_bins=2).ravel().tolist() == [2, 0]
    assert raw([[0, 0, 0], [1, 0, 0]], "endpoint", [0, 3], mu_bins=2).ravel().tolist() == [1, 1]


def test_a_cylinder_may_fill_a_long_box():
    box = points(300, (10.0, 12, 60))
    options = {"line_of_sight": "z", "pi_max": 30, "pi_bins": 4, "patches": 2}
    found, expected = (sf.npcf(box, 2, [1, 3, 5], engine=own, **options).wp() for own in ("native", "direct"))
    assert difference(found, expected) < 1e-11 and difference(found.errors, expected.errors) < 1e-10


def test_a_slice_without_random_pairs_is_nan_alone():
    with warning("Too few pairs"):
        result = sf.npcf(D, 2, [1, 2, 30], randoms=R, line_of_sight="midpoint", mu_bins=200)
    assert np.array_equal(np.isnan(result.values), result.pair_counts["RR"] == 0)
    assert np.isfinite(result.values[:, 1]).all()


def test_each_tracer_may_have_its_own_randoms():
    a, b, ra, rb = D[:300], D[300:], R[:700], R[700:]

    def mean(first, second):
        r = np.linalg.norm(first.positions[:, None] - second.positions, axis=-1)
        weights = np.outer(first.weights, second.weights)
        return np.histogram(r, EDGES, weights=weights)[0] / weights.sum()

    result = sf.npcf((a, b), 2, EDGES, randoms=(ra, rb), splits=1)
    assert difference(result.values[0], (mean(a, b) - mean(a, rb) - mean(ra, b)) / mean(ra, rb) + 1) < 1e-12
    counts = result.pair_counts
    assert difference(counts["DR"][0] / counts.weights["DR"], mean(a, rb)) < 1e-12

    def less(data, randoms):
        weights = -randoms.weights * data.weights.sum() / randoms.weights.sum()
        return sf.Catalog(np.vstack([data.positions, randoms.positions]), np.append(data.weights, weights))

    found = sf.npcf((a, b, b), 3, EDGES, 1, randoms=(ra, rb, rb), splits=1, normalize=False)
    assert difference(found, sf.npcf((less(a, ra), *[less(b, rb)] * 2), 3, EDGES, 1, normalize=False)) < 1e-11
    assert sf.npcf((a, b), 2, EDGES, randoms=(ra, rb), mesh=40, patches=2).errors.all()
    for cause, data, randoms in (
        ("tuple of 2", (a, b), (ra,)),
        ("same ones", a, (ra, rb)),
        ("needs randoms", (a, b), (ra, None)),
    ):
        with refusing(cause):
            sf.npcf(data, 2, EDGES, randoms=randoms)


def test_results_are_saved_stacked_and_plotted(tmp_path):
    options = {"randoms": R, "splits": 1, "line_of_sight": "midpoint", "patches": 3}
    rppi = sf.npcf(D, 2, **SLICES["rppi"], **options)
    results = {"s²": sf.npcf(D, 2, EDGES, 4, **options), "π": rppi, "wₚ": rppi.wp()}
    for label, result in (results | {"μ": sf.npcf(D, 2, **SLICES["smu"], **options)}).items():
        for name in ("r.h5", "r.csv", "r.csv"):
            result.save(tmp_path / name)
        loaded = sf.load(tmp_path / "r.h5")
        assert loaded.settings == result.settings and result.settings.format_version == 2
        assert np.array_equal(loaded.counts, result.counts) and np.array_equal(loaded.errors, result.errors)
        assert label in loaded.plot().axes[0].get_ylabel()
    assert list(pd.read_csv(tmp_path / "r.csv").mu_max[::5]) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])
    assert list(rppi.to_xarray().pi_min[:2]) == [0, 1]
    stacked = sf.stack([loaded, loaded])
    assert np.array_equal(stacked.pair_counts["RR"], result.pair_counts["RR"])
    assert stacked.pair_counts.weights == result.pair_counts.weights
    assert difference(rppi.wp().deviations, 2 * rppi.deviations.sum(1, keepdims=True)) < 1e-12


def test_from_redshifts_in_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("data", "random"):
        ra, dec, distance = SURVEY[f"{name}_sky"].T
        pd.DataFrame({"ra": ra, "dec": dec, "z": distance / 3000, "tile": ra > np.median(ra)}).astype(
            float
        ).to_csv(f"{name}.csv", index=False)
    flags = "--unit Mpc/h --weights none --order 2 --edges 5,10,20 "
    flags += "--line-of-sight midpoint --pi-max 20 --pi-bins 2 --wp"
    assert main(f"measure data.csv --randoms random.csv {flags} -o wp.h5 --plot wp.png".split()) == 0

    data, randoms = (sf.read_catalog(f"{name}.csv", weights=False) for name in ("data", "random"))
    h, options = 0.6766, {"line_of_sight": "midpoint", "pi_bins": 2}
    expected = sf.npcf(data, 2, np.array([5, 10, 20]) / h, randoms=randoms, pi_max=20 / h, **options).wp()
    assert difference(sf.load("wp.h5"), h * expected.values) < 1e-10 and sf.load("wp.h5").unit == "Mpc/h"

    near = np.linalg.norm(data.positions, axis=1) < np.median(np.linalg.norm(data.positions, axis=1))
    part, raw = data[near], {"order": 2, "bins": [5, 20], "normalize": False}
    assert part.unit == "Mpc" and np.array_equal(part.positions, data.positions[near])
    labels = pd.read_csv("data.csv").tile[near]
    assert np.array_equal(
        sf.npcf(part, **raw, patches="tile").errors, sf.npcf(part, **raw, patches=labels).errors
    )
    assert np.array_equal(data[np.ma.array(near | True, mask=~near)].positions, part.positions)
    with pytest.raises(SystemExit):
        main(f"measure data.csv --randoms random.csv --randoms data.csv {flags}".split())
    for selection in (3, near[1:], near & ~near, [0.5], "x", near.astype(int)):
        with refusing("selection"):
            data[selection]


def test_the_2dflens_sample(tmp_path):
    files = f"{sample('2dflens_galaxies.fits')} --randoms {sample('2dflens_randoms.fits')} --weights wei"
    flags = "--unit Mpc/h --order 2 --edges 10,20,40 --ell-max 4 --line-of-sight midpoint --patches patch"
    assert main(f"measure {files} {flags} -o {tmp_path}/xi.h5 --plot {tmp_path}/xi.png".split()) == 0
    result = sf.load(tmp_path / "xi.h5")
    assert (result.values[0] > 3 * result.errors[0]).all() and (result.values[1] < 0).all()


def test_pi_max_may_have_a_unit():
    options = {"line_of_sight": "midpoint", "pi_bins": 2, "normalize": False}
    assert sf.npcf(
        sf.Catalog(D.positions * u.Mpc), 2, EDGES, pi_max=5e3 * u.kpc, **options
    ).pi_max == pytest.approx(5)
    with warning("data have none"):
        assert sf.npcf(D, 2, EDGES, pi_max=5 * u.kpc, **options).unit == "kpc"


def test_refusals():
    box, midpoint = points(50, (100.0,) * 3), {"randoms": R, "line_of_sight": "midpoint"}
    cases = [
        ("observer", sf.Field(noise((80, 8, 8)), 100, periodic=False), 2, {"line_of_sight": "endpoint"}),
        ("observer", box, 2, {"line_of_sight": "midpoint"}),
        ("both ends", D, 3, midpoint),
        ("both ends", D, 2, midpoint | {"mesh": 16}),
        ("Choose one", D, 2, midpoint | {"mu_bins": 2, "pi_max": 5, "pi_bins": 2}),
        ("needs line_of_sight", box, 2, {"mu_bins": 2}),
        ("order 2", box, 3, {"mu_bins": 2, "line_of_sight": "z"}),
        ("ell_max", D, 2, midpoint | {"mu_bins": 2, "ell_max": 2}),
        ("together", D, 2, midpoint | {"pi_max": 5}),
        ("together", D, 2, midpoint | {"pi_bins": 5}),
        ("positive", D, 2, midpoint | {"pi_max": -5, "pi_bins": 2}),
        ("mesh=", box, 2, {"mu_bins": 2, "line_of_sight": "z", "mesh": 16}),
        ("cylinder", box, 2, {"pi_max": 51, "pi_bins": 2, "line_of_sight": "z"}),
    ]
    for cause, data, order, options in cases:
        with refusing(cause):
            sf.npcf(data, order, EDGES, **options)
    with refusing("pi_max"):
        sf.npcf(box, 2, EDGES).wp()
