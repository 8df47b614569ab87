"""Result frames as columns that any file format can hold (numbers, truth values and text), and as CSV."""

import codecs
import io
from collections.abc import Iterable
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

from geoplan.report.content.text import for_csv
from geoplan.report.maps.projection import lonlat_of

_COORDINATES = ("longitude", "latitude")


def plain_columns(frame: pd.DataFrame, reserved: Iterable[str] = ()) -> pd.DataFrame:
    """Without geometry, and with names that differ, in any case, from each other and from ``reserved``."""
    geometry = frame.geometry.name if isinstance(frame, gpd.GeoDataFrame) else None
    taken, columns = set(reserved), {}
    for name, values in frame.items():
        if name != geometry:
            heading = str(name) or "unnamed"
            while heading.lower() in taken:
                heading += "_input"
            taken.add(heading.lower())
            columns[heading] = _simple(values.reset_index(drop=True))
    return pd.DataFrame(columns)


def with_coordinates(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    return plain_columns(frame, _COORDINATES).assign(
        **dict(zip(_COORDINATES, lonlat_of(frame).round(7).T, strict=True))
    )


def is_text(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.StringDtype)


def _simple(values: pd.Series) -> pd.Series:
    if values.dtype == object and infer_dtype(values) in ("integer", "floating", "boolean"):
        values = values.convert_dtypes()
    # GDAL would turn unsigned 64-bit numbers into floats.
    too_long = values.dtype.kind == "u" and (values >= 2**63).any()
    if is_numeric_dtype(values) and not (is_complex_dtype(values) or too_long):
        return values
    if values.dtype == object:
        values = values.map(_text, na_action="ignore")
    return values.astype("string")


def _text(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write plain columns with every digit of their numbers, so that a spreadsheet opens them rightly."""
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
