"""The table of formats: how each is recognised, opened and read.

A new format is one module beside this one, and one row in `FORMATS`.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...arrays.foreign import table_columns
from ...errors import InputError
from .. import containers, lattice
from ..files import Name, Origin, PathLike, as_path, corrupt_as_refusal, is_hdf5, nonempty_head, open_hdf5
from ..parsed import Contents, ParsedMap, ParsedMesh, ParsedTable, no_dataset
from . import astropy_tables, fits, hdf5_kinds, labelled, numpy_files, parquet, snapshots, votable, vtk
from . import text as text_tables

LEAST_IMAGE_COLUMNS = 32  # of a table without names, for it to be taken as an image

Parsed = TypeVar("Parsed")
Opener = Callable[[Origin], AbstractContextManager[Any]]
Reader = Callable[
    [Any, Any, Any], Parsed
]  # takes the origin's name, what `open` gave, and the user's `dataset`


@dataclass(frozen=True)
class Format:
    """One kind of file, or of object in memory. A reader that is left out gives a refusal."""

    open: Opener
    signature: bytes | tuple[bytes, ...] = ()  # how a file starts
    recognize: Callable[[Path, bytes], bool] | None = None  # or a test of its path and its first bytes
    read_mesh: Reader[ParsedMesh] | None = None
    read_table: Reader[ParsedTable] | None = None
    read_map: Reader[ParsedMap] | None = None
    contents: Reader[Contents] | None = None
    # Whether there is a single array, so that the components of a vector go by number and not by name.
    holds_one_array: Callable[[Name, Any], bool] | None = None
    other_files: Callable[[Path, Any], list[Path]] | None = None  # that hold some of its data
    may_be_raw: bool = False  # raw binary values can be mistaken for it


def _parsing(parse: Callable[[Path], object]) -> Opener:
    """Open a format that needs no file to stay open."""
    return lambda origin: nullcontext(parse(origin.path))


def _unopened(origin: Origin) -> AbstractContextManager[Any]:
    return nullcontext(origin.held)


def _parse_text(path: Path) -> ParsedTable:
    if described := astropy_tables.format_of(path):
        return astropy_tables.read_table(path, described)
    return text_tables.read_table(path)


def _single_table(description: str, open: Opener, **row: Any) -> Format:
    """Make the row of a format whose `open` gives a ParsedTable. Its rows may be points, or the cells of a mesh."""

    def read_table(path: Name, table: ParsedTable, dataset: object) -> ParsedTable:
        no_dataset(path, dataset)
        return table

    def contents(path: Name, table: ParsedTable, dataset: object) -> Contents:
        holds = "field" if not table.names and table.count >= LEAST_IMAGE_COLUMNS else "catalog"
        return Contents(holds, description, {"columns": table.names or f"{table.count}, without names"})

    return Format(open, read_mesh=lattice.read_mesh, read_table=read_table, contents=contents, **row)


def _single_array(open: Opener, **row: Any) -> Format:
    """Make the row of a format whose `open` gives one array."""
    return Format(
        open,
        read_mesh=numpy_files.read_array_mesh,
        read_table=numpy_files.read_array_table,
        holds_one_array=lambda *_: True,
        **row,
    )


def _named_arrays(description: str, open: Opener, **row: Any) -> Format:
    """Make the row of a format whose `open` gives arrays by name, with named dimensions."""
    return Format(
        open,
        read_mesh=labelled.read_mesh,
        read_table=containers.read_table,
        contents=partial(containers.contents, description),
        **row,
    )


# A file is of the first format that recognises it, and else "binary".
FORMATS = {
    "hdf5": Format(
        lambda origin: open_hdf5(origin.path),
        recognize=is_hdf5,
        read_mesh=hdf5_kinds.read_mesh,
        read_table=hdf5_kinds.read_table,
        contents=hdf5_kinds.contents,
        other_files=hdf5_kinds.other_files,
    ),
    "fits": Format(
        fits.open_fits,
        recognize=fits.recognize,
        read_mesh=fits.read_mesh,
        read_table=fits.read_table,
        read_map=fits.read_map,
        contents=fits.contents,
        holds_one_array=fits.holds_one_array,
    ),
    "npy": _single_array(
        _parsing(numpy_files.open_npy),
        signature=b"\x93NUMPY",
        read_map=numpy_files.read_array_map,
        contents=numpy_files.npy_contents,
    ),
    "npz": Format(
        _parsing(numpy_files.open_npz),
        signature=b"PK\x03\x04",
        read_mesh=numpy_files.read_npz_mesh,
        read_table=numpy_files.read_npz_table,
        contents=partial(containers.contents, "NumPy .npz"),
    ),
    "parquet": _single_table("parquet table", _parsing(parquet.read_table), signature=b"PAR1"),
    "netcdf": _named_arrays(
        "netcdf arrays", _parsing(labelled.open_netcdf3), signature=(b"CDF\x01", b"CDF\x02")
    ),
    "zarr": _named_arrays(
        "zarr arrays", _parsing(labelled.open_zarr), other_files=lambda path, _: sorted(path.rglob("*"))
    ),
    "vtk": Format(
        _parsing(vtk.VtkFile), signature=b"# vtk DataFile", read_mesh=vtk.read_mesh, contents=vtk.contents
    ),
    "gadget": Format(
        _parsing(snapshots.binary_header),
        recognize=snapshots.is_binary,
        read_table=snapshots.read_binary,
        contents=snapshots.binary_contents,
        other_files=lambda path, header: snapshots.all_files(path, header.files),
        may_be_raw=True,
    ),
    "votable": Format(
        _parsing(votable.open_tables),
        recognize=votable.recognize,
        read_mesh=votable.read_mesh,
        read_table=votable.read_table,
        contents=votable.contents,
    ),
    "text": _single_table(
        "text table", _parsing(_parse_text), recognize=text_tables.recognize, may_be_raw=True
    ),
    "binary": Format(
        _unopened, contents=numpy_files.raw_contents, holds_one_array=lambda *_: True, may_be_raw=True
    ),
    # Objects in memory. An HDU goes by the row of FITS.
    "xarray": Format(
        _unopened,
        read_mesh=labelled.read_xarray,
        read_table=labelled.read_xarray_table,
        holds_one_array=lambda _, held: not hasattr(held, "data_vars"),
    ),
    "table": _single_table("table", lambda origin: nullcontext(containers.from_memory(origin.held))),
    "array": _single_array(_unopened),
}


def recognize(path: Path) -> str:
    """Name a file's format by its content, whatever its suffix."""
    if labelled.is_zarr(path):  # a folder, which has no first bytes
        return "zarr"
    head = nonempty_head(path)
    for kind, row in FORMATS.items():
        if head.startswith(row.signature) or (row.recognize and row.recognize(path, head)):
            return kind
    return "binary"


def locate(given: Any) -> Origin:
    """Tell what a reader was given: a file of some format, or an object in memory."""
    if isinstance(given, PathLike):
        path = as_path(given)
        return Origin(path, recognize(path))
    name = f"The {type(given).__name__}"
    if hasattr(given, "to_hdu"):  # CCDData
        return Origin(name, "fits", given.to_hdu())
    if hasattr(type(given), "hdu"):  # a SpectralCube, or its moment map
        return Origin(name, "fits", [given.hdu])
    if hasattr(given, "writeto"):
        return Origin(name, "fits", given if isinstance(given, list) else [given])
    if hasattr(given, "coords") and hasattr(given, "dims"):
        return Origin(name, "xarray", given)
    if table_columns(given) is not None:
        return Origin(name, "table", given)
    if hasattr(given, "shape") and hasattr(given, "dtype"):
        return Origin(name, "array", given)
    raise InputError(f"Expected the path of a file, or a table, HDU or array, not {type(given).__name__}.")


@contextmanager
def naming(path: Name) -> Iterator[None]:
    """Make every refusal within name the file, and every other error a refusal."""
    try:
        with corrupt_as_refusal(path):
            yield
    except InputError as error:
        if str(path) not in str(error):
            error.args = (f"{path}: {error}",)
        raise


def find_mesh(
    origin: Origin, dataset: object = None, shape: object = None, dtype: object = None
) -> ParsedMesh:
    """Read a mesh. With `shape` or `dtype`, the file is taken to be raw binary values."""
    name, row = origin.name, FORMATS[origin.kind]
    if origin.kind == "binary" or shape is not None or dtype is not None:
        if not row.may_be_raw:
            raise InputError(
                f"shape and dtype are for raw binary, but {name} is {origin.kind} and states its own."
            )
        no_dataset(name, dataset)
        return ParsedMesh(numpy_files.open_raw(origin.path, shape, dtype))
    if row.read_mesh is None:
        raise InputError(
            f"{name} is a {origin.kind.capitalize()} file, not a mesh. For points, use read_catalog."
        )
    with row.open(origin) as opened:
        return row.read_mesh(name, opened, dataset)


@contextmanager
def open_table(origin: Origin, dataset: object) -> Iterator[ParsedTable]:
    """Open a table, whose columns can be read until the context ends."""
    row = FORMATS[origin.kind]
    if row.read_table is None:
        raise InputError(f"{origin.name} is in no format that sarafft recognises as a catalog.")
    with row.open(origin) as opened:
        yield row.read_table(origin.name, opened, dataset)


def find_map(origin: Origin, dataset: object) -> ParsedMap:
    row = FORMATS[origin.kind]
    if row.read_map is None:
        raise InputError(
            f"{origin.name} is of the kind {origin.kind}, but a HEALPix map must be FITS or .npy."
        )
    with row.open(origin) as opened:
        return row.read_map(origin.name, opened, dataset)


def holds_one_array(origin: Origin) -> bool:
    row = FORMATS[origin.kind]
    if row.holds_one_array is None:
        return False
    with row.open(origin) as opened:
        return row.holds_one_array(origin.name, opened)


def contents_of(path: PathLike, dataset: object = None) -> Contents:
    """Say what a file holds, without reading its data. `dataset` settles it where there are several kinds."""
    origin = locate(path)
    row = FORMATS[origin.kind]
    assert row.contents, "every format of file has one"
    with corrupt_as_refusal(origin.name), row.open(origin) as opened:
        return row.contents(origin.name, opened, dataset)


def other_files(path: Path) -> list[Path]:
    """List the files beside or within this one that hold some of its data. A file that cannot be read has none."""
    with suppress(InputError), corrupt_as_refusal(path):
        origin = locate(path)
        row = FORMATS[origin.kind]
        if row.other_files:
            with row.open(origin) as opened:
                return [other for other in row.other_files(path, opened) if other != path and other.is_file()]
    return []
