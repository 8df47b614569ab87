"""The sea, lakes and rivers of an OpenStreetMap file."""

from typing import Any

import numpy as np
import osmium
import pandas as pd
import shapely

from geoplan.ingest.basemap.features import Feature, Ground
from geoplan.ingest.basemap.names import stretches
from geoplan.ingest.basemap.shores import water_beside, with_land_on_the_left
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.ways import Ways

_AREAS = (("natural", "water"), ("waterway", "riverbank"), ("waterway", "dock"), ("landuse", "reservoir"))
_RIVERS = (("waterway", "river"), ("waterway", "canal"))
_COAST = ("natural", "coastline")
_MOST_POINTS = 25_000
_MOST_LAKES, _MOST_CUT_LAKES, _MOST_NAMED_LAKES = 2_000, 8, 100
# A side of the known box that is wetter than this faces the open sea.
_OPEN_SEA = 0.5


def water(file: OsmFile, ground: Ground) -> list[Feature]:
    """The shapes, then the names."""
    relations = file.multipolygons(lambda relation: _is_water(relation.tags))
    members = [member["ref"] for relation in relations for member in relation["members"]]
    selections: list[Any] = [osmium.filter.TagFilter(*_AREAS, *_RIVERS, _COAST)]
    selections += [osmium.filter.IdFilter([each for each in members if each > 0])] * bool(members)
    ways = file.selected_ways(ground.surroundings, selections)
    lines, way = _unbroken_lines(ways, ground)
    if not len(lines):
        return []
    coast = lines[ways.matching("=".join(_COAST))[way]]
    is_river = ways.passing(lambda tags: _has(tags, _RIVERS) and _is_open(tags))[way]
    is_lake = ways.passing(_is_water) & ~np.isin(ways.id, members)
    names, parts = ways.tag("name"), pd.Series(way).groupby(ways.id[way]).indices
    outlines = [(names[row], lines[parts[ways.id[row]]]) for row in np.unique(way[is_lake[way]])]
    for relation in relations:
        found = {each["ref"]: each["role"] for each in relation["members"] if each["ref"] in parts}
        # An island alone would pass for the lake.
        if set(found.values()) - {"inner"}:
            outlines.append((relation["tags"].get("name"), lines[np.concatenate([parts[i] for i in found])]))
    lakes = _lakes(outlines, ground)
    shapes = {
        "water": [_sea(coast, ground), *(lake.shape for lake in lakes)],
        "river": list(lines[is_river]),
        "shore": list(coast),
    }
    return [
        *_simplified(shapes),
        *_lake_names(lakes),
        *_river_names(lines[is_river], names[way[is_river]], ground),
    ]


def _has(tags: Any, pairs: tuple[tuple[str, str], ...]) -> bool:
    return any(tags.get(key) == value for key, value in pairs)


def _is_open(tags: Any) -> bool:
    return all(tags.get(key, "no") == "no" for key in ("tunnel", "covered"))


def _is_water(tags: Any) -> bool:
    return _has(tags, _AREAS) and _is_open(tags)


def _unbroken_lines(ways: Ways, ground: Ground) -> tuple[Any, Any]:
    """The ways cut at the nodes that the file lacks, and the row of each piece's way."""
    xy, way = ground.metres(ways.lines.lonlat), ways.lines.line_of_point()
    known = np.isfinite(xy).all(axis=1)
    piece = np.cumsum(~known | (np.diff(way, prepend=-1) != 0))
    kept = known & (np.bincount(piece, known)[piece] > 1)
    _, first, index = np.unique(piece[kept], return_index=True, return_inverse=True)
    return shapely.linestrings(xy[kept], indices=index) if kept.any() else [], way[kept][first]


def _sea(coast: Any, ground: Ground) -> shapely.Geometry:
    """Little is known beyond the box of the streets and the coast, so only open sea goes on from there."""
    size = np.ptp(ground.corners, axis=0).max()
    coast = shapely.simplify(coast, size / 50_000)
    known = np.concatenate([ground.corners, shapely.get_coordinates(coast)])
    widest = ground.corners + size * np.array([[-2], [2]])
    box = np.clip([known.min(axis=0), known.max(axis=0)], *widest)
    sea = water_beside(coast, ground.dry, shapely.box(*widest.ravel()))
    (west, south), (east, north) = box
    corners = np.array([(west, north), (west, south), (east, south), (east, north), (west, north)])
    sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
    is_open = shapely.length(shapely.intersection(sides, sea)) > _OPEN_SEA * shapely.length(sides)
    return sea.intersection(shapely.box(*np.where(is_open, widest.ravel(), box.ravel())))


def _lakes(outlines: list[tuple[str | None, Any]], ground: Ground) -> list[Feature]:
    """The largest first. One whose outline is cut is drawn near the part that is known."""
    lakes, cut = [], 0
    for name, lines in sorted(outlines, key=lambda each: -shapely.length(each[1]).sum())[:_MOST_LAKES]:
        outline = shapely.multilinestrings(lines)
        if outline.boundary.is_empty:
            lakes.append(Feature("lake", name, shapely.build_area(shapely.node(outline))))
        elif (cut := cut + 1) <= _MOST_CUT_LAKES:
            lakes.append(Feature("lake", name, _cut_lake(outline, ground)))
    return sorted((lake for lake in lakes if lake.shape.area), key=lambda lake: -lake.shape.area)


def _cut_lake(outline: shapely.Geometry, ground: Ground) -> shapely.Geometry:
    shores = with_land_on_the_left(shapely.get_parts(shapely.line_merge(outline)), ground.dry)
    hull = outline.convex_hull
    near = hull.buffer(hull.length / 8, quad_segs=4)
    return water_beside(shores, ground.dry, near.envelope).intersection(near)


def _simplified(shapes: dict[str, list[Any]]) -> list[Feature]:
    """Few enough points for a page. Ponds smaller than the tolerance vanish."""
    kinds = np.repeat(list(shapes), list(map(len, shapes.values())))
    exact, row = shapely.get_parts([shape for each in shapes.values() for shape in each], return_index=True)
    wanted = shapely.get_dimensions(exact) == np.where(kinds[row] == "water", 2, 1)
    exact, kinds, tolerance = exact[wanted], kinds[row][wanted], 2.0
    while True:
        kept = shapely.length(exact) > 8 * tolerance
        simple = shapely.simplify(exact[kept], tolerance)
        if shapely.count_coordinates(simple) <= _MOST_POINTS:
            return [Feature(str(kind), None, shape) for kind, shape in zip(kinds[kept], simple, strict=True)]
        tolerance *= 1.6


def _lake_names(lakes: list[Feature]) -> list[Feature]:
    """Across the largest circle that fits in the lake."""
    found = []
    for lake in [lake for lake in lakes if lake.name][:_MOST_NAMED_LAKES]:
        radius = shapely.maximum_inscribed_circle(lake.shape, lake.shape.length / 400)
        (x, y), half = radius.coords[0], radius.length
        found.append(lake._replace(shape=shapely.LineString([(x - half, y), (x + half, y)])))
    return found


def _river_names(lines: Any, names: Any, ground: Ground) -> list[Feature]:
    lengths = pd.Series(shapely.length(lines)).groupby(names).sum().sort_values(ascending=False)
    named = pd.notna(names)
    return (
        stretches("stream", lines[named], names[named], list(lengths.index), ground) if len(lengths) else []
    )
