"""Excel workbooks (xlsx). Formulas are never evaluated: the value saved with them is read.

Neither library is enough alone. 200,000 rows of five columns take 2.6 s of CPU with fastexcel and 13.7 s with
openpyxl. But fastexcel sees no number formats (the id 007 would become 7), gives a blank for #N/A, and
allocates the whole rectangle out to the farthest cell. So it reads only large workbooks free of these.
"""

import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

import fastexcel
import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from geoplan.errors import GeoplanError
from geoplan.ingest.tables.header_row import Row, find_header, table_from_rows
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.table import Table, choose_by_name, damaged, listed, quoted

# openpyxl has no error of its own for a damaged workbook; SyntaxError is the base of XML errors.
_DAMAGE = (BadZipFile, EOFError, LookupError, OSError, SyntaxError, TypeError, ValueError, zlib.error)
_LARGE_BYTES = 2_000_000
_SCAN_BYTES, _SCAN_OVERLAP = 1 << 24, 256
_ZERO_PADDED = re.compile(r"(0{2,})(?:\.(0+))?")
# XML that only openpyxl reads rightly: zero-padded and duration formats, ISO dates, errors, columns past AZ.
_NEEDS_OPENPYXL = (
    re.compile(rb"""formatCode=["'](?:00+(?:\.0+)?["']|\[[hms]+\])"""),
    re.compile(rb"""numFmtId=["']46["']"""),  # a duration, as are [h], [m] and [s] above
    re.compile(rb"""t=["'][de]["']"""),
    re.compile(rb"""r=["'](?:[B-Z][A-Z]|[A-Z]{3})[0-9]"""),
)
_ROW_NUMBER = re.compile(rb"""row r=["']([0-9]+)""")
_MOST_EMPTY_ROWS = 10_000
_FIRST_YEAR = 1900
_DATETIME = r"^[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9:.]+$"


class Sheet(NamedTuple):
    """``rows`` starts at cell A1 each time that it is called, and gives None for a blank."""

    is_visible: Callable[[], bool]
    rows: Callable[[], Iterator[Row]]


def read_workbook(path: Path, sheet: str | None, options: TableOptions) -> Table:
    """The named sheet, or else the only one that has coordinates."""
    try:
        with open_sheets(path) as sheets:
            return _read_sheet(path, sheets, sheet, options)
    except GeoplanError:
        raise
    except (fastexcel.FastExcelError, *_DAMAGE) as error:
        raise damaged(path.name, str(error).partition("\n")[0]) from error


def _read_sheet(path: Path, sheets: Mapping[str, Sheet], wanted: str | None, options: TableOptions) -> Table:
    titles = list(sheets) if wanted is None else [choose_by_name(path, "sheet", list(sheets), wanted, ())]
    headers = {title: find_header(sheets[title].rows(), options) for title in titles}
    filled = [title for title in titles if headers[title].width and sheets[title].is_visible()]
    likely = [title for title in filled if headers[title].has_locations] or filled or titles[:1]
    title = choose_by_name(path, "sheet", titles, None, likely)
    name = path.name if len(sheets) == 1 else f"{path.name}#{title}"
    table = table_from_rows(name, sheets[title].rows(), headers[title], partial(pd.Series, dtype=object))
    table = replace(table, cells=table.cells.apply(_typed), may_hold_formulas=True)
    if others := [quoted(other) for other in filled if other != title]:
        return table.noting(f"Read {name}, as no coordinates were found in {listed(others)}.")
    return table


def _typed(column: pd.Series) -> pd.Series:
    """A column of only text, or only numbers, as such: later steps then need not look at each cell."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        return column.astype("string[pyarrow]")
    if kind in ("integer", "floating", "mixed-integer-float") and column.dropna().abs().max() < 2**53:
        return pd.to_numeric(column)
    return column


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Sheet]]:
    """The worksheets by their titles."""
    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        yield _by_fastexcel(file) if _is_large_and_plain(path) else _by_openpyxl(file)


def _is_large_and_plain(path: Path) -> bool:
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".xml")]
        if sum(member.file_size for member in members) < _LARGE_BYTES:
            return False
        for member in members:
            with archive.open(member) as file:
                text, rows = b"", 0
                while step := file.read(_SCAN_BYTES):
                    text = text[-_SCAN_OVERLAP:] + step
                    if any(pattern.search(text) for pattern in _NEEDS_OPENPYXL):
                        return False
                    rows += step.count(b"row r=")
                last = _ROW_NUMBER.match(text, max(text.rfind(b"row r="), 0))
                if last and int(last[1]) > 2 * rows + _MOST_EMPTY_ROWS:
                    return False
    return True


def _by_openpyxl(file: Any) -> dict[str, Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        # Some programs state too small a size for the sheet, and rows beyond it would be lost.
        sheet.reset_dimensions()
        return ([_as_shown(cell) for cell in row] for row in sheet.iter_rows())

    def sheet(found: Any) -> Sheet:
        return Sheet(lambda: found.sheet_state == "visible", partial(rows, found))

    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {each.title: sheet(each) for each in book.worksheets}


def _by_fastexcel(file: Any) -> dict[str, Sheet]:
    book = fastexcel.read_excel(file.read())
    loaded = cache(partial(_load_sheet, book))

    def sheet(title: str) -> Sheet:
        return Sheet(lambda: loaded(title)[0], lambda: zip(*loaded(title)[1], strict=True))

    return {title: sheet(title) for title in book.sheet_names}


def _load_sheet(book: Any, title: str) -> tuple[bool, list[NDArray[Any]]]:
    """Whether a sheet is visible, and its columns from A on."""

    @cache
    def load(kind: str) -> tuple[bool, int, Any]:
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, schema_sample_rows=1, dtypes=kind)
        first = sheet.selected_columns[0].absolute_index if sheet.width else 0
        return sheet.visible == "visible", first, sheet.to_arrow()

    def column(at: int, kind: str) -> Any:
        return load(kind)[2].column(at)

    visible, first, texts = load("string")
    margin = [np.full(texts.num_rows, None)] * first
    return visible, margin + [_cells(partial(column, at)) for at in range(texts.num_columns)]


def _cells(read_as: Callable[[str], Any]) -> NDArray[Any]:
    """fastexcel casts a whole column to one type, so each cell's type is inferred from several casts."""

    def values(column: Any) -> Any:
        return column.to_numpy(zero_copy_only=False)

    text, truth = read_as("string"), read_as("boolean")
    cells = np.full(len(text), None)
    # Only numbers and truth values can be read as true or false.
    is_number = values(truth.is_valid())
    is_text = values(text.is_valid()) & ~is_number
    cells[is_text] = [_as_stored(each) for each in text.filter(is_text).to_pylist()]
    if is_number.any():
        cells[is_number] = [_as_stored(each) for each in read_as("float").filter(is_number).to_pylist()]
        for word, value in (("true", True), ("false", False)):
            cells[is_number & values(pc.equal(text, word).fill_null(False))] = value
    if pc.any(pc.match_substring_regex(text, _DATETIME)).as_py():
        is_datetime = is_text & values(read_as("datetime").is_valid())
        datetimes = read_as("datetime").filter(is_datetime).to_pylist()
        cells[is_datetime] = [each.time() if each.year < _FIRST_YEAR else each for each in datetimes]
    return cells


def _as_stored(value: object) -> object:
    """Of the same type, whichever library read it."""
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return (value.strip().strip("\ufeff\u200b") or None) if type(value) is str else value


def _as_shown(cell: Any) -> object:
    value = cell.value
    if type(value) in (int, float) and (padded := _ZERO_PADDED.fullmatch(cell.number_format)):
        # The number 7 under the format 000 is the code 007 to whoever reads the sheet.
        shown = f"{value:0{len(padded[0])}.{len(padded[2] or '')}f}"
        if shown.startswith("0") and float(shown) == value:
            return shown
    return _as_stored(value)
