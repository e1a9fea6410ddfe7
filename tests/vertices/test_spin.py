"""Spin in the plane and on the sphere, against TreeCorr, plain sums and symmetries."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import difference, normal, reference, refusing

import sarafft as sf
from sarafft.basis.harmonics import quadrature
from sarafft.inputs.skymap import pixel_directions

FILES = {name: reference(f"treecorr_shear_{name}") for name in ("flat", "sphere")}
CASES = [(space, key[5:]) for space, file in FILES.items() for key in file if key.startswith("sums_")]


def by_letter(shear, scalar, vector=None, lenses=None):
    return {
        "g": shear,
        "c": shear.conj(),
        "k": scalar,
        "v": vector,
        "u": vector and vector.conj(),
        "n": lenses,
    }


def catalogs(space):
    file = FILES[space]

    def made(prefix="", **options):
        if space == "flat":
            return sf.Catalog(file[f"{prefix}positions"], file[f"{prefix}weights"], **options)
        return sf.Catalog.from_sky(
            file[f"{prefix}ra"], file[f"{prefix}dec"], None, file[f"{prefix}weights"], **options
        )

    valued = (made(values=file[key], spin=spin) for key, spin in (("shear", 2), ("scalar", 0), ("vector", 1)))
    return by_letter(*valued, made("lens_"))


def meshes(**options):
    file = FILES["flat"]
    box = file["mesh_boxsize"]
    return by_letter(
        sf.Field(file["mesh_shear"], box, spin=2, **options), sf.Field(file["mesh_scalar"], box, **options)
    )


def measure(made, names, bins, ell_max=0, **options):
    return sf.npcf(
        tuple(made[name] for name in names), len(names), bins, ell_max, **{"parity": "all"} | options
    )


@pytest.mark.parametrize(("space", "key"), CASES)
def test_agreement_with_the_reference(space, key):
    file, names = FILES[space], key.removeprefix("mesh_")
    made, edges = (catalogs(space), file["bin_edges"]) if key == names else (meshes(), file["mesh_bin_edges"])
    equal_bins = any(len(set(bins)) < len(bins) for bins in file[f"bins_{key}"].tolist())
    arguments = made, names, edges, int(file[f"ell_max_{key}"])
    for engine in ("native", "direct"):
        raw = measure(*arguments, normalize=False, equal_bins=equal_bins, engine=engine)
        assert np.array_equal(raw.bin_tuples, file[f"bins_{key}"])
        assert np.array_equal(raw.multiplets, file[f"multiplets_{key}"]) or key == "kk"
        assert difference(raw, file[f"sums_{key}"]) < 1e-11
    if f"zeta_{key}" in file:
        assert difference(measure(*arguments, equal_bins=equal_bins), file[f"zeta_{key}"]) < 1e-11
        assert (
            difference(measure(*arguments, equal_bins=equal_bins, parity="even"), file[f"zeta_{key}"].real)
            < 1e-11
        )


@pytest.mark.parametrize("space", FILES)
def test_agreement_with_treecorr(space):
    file, made = FILES[space], catalogs(space)

    def ours(names, *ell_max, **options):
        values = measure(made, names, file["bin_edges"], *ell_max, **options).values
        return values.conj() if space == "sphere" else values

    assert difference(ours("gc")[0].real, file["treecorr_gg_xip"]) < 1e-11
    assert difference(ours("gg")[0], file["treecorr_gg_xim"] + 1j * file["treecorr_gg_xim_im"]) < 1e-11
    assert difference(-ours("ng")[0], file["treecorr_ng_xi"] + 1j * file["treecorr_ng_xi_im"]) < 1e-11
    gamma = file["treecorr_ggg_gam0"][np.triu_indices(4)].T[::-1]
    assert difference(2 * np.pi * ours("ggg", 5, normalize=False, equal_bins=True), gamma) < 1e-11


@pytest.mark.parametrize("space", FILES)
@pytest.mark.parametrize("k, names, mu", [(0, "ggg", 3), (1, "cgg", 1), (2, "ggc", 3), (3, "gcg", -1)])
def test_the_manual_s_relation_to_treecorr_s_natural_components(space, k, names, mu):
    file, made = reference("treecorr_sas"), catalogs(space)
    made["w"] = made["k"].with_values(np.ones(len(made["k"])), 0)
    (r1, r2), phi = file[f"{space}_sides"], file[f"{space}_phi"]

    def resummed(names, mu):
        sums = measure(made, names, FILES[space]["bin_edges"], 3, normalize=False)
        spins, series = [made[name].spin for name in names], 0
        for n in range(-2, 3):
            term = sums.matrix((mu - n, sum(spins) - mu + n))[1, 3]
            series += (term.conj() if space == "sphere" else term) * np.exp(1j * n * phi)
        return series, spins

    (gamma, spins), (weight, _) = resummed(names, mu), resummed("www", 0)
    corners = np.array([0 * phi, r1 + 0 * phi, r2 * np.exp(1j * phi)])
    turns = np.angle(corners.mean(0) - corners) - np.outer([0.5, 0, 1], phi)
    assert difference(gamma / weight * np.exp(-1j * (spins @ turns)), file[f"{space}_gamma"][k]) < 1e-10


@pytest.mark.parametrize("names", ["gc", "gg", "kg", "kk"])
def test_maps_agree_with_their_spectra(names):
    file = FILES["sphere"]
    made = by_letter(sf.SkyMap(file["map_shear"], spin=2), sf.SkyMap(file["map_scalar"]))
    assert difference(measure(made, names, file["map_bin_edges"]), file[f"zeta_map_{names}"]) < 2e-3


def smooth_values(points, first):
    """Polynomials of spin 0, 1 and 2, with angles from the tangent `first`. Both arrays are [..., axis]."""
    a, b, c, d = normal(4, 3)
    (x, y, z), complex_axis = np.moveaxis(points, -1, 0), first + 1j * np.cross(points, first)
    shear = (complex_axis @ a) * (complex_axis @ b) * (points @ c + 1j)
    vector = (complex_axis @ a) * (1j * points @ d + x * y)
    return {"g": shear, "c": shear.conj(), "k": x * z + y, "v": vector, "u": vector.conj()}


def south_of(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.stack([z * x, z * y, z * z - 1], -1) / np.hypot(x, y)[..., None]


def smooth_maps(**options):
    points = pixel_directions(12 * 16**2)
    values = smooth_values(points, south_of(points))
    return by_letter(*(sf.SkyMap(values[name], spin=spin, **options) for name, spin in zip("gkv", (2, 0, 1))))


@pytest.mark.parametrize("names", ["vk", "ku", "cv", "gkv", "uck", "kgg", "vgku"])
def test_maps_agree_with_integrals_over_true_rings(names):
    made, edges = smooth_maps(), np.array([15, 30, 45, 60])
    result = measure(made, names, edges, 2)

    direction, shares = quadrature(3, 20)
    centres = np.transpose(direction)[:, None, None, None]  # [centre, bin, radius, azimuth, axis]
    south, phi = south_of(centres), np.linspace(0, 2 * np.pi, 16, endpoint=False)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    low, high = (np.cos(np.radians(ends))[:, None, None, None] for ends in (edges[:-1], edges[1:]))
    cosine = low + (high - low) * (nodes[:, None, None] + 1) / 2
    sine = np.sqrt(1 - cosine**2)
    outward = np.cos(phi)[:, None] * south + np.sin(phi)[:, None] * np.cross(centres, south)
    around = smooth_values(cosine * centres + sine * outward, cosine * outward - sine * centres)
    at_centre = smooth_values(centres, south)[names[0]].ravel() * shares / (4 * np.pi)

    def ring_mean(name, m):
        return (around[name] * np.exp(-1j * (m - made[name].spin) * phi)).mean(-1) @ weights / 2

    expected = [
        at_centre
        @ np.prod(
            [ring_mean(*side)[:, bins] for *side, bins in zip(names[1:], label, result.bin_tuples.T)], 0
        )
        for label in result.multiplets
    ]
    norm = 1 if len(names) == 2 else (2 * np.pi) ** ((len(names) - 1) / 2)
    assert difference(result, norm * np.array(expected)) < 3e-3


def lon_lat(directions):
    x, y, z = directions.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z.clip(-1, 1)))


def test_a_masked_map_agrees_with_explicit_sums():
    made = smooth_maps(mask=pixel_directions(3072)[:, 0] > 0.2)
    found, expected = (
        measure(made, "gc", [15, 30, 45], patches=2, engine=own) for own in ("native", "direct")
    )
    assert difference(found, expected) < 1e-2


def test_noise_in_a_map_does_not_pair_with_itself():
    noise = sf.SkyMap(normal(12 * 32**2) + 1j * normal(12 * 32**2, seed=1), spin=2)
    assert abs(sf.npcf((noise, noise.conj()), 2, [0.5, 4, 8]).values).max() < 0.02


def test_points_on_the_sphere_may_be_turned_over_the_pole():
    """The spin-1 value is the projection of a 3D vector, which turns with the points."""
    from scipy.spatial.transform import Rotation

    places, arrows = normal(2, 200, 3) * [[[0.1]], [[1]]] + [[[1, 0, 0]], [[0, 0, 0]]]
    places[0] = 1, 0, 0
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    results = []
    for turn in (
        np.eye(3),
        np.eye(3)[[1, 2, 0]],
        np.diag([-1, 1, -1])[[1, 2, 0]],
        Rotation.random(None, 1).as_matrix(),
    ):
        (ra, dec), (x, y, z) = lon_lat(places @ turn.T), turn @ arrows.T
        a, d = np.radians(ra), np.radians(dec)
        value = (
            np.sin(d) * (x * np.cos(a) + y * np.sin(a)) - z * np.cos(d) + 1j * (y * np.cos(a) - x * np.sin(a))
        )
        v, g = (sf.Catalog.from_sky(ra, dec, values=value**spin, spin=spin) for spin in (1, 2))
        results.append(sf.npcf((v, g, v.conj()), 3, [2, 5, 9], 2, parity="all", normalize=False))
    assert all(difference(result, results[0]) < 1e-7 for result in results[1:])


@pytest.mark.parametrize("names", ["gg", "gkc", "gcgg"])
def test_a_quarter_turn_changes_nothing_and_a_mirror_conjugates(names):
    made, edges = meshes(periodic=False), FILES["flat"]["mesh_bin_edges"]
    g, k, box = made["g"].values, made["k"].values, made["g"].boxsize

    def of(shear, scalar, box):
        fields = sf.Field(shear, box, periodic=False, spin=2), sf.Field(scalar, box, periodic=False)
        return measure(by_letter(*fields), names, edges, 2).values

    expected = of(g, k, box)
    assert difference(of(-np.rot90(g), np.rot90(k), box[::-1]), expected) < 1e-11
    assert difference(of(g[:, ::-1].conj(), k[:, ::-1], box).conj(), expected) < 1e-11


@pytest.mark.parametrize("names", ["gc", "gkc"])
def test_a_masked_mesh_is_a_catalog_of_its_cells(names):
    made, edges = meshes(), [1, 2, 3, 4.1]
    mask = np.random.default_rng(0).random((18, 16)) * (normal(18, 16) > -1)
    cells = np.indices(mask.shape).reshape(2, -1).T
    fields = {
        name: sf.Field(made[name].values, periodic=False, mask=mask, spin=made[name].spin) for name in names
    }
    listed = {
        name: sf.Catalog(cells, mask.ravel(), values=made[name].values.ravel(), spin=made[name].spin)
        for name in names
    }
    expected = measure(listed, names, edges, 2)
    for engine in ("native", "jax"):
        assert difference(measure(fields, names, edges, 2, engine=engine), expected) < 1e-10


def test_the_continuum_and_the_gradient_on_a_mesh():
    made, edges = meshes(), FILES["flat"]["mesh_bin_edges"]
    found, expected = (
        measure(made, "gkc", edges, 2, continuum=True, engine=own) for own in ("native", "direct")
    )
    assert difference(found, expected) < 1e-9

    def loss(parts):
        return sf.npcf(sf.Field(parts[0] + 1j * parts[1], spin=2).conj(), 3, [1, 2, 3], 1).values.sum()

    values, change = normal(2, 2, 8, 8)
    with jax.enable_x64(True):
        slope = np.sum(jax.jit(jax.grad(loss))(values) * change)
    assert slope == pytest.approx((loss(values + 1e-6 * change) - loss(values - 1e-6 * change)) / 2e-6, 1e-6)


def test_points_with_patches_blocks_and_a_checkpoint(tmp_path):
    made, edges = catalogs("sphere"), FILES["sphere"]["bin_edges"]
    expected = measure(made, "cgg", edges, 2, patches=3, engine="direct")
    with ThreadPoolExecutor(2) as pool:
        found = measure(made, "cgg", edges, 2, patches=3, executor=pool, checkpoint=tmp_path / "run")
    assert difference(found, expected) < 1e-11 and difference(found.deviations, expected.deviations) < 1e-10
    assert difference(measure(made, "cgg", edges, 2, dtype="float32"), expected) < 1e-4
    with refusing("checkpoint"):
        measure(made, "ggg", edges, 2, patches=3, checkpoint=tmp_path / "run")


def test_what_is_not_built_is_refused():
    made, positions, values = catalogs("flat"), normal(9, 2), normal(9) * 1j
    g = made["g"]
    calls = {
        "complex": lambda: sf.Field(normal(8, 8), spin=2),
        "spin=": lambda: sf.Catalog(positions, values=values),
        "2D": lambda: sf.Field(1j * normal(8, 8, 8), spin=1),
        "whole number": lambda: sf.SkyMap(1j * normal(48), spin=0.5),
        "too coarse": lambda: sf.SkyMap(1j * normal(48), spin=6),
        "needs values": lambda: sf.Catalog(positions, spin=2),
        "3D": lambda: sf.Catalog.from_sky(*positions.T, 1.0, values=values, spin=2),
        "each of 9": lambda: sf.Catalog(positions, values=values[1:], spin=2),
        "NaN": lambda: sf.Catalog(positions, values=values * np.nan, spin=2),
        "randoms=": lambda: sf.npcf(g, 2, [1, 2], randoms=made["n"]),
        "mesh=": lambda: sf.npcf(g, 2, [1, 2], mesh=16),
        "Gridding": lambda: g.to_field(16),
        "A field or a map": lambda: sf.npcf((g, sf.Field(normal(8, 8), periodic=False)), 2, [1, 2]),
        "no multiplet": lambda: sf.npcf(g, 3, [1, 2, 3]),
        "overdensity": meshes()["g"].overdensity,
    }
    for cause, call in calls.items():
        with refusing(cause):
            call()
