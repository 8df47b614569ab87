from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geoplan.engine.control import Control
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
