import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.capacities import read_pmedcap
from geoplan import LimitError, solve_matrix
from geoplan.engine.capacitated import root, solver
from geoplan.engine.capacitated.relaxation import Quotas, Restricted, relax
from geoplan.engine.capacitated.search import Search
from geoplan.engine.costs.matrix import MatrixCosts
from tests.engine.goals import plain_model


@pytest.fixture(autouse=True)
def without_enumeration(monkeypatch):
    monkeypatch.setattr("geoplan.engine.enumeration._MOST_SETS", 0)


def test_the_relaxation_equals_the_best_of_all_sets_that_meet_the_quotas():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        cost, multipliers = rng.integers(0, 6, (9, 6)) * 1.0, rng.integers(0, 8, 9) * 1.0
        weights, room, opening = rng.uniform(1, 5, 9), rng.uniform(0, 20, 6), rng.uniform(0, 40, 6)
        groups = np.array([np.isin(range(6), group) for group in ([0, 1], [4, 5], [0, 1, 2], range(6))])
        least = rng.integers(0, [2, 2, 3, 4])
        most, required = least + rng.integers(0, 3, 4), rng.random(6) < 0.1
        pairs = MatrixCosts(cost).columns(np.arange(6, dtype=np.int32), np.full(9, np.inf))
        restricted = Restricted(
            pairs, weights, room, opening, required, Quotas(groups, least, most), rng.uniform(0, 4, 6)
        )
        fills = [
            linprog(weights * (cost[:, i] - multipliers), [weights], [room[i]], bounds=(0, 1))
            for i in range(6)
        ]
        net_saving = -np.array([fill.fun for fill in fills]) - opening
        sets = np.array(list(itertools.product([0, 1], repeat=6)))
        allowed = ((least <= sets @ groups.T) & (sets @ groups.T <= most)).all(axis=1) & (
            sets >= required
        ).all(axis=1)
        expected = weights @ multipliers - (sets[allowed] @ net_saving).max(initial=-np.inf)
        assert relax(restricted, multipliers).bound == pytest.approx(expected)


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
def test_branching_alone_finds_and_proves_the_optimum(seed, monkeypatch):
    """As on a city, the pairs are cut short and too many for HiGHS. No search helps out."""
    monkeypatch.setattr(solver, "_PAIRS_FOR_HIGHS_TO_PROVE", 0)
    monkeypatch.setattr(root, "_PAIRS_ALL_HELD", 0)
    for name in ("explore", "alternate", "refine"):
        monkeypatch.setattr(Search, name, lambda *_: None)
    rng = np.random.default_rng(seed)
    cost, weights = plain_model.town(rng, 26, 10)
    terms = {"k": 4} if seed % 2 else {"opening_cost": rng.uniform(300, 900, 10)}
    terms |= {"capacity": weights.sum() * rng.uniform(0.24, 0.32, 10), "required": [0] * (seed % 3 == 0)}
    solution, best = (
        solve_matrix(cost, weights=weights, gap=0, **terms),
        plain_model.optimum(cost, weights, **terms),
    )

    assert (solution.objective, solution.lower_bound) == pytest.approx((best, best))
    assert solution.details["branches"] > 1


def test_thousands_of_points_are_planned_within_a_percent():
    cost, weights = plain_model.town(np.random.default_rng(0), 3000, 80)
    capacity = 1.05 * weights.sum() / 6
    solution = solve_matrix(cost, weights=weights, k=6, capacity=capacity, gap=0.01)
    assert np.bincount(solution.assignment, weights).max() <= capacity
    assert solution.objective == pytest.approx(weights @ cost[np.arange(3000), solution.assignment])
    assert solution.gap <= 0.01
    assert solution.lower_bound > 1.01 * solve_matrix(cost, weights=weights, k=6).objective


@pytest.mark.parametrize("number", [2, 4])
def test_published_instances(real_data, number):
    arguments, published = read_pmedcap(real_data, number)
    solution = solve_matrix(**arguments)
    assert (solution.objective, solution.lower_bound) == pytest.approx((published, published))


def test_sites_may_be_filled_to_the_brim_whatever_the_rounding():
    solution = solve_matrix([[1, 2]] * 6, weights=[0.1] * 6, k=2, capacity=0.3)
    assert list(np.bincount(solution.assignment)) == [3, 3]


def test_a_job_beyond_the_memory_budget_says_what_would_fit():
    cost, weights = plain_model.town(np.random.default_rng(0), 3000, 80)
    with pytest.raises(LimitError, match=r"GB.*at most [\d,]+ points"):
        solve_matrix(cost, weights=weights, k=6, capacity=weights.sum() / 5, memory=5e-4)


def test_where_the_search_does_not_fit_in_memory_the_first_plan_is_kept():
    cost, weights = plain_model.town(np.random.default_rng(0), 600, 600)
    terms = {"weights": weights, "k": 4, "capacity": 0.27 * weights.sum(), "gap": 0.01}
    cramped, free = solve_matrix(cost, memory=0.002, **terms), solve_matrix(cost, **terms)
    assert cramped.details["stopped"] == "memory budget"
    assert cramped.lower_bound <= free.objective <= cramped.objective
