"""Small networks drawn in metres, and trips on the graph that placing gives."""

import networkx as nx
import numpy as np
import pandas as pd
import shapely

import geoplan
from geoplan.ingest.placement import place

# On the equator a degree is as long in both directions, to within 1%.
DEGREES_PER_METRE = 1 / 111_195


def lonlat(xy):
    return np.round(np.asarray(xy, float) * DEGREES_PER_METRE + (30, 0), 7)


def way(*points, **tags):
    return points, {"highway": "residential", **tags}


def block(left, side=400):
    """Four streets around a block, with a junction at each corner."""
    corners = [(left, 0), (left + side, 0), (left + side, side), (left, side), (left, 0)]
    return [way(*corners[at : at + 2]) for at in range(4)]


def network(folder, ways):
    """Ways meet where they share a point."""
    numbers = {point: at + 1 for at, point in enumerate(dict.fromkeys(p for w, _ in ways for p in w))}
    lines = ['<node id="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(n, *lonlat(p)) for p, n in numbers.items()]
    for number, (points, tags) in enumerate(ways, start=1):
        body = [f'<nd ref="{numbers[point]}"/>' for point in points]
        body += [f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()]
        lines.append(f'<way id="{number}">{"".join(body)}</way>')
    path = folder / "sketch.osm"
    path.write_text('<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(lines) + "\n</osm>\n")
    return geoplan.load_network(path)


def points(*xy, **columns):
    return pd.DataFrame(lonlat(xy), columns=["lon", "lat"]).assign(**{"weight": 1, **columns})


def zones(*shapes, **columns):
    return pd.DataFrame({"geometry": shapely.transform(shapes, lonlat), "weight": 1, **columns})


def trips(placement, unit="km"):
    """NetworkX's table of trips from each candidate to each demand point."""
    split, graph = placement.graph, nx.MultiDiGraph()
    graph.add_nodes_from(range(split.node_count))
    graph.add_weighted_edges_from(zip(split.tail, split.head, getattr(split, unit), strict=True))
    found = (nx.single_source_dijkstra_path_length(graph, site) for site in placement.candidates.node)
    return np.array([[costs.get(node, np.inf) for node in placement.demand.node] for costs in found])


def metres_between(roads, site, customer, **options):
    return 1000 * trips(place(roads, demand=points(customer), candidates=points(site), **options))[0, 0]
