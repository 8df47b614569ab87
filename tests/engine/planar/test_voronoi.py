from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from geoplan.engine.planar.voronoi import triangulate, voronoi_diagram
from tests.engine.planar.planes import all_distances, as_networkx, delaunay, some_vertices


def diagram_of(plane, count, seed=0):
    return voronoi_diagram(triangulate(plane), some_vertices(plane, count, seed))


def test_each_vertex_is_in_the_cell_of_a_nearest_centre_by_a_shortest_path(plane):
    partition, graph = diagram_of(plane, 9).partition, as_networkx(plane)
    distance = all_distances(plane)[partition.centres]
    np.testing.assert_allclose(partition.distance, distance.min(axis=0), atol=1e-12)
    assert np.array_equal(partition.cell[partition.centres], range(9))
    assert partition.in_tree.sum() == plane.vertex_count - 9
    for vertex in np.flatnonzero(np.isfinite(partition.distance)):
        path = partition.path(vertex).tolist()
        assert path[0] == partition.centres[partition.cell[vertex]]
        assert set(partition.cell[path]) == {partition.cell[vertex]}
        assert nx.path_weight(graph, path, "weight") == pytest.approx(partition.distance[vertex])


def assert_lemma_5(diagram, count):
    graph = nx.MultiGraph(diagram.ends.tolist())
    assert nx.is_connected(graph)
    assert {degree for _, degree in graph.degree} == {3}
    assert len(graph) == len(diagram.branching) == 2 * count - 4
    assert graph.size() == len(diagram.corners) == 3 * count - 6
    assert set(diagram.partition.cell[diagram.branching.ravel()]) == set(range(count))
    return graph


@pytest.mark.parametrize("count", [3, 4, 25])
def test_lemma_5_connected_3_regular_and_its_counts(plane, count):
    assert_lemma_5(diagram_of(plane, count), count)


def assert_perimeters_separate(plane, diagram):
    """Proposition 6 and Lemma 7, in the triangulated graph, where there are the most ways out."""
    graph, partition = as_networkx(triangulate(plane)), diagram.partition
    assert set(diagram.diamond) <= set(range(len(diagram.corners)))
    on_spokes = set()
    for number, corners in enumerate(diagram.corners):
        spokes = [partition.path(corner).tolist() for corner in corners]
        assert spokes[0][0] == spokes[1][0] and spokes[2][0] == spokes[3][0]
        walk = [*spokes[0][::-1], *spokes[1][1:], *spokes[2][::-1], *spokes[3][1:], spokes[0][-1]]
        assert all(graph.has_edge(*step) for step in pairwise(walk))
        inside = set(np.flatnonzero(diagram.diamond == number)) - set(walk)
        assert not inside & set(partition.centres)
        assert nx.node_boundary(graph, inside) <= set(walk)
        on_spokes |= {(vertex, number) for vertex in walk}
    assert all((vertex, diagram.diamond[vertex]) in on_spokes for vertex, _ in on_spokes)


@pytest.mark.parametrize("count", [3, 12])
def test_diamonds_cover_every_vertex_and_perimeters_separate_them_from_every_client(plane, count):
    assert_perimeters_separate(plane, diagram_of(plane, count))


def test_diagrams_with_loops_and_bridges():
    loops = 0
    for seed in range(60):
        plane = delaunay(seed, 6 + seed % 20, 0.6, lengths=[0, 1, 30])
        diagram = diagram_of(plane, 3 + seed % 4, seed)
        loops += nx.number_of_selfloops(assert_lemma_5(diagram, 3 + seed % 4))
        assert_perimeters_separate(plane, diagram)
    assert loops > 0
