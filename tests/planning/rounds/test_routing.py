import itertools
import signal
import sys
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import geoplan
from geoplan._util.progress import display
from geoplan.errors import GeoplanError, InputError, LimitError
from geoplan.planning.rounds import routing as rounds_routing
from geoplan.planning.rounds import search as rounds_search
from geoplan.planning.rounds.estimate import pack_shifts
from geoplan.planning.rounds.routing import route_day
from geoplan.van import Van
from tests.gridtown import LOTS, lots, node, orders, place, trips_from

SITES = np.array([0, 3], np.int32)
ASSIGNMENT = np.where(orders()["lat"] > 50.014, 0, 3).astype(np.int32)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(rounds_search, "_ITERATIONS_PER_VISIT", 0)
    monkeypatch.setattr(rounds_search, "_LEAST_ITERATIONS", 60)


@pytest.fixture(scope="module")
def trips(grid_roads):
    graph = grid_roads.to_osmnx()
    return {junction: trips_from(graph, junction) for junction in graph}


def check(rounds, van, trips, assignment=ASSIGNMENT):
    """Every stop once and from its own depot, within the van's limits, at NetworkX's minutes and km."""
    demand, made = orders().set_index("id"), Counter()
    for row in rounds.itertuples():
        ids, home = row.visits.split(" > "), node(*LOTS[row.site])
        made.update((row.site, stop) for stop in ids)
        path = [home, *demand["junction"][ids], home]
        minutes, km = sum(trips[a][b] for a, b in itertools.pairwise(path))
        assert row.stops == len(ids) <= van.capacity
        assert (row.minutes, row.km) == pytest.approx((minutes + van.stop_minutes * row.stops, km))
        assert pyproj.Geod(ellps="WGS84").geometry_length(row.geometry) == pytest.approx(1000 * km, rel=0.005)
        ends = shapely.get_coordinates(row.geometry)[[0, -1]]
        assert ends == pytest.approx(np.tile(list(place(*LOTS[row.site]).values()), (2, 1)), abs=1e-7)
        assert row.geometry.distance(shapely.points(demand.loc[ids, ["lon", "lat"]])).max() < 1e-7
    rows = zip(assignment, demand.index, demand["weight"], strict=True)
    assert made == {(list(LOTS)[site], stop): weight for site, stop, weight in rows if site >= 0}
    assert rounds.groupby(["site", "van"])["minutes"].sum().max() <= van.shift_minutes + 1e-9


@pytest.mark.parametrize("van", [Van(1, 2), Van(12, 2), Van(100, 3, 45), Van(10**9, 0)], ids=repr)
def test_rounds_make_every_stop_within_capacity_and_shift(grid_study, trips, van):
    assignment = np.where(np.arange(40) % 7 == 0, -1, ASSIGNMENT)
    rounds = route_day(grid_study._travel, van, SITES, assignment)
    check(rounds, van, trips, assignment)
    assert rounds.attrs["finished"] and rounds.crs == "EPSG:4326"


def test_a_large_depot_is_routed_in_groups_from_few_neighbours(grid_study, trips, monkeypatch):
    van = Van(30, 1)
    whole = route_day(grid_study._travel, van, SITES, ASSIGNMENT)
    monkeypatch.setattr(rounds_search, "_GROUP_VISITS", 30)
    monkeypatch.setattr(rounds_routing, "_MOST_NEIGHBOURS", 12)
    rounds = route_day(grid_study._travel, van, SITES, ASSIGNMENT)
    check(rounds, van, trips)
    assert rounds["minutes"].sum() < 1.1 * whole["minutes"].sum()


def test_a_few_stops_get_the_best_rounds(grid_roads, trips):
    demand, home = orders().head(6).assign(weight=1), node(*LOTS["North"])
    travel = geoplan.Study(grid_roads, demand, lots())._travel
    rounds = route_day(travel, Van(4, 0), SITES[:1], np.zeros(6, np.int32))
    best = min(
        sum(trips[a][b][0] for a, b in itertools.pairwise([home, *order, home]))
        for order in itertools.permutations([*demand["junction"], home])
        if 2 <= order.index(home) <= 4
    )
    assert rounds["minutes"].sum() == pytest.approx(best, abs=1e-3)


def test_the_seed_draws_the_day_and_repeats_the_rounds(grid_study):
    travel, van = grid_study._travel, Van(10, 2, days=7)
    first, again, other = (route_day(travel, van, SITES, ASSIGNMENT, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert set(first["visits"]) != set(other["visits"])
    assert abs(first["stops"].sum() - orders()["weight"].sum() / 7) < 1


def test_rounds_are_whole_when_time_runs_out(grid_study, trips):
    rounds = route_day(grid_study._travel, Van(12, 2), SITES, ASSIGNMENT, time_limit=1e-9)
    check(rounds, Van(12, 2), trips)
    assert not rounds.attrs["finished"]


def test_ctrl_c_ends_the_search_with_whole_rounds(grid_study, trips):
    @contextmanager
    def interrupting(title):
        yield lambda words: words.endswith("depot 1 of 2") and signal.raise_signal(signal.SIGINT)

    token = display.set(interrupting)
    try:
        rounds = route_day(grid_study._travel, Van(12, 2), SITES, ASSIGNMENT)
    finally:
        display.reset(token)
    check(rounds, Van(12, 2), trips)
    assert not rounds.attrs["finished"]


def test_a_day_without_stops_has_no_rounds(grid_study):
    rounds = route_day(grid_study._travel, Van(12, 2, days=1e9), SITES, ASSIGNMENT)
    assert rounds.empty and list(rounds) == ["site", "van", "stops", "minutes", "km", "visits", "geometry"]


def test_rounds_are_packed_into_few_shifts():
    assert pack_shifts(np.array([100, 300, 180, 380, 10.0]), 480).tolist() == [1, 2, 2, 1, 3]


def test_what_cannot_be_routed_is_refused_with_the_remedy(grid_study, monkeypatch):
    travel = grid_study._travel
    with pytest.raises(LimitError, match=r"at most 200,000 can be routed.*days"):
        route_day(travel, Van(12, 2, days=0.001), SITES, ASSIGNMENT)
    with pytest.raises(InputError, match="within a shift of 3 minutes"):
        route_day(travel, Van(12, 2, 3), SITES, ASSIGNMENT)
    with pytest.raises(InputError, match="time_limit must be"):
        route_day(travel, Van(12, 2), SITES, ASSIGNMENT, time_limit=-1)
    monkeypatch.setitem(sys.modules, "pyvrp", None)
    with pytest.raises(GeoplanError, match=r'pip install "geoplan\[routes\]"'):
        route_day(travel, Van(12, 2), SITES, ASSIGNMENT)
