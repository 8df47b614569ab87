"""DataFrames and GeoDataFrames, from the caller or from a file that types its columns."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.ingest.tables.headings import called, distinct
from geoplan.ingest.tables.size import check_size
from geoplan.ingest.tables.table import Table


def table_from_frame(name: str, frame: pd.DataFrame, *, row_word: str | None = None) -> Table:
    """``row_word`` is what a file calls its rows, counted from 1. The caller's frames go by their index."""
    check_size(name, rows=len(frame))
    shapes = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    located = shapes in frame.columns and not frame.geometry.isna().all()
    spare = [heading for heading, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    cells = pd.DataFrame(frame.drop(columns=spare) if shapes in frame.columns else frame)
    cells = cells.set_axis(distinct(str(heading) for heading in cells.columns), axis=1).reset_index(drop=True)
    for level, heading in reversed(list(enumerate(frame.index.names))):
        if isinstance(heading, str) and not called(list(cells.columns), heading):
            cells.insert(0, heading, frame.index.get_level_values(level))
    return Table(
        name=name,
        cells=cells,
        rows=np.arange(1, len(frame) + 1) if row_word else frame.index.to_flat_index().to_numpy(),
        row_word=row_word or "row",
        in_file=row_word is not None,
        geometry=frame.geometry.to_numpy() if located else None,
        crs=frame.crs if located else None,
    )
