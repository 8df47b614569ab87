"""GeoJSON and its relatives. GDAL is not used: it skips a malformed feature, and retypes properties."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan.errors import InputError
from geoplan.ingest.tables.formats.json_dialects import esri_crs, esri_features, is_esri, overpass_features
from geoplan.ingest.tables.formats.layers import table_from_frame
from geoplan.ingest.tables.formats.text import find_encoding
from geoplan.ingest.tables.headings import matching
from geoplan.ingest.tables.options import TableOptions
from geoplan.ingest.tables.table import Faults, Table, check_size, damaged, quoted

# Parsed JSON takes this many times the memory of a text table of the same size.
_JSON_OVERHEAD = 4
_CRS_NAME = re.compile(r"[\w:.]+|https?://www\.opengis\.net/def/crs/[\w/.]+")


def is_json(start: bytes) -> bool:
    """Judged by a file's first bytes, in UTF-8 or UTF-16."""
    return bool(re.match(rb'[\xef\xbb\xbf\xfe\xff\s]*\{\s*"', start.replace(b"\0", b"")))


def read_geojson(name: str, data: bytes, options: TableOptions) -> Table:
    """The features of a collection, a single feature, or an answer of ArcGIS or Overpass."""
    check_size(name, size=len(data), overhead=_JSON_OVERHEAD)
    encoding, notes = find_encoding(name, data, options.encoding)
    try:
        document = json.loads(data.decode(encoding))
    except (ValueError, RecursionError) as error:
        raise damaged(name, error) from None
    try:
        features, remarks = _features(name, document)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, shapely.errors.GEOSException) as error:
        raise damaged(name, f"a feature is malformed: {error}") from None
    if not isinstance(features, list) or not all(map(_is_feature, features)):
        raise InputError(
            f"{name} is JSON, but not GeoJSON, Esri JSON or Overpass JSON. Export it as GeoJSON."
        )
    table = table_from_frame(name, _properties(features), row_word="feature").noting(*notes, *remarks)
    geometries = [feature.get("geometry") for feature in features]
    stated = np.array([geometry is not None for geometry in geometries], bool)
    if not stated.any():
        return table
    shapes, faults = _shapes(geometries), Faults(table)
    faults.add(stated & shapely.is_missing(shapes), "the geometry is not valid GeoJSON", "Export it again.")
    faults.raise_any()
    crs = esri_crs(name, document) if is_esri(document) else _stated_crs(name, document.get("crs"))
    return replace(table, geometry=shapes, crs=crs)


def _features(name: str, document: dict[str, Any]) -> tuple[Any, list[str]]:
    """The features as GeoJSON has them, and notes."""
    if isinstance(document.get("elements"), list):
        return overpass_features(name, document)
    about = [document, document.get("properties")]
    is_partial = any(isinstance(each, dict) and each.get("exceededTransferLimit") for each in about)
    notes = [
        f"{name} holds only the first features of its layer: the server stopped at its limit "
        "(exceededTransferLimit). Export the whole layer, or fetch the other pages."
    ] * is_partial
    if is_esri(document):
        return esri_features(document), notes
    return document.get("features", [document] if "geometry" in document else None), notes


def _is_feature(feature: object) -> bool:
    return isinstance(feature, dict) and isinstance(feature.get("properties") or {}, dict)


def _properties(features: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [feature.get("properties") or {} for feature in features]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    columns = {heading: [row.get(heading) for row in rows] for heading in headings}
    ids = [feature.get("id") for feature in features]
    # GeoPandas writes a frame's row numbers as ids, and they must not displace a name or a customer_id.
    counting = all(str(label) == str(row) for row, label in enumerate(ids))
    if not matching(headings, "id") and None not in ids and not counting:
        columns = {"id": ids, **columns}
    return pd.DataFrame(columns, index=range(len(rows)), dtype=object)


def _shapes(geometries: list[Any]) -> Any:
    """None where a geometry cannot be read. Plain points, which come by the million, skip the parser."""
    plain = np.array([_is_plain_point(geometry) for geometry in geometries], bool)
    shapes = np.full(len(geometries), None)
    if plain.any():
        shapes[plain] = shapely.points([geometries[at]["coordinates"][:2] for at in np.flatnonzero(plain)])
    texts = np.array([json.dumps(geometries[at]) for at in np.flatnonzero(~plain)], object)
    shapes[~plain] = shapely.from_geojson(texts, on_invalid="ignore")
    return shapes


def _is_plain_point(geometry: Any) -> bool:
    if not isinstance(geometry, dict) or geometry.get("type") != "Point":
        return False
    place = geometry.get("coordinates")
    return isinstance(place, list) and len(place) > 1 and type(place[0]) is type(place[1]) is float


def _stated_crs(name: str, member: Any) -> pyproj.CRS:
    """Older files name their system. The standard now allows only longitude and latitude."""
    if member is None:
        return pyproj.CRS.from_epsg(4326)
    try:
        about = member["properties"]
        code = f"EPSG:{about['code']}" if "code" in about else about["name"]
        if _CRS_NAME.fullmatch(code):
            return pyproj.CRS.from_user_input(code)
    except (LookupError, TypeError, pyproj.exceptions.CRSError):
        pass
    raise InputError(
        f"The coordinate system of {name}, {quoted(member)}, is not known. Export the layer in EPSG:4326."
    )
