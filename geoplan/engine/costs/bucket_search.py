"""Shortest paths from one site, only as far as they can matter.

Nodes are scanned band by band in order of cost, and in any order within a band. A few are scanned twice,
but there is no heap, which on road networks is several times quicker than Dijkstra's algorithm.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel
from geoplan.engine.costs.columns import Columns, offsets
from geoplan.routing.graph import Graph


class Flood(NamedTuple):
    """One thread's workspace. ``cost`` equals ``limit`` except at the nodes of the latest search."""

    graph: Graph
    band: float
    limit: Floats
    cost: Floats
    via: Indices
    waiting: Mask
    reached: Indices
    now: Indices
    later: Indices

    @staticmethod
    def over(graph: Graph, band: float, limit: Floats) -> "Flood":
        """Searches will enter a node only at a cost below its ``limit``."""
        lists = [np.empty(graph.node_count + 1, np.int32) for _ in range(4)]
        return Flood(graph, band, limit, limit.copy(), lists[0], np.zeros(graph.node_count, bool), *lists[1:])


class Homes(NamedTuple):
    """The clients at node v are ``client[start[v]:start[v + 1]]``."""

    start: Indices
    client: Indices

    @staticmethod
    def at(nodes: Indices, node_count: int) -> "Homes":
        start = offsets(np.bincount(nodes, minlength=node_count))
        return Homes(start.astype(np.int32), np.argsort(nodes, kind="stable").astype(np.int32))


def band_width(graph: Graph) -> float:
    positive = graph.cost[graph.cost > 0]
    return 2.0 * float(np.median(positive)) if len(positive) else 1.0


@kernel
def search(flood: Flood, source: int) -> int:
    """Fill ``cost``, and ``via`` with each node's last arc; return how many nodes ``reached`` lists."""
    graph, band, limit, cost, via, waiting, reached, now, later = flood
    start, heads, lengths = graph.start, graph.head, graph.cost
    if not cost[source] > 0.0:
        return 0
    cost[source], via[source], reached[0], later[0] = 0.0, -1, source, source
    count, pending, horizon = 1, 1, 0.0
    while pending > 0:
        now, later = later, now
        due, pending, least = pending, 0, np.inf
        for index in range(due):
            node = np.uint32(now[index])
            here = cost[node]
            if here > horizon:
                later[pending] = node
                pending += 1
                least = min(least, here)
                continue
            waiting[node] = False
            for arc in range(np.uint32(start[node]), np.uint32(start[node + np.uint32(1)])):
                head, through = np.uint32(heads[arc]), here + lengths[arc]
                if through < cost[head]:
                    reached[count] = head
                    count += cost[head] == limit[head]
                    cost[head], via[head] = through, arc
                    later[pending] = head
                    pending += not waiting[head]
                    waiting[head] = True
                    least = min(least, through)
        horizon = least + band
    return count


@kernel
def forget(flood: Flood, count: int) -> None:
    for index in range(count):
        node = np.uint32(flood.reached[index])
        flood.cost[node] = flood.limit[node]


@kernel
def fill_columns(
    out: Flood, back: Flood, round_trip: bool, sources: Indices, homes: Homes, caps: Floats, found: Columns
) -> int:
    """Write a column for each source while there is room; return how many were written."""
    filled = 0
    for column in range(len(sources)):
        if filled + len(caps) >= len(found.client):
            return column
        count = search(out, sources[column])
        count_back = search(back, sources[column]) if round_trip else 0
        for index in range(count):
            node = np.uint32(out.reached[index])
            cost = out.cost[node]
            if round_trip:
                cost += back.cost[node] if back.cost[node] < back.limit[node] else np.inf
            for home in range(np.uint32(homes.start[node]), np.uint32(homes.start[node + np.uint32(1)])):
                client = homes.client[home]
                found.client[filled], found.cost[filled] = client, cost
                filled += cost < caps[np.uint32(client)]
        found.start[column + 1] = filled
        forget(out, count)
        forget(back, count_back)
    return len(sources)


@kernel
def trace(
    flood: Flood, tail: Indices, values: Floats, source: int, targets: Indices, sums: Floats, stack: Indices
) -> tuple[Floats, Floats]:
    """The cost from ``source`` to each target, and the sum of ``values`` on that path.

    ``sums`` is NaN throughout, before and after.
    """
    count = search(flood, source)
    travel, other = np.empty(len(targets)), np.empty(len(targets))
    for index in range(len(targets)):
        node = targets[index]
        if not flood.cost[node] < flood.limit[node]:
            travel[index] = other[index] = np.inf
            continue
        sums[source], depth = 0.0, 0
        while np.isnan(sums[node]):
            stack[depth] = node
            depth += 1
            node = tail[flood.via[node]]
        for step in range(depth - 1, -1, -1):
            arc = flood.via[stack[step]]
            sums[stack[step]] = sums[tail[arc]] + values[arc]
        travel[index], other[index] = flood.cost[targets[index]], sums[targets[index]]
    for index in range(count):
        sums[flood.reached[index]] = np.nan
    forget(flood, count)
    return travel, other
