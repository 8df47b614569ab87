"""Writing sheets to an Excel file.

openpyxl makes the workbook, its styles and the layout of each sheet. The cells are written here, a column
at a time, because openpyxl takes over two seconds for every 20,000 rows.
"""

import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet
from pandas.api.types import is_float_dtype

from geoplan.report.content.numbers import decimals_for
from geoplan.report.content.text import for_workbook
from geoplan.report.export.plain_columns import is_text
from geoplan.report.maps.colours import INK

ROWS_PER_SHEET = 1_048_576 - 1  # Excel's limit, less the heading
_ROWS_AT_ONCE = 20_000
_LARGEST_EXACT = 10**15
_WIDTHS = (9, 48)


@dataclass(frozen=True)
class Sheet:
    """A table of plain columns. ``formats`` are Excel's, by column.

    A ``prose`` sheet has wide, wrapped, left-aligned cells of mixed types, and no filter.
    """

    title: str
    table: pd.DataFrame
    formats: dict[str, str] = field(default_factory=dict)
    prose: bool = False


def write_sheets(sheets: Sequence[Sheet], path: Path) -> None:
    """A table with more rows than Excel allows goes on in further sheets, numbered from 2."""
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = "geoplan"
    pages = [page for sheet in sheets for page in _pages(sheet)]
    rows = [_lay_out(book.create_sheet(page.title), page) for page in pages]
    book.save(skeleton := io.BytesIO())
    filling = {
        worksheet.path.lstrip("/"): (page, cells)
        for worksheet, page, cells in zip(book.worksheets, pages, rows, strict=True)
    }
    with (
        zipfile.ZipFile(skeleton) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as full,
    ):
        for name in empty.namelist():
            xml = empty.read(name).decode()
            with full.open(name, "w") as part:
                for piece in _filled(xml, *filling[name]) if name in filling else [xml]:
                    part.write(piece.encode())


def _pages(sheet: Sheet) -> Iterator[Sheet]:
    for number, start in enumerate(range(0, max(1, len(sheet.table)), ROWS_PER_SHEET), start=1):
        title = sheet.title if number == 1 else f"{sheet.title} {number}"
        yield replace(sheet, title=title, table=sheet.table.iloc[start : start + ROWS_PER_SHEET])


def _filled(skeleton: str, sheet: Sheet, rows: Iterator[str]) -> Iterator[str]:
    head, _, rest = skeleton.partition("<sheetData")
    tail = rest.partition("</sheetData>" if "</sheetData>" in rest else ">")[2]
    corner = f"{get_column_letter(sheet.table.shape[1])}{len(sheet.table) + 1}"
    yield head.replace('<dimension ref="A1:A1"', f'<dimension ref="A1:{corner}"') + "<sheetData>"
    yield from rows
    yield "</sheetData>" + tail


def _lay_out(worksheet: Worksheet, sheet: Sheet) -> Iterator[str]:
    """Set widths, filter and styles now; the rows' XML is made only when it is read."""
    table = sheet.table

    def style(**looks: object) -> int:
        cell = Cell(worksheet)
        for name, look in looks.items():
            setattr(cell, name, look)
        return int(cell.style_id)

    heading, body = [], []
    for at, (name, values) in enumerate(table.items(), start=1):
        number_format = sheet.formats.get(name) or _number_format(values)
        side = "left" if sheet.prose or is_text(values) else "right"
        align = Alignment(horizontal=side, vertical="top", wrap_text=sheet.prose)
        fill, white = (
            PatternFill("solid", fgColor=INK[1:]),
            Font(name="Calibri", size=11, bold=True, color="FFFFFF"),
        )
        heading.append(
            style(
                font=white, fill=fill, alignment=Alignment(horizontal="left" if side == "left" else "center")
            )
        )
        body.append(style(number_format=number_format, alignment=align))
        worksheet.column_dimensions[get_column_letter(at)].width = _width(name, values, sheet)
    worksheet.freeze_panes = "A2"
    worksheet.page_setup.orientation, worksheet.page_setup.fitToHeight = "landscape", 0
    worksheet.sheet_properties.pageSetUpPr.fitToPage = True
    if not sheet.prose and len(table):
        worksheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    return _all_rows(table, heading, body)


def _all_rows(table: pd.DataFrame, heading: list[int], body: list[int]) -> Iterator[str]:
    yield _rows(pd.DataFrame([list(table.columns)], dtype=object), 1, heading)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield _rows(table.iloc[start : start + _ROWS_AT_ONCE], start + 2, body)


def _rows(table: pd.DataFrame, first: int, styles: list[int]) -> str:
    numbers = pa.array(np.arange(first, first + len(table))).cast(pa.string())
    pieces = ['<row r="', numbers, '">']
    for at, ((_, values), style) in enumerate(zip(table.items(), styles, strict=True), start=1):
        pieces += [f'<c r="{get_column_letter(at)}', numbers, f'" s="{style}"', _contents(values)]
    return "".join(_joined(*pieces, "</row>").to_pylist())


def _joined(*pieces: object) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, "")


def _contents(values: pd.Series) -> pa.Array:
    """The end of each cell's element. Arrow formats plain numbers; any other value is converted once."""
    if values.dtype == object:
        return pa.array([_content(value) for value in values], pa.string())
    if values.dtype.kind in "fi":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if not (np.abs(numbers) >= _LARGEST_EXACT).any():
            digits = pa.array(numbers, from_pandas=True).cast(pa.string())
            return _joined("><v>", digits, "</v></c>").fill_null("/>")
    codes, distinct = pd.factorize(values)
    return pa.array([*map(_content, distinct.tolist()), "/>"]).take(codes % (len(distinct) + 1))


def _number(value: float) -> str:
    if math.isfinite(value):
        return f"><v>{value:.15g}</v></c>"
    return "/>" if math.isnan(value) else _content(str(value))


def _content(value: object) -> str:
    """Text is an inline string, so never a formula. Long ids are text, or Excel would round them."""
    if value is None:
        return "/>"
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < _LARGEST_EXACT):
        return _number(value)
    return f' t="inlineStr"><is><t xml:space="preserve">{for_workbook(str(value))}</t></is></c>'


def _number_format(values: pd.Series) -> str:
    if is_text(values):
        return "@"
    if not is_float_dtype(values):
        return "General" if values.dtype == object else "0"
    decimals = decimals_for(values.to_numpy(dtype=float, na_value=np.nan), digits=4)
    return "#,##0." + "0" * decimals if decimals else "#,##0"


def _width(name: str, values: pd.Series, sheet: Sheet) -> float:
    narrowest, widest = _WIDTHS
    if is_float_dtype(values):
        sizes = np.abs(values.to_numpy(dtype=float, na_value=np.nan))
        longest = len(f"-{sizes[np.isfinite(sizes)].max(initial=0):,.2f}")
        longest = max(longest, len(sheet.formats.get(name, "")) + 3)
    else:
        longest = max((len(str(value)) for value in values.iloc[:500].dropna()), default=0)
    return min(max(narrowest, len(name) + 4, longest + 2), 2 * widest if sheet.prose else widest)
