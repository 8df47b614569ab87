import networkx as nx
import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.planar.voronoi import triangulate
from geoplan.routing.plane import Plane
from tests.engine.planar.planes import all_distances, as_networkx, delaunay, drawn


def test_euler_tells_a_plane_drawing_from_a_crossed_one():
    complete = list(nx.complete_graph(4).edges)
    assert drawn([(0, 0), (2, 0), (1, 2), (1, 1)], complete).satisfies_euler()
    assert not drawn([(0, 0), (1, 0), (1, 1), (0, 1)], complete).satisfies_euler()


def test_subdividing_keeps_distances_and_puts_vertices_where_asked(plane):
    rng = np.random.default_rng(0)
    edge = indices(rng.integers(0, 12, 60))
    share = rng.choice([0, 0.25, 0.5, 0.9, 1], 60)
    finer, vertex, parent, span = plane.subdivided(edge, share)
    before, after, old = all_distances(plane), all_distances(finer), plane.vertex_count

    assert finer.satisfies_euler()
    assert finer.vertex_count == old + len({(e, s) for e, s in zip(edge, share, strict=True) if 0 < s < 1})
    np.testing.assert_allclose(after[:old, :old], before, atol=1e-12)
    length = plane.length[edge, None]
    by_either_end = np.minimum(
        before[plane.tail[edge]] + share[:, None] * length,
        before[plane.head[edge]] + (1 - share[:, None]) * length,
    )
    np.testing.assert_allclose(after[vertex, :old], by_either_end, atol=1e-12)
    np.testing.assert_allclose(np.bincount(parent, span[:, 1] - span[:, 0]), 1)


@pytest.mark.parametrize("seed", range(5))
def test_contracting_then_making_simple_keeps_the_graph_plane(seed):
    plane = delaunay(seed, 60, 0.9)
    chosen = np.random.default_rng(seed).random(len(plane.length)) < 0.25
    merged = plane.contracted(chosen)
    simple = merged.made_simple().plane

    blobs = nx.empty_graph(60)
    blobs.add_edges_from(zip(plane.tail[chosen], plane.head[chosen], strict=True))
    assert merged.vertex_count == nx.number_connected_components(blobs)
    assert merged.satisfies_euler()
    assert simple.satisfies_euler()
    assert as_networkx(merged).size() < len(merged.length)
    assert as_networkx(simple).size() == len(simple.length)
    assert nx.number_of_selfloops(as_networkx(simple)) == 0
    assert simple.length.sum() == pytest.approx(plane.length[~chosen].sum())


def assert_triangulated(plane):
    full = triangulate(plane)
    graph = as_networkx(full)
    assert graph.size() == len(full.length) == 3 * plane.vertex_count - 6
    assert nx.number_of_selfloops(graph) == 0
    assert nx.is_connected(graph)
    assert set(np.bincount(full.face)) == {3}
    assert full.satisfies_euler()
    assert np.array_equal(full.origin[full.turn], full.origin)
    assert np.array_equal(full.origin[: len(plane.origin)], plane.origin)
    assert np.array_equal(all_distances(full), all_distances(plane))
    return graph


def test_triangulation_is_simple_has_3n_minus_6_edges_and_changes_no_distance(plane):
    assert nx.is_planar(assert_triangulated(plane))


@pytest.mark.parametrize("share", [0.0, 0.2, 0.5, 0.8])
def test_tiny_graphs_are_triangulated(share):
    for seed in range(25):
        assert_triangulated(delaunay(seed, 3 + seed % 7, share))


def test_a_graph_without_edges_has_an_order():
    assert Plane.from_angles(2, [], np.zeros(0), np.zeros(0)).satisfies_euler()
