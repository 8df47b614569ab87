"""Theorem 2: the best k sites of the facility coreset, by exact search."""

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.reduction import Reduction, once_for_each_coreset, reduce_instance
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.routing.plane import Plane

# As good as exact, but a search for it may give up: on a grid full of ties the last fraction is out of reach.
_ROUNDING_GAP = 1e-9


def fpt(plane: Plane, instance: Instance, k: int, epsilon: float, control: Control) -> Selection:
    """At most ``k`` sites. Branch and bound takes the place of the paper's walk through all k-subsets."""
    exact = control.for_step(gap=min(control.gap, _ROUNDING_GAP))

    @once_for_each_coreset
    def search(reduction: Reduction) -> Selection:
        problem = reduction.instance.with_matrix(control).problem(k)
        if control.expired:
            drawn = Seeder(problem, np.random.default_rng(control.seed)).first_plan(None)
            return Selection(reduction.kept[drawn], reduction.details)
        outcome = solve_pmedian(problem, exact)
        gap = 1 - outcome.lower_bound / outcome.objective if outcome.objective > 0 else 0.0
        return Selection(reduction.kept[outcome.sites], {**reduction.details, "coreset_search_gap": gap})

    def attempt(rng: np.random.Generator) -> Selection:
        return search(reduce_instance(plane, instance, k, epsilon, rng, control))

    return best_of_repeats(instance.problem(k), attempt, control)
