"""Each way of closing a gap alone, from a poor plan and poor multipliers that leave all the work to it."""

import itertools
import math

import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.pmedian.branching import Tree
from geoplan.engine.pmedian.descent import first_incumbent
from geoplan.engine.pmedian.exact import enumerate_plans, solve_reduced
from geoplan.engine.pmedian.restricted import Restricted
from geoplan.engine.pmedian.seeding import Seeder
from tests.engine.pmedian.test_search import brute_force, plain, random_problem


def by_tree(incumbent, restricted):
    multipliers = np.minimum(incumbent.nearest.first, restricted.caps)
    tree = Tree(incumbent, restricted, multipliers, np.full(len(restricted.sites), 0.5))
    tree.explore(0.0, math.inf)


def by_highs(incumbent, restricted):
    solve_reduced(incumbent, restricted, nodes=10**6)


def by_enumeration(incumbent, restricted):
    multipliers = np.minimum(incumbent.nearest.first, restricted.caps)
    enumerate_plans(incumbent, restricted, multipliers * np.linspace(0.5, 1.5, len(multipliers)), math.inf)


@pytest.mark.parametrize("close", [by_tree, by_highs, by_enumeration])
def test_against_brute_force_with_clusters_of_similar_sites(close, monkeypatch):
    # Without these the tree finds plans only at its leaves, so that a branch wrongly cut shows.
    monkeypatch.setattr("geoplan.engine.pmedian.branching.swap_search", lambda _, plan, __: plan)
    monkeypatch.setattr("geoplan.engine.pmedian.branching.rounded", lambda *_: incumbent.sites)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        matrix = 10 * np.repeat(rng.random((30, 4)), 3, axis=1) * rng.uniform(0.9, 1.1, (30, 12))
        problem = random_problem(rng, MatrixCosts(matrix))
        incumbent = first_incumbent(Seeder(problem, rng), Control(gap=0), None)
        allowed = np.flatnonzero(~problem.excluded).astype(np.int32)
        close(incumbent, Restricted.of(problem, allowed, incumbent.ceiling, Control()))
        optimum = brute_force(problem, matrix)
        assert incumbent.cost == pytest.approx(optimum, rel=1e-9)
        assert optimum * (1 - 1e-8) <= incumbent.bound <= optimum * (1 + 1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_that_can_cut_nothing_comes_to_every_plan(seed, monkeypatch):
    monkeypatch.setattr("geoplan.engine.pmedian.branching.swap_search", lambda _, plan, __: plan)
    monkeypatch.setattr("geoplan.engine.pmedian.branching.rounded", lambda *_: np.zeros(0, np.int32))
    rng = np.random.default_rng(seed)
    matrix = np.repeat(rng.random((30, 3)), 3, axis=1) * rng.uniform(0.99, 1.01, (30, 9))
    problem = plain(MatrixCosts(matrix), 2)
    incumbent = first_incumbent(Seeder(problem, rng), Control(gap=0), None)
    restricted, tried = (
        Restricted.of(problem, np.arange(9, dtype=np.int32), incumbent.ceiling, Control()),
        set(),
    )
    incumbent.cost *= 1e6
    incumbent.offer = lambda plan, _: tried.add(tuple(plan))
    by_tree(incumbent, restricted)
    assert tried - {()} == set(itertools.combinations(range(9), 2))


def test_an_enumeration_that_is_cut_short_proves_nothing():
    rng = np.random.default_rng(0)
    problem = plain(MatrixCosts(rng.random((30, 12))), 4)
    incumbent = first_incumbent(Seeder(problem, rng), Control(gap=0), None)
    restricted = Restricted.of(problem, np.arange(12, dtype=np.int32), incumbent.ceiling, Control())
    bound = incumbent.bound
    assert enumerate_plans(incumbent, restricted, incumbent.nearest.first, 500.0) > 500
    assert incumbent.bound == bound
