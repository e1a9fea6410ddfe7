"""Text tables as people save them. Anything that is not clear is refused, with its line."""

import codecs
import csv
import gzip
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import CorruptFile, InputError, warn
from ...inputs.units import parse_unit
from ..files import GZIP, text
from ..names import role_of, second_role
from ..parsed import ParsedTable

MAX_LINE = 2**17
MOST_COMMENTS = 10_000  # above the data, that are searched for the names of the columns
SAMPLE_LINES = 200
CHUNK_LINES = 2**15
_NUMBER = re.compile(
    r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII
)
_SEXAGESIMAL = re.compile(r"[+-]?\d{1,3}[:hd]\d\d?[:m]\d\d?(\.\d*)?s?", re.ASCII)
_SUMMARY = re.compile(r"(grand )?(totals?|sums?|mean|average)\W*", re.IGNORECASE)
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
_COMMENT_STARTS = [b"#", b"%", b"!", b"/", b'"']
_UNIT = re.compile(r" ?[\[(]([^\])]{0,40})[\])]")

TextLine = tuple[int, str]


def recognize(path: Path, head: bytes) -> bool:
    """Take a file for text if it is compressed, or has few control characters. UTF-16 has many zeros."""
    controls = sum(byte < 32 and byte not in b"\0\t\n\r\f\x1a" for byte in head)
    return head.startswith(GZIP) or (controls <= len(head) // 50 and bool(head.strip(b"\0")))


def lines(path: Path) -> Iterator[TextLine]:
    """Yield the numbered lines that are not blank. Numbers are ASCII, so an unknown code page can only garble
    names.
    """
    with open(path, "rb") as raw:
        opener = gzip.open if raw.read(2) == GZIP else open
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
        fields = re.findall(r'"[^"]*"(?!\S)|\S+', line) if '"' in line else line.split()
        return [field.strip("\"'") for field in fields]
    fields = line.split(delimiter)
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _known_unit(match: re.Match[str]) -> str:
    """Respell a unit in a header.

    Units may hold spaces, so a header keeps only those of lengths and angles, spelt without any.
    """
    unit = parse_unit(match[1])
    return f"[{unit.name}]" if unit else ""


def _has_role(name: str) -> bool:
    return bool(role_of(name) or second_role(name))


def _numeric(fields: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field) or _SEXAGESIMAL.fullmatch(field)) for field in fields)


def _delimiter(rows: Sequence[str]) -> str | None:
    """Choose the delimiter that gives the most numbers, with the fewest fields that are not. None is any white
    space.
    """

    def score(delimiter: str | None) -> int:
        split = [[field for field in _split(line, delimiter) if field] for line in rows]
        return sum(
            2 * (numbers > 1) * numbers - (len(row) - numbers) for row in split for numbers in [_numeric(row)]
        )

    best = max([d for d in (";", "\t", ",", "|") if any(d in line for line in rows)] + [None], key=score)
    if best in (None, "\t") and _tabs_separate_text(rows):
        return "\t"
    aligned_with_tabs = best == "\t" and len(_widths(rows, best)) > len(_widths(rows, None)) == 1
    return None if aligned_with_tabs else best


def _tabs_separate_text(rows: Sequence[str]) -> bool:
    """Tell whether tabs give every row as many fields, and spaces stand only within names such as "NGC 4350"."""
    split = [row for row in (_split(line, "\t") for line in rows) if _numeric(row) > 1]
    spaced = [field.split() for row in split for field in row if " " in field]
    # Two numbers, or a name and then a decimal, are two columns that were aligned with spaces.
    are_names = all(
        _numeric(words) < len(words) and not (_numeric(words[-1:]) and "." in words[-1]) for words in spaced
    )
    return bool(spaced) and are_names and len(_widths(rows, "\t")) == 1


def _widths(rows: Sequence[str], delimiter: str | None) -> Counter[int]:
    """Count how many rows of numbers have each number of fields."""
    return Counter(len(row) for row in (_split(line, delimiter) for line in rows) if _numeric(row) > 1)


def _is_data(row: Sequence[str], count: int) -> bool:
    """Tell whether a row is data. A damaged first row must be refused as data, not skipped as a title."""
    numbers = _numeric(row)
    if len(row) == count:
        return numbers > 1 or 2 * numbers >= count
    return numbers == len(row) or (numbers > 1 and _numeric(row[:1]) == 1)


class _Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        comments: list[TextLine] = []
        sample: list[TextLine] = []
        for number, line in lines(path):
            (comments if _COMMENT.match(line) else sample).append((number, line))
            del comments[MOST_COMMENTS // 2 : -MOST_COMMENTS // 2]
            if len(sample) == SAMPLE_LINES:
                break
        self.delimiter = _delimiter([line for _, line in sample])
        rows = [(number, _split(line, self.delimiter)) for number, line in sample]
        widths = _widths([line for _, line in sample], self.delimiter)
        if not widths:
            raise InputError(f"{path} has no rows of two or more numbers, so it is not a table of points.")
        self.count = widths.most_common(1)[0][0]
        self.stated_rows: int | None = None
        if len(rows[0][1]) == 1 and rows[0][1][0].isdigit():
            self.stated_rows = int(rows.pop(0)[1][0])
        self.first = next(number for number, row in rows if _is_data(row, self.count))
        self.body = [row for number, row in rows if number >= self.first]
        self.names = self._numbered_header()
        preamble = sorted(line for line in comments + sample if line[0] < self.first)
        self.names = self.names or self._names(preamble)
        self.units = self._unit_row(preamble[-1][1]) if preamble else {}
        self.preamble = "\n".join(line for _, line in preamble)

    def _numbered_header(self) -> list[str] | None:
        """Skip a header of numbers.

        pandas heads an array's columns with their numbers, and its index with nothing.
        """
        numbers = list(map(str, range(self.count)))
        indexed = self.body[0] == ["", *numbers[:-1]]
        whole_numbers = any(all(field.isdigit() for field in row) for row in self.body[1:])
        if not indexed and not (self.body[0] == numbers and len(self.body) > 2 and not whole_numbers):
            return None
        if not indexed:
            warn(f"Line {self.first} of {self.path} only numbers the columns, so it is taken as a header.")
        self.first += 1
        header = self.body.pop(0)
        return header if indexed else None

    def _unit_row(self, line: str) -> dict[int, object]:
        """Read the units from a line that stands under the names, if it is one."""
        for delimiter in (self.delimiter, None):
            fields = [field.strip("[]()") for field in _split(line.lstrip("#%!/ "), delimiter)]
            aligned = len(fields) == self.count or (delimiter and len(fields) < self.count)
            if aligned and sum(parse_unit(field) is not None for field in fields) > 1:
                return dict(enumerate(fields))
        return {}

    def _names(self, preamble: Sequence[TextLine]) -> list[str] | None:
        """Return the nearest line above the data that has a name for each column."""
        fallback = None
        for number, line in reversed(preamble):
            commented, line = _COMMENT.match(line), line.lstrip("#%!/ ")
            line = _UNIT.sub(_known_unit, re.sub(r"^\s*columns?\s*[:=]", "", line, flags=re.IGNORECASE))
            splits = [_split(line, delimiter) for delimiter in (self.delimiter, None, ",")]
            for names in splits:
                if len(names) == self.count and sum(map(_has_role, names)) > 1:
                    return names
            if not commented:
                if sum(map(_has_role, splits[0])) > max(1, len(splits[0]) / 2):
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

    def _fields(self, number: int, line: str, indices: Sequence[int]) -> list[str]:
        fields = _split(line, self.delimiter)
        blank_end = (
            self.delimiter and max(indices) < len(fields) < self.count <= line.count(self.delimiter) + 1
        )
        if len(fields) != self.count and not blank_end:
            raise InputError(
                f"Line {number} of {self.path} has {len(fields)} values, but the table has {self.count} columns: "
                f"{text(line)[:80]!r}."
            )
        return [fields[k] for k in indices]

    def _parse(self, number: int, line: str, indices: Sequence[int], comma: bool) -> list[float]:
        fields, where = self._fields(number, line, indices), f"Line {number} of {self.path}"
        for k, field in zip(indices, fields):
            if not _NUMBER.fullmatch(field):
                raise InputError(f"{where}: {text(field)[:40]!r} in column {k} is not a number.")
            if ("." if comma else ",") in field:
                raise InputError(
                    f"{where}: {field!r} mixes decimal points and commas, or has a thousands separator."
                )
        return [float(field.lower().replace(",", ".").replace("d", "e")) for field in fields]

    def _quickly(self, source: Path | list[str], indices: Sequence[int], skip: int = 0) -> np.ndarray | None:
        """Read [row, index] by NumPy, if every line is a plain row. It refuses rows of another length, as we do."""
        layout = [(str(k), float if k in indices else "S1") for k in range(self.count)]
        try:
            rows = np.loadtxt(
                source, layout, None, self.delimiter, skiprows=skip, ndmin=1, encoding="latin-1"
            )
        except ValueError:
            return None
        if any(np.isin(rows[name], _COMMENT_STARTS).any() for name, kind in layout[:1] if kind == "S1"):
            return None
        return np.stack([rows[str(k)] for k in indices], 1)

    def _data_lines(self) -> Iterator[TextLine]:
        """Yield the lines of data, without a last row of totals, as a spreadsheet adds."""
        held = None
        for line in lines(self.path):
            if line[0] >= self.first and not _COMMENT.match(line[1]):
                if held:
                    yield held
                held = line
        if held and self._is_summary(held[1]):
            warn(
                f"Line {held[0]} of {self.path} sums up the rows above, and is left out: {text(held[1])[:60]!r}."
            )
        elif held:
            yield held

    def _is_summary(self, line: str) -> bool:
        return any(map(_SUMMARY.fullmatch, _split(line, self.delimiter)))

    def _whole_file(self, indices: Sequence[int]) -> np.ndarray | None:
        with open(self.path, "rb") as file:
            plain = file.read(2) != GZIP and self.path.suffix not in (".gz", ".bz2", ".xz", ".lzma")
            file.seek(max(0, self.path.stat().st_size - 4096))
            last = file.read().decode("latin-1").strip().splitlines()[-1:]
        if not plain or not last or "\0" in last[0] or self._is_summary(last[0]):
            return None
        return self._quickly(self.path, indices, self.first - 1)

    def _numbers(self, indices: Sequence[int], allow_nan: bool) -> np.ndarray:
        """Read these columns as [row, index]."""
        comma = self._decimal_comma(indices)
        values = None if comma else self._whole_file(indices)
        if values is not None and (allow_nan or np.isfinite(values).all()):
            return values
        chunks: list[np.ndarray] = []
        data = self._data_lines()
        while some := list(itertools.islice(data, CHUNK_LINES)):
            values = None if comma else self._quickly([line for _, line in some], indices)
            if values is None:
                values = np.array([self._parse(number, line, indices, comma) for number, line in some])
            if not allow_nan and len(bad := np.flatnonzero(~np.isfinite(values).all(1))):
                raise InputError(
                    f"Line {some[bad[0]][0]} of {self.path} (row {CHUNK_LINES * len(chunks) + bad[0]}) has a NaN or "
                    "infinite value. Remove or repair it."
                )
            chunks.append(values)
        return np.concatenate(chunks)

    def read(self, indices: Sequence[int], allow_nan: bool = False, labels: bool = False) -> list[np.ndarray]:
        """Read these columns.

        Sexagesimal columns stay text, since only their role says whether they count hours.

        With `labels`, so does the last of them, if it has entries that are no numbers.
        """
        first = self.body[0] if len(self.body[0]) > max(indices) else [""] * self.count
        as_text = [k for k in indices if _SEXAGESIMAL.fullmatch(first[k])]
        last = indices[-1]
        if labels and any(len(row) > last and not _NUMBER.fullmatch(row[last]) for row in self.body):
            as_text.append(last)
        columns: dict[int, np.ndarray] = {}
        if numeric := [k for k in indices if k not in as_text]:
            columns |= dict(zip(numeric, self._numbers(numeric, allow_nan).T))
        if as_text:
            rows = [self._fields(number, line, as_text) for number, line in self._data_lines()]
            columns |= dict(zip(as_text, np.array(rows).T))
        if self.stated_rows not in (None, row_count := len(columns[indices[0]])):
            raise CorruptFile(
                f"Line 1 of {self.path} has the one value {self.stated_rows}, which is not the number of rows below "
                f"it, {row_count:,}. Is the file truncated?"
            )
        return [columns[k] for k in indices]


def read_table(path: Path) -> ParsedTable:
    table = _Table(path)
    parsed = ParsedTable(table.names, table.count, table.read, stated_units=table.units)
    parsed.lenient_read = partial(table.read, allow_nan=True)
    parsed.read_labels = partial(table.read, labels=True)
    _read_rockstar_header(table.preamble, parsed)
    return parsed


def _read_rockstar_header(header: str, table: ParsedTable) -> None:
    """Take the box and the unit of the positions from the comments of Rockstar or Consistent Trees."""
    if box := re.search(r"(?im)^#(?:full )?box size\s*[:=]\s*([\d.e+]+)\s*(.*)", header):
        table.boxsize, table.periodic = float(box[1]), False  # it may be a part of the box, or a light cone
    if stated := re.search(r"(?m)^#Units: Positions in (.*?)\s*(\(|$)", header):
        positions = [k for k, name in enumerate(table.names or ()) if role_of(name) in ("x", "y", "z")]
        table.stated_units = dict.fromkeys(positions, stated[1])
