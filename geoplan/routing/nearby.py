"""Dijkstra's algorithm, stopped once it has found enough targets: the work is local, whatever the graph."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import in_threads, kernel, spans, thread_count
from geoplan.routing.graph import ByNode, Graph
from geoplan.routing.paths import drop_least, push


class Nearest(NamedTuple):
    """A row for each source: positions among the targets, nearest first. Short rows end in -1 and ``inf``."""

    target: Indices
    cost: Floats


class _Search(NamedTuple):
    """One thread's workspace. Between searches ``cost`` is infinite and ``wanted`` is 0."""

    cost: Floats
    parent: Indices
    arc: Indices
    wanted: Indices
    settled: Indices
    keys: Floats
    heap: Indices

    @staticmethod
    def over(graph: Graph) -> "_Search":
        lists, room = [np.zeros(graph.node_count, np.int32) for _ in range(4)], len(graph.head) + 2
        cost = np.full(graph.node_count, np.inf)
        return _Search(cost, lists[0], lists[1], lists[2], lists[3], np.empty(room), np.empty(room, np.int32))


def nearest_targets(graph: Graph, sources: Indices, targets: Indices, count: int) -> Nearest:
    """The ``count`` targets that each source reaches soonest. Several targets may share a node."""
    shape, at_node = (len(sources), min(count, len(targets))), ByNode.at(targets, graph.node_count)
    found = Nearest(np.full(shape, -1, np.int32), np.full(shape, np.inf))

    def fill(run: slice) -> None:
        search = _Search.over(graph)
        search.wanted[:] = np.diff(at_node.start)
        _fill_nearest(graph, search, sources[run], at_node, found.target[run], found.cost[run])

    in_threads(fill, spans(len(sources), 4 * thread_count()))
    return found


def shortest_paths(graph: Graph, sources: Indices, targets: Indices) -> list[Indices]:
    """The arcs, as the graph was given them, from each source to its own target, which it must reach."""
    search, order = _Search.over(graph), np.argsort(sources, kind="stable")
    paths = [np.empty(0, np.int32)] * len(sources)
    for pairs in np.split(order, np.flatnonzero(np.diff(sources[order])) + 1) if len(order) else ():
        source, ends = int(sources[pairs[0]]), targets[pairs]
        search.wanted[ends] = 1
        count = _settle(graph, search, source, len(set(ends.tolist())))
        for pair, end in zip(pairs.tolist(), ends.tolist(), strict=True):
            steps = _walk_back(search.parent, search.arc, source, end, search.heap)
            paths[pair] = search.heap[:steps][::-1].copy()
        search.cost[search.settled[:count]], search.wanted[ends] = np.inf, 0
    return paths


@kernel
def _settle(graph: Graph, search: _Search, source: int, enough: int) -> int:
    """Settle nodes until their ``wanted`` sum to ``enough``; return how many. Only those keep a cost."""
    cost, keys, heap = search.cost, search.keys, search.heap
    cost[source], keys[0], heap[0] = 0.0, 0.0, source
    count = source * 0  # not a literal, or the heap's kernels would be compiled twice
    size = count + 1
    while size > 0 and enough > 0:
        key, node = keys[0], heap[0]
        size = drop_least(keys, heap, size)
        if key > cost[node]:
            continue
        search.settled[count] = node
        count += 1
        enough -= search.wanted[node]
        for arc in range(graph.start[node], graph.start[node + 1]):
            head, through = graph.head[arc], key + graph.cost[arc]
            if through < cost[head]:
                cost[head], search.parent[head], search.arc[head] = through, node, graph.arc[arc]
                size = push(keys, heap, size, through, head)
    for at in range(size):
        if keys[at] == cost[heap[at]]:
            cost[heap[at]] = np.inf
    return count


@kernel
def _fill_nearest(
    graph: Graph, search: _Search, sources: Indices, at_node: ByNode, target: Indices, cost: Floats
) -> None:
    width = target.shape[1]
    for row in range(len(sources)):
        filled = 0
        for at in range(_settle(graph, search, np.int64(sources[row]), width)):  # type: ignore[arg-type]
            node = search.settled[at]
            for entry in range(at_node.start[node], at_node.start[node + 1]):
                if filled < width:
                    target[row, filled], cost[row, filled] = at_node.item[entry], search.cost[node]
                    filled += 1
            search.cost[node] = np.inf


@kernel
def _walk_back(parent: Indices, arc: Indices, source: int, node: int, path: Indices) -> int:
    steps = 0
    while node != source and steps < len(path):
        path[steps], node = arc[node], parent[node]
        steps += 1
    return steps
