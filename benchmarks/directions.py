"""A vector's 3PCF beside a scalar's, and the shear 3PCF beside TreeCorr, which must be installed."""

import sys
import warnings
from functools import partial

import numpy as np
from common import header, row, timed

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
        plain, *others = timed(*(partial(measure, data) for data in cases), repeats=3)
        # Each as a multiple of the scalar's: what is transformed, and what that is mixed from.
        shares = np.array([3 * (ell_max + 1) ** 2 - 2, 3 * (ell_max + 2) ** 2]) / (ell_max + 1) ** 2
        for name, seconds in zip(("svv", "vvv"), others):
            ratios = [x for share in shares.tolist() for x in (share, seconds / plain / share)]
            row(f"{bins}, {rmax}, {ell_max}", name, seconds, seconds / plain, *ratios)


def shear(count=100_000, top=5):
    import treecorr

    random = np.random.default_rng(0)
    ra, dec = random.uniform(0, 30, count), np.degrees(np.arcsin(random.uniform(0, 0.5, count)))
    g1, g2 = random.normal(0, 0.2, (2, count))
    header("Bins", "TreeCorr (s)", "Γ0 (s)", "ratio", "All four Γ (s)", "ratio", "Difference")
    for low, high, bins in (0.05, 1, 10), (0.1, 3, 10):

        def theirs(low=low, high=high, bins=bins):
            catalog = treecorr.Catalog(ra=ra, dec=dec, g1=g1, g2=g2, ra_units="deg", dec_units="deg")
            found = treecorr.GGGCorrelation(
                min_sep=low, max_sep=high, nbins=bins, sep_units="deg", max_n=top, bin_type="LogMultipole"
            )
            found.process(catalog, metric="Arc")
            return found

        def ours(*cases, edges=(low, high, bins + 1), normalize=True):
            g = sf.Catalog.from_sky(ra, dec, values=-g1 + 1j * g2, spin=2)
            made = {"g": g, "c": g.conj()}
            options = {"parity": "all", "equal_bins": True, "normalize": normalize}
            return [
                sf.npcf(tuple(map(made.get, case)), 3, np.geomspace(*edges), top + 1, **options)
                for case in cases
            ]

        # Γ3 is Γ2 with its sides swapped.
        peer, first, every = timed(
            theirs, partial(ours, "ggg"), partial(ours, "ggg", "cgg", "ggc"), repeats=3
        )
        gamma = theirs().gam0[np.triu_indices(bins)].T[::-1]
        found = 2 * np.pi * ours("ggg", normalize=False)[0].values.conj()
        difference = abs(found - gamma).max() / abs(gamma).max()
        row(f"{bins} from {low}° to {high}°", peer, first, peer / first, every, peer / every, difference)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in vectors, shear:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
