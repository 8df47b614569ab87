"""How long road networks take to load, beside ``osmnx.graph_from_xml`` on the same roads."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import networkx as nx
import osmium
import osmnx

import geoplan
from benchmarks.common import DATA, print_table, timed

TARGET = 10


def same_roads_as_xml(source: Path, roads: geoplan.RoadNetwork, path: Path) -> Path:
    """Only the ways that geoplan drives on, since osmnx has no filter and would be timed on rivers too."""
    used = osmium.filter.IdFilter(roads.to_geodataframes()[1]["osmid"].unique().tolist())
    with osmium.BackReferenceWriter(
        osmium.io.File(str(path), "osm,add_metadata=false"), str(source)
    ) as writer:
        for way in osmium.FileProcessor(source, osmium.osm.WAY).with_filter(used):
            writer.add_way(way)
    return path


def two_way(graph: nx.MultiDiGraph) -> nx.MultiGraph:
    """Not ``to_undirected``, which merges different streets that run opposite ways between two junctions."""
    both = nx.MultiGraph()
    both.add_weighted_edges_from(graph.edges(data="length"), weight="length")
    return both


def largest_difference(roads: geoplan.RoadNetwork, graph: nx.MultiDiGraph) -> float:
    """Between the two networks' distances from a busy junction, as a share. Their one-way rules differ."""
    ours, theirs = two_way(roads.to_osmnx()), two_way(graph)
    start = max(graph, key=graph.degree)
    near, far = (nx.single_source_dijkstra_path_length(one, start, weight="length") for one in (ours, theirs))
    # osmnx also keeps the spot where a way repeats a node or doubles back.
    shared = [n for n in far if n in ours or not (theirs.has_edge(n, n) or len(set(theirs[n])) == 1)]
    return max(abs(near.get(node, math.inf) - far[node]) / max(far[node], 1) for node in shared)


def quickest_load(path: Path) -> tuple[geoplan.RoadNetwork, float]:
    return min((timed(lambda: geoplan.load_network(path)) for _ in range(3)), key=lambda run: run[1])


def row(name: str, roads: geoplan.RoadNetwork, seconds: float, peer: float | None = None) -> list[str]:
    beside = ["", ""] if peer is None else [f"{peer:.1f}", f"{peer / seconds:.0f}"]
    return [name, f"{len(roads.to_geodataframes()[0]):,}", f"{seconds:.2f}", *beside]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="a small city, and no speed target")
    smoke = parser.parse_args().smoke
    city = DATA / "osm" / ("baltimore.osm.pbf" if smoke else "porto_portugal.osm.pbf")
    roads, from_pbf = quickest_load(city)
    with tempfile.TemporaryDirectory() as scratch:
        xml = same_roads_as_xml(city, roads, Path(scratch) / "roads.osm")
        same, from_xml = quickest_load(xml)
        graph, peer = timed(lambda: osmnx.graph_from_xml(xml, retain_all=True))
    difference = largest_difference(roads, graph)
    del graph
    rows = [row(city.name, roads, from_pbf, peer), row("its roads as XML", same, from_xml, peer)]
    others = [geoplan.sample_city().network, *([] if smoke else [DATA / "osm" / "new_york_roads.parquet"])]
    rows += [row(path.name, *quickest_load(path)) for path in others]
    print_table(["Network", "Junctions", "geoplan, best of 3 (s)", "osmnx (s)", "Times faster"], rows)
    if difference > 1e-6:
        print(f"Distances differ from those of osmnx by up to {difference:.2%}.", file=sys.stderr)
        return 1
    if not smoke and peer < TARGET * max(from_pbf, from_xml):
        print(f"The target of {TARGET} times faster was missed.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
