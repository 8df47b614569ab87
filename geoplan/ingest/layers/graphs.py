"""Streets from an OSMnx graph, GraphML or edge table, which keeps its own nodes, directions and times."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.errors import InputError
from geoplan.ingest.layers import columns, measures
from geoplan.ingest.layers.coordinates import location_keys, to_lonlat
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.polylines import Polylines, as_streets, lengths_km
from geoplan.ingest.roads.profiles import Profile, options_of_label
from geoplan.ingest.roads.rules import Attributes, apply_rules
from geoplan.ingest.roads.streets import Streets, offsets
from geoplan.ingest.roads.turns import with_saved_bans

# An edge of several ways that is longer than this is taken to be mostly on the ground.
_MERGED_BRIDGE_KM = 0.25


@dataclass(frozen=True, kw_only=True)
class Edges:
    """Directed edges with their attributes in ``table``; ``line`` is None for a straight edge."""

    node_id: NDArray[Any]
    node_xy: Floats
    tail: Offsets
    head: Offsets
    line: NDArray[Any]
    table: pd.DataFrame
    crs: Any

    def saved_options(self) -> dict[str, Any]:
        """The profile and vehicle for which geoplan exported these edges; empty for any others."""
        texts = self.table.get("geoplan_profile", pd.Series()).dropna()
        return options_of_label(str(texts.iloc[0])) if len(texts) else {}


def read_graphml(path: Path) -> Any:
    """The graph with its attributes as text. OSMnx's own reader would evaluate them as Python literals."""
    import networkx as nx

    limits.check_graphml_size(path.stat().st_size, path.name)
    try:
        graph = nx.read_graphml(path, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, LookupError, TypeError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off, corrupt or not GraphML ({error}). Save it again.") from error
    return graph


def edges_of_graph(graph: Any, source: str, *, ids_are_text: bool = False) -> Edges:
    """From a NetworkX graph whose nodes have ``x`` and ``y``."""
    if not graph.number_of_edges():
        raise InputError(f"{source} has no roads: the graph has no edges. Check how it was made.")
    try:
        xy = np.array([(node["x"], node["y"]) for _, node in graph.nodes(data=True)], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"Every node of {source} needs numbers x and y, as in an OSMnx graph.") from None
    position = {node: index for index, node in enumerate(graph)}
    tails, heads, attributes = zip(*graph.edges(data=True), strict=True)
    table = columns.plain_columns(pd.DataFrame(list(attributes), index=range(len(tails)), dtype=object))
    if not graph.is_directed() and "from" in table:
        backwards = columns.as_text(table["from"]) != columns.as_text(pd.Series(tails, dtype=object))
    else:
        backwards = np.zeros(len(table), dtype=bool)
    tail, head = (np.array([position[node] for node in nodes]) for nodes in (tails, heads))
    edges = Edges(
        node_id=_node_ids(list(graph), from_text=ids_are_text),
        node_xy=xy,
        tail=np.where(backwards, head, tail),
        head=np.where(backwards, tail, head),
        line=_lines(table.get("geometry", pd.Series(None, index=table.index, dtype=object)), source),
        table=table,
        crs=graph.graph.get("crs"),
    )
    return edges if graph.is_directed() else _both_ways(edges)


def is_edge_table(frame: Any) -> bool:
    """Whether the frame has OSMnx's ``u``, ``v`` and ``key``, which say how its lines join."""
    return {"u", "v", "key"} <= {*frame.columns, *frame.index.names}


def edges_of_frame(frame: Any, source: str) -> Edges:
    """From the edges of ``osmnx.graph_to_gdfs`` or ``osmnx.save_graph_geopackage``."""
    table = columns.plain_columns(frame)
    undirected = "from" in table and "to" in table
    ends = table[["from", "to"] if undirected else ["u", "v"]]
    line = _lines(frame.geometry, source)
    if not len(table) or ends.isna().any(axis=None) or shapely.is_missing(line).any():
        raise InputError(f"{source} needs at least one edge, each with u, v and a line. Export it again.")
    node, ids = pd.factorize(pd.concat([ends.iloc[:, 0], ends.iloc[:, 1]]), sort=True)
    xy = np.empty((len(ids), 2))
    xy[node] = shapely.get_coordinates(np.concatenate([shapely.get_point(line, end) for end in (0, -1)]))
    edges = Edges(
        node_id=_node_ids(ids.tolist(), from_text=False),
        node_xy=xy,
        tail=node[: len(table)],
        head=node[len(table) :],
        line=line,
        table=table,
        crs=frame.crs,
    )
    return _both_ways(edges) if undirected else edges


def _node_ids(ids: list[Any], *, from_text: bool) -> NDArray[Any]:
    if from_text and all(id_.removeprefix("-").isdecimal() and str(int(id_)) == id_ for id_ in ids):
        ids = [int(id_) for id_ in ids]
    whole = all(isinstance(id_, int | np.integer) and abs(int(id_)) < 2**63 for id_ in ids)
    return np.fromiter(ids, dtype=np.int64 if whole else object, count=len(ids))


def _lines(column: pd.Series, source: str) -> NDArray[Any]:
    lines: NDArray[Any] = np.array(column.to_numpy(dtype=object))
    lines[pd.isna(lines)] = None
    text = np.array([isinstance(line, str) for line in lines], dtype=bool)
    try:
        lines[text] = shapely.from_wkt(lines[text])
        several = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    except (shapely.errors.ShapelyError, TypeError) as error:
        raise InputError(f"{source} has an edge whose geometry cannot be read ({error}).") from error
    lines[several] = shapely.line_merge(lines[several], directed=True)
    lines[shapely.is_empty(lines)] = None
    if (shapely.is_geometry(lines) & (shapely.get_num_points(lines) < 2)).any():
        raise InputError(f"{source} has an edge whose geometry is not a single line. Mend or remove it.")
    return lines


def _both_ways(edges: Edges) -> Edges:
    """Add the way back along each undirected edge, unless it is one-way and says where it starts."""
    table = edges.table
    back = np.arange(len(table))
    if "oneway" in table and "from" in table:
        back = back[~np.isin(columns.as_text(table["oneway"]), ["true", "yes", "1"])]
    return replace(
        edges,
        tail=np.concatenate([edges.tail, edges.head[back]]),
        head=np.concatenate([edges.head, edges.tail[back]]),
        line=np.concatenate([edges.line, shapely.reverse(edges.line[back])]),
        table=pd.concat([table, table.iloc[back]], ignore_index=True),
    )


def streets_of_edges(
    edges: Edges, crs: Any, area: shapely.Geometry | None, profile: Profile, source: str, notes: list[str]
) -> Streets | None:
    """The streets that the profile can use; None if there are none."""
    xy, start = _edge_points(edges, source)
    lonlat = to_lonlat(xy, crs or edges.crs, source, notes)
    node = np.full(len(lonlat), -1)
    node[start[:-1]], node[start[1:] - 1] = edges.tail, edges.head
    lines = Polylines(node=node, lonlat=lonlat, start=start)
    attributes = _attributes(edges, profile, source, notes)
    km = measures.edge_km(edges.table, lengths_km(lonlat, start), source, notes)
    minutes = measures.edge_minutes(edges.table, km, attributes, profile, source, notes)
    if "osmid" in edges.table and not edges.saved_options():
        # OSMnx gives an edge the tags of every way that it merged, however short the bridge among them.
        merged = np.array([";" in ids for ids in columns.as_text(edges.table["osmid"])], dtype=bool)
        whole = ~merged | (km <= _MERGED_BRIDGE_KM)
        attributes = replace(attributes, bridge=attributes.bridge & whole, tunnel=attributes.tunnel & whole)

    usable = np.flatnonzero(attributes.usable() & (area is None or lines.touching(area)))
    if not len(usable):
        return None
    forward, backward = _opposite_pairs(edges, lines, km, attributes, usable)
    two_way = backward >= 0
    attributes = attributes.take(forward)
    if (two_way & (attributes.road_class == "motorway")).any() and not edges.saved_options():
        notes.append(
            f"{source} has two-way motorways, as OSMnx makes of those with no oneway tag. "
            "Load the OpenStreetMap file itself to have them one-way."
        )
    labels = {
        name: edges.table[name].to_numpy()[forward] for name in ("osmid", "name") if name in edges.table
    }
    each_way = minutes[forward], np.where(two_way, minutes[backward], np.inf)
    streets = as_streets(lines.take(forward), attributes, labels, km[forward], each_way)
    streets = replace(streets, junction_id=edges.node_id[streets.junction_id])
    return with_saved_bans(streets, edges.table, forward, backward)


def _edge_points(edges: Edges, source: str) -> tuple[Floats, Offsets]:
    """The points of each edge, from exactly its tail to exactly its head."""
    tail_xy, head_xy = edges.node_xy[edges.tail], edges.node_xy[edges.head]
    counts = np.maximum(shapely.get_num_points(edges.line), 2)
    limits.check_points(int(counts.sum()), source, "Truncate the graph to the city.")
    start = offsets(counts)
    first, last = start[:-1], start[1:] - 1
    has_line = shapely.is_geometry(edges.line)
    xy = np.zeros((start[-1], 2))
    xy[np.repeat(has_line, counts)] = shapely.get_coordinates(edges.line)

    along = np.hypot(*(xy[first] - tail_xy).T) + np.hypot(*(xy[last] - head_xy).T)
    against = np.hypot(*(xy[first] - head_xy).T) + np.hypot(*(xy[last] - tail_xy).T)
    points = np.arange(len(xy))
    xy = xy[np.where(np.repeat(against < along, counts), np.repeat(first + last, counts) - points, points)]
    xy[first], xy[last] = tail_xy, head_xy
    return xy, start


def _attributes(edges: Edges, profile: Profile, source: str, notes: list[str]) -> Attributes:
    table = edges.table
    tags = columns.tag_table(table, source, notes)
    # Whoever built the graph has decided the directions, and whether private roads and car parks belong.
    decided = [key for key in tags if key.startswith(("oneway", "cycleway")) or key == "service"]
    tags = tags.drop(columns=decided).replace("private", "").assign(oneway="no")
    if edges.saved_options():
        tags[profile.mode.access_keys[-1]] = "yes"
    attributes = apply_rules(*columns.distinct_rows(tags), profile, notes)
    if closed := np.count_nonzero(~attributes.usable()):
        notes.append(
            f"The {profile.profile} profile cannot use {closed:,} of the {len(table):,} edges of {source}, "
            "which were left out."
        )
    return attributes


def _opposite_pairs(
    edges: Edges, lines: Polylines, km: Floats, attributes: Attributes, usable: Offsets
) -> tuple[Offsets, Offsets]:
    """One edge for each street, and the edge that runs back along the same line, or -1."""
    location = location_keys(lines.lonlat)
    second, last_but_one = location[lines.start[:-1] + 1], location[lines.start[1:] - 2]
    ascending: Mask = np.where(edges.tail == edges.head, second <= last_but_one, edges.tail < edges.head)
    street = {
        "low": np.minimum(edges.tail, edges.head),
        "high": np.maximum(edges.tail, edges.head),
        "shape": np.add.reduceat(location, lines.start[:-1]),
        "snappable": attributes.snappable(),
    }
    table = pd.DataFrame({**street, "ascending": ascending, "km": km, "edge": np.arange(len(km))})
    table = table.iloc[usable].sort_values("km", kind="stable")
    table["rank"] = table.groupby([*street, "ascending"]).cumcount()
    pairs = table[table["ascending"]].merge(table[~table["ascending"]], on=[*street, "rank"])
    # A street has one length, so edges that disagree on it stay two one-way streets.
    pairs = pairs[np.isclose(pairs["km_x"], pairs["km_y"], rtol=1e-9, atol=0)]
    one, other = np.sort(pairs[["edge_x", "edge_y"]].to_numpy(), axis=1).T
    backward = np.full(len(km), -1)
    backward[one] = other
    forward = np.setdiff1d(usable, other)
    return forward, backward[forward]
