"""Gadget, AREPO and SWIFT snapshots in HDF5, and Gadget-2 binaries. Weights are the particles' masses."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import CorruptFile, InputError, warn
from ...inputs.units import decimal
from ..files import open_hdf5, text
from ..parsed import Contents, ParsedTable, check_fits_in_memory, pick

NAME = "particle snapshot"
COORDINATES = "IntCoordinates", "Coordinates"
GADGET_HEADER: list[tuple[Any, ...]] = [
    ("count", "u4", 6),
    ("mass", "f8", 6),
    ("time_and_redshift", "f8", 2),
    ("flags", "i4", 2),
    ("total", "u4", 6),
    ("cooling", "i4"),
    ("files", "i4"),
    ("box", "f8"),
]


@dataclass
class Header:
    totals: dict[str, int]  # of each particle type that has any, over all files
    files: int
    box: np.ndarray
    periodic: bool = True


def recognize(file: Any) -> bool:
    if "Header" not in file:
        return False
    return "NumPart_ThisFile" in file["Header"].attrs or any(n.startswith("PartType") for n in file)


def datasets(file: Any) -> dict[str, tuple[int, ...]]:
    return shapes(_hdf5_header(file))


def shapes(header: Header) -> dict[str, tuple[int, ...]]:
    return {name: (total, len(header.box)) for name, total in header.totals.items()}


def _hdf5_header(file: Any) -> Header:
    attrs = file["Header"].attrs
    groups = [file[name].attrs for name in ("Parameters", "RuntimePars", "Config") if name in file]
    options = {key: text(value) for group in groups for key, value in group.items()}
    files = int(np.ravel(attrs.get("NumFilesPerSnapshot", 1))[0])
    totals = {
        name: len(group[key])
        for name, group in file.items()
        for key in COORDINATES
        if re.fullmatch(r"PartType\d+", name) and key in group
    }
    if files > 1:
        low = attrs["NumPart_Total"].astype(np.int64)
        high = np.asarray(attrs.get("NumPart_Total_HighWord", 0), np.int64) << 32
        totals = {
            f"PartType{kind}": int(n)
            for kind, n in enumerate(np.where(low >> 32 > 0, low, low % 2**32 + high))
        }
    box = np.broadcast_to(decimal(attrs.get("BoxSize", 0.0)).ravel(), 3).copy()
    if np.size(attrs.get("BoxSize", 0.0)) == 1:  # AREPO stretches a side, and Gadget-4 halves it
        for axis, letter in enumerate("XYZ"):
            stretch, halvings = options.get(f"LONG_{letter}") or 1, options.get(f"LONG_{letter}_BITS") or 0
            box[axis] *= float(stretch) / 2 ** float(halvings)
    dim = 2 if "TWODIMS" in options else int(np.ravel(attrs.get("Dimension", 3))[0])
    periodic = all(
        float(options.get(key, 1)) for key in ("PeriodicBoundariesOn", "InitialConditions:periodic")
    )
    if "Config" in file and "Git_commit" in attrs and "NumPart_Total_HighWord" not in attrs:
        periodic &= "PERIODIC" in options  # Gadget-4, where it is a compile-time option
    return Header({name: n for name, n in totals.items() if n}, files, box[:dim], periodic)


def _hdf5_particles(path: Path, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    with open_hdf5(path) as file:
        group = file.get(name, {})
        if (stored := group.get("Coordinates", group.get("IntCoordinates"))) is None:
            return None
        check_fits_in_memory(path, 100 * len(stored))
        positions = stored[()]
        if stored.name.endswith("IntCoordinates"):  # Gadget-4: the range of the type spans BoxSize
            bits = 8 * positions.itemsize
            positions = positions * (float(np.max(file["Header"].attrs["BoxSize"])) / 2.0**bits)
        elif positions.dtype.kind != "f":
            raise InputError(
                f"{path} stores integer coordinates, in steps that it does not state. Write floats."
            )
        masses = next((group[key][()] for key in ("Masses", "Mass", "DynamicalMasses") if key in group), None)
        if masses is None:
            masses = np.full(
                len(positions), file["Header"].attrs["MassTable"][int(name.removeprefix("PartType"))]
            )
        return positions, masses


def _records(path: Path) -> Iterator[tuple[str, int, int, bytes | None]]:
    """Yield the (byte order, offset, size, label in format 2) of each Fortran record."""
    end, label = path.stat().st_size, None
    with open(path, "rb") as file:
        order = "<" if int.from_bytes(file.read(4), "little") in (8, 256) else ">"
        file.seek(0)
        labelled = np.frombuffer(file.read(4), order + "u4")[0] == 8
        offset = 0
        while offset < end:
            file.seek(offset)
            marker = file.read(4)
            size = int.from_bytes(marker, "little" if order == "<" else "big")
            name = file.read(4)
            file.seek(offset + 4 + size)
            if len(marker) < 4 or file.read(4) != marker:
                raise CorruptFile(
                    f"{path} is truncated or corrupt: the record at byte {offset:,} does not end as it should."
                )
            if labelled and label is None:
                label = name
            else:
                yield order, offset + 4, size, label
                label = None
            offset += size + 8


def _raw_header(path: Path) -> Any:
    order, offset, _, _ = next(_records(path))
    layout = [(name, order + kind, *shape) for name, kind, *shape in GADGET_HEADER]
    return np.fromfile(path, layout, 1, offset=offset)[0]


def binary_header(path: Path) -> Header:
    raw = _raw_header(path)
    totals = raw["total"] if raw["files"] > 1 else raw["count"]
    return Header(
        {f"PartType{k}": int(n) for k, n in enumerate(totals) if n}, int(raw["files"]), np.full(3, raw["box"])
    )


def _binary_particles(path: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    raw, records, kind = _raw_header(path), list(_records(path)), int(name.removeprefix("PartType"))

    def block(label: bytes, position: int, counts: np.ndarray, width: int) -> np.ndarray:
        matching = [
            record
            for k, record in enumerate(records)
            if record[3] == label or (record[3] is None and k == position)
        ]
        values = width * int(counts.sum())
        if not matching or matching[0][2] not in (4 * values, 8 * values):
            raise CorruptFile(
                f"{path} is truncated or corrupt: its {text(label)} block does not match the header."
            )
        order, offset, size, _ = matching[0]
        dtype = np.dtype(f"{order}f{size // values}")
        start = offset + width * int(counts[:kind].sum()) * dtype.itemsize
        return np.fromfile(path, dtype, width * int(counts[kind]), offset=start)

    counts = raw["count"].astype(np.int64)
    if not counts[kind]:
        return np.zeros((0, 3)), np.zeros(0)
    positions = block(b"POS ", 1, counts, 3).reshape(-1, 3)
    if raw["mass"][kind]:
        return positions, np.full(len(positions), raw["mass"][kind])
    return positions, block(b"MASS", 4, counts * (raw["mass"] == 0), 1)  # after velocities and IDs


def all_files(path: Path, count: int) -> list[Path]:
    if count <= 1:
        return [path]
    match = re.fullmatch(r"(.*\.)\d+(\.\w+)?", path.name)
    if not match:
        raise InputError(f"{path} is one of {count} files, but is not named like snap.0.hdf5 or snap.0.")
    paths = []
    for number in range(count):
        paths.append(path.with_name(f"{match[1]}{number}{match[2] or ''}"))
        if not paths[-1].exists():
            raise InputError(f"{path} is one of {count} files, but {paths[-1].name} is missing.")
    return paths


def _table(path: Path, header: Header, dataset: Any, particles: Callable[[Path, str], Any]) -> ParsedTable:
    group = dataset and str(dataset).removesuffix("/Coordinates")
    name = f"PartType{dataset}" if str(dataset).isdigit() else group
    name, dim = pick(path, name, shapes(header)), len(header.box)
    check_fits_in_memory(path, 100 * header.totals[name])
    parts = [part for file in all_files(path, header.files) if (part := particles(file, name))]
    positions, masses = (np.concatenate(arrays) for arrays in zip(*parts))
    if len(positions) != header.totals[name]:
        raise InputError(
            f"{path} should have {header.totals[name]:,} of {name}, but its files hold {len(positions):,}."
        )
    if not masses.any():
        warn(f"{name} of {path} has no masses, so every particle gets weight 1.")
        masses = np.ones(len(masses))
    periodic = header.periodic and bool((header.box > 0).all())
    columns = [*positions.T[:dim], masses]
    names = [*"xyz"[:dim], "weight"]
    box = header.box if (header.box > 0).all() else None
    return ParsedTable(
        names, dim + 1, lambda indices: [columns[k] for k in indices], name, box, periodic or box is None
    )


def read_table(path: Path, file: Any, dataset: Any) -> ParsedTable:
    return _table(path, _hdf5_header(file), dataset, _hdf5_particles)


def is_binary(path: Path, head: bytes) -> bool:
    """Look for the header's Fortran record of 256 bytes, which in format 2 follows a record with its label."""
    markers = (256).to_bytes(4, "little"), (256).to_bytes(4, "big")
    return any(
        head.startswith(marker, k) and head.startswith(marker, k + 260) for marker in markers for k in (0, 16)
    )


def read_binary(path: Path, header: Header, dataset: object) -> ParsedTable:
    return _table(path, header, dataset, _binary_particles)


def binary_contents(path: Path, header: Header, dataset: object) -> Contents:
    return Contents("catalog", "Gadget-2 binary snapshot", shapes(header), one_geometry=True)
