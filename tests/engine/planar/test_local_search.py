from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from geoplan._util.arrays import indices
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.planar import local_search as local_search_module
from geoplan.engine.planar.local_search import descend, local_search, objective_of, swap_size
from geoplan.engine.planar.swap_scan import improving_swap
from geoplan.engine.problem import Problem
from tests.engine.planar.planes import cost_table, instance_on, spy


def random_problem(seed, clients=25, sites=12):
    """Not a metric, so local optima abound; with ties, gaps, rents, compulsory and excluded sites."""
    rng = np.random.default_rng(seed)
    matrix = np.where(
        rng.random((clients, sites)) < 0.2 * (seed % 2), np.inf, rng.integers(0, 40, (clients, sites))
    )
    weights, penalty = rng.integers(0, 4, clients) * 1.0, np.full(clients, (np.inf, 30.0)[seed % 2])
    opening, position = rng.integers(0, 20, sites) * float(seed % 3 == 0), np.arange(sites)
    required, excluded = position < (seed % 4 == 0), position == sites - 1
    problem = Problem(MatrixCosts(matrix), weights, 2 + seed % 5, opening, penalty, required, excluded)
    return problem, weights[:, None] * np.minimum(matrix, penalty[:, None])


def best_neighbour(problem, table, sites, size):
    movable = [site for site in sites if not problem.required[site]]
    closed = [site for site in np.flatnonzero(~problem.excluded) if site not in sites]
    costs = [np.inf]
    for count in range(1, min(size, len(closed)) + 1):
        entering = np.array(list(combinations(closed, count)))
        offered = table[:, entering].min(axis=2)
        for leaving in combinations(movable, count):
            staying = [site for site in sites if site not in leaving]
            paid = np.minimum(offered, table[:, staying].min(axis=1, initial=np.inf)[:, None]).sum(axis=0)
            costs.append(
                (paid + problem.opening[entering].sum(axis=1)).min() + problem.opening[staying].sum()
            )
    return min(costs)


def test_the_scan_finds_a_swap_exactly_when_there_is_one():
    pair_swaps = 0
    for seed in range(150):
        problem, table = random_problem(seed)
        sites, resume = indices(range(problem.k)), seed % 5
        while True:
            cost = objective_of(problem, sites)
            swapped, resume = improving_swap(problem, sites, cost, True, resume, Control())
            if swapped is sites:
                break
            assert objective_of(problem, swapped) < cost
            pair_swaps += len(np.setdiff1d(swapped, sites)) == 2
            sites = swapped
        assert len(sites) == problem.k
        assert problem.required[sites].sum() == problem.required.sum() and not problem.excluded[sites].any()
        assert best_neighbour(problem, table, sites, 2) >= cost
    assert pair_swaps >= 10


def test_swaps_of_three_go_on_where_swaps_of_two_stop():
    further = 0
    for seed in range(2, 120, 5):
        problem, table = random_problem(seed, clients=60, sites=18)
        by_two = descend(problem, indices(range(problem.k)), 2, Control())
        by_three = descend(problem, by_two.sites, 3, Control())
        assert best_neighbour(problem, table, by_three.sites, 3) >= by_three.objective
        further += by_three.objective < by_two.objective
    assert further > 0


@pytest.mark.parametrize(("epsilon", "size"), [(0.5, 2), (0.1, 3)])
def test_no_improving_swap_of_the_stated_size_is_left(plane, epsilon, size):
    instance = instance_on(plane, sites=20, required=2)
    problem = instance.with_matrix(Control()).problem(6)
    optimum = local_search(problem, epsilon, Control())
    assert optimum.swap_size == size
    assert len(optimum.sites) == 6 and {0, 1} <= set(optimum.sites)
    neighbour = best_neighbour(problem, cost_table(plane, instance), optimum.sites, size)
    assert neighbour >= optimum.objective * (1 - 2e-9)


def test_the_cheapest_descent_is_kept(monkeypatch):
    problem = replace(random_problem(4, clients=300, sites=100)[0], k=10)
    descents = spy(monkeypatch, local_search_module, "descend")
    best = local_search(problem, 0.25, Control())
    costs = [optimum.objective for _, optimum in descents]
    assert best.objective == min(costs) < max(costs)


def test_the_swap_size_falls_where_a_neighbourhood_is_too_large():
    def size(clients, sites):
        problem = replace(random_problem(4)[0], costs=SimpleNamespace(shape=(clients, sites)))
        return swap_size(problem, 0.1, memory=1e12)

    assert [size(100, 100), size(1000, 5000), size(1000, 50_000)] == [3, 2, 1]


def test_no_size_is_claimed_without_the_time_or_the_memory():
    problem, _ = random_problem(1)
    late = local_search(problem, 0.25, Control(deadline=0.0))
    assert (len(late.sites), late.swap_size) == (problem.k, 0)
    assert swap_size(problem, 0.25, memory=100) == 0
