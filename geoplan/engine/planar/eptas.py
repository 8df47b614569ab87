"""Theorem 4: uniform facility location, by running Theorem 3 for a geometric sequence of k."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.planar.bicriteria import assemble
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.local_search import objective_of
from geoplan.engine.planar.reduction import reduce_instance
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import Problem
from geoplan.routing.plane import Plane

# The step between values of k and the boundary each add sites, so each gets this share of ε.
EXTRA_SITES_SHARE = 0.25
# Bounds at these multiples of the opening cost rule out too many sites, and too few.
_OPENING_FACTORS = (1.0, 0.5, 2.0)
_BOUND_GAP = 0.01
_HEADROOM = 1.25


def eptas(
    plane: Plane, instance: Instance, opening: float, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """Sites whose opening and connection costs are at most about 1 + ε times the least possible."""
    problem, step = instance.problem(None, opening=opening), EXTRA_SITES_SHARE * epsilon
    # Coresets for the largest k serve all smaller ones. This is a guess at it, raised when too low.
    highest = len(Seeder(problem, np.random.default_rng(control.seed)).first_plan(None))

    def attempt(rng: np.random.Generator) -> Selection:
        nonlocal highest
        while True:
            reduction = reduce_instance(plane, instance, highest, epsilon, rng, control)
            reduction = replace(reduction, instance=reduction.instance.with_matrix(control))
            bounding = control.for_step(gap=_BOUND_GAP, share_of_time=0.5)
            small = reduction.instance.problem(None, opening=opening)
            fewest, most = (highest, highest) if control.expired else likely_counts(small, bounding)
            if most <= highest or control.expired:
                break
            highest = math.ceil(_HEADROOM * most)
        found = {}
        for k in geometric_counts(fewest, most, step):
            found[k] = assemble(reduction, k, step * k, epsilon, control, executor)
            if control.expired:
                break
        k = min(found, key=lambda k: objective_of(problem, found[k].sites))
        sites, details = found[k].settled(executor)
        return Selection(sites, {**details, "ladder": sorted(found), "ladder_choice": k})

    return best_of_repeats(problem, attempt, control)


def likely_counts(problem: Problem, control: Control) -> tuple[int, int]:
    """A range that holds the number of sites of an optimal plan, for one opening cost f.

    A bound B for the opening cost p shows that any k sites cost at least B + (f − p) · k.
    """
    opening, compulsory = float(problem.opening.max()), int(problem.required.sum())
    counts = np.arange(max(1, compulsory), len(problem.opening) + 1)
    least = opening * (counts - compulsory)
    best, best_count = math.inf, 0
    for trial in dict.fromkeys(opening * factor for factor in _OPENING_FACTORS):
        outcome = solve_pmedian(replace(problem, opening=np.where(problem.required, 0.0, trial)), control)
        least = np.maximum(least, outcome.lower_bound + (opening - trial) * (counts - compulsory))
        if (cost := objective_of(problem, outcome.sites)) < best:
            best, best_count = cost, len(outcome.sites)
        if control.expired:
            return best_count, best_count
    # Only a count whose bound is clearly below the best plan's cost can hold a better plan than that one.
    possible = np.append(counts[least < best * (1 - 1e-9)], best_count)
    return int(possible.min()), int(possible.max())


def geometric_counts(fewest: int, most: int, step: float) -> list[int]:
    """Descending counts, such that each k in the range has one between k and (1 + ``step``)k."""
    counts = [most]
    while (below := math.ceil(counts[-1] / (1 + step)) - 1) >= fewest:
        counts.append(min(below, counts[-1] - 1))
    return counts
