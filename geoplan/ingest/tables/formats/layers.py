"""Sources whose columns are already typed: DataFrames, vector layers read by GDAL, and Parquet files."""

import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow
import pyproj
import shapely

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.gdal_files import read_parquet_frame
from geoplan.ingest.tables.headings import distinct, matching
from geoplan.ingest.tables.table import Table, check_size, choose_by_name, damaged


def table_from_frame(name: str, frame: pd.DataFrame, *, row_word: str | None = None) -> Table:
    """``row_word`` is what a file calls its rows, counted from 1. The caller's frames go by their index."""
    check_size(name, rows=len(frame))
    shapes = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    located = shapes in frame.columns and not frame.geometry.isna().all()
    spare = [heading for heading, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    cells = pd.DataFrame(frame.drop(columns=spare) if shapes in frame.columns else frame)
    cells = cells.set_axis(distinct(str(heading) for heading in cells.columns), axis=1).reset_index(drop=True)
    for level, heading in reversed(list(enumerate(frame.index.names))):
        if isinstance(heading, str) and not matching(list(cells.columns), heading):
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


def read_layer(path: Path, address: str, wanted: str | None, encoding: str | None) -> Table:
    """A layer of the file that GDAL knows as ``address``."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", RuntimeWarning)
            name, frame = _read_features(path, address, wanted, encoding)
    except GeoplanError:
        raise
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, ValueError) as error:
        raise _damaged(path, error) from error
    # pyogrio raises UnboundLocalError if the WKT of the CRS is not UTF-8.
    except (pyproj.exceptions.CRSError, UnboundLocalError) as error:
        raise _damaged(path, "its coordinate system cannot be read") from error
    said = dict.fromkeys(str(remark.message) for remark in remarks if remark.category is RuntimeWarning)
    notes = [f"While reading {name}: {message.rstrip('.')}." for message in said]
    return table_from_frame(name, frame, row_word="feature").noting(*notes[:3])


def _read_features(
    path: Path, address: str, wanted: str | None, encoding: str | None
) -> tuple[str, pd.DataFrame]:
    import pyogrio

    layers = dict(pyogrio.list_layers(address))
    spatial = [layer for layer, kind in layers.items() if kind]
    likely = [layer for layer in spatial if "Line" not in layers[layer]] or spatial or list(layers)
    layer = choose_by_name(path, "layer", list(layers), wanted, likely)
    name = path.name if len(layers) == 1 else f"{path.name}#{layer}"
    about = pyogrio.read_info(address, layer=layer)
    check_size(name, rows=about["features"])
    # A Shapefile that declares UTF-8 is believed; ``encoding`` may be meant for another table.
    settings = {"encoding": encoding} if encoding and about["encoding"] != "UTF-8" else {}
    frame = pyogrio.read_dataframe(address, layer=layer, fid_as_index=True, **settings)
    if len(frame) < about["features"]:
        raise _damaged(path, f"{len(frame):,} of its {about['features']:,} features can be read")
    # A column called id is often the layer's key, and GDAL then leaves it out of the fields.
    keyed = about["fid_column"].casefold() == "id"
    return name, frame.rename_axis("id" if keyed else None)


def read_parquet(path: Path) -> Table:
    """A Parquet or GeoParquet file."""
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(path)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(path.name, rows=about.num_rows, size=unpacked)
        frame = read_parquet_frame(path)
    except (
        pyarrow.ArrowException,
        pyproj.exceptions.CRSError,
        shapely.errors.GEOSException,
        OSError,
        ValueError,
    ) as error:
        raise _damaged(path, error) from error
    return table_from_frame(path.name, frame, row_word="row")


def _damaged(path: Path, cause: object) -> InputError:
    return damaged(path.name, str(cause).rstrip("."))
