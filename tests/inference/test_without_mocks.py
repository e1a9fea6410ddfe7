"""Tests that need no mocks: surrogates with edges, parity by signs, two runs, and Hotelling's law.

The simulations are quick versions of those in benchmarks/nulls.py.
"""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import difference, noise, normal, refusing, sample, warning
from null_fields import EDGES, cut_out, lognormal, ragged, sky, survey, tetrahedra, velocity
from scipy import stats

import sarafft as sf
from sarafft.cli import main

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.* is not small beside", "ignore:The map is noisy", "ignore:.* NaN"
)


def text(test):
    return " ".join(str(test).split())


def odd_4pcf(data, **options):
    return sf.npcf(data, 4, [1, 2, 3, 4, 5], 1, parity="all", threads=1, **options)


@pytest.fixture(scope="module")
def stacked():
    """Makes a stack whose members have given values [member, 8]."""
    like = sf.npcf(noise((8, 8, 8)), 2, np.arange(0.9, 9, 1) / 3 + 0.5, continuum=True)
    return lambda members: sf.stack(map(like.with_values, members))


# Surrogates


def kinds_with_edges():
    values, weights = noise((24, 20)) + 3, ragged((24, 20)) * np.linspace(0.5, 1, 20)
    yield sf.Field(values, (6, 5), periodic=False)
    yield sf.Field(values, periodic=(True, False), mask=weights)
    yield sf.Field(np.where(weights > 0, values, np.nan), periodic=True)
    yield sf.Field(noise((10, 8, 9)), periodic=False)
    yield sf.SkyMap(noise(768) + 1, mask=np.arange(768) > 200, nest=True)


@pytest.mark.parametrize("data", list(kinds_with_edges()), ids=repr)
def test_a_surrogate_has_the_geometry_mask_and_mean_of_the_data(data):
    first, second = sf.mock.surrogates(data, 2, seed=3)
    weights = np.ones(data.shape) if data.mask is None else data.mask
    assert repr(first).removesuffix(", masked)")[:20] == repr(data)[:20] and first.space == data.space
    assert np.array_equal(first.mask, data.mask) and np.isfinite(first.values).all()
    means = [np.average(np.nan_to_num(item.values), weights=weights) for item in (first, data)]
    assert means[0] == pytest.approx(means[1], abs=1e-12)
    assert first.values[weights > 0].std() == pytest.approx(data.values[weights > 0].std(), rel=0.15)
    assert np.array_equal(next(sf.mock.surrogates(data, 1, seed=3)).values, first.values)
    assert difference(first.values, second.values) > 0.1


@pytest.mark.parametrize("data", [cut_out(0, sigma=1), sky(0, 8, sigma=1)], ids=repr)
def test_the_histogram_is_kept_under_a_mask(data):
    (surrogate,) = sf.mock.surrogates(data, 1, histogram=True)
    kept = data.mask > 0
    assert np.array_equal(np.sort(surrogate.values[kept]), np.sort(data.values[kept]))


def test_surrogates_do_not_depend_on_units_or_on_what_is_masked():
    data = cut_out(1, (24, 24))
    other = sf.Field(np.where(data.mask, 1e20 * data.values, 7e22), 1e-3, periodic=False, mask=data.mask)
    first, second = (next(sf.mock.surrogates(item, 1)).values for item in (data, other))
    assert difference(second, 1e20 * first) < 1e-5


def test_a_nested_map_has_the_surrogates_of_its_rings():
    data = sky(1, 8)
    nested = sf.SkyMap(data.in_order(data.values, True), mask=data.in_order(data.mask, True), nest=True)
    first, second = (next(sf.mock.surrogates(item, 1)) for item in (data, nested))
    assert difference(second.in_order(second.values), first.values) < 1e-10


@pytest.mark.parametrize(
    ("make", "edges"),
    [(partial(cut_out, shape=(64, 64), beam=1), [1, 2, 3]), (partial(sky, beam=0.05), [4, 8, 12])],
)
@pytest.mark.slow
def test_surrogates_with_edges_keep_the_2pcf_and_tell_a_lognormal_field(make, edges):
    data = make(0)
    xi = sf.stack(sf.npcf(copy, 2, edges) for copy in sf.mock.surrogates(data, 8))
    # The level of ξ follows the few longest waves, which differ from one cut-out to the next.
    assert difference(np.diff(xi.values), np.diff(sf.npcf(data, 2, edges).values)) < 0.25

    def tested(data):
        result, *null = (sf.npcf(x, 3, edges, threads=1) for x in (data, *sf.mock.surrogates(data, 19)))
        return sf.significance(result, sf.stack(null))

    assert np.mean([tested(make(seed)).p for seed in range(3)]) > 0.2
    test = tested(make(0, sigma=0.7))
    assert test.p == 0.05 and "degrees of freedom" not in text(test)
    assert all(words in text(test) for words in ("monopole alone", "not exact", "only ranked"))


def test_data_without_surrogates():
    sparse = np.eye(30, dtype=bool)
    for cause, data in [
        ("vector", sf.VectorField(normal(3, 6, 6, 6), periodic=False)),
        ("spin", sf.SkyMap(normal(48) + 1j, spin=2)),
        ("constant", sf.Field(np.ones((8, 8)), periodic=False)),
        ("keeps only", sf.Field(normal(30, 30), periodic=False, mask=sparse)),
        ("Catalog", sf.mock.uniform_catalog(9)),
    ]:
        with refusing(cause):
            sf.mock.surrogates(data, 3)
    with warning("not calibrated"):
        sf.mock.surrogates(sf.Field(normal(12, 12), periodic=True, mask=sparse[:12, :12]), 3)
    with warning("lost the field's spectrum"):
        sf.mock.surrogates(sf.Field(1.0 * (normal(12, 12) > 0), periodic=False), 3, histogram=True)


# Parity


@pytest.mark.parametrize("from_patches", [False, True])
def test_sign_flips_equal_a_plain_loop(from_patches):
    if from_patches:
        result = odd_4pcf(lognormal(0, (16, 16, 16)), patches=8)
        members = result.values - 56**0.5 * result.deviations
    else:
        results = [odd_4pcf(noise((10, 10, 10), seed)) for seed in range(8)]
        result, members = sf.stack(results), np.array([each.values for each in results])
    odd = members[:, result.multiplets.sum(1) % 2 == 1].imag.reshape(8, -1)
    chi2 = np.array(
        [((signs @ odd) ** 2 / (odd**2).sum(0)).sum() for signs in itertools.product((1, -1), repeat=8)]
    )
    for test in sf.significance(result, parity="odd"), sf.significance(-2 * result.select(parity="odd")):
        assert (test.chi2, test.dof, test.p) == pytest.approx(
            (chi2[0], 4, np.mean(chi2 >= chi2[0] * (1 - 1e-9)))
        )
        assert all(words in text(test) for words in ("mirror image", "independent", "0.0078"))


def test_signs_find_one_handedness_and_raise_no_false_alarm():
    def p(field):
        return sf.significance(sf.npcf(field, 4, EDGES, 1, parity="all", patches=27), parity="odd").p

    assert p(tetrahedra(0, right=1)) < 0.002
    assert stats.kstest([p(lognormal(seed, (18, 18, 18))) for seed in range(30)], "uniform").pvalue > 0.01


def test_the_regions_of_a_combination_keep_the_difference_between_its_parts(tmp_path):
    (data, randoms), (other, _) = survey(0), survey(1)
    parts = [odd_4pcf(points, randoms=randoms, splits=1, patches=4) for points in (data, other)]
    sf.combine(parts).save(tmp_path / "both.h5")
    both = sf.load(tmp_path / "both.h5").select(parity="odd")
    north, south = (part.select(parity="odd") for part in parts)
    share = ((both.values - south.values) / (north.values - south.values)).real
    members = np.concatenate(
        [w * (z.values - 12**0.5 * z.deviations) for w, z in ((share, north), (1 - share, south))]
    ).imag
    assert sf.significance(both).chi2 == pytest.approx((members.sum(0) ** 2 / (members**2).sum(0)).sum())


def test_parity_of_vectors_names_the_axial_ones():
    snapshots = sf.stack(sf.npcf(velocity(seed, side=8), 2, [1, 2, 3], parity="all") for seed in range(6))
    assert "axial" in text(sf.significance(snapshots, parity="odd"))


def test_results_whose_signs_cannot_be_tested():
    result = odd_4pcf(noise((12, 12, 12)), patches=8)
    mirrored = [values + values[::-1] for values in (noise((12, 12, 12), seed) for seed in range(6))]
    for cause, refused in [
        ("at least 6", odd_4pcf(noise((12, 12, 12)), patches=5)),
        ("patches", odd_4pcf(noise((12, 12, 12)))),
        ("difference", result - 2 * result),
        ("vectors", sf.npcf(velocity(0, side=12), 2, [1, 2], parity="all", patches=8)),
        ("rounding", sf.stack(map(odd_4pcf, mirrored))),
    ]:
        with refusing(cause):
            sf.significance(refused, parity="odd")


# Two runs


@pytest.mark.parametrize(("n", "m"), [(3, 3), (4, 6), (2, 17)])
def test_exchanges_equal_a_plain_loop(stacked, n, m):
    members = normal(n + m, 8, seed=n)
    d = members - members.mean(0)
    covariance = np.cov(d.T) if n + m > 17 else np.diag(d.var(0, ddof=1))
    sums = np.array([d[list(chosen)].sum(0) for chosen in itertools.combinations(range(n + m), n)])
    chi2 = (n + m) / (n * m) * (sums * np.linalg.solve(covariance, sums.T).T).sum(1)
    test = sf.significance(stacked(members[:n]), stacked(members[n:]))
    assert (test.chi2, test.dof, test.p) == pytest.approx((chi2[0], 8, np.mean(chi2 >= chi2[0] * (1 - 1e-9))))
    assert ("cannot reach" in text(test)) == (n == 3)


def test_two_runs_differ_only_if_they_do(stacked):
    with warnings.catch_warnings(record=True, action="always") as caught:
        runs = (np.exp(normal(14, 8, seed=seed)) for seed in range(60))
        p = [sf.significance(stacked(members[:5]), stacked(members[5:])).p for members in runs]
    assert stats.kstest(p, "uniform").pvalue > 0.01 and len(caught) <= 1
    assert sf.significance(stacked(normal(30, 8) + 1), stacked(normal(30, 8, seed=1))).p == 1e-4


def test_a_stack_is_one_sample_beside_a_stack_of_stacks(stacked, tmp_path):
    data, *means = (stacked(normal(3, 8, seed=seed)) for seed in range(20))
    sf.stack(means).save(tmp_path / "null.h5")
    null = sf.load(tmp_path / "null.h5")
    assert sf.significance(data, null).chi2 == sf.significance(data.with_values(data.values), null).chi2
    assert "permutation" in text(sf.significance(sf.stack(means[:9]), sf.stack(means[9:])))


def test_correlated_snapshots_and_shared_members_are_noticed(stacked):
    steps = normal(31, 8)
    with warning("Successive members"):
        sf.significance(stacked(steps[1:] + steps[:-1]), stacked(normal(9, 8, seed=1)))
    with warning("one of the mocks"):
        sf.significance(stacked(steps[:5]), stacked(steps[4:]))


# Hotelling


def test_hotellings_law_for_a_stacks_own_covariance(stacked):
    members = normal(12, 8)
    result, mean = stacked(members), members.mean(0)
    t2 = 12 * mean @ np.linalg.solve(np.cov(members.T), mean)
    test = sf.significance(result, covariance=result.covariance / 12)
    assert test.p == pytest.approx(stats.f.sf(t2 * 4 / (8 * 11), 8, 4)) and "Hotelling" in text(test)
    other = sf.significance(result, covariance=result.covariance / 12.01)
    assert other.p == pytest.approx(stats.chi2.sf(other.chi2, 8))


def test_a_results_own_jackknife_is_rough_but_raises_few_false_alarms():
    results = [sf.npcf(normal(128, 128, seed=seed), 2, np.arange(1, 12), patches=16) for seed in range(30)]
    with warning("own jackknife.*surrogates"):
        tests = [sf.significance(result, covariance=result.covariance) for result in results]
    assert np.mean([test.p < 0.05 for test in tests]) < 0.2 and "rough" in text(tests[0])


# The shell


def test_parity_two_runs_and_a_map_in_the_shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for k in range(6):
        np.save(f"{k}.npy", lognormal(k, (12, 12, 12)).values + 1)
    cubes = " ".join(f"{k}.npy" for k in range(6))
    np.save("map.npy", sky(0, 8).values)
    for command, words in [
        (
            f"measure {cubes} --order 4 --ell-max 1 --parity all --patches 8 -o z/",
            "Wrote",
        ),
        ("significance z/0.h5 --parity odd", "8 regions"),
        ("significance z/0.h5 z/1.h5 z/2.h5 --null z/3.h5 z/4.h5 z/5.h5", "permutation"),
        (
            "measure map.npy --as map --transform subtract-mean --order 3 --edges 10,25,40 --surrogates 3",
            "3 surrogates",
        ),
    ]:
        with warnings.catch_warnings(action="ignore"):
            assert main(command.split()) == 0
        assert words in text(capsys.readouterr().out)


@pytest.mark.slow
def test_the_herschel_image_is_not_gaussian(capsys):
    flags = "--order 3 --bins 3 --rmax 0.05 --ell-max 1 --surrogates 19"
    assert main(["measure", str(sample("perseus_b5_column_density.fits")), *flags.split()]) == 0
    assert "null is rejected" in capsys.readouterr().out
