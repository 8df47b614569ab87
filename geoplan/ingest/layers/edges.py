"""Streets from directed edges, keeping the graph's own junctions, directions, lengths and times."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.ingest.layers.columns import amounts, distinct_rows, stated_kmh, tag_table
from geoplan.ingest.layers.graphs import Edges
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.area import to_lonlat
from geoplan.ingest.roads.chains import Chains, lengths_km, minutes_at, offsets
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import Travel, travel_on
from geoplan.ingest.roads.streets import Streets


def streets_of_edges(
    edges: Edges, *, crs: Any, area: shapely.Geometry | None, profile: Profile, source: str, notes: list[str]
) -> Streets | None:
    """The streets that the profile can use; None if there are none."""
    xy, start = _edge_points(edges, source)
    lonlat = to_lonlat(xy, crs or edges.crs, source, notes)
    chains = Chains(node=np.arange(len(lonlat)), lonlat=lonlat, start=start)
    travel = _travel(edges, profile, source, notes)
    km = amounts(edges.table, "length", source) / 1000
    km = np.where(np.isfinite(km), km, lengths_km(lonlat, start))
    minutes = _minutes(edges.table, km, travel, profile, source, notes)

    usable = np.flatnonzero(travel.usable() & (area is None or chains.touching(area)))
    if not len(usable):
        return None
    forward, backward = _opposite_pairs(edges, chains, km, travel, usable)
    two_way = backward >= 0
    travel, shapes = travel.take(forward), chains.take(forward)
    if (two_way & (travel.road_class == "motorway")).any() and not edges.saved_options():
        notes.append(
            f"{source} has two-way motorways, as OSMnx makes of those with no oneway tag. "
            "Load the OpenStreetMap file itself to have them one-way."
        )
    nodes, junction = np.unique(np.append(edges.tail[forward], edges.head[forward]), return_inverse=True)
    junction_lonlat = np.empty((len(nodes), 2))
    junction_lonlat[junction] = shapes.lonlat[np.append(shapes.start[:-1], shapes.start[1:] - 1)]
    labels = {
        name: edges.table[name].to_numpy()[forward] for name in ("osmid", "name") if name in edges.table
    }
    return Streets(
        junction_id=edges.node_id[nodes],
        junction_lonlat=junction_lonlat,
        tail=junction[: len(forward)].astype(np.int32),
        head=junction[len(forward) :].astype(np.int32),
        km=km[forward],
        forward_minutes=minutes[forward],
        backward_minutes=np.where(two_way, minutes[backward], np.inf),
        road_class=travel.road_class,
        snappable=travel.snappable(),
        shape_lonlat=shapes.lonlat,
        shape_start=shapes.start,
        labels=labels | {"bridge": travel.bridge, "tunnel": travel.tunnel},
    )


def _edge_points(edges: Edges, source: str) -> tuple[Floats, Offsets]:
    """The points of each edge, from exactly its tail to exactly its head."""
    tail_xy, head_xy = edges.node_xy[edges.tail], edges.node_xy[edges.head]
    counts = np.maximum(shapely.get_num_points(edges.line), 2)
    limits.check_points(int(counts.sum()), source, "Truncate the graph to the city.")
    start = offsets(counts)
    first, last = start[:-1], start[1:] - 1
    drawn = shapely.is_geometry(edges.line)
    xy = np.zeros((start[-1], 2))
    xy[np.repeat(drawn, counts)] = shapely.get_coordinates(edges.line)

    along = np.hypot(*(xy[first] - tail_xy).T) + np.hypot(*(xy[last] - head_xy).T)
    against = np.hypot(*(xy[first] - head_xy).T) + np.hypot(*(xy[last] - tail_xy).T)
    points = np.arange(len(xy))
    xy = xy[np.where(np.repeat(against < along, counts), np.repeat(first + last, counts) - points, points)]
    xy[first], xy[last] = tail_xy, head_xy
    return xy, start


def _travel(edges: Edges, profile: Profile, source: str, notes: list[str]) -> Travel:
    table = edges.table
    tags = tag_table(table, source, notes)
    # The graph's maker has settled the directions, and whether private roads and car parks belong.
    settled = [key for key in tags if key.startswith(("oneway", "cycleway")) or key == "service"]
    tags = tags.drop(columns=settled).replace("private", "").assign(oneway="no")
    if edges.saved_options():
        tags[profile.mode.access_keys[-1]] = "yes"
    travel = travel_on(*distinct_rows(tags), profile, notes)
    if closed := np.count_nonzero(~travel.usable()):
        notes.append(
            f"The {profile.profile} profile cannot use {closed:,} of the {len(table):,} edges of {source}, "
            "which were left out."
        )
    return travel


def _minutes(
    table: pd.DataFrame, km: Floats, travel: Travel, profile: Profile, source: str, notes: list[str]
) -> Floats:
    seconds = amounts(table, "travel_time", source)
    timed = np.isfinite(seconds)
    if "travel_time" in table and (untimed := np.count_nonzero(~timed & travel.usable())):
        notes.append(
            f"The travel_time is blank or infinite on {untimed:,} of the edges of {source}; "
            "theirs was worked out from length and speed."
        )
    if (
        not profile.mode.motorised
        and 3600 * km[timed].sum() > 2 * profile.mode.top_kmh * seconds[timed].sum()
    ):
        notes.append(
            f"The travel_time of {source} was used, but is too quick for the {profile.profile} profile. "
            "Remove it to use that profile's speeds."
        )
    kmh = travel.at_speeds(stated_kmh(table, source, []), profile).forward_kmh
    return np.where(timed & ~travel.overridden, seconds / 60 / profile.speed_factor, minutes_at(km, kmh))


def _opposite_pairs(
    edges: Edges, chains: Chains, km: Floats, travel: Travel, usable: Offsets
) -> tuple[Offsets, Offsets]:
    """One edge for each street, and the edge that runs back along the same line, or -1."""
    steps = np.rint(chains.lonlat * 1e7).astype(np.int64)
    place = steps[:, 0] * 2**31 + steps[:, 1]
    second, last_but_one = place[chains.start[:-1] + 1], place[chains.start[1:] - 2]
    rising: Mask = np.where(edges.tail == edges.head, second <= last_but_one, edges.tail < edges.head)
    street = {
        "low": np.minimum(edges.tail, edges.head),
        "high": np.maximum(edges.tail, edges.head),
        "shape": np.add.reduceat(place, chains.start[:-1]),
        "snappable": travel.snappable(),
    }
    table = pd.DataFrame({**street, "rising": rising, "km": km, "edge": np.arange(len(km))}).iloc[usable]
    table = table.sort_values("km", kind="stable")
    table["rank"] = table.groupby([*street, "rising"]).cumcount()
    pairs = table[table["rising"]].merge(table[~table["rising"]], on=[*street, "rank"])
    # A street has one length, so edges that disagree on it stay two one-way streets.
    pairs = pairs[np.isclose(pairs["km_x"], pairs["km_y"], rtol=1e-9, atol=0)]
    one, other = np.sort(pairs[["edge_x", "edge_y"]].to_numpy(), axis=1).T
    backward = np.full(len(km), -1)
    backward[one] = other
    forward = np.setdiff1d(usable, other)
    return forward, backward[forward]
