"""Opening and writing files safely."""

import io
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays.foreign import table_columns
from ..arrays.stored import import_h5py, unreadable
from ..errors import InputError
from ..inputs.provenance import Provenance

if TYPE_CHECKING:
    import h5py

PathLike = str | bytes | os.PathLike
Name = Path | str  # a file, or what a message calls an object in memory

HEAD_BYTES = 4104
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"SIMPLE  =": "fits",
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"# vtk DataFile": "vtk",
}


@dataclass(frozen=True)
class Origin:
    """What a reader was given: a file, or an object that is `held` in memory."""

    name: Name
    kind: str  # as `recognize` gives it; or, in memory: fits, xarray, table or array
    held: Any = None

    @property
    def path(self) -> Path:
        return Path(self.name)

    def provenance(self, dataset: str | None) -> Provenance:
        return Provenance(str(self.path.resolve()), dataset) if self.held is None else Provenance()


def locate(given: Any) -> Origin:
    if isinstance(given, PathLike):
        return Origin(*recognize(given))
    name = f"The {type(given).__name__}"
    if hasattr(given, "to_hdu") or hasattr(type(given), "hdu"):  # CCDData; a SpectralCube or its moment map
        return Origin(name, "fits", given.to_hdu() if hasattr(given, "to_hdu") else [given.hdu])
    if hasattr(given, "writeto"):
        return Origin(name, "fits", given if isinstance(given, list) else [given])
    if hasattr(given, "coords") and hasattr(given, "dims"):
        return Origin(name, "xarray", given)
    if table_columns(given) is not None:
        return Origin(name, "table", given)
    if hasattr(given, "shape") and hasattr(given, "dtype"):
        return Origin(name, "array", given)
    raise InputError(f"Expected the path of a file, or a table, HDU or array, not {type(given).__name__}.")


def as_path(path: Any) -> Path:
    try:
        return Path(os.fsdecode(path)).expanduser()
    except TypeError:
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.") from None


def recognize(path: Any) -> tuple[Path, str]:
    """A file's format, by its content: hdf5, netcdf, zarr, npy, npz, fits, parquet, vtk, gadget, text or binary."""
    path = as_path(path)
    if any(os.path.isfile(path / name) for name in (".zarray", ".zgroup", "zarr.json")):
        return path, "zarr"
    try:
        with open(path, "rb") as file:
            head = file.read(4104)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    if not head:
        raise InputError(f"{path} is empty.")
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return path, "hdf5"
    if head.startswith(b"\x1f\x8b"):
        import gzip

        with corrupt_as_refusal(path), gzip.open(path) as unpacked:
            return path, "fits" if unpacked.read(9) == b"SIMPLE  =" else "text"
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return path, name
    for order in ("little", "big"):
        marker = (256).to_bytes(4, order)  # type: ignore[arg-type]
        if any(head.startswith(marker, k) and head.startswith(marker, k + 260) for k in (0, 16)):
            return path, "gadget"
    control = sum(byte < 32 and byte not in b"\0\t\n\r\f\x1a" for byte in head)
    return path, "binary" if control > len(head) // 50 or not head.strip(b"\0") else "text"


@contextmanager
def corrupt_as_refusal(path: Name) -> Iterator[None]:
    """Parsers raise errors of every type at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise unreadable(path, error) from error


@contextmanager
def open_hdf5(path: PathLike) -> Iterator["h5py.File"]:
    path, kind = recognize(path)
    if kind != "hdf5":
        raise InputError(f"{path} is not an HDF5 file, so sarafft did not write it.")
    with corrupt_as_refusal(path), import_h5py().File(path, "r") as file:
        yield file


def text(value: Any) -> str:
    """A name from a file as plain text, without control characters."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    name = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "".join(c if c.isprintable() else "?" for c in name.strip("\0 "))


def stored_kind(file: Any) -> str | None:
    """What sarafft wrote in an HDF5 file, if it wrote it."""
    name = text(file.attrs.get("format", ""))
    return name.removeprefix("sarafft ") if name.startswith("sarafft ") else None


def check_format(file: Any, kind: str, version: int) -> None:
    if stored_kind(file) != kind:
        raise InputError(f"{file.filename} is not a sarafft {kind} file. Name another file.")
    if (found := int(file.attrs["format_version"])) > version:
        raise InputError(
            f"{file.filename} has format version {found}, but this sarafft reads up to version {version}. "
            "Upgrade sarafft."
        )


def check_output(path: PathLike) -> Path:
    """Refuse a place that cannot be written, before the work is done."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is a pipe or a device. Name a file.")
    folder = path.resolve().parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is missing or read-only.")
    return path


def check_replaceable(path: PathLike, what: str, is_one: Callable[[Path], bool]) -> Path:
    """Refuse to write over a file, unless it is empty or `is_one` tells that it is `what` is to be written."""
    path = check_output(path)
    if path.exists() and path.stat().st_size and not is_one(path):
        raise InputError(f"{path} exists and is not {what}, so it is not overwritten. Choose another name.")
    return path


def read_head(path: Path) -> bytes:
    """Return the first bytes of a file, which are enough to tell its format."""
    try:
        with open(path, "rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None


@contextmanager
def new_hdf5(path: Path, kind: str, version: int) -> Iterator["h5py.File"]:
    """A file in one of our formats. It is built in memory, since HDF5 crashes when the disk fills under it."""
    image = io.BytesIO()
    with import_h5py().File(image, "w") as file:
        file.attrs.update(format=f"sarafft {kind}", format_version=version)
        yield file
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole and on disk."""
    path = path.resolve()
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
