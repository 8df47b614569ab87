"""What every reader shares: the raw `Table`, its size limits, and the wording of its errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import NDArray

from geoplan._util.arrays import Mask
from geoplan._util.memory import available_memory
from geoplan.errors import InputError, LimitError

_LONGEST_QUOTE = 40
# A message lists this many rows, and this many sheets, layers or headings.
SHOWN, SHOWN_NAMES = 8, 30
MAX_ROWS = 20_000_000
MAX_BYTES = 4_000_000_000
# Peak memory of reading and snapping: so much for each row, and so much for each byte of its cells.
_MEMORY_PER_ROW, _MEMORY_PER_PLACE = 100, 600
_MEMORY_PER_BYTE = 3
_SIZE_REMEDY = "Add up the rows that share a place, or split the area into several studies."


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Cells under their headings, before any meaning is given to them.

    Attributes
    ----------
    name
        What messages call the table.
    rows, row_word
        What the user calls each row: its number in a spreadsheet, or its label in a frame.
    geometry, crs
        The geometries of a vector layer, and its own coordinate system if it states one.
    delimiter
        Set for text files, whose cells are all text.
    untyped
        Another format that stores numbers as text.
    has_headings
        False if the file starts with data, so that the headings are made up.
    """

    name: str
    cells: pd.DataFrame
    rows: NDArray[Any]
    row_word: str = "row"
    in_file: bool = True
    geometry: NDArray[Any] | None = None
    crs: pyproj.CRS | None = None
    delimiter: str | None = None
    untyped: bool = False
    has_headings: bool = True
    may_hold_formulas: bool = False
    notes: tuple[str, ...] = ()

    @property
    def headings(self) -> list[str]:
        return list(self.cells.columns)

    def without(self, dropped: Mask) -> "Table":
        if not dropped.any():
            return self
        return replace(
            self,
            cells=self.cells[~dropped].reset_index(drop=True),
            rows=self.rows[~dropped],
            geometry=None if self.geometry is None else self.geometry[~dropped],
        )

    def noting(self, *notes: str) -> "Table":
        return replace(self, notes=(*self.notes, *notes))

    def cite(self, chosen: Mask, values: pd.Series | None = None) -> str:
        """Such as ``rows 4 ("ten") and 9 ("?")``."""
        first = np.flatnonzero(chosen)[:SHOWN]
        return self.cite_with(chosen, None if values is None else [quoted(values.iloc[at]) for at in first])

    def cite_with(self, chosen: Mask, remarks: Sequence[str] | None) -> str:
        """The same, with a remark on each of the first ``SHOWN`` rows."""
        positions = np.flatnonzero(chosen)
        shown = [f"{row}" for row in self.rows[positions[:SHOWN]]]
        if remarks is not None:
            shown = [f"{row} ({remark})" for row, remark in zip(shown, remarks, strict=True)]
        return f"{self.row_word}{'s' if len(positions) > 1 else ''} {listed(shown, len(positions))}"


class Faults:
    """Collects the validation errors of a table, so that one message reports them all."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._found: list[str] = []
        self._excused: Mask | None = None

    def add(self, chosen: Mask, cause: str, remedy: str, values: pd.Series | None = None) -> None:
        chosen = chosen if self._excused is None else chosen & ~self._excused
        if chosen.any():
            self._found.append(f"{cause} in {self.table.cite(chosen, values)}. {remedy}")

    @contextmanager
    def excusing(self, rows: Mask | None) -> Iterator[None]:
        """Meanwhile, faults in these rows do not count."""
        self._excused = rows
        try:
            yield
        finally:
            self._excused = None

    def raise_any(self) -> None:
        if len(self._found) == 1:
            raise InputError(f"In {self.table.name}, {self._found[0]}")
        if self._found:
            lines = "".join(f"\n- {fault}" for fault in self._found)
            raise InputError(f"There are {len(self._found)} kinds of fault in {self.table.name}:{lines}")


def damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is damaged or cut off ({cause}). Save or copy it again.")


def quoted(value: object) -> str:
    text = " ".join(str(value).split())
    return f'"{text}"' if len(text) <= _LONGEST_QUOTE else f'"{text[:_LONGEST_QUOTE]}…"'


def listed(items: Sequence[str], count: int | None = None, most: int = SHOWN) -> str:
    """``a, b and c``, or the first few of ``count`` items and how many more there are."""
    shown = list(items[:most])
    hidden = (len(items) if count is None else count) - len(shown)
    if hidden:
        shown.append(f"{hidden:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def as_text(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, missing where blank. A whole number has no decimals."""
    if column.dtype == object or pd.api.types.is_float_dtype(column):
        column = column.astype(object).map(_whole_as_text, na_action="ignore")
    text = column.astype("string[pyarrow]").str.strip()
    blank = text.eq("").fillna(False)
    return text.mask(blank) if blank.any() else text


def _whole_as_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_blank(column: pd.Series) -> Mask:
    cells = column if pd.api.types.is_numeric_dtype(column) else as_text(column)
    return np.array(cells.isna(), dtype=bool)


def matches(text: pd.Series, pattern: str) -> Mask:
    """Where the whole of a cell fits the pattern, in any letter case."""
    return np.array(text.str.fullmatch(f"(?:{pattern})", case=False).fillna(False), dtype=bool)


def choose_by_name(
    path: Path, kind: str, names: Sequence[str], wanted: str | None, likely: Sequence[str]
) -> str:
    """The wanted sheet or layer of a file, or else the only likely one. ``kind`` says which of the two."""
    if wanted is not None:
        found = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not found:
            choices = listed([quoted(name) for name in names], most=SHOWN_NAMES)
            raise InputError(f"{path.name} has no {kind} {quoted(wanted)}. Choose from {choices}.")
        return wanted if wanted in found else found[0]
    if not likely:
        raise InputError(f"{path.name} holds no {kind}. Give a file with a table in it.")
    if len(likely) > 1:
        raise InputError(
            f"{path.name} has several {kind}s: {listed([quoted(p) for p in likely], most=SHOWN_NAMES)}. "
            f'Name one after a # in the path, as in "{path.name}#{likely[0]}".'
        )
    return likely[0]


def check_size(name: str, *, rows: int = 0, size: int = 0, overhead: int = 1, of_places: bool = True) -> None:
    """Refuse a table of so many rows and (unpacked) bytes if it is past a limit or the free memory.

    ``overhead`` says how many times more memory the format takes than a text table. Rows ``of_places``
    will also be located and snapped.
    """
    if rows > MAX_ROWS:
        raise LimitError(f"There are {rows:,} rows in {name}, and the limit is {MAX_ROWS:,}. {_SIZE_REMEDY}")
    if size > MAX_BYTES:
        raise LimitError(
            f"There are {size / 1e9:.1f} GB of data in {name}, and the limit is {MAX_BYTES / 1e9:g} GB. "
            f"Remove the columns that are not needed. {_SIZE_REMEDY}"
        )
    needed, free = (
        rows * (_MEMORY_PER_PLACE if of_places else _MEMORY_PER_ROW) + size * overhead * _MEMORY_PER_BYTE,
        available_memory(),
    )
    if needed > free:
        fitting = f"{rows * free // needed:,} rows" if rows else f"{size * free / needed / 1e6:,.0f} MB"
        raise LimitError(
            f"Reading {name} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free: "
            f"about {fitting} would fit. {_SIZE_REMEDY}"
        )
