import numpy as np
import pytest

from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.roads import RoadCosts
from geoplan.routing.graph import Graph
from geoplan.routing.simd_search import batch_sources
from tests.engine.costs.test_costs import DIRECTIONS, all_pairs, random_arcs

# Enough for RoadCosts to multiplier them in batches, with many on each node.
SITES = 1100


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_savings_agree_with_networkx(direction):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        nodes, *_ = arcs = random_arcs(rng)
        clients, sites = rng.integers(nodes, size=25), rng.integers(nodes, size=SITES)
        between = all_pairs(*arcs)
        out, back = between[np.ix_(sites, clients)].T, between[np.ix_(clients, sites)]
        trips = {"outbound": out, "inbound": back, "round-trip": out + back}[direction]
        radii, weights = rng.uniform(0, 20, 25) * (rng.random(25) < 0.7), rng.integers(0, 4, 25) * 1.0
        order = rng.permutation(SITES).astype(np.int32)
        costs = RoadCosts(Graph.from_arcs(*arcs), clients, sites, direction)
        expected = weights @ np.maximum(0, radii[:, None] - trips[:, order])
        assert costs.savings(order, radii, weights, Control()) == pytest.approx(expected)


def test_every_site_joins_one_batch_of_neighbours():
    path = np.arange(999)
    graph = Graph.from_arcs(1000, [*path, *(path + 1)], [*(path + 1), *path], np.ones(1998))
    nodes = np.random.default_rng(0).permutation(1000).astype(np.int32)
    rows = batch_sources(graph, nodes)
    assert sorted(rows[rows >= 0]) == list(range(1000))
    assert max(np.ptp(nodes[row[row >= 0]]) for row in rows) == rows.shape[1] - 1


def test_pricing_gives_up_when_the_time_is_over():
    costs = RoadCosts(Graph.from_arcs(2, [0], [1], [1.0]), np.array([1]), np.zeros(SITES, int))
    with pytest.raises(OutOfTimeError):
        costs.savings(np.arange(SITES, dtype=np.int32), np.ones(1), np.ones(1), Control(deadline=0))
