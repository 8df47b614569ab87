"""Streets from a layer of lines, which are noded at shared vertices and at T-junctions."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Offsets
from geoplan.errors import InputError
from geoplan.ingest.layers.columns import distinct_rows, plain_columns, stated_kmh, tag_table, with_other_tags
from geoplan.ingest.layers.coordinates import location_keys, to_lonlat
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.polylines import Polylines, offsets, split_into_streets
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import DIRECTIONS, Attributes, apply_rules
from geoplan.ingest.roads.streets import Streets

JOINS = ("vertices", "ends")

_OTHER_HEADINGS = {"fclass": "highway", "one_way": "oneway", "max_speed": "maxspeed"}
_ONEWAY_SPELLINGS = {"y": "yes", "n": "no", "ft": "yes", "tf": "-1", "b": "no", "both": "no"}
_ONEWAY_SPELLINGS |= {"forward": "yes", "backward": "-1"}
# The tolerance of a T-junction: about a centimetre.
_TOLERANCE_DEGREES, _TOLERANCE_METRES = 1e-7, 0.01
# In a large layer that has vertices at all its junctions, a few dead ends touch a passing road by chance.
_CHANCE_SHARE = 0.001


def streets_of_lines(
    frame: gpd.GeoDataFrame,
    crs: Any,
    join: str,
    area: shapely.Geometry | None,
    profile: Profile,
    source: str,
    notes: list[str],
) -> Streets | None:
    """The streets that the profile can use; None if there are none."""
    xy, start, row = _line_points(frame, source, notes)
    table = with_other_tags(plain_columns(frame.drop(columns=frame.geometry.name)))
    attributes = _attributes(table, profile, source, notes).take(row)
    level = attributes.bridge.astype(np.int64) - attributes.tunnel
    if join == "vertices":
        xy, start, added = _with_t_junctions(xy, start, level)
        if added:
            notes.append(
                f"Joined {added:,} of the lines of {source} where they end on another, between its vertices. "
                'To join lines only end to end, pass join="ends" (--join ends).'
            )
    lonlat = to_lonlat(xy, crs or frame.crs, source, notes)
    lines = _noded(lonlat, start, level, join)
    if area is not None:
        inside = np.flatnonzero(lines.touching(area))
        lines, attributes, row = lines.take(inside), attributes.take(inside), row[inside]
    labels = {"name": table["name"].to_numpy(dtype=object, na_value=None)[row]} if "name" in table else {}
    streets = split_into_streets(lines, attributes, labels)
    if streets is not None:
        notes += _component_notes(streets, source)
    return streets


def _line_points(frame: gpd.GeoDataFrame, source: str, notes: list[str]) -> tuple[Floats, Offsets, Offsets]:
    """The points of every single line, where each line starts among them, and its row."""
    parts, row = frame.geometry.to_numpy(), np.arange(len(frame))
    limits.check_points(int(shapely.get_num_coordinates(parts).sum()), source, "Clip the layer to the city.")
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, whole = shapely.get_parts(parts, return_index=True)
        row = row[whole]
    counts = shapely.get_num_points(parts)
    parts, row, counts = parts[counts > 1], row[counts > 1], counts[counts > 1]
    if not len(parts):
        held = ", ".join(frame.geom_type.dropna().unique()) or "nothing"
        raise InputError(f"{source} has no roads: it holds {held}, not lines. Give the layer of road lines.")
    if skipped := len(frame) - len(np.unique(row)):
        notes.append(f"{source} has no line in {skipped:,} of its rows, which were left out.")
    return shapely.get_coordinates(parts), offsets(counts), row


def _attributes(table: pd.DataFrame, profile: Profile, source: str, notes: list[str]) -> Attributes:
    from_geofabrik = "fclass" in table
    table = table.rename(columns={old: new for old, new in _OTHER_HEADINGS.items() if new not in table})
    if from_geofabrik:
        table["highway"] = table["highway"].replace(
            {r"^track_grade\d$": "track", "^unknown$": ""}, regex=True
        )
    tags = tag_table(table, source, notes)
    if from_geofabrik and "maxspeed" in tags:
        tags["maxspeed"] = tags["maxspeed"].replace("0", "")
    # The values in other_tags are OpenStreetMap's own, and get the same tolerance as in its files.
    if "oneway" in tags and "other_tags" not in table:
        tags["oneway"] = _oneway_tags(tags["oneway"], source, from_geofabrik=from_geofabrik)
    if unused := [name for name in ("travel_time", "minutes") if name in table]:
        notes.append(
            f"The {unused[0]} column of {source} was not used: a line layer's times come from speeds."
        )
    attributes = apply_rules(*distinct_rows(tags), profile, notes)
    return attributes.at_speeds(stated_kmh(table, source, notes), profile)


def _oneway_tags(column: pd.Series, source: str, *, from_geofabrik: bool) -> pd.Series:
    values = set(column.unique())
    spellings = dict(_ONEWAY_SPELLINGS)
    # Beside B for both, F and T mean "from the start" and "to the start"; alone they may be false and true.
    if from_geofabrik or "b" in values:
        spellings |= {"f": "yes", "t": "-1"}
    # Beside FT and TF, N means that neither direction is open.
    if values & {"ft", "tf"}:
        spellings["n"] = "reversible"
    if unknown := sorted(values - {"", *spellings, *DIRECTIONS}):
        raise InputError(
            f"The oneway column of {source} holds {', '.join(map(repr, unknown[:5]))}, whose meaning is not "
            "certain. Use yes (along the line), -1 (against it) and no."
        )
    return column.replace(spellings)


def _with_t_junctions(xy: Floats, start: Offsets, level: Offsets) -> tuple[Floats, Offsets, int]:
    """The lines with a vertex added wherever a dangle (an unshared end) at the same level touches them.

    ``xy`` is in the layer's own coordinates, where its segments are straight. Also gives the number added.
    """
    if not np.isfinite(xy).all():
        return xy, start, 0
    tolerance = _TOLERANCE_DEGREES if np.abs(xy).max() <= 180 else _TOLERANCE_METRES
    line = np.repeat(np.arange(len(level)), np.diff(start))
    ends = np.append(start[:-1], start[1:] - 1)
    dangles = ends[~pd.DataFrame(np.rint(xy / tolerance)).duplicated(keep=False).to_numpy()[ends]]
    lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, xy, (start,))
    found, road = shapely.STRtree(lines).query(shapely.points(xy[dangles]), "dwithin", tolerance)
    end = dangles[found]
    meets = (line[end] != road) & (level[line[end]] == level[road])
    end, road = end[meets], road[meets]
    if len(end) <= _CHANCE_SHARE * len(dangles):
        return xy, start, 0
    along = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    at = along[start[road]] + shapely.line_locate_point(lines[road], shapely.points(xy[end]))
    before = np.searchsorted(along, at).clip(start[road] + 1, start[road + 1] - 1)
    order = np.lexsort((at, before))
    longer = np.insert(xy, before[order], xy[end[order]], axis=0)
    return longer, start + np.searchsorted(before[order], start), len(np.unique(line[end]))


def _noded(lonlat: Floats, start: Offsets, level: Offsets, join: str) -> Polylines:
    """Give one node to the points that coincide."""
    location, _ = pd.factorize(location_keys(lonlat))
    interior = np.ones(len(location), dtype=bool)
    interior[start[:-1]] = interior[start[1:] - 1] = False
    key: NDArray[Any]
    if join == "ends":
        key = np.where(interior, -1 - np.arange(len(location)), location)
    else:
        # Along a bridge or tunnel, only lines at the same level can join it.
        on_level = 3 * location + np.repeat(level, np.diff(start))
        key = np.where(np.isin(on_level, on_level[interior]), on_level, 3 * location)
    node, _ = pd.factorize(key)
    first = np.unique(node, return_index=True)[1]
    return Polylines(node=node, lonlat=lonlat[first[node]], start=start)


def _component_notes(streets: Streets, source: str) -> list[str]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = len(streets.junction_id)
    links = coo_array((np.ones(len(streets.km)), (streets.tail, streets.head)), shape=(size, size))
    count, part = connected_components(links, directed=False)
    km = np.bincount(part[streets.tail], streets.km)
    if count < 10 or km.max() >= km.sum() / 2:
        return []
    return [
        f"The lines of {source} fall into {count:,} separate networks, the largest with "
        f"{km.max() / km.sum():.0%} of the length. Lines join only where they share a point: if they should "
        "meet, snap and split them at the junctions."
    ]
