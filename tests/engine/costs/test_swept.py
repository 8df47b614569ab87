"""Sweeps over a contraction hierarchy, against NetworkX and against the plain searches."""

import numpy as np
import pytest

from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.drive import Drive
from geoplan.engine.costs.limited import within
from geoplan.engine.costs.priced import priced
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.pricing import Pricing
from geoplan.engine.pmedian.search import first_plan, solve_pmedian
from geoplan.engine.problem import Problem, Quota
from geoplan.routing.graph import Graph
from tests.engine.costs.test_costs import DIRECTIONS, random_roads
from tests.engine.pmedian.test_aggregation import check_against_brute_force, cut_streets
from tests.engine.pmedian.test_search import brute_force, random_problem

pytestmark = pytest.mark.parametrize("direction", DIRECTIONS)


@pytest.fixture(autouse=True)
def _small_problems_are_swept(monkeypatch):
    monkeypatch.setattr("geoplan.engine.costs.roads._TREES_WORTH_A_HIERARCHY", 0)
    monkeypatch.setattr("geoplan.engine.costs.roads._NODES_WORTH_A_HIERARCHY", 0)
    monkeypatch.setattr("geoplan.engine.costs.swept.SITES_WORTH_GROUPING", 0)


def swept(costs):
    found = costs.preprocessed(1, Control())
    assert found is not costs
    return found


def every_site(costs):
    return np.arange(costs.shape[1], dtype=np.int32)


def grid(side, direction, rng):
    """Every junction is a client and a site, and the two ways along a street differ."""
    node = np.arange(side * side).reshape(side, side)
    one, other = np.append(node[1:], node[:, 1:]), np.append(node[:-1], node[:, :-1])
    graph = Graph.from_arcs(node.size, np.r_[one, other], np.r_[other, one], rng.uniform(1, 3, 2 * len(one)))
    return RoadCosts(graph, node.ravel(), node.ravel(), direction)


def test_every_question_agrees_with_networkx(direction):
    for seed in range(48):
        # The largest count is narrowed twice.
        count = 9000 if seed == 7 else (12, 100, 400, 40)[seed % 4 - seed // 24]
        roads, expected, _ = random_roads(seed, direction, site_count=count)
        rng = np.random.default_rng(seed)
        if seed % 5 == 0:
            unit = rng.integers(0, 5, count) * 1.0
            roads, expected = roads.with_head_start(unit, 2.0), 2 * expected + unit
        costs, sites = swept(roads), rng.permutation(count)[: count - seed % 9].astype(np.int32)
        block, caps = expected[:, sites], rng.choice([0, 3, 8, 20, np.inf], 25)
        assert np.array_equal(costs.dense(sites), block)
        assert np.array_equal(swept(roads.of_clients(np.array([7, 2]))).dense(sites), block[[7, 2]])
        assert np.array_equal(costs.coarsened(np.array([7, 2])).dense(sites), block[[7, 2]])

        columns, listed = costs.columns(sites, caps), np.full(block.shape, np.inf)
        listed[columns.client, np.repeat(np.arange(len(sites)), np.diff(columns.start))] = columns.cost
        assert np.array_equal(listed, np.where(block < caps[:, None], block, np.inf))
        assert len(columns.client) == np.isfinite(listed).sum()
        assert costs.columns(sites[:0], caps).width == 0

        assert np.array_equal(costs.nearest(sites[:3])[1], block[:, :3].min(axis=1))
        assert np.array_equal(costs.two_nearest(sites[:3]).second, np.sort(block[:, :3])[:, 1])
        radii, weights = rng.uniform(0, 20, 25), rng.integers(0, 4, 25) * 1.0
        saving = weights @ np.maximum(0, radii[:, None] - block)
        assert costs.savings(sites, radii, weights, Control()) == pytest.approx(saving)


def test_on_a_grid_only_the_last_digits_differ_from_the_plain_searches(direction):
    rng = np.random.default_rng(0)
    roads = grid(30, direction, rng)
    sites, radii, weights = every_site(roads), rng.uniform(0, 25, 900), rng.random(900)
    np.testing.assert_allclose(swept(roads).dense(sites), roads.dense(sites), rtol=2e-15)
    savings = (costs.savings(sites, radii, weights, Control()) for costs in (swept(roads), roads))
    np.testing.assert_allclose(*savings, rtol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 40])
def test_the_nearest_sites_on_a_grid_are_those_of_the_whole_matrix(direction, count):
    rng = np.random.default_rng(count)
    roads, sites = grid(30, direction, rng), rng.choice(900, count, replace=False).astype(np.int32)
    block = np.c_[roads.dense(sites), np.full(900, np.inf)]
    site, (first, second) = sites[block.argmin(axis=1)], np.sort(block).T[:2]
    for found, expected in zip(
        (*roads.nearest(sites), *roads.two_nearest(sites), roads.along(site)),
        (site, first, site, first, second, first),
        strict=True,
    ):
        assert np.array_equal(found, expected)


def test_searches_from_the_clients_rule_out_no_nearest_site(direction, monkeypatch):
    monkeypatch.setattr("geoplan.engine.costs.roads.SITES_WORTH_GROUPING", 0)
    for seed in range(30):
        roads, trips, _ = random_roads(seed, direction, site_count=100)
        sites = np.random.default_rng(seed).choice(100, 2 + seed, replace=False).astype(np.int32)
        (site, cost), (first, second) = roads.nearest(sites), np.sort(trips[:, sites]).T[:2]
        assert np.array_equal(cost, first)
        assert np.array_equal(np.where(site < 0, np.inf, trips[np.arange(len(site)), site]), first)
        assert np.array_equal(roads.two_nearest(sites).second, second)


def test_a_group_is_no_dearer_than_any_member(direction):
    for seed in range(12):
        roads, trips, _ = random_roads(seed, direction, site_count=100)
        unit = np.random.default_rng(seed).random(100)
        for costs in (
            roads,
            priced(roads, unit),
            within(roads, 9.0),
            within(roads, 9.0, by=roads.between(roads.client_nodes, roads.site_nodes, "outbound")),
            priced(roads, unit, Drive(4.0, 1.0, 25.0, np.ones(25))),
        ):
            of_site, groups = swept(costs).groups
            assert groups.shape[1] < 100
            assert (groups.dense(of_site) <= costs.dense(every_site(costs)) * (1 + 1e-15)).all()
        if direction != "round-trip":
            of_site, groups = swept(roads).groups
            least = [trips[:, of_site == group].min(axis=1) for group in every_site(groups)]
            assert np.array_equal(groups.dense(every_site(groups)).T, least)


@pytest.mark.parametrize(("k", "most_new"), [(5, -1), (5, 2), (None, -1)])
def test_pricing_in_groups_gives_the_bound_of_pricing_each_site(direction, k, most_new):
    rng = np.random.default_rng(1)
    roads, none = grid(20, direction, rng), np.zeros(400, bool)
    rest = np.ones(400), k, rng.uniform(300, 400, 400), np.full(400, np.inf), np.arange(400) == 7, none
    quota = Quota(rng.random(400) < 0.8, most_new)
    sites = first_plan(Problem(roads, *rest, quota), Control())
    bounds = []
    for costs, roughly in ((roads, False), (swept(roads), False), (swept(roads), True)):
        pricing = Pricing(Incumbent(Problem(costs, *rest, quota), Control(), sites, 0.0))
        pricing.price_at(1.2 * pricing.incumbent.nearest.first, sites, roughly=roughly)
        bounds.append(pricing.bound)
    assert bounds[2] < bounds[1] == pytest.approx(bounds[0], rel=1e-12)


def test_a_search_on_sweeps_and_aggregates_finds_and_proves_the_optimum(direction, monkeypatch):
    monkeypatch.setattr("geoplan.engine.pmedian.descent._FEWEST_AGGREGATES", 10)
    monkeypatch.setattr("geoplan.engine.pmedian.descent._AGGREGATES_PER_SITE", 1)
    monkeypatch.setattr("geoplan.engine.pmedian.pricing._SITES_WORTH_A_GROUP", 0)
    monkeypatch.setattr("geoplan.engine.costs.swept._SITES_PER_GROUP", 3)
    for seed in range(20):
        check_against_brute_force(seed, direction)


def test_with_no_time_at_all_the_bound_is_valid_and_more_than_trivial(direction):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        costs, matrix = cut_streets(rng, direction) if seed % 4 == 0 else random_roads(seed, direction, 8)[:2]
        problem = random_problem(rng, costs)
        assert solve_pmedian(problem, Control(deadline=0)).lower_bound <= brute_force(problem, matrix) + 1e-9
    roads, none = grid(20, direction, rng), np.zeros(400, bool)
    for costs in (roads, priced(roads, rng.random(400)), priced(roads, none * 0.0, floor=np.zeros(400))):
        problem = Problem(costs, np.ones(400), 3, np.zeros(400), np.full(400, np.inf), none, none)
        trivial = costs.dense(every_site(costs)).min(axis=1).sum()
        hurried, best = (solve_pmedian(problem, it) for it in (Control(deadline=0), Control(gap=0.05)))
        assert trivial + 0.03 * best.objective < hurried.lower_bound < best.lower_bound


def test_time_and_memory_are_kept(direction):
    roads = grid(10, direction, np.random.default_rng(0))
    assert roads.preprocessed(1, Control(deadline=0)) is roads
    assert roads.preprocessed(1, Control(memory=1000)) is roads
    costs = swept(roads)
    with pytest.raises(OutOfTimeError):
        costs.savings(every_site(costs), np.ones(100), np.ones(100), Control(deadline=0))
