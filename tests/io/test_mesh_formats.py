"""Meshes and maps as users have them: each gives the right cells, or a refusal that names the cause."""

import json
import struct

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import normal, refusing, warning
from scipy.io import netcdf_file

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Axes (x, y, z). Every value is exact in half precision.
CUBE = np.random.default_rng(0).integers(1, 200, (12, 8, 4)) / 4
IMAGE = np.random.default_rng(1).lognormal(size=(12, 10))
SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRPIX1": 6.5,
    "CRPIX2": 5.5,
    "CRVAL1": 80.0,
    "CRVAL2": 30.0,
}
STEPS = {"CDELT1": -0.01, "CDELT2": 0.01}


def assert_mesh(field, values, boxsize=None):
    assert field.shape == values.shape, field
    np.testing.assert_allclose(np.asarray(field.values, float), values, rtol=1e-6)
    assert boxsize is None or field.boxsize == pytest.approx(boxsize, rel=1e-6)


def assert_masked(data, bad):
    assert data.mask is not None, "nothing is masked"
    assert np.array_equal(np.asarray(data.mask) == 0, bad)


def write_fits(path, values, cards):
    fits.writeto(path, values.T, fits.Header(cards))
    return path


def write_healpix(path, columns, **cards):
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({"PIXTYPE": "HEALPIX", "NSIDE": 2, "ORDERING": "RING"} | cards)
    table.writeto(path)
    return path


def write_hdf5(path, datasets, attributes=None):
    """`attributes` are by the name of a dataset or group."""
    with h5py.File(path, "w") as file:
        file.update(datasets)
        for name, values in (attributes or {}).items():
            (file[name] if name in file else file.create_group(name)).attrs.update(values)
    return path


def cut(values, counts, sides):
    """The (i, j, k) of each block, its cells as [block, z, y, x], and its faces along each axis."""
    size, places = np.array(values.shape) // counts, np.array(list(np.ndindex(*counts)))
    cells = np.array([values[tuple(map(slice, place * size, (place + 1) * size))].T for place in places])
    faces = [
        (places[:, [axis]] + np.linspace(0, 1, size[axis] + 1)) * sides[axis] / counts[axis]
        for axis in range(3)
    ]
    return places, cells, faces


def test_plate_carree_patch_far_from_the_equator(tmp_path):
    """At a declination of 60°, a CAR pixel is half as wide on the sky as CDELT1 says."""
    cards = SKY | STEPS | {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL2": 0.0, "CRPIX2": 5.5 - 6000}
    field = sf.read_field(write_fits(tmp_path / "i.fits", IMAGE, cards))
    assert field.boxsize == pytest.approx((0.06, 0.1), rel=0.01)


def test_image_too_large_to_be_flat(tmp_path):
    """An image of 180° by 150° is no plane, which must not pass in silence."""
    cards = SKY | {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL2": 0.0, "CDELT1": -15.0, "CDELT2": 15.0}
    with warning("flat|plane|project|curv|spher|HEALPix"):
        sf.read_field(write_fits(tmp_path / "i.fits", IMAGE, cards))


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"CTYPE3": "STOKES"}, "stokes|polari|length"),
        ({"CTYPE3": "TIME", "CUNIT3": "s"}, "time|length"),
        ({"CUNIT3": "Hz"}, "Hz|frequency|spectral|length"),
    ],
    ids=["stokes", "time", "frequency"],
)
def test_fits_axis_that_is_no_length(cards, cause, tmp_path):
    """A third axis of Stokes parameters, times or frequencies is not correlated as space in silence."""
    path = write_fits(tmp_path / "c.fits", CUBE, SKY | STEPS | {"CRVAL3": 1.0, "CDELT3": 1.0} | cards)
    with warning(cause):
        sf.read_field(path)


@pytest.mark.parametrize(
    "mirrored",
    [{"CDELT1": 0.01, "CDELT2": 0.01}, {"CD1_1": 0.01, "CD2_2": 0.01}],
    ids=["CDELT", "CD"],
)
def test_odd_part_of_a_sky_stored_mirrored(mirrored, tmp_path):
    """One sky, stored with east to the left or to the right, has one parity-odd part."""
    paths = write_fits(tmp_path / "a.fits", IMAGE, SKY | STEPS), tmp_path / "b.fits"
    write_fits(paths[1], IMAGE[::-1], SKY | mirrored)
    options = {"parity": "all", "normalize": False, "engine": "direct"}
    a, b = (sf.npcf(sf.read_field(path), 3, [0.005, 0.016, 0.027], 2, **options).values for path in paths)
    assert abs(a.imag).max() > 1
    np.testing.assert_allclose(b, a, atol=1e-6)


def test_blank_in_an_unsigned_image(tmp_path):
    """BLANK gives the stored value of undefined pixels, before BZERO is added, and they are masked."""
    counts, bad = (100 * IMAGE).astype(np.uint16), IMAGE > 3
    counts[bad] = 65535
    assert_masked(sf.read_field(write_fits(tmp_path / "i.fits", counts, {"BLANK": 32767})), bad)


def test_integer_null_in_a_healpix_map(tmp_path):
    """Pixels of a map of counts that equal TNULL are masked."""
    bad = np.arange(48) % 7 == 0
    column = fits.Column("COUNTS", "J", null=-1, array=np.where(bad, -1, np.arange(48)))
    assert_masked(sf.read_skymap(write_healpix(tmp_path / "m.fits", [column])), bad)


def test_ccddata_with_a_mask():
    """A CCDData's mask is True for the bad pixels, and they are left out."""
    assert_masked(sf.Field(CCDData(IMAGE, unit="adu", mask=IMAGE > 3), periodic=False), IMAGE > 3)


def test_ccddata_file_with_a_mask_extension(tmp_path):
    """CCDData saves its mask as the extension MASK, with 1 for the bad pixels."""
    CCDData(IMAGE.T, unit="adu", mask=IMAGE.T > 3).write(path := tmp_path / "i.fits")
    assert_masked(sf.read_field(path, "PRIMARY"), IMAGE > 3)


def write_netcdf4(path, values, attributes):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2,netcdf=4.9.2,hdf5=1.14.3")
        file.create_dataset("t", data=values).attrs.update(attributes)
        for axis, name in enumerate("xyz"):
            file.create_dataset(name, data=np.arange(values.shape[axis], dtype=float)).make_scale(name)
            file["t"].dims[axis].attach_scale(file[name])
    return path


def test_netcdf4_fill_value(tmp_path):
    """Cells that equal _FillValue are masked."""
    values = np.where(CUBE > 45, -9999, CUBE).astype("f4")
    path = write_netcdf4(tmp_path / "c.nc", values, {"_FillValue": np.array([-9999], "f4")})
    assert_masked(sf.read_field(path, "t"), CUBE > 45)


def test_netcdf4_packed_values(tmp_path):
    """Packed integers are multiplied by scale_factor, and then add_offset is added."""
    packing = {"scale_factor": [0.25], "add_offset": [20.0]}
    path = write_netcdf4(tmp_path / "c.nc", (4 * (CUBE - 20)).astype("i2"), packing)
    assert_mesh(sf.read_field(path, "t"), CUBE)


def test_map_and_mask_in_different_coordinates(tmp_path):
    """A mask in equatorial coordinates does not fit a map in Galactic ones."""
    skymap = write_healpix(tmp_path / "a.fits", [fits.Column("T", "D", array=np.arange(48))], COORDSYS="G")
    mask = write_healpix(tmp_path / "b.fits", [fits.Column("T", "D", array=np.arange(48) > 9)], COORDSYS="C")
    with refusing("coord|galactic|frame"):
        sf.read_skymap(skymap, mask=mask)


@pytest.mark.parametrize(("box", "edge"), [(np.float32, float), (float, np.float32)], ids=["box", "edges"])
def test_single_precision_lengths_keep_cells_in_their_bins(box, edge):
    """A box or edges in float32 give what the same decimals give in float64, when cells lie on the edges."""
    values, edges = np.random.default_rng(2).random((14, 14)), np.array([0.05, 0.1, 0.15, 0.2])
    expected = sf.npcf(sf.Field(values, 0.7), 2, edges, normalize=False, engine="direct")
    result = sf.npcf(sf.Field(values, box(0.7)), 2, edges.astype(edge), normalize=False, engine="direct")
    np.testing.assert_allclose(result.values, expected.values, rtol=1e-6)


def test_virtual_dataset_that_lacks_a_source(tmp_path):
    """HDF5 gives zeros for the half whose file was not copied along, so it is refused."""
    layout = h5py.VirtualLayout(CUBE.shape, float)
    layout[:6] = h5py.VirtualSource("a.h5", "rho", (6, 8, 4))
    layout[6:] = h5py.VirtualSource("b.h5", "rho", (6, 8, 4))
    write_hdf5(tmp_path / "a.h5", {"rho": CUBE[:6]})
    with h5py.File(path := tmp_path / "c.h5", "w") as file:
        file.create_virtual_dataset("rho", layout)
    with refusing(r"virtual|source|missing|b\.h5"):
        np.asarray(sf.read_field(path).values)


def write_flash(path, blocks=slice(None), guards=0):
    _, cells, faces = cut(CUBE, (2, 2, 1), (3, 2, 1))
    cells = np.pad(cells, [(0, 0)] + [(guards, guards)] * 3, constant_values=-1)[blocks]
    scalars = {"nxb": 6, "nyb": 4, "nzb": 4, "dimensionality": 3}
    scalars |= {"globalnumblocks": 4, "splitnumblocks": len(cells)}
    datasets = {
        "dens": cells,
        "unknown names": [[b"dens"]],
        "bounding box": np.stack([face[:, [0, -1]] for face in faces], 1)[blocks],
        "node type": [1] * len(cells),
        "refine level": [1] * len(cells),
        "integer scalars": np.array(
            [(name.ljust(80), value) for name, value in scalars.items()], [("name", "S80"), ("value", "i4")]
        ),
    }
    return write_hdf5(path, datasets)


def test_flash_output_split_over_files(tmp_path):
    """One file holds two of the run's four blocks, and that half is not the periodic box."""
    path = write_flash(tmp_path / "run_s0000_hdf5_chk_0007", slice(2))
    write_flash(tmp_path / "run_s0001_hdf5_chk_0007", slice(2, 4))
    with refusing("split|blocks|files"):
        sf.read_field(path)


def test_flash_checkpoint_with_guard_cells(tmp_path):
    """Blocks larger than nxb, nyb and nzb hold guard cells, which are no part of the mesh."""
    assert_mesh(sf.read_field(write_flash(tmp_path / "run_hdf5_chk_0007", guards=4)), CUBE, (3, 2, 1))


def test_the_well_time_series(tmp_path):
    """The Well stores [trajectory, time, x, y, z], and three times of a cube are no 4D mesh."""
    datasets = {f"dimensions/{name}": np.arange(n, dtype="f4") for name, n in zip("xyz", CUBE.shape)}
    datasets |= {"dimensions/time": [0.0, 0.1, 0.2], "t0_fields/density": [[CUBE, 2 * CUBE, 3 * CUBE]]}
    attributes = {
        "/": {"dataset_name": "run", "grid_type": "cartesian", "n_spatial_dims": 3, "n_trajectories": 1},
        "dimensions": {"spatial_dims": ["x", "y", "z"]},
        "t0_fields": {"field_names": ["density"]},
        "t0_fields/density": {"dim_varying": [True] * 3, "sample_varying": True, "time_varying": True},
    }
    with refusing("time|trajector"):
        sf.read_field(write_hdf5(tmp_path / "c.hdf5", datasets, attributes), "density")


def test_parthenon_blocks(tmp_path):
    """Parthenon stores a scalar as [block, z, y, x], and the blocks are no fourth axis."""
    places, cells, faces = cut(CUBE, (2, 2, 1), (3, 2, 1))
    datasets = {"density": cells, "Levels": [0] * 4, "LogicalLocations": places}
    for name, face in zip("xyz", faces):
        datasets |= {f"Locations/{name}": face, f"VolumeLocations/{name}": (face[:, 1:] + face[:, :-1]) / 2}
    info = {"OutputFormatVersion": 3, "Coordinates": "UniformCartesian", "NumDims": 3, "MaxLevel": 0}
    info |= {"NumMeshBlocks": 4, "MeshBlockSize": [6, 4, 4], "IncludesGhost": 0, "NGhost": 2}
    info |= {"RootGridSize": CUBE.shape, "RootGridDomain": [0.0, 3, 1, 0, 2, 1, 0, 1, 1]}
    info |= {"OutputDatasetNames": ["density"], "ComponentNames": ["density"], "NumComponents": [1]}
    path = write_hdf5(
        tmp_path / "c.phdf", datasets, {"Info": info | {"BoundaryConditions": ["periodic"] * 6}}
    )
    with refusing("parthenon|block"):
        sf.read_field(path, "density")


def test_enzo_velocities(tmp_path):
    """Enzo's initial velocities are [component, z, y, x], and the components are no fourth axis."""
    attributes = {"Rank": 3, "Dimensions": CUBE.shape, "Component_Rank": 3, "Component_Size": CUBE.size}
    attributes |= {"TopGridStart": [0, 0, 0], "TopGridEnd": [11, 7, 3], "TopGridDims": CUBE.shape}
    name = "GridVelocities"
    path = write_hdf5(tmp_path / name, {name: [CUBE.T, 2 * CUBE.T, 3 * CUBE.T]}, {name: attributes})
    with refusing("enzo|component|vector"):
        sf.read_field(path)


def test_pluto_without_a_timestep_group(tmp_path):
    """Older PLUTO keeps vars at the root, still as (z, y, x) and with the box in node_coords."""
    nodes, centres = np.indices((5, 9, 13), "f4")[::-1] / 4, (np.indices((4, 8, 12), "f4")[::-1] + 0.5) / 4
    datasets = {"vars/rho": CUBE.T}
    for name, node, centre in zip("XYZ", nodes, centres):
        datasets |= {f"node_coords/{name}": node, f"cell_coords/{name}": centre}
    assert_mesh(sf.read_field(write_hdf5(tmp_path / "data.0001.dbl.h5", datasets), "rho"), CUBE, (3, 2, 1))


@pytest.mark.parametrize(
    "cards",
    [{"CTYPE3": "VELO-LSR", "CUNIT3": "M/S", "CDELT3": 500.0}, {"CTYPE3": "FREQ", "CDELT3": 0.0}],
    ids=["unit in capitals", "no channel width"],
)
def test_radio_image_with_loose_cards_on_its_single_channel(cards, tmp_path):
    """The spectral axis has one pixel, so its cards do not matter to the image."""
    path = write_fits(tmp_path / "i.fits", IMAGE[..., None, None], SKY | STEPS | cards | {"CTYPE4": "STOKES"})
    field = sf.read_field(path)
    assert field.shape == IMAGE.shape and field.boxsize == pytest.approx((0.12, 0.1), rel=1e-3)


@pytest.mark.parametrize("unit", ["degree", "DEGREE"])
def test_degrees_spelled_out(unit, tmp_path):
    """CUNIT spells out deg."""
    path = write_fits(tmp_path / "i.fits", IMAGE, SKY | STEPS | {"CUNIT1": unit, "CUNIT2": unit})
    assert sf.read_field(path).boxsize == pytest.approx((0.12, 0.1), rel=1e-3)


def write_athena(path, sides=(3, 2, 1), level=0, sum_x1=False, dtype="f4"):
    places, cells, faces = cut(CUBE, (2, 2, 2), sides)
    if sum_x1:
        cells, faces[0] = cells.sum(3, keepdims=True), faces[0][:, [0, -1]]
    datasets = {"prim": cells[None].astype(dtype), "Levels": [level] * 8, "LogicalLocations": places}
    root = {"Coordinates": np.bytes_("cartesian"), "RootGridSize": np.array(CUBE.shape) >> level}
    root |= {"MeshBlockSize": cells.shape[:0:-1], "NumMeshBlocks": 8, "MaxLevel": level, "NumVariables": [1]}
    root |= {"DatasetNames": np.array([b"prim"]), "VariableNames": np.array([b"rho"])}
    for axis, face in enumerate(faces, 1):
        datasets[f"x{axis}f"] = face.astype(dtype)
        datasets[f"x{axis}v"] = ((face[:, 1:] + face[:, :-1]) / 2).astype(dtype)
        root[f"RootGridX{axis}"] = np.array([0, sides[axis - 1], 1], "f4")
    return write_hdf5(path, datasets, {"/": root})


def test_athena_sum_along_an_axis(tmp_path):
    """With x1_sum each block holds its own sum, and the blocks along x1 add up to the map."""
    assert_mesh(sf.read_field(write_athena(tmp_path / "c.athdf", sum_x1=True)), CUBE.sum(0), (2, 1))


def test_athena_mesh_refined_everywhere(tmp_path):
    """All blocks are on level 1, so the mesh is uniform, at twice the root grid's resolution."""
    assert_mesh(sf.read_field(write_athena(tmp_path / "c.athdf", level=1)), CUBE, (3, 2, 1))


def test_athena_in_half_precision(tmp_path):
    """Faces in float16 are uneven by rounding alone, and the mesh is not stretched."""
    assert_mesh(sf.read_field(write_athena(tmp_path / "c.athdf", (1, 1, 1), dtype="f2")), CUBE, (1, 1, 1))


def test_hdf5_compressed_with_blosc(tmp_path):
    """Quijote's files use the Blosc filter, which hdf5plugin provides without the user importing it."""
    raw = CUBE.astype("<f4").tobytes()
    frame = struct.pack("<4B3I", 2, 1, 2, 4, len(raw), len(raw), len(raw) + 16) + raw  # stored as it is
    blosc = {"compression": 32001, "compression_opts": (2, 2, 4, len(raw), 5, 1, 0)}
    with h5py.File(path := tmp_path / "c.h5", "w") as file:
        df = file.create_dataset(
            "df", CUBE.shape, "<f4", chunks=CUBE.shape, allow_unknown_filter=True, **blosc
        )
        df.id.write_direct_chunk((0, 0, 0), frame)
    assert_mesh(sf.read_field(path), CUBE)


@pytest.mark.parametrize(
    "cards", [{"OBJECT": "PARTIAL"}, {"INDXSCHM": "explicit"}], ids=["OBJECT", "lower case"]
)
def test_partial_healpix_map(cards, tmp_path):
    """OBJECT alone, or INDXSCHM in any letter case, says that the first column lists the pixels."""
    pixels, values = np.array([3, 7, 20, 21, 40]), np.array([1.5, 2.5, 3.5, 4.5, 5.5])
    columns = [fits.Column("PIXEL", "J", array=pixels), fits.Column("SIGNAL", "E", array=values)]
    skymap = sf.read_skymap(write_healpix(tmp_path / "m.fits", columns, **cards))
    assert np.array_equal(skymap.values[pixels], values)
    assert_masked(skymap, ~np.isin(np.arange(48), pixels))


def test_legacy_vtk(tmp_path):
    """Athena's VTK files count nodes in DIMENSIONS, and hold big-endian cells with x the fastest."""
    header = (
        "# vtk DataFile Version 2.0\nPRIMITIVE vars at time= 1.0, level= 0, domain= 0\nBINARY\n"
        "DATASET STRUCTURED_POINTS\nDIMENSIONS 13 9 5\nORIGIN 0 0 0\nSPACING 0.25 0.25 0.25\n"
        "CELL_DATA 384\nSCALARS density float\nLOOKUP_TABLE default\n"
    )
    (path := tmp_path / "c.vtk").write_bytes(header.encode() + CUBE.T.astype(">f4").tobytes())
    assert_mesh(sf.read_field(path), CUBE, (3, 2, 1))


def test_netcdf3(tmp_path):
    """A classic NetCDF file holds one variable, with the dimensions (x, y, z)."""
    with netcdf_file(path := tmp_path / "c.nc", "w") as file:
        for name, n in zip("xyz", CUBE.shape):
            file.createDimension(name, n)
        file.createVariable("rho", "f", ("x", "y", "z"))[:] = CUBE
    assert_mesh(sf.read_field(path), CUBE)


def test_zarr_folder(tmp_path):
    """A Zarr array is a folder, and its path opens like that of a file."""
    (path := tmp_path / "c.zarr").mkdir()
    layout = {"zarr_format": 2, "shape": CUBE.shape, "chunks": CUBE.shape, "dtype": "<f8", "order": "C"}
    (path / ".zarray").write_text(json.dumps(layout | {"compressor": None, "filters": None, "fill_value": 0}))
    (path / "0.0.0").write_bytes(CUBE.astype("<f8").tobytes())
    assert_mesh(sf.read_field(path), CUBE)


@pytest.mark.parametrize("layout", ["grid", "columns"])
def test_mesh_as_text(layout, tmp_path):
    """An image saved by numpy.savetxt, or as rows of x, y and a value, opens as a field."""
    image, path = normal(12, 10), tmp_path / "mesh.csv"
    if layout == "grid":
        np.savetxt(path, image, delimiter=",")
    else:
        cells = np.indices(image.shape).reshape(2, -1).T + 0.5
        np.savetxt(path, np.c_[cells, image.ravel()], delimiter=",", header="x,y,rho", comments="")
    np.testing.assert_allclose(sf.read_field(path).values, image)


def test_fits_image_in_memory():
    """read_field takes an HDU as it takes the file that holds it."""
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.01, "CDELT2": 0.01}
    field = sf.read_field(fits.PrimaryHDU(normal(10, 12), fits.Header(cards)))
    assert (field.shape, field.periodic) == ((12, 10), False)
    assert field.boxsize == pytest.approx((0.12, 0.1), rel=1e-3)


def test_mask_in_the_order_of_astropy(tmp_path):
    fits.writeto(path := tmp_path / "i.fits", IMAGE[:10])
    with warning("transpose"):
        sf.read_field(path, mask=fits.getdata(path) > 1)
    fits.writeto(path, IMAGE, overwrite=True)  # here only one order fits
    assert_masked(sf.read_field(path, mask=IMAGE > 1), IMAGE.T <= 1)


@pytest.mark.parametrize(("dtype", "blank"), [("i2", 0), ("i2", -7), ("u1", 255)])
def test_blank_of_any_integer_type(dtype, blank, tmp_path):
    counts = np.where(IMAGE > 3, blank, 9).astype(dtype)
    assert_masked(sf.read_field(write_fits(tmp_path / "i.fits", counts, {"BLANK": blank})), IMAGE > 3)


@pytest.mark.parametrize("store", ["memory", "netcdf3", "zarr2", "zarr3"])
def test_labelled_dataset_gives_axes_box_unit_and_blanks(store, tmp_path):
    import xarray

    values = np.where(CUBE > 45, np.nan, CUBE)
    coordinates = {name: (name, np.arange(n) / 4, {"units": "km"}) for name, n in zip("xyz", CUBE.shape)}
    path = labelled = xarray.Dataset({"rho": (("z", "x", "y"), values.transpose(2, 0, 1))}, coordinates)
    encoding = {"rho": {"_FillValue": -999.0}}
    if store == "netcdf3":
        labelled.to_netcdf(path := tmp_path / "c.nc", engine="scipy", encoding=encoding)
    elif store != "memory":
        pytest.importorskip("zarr", "3")
        labelled.to_zarr(path := tmp_path / "c.zarr", zarr_format=int(store[-1]), encoding=encoding)
    field = sf.read_field(path)
    assert_mesh(field, values, (3, 2, 1))
    assert field.unit == "km"


def test_rectilinear_vtk_with_a_vector(tmp_path):
    text = "# vtk DataFile Version 2.0\nrun\nASCII\nDATASET RECTILINEAR_GRID\nDIMENSIONS 13 9 5\n"
    for name, n in zip("XYZ", CUBE.shape):
        text += f"{name}_COORDINATES {n + 1} float\n{' '.join(map(str, np.arange(n + 1) / 4))}\n"
    vector = np.stack([CUBE.T, 2 * CUBE.T, 3 * CUBE.T], -1)
    (path := tmp_path / "c.vtk").write_text(
        f"{text}CELL_DATA 384\nVECTORS vel float\n{' '.join(map(str, vector.flat))}"
    )
    assert_mesh(sf.read_field(path, "vel2"), 2 * CUBE, (3, 2, 1))


def test_tables_of_points_and_lattices_are_told_apart(tmp_path):
    np.savetxt(path := tmp_path / "t.txt", normal(200, 6))
    with refusing("read_catalog"):
        sf.read_field(path)
    np.savetxt(path, np.c_[np.indices(CUBE.shape).reshape(3, -1).T / 4, CUBE.ravel()])
    assert_mesh(sf.read_field(path), CUBE, (3, 2, 1))
    with warning("lattice"):
        sf.read_catalog(path)
