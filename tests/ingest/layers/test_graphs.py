import ast
import math

import networkx as nx
import osmnx
import pytest

import geoplan
from geoplan.ingest.roads import limits
from tests.ingest.roads.handmade import (
    STEP_METRES,
    arcs,
    assert_same_trips,
    load,
    square,
    street,
    town,
    write,
)


def pair(**attributes):
    """One edge from "a" to "b", ten steps long."""
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([("a", {"x": 10, "y": 0}), ("b", {"x": 10.01, "y": 0})])
    graph.add_edge("a", "b", **attributes)
    return graph


def edge(graph, **options):
    [(_, _, data)] = geoplan.load_network(graph, **options).to_osmnx().edges(data=True)
    return data["length"], data["travel_time"]


@pytest.fixture(scope="module")
def piedmont(real_data):
    graph = osmnx.load_graphml(real_data / "osm" / "piedmont.graphml")
    return osmnx.add_edge_travel_times(osmnx.add_edge_speeds(graph))


@pytest.mark.parametrize(
    ("attributes", "options", "expected"),
    [
        ({"length": 2000, "travel_time": 7}, {}, (2000, 7)),
        ({"length": 2000, "travel_time": 7}, {"speed_factor": 0.5}, (2000, 14)),
        ({"length": 2000, "travel_time": 7, "highway": "primary"}, {"speeds": {"primary": 72}}, (2000, 100)),
        ({"length": 2000, "speed_kph": 72}, {}, (2000, 100)),
        ({"length": 2000, "maxspeed": ["72", "90"]}, {}, (2000, 100)),
        ({"length": 2000, "highway": ["primary", "residential"]}, {}, (2000, 240)),
        ({"length": 2000, "maxspeed": "0", "speed_kph": 0, "travel_time": math.inf}, {}, (2000, 240)),
        ({"speed_kph": 36}, {}, (10 * STEP_METRES, STEP_METRES)),
    ],
)
def test_a_graph_keeps_its_own_lengths_and_times(attributes, options, expected):
    assert edge(pair(**attributes), **options) == pytest.approx(expected)


def test_opposite_edges_may_differ_in_length_and_time():
    graph = pair(length=1200, travel_time=50)
    graph.add_edge("b", "a", length=1500, travel_time=90)
    graph.add_edge("b", "a", length=1200, travel_time=130)
    assert_same_trips(geoplan.load_network(graph), graph)


def test_an_undirected_graph_is_two_way():
    assert arcs(geoplan.load_network(nx.Graph(pair()))) == {("a", "b"), ("b", "a")}


def test_a_real_graph_in_every_form_that_osmnx_gives(piedmont, tmp_path):
    osmnx.save_graphml(piedmont, tmp_path / "a.graphml")
    osmnx.save_graphml(piedmont, tmp_path / "a.graphml.gz")
    osmnx.save_graph_geopackage(piedmont, tmp_path / "a.gpkg", directed=True)
    before = piedmont.copy()
    for source in (
        piedmont,
        osmnx.project_graph(piedmont),
        osmnx.graph_to_gdfs(piedmont),
        *tmp_path.iterdir(),
    ):
        assert_same_trips(geoplan.load_network(source), piedmont, most_sources=4)
    assert nx.utils.graphs_equal(piedmont, before)


def test_an_undirected_geopackage_keeps_its_one_ways(piedmont, tmp_path):
    osmnx.save_graph_geopackage(piedmont, tmp_path / "a.gpkg")
    assert arcs(geoplan.load_network(tmp_path / "a.gpkg")) == set(piedmont.edges())


def test_rivers_and_walls_from_graph_from_xml_are_left_out(tmp_path):
    path = write(tmp_path / "a.osm", street(highway="primary") + square(5, 0, 1, 1, building="yes"))
    roads = geoplan.load_network(osmnx.graph_from_xml(path, simplify=False, retain_all=True))
    assert arcs(roads) == {(1, 2), (2, 1)}
    assert "cannot use 8 of the 10 edges" in roads._notes[0]


def test_motorways_that_osmnx_made_two_way_are_remarked_on(tmp_path):
    graph = osmnx.graph_from_xml(write(tmp_path / "a.osm", street(highway="motorway")))
    assert "two-way motorways" in geoplan.load_network(graph)._notes[0]


def test_graphml_text_is_never_evaluated(tmp_path, monkeypatch):
    osmnx.save_graphml(
        pair(length=2000, name="[1, 2]", highway=["primary", "residential"]), tmp_path / "a.graphml"
    )
    monkeypatch.setattr(ast, "literal_eval", None)
    [(_, _, data)] = geoplan.load_network(tmp_path / "a.graphml").to_osmnx().edges(data=True)
    assert (data["name"], data["highway"]) == ("[1, 2]", "residential")


def test_the_export_is_a_graph_that_osmnx_can_use(tmp_path):
    roads = load(tmp_path, town())
    graph = roads.to_osmnx()
    assert osmnx.shortest_path(graph, 10, 9, weight="length") == [10, 2, 3, 4, 8, 9]
    assert osmnx.basic_stats(graph)["street_length_total"] == pytest.approx(1000 * roads._streets.km.sum())
    assert_same_trips(osmnx.graph_from_gdfs(*roads.to_geodataframes()), graph)
    for u, v, shape in graph.edges(data="geometry"):
        ends = [(graph.nodes[node]["x"], graph.nodes[node]["y"]) for node in (u, v)]
        assert [shape.coords[0], shape.coords[-1]] == ends


@pytest.mark.parametrize("profile", ["drive", "truck", "bike", "walk"])
def test_exports_load_again_with_the_same_trips(tmp_path, profile):
    roads = load(tmp_path, town(), profile=profile)
    for export in (roads.to_osmnx(), roads.to_geodataframes(), roads.to_geodataframes()[1]):
        again = geoplan.load_network(export)
        assert_same_trips(again, roads)
        assert (len(again._streets.km), again._settings, again._notes) == (
            len(roads._streets.km),
            roads._settings,
            (),
        )


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.MultiDiGraph(), "no edges"),
        (nx.path_graph(3), "needs numbers x and y"),
        (pair(length=-1), "length must be a number of 0 or more"),
        (pair(travel_time="soon"), "travel_time must be a number"),
        (pair(geometry="LINESTRING (1"), "geometry cannot be read"),
    ],
)
def test_a_faulty_graph_is_named(graph, message):
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.load_network(graph)


@pytest.mark.parametrize("name", ["a.graphml", "a.graphml.gz"])
@pytest.mark.parametrize("share", [0, 0.5, 0.95])
def test_cut_off_graphml(tmp_path, name, share):
    path = tmp_path / name
    osmnx.save_graphml(pair(length=5), path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(geoplan.InputError, match="cut off"):
        geoplan.load_network(path)


def test_graphml_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    osmnx.save_graphml(pair(), tmp_path / "a.graphml")
    monkeypatch.setattr(limits, "free_bytes", lambda: 100)
    with pytest.raises(geoplan.LimitError, match="would fit GraphML of about"):
        geoplan.load_network(tmp_path / "a.graphml")


@pytest.mark.parametrize(
    ("metres", "said"), [(1000, "kilometres"), (1609.344, "miles"), (0.3048, "feet"), (111_195, "measured")]
)
def test_lengths_in_another_unit_and_the_times_made_from_them(metres, said):
    length = 10 * STEP_METRES / metres
    graph = pair(length=length, speed_kph=36, travel_time=length / 10)
    assert edge(graph) == pytest.approx((10 * STEP_METRES, STEP_METRES))
    [note] = geoplan.load_network(graph)._notes
    assert said in note


@pytest.mark.parametrize(
    ("attributes", "said"),
    [
        ({"travel_time": 72, "speed_kph": 20}, "not length over speed_kph"),
        ({"travel_time": 1.2}, "must be in seconds"),
    ],
)
def test_doubtful_times_are_used_with_a_warning(attributes, said):
    assert edge(pair(length=1200, **attributes))[1] == pytest.approx(attributes["travel_time"])
    assert said in geoplan.load_network(pair(length=1200, **attributes))._notes[0]


@pytest.mark.parametrize("tag", ["bridge", "tunnel"])
def test_a_long_edge_is_not_a_bridge_for_one_of_its_ways(tag):
    roads = [geoplan.load_network(pair(osmid=ids, **{tag: "yes"})) for ids in ([1, 2], 1)]
    assert [each._streets.snappable[0] for each in roads] == [True, False]


def test_a_real_graph_raises_no_doubt_and_is_credited(piedmont):
    roads = geoplan.load_network(piedmont)
    assert (roads._notes, roads._settings["credit"]) == ((), "© OpenStreetMap contributors")
