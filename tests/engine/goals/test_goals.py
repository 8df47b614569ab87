import math

import numpy as np
import pytest

from geoplan import InfeasibleError, solve_matrix
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS, checked_request
from geoplan.engine.goals.cost import Cost
from geoplan.engine.goals.goal import Goal
from geoplan.engine.solve import evaluate, solve
from tests.engine.costs.test_costs import DIRECTIONS, random_roads
from tests.engine.goals import exhaustive, plain_model

MATRIX_GOALS = [name for name, goal in GOALS.items() if not goal.needs_rivals]
every_goal = pytest.mark.parametrize("goal", GOALS)
with_and_without_capacities = pytest.mark.parametrize("capacities", [False, True])


def posed(arguments):
    terms = {name: value for name, value in arguments.items() if name not in ("cost", "weights")}
    return (
        MatrixCosts(arguments["cost"]),
        arguments["weights"],
        checked_request(arguments["cost"].shape[1], **terms),
    )


def assert_feasible(arguments, answer):
    cost, weights, site = arguments["cost"], arguments["weights"], answer.assignment
    served = np.flatnonzero(site >= 0)
    assert list(answer.sites) in exhaustive.site_sets(arguments)
    assert set(site[served]) <= set(answer.sites)
    assert answer.travel[served] == pytest.approx(cost[served, site[served]])
    assert (answer.travel[served] <= arguments.get("max_travel", 1e300) * (1 + 1e-9)).all()
    loads = np.bincount(site[served], weights[served], cost.shape[1])
    assert (loads <= arguments.get("capacity", math.inf) + 1e-9).all()
    assert [bool(reason) for reason in answer.reason] == list(site < 0)


def assert_answered(arguments, costs, control):
    _, weights, request = posed(arguments)
    best = exhaustive.optimum(arguments)
    if best is None:
        with pytest.raises(InfeasibleError, match="No plan exists"):
            solve(costs, weights, request, control)
        return
    answer = solve(costs, weights, request, control)
    assert_feasible(arguments, answer)
    assert answer.lower_bound - 1e-9 <= best.objective * (1 + 1e-9)
    assert best.objective <= answer.objective * (1 + 1e-9) + 1e-9
    assert answer.objective - answer.lower_bound <= (control.gap + 1e-7) * answer.objective
    if arguments["goal"] != "fewest" and control.gap == 0 and "unserved_penalty" not in arguments:
        assert weights[answer.assignment < 0].sum() == pytest.approx(best.unserved)


@every_goal
@with_and_without_capacities
def test_random_requests_against_brute_force(goal, capacities):
    for seed in range(120):
        arguments = exhaustive.random_request(np.random.default_rng(seed), goal, capacities=capacities)
        assert_answered(
            arguments, MatrixCosts(arguments["cost"]), Control(gap=0 if seed % 3 else 0.02, seed=seed)
        )


@every_goal
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_random_directed_roads_against_brute_force(goal, direction):
    for seed in range(8):
        rng, (costs, matrix, _) = np.random.default_rng(seed), random_roads(seed, direction)
        if seed % 2:
            costs, matrix = costs.of_clients(np.arange(len(matrix[:5]), dtype=np.int32)), matrix[:5]
        weights = rng.integers(0, 4, len(matrix)) * 1.0
        arguments = {
            "cost": matrix,
            "weights": weights,
            "goal": goal,
            "rate": 1.0,
            "required": [],
            "excluded": [],
        }
        arguments |= {"share": 0.7} if goal == "fewest" else {"k": min(2, matrix.shape[1])}
        if goal in ("coverage", "fewest"):
            arguments["max_travel"] = float(np.median(np.append(matrix[np.isfinite(matrix)], 1.0))) + 1e-4
        if goal == "capture":
            arguments["rival_travel"] = rng.choice(matrix.ravel(), len(matrix)) + 1e-4
        if seed % 2 and goal != "fewest":
            arguments["capacity"] = math.ceil(0.6 * weights.sum())
        assert_answered(arguments, costs, Control(gap=0))


@pytest.mark.parametrize("goal", MATRIX_GOALS)
@with_and_without_capacities
def test_towns_against_a_plain_integer_program(goal, capacities):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        cost, weights = plain_model.town(rng, 22, 9)
        terms = plain_model.random_terms(rng, weights, 9, goal, capacities=capacities)
        best = plain_model.optimum(cost, weights, **terms)
        if best is None:
            with pytest.raises(InfeasibleError):
                solve_matrix(cost, weights=weights, **terms)
        else:
            solution = solve_matrix(cost, weights=weights, gap=0, **terms)
            assert (solution.objective, solution.lower_bound) == pytest.approx((best, best), abs=1e-4)


@every_goal
@with_and_without_capacities
def test_evaluating_serves_all_that_the_sites_can(goal, capacities):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        arguments = exhaustive.random_request(rng, goal, capacities=capacities)
        sets = exhaustive.site_sets(arguments)
        sites = sets[rng.integers(len(sets))]
        answer, best = (
            evaluate(*posed(arguments), np.array(sites), Control(gap=0)),
            exhaustive.best_of(arguments, sites),
        )
        assert_feasible(arguments, answer)
        assert (answer.objective, answer.lower_bound) == pytest.approx((best.objective,) * 2)
        if "unserved_penalty" not in arguments:
            assert arguments["weights"][answer.assignment < 0].sum() == pytest.approx(best.unserved)


@pytest.mark.parametrize("lighter", [1.0, 999.0, 999.999])
def test_the_heavier_island_is_served_whatever_it_costs(lighter):
    cost = np.array([[500.0, 700.0, np.inf], [np.inf, np.inf, 0.001]])
    answer = solve(MatrixCosts(cost), np.array([1000.0, lighter]), checked_request(3, k=1), Control())
    assert (list(answer.sites), answer.objective) == ([0], 500_000)
    assert answer.lower_bound >= 0.999 * answer.objective


@pytest.mark.parametrize("terms", [{"goal": "coverage", "max_travel": 9}, {"goal": "minimax"}])
def test_sites_that_the_goal_does_not_need_go_where_they_save_most(terms):
    cost = [[9, 9, 9, 9], [9, 8, 8, 1], [9, 9, 2, 9]]
    assert list(solve_matrix(cost, k=2, **terms).sites) == [2, 3]


def test_each_unserved_point_has_its_own_reason():
    cost = np.array([[1.0], [2.0], [8.0], [30.0], [np.inf]])
    request = checked_request(1, k=1, capacity=1, max_travel=10, unserved_penalty=5)
    answer = solve(MatrixCosts(cost), np.ones(5), request, Control())
    assert answer.objective == 1 + 4 * 5
    for reason, word in zip(
        answer.reason[1:], ["room", "unserved_penalty", "max_travel", "can reach"], strict=True
    ):
        assert word in reason


def test_a_goal_without_an_independent_check_cannot_be_made():
    methods = {name: getattr(Cost, name) for name in ("solve", "objective", "after")}
    assert isinstance(type("Checked", (Goal,), methods | {"check": Cost.check})(), Goal)
    with pytest.raises(TypeError, match="check"):
        type("Unchecked", (Goal,), methods)()
