"""What continuum=True costs, and what it removes.

python benchmarks/continuum.py
"""

import warnings
from functools import partial

import numpy as np
from common import WORKLOADS, header, row, timed, workload

import sarafft as sf

warnings.simplefilter("ignore")
random = np.random.default_rng(0)


def cost(name, repeats=1, **options):
    default, smooth = timed(
        *(partial(sf.npcf, continuum=on, **options) for on in (False, True)), repeats=repeats
    )
    edges = options.pop("bins")  # kernels are kept from call to call, so these bins differ each time

    def afresh(on):
        return sf.npcf(continuum=on, bins=edges * (1 - 1e-4 * random.random()), **options)

    first, first_smooth = timed(partial(afresh, False), partial(afresh, True), repeats=repeats)
    row(name, default, smooth, smooth / default, first_smooth / first)


def smooth_field(shape):
    """Skewed, with P ∝ k⁻² before it is cut off at a wavelength of 4.4 cells."""
    k = np.sqrt(sum(line**2 for line in np.ix_(*(np.fft.fftfreq(n) for n in shape))))
    kept = (k > 0) & (k < 1 / 4.4)
    gaussian = np.fft.ifftn(np.fft.fftn(random.normal(size=shape)) * kept / np.maximum(k, 1e-9)).real
    return sf.Field(np.fft.ifftn(np.fft.fftn(np.exp(gaussian / gaussian.std())) * kept).real)


header("", "Default (s)", "continuum (s)", "ratio", "ratio with new bins")
for name in WORKLOADS:
    cost(name, **workload(name))
cost("A with `jax`", engine="jax", **workload("A"))
poisson = random.random((12_000, 3)) * 100
exact = {"data": sf.Catalog(poisson, boxsize=100), "bins": np.linspace(2, 20, 7), "ell_max": 3}
for order in (3, 4):
    cost(f"{order}PCF of 12,000 points", order=order, **exact)
gridded = {"data": sf.Catalog(random.random((200_000, 3)) * 128, boxsize=128), "mesh": 128}
for order in (2, 3):
    cost(
        f"{order}PCF of 200,000 points on 128³",
        order=order,
        bins=np.linspace(2, 32, 11),
        ell_max=5 * (order - 2),
        **gridded,
    )

header("Order", "Variance that a shift changes: default", "continuum")
for order in (3, 4):
    shares = []
    for on in (False, True):
        moved = (sf.Catalog((poisson + 100 * random.random(3)) % 100, boxsize=100) for _ in range(4))
        values = np.array(
            [sf.npcf(**exact | {"data": own}, order=order, continuum=on).values for own in moved]
        )
        shares.append(float((values.var(0, ddof=1).sum(0) / (abs(values) ** 2).mean(0).sum(0)).mean()))
    row(order, *shares)

header("Width of the bins (cells)", "3D: monopole", "worst ℓ", "2D: monopole", "worst ℓ")
fields = smooth_field((128,) * 3), smooth_field((1024,) * 2)
for width in (1, 1.5, 2, 4, 8):
    cells = []
    for field in fields:
        ragged, true = (
            sf.npcf(field, 3, width * np.arange(1, 7), 6, continuum=on).values for on in (False, True)
        )
        errors = abs(ragged - true).max(1) / abs(true).max(1)
        cells += [f"{errors[0]:.1%}", f"{errors.max():.0%}"]
    row(width, *cells)
