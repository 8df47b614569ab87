"""Theorem 10: local search that swaps several sites at once, around compulsory ones. It takes any costs."""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan.engine.control import Control
from geoplan.engine.planar.swap_scan import LEAST_SAVING, improving_swap, scan_bytes, scan_steps
from geoplan.engine.pmedian.search import improve, solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import Problem

# The theorem swaps O(1 / ε²) sites: with this constant 2 down to ε = 0.13, and 3 at ε = 0.1.
SIZE_FACTOR = 0.03
# Random steps succeed with constant probability, so each scheme keeps the best of this many runs.
REPEATS = 3
# One pass over a neighbourhood may take about a minute; beyond that a smaller one is searched.
_MOST_SCAN_STEPS = 2e10
_MOST_EXACT_ENTRIES = 2e7
_MOST_EXACT_SOLVES = 150


class LocalOptimum(NamedTuple):
    """No swap of up to ``swap_size`` sites improves ``sites``; 0 if time or memory ran out before that."""

    sites: Indices
    objective: float
    swap_size: int


def objective_of(problem: Problem, sites: Indices) -> float:
    demand = problem.weights > 0
    trips = np.minimum(problem.costs.nearest(sites)[1], problem.penalty)
    return float(problem.opening[sites].sum() + (problem.weights[demand] * trips[demand]).sum())


def swap_size(problem: Problem, epsilon: float, memory: float) -> int:
    """The size of swap that ``epsilon`` asks for, or the largest below it that can be searched through."""
    assert problem.k is not None
    (clients, sites), k = problem.costs.shape, problem.k
    if scan_bytes(clients, sites, k) > memory:
        return 0
    if scan_steps(clients, sites, k) > _MOST_SCAN_STEPS:
        return 1
    movable = k - int(problem.required.sum())
    for size in range(math.ceil(round(min(movable, SIZE_FACTOR / epsilon / epsilon), 9)), 2, -1):
        solves = math.comb(movable, size)
        if solves <= _MOST_EXACT_SOLVES and solves * clients * sites <= _MOST_EXACT_ENTRIES:
            return size
    return 2 if movable > 1 else 1


def local_search(problem: Problem, epsilon: float, control: Control) -> LocalOptimum:
    """The best of several descents from random starts. ``problem.required`` are the compulsory sites."""
    size = swap_size(problem, epsilon, control.memory)
    found = []
    for rng in np.random.default_rng(control.seed).spawn(REPEATS):
        found.append(descend(problem, Seeder(problem, rng).first_plan(None), size, control))
        if control.expired:
            break
    return min(found, key=lambda optimum: optimum.objective)


def descend(problem: Problem, start: Indices, size: int, control: Control) -> LocalOptimum:
    """Swap up to ``size`` sites at a time for as long as that lowers the cost, smaller swaps first."""
    control = control.for_step(gap=0.0)
    sites, resume = start, 0
    while not control.expired:
        sites = swapped = improve(problem, sites, control)
        cost = objective_of(problem, sites)
        if size > 0 and 0 < cost < math.inf and not control.expired:
            swapped, resume = improving_swap(problem, sites, cost, size > 1, resume, control)
            if size > 2 and swapped is sites:
                swapped = _large_swap(problem, sites, cost, size, control)
        if swapped is sites:
            return LocalOptimum(sites, cost, 0 if control.expired or cost == math.inf else size)
        sites = swapped
    return LocalOptimum(sites, objective_of(problem, sites), 0)


def _large_swap(problem: Problem, sites: Indices, cost: float, size: int, control: Control) -> Indices:
    """Free each group of ``size`` sites in turn, and find their best replacements by exact search."""
    movable = sites[~problem.required[sites]]
    for freed in combinations(movable.tolist(), min(size, len(movable))):
        if control.expired:
            break
        staying = np.zeros(len(problem.required), bool)
        staying[np.setdiff1d(sites, indices(freed))] = True
        outcome = solve_pmedian(replace(problem, required=staying), control, start=sites)
        if outcome.objective < cost * (1 - LEAST_SAVING):
            return outcome.sites
    return sites
