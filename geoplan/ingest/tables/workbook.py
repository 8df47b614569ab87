"""Excel workbooks. Formulas are never worked out: the value that Excel saved with them is read."""

import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.tables.grid import HEAD_ROWS, Row, find_header, table_from_rows
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.parts import choose_part
from geoplan.ingest.tables.table import Table, listed, quoted

_ZERO_PADDED = re.compile(r"(0{2,})(?:\.(0+))?")
# openpyxl has no error of its own for a damaged workbook; SyntaxError is the base of XML errors.
_DAMAGE = (BadZipFile, EOFError, LookupError, OSError, SyntaxError, TypeError, ValueError, zlib.error)


def read_workbook(path: Path, sheet: str | None, options: TableOptions) -> Table:
    """The named sheet, or else the only one that has coordinates."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # It warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return _read_sheet(path, book, sheet, options)
    except GeoplanError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path.name} is damaged or cut off ({error}). Save or copy it again.") from error


def _read_sheet(path: Path, book: Any, wanted: str | None, options: TableOptions) -> Table:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    headers = {title: find_header(list(islice(_rows(s), HEAD_ROWS)), options) for title, s in sheets.items()}
    filled = [title for title in sheets if headers[title].width and sheets[title].sheet_state == "visible"]
    likely = [title for title in filled if headers[title].has_places] or filled or list(sheets)[:1]
    title = choose_part(path, "sheet", list(sheets), wanted, likely)
    name = path.name if len(sheets) == 1 else f"{path.name}#{title}"
    table = table_from_rows(name, _rows(sheets[title]), headers[title], _as_column)
    table = replace(table, may_hold_formulas=True)
    others = [quoted(other) for other in filled if other != title]
    if others and wanted is None:
        return table.noting(f"Read {name}, as no coordinates were found in {listed(others)}.")
    return table


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs state too small a size for the sheet, and rows beyond it would be lost.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        yield [_value(cell) for cell in row]


def _value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, str):
        return value.strip().strip("\ufeff\u200b") or None
    if type(value) in (int, float) and (padded := _ZERO_PADDED.fullmatch(cell.number_format)):
        # The number 7 under the format 000 is the code 007 to whoever reads the sheet.
        shown = f"{value:0{len(padded[0])}.{len(padded[2] or '')}f}"
        if shown.startswith("0") and float(shown) == value:
            return shown
    return value


def _as_column(cells: Sequence[object]) -> pd.Series:
    return pd.Series(cells, dtype=object)
