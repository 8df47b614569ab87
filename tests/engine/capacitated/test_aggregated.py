"""The search on aggregated demand, with its thresholds lowered until a plain MIP can check it."""

import numpy as np
import pytest
from scipy.optimize import linprog

from geoplan.engine.capacitated import aggregated, root, solver
from geoplan.engine.capacitated.relaxation import Quotas, price
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.goals import checked_request
from geoplan.engine.problem import Problem
from geoplan.engine.solve import solve
from geoplan.routing.graph import Graph
from tests.engine.costs.test_costs import DIRECTIONS, all_pairs
from tests.engine.goals import plain_model

SIDE, SITES = 7, 12


def test_pricing_solves_every_sites_knapsack():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        cost, multipliers = rng.integers(0, 6, (9, 6)) * 1.0, rng.integers(0, 8, 9) * 1.0
        weights, room, opening = rng.uniform(1, 5, 9), rng.uniform(0, 20, 6), rng.uniform(0, 40, 6)
        sites, none = np.array([5, 0, 2, 3], np.int32), np.zeros(6, bool)
        problem = Problem(MatrixCosts(cost), weights, 2, opening, np.full(9, 99.0), none, none)
        state = SearchState(problem, room, Control(), None)
        priced = price(state, sites, Quotas.of(problem, sites), multipliers)
        fills = [
            linprog(weights * (cost[:, i] - multipliers), [weights], [room[i]], bounds=(0, 1)) for i in sites
        ]
        net_saving = -np.array([fill.fun for fill in fills]) - opening[sites]
        assert priced.net_saving == pytest.approx(net_saving)
        assert priced.bound == pytest.approx(weights @ multipliers - np.sort(net_saving)[-2:].sum())


@pytest.fixture
def small_is_large(monkeypatch):
    """Twelve aggregates, a sample of the sites, and a short shortlist."""
    settings = {"_FEWEST_AGGREGATES": 12, "_AGGREGATES_PER_SITE": 1, "_LEAST_GAIN": 1, "_HEAVIEST": 9}
    settings |= {"PAIRS_WORTH_AGGREGATING": 50, "_ENTERING_PER_SITE": 0, "_LEAST_ENTERING": 2}
    for name, value in settings.items():
        monkeypatch.setattr(aggregated, name, value)
    monkeypatch.setattr(solver, "PAIRS_WORTH_AGGREGATING", 50)
    monkeypatch.setattr(solver, "_GAP_WORTH_ANY_WORK", 1)
    monkeypatch.setattr(root, "SEARCH_WORK", 2e7)


def question(seed):
    """A grid of streets whose two directions differ, with most of the demand in one corner."""
    rng, node = np.random.default_rng(seed), np.arange(SIDE**2).reshape(SIDE, SIDE)
    one, other = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
    tail, head, length = np.append(one, other), np.append(other, one), rng.uniform(1, 4, 2 * len(one))
    sites, direction = rng.choice(SIDE**2, SITES, replace=False), DIRECTIONS[seed % 3]
    between = all_pairs(SIDE**2, tail, head, length)
    out, back = between[sites].T, between[:, sites]
    matrix = {"outbound": out, "inbound": back, "round-trip": out + back}[direction]
    costs = RoadCosts(Graph.from_arcs(SIDE**2, tail, head, length), node.ravel(), sites, direction)
    weights = rng.integers(1, 4, SIDE**2) * np.where(node.ravel() < 2 * SIDE, 3.0, 1.0)
    terms = [
        {"k": 3},
        {"opening_cost": rng.uniform(100, 200, SITES)},
        {"k": 4, "required": [0], "excluded": [1]},
        {"k": 3, "unserved_penalty": 1.2 * matrix.mean()},
    ][seed % 4]
    capacity = weights.sum() / terms.get("k", 3) * rng.uniform(1.02, 1.2, SITES)
    return costs, matrix, weights, terms | {"capacity": capacity}


@pytest.mark.usefixtures("small_is_large")
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_for_all_the_demand_and_every_site(seed):
    costs, matrix, weights, terms = question(seed)
    best, request = plain_model.optimum(matrix, weights, **terms), checked_request(SITES, **terms)
    answer = solve(costs, weights, request, Control(gap=0.002, seed=seed))
    assert answer.details["coreset_clients"] < len(weights) / 2
    assert 0.95 * best <= answer.lower_bound <= best * (1 + 1e-9)
    assert best * (1 - 1e-9) <= answer.objective <= 1.03 * best
    exact = solve(costs, weights, request, Control(gap=0, seed=seed))
    assert (exact.objective, exact.lower_bound) == pytest.approx((best, best))


@pytest.mark.usefixtures("small_is_large")
@pytest.mark.parametrize("step", ["_first_bound", "Root", "restricted_to", "price"])
def test_an_interruption_at_any_step_leaves_a_plan_and_a_true_bound(step, monkeypatch):
    (costs, matrix, weights, terms), control = question(3), Control(gap=0)
    original = getattr(aggregated, step)
    monkeypatch.setattr(aggregated, step, lambda *given: control.interrupted.set() or original(*given))
    answer = solve(costs, weights, checked_request(SITES, **terms), control)
    assert answer.details["stopped"] == "interrupted" and len(answer.sites) == 3
    assert 0 < answer.lower_bound <= plain_model.optimum(matrix, weights, **terms) <= answer.objective + 1e-6


def test_with_no_time_at_all_the_first_plan_has_the_bound_of_every_site_open():
    costs, matrix, weights, terms = question(0)
    answer = solve(costs, weights, checked_request(SITES, **terms), Control(deadline=0.0))
    assert (np.bincount(answer.assignment, weights, SITES) <= terms["capacity"]).all()
    assert answer.lower_bound == pytest.approx(weights @ matrix.min(axis=1))
