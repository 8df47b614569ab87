"""Exporting a network: as OSMnx's tables and graph, or as a file that reopens with the same trips."""

import os
from collections.abc import Mapping
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.files import user_path, written_whole
from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.ingest.basemap import BASEMAP_COLUMN, Basemap
from geoplan.ingest.osm.land import land_elements
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.source import OsmSource
from geoplan.ingest.osm.writing import format_by_ending, write_osm
from geoplan.ingest.roads.checksums import add_checksum
from geoplan.ingest.roads.profiles import OPTIONS, label_of_options
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.roads.turns import ban_column

_EDGE_ENDINGS = (".gpkg", ".parquet", ".graphml")


def check_destination(path: Path, *, features: bool) -> None:
    """Refuse a path that cannot take the network, before any long work is done."""
    path = user_path(path)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'city.osm.pbf'}.")
    if not format_by_ending(path):
        if path.suffix.lower() not in _EDGE_ENDINGS:
            raise InputError(
                f"The ending of {path} names no format for roads. End it with .osm.pbf, .osm, .osm.gz, "
                f".osm.bz2, {', '.join(_EDGE_ENDINGS)}."
            )
        if features:
            raise InputError(f"{path} cannot hold buildings and industrial land. Name an .osm.pbf file.")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path} cannot be written: {folder} is not a writable folder. Choose another path.")


def save_network(
    path: Path,
    streets: Streets,
    osm: OsmSource | None,
    basemap: Basemap,
    source: str,
    settings: Mapping[str, Any],
    features: bool,
) -> None:
    """Write the OpenStreetMap data or the edges, as the path's ending asks."""
    check_destination(path, features=features)
    try:
        with stage(f"Saving {path.name}"):
            settings = {**settings, "basemap": basemap.as_text()}
            if not format_by_ending(path):
                _save_edges(path, streets, settings)
            elif osm is None:
                raise InputError(
                    f"The roads of {source} are not OpenStreetMap data, so they cannot be saved as "
                    f"{path.name}. End the name with {', '.join(_EDGE_ENDINGS)}."
                )
            else:
                _save_osm(path, osm, settings, features=features)
    # libosmium and GDAL report a full disk as a RuntimeError.
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be written ({error}). Free some space, or choose another path."
        ) from error


def _save_osm(path: Path, osm: OsmSource, settings: Mapping[str, Any], *, features: bool) -> None:
    if isinstance(osm.features, OsmFile) and osm.features.path == path.resolve():
        raise InputError(f"{path} is the network's own source, and holds more than it. Choose another name.")
    elements = chain(osm.controls.elements(osm.highways), land_elements(osm) if features else ())
    options = {name: value for name, value in settings.items() if name in (*OPTIONS, "zones", "basemap")}
    write_osm(elements, path, options | {"first_rules": osm.first_rules})


def _save_edges(path: Path, streets: Streets, settings: Mapping[str, Any]) -> None:
    with written_whole(path) as draft:
        edges = edge_frame(streets, settings)
        if settings["basemap"]:
            edges[BASEMAP_COLUMN] = [settings["basemap"], *[None] * (len(edges) - 1)]
        if path.suffix.lower() == ".graphml":
            import osmnx

            osmnx.save_graphml(osmnx_graph(node_frame(streets), edges), draft)
        elif path.suffix.lower() == ".gpkg":
            # In memory first, since GDAL misreads some paths, and may not report a full disk.
            _with_plain_columns(edges).to_file(buffer := BytesIO(), layer="edges", driver="GPKG")
            draft.write_bytes(buffer.getbuffer())
        else:
            with draft.open("wb") as file:
                _with_plain_columns(edges).to_parquet(file)
        add_checksum(draft)


def _with_plain_columns(edges: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The edges with one type in each column: a graph's ids and merged tags may be tuples or lists."""
    edges = edges.reset_index()
    for name in edges.columns[edges.dtypes == "object"]:
        edges[name] = edges[name].map(str, na_action="ignore").astype("string")
    return edges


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
    columns: dict[str, Any] = {
        "u": streets.junction_id[tail],
        "v": streets.junction_id[head],
        "key": pd.Series(street).groupby([tail, head]).cumcount(),
        "osmid": street,
        **labels,
        **{name: np.where(labels[name], "yes", None) for name in ("bridge", "tunnel") if name in labels},  # type: ignore[call-overload]
        "highway": streets.road_class[street],
        "oneway": streets.one_way()[street],
        "reversed": backward,
        "length": 1000 * km,
        "speed_kph": np.divide(3600 * km, seconds, out=np.full(len(km), np.nan), where=seconds > 0),
        "travel_time": seconds,
        "geoplan_profile": label_of_options(settings),
        "geoplan_credit": settings.get("credit", ""),
    }
    if settings.get("delays"):
        columns["geoplan_delays"] = "yes"
    if streets.bans:
        columns["geoplan_turns"] = ban_column(streets)[2 * street + side]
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
