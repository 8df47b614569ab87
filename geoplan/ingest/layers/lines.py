"""Streets from a layer of lines."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Offsets
from geoplan.errors import InputError
from geoplan.ingest.layers import columns, noding, overture, vendors
from geoplan.ingest.layers.coordinates import to_lonlat
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.polylines import lengths_km, split_into_streets
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import Attributes, apply_rules
from geoplan.ingest.roads.streets import Streets, offsets

JOINS = ("vertices", "ends")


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
    # In OpenStreetMap, roads that meet share a node, so a gap there is a real one.
    widest_gap = noding.TOUCH_METRES if columns.credit(frame) else noding.GAP_METRES
    if columns.is_overture(frame):
        frame = overture.tagged_lines(frame, profile, source)
    xy, start, row = _line_points(frame, source, notes)
    lonlat = to_lonlat(xy, crs or frame.crs, source, notes)
    table = columns.with_other_tags(columns.plain_columns(frame.drop(columns=frame.geometry.name)))
    km = np.asarray(np.bincount(row, lengths_km(lonlat, start), len(table)), dtype=float)
    read = vendors.translated(table, km, lonlat[0], source, notes)
    attributes = _attributes(read, profile, source, notes).take(row)
    layer = pd.to_numeric(table.get("layer", pd.Series(0, table.index)), errors="coerce").fillna(0)
    points = noding.Vertices(
        lonlat=lonlat,
        metres=noding.in_metres(xy, lonlat),
        level=_levels(read.end_levels, attributes, start, row),
        layer=np.repeat(layer.to_numpy(dtype=float)[row], np.diff(start)),
        start=start,
        exact_levels=read.end_levels is not None,
    )
    lines = noding.noded(noding.with_ends_joined(points, join, widest_gap, source, notes), join)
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
    if skipped := len(frame) - np.count_nonzero(np.bincount(row)):
        notes.append(f"{source} has no line in {skipped:,} of its rows, which were left out.")
    return shapely.get_coordinates(parts), offsets(counts), row


def _attributes(read: vendors.Translation, profile: Profile, source: str, notes: list[str]) -> Attributes:
    tags = columns.tag_table(read.table, source, notes)
    attributes = apply_rules(*columns.distinct_rows(tags), profile, notes)
    if profile.mode.motorised:
        along, against = (attributes.at_speeds(kmh, profile) for kmh in read.kmh.T)
        attributes = replace(along, backward_kmh=against.backward_kmh)
    return attributes.at_speeds(columns.stated_kmh(read.table, source, notes), profile)


def _levels(end_levels: Floats | None, attributes: Attributes, start: Offsets, row: Offsets) -> Floats:
    """The level of each point. Between its ends, a ramp counts as at the one nearer the ground."""
    if end_levels is None:
        return np.repeat(attributes.bridge.astype(float) - attributes.tunnel, np.diff(start))
    first, last = end_levels[row].T
    level = np.repeat(np.where(np.abs(first) < np.abs(last), first, last), np.diff(start))
    # A row may have several parts, and its levels are those of its outer ends.
    opens, closes = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
    level[start[:-1][opens]], level[start[1:][closes] - 1] = first[opens], last[closes]
    return level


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
