"""OSMnx graphs, GraphML files and OSMnx's edge tables, brought to one table of directed edges."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Offsets
from geoplan.errors import InputError
from geoplan.ingest.layers.columns import as_text, plain_columns
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.profiles import options_of_label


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
    table = plain_columns(pd.DataFrame(list(attributes), index=range(len(tails)), dtype=object))
    if not graph.is_directed() and "from" in table:
        backwards = as_text(table["from"]) != as_text(pd.Series(tails, dtype=object))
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
    table = plain_columns(frame)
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
        back = back[~np.isin(as_text(table["oneway"]), ["true", "yes", "1"])]
    return Edges(
        node_id=edges.node_id,
        node_xy=edges.node_xy,
        tail=np.concatenate([edges.tail, edges.head[back]]),
        head=np.concatenate([edges.head, edges.tail[back]]),
        line=np.concatenate([edges.line, shapely.reverse(edges.line[back])]),
        table=pd.concat([table, table.iloc[back]], ignore_index=True),
        crs=edges.crs,
    )
