"""OpenStreetMap data as editors and Overpass write it, and at paths that libosmium cannot open."""

import gzip
import json
import shutil
from pathlib import Path

import osmium
import pytest

import geoplan
from geoplan.ingest.osm import libosmium, reading
from tests.ingest.roads.blocks import STREET, block, crossing, id_of, km_between, restriction
from tests.ingest.roads.handmade import assert_same_trips, load, osm_text, reply_elements, town, write

BANNED = crossing(restriction("no_left_turn", "LG G GF"))


def as_json(folder, elements, **more):
    (folder / "export.json").write_text(json.dumps({"version": 0.6, "elements": elements, **more}))
    return folder / "export.json"


@pytest.mark.parametrize("mark", ['action="delete"', "visible='false'"])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("elements", "deleted", "trip", "km"),
    [
        (block(), f'<way id="{id_of("ABC")}"', "AC", 4),
        (block(), f'<node id="{id_of("B")}"', "AC", 4),
        (BANNED, '<relation id="1"', "LF", 2),
    ],
    ids=["way", "node", "relation"],
)
def test_what_an_editor_deleted_is_gone(tmp_path, mark, compressed, elements, deleted, trip, km):
    text = osm_text(elements).replace(deleted, f"{deleted} {mark}").encode()
    (tmp_path / "edited").write_bytes(gzip.compress(text) if compressed else text)
    assert round(km_between(geoplan.load_network(tmp_path / "edited"), *trip)) == km


def test_a_download_of_the_first_release_is_not_taken_to_have_restrictions(tmp_path, capsys):
    path = tmp_path / "roads-cached.osm"
    path.write_text(osm_text(town()).replace("<osm ", '<osm generator="geoplan {}" '), encoding="utf-8")
    assert_same_trips(geoplan.load_network(path), load(tmp_path, town(), delays=False))
    assert "without turn restrictions, barriers, signals or ferries" in capsys.readouterr().err


def test_a_history_file_is_refused(tmp_path):
    with osmium.SimpleWriter(str(tmp_path / "past.osh.pbf")) as writer:
        for version in (1, 2):
            writer.add_node(osmium.osm.mutable.Node(id=1, version=version, location=(10, 0)))
    with pytest.raises(geoplan.InputError, match="history file"):
        geoplan.load_network(tmp_path / "past.osh.pbf")


def test_overpass_json_has_its_restrictions_and_barriers(tmp_path):
    assert round(km_between(geoplan.load_network(as_json(tmp_path, BANNED[::-1])), "L", "F")) == 4
    roads = geoplan.load_network(as_json(tmp_path, block(B={"barrier": "bollard"})))
    assert round(km_between(roads, "A", "C")) == 4


@pytest.mark.parametrize("has_ids", [True, False])
def test_overpass_json_from_out_geom(tmp_path, has_ids):
    places = {one["id"]: {"lat": one["lat"], "lon": one["lon"]} for one in town() if one["type"] == "node"}
    ways = [
        one | {"geometry": [places[node] for node in one["nodes"]]} | ({} if has_ids else {"nodes": []})
        for one in town()
        if one["type"] == "way"
    ]
    found, expected = geoplan.load_network(as_json(tmp_path, ways)), load(tmp_path, town())
    assert repr(found).partition(":")[2] == repr(expected).partition(":")[2]


def test_a_real_overpass_reply(real_data, tmp_path):
    path = real_data / "responses" / "piedmont_overpass_roads.json"
    assert_same_trips(geoplan.load_network(path), load(tmp_path, reply_elements(path)), 2)


@pytest.mark.parametrize(
    ("elements", "more", "message"),
    [
        (town(), {"remark": "runtime error: Query timed out"}, "partial export.*timed out"),
        ([{"type": "way", "id": 1, "nodes": [1, 2], "tags": STREET}], {}, "not their nodes"),
        ([{"type": "node", "id": 1, "lat": "north", "lon": 0}], {}, "corrupt"),
        ([7], {}, "corrupt"),
    ],
)
def test_bad_overpass_json_is_named(tmp_path, elements, more, message):
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.load_network(as_json(tmp_path, elements, **more))


@pytest.mark.parametrize("form", ["pbf", "osm"])
def test_locations_on_ways_with_only_the_tagged_nodes(tmp_path, form):
    source, path = write(tmp_path / "plain.osm", block(B={"barrier": "bollard"})), tmp_path / f"ways.{form}"
    with osmium.SimpleWriter(osmium.io.File(str(path), f"{form},locations_on_ways=true")) as writer:
        for item in osmium.FileProcessor(str(source)).with_locations():
            if item.tags:
                writer.add(item)
    roads = geoplan.load_network(path)
    assert_same_trips(roads, geoplan.load_network(source))
    assert round(km_between(roads, "A", "C")) == 4


def test_on_windows_libosmium_is_given_only_ascii_paths(tmp_path, monkeypatch):
    def file(name, form):
        assert name.isascii()
        return open_file(name, form)

    expected, open_file, home = load(tmp_path, town()), osmium.io.File, tmp_path / "José 王"
    (home / "Temp").mkdir(parents=True)
    monkeypatch.setattr(libosmium, "_ASCII_ONLY", True)
    monkeypatch.setattr(osmium.io, "File", file)
    monkeypatch.setattr("tempfile.tempdir", str(home / "Temp"))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    geoplan.load_network(write(home / "são.osm", town())).save(home / "são.osm.pbf")
    assert_same_trips(geoplan.load_network(home / "são.osm.pbf"), expected)
    assert not list(tmp_path.rglob(".geoplan*"))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="it reads Linux's list of mapped files")
@pytest.mark.parametrize("is_cut_off", [False, True])
def test_the_index_on_disk_is_closed_before_its_folder_is_removed(tmp_path, monkeypatch, is_cut_off):
    """Windows cannot remove a file that is open."""

    def remove(folder, **options):
        if (folder / "nodes").exists():
            still_mapped.append(str(folder) in Path("/proc/self/maps").read_text())
        remove_tree(folder, **options)

    still_mapped, remove_tree, text = [], shutil.rmtree, osm_text(town())
    monkeypatch.setattr(shutil, "rmtree", remove)
    monkeypatch.setattr(reading, "_INDEX_BYTES_PER_PBF_BYTE", 1e15)
    (tmp_path / "town.osm").write_text(text[:-50] if is_cut_off else text, encoding="utf-8")
    try:
        geoplan.load_network(tmp_path / "town.osm")
    except geoplan.InputError:
        assert is_cut_off
    assert still_mapped == [False]
