"""Open a path or a frame as a `Table`. A file's format is detected from its first bytes, not its name."""

import gzip
import os
import zipfile
import zlib
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoplan._util.files import user_path
from geoplan.errors import InputError
from geoplan.ingest.gdal_files import (
    FLATGEOBUF_START,
    SHAPEFILE_START,
    gdal_address,
    is_kml,
    shapefile_address,
    zipped_address,
    zipped_shapefiles,
)
from geoplan.ingest.tables.formats.geojson import is_json, read_geojson
from geoplan.ingest.tables.formats.kml import read_kml
from geoplan.ingest.tables.formats.layers import read_layer, read_parquet, table_from_frame
from geoplan.ingest.tables.formats.text import read_text
from geoplan.ingest.tables.formats.workbook import read_workbook
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.table import Table, check_size, choose_by_name, damaged

_FORMATS = "CSV, TSV, xlsx, Parquet, GeoJSON, GeoPackage, Shapefile, FlatGeobuf or KML"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_NEVER_TEXT = (".xlsx", ".xlsm", ".parquet", ".gpkg", ".shp", ".zip", ".geojson", ".fgb", ".kml", ".kmz")
_ENCRYPTED = 1
_UNPACK_STEP = 1 << 26


def open_table(source: object, what: str, options: TableOptions, words: tuple[str, ...] = ()) -> Table:
    """The cells of a path or frame. Messages name the argument, ``what``, and the ``words`` it accepts."""
    keywords = ", or " + " or ".join(f'"{word}"' for word in words) if words else ""
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source.rename("geometry"))
    if isinstance(source, pd.DataFrame):
        table = table_from_frame(f"the {what} table", source)
    elif isinstance(source, str | os.PathLike):
        table = _open_file(os.fsdecode(source), what, options, keywords)
    else:
        raise InputError(
            f"{what} must be a path, a DataFrame or a GeoDataFrame{keywords}, not {type(source).__name__}."
        )
    if not len(table.rows):
        raise InputError(f"There are no rows in {table.name}. Give a table with at least one.")
    return table


def _open_file(text: str, what: str, options: TableOptions, keywords: str) -> Table:
    try:
        path, selector = _split_path(text)
        if not path.is_file():
            cause = "is a folder" if path.is_dir() else "does not exist"
            raise InputError(
                f'The {what} file "{text}" {cause}. Give the path of a {_FORMATS} file{keywords}.'
            )
        check_size(path.name, size=path.stat().st_size)
        return _read_file(path, selector, options)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise damaged(f'"{text}"', error) from error
    except OSError as error:
        raise InputError(
            f'The {what} file "{text}" cannot be read ({error.strerror}). Check its path and permissions, '
            "and close it in other programs."
        ) from error


def _split_path(text: str) -> tuple[Path, str | None]:
    """The file, and the sheet or layer, in a path such as ``book.xlsx#Orders``. Either may contain a #."""
    cuts = [len(text), *(at for at, letter in enumerate(text) if letter == "#")]
    for cut in cuts:
        if (path := user_path(text[:cut])).is_file():
            return path, text[cut + 1 :] or None
    return user_path(text), None


def _read_file(path: Path, selector: str | None, options: TableOptions) -> Table:
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(path, selector, options)
    if start.startswith((b"SQLite format 3", FLATGEOBUF_START)):
        return read_layer(path, gdal_address(path), selector, None)
    if start.startswith(SHAPEFILE_START):
        return read_layer(path, shapefile_address(path), selector, options.encoding)
    if is_kml(start) or (path.suffix.lower() == ".kml" and b"<" in start):
        return read_kml(path, [path.read_bytes()], selector)
    if start.startswith(_OLD_OFFICE):
        raise InputError(f"{path.name} is an old .xls workbook, or has a password. Save it as plain xlsx.")
    if selector is not None:
        raise InputError(f'{path.name} has no sheets or layers. Leave out "#{selector}".')
    if start.startswith(b"PAR1"):
        return read_parquet(path)
    if is_json(start):
        return read_geojson(path.name, path.read_bytes(), options)
    if path.suffix.lower() in _NEVER_TEXT:
        raise InputError(f"{path.name} is empty, damaged or not a {path.suffix} file. Save it again.")
    return read_text(
        path.name, _unzipped(path) if start.startswith(b"\x1f\x8b") else path.read_bytes(), options
    )


def _unzipped(path: Path) -> bytes:
    data = bytearray()
    with gzip.open(path) as file:
        while step := file.read(_UNPACK_STEP):
            data += step
            check_size(path.name, size=len(data))
    return bytes(data)


def _read_archive(path: Path, selector: str | None, options: TableOptions) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_size(path.name, size=sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & _ENCRYPTED for member in archive.infolist()):
            raise InputError(f"{path.name} has a password. Unpack it, and give the file that is inside.")
        is_workbook = "xl/workbook.xml" in archive.namelist()
        names = [n for n in archive.namelist() if n.lower().endswith(".kml") and "__MACOSX/" not in n]
        if names and not zipped_shapefiles(path):
            return read_kml(path, [archive.read(name) for name in names], selector)
    if is_workbook:
        return read_workbook(path, selector, options)
    shapefiles = zipped_shapefiles(path)
    if not shapefiles:
        raise InputError(f"{path.name} is not xlsx, KMZ or a zipped Shapefile. Save it as {_FORMATS}.")
    stems = [Path(name).stem for name in shapefiles]
    layers = stems if len(set(stems)) == len(stems) else shapefiles
    member = shapefiles[layers.index(choose_by_name(path, "layer", layers, selector, layers))]
    return read_layer(path, zipped_address(path, member), None, options.encoding)
