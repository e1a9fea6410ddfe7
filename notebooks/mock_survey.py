"""A small galaxy survey in two caps, as FITS tables. It stands in for the files of a real one.

Galaxies are moved by the Zel'dovich approximation of a Gaussian field, so they have no handedness.
Their redshifts include their velocities, and their numbers fall with distance and vary across the sky.
"""

from pathlib import Path

import numpy as np
from astropy.cosmology import Planck18
from astropy.table import Table

import sarafft as sf

BOX, CELLS, GROWTH_RATE = 400.0, 64, 0.7  # lengths are in Mpc/h
CAPS = {"north": (180, 30, 3), "south": (0, -30, 4)}  # the RA and Dec of each one's middle, and its seed
NEAREST, FARTHEST, RADIUS = 250, 600, 18  # the last in degrees


def displacements(seed):
    """Return the shift of each cell, as [x, y, z, axis]."""
    modes = np.fft.fftn(sf.mock.gaussian_field(CELLS, slope=-1.8, sigma=1.8, seed=seed).values)
    k = np.stack(np.meshgrid(*[2 * np.pi * np.fft.fftfreq(CELLS, BOX / CELLS)] * 3, indexing="ij"), -1)
    squared = np.maximum((k**2).sum(-1, keepdims=True), 1e-9)
    return np.fft.ifftn(1j * k / squared * modes[..., None], axes=(0, 1, 2)).real


def observed(count, cap, clustered):
    """Return a table of those among `count` points of the box that a cap holds."""
    ra, dec, seed = CAPS[cap]
    random = np.random.default_rng([seed, clustered])
    start = random.uniform(0, BOX, (count, 3))
    shifts = clustered * displacements(seed)[*(start * CELLS / BOX).astype(int).T]
    places = (start + shifts) % BOX + [NEAREST - 25, -BOX / 2, -BOX / 2]
    directions = places / np.linalg.norm(places, axis=1, keepdims=True)
    distances = ((places + GROWTH_RATE * shifts) * directions).sum(1)

    completeness = 0.8 + 0.2 * np.cos(30 * directions[:, 1]) if clustered else np.ones(count)
    kept = (distances > NEAREST) & (distances < FARTHEST) & (directions[:, 0] > np.cos(np.radians(RADIUS)))
    kept &= random.random(count) < completeness * NEAREST / distances

    x, y, z = directions[kept].T
    tilt, redshifts = np.radians(dec), np.linspace(0, 0.3, 100)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    columns = {
        "RA": (ra + np.degrees(np.arctan2(y, x))) % 360,
        "DEC": np.degrees(np.arcsin(z)),
        "Z": np.interp(distances[kept], Planck18.comoving_distance(redshifts).value * Planck18.h, redshifts),
        "WEIGHT": 1 / completeness[kept],
        "WEIGHT_FKP": 1 / (1 + 2 * NEAREST / distances[kept]),
    }
    return Table(columns)


def write(folder):
    """Write galaxies_north.fits, randoms_north.fits and those of the south."""
    for cap in CAPS:
        observed(70_000, cap, True).write(Path(folder, f"galaxies_{cap}.fits"))
        observed(350_000, cap, False).write(Path(folder, f"randoms_{cap}.fits"))
