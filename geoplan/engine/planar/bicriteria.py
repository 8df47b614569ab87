"""Theorem 3: divide the facility coreset into regions, open the boundary, and share k among the regions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan._util.workers import as_finished
from geoplan.engine.control import Control
from geoplan.engine.planar.division import Division, contracted_graph, divide
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.reduction import Reduction, reduce_instance
from geoplan.engine.planar.regions import Rule, knapsack, offers, regional_instances, settle
from geoplan.engine.pmedian.search import improve
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.routing.plane import Plane

T = TypeVar("T")
R = TypeVar("R")

# Lemma 9 allows a boundary of c · n / √r vertices. Road networks have thin separators, and about this c.
BOUNDARY_FACTOR = 0.25


@dataclass(frozen=True, eq=False)
class Assembly:
    """The regions of a reduced instance, each with the sites of the budget that it won."""

    reduction: Reduction
    division: Division
    parts: list[Instance]
    plans: list[Indices]
    rule: Rule

    @property
    def sites(self) -> Indices:
        """As positions among the sites of the original instance."""
        chosen = [
            region.vertices[plan] for region, plan in zip(self.division.regions, self.plans, strict=True)
        ]
        return indices(self.reduction.kept[np.unique(np.concatenate(chosen))])

    def settled(self, executor: Any) -> Selection:
        """After Theorem 10's search in every region."""
        optima = _each(executor, settle, self.rule, list(zip(self.parts, self.plans, strict=True)))
        plans = [optima[number].sites if number in optima else plan for number, plan in enumerate(self.plans)]
        details = {
            **self.reduction.details,
            "regions": len(self.parts),
            "largest_region": self.division.r,
            "boundary_sites": int(self.division.boundary.sum()),
        }
        return Selection(replace(self, plans=plans).sites, details)


def bicriteria(
    plane: Plane, instance: Instance, k: int, epsilon: float, control: Control, executor: Any = None
) -> Selection:
    """At most (1 + ε)k sites, which cost at most about 1 + ε times the best k."""

    def attempt(rng: np.random.Generator) -> Selection:
        reduction = reduce_instance(plane, instance, k, epsilon, rng, control)
        return assemble(reduction, k, epsilon * k, epsilon, control, executor).settled(executor)

    return best_of_repeats(instance.problem(k), attempt, control)


def assemble(
    reduction: Reduction, k: int, extra: float, epsilon: float, control: Control, executor: Any
) -> Assembly:
    """Open ``k`` sites within regions, and at most ``extra`` on their boundaries."""
    instance = reduction.instance
    contracted, cell = contracted_graph(instance.graph, instance.sites)
    division = divide(contracted, region_size(len(instance.sites), extra), extra, control)
    rule = Rule(k - int(instance.required.sum()), epsilon, control.for_step())
    if len(division.regions) > 1:
        parts = regional_instances(instance, division, cell)
        tables = _each(executor, offers, rule, parts)
        if not control.expired:
            shares = knapsack([tables[number].cost for number in range(len(parts))], rule.budget)
            plans = [tables[number].sites[share] for number, share in enumerate(shares)]
            return Assembly(reduction, division, parts, plans, rule)
    # One region has no use for a table of budgets, and tables that were cut short cannot share out k.
    whole = instance.held(control)
    problem = whole.problem(k)
    sites = Seeder(problem, np.random.default_rng(control.seed)).first_plan(None)
    sites = sites if control.expired else improve(problem, sites, rule.control)
    return Assembly(reduction, Division([contracted]), [whole], [sites], rule)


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
