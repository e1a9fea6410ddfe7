"""FITS images, cubes, tables and HEALPix maps, through Astropy."""

import gzip
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, optional
from ...inputs.provenance import Measured
from ...inputs.units import DEGREES
from .. import containers
from ..files import GZIP, Name, Origin, corrupt_as_refusal, text
from ..parsed import Contents, ParsedMap, ParsedMesh, ParsedTable, check_fits_in_memory, pick, uniform_box
from .wcs import length_axes, pixels_of, spectral_axes, spectral_coordinate

SIGNATURE = b"SIMPLE  ="
CCD_EXTRAS = ("MASK", "UNCERT", "FLAGS", "PSFIMAGE")  # what Astropy's CCDData writes beside its image
FRAMES = {"G": "Galactic", "C": "equatorial", "Q": "equatorial", "E": "ecliptic", "EQ": "equatorial"}


def recognize(path: Path, head: bytes) -> bool:
    if head.startswith(GZIP):
        with corrupt_as_refusal(path), gzip.open(path) as unpacked:
            head = unpacked.read(len(SIGNATURE))
    return head.startswith(SIGNATURE)


@contextmanager
def open_fits(origin: Origin) -> Iterator["Hdus"]:
    fits = optional("astropy.io.fits", "astro")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # remarks on headers, which users cannot act on
        warnings.filterwarnings("error", message=".*truncated")
        opened = fits.open(origin.name, memmap=False) if origin.held is None else nullcontext(origin.held)
        with opened as file:
            check_fits_in_memory(origin.name, max((hdu.size for hdu in file), default=0))
            yield Hdus(file)


class Hdus(dict):
    """The HDUs that hold data, by name, or by number where names repeat."""

    def __init__(self, file: Any) -> None:
        names, self.primary = [text(hdu.name) for hdu in file], file[0].header
        self.names = [name if name and names.count(name) == 1 else str(k) for k, name in enumerate(names)]
        # TOPCAT keeps the text of a VOTable as a first image.
        super().__init__(
            {name: hdu for name, hdu in zip(self.names, file) if hdu.size and "VOTMETA" not in hdu.header}
        )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: h.shape if h.is_image else (h.header["NAXIS2"], len(h.columns)) for name, h in self.items()
        }

    def name_of(self, dataset: object) -> object:
        """Find an HDU's name from a number, or a name in any letter case."""
        if str(dataset).isdigit() and int(str(dataset)) < len(self.names):
            return self.names[int(str(dataset))]
        return next((name for name in self if name.upper() == str(dataset).upper()), dataset)

    def choose(self, path: Name, dataset: object, image: bool) -> str:
        suitable = {name: shape for name, shape in self.shapes().items() if self[name].is_image == image}
        if not suitable:
            others, reader = ("tables", "read_catalog or read_skymap") if image else ("images", "read_field")
            raise InputError(f"{path} holds only {others}. Open it with {reader}.")
        main = {name: shape for name, shape in suitable.items() if name not in CCD_EXTRAS}
        return pick(path, self.name_of(dataset), main or suitable, suitable)


def read_mesh(path: Name, hdus: Hdus, dataset: object) -> ParsedMesh:
    name = hdus.choose(path, dataset, image=True)
    header = hdus[name].header.copy()  # before Astropy scales the data, and drops the cards that say how
    values = _without_blanks(np.asarray(hdus[name].data), header)
    shape, mesh = values.shape[::-1], ParsedMesh(values, name, True, periodic=False)
    if pixels := pixels_of(path, header, shape, length_axes(path, header, shape)):
        mesh.boxsize, mesh.unit = uniform_box(pixels.sizes * shape, shape)[::-1], pixels.unit
        mesh.backwards = {len(shape) - 1 - axis: falls for axis, falls in pixels.backwards.items()}
        mesh.north = pixels.north
        if pixels.unit == DEGREES and isinstance(header.get("BMAJ"), int | float):  # always in degrees
            mesh.beam = header["BMAJ"] / pixels.sizes[0]
    elif isinstance(header.get("ANGLE"), int | float):  # LensTools: the side in degrees
        mesh.boxsize, mesh.unit = [header["ANGLE"] * n / shape[0] for n in values.shape], DEGREES
    mesh.spectral = {
        len(shape) - 1 - axis: channels for axis, channels in spectral_axes(header, len(shape)).items()
    }
    mesh.quantity = Measured(*(text(header.get(key) or "").strip() for key in ("BTYPE", "BUNIT")))
    mesh.along_spectrum = next(
        (spectral_coordinate(header, axis + 1) for axis in spectral_axes(header, len(shape))), None
    )
    mesh.convention = str(header.get("POLCCONV") or hdus.primary.get("POLCCONV", "")).strip().upper()
    mesh.stokes = _stokes_axis(header, shape)
    if name not in CCD_EXTRAS and "MASK" in hdus and hdus.shapes()["MASK"] == values.shape:
        mesh.flagged = np.asarray(hdus["MASK"].data) != 0
    return mesh


def _stokes_axis(header: Any, shape: tuple[int, ...]) -> tuple[int, list[str]] | None:
    """Return the stored axis of Stokes parameters, and the name of each of its planes. FITS numbers I, Q, U, V
    from 1.
    """
    for n, size in enumerate(shape, 1):
        if str(header.get(f"CTYPE{n}", "")).strip().upper() == "STOKES":
            steps = np.arange(1, size + 1) - header.get(f"CRPIX{n}", 1)
            codes = header.get(f"CRVAL{n}", 1) + steps * header.get(f"CDELT{n}", 1)
            return len(shape) - n, [dict(enumerate("IQUV", 1)).get(round(code), "?") for code in codes]
    return None


def _without_blanks(values: np.ndarray, header: Any) -> np.ndarray:
    """Turn blank pixels into NaN.

    BLANK is the stored integer. Astropy leaves it in an unsigned image, and wherever it is 0.
    """
    if not isinstance(header.get("BLANK"), int) or header["BITPIX"] < 0:
        return values
    blank = header["BLANK"] * header.get("BSCALE", 1) + header.get("BZERO", 0)
    missing = values == (values.dtype.type(blank) if values.dtype.kind == "f" else blank)
    return np.where(missing, np.nan, values) if missing.any() else values


def _column(hdu: Any, name: str) -> np.ndarray:
    """Read a column, with NaN for TNULL, which is the stored integer."""
    values, column = np.asarray(hdu.data[name]), hdu.columns[name]
    if not isinstance(column.null, int | np.integer):
        return values
    missing = values == column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.where(missing, np.nan, values) if missing.any() else values


def is_healpix(hdu: Any) -> bool:
    return not hdu.is_image and (hdu.header.get("PIXTYPE") == "HEALPIX" or "NSIDE" in hdu.header)


def read_table(path: Name, hdus: Hdus, dataset: object) -> ParsedTable:
    name = hdus.choose(path, dataset, image=False)
    if is_healpix(hdu := hdus[name]):
        raise InputError(f"{path} is a HEALPix map. Open it with read_skymap.")
    shapes = {column: hdu.data.dtype[column].shape for column in hdu.columns.names}
    units = {column.name: column.unit for column in hdu.columns}
    table = containers.from_columns(shapes, lambda column: _column(hdu, column), units)
    table.dataset = name
    return table


def read_map(path: Name, hdus: Hdus, dataset: object) -> ParsedMap:
    tables = [hdu for hdu in hdus.values() if not hdu.is_image]
    if not tables:
        raise InputError(f"{path} holds an image, not a HEALPix table. Open it with read_field.")
    hdu = next(filter(is_healpix, tables), tables[0])
    scheme, cover, ordering, frame = (
        str(hdu.header.get(key, "")).strip().upper() for key in ("INDXSCHM", "OBJECT", "ORDERING", "COORDSYS")
    )
    if ordering == "NUNIQ":
        raise InputError(f"{path} has pixels of several sizes. Bring them to one nside first.")
    explicit = scheme == "EXPLICIT" or (cover == "PARTIAL" and scheme != "IMPLICIT")
    columns = hdu.columns.names[explicit:]
    if dataset is None or (str(dataset).isdigit() and int(str(dataset)) < len(columns)):
        dataset = columns[int(str(dataset or 0))]
    alike = [
        column for column in columns if str(dataset).upper() in (column.upper(), column.upper().split("_")[0])
    ]
    dataset = alike[0] if len(alike) == 1 else dataset  # as Q is to Q_STOKES
    name = pick(path, dataset, {column: (hdu.data[column].size,) for column in columns})
    values, pixels = np.array(_column(hdu, name), float).ravel(), 12 * int(hdu.header.get("NSIDE", 0)) ** 2
    if isinstance(blank := hdu.header.get("BAD_DATA"), int | float):
        values[np.isclose(values, blank, 1e-6, 0)] = np.nan
    if explicit:
        check_fits_in_memory(path, 8 * pixels)
        listed, values = values, np.full(pixels, np.nan)
        values[hdu.data.field(0).ravel()] = listed
    if pixels and pixels != len(values):
        raise InputError(
            f"{path} has {len(values):,} pixels, but its NSIDE makes the HEALPix size {pixels:,}."
        )
    nest = {"RING": False, "NEST": True}.get(ordering[:4])
    convention = hdu.header.get("POLCCONV") or hdus.primary.get("POLCCONV", "")
    known_frame, unit = FRAMES.get(frame[:2]) or FRAMES.get(frame[:1]), text(hdu.columns[name].unit or "")
    return ParsedMap(values, name, nest, known_frame, str(convention).strip().upper(), unit)


def holds_one_array(path: Name, hdus: Hdus) -> bool:
    if any(map(is_healpix, hdus.values())):
        raise InputError(f"{path} is a HEALPix map. For polarisation, give read_skymap Q and U alone.")
    return len(hdus) == 1


def contents(path: Name, hdus: Hdus, dataset: object) -> Contents:
    entries = {
        name: shape if hdus[name].is_image else hdus[name].columns.names
        for name, shape in hdus.shapes().items()
    }
    if any(map(is_healpix, hdus.values())):
        return Contents("map", "FITS HEALPix map", entries)
    named = hdus.name_of(dataset)
    candidates = [hdus[named]] if named in hdus else hdus.values()
    if any(hdu.is_image for hdu in candidates):
        return Contents("field", "FITS image", entries)
    return Contents("catalog", "FITS table", entries)
