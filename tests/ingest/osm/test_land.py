import geopandas as gpd
import pytest

import geoplan
from geoplan.ingest.osm.land import buildings, industrial_land
from tests.ingest.roads.handmade import (
    STEP_METRES,
    assert_same_trips,
    box,
    load,
    multipolygon,
    nodes,
    square,
    town,
    way,
)

# At the equator a square degree is 0.45% smaller on the ellipsoid than on the sphere.
SQUARE_STEP = STEP_METRES**2 * 0.99554


def sizes(frame, column):
    return {row.id: round(getattr(row, column) / SQUARE_STEP, 2) for row in frame.itertuples()}


def courtyard(**tags):
    """A square of side 3 drawn as two ways, around a hole of side 1."""
    corners = nodes({901: (20, 20), 902: (23, 20), 903: (23, 23), 904: (20, 23)})
    halves = [way(91, [901, 902, 903]), way(92, [901, 904, 903])]
    return [*corners, *halves, *square(93, 21, 21, 1), multipolygon(9, [91, 92], [93], **tags)]


@pytest.mark.parametrize(
    ("tags", "levels"),
    [
        ({}, 1),
        ({"building:levels": "4"}, 4),
        ({"building:levels": "2,5"}, 2.5),
        ({"building:levels": "3;5"}, 4),
        ({"building:levels": "2", "height": "30"}, 2),
        ({"height": "10 m"}, 3),
        ({"height": "2"}, 1),
        ({"building:levels": "many", "height": "tall"}, 1),
        ({"building:levels": "0"}, 1),
        ({"building:levels": "-2"}, 1),
        ({"building:levels": "1987"}, 1),
    ],
)
def test_floor_area_is_footprint_times_levels(tmp_path, tags, levels):
    roads = load(tmp_path, town() + square(20, 1, 1, 1, building="yes", **tags))
    assert sizes(buildings(roads, []), "floor_m2") == {"way/20": levels}


def test_a_courtyard_is_not_floor_and_does_not_hold_the_point(tmp_path):
    found = buildings(load(tmp_path, town() + courtyard(building="yes", name="Hof")), [])
    assert sizes(found, "floor_m2") == {"relation/9": 8}
    assert found["name"].tolist() == ["Hof"]
    west, south, east, north = box(21, 21, 22, 22)
    assert found.cx[west:east, south:north].empty


def test_holes_that_share_a_side(tmp_path):
    rings = square(20, 0, 0, 4) + square(21, 1, 1, 1) + square(22, 2, 1, 1)
    roads = load(tmp_path, [*town(), *rings, multipolygon(9, [20], [21, 22], building="yes")])
    assert sizes(buildings(roads, []), "floor_m2") == {"relation/9": 14}


def test_a_building_tagged_on_both_ring_and_relation_counts_once(tmp_path):
    elements = [*square(20, 1, 1, 1, building="yes"), multipolygon(9, [20], building="yes")]
    assert sizes(buildings(load(tmp_path, town() + elements), []), "floor_m2") == {"relation/9": 1}


def test_clipped_outlines_are_counted_and_left_out(tmp_path):
    clipped = square(21, 3, 1, 1, building="yes")[1:] + [
        e for e in courtyard(building="yes") if e["id"] != 92
    ]
    elements = square(20, 1, 1, 1, building="yes") + square(22, 5, 1, 1, building="no") + clipped
    notes = []
    assert list(buildings(load(tmp_path, town() + elements), notes)["id"]) == ["way/20"]
    assert "lacks part of 2 outlines" in notes[0]
    assert "1 of the 1 buildings state neither" in notes[1]


def test_estates_and_the_warehouses_outside_them(tmp_path):
    elements = [
        *square(20, 1, 1, 4, landuse="industrial", name="Port"),
        *square(21, 2, 2, 1, building="warehouse"),
        *square(22, 7, 7, 1, building="warehouse"),
        *square(23, 30, 0, 2, landuse="residential"),
        *courtyard(landuse="industrial"),
    ]
    found = industrial_land(load(tmp_path, town() + elements), [])
    assert sizes(found, "area_m2") == {"way/20": 16, "way/22": 1, "relation/9": 8}
    assert found[["name", "kind"]].to_numpy().tolist() == [
        ["Port", "industrial"],
        [None, "warehouse"],
        [None, "industrial"],
    ]


def test_only_the_area_counts_not_its_buffer(tmp_path):
    elements = town() + square(20, 1, 1, 1, building="yes") + square(21, 6, 1, 1, building="yes")
    elements += courtyard(building="yes")
    notes = []
    assert list(buildings(load(tmp_path, elements, within=box(0, 0, 5, 5), buffer=2000), notes)["id"]) == [
        "way/20"
    ]
    assert not any("lacks" in note for note in notes)


def test_features_are_saved_only_when_asked(tmp_path):
    roads = load(tmp_path, town() + square(20, 1, 1, 1, landuse="industrial") + courtyard(building="yes"))
    roads.save(tmp_path / "all.osm.pbf", features=True)
    again = geoplan.load_network(tmp_path / "all.osm.pbf")
    assert_same_trips(again, roads)
    assert buildings(again, []).equals(buildings(roads, []))
    assert industrial_land(again, []).equals(industrial_land(roads, []))
    roads.save(tmp_path / "roads.osm.pbf")
    with pytest.raises(geoplan.InputError, match=r"has no buildings.*--features"):
        buildings(geoplan.load_network(tmp_path / "roads.osm.pbf"), [])


def test_a_graph_has_no_land(tmp_path):
    with pytest.raises(geoplan.InputError, match='candidates="industrial" needs OpenStreetMap data'):
        industrial_land(geoplan.load_network(load(tmp_path, town()).to_osmnx()), [])


def test_a_file_that_has_gone_since_it_was_loaded(tmp_path):
    roads = load(tmp_path, town())
    (tmp_path / "town.osm").unlink()
    with pytest.raises(geoplan.InputError, match="no longer there"):
        buildings(roads, [])


def test_liechtenstein_agrees_with_gdal(real_data):
    path = real_data / "osm" / "liechtenstein.osm.pbf"
    roads = geoplan.load_network(path)
    wanted = "building != 'no' OR landuse = 'industrial'"
    theirs = gpd.read_file(path, layer="multipolygons", where=wanted).to_crs(
        "+proj=laea +lon_0=9.5 +lat_0=47"
    )
    ours, built = buildings(roads, []), theirs[theirs["building"].notna()]
    assert len(ours) == len(built)
    assert (ours["floor_m2"] / ours["levels"]).sum() == pytest.approx(built.area.sum(), rel=1e-4)
    estates = industrial_land(roads, []).query("kind == 'industrial'")
    assert sorted(estates["area_m2"]) == pytest.approx(
        sorted(theirs.query("landuse == 'industrial'").area), rel=1e-4
    )
