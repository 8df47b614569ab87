"""Opening a vector or GraphML file of roads."""

import warnings
import zipfile
import zlib
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest import gdal_files
from geoplan.ingest.layers.graphs import Edges, edges_of_graph, read_graphml
from geoplan.ingest.roads import limits

FORMATS = "OSM PBF or XML, GraphML, GeoPackage, Shapefile, GeoJSON, Esri JSON, KML, FlatGeobuf or GeoParquet"
_PARQUET_ENDINGS = {".parquet", ".geoparquet", ".pq"}
_KML_ENDINGS = {".kml", ".kmz"}
_GDAL_ENDINGS = {".gpkg", ".shp", ".zip", ".geojson", ".json", ".fgb", ".gdb", *_KML_ENDINGS}
_READ_ERRORS = (RuntimeError, ValueError, OSError, pa.ArrowException, shapely.errors.ShapelyError)
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError)
_REMEDY = "Clip the layer to the city."


def is_graphml(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<graphml" in file.read(1024) or ".graphml" in path.name.lower()[-12:]


def read_layer(path: Path, layer: str | None, notes: list[str]) -> gpd.GeoDataFrame | Edges:
    """The edges of a GraphML file, the named layer, or else the file's only layer of lines."""
    if path.is_file() and is_graphml(path):
        return edges_of_graph(read_graphml(path), path.name, ids_are_text=True)
    if path.suffix.lower() not in _PARQUET_ENDINGS | _GDAL_ENDINGS:
        raise InputError(f"{path} is not a road network that geoplan reads. Give a file of {FORMATS}.")
    try:
        if path.suffix.lower() in _PARQUET_ENDINGS:
            limits.check_points(2 * pq.read_metadata(path).num_rows, path.name, _REMEDY)
            if not isinstance(table := gdal_files.read_parquet_frame(path), gpd.GeoDataFrame):
                raise ValueError("it is Parquet without GeoParquet's geometry")
            return table
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = _read_with_gdal(path, layer)
    except GeoplanError:
        raise
    except (*_READ_ERRORS, *_ZIP_ERRORS) as error:
        raise InputError(
            f"{path} is cut off, corrupt or not a layer of lines ({error}). Export it again."
        ) from error
    if "description" in frame and frame["description"].astype(str).str.contains("<td", case=False).any():
        notes.append(
            f"{path.name} keeps its attributes as HTML in each description, which was not read. To use them, "
            "export the layer as a GeoPackage."
        )
    notes += sorted({f"Reading {path.name}: {warning.message}" for warning in caught})[:3]
    return frame


def _read_with_gdal(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    addresses = gdal_files.addresses(path)
    listed = [(name, kind, address) for address in addresses for name, kind in pyogrio.list_layers(address)]
    if listed and layer is None and path.suffix.lower() in _KML_ENDINGS:
        # GDAL makes a layer of each folder, but folders only arrange one drawing.
        folders = [_read_one(path, addresses[0], index) for index in range(len(listed))]
        return pd.concat([folder for folder in folders if len(folder)] or folders, ignore_index=True)
    layer = _chosen_layer(path, {name: kind for name, kind, _ in listed if kind}, layer)
    return _read_one(path, next(address for name, _, address in listed if name == layer), layer)


def _read_one(path: Path, address: str, layer: str | int) -> gpd.GeoDataFrame:
    limits.check_points(2 * pyogrio.read_info(address, layer=layer)["features"], path.name, _REMEDY)
    return pyogrio.read_dataframe(address, layer=layer, force_2d=True, on_invalid="ignore")


def _chosen_layer(path: Path, kinds: dict[str, str], layer: str | None) -> str:
    names = ", ".join(map(repr, kinds)) or "none with geometry"
    if layer is not None:
        if layer not in kinds:
            raise InputError(f"{path} has no layer {layer!r}. Its layers are: {names}.")
        return layer
    lines = [name for name, kind in kinds.items() if "Line" in kind] or list(kinds)
    if len(lines) != 1:
        raise InputError(f"Say which layer of {path} has the roads, with layer= (--network-layer): {names}.")
    return str(lines[0])
