"""VOTables, through Astropy. One file may hold several tables."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import optional
from .. import containers, lattice
from ..files import Name
from ..parsed import Contents, ParsedMesh, ParsedTable, pick

if TYPE_CHECKING:
    from astropy.table import Table


def recognize(path: Path, head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") and b"VOTABLE" in head


def open_tables(path: Path) -> dict[str, "Table"]:
    """Read every table, by its name if it has one of its own, and else by its number."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # remarks on headers, which users cannot act on
        elements = list(optional("astropy.io.votable", "astro").parse(str(path)).iter_tables())
        names = [element.name for element in elements]
        return {
            name if name and names.count(name) == 1 else str(k): element.to_table(use_names_over_ids=True)
            for k, (name, element) in enumerate(zip(names, elements))
        }


def read_table(path: Name, tables: dict[str, "Table"], dataset: object) -> ParsedTable:
    if str(dataset).isdigit() and int(str(dataset)) < len(tables):
        dataset = list(tables)[int(str(dataset))]
    filled = {name: (len(table), len(table.colnames)) for name, table in tables.items() if len(table)}
    name = pick(path, dataset, filled)
    parsed = containers.from_memory(tables[name])
    parsed.dataset = name if len(filled) > 1 else None
    return parsed


def read_mesh(path: Name, tables: dict[str, "Table"], dataset: object) -> ParsedMesh:
    return lattice.read_mesh(path, read_table(path, tables, None), dataset)


def contents(path: Name, tables: dict[str, "Table"], dataset: object) -> Contents:
    return Contents("catalog", "VOTable", {name: table.colnames for name, table in tables.items()})
