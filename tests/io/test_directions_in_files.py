"""Vectors, polarisation and shear, from the file to the saved result and its plot."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units
from astropy.io import fits
from helpers import DATA, difference, normal, reference, refusing, warning

import sarafft as sf
from sarafft.cli import main

V = normal(3, 8, 6, 5)
ATHENA = DATA / "athena_turbulence_24x16x32.athdf"
NAMES = "vx", "vy", "vz"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_hdf5(datasets, **attributes):
    with h5py.File("v.h5", "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
    return "v.h5"


def assert_read(*arguments, **options):
    field = sf.read_field(*arguments, **options)
    assert isinstance(field, sf.VectorField) and difference(field.values, V) < 1e-6
    return field


def test_three_names():
    named = dict(zip(NAMES, V))
    assert assert_read(write_hdf5(named, boxsize=[4, 3, 2.5]), NAMES).boxsize == (4, 3, 2.5)
    assert_read(write_hdf5({name: own.T for name, own in named.items()}), NAMES, axes="zyx")
    np.savez("v.npz", **named)
    assert_read("v.npz", list(NAMES))
    fits.HDUList(
        [fits.PrimaryHDU(), *(fits.ImageHDU(own.T, name=name) for name, own in named.items())]
    ).writeto("v.fits")
    assert assert_read("v.fits", NAMES).periodic is False
    labelled = xr.Dataset({name: (list("zyx"), own.T) for name, own in named.items()})
    labelled.to_netcdf("v.nc", engine="scipy")
    assert_read(labelled, NAMES)
    assert_read("v.nc", NAMES)
    cells = dict(zip("xyz", np.indices(V.shape[1:])))
    pd.DataFrame({name: own.ravel() for name, own in (cells | named).items()}).to_csv("v.csv", index=False)
    assert_read("v.csv", NAMES)
    for cause, names in (
        ("three names", NAMES[:2]),
        ("differ", ("vx", "vx", "vz")),
        ("no dataset", (*NAMES[:2], "w")),
    ):
        with refusing(cause):
            sf.read_field("v.npz", names)
    with refusing("one mesh"):
        sf.read_field(write_hdf5(named | {"vz": V[2, 1:]}), NAMES)


def test_one_dataset_of_components():
    assert_read(write_hdf5({"velocity": V}), "velocity")
    assert assert_read(write_hdf5({"velocity": V.T}), "velocity", axes="zyx", boxsize=2).boxsize == (2, 2, 2)
    assert_read(write_hdf5({"velocity": V.transpose(0, 3, 2, 1)}, Component_Rank=3), "velocity")
    assert_read(xr.Dataset({"u": (["z", "y", "x", "component"], V.T)}), "u")
    header = (
        "# vtk DataFile Version 3.0\nv\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 8 6 5\nPOINT_DATA 240"
    )
    with open("v.vtk", "w") as file:
        print(header, "VECTORS vel double", " ".join(map(str, V.T.flat)), sep="\n", file=file)
    assert_read("v.vtk", "vel")
    np.save("v.npy", V[::-1])
    assert_read("v.npy", (2, 1, 0))
    fits.writeto("v.fits", V.transpose(0, 3, 2, 1))
    assert_read("v.fits", (0, 1, 2))
    V.tofile("v.raw")
    assert_read("v.raw", (0, 1, 2), shape=V.shape, dtype="f8")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_was_a_4d_mesh_can_still_be_read_as_one():
    path = write_hdf5({"velocity": V})
    assert np.array_equal(sf.read_field(path, "velocity").slice(0, 1).values, V[1])
    assert sf.read_field(path).ndim == sf.read_field(path, "velocity", axes="xyzw").ndim == 4
    assert sf.read_field(xr.Dataset({"rho": (["time", *"xyz"], V)}), "rho").ndim == 4


def test_a_velocity_from_the_shell_to_its_names(capsys):
    assert main(["info", str(ATHENA)]) == 0
    assert "--dataset vel1,vel2,vel3" in capsys.readouterr().out
    command = f"measure {ATHENA} --dataset vel1,vel2,vel3 --order 2 --bins 3 --parity all --patches 4"
    for flags in ("-o xi.csv", "-o xi.csv", "--transform curl -o w.h5", "-o xi.h5 --plot xi.png"):
        assert main(f"{command} {flags}".split()) == 0
    assert "ξ_L, ξ_T, iξ_H" in capsys.readouterr().out

    field, result = sf.read_field(ATHENA, ("vel1", "vel2", "vel3")), sf.load("xi.h5")
    assert difference(result, sf.npcf(field, 2, 3, parity="all")) < 1e-12
    assert difference(sf.load("w.h5"), sf.npcf(field.curl(), 2, 3, parity="all")) < 1e-12
    assert list(pd.read_csv("xi.csv").name[::3]) == list(result.to_xarray()["name"]) == ["ξ_L", "ξ_T", "iξ_H"]
    (axes,) = result.plot().axes
    assert np.array_equal(axes.containers[2][0].get_ydata(), result.values[2].imag)
    assert "H" in axes.get_legend().get_texts()[2].get_text()


def test_higher_orders_are_saved_and_plotted():
    for data, order in (
        (sf.VectorField(V), 3),
        (sf.VectorField(V), 4),
        (sf.Field(V[0, ..., 0] * 1j, spin=1), 3),
    ):
        result = sf.npcf(data, order, [1, 1.4, 2, 2.5], 1, parity="all")
        for name in ("r.h5", "r.csv", "r.csv"):
            result.save(name)
        assert sf.load("r.h5").settings == result.settings and difference(sf.load("r.h5"), result) == 0
        assert result.plot(result.multiplets[:2]).axes


def write_map(q, u, **header):
    columns = [fits.Column(f"{name}_STOKES", "D", array=own) for name, own in zip("IQU", (0 * q, q, u))]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=4, **header)
    table.writeto("map.fits", overwrite=True)
    return "map.fits"


def test_polarisation_follows_polcconv():
    q, u = normal(2, 192)
    both = "Q_STOKES", "U_STOKES"
    for path, options in (
        (lambda: write_map(q, u, POLCCONV="COSMO"), {}),
        (lambda: write_map(q, -u, POLCCONV="IAU"), {}),
        (lambda: write_map(q, -u), {"convention": "iau"}),
    ):
        found = sf.read_skymap(path(), both, **options)
        assert found.spin == 2 and np.array_equal(found.values, q + 1j * u)
    with refusing("convention="):
        sf.read_skymap(write_map(q, u), both)
    with refusing("Q and then U"):
        sf.read_skymap(write_map(q, u), both[::-1], convention="iau")
    with refusing("contradicts"):
        sf.read_skymap(write_map(q, u, POLCCONV="IAU"), both, convention="healpix")

    u[5] = -1.6375e30
    found = sf.read_skymap(write_map(q, u, POLCCONV="IAU"), ("Q", "U"))
    assert np.array_equal(np.flatnonzero(found.mask == 0), [5])
    assert (
        main(
            [
                "measure",
                "map.fits",
                "--dataset",
                "Q,U",
                "--order",
                "2",
                "--edges",
                "20,40",
                "--conjugate",
                "1",
                "-o",
                "r.h5",
            ]
        )
        == 0
    )
    assert "ξ+" in str(sf.load("r.h5"))


def test_shear_columns_need_a_convention_on_the_sky():
    file = reference("treecorr_shear_sphere")
    names = {"ra": "ra", "dec": "dec", "weight": "weights"} | {
        x: f"treecorr_{x}" for x in ("g1", "g2", "v1", "v2")
    }
    pd.DataFrame({name: file[key] for name, key in names.items()} | {"z": 0.5}).to_csv(
        "shear.csv", index=False
    )
    for columns, spin, key in (("g1", "g2"), None, "shear"), (("v1", "v2"), 1, "vector"):
        found = sf.read_catalog("shear.csv", values=columns, spin=spin, convention="treecorr")
        assert difference(found.values, file[key]) < 1e-12
    assert sf.read_catalog("shear.csv", values="g1").spin == 0
    with refusing("convention="):
        sf.read_catalog("shear.csv", values=("g1", "g2"))

    edges = ",".join(map(str, file["bin_edges"]))
    flags = f"--values g1,g2 --convention treecorr --order 2 --edges {edges} --conjugate 1 -o r.h5"
    assert main(f"measure shear.csv {flags}".split()) == 0
    assert difference(sf.load("r.h5").values[0], file["treecorr_gg_xip"]) < 1e-10

    lenses = sf.Catalog.from_sky(file["lens_ra"], file["lens_dec"], None, file["lens_weights"])
    shear = sf.read_catalog("shear.csv", values=("g1", "g2"), convention="treecorr")
    (axes,) = sf.npcf((lenses, shear), 2, file["bin_edges"]).plot().axes
    assert (
        "γ" in axes.get_ylabel()
        and difference(axes.lines[0].get_ydata().astype(float), file["treecorr_ng_xi"]) < 1e-10
    )


def test_shear_in_a_plane_needs_none():
    x, y, g1, g2 = table = normal(4, 20)
    np.savetxt("flat.txt", table.T)
    found = sf.read_catalog("flat.txt", values=(2, 3))
    assert np.array_equal(found.positions.T, [x, y]) and np.array_equal(found.values, g1 + 1j * g2)
    with refusing("plane"):
        sf.read_catalog("flat.txt", values=(2, 3), convention="iau")


def test_each_component_goes_by_its_own_labels():
    z = np.arange(5.0)
    arrays = {"u": (list("xyz"), V[0]), "v": (list("zyx"), V[1].T), "w": (["x", "y", "zw"], V[2, ..., ::-1])}
    assert_read(xr.Dataset(arrays, {"z": z, "zw": z[::-1]}), tuple("uvw"))
    with warning("staggered"):
        assert_read(xr.Dataset(arrays, {"z": z, "zw": z[::-1] + 0.5}), tuple("uvw"))

    backwards = xr.DataArray(V[::-1], {"component": ["vz", "vy", "vx"]}, ["component", *"xyz"], "velocity")
    assert_read(backwards.to_dataset(), "velocity")
    assert np.array_equal(sf.VectorField(backwards).values, V)
    with refusing("time"):
        sf.VectorField(backwards.rename(component="time"))
    with refusing("different units"):
        sf.VectorField([V[0] * units.m / units.s, V[1] * units.m / units.s, V[2] * units.km / units.s])
