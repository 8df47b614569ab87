"""Closures and slow areas. From A to C is 2 km by B or 4 km by G, at 2 minutes a km."""

import geopandas as gpd
import pytest
import shapely

import geoplan
from tests.ingest.roads.blocks import (
    STREET,
    about,
    block,
    crossing,
    elements,
    id_of,
    lonlat,
    points,
    restriction,
    trips,
)
from tests.ingest.roads.handmade import load


def area(west, east, north=-0.2, south=0.2):
    return shapely.box(*lonlat((west, south)), *lonlat((east, north)))


def line(*places):
    return shapely.LineString(map(lonlat, places))


def zones(*shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=4326)


@pytest.mark.parametrize(
    ("given", "minutes"),
    [
        (zones(area(0.5, 1)), 8),
        (zones(area(0.5, 1), speed_factor=[0]), 8),
        (zones(area(0.5, 1), speed_factor=[0.5]), 5),
        (zones(area(0.5, 1), speed_factor=[2]).to_crs(32632), 3.5),
        (zones(area(0.5, 1), area(0.75, 1.25), speed_factor=[0.25, 0.5]), 7.5),
        (zones(area(0.5, 1.5) - area(0.75, 1.25, -0.1, 0.1), speed_factor=[0.5]), 5),
        (zones(line((0.5, 0.005), (1, -0.005)), speed_factor=[0.5]), 5),
        (zones(line("C", "A")), 8),
        (area(0.5, 1), 8),
    ],
    ids=["closed", "zero", "slow", "projected", "overlap", "hole", "line", "closing line", "shape"],
)
def test_only_the_road_in_a_zone_changes(tmp_path, given, minutes):
    assert trips(load(tmp_path, block(), zones=given), "AC", "CA", unit="minutes") == about([minutes] * 2)


def test_the_rest_of_a_closed_street_stays_open(tmp_path):
    roads = load(tmp_path, block(), zones=zones(area(0.5, 1)))
    assert trips(roads, ("A", (0.4, 0)), ("A", (1.1, 0)), ("A", (0.6, 0))) == about([0.4, 4.9, 0.5])
    study = geoplan.Study(roads, demand=points("AC", weight=1), candidates="all")
    assert sorted(study.candidates["id"]) == list(map(id_of, "AC"))


def test_a_line_leaves_open_the_streets_that_cross_it(tmp_path):
    town = elements({"FGH": STREET, "BGL": STREET, "FABCH": STREET})
    assert trips(load(tmp_path, town, zones=zones(line("F", "H"))), "FH", "BL") == about([4, 2])


def test_restrictions_hold_on_streets_that_a_zone_cuts(tmp_path):
    slow = zones(area(0.5, 1.5, 0.5, 1.5), speed_factor=[0.5])
    roads = load(tmp_path, crossing(restriction("no_left_turn", "LG G GF")), zones=slow)
    assert trips(roads, "LF", "HF") == about([4, 2])


@pytest.mark.parametrize("name", ["works.geojson", "works.gpkg", "works.shp"])
@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_a_file_of_zones_on_a_layer_of_lines(tmp_path, name):
    zones(area(0.5, 1), speed_factor=[0.5]).to_file(tmp_path / name)
    roads = geoplan.load_network(zones(line("A", "C"), highway=["residential"]), zones=tmp_path / name)
    assert trips(roads, "AC", unit="minutes") == about([5])


def test_a_study_replaces_its_zones_and_its_factor(tmp_path):
    def minutes(study):
        return study.solve(k=1).objective

    roads = load(tmp_path, block(), zones=zones(area(0.5, 1)), speed_factor=0.5)
    study = geoplan.Study(roads, demand=points("C", weight=1), candidates=points("A"))
    slow = study.replace(zones=zones(area(0.5, 1), speed_factor=[0.5]))
    variants = [
        study.replace(speed_factor=1),
        slow,
        slow.replace(speed_factor=2),
        study.replace(zones=zones()),
    ]
    assert list(map(minutes, [*variants, study])) == about([8, 10, 2.5, 8, 16])


def test_a_zone_that_meets_no_road_is_named(tmp_path):
    [note] = load(tmp_path, block(), zones=zones(area(0.5, 1), area(7, 8)))._notes
    assert "1 zone (the first is number 2) changed no road" in note


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (zones(area(0, 1), speed_factor=[-1]), "speed_factor of zone 1 is -1"),
        (zones(area(0, 1), speed_factor=[50]), "0.5 halves"),
        (zones(area(0, 1), speed_factor=["slow"]), "is 'slow'"),
        (zones(area(0, 1), speed=[20]), "'speed' but no speed_factor"),
        (zones(shapely.Point(10, 0)), "is a point"),
        (zones(area(-1, 5, -1, 5)), "close every road"),
        (shapely.box(5e5, 0, 6e5, 1e3), "not longitude and latitude"),
        ("nowhere.geojson", "no file"),
        (0.5, "this float"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_zones_are_named(tmp_path, given, message):
    with pytest.raises(geoplan.InputError, match=message):
        load(tmp_path, block(), zones=given)
