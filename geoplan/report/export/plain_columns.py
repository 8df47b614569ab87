"""Result frames as columns that any file format can hold: numbers, truth values and text."""

from collections.abc import Iterable

import geopandas as gpd
import pandas as pd
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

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
