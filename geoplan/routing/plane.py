"""A graph drawn in the plane without crossings, held as the order of the edges around each vertex."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.routing.graph import Graph


@dataclass(frozen=True, eq=False)
class Plane:
    """An undirected plane graph. Edge e has two darts: 2e leaves its tail and 2e + 1 leaves its head.

    ``origin[d]`` is the vertex that dart d leaves, and ``turn[d]`` the next dart anticlockwise around it.
    """

    vertex_count: int
    origin: Indices
    turn: Indices
    length: Floats

    @staticmethod
    def from_angles(vertex_count: int, origin: ArrayLike, angle: Floats, length: Floats) -> "Plane":
        """From a drawing in which each dart leaves its origin at the given angle."""
        origins = indices(origin)
        order = np.lexsort((angle, origins))
        around = origins[order]
        following = np.arange(1, len(order) + 1)
        last = np.flatnonzero(np.diff(around, append=-1))
        following[last] = np.searchsorted(around, around[last])
        turn = np.empty(len(order), np.int32)
        turn[order] = order[following]
        return Plane(vertex_count, origins, turn, length)

    @property
    def tail(self) -> Indices:
        return self.origin[0::2]

    @property
    def head(self) -> Indices:
        return self.origin[1::2]

    @property
    def twin(self) -> Indices:
        return indices(np.arange(len(self.origin)) ^ 1)

    @property
    def onward(self) -> Indices:
        """Each dart's successor on the boundary of its face."""
        return self.turn[self.twin]

    @cached_property
    def graph(self) -> Graph:
        """For shortest paths. Its arcs are numbered as the darts."""
        return Graph.from_arcs(self.vertex_count, self.origin, self.origin[self.twin], self.length.repeat(2))

    @cached_property
    def face(self) -> Indices:
        """The face of each dart. Separate components share none."""
        return components(len(self.origin), np.arange(len(self.origin)), self.onward)

    @cached_property
    def component(self) -> Indices:
        return components(self.vertex_count, self.tail, self.head)

    def satisfies_euler(self) -> bool:
        """Whether vertices − edges + faces = 2 in each component: true just of orders that can be drawn."""
        faces = int(self.face.max(initial=-1)) + 1
        used = np.unique(self.origin)
        return len(used) - len(self.length) + faces == 2 * len(np.unique(self.component[used]))

    def contracted(self, edges: Mask) -> "Plane":
        """Merge the ends of these edges, and remove them."""
        # Only a forest can be contracted. The edges that close cycles would become loops, so are deleted.
        chosen = _first_of_each_pair(self, np.flatnonzero(edges))
        links = coo_array((chosen + 1.0, (self.tail[chosen], self.head[chosen])), (self.vertex_count,) * 2)
        forest = np.zeros(len(edges), bool)
        forest[minimum_spanning_tree(links).data.astype(np.int64) - 1] = True
        turn = _skipping(self.turn, (edges & ~forest).repeat(2))
        onward = _skipping(turn[self.twin], forest.repeat(2))
        staying = (~edges).repeat(2)
        renumbered = indices(np.cumsum(staying) - 1)
        vertex = components(self.vertex_count, self.tail[edges], self.head[edges])
        turn = renumbered[onward[self.twin][staying]]
        return Plane(int(vertex.max()) + 1, vertex[self.origin[staying]], turn, self.length[~edges])

    def subdivided(self, edge: Indices, share: Floats) -> "Subdivision":
        """Put a vertex at each ``share`` of the way along ``edge``; 0 and 1 are the ends that it has."""
        inside = (share > 0) & (share < 1)
        cuts, cut_of_place = np.unique(edge[inside] + 1j * share[inside], return_inverse=True)
        vertex = np.where(share <= 0, self.tail[edge], self.head[edge])
        vertex[inside] = self.vertex_count + cut_of_place

        cut_edge = cuts.real.astype(np.int64)
        pieces = np.bincount(cut_edge, minlength=len(self.length)) + 1
        last = np.cumsum(pieces) - 1
        outer = np.column_stack([2 * (last - pieces + 1), 2 * last + 1]).ravel()
        arriving = 2 * (cut_edge + np.arange(len(cuts))) + 1
        origin, turn = np.empty((2, 2 * pieces.sum()), np.int32)
        origin[outer], turn[outer] = self.origin, outer[self.turn]
        origin[arriving] = origin[arriving + 1] = self.vertex_count + np.arange(len(cuts))
        turn[arriving], turn[arriving + 1] = arriving + 1, arriving
        span = np.tile([0.0, 1.0], pieces.sum())
        span[arriving] = span[arriving + 1] = cuts.imag
        span = span.reshape(-1, 2)

        parent = np.repeat(np.arange(len(self.length), dtype=np.int32), pieces)
        length = self.length[parent] * (span[:, 1] - span[:, 0])
        return Subdivision(Plane(self.vertex_count + len(cuts), origin, turn, length), vertex, parent, span)

    def made_simple(self) -> "Subdivision":
        """Cut loops in three and parallel edges in two, so that no edge and no distance is lost."""
        loops = np.flatnonzero(self.tail == self.head)
        others = np.flatnonzero(self.tail != self.head)
        parallel = np.setdiff1d(others, _first_of_each_pair(self, others), assume_unique=True)
        share = np.repeat([1 / 3, 2 / 3, 1 / 2], [len(loops), len(loops), len(parallel)])
        return self.subdivided(indices(np.concatenate([loops, loops, parallel])), share)


class Subdivision(NamedTuple):
    """The finer graph, the vertex at each place asked for, and each new edge's old one and part of it."""

    plane: Plane
    vertex: Indices
    parent: Indices
    span: Floats


def components(count: int, tail: ArrayLike, head: ArrayLike) -> Indices:
    """Each vertex's connected component, numbered in the order of their first vertices."""
    ends = (np.asarray(tail), np.asarray(head))
    return indices(connected_components(coo_array((np.ones(len(ends[0])), ends), (count, count)), False)[1])


def _first_of_each_pair(plane: Plane, edges: ArrayLike) -> Indices:
    among = indices(edges)
    low, high = np.sort([plane.tail[among], plane.head[among]], axis=0).astype(np.int64)
    return among[np.unique(low * plane.vertex_count + high, return_index=True)[1]]


def _skipping(successor: Indices, removed: Mask) -> Indices:
    """A permutation in which each item that stays leads to the next one that stays."""
    successor = successor.copy()
    while len(pending := np.flatnonzero(removed[successor] & ~removed)):
        successor[pending] = successor[successor[pending]]
    return successor
