"""Roads as drivers meet them, each rule through a real file."""

import pytest

import geoplan
from tests.ingest.roads.handmade import STEP_METRES, kmh, load, nodes, street, way


@pytest.fixture
def speeds_on(tmp_path):
    """The speeds along and against a street with these tags, 0 where closed."""

    def speeds(tags, **options):
        elsewhere = [*nodes({8: (0, 5), 9: (10, 5)}), way(9, [8, 9], highway="residential")]
        found = kmh(load(tmp_path, street(**{"highway": "residential", **tags}) + elsewhere, **options))
        return found.get((1, 2), 0), found.get((2, 1), 0)

    return speeds


@pytest.mark.parametrize(
    ("tags", "open_to"),
    [
        ({}, "drive truck bike walk"),
        ({"highway": "service"}, "drive truck bike walk"),
        ({"highway": "service", "access": "delivery"}, "drive truck bike walk"),
        ({"highway": "service", "service": "parking_aisle"}, "bike walk"),
        ({"highway": "motorway"}, "drive truck"),
        ({"highway": "trunk", "motorroad": "yes"}, "drive truck"),
        ({"highway": "busway"}, ""),
        ({"highway": "construction"}, ""),
        ({"highway": "cycleway"}, "bike walk"),
        ({"highway": "footway"}, "walk"),
        ({"highway": "footway", "bicycle": "yes"}, "bike walk"),
        ({"highway": "steps"}, "walk"),
        ({"highway": "track", "motor_vehicle": "yes"}, "drive truck bike walk"),
        ({"area": "yes"}, "walk"),
        ({"access": "no"}, ""),
        ({"access": "private"}, ""),
        ({"access": "destination"}, "drive truck bike walk"),
        ({"access": "no", "hgv": "designated"}, "truck"),
        ({"access": "private", "foot": "yes"}, "walk"),
        ({"vehicle": "no"}, "walk"),
        ({"motor_vehicle": "no"}, "bike walk"),
        ({"motor_vehicle": "agricultural;delivery"}, "drive truck bike walk"),
        ({"hgv": "no"}, "drive bike walk"),
        ({"maxweight": "7.5"}, "drive bike walk"),
        ({"maxweight": "18"}, "drive truck bike walk"),
        ({"maxheight": "12'6\""}, "drive bike walk"),
        ({"maxheight": "default"}, "drive truck bike walk"),
        ({"maxheight": "below_default"}, "drive bike walk"),
        ({"maxlength": "25 ft"}, "drive bike walk"),
        ({"maxwidth:physical": "2.3"}, "drive bike walk"),
        ({"goods": "no"}, "drive bike walk"),
        ({"goods": "no", "hgv": "delivery"}, "drive truck bike walk"),
        ({"maxweight": "7.5", "maxweight:conditional": "none @ delivery"}, "drive truck bike walk"),
        ({"maxweight": "7.5", "maxweight:destination": "none"}, "drive truck bike walk"),
        ({"maxweight": "7.5", "maxweight:conditional": "none @ (22:00-06:00)"}, "drive bike walk"),
        ({"hgv:conditional": "no @ (weight > 12)"}, "drive bike walk"),
        ({"hgv:conditional": "no @ (weight > 20); no @ (Su)"}, "drive truck bike walk"),
        ({"motor_vehicle": "no", "motor_vehicle:conditional": "yes @ delivery"}, "drive truck bike walk"),
    ],
)
def test_who_may_use_a_road(speeds_on, tags, open_to):
    profiles = ["drive", "truck", "bike", "walk"]
    assert [name for name in profiles if any(speeds_on(tags, profile=name))] == open_to.split()


def test_the_truck_can_be_changed(speeds_on):
    assert any(speeds_on({"maxweight": "7.5"}, profile="truck", vehicle_weight=7.5))
    assert not any(speeds_on({"maxweight": "30"}, profile="truck", vehicle_weight=40))
    assert any(speeds_on({"maxheight": "3"}, profile="truck", vehicle_height=2.8))
    assert any(speeds_on({"hgv": "no"}, profile="truck", vehicle_weight=3.5))
    assert any(speeds_on({"maxweight:hgv": "3"}, profile="truck", vehicle_weight=3.5))
    assert not any(speeds_on({"goods": "no"}, profile="truck", vehicle_weight=3.5))
    assert not any(speeds_on({"maxlength": "12"}, profile="truck", vehicle_length=16.5))
    assert any(speeds_on({"maxwidth": "2.2"}, profile="truck", vehicle_width=2.1))


@pytest.mark.parametrize(
    ("tags", "profile", "along", "against"),
    [
        ({}, "drive", True, True),
        ({"oneway": "yes"}, "drive", True, False),
        ({"oneway": "True"}, "drive", True, False),
        ({"oneway": "-1"}, "drive", False, True),
        ({"oneway": "alternating"}, "drive", True, True),
        ({"oneway": "reversible"}, "drive", False, False),
        ({"highway": "motorway"}, "drive", True, False),
        ({"highway": "motorway", "oneway": "no"}, "drive", True, True),
        ({"junction": "roundabout"}, "drive", True, False),
        ({"junction": "circular"}, "drive", True, False),
        ({"oneway:hgv": "yes"}, "truck", True, False),
        ({"oneway:hgv": "yes"}, "drive", True, True),
        ({"oneway": "yes"}, "bike", True, False),
        ({"oneway": "yes", "oneway:bicycle": "no"}, "bike", True, True),
        ({"oneway": "yes", "cycleway": "opposite_lane"}, "bike", True, True),
        ({"oneway": "yes"}, "walk", True, True),
        ({"motor_vehicle:backward": "no"}, "drive", True, False),
        ({"access:forward": "private"}, "drive", False, True),
        ({"hgv:forward": "no"}, "truck", False, True),
        ({"hgv:forward": "no"}, "drive", True, True),
        ({"hgv": "no", "hgv:backward": "yes"}, "truck", False, True),
        ({"maxweight:backward": "7.5"}, "truck", True, False),
        ({"maxheight:forward": "3.2"}, "truck", False, True),
        ({"maxlength:hgv:forward": "8"}, "truck", False, True),
    ],
)
def test_explicit_reversed_and_implied_one_ways(speeds_on, tags, profile, along, against):
    assert tuple(map(bool, speeds_on(tags, profile=profile))) == (along, against)


@pytest.mark.parametrize(
    ("tags", "options", "expected"),
    [
        ({}, {}, (30, 30)),
        ({"maxspeed": "70|100"}, {}, (70, 70)),
        ({"maxspeed": "0"}, {}, (30, 30)),
        ({"maxspeed": "50", "maxspeed:backward": "20"}, {}, (50, 20)),
        ({"highway": "trunk", "maxspeed": "110"}, {"profile": "truck"}, (80, 80)),
        ({"maxspeed": "70", "maxspeed:hgv": "60"}, {"profile": "truck"}, (60, 60)),
        ({"maxspeed": "70", "maxspeed:hgv": "60"}, {}, (70, 70)),
        ({"maxspeed": "70", "maxspeed:hgv:backward": "40"}, {"profile": "truck"}, (70, 40)),
        ({"maxspeed": "70"}, {"profile": "bike"}, (15, 15)),
        ({"maxspeed": "70"}, {"profile": "walk"}, (5, 5)),
        ({"maxspeed": "50"}, {"speeds": {"residential": 20}}, (20, 20)),
        ({"maxspeed": "10"}, {"speeds": {"residential": 20}}, (10, 10)),
        ({"maxspeed": "50"}, {"speed_factor": 0.7}, (35, 35)),
        ({}, {"speeds": {"residential": 20}, "speed_factor": 0.5}, (10, 10)),
    ],
)
def test_speeds(speeds_on, tags, options, expected):
    assert speeds_on(tags, **options) == expected


def test_length_and_time_by_hand(tmp_path):
    edge = load(tmp_path, street(highway="primary", maxspeed="36")).to_osmnx()[1][2][0]
    assert edge["length"] == pytest.approx(10 * STEP_METRES)
    assert edge["travel_time"] == pytest.approx(STEP_METRES)


def test_odd_speed_limits_get_one_summary_line(tmp_path):
    ways = [
        way(at, [at, at + 1], highway="primary", maxspeed=text)
        for at, text in enumerate(["0", "900", "x", "50"], 1)
    ]
    [note] = load(tmp_path, nodes({at: (at, 0) for at in range(1, 6)}) + ways)._notes
    assert "on 3 of the roads ('0', '900', 'x')" in note


@pytest.mark.parametrize(
    ("tags", "snappable"),
    [
        ({"highway": "trunk"}, True),
        ({"highway": "primary", "bridge": "no"}, True),
        ({"highway": "motorway"}, False),
        ({"highway": "primary_link"}, False),
        ({"highway": "primary", "tunnel": "yes"}, False),
        ({"highway": "primary", "bridge": "viaduct"}, False),
    ],
)
def test_motorways_ramps_tunnels_and_bridges_take_no_points(tmp_path, tags, snappable):
    assert load(tmp_path, street(**tags))._streets.snappable.tolist() == [snappable]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "car"}, "drive, truck, bike, walk"),
        ({"vehicle_weight": 12}, 'profile="truck"'),
        ({"profile": "truck", "vehicle_weight": 18_000}, "in tonnes"),
        ({"profile": "truck", "vehicle_height": float("nan")}, "in metres"),
        ({"speeds": {"residental": 20}}, "'residental'.*residential"),
        ({"speeds": {"primary": 0}}, "speed for primary"),
        ({"vehicle_width": 2}, 'profile="truck"'),
        ({"delays": "no"}, "True or False"),
        ({"speeds": 30}, "by road class"),
        ({"speed_factor": 70}, "0.7 is 30% slower"),
        ({"crs": "EPSG:3857"}, "crs is for layers of lines"),
        ({"buffer": 500}, "within"),
        ({"join": "crossings"}, '"vertices" or "ends"'),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(geoplan.InputError, match=message):
        load(tmp_path, street(highway="primary"), **options)
