import contextlib
import gzip
import struct

import h5py
import numpy as np
import pytest
from astropy.cosmology import WMAP9
from astropy.table import Table
from helpers import DATA, difference, refused

import sarafft as sf

ROWS = np.array([[1.5, 2.25, 3, 0.5], [4, 5.5, 6.125, -1], [7.75, 8, 0.5, 2]])
PLAIN = "1.5 2.25 3 0.5\n4 5.5 6.125 -1\n7.75 8 0.5 2\n"
HEADED = "x y z w\n" + PLAIN
TEXTS = {
    "plain": PLAIN.encode(),
    "marked": b"\xef\xbb\xbf" + PLAIN.encode(),
    "utf-16": HEADED.encode("utf-16"),
    "utf-16 unmarked": HEADED.encode("utf-16-be"),
    "gzip": gzip.compress(HEADED.encode()),
    "crlf and capitals": HEADED.upper().replace(" ", ", ").replace("\n", "\r\n").encode(),
    "cr and tabs": HEADED.replace(" ", "\t").replace("\n", "\r").encode(),
    "title": ("Halos of run 42, Ångström\n\n" + HEADED.replace("\n", "\n\n")).encode("cp1252"),
    "comments": (
        "# made in 2020\n# X [Mpc] Y [Mpc] Z [Mpc] weight\n" + PLAIN.replace("\n", " # ok\n")
    ).encode(),
    "semicolons": (HEADED.replace(" ", ";").replace(".", ",") + ";;;\n").encode(),
    "decimal commas": PLAIN.replace(".", ",").encode(),
    "quoted": "".join(
        ",".join(f'"{x}"' for x in row.split()) + "\n" for row in HEADED.replace(".", ",").splitlines()
    ).encode(),
    "fortran": PLAIN.replace("1.5", "0.15D+01").replace("-1", "-1.d0").encode(),
    "reordered": (
        "name weight z y x\n" + "".join(f"g{k} {w} {z} {y} {x}\n" for k, (x, y, z, w) in enumerate(ROWS))
    ).encode(),
}


def rows(catalog):
    return np.c_[catalog.positions, catalog.weights]


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(name, tmp_path):
    (path := tmp_path / "table").write_bytes(TEXTS[name])
    assert np.array_equal(rows(sf.read_catalog(path)), ROWS)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (PLAIN + "1 2 3\n", "Line 4.*3 values"),
        ("1.5 abc 3 1\n" + PLAIN, "Line 1.*'abc'"),
        (PLAIN + "1 nan 3 1\n", "Line 4.*NaN"),
        (PLAIN + "1 1,234 3 1\n", "Line 4.*thousands"),
        ("x,y,z\n1,5,2,5,3,5\n", "names 3 columns"),
        ("1 2 3 4 5 6\n", "columns="),
        ("#DIV/0! 2 3 1\n" + PLAIN, "Line 1.*#DIV/0!"),
        ("x y z\n", "no rows"),
        ("1 " * 10**5, "limit"),
        ("x y weight_a weight_b\n1 2 3 4\n", "weights="),
    ],
    ids=lambda value: value[-20:],
)
def test_unclear_text_is_refused(text, pattern, tmp_path):
    (path := tmp_path / "table").write_text(text)
    refused(pattern, sf.read_catalog, path)


def test_choosing_columns(tmp_path):
    (path := tmp_path / "table").write_text(HEADED)
    assert np.array_equal(rows(sf.read_catalog(path, columns=["Y", 0])), ROWS[:, [1, 0, 3]])
    assert np.array_equal(
        rows(sf.read_catalog(path, columns={"x": 3, "y": "z", "weight": 0})), ROWS[:, [3, 2, 0]]
    )
    assert (sf.read_catalog(path, weights=False).weights == 1).all()
    refused("no column 'q'.*x, y, z, w", sf.read_catalog, path, columns=["x", "q"])


def test_binary_tables(tmp_path):
    table = Table(ROWS, names=["X", "Y", "Z", "WEIGHT"])
    table.write(tmp_path / "t.fits")
    table.write(tmp_path / "records.h5", path="group/halos")
    np.save(tmp_path / "rows.npy", ROWS)
    np.save(tmp_path / "records.npy", table.as_array())
    np.savez(tmp_path / "named.npz", positions=ROWS[:, :3], weights=ROWS[:, 3])
    with h5py.File(tmp_path / "columns.h5", "w") as file:
        file.update({f"halos/{name}": table[name] for name in table.colnames})
    import pyarrow.parquet

    pyarrow.parquet.write_table(
        pyarrow.table({name: table[name].data for name in table.colnames}), tmp_path / "t.pq"
    )
    for path in tmp_path.iterdir():
        assert np.array_equal(rows(sf.read_catalog(path)), ROWS), path


def test_z_beside_ra_and_dec_is_a_redshift(tmp_path):
    (path := tmp_path / "sky.csv").write_text("z,RA,Dec,wei\n0.1,359,10,2\n0.7,1,-10,3\n")
    catalog = sf.read_catalog(path, cosmology=WMAP9)
    expected = sf.Catalog.from_sky([-1, 1], [10, -10], WMAP9.comoving_distance([0.1, 0.7]).value, [2, 3])
    assert difference(rows(catalog), rows(expected)) < 1e-10
    assert sf.npcf(catalog, 2, [1, 2], normalize=False).cosmology == "WMAP9"
    assert sf.npcf(sf.read_catalog(path, columns=["ra", "dec"]), 2, [20, 21], normalize=False).values[
        0, 0
    ] == pytest.approx(12)


def snapshot(path, positions, box, files=1, total=3, **groups):
    with h5py.File(path, "w") as file:
        header = {
            "BoxSize": box,
            "MassTable": [0, 2.5],
            "NumFilesPerSnapshot": files,
            "NumPart_Total": [0, total],
        }
        for name, attributes in {
            "Header": header | {"NumPart_ThisFile": [0, len(positions)]},
            **groups,
        }.items():
            file.create_group(name).attrs.update(attributes)
        if len(positions):
            file["PartType1/Coordinates"] = positions
    return path


def test_hdf5_snapshots(tmp_path):
    path, positions = tmp_path / "snap.hdf5", ROWS[:, :3]
    for box, groups, expected in (
        (9.0, {}, (9, 9, 9)),
        (0.0, {}, None),
        ([9.0, 10, 11], {}, (9, 10, 11)),
        (9.0, {"Config": {"LONG_X": 2.0}}, (18, 9, 9)),
        (20.0, {"Config": {"PERIODIC": b"", "LONG_Z_BITS": 1.0}}, (20, 20, 10)),
        (9.0, {"Parameters": {"PeriodicBoundariesOn": 0}}, None),
    ):
        assert sf.read_catalog(snapshot(path, positions, box, **groups)).boxsize == expected
    with pytest.warns(UserWarning, match="fill only"):
        sf.read_catalog(snapshot(path, np.random.default_rng(0).random((99, 3)), 1000.0))
    for number, part in enumerate((positions[:0], positions[:1], positions[1:])):
        snapshot(tmp_path / f"s.{number}.hdf5", part, 9.0, files=3)
    assert np.array_equal(
        rows(sf.read_catalog(tmp_path / "s.0.hdf5", "PartType1")), np.c_[positions, [2.5] * 3]
    )
    (tmp_path / "s.1.hdf5").unlink()
    refused("s.1.hdf5 is missing", sf.read_catalog, tmp_path / "s.0.hdf5")


def gadget(order="<", labelled=False):
    """One particle of type 0 with its mass in the header, and three of type 1 with masses of their own."""
    counts = [1, 3, 0, 0, 0, 0]
    header = struct.pack(f"{order}6I6d2d2i6I2id", *counts, 9, *[0] * 9, *counts, 0, 1, 10).ljust(256, b"\0")
    positions = np.r_[[[1, 1, 1]], ROWS[:, :3]].astype(order + "f4").tobytes()
    blocks = {
        b"HEAD": header,
        b"POS ": positions,
        b"VEL ": positions,
        b"ID  ": bytes(16),
        b"MASS": ROWS[:, 3].astype(order + "f4").tobytes(),
    }
    records = [part for label, block in blocks.items() for part in [label + bytes(4)] * labelled + [block]]
    return b"".join(struct.pack(order + "I", len(r)) + r + struct.pack(order + "I", len(r)) for r in records)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("labelled", [False, True])
def test_gadget_binary(order, labelled, tmp_path):
    (path := tmp_path / "snap").write_bytes(gadget(order, labelled))
    catalog = sf.read_catalog(path, "PartType1")
    assert np.array_equal(rows(catalog), ROWS) and catalog.boxsize == (10, 10, 10)
    refused("PartType0.*PartType1", sf.read_catalog, path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["text", "gadget", "npy", "npz", "athena", "snapshot", "result"])
def test_damaged_files_give_data_or_a_refusal(kind, tmp_path):
    np.save(tmp_path / "a.npy", ROWS)
    np.savez_compressed(tmp_path / "a.npz", ROWS)
    good, read = {
        "text": (TEXTS["semicolons"], sf.read_catalog),
        "gadget": (gadget(), lambda path: sf.read_catalog(path, 1)),
        "npy": ((tmp_path / "a.npy").read_bytes(), sf.read_field),
        "npz": ((tmp_path / "a.npz").read_bytes(), sf.read_field),
        "athena": ((DATA / "athena_turbulence_24x16x32_ghosts.athdf").read_bytes(), sf.read_field),
        "snapshot": (snapshot(tmp_path / "s", ROWS[:, :3], 9.0).read_bytes(), sf.read_catalog),
        "result": ((DATA / "result_v1.h5").read_bytes(), sf.load),
    }[kind]
    random, refusals = np.random.default_rng(0), 0
    for trial in range(80):
        damaged = bytearray(good[: random.integers(len(good))] if trial % 2 else good)
        for place in random.integers(min(len(good), 6000), size=0 if trial % 2 else 3):
            damaged[place] = random.integers(256)
        (path := tmp_path / f"damaged{trial}").write_bytes(damaged)
        refusals += 1
        with contextlib.suppress(sf.InputError):
            assert repr(read(path))
            refusals -= 1
    assert refusals > 10


@pytest.mark.parametrize(
    ("header", "columns", "degrees"),
    [
        ("# ra[rad] dec[rad]", None, [180 / np.pi] * 2),
        ("RA (h)  DEC (deg)", None, [15, 1]),
        ("phi [radians], lat [radians]", {"ra": "phi", "dec": "lat"}, [180 / np.pi] * 2),
    ],
)
def test_angles_are_converted_by_their_units(tmp_path, header, columns, degrees):
    angles = np.array([[0.5, 0.25], [3, -1]])
    np.savetxt(
        tmp_path / "sky.txt", angles, delimiter=", " if "," in header else " ", header=header, comments=""
    )
    expected = sf.Catalog.from_sky(*(angles * degrees).T).positions
    assert difference(sf.read_catalog(tmp_path / "sky.txt", columns=columns).positions, expected) < 1e-14


def test_a_third_axis_of_another_name_is_not_dropped_silently(tmp_path):
    (tmp_path / "halos.txt").write_text("x y z_rsd w\n" + PLAIN)
    with pytest.warns(UserWarning, match="2D points, without z_rsd"):
        sf.read_catalog(tmp_path / "halos.txt")
