"""Section 4 and Lemma 9: the contracted Voronoi graph, and its r-division with a short boundary."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from geoplan._util.arrays import Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest
from geoplan.routing.plane import components

# A separator has about this share of a region's vertices on either side, or more.
_BALANCE = 0.25


class Region(NamedTuple):
    """A subgraph: its vertices, ascending, and its edges as pairs of vertices."""

    vertices: Indices
    edges: Indices


@dataclass(frozen=True, eq=False)
class Division:
    """Each edge is in one region, and each vertex in at least one."""

    regions: list[Region]

    @property
    def r(self) -> int:
        return max(len(region.vertices) for region in self.regions)

    @cached_property
    def boundary(self) -> Mask:
        """Whether each vertex is in more than one region."""
        return np.bincount(np.concatenate([region.vertices for region in self.regions])) > 1

    @cached_property
    def owner(self) -> Indices:
        """For each vertex, one region that holds it."""
        owner = np.empty(len(self.boundary), np.int32)
        for number, region in enumerate(self.regions):
            owner[region.vertices] = number
        return owner


def contracted_graph(graph: Graph, centres: Indices) -> tuple[Region, Indices]:
    """The graph on distinct ``centres`` whose edges join cells that touch, and each vertex's cell or -1."""
    cell = shortest_forest(graph, centres).source
    low, high = np.sort([cell[graph.tail], cell[graph.head]], axis=0).astype(np.int64)
    pairs = np.unique((low * len(centres) + high)[(low != high) & (low >= 0)])
    edges = indices(np.column_stack(np.divmod(pairs, len(centres))))
    return Region(np.arange(len(centres), dtype=np.int32), edges), cell


def divide(graph: Region, r: int, most_boundary: float, control: Control) -> Division:
    """Split the largest region by a small separator until none has more than ``r`` ≥ 2 vertices.

    It stops before the split that would put more than ``most_boundary`` vertices on the boundary, which
    raises r as far as that limit needs.
    """
    boundary = np.zeros(len(graph.vertices), bool)
    arrival = count()
    queue = [(-len(graph.vertices), next(arrival), graph)]
    while -queue[0][0] > r and not control.expired:
        halves = _bisect(queue[0][2])
        boundary[np.intersect1d(halves[0].vertices, halves[1].vertices)] = True
        if boundary.sum() > most_boundary:
            break
        heapq.heappop(queue)
        for half in halves:
            heapq.heappush(queue, (-len(half.vertices), next(arrival), half))
    return Division([region for _, _, region in sorted(queue)])


def _bisect(region: Region) -> tuple[Region, Region]:
    size = len(region.vertices)
    edges = indices(np.searchsorted(region.vertices, region.edges))
    cuts = (_least_cut(size, edges, order) for order in _sweeps(size, edges))
    inside, separator = min(cuts, key=lambda cut: int(cut[1].sum()))
    edge_inside = inside[edges[:, 0]] | inside[edges[:, 1]]
    if not inside.any() or (inside | separator).all():
        # Too small or too dense to have two sides. Sharing out edges, or else vertices, still makes progress.
        inside = np.arange(size) < size // 2
        edge_inside = np.arange(len(edges)) < (len(edges) + 1) // 2
        inside &= len(edges) == 0
    bare = np.bincount(edges.ravel(), minlength=size) == 0

    def side(chosen: Mask, alone: Mask) -> Region:
        vertices = np.union1d(edges[chosen], np.flatnonzero(alone))
        return Region(region.vertices[vertices], region.edges[chosen])

    return side(edge_inside, bare & inside), side(~edge_inside, bare & ~inside)


def _sweeps(size: int, edges: Indices) -> list[Indices]:
    """The vertices in order from one far end of the graph to another, for a few pairs of ends."""
    graph = Graph.from_arcs(size, edges.ravel(), edges[:, ::-1].ravel(), np.ones(edges.size))
    component = components(size, *edges.T)
    largest = component == np.bincount(component).argmax()
    nearest = np.where(largest, shortest_forest(graph, [largest.argmax()]).cost, 0.0)
    hops = []
    for end in range(3):
        hops.append(
            np.where(largest, shortest_forest(graph, [np.where(largest, nearest, -1).argmax()]).cost, 0)
        )
        nearest = np.minimum(nearest, hops[-1]) if end else hops[-1]
    keys = (hops[0] - hops[1], hops[0] - hops[2], hops[1] - hops[2])
    return [indices(np.lexsort((key, component))) for key in keys]


def _least_cut(size: int, edges: Indices, order: Indices) -> tuple[Mask, Mask]:
    """The side of the start, and the fewest vertices that part the start of ``order`` from its end.

    This is a maximum flow in which vertex v is an arc of capacity one, from node v to node size + v.
    """
    ends = max(1, int(_BALANCE * size))
    source, sink, everyone = 2 * size, 2 * size + 1, np.arange(size)
    tail = np.concatenate([everyone, size + edges.ravel(), np.full(ends, source), size + order[-ends:]])
    head = np.concatenate([size + everyone, edges[:, ::-1].ravel(), order[:ends], np.full(ends, sink)])
    capacity = np.where(np.arange(len(tail)) < size, 1, size).astype(np.int32)
    network = coo_array((capacity, (indices(tail), indices(head))), (sink + 1, sink + 1)).tocsr()
    spare = network - maximum_flow(network, source, sink).flow
    spare.eliminate_zeros()
    reached = np.zeros(sink + 1, bool)
    reached[breadth_first_order(spare, source, return_predecessors=False)] = True
    inside = reached[size:source]
    return inside, reached[:size] & ~inside
