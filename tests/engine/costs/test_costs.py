import networkx as nx
import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts, as_matrix
from geoplan.engine.costs.roads import RoadCosts
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest

DIRECTIONS = ["outbound", "inbound", "round-trip"]


def random_arcs(rng):
    """Whole lengths from 0, so ties, free arcs, loops, parallel arcs and unreachable pairs all occur."""
    nodes = int(rng.integers(2, 40))
    arcs = int(rng.integers(0, 3 * nodes))
    return (
        nodes,
        rng.integers(nodes, size=arcs),
        rng.integers(nodes, size=arcs),
        rng.integers(0, 9, arcs) * 1.0,
    )


def all_pairs(nodes, tail, head, length):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_weighted_edges_from(zip(tail, head, length, strict=True))
    matrix = np.full((nodes, nodes), np.inf)
    for source, costs in nx.all_pairs_dijkstra_path_length(graph):
        matrix[source, list(costs)] = list(costs.values())
    return matrix


def random_roads(seed, direction, site_count=12):
    """By the seed, the graph is symmetric or not, and some places are split or none."""
    rng = np.random.default_rng(seed)
    places, tail, head, length = random_arcs(rng)
    clients, sites = rng.integers(places, size=25), rng.integers(places, size=site_count)
    if seed % 3 == 0:
        tail, head, length = np.append(tail, head), np.append(head, tail), np.tile(length, 2)
    split = np.flatnonzero(rng.random(places) < 0.3 * (seed % 2))
    nodes = places + len(split)
    arrival = np.arange(nodes)
    arrival[split] = np.arange(places, nodes)
    between = all_pairs(nodes, tail, arrival[head], length)[:, arrival]
    np.fill_diagonal(between, 0.0)
    out, back = between[np.ix_(sites, clients)].T, between[np.ix_(clients, sites)]
    expected = {"outbound": out, "inbound": back, "round-trip": out + back}[direction]
    graph = Graph.from_arcs(nodes, tail, arrival[head], length)
    return RoadCosts(graph, clients, sites, direction, arrival if seed % 2 else None), expected, length


class OnlyColumns(Costs):
    def __init__(self, costs):
        self.costs, self.shape = costs, costs.shape

    def columns(self, sites, caps):
        return self.costs.columns(sites, caps)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(
    "form", [lambda costs: costs, lambda costs: as_matrix(costs, Control()), OnlyColumns]
)
def test_every_question_agrees_with_networkx(direction, form, monkeypatch):
    for seed in range(25):
        if seed == 15:  # from here on the answers are put together from many pieces
            monkeypatch.setattr("geoplan.engine.costs.base._PAIRS_AT_ONCE", 100)
            monkeypatch.setattr("geoplan.engine.costs.roads._BUFFER_PAIRS", 10)
        roads, expected, _ = random_roads(seed, direction)
        costs, rng = form(roads), np.random.default_rng(seed)
        sites = rng.permutation(12)[: rng.choice([2, 7, 12])].astype(np.int32)
        block = expected[:, sites]
        assert np.array_equal(costs.dense(sites), block)

        caps = rng.choice([0, 3, 8, 20, np.inf], 25)
        columns, listed = costs.columns(sites, caps), np.full(block.shape, np.inf)
        listed[columns.client, np.repeat(np.arange(len(sites)), np.diff(columns.start))] = columns.cost
        assert np.array_equal(listed, np.where(block < caps[:, None], block, np.inf))
        assert len(columns.client) == np.isfinite(listed).sum()

        site, cost = costs.nearest(sites)
        assert np.array_equal(cost, block.min(axis=1))
        assert np.array_equal(np.where(site < 0, np.inf, expected[np.arange(25), site]), cost)
        assert np.array_equal(site < 0, np.isinf(cost))
        assert np.array_equal(costs.two_nearest(sites).second, np.sort(block)[:, 1])

        radii, weights = rng.uniform(0, 20, 25), rng.integers(0, 4, 25) * 1.0
        saving = weights @ np.maximum(0, radii[:, None] - block)
        assert costs.savings(sites, radii, weights, Control()) == pytest.approx(saving)

        client_group, site_group, reaches = costs.reach_groups()
        assert np.array_equal(reaches[np.ix_(client_group, site_group)], np.isfinite(expected))
        assert costs.longest() >= expected[np.isfinite(expected)].max(initial=0)
        assert np.array_equal(costs.of_clients(np.array([7, 2])).dense(sites), block[[7, 2]])
        assert np.array_equal(costs.coarsened(np.array([7, 2])).dense(sites), block[[7, 2]])


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_reach_with_many_sites(direction):
    for seed in range(60):
        costs, expected, _ = random_roads(seed, direction, site_count=100)
        client_group, site_group, reaches = costs.reach_groups()
        assert np.array_equal(reaches[np.ix_(client_group, site_group)], np.isfinite(expected))


def test_a_round_trip_on_a_symmetric_graph_is_one_search_but_follows_both_legs():
    graph = Graph.from_arcs(2, [0, 1], [1, 0], [3.0, 3.0])
    costs = RoadCosts(graph, np.array([1]), np.array([0]), "round-trip")
    assert len(costs._legs) == 1
    assert costs.trips(np.zeros(1, np.int32), np.array([1.0, 10.0])) == ([6.0], [11.0])


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_trips_to_sites_that_are_not_the_nearest(direction):
    for seed in range(25):
        roads, expected, length = random_roads(seed, direction)
        site = np.random.default_rng(seed).integers(-1, 12, 25).astype(np.int32)
        travel, doubled = roads.trips(site, 2 * length)
        assert np.array_equal(travel, np.where(site < 0, np.inf, expected[np.arange(25), site]))
        assert np.array_equal(doubled, 2 * travel)


def test_a_forest_holds_the_paths_from_the_nearest_source():
    for seed in range(25):
        nodes, tail, head, length = arcs = random_arcs(np.random.default_rng(seed))
        forest = shortest_forest(Graph.from_arcs(nodes, tail, head, length), [1, 0])
        reached = np.flatnonzero(forest.source >= 0)
        expected = all_pairs(*arcs)[[1, 0]]
        assert np.array_equal(forest.cost, expected.min(axis=0))
        assert np.array_equal(expected[forest.source[reached], reached], forest.cost[reached])
        at = forest.parent >= 0
        assert np.array_equal(forest.cost[forest.parent[at]] + length[forest.arc[at]], forest.cost[at])


def test_a_matrix_knows_whether_it_is_whole():
    assert MatrixCosts(np.array([[1.0, np.inf]])).integral
    assert not MatrixCosts(np.array([[1.0, 2.5]])).integral


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_matrix_filled_from_the_clients_side_is_the_same(direction):
    for seed in range(10):
        roads, expected, _ = random_roads(seed, direction)
        assert np.array_equal(as_matrix(roads.of_clients(np.arange(4)), Control()).matrix, expected[:4])


def test_no_matrix_is_filled_when_the_time_is_over():
    nodes = np.arange(100)
    roads = RoadCosts(Graph.from_arcs(100, nodes, np.roll(nodes, 1), np.ones(100)), nodes, nodes)
    assert as_matrix(roads, Control(deadline=0)) is roads
    assert np.array_equal(as_matrix(roads, Control()).matrix, (nodes[None, :] - nodes[:, None]) % 100)


def test_a_forest_along_streets_keeps_each_node_with_its_parent():
    """Lengths such as 0.1 + 0.2 and 0.3 differ only by rounding, which a later node may no longer show."""
    for seed in range(40):
        random = np.random.default_rng(seed)
        tail, head = np.append(np.arange(40), random.integers(40, size=4)), np.roll(np.arange(44) % 40, -1)
        length = np.tile(random.choice([0.0, 0.1, 0.2, 0.3, 7.0], 44), 2)
        length[random.integers(88, size=3)] = np.inf
        arcs = 40, np.append(tail, head), np.append(head, tail), length
        sources = random.choice(40, 4, replace=False)
        forest = shortest_forest(Graph.from_arcs(*arcs), sources)
        assert forest.cost == pytest.approx(all_pairs(*arcs)[sources].min(axis=0))
        at = forest.parent >= 0
        assert np.array_equal(forest.source[forest.parent[at]], forest.source[at])
