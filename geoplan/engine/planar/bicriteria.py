"""Theorem 3: divide the facility coreset into regions, open the boundary, and share k among the regions."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.costs import indices
from geoplan.engine.planar.division import Division, contracted_graph, divide
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.plane import Plane
from geoplan.engine.planar.reduction import Reduction, reduce_instance
from geoplan.engine.planar.regions import Rule, knapsack, offers, regional_instances, settle
from geoplan.engine.seeding import Seeder
from geoplan.engine.workers import as_finished

T = TypeVar("T")
R = TypeVar("R")

# Lemma 9 allows a boundary of c · n / √r vertices. Road networks have thin separators, and about this c.
BOUNDARY_FACTOR = 0.25


def bicriteria(
    plane: Plane, instance: Instance, k: int, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """At most (1 + ε)k sites, which cost at most about 1 + ε times the best k."""

    def attempt(rng: np.random.Generator) -> Selection:
        reduction = reduce_instance(plane, instance, k, epsilon, rng, control)
        return by_regions(reduction, k, epsilon * k, epsilon, control, executor)

    return best_of_repeats(instance.problem(k), attempt, control)


def by_regions(
    reduction: Reduction, k: int, extra: float, epsilon: float, control: Control, executor: Any
) -> Selection:
    """Open ``k`` sites within regions, and at most ``extra`` on their boundaries."""
    instance = reduction.instance
    contracted, cell = contracted_graph(instance.graph, instance.sites)
    division = divide(contracted, region_size(len(instance.sites), extra), extra, control)
    parts = regional_instances(instance, division, cell)
    rule = Rule(k - int(instance.required.sum()), epsilon, control.for_step())

    tables = _each(executor, offers, rule, parts) if len(parts) > 1 else {}
    if tables and not control.expired:
        shares = knapsack([tables[number].cost for number in range(len(parts))], rule.budget)
        plans = [tables[number].sites[share] for number, share in enumerate(shares)]
    else:
        # One region has no use for a table of budgets, and tables that were cut short cannot share out k.
        division, parts = Division([contracted]), [instance]
        plans = [Seeder(instance.problem(k), np.random.default_rng(control.seed)).first_plan(None)]
    for number, optimum in _each(executor, settle, rule, list(zip(parts, plans, strict=True))).items():
        plans[number] = optimum.sites

    chosen = [region.vertices[plan] for region, plan in zip(division.regions, plans, strict=True)]
    details = {
        **reduction.details,
        "regions": len(parts),
        "largest_region": division.r,
        "boundary_sites": int(division.boundary.sum()),
    }
    return Selection(indices(reduction.kept[np.unique(np.concatenate(chosen))]), details)


def region_size(facilities: int, extra: float) -> int:
    """The r at which the boundary is expected to have ``extra`` vertices."""
    if extra < 1:
        return facilities
    return max(2, math.ceil((BOUNDARY_FACTOR * facilities / extra) ** 2))


def _each(executor: Any, solver: Callable[[Rule, T], R], rule: Rule, jobs: list[T]) -> dict[int, R]:
    """The results by position; after Ctrl-C, those that were ready."""
    if rule.control.expired:
        return {}
    return dict(
        as_finished(executor if len(jobs) > 1 else None, solver, rule, jobs, rule.control.interrupted)
    )
