import itertools

import numpy as np
import pytest
from helpers import difference, points, triangle_basis, triangles
from scipy.special import eval_gegenbauer, eval_legendre, sph_harm_y
from scipy.stats import special_ortho_group
from sympy.physics.wigner import wigner_3j

import sarafft as sf

EDGES = np.array([0, 1, 1.5, 2, 2.3, 2.6])


def sky(count=150):
    random = np.random.default_rng(0)
    ra = np.r_[0, 77, 10, 200, 0, 360, 359.9, 0, 180, random.uniform(-30, 330, count)]
    dec = np.r_[90, 90, -90, -90, 5, 5, 7, 0, 0, np.degrees(np.arcsin(random.uniform(-1, 1, count)))]
    return sf.Catalog.from_sky(ra, dec, weights=random.uniform(-0.5, 1.5, len(ra)))


def curved(dim, curvature):
    flat = points(60 if dim == 2 else 120, (6,) * dim)
    return sf.Catalog(np.r_[[[0] * dim], flat.positions[1:] - 3], flat.weights, curvature=curvature)


SPACES = {
    "2D box": lambda: (points(60, (6, 9)), EDGES),
    "3D box": lambda: (points(150, (6, 5.2, 9)), EDGES),
    "3D open": lambda: (points(150, (6, 5, 7), periodic=False), EDGES),
    "4D box": lambda: (points(200, (5.5,) * 4), EDGES),
    "sphere": lambda: (sky(), EDGES * 18),
    **{f"{d}D k={k}": lambda d=d, k=k: (curved(d, k), EDGES) for d in (2, 3) for k in (0.3, -0.3)},
}


@pytest.mark.parametrize("space", SPACES)
def test_exact_sums_equal_direct_sums(space):
    catalog, edges = SPACES[space]()
    for order in range(2, 6 if catalog.ndim == 4 else 7):
        ell_max = 1 if order == 6 or (order, catalog.ndim) == (5, 4) else 2
        options = {
            "parity": "even" if catalog.ndim == 4 else "all",
            "normalize": False,
            "equal_bins": order == 3,
        }
        expected = sf.npcf(catalog, order, edges, ell_max, engine="direct", **options)
        assert difference(sf.npcf(catalog, order, edges, ell_max, **options), expected) < 1e-12
        assert (
            difference(sf.npcf(catalog, order, edges, ell_max, dtype="float32", **options), expected) < 1e-4
        )


def test_dense_clump_overflows_no_buffer():
    random = np.random.default_rng(0)
    clump = sf.Catalog(np.r_[random.normal(size=(9000, 3)), [[1e6, 0, 0]]])
    data = (sf.Catalog(random.normal(size=(2, 3))), clump)
    for order, ell_max in ((2, 0), (3, 20)):
        arguments = (*data, clump)[:order], order, [0, 0.7, 9], ell_max
        found, expected = (sf.npcf(*arguments, normalize=False, engine=e) for e in ("native", "direct"))
        assert difference(found, expected) < 1e-12


def test_cross_and_equal_bins_match_plain_loops():
    a, b, c = (points(40, (6, 6, 6), seed) for seed in range(3))
    for data in ((a, a, a), (a, b, b), (a, b, c), (a, a, b)):
        result = sf.npcf(data, 3, EDGES, 3, equal_bins=True, normalize=False)
        assert len(result.bin_tuples) == (15 if data[1] is data[2] else 25)
        assert difference(result.matrix(3), triangles(data, EDGES, triangle_basis(3)).real) < 1e-12


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_anisotropic_sums_match_plain_loops(axis):
    catalog = points(25, (6, 6, 6))
    result = sf.npcf(
        catalog, 3, EDGES, 2, line_of_sight="xyz"[axis], parity="all", equal_bins=True, normalize=False
    )

    def harmonic(ell, m, u):
        x, y, z = np.roll(u, 2 - axis)
        return sph_harm_y(ell, m, np.arccos(z), np.arctan2(y, x))

    for l1, l2, total in ((2, 0, 2), (1, 1, 1), (2, 1, 2), (1, 2, 3), (2, 2, 4)):
        orders = range(-min(l1, l2), min(l1, l2) + 1)
        factors = [
            (-1) ** (l1 + l2) * np.sqrt(2 * total + 1) * float(wigner_3j(l1, l2, total, m, -m, 0))
            for m in orders
        ]

        def function(u, v, l1=l1, l2=l2, orders=orders, factors=factors):
            return np.conj(sum(c * harmonic(l1, m, u) * harmonic(l2, -m, v) for m, c in zip(orders, factors)))

        assert difference(result.matrix((l1, l2, total)), triangles([catalog] * 3, EDGES, function)) < 1e-12
    d = catalog.positions - catalog.positions[:, None]
    d -= 6 * np.round(d / 6)
    r = np.linalg.norm(d, axis=2) + np.eye(25) * 99
    pairs = np.outer(catalog.weights, catalog.weights) * eval_legendre(2, d[..., axis] / r)
    xi = sf.npcf(catalog, 2, EDGES, 4, line_of_sight="xyz"[axis], normalize=False)
    assert difference(xi.matrix(2), np.histogram(r, EDGES, weights=pairs)[0]) < 1e-12


def test_4d_triangles_are_gegenbauer_sums():
    catalog = points(100, (5.5,) * 4)
    result = sf.npcf(catalog, 3, EDGES, 4, equal_bins=True, normalize=False)
    expected = triangles([catalog] * 3, EDGES, lambda u, v: eval_gegenbauer(3, 1, u @ v) / (2 * np.pi**2))
    assert difference(result.matrix(3), expected.real) < 1e-12


def test_chiral_tetrahedra_flip_in_a_mirror():
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]])
    turns = special_ortho_group.rvs(3, 20, random_state=0)
    positions = np.concatenate([corners @ turn + 20 * k for k, turn in enumerate(turns)])
    for sign in (1, -1):
        result = sf.npcf(
            sf.Catalog(sign * positions), 4, [0.9, 1.1, 2.1, 3.1], 1, parity="all", normalize=False
        )
        expected = sign * 20j * 3 / (np.sqrt(2) * (4 * np.pi) ** 1.5)
        assert result.matrix((1, 1, 1))[0, 1, 2] == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_small_curvature_tends_to_flat(dim):
    flat, *bent = (
        sf.npcf(curved(dim, k), 4, EDGES, 2, parity="all", normalize=False) for k in (0, 1e-10, -1e-10)
    )
    assert all(0 < difference(result, flat) < 1e-8 for result in bent)


def test_sphere_is_invariant_under_rotation_and_reaches_the_antipode():
    catalog = sky()
    x, y, z = (catalog.positions @ special_ortho_group.rvs(3, random_state=0)).T
    turned = sf.Catalog.from_sky(
        np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)), weights=catalog.weights
    )
    a, b = (sf.npcf(c, 4, [0, 33, 71, 180], 2, parity="all", normalize=False) for c in (catalog, turned))
    assert difference(a, b) < 1e-10


def test_logarithmic_bins_on_float32_angles_lose_no_pair():
    ra = np.float32(200) + np.float32([0, 0.012, 0.05, 0.5])
    counts = sf.npcf(sf.Catalog.from_sky(ra, 0 * ra), 2, np.geomspace(0.01, 1, 9), normalize=False).values[0]
    separations = abs(np.subtract.outer(*[ra.astype(float)] * 2))
    assert difference(counts, np.histogram(separations, np.geomspace(0.01, 1, 9))[0]) < 1e-14


@pytest.mark.parametrize("positions", [[[1, 1, 1]], [[1, 1, 1]] * 2, [[0, 1, 1], [6, 1, 1]]])
def test_zero_separation_is_not_counted(positions):
    for order in (2, 3, 4):
        assert not sf.npcf(sf.Catalog(positions, boxsize=6), order, EDGES, 2, normalize=False).values.any()


@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(3, 25, 2)])
def test_no_point_serves_twice_in_overlapping_catalogs(rows):
    parent, edges = points(40, (6, 6, 6)), [0.5, 2, 3]
    sample = sf.Catalog(parent.positions[rows], parent.weights[rows], boxsize=6)
    found = sf.npcf((parent, parent, sample), 3, edges, 1, equal_bins=True, normalize=False).matrix(1)
    expected = np.zeros((2, 2))
    for centre, weight in zip(parent.positions, parent.weights):
        d = (parent.positions - centre + 3) % 6 - 3
        r = np.linalg.norm(d, axis=1)
        near = np.flatnonzero((r >= 0.5) & (r < 3))
        for j, k in itertools.permutations(near, 2):
            if k in np.arange(40)[rows]:
                value = (
                    weight
                    * parent.weights[j]
                    * parent.weights[k]
                    * triangle_basis(1)(d[j] / r[j], d[k] / r[k])
                )
                expected[int(r[j] >= 2), int(r[k] >= 2)] += value
    assert difference(found, expected) < 1e-12


def test_a_scheme_without_a_mesh_is_reported():
    with pytest.warns(UserWarning, match="no effect without mesh"):
        sf.npcf(points(40, (6, 6), signed=False), 2, [1, 2], scheme="tsc")


@pytest.mark.parametrize("boxsize", [9e5, None])
def test_close_pairs_in_a_huge_volume(boxsize):
    """Half of the points are in one clump, so that the cell list squeezes the rest."""
    first = np.r_[
        np.random.default_rng(0).random((300, 3)) * 9e5, 3.0 * np.indices((8, 8, 8)).reshape(3, -1).T
    ]
    catalog = sf.Catalog(np.r_[first, first + [0.5, 0, 0]], boxsize=boxsize)
    assert sf.npcf(catalog, 2, [0.1, 1], normalize=False).values.item() == pytest.approx(2 * len(first))
