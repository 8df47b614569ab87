"""Theorem 3: divide the facility coreset into regions, open the boundary, and share k by a knapsack."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.workers import as_finished
from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.planar.division import Division, contracted_graph, divide
from geoplan.engine.planar.instance import Instance, Selection, best_of_repeats
from geoplan.engine.planar.local_search import LocalOptimum, descend, objective_of, swap_size
from geoplan.engine.planar.reduction import Reduction, once_for_each_coreset, reduce_instance
from geoplan.engine.pmedian.search import improve
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import Problem
from geoplan.routing.plane import Plane

T = TypeVar("T")
R = TypeVar("R")

# Lemma 9 allows a boundary of c · n / √r vertices. Road networks have thin separators, and about this c.
BOUNDARY_FACTOR = 0.25


class Settings(NamedTuple):
    """What all regional solves share. ``budget`` is the number of sites beyond the compulsory ones."""

    budget: int
    epsilon: float
    control: Control


class CostCurve(NamedTuple):
    """A region's cost and sites for each budget from 0 up, to where more sites would save nothing."""

    cost: Floats
    sites: list[Indices]


def regional_problems(instance: Instance, division: Division, control: Control) -> list[Problem]:
    """Give each client to a region that holds its nearest site, and make the boundary compulsory.

    By Claim 4 no site of another region then serves it better on the plane graph. On the real roads one may,
    which only makes the plan cheaper than its regions reckon.
    """
    nearest = instance.costs.nearest(np.arange(len(instance.sites), dtype=np.int32))[0]
    owner = np.append(division.owner, -1)[nearest]
    walled = replace(instance, required=instance.required | division.boundary)
    room, parts = control.memory / 24, []
    for number, region in enumerate(division.regions):
        own = indices(np.flatnonzero(owner == number))
        part = walled.with_clients(own, instance.weights[own]).with_sites(region.vertices)
        room -= len(own) * len(region.vertices)
        if part.matrix is None and room >= 0 and not control.expired:
            part = replace(part, matrix=_within_the_boundary(part))
        parts.append(part.problem(None))
    return parts


def _within_the_boundary(region: Instance) -> MatrixCosts:
    """Trips are capped at that to the nearest compulsory site, so the searches stay in the region."""
    clients, sites = region.costs.shape
    compulsory = indices(np.flatnonzero(region.required))
    caps = region.costs.nearest(compulsory)[1] if len(compulsory) else np.full(clients, np.inf)
    matrix = np.repeat(caps[:, None], sites, axis=1)
    for run, piece in region.costs.in_pieces(np.arange(sites, dtype=np.int32), caps):
        matrix[piece.client, run.start + np.repeat(np.arange(piece.width), np.diff(piece.start))] = piece.cost
    return MatrixCosts(matrix)


def cost_curve(settings: Settings, problem: Problem) -> CostCurve:
    """Swap search each time the sites have grown by ε / 2 of their number; the best additions in between."""
    sites, control = indices(np.flatnonzero(problem.required)), settings.control
    if not len(problem.weights):
        return CostCurve(np.zeros(1), [sites])
    most = min(len(sites) + settings.budget, len(problem.required))
    cost = [objective_of(problem, sites) if len(sites) else float((problem.penalty * problem.weights).sum())]
    plans = [sites]
    while len(sites) < most and not control.expired:
        count = min(most - len(sites), math.ceil(len(sites) * settings.epsilon / 2))
        added, savings = _best_additions(problem, sites, count) if len(sites) else ([0], [0.0])
        if not added:
            break
        for site, saving in zip(added, savings, strict=True):
            plans.append(indices(np.append(plans[-1], site)))
            cost.append(cost[-1] - saving)
        sites = plans[-1] = improve(replace(problem, k=len(plans[-1])), plans[-1], control)
        cost[-1] = objective_of(problem, sites)
    return CostCurve(np.array(cost), plans)


def _best_additions(problem: Problem, sites: Indices, count: int) -> tuple[list[int], list[float]]:
    """Up to ``count`` additions and their savings, by lazy greedy (Minoux 1978)."""
    trips = np.minimum(problem.costs.nearest(sites)[1], problem.penalty)
    columns = problem.costs.columns(np.arange(problem.costs.shape[1], dtype=np.int32), trips)
    columns.weigh(problem.weights)
    paid = trips * problem.weights
    first_savings = columns.savings(paid)
    first_savings[sites] = 0.0
    queue = [(-saving, site) for site, saving in enumerate(first_savings.tolist()) if saving > 0]
    heapq.heapify(queue)
    added: list[int] = []
    savings: list[float] = []
    while queue and len(added) < count:
        site = heapq.heappop(queue)[1]
        pairs = slice(columns.start[site], columns.start[site + 1])
        clients = columns.client[pairs]
        gains = np.maximum(paid[clients] - columns.cost[pairs], 0.0)
        if (saving := float(gains.sum())) <= 0:
            continue
        if queue and saving < -queue[0][0]:
            heapq.heappush(queue, (-saving, site))
        else:
            paid[clients] -= gains
            added.append(site)
            savings.append(saving)
    return added, savings


def search_region(settings: Settings, job: tuple[Problem, Indices]) -> LocalOptimum:
    """Theorem 10 in one region, from the sites of the budget that it won."""
    region, start = job
    if not len(region.weights) or not len(start):
        return LocalOptimum(start, 0.0, 0)
    problem = replace(region, k=len(start))
    return descend(
        problem, start, swap_size(problem, settings.epsilon, settings.control.memory), settings.control
    )


def knapsack(costs: list[Floats], budget: int) -> list[int]:
    """A budget for each region, at most ``budget`` in all, of least total ``costs[region][its budget]``."""
    best, choices = np.zeros(budget + 1), []
    for cost in costs:
        total, choice = best + cost[0], np.zeros(budget + 1, np.int64)
        for spent in range(1, min(len(cost), budget + 1)):
            candidate = best[:-spent] + cost[spent]
            cheaper = candidate < total[spent:]
            total[spent:][cheaper], choice[spent:][cheaper] = candidate[cheaper], spent
        best = total
        choices.append(choice)
    shares: list[int] = []
    for choice in reversed(choices):
        shares.append(int(choice[budget - sum(shares)]))
    return shares[::-1]


@dataclass(frozen=True, eq=False)
class Assembly:
    """The regions of a reduced instance, each with the sites of the budget that it won."""

    reduction: Reduction
    division: Division
    parts: list[Problem]
    plans: list[Indices]
    settings: Settings

    @property
    def sites(self) -> Indices:
        """As positions among the sites of the original instance."""
        chosen = [
            region.vertices[plan] for region, plan in zip(self.division.regions, self.plans, strict=True)
        ]
        return indices(self.reduction.kept[np.unique(np.concatenate(chosen))])

    def settled(self, executor: Any) -> Selection:
        """After Theorem 10's search in every region."""
        optima = _each(executor, search_region, self.settings, list(zip(self.parts, self.plans, strict=True)))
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

    @once_for_each_coreset
    def search(reduction: Reduction) -> Selection:
        return assemble(reduction, k, epsilon * k, epsilon, control, executor).settled(executor)

    def attempt(rng: np.random.Generator) -> Selection:
        return search(reduce_instance(plane, instance, k, epsilon, rng, control))

    return best_of_repeats(instance.problem(k), attempt, control)


def assemble(
    reduction: Reduction, k: int, extra: float, epsilon: float, control: Control, executor: Any
) -> Assembly:
    """Open ``k`` sites within regions, and at most ``extra`` on their boundaries."""
    instance = reduction.instance
    contracted, _ = contracted_graph(instance.graph, instance.sites)
    division = divide(contracted, region_size(len(instance.sites), extra), extra, control)
    settings = Settings(k - int(instance.required.sum()), epsilon, control.for_step())
    if len(division.regions) > 1:
        parts = regional_problems(instance, division, control)
        tables = _each(executor, cost_curve, settings, parts)
        if not control.expired:
            shares = knapsack([tables[number].cost for number in range(len(parts))], settings.budget)
            plans = [tables[number].sites[share] for number, share in enumerate(shares)]
            return Assembly(reduction, division, parts, plans, settings)
    # One region has no use for a table of budgets, and tables that were cut short cannot share out k.
    problem = instance.with_matrix(control).problem(k)
    sites = Seeder(problem, np.random.default_rng(control.seed)).first_plan(None)
    sites = sites if control.expired else improve(problem, sites, settings.control)
    return Assembly(reduction, Division([contracted]), [problem], [sites], settings)


def region_size(facilities: int, extra: float) -> int:
    """The r at which the boundary is expected to have ``extra`` vertices."""
    if extra < 1:
        return facilities
    return max(2, math.ceil((BOUNDARY_FACTOR * facilities / extra) ** 2))


def _each(
    executor: Any, solver: Callable[[Settings, T], R], settings: Settings, jobs: list[T]
) -> dict[int, R]:
    """The results by position; after Ctrl-C, those that were ready."""
    if settings.control.expired:
        return {}
    return dict(
        as_finished(executor if len(jobs) > 1 else None, solver, settings, jobs, settings.control.interrupted)
    )
