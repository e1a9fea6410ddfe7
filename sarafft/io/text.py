"""Text tables as people save them. Anything that is not clear is refused, with its line."""

import codecs
import csv
import gzip
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from .columns import degrees_in, role_of
from .files import text
from .found import FoundTable

MAX_LINE = 2**17
SAMPLE_LINES = 200
CHUNK_LINES = 2**15
_NUMBER = re.compile(
    r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f", "-  ", "\ufeff\x1a")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's #N/A or #DIV/0! in the first column is a bad value, not a comment.
_COMMENT = re.compile(r'[\t"]*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)')
_UNIT = re.compile(r" ?[\[(]([^\])]{0,40})[\])]")

Line = tuple[int, str]


def _lines(path: Path) -> Iterator[Line]:
    """Numbered lines that are not blank. Numbers are ASCII, so an unknown code page can only garble names."""
    with open(path, "rb") as raw:
        opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as raw:
        head = raw.read(256)
    order = "be" if head[::2].count(0) > head[1::2].count(0) else "le"
    unmarked = "utf-8" if 4 * head.count(0) < len(head) else f"utf-16-{order}"
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), unmarked)
    with opener(path, "rt", encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
            if len(line) > MAX_LINE:
                raise InputError(
                    f"Line {number} of {path} is longer than the limit of {MAX_LINE:,} characters."
                )
            line = line if line.isascii() and "\x1a" not in line else line.translate(_TYPOGRAPHY)
            if line.strip(' \t\n\f,;"'):
                yield number, line.strip(" \n")


def _split(line: str, delimiter: str | None) -> list[str]:
    line = re.split(r"\s#(?!N/A|[A-Z/0]+[!?])", line)[0] if "#" in line else line
    if delimiter is None:
        return [field.strip("\"'") for field in line.split()]
    fields = line.split(delimiter)
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _angle_unit(found: re.Match[str]) -> str:
    """Units may hold spaces, so they are dropped from a header, but for those that change an angle."""
    return "" if degrees_in(found[1]) == 1 else f"[{found[1].strip()}]"


def _numeric(fields: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


def _delimiter(lines: Sequence[str]) -> str | None:
    """The one that gives the most numbers, with the fewest fields that are not. None is any white space."""

    def score(delimiter: str | None) -> int:
        rows = [[field for field in _split(line, delimiter) if field] for line in lines]
        return sum(
            2 * (numbers > 1) * numbers - (len(row) - numbers) for row in rows for numbers in [_numeric(row)]
        )

    best = max([d for d in (";", "\t", ",", "|") if any(d in line for line in lines)] + [None], key=score)
    aligned_with_tabs = best == "\t" and len(_widths(lines, best)) > len(_widths(lines, None)) == 1
    return None if aligned_with_tabs else best


def _widths(lines: Sequence[str], delimiter: str | None) -> Counter[int]:
    """How many rows of numbers have each number of fields."""
    return Counter(len(row) for row in (_split(line, delimiter) for line in lines) if _numeric(row) > 1)


def _is_data(row: Sequence[str], count: int) -> bool:
    """A damaged first row must be refused as data, not skipped as a title."""
    numbers = _numeric(row)
    if len(row) == count:
        return numbers > 1 or 2 * numbers >= count
    return numbers == len(row) or (numbers > 1 and _numeric(row[:1]) == 1)


class _Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        comments: list[Line] = []
        sample: list[Line] = []
        for number, line in _lines(path):
            (comments if _COMMENT.match(line) else sample).append((number, line))
            del comments[:-SAMPLE_LINES]
            if len(sample) == SAMPLE_LINES:
                break
        self.delimiter = _delimiter([line for _, line in sample])
        rows = [(number, _split(line, self.delimiter)) for number, line in sample]
        widths = _widths([line for _, line in sample], self.delimiter)
        if not widths:
            raise InputError(f"{path} has no rows of two or more numbers, so it is not a table of points.")
        self.count = widths.most_common(1)[0][0]
        self.first = next(number for number, row in rows if _is_data(row, self.count))
        body = [row for number, row in rows if number >= self.first]
        if (
            len(body) > 2
            and body[0] == list(map(str, range(self.count)))
            and not any(all(f.isdigit() for f in row) for row in body[1:])
        ):
            warn(f"Line {self.first} of {path} only numbers the columns, so it is taken as a header.")
            self.first, body = self.first + 1, body[1:]
        self.body = body
        self.names = self._names(sorted(line for line in comments + sample if line[0] < self.first))

    def _names(self, preamble: Sequence[Line]) -> list[str] | None:
        """The nearest line above the data that has a name for each column."""
        fallback = None
        for number, line in reversed(preamble):
            commented, line = _COMMENT.match(line), line.lstrip("#%!/ ")
            line = _UNIT.sub(_angle_unit, re.sub(r"^\s*columns?\s*[:=]", "", line, flags=re.IGNORECASE))
            splits = [_split(line, delimiter) for delimiter in (self.delimiter, None, ",")]
            for names in splits:
                if len(names) == self.count and sum(bool(role_of(name)) for name in names) > 1:
                    return names
            if not commented:
                if sum(bool(role_of(name)) for name in splits[0]) > max(1, len(splits[0]) / 2):
                    raise InputError(
                        f"Line {number} of {self.path} names {len(splits[0])} columns, but line {self.first} has "
                        f"{self.count}. If commas are also decimal marks, separate the columns with semicolons."
                    )
                fallback = fallback or (splits[0] if len(splits[0]) == self.count else None)
        return fallback

    def _decimal_comma(self, indices: Sequence[int]) -> bool:
        fields = [row[k] for row in self.body if len(row) == self.count for k in indices]
        with_comma = [field for field in fields if "," in field]
        if not with_comma or len(with_comma) < sum("." in field for field in fields):
            return False
        if all(map(_GROUPED.fullmatch, with_comma)) and len(with_comma) < len(fields):
            raise InputError(
                f"In {self.path}, {with_comma[0]!r} may have a decimal comma or a thousands separator, from line "
                f"{self.first} on. Save it with decimal points and no separators."
            )
        return True

    def _parse(self, number: int, line: str, indices: Sequence[int], comma: bool) -> list[float]:
        fields, where = _split(line, self.delimiter), f"Line {number} of {self.path}"
        blank_end = (
            self.delimiter and max(indices) < len(fields) < self.count <= line.count(self.delimiter) + 1
        )
        if len(fields) != self.count and not blank_end:
            raise InputError(
                f"{where} has {len(fields)} values, but the table has {self.count} columns: {text(line)[:80]!r}."
            )
        for k in indices:
            if not _NUMBER.fullmatch(fields[k]):
                raise InputError(f"{where}: {text(fields[k])[:40]!r} in column {k} is not a number.")
            if ("." if comma else ",") in fields[k]:
                raise InputError(
                    f"{where}: {fields[k]!r} mixes decimal points and commas, or has a thousands separator."
                )
        return [float(fields[k].lower().replace(",", ".").replace("d", "e")) for k in indices]

    def _chunk(self, lines: list[Line], indices: Sequence[int], comma: bool) -> np.ndarray:
        try:  # the quick way, for plain numbers
            values = np.loadtxt([line for _, line in lines], delimiter=self.delimiter, ndmin=2, comments=None)
            if not comma and values.shape == (len(lines), self.count):
                return values[:, list(indices)]
        except ValueError:
            pass
        return np.array([self._parse(number, line, indices, comma) for number, line in lines])

    def read(self, indices: Sequence[int]) -> list[np.ndarray]:
        comma, chunks = self._decimal_comma(indices), []
        data = (x for x in _lines(self.path) if x[0] >= self.first and not _COMMENT.match(x[1]))
        while lines := list(itertools.islice(data, CHUNK_LINES)):
            chunks.append(self._chunk(lines, indices, comma))
            if len(bad := np.flatnonzero(~np.isfinite(chunks[-1]).all(1))):
                row = CHUNK_LINES * (len(chunks) - 1) + bad[0]
                raise InputError(
                    f"Line {lines[bad[0]][0]} of {self.path} (row {row}) has a NaN or infinite value. "
                    "Remove or repair it."
                )
        return list(np.concatenate(chunks).T)


def read_table(path: Path) -> FoundTable:
    table = _Table(path)
    return FoundTable(table.names, table.count, table.read)
