"""Theorem 4: uniform facility location, by running Theorem 3 for a geometric sequence of k."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from geoplan._util.arrays import Indices
from geoplan.engine.control import Control
from geoplan.engine.planar.bicriteria import assemble
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.local_search import objective_of
from geoplan.engine.planar.reduction import Reduction, once_for_each_coreset, reduce_instance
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


class Counts(NamedTuple):
    """A range that holds an optimal plan's number of sites, and the best plan that was met in finding it."""

    fewest: int
    most: int
    sites: Indices


def eptas(
    plane: Plane, instance: Instance, opening: float, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """Sites whose opening and connection costs are at most about 1 + ε times the least possible."""
    problem, step = instance.problem(None, opening=opening), EXTRA_SITES_SHARE * epsilon
    # Coresets for the largest k serve all smaller ones. This is a guess at it, raised when too low.
    highest = len(Seeder(problem, np.random.default_rng(control.seed)).first_plan(None))

    @once_for_each_coreset
    def search(reduction: Reduction) -> Selection | int:
        """The sites, or else a higher guess."""
        reduction = replace(reduction, instance=reduction.instance.with_matrix(control))
        small = reduction.instance.problem(None, opening=opening)
        if control.expired:
            drawn = Seeder(small, np.random.default_rng(control.seed)).first_plan(None)
            counts = Counts(reduction.k, reduction.k, drawn)
        else:
            counts = likely_counts(small, control.for_step(gap=_BOUND_GAP, share_of_time=0.5))
        if counts.most > reduction.k and not control.expired:
            return math.ceil(_HEADROOM * counts.most)
        found = {}
        for k in geometric_counts(counts.fewest, counts.most, step):
            found[k] = assemble(reduction, k, step * k, epsilon, control, executor)
            if control.expired:
                break
        k = min(found, key=lambda k: objective_of(problem, found[k].sites))
        sites, details = found[k].settled(executor)
        from_bounds = reduction.kept[counts.sites]
        beaten = objective_of(problem, from_bounds) < objective_of(problem, sites)
        details |= {"ladder": sorted(found), "ladder_choice": k, "ladder_beaten": beaten}
        return Selection(from_bounds if beaten else sites, details)

    def attempt(rng: np.random.Generator) -> Selection:
        nonlocal highest
        while True:
            found = search(reduce_instance(plane, instance, highest, epsilon, rng, control))
            if isinstance(found, Selection):
                return found
            highest = found

    return best_of_repeats(problem, attempt, control)


def likely_counts(problem: Problem, control: Control) -> Counts:
    """How many sites an optimal plan can have, for one opening cost f.

    A bound B for the opening cost p shows that any k sites cost at least B + (f − p) · k.
    """
    opening, compulsory = float(problem.opening.max()), int(problem.required.sum())
    counts = np.arange(max(1, compulsory), len(problem.opening) + 1)
    least = opening * (counts - compulsory)
    plans = []
    for trial in dict.fromkeys(opening * factor for factor in _OPENING_FACTORS):
        outcome = solve_pmedian(replace(problem, opening=np.where(problem.required, 0.0, trial)), control)
        least = np.maximum(least, outcome.lower_bound + (opening - trial) * (counts - compulsory))
        plans.append(outcome.sites)
        if control.expired:
            break
    best = min(plans, key=lambda sites: objective_of(problem, sites))
    if control.expired:
        return Counts(len(best), len(best), best)
    # Only a count whose bound is clearly below the best plan's cost can hold a better plan than that one.
    possible = np.append(counts[least < objective_of(problem, best) * (1 - 1e-9)], len(best))
    return Counts(int(possible.min()), int(possible.max()), best)


def geometric_counts(fewest: int, most: int, step: float) -> list[int]:
    """Descending counts, such that each k in the range has one between k and (1 + ``step``)k."""
    counts = [most]
    while (below := math.ceil(counts[-1] / (1 + step)) - 1) >= fewest:
        counts.append(min(below, counts[-1] - 1))
    return counts
