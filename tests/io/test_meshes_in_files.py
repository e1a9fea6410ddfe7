import shutil

import h5py
import numpy as np
import pytest
from astropy.io import fits
from helpers import DATA, ROOT, difference, noise, refused

import sarafft as sf

CUBE = noise((4, 6, 8))
ATHENA = DATA / "athena_turbulence_24x16x32.athdf"


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def test_athena_blocks_and_ghosts():
    field = sf.read_field(ATHENA, "rho")
    assert field.shape == (24, 16, 32) and field.boxsize == (0.75, 0.5, 1) and field.periodic
    assert field.values[7, 5, 3] == pytest.approx(0.10535601)
    assert sf.read_field(ATHENA, "vel1").values[7, 5, 3] == pytest.approx(-2.3478987)
    assert np.array_equal(
        sf.read_field(DATA / "athena_turbulence_24x16x32_ghosts.athdf").values, field.values
    )
    assert sf.read_field(ROOT / "data" / "turbulence.athdf").values[7, 5, 3] == pytest.approx(1.3534855)
    refused(r"vel3 \(24, 16, 32\)", sf.read_field, ATHENA)


@pytest.mark.parametrize("reason", ["cylindrical", "stretched", "refined"])
def test_athena_meshes_that_are_not_uniform(reason, tmp_path):
    with h5py.File(path := shutil.copy(ATHENA, tmp_path), "r+") as file:
        if reason == "refined":
            file["Levels"][3] = 1
        else:
            file.attrs.update(
                {"Coordinates": b"cylindrical"} if reason == "cylindrical" else {"RootGridX1": [0, 1, 1.01]}
            )
    refused(reason, sf.read_field, path, "rho")


def test_plain_files(tmp_path):
    np.save(tmp_path / "c.npy", CUBE.astype(">f8"))
    np.save(tmp_path / "f.npy", np.asfortranarray(CUBE))
    np.savez(tmp_path / "c.npz", cube=CUBE, times=np.arange(3))
    for path in (
        hdf5(tmp_path / "no_suffix", **{"a/b": CUBE[..., None], "t": [1, 2]}),
        *tmp_path.glob("*.np*"),
    ):
        assert np.array_equal(sf.read_field(path).values, CUBE)
        turned = sf.read_field(path, axes="zyx", boxsize=(1, 2, 3))
        assert np.array_equal(turned.values, CUBE.T) and turned.boxsize == (1, 2, 3)
        assert np.array_equal(sf.read_field(path, axes="zxy").values, CUBE.transpose(1, 2, 0))
    CUBE.astype(">f4").tofile(raw := tmp_path / "raw")
    assert difference(sf.read_field(raw, shape=CUBE.shape, dtype=">f4").values, CUBE) < 1e-7
    refused("shape", sf.read_field, raw)
    refused("bytes", sf.read_field, raw, shape=CUBE.shape, dtype="f8")


def test_refusals(tmp_path):
    several = hdf5(tmp_path / "two.h5", rho=CUBE, pressure=CUBE)
    refused(r"pressure \(4, 6, 8\), rho", sf.read_field, several)
    refused(r"no dataset named 'rh0'.*rho \(4", sf.read_field, several, "rh0")
    refused("axes", sf.read_field, several, "rho", axes="xy")
    refused("missing.h5", sf.read_field, tmp_path / "missing.h5")
    np.save(tmp_path / "pickle.npy", np.array([[{}, {}]] * 2))
    refused("pickled", sf.read_field, tmp_path / "pickle.npy")
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("rho", (10**5,) * 3, "f4", chunks=(8, 8, 8))
    refused("limit", sf.read_field, tmp_path / "huge.h5")
    several.write_bytes(several.read_bytes()[:3000])
    refused("two.h5.*truncated", sf.read_field, several, "rho")


def test_file_that_changes_is_not_mixed_in(tmp_path):
    np.save(path := tmp_path / "c.npy", CUBE)
    field = sf.Field(np.load(path, mmap_mode="r"))
    np.save(path, np.r_[CUBE, CUBE])
    refused("changed", field.subtract_mean)


def test_flash(tmp_path):
    corners = [(1, 0), (0, 0), (0, 1), (1, 1)]
    layout = {
        "dens": [CUBE[:, 3 * j : 3 * j + 3, 4 * i : 4 * i + 4] for i, j in corners] + [np.zeros((4, 3, 4))],
        "bounding box": [[[i, i + 1], [j, j + 1], [0, 3]] for i, j in corners] + [[[0, 2], [0, 2], [0, 3]]],
        "unknown names": [[b"dens"]],
        "node type": [1, 1, 1, 1, 2],
    }
    field = sf.read_field(hdf5(tmp_path / "plt", **layout, **{"refine level": [2, 2, 2, 2, 1]}))
    assert np.array_equal(field.values, CUBE.T) and field.boxsize == (2, 2, 3)
    refused("refined", sf.read_field, hdf5(tmp_path / "amr", **layout, **{"refine level": [2, 3, 2, 2, 1]}))


def test_pluto(tmp_path):
    z, y, x = np.indices((5, 7, 9)) / 2

    def write(**nodes):
        return hdf5(
            tmp_path / "p.h5",
            **{"Timestep_7/vars/rho": CUBE},
            **{f"node_coords/{k}": v for k, v in nodes.items()},
        )

    field = sf.read_field(write(X=x, Y=y, Z=z), "rho")
    assert np.array_equal(field.values, CUBE.T) and field.boxsize == (4, 3, 2)
    refused("stretched", sf.read_field, write(X=x**2, Y=y, Z=z))
    refused("curvilinear", sf.read_field, write(X=x * np.cos(y), Y=x * np.sin(y), Z=z))


def test_fits_images_cubes_and_maps(tmp_path):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.5, "CDELT2": 0.25})
    fits.writeto(tmp_path / "image.fits", CUBE[0], header)
    image = sf.read_field(tmp_path / "image.fits")
    assert np.array_equal(image.values, CUBE[0].T) and image.boxsize == (4, 1.5) and not image.periodic
    header.update(CTYPE3="VRAD", CDELT3=-2500.0)
    fits.writeto(tmp_path / "cube.fits", CUBE, header)
    with pytest.warns(UserWarning, match="spectral cube.*project"):
        assert sf.read_field(tmp_path / "cube.fits").project("z").boxsize == (4, 1.5)
    table = fits.BinTableHDU.from_columns([fits.Column("T", "4D", array=CUBE.reshape(-1, 4))])
    table.header.update(PIXTYPE="HEALPIX", NSIDE=4, ORDERING="NESTED")
    table.writeto(tmp_path / "map.fits")
    skymap = sf.read_skymap(tmp_path / "map.fits")
    assert skymap.nest and np.array_equal(skymap.values, CUBE.ravel())
    refused("read_skymap", sf.read_field, tmp_path / "map.fits")


def test_mask_files_follow_the_layout_of_their_data(tmp_path):
    keep = noise((6, 6)) < 1
    fits.writeto(tmp_path / "image.fits", np.where(keep, 1.0, 1000.0))
    np.save(tmp_path / "keep.npy", keep)
    with pytest.warns(UserWarning, match="stored like the data"):
        sf.read_field(tmp_path / "image.fits", mask=tmp_path / "keep.npy")
    image = sf.read_field(tmp_path / "image.fits", mask=tmp_path / "keep.npy", axes="yx")
    assert image.values[image.mask > 0].max() == 1

    keep = noise(48) < 1
    table = fits.BinTableHDU.from_columns([fits.Column("T", "D", array=np.where(keep, 1.0, 1000.0))])
    table.header.update(NSIDE=2, ORDERING="NESTED")
    table.writeto(tmp_path / "map.fits")
    np.save(tmp_path / "keep.npy", keep)
    skymap = sf.read_skymap(tmp_path / "map.fits", mask=tmp_path / "keep.npy")
    assert np.array_equal(skymap.mask > 0, keep)
