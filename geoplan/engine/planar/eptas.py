"""Theorem 4: uniform facility location, by running Theorem 3 for a ladder of k."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.median import solve_median
from geoplan.engine.planar.bicriteria import by_regions
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.local_search import objective_of
from geoplan.engine.planar.plane import Plane
from geoplan.engine.planar.reduction import reduce_instance
from geoplan.engine.problem import Problem

# The step between rungs and the boundary each add sites, so each gets this share of ε.
EXTRA_SITES_SHARE = 0.25
# Bounds at these multiples of the opening cost rule out too many sites, and too few.
_PRICES = (0.5, 1.0, 2.0)
_BOUND_GAP = 0.01


def eptas(
    plane: Plane, instance: Instance, opening: float, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """Sites whose opening and connection costs are at most about 1 + ε times the least possible."""
    problem, step = instance.problem(None, opening=opening), EXTRA_SITES_SHARE * epsilon
    held = instance.held_problem(None, control, opening=opening)
    rungs = ladder(*likely_counts(held, control.for_step(gap=_BOUND_GAP, share_of_time=0.3)), step)

    def attempt(rng: np.random.Generator) -> Selection:
        # Coresets for the highest rung serve all the lower ones.
        reduction = reduce_instance(plane, instance, rungs[0], epsilon, rng, control)
        found = {}
        for k in rungs:
            found[k] = by_regions(reduction, k, step * k, epsilon, control, executor)
            if control.expired:
                break
        k = min(found, key=lambda k: objective_of(problem, found[k].sites))
        return Selection(found[k].sites, {**found[k].details, "ladder": sorted(found), "ladder_choice": k})

    return best_of_repeats(problem, attempt, control)


def likely_counts(problem: Problem, control: Control) -> tuple[int, int]:
    """A range that holds the number of sites of an optimal plan, for one opening cost f.

    A bound B for the opening cost p shows that any k sites cost at least B + (f − p) · k.
    """
    opening, compulsory = float(problem.opening.max()), int(problem.required.sum())
    counts = np.arange(max(1, compulsory), len(problem.opening) + 1)
    least = opening * (counts - compulsory)
    best, best_count = math.inf, 0
    for price in sorted({opening * factor for factor in _PRICES}):
        outcome = solve_median(replace(problem, opening=np.where(problem.required, 0.0, price)), control)
        least = np.maximum(least, outcome.lower_bound + (opening - price) * (counts - compulsory))
        if (cost := objective_of(problem, outcome.sites)) < best:
            best, best_count = cost, len(outcome.sites)
    # Only a count whose bound is clearly below the best plan's cost can hold a better plan than that one.
    possible = np.append(counts[least < best * (1 - 1e-9)], best_count)
    return int(possible.min()), int(possible.max())


def ladder(fewest: int, most: int, step: float) -> list[int]:
    """Descending counts, such that each k in the range has one between k and (1 + ``step``)k."""
    rungs = [most]
    while (below := math.ceil(rungs[-1] / (1 + step)) - 1) >= fewest:
        rungs.append(min(below, rungs[-1] - 1))
    return rungs
