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
from tests.engine.goals.test_goals import as_if_large, every_goal, posed, random_case, seeds


def outcome(arguments, sites):
    """The objective, the unserved weight, and how much more is late than a soft limit allows."""
    total, most_late = arguments["weights"].sum(), exhaustive.allowances(arguments)[1]
    if not sites:
        counts = arguments["goal"] in ("coverage", "capture")
        rest = exhaustive.site_cost(arguments, []) + arguments.get("unserved_penalty", 0.0) * total
        return total if counts else rest * (arguments["goal"] == "cost"), total, max(0.0, total - most_late)
    best, (_, late, objective) = exhaustive.best_of(arguments, sites), exhaustive.outcomes(arguments, sites)
    return *best, max(0.0, late[objective == best.objective].min() - most_late)


def check_alternatives(seed, goal, capacities):
    _, arguments = random_case(seed, goal, capacities, terms=seed % 3)
    problem, priced = posed(arguments), "unserved_penalty" in arguments
    try:
        answer = solve(*problem, Control(gap=0))
    except InfeasibleError:
        return
    with as_if_large(unless=seed % 2 or capacities):
        found, weights = alternatives(*problem, answer, Control(gap=0)), arguments["weights"]
    unserved = weights[answer.assignment < 0].sum()
    allowed = max(unserved, (1 - arguments.get("share", 1)) * weights.sum() * (goal == "fewest"))
    for site in answer.sites:
        others, rows = [s for s in answer.sites if s != site], np.flatnonzero(found.site == site)
        closed = [
            new
            for new in set(problem[2].allowed) - set(answer.sites)
            if exhaustive.few_new(arguments, [*others, new])
        ]
        options = {new: outcome(arguments, [*others, new]) for new in closed} | {
            -1: outcome(arguments, others)
        }
        rank = {
            new: (round(u, 6) * (not priced), round(late, 6), round(o, 6))
            for new, (o, u, late) in options.items()
        }
        assert found.replacement[rows[-1]] == -1
        assert [rank[new] for new in found.replacement[rows[:-1]]] == sorted(rank[new] for new in closed)[:3]
        for row in rows:
            objective, left_out, too_late = options[found.replacement[row]]
            broken = goal not in ("coverage", "capture") and not priced and left_out > allowed + 1e-9
            added = math.inf if broken or too_late > 1e-9 else objective - answer.objective
            assert found.added_cost[row] == pytest.approx(added, abs=1e-6)
            assert priced or found.added_unserved[row] == pytest.approx(left_out - unserved, abs=1e-6)


@every_goal
@pytest.mark.parametrize("capacities", [False, True])
def test_alternatives_are_the_best_replacements_by_brute_force(goal, capacities):
    for seed in seeds(20 if capacities else 60):
        check_alternatives(seed, goal, capacities)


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


@pytest.mark.parametrize(("k", "remote"), [(1, False), (3, False), (3, True)])
def test_a_sample_of_large_demand_finds_the_best_replacements(monkeypatch, k, remote):
    cost, weights = plain_model.town(np.random.default_rng(k), 3000, 200)
    if remote:
        # A light client that few sites can reach decides what may replace its own.
        cost[0, 4:], weights[0] = np.inf, 1e-6
    problem = posed({"cost": cost, "weights": weights, "k": k})
    answer = solve(*problem, Control(gap=0.01))
    expected, samples, draw = alternatives(*problem, answer, Control()), [], replacements.client_coreset
    monkeypatch.setattr(replacements, "client_coreset", lambda *given: samples.append(1) or draw(*given))
    monkeypatch.setattr(replacements, "_LEAST_SAMPLE", 700)
    monkeypatch.setattr(replacements, "_SAMPLE_PER_SITE", 1)
    found = alternatives(*problem, answer, Control())
    assert samples
    assert np.array(found) == pytest.approx(np.array(expected))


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
