"""Opening and writing files safely."""

import io
import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.stored import import_h5py, unreadable
from ..errors import InputError
from ..inputs.provenance import Provenance

if TYPE_CHECKING:
    import h5py

PathLike = str | bytes | os.PathLike
Name = Path | str  # a file, or what a message calls an object in memory


class WithHeader(Protocol):
    """A FITS HDU, or an object that wraps one, such as a CCDData or a SpectralCube."""

    @property
    def header(self) -> object: ...


# What a reader opens. Tables, data frames and xarray's objects are arrays or mappings.
Readable = PathLike | ArrayLike | Mapping[str, ArrayLike] | WithHeader | Sequence[WithHeader]
NameOrNumber = str | int  # the name or the number of a dataset, an HDU or a column

HEAD_BYTES = 4104
GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Origin:
    """What a reader was given: a file, or an object that is `held` in memory."""

    name: Name
    kind: str  # its row in the table of formats
    held: Any = None

    @property
    def path(self) -> Path:
        return Path(self.name)

    def provenance(self, dataset: str | None) -> Provenance:
        return Provenance(str(self.path.resolve()), dataset) if self.held is None else Provenance()


def as_path(path: Any) -> Path:
    try:
        return Path(os.fsdecode(path)).expanduser()
    except TypeError:
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.") from None


@contextmanager
def corrupt_as_refusal(path: Name) -> Iterator[None]:
    """Turn every other error within into a refusal, since parsers raise all types at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise unreadable(path, error) from error


def nonempty_head(path: Path) -> bytes:
    if not (head := read_head(path)):
        raise InputError(f"{path} is empty.")
    return head


def is_hdf5(path: Path, head: bytes) -> bool:
    """Look for HDF5's signature, which may follow a block of the user's own."""
    return any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096))


@contextmanager
def open_hdf5(path: PathLike) -> Iterator["h5py.File"]:
    path = as_path(path)
    if not is_hdf5(path, nonempty_head(path)):
        raise InputError(f"{path} is not an HDF5 file, so sarafft did not write it.")
    with corrupt_as_refusal(path), import_h5py().File(path, "r") as file:
        yield file


def text(value: Any) -> str:
    """Return a name from a file as plain text, without control characters."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    name = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "".join(c if c.isprintable() else "?" for c in name.strip("\0 "))


def stored_kind(file: Any) -> str | None:
    """Return what sarafft wrote in an HDF5 file, or None if it did not write it."""
    name = text(file.attrs.get("format", ""))
    return name.removeprefix("sarafft ") if name.startswith("sarafft ") else None


def check_format(file: Any, kind: str, version: int) -> None:
    if stored_kind(file) != kind:
        raise InputError(f"{file.filename} is not a sarafft {kind} file. Name another file.")
    if (stored := int(file.attrs["format_version"])) > version:
        raise InputError(
            f"{file.filename} has format version {stored}, but this sarafft reads up to version {version}. "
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
    """Write a file in one of our formats. It is built in memory, since HDF5 crashes when the disk fills under it."""
    image = io.BytesIO()
    with import_h5py().File(image, "w") as file:
        file.attrs.update(format=f"sarafft {kind}", format_version=version)
        yield file
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary file that takes the place of `path` only once it is whole and on disk."""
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
