"""Open a table of millions of rows with little memory, where its form is plain enough."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from geoplan._util.files import input_files
from geoplan.errors import InputError
from geoplan.ingest.tables.headings import distinct
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Table, check_size
from geoplan.ingest.tables.text import read_text

# The general reader is quick enough below this size.
LARGE_BYTES = 2_000_000
_SAMPLE_LINES = 20
_TEXT_ENDINGS = (".csv", ".tsv", ".txt")


def open_large(source: object, what: str, options: TableOptions) -> Table:
    """Like ``open_table``, but for a table whose rows are not places. A frame's named index leads."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame) and len(source):
        return _of_frame(f"the {what} table", source)
    for path in (
        input_files(source) if isinstance(source, str | os.PathLike) and "#" not in str(source) else ()
    ):
        # The general reader takes over at anything unusual, and words the error if there is one.
        with suppress(pa.ArrowException, OSError, EOFError, InputError):
            if path.suffix.lower() == ".parquet" and len(frame := pd.read_parquet(path)):
                is_numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
                return _of_frame(path.name, frame.set_axis(frame.index + 1) if is_numbered else frame)
            is_text = path.name.lower().removesuffix(".gz").endswith(_TEXT_ENDINGS)
            if is_text and path.stat().st_size > LARGE_BYTES:
                return _of_text(path, options)
    return open_table(source, what, options)


def _of_frame(name: str, frame: pd.DataFrame) -> Table:
    cells = pd.DataFrame(frame).select_dtypes(exclude="geometry")
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    cells = cells.reset_index(named) if named else cells
    headings = distinct(
        str(int(h)) if isinstance(h, float) and h.is_integer() else str(h) for h in cells.columns
    )
    rows = cells.index.to_flat_index().to_numpy()
    return Table(
        name=name, cells=cells.set_axis(headings, axis=1).reset_index(drop=True), rows=rows, in_file=False
    )


def _of_text(path: Path, options: TableOptions) -> Table:
    """The general reader finds the headings and the delimiter in the first lines, and Arrow the rest."""
    check_size(path.name, size=path.stat().st_size)
    with pa.input_stream(str(path)) as file:
        lines = file.read(LARGE_BYTES).splitlines(keepends=True)[:-1]
    head = read_text(path.name, b"".join(lines[:_SAMPLE_LINES]), options)
    first = int(head.rows[0])
    if lines[0].lower().lstrip(b'\xef\xbb\xbf"').startswith(b"sep="):
        raise pa.ArrowInvalid("a spreadsheet does not count this line")
    columns = csv.read_csv(
        str(path),
        csv.ReadOptions(column_names=head.headings, skip_rows=first - 1, use_threads=False),
        csv.ParseOptions(delimiter=head.delimiter, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=dict.fromkeys(head.headings, pa.large_string()),
            strings_can_be_null=True,
            null_values=[""],
        ),
    )
    cells = columns.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    if not cells[: len(head.cells)].equals(head.cells.astype(cells.dtypes)):
        raise pa.ArrowInvalid("the cells need the general reader's trimming")
    return replace(head, cells=cells, rows=np.arange(first, first + len(cells), dtype=np.int32))
