"""Theorem 3: divide the facility coreset into regions, open the boundary, and share k among the regions."""

import math
from typing import Any

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.costs import indices
from geoplan.engine.planar.division import contracted_graph, divide
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.plane import Plane
from geoplan.engine.planar.reduction import Reduction, reduce_instance
from geoplan.engine.planar.regions import Rule, knapsack, offers, regional_instances, settle
from geoplan.engine.seeding import Seeder
from geoplan.engine.workers import spread

# Lemma 9 allows a boundary of c · n / √r vertices. Road networks have thin separators, and about this c.
BOUNDARY_FACTOR = 0.25


def bicriteria(
    plane: Plane, instance: Instance, k: int, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """At most (1 + ε)k sites, which cost at most about 1 + ε times the best k."""

    def attempt(rng: np.random.Generator) -> Selection:
        reduction = reduce_instance(plane, instance, k, epsilon, rng, control)
        return by_regions(plane, reduction, k, epsilon * k, epsilon, control, executor)

    return best_of_repeats(instance.problem(k), attempt, control)


def by_regions(
    plane: Plane, reduction: Reduction, k: int, extra: float, epsilon: float, control: Control, executor: Any
) -> Selection:
    """Open ``k`` sites within regions, and at most ``extra`` on their boundaries."""
    instance = reduction.instance
    contracted, cell = contracted_graph(plane, instance.sites)
    r = max(2, math.ceil(min(BOUNDARY_FACTOR * len(instance.sites) / extra, len(instance.sites)) ** 2))
    # Without one spare site there is nothing to divide with, though islands would come apart for free.
    division = divide(contracted, r if extra >= 1 else len(instance.sites), extra, control)
    parts = regional_instances(instance, division, cell)
    rule = Rule(k - int(instance.required.sum()), epsilon, control.for_step())

    if len(parts) == 1:
        starts = [Seeder(parts[0].problem(k), np.random.default_rng(control.seed)).first_plan(None)]
    else:
        tables = spread(executor, offers, rule, parts)
        shares = knapsack([table.cost for table in tables], rule.budget)
        starts = [table.sites[share] for table, share in zip(tables, shares, strict=True)]
    optima = spread(executor, settle, rule, list(zip(parts, starts, strict=True)))

    chosen = [
        region.vertices[optimum.sites] for region, optimum in zip(division.regions, optima, strict=True)
    ]
    details = {
        **reduction.details,
        "regions": len(parts),
        "largest_region": division.r,
        "boundary_sites": int(division.boundary.sum()),
    }
    return Selection(indices(reduction.kept[np.unique(np.concatenate(chosen))]), details)
