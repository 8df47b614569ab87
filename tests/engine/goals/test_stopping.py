import numpy as np
import pytest

from geoplan import NoPlanFoundError, solve_matrix
from geoplan.engine.control import Control
from geoplan.engine.solve import solve
from tests.engine.goals import plain_model
from tests.engine.goals.test_goals import MATRIX_GOALS, posed


class Fuse:
    """Stands in for the Ctrl-C flag, and is set once it has been looked at so many times."""

    def __init__(self, looks):
        self.looks = looks

    def is_set(self):
        self.looks -= 1
        return self.looks < 0


def question(goal, capacities):
    # In town 1 a single remote point settles minimax at once.
    cost, weights = plain_model.town(np.random.default_rng(4 if goal == "minimax" else 1), 40, 12)
    terms = {"cost": {"k": 4}, "coverage": {"k": 4, "max_travel": 15}, "minimax": {"k": 4}}
    terms = terms.get(goal, {"max_travel": 22, "share": 0.8}) | {
        "cost": cost,
        "weights": weights,
        "goal": goal,
    }
    return terms | ({"capacity": 0.29 * weights.sum()} if capacities else {})


@pytest.mark.parametrize("goal", MATRIX_GOALS)
@pytest.mark.parametrize("capacities", [False, True])
def test_an_interruption_at_any_point_leaves_a_plan_with_a_valid_bound(goal, capacities):
    problem = posed(question(goal, capacities))
    best, cut_short = solve(*problem, Control(gap=0)).objective, 0
    for looks in [0, 1, 2, 3, 5, 8, 13, 25, 50, 100, 300]:
        try:
            answer = solve(*problem, Control(gap=0, interrupted=Fuse(looks)))
        except NoPlanFoundError as refusal:
            assert capacities and "interruption" in str(refusal)
            continue
        assert answer.lower_bound <= best * (1 + 1e-9) <= answer.objective * (1 + 2e-9)
        cut_short += answer.details["stopped"] == "interrupted"
    assert cut_short


@pytest.mark.parametrize("goal", MATRIX_GOALS)
@pytest.mark.parametrize("capacities", [False, True])
def test_the_same_seed_gives_the_same_plan(goal, capacities):
    one, other = (solve_matrix(**question(goal, capacities), seed=7, gap=0.01) for _ in range(2))
    assert (list(one.assignment), one.lower_bound) == (list(other.assignment), other.lower_bound)


@pytest.mark.parametrize(
    "terms",
    [
        {"goal": "coverage", "k": 8, "max_travel": 5},
        {"goal": "minimax", "k": 8},
        {"goal": "fewest", "max_travel": 5},
        {"k": 8, "capacity": 12},
    ],
)
def test_with_no_time_at_all_the_sites_still_follow_the_demand(terms):
    """Eight villages far apart, whose candidates are listed village by village."""
    places = np.repeat(np.arange(8) * 1000.0, 10) + np.tile(np.arange(10) / 10, 8)
    problem = posed({"cost": abs(places[:, None] - places), "weights": np.ones(80), **terms})
    answer = solve(*problem, Control(interrupted=Fuse(0)))
    assert len(set(answer.sites // 10)) >= 6 and len(answer.sites) <= 16
