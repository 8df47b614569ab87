import itertools

import numpy as np
import pytest

import geoplan
from geoplan.planning import rounds
from geoplan.planning.rounds import Chains, draw_stops, drive_for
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
