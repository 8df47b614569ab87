"""The cheapest plan: the p-median problem or, with k left free, the facility location problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.covering.solver import Cover
from geoplan.engine.enumeration import is_tiny, try_every_plan
from geoplan.engine.goals.feasible import broken_promise, check_share, first_feasible, first_within_share
from geoplan.engine.goals.goal import Goal, Wording
from geoplan.engine.goals.promise import keeping_promise
from geoplan.engine.goals.replacements import Exchanges
from geoplan.engine.goals.task import Task, trips, worst_trip
from geoplan.engine.pmedian.search import improve
from geoplan.engine.problem import LAST_DIGITS, Choice, sum_error
from geoplan.engine.request import Request
from geoplan.engine.service import Service, late_weight, serve

_PENALTY_RISE = 30.0
_MOST_RISES = 9
# Packing is inexact, so with capacities a higher penalty soon stops helping.
_MOST_RISES_WITH_CAPACITIES = 3
# Penalties swamp the other costs if those are less than this many gaps of the objective.
_SWAMPED, _FINEST_GAP = 10, 1e-7


class Cost(Goal):
    """Without a penalty for unserved demand, serving it comes before cost."""

    name, unit, takes = "cost", "cost", ("unserved_penalty", "share")
    wording = Wording(
        aim="cost",
        achieved="the average {trip} is {mean}",
        optimal="is cheaper",
        bounded="can be more than {gap} cheaper",
        subject="the average {trip}",
        sweep_bounded="be more than {gap} cheaper",
    )

    def faults(self, request: Request) -> list[str]:
        rules = {
            "Say how many sites to open: give k, or an opening_cost so that the cheapest number is chosen.": (
                request.k is None and not request.may_leave_k_free
            ),
            "share is the part of the demand within max_travel: give max_travel too, or leave share out.": (
                request.share < 1 and request.max_travel is None
            ),
        }
        return [fault for fault, holds in rules.items() if holds] + super().faults(request)

    def solve(self, task: Task) -> Choice:
        request, cover, penalty = task.request, None, task.request.unserved_penalty
        if penalty is None and (request.has_limit or request.capacity is not None or not task.connected):
            cover = first_feasible(task)
        if request.soft_limit and not task.lenient:
            check_share(task)
        choice = _tiny(task, cover)
        if choice is None and cover is not None and cover.missed > 0:
            choice = _cheapest_missing_no_more(task, cover)
        elif choice is None:
            choice = _at_penalty(task, cover, math.inf if penalty is None else penalty, task.control)
            choice = choice if penalty is None else _with_travel_minimised(task, choice)
        if math.isfinite(choice.objective):
            return choice
        if not task.lenient:
            first_within_share(task)  # Its refusal says more, where the sites cannot even be near enough.
            raise broken_promise(task, choice)
        return self.solve(replace(task, request=request.without_limit()))

    def objective(self, request: Request, weights: Floats, sites: Indices, service: Service) -> float:
        served = service.site >= 0
        penalty = (request.unserved_penalty or 0.0) * float(weights[~served].sum())
        return request.site_cost(sites) + float((weights[served] * service.cost[served]).sum()) + penalty

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        each = np.where(answer.assignment >= 0, answer.cost, request.unserved_penalty or 0.0)
        is_open = np.isin(np.arange(len(request.opening)), answer.sites)
        of_sites = np.where(is_open, request.opening, 0.0 if request.closing is None else request.closing)
        return float((weights * each).sum() + of_sites.sum() + request.constant)

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.cost


def _tiny(task: Task, cover: Cover | None) -> Choice | None:
    """The optimum of a tiny problem whose bound would be a difference of large sums."""
    request, missed = task.request, 0.0 if cover is None else task.allowance(cover.missed)
    if not (missed or request.closing is not None or task.has_promise) or task.rough:
        return None
    if not is_tiny(task.weights, task.control, request.capacity):
        return None
    penalty = math.inf if request.unserved_penalty is None else request.unserved_penalty
    # At a penalty of 0, no floor is charged for the demand that is left out.
    problem, promise = task.posed(0.0 if missed else penalty)
    choice = try_every_plan(problem, task.control, request.capacity, promise, missed or None)
    return choice and task.in_money(choice)


def _at_penalty(task: Task, cover: Cover | None, penalty: float, control: Control) -> Choice:
    problem, promise = task.posed(penalty)
    if promise is None:
        return task.cheapest(problem, cover, control)
    return task.in_money(keeping_promise(task, problem, promise, cover, task.reporting_money(control)))


class Figures(NamedTuple):
    """The weight that a plan misses, the cost of serving the rest, and the most that a unit of it costs."""

    missed: float
    cost: float
    dearest: float
    keeps_promise: bool = True


def figures(task: Task, choice: Choice) -> Figures:
    request = task.request
    weights = task.weights if request.unserved_penalty is None else task.demand
    service = serve(task.costs, request, choice.sites, choice.assignment, request.limit)
    served, cost = service.site >= 0, service.cost
    money = request.site_cost(choice.sites) + float((weights[served] * cost[served]).sum())
    kept = not task.has_promise or late_weight(request, task.weights, service) <= task.late_allowance
    return Figures(float(weights[~served].sum()), money, worst_trip(cost, weights), kept)


def _with_travel_minimised(task: Task, choice: Choice) -> Choice:
    """Where penalties dwarf the rest, a plan within the gap may travel far more than it need.

    So the rest is minimised by itself, at the lowest penalty that leaves out no more.
    """
    if choice.lower_bound >= choice.objective or task.control.expired or task.rough:
        return choice
    found = figures(task, choice)
    if not found.cost < _SWAMPED * max(task.control.gap, _FINEST_GAP) * choice.objective or not found.missed:
        return choice
    other = _cheapest_missing_no_more(task, Cover(choice.sites, found.missed, 0.0, choice.assignment))
    better = figures(task, other)
    saved = found.cost - better.cost + (task.request.unserved_penalty or 0.0) * (found.missed - better.missed)
    return replace(choice, sites=other.sites, assignment=other.assignment) if saved > 0 else choice


def _cheapest_missing_no_more(task: Task, cover: Cover) -> Choice:
    request, start = task.request, Choice(cover.sites, 0.0, cover.assignment)
    most = math.inf if request.unserved_penalty is None else request.unserved_penalty
    return missing_no_more(
        start,
        lambda penalty, step: _at_penalty(task, cover, min(penalty, most), step),
        partial(figures, task),
        task.control,
        exact=request.capacity is None or task.control.gap == 0,
        rounding=sum_error(len(task.demand)),
    )


def missing_no_more(
    start: Choice,
    solve_at: Callable[[float, Control], Choice],
    figures_of: Callable[[Choice], Figures],
    control: Control,
    *,
    exact: bool,
    rounding: float,
) -> Choice:
    """Raise a penalty on unserved demand until the cheapest plan under it serves as much as ``start``.

    This is Lagrangian relaxation: at any penalty, the bound less the penalty on what ``start`` misses
    bounds every plan that misses no more. The lowest penalty that works keeps that difference accurate.
    """
    most_missed, cost, dearest, feasible = figures_of(start)
    best, bound = start, 0.0
    penalty = max(cost / most_missed, 2 * dearest) or 1.0
    for _ in range(_MOST_RISES if exact else _MOST_RISES_WITH_CAPACITIES):
        charged = penalty * most_missed
        choice = solve_at(penalty, control.for_step(gap=control.gap * cost / (cost + charged)))
        bound = max(bound, choice.lower_bound * (1 - LAST_DIGITS) - charged * (1 + rounding))
        found = figures_of(choice)
        if found.keeps_promise and found.missed <= most_missed * (1 + (rounding if exact else control.gap)):
            if found.cost <= cost or found.missed * (1 + rounding) < most_missed or not feasible:
                best, cost, feasible = choice, found.cost, True
            if found.dearest <= penalty and cost - bound <= max(2 * control.gap, _FINEST_GAP) * cost:
                break
        if control.expired or math.isinf(bound):
            break
        penalty *= _PENALTY_RISE
    return replace(best, lower_bound=bound, objective=cost if feasible else math.inf)


def cheapest_of_equals(task: Task, cover: Cover, limit: float, bound: float) -> Choice:
    """Many plans meet a goal equally well. Move to a cheaper one that still serves the same clients."""
    served = trips(task.reach, cover.sites, cover.assignment, limit)[0] >= 0
    if task.control.expired or task.rough or not task.weights[served].any():
        return Choice(cover.sites, bound, cover.assignment)
    problem = task.problem(np.minimum(task.request.limit, limit), weights=task.weights * served)
    problem = replace(problem, k=len(cover.sites))
    if cover.assignment is None:
        return Choice(improve(problem, cover.sites, task.control.for_step()), bound)
    choice = task.cheapest(problem, cover, task.control.for_step(gap=max(task.control.gap, 0.01)), rough=True)
    return Choice(choice.sites, bound, choice.assignment)
