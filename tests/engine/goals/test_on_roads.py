from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geoplan.engine.control import Control
from geoplan.engine.costs.drive import Drive
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.goals import checked_request
from geoplan.engine.solve import solve
from geoplan.routing.graph import Graph


@pytest.mark.parametrize("direction", ["outbound", "inbound", "round-trip"])
def test_minimax_without_a_matrix_is_exact_despite_ties_and_rounding(direction):
    """Sums of tenths tie often, and round differently from each end of a path."""
    for seed in range(12):
        rng, nodes = np.random.default_rng(seed), np.arange(40, dtype=np.int32)
        tail, head = np.tile(nodes, 3), np.concatenate([(nodes + step) % 40 for step in (1, -1, 5)])
        length, sites = rng.integers(1, 5, 120) / 10, rng.permutation(nodes)[:16]
        apart = dijkstra(csr_array((length, (tail, head))))
        cost = {"outbound": apart.T, "inbound": apart, "round-trip": apart + apart.T}[direction][:, sites]
        best = min(cost[:, trio].min(axis=1).max() for trio in combinations(range(16), 3))
        roads = RoadCosts(Graph.from_arcs(40, tail, head, length), nodes, sites, direction)
        answer = solve(roads, np.ones(40), checked_request(16, k=3, goal="minimax"), Control(gap=0))
        assert (answer.objective, answer.lower_bound) == pytest.approx((best, best))


def test_a_shift_that_a_spread_plan_keeps_needs_no_table_of_trips():
    """The road is longer than a shift, and a table of the trips within one would not fit in memory."""
    nodes = np.arange(400, dtype=np.int32)
    graph = Graph.from_arcs(400, np.r_[nodes[:-1], nodes[1:]], np.r_[nodes[1:], nodes[:-1]], np.ones(798))
    request = checked_request(
        400, k=4, drive=Drive(10.0, 1.0, 600.0, np.ones(400)), is_new=nodes % 100 != 0, max_new=2
    )
    roads = RoadCosts(graph, nodes, nodes, "round-trip")
    answer = solve(roads, np.ones(400), request, Control(gap=0.05, memory=2e6))
    assert (answer.assignment >= 0).all() and (answer.sites % 100 == 0).sum() >= 2
