import math
import os
from contextlib import contextmanager

import numpy as np
import pytest

from geoplan import InfeasibleError, NoPlanFoundError, solve_matrix
from geoplan.engine.control import Control
from geoplan.engine.costs.drive import Drive
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS, checked_request
from geoplan.engine.goals.cost import Cost
from geoplan.engine.goals.goal import Goal
from geoplan.engine.site_tree import explore
from geoplan.engine.solve import evaluate, solve
from tests.engine.costs.test_costs import DIRECTIONS, random_roads
from tests.engine.goals import exhaustive, plain_model

MATRIX_GOALS = [name for name, goal in GOALS.items() if not goal.needs_rivals]
every_goal = pytest.mark.parametrize("goal", GOALS)
with_and_without_capacities = pytest.mark.parametrize("capacities", [False, True])


def posed(arguments):
    terms = {name: value for name, value in arguments.items() if name not in ("cost", "weights")}
    if "van" in terms:
        terms["drive"] = Drive(*terms.pop("van"))
    if "promised" in terms:
        terms["promise"] = MatrixCosts(terms.pop("promised"))
    if "today" in terms:
        terms["is_new"] = ~terms.pop("today")
    if "setup_cost" in terms:
        closing = terms.pop("closing_cost") * ~terms["is_new"]
        terms["change_cost"], terms["constant"] = (
            terms.pop("setup_cost") * terms["is_new"] - closing,
            closing.sum(),
        )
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
    if not exhaustive.is_soft(arguments):
        assert (answer.promised <= arguments.get("max_travel", math.inf) * (1 + 1e-9))[served].all()
    loads = np.bincount(site[served], weights[served], cost.shape[1])
    assert (loads <= arguments.get("capacity", math.inf) * (1 + 1e-14)).all()
    assert [bool(reason) for reason in answer.reason] == list(site < 0)


def assert_answered(arguments, costs, control, digits=3e-14):
    _, weights, request = posed(arguments)
    best = exhaustive.optimum(arguments)
    if best is None:
        with pytest.raises(InfeasibleError, match="No plan exists"):
            solve(costs, weights, request, control)
        return
    answer = solve(costs, weights, request, control)
    assert_feasible(arguments, answer)
    assert answer.lower_bound <= best.objective * (1 + digits)
    assert best.objective <= answer.objective * (1 + digits)
    assert answer.objective - answer.lower_bound <= (control.gap + 1e-7) * answer.objective
    assert control.gap > 0 or answer.objective <= best.objective * (1 + digits)
    if arguments["goal"] != "fewest" and control.gap == 0 and "unserved_penalty" not in arguments:
        assert weights[answer.assignment < 0].sum() == pytest.approx(best.unserved)


def seeds(count):
    """GEOPLAN_TEST_SEEDS multiplies the number of random requests."""
    return range(count * int(os.environ.get("GEOPLAN_TEST_SEEDS", "1")))


@contextmanager
def as_if_large(*, unless):
    """Tiny problems are enumerated and kept as matrices, so that the searches would go untested."""
    with pytest.MonkeyPatch.context() as patch:
        if not unless:
            patch.setattr("geoplan.engine.enumeration._MOST_SETS", 0)
            patch.setattr("geoplan.engine.goals.few_plans._MOST_PAIRS", 0)
            patch.setattr("geoplan.engine.costs.matrix._ENTRIES_WORTH_COPYING", 0)
        yield


def random_case(seed, goal, capacities, *, terms=True):
    rng = np.random.default_rng(seed)
    arguments = exhaustive.random_request(rng, goal, capacities=capacities)
    return rng, exhaustive.with_terms(rng, arguments) if terms else arguments


def check_random_request(seed, goal, capacities):
    _, arguments = random_case(seed, goal, capacities, terms=seed % 5 > 0)
    with as_if_large(unless=seed % 4 == 0):
        control = Control(gap=0 if seed % 3 else 0.02, seed=seed)
        assert_answered(arguments, MatrixCosts(arguments["cost"]), control)


@every_goal
@with_and_without_capacities
def test_random_terms_and_constraints_against_brute_force(goal, capacities):
    for seed in seeds(160 if goal == "cost" else 60):
        check_random_request(seed, goal, capacities)


def check_stretched_request(seed, goal, capacities):
    arguments = exhaustive.stretched(*random_case(seed, goal, capacities, terms=seed % 2))
    assert_answered(arguments, MatrixCosts(arguments["cost"]), Control(gap=0 if seed % 3 else 0.001))


def assert_bounded(arguments, control):
    """All that holds of a search that may end early: the answer is feasible, and the bound true."""
    best = exhaustive.optimum(arguments)
    try:
        answer = solve(*posed(arguments), control)
    except InfeasibleError:
        assert best is None
    except NoPlanFoundError:
        assert control.gap > 0
    else:
        assert_feasible(arguments, answer)
        assert arguments["weights"] @ (answer.assignment < 0) <= exhaustive.allowances(arguments)[0]
        assert answer.lower_bound * (1 - 3e-14) <= best.objective <= answer.objective * (1 + 3e-14)


def check_stretched_search(seed, goal, capacities):
    arguments = exhaustive.stretched(*random_case(seed, goal, capacities, terms=seed % 2))
    with as_if_large(unless=False):
        assert_bounded(arguments, Control(gap=0 if seed % 3 else 0.001))


def check_search_cut_short(seed, goal, capacities):
    assert_bounded(random_case(seed, goal, capacities, terms=seed % 2)[1], Control(deadline=0.0))


@every_goal
@with_and_without_capacities
def test_a_search_that_is_cut_short_drops_no_demand_and_proves_nothing_false(goal, capacities):
    for seed in seeds(60):
        check_search_cut_short(seed, goal, capacities)


def test_every_cover_that_exists_is_found():
    for seed in seeds(300):
        rng = np.random.default_rng(seed)
        cost = np.where(rng.random(rng.integers(3, 7, 2)) < 0.5, 1.0, 9.0)
        arguments = {"cost": cost, "weights": np.ones(len(cost)), "k": 2, "max_travel": 5, "goal": "minimax"}
        assert_answered(
            arguments | {"rate": 1.0, "required": [], "excluded": []}, MatrixCosts(cost), Control(gap=0)
        )


@every_goal
@with_and_without_capacities
def test_the_proof_holds_for_numbers_of_any_size(goal, capacities):
    for seed in seeds(120 if goal == "cost" else 50):
        check_stretched_request(seed, goal, capacities)
        if seed % 4 < 2:
            check_stretched_search(seed, goal, capacities)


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
        assert_answered(arguments, costs, Control(gap=0), digits=1e-9)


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
            with as_if_large(unless=seed == 0):
                solution = solve_matrix(cost, weights=weights, gap=0, **terms)
            assert (solution.objective, solution.lower_bound) == pytest.approx((best, best), abs=1e-4)


def test_a_promise_is_kept_at_least_cost_by_the_bound_alone(monkeypatch):
    """Exchanges find the optimum of a small town at once, and would hide a bound that is too high."""
    monkeypatch.setattr("geoplan.engine.goals.promise.descent", lambda *_: [])
    monkeypatch.setattr("geoplan.engine.goals.few_plans._MOST_PAIRS", 0)
    for seed in seeds(12):
        cost, weights = plain_model.town(np.random.default_rng(seed), 50, 9)
        arguments = {"cost": cost, "weights": weights, "goal": "cost", "k": 3, "rate": 1.0}
        cheapest = solve_matrix(cost, weights=weights, k=3)
        limit = float(np.median(cost[np.arange(50), cheapest.assignment]))
        share = weights @ (cost[:, cheapest.sites].min(axis=1) <= limit) / weights.sum() + 0.01
        arguments |= {"max_travel": limit, "share": share, "required": [], "excluded": []}
        assert_answered(arguments, MatrixCosts(cost), Control(gap=0))


def test_a_promise_with_few_plans_is_settled_by_costing_them_all(monkeypatch):
    searches = []
    monkeypatch.setattr("geoplan.engine.enumeration._MOST_SETS", 0)
    monkeypatch.setattr(
        "geoplan.engine.goals.promise.explore", lambda *given: searches.append(0) or explore(*given)
    )
    cases = [case for seed in seeds(400) if exhaustive.is_soft(case := random_case(seed, "cost", False)[1])]
    for arguments in cases:
        assert_answered(arguments, MatrixCosts(arguments["cost"]), Control())
    # Only where every site is required is there no last site to try.
    assert len(searches) < len(cases) / 5


def check_evaluation(seed, goal, capacities):
    rng, arguments = random_case(seed, goal, capacities)
    sets = exhaustive.site_sets(arguments)
    sites = sets[rng.integers(len(sets))]
    with as_if_large(unless=seed % 2):
        answer = evaluate(*posed(arguments), np.array(sites), Control(gap=0))
    best = exhaustive.best_of(arguments, sites)
    assert_feasible(arguments, answer)
    assert (answer.objective, answer.lower_bound) == pytest.approx((best.objective,) * 2)
    if "unserved_penalty" not in arguments:
        assert arguments["weights"][answer.assignment < 0].sum() == pytest.approx(best.unserved)


@every_goal
@with_and_without_capacities
def test_evaluating_serves_all_that_the_sites_can(goal, capacities):
    for seed in seeds(40):
        check_evaluation(seed, goal, capacities)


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
