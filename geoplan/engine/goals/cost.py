"""The cheapest plan: the p-median problem or, with k left free, the facility location problem."""

import math
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.covering.solver import Cover
from geoplan.engine.goals.feasible import first_feasible
from geoplan.engine.goals.goal import Goal, Wording
from geoplan.engine.goals.replacements import Exchanges
from geoplan.engine.goals.task import Task, trips, worst_trip
from geoplan.engine.pmedian.search import improve
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request

_PENALTY_RISE = 30.0
_MOST_RISES = 9
# Packing is inexact, so with capacities a higher penalty soon stops helping.
_MOST_RISES_WITH_CAPACITIES = 3


class Cost(Goal):
    """Without a penalty for unserved demand, serving it comes before cost."""

    name, unit, takes = "cost", "cost", ("unserved_penalty",)
    wording = Wording(
        aim="cost",
        achieved="the average {trip} is {mean}",
        optimal="is cheaper",
        bounded="can be more than {gap} cheaper",
        subject="the average {trip}",
        sweep_bounded="be more than {gap} cheaper",
    )

    def faults(self, request: Request) -> list[str]:
        no_count = (
            "Say how many sites to open: give k, or an opening_cost so that the cheapest number is chosen."
        )
        return [no_count] * (request.k is None and not request.has_opening_cost) + super().faults(request)

    def solve(self, task: Task) -> Choice:
        request = task.request
        if request.unserved_penalty is not None:
            return task.cheapest(task.problem(request.limit, request.unserved_penalty, task.demand), None)
        if request.max_travel is None and request.capacity is None and task.connected:
            return task.cheapest(task.problem(math.inf), None)
        cover = first_feasible(task)
        if cover.missed > 0:
            return _cheapest_missing_no_more(task, cover)
        return task.cheapest(task.problem(request.limit), cover)

    def objective(self, request: Request, weights: Floats, sites: Indices, travel: Floats) -> float:
        served = np.isfinite(travel)
        transport = request.rate * float((weights[served] * travel[served]).sum())
        penalty = (request.unserved_penalty or 0.0) * float(weights[~served].sum())
        return float(request.opening[sites].sum()) + transport + penalty

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        each = np.where(answer.assignment >= 0, request.rate * answer.travel, request.unserved_penalty or 0.0)
        return float((weights * each).sum() + request.opening[answer.sites].sum())

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.cost


def _cheapest_missing_no_more(task: Task, cover: Cover) -> Choice:
    """Raise a penalty on unserved demand until the cheapest plan under it serves as much as ``cover``.

    This is Lagrangian relaxation: at any penalty, the bound less the penalty on what ``cover`` misses
    bounds every plan that misses no more. The lowest penalty that works keeps that difference accurate.
    """
    control, request = task.control, task.request
    best, bound = Choice(cover.sites, 0.0, cover.assignment), 0.0
    _, cost, worst = _figures(task, best)
    allowance = task.allowance(cover.missed)
    penalty = max(cost / cover.missed, 2 * request.rate * worst) or 1.0
    exact = request.capacity is None or control.gap == 0
    for _ in range(_MOST_RISES if exact else _MOST_RISES_WITH_CAPACITIES):
        step = control.for_step(gap=control.gap * cost / (cost + penalty * cover.missed))
        choice = task.cheapest(task.problem(request.limit, penalty), cover, step)
        bound = max(bound, choice.lower_bound - penalty * cover.missed * (1 + 1e-14))
        missed, found_cost, found_worst = _figures(task, choice)
        if missed <= allowance * (1 if exact else 1 + control.gap):
            if found_cost <= cost or task.allowance(missed) < cover.missed:
                best, cost = choice, found_cost
            if request.rate * found_worst <= penalty and cost - bound <= max(2 * control.gap, 1e-7) * cost:
                break
        if control.expired:
            break
        penalty *= _PENALTY_RISE
    return replace(best, lower_bound=bound)


def _figures(task: Task, choice: Choice) -> tuple[float, float, float]:
    """The weight missed, the cost of serving the rest, and the worst trip."""
    request = task.request
    site, travel = trips(task.costs, choice.sites, choice.assignment, request.limit)
    served = site >= 0
    cost = request.opening[choice.sites].sum() + request.rate * (task.weights[served] * travel[served]).sum()
    return float(task.weights[~served].sum()), float(cost), worst_trip(travel, task.weights)


def cheapest_of_equals(task: Task, cover: Cover, limit: float, bound: float) -> Choice:
    """Many plans meet a goal equally well. Move to a cheaper one that still serves the same clients."""
    served = trips(task.costs, cover.sites, cover.assignment, limit)[0] >= 0
    problem = replace(task.problem(limit, weights=task.weights * served), k=len(cover.sites))
    if task.control.expired or task.rough or not problem.weights.any():
        return Choice(cover.sites, bound, cover.assignment)
    if cover.assignment is None:
        return Choice(improve(problem, cover.sites, task.control.for_step()), bound)
    choice = task.cheapest(problem, cover, task.control.for_step(gap=max(task.control.gap, 0.01)), rough=True)
    return Choice(choice.sites, bound, choice.assignment)
