"""Delimited text files (CSV, TSV): detecting the encoding and the delimiter, and reading the rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from geoplan.errors import InputError
from geoplan.ingest.tables.header_row import (
    STRAY_COLUMNS,
    Header,
    find_header,
    table_from_cells,
    table_from_rows,
)
from geoplan.ingest.tables.non_data_rows import MENTIONS_TOTAL
from geoplan.ingest.tables.options import TableOptions, spelled
from geoplan.ingest.tables.table import Table, as_text, check_size, quoted

# The csv module is quick enough below this size.
LARGE_BYTES = 500_000
_BLOCK_BYTES = 8_000_000
_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)
_LONGEST_CELL = 2**31 - 1
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 100_000
# What another code page looks like when read as Windows-1252: rare signs, or accented letters in a run.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0À-ÏÑ-ÖØ-Üß-ïñ-öø-üœ€£°ºª²«»‘’“”–—…·]|[À-ü]{3}|[£€][^\W\d]|[a-z][À-Ü]|[a-zA-Z][“”–…][a-z]"
)
_SAVE_AGAIN = 'save the file as "CSV UTF-8"'


def read_text(name: str, data: bytes, options: TableOptions) -> Table:
    """The table in the bytes of a text file."""
    check_size(name, rows=data.count(b"\n"), size=len(data), of_places=False)
    encoding, notes = find_encoding(name, data, options.encoding)
    with _long_cells():
        heads = {each: _rows(name, data, encoding, each, strict=False) for each in _DELIMITERS}
        headers = {each: find_header(head, options) for each, head in heads.items()}
        delimiter = max(headers, key=lambda each: headers[each].likelihood())
        header = headers[delimiter]
        rows = _refusing_cut_off(name, _rows(name, data, encoding, delimiter), header, data)
        if len(data) > LARGE_BYTES:
            top = list(islice(_rows(name, data, encoding, delimiter), header.position + 1))
            if (cells := _regular_cells(data, encoding, delimiter, top, header)) is not None:
                return table_from_cells(name, top, cells, header, delimiter).noting(*notes)
        return table_from_rows(name, rows, header, _as_column, delimiter).noting(*notes)


def _regular_cells(
    data: bytes, encoding: str, delimiter: str, top: list[list[str]], header: Header
) -> pd.DataFrame | None:
    """The cells below the headings, read by Arrow, or ``None`` if the csv module might read them otherwise.

    Each row must be as wide as the last of the ``top`` rows, and each quotation mark must be in its place.
    """
    breaks = any(re.search("[\r\n]", cell) for row in top for cell in row)
    if breaks or not 0 < len(top[-1]) <= header.width + STRAY_COLUMNS or not header.width:
        return None
    data = (data if encoding.startswith("utf-8") else data.decode(encoding).encode()).removeprefix(
        codecs.BOM_UTF8
    )
    if b'"' in data:
        end = re.escape(delimiter) + "\r\n"
        cell = f'"(?:[^"]|"")*"| *(?:[^ "{end}][^{end}]*)?'
        ends = pa.array([0, len(data)], pa.int64()).buffers()[1]
        whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(data)])  # with no copy
        if not pc.match_substring_regex(whole, f"^(?:(?:{cell})(?:[{end}]|$))*$")[0].as_py():
            return None
    declared = bool(_DECLARATION.fullmatch(data[:20].splitlines()[0].decode(errors="replace")))
    names = [str(at) for at in range(len(top[-1]))]
    try:
        batches = pyarrow.csv.open_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=declared + len(top) - bool(header.made_up),
                block_size=_BLOCK_BYTES,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        parts = [
            pd.DataFrame(dict(enumerate(map(_as_column, batch.columns))), copy=False) for batch in batches
        ]
    except pa.ArrowException:
        return None
    return pd.concat(parts, ignore_index=True) if parts else None


@contextmanager
def _long_cells() -> Iterator[None]:
    """The WKT of a detailed polygon is longer than the csv module allows by default."""
    usual = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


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


def _refusing_cut_off(
    name: str, rows: Iterator[list[str]], header: Header, data: bytes
) -> Iterator[list[str]]:
    """Pass the rows on; a last line that is unfinished and alone in being short marks a truncated file."""
    if data[-4:].rstrip(b"\0").endswith((b"\n", b"\r")):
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
    if text.str.contains('="', regex=False).any():
        text = text.str.replace('^ *="([^"]*)"$', r"\1", regex=True)
    return as_text(text.str.strip(" \ufeff\u200b\x1a"))


def find_encoding(name: str, data: bytes, stated: str | None) -> tuple[str, tuple[str, ...]]:
    """An encoding that reads all of ``data``, and a note if it had to be guessed."""
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding := marked or _wide_encoding(data):
        return _verified(name, data, encoding), ()
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        # Text in a code page is next to never valid UTF-8, so ``stated`` was meant for another table.
        return _verified(name, data, "utf-8"), ()
    if stated:
        return _verified(name, data, stated), ()
    lenient = data.decode("utf-8", errors="replace")
    if b"\0" in data or len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        _verified(name, data, "utf-8")
    if _NOT_WESTERN.search(data.decode("cp1252", errors="replace")):
        raise _unknown_code_page(name, data)
    note = (
        f"{name} is not Unicode, and was read as Western European text (cp1252), as in "
        f"{_example(data, 'cp1252')}. If that is wrong, name its code page, such as "
        f"{spelled('encoding', 'cp1250')}."
    )
    return "cp1252", (note,)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a byte order mark has a zero byte beside each ASCII character."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _verified(name: str, data: bytes, encoding: str) -> str:
    if b"\0" in data and not encoding.startswith(("utf-16", "utf-32")):
        raise InputError(f"{name} is not a text table, or is damaged. Save it again as CSV or xlsx.")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"Line {line} of {name} is not {encoding.removesuffix('-sig')} text: the file is cut off, mixes "
            f"encodings or is in another one. Retype that line, or {_SAVE_AGAIN}."
        ) from None
    return encoding


def _example(data: bytes, encoding: str) -> str:
    text = data.decode(encoding, errors="replace")
    at = next(re.finditer("[^\x00-\x7f]|$", text)).start()
    before, after = (
        re.split('[,;\t|\r\n"]', part) for part in (text[max(0, at - 20) : at], text[at : at + 20])
    )
    return quoted(before[-1] + after[0])


def _unknown_code_page(name: str, data: bytes) -> InputError:
    from charset_normalizer import from_bytes

    lines = data.splitlines()
    foreign = [line for line in lines if not line.isascii()]
    match = from_bytes(b"\n".join(foreign)[:_SAMPLE_BYTES]).best()
    guess = match.encoding if match else "cp1252"
    return InputError(
        f"{name} is not Unicode, and does not say which code page it uses. In {guess}, line "
        f"{lines.index(foreign[0]) + 1} would read {_example(foreign[0], guess)}. Name the right encoding, "
        f"as in {spelled('encoding', guess)}, or {_SAVE_AGAIN}."
    )
