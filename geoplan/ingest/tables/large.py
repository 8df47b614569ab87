"""Open a table of millions of rows that are not places, such as trips, with little memory."""

import os
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from geoplan._util.files import input_files
from geoplan.ingest.tables.headings import distinct
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.sources import open_table
from geoplan.ingest.tables.table import Table


def open_large(source: object, what: str, options: TableOptions) -> Table:
    """Like ``open_table``, but for a table whose rows are not places. A frame's named index leads."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame) and len(source):
        return _of_frame(f"the {what} table", source)
    for path in (
        input_files(source) if isinstance(source, str | os.PathLike) and "#" not in str(source) else ()
    ):
        # The general reader words the error if the file is damaged or cannot be read.
        with suppress(pa.ArrowException, OSError, EOFError):
            if path.suffix.lower() == ".parquet" and len(frame := pd.read_parquet(path)):
                is_numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
                return _of_frame(path.name, frame.set_axis(frame.index + 1) if is_numbered else frame)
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
