"""Small plane graphs with every awkward feature of roads, and slow, obvious twins of the constructions."""

import warnings
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay

import geoplan
from geoplan._util.arrays import indices
from geoplan.engine.planar.instance import Instance
from geoplan.ingest.planarise.crossings import plane_streets
from geoplan.routing.plane import Plane


def drawn(points, edges, length=None):
    points, edges = np.array(points, float), np.array(edges, int).reshape(-1, 2)
    step = points[edges[:, ::-1].ravel()] - points[edges.ravel()]
    length = np.hypot(*step[::2].T) if length is None else np.array(length, float)
    return Plane.from_angles(len(points), edges.ravel(), np.arctan2(step[:, 1], step[:, 0]), length)


def delaunay(seed, count, share=0.7, lengths=None):
    """A share of a Delaunay triangulation: the less, the more dead ends, cut vertices and islands."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    sides = np.sort(Delaunay(points).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2))
    edges = np.unique(sides, axis=0)
    edges = edges[rng.random(len(edges)) < share]
    return drawn(points, edges, None if lengths is None else rng.choice(lengths, len(edges)))


def grid(side):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), label_attribute="at")
    return drawn([at for _, at in graph.nodes(data="at")], list(graph.edges))


def path(count):
    return drawn([(x, 0) for x in range(count)], [(x, x + 1) for x in range(count - 1)])


def star(count):
    angles = np.linspace(0, 6, count - 1)
    return drawn(
        [(0, 0), *zip(np.cos(angles), np.sin(angles), strict=True)], [(0, v) for v in range(1, count)]
    )


def tree(seed, count):
    whole = delaunay(seed, count, 1.0)
    edges = list(nx.minimum_spanning_tree(as_networkx(whole)).edges)
    return drawn(np.random.default_rng(seed).random((count, 2)), edges)


PLANES = {
    "dense": lambda: delaunay(1, 150, 1.0),
    "roadlike": lambda: delaunay(2, 200, 0.6),
    "islands": lambda: delaunay(3, 150, 0.3),
    "ties and zeros": lambda: delaunay(4, 150, 0.7, lengths=[0, 1, 1, 2]),
    "grid": lambda: grid(12),
    "path": lambda: path(40),
    "star": lambda: star(30),
    "tree": lambda: tree(5, 100),
}
EXTRACTS = ("monaco.osm.gz", "piedmont.graphml")


@cache
def real_plane(file):
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        streets = geoplan.load_network(file)._streets
    return plane_streets(streets).measured(streets, "time")


def as_networkx(plane):
    graph = nx.empty_graph(plane.vertex_count)
    graph.add_weighted_edges_from(zip(plane.tail.tolist(), plane.head.tolist(), plane.length, strict=True))
    return graph


def all_distances(plane):
    finite = np.isfinite(plane.length)
    links = (plane.length[finite], (plane.tail[finite], plane.head[finite]))
    return dijkstra(coo_array(links, (plane.vertex_count,) * 2).tocsr(), directed=False)


def some_vertices(plane, count, seed):
    return indices(np.random.default_rng(seed).permutation(plane.vertex_count)[:count])


def instance_on(plane, seed=0, sites=None, required=0):
    """Every vertex is a client, with weights that differ a thousandfold."""
    weights = np.random.default_rng(seed).lognormal(0, 1.2, plane.vertex_count)
    vertices = some_vertices(plane, sites or plane.vertex_count, seed)
    everyone = indices(range(plane.vertex_count))
    return Instance.on(plane, everyone, weights, vertices, np.arange(len(vertices)) < required)


def cost_table(plane, instance):
    """Weighted costs [client, site] by SciPy, with the instance's penalty for no connection."""
    distance = all_distances(plane)[np.ix_(instance.clients, instance.sites)]
    return instance.weights[:, None] * np.minimum(distance, instance.penalty)


def cost_of(table, sites):
    return table[:, list(sites)].min(axis=1).sum()


def brute_force(table, k, required=()):
    free = [site for site in range(table.shape[1]) if site not in required]
    return min(cost_of(table, (*required, *more)) for more in combinations(free, k - len(required)))


def spy(monkeypatch, module, name):
    """The arguments and the result of each call."""
    original, calls = getattr(module, name), []

    def recording(*arguments, **options):
        calls.append((arguments, original(*arguments, **options)))
        return calls[-1][1]

    monkeypatch.setattr(module, name, recording)
    return calls
