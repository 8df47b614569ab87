"""Turn the rows of a text file or a sheet into a `Table`: find the header row, and skip empty rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.tables.headings import coordinate_headings, distinct, key, named_roles, one_column_role
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.table import Faults, Table, matches, quoted

Row = Sequence[Any]

_HEADER_SEARCH_ROWS = 200
WKT = r"(?:SRID=[0-9]+;)?(?:MULTI)?(?:POINT|POLYGON|LINESTRING)[ ZM]*\(.*\)"
_DECIMAL = r"[-+−]?[0-9]+(?:\.[0-9]+)"
PAIR = rf"[(\[]? *{_DECIMAL} *[,; ] *{_DECIMAL} *[)\]]?"
COMMA_PAIR = r"-?[0-9]+,[0-9]+(?:; *|,? +)-?[0-9]+,[0-9]+"
_PLACE = re.compile(f"{WKT}|{PAIR}|{COMMA_PAIR}", re.IGNORECASE | re.DOTALL)
# Degrees have decimals, and the metres of a projection have five digits or more.
_COORDINATE = re.compile(r"[-+]?(?:[0-9]+[.,][0-9]+|[1-9][0-9]{4,7})")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?")
# The coordinates of one table differ by less than a degree plus this share.
_ALIKE = 0.1
_COMPARED_ROWS = 5
# A cell this many empty headings to the right of the table is no part of it.
STRAY_COLUMNS = 50
_CHUNK_CELLS = 500_000


class Header(NamedTuple):
    """A likely header row. ``is_known`` if one of them has a meaning here, such as "id".

    A table without headings has ``made_up`` ones, and ``position`` is then that of its first row.
    """

    has_locations: bool
    is_known: bool
    width: int
    position: int
    made_up: tuple[str, ...] = ()

    def likelihood(self) -> tuple[int, ...]:
        """Ranks the delimiters. Under a wrong delimiter the widest row is often one of data."""
        early = 0 if self.has_locations else -self.position
        return self.has_locations, self.is_known, self.width > 1, early, self.width


def find_header(source: Iterable[Row], options: TableOptions) -> Header:
    """The row among the first few that names the coordinates; failing that, the widest."""
    head = islice(source, _HEADER_SEARCH_ROWS)
    rows = [["" if cell is None else str(cell).strip() for cell in row] for row in head]
    if not rows:
        return Header(False, False, 0, 0)
    widths = [_width(row, below) for row, below in zip(rows, [*rows[1:], []], strict=True)]
    for position, row in enumerate(rows):
        x, y = coordinate_headings(row, options)
        if x and not _is_comment(row, rows[position + 1 :], options):
            # Numbers are headings too, as when pandas counts the columns, if the cells below are unlike them.
            if all(map(_NUMBER.fullmatch, (x[0], y[0]))) and _is_data(
                row, rows[position + 1 :] + rows[:position]
            ):
                top = next(at for at, each in enumerate(rows) if at == position or _is_data(each, [row]))
                return Header(True, True, widths[position], top, _made_up(row, named=True))
            return Header(True, True, widths[position], position)
    has_place = [any(map(_PLACE.fullmatch, row)) for row in rows]
    data = (at for at, row in enumerate(rows) if has_place[at] or _is_data(row, rows[at + 1 :]))
    start = next(data, None)

    def likelihood(position: int) -> tuple[bool, int]:
        row = rows[position]
        named = named_roles(row, options) or any(one_column_role(c) or key(c) == "id" for c in row)
        return bool(named) and (widths[position] > 1 or max(widths) == 1), widths[position]

    position = max(range(start or len(rows)), key=likelihood)
    is_known, width = likelihood(position)
    if start is not None and (start == 0 or (not is_known and 2 * width <= widths[start])):
        made_up = _made_up(rows[start], named=False)
        located = has_place[start] or bool(coordinate_headings(made_up, options)[0])
        return Header(located, True, widths[start], start, made_up)
    return Header(any(has_place[1:]), is_known, width, position)


def _width(row: Sequence[str], below: Sequence[str]) -> int:
    """The filled cells, and the blank heading that R and pandas write above the names of the rows."""
    first = next((at for at, cell in enumerate(row) if cell), 0)
    return sum(map(bool, row)) + (0 < first <= len(below) and bool(below[first - 1]))


def _is_data(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether two cells look like coordinates, and the rows below have the same kinds of cell.

    Years and postcodes can be headings, but the cells under them are not like them.
    """
    numbers = {at: float(c.replace(",", ".")) for at, c in enumerate(row) if _COORDINATE.fullmatch(c)}
    if len(numbers) < 2:
        return False
    others = [other for other in below[:_COMPARED_ROWS] if any(other)]

    def is_like(other: Sequence[str]) -> bool:
        found = {at: float(c.replace(",", ".")) for at, c in enumerate(other) if _NUMBER.fullmatch(c)}
        close = [at for at, x in numbers.items() if abs(found.get(at, np.inf) - x) < 1 + _ALIKE * abs(x)]
        return len(close) >= 2

    return any(map(is_like, others)) or not others


def _made_up(row: Sequence[str], *, named: bool) -> tuple[str, ...]:
    """``named`` says that the user calls the columns by the cells of this row."""
    return tuple(cell if named and cell else f"column {at + 1}" for at, cell in enumerate(row))


def _is_comment(row: Sequence[str], below: Sequence[Sequence[str]], options: TableOptions) -> bool:
    """A line such as "# columns: id, lat, lon" above the real headings."""
    return (
        bool(row) and row[0].startswith("#") and any(coordinate_headings(r, options)[0] for r in below[:20])
    )


def table_from_rows(
    name: str,
    rows: Iterable[Row],
    header: Header,
    as_column: Callable[[Sequence[Any]], pd.Series],
    delimiter: str | None = None,
) -> Table:
    """Collect the rows below the header, a chunk at a time. ``as_column`` leaves blank cells missing."""
    remaining = iter(rows)
    above = list(islice(remaining, header.position))
    first: Row = header.made_up or next(remaining, [])
    kept = _Columns(first)
    # A sheet with one cell in its last row has a million empty rows.
    numbered = ((at, row) for at, row in enumerate(remaining, len(above) + 2 - bool(header.made_up)) if row)
    chunks, numbers = [], []
    while chunk := list(islice(numbered, max(_CHUNK_CELLS // (kept.count + 1), _HEADER_SEARCH_ROWS))):
        numbers.append(np.array([at for at, _ in chunk]))
        chunks.append(pd.DataFrame({at: as_column(cells) for at, cells in kept.of(chunk)}))
    if not header.width or not chunks:
        raise InputError(f"There are no rows in {name}. It needs a row of headings, and data below it.")
    cells = pd.concat(chunks, ignore_index=True).sort_index(axis=1)
    table = Table(name=name, cells=cells, rows=np.concatenate(numbers), delimiter=delimiter)
    return _headed(table, above, first, is_made_up=bool(header.made_up)).noting(*kept.notes(name))


def table_from_cells(
    name: str, top: Sequence[Row], cells: pd.DataFrame, header: Header, delimiter: str
) -> Table:
    """The same where the ``cells`` are at hand. The ``top`` rows end with the header's."""
    first = len(top) + 1 - bool(header.made_up)
    table = Table(name=name, cells=cells, rows=np.arange(first, first + len(cells)), delimiter=delimiter)
    return _headed(table, top[:-1], header.made_up or top[-1], is_made_up=bool(header.made_up))


class _Columns:
    """Turns rows into columns, leaving out stray cells far to the right, which would cost gigabytes."""

    def __init__(self, headings: Row) -> None:
        headed = [at for at, cell in enumerate(headings) if cell is not None and str(cell).strip()] or [0]
        last = next((a for a, b in pairwise(headed) if b - a > STRAY_COLUMNS), headed[-1])
        self._near = last + 1 + STRAY_COLUMNS
        self._least = min(len(headings), self._near)
        self._far = [at for at in headed if at >= self._near]
        self._strays: list[str] = []
        self.count = self._least + len(self._far)

    def of(self, chunk: Sequence[tuple[int, Row]]) -> Iterator[tuple[int, Sequence[Any]]]:
        """Each column's position and cells, from rows with their numbers."""
        near = zip_longest(*(row[: self._near] for _, row in chunk), [None] * self._least)
        yield from ((at, cells[:-1]) for at, cells in enumerate(near))
        for at in self._far:
            yield at, [row[at] if at < len(row) else None for _, row in chunk]
        headed = set(self._far)
        for number, row in chunk:
            if len(row) > self._near and any(row[self._near :]):
                far = (at for at in range(self._near, len(row)) if row[at] and at not in headed)
                self._strays += [f"row {number:,}, column {at + 1:,}" for at in islice(far, 1)]

    def notes(self, name: str) -> list[str]:
        if not self._strays:
            return []
        return [f"In {name}, skipped stray cells far to the right of the table, first in {self._strays[0]}."]


def _refuse_overflow(table: Table, headings: Row) -> None:
    """An unquoted "1,200" becomes two cells, and pushes the rest of its row to the right."""
    faults, width = Faults(table), len(headings)
    remedy = f"Put quotes around each cell that holds {table.delimiter!r}, or save the table as xlsx."
    last = max(at for at, heading in enumerate(headings) if heading.strip())
    if last + 1 < width and table.delimiter == ",":
        overflow = matches(table.cells[last + 1], "[0-9.]+")
        if not overflow.all():
            faults.add(overflow, "a number stands under no heading", f"Give the column one. {remedy}")
    faults.add(
        table.cells.loc[:, width:].notna().any(axis=1).to_numpy(),
        f"there are more cells than the {width} headings",
        remedy,
    )
    faults.raise_any()


def _headed(table: Table, above: Sequence[Row], first: Row, *, is_made_up: bool) -> Table:
    if table.delimiter:
        _refuse_overflow(table, first)
    given = {at: " ".join(str(cell).split()) for at, cell in enumerate(first) if cell is not None}
    given = {at: heading for at, heading in given.items() if heading}
    filled = table.cells.notna()
    kept = [at for at in table.cells.columns if at in given or filled[at].any()]
    repeated = np.full(len(table.rows), not is_made_up)
    for at, heading in given.items():
        if not repeated.any():
            break
        repeated &= table.cells[at].eq(heading).fillna(False).to_numpy(dtype=bool)
    cells = table.cells[kept].set_axis(distinct(given.get(at, f"column {at + 1}") for at in kept), axis=1)
    headed = replace(table, cells=cells, has_headings=not is_made_up)
    if is_made_up:
        headed = headed.noting(f"There are no headings in {table.name}, so its first row was read as data.")
    if repeated.any():
        headed = headed.noting(
            f"In {table.name}, the headings repeated in {table.cite(repeated)} were skipped."
        )
    return headed.without(repeated | ~filled.any(axis=1).to_numpy()).noting(*_title_notes(table.name, above))


def _title_notes(name: str, above: Sequence[Row]) -> list[str]:
    filled = ([cell for cell in row if cell is not None and str(cell).strip()] for row in above)
    titles = [cells[0] for cells in filled if cells]
    if not titles:
        return []
    return [f"In {name}, skipped {counted(len(titles), 'row')} above the headings, from {quoted(titles[0])}."]
