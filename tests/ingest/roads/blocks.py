"""Towns on a small grid, whose trips can be worked out by hand. Its corners are 1 km apart, with north up:

    A  B  C  D  E
    F  G  H  I  J
    K  L  M  N  O

A way is named by the corners that it passes. A place is a corner, or (km east, km south) of A.
"""

import math
import warnings

import networkx as nx
import pandas as pd
import pytest

import geoplan
from geoplan.ingest.snapping.positions import Positions, split_at
from tests.ingest.roads.handmade import STEP_METRES

CORNERS = {letter: (at % 5, at // 5) for at, letter in enumerate("ABCDEFGHIJKLMNO")}
STREET = {"highway": "residential"}
ONE_WAY = STREET | {"oneway": "yes"}


def about(value):
    return pytest.approx(value, abs=2e-3)


def lonlat(place):
    east, south = CORNERS.get(place, place)
    return round(10 + east / STEP_METRES, 7), round(-south / STEP_METRES, 7)


def id_of(name):
    return int(name, 36)


def elements(ways, *relations, **node_tags):
    """``ways`` maps names to tags. Each further keyword is a corner with tags."""
    found = [
        {"type": "node", "id": id_of(name), "tags": node_tags.get(name, {})}
        | dict(zip(("lon", "lat"), lonlat(name), strict=True))
        for name in sorted(set("".join(ways)))
    ]
    found += [
        {"type": "way", "id": id_of(name), "nodes": list(map(id_of, name)), "tags": tags}
        for name, tags in ways.items()
    ]
    return found + [relation | {"id": id_} for id_, relation in enumerate(relations, 1)]


def restriction(value, members, **tags):
    """``members`` is such as "LG G GF": from, via and to. Two underscores in a key stand for a colon."""
    first, *via, last = members.split()
    roles = [("from", first), *(("via", name) for name in via), ("to", last)]
    return {
        "type": "relation",
        "tags": {"type": "restriction", **({"restriction": value} if value else {})}
        | {key.rstrip("_").replace("__", ":"): text for key, text in tags.items()},
        "members": [
            {"type": "node" if len(name) == 1 else "way", "ref": id_of(name), "role": role}
            for role, names in roles
            for name in names.split("+")
        ],
    }


def block(tags=None, **node_tags):
    """Two ways from A to C: 2 km with these tags, or 4 km of plain street."""
    return elements({"ABC": STREET | (tags or {}), "AFGHC": STREET}, **node_tags)


def crossing(*relations, **changed_ways):
    """One-way streets enter G from L and H, and leave for F and B. From L to F is 2 km, or 4 km by B."""
    return elements(
        dict.fromkeys(["LG", "HG", "GF", "GB", "BAF", "BCH", "FKL"], ONE_WAY) | changed_ways, *relations
    )


def points(places, **columns):
    frame = pd.DataFrame(map(lonlat, places), columns=["lon", "lat"])
    return frame.assign(id=range(len(frame)), **columns)


def trips(roads, *pairs, unit="km"):
    """The shortest or quickest trip for each pair of places, such as "AC"; infinite if there is none."""
    sites, ends = zip(*pairs, strict=True)
    metric = {"km": "distance", "minutes": "time"}[unit]
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        study = geoplan.Study(roads, demand=points(ends), candidates=points(sites), metric=metric)
    found = study.travel_table().set_index(["site", "demand"])[unit]
    return [float(found.get((at, at), math.inf)) for at in range(len(pairs))]


def km_between(roads, start, end):
    """Between two junctions, on the graph that a study would search. Quicker than `trips`, for many cases."""
    split, junctions = split_at(roads._streets, Positions.unsnapped(0)), list(roads._streets.junction_id)
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(split.tail, split.head, split.km, strict=True))
    start, end = junctions.index(id_of(start)), junctions.index(id_of(end))
    return nx.dijkstra_path_length(graph, start, end if split.arrival is None else split.arrival[end])
