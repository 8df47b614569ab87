"""Each way of closing a gap alone, from a poor plan and poor prices that leave all the work to it."""

import itertools
import math

import numpy as np
import pytest

from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.pmedian.branching import Tree
from geoplan.engine.pmedian.descent import first_standing
from geoplan.engine.pmedian.enumeration import enumerate_plans
from geoplan.engine.pmedian.reduced import solve_reduced
from geoplan.engine.pmedian.restricted import Shortlist
from geoplan.engine.pmedian.seeding import Seeder
from tests.engine.pmedian.test_search import brute_force, plain, random_problem


def by_tree(standing, shortlist):
    prices = np.minimum(standing.nearest.first, shortlist.caps)
    tree = Tree(standing, shortlist, prices, np.full(len(shortlist.sites), 0.5))
    tree.explore(0.0, math.inf)


def by_highs(standing, shortlist):
    solve_reduced(standing, shortlist, nodes=10**6)


def by_enumeration(standing, shortlist):
    prices = np.minimum(standing.nearest.first, shortlist.caps)
    enumerate_plans(standing, shortlist, prices * np.linspace(0.5, 1.5, len(prices)), math.inf)


@pytest.mark.parametrize("close", [by_tree, by_highs, by_enumeration])
def test_against_brute_force_on_sites_with_near_twins(close, monkeypatch):
    # Without these the tree finds plans only at its leaves, so that a branch wrongly cut shows.
    monkeypatch.setattr("geoplan.engine.pmedian.branching.swap_search", lambda _, plan, __: plan)
    monkeypatch.setattr("geoplan.engine.pmedian.branching.favourites", lambda *_: standing.sites)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        matrix = 10 * np.repeat(rng.random((30, 4)), 3, axis=1) * rng.uniform(0.9, 1.1, (30, 12))
        problem = random_problem(rng, MatrixCosts(matrix))
        standing = first_standing(Seeder(problem, rng), Control(gap=0), None)
        allowed = np.flatnonzero(~problem.excluded).astype(np.int32)
        close(standing, Shortlist.of(problem, allowed, standing.ceiling, Control()))
        optimum = brute_force(problem, matrix)
        assert standing.cost == pytest.approx(optimum, rel=1e-9)
        assert optimum * (1 - 1e-8) <= standing.bound <= optimum * (1 + 1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_that_can_cut_nothing_comes_to_every_plan(seed, monkeypatch):
    monkeypatch.setattr("geoplan.engine.pmedian.branching.swap_search", lambda _, plan, __: plan)
    monkeypatch.setattr("geoplan.engine.pmedian.branching.favourites", lambda *_: np.zeros(0, np.int32))
    rng = np.random.default_rng(seed)
    matrix = np.repeat(rng.random((30, 3)), 3, axis=1) * rng.uniform(0.99, 1.01, (30, 9))
    problem = plain(MatrixCosts(matrix), 2)
    standing = first_standing(Seeder(problem, rng), Control(gap=0), None)
    shortlist, tried = Shortlist.of(problem, np.arange(9, dtype=np.int32), standing.ceiling, Control()), set()
    standing.cost *= 1e6
    standing.offer = lambda plan, _: tried.add(tuple(plan))
    by_tree(standing, shortlist)
    assert tried - {()} == set(itertools.combinations(range(9), 2))


def test_an_enumeration_that_is_cut_short_proves_nothing():
    rng = np.random.default_rng(0)
    problem = plain(MatrixCosts(rng.random((30, 12))), 4)
    standing = first_standing(Seeder(problem, rng), Control(gap=0), None)
    shortlist = Shortlist.of(problem, np.arange(12, dtype=np.int32), standing.ceiling, Control())
    bound = standing.bound
    assert enumerate_plans(standing, shortlist, standing.nearest.first, 500.0) > 500
    assert standing.bound == bound
