"""A directed graph in compressed sparse rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoplan._util.arrays import Floats, Indices


class Graph(NamedTuple):
    """The arcs out of node v are ``start[v]:start[v + 1]``; ``arc`` is each one's index as it was given."""

    start: Indices
    head: Indices
    cost: Floats
    arc: Indices

    @staticmethod
    def from_arcs(node_count: int, tail: ArrayLike, head: ArrayLike, cost: ArrayLike) -> "Graph":
        """Arcs of infinite cost are left out."""
        tails, costs = np.asarray(tail, np.int32), np.asarray(cost, np.float64)
        usable = np.flatnonzero(np.isfinite(costs))
        arc = usable[np.argsort(tails[usable], kind="stable")].astype(np.int32)
        start = np.zeros(node_count + 1, np.int32)
        start[1:] = np.cumsum(np.bincount(tails[arc], minlength=node_count))
        return Graph(start, np.asarray(head, np.int32)[arc], costs[arc], arc)

    @property
    def node_count(self) -> int:
        return len(self.start) - 1

    @property
    def tail(self) -> Indices:
        return np.repeat(np.arange(self.node_count, dtype=np.int32), np.diff(self.start))

    def reversed(self) -> "Graph":
        turned = Graph.from_arcs(self.node_count, self.head, self.tail, self.cost)
        return turned._replace(arc=self.arc[turned.arc])


class ByNode(NamedTuple):
    """Items grouped by node: those at node v are ``item[start[v]:start[v + 1]]``."""

    start: Indices
    item: Indices

    @staticmethod
    def at(nodes: Indices, node_count: int) -> "ByNode":
        start = np.append(0, np.cumsum(np.bincount(nodes, minlength=node_count)))
        return ByNode(start.astype(np.int32), np.argsort(nodes, kind="stable").astype(np.int32))
