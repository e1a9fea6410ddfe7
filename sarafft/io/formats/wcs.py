"""The size and direction of a FITS image's pixels."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, optional, warn
from ...inputs.dimensions import Dimension
from ...inputs.provenance import Measured
from ...inputs.units import Unit, parse_unit
from ..files import Name, text

if TYPE_CHECKING:
    from astropy.io.fits import Header
    from astropy.wcs import WCS

SPECTRAL = {
    **dict.fromkeys(("VRAD", "VELO", "VOPT", "FELO", "VLSR"), ("velocity", "m/s")),
    **dict.fromkeys(("WAVE", "AWAV"), ("wavelength", "m")),
    "FREQ": ("frequency", "Hz"),
    "WAVN": ("wavenumber", "1/m"),
    "ENER": ("energy", "J"),
    "ZOPT": ("redshift", ""),
    "BETA": ("velocity", "c"),
}
UNEVEN = ("-LOG", "-TAB", "-GRI", "-GRA")  # spectral axes whose channels are far from equal
OTHERS = ("STOKES", "COMPLEX", "TIME", "UTC", "TAI", "TT", "TDB", "MJD", "JD", "FDEP", "FARADAY", "PHASE")
STATED_SIZE = 0.005  # the header's pixel size stands while the true one is this close to it
DISTORTION = 0.03  # of a pixel's sides, from the middle of an image to its corners, before it is not flat


@dataclass
class PixelScale:
    sizes: np.ndarray  # along each axis, in the order of the header
    unit: Unit | None
    # By axis, where it is known: its coordinate falls; or for the first on the sky, east is to the right of north.
    backwards: dict[int, bool] = dataclasses.field(default_factory=dict)
    north: float | None = None  # on the sky, its angle from x towards y in radians, once east is to the left


def length_axes(path: Name, header: "Header", shape: tuple[int, ...]) -> list[int]:
    """Return the axes that are longer than a pixel and are lengths or angles. It warns of the others."""
    lengths = []
    for axis in (axis for axis, n in enumerate(shape) if n > 1):
        kind, unit = (text(header.get(f"{key}{axis + 1}", "")) for key in ("CTYPE", "CUNIT"))
        advice = f"Sum over it with field.project({axis}) (--project {axis}), or take one plane with slice()."
        if kind.upper().startswith(tuple(SPECTRAL)):
            warn(
                f"{path} is a spectral cube: its axis {axis} is velocity or frequency ({kind}), not a length. {advice}",
                axis,
            )
        elif kind.upper().partition("-")[0] in OTHERS or not Dimension(kind, None, unit).is_length:
            warn(
                f"Axis {axis} of {path} is {' in '.join(filter(None, (kind, unit)))}, not a length. {advice}",
                axis,
            )
        else:
            lengths.append(axis)
    return lengths


def spectral_axes(header: "Header", dim: int) -> dict[int, tuple[float, float]]:
    """Return each spectral axis's first coordinate and step, in the header's own unit. The step is NaN if uneven."""
    channels = {}
    for n in range(1, dim + 1):
        cards = [
            header.get(*key_and_default)
            for key_and_default in ((f"CRVAL{n}", 0), (f"CRPIX{n}", 0), (f"CDELT{n}", 1), (f"PC{n}_{n}", 1))
        ]
        numeric = all(isinstance(card, int | float) for card in (*cards, header.get(f"CD{n}_{n}", 0)))
        if numeric and str(header.get(f"CTYPE{n}", "")).upper().startswith(tuple(SPECTRAL)):
            value, pixel, size, factor = cards
            step = header.get(f"CD{n}_{n}", size * factor)
            if str(header[f"CTYPE{n}"]).upper().endswith(UNEVEN):
                step = np.nan
            channels[n - 1] = float(value + (1 - pixel) * step), float(step)
    return channels


def spectral_coordinate(header: "Header", n: int) -> Measured:
    """Name the coordinate of the n-th axis, which is spectral, with the standard's unit if the header has none."""
    kind = str(header[f"CTYPE{n}"]).upper()[:4]
    name, unit = SPECTRAL[kind]
    return Measured(name, text(header.get(f"CUNIT{n}") or unit).strip())


def pixels_of(path: Name, header: "Header", shape: tuple[int, ...], lengths: list[int]) -> PixelScale | None:
    """Return the size of a pixel along each axis.

    An axis that is no length takes the pixel size of the first that is.
    """
    if not lengths or not any(key in header for key in ("CDELT1", "CD1_1", "CD1_2", "PC1_1")):
        return None
    wcs = _wcs(header, len(shape), lengths)
    matrix = wcs.pixel_scale_matrix  # [world axis, pixel axis]
    names = [text(unit) for unit in wcs.wcs.cunit]
    units = [parse_unit(name) or (Unit(name, name) if name else None) for name in names]
    pixels = PixelScale(np.linalg.norm(matrix, axis=0), units[lengths[0]])
    if wcs.has_celestial and {wcs.wcs.lng, wcs.wcs.lat} <= set(lengths):
        _measure_on_sky(path, wcs, shape, pixels)
    elif len(lengths) > 1:
        _check_square(matrix[:, lengths[:2]])
    for axis in lengths:
        # Angles without a projection may be offsets on the sky, whose longitude falls in an image that is no mirror.
        unit = units[axis]
        is_angle = axis in (wcs.wcs.lng, wcs.wcs.lat) or (unit is not None and unit.kind == "angle")
        if not is_angle and abs(matrix[axis, axis]) > 0.9 * np.linalg.norm(matrix[:, axis]):
            pixels.backwards[axis] = bool(matrix[axis, axis] < 0)
    for axis, unit in enumerate(units):
        if axis not in lengths:
            pixels.sizes[axis] = pixels.sizes[lengths[0]]
        elif unit and pixels.unit and unit.kind == pixels.unit.kind:
            pixels.sizes[axis] *= unit.factor_to(pixels.unit, f"axis {axis}")
        elif pixels.unit and (unit or wcs.has_celestial):
            warn(f"Axis {axis} of {path} is no length in {pixels.unit.name}, as its first is. Pass boxsize=.")
    return pixels


def _wcs(header: "Header", dim: int, lengths: list[int]) -> "WCS":
    """Build the WCS of the axes that matter. The cards of the others are often loose, and WCSLIB would refuse them."""
    header = header.copy()
    for axis in range(dim):
        kind = str(header.get(f"CTYPE{axis + 1}", ""))
        celestial = kind[:4].endswith(("RA--", "DEC-", "LON", "LAT"))  # which come in pairs
        if axis not in lengths and not celestial:
            header[f"CTYPE{axis + 1}"], header[f"CUNIT{axis + 1}"], header[f"CDELT{axis + 1}"] = "", "", 1.0
            for key in (f"CD{axis + 1}_{axis + 1}", f"PC{axis + 1}_{axis + 1}"):
                if key in header:
                    header[key] = 1.0
        elif (unit := parse_unit(header.get(f"CUNIT{axis + 1}"))) and "/" not in unit.name:
            header[f"CUNIT{axis + 1}"] = unit.name
    wcs = optional("astropy.wcs", "astro").WCS(header, naxis=dim)
    wcs.wcs.set()  # which turns celestial axes to degrees
    return wcs


def _check_square(steps: np.ndarray) -> None:
    first, second = steps.T
    if abs(first @ second) > 1e-2 * np.linalg.norm(first) * np.linalg.norm(second):
        raise InputError("The image's pixel axes are skewed. Reproject it on a rectangular grid first.")


def _measure_on_sky(path: Name, wcs: "WCS", shape: tuple[int, ...], pixels: PixelScale) -> None:
    """Measure the pixels where the image lies.

    A header gives the size at the projection's reference point, which may be far from the image.
    """
    axes = sorted((wcs.wcs.lng, wcs.wcs.lat))
    sky, last = wcs.sub([axis + 1 for axis in axes]), np.array(shape)[axes] - 1
    _check_square(sky.pixel_scale_matrix)

    def directions(places: np.ndarray) -> np.ndarray:
        world = np.radians(sky.wcs_pix2world(places, 0))
        lon, lat = world[:, sky.wcs.lng], world[:, sky.wcs.lat]
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)

    # The middle and the corners, and the step from one pixel to the next at each: [pixel axis, place, xyz].
    places = last * np.array([[0.5, 0.5], [0, 0], [0, 1], [1, 0], [1, 1]])
    steps = np.degrees([directions(places + half) - directions(places - half) for half in np.eye(2) / 2])
    sizes = np.linalg.norm(steps, axis=2)
    if np.isfinite(sizes[:, 0]).all() and sizes[:, 0].all():
        if abs(sizes[:, 0] / pixels.sizes[axes] - 1).max() > STATED_SIZE:
            pixels.sizes[axes] = sizes[:, 0]
        # Seen from outside the sphere, x, y and the outward direction are left-handed when east is to the left.
        pixels.backwards[axes[0]] = mirrored = bool(np.cross(*steps[:, 0]) @ directions(places[:1])[0] > 0)
        along_x, along_y = steps[:, 0, 2] / sizes[:, 0]  # how fast each axis climbs towards the pole
        pixels.north = math.atan2(along_y, -along_x if mirrored else along_x)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = abs(sizes / sizes[:, :1] - 1).max()
        shear = abs((steps[0] * steps[1]).sum(1) / sizes.prod(0)).max()
    if not max(stretch, shear) < DISTORTION:
        amount = f"by up to {max(stretch, shear):.0%}" if np.isfinite(stretch) else "beyond measure"
        warn(
            f"The projection of {path} distorts its pixels {amount}, but they are taken as equal and flat. Reproject "
            "a smaller patch about its own centre, or make a HEALPix map."
        )
