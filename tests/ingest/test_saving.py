import subprocess
import sys

import geopandas as gpd
import networkx as nx
import pytest
import shapely

import geoplan
from geoplan.ingest.osm import writing as osm_writing
from tests.ingest.roads import blocks
from tests.ingest.roads.handmade import assert_same_trips, load, town, trips

ENDINGS = [".osm.pbf", ".osm", ".osm.gz", ".osm.bz2", ".gpkg", ".parquet", ".graphml"]
TRUCK = {"profile": "truck", "vehicle_weight": 7.5, "speeds": {"service": 8}, "speed_factor": 0.8}


@pytest.fixture
def roads(tmp_path):
    return load(tmp_path, town())


@pytest.mark.parametrize("ending", ENDINGS)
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


@pytest.fixture(scope="module")
def ruled(tmp_path_factory):
    """A town with two restrictions, a signal, a bollard, a ferry and a slow zone; and some of its trips."""
    ways = dict.fromkeys(["LG", "HG", "GF", "GB", "BAF", "BCH", "FKL"], blocks.ONE_WAY)
    ways |= {"LMH": blocks.STREET, "HI": {"route": "ferry", "duration": "9"}, "IJE": blocks.STREET}
    bans = blocks.restriction("no_left_turn", "LG G GF"), blocks.restriction("no_u_turn", "HG GB BAF")
    elements = blocks.elements(ways, *bans, M={"barrier": "bollard"}, K={"highway": "traffic_signals"})
    slow = gpd.GeoDataFrame({"speed_factor": [0.5]}, geometry=[shapely.Point(10, 0).buffer(0.003)], crs=4326)
    roads = load(tmp_path_factory.mktemp("ruled"), elements, zones=slow, speed_factor=0.8)
    pairs = "LF", "LH", "HA", "FL", "LE"
    assert list(map(round, blocks.trips(roads, *pairs))) == [4, 4, 7, 2, 7]
    return roads, pairs, blocks.trips(roads, *pairs, unit="minutes")


@pytest.mark.parametrize("ending", [".osm.pbf", ".osm", ".gpkg", ".parquet", ".graphml", "graph", "frames"])
def test_restrictions_barriers_ferries_delays_and_zones_survive(ruled, tmp_path, ending):
    roads, pairs, minutes = ruled
    source = {"graph": roads.to_osmnx, "frames": roads.to_geodataframes}.get(ending, lambda: None)()
    if source is None:
        roads.save(source := tmp_path / f"a{ending}")
    again = geoplan.load_network(source)
    assert blocks.trips(again, *pairs, unit="minutes") == pytest.approx(minutes)
    assert again._streets.ferry.sum() == 1
    assert again._settings["credit"] == "© OpenStreetMap contributors"


@pytest.mark.parametrize("ending", ENDINGS)
def test_odd_characters_in_a_path_are_ordinary(roads, tmp_path, ending):
    path = tmp_path / "final!v2 #1, é" / f"a!b;c{ending}"
    roads.save(path)
    assert_same_trips(geoplan.load_network(path), roads)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_damaged_file_never_loads_with_other_values(roads, tmp_path, ending):
    roads.save(path := tmp_path / f"a{ending}")
    whole, refused = path.read_bytes(), 0
    places = range(7, len(whole), len(whole) // 25)
    changed = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for damaged in [*changed, *(whole[:at] for at in places[::5])]:
        path.write_bytes(damaged)
        try:
            again = geoplan.load_network(path)
        except geoplan.InputError:
            refused += 1
        else:
            assert_same_trips(again, roads)
    assert refused > 20


def test_a_geopackage_edited_in_a_gis_is_not_taken_for_damaged(roads, tmp_path):
    roads.save(path := tmp_path / "a.gpkg")
    gpd.GeoDataFrame(geometry=[shapely.Point(10, 0)], crs=4326).to_file(path, layer="notes")
    assert_same_trips(geoplan.load_network(path, layer="edges"), roads)


@pytest.mark.slow
def test_a_full_disk_is_an_error_in_every_format_and_loses_nothing(roads, tmp_path):
    """In a process of its own, since libosmium would abort it. A limit on file size stands for the disk."""
    script = f"""if True:
        import gc, resource, signal, geoplan, osmnx
        roads = geoplan.load_network("town.osm")
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (150, 150))
        saves = [lambda ending=ending: roads.save("a" + ending) for ending in {ENDINGS}]
        for attempt in [*saves, lambda: geoplan.load_network("town.osm")]:
            try:
                attempt()
            except geoplan.InputError as error:
                print(error)
            gc.collect()
    """
    for ending in ENDINGS:
        (tmp_path / f"a{ending}").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert ["Free some space" in line for line in run.stdout.splitlines()] == [True] * 8
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
