"""Section 2.1: triangulation, the Voronoi partition and diagram of some vertices, spokes and diamonds."""

from dataclasses import dataclass

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest
from geoplan.routing.plane import Plane, components


def triangulate(plane: Plane) -> Plane:
    """A simple, connected plane graph with 3n − 6 edges, whose first edges are those of ``plane``.

    The new edges are infinitely long. ``plane`` must be simple and have at least three vertices.
    """
    darts = 2 * (3 * plane.vertex_count - 6)
    origin, turn, back = np.zeros((3, darts), np.int32)
    old = len(plane.origin)
    origin[:old], turn[:old], back[plane.turn] = plane.origin, plane.turn, np.arange(old)

    # Any corners of two components may be joined: on a sphere either can be drawn inside a face of the other.
    corner = np.full(plane.vertex_count, -1, np.int32)
    corner[plane.origin] = np.arange(old)
    leaders = np.unique(plane.component, return_index=True)[1].astype(np.int32)
    _cut_faces(origin, turn, back, _join(origin, turn, back, old, leaders, corner))
    length = np.concatenate([plane.length, np.full((darts - old) // 2, np.inf)])
    return Plane(plane.vertex_count, origin, turn, length)


@kernel
def _insert(origin: Indices, turn: Indices, back: Indices, dart: int, vertex: int, before: int) -> None:
    """Let ``dart`` leave ``vertex`` just before the dart ``before``, which is -1 at a bare vertex."""
    origin[dart] = vertex
    if before < 0:
        turn[dart] = back[dart] = dart
    else:
        turn[dart], back[dart] = before, back[before]
        turn[back[before]] = dart
        back[before] = dart


@kernel
def _join(
    origin: Indices, turn: Indices, back: Indices, darts: int, leaders: Indices, corner: Indices
) -> int:
    for position in range(1, len(leaders)):
        for vertex in leaders[position - 1 : position + 1]:
            _insert(origin, turn, back, darts, vertex, corner[vertex])
            corner[vertex] = darts
            darts += 1
    return darts


@kernel
def _adjacent(origin: Indices, turn: Indices, one: int, other: int) -> bool:
    """Whether the origins of two darts are neighbours. It turns around both, and ends with the smaller."""
    a, b = one, other
    while origin[a ^ 1] != origin[other] and origin[b ^ 1] != origin[one]:
        a, b = turn[a], turn[b]
        if a == one or b == other:
            return False
    return True


@kernel
def _cut_faces(origin: Indices, turn: Indices, back: Indices, darts: int) -> None:
    """Walk around each face, cutting off every corner whose chord is neither a loop nor there already.

    A longer face always has such a corner: at a vertex that it passes twice, or else at one of any two in a
    row, since their chords would cross.
    """
    for start in range(darts):
        first = start
        while True:
            third = int(turn[turn[first ^ 1] ^ 1])
            if turn[third ^ 1] == first:
                break
            if origin[first] == origin[third] or _adjacent(origin, turn, first, third):
                first = turn[first ^ 1]
                continue
            _insert(origin, turn, back, darts, origin[first], first)
            _insert(origin, turn, back, darts + 1, origin[third], third)
            darts += 2
            first = third


@dataclass(frozen=True, eq=False)
class Partition:
    """Each vertex's cell (a position among the centres), and its distance and next step towards the centre.

    A vertex that no centre reaches hangs on a cell by edges of infinite length.
    """

    centres: Indices
    cell: Indices
    distance: Floats
    parent: Indices
    in_tree: Mask

    def path(self, vertex: int) -> Indices:
        """From the centre of its cell to ``vertex``; for a corner of a branching node, the spoke."""
        steps = [vertex]
        while self.parent[steps[-1]] >= 0:
            steps.append(int(self.parent[steps[-1]]))
        return indices(steps[::-1])


@dataclass(frozen=True, eq=False)
class Diagram:
    """The Voronoi diagram. Each of its edges has one diamond, of the same number.

    Attributes
    ----------
    branching
        The three corners of each branching node, which is a face of the triangulation.
    ends
        The two branching nodes of each edge.
    corners
        The far ends of each diamond's four spokes. The perimeter runs from corner 0 through one centre to
        corner 1, along an edge to corner 2, through the other centre to corner 3, and along an edge back.
    diamond
        For each vertex, a diamond that holds it. Vertices on a spoke lie in several.
    """

    partition: Partition
    branching: Indices
    ends: Indices
    corners: Indices
    diamond: Indices


def voronoi_partition(plane: Plane, centres: Indices) -> Partition:
    """Ties go by the fixed order of the search, which gives each cell one tree with no perturbation."""
    finite = np.isfinite(plane.length)
    beyond = 2 * plane.length[finite].sum() + 1
    length = np.where(finite, plane.length, beyond).repeat(2)
    graph = Graph.from_arcs(plane.vertex_count, plane.origin, plane.origin[plane.twin], length)
    forest = shortest_forest(graph, centres)
    in_tree = np.zeros(len(plane.length), bool)
    in_tree[forest.arc[forest.arc >= 0] // 2] = True
    distance = np.where(forest.cost < beyond, forest.cost, np.inf)
    return Partition(centres, forest.source, distance, forest.parent, in_tree)


def voronoi_diagram(triangulation: Plane, centres: Indices) -> Diagram:
    """The diagram of three or more distinct centres (Lemma 5).

    It is the dual graph without the duals of the cells' trees, with dead ends pruned and chains contracted.
    """
    partition = voronoi_partition(triangulation, centres)
    origin, face, twin = triangulation.origin, triangulation.face, triangulation.twin
    sides = indices(np.argsort(face, kind="stable").reshape(-1, 3))
    in_dual = ~partition.in_tree.repeat(2)
    on_diagram = in_dual.copy()
    _prune(sides, face, on_diagram)
    branches: Mask = on_diagram[sides].sum(axis=1) == 3

    # A branching node falls apart into its three sides. What then hangs together in the dual is one chain
    # with its dead ends: the inside of one diamond.
    faces = len(sides)
    piece = np.where(branches[face], faces + np.arange(len(face)) // 2, face)
    whole = components(faces + len(face) // 2, piece[in_dual], piece[twin][in_dual])
    leaving = sides[branches].ravel()
    chains, chain = np.unique(whole[piece[leaving]], return_inverse=True)
    one, other = leaving[np.argsort(chain, kind="stable")].reshape(-1, 2).T

    diamond = np.empty(triangulation.vertex_count, np.int32)
    diamond[origin] = np.searchsorted(chains, whole[piece])
    node = indices(np.cumsum(branches) - 1)
    ends = np.column_stack([node[face[one]], node[face[other]]])
    corners = origin[np.column_stack([one, other ^ 1, other, one ^ 1])]
    return Diagram(partition, origin[sides[branches]], ends, corners, diamond)


@kernel
def _prune(sides: Indices, face: Indices, present: Mask) -> None:
    """Remove from the dual graph, over and over, every face that has a single edge left."""
    for start in range(len(sides)):
        here = start
        while True:
            degree, exit_dart = 0, 0
            for dart in sides[here]:
                if present[dart]:
                    degree, exit_dart = degree + 1, dart
            if degree != 1:
                break
            present[exit_dart] = present[exit_dart ^ 1] = False
            here = face[exit_dart ^ 1]
