"""Vector fields in 3D, against plain sums, closed forms and the symmetries of the cube."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import DATA, difference, normal, planned, points, reference, refusing, warning

import sarafft as sf
from sarafft.basis import basis_for
from sarafft.basis.harmonics import quadrature

FILE = reference("vector_fields")
CASES = [key[5:] for key in FILE if key.startswith("sums_")]
EDGES = [1, 1.5, 2.1, 2.6]
SHAPE = (8, 7, 6)


def vertices(names, **options):
    made = {
        "v": sf.VectorField(normal(3, *SHAPE), **options),
        "w": sf.VectorField(normal(3, *SHAPE, seed=1), **options),
        "s": sf.Field(normal(*SHAPE, seed=2), **options),
    }
    return tuple(made[name] for name in names)


def measure(data, ell_max=1, **options):
    return sf.npcf(data, len(data), **{"bins": EDGES, "ell_max": ell_max, "parity": "all"} | options)


@pytest.mark.parametrize("name", CASES)
def test_agreement_with_the_reference(name):
    made = {key: (sf.Field if key == "s" else sf.VectorField)(FILE[key], FILE["boxsize"]) for key in "vws"}
    data, ell_max = tuple(made[key] for key in name), int(FILE[f"ell_max_{name}"])
    options = {"bins": FILE["bin_edges"], "equal_bins": len(name) == 3}
    result = measure(data, ell_max, **options)
    assert np.array_equal(result.multiplets, FILE[f"multiplets_{name}"])
    assert np.array_equal(result.bin_tuples, FILE[f"bins_{name}"])
    assert difference(result, FILE[f"zeta_{name}"]) < 1e-12
    even = measure(data, ell_max, **options, normalize=False, parity="even")
    assert difference(even, FILE[f"sums_{name}"][~FILE[f"odd_{name}"]].real) < 1e-12


@pytest.mark.parametrize("names", ["vw", "sv", "vs", "vvv", "svw", "vsvw", "svsv"])
@pytest.mark.parametrize("engine", ["direct", "jax"])
def test_the_engines_agree(names, engine):
    data = vertices(names)
    found, expected = (measure(data, patches=2, engine=own) for own in (engine, "native"))
    assert difference(found, expected) < 1e-11
    assert difference(found.deviations, expected.deviations) < 1e-11


def abc(side, waves=1):
    k = 2 * np.pi * waves / side
    x, y, z = k * np.indices((side,) * 3)
    a, b, c = 1.0, 0.8, 0.5
    flow = [a * np.sin(z) + c * np.cos(y), b * np.sin(x) + a * np.cos(z), c * np.sin(y) + b * np.cos(x)]
    return sf.VectorField(flow), k, a * a + b * b + c * c


def test_the_abc_flow_on_the_lattice():
    found = sf.npcf(sf.VectorField(FILE["abc"]), 2, FILE["abc_bin_edges"], parity="all")
    assert difference(found, FILE["abc_zeta"]) < 1e-12

    (flow, k, energy), edges = abc(12), np.array([1, 2.2, 3.5, 5])
    offsets = np.indices((11,) * 3).reshape(3, -1) - 5
    r = np.linalg.norm(offsets, axis=0)
    z, mu = offsets[2], offsets[2] / np.maximum(r, 1)
    terms = (1 - mu**2) * np.cos(k * z) / 2, (1 + mu**2) * np.cos(k * z) / 4, -0.5j * mu * np.sin(k * z)
    expected = [[term[(a <= r) & (r < b)].mean() for a, b in itertools.pairwise(edges)] for term in terms]
    assert difference(sf.npcf(flow, 2, edges, parity="all"), energy * np.array(expected)) < 1e-12


def test_the_abc_flow_in_the_continuum():
    from scipy.special import spherical_jn

    (flow, k, energy), edges = abc(20, 2), np.array([1, 2, 3.5])
    r = np.linspace(edges[:-1], edges[1:], 2001)
    j0, j1 = spherical_jn(0, k * r), spherical_jn(1, k * r)
    terms = np.array([j1 / (k * r), (j0 - j1 / (k * r)) / 2, -0.5j * j1])
    expected = energy * np.trapezoid(terms * r**2, axis=1) / np.trapezoid(r**2, axis=0)
    assert difference(sf.npcf(flow, 2, edges, parity="all", continuum=True), expected) < 1e-3


@pytest.mark.parametrize("names", ["vw", "vsw"])
def test_the_continuum_agrees_with_explicit_sums(names):
    data = vertices(names)
    assert difference(*(measure(data, continuum=True, engine=own) for own in ("native", "direct"))) < 1e-9


@pytest.mark.parametrize("names", ["vw", "vsw", "svv", "vvvv"])
def test_a_turned_cube_gives_the_same_and_a_mirror_flips_the_odd_rows(names):
    data = vertices(names)
    expected = measure(data)
    for order, flips in ((1, 2, 0), (0, 2)), ((1, 0, 2), (1,)), ((0, 1, 2), (2,)), ((2, 1, 0), ()):
        matrix = np.diag([-1 if axis in flips else 1 for axis in range(3)]) @ np.eye(3)[list(order)]

        def moved(field, order=order, flips=flips, matrix=matrix):
            parts = [np.flip(own.transpose(order), flips) for own in field.values.reshape(-1, *SHAPE)]
            return sf.VectorField(np.tensordot(matrix, parts, 1)) if field.spin else sf.Field(parts[0])

        made = {field: moved(field) for field in data}
        found = measure(tuple(made[field] for field in data)).values
        assert difference(found if np.linalg.det(matrix) > 0 else found.conj(), expected) < 1e-12


def test_structure_functions_and_the_four_thirds_law():
    field = sf.read_field(DATA / "athena_turbulence_24x16x32.athdf", ("vel1", "vel2", "vel3"))
    v, cell, edges = field.values.astype(float), field.cell_size[0], np.array([1, 1.6, 2.3])
    assert v[0, 7, 5, 3] == pytest.approx(-2.3478987)
    sums = np.zeros((4, 2))
    for offset in itertools.product(range(-2, 3), repeat=3):
        if 1 <= (r := np.linalg.norm(offset)) < edges[-1]:
            change = np.roll(v, np.negative(offset), (1, 2, 3)) - v
            along, squared = np.tensordot(offset / r, change, 1), (change**2).sum(0)
            terms = along**2, (squared - along**2) / 2, along * squared
            sums[:, int(r >= edges[1])] += 1, *map(np.mean, terms)
    longitudinal, transverse, third = sums[1:] / sums[0]

    def xi(first, second):
        made = (
            sf.VectorField(x, field.boxsize) if x.ndim == 4 else sf.Field(x, field.boxsize)
            for x in (first, second)
        )
        return sf.npcf(tuple(made), 2, edges * cell, normalize=False).values / (v[0].size * sums[0])

    assert difference(2 * (np.mean(v**2) - xi(v, v)), np.array([longitudinal, transverse])) < 1e-12
    assert difference(2 * xi((v**2).sum(0), v)[0] + 4 * sum(xi(own * v, own)[0] for own in v), third) < 1e-12


def test_the_mean_over_the_pairs_within_a_mask():
    mask = np.random.default_rng(3).random(SHAPE) > 0.3
    (v,) = vertices("v", periodic=False, mask=mask)
    cells, values = np.argwhere(mask), v.values[:, mask].T
    d = cells - cells[:, None]
    r = np.linalg.norm(d, axis=-1)
    u = d / np.maximum(r, 1)[..., None]
    along = np.einsum("ia,ija,jb,ijb->ij", values, u, values, u)
    terms = along, (values @ values.T - along) / 2, 0.5j * (u * np.cross(values[:, None], values)).sum(-1)
    expected = [[term[(a <= r) & (r < b)].mean() for a, b in itertools.pairwise(EDGES)] for term in terms]
    assert difference(measure((v, v)), np.array(expected)) < 1e-12

    blanked = v.values.copy()
    blanked[1, ~mask] = np.nan
    with warning("NaN"):
        assert (
            difference(
                sf.npcf(sf.VectorField(blanked, periodic=False), 2, EDGES, parity="all"), np.array(expected)
            )
            < 1e-12
        )


@pytest.mark.parametrize("spins", [(1, 1, 1), (0, 0, 1), (0, 1, 0, 1), (1, 0, 1, 0)])
def test_the_edge_correction_multiplies_by_the_mask(spins):
    """A mask on the angles has the same effect in any frame, so here none of the sides is held still."""
    basis = basis_for(3, len(spins), 1, "all", spins=spins)
    direction, weights = quadrature(3, 3)
    index = np.indices([len(weights)] * (len(spins) - 1)).reshape(len(spins) - 1, -1)
    directions = [np.transpose(direction)[own] for own in index]
    footprint = normal(len(basis.scalar.multiplets), 1)
    coefficients = basis.scalar.from_unknowns(footprint)[:, 0]
    mask = coefficients @ [basis.scalar.evaluate(label, directions) for label in basis.scalar.multiplets]

    def conjugate(label):
        operands = [basis.tensor(label), range(basis.legs)]
        for side, u in enumerate(directions, 1):
            leg = side - 1 + spins[0]
            operands += [basis.modes(side).evaluate(u)[basis.spans(label)[leg]], (leg, 10 + leg, 20)]
        kept = [0] * spins[0] + [10 + leg for leg in range(spins[0], basis.legs)]
        return np.einsum(*operands, [*kept, 20], optimize=True).reshape(-1, len(mask))

    functions = np.array([conjugate(label) for label in basis.multiplets])
    matrix = np.einsum(
        "acn,n,bcn->ab", functions, mask * weights[index].prod(0), functions.conj(), optimize=True
    )
    unknowns = normal(len(matrix), 1, seed=1)
    expected = basis.to_unknowns(matrix @ basis.from_unknowns(unknowns))
    assert difference(basis.product_matrices(footprint)[0] @ unknowns, expected) < 1e-12


@pytest.mark.parametrize("names", ["vvv", "svsv"])
def test_a_mask_that_keeps_all_changes_nothing(names):
    """In shells of cubic symmetry, a mask has no structure below ℓ = 4."""
    masked = measure(vertices(names, mask=np.full(SHAPE, 0.5)), patches=2)
    assert difference(masked, measure(vertices(names))) < 1e-11


@pytest.mark.filterwarnings("ignore:The bins are too small")
def test_points_see_the_vectors_around_them():
    (v,), halos = vertices("v"), points(30, np.array(SHAPE, float), signed=False)
    for data, options in (
        ((halos, v), {}),
        ((halos, v, v), {}),
        ((v, halos, v), {"mesh": SHAPE, "scheme": "ngp"}),
    ):
        gridded = halos.to_field(SHAPE, "ngp").overdensity()
        expected = measure(tuple(gridded if own is halos else own for own in data))
        for engine in ("native", "direct"):
            assert difference(measure(data, engine=engine, **options), expected) < 1e-11


def test_blocks_executors_checkpoints_and_float32(tmp_path):
    v = sf.VectorField(1e20 * normal(3, 48, 20, 20), periodic=(True, True, False))
    options = {"bins": EDGES, "ell_max": 1, "parity": "all"}
    expected = sf.npcf(v, 3, **options)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            assert (
                difference(sf.npcf(v, 3, **options, executor=pool, checkpoint=tmp_path / "run"), expected)
                < 1e-11
            )
        plan = planned(v, 3, **options, executor=pool)[0].plan
    assert plan.blocks > 1
    assert np.array_equal(pickle.loads(pickle.dumps(plan.task(1, portable=True)))(1), plan.task(1)(1))
    assert difference(sf.npcf(v, 3, **options, dtype="float32"), expected) < 1e-4
    with refusing("checkpoint"):
        other = sf.VectorField(v.values * [[[[1]]], [[[1]]], [[[-1]]]], periodic=v.periodic)
        sf.npcf(other, 3, **options, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.slow
def test_the_gradient(order):
    def loss(values):
        return (sf.npcf(sf.VectorField(values).subtract_mean().curl(), order, EDGES[:3], 1).values ** 2).sum()

    values, change = normal(2, 3, *SHAPE)
    with jax.enable_x64(True):
        slope = np.sum(jax.jit(jax.grad(loss))(values) * change)
    assert slope == pytest.approx((loss(values + 1e-6 * change) - loss(values - 1e-6 * change)) / 2e-6, 1e-6)


def test_derivatives_of_a_periodic_flow_are_exact():
    flow, k, _ = abc(12, 2)
    flow = sf.VectorField(flow.values, boxsize=6)
    assert difference(flow.curl().values, 2 * k * flow.values) < 1e-13
    assert abs(flow.divergence().values).max() < 1e-13
    assert difference(flow.magnitude().values, np.linalg.norm(flow.values, axis=0)) < 1e-15
    assert type(flow.magnitude()) is type(flow.divergence()) is sf.Field
    assert sf.npcf(flow.curl(), 2, [1, 2]).transforms == (("curl",),) * 2


def test_derivatives_beside_edges_are_exact_for_a_quadratic():
    x, y, z = np.indices(SHAPE) / 2
    mask = np.ones(SHAPE, bool)
    mask[4, 3, 3] = False
    values = np.where(mask, [y * y + x * x, z * x, -2 * y * x], 1e9)
    flow = sf.VectorField(values, np.divide(SHAPE, 2), periodic=False, mask=mask)
    curl, divergence = flow.curl(), flow.divergence()
    kept = curl.mask > 0
    assert np.array_equal(kept, divergence.mask > 0) and np.count_nonzero(~kept) == 8
    assert difference(curl.values[:, kept], np.array([-3 * x, 2 * y, z - 2 * y])[:, kept]) < 1e-13
    assert difference(divergence.values[kept], 2 * x[kept]) < 1e-13


def test_components_follow_the_coordinates_of_labelled_arrays():
    (v,) = vertices("v")
    stored = xr.DataArray(
        v.values[:, ::-1].transpose(0, 3, 2, 1), dims=["c", *"zyx"], coords={"x": -np.arange(8)}
    )
    labelled = sf.VectorField(stored)
    assert difference(sf.npcf(labelled, 3, EDGES, 1), sf.npcf(v, 3, EDGES, 1)) < 1e-12
    assert difference(labelled.curl().values[:, ::-1], v.curl().values) < 1e-12
    with refusing("no coordinates"):
        sf.npcf((sf.Field(stored[0]), v), 2, EDGES)


def test_surrogates_keep_the_two_point_tensor_and_serve_as_a_null():
    v = sf.VectorField(np.exp(normal(3, *SHAPE)) + normal(*SHAPE, seed=1) ** 2).subtract_mean()
    surrogates = list(sf.mock.surrogates(v, 19))
    assert difference(surrogates[0].values, v.values) > 0.5
    assert difference(measure((surrogates[0],) * 2), measure((v, v))) < 1e-12
    assert difference(*(sf.power_spectrum(own.divergence())[1] for own in (v, surrogates[0]))) < 1e-12
    found = sf.significance(
        measure((v,) * 3), sf.stack([measure((own,) * 3) for own in surrogates]), parity="odd"
    )
    assert found.dof > 0 and "axial" in str(found)


def test_matrix_fills_in_the_other_order_of_the_sides():
    for centre in vertices("vs"):
        side = vertices("w")[0]
        same, apart = measure((centre, side, side)), measure((centre, side, vertices("w")[0]))
        for label in same.multiplets:
            assert np.allclose(same.matrix(label), apart.matrix(label), 0, 1e-13, equal_nan=True)


def test_what_is_not_built_is_refused():
    (v,) = vertices("v")
    result = sf.npcf(v, 3, EDGES, 1)
    calls = {
        "connected": lambda: sf.npcf(v, 4, EDGES, 1, connected=True),
        "line_of_sight": lambda: sf.npcf(v, 2, EDGES, line_of_sight="z"),
        "Shells": lambda: sf.npcf(v, 2, sf.Shells([2])),
        "Order 5": lambda: sf.npcf(v, 5, EDGES, 1, equal_bins=True),
        "no multiplet": lambda: sf.npcf(v, 3, EDGES),
        "limit": lambda: sf.npcf(v, 4, EDGES, 7),
        "overdensity": v.overdensity,
        "project": lambda: v.project("z"),
        "slice": lambda: v.slice(0, 0),
        "histogram": lambda: sf.mock.surrogates(v, 2, histogram=True),
        "coefficient_maps": lambda: sf.coefficient_maps(v, EDGES, 1),
        "vectors": lambda: sf.gaussian_covariance(result, ([1, 2], [1, 1])),
        "legendre": result.legendre,
        "ENCORE": lambda: result.to_encore("never.txt"),
        "moveaxis": lambda: sf.VectorField(normal(*SHAPE, 3)),
        "spin=1": lambda: sf.VectorField(list(normal(3, 8, 8))),
    }
    for cause, call in calls.items():
        with refusing(cause):
            call()


def test_the_magnitude_has_a_gradient_where_the_flow_rests():
    values = normal(3, *SHAPE) * (normal(*SHAPE, seed=1) > 0)
    assert np.isfinite(jax.grad(lambda x: sf.VectorField(x).magnitude().values.sum())(values)).all()
