import networkx as nx
import numpy as np
import pytest

from geoplan.routing.graph import Graph
from geoplan.routing.nearby import nearest_targets, shortest_paths


@pytest.mark.parametrize("seed", range(10))
def test_nearest_targets_and_paths_agree_with_networkx(seed):
    rng = np.random.default_rng(seed)
    tail, head, cost = *rng.integers(40, size=(2, 90)), rng.integers(0, 6, 90).astype(float)
    graph, twin = Graph.from_arcs(40, tail, head, cost), nx.MultiDiGraph()
    twin.add_nodes_from(range(40))
    twin.add_weighted_edges_from(zip(tail, head, cost, strict=True))
    true = nx.floyd_warshall_numpy(twin)
    sources, targets = rng.integers(40, size=(2, 30), dtype=np.int32)

    found, between = nearest_targets(graph, sources, targets, 7), true[np.ix_(sources, targets)]
    assert (found.cost == np.sort(between)[:, :7]).all()
    assert (np.take_along_axis(np.c_[between, np.full(30, np.inf)], found.target, 1) == found.cost).all()
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in found.target)

    linked = np.isfinite(true[sources, targets])
    sources, targets = sources[linked], targets[linked]
    for source, target, arcs in zip(sources, targets, shortest_paths(graph, sources, targets), strict=True):
        assert [source, *head[arcs]] == [*tail[arcs], target]
        assert cost[arcs].sum() == true[source, target]
