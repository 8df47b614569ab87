import itertools
import math

import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.pmedian.ascent import FIRST_STEP, Ascent, reduced_cost_fixing
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted
from geoplan.engine.pmedian.rounding import crossover
from geoplan.engine.problem import NO_QUOTA, Quota
from tests.engine.pmedian.test_search import cost_of, plain, plain_model, scattered


def unrestricted(problem, cap):
    sites = problem.costs.shape[1]
    return Restricted.of(problem, np.arange(sites, dtype=np.int32), cap * problem.weights, Control())


@pytest.mark.parametrize("k", [5, None])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_tends_to_the_linear_relaxation_from_below(seed, k):
    rng = np.random.default_rng(seed)
    matrix = rng.random((50, 30))
    problem = plain(MatrixCosts(matrix), k, weights=rng.lognormal(size=50), opening=rng.uniform(1, 2, 30))
    ascent = Ascent(unrestricted(problem, 2.0), 0.2 * problem.weights, np.full(30, 0.2), FIRST_STEP)
    ascent.maximise(600, math.inf, patience=0, control=Control())
    relaxed = plain_model(problem, matrix, integral=False)
    assert 0.999 * relaxed < ascent.bound <= relaxed * (1 + 1e-9)


def test_the_bound_and_each_sites_reversal_are_the_least_lagrangian_cost_of_any_allowed_plan():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        multipliers, net_saving = rng.random(5), rng.normal(rng.choice([-1.0, 0.0, 1.0]), 1, 6)
        required, is_new, k = rng.random(6) < 0.15, rng.random(6) < 0.6, int(rng.choice([ANY_NUMBER, 2, 3]))
        quota = Quota(is_new, int(rng.integers(0, 3))) if seed % 3 else NO_QUOTA
        plans = np.array(list(itertools.product([False, True], repeat=6))[1:])
        allowed = (plans >= required).all(axis=1) & ((plans.sum(axis=1) == k) | (k == ANY_NUMBER))
        plans = plans[allowed & ((plans & is_new).sum(axis=1) <= (quota.most if seed % 3 else 6))]
        if len(plans):
            costs = multipliers.sum() - plans @ net_saving
            fixing = reduced_cost_fixing(multipliers, net_saving, required, k, quota)
            reversals = np.where(plans != fixing.chosen, costs[:, None], np.inf).min(axis=0)
            assert costs.min() - 1e-9 < fixing.bound < costs.min()
            assert fixing.if_flipped == pytest.approx(reversals)


def test_crossover_takes_the_better_plan_of_each_component_and_keeps_the_count():
    # Three far towns on a line. Ours wastes a site in the first; theirs is off centre in the last.
    places = np.array([0, 1, 2, 100, 110, 120, 200, 201, 202.0])
    problem = plain(MatrixCosts(abs(places[:, None] - places)), 4)
    ours, theirs = np.array([0, 2, 4, 7], np.int32), np.array([1, 3, 4, 6], np.int32)
    assert crossover(unrestricted(problem, 1000.0), ours, theirs).tolist() == [1, 3, 4, 7]


def test_a_merged_plan_is_no_worse_than_either():
    matrix = scattered(0, 200)
    problem = plain(MatrixCosts(matrix), 60)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        plans = [np.sort(rng.choice(200, 60, replace=False)).astype(np.int32) for _ in range(2)]
        merged = crossover(unrestricted(problem, 2.0), *plans)
        assert len(merged) == 60
        assert cost_of(problem, matrix, merged) < min(cost_of(problem, matrix, plan) for plan in plans)
