import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import eye, kron

from geoplan import InfeasibleError
from geoplan.engine.alternatives import alternatives
from geoplan.engine.control import Control
from geoplan.engine.goals import replacements
from geoplan.engine.solve import solve
from tests.engine.goals import exhaustive, plain_model
from tests.engine.goals.test_goals import MATRIX_GOALS, posed


def outcome(arguments, sites):
    if sites:
        return exhaustive.best_of(arguments, sites)
    total = arguments["weights"].sum()
    price = 1.0 if arguments["goal"] == "coverage" else arguments.get("unserved_penalty", 0.0)
    return exhaustive.Best(price * total, total)


@pytest.mark.parametrize("goal", MATRIX_GOALS)
@pytest.mark.parametrize("capacities", [False, True])
def test_alternatives_are_the_best_replacements_by_brute_force(goal, capacities):
    for seed in range(20 if capacities else 60):
        arguments = exhaustive.random_request(np.random.default_rng(seed), goal, capacities=capacities)
        problem, priced = posed(arguments), "unserved_penalty" in arguments
        try:
            answer = solve(*problem, Control(gap=0))
        except InfeasibleError:
            continue
        found, weights = alternatives(*problem, answer, Control(gap=0)), arguments["weights"]
        unserved = weights[answer.assignment < 0].sum()
        closed = set(problem[2].allowed) - set(answer.sites)
        for site in answer.sites:
            others, rows = [s for s in answer.sites if s != site], np.flatnonzero(found.site == site)
            options = {new: outcome(arguments, [*others, new]) for new in closed} | {
                -1: outcome(arguments, others)
            }
            rank = {
                new: (round(o.unserved, 6) * (not priced), round(o.objective, 6))
                for new, o in options.items()
            }
            assert found.replacement[rows[-1]] == -1
            assert [rank[new] for new in found.replacement[rows[:-1]]] == sorted(rank[new] for new in closed)[
                :3
            ]
            for row in rows:
                option = options[found.replacement[row]]
                allowed = max(unserved, (1 - arguments.get("share", 1)) * weights.sum())
                broken = goal != "coverage" and not priced and option.unserved > allowed + 1e-9
                added = math.inf if broken else option.objective - answer.objective
                assert found.added_cost[row] == pytest.approx(added, abs=1e-6)
                assert priced or found.added_unserved[row] == pytest.approx(
                    option.unserved - unserved, abs=1e-6
                )


def test_with_too_many_candidates_those_nearby_are_priced_exactly(monkeypatch):
    cost, weights = plain_model.town(np.random.default_rng(0), 300, 300)
    problem = posed({"cost": cost, "weights": weights, "k": 4})
    answer = solve(*problem, Control())
    monkeypatch.setattr(replacements, "_MOST_PAIRS", 1)
    monkeypatch.setattr(replacements, "_ENTRIES_AT_ONCE", 100)
    found = alternatives(*problem, answer, Control())
    assert len(found.site) == 4 * 4
    for site, new, added, _ in zip(*found, strict=True):
        sites = [s for s in [*answer.sites, new] if s not in (site, -1)]
        assert added == pytest.approx(weights @ cost[:, sites].min(axis=1) - answer.objective)
        assert new < 0 or added < 0.05 * answer.objective


@pytest.mark.parametrize("spare", [1.1, 1.6])
def test_in_a_larger_plan_with_capacities_the_prices_are_near_the_best(spare):
    cost, weights = plain_model.town(np.random.default_rng(0), 400, 8)
    capacity = spare * weights.sum() / 4
    problem = posed({"cost": cost, "weights": weights, "k": 4, "capacity": capacity})
    answer = solve(*problem, Control(gap=0.01))
    found = alternatives(*problem, answer, Control())
    for site, new, added, unserved in list(zip(*found, strict=True))[:4]:
        sites = [s for s in [*answer.sites, new] if s not in (site, -1)]
        if (short := weights.sum() - len(sites) * capacity) > 0:
            assert added == math.inf and short <= unserved <= 1.02 * short
            continue
        each, load = kron(eye(400), np.ones(len(sites))), kron(weights[None], eye(len(sites)))
        split = linprog(
            (weights[:, None] * cost[:, sites]).ravel(), load, [capacity] * len(sites), each, [1] * 400
        )
        assert split.fun * (1 - 1e-9) <= answer.objective + added <= 1.005 * split.fun


def test_in_a_very_large_plan_only_the_displaced_demand_moves(monkeypatch):
    """Going without site 0 would add only 2 if the second row made way for the first."""
    monkeypatch.setattr("geoplan.engine.alternatives._PAIRS_REASSIGNED", 0)
    cost = np.array([[0.0, 1, 7, 3], [9, 0, 1, 9], [9, 9, 0, 9]])
    problem = posed({"cost": cost, "weights": np.ones(3), "k": 3, "capacity": [1, 1, 2, 1]})
    found = alternatives(*problem, solve(*problem, Control()), Control())
    assert list(zip(*found, strict=True))[:2] == [(0, 3, 3, 0), (0, -1, 7, 0)]
