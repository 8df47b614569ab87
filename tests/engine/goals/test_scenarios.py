import numpy as np
import pytest

from geoplan import InfeasibleError
from geoplan.engine.control import Control
from geoplan.engine.scenarios import solve_scenarios
from geoplan.engine.solve import solve
from tests.engine.goals import exhaustive, plain_model
from tests.engine.goals.test_goals import as_if_large, every_goal, posed, random_case, seeds


def variant(rng, arguments):
    """The same sites, with other demand, travel and prices."""
    other, shape = dict(arguments), arguments["cost"].shape
    other["weights"] = rng.permutation(arguments["weights"]) * rng.choice([1.0, 0.8])
    factor = np.where(rng.random(shape) < 0.04, np.inf, rng.choice([1.0, 0.5, 1.25], shape))
    for name in {"cost", "promised"} & set(arguments):
        other[name] = np.where(np.isinf(factor), np.inf, arguments[name] * np.minimum(factor, 2))
    for name in ("rate", "opening_cost", "unit_cost", "closing_cost", "unserved_penalty"):
        if name in arguments:
            other[name] = arguments[name] * rng.choice([1.0, 2.0, 0.25], np.shape(arguments[name]))
    return other


def robust(futures, chances, control):
    scenarios = [posed(each) for each in futures]
    return solve_scenarios(scenarios, chances, control, [solve(*each, control) for each in scenarios])


def check_scenarios(seed, goal, capacities):
    rng, first = random_case(seed, goal, capacities, terms=seed % 2)
    futures = [first, *(variant(rng, first) for _ in range(rng.integers(1, 3)))]
    if any(exhaustive.optimum(each) is None for each in futures):
        return
    chances, limits = rng.dirichlet(np.ones(len(futures))), [exhaustive.allowances(each) for each in futures]
    expected = {
        tuple(sites): chances
        @ [
            exhaustive.best_within(each, sites, *most).objective
            for each, most in zip(futures, limits, strict=True)
        ]
        for sites in exhaustive.site_sets(first)
    }
    least, control = min(expected.values()), Control(gap=0 if seed % 3 else 0.001)
    with as_if_large(unless=seed % 4 or capacities):
        if np.isinf(least):
            with pytest.raises(InfeasibleError, match="serves every scenario"):
                robust(futures, chances, control)
            return
        choice = robust(futures, chances, control)
    assert choice.objective == pytest.approx(expected[tuple(choice.sites)], rel=1e-12)
    assert choice.lower_bound <= least * (1 + 1e-12)
    assert choice.objective - choice.lower_bound <= (control.gap + 1e-7) * choice.objective


@every_goal
@pytest.mark.parametrize("capacities", [False, True])
def test_the_robust_plan_against_brute_force(goal, capacities):
    for seed in seeds(60 if goal == "cost" else 20):
        check_scenarios(seed, goal, capacities)


def test_the_robust_plan_may_be_no_scenarios_own_and_ignores_one_that_cannot_happen():
    futures = [
        {"cost": np.array([row]), "weights": np.ones(1), "k": 1}
        for row in ([0, 9, 3.0], [9, 0, 3.0], [1, 1, np.inf])
    ]
    choice = robust(futures, np.array([0.5, 0.5, 0.0]), Control())
    assert (list(choice.sites), choice.objective, choice.lower_bound) == ([2], 3, 3)


def test_in_a_town_it_is_the_best_plan_for_the_mean_demand():
    rng = np.random.default_rng(0)
    cost, weights = plain_model.town(rng, 60, 25)
    demands, chances = [weights * rng.gamma(0.5, size=60) for _ in range(3)], np.array([0.2, 0.3, 0.5])
    choice = robust([{"cost": cost, "weights": each, "k": 4} for each in demands], chances, Control(gap=0))
    assert choice.objective == pytest.approx(plain_model.optimum(cost, chances @ demands, goal="cost", k=4))
