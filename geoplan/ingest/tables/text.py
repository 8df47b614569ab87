"""CSV and its kin, with whatever delimiter they use."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import pandas as pd

from geoplan.errors import InputError
from geoplan.ingest.tables.decoding import find_encoding
from geoplan.ingest.tables.grid import HEAD_ROWS, Header, find_header, table_from_rows
from geoplan.ingest.tables.non_data_rows import MENTIONS_TOTAL
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.size import check_size
from geoplan.ingest.tables.table import Table, as_text

_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)
_LONGEST_CELL = 2**31 - 1


def read_text(name: str, data: bytes, options: TableOptions) -> Table:
    """The table in the bytes of a text file."""
    check_size(name, rows=data.count(b"\n"), size=len(data))
    encoding, notes = find_encoding(name, data, options.encoding)
    with _long_cells():
        headers = {each: _header(name, data, encoding, each, options) for each in _DELIMITERS}
        delimiter = max(headers, key=lambda each: headers[each].likelihood())
        header = headers[delimiter]
        rows = _refusing_cut_off(name, _rows(name, data, encoding, delimiter), header, _ends_line(data))
        return table_from_rows(name, rows, header, _as_column, delimiter).noting(*notes)


@contextmanager
def _long_cells() -> Iterator[None]:
    """The WKT of a detailed polygon is longer than the csv module allows by default."""
    usual = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _header(name: str, data: bytes, encoding: str, delimiter: str, options: TableOptions) -> Header:
    return find_header(list(islice(_rows(name, data, encoding, delimiter, strict=False), HEAD_ROWS)), options)


def _rows(
    name: str, data: bytes, encoding: str, delimiter: str, *, strict: bool = True
) -> Iterator[list[str]]:
    with io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline="") as lines:
        # A spreadsheet hides a first line such as "sep=;", so it is not counted as a row.
        if not _DECLARATION.fullmatch(lines.readline()):
            lines.seek(0)
        count = 0
        try:
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict):
                count += 1
                yield row
        except csv.Error:
            raise InputError(
                f"In {name}, a quotation mark in row {count + 1} is not closed where its cell ends, or the "
                "file is cut off. Close or remove the mark; inside a quoted cell, write it twice."
            ) from None


def _ends_line(data: bytes) -> bool:
    return data[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))


def _refusing_cut_off(
    name: str, rows: Iterator[list[str]], header: Header, ended: bool
) -> Iterator[list[str]]:
    """Pass the rows on; a last line that is unfinished and alone in being short marks a truncated file."""
    if ended:
        yield from rows
        return
    count, width, last = 0, 0, [""]
    short: list[int] = []
    for count, last in enumerate(rows, start=1):
        if count == header.position + 1:
            width = len(last)
        elif 1 < len(last) < width:
            short = [*short[-1:], count]
        yield last
    if short == [count] and not MENTIONS_TOTAL.search(last[0]):
        raise InputError(f"{name} is cut off in the middle of row {count}. Save or copy the file again.")


def _as_column(cells: Sequence[str | None]) -> pd.Series:
    text = pd.Series(cells, dtype="string[pyarrow]")
    # ="007" is how exports keep a spreadsheet from reading a code as a number.
    return as_text(text.str.replace('^="([^"]*)"$', r"\1", regex=True).str.strip("\ufeff\u200b\x1a"))
