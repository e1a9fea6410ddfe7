"""Structure functions, and a field's ξ in slices, beside plain sums over pairs."""

import numpy as np
import pytest
from helpers import ROOT, difference, noise, normal, refusing, warning

import sarafft as sf
from sarafft.cli import main

pytestmark = pytest.mark.filterwarnings("error")
EDGES = [0, 1.3, 2.2, 3]


def plain(field, edges, p, axis=None, mu_bins=1, pi_max=None, pi_bins=1):
    """The weighted means of each term [row, bin], from a list of all pairs of cells."""
    values = field.values
    if field.ndim == 2 and field.spin:
        values = np.array([values.real, field.spin * values.imag])
    values = np.nan_to_num(values).reshape(-1, np.prod(field.shape)).T.astype(float)
    weights = np.ones(len(values)) if field.mask is None else field.mask.ravel().astype(float)
    cells, sides = np.indices(field.shape).reshape(field.ndim, -1).T, np.array(field.shape)
    x, y = np.nonzero(1 - np.eye(len(cells)))
    steps = cells[y] - cells[x]
    s = np.where(field.periodic, steps - sides * np.round(steps / sides), steps) * field.cell_size
    r, delta = np.linalg.norm(s, axis=1), values[y] - values[x]
    along = (delta * s).sum(1) / r if field.spin else delta[:, 0]
    terms = [
        along ** (p - 2 * b) * ((delta**2).sum(1) - along**2) ** b
        for b in range(p // 2 + 1 if field.spin else 1)
    ]
    slices = np.zeros(len(r), int)
    if pi_max:
        r, slices = (
            np.linalg.norm(np.delete(s, axis, 1), axis=1),
            (abs(s[:, axis]) / pi_max * pi_bins + 1e-9).astype(int),
        )
    elif axis is not None:
        slices = (abs(s[:, axis]) / r * mu_bins + 1e-9).astype(int).clip(max=mu_bins - 1)
    bins = np.digitize(r + 1e-9, edges) - 1
    pair = weights[x] * weights[y]
    chosen = [[(slices == k) & (bins == b) for b in range(len(edges) - 1)] for k in range(mu_bins * pi_bins)]
    return np.array([[np.average(term[c], weights=pair[c]) for c in row] for term in terms for row in chosen])


def field_of(kind, periodic=True, masked=False):
    shape = (7, 6, 8) if "3D" in kind else (12, 9)
    options = {
        "periodic": periodic,
        "mask": np.random.default_rng(1).random(shape).round(1) if masked else None,
    }
    box = np.multiply(shape, [1, 1.1, 0.9][: len(shape)])
    if kind == "3D vector":
        return sf.VectorField(noise((3, *shape)) + 50, box, **options)
    if kind == "2D vector":
        return sf.Field(noise(shape) + 1j * noise(shape, 1) + 9, box, spin=1, **options)
    return sf.Field(noise(shape) + 1e3, box, **options)


@pytest.mark.parametrize("kind", ["2D", "3D", "2D vector", "3D vector"])
@pytest.mark.parametrize(("edges", "masked"), [("none", False), ("all", False), ("some", True)])
def test_structure_functions_equal_plain_sums(kind, edges, masked):
    some = (False, True, False)[: int(kind[0])]
    field = field_of(kind, {"none": True, "all": False, "some": some}[edges], masked)
    for p in range(2, 7, 1 if field.spin else 2):
        expected = plain(field, EDGES, p)
        for engine in "auto", "direct":
            result = sf.structure_function(field, EDGES, p, engine=engine)
            assert difference(result, expected) < 1e-11
        assert result.multiplets.tolist() == [[p - 2 * b, b] for b in range(len(expected))]


@pytest.mark.parametrize("kind", ["2D", "3D", "3D vector"])
@pytest.mark.parametrize("slices", [{"mu_bins": 2}, {"pi_max": 3.3, "pi_bins": 3}])
def test_slices_equal_plain_sums(kind, slices):
    field, edges = field_of(kind, masked=True), [0, 1.7, 3]
    result = sf.structure_function(field, edges, 4, line_of_sight="y", **slices)
    assert difference(result, plain(field, edges, 4, 1, **slices)) < 1e-11


@pytest.mark.parametrize("p", [3, 5, 6])
def test_a_smooth_field_keeps_its_digits(p):
    x, y = np.ix_(np.linspace(0, 1, 400), np.linspace(0, 0.01, 4))
    flow = sf.Field(1e4 + np.sin(2 * x + y) + 1j * np.exp(x - y), spin=1, periodic=False)
    edges = [1, 1.2, 2.5, 6, 20, 100, 390]
    assert np.allclose(sf.structure_function(flow, edges, p).values, plain(flow, edges, p), rtol=1e-7, atol=0)


def test_closed_forms_and_invariances():
    cells = np.indices((9, 8, 7), float)
    expansion = sf.structure_function(sf.VectorField(2 * cells, periodic=False), [1, 1.1, 2, 2.1], 3)
    assert np.allclose(expansion.values[:, ::2], [[8, 64], [0, 0]], atol=1e-9)
    assert not sf.structure_function(np.full((8, 8), 0.1), [1, 2], 6).values.any()

    v = noise((3, 8, 8, 8))
    expected = sf.structure_function(sf.VectorField(v), EDGES, 3, threads=1)
    turned = np.array([v[1], -v[0], v[2]])[:, ::-1].swapaxes(1, 2)
    for same in turned, np.roll(v, 3, 2) + 7:
        assert difference(sf.structure_function(sf.VectorField(same), EDGES, 3, threads=3), expected) < 1e-12
    in_cgs = sf.VectorField(np.float32(1e9 * v), 8e18)
    assert (
        difference(sf.structure_function(in_cgs, np.multiply(EDGES, 1e18), 3), 1e27 * expected.values) < 1e-5
    )


def test_conjugates_falling_axes_and_blanks():
    import xarray

    flow = field_of("2D vector", False)
    expected = sf.structure_function(flow, EDGES, 3)
    assert difference(sf.structure_function(flow.conj(), EDGES, 3), expected) < 1e-12
    falling = xarray.DataArray(flow.values[::-1], {"x": -np.arange(12), "y": np.arange(9)})
    stored_backwards = sf.Field(falling, flow.boxsize, spin=1, periodic=False)
    assert difference(sf.structure_function(stored_backwards, EDGES, 3), expected) < 1e-12

    blanked = sf.Field(np.where(normal(12, 9) > 1, np.nan, noise((12, 9))), periodic=True)
    with warning("NaN"):
        assert difference(sf.structure_function(blanked, EDGES), plain(blanked, EDGES, 2)) < 1e-12


def test_a_bin_without_pairs_is_nan():
    island = sf.Field(noise((16, 16)), mask=np.pad(np.ones((3, 3)), (0, 13)), periodic=False)
    with warning("No pair"):
        result = sf.structure_function(island, [0.2, 0.8, 3, 9, 40])
    assert np.isnan(result.values).tolist() == [[True, False, True, True]] and np.isnan(result.mean_radii[0])


@pytest.mark.parametrize("slices", [{"mu_bins": 5}, {"pi_max": 5, "pi_bins": 5}])
def test_xi_of_a_field_has_the_slices_of_a_catalog(slices):
    shape, options = (11, 12, 11), {"line_of_sight": "z", "normalize": False, **slices}
    a, b, mask = noise(shape), noise(shape, 1), np.random.default_rng(2).random(shape)
    cells = np.indices(shape).reshape(3, -1).T

    def counts(*weights):
        return sf.npcf(
            tuple(sf.Catalog(cells, w.ravel(), boxsize=shape) for w in weights), 2, [0, 4, 5.1], **options
        ).values

    assert difference(sf.npcf(a, 2, [0, 4, 5.1], **options), counts(a, a)) < 1e-11
    expected = counts(a * mask, b) / counts(mask, 1 + 0 * b)
    for engine in "auto", "direct":
        result = sf.npcf(
            (sf.Field(a, mask=mask), b), 2, [0, 4, 5.1], engine=engine, **options | {"normalize": True}
        )
        assert difference(result, expected) < 1e-11
    assert "mu_bins" in slices or difference(result.wp(), 2 * expected.sum(0, keepdims=True)) < 1e-11


@pytest.mark.parametrize("slices", [{}, {"line_of_sight": "x", "pi_max": 2, "pi_bins": 2}])
def test_the_result_serves_like_any_other(slices, tmp_path):
    results = [
        sf.structure_function(sf.VectorField(noise((3, 8, 8, 8), seed)), EDGES, 3, **slices)
        for seed in range(6)
    ]
    mean = sf.stack(results[:3])
    for name in "s.h5", "s.csv", "s.csv":
        mean.save(tmp_path / name)
    loaded = sf.load(tmp_path / "s.h5")
    assert loaded.settings == mean.settings and "S_LLL (4/5 law)" in str(loaded)
    assert difference(loaded.select(loaded.multiplets[0], rmin=1).values, mean.values[:1, 1:]) == 0
    assert (
        sf.significance(loaded, sf.stack(results[3:])).p >= 0.1
        and loaded.to_xarray().shape == mean.values.shape
    )
    figure = loaded.plot()
    figure.canvas.draw()
    assert slices or (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "symlog")
    for cause, call in [
        ("structure", lambda: sf.predict(loaded, ([1, 2], [1, 1]))),
        ("structure", lambda: loaded.to_encore(tmp_path / "t.txt")),
        ("wp", loaded.wp),
        (
            "increments",
            lambda: loaded - sf.structure_function(sf.VectorField(noise((3, 8, 8, 8))), EDGES, 2, **slices),
        ),
    ]:
        with refusing(cause):
            call()


def test_refusals():
    cube = noise((8, 8, 8))
    for cause, data, options in [
        ("odd", cube, {"p": 3}),
        ("from 2 to 6", cube, {"p": 8}),
        ("Catalog", sf.mock.uniform_catalog(9, 8), {}),
        ("spin 2", sf.Field(cube[0] + 1j, spin=2), {}),
        ("4D", noise((6, 6, 6, 6)), {}),
        ("patches.*stack", cube, {"patches": 4}),
        ("checkpoint", cube, {"checkpoint": "c.h5"}),
        ("jax", cube, {"engine": "jax"}),
        ("continuum", cube, {"continuum": True}),
        ("no option", cube, {"orders": 2}),
        ("mu_bins", cube, {"line_of_sight": "z"}),
        ("line_of_sight", cube, {"mu_bins": 2}),
        (
            "cylinder",
            sf.Field(cube, periodic=(False, False, True)),
            {"line_of_sight": "z", "pi_max": 5, "pi_bins": 2},
        ),
        ("memory", cube, {"memory": "1kB"}),
    ]:
        with refusing(cause):
            sf.structure_function(data, EDGES, **options)
    with refusing("patches"):
        sf.npcf(cube, 2, EDGES, line_of_sight="z", mu_bins=2, patches=4)


def test_the_four_fifths_law_in_one_command(tmp_path, capsys):
    path = ROOT / "data" / "velocity.athdf"
    command = [
        "measure",
        str(path),
        "--dataset",
        "vel1,vel2,vel3",
        "--structure-function",
        "3",
        "--bins",
        "3",
    ]
    assert main([*command, "-o", str(tmp_path / "s.h5"), "--plot", str(tmp_path / "s.png")]) == 0
    expected = sf.structure_function(sf.read_field(path, ("vel1", "vel2", "vel3")), 3, 3)
    assert (
        difference(sf.load(tmp_path / "s.h5"), expected) == 0
        and expected.plot().axes[0].get_yscale() == "log"
    )
    assert main([*command, "--dry-run"]) == 0 and "lags" in capsys.readouterr().out
    assert main([*command, "--surrogates", "9"]) == 2
