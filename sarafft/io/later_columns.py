"""Other columns of the table that a catalog was read from, such as its jackknife regions."""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .columns import column_index, matching_columns
from .files import Origin
from .formats import naming, open_table


def checksum(column: np.ndarray) -> bytes:
    plain = column.astype(str if column.dtype.kind == "O" else column.dtype)
    return hashlib.sha256(plain.tobytes()).digest()


@dataclass(frozen=True, eq=False)
class LaterColumns:
    """The table is opened again, and one column of positions shows whether its rows are still the same."""

    origin: Origin
    dataset: str | int | None
    witness: int
    witness_checksum: bytes

    def __post_init__(self) -> None:
        if self.origin.held is None:  # the working directory may change
            vars(self)["origin"] = dataclasses.replace(self.origin, name=self.origin.path.resolve())

    def has(self, name: str) -> bool:
        with naming(self.origin.name), open_table(self.origin, self.dataset) as table:
            return bool(matching_columns(table, name))

    def column(self, name: str) -> np.ndarray:
        with naming(self.origin.name), open_table(self.origin, self.dataset) as table:
            indices = [self.witness, column_index(self.origin.name, table, name)]
            witness, column = (table.read_labels or table.read)(indices)
        if checksum(witness) != self.witness_checksum:
            raise InputError(f"{self.origin.name} has changed since the catalog was read. Read it again.")
        return column

    def __reduce__(self) -> tuple[Callable[..., "LaterColumns | None"], tuple[object, ...]]:
        """Leave a table in memory behind, since it may be large or hold an open file."""
        if self.origin.held is not None:
            return _nothing, ()
        return LaterColumns, (self.origin, self.dataset, self.witness, self.witness_checksum)


def _nothing() -> None:
    return None
