import math
import warnings
from collections import defaultdict

import geopandas as gpd
import networkx as nx
import numpy as np
import pytest
import shapely

import geoplan
from geoplan.ingest.planarise.crossings import plane_streets

DEGREES = 1e-3
EXTRACTS = [
    "baltimore.osm.pbf",
    "columbus.osm.pbf",
    "helsinki_centre.osm.pbf",
    "isle_of_man.osm.pbf",
    "liechtenstein.osm.pbf",
    "monaco.osm.gz",
    "piedmont.graphml",
    "portland_central.osm.pbf",
    "porto_alegre.osm.pbf",
    "porto_portugal.osm.pbf",
]


def load(source, **options):
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        return geoplan.load_network(source, **options)


def roads_of(lines, **columns):
    """On the equator, where a unit is 111 m either way. Lines meet only at their ends."""
    geometry = [shapely.LineString(np.array(line) * DEGREES) for line in lines]
    return load(gpd.GeoDataFrame(columns, geometry=geometry, crs=4326), join="ends")


def assert_plane(planar):
    """NetworkX finds it planar, and Euler's formula holds for the faces of geoplan's own embedding."""
    graph, embedding = planar.to_networkx(), planar.embedding()
    assert nx.check_planarity(graph)[0]
    assert nx.number_of_selfloops(graph) == 0
    assert 2 * graph.size() == embedding.size()
    assert all(embedding.has_edge(u, v) for u, v in graph.edges)
    seen, faces = set(), 0
    for dart in embedding.edges:
        if dart not in seen:
            embedding.traverse_face(*dart, seen)
            faces += 1
    parts = [part for part in nx.connected_components(graph) if len(part) > 1]
    assert sum(map(len, parts)) - graph.size() + faces == 2 * len(parts)
    return graph


def assert_maps_back(roads, graph):
    """The edges of each street make up its length, from one of its junctions to the other."""
    streets, pieces = roads._streets, defaultdict(list)
    for u, v, edge in graph.edges(data=True):
        pieces[edge["street"]].append((edge["length"], u, v, edge["street_ends"]))
    assert len(pieces) == len(streets.km)
    for street, edges in pieces.items():
        # Crossings within centimetres of each other are merged, and what lay between them is lost.
        assert sum(edge[0] for edge in edges) == pytest.approx(1000 * streets.km[street], abs=0.2)
        junctions = {graph.nodes[end].get("junction") for edge in edges for end in edge[1:3]}
        assert junctions - {None} == set(edges[0][3])


SHAPES = {
    "bridge": ([[(0, 1), (2, 1)], [(1, 0), (1, 2)]], 1),
    "three through one point": ([[(0, 1), (2, 1)], [(1, 0), (1, 2)], [(0, 0), (2, 2)]], 1),
    "four through one bend": ([[(x, y), (0, 0), (-x, -y)] for x, y in [(1, 0), (0, 1), (1, 1), (1, -1)]], 1),
    "self-crossing ramp": ([[(0, 1), (2, 1), (2, 2), (1, 2), (1, 0)]], 1),
    "crossing twice": ([[(0, 1), (3, 1)], [(1, 0), (1, 2), (2, 2), (2, 0)]], 2),
    "loop": ([[(0, 0), (1, 0)], [(1, 0), (2, 1), (2, -1), (1, 0)]], 0),
    "figure of eight": ([[(-1, 0), (0, 0)], [(0, 0), (2, 2), (2, 0), (0, 2), (0, 0)]], 1),
    "parallel": ([[(-1, 0), (0, 0)], [(0, 0), (2, 0)], [(0, 0), (1, 1), (2, 0)], [(2, 0), (3, 0)]], 0),
    "islands": ([[(0, 0), (1, 0)], [(5, 5), (6, 5)]], 0),
    "one street": ([[(0, 0), (1, 0)]], 0),
    "overlapping": ([[(0, 0), (3, 0)], [(1, 1), (1, 0), (2, 0), (2, 1)], [(2.5, 0), (4, 0)]], None),
    "copies": ([[(0, 0), (1, 0), (2, 1)]] * 4 + [[(0.5, -1), (0.5, 1)]], None),
    "over a junction": ([[(0, 1), (2, 1)], [(1, 1), (1, 0)], [(1, 1), (1, 2)], [(1, 1), (2, 2)]], None),
    "there and back": ([[(0, 0), (2, 0), (1, 0), (3, 0)]], None),
}


@pytest.mark.parametrize("name", SHAPES)
def test_awkward_shapes(name):
    lines, crossings = SHAPES[name]
    roads = roads_of(lines)
    planar = geoplan.planarize(roads)
    graph = assert_plane(planar)
    assert_maps_back(roads, graph)
    assert planar.crossings == [kind for _, kind in graph.nodes(data="kind")].count("crossing")
    assert crossings in (None, planar.crossings)


@pytest.mark.parametrize("seed", range(6))
def test_a_tangle_on_a_lattice_full_of_overlaps_and_shared_points(seed):
    roads = roads_of(np.random.default_rng(seed).integers(0, 5, (25, 3, 2)))
    assert_plane(geoplan.planarize(roads))


def test_crossings_are_where_shapely_finds_them():
    lines = np.random.default_rng(0).random((20, 2, 2)).round(3) * 10
    straight = shapely.linestrings(lines)
    pairs = shapely.STRtree(straight).query(straight, predicate="crosses")
    expected = shapely.get_coordinates(shapely.intersection(*straight[pairs[:, pairs[0] < pairs[1]]]))
    graph = assert_plane(geoplan.planarize(roads_of(lines)))
    found = [(node["x"], node["y"]) for node in graph.nodes.values() if node["kind"] == "crossing"]
    assert len(found) == len(expected) > 20
    apart = np.linalg.norm(np.array(found)[:, None] / DEGREES - expected, axis=2)
    assert apart.min(axis=0).max() < 0.01


def test_the_embedding_is_the_order_on_the_map():
    ends = [(math.cos(angle), math.sin(angle)) for angle in (3, 0, 5, 1, 4, 2)]
    planar = geoplan.planarize(roads_of([[(0, 0), end] for end in ends]))
    graph = planar.to_networkx()
    around = planar.embedding().neighbors_cw_order(max(graph, key=graph.degree))
    angles = [round(math.atan2(graph.nodes[v]["y"], graph.nodes[v]["x"]) % math.tau) for v in around]
    assert set(np.diff(angles) % 6) == {5}


def test_the_shortening_is_that_of_the_turn_from_a_bridge():
    """From (0, 1) to (1, 2) is 3 + √8 + 3 round by the ramp, and 2 for one who turns off the bridge."""
    lines = [[(0, 1), (3, 1)], [(3, 1), (1, -1)], [(1, -1), (1, 2)]]
    planar = geoplan.planarize(
        roads_of(lines, highway=["primary", "secondary", "tertiary"]), metric="distance"
    )
    assert planar.worst_shortening == pytest.approx(1 - 2 / (6 + math.sqrt(8)), abs=0.002)
    assert 0 < planar.median_shortening < planar.worst_shortening
    assert "1 crossing added" in repr(planar)


def test_a_flat_two_way_town_is_not_shortened():
    planar = geoplan.planarize(roads_of([[(0, 0), (1, 0)], [(1, 0), (1, 1)], [(1, 0), (2, 0)]]))
    assert (planar.crossings, planar.worst_shortening) == (0, pytest.approx(0, abs=1e-12))


def test_cuts_lie_where_asked_along_streets_that_have_crossings():
    streets = roads_of([[(0, 0), (4, 0)], [(1, -1), (1, 1)], [(2, -1), (2, 3)]])._streets
    street, fraction = np.repeat(np.arange(3, dtype=np.int32), 5), np.tile([0, 0.1, 0.25, 0.7, 1], 3)
    drawn, vertex = plane_streets(streets).cut_at(street, fraction)
    expected = shapely.line_interpolate_point(streets.lines()[street], fraction, normalized=True)
    np.testing.assert_allclose(drawn.lonlat(streets)[vertex], shapely.get_coordinates(expected), atol=1e-7)
    assert drawn.plane.satisfies_euler()


@pytest.mark.parametrize("extract", EXTRACTS)
def test_real_extracts_become_plane_graphs(real_data, extract):
    roads = load(real_data / "osm" / extract)
    assert_maps_back(roads, assert_plane(geoplan.planarize(roads)))


def test_bad_arguments_are_named():
    with pytest.raises(geoplan.InputError, match="load_network"):
        geoplan.planarize("city.osm.pbf")
    with pytest.raises(geoplan.InputError, match="'time' or 'distance'"):
        geoplan.planarize(roads_of(SHAPES["bridge"][0]), metric="km")
