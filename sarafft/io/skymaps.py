"""`read_skymap`: from one column of a HEALPix table, or from its Q and U, to a SkyMap."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import without_sentinels
from ..errors import InputError
from ..inputs.provenance import Measured
from ..inputs.skymap import SkyMap, check_frames
from ..inputs.spin import CONVENTION_ADVICE, from_convention, parse_convention
from .files import NameOrNumber, Origin, Readable
from .formats import find_map, locate, naming
from .parsed import ParsedMap

INTENSITY = ("I", "T", "TEMPERATURE")


def read_skymap(
    path: Readable,
    dataset: NameOrNumber | Sequence[NameOrNumber] | None = None,
    *,
    mask: Readable | SkyMap | None = None,
    nest: bool | None = None,
    convention: str | None = None,
) -> SkyMap:
    """Open a HEALPix map, from a FITS table (a file or an HDU) or a .npy file.

    Args:
        dataset: The column's name or number. The default is the first. Two, of Q and U, give a map of spin 2.
        mask: A FITS file or a SkyMap; or an array or .npy file in this map's order.
        nest: Whether the order is NESTED, if the file does not say.
        convention: How the angle of Q and U is defined, if the file has no POLCCONV: "healpix", "iau" or
            "treecorr".

    Returns:
        A `SkyMap`.

    Example:
        >>> np.save("map.npy", np.random.default_rng(0).normal(size=12 * 16**2))
        >>> sf.read_skymap("map.npy", nest=True)
        SkyMap(nside 16, NESTED)
    """
    origin = locate(path)
    weights = _opened_mask(mask)
    with naming(origin.name):
        polarised = isinstance(dataset, tuple | list)
        if convention is not None and not polarised:
            raise InputError(
                "convention= is that of Q and U. Name both, as in dataset=('Q_STOKES', 'U_STOKES')."
            )
        if isinstance(dataset, tuple | list):
            parsed = _polarisation(origin, dataset, parse_convention(convention))
        else:
            parsed = find_map(origin, dataset)
        if origin.kind == "fits" and parsed.nest is None and nest is None:
            raise InputError("The header has no ORDERING. Pass nest=True for NESTED, or nest=False for RING.")
        if None not in (parsed.nest, nest) and parsed.nest != nest:
            raise InputError(f"nest={nest} contradicts the header's ORDERING. Leave it out.")
        check_frames(parsed.frame, weights.provenance.frame if isinstance(weights, SkyMap) else None)
        skymap = SkyMap(
            parsed.values, mask=weights, nest=bool(parsed.nest or nest), spin=2 if polarised else 0
        )
    skymap.provenance = dataclasses.replace(
        origin.provenance(parsed.dataset),
        frame=parsed.frame,
        quantity=Measured(parsed.dataset or "", parsed.unit),
    )
    return skymap


def _opened_mask(mask: Any) -> ArrayLike | SkyMap | None:
    """Read a mask that is a file or an HDU. A .npy file states no order, so it stays an array in the map's."""
    if not (isinstance(mask, str | os.PathLike) or hasattr(mask, "header")):
        return mask
    skymap = read_skymap(mask)
    return np.nan_to_num(skymap.values) if locate(mask).kind == "npy" else skymap


def _polarisation(origin: Origin, columns: Sequence[object], convention: str | None) -> ParsedMap:
    """Read Q + iU, with its angle turned to HEALPix's convention."""
    if len(columns) != 2 or origin.kind != "fits":
        raise InputError(
            f"A map with spin is two columns of a FITS table, Q and U, not {columns!r} of {origin.name}."
        )
    q, u = (find_map(origin, column) for column in columns)
    first, second = (str(column.dataset).upper().split("_")[0] for column in (q, u))
    if q.dataset == u.dataset or first in (*INTENSITY, "U") or second in (*INTENSITY, "Q"):
        raise InputError(f"The two columns must be Q and then U, not {q.dataset} and {u.dataset}.")
    stated = {"COSMO": "healpix", "IAU": "iau"}.get(q.convention or "")
    if stated and convention not in (None, stated):
        raise InputError(
            f"convention={convention!r} contradicts the header's POLCCONV, {q.convention}. Leave it out."
        )
    if not (chosen := stated or convention):
        raise InputError(f"The header has no POLCCONV that says how Q and U are defined. {CONVENTION_ADVICE}")
    values = without_sentinels(np.asarray(q.values)) + 1j * without_sentinels(np.asarray(u.values))
    return dataclasses.replace(
        q, values=from_convention(values, 2, chosen), dataset=f"{q.dataset},{u.dataset}"
    )
