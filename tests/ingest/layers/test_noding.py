import geopandas as gpd
import networkx as nx
import pytest
import shapely

import geoplan

ORIGIN = (500_000, 5_500_000)
MAIN_ROAD = [(0, 0), (400, 0), (5000, 0)]


def graph_of(lines, *, join="vertices", **columns):
    shapes = shapely.transform([shapely.LineString(line) for line in lines], lambda xy: xy + ORIGIN)
    return geoplan.load_network(gpd.GeoDataFrame(columns, geometry=shapes, crs=32632), join=join).to_osmnx()


def test_side_streets_join_a_road_between_its_vertices():
    sides = [[(3000, 0), (3000, 200)], [(1000, 300), (1000, 0)], [(100, 0), (100, -50)]]
    graph = graph_of([sides[0], MAIN_ROAD, *sides[1:]])
    assert nx.is_strongly_connected(graph)
    lengths = sorted(length for tail, head, length in graph.edges(data="length") if tail < head)
    assert lengths == pytest.approx([50, 100, 200, 300, 900, 2000, 2000], rel=0.005)


@pytest.mark.parametrize(
    ("side", "options"),
    [
        ([(900, 0), (900, 200)], {"bridge": ["yes", None]}),
        ([(900, 0), (900, 200)], {"join": "ends"}),
        ([(900, 1), (900, 200)], {}),
        ([(900, -200), (900, 200)], {}),
    ],
    ids=["under a bridge", "ends only", "falls short", "crosses"],
)
def test_other_lines_stay_apart(side, options):
    assert not nx.is_weakly_connected(graph_of([MAIN_ROAD, side], **options))


def test_one_touch_among_a_thousand_dead_ends_is_chance():
    lanes = [[(x, 500), (x, 600)] for x in range(600)]
    assert len(graph_of([MAIN_ROAD, [(900, 0), (900, 200)], *lanes]).edges) == 2 * 602


def network(lines, crs=32632, join="vertices", **columns):
    shapes = shapely.transform([shapely.LineString(line) for line in lines], lambda xy: xy + ORIGIN)
    return geoplan.load_network(gpd.GeoDataFrame(columns, geometry=shapes, crs=32632).to_crs(crs), join=join)


@pytest.mark.parametrize("crs", [32632, 4326, 3857])
@pytest.mark.parametrize(
    "others",
    [
        [[(5000.3, 0), (5200, 0)]],
        [[(50, 0.3), (50, 200)]],
        [[(50, -0.3), (50, 200)]],
        [[(5000.2, 0), (5200, 0)], [(5000.1, 0.1), (5000, 200)], [(5000.1, -0.1), (5000, -200)]],
    ],
    ids=["end to end", "undershoot", "overshoot", "crossroads"],
)
def test_small_gaps_are_closed_with_a_warning(others, crs):
    roads = network([MAIN_ROAD, *others], crs)
    assert nx.is_strongly_connected(roads.to_osmnx())
    assert "across gaps of up to 0." in roads._notes[0]


def test_a_wider_gap_is_named_and_one_in_openstreetmap_is_real():
    assert "gap is 1.99 m, at longitude 9.0" in network([MAIN_ROAD, [(50, 2), (50, 200)]])._notes[0]
    roads = network([MAIN_ROAD, [(50, 0.3), (50, 200)]], osm_id=[1, 2])
    assert (nx.is_weakly_connected(roads.to_osmnx()), roads._notes) == (False, ())


@pytest.mark.parametrize("east", [(-180, -179.99), (180, 180.01)])
def test_a_road_across_the_antimeridian(east):
    lines = gpd.GeoSeries(
        [shapely.LineString([(x, 0) for x in each]) for each in [(179.99, 180), east]], crs=4326
    )
    graph = geoplan.load_network(lines, within=(179.9, -1, -179.9, 1)).to_osmnx()
    assert nx.diameter(graph, weight="length") == pytest.approx(2224, abs=1)
