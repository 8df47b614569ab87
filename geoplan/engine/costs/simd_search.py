"""Savings of many neighbouring sites from one search.

Sites that lie close together reach the rest of the network in nearly the same order. So a convoy of them is
searched at once, each node holding one cost for each site, and an arc is relaxed for all by vector
instructions (Yanagisawa 2010). The costs equal those of separate searches to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import kernel
from geoplan.engine.costs.bucket_search import Flood, Homes
from geoplan.routing.graph import Graph

LANES = 32
_NODES_PER_CONVOY = 400
BYTES_PER_NODE = 8 * LANES


class Convoy(NamedTuple):
    """One thread's workspace. ``lanes[node]`` holds each site's cost, and ``flood.cost`` their least."""

    flood: Flood
    lanes: Floats

    @staticmethod
    def on(flood: Flood) -> "Convoy":
        # A negative limit left in a lane would pass for a short way back.
        limit = np.maximum(flood.limit, 0.0)
        return Convoy(
            flood._replace(limit=limit, cost=limit.copy()), np.repeat(limit, LANES).reshape(-1, LANES)
        )


def gather(graph: Graph, nodes: Indices) -> Indices:
    """Rows of positions in ``nodes`` that lie close together, filled up with -1."""
    waiting = Homes.at(nodes, graph.node_count)
    rows = np.full((len(nodes), LANES), -1, np.int32)
    return rows[: _gather(graph, waiting, rows)].copy()


@kernel
def _gather(graph: Graph, sites: Homes, rows: Indices) -> int:
    cursor, seen_by = sites.start.copy(), sites.start * 0
    queue = np.empty(len(cursor), np.int32)
    count = 0
    for seed in range(len(cursor) - 1):
        while cursor[seed] < sites.start[seed + 1]:
            count += 1
            queue[0], seen_by[seed] = seed, count
            done, queued, lane = 0, 1, 0
            while done < min(queued, _NODES_PER_CONVOY) and lane < LANES:
                node = queue[done]
                done += 1
                while cursor[node] < sites.start[node + 1] and lane < LANES:
                    rows[count - 1, lane] = sites.client[cursor[node]]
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
def _search(convoy: Convoy, sources: Indices) -> int:
    graph, band, limit, least_cost, _, waiting, reached, now, later = convoy.flood
    start, heads, lengths, lanes = graph.start, graph.head, graph.cost, convoy.lanes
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
        horizon = max(horizon, least + band)
    return count


@kernel
def _forget(convoy: Convoy, count: int) -> None:
    flood, lanes = convoy
    for node in flood.reached[:count]:
        limit = flood.cost[node] = flood.limit[node]
        for lane in range(lanes.shape[1]):
            lanes[node, lane] = limit


@kernel
def add_savings(
    out: Convoy,
    back: Convoy,
    round_trip: bool,
    sources: Indices,
    homes: Homes,
    radii: Floats,
    weights: Floats,
    saving: Floats,
) -> None:
    """``sources`` and ``saving`` have a row for each convoy. A lane left at its limit saves nothing."""
    for row in range(len(sources)):
        count = _search(out, sources[row])
        count_back = _search(back, sources[row]) if round_trip else 0
        total = saving[row]
        for node in out.flood.reached[:count]:
            there, home = out.lanes[node], back.lanes[node]
            for at in range(homes.start[node], homes.start[node + 1]):
                radius, weight = radii[homes.client[at]], weights[homes.client[at]]
                for lane in range(len(total)):
                    gain = radius - (there[lane] + home[lane] if round_trip else there[lane])
                    total[lane] += weight * (gain if gain > 0.0 else 0.0)
        _forget(out, count)
        _forget(back, count_back)
