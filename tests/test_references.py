"""Against the stored outputs of other programs."""

import json

import numpy as np
import pytest
from helpers import SHARED, difference, reference, stored

import sarafft as sf
from sarafft import sarabande
from sarafft.basis import Isotropic, Uncoupled
from sarafft.basis.harmonics import to_complex
from sarafft.estimators import connected, edge_correction
from sarafft.inputs.bins import Edges
from sarafft.statistic import Statistic


def raw(data, file, order, **options):
    ell_max = int(file[f"ell_max{order}"]) if order > 2 else 0
    result = sf.npcf(data, order, file["bin_edges"], ell_max, parity="all", normalize=False, **options)
    assert np.array_equal(result.multiplets, file[f"multiplets{order}"])
    assert np.array_equal(result.bin_tuples, file[f"bins{order}"])
    return stored(result.values)


@pytest.mark.filterwarnings("ignore:One particle")
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("way", ["points", "grid", "native", "jax"])
def test_encore_periodic(order, way):
    file = reference("encore_periodic_" + ("points" if way == "points" else "grid"))
    catalog = sf.Catalog(file["positions"], file["weights"], boxsize=file["boxsize"])
    options = {"mesh": 32, "engine": way} if way in ("native", "jax") else {}
    assert difference(raw(catalog, file, order, **options), file[f"counts{order}"]) < 1e-10


def test_encore_validation_of_sarabande():
    if not (path := SHARED / "reference" / "encore_sarabande_validation.npz").exists():
        pytest.skip("the shared references are absent")
    file = np.load(path)
    result = sf.npcf(sf.Catalog(file["positions"], boxsize=128), 4, file["bin_edges"], 4, normalize=False)
    assert difference(result, file["counts4"]) < 1e-6  # seven printed digits


@pytest.mark.parametrize("engine", ["native", "jax"])
@pytest.mark.parametrize("order", [3, 4])
def test_sarabande_full(order, engine):
    file = reference(f"sarabande_full_{order}pcf")
    arguments = sf.Field(file["field"], 200), order, file["bin_edges"], int(file["ell_max"])
    density = 1 + file["field"].mean()  # sarabande divides by it, and it differs from 1 by 2e-10
    cases = (False, "", 1), (True, "_normalized", (4 * np.pi) ** (order - 1) * density**order)
    for normalize, suffix, scale in cases:
        result = sf.npcf(*arguments, parity="all", normalize=normalize, engine=engine, connected=order == 4)
        if order == 4:
            assert difference(stored(result.disconnected), scale * file["disconnected" + suffix]) < 1e-10
        full = result.values + (result.disconnected if order == 4 else 0)
        assert difference(stored(full), scale * file["values" + suffix]) < 1e-10


@pytest.mark.parametrize("engine", ["native", "jax"])
@pytest.mark.parametrize("order", [3, 4])
def test_sarabande_projected(order, engine):
    file = reference(f"sarabande_projected_{order}pcf")
    result = sf.npcf(
        sf.Field(file["field"], 200),
        order,
        file["bin_edges"],
        5,
        parity="all",
        normalize=False,
        engine=engine,
    )
    found = np.array([result.matrix(label)[tuple(file["bins"].T)] for label in file["multiplets"]])
    sign = file["sign"][:, None] if order == 4 else 1
    assert difference(found * (2 * np.pi) ** ((order - 1) / 2), sign * file["values"]) < 1e-10


@pytest.mark.parametrize("name", ["full_3pcf", "full_4pcf", "projected_3pcf", "projected_4pcf"])
@pytest.mark.parametrize("normalize", [False, True])
def test_sarabande_scripts(name, normalize, tmp_path):
    file = reference(f"sarabande_{name}")
    settings = json.loads(str(file["measure_kwargs"])) | {"save_dir": f"{tmp_path}/", "save_name": "run"}
    job = sarabande.measure(density_field_data=file["field"], normalize=normalize, **settings)
    sarabande.calc_zeta(job, **json.loads(str(file["calc_zeta_kwargs"])))
    assert job.zeta.shape == file["returned_zeta"].shape and not list(tmp_path.iterdir())
    assert difference(job.bin_edges, file["bin_edges_cells"]) < 1e-14
    labels, suffix = file["multiplets"][:, : job.zeta.ndim - file["bins"].shape[1]], "_normalized" * normalize
    index = (*labels.T[:, :, None], *file["bins"].T[:, None])
    found = stored(job.zeta[index]) if "full" in name else job.zeta[index]
    assert (
        difference(found, file["values" + suffix] * (file["sign"][:, None] if "sign" in file else 1)) < 1e-10
    )
    if name == "full_4pcf":
        assert difference(stored(job.zeta_disconnected[index]), file["disconnected" + suffix]) < 1e-10
        assert job.zeta[1, 1, 1, 0, 1, 2] == pytest.approx(-job.zeta[1, 1, 1, 1, 0, 2], 1e-14)
    if name == "full_3pcf" and not normalize:
        assert difference(job.zeta, file["returned_zeta"]) < 1e-10
    with pytest.raises(AssertionError, match="nPCF"):
        sarabande.measure(nPCF=5)


def survey(file):
    return [sf.Catalog(file[f"{name}_positions"], file[f"{name}_weights"]) for name in ("data", "random")]


@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
def test_encore_survey_counts(order):
    file = reference("encore_survey")
    (data, randoms), first = survey(file), file["random_split"] == 0
    found = raw(data, file, order, randoms=randoms, splits=file["random_split"])
    assert difference(found, file[f"counts_n{order}"].mean(0)) < 1e-10
    subset = sf.Catalog(randoms.positions[first], file["alpha"][0] * randoms.weights[first])
    assert difference(raw(subset, file, order), file[f"counts_r{order}"]) < 1e-10


def test_encore_survey_on_an_open_mesh():
    file = reference("encore_survey_grid")
    first = file["random_split"] == 0
    cells = np.floor(file["random_positions"][first] / 8).astype(int)
    cells -= cells.min(0)
    values = np.zeros(cells.max(0) + 1)
    np.add.at(values, tuple(cells.T), file["alpha"][0] * file["random_weights"][first])
    field = sf.Field(values, 8 * np.array(values.shape), periodic=False)
    for order in (2, 3, 4):
        assert difference(raw(field, file, order), file[f"counts_r{order}"]) < 1e-10


@pytest.mark.parametrize(("order", "key"), [(3, "zeta3"), (4, "zeta4_signfixed"), (5, "zeta5_signfixed")])
def test_encore_edge_correction(order, key):
    file = reference("encore_survey")
    basis = Isotropic(3, order, int(file[f"ell_max{order}"]), "all")
    phase = np.array([[1j ** basis.is_odd(label)] for label in basis.multiplets])
    numerator, window = phase * file[f"counts_n{order}"].mean(0), phase * file[f"counts_r{order}"]
    zeta, _, _ = edge_correction.divide(basis, numerator, window, np.ones(window.shape[1], bool))
    assert difference(stored(zeta), file[key]) < 1e-9


def test_encore_disconnected_edge_correction():
    from scipy.linalg import block_diag

    file = reference("encore_survey")
    to_real = block_diag(*(to_complex(3, ell) for ell in range(5))).conj().T
    pieces = []
    for order, change, top, bottom in (
        (2, to_real, "n_lm", "r_lm"),
        (3, np.kron(to_real, to_real), "rnn_lmlm", "r_lmlm"),
    ):
        numerator, window = ((change @ file[f"counts_{key}"]).real for key in (top, bottom))
        basis = Uncoupled(3, order, 4)
        pieces.append(
            edge_correction.divide(basis, numerator, window, np.ones(window.shape[1], bool))[0][None]
        )
    statistic = Statistic(Isotropic(3, 4, 4), Edges.parse(file["bin_edges"]))
    found = connected.Disconnected(statistic, curved=False, normalize=True).products(pieces)[0]
    assert difference(found, file["zeta4_disconnected_fixed"]) < 1e-9


def test_corrfunc_survey():
    file = reference("corrfunc_survey")
    data, randoms = survey(file)
    for splits, key in ((1, "xi"), (file["random_split"], "xi_split")):
        assert (
            difference(
                sf.npcf(data, 2, file["bin_edges"], randoms=randoms, splits=splits).values[0], file[key]
            )
            < 1e-10
        )


def test_corrfunc_periodic():
    file = reference("corrfunc_periodic_smu")
    catalog = sf.Catalog(file["positions"], file["weights"], boxsize=file["boxsize"])
    assert (
        difference(sf.npcf(catalog, 2, file["bin_edges"], normalize=False).values[0], file["DD"].sum(1))
        < 1e-12
    )


@pytest.mark.parametrize("suffix", ["", "_tophat"])
def test_pyhermes(suffix):
    file, window = reference("pyhermes_periodic"), sf.TopHat(8) if suffix else None
    catalog = sf.Catalog(file["positions"], file["weights"], boxsize=200)
    field, shells = catalog.to_field(64, "db2").overdensity(), sf.Shells([15, 25, 30], (None, window, window))
    for data, key in ((field, f"zeta{suffix}"), ((catalog, field, field), f"zeta{suffix}_particle")):
        result = sf.npcf(data, 3, shells, 4, equal_bins=True)
        assert difference(result.legendre()[:, [2, 3]], file[key]) < 1e-3
    assert difference(sf.npcf(field, 2, sf.Shells(file["s"], window)).values[0], file["xi" + suffix]) < 1e-3


def test_in_situ_converges_to_pair_sums():
    file, window = reference("pyhermes_periodic"), sf.TopHat(8)
    catalog, errors = sf.Catalog(file["positions"], file["weights"], boxsize=200), []
    for side in (16, 32, 64):
        field, shells = catalog.to_field(side, "db2"), sf.Shells([15, 25, 30], (None, window, window))
        sums = sf.npcf((catalog, field, field), 3, shells, 4, equal_bins=True, normalize=False).legendre()
        found = sums[:, [2, 3]] * (4 * np.pi * side**3) ** 2 / catalog.weights.sum() ** 3
        errors.append(difference(found, file["ddd_tophat_continuum"]))
    assert errors[0] > 3 * errors[1] > 9 * errors[2] and errors[2] < 3e-3


def test_triumvirate():
    from sympy.physics.wigner import wigner_3j

    file = reference("triumvirate_periodic")
    delta = sf.Catalog(file["positions"] + 240 / 64, boxsize=240).to_field(32, "tsc").overdensity().values
    window = np.einsum("i,j,k->ijk", *[np.sinc(np.fft.fftfreq(32)) ** 3] * 3)
    field = sf.Field(np.fft.ifftn(np.fft.fftn(delta) / window).real, 240)
    result = sf.npcf(field, 3, sf.Shells(np.unique(file["radii"])), 2, line_of_sight="z", equal_bins=True)
    for label, expected in zip(file["multiplets"].tolist(), file["zeta_raw"]):
        factor = np.sqrt(np.prod(2 * np.array(label) + 1)) * float(wigner_3j(*label, 0, 0, 0)) / (4 * np.pi)
        assert difference(factor * result.matrix(label)[tuple(file["bins"].T)], expected) < 1e-2
