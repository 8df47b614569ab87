"""The cells of a workbook's sheets. Formulas are never worked out: the value saved with them is read.

fastexcel is many times quicker than openpyxl, but it sees no number formats, takes #N/A for a blank, and
allocates the whole rectangle out to the farthest cell. So it reads only large workbooks with none of these.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from geoplan.ingest.tables.grid import Row

_LARGE_BYTES = 2_000_000
_SCAN_BYTES, _SCAN_OVERLAP = 1 << 24, 256
_ZERO_PADDED = re.compile(r"(0{2,})(?:\.(0+))?")
_BEYOND_FASTEXCEL = (
    re.compile(rb"""formatCode=["'](?:00+(?:\.0+)?["']|\[[hms]+\])"""),
    re.compile(rb"""numFmtId=["']46["']"""),  # a duration, as are [h], [m] and [s] above
    re.compile(rb"""t=["'][de]["']"""),
    re.compile(rb"""r=["'](?:[B-Z][A-Z]|[A-Z]{3})[0-9]"""),
)
_FIRST_YEAR = 1900
_MOMENT = r"^[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9:.]+$"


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
        yield _by_fastexcel(file) if _is_large_and_plain(path) else _by_openpyxl(file)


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
                    if any(pattern.search(text) for pattern in _BEYOND_FASTEXCEL):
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


def _by_fastexcel(file: Any) -> dict[str, Sheet]:
    import fastexcel

    book = fastexcel.read_excel(file.read())
    columns = cache(partial(_columns, book))

    def rows(title: str) -> Iterator[Row]:
        return zip(*columns(title), strict=True)

    return {title: Sheet(_is_visible(file, title), partial(rows, title)) for title in book.sheet_names}


def _is_visible(file: Any, title: str) -> bool:
    with ZipFile(file) as archive:
        listing = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    states = {sheet.get("name"): sheet.get("state") for sheet in listing.iterfind(".//{*}sheet")}
    return states[title] in (None, "visible")


def _columns(book: Any, title: str) -> list[NDArray[Any]]:
    """fastexcel casts a whole column to one type, so each cell's own is told from several readings."""

    @cache
    def load(kind: str) -> tuple[int, Any]:
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, schema_sample_rows=1, dtypes=kind)
        return (sheet.selected_columns[0].absolute_index if sheet.width else 0), sheet.to_arrow()

    def column(at: int, kind: str) -> Any:
        return load(kind)[1].column(at)

    first, texts = load("string")
    margin = [np.full(texts.num_rows, None)] * first
    return margin + [_cells(partial(column, at)) for at in range(texts.num_columns)]


def _cells(read_as: Callable[[str], Any]) -> NDArray[Any]:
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
    if pc.any(pc.match_substring_regex(text, _MOMENT)).as_py():
        is_moment = is_text & values(read_as("datetime").is_valid())
        moments = read_as("datetime").filter(is_moment).to_pylist()
        cells[is_moment] = [each.time() if each.year < _FIRST_YEAR else each for each in moments]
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
