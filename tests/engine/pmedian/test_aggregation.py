"""Demand that aggregates along the streets: the contracted graph, and the search that starts on it."""

import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.costs.limited import within
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.pmedian.descent import Aggregation
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.routing.graph import Graph
from tests.engine.costs.test_costs import DIRECTIONS, all_pairs
from tests.engine.pmedian.test_search import brute_force, cost_of, random_problem


def cut_streets(rng, direction, junctions=8, cuts=6):
    """Loops, parallel and one-way streets and islands, each cut at several nodes. Every node is a client."""
    arcs, nodes = [], junctions
    for one, other in rng.integers(junctions, size=(rng.integers(junctions, 3 * junctions), 2)):
        count = rng.integers(cuts)
        path, nodes = [one, *range(nodes, nodes + count), other], nodes + count
        for way in [path, path[::-1]][: rng.choice([1, 2, 2])]:
            arcs += zip(way[:-1], way[1:], rng.integers(0, 4, count + 1), strict=True)
    tail, head, length = np.array(arcs).T
    sites = rng.integers(nodes, size=8)
    between = all_pairs(nodes, tail, head, length * 1.0)
    out, back = between[sites].T, between[:, sites]
    matrix = {"outbound": out, "inbound": back, "round-trip": out + back}[direction]
    return RoadCosts(Graph.from_arcs(nodes, tail, head, length), np.arange(nodes), sites, direction), matrix


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_contracted_graph_is_smaller_and_has_the_same_trips(direction):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        costs, matrix = cut_streets(rng, direction)
        clients = rng.choice(len(matrix), 4, replace=False)
        coarse = costs.coarsened(clients)
        assert np.array_equal(coarse.dense(np.arange(8, dtype=np.int32)), matrix[clients])
        assert coarse.graph.node_count < costs.graph.node_count


def test_a_search_that_starts_on_aggregates_is_proven_on_every_client(monkeypatch):
    monkeypatch.setattr("geoplan.engine.pmedian.descent._FEWEST_AGGREGATES", 10)
    monkeypatch.setattr("geoplan.engine.pmedian.descent._AGGREGATES_PER_SITE", 1)
    monkeypatch.setattr("geoplan.engine.pmedian.descent._LEAST_GAIN", 1)
    carried, disaggregate = [], Aggregation.disaggregated
    monkeypatch.setattr(
        Aggregation, "disaggregated", lambda *given: carried.append(1) or disaggregate(*given)
    )
    for seed in range(90):
        check_against_brute_force(seed, DIRECTIONS[seed % 3])
    assert len(carried) > 10


def check_against_brute_force(seed, direction):
    rng = np.random.default_rng(seed)
    costs, matrix = cut_streets(rng, direction)
    limit = rng.choice([np.inf, np.inf, 20])
    problem, matrix = random_problem(rng, within(costs, limit)), np.where(matrix > limit, np.inf, matrix)
    outcome, optimum = solve_pmedian(problem, Control(gap=0, seed=seed)), brute_force(problem, matrix)
    assert outcome.objective == pytest.approx(cost_of(problem, matrix, outcome.sites))
    assert outcome.objective == pytest.approx(optimum)
    assert optimum * (1 - 1e-8) <= outcome.lower_bound <= optimum * (1 + 1e-14)
