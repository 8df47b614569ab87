"""Contraction hierarchies (Geisberger, Sanders, Schultes and Delling 2008).

Nodes are removed one by one, the least important first, and shortcuts keep the costs between the others.
Every shortest path then has an equal that first climbs to more important nodes and then only descends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import drop_least, push

# A witness search that gives up only adds a needless shortcut.
_MOST_SETTLED = 60
_ARCS_BETWEEN_CHECKS = 5_000_000
_LEVEL_WEIGHT, _TOLERANCE = 0.1, 0.15
_WAITING, _USED, _DONE = range(3)


class Hierarchy(NamedTuple):
    """Nodes are renumbered by ``position``, so that the arcs of ``up`` and ``down`` lead to lower numbers.

    ``up`` holds the arcs that leave a node for a more important one, and ``down``, reversed, those that
    arrive from one. Nodes that are close in ``locality`` are mostly close on the roads.
    """

    position: Indices
    locality: Indices
    up: Graph
    down: Graph


class _Lists(NamedTuple):
    """Growing adjacency lists. List v has the arcs out of node v, and ``incoming + v`` those into it."""

    incoming: int
    first: Indices
    size: Indices
    room: Indices
    other: Indices
    cost: Floats


class _Queue(NamedTuple):
    """``counters`` holds the nodes in the heap, the places used in the lists, and the nodes in ``order``."""

    keys: Floats
    nodes: Indices
    level: Indices
    order: Indices
    counters: Indices


class _Witness(NamedTuple):
    """Between searches ``label`` is ``inf`` and ``wanted`` is negative."""

    label: Floats
    wanted: Floats
    reached: Indices
    keys: Floats
    nodes: Indices


def contract(graph: Graph, check: Callable[[], None]) -> Hierarchy:
    """``check`` is called several times a second, and may raise."""
    count, out = graph.node_count, _simple(graph)
    into = out.reversed()
    symmetric = np.array_equal(out.head, into.head) and np.array_equal(out.start, into.start)
    symmetric = symmetric and np.array_equal(out.cost, into.cost)
    sides = [out] if symmetric else [out, into]
    size = indices(np.concatenate([np.diff(side.start) for side in sides]))
    other, cost = (np.concatenate(part) for part in zip(*((it.head, it.cost) for it in sides), strict=True))
    lists = _Lists(len(size) - count, indices(np.cumsum(size) - size), size, size.copy(), other, cost)
    # Each priority is worked out when its node comes up, so these need only be low enough.
    guess = np.minimum(size[:count], size[-count:]) / 8
    nodes = indices(np.argsort(guess, kind="stable"))
    queue = _Queue(guess[nodes], nodes, 0 * nodes, 0 * nodes, indices([count, len(other), 0]))
    witness = _Witness(np.full(count, np.inf), np.full(count, -1.0), 0 * nodes, np.empty(count), 0 * nodes)
    while queue.counters[_WAITING]:
        check()
        if not _contract_some(lists, queue, witness):
            more = 2 * len(lists.other) + 16
            lists = lists._replace(other=np.resize(lists.other, more), cost=np.resize(lists.cost, more))
    position, locality = np.full(count, -1, np.int32), np.zeros(count, np.int32)
    _arrange(lists, queue.order, position, locality)
    up = _frozen(lists, 0, position)
    return Hierarchy(position, locality, up, up if symmetric else _frozen(lists, count, position))


def _simple(graph: Graph) -> Graph:
    """Without loops, with only the cheapest of parallel arcs, and with each node's arcs in order of head."""
    tail = graph.tail
    ends = tail.astype(np.int64) * graph.node_count + graph.head
    order = np.argsort(ends, kind="stable")
    first = np.flatnonzero(np.diff(ends[order], prepend=-1))
    tail, head = tail[order[first]], graph.head[order[first]]
    cost = np.where(tail == head, np.inf, np.minimum.reduceat(graph.cost[order], first))
    return Graph.from_arcs(graph.node_count, tail, head, cost)


def _frozen(lists: _Lists, side: int, position: Indices) -> Graph:
    """A list no longer changes once its node is removed, and then holds only more important nodes."""
    at = side + np.argsort(position)
    start = indices(np.append(0, np.cumsum(lists.size[at])))
    arc = indices(np.repeat(lists.first[at] - start[:-1], lists.size[at]) + np.arange(start[-1]))
    return Graph(start, position[lists.other[arc]], lists.cost[arc], arc)


@kernel
def _contract_some(lists: _Lists, queue: _Queue, witness: _Witness) -> bool:
    """Remove nodes for a while, with lazy updates of their priorities. False if the lists need more room."""
    incoming, first, size, room, other, cost = lists
    keys, nodes, level, order, counters = queue
    shortcuts, work = np.empty((0, 2), np.int32), 0
    while counters[_WAITING] > 0 and work < _ARCS_BETWEEN_CHECKS:
        node, waiting = nodes[0] + 0, counters[_WAITING] + 0  # as 64 bits, so that callees compile once
        ins, outs = size[incoming + node], size[node]
        if len(shortcuts) <= ins * outs:
            shortcuts = np.empty((2 * ins * outs + 1, 2), np.int32)
        added, scanned = _find_shortcuts(lists, witness, node, shortcuts)
        work += scanned + 20
        priority = added * (1 if incoming else 2) / (ins + outs + 1) + _LEVEL_WEIGHT * level[node]
        if priority > keys[0] + _TOLERANCE:
            again = nodes[0]
            push(keys, nodes, drop_least(keys, nodes, waiting), priority, again)
            continue
        needed = 0
        for side in (0, incoming):
            for arc in range(first[side + node], first[side + node] + size[side + node]):
                needed += 4 * (size[incoming - side + other[arc]] + ins + outs + 2)
        if counters[_USED] + needed > len(other):
            return False
        counters[_WAITING] = drop_least(keys, nodes, waiting)
        order[counters[_DONE]] = node
        counters[_DONE] += 1
        for side in range(0, incoming + 1, max(incoming, 1)):
            for arc in range(first[side + node], first[side + node] + size[side + node]):
                level[other[arc]] = max(level[other[arc]], level[node] + 1)
                at = incoming - side + other[arc]
                size[at] -= 1
                place, last = first[at], first[at] + size[at]
                while other[place] != node:
                    place += 1
                other[place], cost[place] = other[last], cost[last]
        for index in range(2 * added):
            into, out = shortcuts[index // 2, 0], shortcuts[index // 2, 1]
            at, end = (incoming + other[out], other[into]) if index % 2 else (other[into] + 0, other[out])
            place = first[at]
            while place < first[at] + size[at] and other[place] != end:
                place += 1
            if place == first[at] + size[at]:
                if size[at] == room[at]:
                    place = counters[_USED]
                    for old in range(first[at], first[at] + size[at]):
                        other[place], cost[place] = other[old], cost[old]
                        place += 1
                    first[at], room[at] = counters[_USED], 2 * size[at] + 2
                    counters[_USED] += room[at]
                size[at] += 1
                other[place], cost[place] = end, np.inf
            cost[place] = min(cost[place], cost[into] + cost[out])
    return True


@kernel
def _find_shortcuts(lists: _Lists, witness: _Witness, node: int, shortcuts: Indices) -> tuple[int, int]:
    """List the pairs of arcs through ``node`` that no path around it matches. Also count the arcs read."""
    incoming, first, size, _, other, cost = lists
    label, wanted, reached, keys, nodes = witness
    added = scanned = 0
    for into in range(first[incoming + node], first[incoming + node] + size[incoming + node]):
        # On a symmetric graph one search decides for both directions.
        source, outs = other[into], range(first[node] if incoming else into + 1, first[node] + size[node])
        left, limit = 0, 0.0
        for out in outs:
            if other[out] != source:
                wanted[other[out]] = cost[into] + cost[out]
                left, limit = left + 1, max(limit, cost[into] + cost[out])
        label[source], label[node], reached[0], keys[0], nodes[0] = 0.0, -1.0, source, 0.0, source
        count, waiting, settled = 1, min(1, len(keys)), 0
        while left > 0 and waiting > 0 and keys[0] <= limit and settled < _MOST_SETTLED:
            key, here = keys[0], np.uint32(nodes[0])
            waiting = drop_least(keys, nodes, waiting)
            if key > label[here]:
                continue
            settled, scanned = settled + 1, scanned + size[here]
            for arc in range(np.uint32(first[here]), np.uint32(first[here] + size[here])):
                head, through = np.uint32(other[arc]), key + cost[arc]
                if through <= limit and through < label[head] and waiting < len(keys):
                    if label[head] == np.inf:
                        reached[count] = head
                        count += 1
                    label[head] = through
                    waiting = push(keys, nodes, waiting, through, other[arc])
                    if through <= wanted[head]:
                        wanted[head], left, limit = -1.0, left - 1, 0.0
                        for out in outs:
                            limit = max(limit, wanted[other[out]])
        for out in outs:
            shortcuts[added, 0], shortcuts[added, 1] = into, out
            added += wanted[other[out]] >= 0.0
            wanted[other[out]] = -1.0
        for index in range(count):
            label[reached[index]] = np.inf
    label[node] = np.inf
    return added, scanned


@kernel
def _arrange(lists: _Lists, order: Indices, position: Indices, locality: Indices) -> None:
    """``locality`` is the preorder of the tree that joins each node to its nearest more important one.

    ``position`` follows it as far as it can, which keeps the nodes of a district together in memory.
    """
    incoming, first, size, _, other, cost = lists
    count = len(order)
    parent, span = np.empty(count, np.int32), np.empty(count + 1, np.int32)
    for node in range(count):
        parent[node], span[node] = count, 1
    for node in order:
        least = np.inf
        for at in (node + 0, incoming + node):
            for arc in range(first[at], first[at] + size[at]):
                if cost[arc] < least:
                    parent[node], least = other[arc], cost[arc]
        span[parent[node]] += span[node]
    # From here on, ``span`` is the next free number in the subtree of a node that has its own.
    span[count], by_locality = 0, np.empty(count, np.int32)
    for index in range(count - 1, -1, -1):
        node = order[index]
        locality[node] = span[parent[node]]
        span[parent[node]] += span[node]
        span[node], by_locality[locality[node]] = locality[node] + 1, node
    placed, stack = 0, parent
    for root in by_locality:
        stack[0], depth = root, np.int64(position[root] < 0)
        while depth > 0:
            node, above = stack[depth - 1], -1
            for at in (node + 0, incoming + node):
                for arc in range(first[at], first[at] + size[at]):
                    above = other[arc] if position[other[arc]] < 0 else above
            if above >= 0:
                stack[depth] = above
                depth += 1
            else:
                position[node] = placed
                placed, depth = placed + 1, depth - 1
