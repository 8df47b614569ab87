"""Writing sheets to an Excel file.

XlsxWriter makes the workbook, its styles and the layout of each sheet. The cells are written here, by Arrow
and a block of rows at a time, because XlsxWriter's cell-by-cell writing makes a whole save 70% slower.
"""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from pandas.api.types import is_float_dtype
from xlsxwriter.utility import xl_col_to_name, xl_range

from geoplan.report.content.numbers import decimals_for
from geoplan.report.content.text import for_workbook, is_plain_in_workbook
from geoplan.report.export.plain_columns import is_text
from geoplan.report.maps.colours import INK

ROWS_PER_SHEET = 1_048_576 - 1  # Excel's limit, less the heading
COLUMNS_PER_SHEET = 16_384
# Large pieces let this work go on beside threads that seldom release the interpreter.
_CELLS_AT_ONCE = 1_000_000
_MOST_BYTES_OF_A_CELL, _LONGEST_ESCAPE = 100, len("_x0001_")
_ADDRESSED_ROWS = 100_000
_LARGEST_EXACT = 10**15
_WIDTHS = (9, 48)
_TEXT_START, _TEXT_END = ' t="inlineStr"><is><t xml:space="preserve">', "</t></is></c>"
_HEADING = {"bold": True, "font_color": "white", "bg_color": INK}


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
    """A table with more rows or columns than Excel allows goes on in further sheets, numbered from 2."""
    pages = [page for sheet in sheets for page in _pages(sheet)]
    with xlsxwriter.Workbook(layout := io.BytesIO(), {"in_memory": True, "use_zip64": True}) as book:
        book.set_properties({"author": "geoplan"})
        # One object for each style, because XlsxWriter numbers only the first of two that are equal.
        style = cache(lambda **looks: book.add_format(looks))
        rows = {
            f"xl/worksheets/sheet{number}.xml": (page, _lay_out(book.add_worksheet(page.title), page, style))
            for number, page in enumerate(pages, start=1)
        }
    with (
        zipfile.ZipFile(layout) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as full,
    ):
        for name in empty.namelist():
            xml = empty.read(name)
            # zipfile must know beforehand whether a part needs ZIP64 (above 2 GiB).
            large = len(xml) + (_most_bytes(rows[name][0].table) if name in rows else 0) > zipfile.ZIP64_LIMIT
            with full.open(name, "w", force_zip64=large) as packed:
                packed.writelines(_filled(xml.decode(), *rows[name]) if name in rows else [xml])


def _most_bytes(table: pd.DataFrame) -> int:
    """An upper bound on the XML of its rows."""
    text = table.select_dtypes(exclude="number").memory_usage(deep=True).sum()
    text += sum(len(str(name).encode()) for name in table.columns)
    return int(_MOST_BYTES_OF_A_CELL * (len(table) + 1) * (table.shape[1] + 1) + _LONGEST_ESCAPE * text)


def _pages(sheet: Sheet) -> Iterator[Sheet]:
    """Each part of a wide table starts with its first column, by which the rows are known."""
    rows, columns = sheet.table.shape
    starts = product(range(1, max(2, columns), COLUMNS_PER_SHEET - 1), range(0, max(1, rows), ROWS_PER_SHEET))
    for number, (left, top) in enumerate(starts, start=1):
        kept = [0, *range(left, min(columns, left + COLUMNS_PER_SHEET - 1))]
        title = sheet.title if number == 1 else f"{sheet.title} {number}"
        yield replace(sheet, title=title, table=sheet.table.iloc[top : top + ROWS_PER_SHEET, kept])


def _filled(layout: str, sheet: Sheet, styles: list[tuple[Any, Any]]) -> Iterator[bytes]:
    """The XML of a sheet, with the table's rows in place of the blank heading."""
    table, (head, _, tail) = sheet.table, re.split("</?sheetData>", layout)
    heading, body = ([style.xf_index for style in row] for row in zip(*styles, strict=True))
    extent = xl_range(0, 0, len(table), table.shape[1] - 1)
    yield (re.sub('<dimension ref="[^"]*"', f'<dimension ref="{extent}"', head) + "<sheetData>").encode()
    yield _rows(pd.DataFrame([list(table.columns)], dtype=object), 1, heading)
    block = max(1_000, _CELLS_AT_ONCE // table.shape[1])
    for start in range(0, len(table), block):
        yield _rows(table.iloc[start : start + block], start + 2, body)
    yield f"</sheetData>{tail}".encode()


def _lay_out(worksheet: Any, sheet: Sheet, style: Callable[..., Any]) -> list[tuple[Any, Any]]:
    """Set the widths, filter and page. Returns the styles of each column's heading and body."""
    styles = []
    for at, (name, values) in enumerate(sheet.table.items()):
        left = sheet.prose or is_text(values)
        heading = style(**_HEADING, align="left" if left else "center")
        shown = sheet.formats.get(name) or _number_format(values)
        body = style(num_format=shown, align="left" if left else "right", valign="top", text_wrap=sheet.prose)
        worksheet.write_blank(0, at, None, heading)
        worksheet.set_column(at, at, _width(name, values, sheet), body)
        styles.append((heading, body))
    worksheet.freeze_panes(1, 0)
    worksheet.set_landscape()
    worksheet.fit_to_pages(1, 0)
    if not sheet.prose and len(sheet.table):
        worksheet.autofilter(0, 0, len(sheet.table), sheet.table.shape[1] - 1)
    return styles


def _rows(table: pd.DataFrame, first: int, styles: list[int]) -> pa.Buffer:
    numbers = pa.array(np.arange(first, first + len(table))).cast(pa.string())
    pieces = ['<row r="', numbers, '">']
    for at, ((_, values), style) in enumerate(zip(table.items(), styles, strict=True)):
        # A cell's address is optional, and a third of the file, so only the first rows have one.
        address = [f' r="{xl_col_to_name(at)}', numbers, '"'] if first + len(table) < _ADDRESSED_ROWS else []
        pieces += ["<c", *address, f' s="{style}"', *_contents(values)]
    rows = pa.table({"xml": _joined(*pieces, "</row>")})["xml"].combine_chunks()
    # Arrow keeps the strings of an array end to end.
    _, ends, text = rows.buffers()
    return text[: np.frombuffer(ends, np.int32)[len(rows)]]


def _joined(*pieces: Any) -> pa.Array:
    """Each piece costs Arrow a copy for each row, so neighbouring constants are merged first."""
    runs = groupby(pieces, lambda piece: isinstance(piece, str))
    merged = [piece for constant, run in runs for piece in (["".join(run)] if constant else run)]
    return pc.binary_join_element_wise(*merged, "")


def _enclosed(start: str, text: pa.Array, end: str) -> list[Any]:
    return [_joined(start, text, end).fill_null("/>")] if text.null_count else [start, text, end]


def _contents(values: pd.Series) -> list[Any]:
    """The end of each cell's element, in pieces. Arrow formats plain numbers and text."""
    if values.dtype == object:
        return [pa.array([_content(value) for value in values], pa.string())]
    if values.dtype.kind in "fi":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if not (np.abs(numbers) >= _LARGEST_EXACT).any():
            return _enclosed("><v>", pa.array(numbers, from_pandas=True).cast(pa.string()), "</v></c>")
    if is_text(values) and is_plain_in_workbook(values):
        return _enclosed(_TEXT_START, pa.array(values).cast(pa.string()), _TEXT_END)
    codes, distinct = pd.factorize(values)
    return [pa.array([*map(_content, distinct.tolist()), "/>"]).take(codes % (len(distinct) + 1))]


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
    return _TEXT_START + for_workbook(str(value)) + _TEXT_END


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
