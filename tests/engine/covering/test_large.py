"""The run-length encoded matrix against a dense one, and its solver against every plan."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from geoplan import LimitError, solve_matrix
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.covering import intervals
from geoplan.engine.covering.intervals import Intervals
from geoplan.engine.covering.large import LargeCover
from geoplan.engine.problem import NO_QUOTA, Quota


@pytest.fixture(autouse=True)
def every_matrix_is_large(monkeypatch):
    monkeypatch.setattr(intervals, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(intervals, "_LEAST_PAIRS", 0)


def town(seed, clients=300, sites=14):
    rng = np.random.default_rng(seed)
    return cdist(rng.random((clients, 2)), rng.random((sites, 2))), rng.integers(0, 9, clients) * 0.37


def encoded(cost, weights, limit, **control):
    sites = np.arange(cost.shape[1], dtype=np.int32)
    return Intervals.of(MatrixCosts(cost), weights, sites, limit, Control(**control))


def least_missed(reaches, weights, k, quota=NO_QUOTA):
    plans = map(list, itertools.combinations(range(reaches.shape[1]), k))
    return min(weights[~reaches[:, plan].any(axis=1)].sum() for plan in plans if quota.allows(plan))


@pytest.mark.parametrize("sites", [1, 70, 400])
def test_products_equal_those_of_the_dense_matrix(sites):
    cost, weights = town(sites, 3000, sites)
    reaches, table = cost <= 0.3, encoded(cost, weights, 0.3)
    usage = np.random.default_rng(0).random(sites) * 4 / sites
    values = table.weights * np.exp(-table.cover(usage))
    assert values.sum() == pytest.approx(weights @ np.exp(-(reaches @ usage)))
    assert table.gains(values) == pytest.approx((weights * np.exp(-(reaches @ usage))) @ reaches)
    assert len(table.ends) < reaches.sum() / 8


def test_a_matrix_that_cannot_fit_is_refused():
    with pytest.raises(LimitError, match="candidates would fit"):
        encoded(*town(0, 3000, 400), 0.3, memory=1e4)


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_misses_less_than_the_bound(seed):
    (cost, weights), k, limit = town(seed), 2 + seed % 4, 0.3
    weights = weights * 10.0 ** np.random.default_rng(seed).integers(-6, 12, len(weights) if seed > 9 else 1)
    quota = Quota(np.arange(14) > 3, seed % 3) if seed % 2 else NO_QUOTA
    k = min(k, 4 + quota.most) if quota.applies else k
    best = least_missed(cost <= limit, weights, k, quota)
    for enough in (None, best * 1.0001, best * 0.9):
        found = LargeCover(encoded(cost, weights, limit), k, quota, np.zeros(0, np.int32), enough, Control())
        found.prove()
        assert len(set(found.columns)) == k and quota.allows(found.columns)
        assert found.missed == pytest.approx(weights[cost[:, found.columns].min(axis=1) > limit].sum())
        assert found.bound <= best * (1 + 1e-12)
        assert found.settled


def test_branching_closes_a_gap_that_the_linear_program_leaves():
    rng = np.random.default_rng(0)
    reaches, weights = rng.random((120, 14)) < 0.3, np.ones(120)
    relaxed = linprog(
        np.r_[np.zeros(14), weights],
        np.vstack([-np.hstack([reaches, np.eye(120)]), np.r_[np.ones(14), np.zeros(120)]]),
        np.r_[-weights, 3],
        bounds=(0, 1),
    )
    solution = solve_matrix(1.0 - reaches, k=3, goal="coverage", max_travel=0.5, gap=0.02)
    best = least_missed(reaches, weights, 3)
    assert relaxed.fun < 0.9 * best
    assert 0.98 * best <= solution.lower_bound <= best == solution.objective


@pytest.mark.parametrize("gap", [0, 0.001])
def test_the_goals_that_stand_on_it(gap):
    cost, weights = town(3)
    missed = [least_missed(cost <= 0.3, weights, k) for k in range(1, 7)]
    covering = solve_matrix(cost, weights=weights, k=4, goal="coverage", max_travel=0.3, gap=gap)
    fewest = solve_matrix(cost, weights=weights, goal="fewest", max_travel=0.3, share=0.7, gap=gap)
    assert covering.objective == pytest.approx(missed[3]) and covering.gap <= gap
    assert fewest.objective == fewest.lower_bound == 1 + np.argmax(np.array(missed) <= 0.3 * weights.sum())


@pytest.mark.parametrize("gap", [0.01, 0.03, 0.07, 0.1])
def test_a_gap_that_is_reached_is_not_exceeded_by_rounding(gap):
    for seed in range(6):
        cost, weights = town(seed, sites=30)
        found = solve_matrix(cost, weights=weights, k=4, goal="coverage", max_travel=0.25, gap=gap)
        assert found.gap <= gap
