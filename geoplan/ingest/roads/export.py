"""A network as OSMnx lays it out: tables of nodes and directed edges, or a graph."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.ingest.roads.profiles import label_of_options
from geoplan.ingest.roads.streets import Streets


def node_frame(streets: Streets) -> gpd.GeoDataFrame:
    """The junctions, indexed by ``osmid``."""
    x, y = streets.junction_lonlat.T
    street_count = np.bincount(np.append(streets.tail, streets.head), minlength=len(x))
    return gpd.GeoDataFrame(
        {"y": y, "x": x, "street_count": street_count},
        geometry=shapely.points(x, y),
        index=pd.Index(streets.junction_id, name="osmid", tupleize_cols=False),
        crs=4326,
    )


def edge_frame(streets: Streets, settings: Mapping[str, Any]) -> gpd.GeoDataFrame:
    """An edge for each open direction of each street, indexed by ``u``, ``v`` and ``key``."""
    minutes = np.column_stack([streets.forward_minutes, streets.backward_minutes])
    street, side = np.nonzero(np.isfinite(minutes))
    backward = side == 1
    ends = np.column_stack([streets.tail, streets.head])
    tail, head = ends[street, side], ends[street, 1 - side]
    lines = streets.lines()[street]
    lines[backward] = shapely.reverse(lines[backward])
    km, seconds = streets.km[street], 60 * minutes[street, side]
    labels = {name: values[street] for name, values in streets.labels.items()}
    one_way = np.isinf(streets.forward_minutes) | np.isinf(streets.backward_minutes)
    columns: dict[str, Any] = {
        "u": streets.junction_id[tail],
        "v": streets.junction_id[head],
        "key": pd.Series(street).groupby([tail, head]).cumcount(),
        "osmid": street,
        **labels,
        **{name: np.where(labels[name], "yes", None) for name in ("bridge", "tunnel") if name in labels},  # type: ignore[call-overload]
        "highway": streets.road_class[street],
        "oneway": one_way[street],
        "reversed": backward,
        "length": 1000 * km,
        "speed_kph": np.divide(3600 * km, seconds, out=np.full(len(km), np.nan), where=seconds > 0),
        "travel_time": seconds,
        "geoplan_profile": label_of_options(settings),
    }
    return gpd.GeoDataFrame(columns, geometry=lines, crs=4326).set_index(["u", "v", "key"])


def osmnx_graph(nodes: gpd.GeoDataFrame, edges: gpd.GeoDataFrame) -> Any:
    """The graph of these tables, with its nodes in their order and no blank attributes."""
    import networkx as nx

    graph = nx.MultiDiGraph(crs="epsg:4326", simplified=True, created_with="geoplan")
    graph.add_nodes_from(zip(nodes.index, nodes.drop(columns="geometry").to_dict("records"), strict=True))
    rows = zip(edges.index, edges.to_dict("records"), edges.notna().to_numpy().tolist(), strict=True)
    graph.add_edges_from(
        (u, v, key, {name: value for (name, value), keep in zip(row.items(), filled, strict=True) if keep})
        for (u, v, key), row, filled in rows
    )
    return graph
