"""Results as CSV, for other programs."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..io.files import read_head, replacing
from .result import Result

# The labels, the bins, the radii and the values. Later releases have added columns after those.
HEADER = re.compile(rb"(?:(?:[lmc]\d*|[Lab]|mu|pi),)+(?:b\d,)+(?:r\d,)+value[,\r\n]")


def is_our_csv(path: Path) -> bool:
    return bool(HEADER.match(read_head(path)))


def table_rows(result: Result) -> Iterator[list[Any]]:
    """Yield a header, then a row for each value. No name from a file goes in, so a spreadsheet evaluates nothing."""
    sides = range(1, result.order)
    columns: dict[str, np.ndarray] = {}
    arrays = {"value": result.values, "error": result.errors, "disconnected": result.disconnected}
    for kind, array in arrays.items():
        if array is not None:
            columns[kind] = np.real(array)
            if np.iscomplexobj(array):
                columns[f"{kind}_imag"] = np.imag(array)
    bins = [
        row + radii
        for row, radii in zip(result.bin_tuples.tolist(), result.radii[result.bin_tuples].tolist())
    ]
    # The unit stands in the names of the edges, so that every entry is a number.
    unit = f" [{result.unit}]" if result.unit else ""
    edge_names = [f"r{side}_{end}{unit}" for side in sides for end in ("min", "max")]
    coordinates = result.settings.statistic().bins.coordinates()
    edges = (
        np.stack([coordinates["r_min"], coordinates["r_max"]], 1)[result.bin_tuples]
        .reshape(len(bins), -1)
        .tolist()
    )
    of_rows = result.settings.row_coordinates()
    yield [
        *result.settings.basis.label_names,
        *(f"{x}{k}" for x in "br" for k in sides),
        *columns,
        *edge_names,
        *of_rows,
    ]
    for row, label in enumerate(result.multiplets.tolist()):
        numbers = np.stack([np.asarray(column[row]) for column in columns.values()], 1).tolist()
        notes = [column[row].item() for column in of_rows.values()]
        yield from (
            label + where + values + ends + notes for where, values, ends in zip(bins, numbers, edges)
        )


def write_csv(result: Result, path: Path) -> None:
    """Write a table for other programs.

    It has no room for settings. So a prediction is told from a measurement by how its numbers are spelt, which
    no parser sees: with 17 digits and a capital E.
    """
    rows = table_rows(result)
    if result.engine == "theory":
        rows = ([f"{cell:.16E}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def is_predicted_csv(path: Path) -> bool:
    return bool(re.search(rb"\.\d{16}E[+-]\d\d", read_head(path)))
