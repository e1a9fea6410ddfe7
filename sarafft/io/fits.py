"""FITS images, cubes, tables and HEALPix maps, through Astropy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, optional, warn
from . import containers
from .columns import degrees_in, role_of
from .files import text
from .found import FoundMesh, FoundTable, check_fits_in_memory, pick, uniform_box

SPECTRAL = ("VRAD", "VELO", "VOPT", "FELO", "FREQ", "WAVE", "AWAV", "WAVN", "ENER", "ZOPT", "BETA")


@contextmanager
def open_fits(path: Path) -> Iterator[dict[str, Any]]:
    """The HDUs that hold data, by name, or by number where names repeat."""
    fits = optional("astropy.io.fits", "astro")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # remarks on headers, which users cannot act on
        warnings.filterwarnings("error", message=".*truncated")
        with fits.open(path, memmap=False) as file:
            names = [text(hdu.name) for hdu in file]
            for hdu in file:
                check_fits_in_memory(path, hdu.size)
            unique = [name if name and names.count(name) == 1 else str(k) for k, name in enumerate(names)]
            yield Hdus({name: hdu for name, hdu in zip(unique, file) if hdu.size}, unique)


class Hdus(dict):
    def __init__(self, hdus: dict[str, Any], names: list[str]) -> None:
        super().__init__(hdus)
        self.names = names

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: h.shape if h.is_image else (h.header["NAXIS2"], len(h.columns)) for name, h in self.items()
        }

    def name_of(self, dataset: Any) -> Any:
        """From a number, or a name in any letter case."""
        if str(dataset).isdigit() and int(dataset) < len(self.names):
            return self.names[int(dataset)]
        return next((name for name in self if name.upper() == str(dataset).upper()), dataset)

    def choose(self, path: Path, dataset: Any, image: bool) -> str:
        suitable = {name: shape for name, shape in self.shapes().items() if self[name].is_image == image}
        if not suitable:
            found, reader = ("tables", "read_catalog or read_skymap") if image else ("images", "read_field")
            raise InputError(f"{path} holds only {found}. Open it with {reader}.")
        return pick(path, self.name_of(dataset), suitable)


def is_healpix(hdu: Any) -> bool:
    return not hdu.is_image and (hdu.header.get("PIXTYPE") == "HEALPIX" or "NSIDE" in hdu.header)


def read_mesh(path: Path, hdus: Any, dataset: Any) -> FoundMesh:
    name = hdus.choose(path, dataset, image=True)
    values, header = np.asarray(hdus[name].data), hdus[name].header
    shape, found = values.shape[::-1], FoundMesh(values, name, True, periodic=False)
    cells, unit = _pixel_sizes(header, len(shape))
    for axis in range(len(shape)):
        kind = str(header.get(f"CTYPE{axis + 1}", "")).upper()
        if kind.startswith(SPECTRAL) and shape[axis] > 1:
            warn(
                f"{path} is a spectral cube: its axis {axis} is velocity or frequency ({text(kind)}), not a length. "
                f"Take an integrated map with field.project({axis}) (--project {axis}), or one channel with slice()."
            )
        if cells is not None and (kind.startswith(SPECTRAL) or shape[axis] == 1):
            cells[axis] = cells[0]
    if cells is not None:
        found.boxsize, found.unit = uniform_box(cells * shape, shape)[::-1], unit
    elif isinstance(header.get("ANGLE"), int | float):  # LensTools: the side in degrees
        found.boxsize, found.unit = [header["ANGLE"] * n / shape[0] for n in values.shape], "deg"
    return found


def _pixel_sizes(header: Any, dim: int) -> tuple[np.ndarray | None, str | None]:
    if not any(key in header for key in ("CDELT1", "CD1_1", "CD1_2", "PC1_1")):
        return None, None
    wcs = optional("astropy.wcs", "astro").WCS(header, naxis=dim)
    wcs.wcs.set()  # which turns celestial axes to degrees
    matrix = wcs.pixel_scale_matrix
    cells = np.linalg.norm(matrix, axis=0)
    if dim > 1 and abs(matrix[:, 0] @ matrix[:, 1]) > 1e-2 * cells[0] * cells[1]:
        raise InputError("The image's pixel axes are skewed. Reproject it on a rectangular grid first.")
    return cells, text(wcs.wcs.cunit[0]) or None


def read_table(path: Path, hdus: Any, dataset: Any) -> FoundTable:
    name = hdus.choose(path, dataset, image=False)
    if is_healpix(hdus[name]):
        raise InputError(f"{path} is a HEALPix map. Open it with read_skymap.")
    data, units = hdus[name].data, {column.name: str(column.unit).lower() for column in hdus[name].columns}

    def load(column: str) -> np.ndarray:
        values = np.asarray(data[column])
        angle = units[column].startswith("rad") or role_of(column) in ("ra", "dec")
        return values.astype(float) * degrees_in(units[column]) if angle else values

    table = containers.from_columns({column: data.dtype[column].shape for column in units}, load)
    table.dataset = name
    return table


def read_map(path: Path, hdus: Any, dataset: Any) -> tuple[np.ndarray, bool | None, str]:
    """The pixels, whether they are NESTED if the file says, and the column's name."""
    hdu = next((hdu for hdu in hdus.values() if not hdu.is_image), None)
    if hdu is None:
        raise InputError(f"{path} holds an image, not a HEALPix table. Open it with read_field.")
    explicit = str(hdu.header.get("INDXSCHM", "")).strip() == "EXPLICIT"
    columns = hdu.columns.names[explicit:]
    if dataset is None or (str(dataset).isdigit() and int(dataset) < len(columns)):
        dataset = columns[int(dataset or 0)]
    name = pick(path, dataset, {column: (hdu.data[column].size,) for column in columns})
    values, pixels = np.array(hdu.data[name], float).ravel(), 12 * int(hdu.header.get("NSIDE", 0)) ** 2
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
    ordering = str(hdu.header.get("ORDERING", "")).strip().upper()
    return values, {"RING": False, "NEST": True}.get(ordering[:4]), name
