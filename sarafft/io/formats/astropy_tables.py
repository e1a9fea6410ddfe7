"""Text tables that describe their own columns, through Astropy: ECSV, IPAC, CDS, SExtractor and VOTable."""

import itertools
import re
import warnings
from pathlib import Path

from ...errors import optional
from .. import containers
from ..parsed import ParsedTable
from .text import lines

HEADER_LINES = 1000
# What the start of each format looks like, by Astropy's name for it.
_STARTS = {
    "ascii.ecsv": r"\A# %ECSV",
    "votable": r"\A<(?s:.*)<(\w+:)?VOTABLE|\A<VOTABLE",
    "ascii.cds": r"^Byte-by-byte Description",
    "ascii.ipac": r"\A(\\.*\n)*(\|.*\|\n){1,4}[^|\n]+$",
    "ascii.sextractor": r"\A# +1 +[A-Z][A-Z_\d]+\b.*\n(# +\d+ +\w.*\n)+[^#]",
}


def format_of(path: Path) -> str | None:
    head = "\n".join(line[:300] for _, line in itertools.islice(lines(path), HEADER_LINES))
    return next((name for name, start in _STARTS.items() if re.search(start, head, re.MULTILINE)), None)


def read_table(path: Path, format: str) -> ParsedTable:
    table_module = optional("astropy.table", "astro")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # remarks on headers, which users cannot act on
        if format == "votable":
            table = table_module.Table.read(path, format=format, use_names_over_ids=True)
        else:
            table = table_module.Table.read(path, format=format)
    return containers.from_memory(table)
