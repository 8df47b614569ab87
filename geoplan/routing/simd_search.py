"""SIMD multi-source search: shortest paths from many neighbouring sources at once.

Sources that lie close together reach the rest of the network in nearly the same order. So each node holds one
cost for each source of a batch, and an arc is relaxed for all by vector instructions (Yanagisawa 2010). The
costs equal those of separate searches to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import kernel
from geoplan.routing.bucket_search import BucketSearch
from geoplan.routing.graph import ByNode, Graph

LANES = 32
_NODES_PER_BATCH = 400
BYTES_PER_NODE = 8 * LANES


class SimdSearch(NamedTuple):
    """One thread's workspace. ``lanes[node]`` holds each source's cost, and ``space.cost`` their least."""

    space: BucketSearch
    lanes: Floats

    @staticmethod
    def on(space: BucketSearch) -> "SimdSearch":
        # A negative limit left in a lane would pass for a short way back.
        limit = np.maximum(space.limit, 0.0)
        return SimdSearch(
            space._replace(limit=limit, cost=limit.copy()), np.repeat(limit, LANES).reshape(-1, LANES)
        )


def batch_sources(graph: Graph, nodes: Indices) -> Indices:
    """Rows of positions in ``nodes`` that lie close together, filled up with -1."""
    waiting = ByNode.at(nodes, graph.node_count)
    rows = np.full((len(nodes), LANES), -1, np.int32)
    return rows[: _batch_sources(graph, waiting, rows)].copy()


@kernel
def _batch_sources(graph: Graph, sources: ByNode, rows: Indices) -> int:
    cursor, seen_by = sources.start.copy(), sources.start * 0
    queue = np.empty(len(cursor), np.int32)
    count = 0
    for seed in range(len(cursor) - 1):
        while cursor[seed] < sources.start[seed + 1]:
            count += 1
            queue[0], seen_by[seed] = seed, count
            done, queued, lane = 0, 1, 0
            while done < min(queued, _NODES_PER_BATCH) and lane < LANES:
                node = queue[done]
                done += 1
                while cursor[node] < sources.start[node + 1] and lane < LANES:
                    rows[count - 1, lane] = sources.item[cursor[node]]
                    cursor[node] += 1
                    lane += 1
                for head in graph.head[graph.start[node] : graph.start[node + 1]]:
                    if seen_by[head] != count:
                        queue[queued], seen_by[head] = head, count
                        queued += 1
    return count


@intrinsic  # type: ignore[untyped-decorator]
def _relax(_context: Any, lanes: Any, node: Any, head: Any, length: Any) -> Any:
    """``lanes[head] = minimum(lanes[head], lanes[node] + length)``; true if any lane fell."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        rows = builder.bitcast(data, vector.as_pointer())
        source, target = (builder.gep(rows, [row]) for row in arguments[1:3])
        step = builder.insert_element(vector(ir.Undefined), arguments[3], ir.IntType(32)(0))
        step = builder.shuffle_vector(step, step, ir.VectorType(ir.IntType(32), LANES)(None))
        through, known = builder.fadd(builder.load(source, align=8), step), builder.load(target, align=8)
        fell = builder.fcmp_ordered("<", through, known)
        builder.store(builder.select(fell, through, known), target, align=8)
        return builder.icmp_unsigned("!=", builder.bitcast(fell, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(lanes, types.int64, types.int64, types.float64), emit


@kernel
def simd_search(simd: SimdSearch, sources: Indices) -> int:
    graph, bucket, limit, least_cost, _, waiting, reached, now, later = simd.space
    start, heads, lengths, lanes = graph.start, graph.head, graph.cost, simd.lanes
    count = pending = 0
    for lane in range(LANES):
        source = sources[lane]
        if source >= 0 and limit[source] > 0.0:
            lanes[source, lane] = 0.0
            if not waiting[source]:
                least_cost[source], waiting[source] = 0.0, True
                reached[count] = later[count] = source
                count = pending = count + 1
    horizon = 0.0
    while pending > 0:
        now, later = later, now
        due, pending, least = pending, 0, np.inf
        for index in range(due):
            node = np.uint32(now[index])
            here = least_cost[node]
            if here > horizon:
                later[pending] = node
                pending += 1
                least = min(least, here)
                continue
            waiting[node] = False
            for arc in range(np.uint32(start[node]), np.uint32(start[node + np.uint32(1)])):
                head, length = np.uint32(heads[arc]), lengths[arc]
                fell = _relax(lanes, node, head, length)
                before = least_cost[head]
                after = least_cost[head] = min(before, here + length)
                reached[count], later[pending] = head, head
                count += fell & (before == limit[head])
                pending += fell & ~waiting[head]
                waiting[head] |= fell
                least = min(least, after if fell else np.inf)
        horizon = max(horizon, least + bucket)
    return count


@kernel
def simd_reset(simd: SimdSearch, count: int) -> None:
    space, lanes = simd
    for node in space.reached[:count]:
        limit = space.cost[node] = space.limit[node]
        for lane in range(lanes.shape[1]):
            lanes[node, lane] = limit
