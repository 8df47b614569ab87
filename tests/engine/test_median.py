import itertools
import time

import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.matrix_costs import MatrixCosts
from geoplan.engine.median import improve, solve_median
from geoplan.engine.problem import Problem
from tests.engine.test_costs import DIRECTIONS, random_roads


def plain(costs, k, **changes):
    clients, sites = costs.shape
    parts = {
        "weights": np.ones(clients),
        "opening": np.zeros(sites),
        "penalty": np.full(clients, np.inf),
        "required": np.zeros(sites, bool),
        "excluded": np.zeros(sites, bool),
    }
    return Problem(costs=costs, k=k, **parts | changes)


def cost_of(problem, matrix, sites):
    sites, counted = list(sites), problem.weights > 0
    paid = np.minimum(matrix[:, sites].min(axis=1), problem.penalty)
    return problem.weights[counted] @ paid[counted] + problem.opening[sites].sum()


def brute_force(problem, matrix):
    allowed, required = np.flatnonzero(~problem.excluded), set(np.flatnonzero(problem.required))
    sizes = range(1, len(allowed) + 1) if problem.k is None else [problem.k]
    plans = itertools.chain.from_iterable(itertools.combinations(allowed, size) for size in sizes)
    return min(cost_of(problem, matrix, plan) for plan in plans if required <= set(plan))


def random_problem(rng, costs):
    clients, sites = costs.shape
    status = rng.choice(3, sites, p=[0.8, 0.1, 0.1]) * (rng.random() < 0.4)
    status[0] = 0
    scale = rng.choice([1.0, 1.0, 0.37])
    sizes = np.arange(max(1, (status == 1).sum()), (status != 2).sum() + 1)
    k = None if rng.random() < 0.3 else int(rng.choice([sizes[0], sizes[-1], *rng.choice(sizes[:5], 4)]))
    return plain(
        costs,
        k,
        weights=rng.integers(0, 4, clients) * scale,
        opening=rng.integers(0, 30, sites) * scale * (k is None or rng.random() < 0.3),
        penalty=rng.choice([4.0, 25.0, np.inf], clients) if rng.random() < 0.3 else np.full(clients, np.inf),
        required=status == 1,
        excluded=status == 2,
    )


def check(problem, matrix, gap, seed, start=None):
    outcome = solve_median(problem, Control(gap=gap, seed=seed), start=start)
    optimum = brute_force(problem, matrix)
    assert len(set(outcome.sites)) == (problem.k or len(outcome.sites))
    assert problem.required[outcome.sites].sum() == problem.required.sum()
    assert not problem.excluded[outcome.sites].any()
    assert outcome.objective == pytest.approx(cost_of(problem, matrix, outcome.sites), rel=1e-12)
    assert outcome.lower_bound <= optimum * (1 + 1e-14)
    if gap == 0:
        assert outcome.objective == pytest.approx(optimum, rel=1e-9)
        assert outcome.lower_bound == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("gap", [0, 0.05])
def test_random_matrices_against_brute_force(gap):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        shape = rng.integers(1, 30), rng.integers(1, 11)
        matrix = rng.integers(0, rng.choice([3, 20, 1000]), shape) * rng.choice([1.0, 0.1])
        matrix[rng.random(shape) < rng.choice([0, 0, 0.3, 0.7])] = np.inf
        start = rng.permutation(shape[1])[: rng.integers(shape[1] + 1)].astype(np.int32) if seed % 3 else None
        check(random_problem(rng, MatrixCosts(matrix)), matrix, gap, seed, start)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_random_directed_graphs_against_brute_force(direction):
    for seed in range(30):
        costs, matrix, _ = random_roads(seed, direction)
        check(random_problem(np.random.default_rng(seed), costs), matrix, 0, seed)
