import itertools
import json

import numpy as np
import pytest

import geoplan
from geoplan.errors import InputError
from geoplan.planning.rounds import estimate as rounds
from geoplan.planning.rounds.estimate import Chains, draw_stops, drive_for, vans_for
from geoplan.van import Van
from tests.gridtown import lots, orders


def greedy_chains(minutes, stops, van):
    """The slow twin: lists of places, joined by the shortest links first."""
    chains = [[place] for place in range(len(stops))]
    for a, b in sorted(itertools.permutations(range(len(stops)), 2), key=lambda pair: minutes[pair]):
        first, second = (next(chain for chain in chains if place in chain) for place in (a, b))
        joined = first + second
        worked = van.stop_minutes * stops[joined].sum() + minutes[joined[:-1], joined[1:]].sum()
        fits = stops[joined].sum() <= van.capacity and worked <= van.shift_minutes
        if first is not second and (first[-1], second[0]) == (a, b) and fits:
            chains = [chain for chain in chains if chain not in (first, second)] + [joined]
    return chains


@pytest.mark.parametrize("van", [Van(5, 0), Van(100, 1, 12), Van(10**30, 0)], ids=repr)
def test_chains_take_the_shortest_links_that_fit_a_van(van):
    random = np.random.default_rng(0)
    minutes, stops, places = random.random((25, 25)) * 9, random.integers(1, 4, 25), np.arange(25, dtype="i4")
    chains = Chains.of(stops, van.stop_minutes * stops)
    chains.join(places, np.tile(places, (25, 1)), minutes, van)
    links = {link for chain in greedy_chains(minutes, stops, van) for link in itertools.pairwise(chain)}
    assert {(a, b) for a, b in enumerate(chains.following) if b >= 0} == links


def test_the_local_drive_is_a_share_of_the_links_to_a_stop(grid_roads, monkeypatch):
    monkeypatch.setattr(rounds, "_NEIGHBOURS", 40)
    van, demand = Van(8, 2), orders()
    # Between junctions, no two links are equally long.
    demand[["lon", "lat"]] += np.random.default_rng(0).uniform(-0.001, 0.001, (40, 2))
    left = demand["weight"].to_numpy() % van.capacity
    places = demand[["id", "lon", "lat", "weight"]][left > 0]
    minutes = geoplan.Study(grid_roads, places, places)._travel.costs().dense(np.arange(len(places))).T
    expected = np.sort(minutes, axis=1)[:, 1]
    for chain in greedy_chains(minutes, left[left > 0], van):
        links = minutes[chain[:-1], chain[1:]]
        for at, place in enumerate(chain if len(links) else []):
            expected[place] = links[max(at - 1, 0) : at + 1].mean()
    driven = drive_for(geoplan.Study(grid_roads, demand, lots())._travel, van).local * demand["weight"]
    assert driven[left > 0].to_numpy() == pytest.approx(0.9 * expected)
    assert (left == 0).any() and not driven[left == 0].any()


def test_more_days_for_the_same_weights_put_the_stops_farther_apart(grid_study):
    means = [drive_for(grid_study._travel, Van(10, 2, days=days)).local.mean() for days in (3, 15, 75)]
    assert 0 < means[0] < means[1] < means[2]


def test_a_day_is_whole_stops_with_the_weights_as_their_mean():
    daily, random = np.array([0, 0.2, 0.75, 3, 2.5, 0.05]), np.random.default_rng(0)
    days = np.array([draw_stops(daily, random) for _ in range(2000)])
    assert (np.abs(days - daily) < 1).all() and set(days.sum(axis=1)) == {6, 7}
    assert days.mean(axis=0) == pytest.approx(daily, abs=0.04)


@pytest.mark.parametrize(
    ("stops", "minutes", "vans"),
    [
        ([600], [5], 10),  # rounds of 300 minutes
        ([600], [4], 5),  # of 240
        ([600, 600], [5, 3], 10),  # of 300 and 180, which share a shift
        ([65], [5], 1),
        ([60], [16.5], 3),  # the shift ends these rounds
        ([6e6], [4], 50_000),
        ([0], [5], 0),
        ([], [], 0),
    ],
)
def test_a_van_drives_whole_rounds(stops, minutes, vans):
    assert vans_for(5.0 * np.array(stops), np.array(minutes), Van(60, 3, days=5)) == vans


def test_a_van_that_can_reach_no_stop_is_refused(grid_roads):
    study = geoplan.Study(grid_roads, orders(), lots().assign(lat=lots()["lat"] - 0.002), van=Van(9, 3, 3.01))
    for ask in (lambda: study.solve(2), lambda: study.sweep([1, 2])):
        with pytest.raises(InputError, match=r"can make no stop.*Lengthen the shift"):
            ask()


def test_a_routed_plan_holds_both_figures_when_saved_and_reopened(grid_study, tmp_path):
    plan = grid_study.replace(van=Van(10, 2, 9, days=8), rate=0.5).solve(1)
    assert set(plan.unserved["reason"]) == {"too far from every open site for one shift"}
    with pytest.raises(InputError, match="Call it before saving"):
        geoplan.load_plan(plan.save(tmp_path / "estimated")).routes()
    day = plan.routes()
    assert abs(day["stops"].sum() - plan.assignments["weight"].sum() / 8) < 1
    assert json.loads((plan.save(tmp_path / "routed") / "summary.json").read_text())["rounds"] == {
        "estimated": {"transport": plan.costs["transport"], "vans": plan.sites["vans"].tolist()},
        "routed": {"transport": pytest.approx(0.5 * 8 * day["minutes"].sum()), "vans": [day["van"].max()]},
    }
    reopened = geoplan.load_plan(tmp_path / "routed")
    assert reopened.routes()["visits"].tolist() == day["visits"].tolist() and str(reopened) == str(plan)
