"""What each bin held."""

import itertools

import numpy as np
import pytest
from helpers import noise, points
from theory import EDGES

import sarafft as sf


def test_what_the_bins_of_a_mesh_held():
    field = sf.Field(noise((20, 20, 10)), 20)
    distance = np.linalg.norm((np.indices(field.shape).reshape(3, -1).T - [10, 10, 5]) * [1, 1, 2], axis=1)
    held = [distance[(low <= distance) & (distance < high)] for low, high in itertools.pairwise(EDGES)]
    found = sf.npcf(field, 3, EDGES, 0)
    assert found.counts.tolist() == list(map(len, held))
    np.testing.assert_allclose(found.mean_radii, list(map(np.mean, held)))
    found = sf.npcf(field, 2, EDGES, continuum=True)
    np.testing.assert_allclose(found.counts, 4 * np.pi / 3 * np.diff(EDGES**3) / 2)
    np.testing.assert_allclose(found.mean_radii, 0.75 * np.diff(EDGES**4) / np.diff(EDGES**3))


@pytest.mark.parametrize("kind", ["periodic", "raw", "survey"])
def test_what_the_bins_of_a_catalog_held(kind, tmp_path):
    catalog = points(200, (20, 20, 20), signed=False, periodic=kind != "survey")
    steps = abs(catalog.positions[:, None] - catalog.positions)
    distance = np.linalg.norm(np.minimum(steps, 20 - steps) if catalog.periodic else steps, axis=2)
    expected = np.histogram(distance, EDGES, weights=np.outer(catalog.weights, catalog.weights))[0]
    randoms = points(600, (20, 20, 20), 1, periodic=False, signed=False) if kind == "survey" else None
    sf.npcf(catalog, 2, EDGES, randoms=randoms, normalize=kind != "raw", patches=3).save(tmp_path / "xi.h5")
    found = sf.load(tmp_path / "xi.h5")
    np.testing.assert_allclose(found.counts, expected)
    assert found.mean_radii is None
