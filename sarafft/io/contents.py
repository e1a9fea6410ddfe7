"""What is in a file, without reading its data."""

from pathlib import Path
from typing import Any

from ..inputs.skymap import is_healpix_shape
from . import containers
from .files import corrupt_as_refusal, locate, open_hdf5, stored_kind, text
from .formats import (
    LABELLED_FORMATS,
    fits,
    groups,
    hdf5,
    hdf5_format,
    numpy_files,
    open_table,
    snapshots,
    vtk,
)
from .names import role_of

LEAST_IMAGE_COLUMNS = 32  # of a table without names, for it to be taken as an image


def _holds_points(arrays: dict[str, Any], dataset: Any) -> bool:
    wanted = str(dataset or "").strip("/")
    named = [array for name, array in arrays.items() if not wanted or f"/{wanted}/" in f"/{name}/"]
    chosen = named or arrays.values()
    roles = {role_of(name.rpartition("/")[2]) for name, array in arrays.items() if len(array.shape) == 1}
    tabular = any(map(containers.is_table, chosen)) or bool(roles & {"x", "ra"})
    return tabular and not any(containers.is_mesh(a) and not containers.is_table(a) for a in chosen)


def contents_of(path: Any, dataset: Any = None) -> tuple[str, str, dict[str, Any]]:
    """What the file holds (field, catalog, map, or what sarafft wrote), its format, and its contents' shapes."""
    origin = locate(path)
    path, kind = origin.path, origin.kind
    with corrupt_as_refusal(path):
        if kind == "hdf5":
            return _contents_of_hdf5(path, dataset)
        if kind == "fits":
            with fits.open_fits(origin) as hdus:
                return _contents_of_fits(path, hdus, dataset)
        if kind == "gadget":
            return "catalog", "Gadget-2 binary snapshot", snapshots.shapes(snapshots.binary_header(path))
        if kind in ("npy", "npz"):
            arrays = numpy_files.open_npz(path) if kind == "npz" else {"array": numpy_files.open_npy(path)}
            holds = "catalog" if _holds_points(arrays, dataset) else "field"
            if kind == "npy" and is_healpix_shape(arrays["array"].shape):
                holds = "catalog" if arrays["array"].dtype.names else "map"
            return holds, f"NumPy .{kind}", {name: array.shape for name, array in arrays.items()}
        if kind in LABELLED_FORMATS:
            variables = LABELLED_FORMATS[kind](path)
            holds = "catalog" if _holds_points(variables, dataset) else "field"
            return holds, f"{kind} arrays", {name: array.shape for name, array in variables.items()}
        if kind == "vtk":
            return "field", "VTK mesh", vtk.datasets(path)
        if kind == "binary":
            size = path.stat().st_size
            return "field", f"unknown binary of {size:,} bytes; raw values need --shape and --raw-dtype", {}
        with open_table(origin, None) as table:
            holds = "field" if not table.names and table.count >= LEAST_IMAGE_COLUMNS else "catalog"
            return holds, f"{kind} table", {"columns": table.names or f"{table.count}, without names"}


def _contents_of_hdf5(path: Path, dataset: Any) -> tuple[str, str, dict[str, Any]]:
    with open_hdf5(path) as file:
        if kind := stored_kind(file):
            return kind, f"sarafft {kind}, format version {text(file.attrs['format_version'])}", {}
        module = hdf5_format(file)
        points = (
            _holds_points(hdf5.arrays(file), dataset) if module is hdf5 else module in (snapshots, groups)
        )
        return "catalog" if points else "field", module.NAME, module.datasets(file)


def _contents_of_fits(path: Path, hdus: Any, dataset: Any) -> tuple[str, str, dict[str, Any]]:
    contents = {
        name: shape if hdus[name].is_image else hdus[name].columns.names
        for name, shape in hdus.shapes().items()
    }
    if any(map(fits.is_healpix, hdus.values())):
        return "map", "FITS HEALPix map", contents
    named = hdus.name_of(dataset)
    image = hdus[named].is_image if named in hdus else any(hdu.is_image for hdu in hdus.values())
    return ("field", "FITS image", contents) if image else ("catalog", "FITS table", contents)
