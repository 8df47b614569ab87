"""Rows that are not data: totals, subtotals and remarks."""

import re

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.tables.locations import Layout
from geoplan.ingest.tables.numbers import readings
from geoplan.ingest.tables.table import Table, as_text, is_blank, matches, quoted

_WORD = (
    r"(?:sub[ -]?)?total(?:s|es?)?|totaal|sum|sum[am]|summe|somm[ae]|soma|gesamt\w*|razem"
    "|итого|всего|合计|合計"
)
TOTAL_LABEL = re.compile(rf"(?:grand )?(?:{_WORD})(?: general| geral)? ?:?", re.IGNORECASE)
MENTIONS_TOTAL = re.compile(rf"\b(?:{_WORD})\b", re.IGNORECASE)
_REMARK = re.compile(r"#\s|(?:source|note)s?\s?:", re.IGNORECASE)
# With more rows than this lacking a location, the table is at fault and the message about blanks says so.
_MOST_NON_DATA_ROWS = 2000
# A lone cell below this many empty rows was typed by mistake.
_STRAY_ROWS = 50


def without_non_data_rows(table: Table, layout: Layout, id_heading: str | None) -> Table:
    """Drop the totals and remarks, saying so. A row that could be data stays, to be reported as faulty."""
    unlocated = _unlocated(table, layout) if layout.form != "none" else _unnamed(table, id_heading)
    if unlocated.all() or unlocated.sum() > _MOST_NON_DATA_ROWS:
        return table
    last_located = int(np.flatnonzero(~unlocated)[-1])
    sums = _Sums(table, unlocated, skipped=layout.headings)
    totals, remarks = np.zeros((2, len(unlocated)), dtype=bool)
    for row in sorted({*np.flatnonzero(unlocated).tolist(), last_located}):
        cells = as_text(table.cells.iloc[row].astype(object)).dropna()
        labelled = any(map(TOTAL_LABEL.fullmatch, cells)) and not _has_own_id(cells, id_heading, sums, row)
        if not unlocated[row]:
            # A sum dragged across every column gives the totals row coordinates too.
            totals[row] = labelled and row > 1 and bool(sums.added_up(row, cells))
        elif labelled or any(MENTIONS_TOTAL.search(cell) for cell in cells):
            totals[row] = (labelled and row > last_located) or bool(sums.added_up(row, cells))
        elif row > last_located > 0 and len(cells) and id_heading not in cells:
            totals[row] = sums.added_up(row, cells) == len(cells)
        if unlocated[row] and not totals[row]:
            remarks[row] = _is_remark(table, cells, row, last_located, totals)
    for kind, rows in (("totals", totals), ("remarks", remarks)):
        if rows.any():
            first = as_text(table.cells.iloc[int(np.argmax(rows))].astype(object)).dropna()
            start = f", from {quoted(first.iloc[0])}" if len(first) else ""
            table = table.noting(f"In {table.name}, skipped the {kind} in {table.cite(rows)}{start}.")
    return table.without(totals | remarks)


def _has_own_id(cells: pd.Series, id_heading: str | None, sums: "_Sums", row: int) -> bool:
    """Then "Total" in another cell is a name, as of a filling station."""
    own = cells[cells.index == id_heading]
    return any(not MENTIONS_TOTAL.search(cell) for cell in own) and not sums.added_up(row, own)


def _unlocated(table: Table, layout: Layout) -> Mask:
    """Rows with no digit where their coordinates should be."""
    if table.geometry is not None:
        return np.array(shapely.is_missing(table.geometry), dtype=bool)
    unlocated = np.ones(len(table.rows), dtype=bool)
    for heading in layout.headings:
        column = table.cells[heading]
        if isinstance(column.dtype, pd.StringDtype):
            unlocated &= ~matches(as_text(column), "(?s:.*[0-9０-９].*)")
        elif pd.api.types.is_numeric_dtype(column):
            unlocated &= column.isna().to_numpy()
        else:
            no_digits = [isinstance(cell, str) and not any(map(str.isdigit, cell)) for cell in column]
            unlocated &= np.array(no_digits) | column.isna().to_numpy()
    return unlocated


def _unnamed(table: Table, id_heading: str | None) -> Mask:
    """In a table without coordinates, the rows whose id is blank, or speaks of a total or a remark."""
    ids = as_text(table.cells[id_heading or table.headings[0]])
    return is_blank(ids) | matches(ids, f"(?:.* )?(?:{_WORD})(?:[ :].*)?|(?:{_REMARK.pattern}).*")


def _is_remark(table: Table, cells: pd.Series, row: int, last_located: int, totals: Mask) -> bool:
    if len(cells) != 1 or not table.in_file:
        return not len(cells)
    text = cells.iloc[0]
    set_apart = (
        totals[last_located:row].any() or table.rows[row] - table.rows[last_located] > row - last_located
    )
    is_stray = (
        row > last_located and table.rows[row] - table.rows[last_located] > row - last_located + _STRAY_ROWS
    )
    return bool(_REMARK.match(text) or is_stray or (row > last_located and set_apart and " " in text))


class _Sums:
    """Running sums of each column over the rows that have a location, computed when first needed."""

    def __init__(self, table: Table, unlocated: Mask, skipped: tuple[str, ...]) -> None:
        self._table, self._unlocated, self._skipped = table, unlocated, skipped
        self._columns: dict[str, list[tuple[Floats, Floats]]] = {}

    def added_up(self, row: int, cells: pd.Series) -> int:
        """How many of the row's cells are the sum of all rows above, or of those since the last break."""
        breaks = np.flatnonzero(self._unlocated[:row])
        starts = {0, int(breaks[-1]) if len(breaks) else 0}
        return sum(
            self._is_sum(heading, row, starts) for heading in cells.index if heading not in self._skipped
        )

    def _is_sum(self, heading: str, row: int, starts: set[int]) -> bool:
        for values, before in self._running(heading):
            sums = [before[row] - before[start] for start in starts]
            # A total on top of the table sums what is below it.
            sums.append(before[-1])
            if any(abs(values[row] - total) <= 1e-4 * abs(total) for total in sums):
                return True
        return False

    def _running(self, heading: str) -> list[tuple[Floats, Floats]]:
        if heading not in self._columns:
            read = readings(self._table.cells[heading])
            both = (read.preferring(mark) for mark in ".,")
            self._columns[heading] = [
                (values, np.append(0, np.nancumsum(np.where(self._unlocated, 0, values)))) for values in both
            ]
        return self._columns[heading]
