"""Shortest paths from several sources at once, by Dijkstra's algorithm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph


class Forest(NamedTuple):
    """Each node's shortest path from its nearest source.

    ``source`` is a position among the sources, ``parent`` the node before and ``arc`` the arc from it; each
    is -1 where there is none.
    """

    cost: Floats
    source: Indices
    parent: Indices
    arc: Indices


def shortest_forest(
    graph: Graph, sources: ArrayLike, head_start: Floats | None = None, until: float = np.inf
) -> Forest:
    """Ties go by a fixed order. ``head_start`` is each source's own cost, 0 by default.

    Nodes that cost ``until`` or more are not reached, and are given that cost.
    """
    nodes = np.array(sources, np.int32)
    first_cost = np.zeros(len(nodes)) if head_start is None else np.array(head_start, np.float64)
    forest = Forest(
        np.full(graph.node_count, until), *(np.full(graph.node_count, -1, np.int32) for _ in range(3))
    )
    room = len(nodes) + len(graph.head) + 1
    _dijkstra(graph, nodes, first_cost, forest, np.empty(room), np.empty(room, np.int32))
    return forest


@kernel
def push(keys: Floats, nodes: Indices, size: int, key: float, node: int) -> int:
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        above = (at - 1) >> 1
        keys[at], nodes[at] = keys[above], nodes[above]
        at = above
    keys[at], nodes[at] = key, node
    return size + 1


@kernel
def drop_least(keys: Floats, nodes: Indices, size: int) -> int:
    size -= 1
    key, node = keys[size], nodes[size]
    at = 0
    while 2 * at + 1 < size:
        below = 2 * at + 1
        below += keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        keys[at], nodes[at] = keys[below], nodes[below]
        at = below
    keys[at], nodes[at] = key, node
    return size


@kernel
def _dijkstra(
    graph: Graph, sources: Indices, first_cost: Floats, forest: Forest, keys: Floats, nodes: Indices
) -> None:
    """A street is followed to its next junction without the heap, since most nodes may lie along streets.

    Such a node may be labelled again, when the street is followed from its other end.
    """
    cost, start = forest.cost, graph.start
    size = len(sources) * 0  # not a literal, or the heap's kernels would be compiled twice
    for position in range(len(sources)):
        node = sources[position]
        if first_cost[position] < cost[node]:
            cost[node], forest.source[node] = first_cost[position], position
            size = push(keys, nodes, size, cost[node], node)
    while size > 0:
        key, node = keys[0], nodes[0]
        size = drop_least(keys, nodes, size)
        if key > cost[node]:
            continue
        source = forest.source[node]
        for leaving in range(start[node], start[node + 1]):
            tail, arc = node + 0, leaving + 0
            while True:
                head, through = graph.head[arc], cost[tail] + graph.cost[arc]
                shorter = through < cost[head]
                # Rounding may hide the parent's gain from its child, which must still share its source.
                if not (shorter or (forest.parent[head] == tail and forest.source[head] != source)):
                    break
                if shorter:
                    cost[head], forest.parent[head], forest.arc[head] = through, tail, graph.arc[arc]
                forest.source[head] = source
                arc, ways = start[head] + 0, start[head + 1] - start[head]
                if ways == 2 and graph.head[arc] == tail:
                    arc += 1
                elif ways != 1 and not (ways == 2 and graph.head[arc + 1] == tail):
                    if shorter:
                        size = push(keys, nodes, size, through, head)
                    break
                tail = head + 0
