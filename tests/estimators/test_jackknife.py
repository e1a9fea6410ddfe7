import numpy as np
import pytest
from helpers import difference, noise, points

import sarafft as sf


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("patches", [2, 4])
@pytest.mark.slow
def test_errors_of_a_raw_sum_are_those_of_independent_regions(periodic, patches):
    """A centre's term is w × (the number of its neighbours), so the sum's variance is known."""
    ones, edges = sf.Field(np.ones((16, 16)), periodic=periodic), [0.5, 1.2]
    neighbours = np.full((16, 16), 4.0)
    if not periodic:
        neighbours[[0, -1]] -= 1
        neighbours[:, [0, -1]] -= 1
    variances = []
    for seed in range(200):
        centre = sf.Field(np.random.default_rng(seed).normal(size=(16, 16)), periodic=periodic)
        variances.append(
            sf.npcf((centre, ones), 2, edges, normalize=False, patches=patches).errors.item() ** 2
        )
    spread = np.std(variances) / np.sqrt(len(variances))
    assert abs(np.mean(variances) - (neighbours**2).sum()) < 3 * spread


def test_raw_and_normalised_values_have_the_same_relative_error():
    raw, normalised = (
        sf.npcf(noise((15, 11)), 3, [1, 2, 3], 1, normalize=n, patches=3) for n in (False, True)
    )
    assert difference(raw.errors / raw.values, normalised.errors / normalised.values) < 1e-12


def test_particles_go_with_the_region_of_their_cell():
    """One particle in each cell has no overdensity in any region. At this size, faces cut through cells."""
    shape = (1024, 300)
    lattice = sf.Catalog(np.indices(shape).reshape(2, -1).T + 0.25, boxsize=shape)
    field = sf.Field(noise(shape))
    assert sf.npcf((lattice, field, field), 3, [1, 2, 3], patches=4).errors.max() < 1e-12


def test_gridded_survey_errors_equal_those_of_its_points_at_cell_centres():
    def centred(catalog):
        return sf.Catalog(np.floor(catalog.positions) + 0.5, catalog.weights, boxsize=12)

    data, randoms = points(200, (12, 12), signed=False), centred(points(900, (12, 12), 1, signed=False))
    options = {"randoms": randoms, "mesh": 12, "scheme": "ngp", "patches": 5}
    found, expected = (sf.npcf(catalog, 2, [1, 2, 3], **options) for catalog in (data, centred(data)))
    assert difference(found.errors, expected.errors) < 1e-12
