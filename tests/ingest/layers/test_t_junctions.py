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
