"""Excel workbooks: choosing the sheet, and naming damage."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from zipfile import BadZipFile

import pandas as pd
from fastexcel import FastExcelError

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.tables.grid import HEAD_ROWS, find_header, table_from_rows
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.parts import choose_part
from geoplan.ingest.tables.sheets import Sheet, open_sheets
from geoplan.ingest.tables.table import Table, listed, quoted

# openpyxl has no error of its own for a damaged workbook; SyntaxError is the base of XML errors.
_DAMAGE = (BadZipFile, EOFError, LookupError, OSError, SyntaxError, TypeError, ValueError, zlib.error)


def read_workbook(path: Path, sheet: str | None, options: TableOptions) -> Table:
    """The named sheet, or else the only one that has coordinates."""
    try:
        with open_sheets(path) as sheets:
            return _read_sheet(path, sheets, sheet, options)
    except GeoplanError:
        raise
    except (FastExcelError, *_DAMAGE) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path.name} is damaged or cut off ({cause}). Save or copy it again.") from error


def _read_sheet(path: Path, sheets: Mapping[str, Sheet], wanted: str | None, options: TableOptions) -> Table:
    titles = list(sheets) if wanted is None else [choose_part(path, "sheet", list(sheets), wanted, ())]
    headers = {title: find_header(list(islice(sheets[title].rows(), HEAD_ROWS)), options) for title in titles}
    filled = [title for title in titles if headers[title].width and sheets[title].visible]
    likely = [title for title in filled if headers[title].has_places] or filled or titles[:1]
    title = choose_part(path, "sheet", titles, None, likely)
    name = path.name if len(sheets) == 1 else f"{path.name}#{title}"
    table = table_from_rows(name, sheets[title].rows(), headers[title], _as_column)
    table = replace(table, cells=table.cells.apply(_typed), may_hold_formulas=True)
    if others := [quoted(other) for other in filled if other != title]:
        return table.noting(f"Read {name}, as no coordinates were found in {listed(others)}.")
    return table


def _as_column(cells: Sequence[object]) -> pd.Series:
    return pd.Series(cells, dtype=object)


def _typed(column: pd.Series) -> pd.Series:
    """A column of only text, or only numbers, as such: later steps then need not look at each cell."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        return column.astype("string[pyarrow]")
    if kind in ("integer", "floating", "mixed-integer-float") and column.dropna().abs().max() < 2**53:
        return pd.to_numeric(column)
    return column
