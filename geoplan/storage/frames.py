"""A frame as Parquet and back, whatever the user's columns hold."""

import io
import json
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from geoplan._util.json_values import tagged, untagged
from geoplan._util.wkb import as_wkb


def frame_to_bytes(frame: pd.DataFrame) -> tuple[bytes, list[dict[str, Any]]]:
    """Parquet with numbered columns, and the name and form of each: Parquet has only text for names."""
    stored, columns = {}, []
    for position, (name, column) in enumerate(frame.items()):
        form, stored[str(position)] = _stored(column.reset_index(drop=True))
        columns.append({"name": tagged(name), "form": form})
    return pd.DataFrame(stored).to_parquet(index=False, compression="zstd"), columns


def frame_from_bytes(parquet: bytes, columns: list[dict[str, Any]]) -> pd.DataFrame:
    stored = pd.read_parquet(io.BytesIO(parquet))
    frame = pd.DataFrame(
        {
            position: _restored(stored[str(position)], column["form"])
            for position, column in enumerate(columns)
        }
    )
    frame.columns = pd.Index([untagged(column["name"]) for column in columns], tupleize_cols=False)
    return gpd.GeoDataFrame(frame, geometry="geometry") if "geometry" in frame.columns else frame


def _stored(column: pd.Series) -> tuple[str, pd.Series]:
    if column.name == "geometry":
        return "wkb", pd.Series(as_wkb(column.to_numpy()).to_numpy(zero_copy_only=False), dtype=object)
    if column.dtype.kind == "M" and getattr(column.dt, "unit", None) == "s":
        # Parquet has no unit as coarse as seconds.
        return "seconds", column
    if column.dtype.kind in "biufmM" or isinstance(column.dtype, pd.StringDtype):
        return "native", column
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.inferred_type == "string":
        return "native", column
    values = column.to_numpy(dtype=object)
    if pd.api.types.infer_dtype(values, skipna=False) == "string":
        form, texts = "text", values
    else:
        form, texts = "json", [json.dumps(tagged(value)) for value in values]
    return form, pd.Series(texts, dtype=object)


def _restored(column: pd.Series, form: str) -> pd.Series:
    if form == "wkb":
        return gpd.GeoSeries(shapely.from_wkb(column.to_numpy(dtype=object)), crs="EPSG:4326")
    if form == "seconds":
        return column.dt.as_unit("s")
    if form == "json":
        return pd.Series([untagged(json.loads(text)) for text in column], dtype=object)
    return column.astype(object) if form == "text" else column
