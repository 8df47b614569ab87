"""Small OpenStreetMap data, and NetworkX's account of a network's trips."""

import json
import math
from xml.sax.saxutils import quoteattr

import networkx as nx
import pytest

import geoplan

# A step of 0.001° along the equator or a meridian, on the sphere that OSMnx uses.
STEP_METRES = math.radians(0.001) * 6_371_009


def nodes(places):
    """From {id: (x, y)}, in steps from a spot on the equator."""
    return [
        {"type": "node", "id": id_, "lon": round(10 + x / 1000, 7), "lat": round(y / 1000, 7)}
        for id_, (x, y) in places.items()
    ]


def box(west, south, east, north):
    return 10 + west / 1000, south / 1000, 10 + east / 1000, north / 1000


def way(id_, refs, **tags):
    """Two underscores in a tag's name stand for a colon."""
    tags = {key.replace("__", ":"): value for key, value in tags.items()}
    return {"type": "way", "id": id_, "nodes": list(refs), "tags": tags}


def square(id_, x, y, side, **tags):
    corners = {100 * id_ + at: (x + side * dx, y + side * dy) for at, (dx, dy) in enumerate(_CORNERS)}
    return [*nodes(corners), way(id_, [*corners, 100 * id_], **tags)]


_CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]


def multipolygon(id_, outer, inner=(), **tags):
    roles = [(ref, "outer") for ref in outer] + [(ref, "inner") for ref in inner]
    members = [{"type": "way", "ref": ref, "role": role} for ref, role in roles]
    return {"type": "relation", "id": id_, "members": members, "tags": {"type": "multipolygon", **tags}}


def street(**tags):
    """One way from node 1 to node 2, ten steps long."""
    return [*nodes({1: (0, 0), 2: (10, 0)}), way(1, [1, 2], **tags)]


def town():
    """A block with a one-way side, a slow bypass beside it, a loop, a bridge, a footpath and a weak lane."""
    places = {1: (0, 0), 2: (10, 0), 3: (10, 10), 4: (0, 10), 5: (5, -3), 6: (15, 12), 7: (12, 15)}
    return [
        *nodes(places | {8: (-5, 5), 9: (15, 5), 10: (20, 0)}),
        way(1, [1, 2], highway="primary", oneway="yes", maxspeed="60", name='Rua "A", 100% = <b>'),
        way(2, [1, 5, 2], highway="residential", name="שלום 🙂"),
        way(3, [2, 3, 4, 1], highway="secondary", maxspeed__forward="70", maxspeed__backward="20"),
        way(4, [3, 6, 7, 3], highway="service"),
        way(5, [4, 8], highway="residential"),
        way(6, [8, 9], highway="tertiary", bridge="yes"),
        way(7, [1, 3], highway="footway"),
        way(8, [2, 10], highway="unclassified", maxweight="7.5"),
    ]


def osm_text(elements):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for element in elements:
        kind = element["type"]
        place = ' lon="{lon}" lat="{lat}"'.format(**element) if kind == "node" else ""
        lines.append(f'<{kind} id="{element["id"]}"{place}>')
        lines += [f'<nd ref="{ref}"/>' for ref in element.get("nodes", [])]
        lines += [
            '<member type="{type}" ref="{ref}" role="{role}"/>'.format(**m)
            for m in element.get("members", [])
        ]
        lines += [f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in element.get("tags", {}).items()]
        lines.append(f"</{kind}>")
    return "\n".join([*lines, "</osm>\n"])


def write(path, elements):
    path.write_text(osm_text(elements), encoding="utf-8")
    return path


def load(folder, elements, **options):
    return geoplan.load_network(write(folder / "town.osm", elements), **options)


def reply_elements(path):
    return json.loads(path.read_text())["elements"]


def arcs(roads):
    return set(roads.to_osmnx().edges())


def kmh(roads):
    """The speed from each junction to each neighbour."""
    return {(u, v): round(speed, 3) for u, v, speed in roads.to_osmnx().edges(data="speed_kph")}


def trips(graph, weight, sources=None):
    return {
        (source, end): cost
        for source in sources or graph
        for end, cost in nx.single_source_dijkstra_path_length(graph, source, weight=weight).items()
    }


def assert_same_trips(roads, other, most_sources=12):
    graphs = [one.to_osmnx() if isinstance(one, geoplan.RoadNetwork) else one for one in (roads, other)]
    assert set(graphs[0]) == set(graphs[1])
    sources = list(graphs[0])[:: max(len(graphs[0]) // most_sources, 1)]
    for weight in ("length", "travel_time"):
        assert trips(graphs[0], weight, sources) == pytest.approx(trips(graphs[1], weight, sources), rel=1e-9)
