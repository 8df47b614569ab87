"""A smaller graph with the same shortest paths, up to rounding, between the nodes that matter."""

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph


def without_waypoints(graph: Graph, needed: Indices) -> tuple[Graph, Indices]:
    """Join the arcs through nodes that only lie along a street. Also return each node's new number."""
    tail = graph.tail
    kept = ~_waypoints(graph, tail)
    kept[needed] = True
    number, arcs = np.cumsum(kept, dtype=np.int32) - 1, np.flatnonzero(kept[tail])
    head, cost = graph.head[arcs], graph.cost[arcs]
    _extend(graph, kept, tail[arcs], head, cost)
    return Graph.from_arcs(int(kept.sum()), number[tail[arcs]], number[head], cost), number


def _waypoints(graph: Graph, tail: Indices) -> Mask:
    """The nodes with one way in and another out, or with two neighbours that are each linked both ways."""
    count = graph.node_count
    ways, turned = np.diff(graph.start), graph.reversed()
    nodes = np.flatnonzero((ways == np.bincount(graph.head, minlength=count)) & (ways >= 1) & (ways <= 2))
    (after, last_after), (before, last_before) = (
        (side.head[side.start[nodes]], side.head[side.start[nodes + 1] - 1]) for side in (graph, turned)
    )
    both_ways = (after != last_after) & (
        (after == before) & (last_after == last_before) | (after == last_before) & (last_after == before)
    )
    along = np.zeros(count, bool)
    along[nodes] = np.where(ways[nodes] == 1, after != before, both_ways)
    along[tail[tail == graph.head]] = False
    return along


@kernel
def _extend(graph: Graph, kept: Mask, tail: Indices, head: Indices, cost: Floats) -> None:
    for index in range(len(tail)):
        before = tail[index]
        while not kept[head[index]]:
            arc = graph.start[head[index]]
            if graph.head[arc] == before:
                arc += 1
            before, head[index] = head[index], graph.head[arc]
            cost[index] += graph.cost[arc]
