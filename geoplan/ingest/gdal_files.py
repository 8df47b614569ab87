"""Opening vector files, for roads, areas and tables alike: the paths that GDAL takes, and Parquet.

GDAL reads a truncated Shapefile as features without geometry or attributes, so each is checked first.
"""

import re
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote
from zipfile import ZipFile

import geopandas as gpd
import pandas as pd
from pyarrow import parquet

from geoplan.errors import InputError

SHAPEFILE_START = b"\x00\x00\x27\x0a"
FLATGEOBUF_START = b"fgb"
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": SHAPEFILE_START, ".fgb": FLATGEOBUF_START, ".kmz": b"PK"}
_HEADER_BYTES = 100
_INDEX_ENTRY_BYTES = 8


def gdal_address(path: Path) -> str:
    """pyogrio reads a path as a URL, in which these characters have a meaning, but not GDAL's own paths."""
    address = str(path.absolute())
    return f"/vsisubfile/0,{address}" if re.search(r"[!;\t\r\n]|\?$", address) else address


def is_kml(start: bytes) -> bool:
    """Whether a file that starts with these bytes has KML's root element."""
    root = re.search(rb"<(?:\w+:)?(\w+)", re.sub(rb"(?s)<!--.*?-->", b"", start))
    return root is not None and root[1] == b"kml" and b"<OGR" not in start


def is_esri_json(text: bytes) -> bool:
    """Whether this JSON, or the start of it, is an ArcGIS feature set rather than GeoJSON."""
    return bool(re.search(rb'"esriGeometry\w+"|"features"\s*:\s*\[\s*\{\s*"attributes"', text))


def read_parquet_frame(path: Path) -> pd.DataFrame:
    """A Parquet or GeoParquet file. Where its pages have checksums, a damaged one raises OSError."""
    is_geo = b"geo" in (parquet.read_metadata(path).metadata or {})
    read: Callable[..., Any] = gpd.read_parquet if is_geo else pd.read_parquet
    return read(path, page_checksum_verification=True)


def addresses(path: Path) -> list[str]:
    """What GDAL should open. It judges a file by its content, and would follow one that points to others.

    Raises ValueError if the content is not of the format that the ending names.
    """
    path, ending = path.absolute(), path.suffix.lower()
    if path.is_dir():
        return [f"/vsicached?file={quote(str(path))}" if gdal_address(path) != str(path) else str(path)]
    if ending == ".zip":
        if not (found := zipped_shapefiles(path)):
            raise InputError(f"{path} holds no Shapefile. Unpack it, and give the file that is inside.")
        return [zipped_address(path, name) for name in found]
    if ending in (".geojson", ".json"):
        text = path.read_bytes()
        if re.search(rb'"exceededTransferLimit"\s*:\s*true', text):
            raise InputError(
                f"{path} is only the first page of an ArcGIS query (exceededTransferLimit). Export the whole "
                "layer."
            )
        is_esri = b'"FeatureCollection"' not in text and is_esri_json(text)
        return [f"{'ESRIJSON' if is_esri else 'GeoJSON'}:{path}"]
    with path.open("rb") as file:
        start = file.read(4096)
    if not (is_kml(start) if ending == ".kml" else start.startswith(_SIGNATURES.get(ending, b""))):
        raise ValueError(f"it does not start as a {ending} file does")
    return [shapefile_address(path) if ending == ".shp" else gdal_address(path)]


def shapefile_address(path: Path) -> str:
    """The address of a Shapefile, if it is whole."""
    beside = (file for file in path.parent.iterdir() if file.stem.lower() == path.stem.lower())
    sizes = {file.name: file.stat().st_size for file in beside}
    _check_whole(path.name, sizes, lambda name: path.with_name(name).open("rb"))
    return gdal_address(path)


def zipped_shapefiles(path: Path) -> list[str]:
    """The names of the Shapefiles in an archive."""
    with ZipFile(path) as archive:
        names = archive.namelist()
    return [name for name in names if name.lower().endswith(".shp") and not name.startswith("__MACOSX/")]


def zipped_address(path: Path, shapefile: str) -> str:
    """The address of a Shapefile in an archive, if it is whole."""
    with ZipFile(path) as archive:
        _check_whole(shapefile, {each.filename: each.file_size for each in archive.infolist()}, archive.open)
    return f"/vsizip/{{{gdal_address(path)}}}/{shapefile}"


def _check_whole(shapefile: str, sizes: Mapping[str, int], open_file: Callable[[str], IO[bytes]]) -> None:
    """``sizes`` has the bytes of each file beside it, by the names that ``open_file`` takes."""
    names = {name.lower(): name for name in sizes}
    for suffix in (".shx", ".dbf", ".shp"):
        wanted = shapefile[:-4] + suffix
        name = shapefile if suffix == ".shp" else wanted if wanted in sizes else names.get(wanted.lower())
        if name is None:
            raise InputError(
                f"{shapefile} cannot be read without {wanted}. Keep a Shapefile's files together."
            )
        with open_file(name) as file:
            header = file.read(32).ljust(32, b"\xff")
        if suffix == ".shx":
            shapes = (sizes[name] - _HEADER_BYTES) // _INDEX_ENTRY_BYTES
        if suffix == ".dbf":
            rows, start, width = struct.unpack_from("<IHH", header, 4)
            whole = rows == shapes and start + rows * width <= sizes[name]
        else:
            whole = 2 * struct.unpack_from(">I", header, 24)[0] <= sizes[name]
        if not whole:
            raise InputError(f"{name} is damaged or cut off. Save or copy the Shapefile's files again.")
