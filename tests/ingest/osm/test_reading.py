import bz2
import gzip
import random

import geopandas as gpd
import osmium
import osmnx
import pytest
import shapely

import geoplan
from geoplan.ingest.osm import reading as osm_file
from geoplan.ingest.roads import limits
from tests.ingest.roads.handmade import (
    arcs,
    assert_same_trips,
    box,
    load,
    nodes,
    osm_text,
    reply_elements,
    square,
    street,
    town,
    trips,
    way,
    write,
)

ENDINGS = [".osm", ".osm.gz", ".osm.bz2", ".osm.pbf"]


def town_file(folder, ending):
    path, text = folder / f"city{ending}", osm_text(town()).encode()
    if ending == ".osm.pbf":
        with osmium.SimpleWriter(str(path)) as writer:
            osmium.apply(str(write(folder / "plain.osm", town())), writer)
    else:
        path.write_bytes({".osm": bytes, ".osm.gz": gzip.compress, ".osm.bz2": bz2.compress}[ending](text))
    return path


def test_ways_are_cut_where_they_meet_and_nowhere_else(tmp_path):
    two_way = {(1, 2), (2, 3), (3, 4), (4, 1), (3, 3), (4, 8), (8, 9), (2, 10)}
    roads = load(tmp_path, town())
    assert arcs(roads) == two_way | {(v, u) for u, v in two_way}
    assert roads.to_osmnx().number_of_edges(1, 2) == 2
    assert roads.to_osmnx().number_of_edges(2, 1) == 1


def test_names_stay_as_typed(tmp_path):
    names = load(tmp_path, town()).to_geodataframes()[1]["name"].dropna()
    assert set(names) == {'Rua "A", 100% = <b>', "שלום 🙂"}


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_gives_the_same_trips_whatever_its_name(tmp_path, ending):
    path = town_file(tmp_path, ending)
    assert_same_trips(geoplan.load_network(path), load(tmp_path, town()))
    assert_same_trips(geoplan.load_network(path.rename(tmp_path / "map (1)")), load(tmp_path, town()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_xml_with_a_byte_order_mark(tmp_path, encoding):
    path = tmp_path / "city.osm"
    path.write_text(osm_text(town()).replace("UTF-8", encoding.removesuffix("-sig")), encoding=encoding)
    assert_same_trips(geoplan.load_network(path), load(tmp_path, town()))


def test_objects_may_come_in_any_order_twice_and_in_many_batches(tmp_path, monkeypatch):
    clean, elements = load(tmp_path, town()), town() * 2
    random.Random(0).shuffle(elements)
    monkeypatch.setattr(osm_file, "_WAYS_PER_BATCH", 4)
    monkeypatch.setattr(osm_file, "_PBF_BYTES_IN_ONE_BATCH", 0)
    jumbled = load(tmp_path, elements)
    assert_same_trips(jumbled, clean)
    assert repr(jumbled) == repr(clean)


def test_a_road_drawn_in_an_editor_has_negative_ids(tmp_path):
    elements = street(highway="primary") + nodes({-1: (10, 10)}) + [way(-5, [2, -1], highway="primary")]
    assert (2, -1) in arcs(load(tmp_path, elements))


def test_buildings_and_rivers_are_not_roads(tmp_path):
    others = [
        *square(5, 0, 1, 1, building="yes"),
        way(6, [2, 500], waterway="river"),
        way(7, [], highway="road"),
    ]
    assert arcs(load(tmp_path, street(highway="primary") + others)) == {(1, 2), (2, 1)}


def test_an_island_is_kept(tmp_path):
    assert (500, 500) in arcs(load(tmp_path, town() + square(5, 90, 90, 1, highway="residential")))


def test_a_way_clipped_to_one_node_makes_no_junction(tmp_path):
    assert repr(load(tmp_path, [*town(), way(20, [5], highway="road")])) == repr(load(tmp_path, town()))


def test_a_notebook_shows_the_facts_and_the_name_as_text(tmp_path):
    roads = geoplan.load_network(write(tmp_path / "a&b.osm", town()))
    assert repr(roads) == "<RoadNetwork of a&b.osm: 7 junctions, 9 streets, 11.5 km, profile drive>"
    assert "a&amp;b.osm" in roads._repr_html_()
    assert "11% one-way" in roads._repr_html_()


def test_a_clipped_way_is_split_at_its_missing_nodes(tmp_path):
    elements = [*nodes({at: (at, 0) for at in (1, 2, 4, 5, 7)}), way(1, range(1, 8), highway="motorway")]
    roads = load(tmp_path, elements)
    assert arcs(roads) == {(1, 2), (4, 5)}
    assert "lacks some nodes of 1 of its roads" in roads._notes[0]


def test_a_road_across_the_180th_meridian_is_short(tmp_path):
    ends = [{"type": "node", "id": id_, "lon": lon, "lat": 0} for id_, lon in ((1, 179.995), (2, -179.995))]
    assert_same_trips(
        load(tmp_path, [*ends, way(1, [1, 2], highway="road")]), load(tmp_path, street(highway="road"))
    )


def test_lengths_and_directions_agree_with_osmnx_on_a_real_town(real_data, tmp_path):
    elements = reply_elements(real_data / "responses" / "piedmont_overpass_roads.json")
    roads = geoplan.load_network(write(tmp_path / "all.osm", elements))
    ours = roads.to_osmnx()
    used = {way_id for _, _, way_id in ours.edges(data="osmid")}
    same_roads = [element for element in elements if element["type"] == "node" or element["id"] in used]
    theirs = osmnx.graph_from_xml(write(tmp_path / "same.osm", same_roads), simplify=False, retain_all=True)
    sources = list(ours)[::200]
    expected = {pair: metres for pair, metres in trips(theirs, "length", sources).items() if pair[1] in ours}
    assert len(expected) > 2000
    assert trips(ours, "length", sources) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "junctions"),
    [
        ("baltimore.osm.pbf", 2_200),
        ("columbus.osm.pbf", 13_800),
        ("helsinki_centre.osm.pbf", 500),
        ("isle_of_man.osm.pbf", 4_700),
        ("liechtenstein.osm.pbf", 1_800),
        ("monaco.osm.gz", 400),
        ("piedmont.graphml", 300),
        ("portland_central.osm.pbf", 3_900),
        ("porto_alegre.osm.pbf", 7_800),
        ("porto_portugal.osm.pbf", 50_700),
        ("new_york_roads.parquet", 264_346),
    ],
)
def test_every_real_extract_loads_with_sane_speeds(real_data, name, junctions):
    streets = geoplan.load_network(real_data / "osm" / name, delays=False, ferries=False)._streets
    assert junctions <= len(streets.junction_id) <= 3 * junctions
    hours = streets.forward_minutes.clip(max=streets.backward_minutes) / 60
    assert (streets.km <= 140.001 * hours).all()
    assert (streets.km >= 4.999 * hours).all()


class TestCutting:
    def test_a_box_keeps_whole_the_ways_that_enter_it(self, tmp_path):
        assert arcs(load(tmp_path, town(), within=box(18, -1, 22, 1))) == {(2, 10), (10, 2)}

    def test_the_buffer_takes_in_the_ring_road(self, tmp_path):
        area = box(18, -1, 22, 1)
        assert (8, 9) not in arcs(load(tmp_path, town(), within=area, buffer=500))
        assert (8, 9) in arcs(load(tmp_path, town(), within=area, buffer=600))

    def test_a_polygon_a_projected_frame_or_a_file(self, tmp_path):
        polygon = shapely.box(*box(18, -1, 22, 1))
        frame = gpd.GeoDataFrame(geometry=[polygon], crs=4326).to_crs(32632)
        frame.to_file(tmp_path / "area.gpkg")
        for area in (polygon, frame, tmp_path / "area.gpkg"):
            assert arcs(load(tmp_path, town(), within=area)) == {(2, 10), (10, 2)}

    def test_only_what_is_kept_counts_towards_the_limit(self, tmp_path, monkeypatch):
        monkeypatch.setattr(limits, "MOST_POINTS", 5)
        with pytest.raises(geoplan.LimitError, match=r"limit of 5 points.*--within"):
            load(tmp_path, town())
        assert len(arcs(load(tmp_path, town(), within=box(18, -1, 22, 1)))) == 2

    def test_nodes_are_indexed_on_disk_when_memory_is_short(self, tmp_path, monkeypatch):
        expected = load(tmp_path, town())
        monkeypatch.setattr(osm_file, "_INDEX_BYTES_PER_PBF_BYTE", 1e15)
        assert_same_trips(load(tmp_path, town()[::-1], within=box(-9, -9, 30, 30)), expected)

    @pytest.mark.parametrize(
        ("area", "message"),
        [
            ((0, 10, 0.02, 10.02), "no roads in the area given.*longitude first"),
            ((10.02, 0, 10, 0.02), "west below east"),
            ((500_000, 0, 510_000, 9_000), "not in degrees"),
            ((1, 2, 3), "west, south, east, north"),
            (shapely.Point(10, 0), "encloses nothing"),
            ("nowhere.gpkg", "no file"),
        ],
    )
    def test_a_bad_area_is_named(self, tmp_path, area, message):
        with pytest.raises(geoplan.InputError, match=message):
            load(tmp_path, town(), within=area)


class TestLimits:
    @pytest.fixture
    def huge(self, tmp_path):
        """A sparse file that starts as a PBF, and would be found corrupt if it were read."""

        def of_size(size):
            with town_file(tmp_path, ".osm.pbf").open("r+b") as file:
                file.truncate(size)
            return tmp_path / "city.osm.pbf"

        return of_size

    def test_a_country_is_refused_at_once(self, huge):
        with pytest.raises(geoplan.LimitError, match=r"4\.0 GB.*limit of 1 GB.*--within"):
            geoplan.load_network(huge(4 * 10**9))

    def test_a_file_that_cannot_fit_in_memory_is_refused_with_what_would(self, huge, monkeypatch):
        monkeypatch.setattr(limits, "free_bytes", lambda: 10**9)
        with pytest.raises(geoplan.LimitError, match=r"200 MB.*would fit at most 80 MB"):
            geoplan.load_network(huge(200 * 10**6))

    def test_reading_stops_when_the_roads_outgrow_memory(self, tmp_path, monkeypatch):
        monkeypatch.setattr(limits, "free_bytes", lambda: 10 * limits.BYTES_PER_POINT)
        with pytest.raises(geoplan.LimitError, match="would fit about 10"):
            load(tmp_path, town())


class TestDamage:
    @pytest.mark.parametrize("ending", ENDINGS)
    @pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.97])
    def test_a_cut_off_file_is_an_error(self, tmp_path, ending, share):
        path = town_file(tmp_path, ending)
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(geoplan.InputError, match="cut off"):
            geoplan.load_network(path)

    @pytest.mark.parametrize("ending", ENDINGS[1:])
    def test_a_changed_byte_never_changes_the_roads_in_silence(self, tmp_path, ending):
        path = town_file(tmp_path, ending)
        whole, expected, refused = path.read_bytes(), geoplan.load_network(path), 0
        for at in range(0, len(whole), 11):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
            try:
                assert repr(geoplan.load_network(path)) == repr(expected)
            except geoplan.InputError:
                refused += 1
        assert refused > len(whole) / 22

    def test_an_export_that_timed_out(self, tmp_path):
        remark = "<remark> runtime error: Query timed out after 26 seconds. </remark>\n</osm>"
        (tmp_path / "export.osm").write_text(osm_text(town()).replace("</osm>", remark), encoding="utf-8")
        with pytest.raises(geoplan.InputError, match=r"partial export.*timed out"):
            geoplan.load_network(tmp_path / "export.osm")

    def test_ways_without_their_nodes(self, tmp_path):
        with pytest.raises(geoplan.InputError, match="roads but not their nodes"):
            load(tmp_path, [way(1, [1, 2], highway="primary")])

    @pytest.mark.parametrize("elements", [[], street(highway="footway"), street(waterway="river")])
    def test_no_roads(self, tmp_path, elements):
        with pytest.raises(geoplan.InputError, match="no roads that the drive profile can use"):
            load(tmp_path, elements)

    @pytest.mark.parametrize(
        ("name", "message"),
        [
            ("city.osm.pbf", "not OpenStreetMap data"),
            ("city.pickle", "not a road network"),
            ("a.gpkg", "corrupt"),
        ],
    )
    def test_something_else_altogether(self, tmp_path, name, message):
        (tmp_path / name).write_text("<html>404 Not Found</html>")
        with pytest.raises(geoplan.InputError, match=message):
            geoplan.load_network(tmp_path / name)

    @pytest.mark.parametrize(
        ("source", "message"),
        [
            ("Porto, Portugal", "no file.*download_network"),
            ("x" * 5000, "cannot be read|no file"),
            (5, "this int"),
            ("~roads.osm", "no file ~roads"),
        ],
        ids=["a place", "a long name", "a number", "a tilde"],
    )
    def test_no_file_at_all(self, source, message):
        with pytest.raises(geoplan.InputError, match=message):
            geoplan.load_network(source)
