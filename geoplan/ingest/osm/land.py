"""Buildings and industrial land, from the closed ways and multipolygons of a network's OSM data."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.source import OsmSource
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads.area import projection_around
from geoplan.ingest.roads.polylines import Polylines
from geoplan.ingest.roads.tag_values import length_limit

Relation = dict[str, Any]

INDUSTRIAL_USES = ("industrial", "warehouse", "logistics", "depot")
METRES_PER_LEVEL = 3.0
MOST_LEVELS = 200

# Each test takes libosmium's list of tags or a dict; both have ``get``.
_TESTS: dict[str, Callable[[Any], bool]] = {
    "buildings": lambda tags: tags.get("building", "no") != "no",
    "industrial": lambda tags: tags.get("landuse") in INDUSTRIAL_USES or tags.get("building") == "warehouse",
}
_NOUNS = {"buildings": "buildings", "industrial": "industrial or warehouse land"}
_ARGUMENTS = {"buildings": "demand", "industrial": "candidates"}


class _Network(Protocol):
    """What is read of a `RoadNetwork`, whose module imports this one in order to save."""

    _osm: OsmSource | None
    _source: str


@dataclass(frozen=True, kw_only=True)
class _Polygons:
    """One shape for each of ``ways``, then one for each of ``relations``, whose ways are in ``members``.

    ``broken`` counts the objects left out because the data lacks part of their outline.
    """

    ways: Ways
    relations: list[Relation]
    members: Ways
    shapes: NDArray[Any]
    broken: int

    def ids(self) -> list[str]:
        return [f"way/{id_}" for id_ in self.ways.id] + [f"relation/{one['id']}" for one in self.relations]

    def tag(self, key: str) -> NDArray[Any]:
        """Each shape's value for one tag, or None."""
        of_relations = np.array([relation["tags"].get(key) for relation in self.relations], dtype=object)
        return np.concatenate([self.ways.tag(key), of_relations])

    def where(self, kept: Mask) -> "_Polygons":
        of_ways, of_relations = np.split(kept, [len(self.ways.id)])
        relations = [self.relations[row] for row in np.flatnonzero(of_relations)]
        return _Polygons(
            ways=self.ways.take(np.flatnonzero(of_ways)),
            relations=relations,
            members=self.members.take(np.flatnonzero(np.isin(self.members.id, _member_ids(relations)))),
            shapes=self.shapes[kept],
            broken=self.broken,
        )

    def elements(self) -> Iterator[dict[str, Any]]:
        """What a file needs to hold these shapes and no others, laid out as in an Overpass reply."""
        yield from self.ways.elements()
        yield from (element | {"tags": {}} for element in self.members.elements())
        yield from self.relations


def buildings(roads: _Network, notes: list[str]) -> gpd.GeoDataFrame:
    """A point inside each building, with its ``id``, ``name``, ``building``, ``levels`` and ``floor_m2``."""
    found = _required_polygons(roads, "buildings", notes)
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


def industrial_land(roads: _Network, notes: list[str]) -> gpd.GeoDataFrame:
    """Each estate, and each warehouse outside one, with its ``id``, ``name``, ``kind`` and ``area_m2``."""
    found = _required_polygons(roads, "industrial", notes)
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
        if found := _read_polygons(osm, kind):
            yield from found.elements()


def _required_polygons(roads: _Network, kind: str, notes: list[str]) -> _Polygons:
    noun, argument, osm = _NOUNS[kind], _ARGUMENTS[kind], roads._osm
    if osm is None:
        raise InputError(
            f'{argument}="{kind}" needs OpenStreetMap data, but {roads._source} holds only roads. Load an '
            f".osm.pbf extract or download the city, or give a table as {argument}."
        )
    found = _read_polygons(osm, kind)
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


def _frame(found: _Polygons, columns: dict[str, Any], geometry: Any) -> gpd.GeoDataFrame:
    names = pd.Series(found.tag("name"), dtype=object)
    return gpd.GeoDataFrame({"id": found.ids(), "name": names, **columns}, geometry=geometry, crs=4326)


def _square_metres(found: _Polygons) -> Floats:
    projection = projection_around(shapely.bounds(found.shapes)[:, :2])
    area: Floats = shapely.area(shapely.transform(found.shapes, projection.transform, interleaved=False))
    return area


def _levels(found: _Polygons) -> Floats:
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


def _read_polygons(osm: OsmSource, kind: str) -> _Polygons | None:
    """The valid polygons of a kind that have their representative point in the area."""
    file = osm.features if isinstance(osm.features, OsmFile) else osm.features(kind)
    if file is None:
        return None
    wanted, area = _TESTS[kind], osm.area
    relations = file.multipolygons(lambda relation: wanted(relation.tags))
    member_ids = _member_ids(relations)
    members = set(member_ids)
    ways = file.ways(lambda way: wanted(way.tags) or way.id in members, area, always=member_ids)
    # Some mappers tag both a relation and its outer ring, which is still one object.
    outer = np.isin(ways.id, _member_ids(relations, inner=False))
    single = ways.take(np.flatnonzero(ways.passing(wanted) & ~outer))
    way_row = dict(zip(ways.id.tolist(), range(len(ways.id)), strict=True)) if relations else {}
    if area is not None:
        near = set(ways.id[ways.lines.touching(area)].tolist())
        relations = [relation for relation in relations if near.intersection(_member_ids([relation]))]
        single = single.take(np.flatnonzero(single.lines.touching(area)))
    assembled = [_multipolygon(relation, ways.lines, way_row) for relation in relations]
    shapes = np.concatenate([_closed_way_polygons(single.lines), np.array(assembled, dtype=object)])
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    kept = shapely.area(shapes) > 0
    found = _Polygons(
        ways=single, relations=relations, members=ways, shapes=shapes, broken=int((~kept).sum())
    )
    if area is not None:
        kept &= shapely.intersects(area, shapely.point_on_surface(shapes))
    return found.where(kept)


def _member_ids(relations: Sequence[Relation], *, inner: bool = True) -> list[int]:
    members = (member for relation in relations for member in relation["members"])
    return [member["ref"] for member in members if inner or member["role"] != "inner"]


def _closed_way_polygons(lines: Polylines) -> NDArray[Any]:
    """The polygon inside each line; None where the line is open or has gaps."""
    closed = lines.node[lines.start[:-1]] == lines.node[lines.start[1:] - 1]
    whole = np.flatnonzero(closed & (np.diff(lines.start) > 3) & ~lines.with_gaps())
    rings = lines.take(whole)
    shapes = np.full(len(closed), None, dtype=object)
    shapes[whole] = shapely.polygons(shapely.linearrings(rings.lonlat, indices=rings.line_of_point()))
    return shapes


def _multipolygon(relation: Relation, lines: Polylines, way_row: dict[int, int]) -> shapely.Geometry | None:
    """None unless the outer rings are whole: a courtyard alone would pass for the building."""
    segments: set[frozenset[tuple[float, ...]]] = set()
    for way, role in {member["ref"]: member["role"] for member in relation["members"]}.items():
        row = way_row.get(way)
        points = np.empty((0, 2)) if row is None else lines.lonlat[lines.start[row] : lines.start[row + 1]]
        if len(points) > 1 and not np.isnan(points).any():
            # A segment that two rings share, as neighbouring holes do, bounds nothing.
            segments ^= set(map(frozenset, pairwise(map(tuple, points.tolist()))))
        elif role != "inner":
            return None
    pairs = sorted(sorted(segment) for segment in segments if len(segment) == 2)
    return shapely.build_area(shapely.node(shapely.multilinestrings(pairs))) if pairs else None
