"""Opening the layer of road lines in a vector file."""

import warnings
from pathlib import Path

import geopandas as gpd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.roads import limits

FORMATS = "OSM PBF or XML, GraphML, GeoPackage, Shapefile, GeoJSON, FlatGeobuf or GeoParquet"
_PARQUET_ENDINGS = {".parquet", ".geoparquet", ".pq"}
_GDAL_ENDINGS = {".gpkg", ".shp", ".zip", ".geojson", ".json", ".fgb", ".gdb"}
_REMEDY = "Clip the layer to the city."


def is_layer_file(path: Path) -> bool:
    return path.suffix.lower() in _PARQUET_ENDINGS | _GDAL_ENDINGS


def read_lines(path: Path, layer: str | None, notes: list[str]) -> gpd.GeoDataFrame:
    """The named layer, or else the file's only layer of lines."""
    try:
        if path.suffix.lower() in _PARQUET_ENDINGS:
            limits.check_points(2 * pq.read_metadata(path).num_rows, path.name, _REMEDY)
            return gpd.read_parquet(path)
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            frame = _read_with_gdal(path, layer)
    except GeoplanError:
        raise
    except (RuntimeError, ValueError, OSError, pa.ArrowException) as error:
        raise InputError(
            f"{path} is cut off, corrupt or not a layer of lines ({error}). Export it again."
        ) from error
    notes += sorted({f"Reading {path.name}: {complaint.message}" for complaint in complaints})[:3]
    return frame


def _read_with_gdal(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    layer = _chosen_layer(path, layer)
    limits.check_points(2 * pyogrio.read_info(path, layer=layer)["features"], path.name, _REMEDY)
    frame = pyogrio.read_dataframe(path, layer=layer, force_2d=True, on_invalid="ignore")
    if path.suffix.lower() == ".shp":
        _check_shapefile_is_whole(path)
    return frame


def _check_shapefile_is_whole(path: Path) -> None:
    """GDAL reads the lines past the end of a cut-off Shapefile as blanks."""
    with path.open("rb") as file:
        declared = 2 * int.from_bytes(file.read(28)[24:], "big")
    if path.stat().st_size < declared:
        raise InputError(f"{path} is cut off: it should have {declared:,} bytes. Copy or export it again.")


def _chosen_layer(path: Path, layer: str | None) -> str:
    kinds = {name: kind for name, kind in pyogrio.list_layers(path) if kind}
    names = ", ".join(map(repr, kinds)) or "none with geometry"
    if layer is not None:
        if layer not in kinds:
            raise InputError(f"{path} has no layer {layer!r}. Its layers are: {names}.")
        return layer
    lines = [name for name, kind in kinds.items() if "Line" in kind] or list(kinds)
    if len(lines) != 1:
        raise InputError(f"Say which layer of {path} has the roads, with layer= (--network-layer): {names}.")
    return str(lines[0])
