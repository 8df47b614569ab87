"""Bucket search: shortest paths from one source, pruned by a limit at each node.

Nodes are scanned bucket by bucket in order of cost, and in any order within one, as in delta-stepping (Meyer
and Sanders 2003). A few are scanned twice, but there is no heap, which on road networks is several times
quicker than Dijkstra's algorithm.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph


class BucketSearch(NamedTuple):
    """One thread's workspace. ``cost`` equals ``limit`` except at the nodes of the latest search."""

    graph: Graph
    bucket: float
    limit: Floats
    cost: Floats
    via: Indices
    waiting: Mask
    reached: Indices
    now: Indices
    later: Indices

    @staticmethod
    def over(graph: Graph, bucket: float, limit: Floats) -> "BucketSearch":
        """Searches will enter a node only at a cost below its ``limit``."""
        lists = [np.empty(graph.node_count + 1, np.int32) for _ in range(4)]
        return BucketSearch(
            graph, bucket, limit, limit.copy(), lists[0], np.zeros(graph.node_count, bool), *lists[1:]
        )


def bucket_width(graph: Graph) -> float:
    positive = graph.cost[graph.cost > 0]
    return 2.0 * float(np.median(positive)) if len(positive) else 1.0


@kernel
def bucket_search(space: BucketSearch, source: int) -> int:
    """Fill ``cost``, and ``via`` with each node's last arc; return how many nodes ``reached`` lists."""
    graph, bucket, limit, cost, via, waiting, reached, now, later = space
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
        horizon = least + bucket
    return count


@kernel
def reset(space: BucketSearch, count: int) -> None:
    for index in range(count):
        node = np.uint32(space.reached[index])
        space.cost[node] = space.limit[node]


@kernel
def trace(
    space: BucketSearch,
    tail: Indices,
    values: Floats,
    source: int,
    targets: Indices,
    sums: Floats,
    stack: Indices,
) -> tuple[Floats, Floats]:
    """The cost from ``source`` to each target, and the sum of ``values`` on that path.

    ``sums`` is NaN throughout, before and after.
    """
    count = bucket_search(space, source)
    travel, other = np.empty(len(targets)), np.empty(len(targets))
    for index in range(len(targets)):
        node = targets[index]
        if not space.cost[node] < space.limit[node]:
            travel[index] = other[index] = np.inf
            continue
        sums[source], depth = 0.0, 0
        while np.isnan(sums[node]):
            stack[depth] = node
            depth += 1
            node = tail[space.via[node]]
        for step in range(depth - 1, -1, -1):
            arc = space.via[stack[step]]
            sums[stack[step]] = sums[tail[arc]] + values[arc]
        travel[index], other[index] = space.cost[targets[index]], sums[targets[index]]
    for index in range(count):
        sums[space.reached[index]] = np.nan
    reset(space, count)
    return travel, other
