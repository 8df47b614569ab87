"""Section 4: each region as an instance of its own, solved for every budget, and the knapsack."""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.control import Control
from geoplan.engine.planar.division import Division, induced
from geoplan.engine.planar.instance import Instance
from geoplan.engine.planar.local_search import LocalOptimum, descend, objective_of, swap_size
from geoplan.engine.pmedian.search import improve
from geoplan.engine.problem import Problem


class Rule(NamedTuple):
    """What all regional solves share. ``budget`` is the number of sites beyond the compulsory ones."""

    budget: int
    epsilon: float
    control: Control


class Offers(NamedTuple):
    """A region's cost and sites for each budget from 0 up, to where more sites would save nothing."""

    cost: Floats
    sites: list[Indices]


def regional_instances(instance: Instance, division: Division, cell: Indices) -> list[Instance]:
    """Give each client to a region that holds its cell, and make the boundary compulsory.

    By Claim 4 a client then never leaves its region's cells, so the region needs no more of the graph.
    """
    client_owner = division.owner[cell[instance.clients]]
    compulsory = instance.required | division.boundary
    parts = []
    for number, region in enumerate(division.regions):
        graph, place = induced(instance.graph, np.isin(cell, region.vertices))
        own = client_owner == number
        clients, sites = place[instance.clients[own]], place[instance.sites[region.vertices]]
        weights, required = instance.weights[own], compulsory[region.vertices]
        parts.append(Instance(graph, clients, weights, sites, required, instance.penalty))
    return parts


def offers(rule: Rule, region: Instance) -> Offers:
    """Swap search each time the sites have grown by ε / 2 of their number; the best additions in between."""
    sites, control = indices(np.flatnonzero(region.required)), rule.control
    if not len(region.clients):
        return Offers(np.zeros(1), [sites])
    problem = region.held(control).problem(None)
    most = min(len(sites) + rule.budget, len(region.sites))
    cost = [objective_of(problem, sites) if len(sites) else region.penalty * region.weights.sum()]
    plans = [sites]
    while len(sites) < most and not control.expired:
        count = min(most - len(sites), math.ceil(len(sites) * rule.epsilon / 2))
        added, savings = _best_additions(problem, sites, count) if len(sites) else ([0], [0.0])
        if not added:
            break
        for site, saving in zip(added, savings, strict=True):
            plans.append(indices(np.append(plans[-1], site)))
            cost.append(cost[-1] - saving)
        sites = plans[-1] = improve(replace(problem, k=len(plans[-1])), plans[-1], control)
        cost[-1] = objective_of(problem, sites)
    return Offers(np.array(cost), plans)


def _best_additions(problem: Problem, sites: Indices, count: int) -> tuple[list[int], list[float]]:
    """Up to ``count`` greedy additions and their savings. Savings only fall, so stale ones bound them."""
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


def settle(rule: Rule, job: tuple[Instance, Indices]) -> LocalOptimum:
    """Theorem 10 in one region, from the sites of the budget that it won."""
    region, start = job
    if not len(region.clients) or not len(start):
        return LocalOptimum(start, 0.0, 0)
    problem = region.held(rule.control).problem(len(start))
    return descend(problem, start, swap_size(problem, rule.epsilon, rule.control.memory), rule.control)


def knapsack(costs: list[Floats], budget: int) -> list[int]:
    """A budget for each region, at most ``budget`` in all, of least total ``costs[region][its budget]``."""
    best, choices = np.zeros(budget + 1), []
    for cost in costs:
        total, choice = best + cost[0], np.zeros(budget + 1, np.int64)
        for spent in range(1, min(len(cost), budget + 1)):
            offer = best[:-spent] + cost[spent]
            cheaper = offer < total[spent:]
            total[spent:][cheaper], choice[spent:][cheaper] = offer[cheaper], spent
        best = total
        choices.append(choice)
    shares: list[int] = []
    for choice in reversed(choices):
        shares.append(int(choice[budget - sum(shares)]))
    return shares[::-1]
