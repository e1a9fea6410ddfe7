"""Results as ENCORE's text tables, written and read.

A table has some lines of comment, a row of bin indices for each side, and then a row for each multiplet, which
starts with its label. An odd multiplet is stored as −iζ. "Order" in the comments is the highest ℓ.
"""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np

from ..basis import Increments
from ..errors import CorruptFile, InputError, warn
from ..inputs.bins import Edges
from ..io.files import PathLike, check_replaceable, corrupt_as_refusal, read_head, replacing
from ..statistic import Statistic
from .result import Result
from .settings import MAX_ELL, Settings

HEADER_BYTES = 400
SIGNATURE = "written by sarafft"
NOTED = (
    "edges",
    "unit",
    "normalize",
    "connected",
    "parity",
)  # after the signature, since ENCORE has no place for them
LEAST_RAW_SUM = 100  # for the largest value in a table of counts


def check_encore_target(path: PathLike) -> Path:
    return check_replaceable(
        path, f"a table {SIGNATURE}", lambda path: SIGNATURE.encode() in read_head(path)[:HEADER_BYTES]
    )


def check_fits_encore(statistic: Statistic) -> None:
    basis = statistic.basis
    if isinstance(basis, Increments):
        raise InputError("ENCORE's tables hold no structure functions. Save this result as .csv.")
    if basis.spins:
        raise InputError("ENCORE's tables hold no vectors and no spin. Save this result as .csv.")
    rising_bins = basis.order == 2 or (statistic.symmetric and not statistic.equal_bins)
    if basis.dim != 3 or basis.axis is not None or not isinstance(statistic.bins, Edges) or not rising_bins:
        raise InputError(
            "ENCORE's tables hold isotropic 3D results on distinct bins of one data set. Save this one as .csv."
        )


def write_encore(result: Result, path: PathLike) -> None:
    """Write a result as ENCORE would.

    ENCORE's scripts skip a fixed number of lines: four comments at order 2, and six above.
    """
    path, s = check_encore_target(path), result.settings
    check_fits_encore(s.statistic())
    if s.derived == "ratio":
        raise InputError("ENCORE's tables hold no ratios. Save this result as .csv.")
    assert s.edges is not None
    unit = f"radii in {s.unit}; " if s.unit else ""
    notes = json.dumps({name: getattr(s, name) for name in NOTED} | {"rows": len(s.labels)})
    lines = [
        f"## Bins: {len(s.radii)}",
        f"## Minimum Radius = {s.edges[0]:.10e}",
        f"## Maximum Radius = {s.edges[-1]:.10e}",
        f"## Format: {s.order - 1} rows of bin indices, then a row for each multiplet; {unit}{SIGNATURE} {notes}",
    ]
    names = s.basis.label_names if s.order > 2 else []  # a 2PCF has no columns of labels
    if names:
        lines.insert(0, f"## Order: {s.ell_max}")
        lines.append(f"## The first columns are ({', '.join(names)}). Odd multiplets are divided by i.")
    lines += ["\t" * len(names) + "\t".join(map(str, bins)) for bins in result.bin_tuples.T]
    for label, values in zip(s.labels, np.asarray(result.values)):
        numbers = values.imag if s.basis.is_odd(label) else values.real
        lines.append("\t".join([*map(str, label[: len(names)]), *(f"{x:.16e}" for x in numbers)]))
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def is_encore_table(path: Path) -> bool:
    return bool(re.search(rb"(?m)^(\xef\xbb\xbf)?#+ *Bins: *\d", read_head(path)[:HEADER_BYTES]))


def read_encore(path: Path) -> Result:
    """Read a table of the 2- to 6-point function, or of its raw counts."""
    with corrupt_as_refusal(path):
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
        comments = "\n".join(line for line in lines if line.startswith("#"))
        rows = [np.array(line.split(), float) for line in lines if line and not line.startswith("#")]
        tuples, labels, numbers = _split(path, rows)
        settings = _settings(path, comments, tuples.shape[1] + 1, labels, numbers)

    basis, all_tuples = settings.basis, list(map(tuple, settings.statistic().tuples.tolist()))
    row_of = {label: row for row, label in enumerate(labels)}
    column_of = {bins: column for column, bins in enumerate(map(tuple, tuples.tolist()))}
    kept_labels = tuple(label for label in basis.multiplets if label in row_of)
    kept_tuples = tuple(bins for bins in all_tuples if bins in column_of)
    if len(kept_labels) < len(labels) or len(kept_tuples) < len(tuples):
        raise CorruptFile(f"{path} is corrupt: its multiplets or bins repeat, or do not fit its header.")
    if SIGNATURE not in comments and labels != basis.multiplets and labels == basis.multiplets[: len(labels)]:
        warn(f"{path} ends after {len(labels)} of its {len(basis.multiplets)} multiplets. Was it cut short?")

    values = numbers[
        np.ix_([row_of[label] for label in kept_labels], [column_of[bins] for bins in kept_tuples])
    ]
    if settings.parity == "all":
        values = values * np.array([[1j if basis.is_odd(label) else 1 + 0j] for label in kept_labels])
    settings = dataclasses.replace(
        settings,
        selected=kept_labels if len(kept_labels) < len(basis.multiplets) else (),
        selected_tuples=kept_tuples if len(kept_tuples) < len(all_tuples) else (),
    )
    return Result(values, settings)


def _split(path: Path, rows: list[np.ndarray]) -> tuple[np.ndarray, list[tuple[int, ...]], np.ndarray]:
    """Return a table's bins [tuple, side], its labels, and its numbers [multiplet, tuple].

    The rows of bins are those without a label before them. A 2PCF has no labels, and only two rows.
    """
    widths = [len(row) for row in rows]
    if len(rows) == 2 and widths[0] == widths[1]:
        return rows[0].astype(int)[:, None], [(0,)], rows[1][None]
    sides = next((k for k, width in enumerate(widths) if width != widths[0]), 0)
    if not 2 <= sides <= 5 or set(widths[sides:]) != {widths[0] + 2 * sides - 3}:
        raise InputError(
            f"{path} is not a whole table of multiplets. It is cut short, or it holds one of ENCORE's factors of the "
            "disconnected part, which sarafft does not read."
        )
    labels, numbers = np.split(np.array(rows[sides:]), [2 * sides - 3], 1)
    return np.array(rows[:sides], int).T, list(map(tuple, labels.astype(int).tolist())), numbers


def _settings(
    path: Path, comments: str, order: int, labels: list[tuple[int, ...]], numbers: np.ndarray
) -> Settings:
    """Return the settings of the whole statistic, as far as a table states them.

    ENCORE's counts and its results have the same header. Only their names and their sizes tell them apart.
    """
    (bins,) = map(int, re.findall(r"Bins: *(\d+)", comments))
    low, high = map(float, re.findall(r"Radius *= *(\S+)", comments))  # a 6PCF calls both the maximum
    (ell_max,) = map(int, re.findall(r"Order: *(\d+)", comments)) if order > 2 else (0,)
    if ell_max > MAX_ELL[3][order - 2]:
        raise InputError(f"{path} goes up to ℓ = {ell_max}, which is not implemented at order {order}.")
    named_as_counts = re.search(r"_\dpcf\.txt$", path.name) and "zeta" not in path.name
    has_odd_rows = order > 3 and any(sum(label[:2] + label[3:-1:2] + label[-1:]) % 2 for label in labels)
    stated = {
        "edges": np.linspace(low, high, bins + 1).tolist(),
        "unit": next(iter(re.findall(r"radii in (.+?); ", comments)), None),
        "normalize": not (named_as_counts and abs(numbers).max() > LEAST_RAW_SUM),
        "connected": False,
        "parity": "all" if has_odd_rows else "even",
    }
    if notes := re.search(SIGNATURE + r" (\{.*\})", comments):
        stated = json.loads(notes[1])
        if stated.pop("rows") != len(labels):
            raise CorruptFile(f"{path} is corrupt: some of its rows are missing.")
    elif SIGNATURE in comments:
        warn(
            f"{path} is from an earlier release, which kept only the first and last edge. The bins are taken as even."
        )

    edges = Edges(tuple(stated.pop("edges")))
    return Settings(
        order=order,
        dim=3,
        ell_max=ell_max,
        equal_bins=False,
        symmetric=True,
        line_of_sight=None,
        edges=edges.edges,
        radii=tuple(edges.coordinates()["r"].tolist()),
        windows=None,
        inputs=("Catalog",) * order,
        transforms=((),) * order,
        boxsize=None,
        shape=None,
        periodic=False,
        curvature=0.0,
        scheme=None,
        cosmology=None,
        engine="table",
        dtype="float64",
        edge_corrected=stated["normalize"],
        sources=((str(path.resolve()), None),),
        **stated,
    )
