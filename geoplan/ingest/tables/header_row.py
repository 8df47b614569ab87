"""Turn the rows of a text file or a sheet into a `Table`: find the header row, and skip empty rows."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest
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
_CHUNK_ROWS = 50_000


class Header(NamedTuple):
    """A likely header row. ``is_known`` if one of them has a meaning here, such as "id"."""

    has_locations: bool
    is_known: bool
    width: int
    position: int

    def likelihood(self) -> tuple[int, ...]:
        """Ranks the delimiters. Under a wrong delimiter the widest row is often one of data."""
        early = 0 if self.has_locations else -self.position
        return self.has_locations, self.is_known, self.width > 1, early, self.width


def find_header(source: Iterable[Row], options: TableOptions) -> Header:
    """The row among the first few that names the coordinates; failing that, the widest."""
    head = islice(source, _HEADER_SEARCH_ROWS)
    rows = [["" if cell is None else str(cell).strip() for cell in row] for row in head]
    widths = [sum(map(bool, row)) for row in rows]
    for position, row in enumerate(rows):
        if not _is_comment(row, rows[position + 1 :], options) and coordinate_headings(row, options)[0]:
            return Header(True, True, widths[position], position)
    first_place = next((at for at, row in enumerate(rows) if any(map(_PLACE.fullmatch, row))), 0)

    def likelihood(position: int) -> tuple[bool, int]:
        row = rows[position]
        named = named_roles(row, options) or any(one_column_role(c) or key(c) == "id" for c in row)
        return bool(named) and (widths[position] > 1 or max(widths) == 1), widths[position]

    if not rows:
        return Header(False, False, 0, 0)
    position = max(range(first_place or len(rows)), key=likelihood)
    return Header(first_place > 0, *likelihood(position), position)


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
    *above, first = list(islice(remaining, header.position + 1)) or [[]]
    chunks = []
    while chunk := list(islice(remaining, _CHUNK_ROWS)):
        columns = zip_longest(*chunk, [None] * len(first))
        chunks.append(pd.DataFrame({at: as_column(cells[:-1]) for at, cells in enumerate(columns)}))
    if not header.width or not chunks:
        raise InputError(f"There are no rows in {name}. It needs a row of headings, and data below it.")
    cells = pd.concat(chunks, ignore_index=True)
    table = Table(name=name, cells=cells, rows=np.arange(len(cells)) + len(above) + 2, delimiter=delimiter)
    if delimiter:
        _refuse_overflow(table, first)
    return _headed(table, first).noting(*_title_notes(name, above))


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
        table.cells.iloc[:, width:].notna().any(axis=1).to_numpy(),
        f"there are more cells than the {width} headings",
        remedy,
    )
    faults.raise_any()


def _headed(table: Table, first: Row) -> Table:
    given = {at: " ".join(str(cell).split()) for at, cell in enumerate(first) if cell is not None}
    given = {at: heading for at, heading in given.items() if heading}
    filled = table.cells.notna()
    kept = [at for at in table.cells.columns if at in given or filled[at].any()]
    repeated = np.logical_and.reduce(
        [table.cells[at].eq(heading).fillna(False).to_numpy(dtype=bool) for at, heading in given.items()]
    )
    cells = table.cells[kept].set_axis(distinct(given.get(at, f"column {at + 1}") for at in kept), axis=1)
    headed = Table(name=table.name, cells=cells, rows=table.rows, delimiter=table.delimiter)
    if repeated.any():
        headed = headed.noting(
            f"In {table.name}, the headings repeated in {table.cite(repeated)} were skipped."
        )
    return headed.without(repeated | ~filled.any(axis=1).to_numpy())


def _title_notes(name: str, above: Sequence[Row]) -> list[str]:
    filled = ([cell for cell in row if cell is not None and str(cell).strip()] for row in above)
    titles = [cells[0] for cells in filled if cells]
    if not titles:
        return []
    return [f"In {name}, skipped {counted(len(titles), 'row')} above the headings, from {quoted(titles[0])}."]
