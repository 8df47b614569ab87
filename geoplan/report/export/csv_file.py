"""CSV files that open rightly in a spreadsheet."""

import codecs
import io
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from geoplan.report.content.text import for_csv
from geoplan.report.export.plain_columns import is_text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table of plain columns, with every digit of its numbers."""
    columns = [
        pa.array(for_csv(values) if is_text(values) else values, from_pandas=True)
        for _, values in table.items()
    ]
    headings = for_csv(pd.Series(table.columns, dtype="string"))
    body = io.BytesIO()
    # Arrow would quote every heading, which trips up simple scripts.
    body.write(pd.DataFrame(columns=headings).to_csv(index=False, lineterminator="\n").encode())
    # In one chunk, because Arrow writes stray bytes for an empty first one, as concatenated frames have.
    whole = pa.table(columns, names=list(headings)).combine_chunks()
    if len(whole):
        pyarrow.csv.write_csv(whole, body, pyarrow.csv.WriteOptions(include_header=False))
    content = body.getvalue()
    # Excel reads UTF-8 only after a byte-order mark. Plain ASCII needs none.
    path.write_bytes(content if content.isascii() else codecs.BOM_UTF8 + content)
