"""The steps of a published analysis: ENCORE's tables, cuts in the bin tuples, other values, and a survey's parts."""

from functools import cache

import numpy as np
import pytest
from helpers import difference, noise, points, refusing, warning

import sarafft as sf
from sarafft.cli import main

EDGES = [1, 2, 3, 4.5, 6]
POWER = [0.01, 1, 30], [5, 1, 1e-4]


@cache
def measured(order=4, seed=0, **options):
    return sf.npcf(noise((12, 12, 12), seed), order, EDGES, 1, continuum=True, **options)


def real_table(path, rows=None):
    """A 4PCF as ENCORE spells it, with ℓ ≤ 1 and both parities. Its values count up from 1."""
    header = "## Order: 1\n## Bins: 4\n## Minimum Radius = 2.00e+01\n## Maximum Radius = 1.00e+02\n##\n##\n"
    bins = "".join("\t\t\t" + "".join(f" {b}\t" for b in side) + "\n" for side in ("0001", "1122", "2333"))
    labels = ["000", "011", "101", "110", "111"][:rows]
    lines = (
        "\t".join([*label, *(f"{4 * k + n + 1:e}" for n in range(4))]) + "\t\n"
        for k, label in enumerate(labels)
    )
    path.write_text(header + bins + "".join(lines))
    return path


def test_a_table_of_encore_s(tmp_path):
    result = sf.load(real_table(tmp_path / "boss.zeta_4pcf.txt"))
    assert (result.order, result.ell_max, result.parity, result.normalize) == (4, 1, "all", True)
    assert result.edges.tolist() == [20, 40, 60, 80, 100] and result.bin_tuples[1].tolist() == [0, 1, 3]
    assert result.values[1, 0] == 5 and result.values[4, 3] == 20j
    result.save(tmp_path / "boss.h5")
    assert difference(sf.load(tmp_path / "boss.h5"), result) == 0
    assert main(["info", str(tmp_path / "boss.zeta_4pcf.txt")]) == 0

    with warning("cut short"):
        sf.load(real_table(tmp_path / "short.txt", 2))
    text = (tmp_path / "boss.zeta_4pcf.txt").read_text()
    (tmp_path / "run.r_4pcf.txt").write_text(text.replace("e+01\t", "e+09\t"))
    assert not sf.load(tmp_path / "run.r_4pcf.txt").normalize
    (tmp_path / "cut.txt").write_text(text[:-20])
    with refusing("cut short"):
        sf.load(tmp_path / "cut.txt")


@pytest.mark.parametrize(
    ("order", "options"),
    [(2, {}), (3, {"normalize": False}), (4, {"parity": "all", "connected": True}), (5, {})],
)
def test_our_tables_are_read_back(order, options, tmp_path):
    whole = measured(order, **options)
    for result in (whole, whole.select(whole.multiplets[-1:], bin_tuples=whole.bin_tuples[:, -1] == 3)):
        result.to_encore(tmp_path / "table.txt")
        loaded = sf.load(tmp_path / "table.txt")
        assert difference(loaded, result) < 1e-15 and not (loaded - result).values.round(9).any()
        assert loaded.edges.tolist() == EDGES and loaded.connected == result.connected


@pytest.mark.filterwarnings("error")
def test_tables_and_given_values_serve_as_mocks(tmp_path):
    data = measured(connected=True)
    data.to_encore(tmp_path / "table.txt")
    table, values = (
        sf.load(tmp_path / "table.txt"),
        np.random.default_rng(0).normal(size=(19, *data.values.shape)),
    )
    for like in (table, data):
        mocks = sf.stack([measured(seed=1, connected=True), *map(like.with_values, 1e-9 * values[1:])][::-1])
        mocks.save(tmp_path / "mocks.h5")
        assert sf.significance(data, sf.load(tmp_path / "mocks.h5")).p <= 0.1


def test_a_cut_of_bin_tuples_is_applied_to_the_null():
    data, null = measured(), sf.stack([measured(seed=seed) for seed in (1, 2, 3)])
    flags = np.arange(len(data.bin_tuples)) % 2 == 0
    cut = data.select(bin_tuples=flags)
    assert sf.significance(cut, null).chi2 == sf.significance(cut, null.select(bin_tuples=flags)).chi2


def test_other_values():
    result = measured(parity="all", patches=2)
    values = result.values * 2
    other = result.with_values(values)
    assert other.errors is None and other.patches is None and difference(other, values) == 0
    assert values.flags.writeable and difference(result.with_values(values.ravel()), other) == 0
    with refusing("shape"):
        result.with_values(values.T)
    with refusing("complex"):
        measured().with_values(1j * measured().values)
    with warning("imaginary"):
        result.with_values(abs(values))


@pytest.mark.parametrize("order", [2, 3])
def test_selected_tuples(order, tmp_path):
    whole = measured(order, patches=3)
    flags = (np.diff(whole.bin_tuples) > 1).all(1) if order > 2 else np.array([True, False, True, True])
    some = whole.select(bin_tuples=flags)
    some.save(tmp_path / "some.h5")
    for result in (some, sf.load(tmp_path / "some.h5")):
        assert np.array_equal(result.bin_tuples, whole.bin_tuples[flags])
        assert np.array_equal(result.errors, whole.errors[:, flags])
    assert np.isnan(some.matrix(0)[tuple(whole.bin_tuples[~flags].T)]).all()
    later = some.select(rmin=2)
    assert np.array_equal(later.bin_tuples + 1, some.bin_tuples[some.bin_tuples[:, 0] > 0])
    assert np.array_equal(later.values, some.values[:, some.bin_tuples[:, 0] > 0])

    assert difference(sf.predict(some, POWER), sf.predict(whole, POWER).values[:, flags]) < 1e-12
    kept = np.tile(flags, len(whole.values))
    assert (
        difference(sf.gaussian_covariance(some, POWER), sf.gaussian_covariance(whole, POWER)[kept][:, kept])
        < 1e-12
    )
    some.plot(compare=sf.predict(some, POWER))
    some.save(tmp_path / "some.csv")
    with refusing("tuples"):
        some - whole
    for wrong in (flags[1:], flags.astype(int), flags & False):
        with refusing("bin.tuple"):
            whole.select(bin_tuples=wrong)


def cap(count, side, seed):
    catalog = points(count, (side,) * 3, seed, periodic=False, signed=False)
    return sf.Catalog(catalog.positions + 100 * side, catalog.weights)


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"order": 2}, {"order": 2, "line_of_sight": "midpoint", "mu_bins": 3}]
)
def test_parts_combine_as_the_whole_survey_would(options):
    """The parts' randoms differ in density and in their weights' scale. In the whole, each is scaled to its data."""
    data, randoms = [cap(300, 10, 0), cap(200, 12, 1)], [cap(600, 10, 2), cap(1500, 12, 3)]
    options = {"bins": [1, 2, 3, 4], "splits": 1} | options
    parts = [
        sf.npcf(d, randoms=sf.Catalog(r.positions, k * r.weights), **options)
        for d, r, k in zip(data, randoms, (1, 70))
    ]
    scaled = [r.weights * d.weights.sum() / r.weights.sum() for d, r in zip(data, randoms)]
    if options["order"] == 3:
        counts = [
            sf.npcf(sf.Catalog(r.positions, w), 3, options["bins"], normalize=False).values
            for r, w in zip(randoms, scaled)
        ]
    else:
        counts = [
            p.pair_counts["RR"] * p.pair_counts.weights["DD"] / p.pair_counts.weights["RR"] for p in parts
        ]
    expected = sum(count * part.values for count, part in zip(counts, parts)) / sum(counts)
    assert difference(sf.combine(parts), expected) < 1e-12


def test_combined_masks_errors_and_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images = [noise((24, 24)), noise((24, 40), 1)]
    parts = [sf.npcf(sf.Field(image, periodic=False), 2, [1, 2, 3], patches=4) for image in images]
    both = np.hstack([images[0], np.zeros((24, 5)), images[1]])
    combined = sf.combine(parts)
    assert difference(combined, sf.npcf(sf.Field(both, periodic=False, mask=both != 0), 2, [1, 2, 3])) < 1e-12
    share = (combined.values - parts[1].values) / (parts[0].values - parts[1].values)
    assert (
        difference(combined.errors, np.hypot(share * parts[0].errors, (1 - share) * parts[1].errors)) < 1e-9
    )

    for name, part in zip("ab", parts):
        part.select(rmin=2).save(f"{name}.h5")
    assert main(["combine", "a.h5", "b.h5", "-o", "both.h5"]) == 0
    assert difference(sf.load("both.h5").errors, combined.errors[:, 1:]) < 1e-12
    with refusing("footprint"):
        sf.combine([measured(2), measured(2, 1)])
    with refusing("differ in edges"):
        sf.combine([parts[0], sf.load("b.h5")])
    with warning("counts twice"):
        sf.combine(parts[:1] * 2)
    with warning("Only some"):
        assert sf.combine([parts[0], parts[1].with_values(parts[1].values)]).errors is None


def test_several_files_and_a_range_of_redshifts(tmp_path):
    redshifts = np.float32([[0.43, 0.5, 0.7, -1], [np.nan, 0.6, 0.42, 0.69], [0.1, 0.2, 0.3, 0.8]])
    tables = [
        {
            "ra": 10.0 + np.arange(4),
            "dec": np.full(4, 5.0 * k),
            "redshift": z,
            "weight": 1.0 + k + 0 * z,
            "field": np.arange(4),
        }
        for k, z in enumerate(redshifts)
    ]
    paths = [tmp_path / f"{k}.npz" for k in range(3)]
    for path, table in zip(paths, tables):
        np.savez(path, **table)
    catalog = sf.read_catalog(paths, redshift_range=(0.43, 0.7))
    kept = {name: np.append(tables[0][name][:2], tables[1][name][1::2]) for name in tables[0]}
    assert difference(catalog.positions, sf.read_catalog(kept).positions) < 1e-9
    assert catalog.weights.tolist() == [1, 1, 2, 2] and catalog.provenance.table.column("field").tolist() == [
        0,
        1,
        1,
        3,
    ]
    assert len(sf.npcf(catalog, 2, [1, 500], normalize=False).sources) == 2
    assert sf.read_catalog(paths[0], weights=[1.0, 2, 3, 4], redshift_range=(0.5, 1)).weights.tolist() == [
        2,
        3,
    ]

    cartesian = {"x": [1.0, 2], "y": [3.0, 1], "z": [0.5, 0.6]}
    for cause, source, limits in (
        ("No row", paths, (2, 3)),
        ("rising", paths, (0.7, 0.4)),
        ("twice", paths[:1] * 2, (0, 1)),
        ("redshift", cartesian, (0, 1)),
        ("cannot be joined", [paths[2], cartesian], None),
    ):
        with refusing(cause):
            sf.read_catalog(source, redshift_range=limits)
    with warning("has none"):
        sf.read_catalog([cartesian, cartesian | {"weight": [2.0, 3]}])
