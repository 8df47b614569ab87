"""The two legs of a trip, on a graph where some places have one node to leave from and one to arrive at.

No arc enters such a departure node and none leaves its arrival node, so no path turns there. ``arrival`` maps
every node to the one at which a trip to it ends.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.routing.graph import Graph
from geoplan.routing.hierarchy import Hierarchy, contract
from geoplan.routing.paths import Forest, shortest_forest
from geoplan.routing.phast import Rows

NO_ARC = -1


@dataclass(eq=False)
class Leg:
    """``outward`` is searched from a site's departure node to a client's arrival node; ``inward`` back."""

    outward: Graph
    inward: Graph
    _latest: tuple[Indices, Forest] | None = None

    def forest(self, nodes: Indices) -> Forest:
        """Outward from ``nodes``. The latest is kept, since costing a plan asks for it again and again."""
        latest = self._latest
        if latest is None or not np.array_equal(latest[0], nodes):
            latest = self._latest = nodes.copy(), shortest_forest(self.outward, nodes)
        return latest[1]


class Legs:
    """Both legs have the same ends, since the way back swaps each departure node with its arrival node.

    Attributes
    ----------
    graph
        As given, and with a free arc, numbered ``NO_ARC``, for the trip from each split place to itself.
    """

    def __init__(self, graph: Graph, arrival: Indices | None) -> None:
        nodes = np.arange(graph.node_count, dtype=np.int32)
        self.arrival = nodes if arrival is None else indices(arrival)
        self.split = indices(np.flatnonzero(self.arrival != nodes))
        self.graph = graph
        self._hierarchy: Hierarchy | None = None
        self._rows: dict[tuple[bool, ...], Rows] = {}
        if len(self.split):
            tail, head = np.append(graph.tail, self.split), np.append(graph.head, self.arrival[self.split])
            joined = Graph.from_arcs(len(nodes), tail, head, np.append(graph.cost, 0.0 * self.split))
            self.graph = joined._replace(
                arc=np.append(graph.arc, np.full_like(self.split, NO_ARC))[joined.arc]
            )

    @cached_property
    def there(self) -> Leg:
        return Leg(self.graph, self.graph.reversed())

    @cached_property
    def back(self) -> Leg:
        return Leg(self._swapped(self.there.inward), self._swapped(self.graph))

    def _swapped(self, graph: Graph) -> Graph:
        if not len(self.split):
            return graph
        other = self.arrival.copy()
        other[self.arrival[self.split]] = self.split
        swapped = Graph.from_arcs(graph.node_count, other[graph.tail], other[graph.head], graph.cost)
        return swapped._replace(arc=graph.arc[swapped.arc])

    @cached_property
    def round_trip(self) -> list[Leg]:
        """Where every arc has its like in the other direction, one leg at twice the cost will do."""
        there, back = self.there.outward, self.back.outward
        if np.array_equal(there.start, back.start):
            ours, theirs = (np.lexsort((side.cost, side.head, side.tail)) for side in (there, back))
            if (there.head[ours] == back.head[theirs]).all() and (
                there.cost[ours] == back.cost[theirs]
            ).all():
                out, into = (side._replace(cost=2 * side.cost) for side in (there, self.there.inward))
                return [Leg(out, into)]
        return [self.there, self.back]

    def rows(self, backward: tuple[bool, ...], check: Callable[[], None]) -> Rows:
        """For sweeps along the legs that ``backward`` describes. The first call contracts the graph."""
        if backward not in self._rows:
            self._hierarchy = self._hierarchy or contract(self.graph, check)
            self._rows[backward] = Rows.of(self._hierarchy, self.arrival, backward)
        return self._rows[backward]

    def beside(self, nodes: Indices) -> Indices:
        """``nodes``, but for a departure node one that follows it, which a search from nearby can find."""
        split, moved = self.arrival[nodes] != nodes, nodes.copy()
        moved[split] = self.graph.head[self.graph.start[nodes[split]]]
        return moved

    def with_spurs(self, nodes: Indices, out: Floats, back: Floats, factor: float) -> tuple[Graph, Indices]:
        """The graph at ``factor`` times the cost and its ``arrival``, with a new place by each of ``nodes``.

        The new places follow the graph's last node, and are ``out`` before their node and ``back`` beyond it.
        """
        graph = self.graph
        starts, ends = graph.node_count + np.arange(2 * len(nodes)).reshape(2, -1)
        tail = np.concatenate([graph.tail, starts, self.arrival[nodes]])
        head, cost = (
            np.concatenate([graph.head, nodes, ends]),
            np.concatenate([factor * graph.cost, out, back]),
        )
        arrival = indices(np.concatenate([self.arrival, ends, ends]))
        return Graph.from_arcs(len(arrival), tail, head, cost), arrival

    def renumbered(self, number: Indices, count: int) -> Indices:
        """``arrival`` for a graph of ``count`` nodes, in which node v is ``number[v]``."""
        arrival = np.arange(count, dtype=np.int32)
        arrival[number[self.split]] = number[self.arrival[self.split]]
        return arrival

    def condensed(self) -> tuple[Graph, Indices, Indices]:
        """The graph of the strongly connected components, its ``arrival``, and each place's node in it."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        graph = self.graph
        links = csr_array(
            (np.ones(len(graph.head)), graph.head, graph.start), (graph.node_count,) * 2, copy=True
        )
        links.sum_duplicates()
        count, part = connected_components(links, connection="strong")
        tail, head = part[graph.tail], part[graph.head]
        between = Graph.from_arcs(count, tail, head, np.where(tail == head, np.inf, 1.0))
        arrival = self.renumbered(part, count)
        if len(self.split) and count < graph.node_count:
            # Each split node is a component of its own, but nearly all reach just what the largest one does.
            main = np.bincount(part).argmax()
            after, before = (
                shortest_forest(side, [main]).source >= 0 for side in (between, between.reversed())
            )
            leads_elsewhere, fed_elsewhere = np.zeros((2, count), bool)
            leads_elsewhere[tail[~after[head]]] = fed_elsewhere[head[~before[tail]]] = True
            start, end = part[self.split], part[self.arrival[self.split]]
            part[self.split[~leads_elsewhere[start] & ~fed_elsewhere[end]]] = main
        return between, arrival, indices(part)
