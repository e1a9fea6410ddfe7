"""The time of `gaussian_covariance` and of surrogates, and seeded simulations of p and of the error bars.

It takes about half an hour. Arguments such as `rejections` run only those parts.
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import header, once, row, timed
from scipy import stats

import sarafft as sf

TRIALS = 200
FIELDS = 400


def covariance_times():
    k = np.geomspace(1e-4, 10, 500)
    power = k, 4e6 * k / (1 + (k / 0.02) ** 2) ** 1.7  # about the shape of a galaxy spectrum
    galaxies = sf.mock.uniform_catalog(100, 2000)
    header("Covariance: 10 bins from 20 to 160", "values", "s")
    for name, order, ell_max, options in [
        ("3PCF, ℓ ≤ 5", 3, 5, {}),
        ("4PCF, ℓ ≤ 3, both parities, connected", 4, 3, {"parity": "all", "connected": True}),
        ("4PCF, ℓ ≤ 3, both parities", 4, 3, {"parity": "all"}),
    ]:
        like = sf.npcf(galaxies, order, np.linspace(20, 160, 11), ell_max, **options)
        row(
            name,
            like.values.size,
            timed(partial(sf.gaussian_covariance, like, power, shot_noise=3000), repeats=1),
        )


def surrogate_times():
    field = sf.mock.lognormal_field(64).overdensity()

    def measure(data):
        return sf.npcf(data, 3, 6, 3)

    header("64³, 3PCF, 6 bins, ℓ ≤ 3", "s", "over one measurement")
    first = once(lambda: measure(field))
    plain, *others = timed(
        lambda: measure(field),
        lambda: measure(next(sf.mock.surrogates(field, 1))),
        lambda: measure(next(sf.mock.surrogates(field, 1, histogram=True))),
    )
    names = "The first measurement", "A later one", "A surrogate, made and measured", "With its histogram"
    for name, seconds in zip(names, [first, plain, *others]):
        row(name, seconds, seconds / plain)


def spectrum_times():
    header("Power spectrum of 2²⁰ cells", "Time (s)", "Over the square's")
    shapes = (1024, 1024), (32768, 32), (32, 32768)
    arrays = [np.random.default_rng(0).normal(size=shape) for shape in shapes]
    times = timed(*(partial(sf.power_spectrum, array) for array in arrays))
    for shape, time in zip(shapes, times):
        row(" × ".join(map(str, shape)), time, time / times[0])


def gaussian(seed):
    return sf.mock.gaussian_field(16, slope=-1, seed=seed)


def lognormal(seed, side=16):
    return sf.mock.lognormal_field(side, seed=seed).overdensity()


def tetrahedra(seed, hands, side=48):
    """Only from one corner do a tetrahedron's three sides fall in different bins, so nothing cancels its hand."""
    random, values = np.random.default_rng(seed), np.zeros((side,) * 3)
    for corner in random.integers(side, size=(60, 3)):
        arms = np.roll([[1, 0, 0], [-2, 2, 0], [-1, 0, 3]], random.integers(3), axis=1) * random.choice(hands)
        np.add.at(values, tuple(((corner + np.vstack([[0, 0, 0], arms])) % side).T), 1)
    return sf.Field(values).overdensity()


def p_values(make, order, parity, null, trials):
    """`null` is whether surrogates keep the histogram, or a function that makes mocks."""

    def measure(field):
        edges = [1, 2, 3, 4] if getattr(make, "func", None) is tetrahedra else [1, 2, 3, 4, 5]
        return sf.npcf(field, order, edges, 1, parity="all", connected=order == 4, threads=1)

    found = []
    for trial in range(trials):
        field = make([trial, 0])
        if callable(null):
            mocks = (null([trial, 1 + index]) for index in range(19))
        else:
            mocks = sf.mock.surrogates(field, 19, histogram=null, seed=trial)
        found.append(sf.significance(measure(field), sf.stack(list(map(measure, mocks))), parity=parity).p)
    return np.array(found)


def rejections():
    one_hand, both_hands = partial(tetrahedra, hands=[1]), partial(tetrahedra, hands=[1, -1])
    header("Field", "test", "19 of", "trials", "p ≤ 0.05", "chance that p is uniform")
    for name, make, order, parity, null, trials in [
        ("Gaussian, 16³", gaussian, 3, "all", False, TRIALS),
        ("Gaussian, 16³", gaussian, 4, "all", False, TRIALS),
        ("Gaussian, 16³", gaussian, 4, "odd", False, TRIALS),
        ("Lognormal, 32³", partial(lognormal, side=32), 3, "all", False, TRIALS // 4),
        ("Lognormal, 16³", lognormal, 4, "odd", False, TRIALS // 2),
        ("Lognormal, 16³", lognormal, 4, "odd", True, TRIALS // 2),
        ("Lognormal, 16³", lognormal, 4, "odd", lognormal, TRIALS // 2),
        ("Tetrahedra of one hand, 48³", one_hand, 4, "odd", both_hands, TRIALS // 4),
        ("Tetrahedra of both hands, 48³", both_hands, 4, "odd", False, TRIALS // 4),
        ("Tetrahedra of both hands, 48³", both_hands, 4, "odd", both_hands, TRIALS // 4),
    ]:
        p = p_values(make, order, parity, null, trials)
        uniform = stats.chisquare(np.histogram(p, np.linspace(0.025, 1.025, 11))[0]).pvalue
        kind = {False: "surrogates", True: "surrogates with histogram"}.get(null, "mirror-symmetric mocks")
        row(name, f"{order}PCF, {parity}", kind, trials, f"{np.mean(p <= 0.05):.0%}", uniform)


def smooth_field(seed, side=48):
    """P = exp(−k²)."""
    squared = sum(np.square(2 * np.pi * f) for f in np.ix_(*[np.fft.fftfreq(side)] * 3))
    modes = np.fft.fftn(np.random.default_rng(seed).standard_normal((side,) * 3))
    return np.fft.ifftn(modes * np.exp(-squared / 2) * (squared > 0)).real


def variances():
    k = np.geomspace(1e-3, 6, 300)
    smooth = {"power": (k, np.exp(-(k**2)))}
    shot = {"power": (k, 0 * k), "shot_noise": 30**3 / 1500}
    header(f"Variance of {FIELDS} mocks over the formula", "mean", "least", "greatest")
    for name, make, model, options in [
        ("Gaussian fields", smooth_field, smooth, {"continuum": True}),
        ("Uniform catalogs", lambda seed: sf.mock.uniform_catalog(1500, 30, seed=seed), shot, {}),
    ]:
        for order, connected in (2, False), (3, False), (4, False), (4, True):
            measure = partial(sf.npcf, order=order, bins=[1, 3, 5, 7], ell_max=2 * (order > 2), **options)
            mocks = sf.stack(
                [measure(make(seed), parity="all", connected=connected) for seed in range(FIELDS)]
            )
            ratios = mocks.errors.ravel() ** 2 / np.diag(sf.gaussian_covariance(mocks, **model))
            row(f"{name}, {'connected ' * connected}{order}PCF", ratios.mean(), ratios.min(), ratios.max())


def jackknife():
    cases = (4, 8), (8, 8), (8, 64)
    header("Jackknife error over true scatter, 32³", *(f"rmax {r}, {k} patches" for r, k in cases))
    for slope in 0, -2:
        fields = [sf.mock.gaussian_field(32, slope=slope, seed=seed) for seed in range(TRIALS)]
        for order in 2, 3, 4:
            ratios = []
            for rmax, patches in cases:
                edges = np.linspace(1, rmax, 4)
                results = [sf.npcf(field, order, edges, 2 * (order > 2), patches=patches) for field in fields]
                estimated = np.mean([result.errors**2 for result in results], 0)
                ratios.append(f"{np.mean(estimated / sf.stack(results).errors ** 2) ** 0.5:.2f}")
            row(f"P ∝ k^{slope}, order {order}", *ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = surrogate_times, covariance_times, spectrum_times, rejections, variances, jackknife
    for part in parts:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
