import numpy as np
import pytest
from helpers import difference, noise, points, refused
from scipy.ndimage import gaussian_filter

import sarafft as sf
from sarafft.basis.harmonics import solid_angle
from sarafft.vertices import uniform

EDGES = [1, 2, 3, 4]


def footprint(shape):
    x, y = np.indices(shape)[:2]
    return (x + y < 1.2 * shape[0]) & (
        (x - shape[0] // 3) ** 2 + (y - shape[1] // 3) ** 2 > shape[0] ** 2 / 30
    )


@pytest.mark.filterwarnings("ignore:The field's mean", "ignore:The edge correction is unreliable")
@pytest.mark.parametrize(("dim", "order"), [(d, n) for d in (2, 3) for n in range(2, 7)] + [(4, 2), (4, 3)])
def test_numerator_equal_to_denominator_gives_a_constant(dim, order):
    shape, parity = ({2: 40, 3: 14, 4: 8}[dim],) * dim, "all" if dim < 4 else "even"
    field = sf.Field(np.ones(shape), periodic=False, mask=footprint(shape))
    result = sf.npcf(field, order, np.arange(1, order + 1), 1, parity=parity)
    expected = np.zeros(result.values.shape)
    expected[0] = solid_angle(dim) ** ((order - 1) / 2) if order > 2 else 1
    assert difference(result, expected) < 1e-11


@pytest.mark.parametrize("shape", [(21, 18), (9, 10, 8)])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_masked_engines_equal_direct_sums(shape, order):
    field = sf.Field(
        noise(shape), periodic=False, mask=footprint(shape) * (2 + np.sin(noise(shape, 1)))
    ).subtract_mean()
    arguments, options = (
        (field, order, [1, 1.8, 2.3, 3.1], 1),
        {"parity": "all", "connected": order == 4, "patches": 3},
    )
    expected = sf.npcf(*arguments, engine="direct", **options)
    for engine in ("native", "jax"):
        found = sf.npcf(*arguments, engine=engine, **options)
        assert difference(found, expected) < 1e-11 and difference(found.errors, expected.errors) < 1e-11


@pytest.mark.filterwarnings("ignore:The field's mean")
@pytest.mark.slow
def test_masked_mean_is_unbiased_and_jackknife_matches_the_scatter():
    mask, rows = footprint((128, 128)), []
    # The jackknife takes regions to be independent: so short correlations, and cut-outs whose means scatter.
    smooth = gaussian_filter(np.random.default_rng(0).normal(size=(1280, 1280)), 1.5)
    large = sf.Field(np.exp(0.5 * smooth / smooth.std())).overdensity().values
    for delta in large.reshape(10, 128, 10, 128).swapaxes(1, 2).reshape(100, 128, 128):
        fields = [
            sf.Field(x, mask=m, periodic=False)
            for x, m in ((delta, None), (delta, mask), (delta * mask, None))
        ]
        rows.append(
            [
                sf.npcf(field, 3, [1, 3, 5, 7], 2, patches=k, threads=1)
                for field, k in zip(fields, (16, 16, None))
            ]
        )
    whole, masked, ignored = (np.array([result.values for result in column]) for column in zip(*rows))
    for values, biased in ((masked, False), (ignored, True)):
        change = values - whole
        assert (abs(change.mean(0)) / change.std(0) * 10 > 4).any() == biased
    for column, values in ((0, whole), (1, masked)):
        errors = np.sqrt(np.mean([row[column].errors ** 2 for row in rows], 0))
        assert abs(errors / values.std(0, ddof=1) - 1).max() < 0.3


@pytest.mark.slow
def test_jackknife_of_catalogs_matches_the_scatter(monkeypatch):
    monkeypatch.setattr(uniform, "LEAST_EVEN_CENTRES", 4096)
    randoms = sf.Catalog(sf.mock.uniform_catalog(8000, (40, 40), seed=999).positions)
    catalogs = [
        sf.mock.lognormal_catalog(2000, (40, 40), shape=(40, 40), slope=0, sigma=0.5, seed=s)
        for s in range(60)
    ]
    for survey in (False, True):
        data = [sf.Catalog(c.positions) if survey else c for c in catalogs]
        results = [
            sf.npcf(
                c,
                2,
                [0.3, 0.6, 1],
                patches=16,
                randoms=randoms if survey else None,
                splits=1 if survey else None,
            )
            for c in data
        ]
        assert abs(np.mean([r.errors for r in results], 0) / sf.stack(results).errors - 1).max() < 0.3


def test_patches_change_no_value_and_an_empty_region_works():
    catalog = points(300, (4, 12, 12), signed=False)
    half_empty = sf.Catalog(catalog.positions, boxsize=12)
    for data in (half_empty, sf.Field(noise((12, 12, 12)))):
        for order in (2, 3, 4):
            result = sf.npcf(data, order, EDGES, 1, patches=8)
            assert difference(result, sf.npcf(data, order, EDGES, 1)) < 1e-12
            assert difference(np.diag(result.covariance), result.errors.ravel() ** 2) < 1e-12


@pytest.mark.filterwarnings("ignore:One particle")
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.slow
def test_survey_recovers_the_periodic_result(order):
    catalog = sf.mock.lognormal_catalog(10_000, (32, 32), shape=(16, 16), slope=-1)
    randoms, options = sf.mock.uniform_catalog(300_000, (32, 32), seed=5), {"connected": order == 4}
    for mesh in (None, 256) if order < 4 else (None,):
        found, expected = (
            sf.npcf(catalog, order, [0.5, 1, 1.5, 2], 2, randoms=r, mesh=mesh, **options)
            for r in (randoms, None)
        )
        assert difference(found, expected) < 0.1


def test_splits_ignore_file_order_and_weight_scale_and_can_be_reused(tmp_path, monkeypatch):
    from sarafft.contraction.sums import BlockSum

    data, other, randoms = (
        points(n, (12, 12, 12), seed, False, False) for seed, n in enumerate((300, 300, 1500))
    )
    expected = sf.npcf(data, 3, EDGES, 1, randoms=randoms)
    shuffled = sf.Catalog(randoms.positions[::-1], 7 * randoms.weights[::-1])
    assert expected.splits == 5 and difference(sf.npcf(data, 3, EDGES, 1, randoms=shuffled), expected) < 1e-12
    sf.npcf(other, 3, EDGES, 1, randoms=randoms, random_sums=tmp_path / "r.h5")
    calls, run = [], BlockSum.__call__
    monkeypatch.setattr(BlockSum, "__call__", lambda *arguments: calls.append(1) or run(*arguments))
    assert (
        difference(sf.npcf(data, 3, EDGES, 1, randoms=randoms, random_sums=tmp_path / "r.h5"), expected)
        < 1e-12
    )
    assert len(calls) == 5
    refused("other data", sf.npcf, data, 3, EDGES, 1, randoms=shuffled, random_sums=tmp_path / "r.h5")


def test_nan_pixels_become_the_mask():
    values, mask = noise((30, 30)), footprint((30, 30))
    with pytest.warns(UserWarning, match="become the mask"):
        for blanked in (np.where(mask, values, np.nan), np.ma.array(values, mask=~mask)):
            assert (
                difference(sf.npcf(blanked, 3, EDGES, 1), sf.npcf(sf.Field(values, mask=mask), 3, EDGES, 1))
                < 1e-12
            )


def test_tuple_without_any_triangle_is_reported():
    mask = np.zeros((30, 30))
    mask[:5, :5] = 1
    with pytest.warns(UserWarning, match=r"ill-conditioned.*\(0, 2\)"):
        result = sf.npcf(sf.Field(noise((30, 30)), mask=mask).subtract_mean(), 3, [1, 2, 7, 9], 0)
    assert np.isnan(result.values[0]).tolist() == [False, True, True]


def test_refusals():
    data, randoms = points(300, (9, 9, 9), 0, False, False), points(900, (9, 9, 9), 1, False, False)
    refused("needs randoms", sf.npcf, data, 2, EDGES)
    refused("do not cover", sf.npcf, data, 2, EDGES, randoms=sf.Catalog(randoms.positions * [0.5, 1, 1]))
    refused("too few", sf.npcf, data, 2, EDGES, randoms=sf.Catalog(randoms.positions[:20]))
    refused("splits", sf.npcf, data, 2, EDGES, randoms=randoms, splits=800)
    refused("mask is empty", sf.Field, noise((5, 5)), mask=np.zeros((5, 5)))
    refused("mask has shape", sf.Field, noise((5, 5)), mask=np.ones((5, 4)))
    refused("every cell is NaN", sf.Field, np.full((5, 5), np.nan))
