"""The names on a map: of towns and districts, and along streets and rivers."""

import re
from typing import Any

import numpy as np
import osmium
import pandas as pd
import shapely

from geoplan.ingest.basemap.features import Feature, Ground, segments
from geoplan.ingest.osm.reading import OsmFile

# OpenStreetMap's kinds of place, the most important first, and the metres within which each names a site.
PLACES = {
    "city": 10_000,
    "town": 6_000,
    "borough": 4_000,
    "suburb": 2_000,
    "village": 4_000,
    "quarter": 1_000,
    "neighbourhood": 700,
    "hamlet": 700,
}
_MOST_PLACES, _MOST_STRETCHES = 3_000, 1_200
_MOST_STREETS = 400
_IMPORTANCE = {"motorway": 5, "trunk": 6, "primary": 6, "secondary": 4, "tertiary": 2}


def places(file: OsmFile, ground: Ground) -> list[Feature]:
    """By kind, then by population."""
    nodes = [
        node
        for node in file.nodes(osmium.filter.TagFilter(*(("place", kind) for kind in PLACES)))
        if node["tags"].get("name", "").strip()
    ]
    area, kinds = ground.surroundings, list(PLACES)
    nodes = [node for node in nodes if area is None or shapely.intersects_xy(area, node["lon"], node["lat"])]
    nodes.sort(key=lambda node: (kinds.index(node["tags"]["place"]), -_population(node["tags"]), node["id"]))
    nodes = nodes[:_MOST_PLACES]
    points = shapely.points(
        ground.metres(np.reshape([(node["lon"], node["lat"]) for node in nodes], (-1, 2)))
    )
    return [Feature(n["tags"]["place"], n["tags"]["name"], at) for n, at in zip(nodes, points, strict=True)]


def _population(tags: dict[str, str]) -> int:
    found = re.match(r"[0-9]{1,9}", re.sub(r"[ ,.']", "", tags.get("population", "")))
    return int(found[0]) if found else 0


def street_names(ground: Ground) -> list[Feature]:
    """Those of the longest main streets."""
    streets = ground.streets
    if "name" not in streets.labels:
        return []
    names = pd.Series(streets.labels["name"], dtype=object).map(str, na_action="ignore")
    names = names.mask(streets.ferry | names.eq(""))
    importance = pd.Series(streets.road_class, dtype=object).map(_IMPORTANCE).fillna(0.5).to_numpy(float)
    # Each carriageway of a divided road counts for half.
    worth = pd.Series(streets.km * importance / (1 + streets.one_way())).groupby(names).sum()
    kept = worth.nlargest(_MOST_STREETS).index
    rows = np.flatnonzero(names.isin(kept))
    if not rows.size:
        return []
    lines = shapely.transform(streets.lines(rows), ground.metres)
    return stretches("street", lines, names.to_numpy()[rows], list(kept), ground)


def stretches(kind: str, lines: Any, names: Any, ranking: list[str], ground: Ground) -> list[Feature]:
    """The nearly straight parts of named lines (by Douglas–Peucker), by ``ranking`` and then by length.

    Long ones, which cut corners, serve a view of the whole city, and short ones a closer look.
    """
    rank = pd.Index(ranking).get_indexer(names)
    order = np.argsort(rank, kind="stable")
    merged, owner = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(lines[order], indices=rank[order])), return_index=True
    )
    size, found = np.ptp(ground.corners, axis=0).max(), []
    for tolerance in (size / 250, size / 1500):
        start, end, line = segments(shapely.simplify(merged, tolerance, preserve_topology=False))
        table = pd.DataFrame(np.hstack([start, end])).assign(
            rank=owner[line], length=np.hypot(*(end - start).T)
        )
        table = table.sort_values(["rank", "length"], ascending=[True, False])
        found.append(table[table["length"] > 4 * tolerance].groupby("rank").head(3))
    table = pd.concat(found).drop_duplicates().sort_values("rank", kind="stable").head(_MOST_STRETCHES)
    shapes = shapely.linestrings(table[[0, 1, 2, 3]].to_numpy().reshape(-1, 2, 2))
    return [Feature(kind, ranking[at], shape) for at, shape in zip(table["rank"], shapes, strict=True)]
