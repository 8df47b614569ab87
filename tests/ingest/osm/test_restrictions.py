"""Turn restrictions and barriers, on towns whose trips can be worked out by hand."""

import pytest

import geoplan
from tests.ingest.roads.blocks import (
    ONE_WAY,
    STREET,
    about,
    block,
    crossing,
    elements,
    id_of,
    km_between,
    lonlat,
    points,
    restriction,
    trips,
)
from tests.ingest.roads.handmade import load

LEFT, STRAIGHT = "LG G GF", "LG G GB"
VEHICLES = {
    "car": {},
    "van": {"profile": "truck", "vehicle_weight": 3.5, "vehicle_height": 2.5},
    "truck": {"profile": "truck"},
    "bike": {"profile": "bike"},
    "walker": {"profile": "walk"},
}
MOTORS = "car van truck"


def sent_round(folder, town, trip):
    """The vehicles for which a trip of 2 km takes 4."""
    km = {name: km_between(load(folder, town, **options), *trip) for name, options in VEHICLES.items()}
    assert {round(length, 2) for length in km.values()} <= {2, 4}
    return " ".join(name for name in km if km[name] > 3)


@pytest.mark.parametrize(
    ("relation", "bound"),
    [
        (restriction("no_left_turn", LEFT), f"{MOTORS} bike"),
        (restriction("only_straight_on", STRAIGHT), f"{MOTORS} bike"),
        (restriction("no_left_turn", LEFT, except_="psv; bicycle"), MOTORS),
        (restriction("no_left_turn", LEFT, except_="hgv"), "car van bike"),
        (restriction("no_left_turn", LEFT, except_="motorcar"), "truck bike"),
        (restriction("", LEFT, restriction__hgv="no_left_turn"), "truck"),
        (restriction("no_left_turn", LEFT, type="restriction:hgv"), "truck"),
        (restriction("", LEFT, restriction__motor_vehicle="no_left_turn"), MOTORS),
        (restriction("", LEFT, restriction__bus="no_left_turn"), ""),
        (restriction("no_left_turn", LEFT, restriction__bicycle="give_way"), MOTORS),
        (restriction("", LEFT, restriction__conditional="no_left_turn @ (weight>7.5)"), "truck"),
        (restriction("no_right_turn_on_red", LEFT), ""),
    ],
    ids=lambda value: value if isinstance(value, str) else " ".join(value["tags"].values()),
)
def test_who_must_obey_a_restriction(tmp_path, relation, bound):
    assert sent_round(tmp_path, crossing(relation), "LF") == bound


def test_no_entry_bars_several_streets(tmp_path):
    roads = load(tmp_path, crossing(restriction("no_entry", "LG+HG G GF")))
    assert trips(roads, "LF", "HF", "GF") == about([4, 4, 1])


@pytest.mark.parametrize(
    ("value", "members", "expected"),
    [
        ("no_left_turn", "LG GH HI ID", [6, 4, 4, 3]),
        ("no_left_turn", "LG HI GH ID", [6, 4, 4, 3]),
        ("only_left_turn", "LG GH HI ID", [4, 4, 6, 3]),
    ],
)
def test_via_ways_bind_only_those_who_come_by_the_first_way(tmp_path, value, members, expected):
    ways = dict.fromkeys(["LG", "FG", "GH", "HI", "ID", "IJ", "DCBAF", "FKL"], ONE_WAY)
    roads = load(tmp_path, elements(ways | {"JED": STREET}, restriction(value, members)))
    assert trips(roads, "LD", "FD", "LJ", "LI") == about(expected)


@pytest.mark.parametrize("north", [{"GB": STREET, "BA": STREET, "AF": STREET}, {"GBAF": STREET}])
def test_a_u_turn_in_mid_street_is_no_way_round(tmp_path, north):
    """Not at a customer 100 m past the junction, and not where one way ends and the next begins."""
    ways = dict.fromkeys(["LG", "GF", "FKL"], ONE_WAY) | north
    roads = load(tmp_path, elements(ways, restriction("no_left_turn", LEFT)))
    assert trips(roads, "LF", ("L", (1, 0.9)), ((1, 0.9), "F")) == about([4, 1.1, 1.1])


def test_a_trip_may_turn_round_at_a_dead_end(tmp_path):
    ways = dict.fromkeys(["LG", "GF", "FKL"], ONE_WAY) | {"GH": STREET}
    assert trips(load(tmp_path, elements(ways, restriction("no_left_turn", LEFT))), "LF") == about([4])


def test_what_is_skipped_is_counted_in_one_line(tmp_path):
    relations = [
        restriction("no_left_turn", "LG G GM"),
        restriction("no_left_turn", "LG GF"),
        restriction("no_left_turn", "LG B GF"),
        restriction("no_left_turn", "LG BCH GF"),
        restriction("no_idea", LEFT),
        restriction("", LEFT, restriction__conditional="no_left_turn @ (Mo-Fr 07:00-09:00)"),
        restriction("no_right_turn", "HG G GB"),
    ]
    roads = load(tmp_path, crossing(*relations))
    assert roads._notes == (
        "Of the 7 turn restrictions in town.osm, these were skipped: 5 broken or cut off by the edge of the "
        "data and 1 in force only at some hours.",
    )
    assert trips(roads, "LF", "HB") == about([2, 6])


def test_an_only_turn_into_a_cycleway_does_not_trap_cars(tmp_path):
    town = crossing(restriction("only_straight_on", STRAIGHT), GB={"highway": "cycleway"})
    assert trips(load(tmp_path, town), "LF") == about([2])


def test_an_area_keeps_the_restrictions_inside_it(tmp_path):
    town = crossing(restriction("no_left_turn", LEFT))
    roads = load(tmp_path, town, within=(*lonlat((-1, 3)), *lonlat((3, -1))))
    assert trips(roads, "LF") == about([4])


@pytest.mark.parametrize(
    ("tags", "stopped"),
    [
        ({"barrier": "bollard"}, MOTORS),
        ({"barrier": "block", "bicycle": "no"}, f"{MOTORS} bike"),
        ({"barrier": "bollard", "motor_vehicle": "delivery"}, ""),
        ({"barrier": "bollard", "hgv": "yes"}, "car van"),
        ({"barrier": "gate"}, ""),
        ({"barrier": "gate", "locked": "yes"}, f"{MOTORS} bike walker"),
        ({"barrier": "lift_gate", "access": "private", "foot": "yes"}, f"{MOTORS} bike"),
        ({"barrier": "toll_booth"}, ""),
        ({"barrier": "stile"}, f"{MOTORS} bike"),
        ({"barrier": "height_restrictor"}, "truck"),
        ({"barrier": "height_restrictor", "maxheight": "2.1"}, "van truck"),
        ({"barrier": "height_restrictor", "maxheight": "4.5"}, ""),
        ({"maxwidth": "2.2"}, "truck"),
        ({"highway": "crossing", "bicycle": "no"}, ""),
    ],
    ids=str,
)
def test_whom_a_barrier_stops(tmp_path, tags, stopped):
    assert sent_round(tmp_path, block(B=tags), "AC") == stopped


def test_the_street_on_each_side_of_a_barrier_is_reached_from_its_own_end(tmp_path):
    roads = load(tmp_path, block(B={"barrier": "bollard"}))
    west, east = (0.9, 0), (1.1, 0)
    assert trips(roads, ("A", west), ("A", east), (west, east), (east, "A")) == about([0.9, 4.9, 5.8, 4.9])


def test_a_barrier_is_no_candidate(tmp_path):
    roads = load(tmp_path, elements({"ABC": STREET, "AF": STREET, "FGHC": STREET}, B={"barrier": "bollard"}))
    study = geoplan.Study(roads, demand=points("AC", weight=1), candidates="all")
    assert sorted(study.candidates["id"]) == list(map(id_of, "ACF"))


def test_users_see_only_real_junctions(tmp_path):
    roads = load(tmp_path, crossing(restriction("no_left_turn", LEFT), restriction("no_u_turn", "HG GB BAF")))
    junctions = sorted(map(id_of, "BFGHL"))
    assert sorted(roads.to_osmnx()) == junctions
    assert sorted(geoplan.Study(roads, demand=points("AC", weight=1)).candidates["id"]) == junctions
    plain = geoplan.planarize(load(tmp_path, crossing()))
    assert sorted(geoplan.planarize(roads).to_networkx()) == sorted(plain.to_networkx())
