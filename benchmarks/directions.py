"""A vector's 3PCF beside a scalar's, and the shear 3PCF beside TreeCorr, which must be installed."""

import sys
import time
import warnings
from functools import partial

import numpy as np
import treecorr
from common import header, once, row, timed

import sarafft as sf


def vectors():
    scalar = sf.mock.gaussian_field(128)
    vector = sf.VectorField([sf.mock.gaussian_field(128, seed=seed).values for seed in range(3)])
    header(
        "128³: bins, rmax, ℓmax",
        "vertices",
        "s",
        "over the scalar",
        "inverse FFTs",
        "ratio",
        "scalar coefficients",
        "ratio",
    )
    for bins, rmax, ell_max in (5, 16, 2), (5, 64, 2), (10, 32, 5):
        measure = partial(sf.npcf, order=3, bins=np.linspace(1, rmax, bins + 1), ell_max=ell_max)
        cases = scalar, (scalar, vector, vector), vector
        plain, *others = timed(*(partial(measure, data) for data in cases), repeats=1)
        # Each as a multiple of the scalar's: what is transformed, and what that is mixed from.
        shares = np.array([3 * (ell_max + 1) ** 2 - 2, 3 * (ell_max + 2) ** 2]) / (ell_max + 1) ** 2
        for name, seconds in zip(("svv", "vvv"), others):
            ratios = [x for share in shares.tolist() for x in (share, seconds / plain / share)]
            row(f"{bins}, {rmax}, {ell_max}", name, seconds, seconds / plain, *ratios)


def with_treecorr(ra, dec, shear, edges, top, **accuracy):
    catalog = treecorr.Catalog(ra=ra, dec=dec, g1=shear.real, g2=shear.imag, ra_units="deg", dec_units="deg")
    bins = {"min_sep": edges[0], "max_sep": edges[-1], "nbins": len(edges) - 1, "sep_units": "deg"}
    found = treecorr.GGGCorrelation(**bins, max_n=top, bin_type="LogMultipole", **accuracy)
    found.process(catalog, metric="Arc")
    return found.gam0[np.triu_indices(len(edges) - 1)].T[::-1]


def with_sarafft(ra, dec, shear, edges, top, cases=("ggg",), **options):
    g = sf.Catalog.from_sky(ra, dec, values=-shear.conj(), spin=2)
    made = {"g": g, "c": g.conj()}
    results = [
        sf.npcf(tuple(map(made.get, case)), 3, edges, top + 1, parity="all", **options) for case in cases
    ]
    return 2 * np.pi * results[0].values.conj()


def shear(count=100_000):
    random = np.random.default_rng(0)
    header("Survey", "ζ (s)", "With equal bins", "All four Γ", "TreeCorr", "s", "over ζ", "its error")
    for name, width, heights, edges, top in [
        ("The whole sky, 5 bins from 1° to 8°, n ≤ 3", 360, (-1, 1), np.geomspace(1, 8, 6), 3),
        ("860 deg², 10 bins from 3′ to 1°, n ≤ 5", 30, (0, 0.5), np.geomspace(0.05, 1, 11), 5),
        ("860 deg², 10 bins from 6′ to 3°, n ≤ 5", 30, (0, 0.5), np.geomspace(0.1, 3, 11), 5),
    ]:
        ra, dec = random.uniform(0, width, count), np.degrees(np.arcsin(random.uniform(*heights, count)))
        survey = ra, dec, random.normal(0, 0.2, (count, 2)) @ [1, 1j], edges, top
        plain = partial(with_sarafft, *survey)
        equal = partial(plain, equal_bins=True)
        exact = equal(normalize=False)
        every = partial(equal, ("ggg", "cgg", "ggc"))  # Γ3 is Γ2 with its sides swapped
        ours = timed(plain, equal, repeats=1) + [once(every)]
        for label, accuracy in ("default", {}), ("bin_slop=0", {"bin_slop": 0}):
            start = time.perf_counter()
            error = abs(with_treecorr(*survey, **accuracy) - exact).max() / abs(exact).max()
            peer = time.perf_counter() - start
            row(name, *ours, label, peer, peer / ours[0], error)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in vectors, shear:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
