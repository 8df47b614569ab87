import networkx as nx
import pytest

import geoplan
from geoplan.ingest.osm import writing as osm_writing
from tests.ingest.roads.handmade import assert_same_trips, load, town, trips

TRUCK = {"profile": "truck", "vehicle_weight": 7.5, "speeds": {"service": 8}, "speed_factor": 0.8}


@pytest.fixture
def roads(tmp_path):
    return load(tmp_path, town())


@pytest.mark.parametrize(
    "ending", [".osm.pbf", ".osm", ".osm.gz", ".osm.bz2", ".gpkg", ".parquet", ".graphml"]
)
@pytest.mark.parametrize("options", [{}, TRUCK, {"profile": "walk"}], ids=["drive", "truck", "walk"])
def test_a_saved_network_reopens_with_the_same_trips(tmp_path, ending, options):
    roads, path = load(tmp_path, town(), **options), tmp_path / "new" / f"city{ending}"
    roads.save(path)
    again = geoplan.load_network(path)
    assert_same_trips(again, roads)
    for option in ("profile", "vehicle_weight"):
        assert again._settings.get(option) == roads._settings.get(option)
    assert set(again.to_geodataframes()[1]["name"].dropna()) == {'Rua "A", 100% = <b>', "שלום 🙂"}
    assert list(path.parent.iterdir()) == [path]


def test_an_osm_file_serves_every_profile_but_edges_serve_one(tmp_path):
    roads = load(tmp_path, town(), **TRUCK)
    roads.save(tmp_path / "a.osm.pbf")
    roads.save(tmp_path / "a.gpkg")
    assert_same_trips(
        geoplan.load_network(tmp_path / "a.osm.pbf", profile="walk"), load(tmp_path, town(), profile="walk")
    )
    for options in ({"profile": "walk"}, {"vehicle_weight": 40}):
        with pytest.raises(geoplan.InputError, match="fixed for the truck profile"):
            geoplan.load_network(tmp_path / "a.gpkg", **options)


@pytest.mark.parametrize("ending", [".gpkg", ".parquet", ".graphml"])
def test_a_graph_with_tuples_for_ids_and_lists_for_tags(tmp_path, ending):
    graph = nx.MultiDiGraph(nx.grid_2d_graph(3, 2), crs="epsg:4326")
    for (x, y), node in graph.nodes(data=True):
        node.update(x=10 + x / 100, y=y / 70)
    graph[0, 0][0, 1][0].update(osmid=[1, 2], name=["A", "B"])
    graph[0, 0][1, 0][0].update(osmid=3, name="C")
    roads = geoplan.load_network(graph)
    roads.save(tmp_path / f"a{ending}")
    expected = {(str(u), str(v)): cost for (u, v), cost in trips(roads.to_osmnx(), "travel_time").items()}
    assert trips(geoplan.load_network(tmp_path / f"a{ending}").to_osmnx(), "travel_time") == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "features", "message"),
    [
        ("a.shp", False, "names no format"),
        ("a.gpkg", True, "cannot hold buildings"),
        ("", False, "is a folder"),
        ("town.osm/a.osm.pbf", False, "not a writable folder"),
        ("town.osm", False, "own source"),
    ],
)
def test_a_bad_destination_is_refused_and_nothing_changes(roads, tmp_path, name, features, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(geoplan.InputError, match=message):
        roads.save(tmp_path / name, features=features)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_osm_data_is_saved_as_osm(roads, tmp_path):
    with pytest.raises(geoplan.InputError, match=r"not OpenStreetMap data.*\.gpkg"):
        geoplan.load_network(roads.to_osmnx()).save(tmp_path / "a.osm.pbf")


def test_a_failed_save_leaves_the_earlier_file(roads, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    path = tmp_path / "a.osm.pbf"
    path.write_text("earlier")
    monkeypatch.setattr(osm_writing, "_add", full_disk)
    with pytest.raises(geoplan.InputError, match="No space left"):
        roads.save(path)
    assert path.read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"town.osm", "a.osm.pbf"}
