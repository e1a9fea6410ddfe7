"""Weighted pair counts about the midpoint beside Corrfunc, and the endpoint on a mesh. Needs: pip install Corrfunc"""

import warnings
from functools import partial

import numpy as np
from common import header, once, row, timed
from Corrfunc.mocks import DDrppi_mocks, DDsmu_mocks

import sarafft as sf


def survey(count, seed):
    """An eighth of a shell from 500 to 1,500."""
    random = np.random.default_rng(seed)
    ra, dec = random.uniform(0, 90, count), np.degrees(np.arcsin(random.random(count)))
    return ra, dec, random.uniform(500**3, 1500**3, count) ** (1 / 3), random.uniform(0.5, 1.5, count)


def pair_counts():
    header("Counts", "Points", "Corrfunc: scalar (s)", "vector (s)", "sarafft (s)", "ratio", "Difference")
    s_edges, rp_edges = np.linspace(1, 150, 21), np.geomspace(0.5, 50, 16)
    for name, count, peer, edges, slices in [
        ("s < 150, 20 × 40", 150_000, partial(DDsmu_mocks, mu_max=1, nmu_bins=40), s_edges, {"mu_bins": 40}),
        (
            "rp < 50, π < 80, 15 × 80",
            400_000,
            partial(DDrppi_mocks, pimax=80),
            rp_edges,
            {"pi_max": 80, "pi_bins": 80},
        ),
    ]:
        first, second = survey(count, 0), survey(count, 1)
        for kind, ends in ("auto", [first]), ("cross", [first, second]):
            columns = {
                f"{key}{k}": x
                for k, own in enumerate(ends, 1)
                for key, x in zip(("RA", "DEC", "CZ", "weights"), own)
            }
            fixed = {"cosmology": 1, "nthreads": 1, "is_comoving_dist": True, "weight_type": "pair_product"}
            theirs = partial(peer, autocorr=kind == "auto", binfile=edges, **fixed, **columns)

            def ours(ends=ends, edges=edges, slices=slices):
                catalogs = [sf.Catalog.from_sky(*own) for own in ends]
                options = {"normalize": False, "line_of_sight": "midpoint", "threads": 1}
                return sf.npcf((catalogs[0], catalogs[-1]), 2, edges, **options, **slices).values

            (vector, own), counts = timed(theirs, ours, repeats=1), theirs()
            expected = (counts["npairs"] * counts["weightavg"]).reshape(len(edges) - 1, -1).T
            difference = float(abs(ours() - expected).max() / expected.max())
            scalar = once(partial(theirs, isa="fallback"))
            row(f"{name}, {kind}", f"{count:,}", scalar, vector, own, vector / own, difference)


def on_a_mesh():
    catalog = sf.Catalog.from_sky(*survey(100_000, 0))
    header("128³, 5 bins", "Fixed axis (s)", "Endpoint (s)", "ratio")
    for order, ell_max in (2, 4), (3, 2):
        call = partial(sf.npcf, catalog, order, np.linspace(40, 200, 6), ell_max, mesh=128, normalize=False)
        fixed, local = timed(
            partial(call, line_of_sight="z"), partial(call, line_of_sight="endpoint"), repeats=2
        )
        row(f"Order {order}, ℓ ≤ {ell_max}", fixed, local, local / fixed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    pair_counts()
    on_a_mesh()
