"""The cells of a workbook's sheets. Formulas are never worked out: the value saved with them is read.

calamine is many times quicker than openpyxl, but it sees no number formats, takes #N/A for a blank, and
allocates the whole rectangle out to the farthest cell. So it reads only large workbooks with none of these.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from geoplan.ingest.tables.grid import Row

_LARGE_BYTES = 2_000_000
_SCAN_BYTES, _SCAN_OVERLAP = 1 << 24, 256
_ZERO_PADDED = re.compile(r"(0{2,})(?:\.(0+))?")
_BEYOND_CALAMINE = (
    re.compile(rb"""formatCode=["']00+(?:\.0+)?["']"""),
    re.compile(rb"""t=["']e["']"""),
    re.compile(rb"""r=["'](?:[B-Z][A-Z]|[A-Z]{3})[0-9]"""),
)


class Sheet(NamedTuple):
    """``rows`` starts at cell A1 each time that it is called, and gives None for a blank."""

    visible: bool
    rows: Callable[[], Iterator[Row]]


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Sheet]]:
    """The worksheets by their titles."""
    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        yield _by_calamine(file) if _is_large_and_plain(path) else _by_openpyxl(file)


def _is_large_and_plain(path: Path) -> bool:
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".xml")]
        if sum(member.file_size for member in members) < _LARGE_BYTES:
            return False
        for member in members:
            with archive.open(member) as file:
                text = b""
                while step := file.read(_SCAN_BYTES):
                    text = text[-_SCAN_OVERLAP:] + step
                    if any(pattern.search(text) for pattern in _BEYOND_CALAMINE):
                        return False
    return True


def _by_openpyxl(file: Any) -> dict[str, Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        # Some programs state too small a size for the sheet, and rows beyond it would be lost.
        sheet.reset_dimensions()
        return ([_as_shown(cell) for cell in row] for row in sheet.iter_rows())

    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {each.title: Sheet(each.sheet_state == "visible", partial(rows, each)) for each in book.worksheets}


def _by_calamine(file: Any) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(file)

    loaded = cache(book.get_sheet_by_name)

    def rows(title: str) -> Iterator[Row]:
        sheet = loaded(title)
        if sheet.start is not None:
            # It gives the empty rows above the first cell, but not the empty columns before it.
            margin: list[object] = [None] * sheet.start[1]
            yield from ([*margin, *map(_as_stored, row)] for row in sheet.iter_rows())

    return {
        each.name: Sheet(each.visible == SheetVisibleEnum.Visible, partial(rows, each.name))
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet
    }


def _as_stored(value: object) -> object:
    """Of the same type, whichever library read it."""
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if type(value) is str:
        return value.strip().strip("\ufeff\u200b") or None
    return datetime.combine(value, time()) if type(value) is date else value


def _as_shown(cell: Any) -> object:
    value = cell.value
    if type(value) in (int, float) and (padded := _ZERO_PADDED.fullmatch(cell.number_format)):
        # The number 7 under the format 000 is the code 007 to whoever reads the sheet.
        shown = f"{value:0{len(padded[0])}.{len(padded[2] or '')}f}"
        if shown.startswith("0") and float(shown) == value:
            return shown
    return _as_stored(value)
