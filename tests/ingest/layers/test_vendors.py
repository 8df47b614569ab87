"""Each vendor's columns, on a line whose right directions and speeds follow from the vendor's manual."""

import json
import re
from pathlib import Path

import pytest

import geoplan
from geoplan.ingest.layers import vendor_codes
from tests.ingest.layers.test_lines import EAST, FAR, NORTH, layer, steps
from tests.ingest.roads.handmade import STEP_METRES

ALONG, AGAINST = ((0, 0), (10, 0)), ((10, 0), (0, 0))
KM = STEP_METRES / 100
HERE = {"LINK_ID": 1, "DIR_TRAVEL": "B", "FUNC_CLASS": "5"}
DENIED, ALLOWED = {"access_type": "denied"}, {"access_type": "allowed"}


def two_lines(columns):
    """EAST has these values. FAR, which keeps the layer from being empty, has none."""
    return layer(EAST, FAR, **{name: [value, None] for name, value in columns.items()})


def speeds(source, **options):
    found = steps(source, **options)
    return found.get(ALONG, 0), found.get(AGAINST, 0)


def notes(columns):
    return " ".join(geoplan.load_network(two_lines(columns))._notes)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (HERE | {"DIR_TRAVEL": "F"}, (30, 0)),
        (HERE | {"DIR_TRAVEL": "T", "FUNC_CLASS": 2}, (0, 50)),
        (HERE | {"SPEED_CAT": "4", "FR_SPD_LIM": 70, "TO_SPD_LIM": 0}, (70, 80)),
        (HERE | {"FR_SPD_LIM": 998, "CONTRACC": "Y"}, (100, 100)),
        (HERE | {"AR_AUTO": "N"}, (0, 0)),
        ({"FRC": 0, "ONEWAY": None, "KPH": 110}, (110, 110)),
        ({"FRC": 7, "ONEWAY": "N"}, (0, 0)),
        ({"FRC": 7, "FOW": 15}, (0, 0)),
        ({"FT_Minutes": KM, "TF_Minutes": 2 * KM}, (60, 30)),
        ({"FT_Minutes": -1, "TF_Minutes": KM}, (0, 60)),
        ({"clazz": 11, "kmh": 120, "cost": 0.01, "reverse_cost": 1e6}, (120, 0)),
        ({"clazz": 91, "kmh": 5, "cost": 0.2, "reverse_cost": 0.2}, (0, 0)),
        ({"cost": -1, "reverse_cost": -1, "kmh": 50}, (0, 0)),
        ({"cost": 1, "reverse_cost": 1, "one_way": 2, "oneway": "NO", "maxspeed_forward": 70}, (70, 30)),
        (
            {"cost": -1, "reverse_cost": 1, "oneway": "REVERSED", "cost_s": -9, "reverse_cost_s": 90 * KM},
            (0, 40),
        ),
        ({"MTFCC": "S1100"}, (100, 100)),
        ({"MTFCC": "S1710"}, (0, 0)),
        ({"MTFCC": "R1011"}, (0, 0)),
        ({"fclass": "unknown", "osm_id": "7", "oneway": "T", "maxspeed": 0}, (0, 30)),
        ({"routeHierarchy": "A Road", "directionality": "in opposite direction"}, (0, 50)),
        ({"TRAFDIR": "FT", "RW_TYPE": 1}, (30, 0)),
        ({"TrafDir": "A"}, (0, 30)),
        ({"TRAFDIR": "TW", "RW_TYPE": 7}, (0, 0)),
        ({"ONEWAY": "Y", "ONEWAY_DIR": -1}, (0, 30)),
        ({"Direction": "TF", "road_class": "primary"}, (0, 50)),
        ({"speed_limit_mph": 10}, (16.093, 16.093)),
        ({"DIR": "N", "SPEED_LIMIT": "25 mph"}, (40.234, 40.234)),
    ],
    ids=str,
)
def test_directions_and_speeds(columns, expected):
    assert speeds(two_lines(columns)) == expected
    assert "not understood" not in notes(columns)


def test_headings_that_a_shapefile_cut_short():
    assert speeds(two_lines({"cost": 1, "reverse_co": -1, "SPEED_LIMI": 70})) == (70, 0)


def test_a_cars_speed_is_not_a_walkers():
    assert speeds(two_lines({"kmh": 50}), profile="walk") == (5, 5)


@pytest.mark.parametrize(
    ("east", "north", "limit", "kmh"),
    [(-97, 42, 25, 40.234), (-11, 52, 30, 48.28), (-89, 44, 40, 40), (0, 50, 30, 30)],
    ids=["Chicago", "London", "Toronto", "Germany"],
)
def test_a_limit_with_no_unit_is_in_that_of_the_country(east, north, limit, kmh):
    frame = layer(EAST, SPEEDLIMIT=[limit])
    roads = geoplan.load_network(frame.set_geometry(frame.translate(east, north)))
    assert roads.to_geodataframes()[1]["speed_kph"].tolist() == pytest.approx([kmh, kmh], abs=1e-3)
    assert f"taken as {'km/h' if kmh == limit else 'mph'}" in roads._notes[0]


@pytest.mark.parametrize(
    "columns",
    [
        *({"ONEWAYDIR": "NW"}, {"DIR_TRAVEL": "X"}, {"direction": 1}, {"TRAFFIC_FLOW": 2}, {"AVG_SPD": 20}),
        *({"FUNC_CLASS": 7}, {"MTFCC": "S9999"}, {"tag_id": 112}, {"F_ZLEV": 1}, {"minutes": 2}),
        {"cost": 3, "reverse_cost": 5},
    ],
    ids=str,
)
def test_a_column_that_is_not_understood_is_named(columns):
    assert next(iter(columns)).lower() in notes(columns)
    assert speeds(two_lines(columns)) == (30, 30)


def test_ordinary_columns_raise_no_warning():
    assert not notes({"name": "Mill", "TYPE": "Ave", "PRE_DIR": "N", "Shape_Leng": 5, "lanes": 2, "zip": 1})


@pytest.mark.parametrize(
    ("first", "last", "ground"),
    [
        ("F_ZLEV", "T_ZLEV", 0),
        ("FRM_LVL_CO", "TO_LVL_CO", 13),
        ("start_grade_separation", "endGradeSeparation", 0),
    ],
)
@pytest.mark.parametrize("join", ["vertices", "ends"])
def test_ends_join_only_at_one_level(first, last, ground, join):
    levels = {first: [0, 0, 0, 1], last: [0, 0, 1, 0]}
    levels = {name: [ground + level for level in each] for name, each in levels.items()}
    graph = geoplan.load_network(
        layer(EAST[:2], EAST[1:], NORTH[:2], NORTH[1:], **levels), join=join
    ).to_osmnx()
    assert sorted(degree for _, degree in graph.out_degree) == [1, 1, 1, 1, 2, 2]


def test_layers_part_lines_that_cross_but_not_a_side_street():
    assert len(steps(layer(EAST, NORTH, layer=[0, 1]))) == 4
    assert len(steps(layer(EAST, NORTH[1:], layer=[1, 0]))) == 6


def segments(**columns):
    return two_lines({"subtype": "road", "class": "residential", "connectors": []} | columns)


@pytest.mark.parametrize(
    ("rules", "options", "expected"),
    [
        ([DENIED | {"when": {"heading": "forward"}}], {}, (0, 30)),
        ([DENIED | {"when": {"heading": "forward"}}], {"profile": "walk"}, (5, 5)),
        ([DENIED, ALLOWED | {"when": {"mode": ["bicycle"]}}], {}, (0, 0)),
        ([DENIED, ALLOWED | {"when": {"mode": ["bicycle"]}}], {"profile": "bike"}, (15, 15)),
        ([DENIED, ALLOWED | {"when": {"using": ["to_deliver"]}}], {}, (30, 30)),
        ([DENIED | {"when": {"during": "Su"}}], {}, (30, 30)),
        ([ALLOWED | {"when": {"recognized": ["as_private"]}}], {}, (0, 0)),
        ([DENIED | {"when": {"mode": ["hgv"]}}], {"profile": "truck"}, (0, 0)),
        ([DENIED | {"when": {"mode": ["hgv"]}}], {"profile": "truck", "vehicle_weight": 3}, (30, 30)),
    ],
)
def test_overture_access(rules, options, expected):
    assert speeds(segments(access_restrictions=rules), **options) == expected


def test_overture_limits_on_vehicles():
    low = {"dimension": "height", "comparison": "greater_than", "value": 12, "unit": "ft"}
    frame = segments(access_restrictions=json.dumps([DENIED | {"when": {"vehicle": [low]}}]))
    trucks = [speeds(frame, profile="truck", vehicle_height=metres) for metres in (3.6, 3.7)]
    assert [speeds(frame), *trucks] == [(30, 30), (30, 30), (0, 0)]


@pytest.mark.parametrize("name", ["a.parquet", "a.geojson"])
def test_overture_rules_for_part_of_a_segment(tmp_path, name):
    frame = segments(
        speed_limits=[{"max_speed": {"value": 10, "unit": "mph"}, "between": [0, 0.2]}],
        access_restrictions=[DENIED | {"when": {"heading": "backward"}, "between": [0.5001, 1]}],
    ).iloc[:1]
    if name == "a.parquet":
        frame.to_parquet(tmp_path / name)
    else:
        (tmp_path / name).write_text(frame.to_json())
    a, b, c, d = ((x, 0) for x in (0, 2, 5, 10))
    assert steps(tmp_path / name) == {(a, b): 16.093, (b, a): 16.093, (b, c): 30, (c, b): 30, (c, d): 30}


def test_the_manual_names_every_heading():
    page = (Path(__file__).parents[3] / "docs" / "road-layers.md").read_text("utf-8")
    named = {re.sub("[^a-z0-9]", "", word.lower()) for word in re.findall(r"`([^`\n]+)`", page)}
    groups = [code.headings.split() for code in vendor_codes.CODES]
    groups += [each.split() for each in vendor_codes.LIMIT_HEADINGS.values()]
    groups += [vendor_codes.DIRECTION_HEADINGS, vendor_codes.OSM_CLASS_HEADINGS, *vendor_codes.COST_PAIRS]
    groups += [*vendor_codes.KMH_PER_UNIT, *vendor_codes.LEVEL_PAIRS]
    assert {heading for group in groups for heading in group} - named == set()
