"""Section 2.1: the Voronoi partition and diagram of a set of vertices, and its spokes and diamonds."""

from dataclasses import dataclass

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.kernels import kernel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest
from geoplan.routing.plane import Plane, components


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
