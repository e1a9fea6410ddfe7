"""Parquet tables, through PyArrow."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import optional
from .. import containers
from ..parsed import ParsedTable, check_fits_in_memory

if TYPE_CHECKING:
    import pyarrow


def read_table(path: Path) -> ParsedTable:
    parquet = optional("pyarrow.parquet", "astro")
    schema = parquet.read_schema(path)
    check_fits_in_memory(path, 100 * parquet.read_metadata(path).num_rows)

    def load(name: str) -> np.ndarray:
        with parquet.ParquetFile(path) as file:
            return containers.column_values(file.read([name], use_threads=False).column(0))

    shapes = {name: load(name).shape[1:] if containers.is_position(name) else () for name in schema.names}
    return containers.from_columns(shapes, load, _units(schema))


def _units(schema: "pyarrow.Schema") -> dict[str, object]:
    """Read the units from each field's metadata, or from the header that Astropy writes."""
    stated = {field.name: field.metadata or {} for field in schema}
    units: dict[str, object] = {
        name: metadata.get(b"unit") or metadata.get(b"units") for name, metadata in stated.items()
    }
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        units |= containers.astropy_units(header.decode().splitlines())
    return units
