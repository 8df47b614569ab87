"""Buildings and industrial land, from the OpenStreetMap data that a network was made of."""

import re
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats
from geoplan.errors import InputError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.outlines import Outlines, TagTest, read_outlines
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.source import INDUSTRIAL_USES, OsmSource
from geoplan.ingest.roads.area import projected, projection_around
from geoplan.ingest.roads.signs import length_limit

METRES_PER_LEVEL = 3.0
MOST_LEVELS = 200

_TESTS: dict[str, TagTest] = {
    "buildings": lambda tags: tags.get("building", "no") != "no",
    "industrial": lambda tags: tags.get("landuse") in INDUSTRIAL_USES or tags.get("building") == "warehouse",
}
_NOUNS = {"buildings": "buildings", "industrial": "industrial or warehouse land"}
_ARGUMENTS = {"buildings": "demand", "industrial": "candidates"}


def buildings(roads: RoadNetwork, notes: list[str]) -> gpd.GeoDataFrame:
    """A point inside each building, with its ``id``, ``name``, ``building``, ``levels`` and ``floor_m2``."""
    found = _found(roads, "buildings", notes)
    levels = _levels(found)
    if unknown := np.count_nonzero(np.isnan(levels)):
        notes.append(
            f"{unknown:,} of the {len(levels):,} buildings state neither levels nor height, and were "
            "counted as one storey."
        )
    levels = np.nan_to_num(levels, nan=1)
    columns = {"building": found.tag("building"), "levels": levels}
    columns["floor_m2"] = levels * _square_metres(found)
    return _frame(found, columns, shapely.point_on_surface(found.shapes))


def industrial_land(roads: RoadNetwork, notes: list[str]) -> gpd.GeoDataFrame:
    """Each estate, and each warehouse outside one, with its ``id``, ``name``, ``kind`` and ``area_m2``."""
    found = _found(roads, "industrial", notes)
    use = found.tag("landuse")
    is_land = np.isin(use, INDUSTRIAL_USES)
    estates = shapely.STRtree(found.shapes[is_land])
    on_an_estate = np.zeros(len(use), dtype=bool)
    on_an_estate[estates.query(shapely.point_on_surface(found.shapes), predicate="intersects")[0]] = True
    columns = {"kind": np.where(is_land, use, "warehouse"), "area_m2": _square_metres(found)}
    return _frame(found, columns, found.shapes)[is_land | ~on_an_estate].reset_index(drop=True)


def land_elements(osm: OsmSource) -> Iterator[dict[str, Any]]:
    """The buildings and the industrial land, laid out as in an Overpass reply."""
    for kind in _TESTS:
        if found := _outlines(osm, kind):
            yield from found.elements()


def _outlines(osm: OsmSource, kind: str) -> Outlines | None:
    file = osm.features if isinstance(osm.features, OsmFile) else osm.features(kind)
    return None if file is None else read_outlines(file, _TESTS[kind], osm.area)


def _found(roads: RoadNetwork, kind: str, notes: list[str]) -> Outlines:
    noun, argument, osm = _NOUNS[kind], _ARGUMENTS[kind], roads._osm
    if osm is None:
        raise InputError(
            f'{argument}="{kind}" needs OpenStreetMap data, but {roads._source} holds only roads. Load an '
            f".osm.pbf extract or download the city, or give a table as {argument}."
        )
    found = _outlines(osm, kind)
    if found is None or not len(found.shapes):
        where = "" if osm.area is None else " in the area given"
        remedy = "Choose a larger area"
        if isinstance(osm.features, OsmFile):
            remedy = "Use a full extract, or a network saved with features=True (geoplan download --features)"
        raise InputError(f"{roads._source} has no {noun}{where}. {remedy}, or give a table as {argument}.")
    if found.broken:
        notes.append(
            f"{roads._source} lacks part of {found.broken:,} outlines of {noun}, which were left out."
        )
    return found


def _frame(found: Outlines, columns: dict[str, Any], geometry: Any) -> gpd.GeoDataFrame:
    names = pd.Series(found.tag("name"), dtype=object)
    return gpd.GeoDataFrame({"id": found.ids(), "name": names, **columns}, geometry=geometry, crs=4326)


def _square_metres(found: Outlines) -> Floats:
    projection = projection_around(shapely.bounds(found.shapes)[:, :2])
    area: Floats = shapely.area(projected(found.shapes, projection))
    return area


def _levels(found: Outlines) -> Floats:
    """The storeys that each building states, or else that its height has room for; NaN if it has neither."""
    stated = np.array([_stated_levels(text) if text else np.nan for text in found.tag("building:levels")])
    metres = np.array([length_limit(text) if text else np.nan for text in found.tag("height")])
    from_height = np.maximum(np.floor(metres / METRES_PER_LEVEL), 1)
    from_height[from_height > MOST_LEVELS] = np.nan
    return np.where((stated > 0) & (stated <= MOST_LEVELS), stated, from_height)


def _stated_levels(text: str) -> float:
    """The mean of "3;5" or "3-5", as given for a building whose wings differ."""
    number = r"\d+(?:\.\d+)?"
    text = text.replace(",", ".").strip()
    if not re.fullmatch(rf"{number}(?:\s*[;-]\s*{number})*", text):
        return np.nan
    return float(np.mean([float(part) for part in re.findall(number, text)]))
