"""Seeded fields whose short waves matter, some of them hidden beneath a smooth part."""

import numpy as np

import sarafft as sf

KINDS = (
    "lognormal",
    "Gaussian",
    "one spike",
    "many spikes",
    "a plane wave",
    "a modulated wave",
    "noise",
    "steps",
)


def hard_field(kind, shape, seed):
    random = np.random.default_rng(seed).spawn(1)[0]
    spectrum = {
        "slope": random.uniform(-2, 1.5) - len(shape),
        "sigma": random.uniform(0.3, 1.6),
        "seed": seed,
    }
    smooth = sf.mock.lognormal_field(shape, **spectrum).values - 1
    size = smooth.std() * 10 ** random.uniform(-1.3, 0.5)
    turns = [random.integers(n // random.choice([2, 4, 8])) * np.arange(n) / n for n in shape]
    wave = size * np.cos(2 * np.pi * sum(np.ix_(*turns)))
    noise = random.normal(size=shape)
    values = {
        "lognormal": smooth,
        "Gaussian": np.log1p(smooth),
        "one spike": smooth + size * noise.size**0.5 * (noise == noise.max()),
        "many spikes": smooth + 30 * size * (noise > 3),
        "a plane wave": smooth + wave,
        "a modulated wave": smooth + wave * (1 + smooth / smooth.std()),
        "noise": smooth + size * noise,
        "steps": 1.0 * (smooth > 0),
    }[kind]
    return values - values.mean()
