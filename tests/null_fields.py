"""Seeded data whose null is known, for the tests of `significance` and for benchmarks/nulls.py."""

import numpy as np

import sarafft as sf

EDGES = [1, 2, 3, 4]


def gaussian(shape, seed, slope=-2.0, stretch=1, beam=0.0):
    """A periodic field of unit variance. With a beam, of this σ in cells, it has white noise too."""
    random = np.random.default_rng(seed)
    kx, *others = np.ix_(
        *(2 * np.pi * np.fft.fftfreq(n) for n in shape[:-1]), 2 * np.pi * np.fft.rfftfreq(shape[-1])
    )
    squared = (stretch * kx) ** 2 + sum(k**2 for k in others)
    amplitude = np.where(squared, squared, 1) ** (slope / 4) * (squared > 0) * np.exp(-squared * beam**2 / 2)
    values = np.fft.irfftn(amplitude * np.fft.rfftn(random.standard_normal(shape)), shape, range(len(shape)))
    return values / values.std() + (0.2 * random.standard_normal(shape) if beam else 0)


def ragged(shape):
    """A mask with a wavy outline and two holes."""
    x, y, *others = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    inside = np.hypot(x, y) < 1.1 + 0.15 * np.sin(5 * np.arctan2(y, x))
    depth = sum(z**2 for z in others)
    return (
        inside
        & ((x - 0.3) ** 2 + (y + 0.2) ** 2 + depth > 0.04)
        & ((x + 0.5) ** 2 + (y - 0.4) ** 2 + depth > 0.02)
    )


def cut_out(seed, shape=(40, 40), sigma=0.0, periodic=False, **spectrum):
    """A masked corner of a larger field, or a whole periodic one. With `sigma` it is lognormal."""
    whole = shape if periodic else [n * (8 if len(shape) == 2 else 4) for n in shape]
    values = gaussian(whole, seed, **spectrum)[tuple(map(slice, shape))]
    field = sf.Field(np.exp(sigma * values) if sigma else values, periodic=periodic, mask=ragged(shape))
    return field.subtract_mean()


def sky(seed, nside=16, sigma=0.0, beam=0.0):
    """A map with C_ℓ ∝ ℓ⁻², without a band about its equator and a cap. The beam's σ is in radians."""
    import ducc0

    random, top = np.random.default_rng(seed), 3 * nside - 1
    base = ducc0.healpix.Healpix_Base(nside, "RING")
    ell = np.concatenate([np.arange(m, top + 1) for m in range(top + 1)])
    alm = random.standard_normal(len(ell)) + 1j * random.standard_normal(len(ell))
    alm[: top + 1] = 2**0.5 * alm[: top + 1].real
    alm *= (ell > 0) / np.maximum(ell, 1) * np.exp(-((ell * beam) ** 2) / 2)
    values = ducc0.sht.synthesis(alm=alm[None], spin=0, lmax=top, **base.sht_info())[0]
    values = values / values.std() + (0.2 * random.standard_normal(len(values)) if beam else 0)
    x, _, z = base.pix2vec(np.arange(len(values))).T
    mask = (abs(z - 0.1 * x) > 0.25) & (x < 0.8)
    return sf.SkyMap(np.exp(sigma * values) if sigma else values, mask=mask).subtract_mean()


def lognormal(seed, shape=(32, 32, 32), sigma=1.0):
    return sf.Field(np.exp(sigma * gaussian(shape, seed)), periodic=True).overdensity()


def tetrahedra(seed, right=0.5, side=48):
    """Sparse tetrahedra, of which a share are right-handed.

    Only from one corner do the three sides fall in different bins, so nothing cancels a handedness.
    """
    random, values = np.random.default_rng(seed), np.zeros((side,) * 3)
    for corner in random.integers(side, size=(60, 3)):
        arms = np.roll([[1, 0, 0], [-2, 2, 0], [-1, 0, 3]], random.integers(3), axis=1)
        arms *= 1 if random.random() < right else -1
        np.add.at(values, tuple(((corner + np.vstack([[0, 0, 0], arms])) % side).T), 1)
    return sf.Field(values, periodic=True).overdensity()


def velocity(seed, slope=-2.0, side=32):
    """A mirror-symmetric Gaussian vector field."""
    return sf.VectorField(
        [gaussian((side,) * 3, [*np.ravel(seed), axis], slope) for axis in range(3)], periodic=True
    )


def survey(seed):
    """Clustered points in a ball, and its randoms."""
    catalogs = (
        sf.mock.lognormal_catalog(3000, 48, shape=24, seed=seed),
        sf.mock.uniform_catalog(6000, 48, seed=1),
    )
    return [
        sf.Catalog(points.positions[np.linalg.norm(points.positions - 24, axis=1) < 24])
        for points in catalogs
    ]
