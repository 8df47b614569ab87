"""The real download code against a loopback server."""

import json
import os
import re
import shlex
import socket
import time
from pathlib import Path

import geopandas as gpd
import osmnx
import pytest
import shapely
from typer.testing import CliRunner

import geoplan
from geoplan.cli import app
from geoplan.ingest.download import overpass
from geoplan.ingest.osm.land import buildings, industrial_land
from tests.ingest.download.replay import AREA, Replay, Reply, match
from tests.ingest.roads import blocks
from tests.ingest.roads.handmade import (
    assert_same_trips,
    box,
    load,
    multipolygon,
    nodes,
    reply_elements,
    square,
    town,
    way,
)

ROADS = {"elements": town()}


def asked_area(query):
    lat_lon = [float(word) for word in re.search(r'poly:"([^"]*)"', query)[1].split()]
    return shapely.Polygon(zip(lat_lon[1::2], lat_lon[::2], strict=True))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOPLAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return lambda: sorted(path.name for path in (tmp_path / "cache").glob("**/*"))


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    seconds = []
    monkeypatch.setattr(time, "sleep", lambda pause: seconds.append(pause) if pause else None)
    return seconds


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with Replay() as replay:
        replay.answer("search", [match("Gridtown, Nowhere")])
        replay.answer("interpreter", ROADS)
        for setting in ("overpass_url", "nominatim_url"):
            monkeypatch.setattr(osmnx.settings, setting, replay.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield replay


@pytest.mark.parametrize("options", [{}, {"profile": "truck", "speed_factor": 0.7}, {"profile": "walk"}])
@pytest.mark.parametrize("place", ["Gridtown", AREA, shapely.box(*AREA)], ids=["name", "box", "polygon"])
def test_a_download_gives_the_trips_of_a_file(tmp_path, place, options):
    assert_same_trips(geoplan.download_network(place, **options), load(tmp_path, town(), **options))


def test_a_download_obeys_restrictions_and_zones_and_keeps_them_when_saved(server):
    server.answer("interpreter", {"elements": blocks.crossing(blocks.restriction("no_left_turn", "LG G GF"))})
    slow = gpd.GeoDataFrame({"speed_factor": [0.5]}, geometry=[shapely.box(9, -1, 11, 1)], crs=4326)
    roads = geoplan.download_network(AREA, delays=False, zones=slow)
    roads.save("saved.osm.pbf")
    for network in (roads, geoplan.load_network("saved.osm.pbf")):
        assert blocks.trips(network, "LF", unit="minutes") == blocks.about([16])


def test_the_one_request_for_roads_brings_the_water_and_places(server):
    village = nodes({90: (5, 5)})[0] | {"tags": {"place": "village", "name": "Upton"}}
    lake = [*square(50, 2, 2, 2), multipolygon(1, [50], natural="water")]
    server.answer("interpreter", {"elements": [lake[-1], *town(), village, *lake[:-1]]})
    frame = geoplan.download_network(AREA)._basemap.frame
    assert frame["kind"].tolist()[:2] == ["water", "village"]
    [query] = server.asked("interpreter")
    assert all(words in query for words in ('relation["natural"="water"]', "way(r.cut)", "village"))


def test_real_replies_for_piedmont(server, real_data, tmp_path, capsys):
    folder = real_data / "responses"
    server.answer("search", (folder / "piedmont_nominatim.json").read_bytes())
    server.answer("interpreter", (folder / "piedmont_overpass_roads.json").read_bytes())
    roads = geoplan.download_network("Piedmont, California")
    assert (
        "Matched Piedmont, Alameda County, California, 94611, United States (4.3 km²)"
        in capsys.readouterr().err
    )
    assert_same_trips(roads, load(tmp_path, reply_elements(folder / "piedmont_overpass_roads.json")), 3)


def test_the_request_covers_the_area_and_its_buffer(server):
    geoplan.download_network(AREA, buffer=1112)
    [query] = server.asked("interpreter")
    assert asked_area(query).bounds == pytest.approx(box(-15, -15, 35, 35), abs=1e-5)


def test_a_large_area_is_fetched_in_tiles_whose_roads_join(server, tmp_path):
    east = [*nodes({2: (10, 0), 10: (20, 0), 11: (300, 0)}), town()[-1], way(9, [10, 11], highway="trunk")]
    server.answer("interpreter", {"elements": east}, {"elements": []}, ROADS)
    area = shapely.Polygon([(10, 0), (10.4, 0), (10, 0.3)])
    roads = geoplan.download_network(area, buffer=0)
    tiles = [asked_area(query) for query in server.asked("interpreter")]
    assert len(tiles) == 3
    assert shapely.union_all(tiles).buffer(1e-6).covers(area)
    assert_same_trips(roads, load(tmp_path, town() + east))


def test_the_services_rules_are_kept(server, pauses):
    geoplan.download_network("Gridtown")
    assert [request.endpoint for request in server.requests] == ["search", "status", "interpreter"]
    assert all(request.agent.startswith("geoplan/") for request in server.requests)
    assert pauses == [1]


def test_other_servers_can_be_named(server):
    with Replay() as other:
        other.answer("geo/search", [match("Elsewhere")])
        other.answer("api/interpreter", Reply(status=307, headers={"Location": f"{other.url}/moved"}))
        other.answer("moved", ROADS)
        urls = {"overpass_url": f"{other.url}/api/interpreter", "nominatim_url": f"{other.url}/geo/"}
        assert "Elsewhere" in repr(geoplan.download_network("Gridtown", **urls))
    assert not server.requests


@pytest.mark.parametrize("reply", [ROADS, Reply(status=500)], ids=["success", "failure"])
def test_nothing_in_the_process_or_the_working_folder_is_changed(server, tmp_path, reply):
    server.answer("interpreter", reply)
    before = dict(vars(osmnx.settings)), socket.getaddrinfo
    (tmp_path / "work").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path / "work")
        CliRunner().invoke(app, ["download", "--place", "Gridtown", "--out", "../a.osm.pbf"])
    assert server.asked("interpreter")
    assert (dict(vars(osmnx.settings)), socket.getaddrinfo) == before
    assert not list((tmp_path / "work").iterdir())


def test_the_command_saves_a_file_to_plan_on(server, tmp_path):
    land = [square(20, 1, 1, 1, building="yes"), square(21, 3, 3, 1, landuse="industrial")]
    server.answer("interpreter", ROADS, *({"elements": elements} for elements in land))
    words = [
        "download",
        "--bbox",
        *map(str, AREA),
        "--profile",
        "truck",
        "--features",
        "--out",
        "city.osm.pbf",
    ]
    assert CliRunner().invoke(app, words).exit_code == 0
    roads = geoplan.load_network("city.osm.pbf")
    assert_same_trips(roads, load(tmp_path, town(), profile="truck"))
    assert [*buildings(roads, [])["id"], *industrial_land(roads, [])["id"]] == ["way/20", "way/21"]


class TestCache:
    def test_a_second_call_asks_nothing_whatever_its_profile(self, server, capsys):
        geoplan.download_network("Gridtown")
        server.requests.clear()
        geoplan.download_network(" gridtown ", profile="bike")
        assert not server.requests
        assert "--refresh" in capsys.readouterr().err

    def test_it_is_in_the_users_cache_folder(self, tmp_path, monkeypatch):
        monkeypatch.delenv("GEOPLAN_CACHE")
        monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: str(tmp_path / "user" / name))
        geoplan.download_network(AREA)
        assert len(list((tmp_path / "user" / "geoplan").iterdir())) == 1

    def test_refresh_replaces_it_but_only_on_success(self, server):
        first = repr(geoplan.download_network("Gridtown"))
        server.answer("interpreter", Reply(status=500), {"elements": town()[:-1]})
        with pytest.raises(geoplan.DownloadError):
            geoplan.download_network("Gridtown", refresh=True)
        assert repr(geoplan.download_network("Gridtown")) == first
        second = repr(geoplan.download_network("Gridtown", refresh=True))
        assert repr(geoplan.download_network("Gridtown")) == second != first
        assert len(server.asked("search")) == 3

    def test_roads_fetched_without_restrictions_and_ferries_are_fetched_again(self, server, monkeypatch):
        with monkeypatch.context() as earlier:
            earlier.setitem(overpass._THEMES, "roads", overpass._Theme("roads", ('way["highway"]',), 25))
            geoplan.download_network(AREA)
        geoplan.download_network(AREA)
        [_, query] = server.asked("interpreter")
        assert all(word in query for word in ("restriction", "ferry", "coastline", "(._;>;);out;"))

    def test_damaged_files_are_fetched_again(self, cache, tmp_path):
        first = geoplan.download_network("Gridtown")
        for path in (tmp_path / "cache").iterdir():
            path.write_bytes(path.read_bytes()[:-20])
        assert_same_trips(geoplan.download_network("Gridtown"), first)

    def test_a_folder_that_cannot_be_written_is_found_before_the_download(self, server, tmp_path):
        (tmp_path / "cache").write_text("a file")
        with pytest.raises(geoplan.InputError, match="GEOPLAN_CACHE"):
            geoplan.download_network(AREA)
        assert not server.requests


class TestTiles:
    THREE = (10, 0, 10.5, 0.1)
    EAST = (*nodes({10: (20, 0), 11: (500, 0)}), way(9, [10, 11], highway="trunk"))

    @pytest.fixture
    def first(self, server, tmp_path):
        """The first tile's file, after a download that failed at the third."""
        server.answer("interpreter", ROADS, {"elements": []}, Reply(ROADS, sent=0.5))
        with pytest.raises(geoplan.DownloadError, match=r"cut off.*parts \(2 of 3\) are kept"):
            geoplan.download_network(self.THREE, buffer=0)
        server.requests.clear()
        return next((tmp_path / "cache").glob("*/1.osm.pbf"))

    def test_the_next_try_fetches_only_the_rest(self, first, server, cache, tmp_path):
        server.answer("interpreter", {"elements": self.EAST})
        roads = geoplan.download_network(self.THREE, buffer=0)
        assert (len(server.asked("interpreter")), len(cache())) == (1, 1)
        assert_same_trips(roads, load(tmp_path, [*town(), *self.EAST]))

    def test_part_of_an_area_is_never_taken_for_the_whole(self, first):
        with pytest.raises(geoplan.DownloadError, match="cut off"):
            geoplan.download_network(self.THREE, buffer=0)

    @pytest.mark.parametrize(
        "spoil",
        [lambda path: os.utime(path, (0, 0)), lambda path: path.write_bytes(b"")],
        ids=["old", "damaged"],
    )
    def test_a_spoilt_tile_is_fetched_again(self, first, server, spoil):
        spoil(first)
        server.answer("interpreter", ROADS)
        geoplan.download_network(self.THREE, buffer=0)
        assert len(server.asked("interpreter")) == 2


class TestBusyServers:
    @pytest.mark.parametrize(("status", "waits"), [(429, [30, 30]), (504, [5, 15])])
    @pytest.mark.parametrize("endpoint", ["search", "interpreter"])
    def test_retries_are_bounded_and_announced(self, server, cache, pauses, capsys, endpoint, status, waits):
        server.answer(endpoint, Reply(b"<html>busy</html>", status))
        with pytest.raises(geoplan.DownloadError, match=rf"3 tries \(HTTP {status}.*--network FILE"):
            geoplan.download_network("Gridtown")
        assert len(server.asked(endpoint)) == 3
        assert re.findall(r"Trying again in (\d+) s", capsys.readouterr().err) == list(map(str, waits))
        assert [pause for pause in pauses if pause > 1] == waits
        assert not cache()

    @pytest.mark.parametrize(("status", "asked", "waited"), [(503, 12, 12), (429, 12, 30), (429, 60, 60)])
    def test_a_retry_waits_as_long_as_it_is_asked_to(self, server, pauses, status, asked, waited):
        server.answer("interpreter", Reply(status=status, headers={"Retry-After": asked}), ROADS)
        geoplan.download_network(AREA)
        assert pauses == [waited]

    def test_a_slot_a_minute_away_is_waited_for_but_no_later_one(self, server, pauses):
        slots = (f"Slot available after: 2026-01-01T00:00:00Z, in {n} seconds.\n".encode() for n in (60, 61))
        server.answer("status", *slots)
        geoplan.download_network(AREA)
        with pytest.raises(geoplan.DownloadError, match="asks for a pause of 61 s"):
            geoplan.download_network(AREA, refresh=True)
        assert pauses == [61]

    @pytest.mark.parametrize("pause", ["3600", "Fri, 31 Dec 2100 23:59:59 GMT"])
    def test_a_long_pause_is_an_error_at_once(self, server, pauses, pause):
        server.answer("interpreter", Reply(status=429, headers={"Retry-After": pause}))
        with pytest.raises(geoplan.DownloadError, match="asks for a pause"):
            geoplan.download_network(AREA)
        assert not pauses

    @pytest.mark.parametrize(("free", "waited"), [("", [8]), ("1 slots available now.\n", [])])
    def test_it_waits_for_its_slot(self, server, pauses, free, waited):
        slots = "".join(f"Slot available after: 2026-01-01T00:00:00Z, in {n} seconds.\n" for n in (7, 30))
        server.answer("status", f"Rate limit: 2\n{free}{slots}Currently running queries:\n".encode())
        geoplan.download_network(AREA)
        assert pauses == waited


class TestFailures:
    @pytest.mark.parametrize(
        ("reply", "message"),
        [
            (ROADS | {"remark": "runtime error: Query timed out after 180 seconds."}, "gave up.*timed out"),
            ({"elements": []}, "empty reply: no roads"),
            (b"", "empty, cut off"),
            (Reply(ROADS, sent=0.5), "cut off"),
            (json.dumps(ROADS).encode()[:-40], "cut off"),
            (b"<html>Sign in to the hotel's network</html>", "not map data"),
            ([], "not map data"),
            ({}, "no map data"),
            ({"elements": [*town(), {"type": "way", "id": 99}]}, "malformed"),
            ({"elements": [7]}, "malformed"),
            ({"elements": [*town(), {"type": "node", "id": 99, "lon": "east", "lat": 0}]}, "malformed"),
            ({"elements": [way(1, [1, 2], highway="road")]}, "cut off"),
            (Reply(ROADS, status=403), "HTTP 403"),
        ],
        ids=lambda value: value if isinstance(value, str) else "",
    )
    def test_a_bad_reply_is_an_error_and_nothing_is_cached(self, server, cache, reply, message):
        server.answer("interpreter", reply)
        with pytest.raises(geoplan.DownloadError, match=message):
            geoplan.download_network("Gridtown")
        assert len(server.asked("interpreter")) == 1
        assert not cache()

    @pytest.mark.parametrize("status", [400, 406, 504])
    def test_the_servers_reason_is_quoted_as_plain_text(self, server, status):
        page = b"<html><head><title>No</title></head><body><p>Name\x1b your\n<b>client</b> &amp; wait.</p>"
        server.answer("interpreter", Reply(page + b"x" * 5000, status))
        with pytest.raises(geoplan.DownloadError, match=r'saying "Name your client & wait\. x+…"') as caught:
            geoplan.download_network(AREA)
        assert "address" not in str(caught.value)
        assert len(str(caught.value)) < 600

    def test_a_server_that_never_answers(self, server, monkeypatch):
        server.answer("interpreter", Reply(hangs=True))
        monkeypatch.setattr(osmnx.settings, "requests_timeout", 0.2)
        with pytest.raises(geoplan.DownloadError, match=r"did not answer within 0\.2 s"):
            geoplan.download_network(AREA)

    @pytest.mark.parametrize("where", [["--place", "Gridtown"], ["--bbox", *map(str, AREA)]])
    def test_no_connection_points_to_a_file(self, where, tmp_path):
        # Bound but not listening, so the port is ours and refuses.
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            url = f"http://127.0.0.1:{closed.getsockname()[1]}"
            urls = ["--overpass-url", url, "--nominatim-url", url]
            result = CliRunner().invoke(app, ["download", *where, *urls, "--out", "a.osm.pbf"])
        assert result.exit_code == 2
        assert re.search("cannot be reached.*--network FILE", result.stderr)
        assert not (tmp_path / "a.osm.pbf").exists()

    def test_a_name_that_does_not_resolve_is_not_taken_to_another_dns_server(self, server, monkeypatch):
        def unknown(_):
            raise socket.gaierror

        monkeypatch.setattr(osmnx.settings, "doh_url_template", server.url + "/resolve?name={hostname}")
        monkeypatch.setattr(socket, "gethostbyname", unknown)
        geoplan.download_network(AREA)
        assert not server.asked("resolve")

    @pytest.mark.parametrize(
        ("place", "options", "error", "message"),
        [
            ((0, 0, 5, 5), {}, geoplan.LimitError, "limit of 25,000 km².*--network FILE"),
            ((10, 1, 11, 0), {}, geoplan.InputError, "south below north"),
            ("  ", {}, geoplan.InputError, "blank"),
            ("Gridtown", {"buffer": -1}, geoplan.InputError, "buffer"),
            ("Gridtown", {"profile": "tram"}, geoplan.InputError, "no profile"),
            ("Gridtown", {"overpass_url": "127.0.0.1"}, geoplan.InputError, "overpass_url must be"),
        ],
    )
    def test_a_bad_request_is_refused_before_any_server_is_asked(
        self, server, place, options, error, message
    ):
        with pytest.raises(error, match=message):
            geoplan.download_network(place, **options)
        assert not server.requests


class TestPlaces:
    def test_the_other_matches_are_named(self, server, capsys):
        server.answer("search", [match("Porto, Portugal"), match("Porto, Brazil", (11, 1, 11.1, 1.1))])
        roads = geoplan.download_network("Porto")
        assert re.search("Matched Porto, Portugal.*Other matches: Porto, Brazil", capsys.readouterr().err)
        assert (roads._source, roads._notes) == ("Porto, Portugal", ())

    def test_a_town_mapped_as_a_point_gets_the_boundary_around_it(self, server):
        point, station = match("Town", (10, 0), "place"), match("Town Station", box(0, 0, 1, 1), "building")
        elsewhere = match("Town, Far Away", (11, 1, 11.1, 1.1))
        server.answer("search", [point, station, elsewhere, match("Borough of Town")])
        roads = geoplan.download_network("Town")
        assert (roads._source, roads._notes) == ("Borough of Town", ())

    @pytest.mark.parametrize(
        ("matches", "note"),
        [
            (
                [match("Here", (50, 50), "place"), match("There")],
                "Here, has no outline, so another place was taken",
            ),
            ([match("Porto Café", kind="amenity")], "no town or district"),
        ],
    )
    def test_a_doubtful_match_is_a_warning(self, server, matches, note):
        server.answer("search", matches)
        assert note in geoplan.download_network("Porto")._notes[0]

    @pytest.mark.parametrize(
        ("reply", "message"),
        [
            ([], "No place called 'Atlantis'"),
            ([7], "not a list of places"),
            (b"[{", "cut off"),
            ({}, "not map data"),
        ],
    )
    def test_no_match(self, server, cache, reply, message):
        server.answer("search", reply)
        with pytest.raises(geoplan.DownloadError, match=message):
            geoplan.download_network("Atlantis")
        assert not cache()

    def test_a_real_place_with_no_polygon(self, server, cache, real_data):
        server.answer("search", (real_data / "responses" / "no_polygon_nominatim.json").read_bytes())
        with pytest.raises(geoplan.DownloadError, match=r"Los Angeles City Hall.*no polygon.*--bbox"):
            geoplan.download_network("City Hall")
        assert not cache()
        assert not server.asked("interpreter")


class TestLand:
    def test_it_is_fetched_when_first_needed_and_once(self, server):
        server.answer("interpreter", ROADS, {"elements": square(20, 1, 1, 1, building="yes")})
        roads = geoplan.download_network(AREA, refresh=True)
        assert len(server.asked("interpreter")) == 1
        assert buildings(roads, []).equals(buildings(roads, []))
        [_, query] = server.asked("interpreter")
        assert asked_area(query).bounds == pytest.approx(AREA)

    def test_an_area_with_none(self, server):
        server.answer("interpreter", ROADS, {"elements": []})
        with pytest.raises(geoplan.InputError, match="no industrial or warehouse land in the area"):
            industrial_land(geoplan.download_network(AREA), [])

    def test_the_real_buildings_of_the_chicago_loop_agree_with_osmnx(self, server, real_data, monkeypatch):
        folder = real_data / "responses"
        server.answer("search", (folder / "chicago_loop_nominatim.json").read_bytes())
        server.answer("interpreter", ROADS, (folder / "chicago_loop_overpass_buildings.json").read_bytes())
        ours = buildings(geoplan.download_network("Loop, Chicago"), []).set_index("id")
        for name, value in {
            "use_cache": False,
            "overpass_rate_limit": False,
            "doh_url_template": None,
        }.items():
            monkeypatch.setattr(osmnx.settings, name, value)
        monkeypatch.setattr(socket, "getaddrinfo", socket.getaddrinfo)
        theirs = osmnx.features_from_place("Loop, Chicago", {"building": True}).query("building != 'no'")
        footprints = theirs.to_crs("+proj=laea +lon_0=-87.6 +lat_0=41.9").area
        footprints = footprints[footprints > 0].set_axis(
            [f"{kind}/{id_}" for kind, id_ in footprints[footprints > 0].index]
        )
        assert len(ours) > 0.98 * len(footprints) > 400
        assert (ours["floor_m2"] / ours["levels"]).to_numpy() == pytest.approx(
            footprints[ours.index].to_numpy(), rel=1e-3
        )


def test_the_examples_in_the_manual_run(server):
    page = (Path(__file__).parents[3] / "docs" / "downloads.md").read_text("utf-8")
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), {})
    [command] = re.findall(r"^geoplan (download .*)", page, re.M)
    assert CliRunner().invoke(app, shlex.split(command)).exit_code == 0
