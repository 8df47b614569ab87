"""Delays and ferries, worked out by hand. A plain street takes 2 minutes a km."""

import math
from itertools import pairwise

import pytest

import geoplan
from geoplan.ingest.roads.delays import EQUAL_SECONDS, GIVE_WAY_SECONDS, SIGNAL_SECONDS, TURN_SECONDS
from tests.ingest.roads.blocks import STREET, about, elements, id_of, points, trips
from tests.ingest.roads.handmade import kmh, load, nodes, street, way

SIGNAL = {"highway": "traffic_signals"}
MAIN = {"highway": "primary"}
FERRY = {"route": "ferry", "motor_vehicle": "yes", "duration": "00:25"}


def seconds_lost(folder, town, path, **options):
    graphs = [load(folder, town, delays=delays, **options).to_osmnx() for delays in (True, False)]
    slow, free = (sum(g[u][v][0]["travel_time"] for u, v in pairwise(path)) for g in graphs)
    return slow - free


@pytest.mark.parametrize(
    ("ways", "at_g", "path", "expected"),
    [
        ({"FG": STREET, "GH": STREET}, {}, "FGH", 0),
        ({"FGH": STREET}, SIGNAL, "FH", SIGNAL_SECONDS),
        ({"FGH": STREET}, SIGNAL | {"traffic_signals:direction": "backward"}, "FH", 0),
        ({"FGH": STREET}, SIGNAL | {"traffic_signals:direction": "backward"}, "HF", SIGNAL_SECONDS),
        ({"FGH": STREET, "BGL": STREET}, {}, "FGH", EQUAL_SECONDS),
        ({"FGH": STREET, "BGL": MAIN}, {}, "FGH", GIVE_WAY_SECONDS),
        ({"FGH": STREET, "BGL": MAIN}, {}, "BGL", 0),
        ({"FGH": STREET, "BGL": MAIN}, SIGNAL, "FGH", SIGNAL_SECONDS),
        ({"FG": STREET, "BGL": MAIN}, {}, "FGL", GIVE_WAY_SECONDS + TURN_SECONDS),
        ({"FGH": {"highway": "motorway"}, "LG": {"highway": "motorway_link"}}, {}, "LGH", 0),
    ],
)
def test_time_lost_at_a_junction(tmp_path, ways, at_g, path, expected):
    assert seconds_lost(tmp_path, elements(ways, G=at_g), list(map(id_of, path))) == about(expected)


def test_the_signals_on_the_arms_of_one_junction_count_once(tmp_path):
    signals = [node | {"tags": SIGNAL} for node in nodes({2: (4.9, 0), 4: (5.1, 0)})]
    others = nodes({1: (0, 0), 3: (5, 0), 5: (10, 0), 6: (5, 5)})
    town = [*signals, *others, way(1, [1, 2, 3, 4, 5], **STREET), way(2, [6, 3], **STREET)]
    assert seconds_lost(tmp_path, town, [1, 3, 5]) == about(SIGNAL_SECONDS)


def test_walkers_wait_only_for_signals_and_traffic_stretches_the_delays(tmp_path):
    town, path = elements({"FGH": STREET, "BGL": MAIN}), list(map(id_of, "FGH"))
    assert seconds_lost(tmp_path, town, path, profile="walk") == about(0)
    assert seconds_lost(tmp_path, town, path, speed_factor=0.5) == about(2 * GIVE_WAY_SECONDS)


@pytest.mark.parametrize(
    ("highway", "delays", "expected"),
    [("primary", True, 90), ("primary", False, 130), ("motorway", True, 130)],
)
def test_a_road_without_a_limit(tmp_path, highway, delays, expected):
    assert kmh(load(tmp_path, street(highway=highway, maxspeed="none"), delays=delays))[1, 2] == expected


def test_times_that_a_graph_supplies_get_no_more_delays(tmp_path):
    town = elements({"FGH": STREET, "BGL": MAIN}, G=SIGNAL)
    for delays, expected in ((False, 4), (True, 4 + SIGNAL_SECONDS / 60)):
        graph = load(tmp_path, town, delays=delays).to_osmnx()
        assert trips(geoplan.load_network(graph), "FH", unit="minutes") == about([expected])
    with pytest.raises(geoplan.InputError, match="include delays"):
        geoplan.load_network(graph, delays=False)


def strait(ferry):
    """From A, 1 km to the quay, 2 km across, and 1 km on to E."""
    return elements(dict.fromkeys(["KFA", "AB", "DE", "EJO"], STREET) | ferry)


@pytest.mark.parametrize(
    ("ferry", "minutes"),
    [
        ({"BD": FERRY}, 25 + 15),
        ({"BD": FERRY | {"duration": "1:05:00", "interval": "00:20"}}, 65 + 10),
        ({"BD": FERRY | {"duration": "PT25M", "interval": "2"}}, 25 + 5),
        ({"BD": FERRY | {"interval": "24:00"}}, 25 + 60),
        ({"BD": FERRY | {"duration": "it depends"}}, 6 + 15),
        ({"BC": FERRY, "CD": FERRY}, 50 + 15),
        ({"BCD": FERRY, "CH": FERRY}, 25 + 15),
    ],
    ids=str,
)
def test_a_crossing_takes_its_duration_and_one_wait(tmp_path, ferry, minutes):
    assert trips(load(tmp_path, strait(ferry)), "AE", "EA", unit="minutes") == about([4 + minutes] * 2)


@pytest.mark.parametrize(
    ("tags", "carried"),
    [
        ({}, "drive truck bike walk"),
        ({"motor_vehicle": "no"}, "bike walk"),
        ({"foot": "yes"}, "bike walk"),
        ({"motorcar": "yes", "hgv": "no", "bicycle": "no"}, "drive walk"),
        ({"motor_vehicle": "yes", "maxweight": "7.5"}, "drive bike walk"),
        ({"access": "private"}, ""),
    ],
    ids=str,
)
def test_whom_a_ferry_carries(tmp_path, tags, carried):
    town, profiles = strait({"BD": {"route": "ferry", **tags}}), ["drive", "truck", "bike", "walk"]
    graphs = {name: load(tmp_path, town, profile=name).to_osmnx() for name in profiles}
    assert [name for name in profiles if graphs[name].has_edge(*map(id_of, "BD"))] == carried.split()


def test_traffic_does_not_slow_a_ferry_and_ferries_can_be_left_out(tmp_path):
    town = strait({"BD": FERRY})
    assert trips(load(tmp_path, town, speed_factor=0.5), "AE", unit="minutes") == about([8 + 40])
    assert trips(load(tmp_path, town, ferries=False), "AE", "AB") == about([math.inf, 1])


def test_nothing_snaps_to_a_ferry(tmp_path):
    roads = load(tmp_path, strait({"BC": FERRY, "CD": FERRY}))
    assert trips(roads, ("A", (1.6, 0)), ("A", (2.4, 0))) == about([1, 3])
    study = geoplan.Study(roads, demand=points("AE", weight=1), candidates="all")
    assert sorted(study.candidates["id"]) == list(map(id_of, "ABDEKO"))


def test_a_plan_says_how_much_demand_depends_on_a_ferry(tmp_path):
    roads, said = load(tmp_path, strait({"BD": FERRY})), "25.0% of demand (10) depends on a ferry"
    study = geoplan.Study(roads, demand=points("AE", weight=[30, 10]), candidates=points("FJ"))
    plan = study.solve(k=1)
    assert said in " ".join(str(plan).split())
    assert said in (plan.save(tmp_path / "out") / "report.html").read_text("utf-8")
    assert geoplan.load_plan(tmp_path / "out").summary()["ferry_weight"] == 10
    assert "ferry" not in str(study.solve(k=2))
