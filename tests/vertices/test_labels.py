"""`patches=` as labels. The jackknife's samples are compared with measurements that leave a region out."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import difference, noise, planned, points, refusing, warning

import sarafft as sf
from sarafft.cli import main
from sarafft.inputs.skymap import healpix, pixel_directions

BOX = (20.0, 20.0, 20.0)
EDGES = [1, 2, 3]


def stripes(places, width=5.0):
    """Diagonal, so that no region is a box. The labels are neither consecutive nor from 0."""
    return np.array([7, 3, 40, 12])[((places[..., 0] + places[..., 1]) // width).astype(int) % 4]


def cell_stripes(shape, width=3):
    return stripes(np.moveaxis(np.indices(shape), 0, -1), width)


def jackknife(samples):
    return (samples - np.mean(samples, 0)) * np.sqrt((len(samples) - 1) / len(samples))


@pytest.mark.parametrize("options", [{}, {"engine": "direct"}, {"engine": "jax"}])
def test_a_sample_of_a_field_leaves_out_the_centres_of_one_label(options):
    values = noise((12, 10, 8))
    labels = cell_stripes(values.shape)
    samples = []
    for name in np.unique(labels):
        kept = labels != name
        samples.append(sf.npcf((values * kept, values, values), 3, EDGES, 1).values / kept.mean())
    result = sf.npcf(values, 3, EDGES, 1, patches=labels, **options)
    assert difference(result.deviations, jackknife(samples)) < 1e-10
    assert result.patches == 4
    assert "4 labelled regions" in str(result)


def test_labels_under_the_mask_do_not_count():
    values, labels = noise((16, 14)), cell_stripes((16, 14)).astype(float)
    mask = np.random.default_rng(1).random(values.shape) > 0.2
    field = sf.Field(values, periodic=False, mask=mask)
    samples = [
        sf.npcf((sf.Field(values, periodic=False, mask=mask & (labels != name)), field), 2, EDGES).values
        for name in np.unique(labels)
    ]
    for outside in (np.nan, -1):
        result = sf.npcf(field, 2, EDGES, patches=np.where(mask, labels, outside))
        assert difference(result.deviations, jackknife(samples)) < 1e-10


@pytest.mark.parametrize(
    "options", [{"continuum": True}, {"bins": sf.Shells([2, 3], sf.TopHat(1))}, {"normalize": False}]
)
def test_labels_of_boxes_give_what_their_number_gives(options):
    field = sf.Field(noise((16, 12)), periodic=False)
    x, y = np.indices(field.shape)
    number, labelled = (
        sf.npcf(field, 3, **{"bins": EDGES, "ell_max": 1} | options, patches=patches)
        for patches in (4, 2 * (x >= 8) + (y >= 6))
    )
    assert difference(labelled.deviations, number.deviations) < 1e-10


def test_labels_follow_a_field_that_is_turned_or_mirrored():
    values = noise((8, 9, 10))
    labels = cell_stripes(values.shape)
    expected = sf.npcf(values, 4, [1, 1.5, 2, 3], 1, parity="all", patches=labels).deviations

    def stored(array):
        return xr.DataArray(array[::-1].T, dims=list("zyx"), coords={"x": np.arange(8)[::-1]})

    for given in (stored(labels), labels[::-1]):
        found = sf.npcf(sf.Field(stored(values)), 4, [1, 1.5, 2, 3], 1, parity="all", patches=given)
        assert difference(found.deviations, expected) < 1e-10


@pytest.mark.parametrize("engine", ["native", "direct"])
def test_a_point_stays_in_its_own_region(engine):
    catalog = points(400, BOX, periodic=False)
    labels = stripes(catalog.positions)
    options = {"normalize": False, "engine": engine}
    samples = []
    for name in np.unique(labels):
        centres = sf.Catalog(catalog.positions, catalog.weights * (labels != name))
        samples.append(sf.npcf((centres, catalog), 2, EDGES, **options).values / np.mean(labels != name))
    for given in (labels, labels.astype(float), list(labels), pd.Series([f"{x:02}" for x in labels])):
        result = sf.npcf(catalog, 2, EDGES, patches=given, **options)
        assert difference(result.deviations, jackknife(samples)) < 1e-10


def halves(catalog):
    return (catalog.positions[:, 0] >= 10).astype(int)


@pytest.mark.parametrize(
    "options", [{"order": 2}, {"order": 3, "mesh": 24}, {"order": 4, "continuum": True, "bins": [2, 4, 6, 8]}]
)
def test_the_volume_of_a_periodic_box_goes_with_the_nearest_point(options):
    """For mirrored points that is the plane x = 10, which two boxes find from a sample to about 1e-3."""
    half = points(1000, (10.0, 18, 18)).positions
    weights = np.append(np.ones(1000), np.exp(2 * np.sin(half[:, 1] / 3)))
    catalog = sf.Catalog(np.vstack([half, half * [-1, 1, 1] + [20, 0, 0]]), weights, boxsize=(20, 18, 18))
    number, labelled = (
        sf.npcf(catalog, **{"bins": [2, 4, 6]} | options, patches=patches) for patches in (2, halves(catalog))
    )
    assert difference(labelled, number) < 1e-10
    assert difference(labelled.deviations, number.deviations) < 5e-3


@pytest.fixture
def survey(tmp_path):
    """Data and randoms in files, with a column of regions."""
    for name, count, seed in ("data", 500, 0), ("randoms", 1500, 1):
        positions = points(count, BOX, seed).positions
        table = pd.DataFrame(positions, columns=list("xyz")).assign(field=stripes(positions))
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return [sf.read_catalog(tmp_path / f"{name}.csv", weights=False) for name in ("data", "randoms")]


def test_landy_szalay_without_one_region(survey):
    data, randoms = survey
    own = [stripes(catalog.positions) for catalog in survey]

    def count(first, kept, second):
        r = np.linalg.norm(first.positions[kept, None] - second.positions, axis=-1)
        return np.histogram(r, EDGES)[0] / (kept.sum() * (len(second) - (first is second)))

    samples = []
    for name in np.unique(own[0]):
        (dd, dr), (rd, rr) = ([count(a, labels != name, b) for b in survey] for a, labels in zip(survey, own))
        samples.append([(dd - dr - rd + rr) / rr])
    for given in ("field", "FIELD", tuple(own), ("field", own[1])):
        result = sf.npcf(data, 2, EDGES, randoms=randoms, splits=1, patches=given)
        assert difference(result.deviations, jackknife(np.array(samples))) < 1e-10


def test_the_catalog_without_labels_takes_those_of_the_nearest_points(survey):
    for labelled, other in (survey, survey[::-1]):
        labels = stripes(labelled.positions)
        nearest = labels[np.linalg.norm(other.positions[:, None] - labelled.positions, axis=-1).argmin(1)]
        both = (labels, nearest) if labelled is survey[0] else (nearest, labels)
        alone, expected = (sf.npcf(survey[0], 3, EDGES, randoms=survey[1], patches=p) for p in (labels, both))
        assert difference(alone.deviations, expected.deviations) < 1e-12
    in_a_tuple = sf.npcf(survey[0], 3, EDGES, randoms=survey[1], patches=(None, labels))
    assert np.array_equal(in_a_tuple.deviations, alone.deviations)


@pytest.mark.parametrize("mesh", [None, 24])
def test_sums_over_labelled_randoms_serve_another_mock(survey, tmp_path, mesh):
    data, randoms = survey
    mock = sf.Catalog(data.positions[:400])
    options = {"randoms": randoms, "splits": 1, "mesh": mesh}
    kept = {"random_sums": tmp_path / "sums.h5"}
    sf.npcf(data, 2, [2, 4], patches="field", **options, **kept)
    before = kept["random_sums"].read_bytes()
    for patches, reused in ((stripes(mock.positions), "field"), True), (halves(randoms), False):
        found, expected = (
            sf.npcf(mock, 2, [2, 4], patches=patches, **options, **more) for more in (kept, {})
        )
        assert difference(found.deviations, expected.deviations) < 1e-12
        assert (kept["random_sums"].read_bytes() == before) == reused


def test_a_checkpoint_of_other_labels_is_refused(tmp_path):
    values = noise((12, 12))
    sf.npcf(values, 2, EDGES, patches=cell_stripes((12, 12)), checkpoint=tmp_path / "run")
    with refusing("checkpoint"):
        sf.npcf(values, 2, EDGES, patches=cell_stripes((12, 12), 2), checkpoint=tmp_path / "run")


@pytest.mark.parametrize("kind", ["field", "catalog"])
def test_blocks_that_are_sent_away_carry_their_own_labels(kind):
    data = sf.Field(noise((40, 40))) if kind == "field" else points(600, BOX)
    labels = cell_stripes((40, 40)) if kind == "field" else stripes(data.positions)
    with ThreadPoolExecutor(2) as pool:
        (step, *_) = planned(data, 3, EDGES, patches=labels, executor=pool)
    for index in range(step.plan.blocks):
        sent = pickle.loads(pickle.dumps(step.plan.task(index, portable=True)))
        assert np.array_equal(sent(1, lambda _: None), step.plan.task(index)(1, lambda _: None))


def test_labels_of_pixels_in_either_order():
    values, labels = noise(768), stripes(10 * pixel_directions(768))
    options = {"order": 2, "bins": [10, 25, 40]}
    samples = [
        sf.npcf((sf.SkyMap(values * (labels != name)), sf.SkyMap(values)), **options).values
        / np.mean(labels != name)
        for name in np.unique(labels)
    ]
    nested = healpix(768, nest=True).nest2ring(np.arange(768))
    for order, nest in (np.arange(768), False), (nested, True):
        result = sf.npcf(sf.SkyMap(values[order], nest=nest), **options, patches=labels[order])
        assert difference(result.deviations, jackknife(samples)) < 1e-10


def test_a_column_of_a_table_in_memory_or_of_a_file_that_changed(survey, tmp_path):
    options = {"order": 2, "bins": EDGES, "normalize": False, "patches": "field"}
    in_memory = sf.read_catalog(pd.read_csv(tmp_path / "data.csv"), weights=False)
    expected = sf.npcf(pickle.loads(pickle.dumps(survey[0])), **options)
    assert difference(sf.npcf(in_memory, **options).deviations, expected.deviations) < 1e-9
    with refusing("no table"):
        sf.npcf(pickle.loads(pickle.dumps(in_memory)), **options)
    with refusing("no column 'tile'"):
        sf.npcf(survey[0], **options | {"patches": "tile"})
    shutil.copy(tmp_path / "randoms.csv", tmp_path / "data.csv")
    with refusing("has changed"):
        sf.npcf(survey[0], **options)


@pytest.mark.parametrize(
    ("patches", "cause"),
    [
        (np.zeros((8, 8), int), "2 to 4096 different"),
        (np.zeros((8, 9), int), "shape"),
        (np.full((8, 8), 0.5), "whole numbers"),
        (np.where(np.eye(8), np.nan, 1), "whole numbers"),
        ("region", "no catalog"),
        (2.5, "whole number"),
    ],
)
def test_bad_labels_are_refused(patches, cause):
    with refusing(cause):
        sf.npcf(noise((8, 8)), 2, EDGES, patches=patches)


def test_what_makes_the_jackknife_mislead_is_warned_of():
    values, catalog = noise((16, 16)), points(500, BOX)
    x = np.indices(values.shape)[0]
    with warning("not small beside"):
        sf.npcf(values, 2, [1, 6], patches=x // 4)
    with warning("differ much in size"):
        sf.npcf(values, 2, EDGES, patches=np.minimum(x, 2))
    with warning("label -1"):
        sf.npcf(values, 2, EDGES, patches=x // 4 - 1)
    with warning("do not form regions"):
        sf.npcf(catalog, 2, EDGES, patches=np.arange(500) % 4)
    result = sf.npcf(values, 2, EDGES, patches=2)
    with warning("rank of at most 1"):
        assert np.linalg.matrix_rank(result.covariance) == 1


@pytest.mark.filterwarnings("error")
def test_enough_large_regions_give_no_warning():
    assert np.linalg.matrix_rank(sf.npcf(noise((32, 32)), 2, EDGES, patches=3).covariance) == 2


def test_the_shell_takes_a_column_or_a_file(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = sf.npcf(survey[0], 2, EDGES, randoms=survey[1], patches="field")
    for given in ("field", "column=3"):
        flags = f"--randoms randoms.csv --weights none --order 2 --edges 1,2,3 --patches {given} -o xi.h5"
        assert main(f"measure data.csv {flags}".split()) == 0
        assert difference(sf.load("xi.h5").deviations, expected.deviations) < 1e-12

    np.save("cube.npy", noise((8, 9, 10)))
    np.save("labels.npy", cell_stripes((8, 9, 10)))
    command = "measure cube.npy --transform none --order 2 --edges 1,2,3 --patches labels.npy -o"
    assert main(f"{command} xi.h5".split()) == 0
    expected = sf.npcf(np.load("cube.npy"), 2, EDGES, patches=np.load("labels.npy"))
    assert difference(sf.load("xi.h5").deviations, expected.deviations) < 1e-12
    assert main(f"{command} labels.npy".split()) == 2
