import math
from itertools import product

import networkx as nx
import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.planar.bicriteria import Settings, cost_curve, knapsack, regional_problems
from geoplan.engine.planar.division import contracted_graph, divide
from tests.engine.planar.planes import (
    all_distances,
    as_networkx,
    brute_force,
    cost_of,
    cost_table,
    delaunay,
    instance_on,
    some_vertices,
)


def test_the_contracted_graph_is_the_planar_minor_of_the_cells(plane):
    centres = some_vertices(plane, 25, 0)
    contracted, cell = contracted_graph(plane.graph, centres)
    distance, reached = all_distances(plane)[centres], np.flatnonzero(cell >= 0)
    np.testing.assert_allclose(distance[cell[reached], reached], distance.min(axis=0)[reached], atol=1e-12)
    touching = {frozenset(cell[[u, v]]) for u, v in as_networkx(plane).edges if cell[u] != cell[v]}
    assert sorted(map(sorted, touching)) == contracted.edges.tolist()
    assert nx.is_planar(nx.Graph(contracted.edges.tolist()))


@pytest.mark.parametrize("r", [2, 7, 40])
def test_regions_are_small_hold_each_edge_once_and_have_a_short_boundary(plane, r):
    size = min(plane.vertex_count, 20 if r == 2 else 120)
    contracted, _ = contracted_graph(plane.graph, some_vertices(plane, size, 0))
    division = divide(contracted, r, math.inf, Control())
    regions = division.regions
    assert division.r <= r
    assert sorted(edge for region in regions for edge in region.edges.tolist()) == contracted.edges.tolist()
    assert all(set(region.edges.ravel()) <= set(region.vertices) for region in regions)
    memberships = [sum(vertex in region.vertices for region in regions) for vertex in range(size)]
    assert min(memberships) == 1 or r == 2
    assert division.boundary.tolist() == [count > 1 for count in memberships]
    assert len(regions) <= 7 * size / r
    assert sum(count for count in memberships if count > 1) <= 9 * size / math.sqrt(r)


@pytest.mark.parametrize("allowance", [0, 30, 80])
def test_r_is_raised_until_the_boundary_fits(allowance):
    plane = delaunay(0, 900, 0.6)
    contracted, _ = contracted_graph(plane.graph, some_vertices(plane, 600, 0))
    division = divide(contracted, 2, allowance, Control())
    assert allowance / 3 <= division.boundary.sum() <= allowance


def divided(plane, sites, r):
    instance = instance_on(plane, sites=sites)
    contracted, _ = contracted_graph(plane.graph, instance.sites)
    division = divide(contracted, r, math.inf, Control())
    return instance, division, regional_problems(instance, division, Control())


def test_claim_4_with_the_boundary_open_each_client_is_served_within_its_region(plane):
    instance, division, parts = divided(plane, 30, 12)
    distance = all_distances(plane)[np.ix_(instance.clients, instance.sites)]
    assert len(parts) > 2
    assert sum(part.weights.sum() for part in parts) == pytest.approx(instance.weights.sum())
    for seed in range(5):
        is_open = division.boundary | (np.random.default_rng(seed).random(30) < 0.3)
        whole = instance.weights @ np.nan_to_num(distance[:, is_open].min(axis=1), posinf=0)
        apart = 0.0
        for part, region in zip(parts, division.regions, strict=True):
            assert part.required.tolist() == division.boundary[region.vertices].tolist()
            trips = part.costs.nearest(indices(np.flatnonzero(is_open[region.vertices])))[1]
            apart += part.weights @ np.nan_to_num(trips, posinf=0)
        assert apart == pytest.approx(whole)


@pytest.mark.parametrize("required", [0, 5])
def test_a_regions_cost_curve_has_a_near_optimal_plan_for_each_budget(plane, required):
    region = instance_on(plane, sites=12, required=required)
    table, found = cost_table(plane, region), cost_curve(Settings(6, 0.5, Control()), region.problem(None))
    assert found.cost[-1] == pytest.approx(table.min(axis=1).sum()) or len(found.cost) == 7
    for budget, (cost, sites) in enumerate(zip(found.cost, found.sites, strict=True)):
        assert len(set(sites)) == required + budget and set(range(required)) <= set(sites)
        if len(sites):
            assert cost == pytest.approx(cost_of(table, sites))
            assert cost <= 1.25 * brute_force(table, len(sites), range(required))


@pytest.mark.parametrize("seed", range(10))
def test_the_knapsack_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    costs = [rng.integers(0, 30, rng.integers(2, 6)) * 1.0 for _ in range(4)]
    costs[0][0], budget = np.inf, 1 + seed

    def total(shares):
        return sum(cost[share] for cost, share in zip(costs, shares, strict=True))

    shares = knapsack(costs, budget)
    assert sum(shares) <= budget
    assert total(shares) == min(
        total(s) for s in product(*(range(len(c)) for c in costs)) if sum(s) <= budget
    )
