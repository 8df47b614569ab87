import itertools
import threading

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp
from scipy.spatial.distance import cdist

from benchmarks.instances import published
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import BYTES_PER_PAIR
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.pmedian import ascent
from geoplan.engine.pmedian.search import improve, solve_pmedian
from geoplan.engine.problem import Problem
from tests.engine.costs.test_costs import DIRECTIONS, random_roads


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
    outcome = solve_pmedian(problem, Control(gap=gap, seed=seed), start=start)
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


def scattered(seed, count):
    points = np.random.default_rng(seed).random((count, 2))
    return cdist(points, points)


def plain_model(problem, matrix, *, integral):
    """The textbook model, for HiGHS: one variable for each pair, then one for each site."""
    clients, sites = matrix.shape
    opened = sparse.hstack([sparse.eye(matrix.size), -sparse.kron(np.ones((clients, 1)), sparse.eye(sites))])
    served = sparse.hstack(
        [sparse.kron(sparse.eye(clients), np.ones((1, sites))), sparse.csr_array((clients, sites))]
    )
    is_site = np.arange(matrix.size + sites) >= matrix.size
    rows = [(opened, -np.inf, 0), (served, 1, 1), (is_site * 1.0, problem.k or 1, problem.k or sites)]
    cost = np.append(problem.weights[:, None] * matrix, problem.opening)
    return milp(cost, constraints=rows, integrality=is_site * integral, options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("k", [4, None])
def test_branching_closes_a_gap_that_the_relaxation_leaves(k):
    matrix = np.random.default_rng(3).random((40, 25))
    problem = plain(MatrixCosts(matrix), k, opening=np.full(25, 0.0 if k else 1.2))
    optimum = plain_model(problem, matrix, integral=True)
    assert plain_model(problem, matrix, integral=False) < 0.99 * optimum
    outcome = solve_pmedian(problem, Control(gap=0))
    assert outcome.details["branches"] > 0
    assert outcome.lower_bound == pytest.approx(optimum, rel=1e-8)
    assert outcome.objective == pytest.approx(optimum, rel=1e-8)


def test_a_small_memory_budget_shortens_the_restricted_problem_and_keeps_the_bound_valid():
    problem = plain(MatrixCosts(scattered(0, 1500)), 12)
    roomy, tight = (solve_pmedian(problem, Control(gap=0.002, memory=memory)) for memory in (1e9, 4e6))
    assert tight.details["shortlist_pairs"] * BYTES_PER_PAIR < 4e6 / 2
    assert tight.lower_bound <= roomy.objective
    assert roomy.lower_bound <= tight.objective <= 1.002 * roomy.objective


def test_the_plan_is_the_same_on_any_number_of_threads(monkeypatch):
    problem, outcomes = plain(MatrixCosts(scattered(1, 2500)), 12), []
    monkeypatch.setattr(ascent, "PAIRS_WORTH_A_THREAD", 5000)
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        outcome = solve_pmedian(problem, Control(seed=4))
        outcomes.append((outcome.sites.tolist(), outcome.objective, outcome.lower_bound))
    assert outcomes[0] == outcomes[1] == outcomes[2]


def test_an_interruption_at_any_point_leaves_a_plan_and_a_valid_bound():
    matrix = np.random.default_rng(3).random((40, 25))
    problem = plain(MatrixCosts(matrix), 4)
    optimum, gaps = brute_force(problem, matrix), set()
    for last_report in range(14):
        reports, stop = itertools.count(), threading.Event()

        def report(*_, reports=reports, stop=stop, last_report=last_report):
            if next(reports) == last_report:
                stop.set()

        outcome = solve_pmedian(problem, Control(gap=0, report=report, interrupted=stop))
        assert outcome.objective == pytest.approx(cost_of(problem, matrix, outcome.sites))
        assert len(outcome.sites) == 4
        assert outcome.lower_bound <= optimum * (1 + 1e-14)
        gaps.add(outcome.objective - outcome.lower_bound)
    assert len(gaps) > 3


def test_large_demand_starts_on_a_coreset_and_is_proven_in_full():
    rng = np.random.default_rng(0)
    matrix = cdist(rng.random((60_000, 2)), rng.random((12, 2)))
    problem = plain(MatrixCosts(matrix), 2, weights=rng.lognormal(size=60_000))
    outcome = solve_pmedian(problem, Control(gap=0))
    assert 0 < outcome.details["coreset_clients"] < 1000
    assert outcome.lower_bound == pytest.approx(brute_force(problem, matrix), rel=1e-9)


def test_after_improve_no_swap_helps():
    matrix = scattered(2, 60)
    problem = plain(MatrixCosts(matrix), 6)
    sites = improve(problem, np.arange(6, dtype=np.int32), Control())
    swaps = ({*sites, new} - {old} for old in sites for new in set(range(60)) - set(sites))
    assert cost_of(problem, matrix, sites) <= min(cost_of(problem, matrix, swapped) for swapped in swaps)


@pytest.mark.parametrize(("family", "count"), [("pmed", 15), ("uncap", 15)])
def test_published_optima_are_found_and_proven(real_data, family, count):
    for instance in published(family)[:count]:
        opening = {} if instance.k else {"opening": instance.opening_cost}
        outcome = solve_pmedian(plain(MatrixCosts(instance.matrix), instance.k, **opening), Control(gap=0))
        assert outcome.objective == pytest.approx(instance.value, abs=0.001)
        assert outcome.lower_bound == pytest.approx(instance.value, abs=0.002)
