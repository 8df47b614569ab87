"""Result frames as columns that any file format can hold: numbers, truth values and text."""

from collections.abc import Iterable

import geopandas as gpd
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_complex_dtype, is_numeric_dtype

from geoplan.report.plane import lonlat_of

_COORDINATES = ("longitude", "latitude")


def flat(frame: pd.DataFrame, reserved: Iterable[str] = ()) -> pd.DataFrame:
    """Without geometry, and with names that differ, in any case, from each other and from ``reserved``."""
    geometry = frame.geometry.name if isinstance(frame, gpd.GeoDataFrame) else None
    taken, columns = set(reserved), {}
    for name, values in frame.items():
        if name != geometry:
            heading = str(name)
            while heading.lower() in taken:
                heading += "_input"
            taken.add(heading.lower())
            columns[heading] = _simple(values.reset_index(drop=True))
    return pd.DataFrame(columns)


def with_coordinates(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    return flat(frame, _COORDINATES).assign(
        **dict(zip(_COORDINATES, lonlat_of(frame).round(7).T, strict=True))
    )


def is_text(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.StringDtype)


def _simple(values: pd.Series) -> pd.Series:
    if values.dtype == object and infer_dtype(values) in ("integer", "floating", "boolean"):
        values = values.convert_dtypes()
    if is_bool_dtype(values) or (is_numeric_dtype(values) and not is_complex_dtype(values)):
        return values
    if values.dtype == object:
        values = values.map(lambda value: ", ".join(map(str, value)) if isinstance(value, list) else value)
    return values.astype("string")
