"""The engine's entry point: a request in, a checked answer out."""

import math
import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import LOST, NO_ROOM, TOO_DEAR, TOO_FAR, TOO_LONG, UNREACHABLE, Answer
from geoplan.engine.check import check
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.limited import Limit
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.task import Task
from geoplan.engine.problem import LAST_DIGITS, Choice
from geoplan.engine.request import Request
from geoplan.engine.service import Service, limited, serve


def solve(
    costs: Costs,
    weights: Floats,
    request: Request,
    control: Control,
    *,
    start: Indices | None = None,
) -> Answer:
    """The best plan found for the request, with a bound. ``start`` are the sites of a similar one."""
    began, goal = time.perf_counter(), GOALS[request.goal]
    request.check_clients(len(weights))
    task = Task(costs, weights, request, control, start, takes=goal.takes)
    return _answer(task, goal.solve(task), began)


def evaluate(
    costs: Costs, weights: Floats, request: Request, sites: Indices, control: Control, *, rough: bool = False
) -> Answer:
    """Exactly these sites. Demand that the limit or the capacities leave out is unserved, not refused.

    Nor are ``share`` and ``max_new`` enforced.
    """
    request.check_clients(len(weights))
    began, sites = time.perf_counter(), indices(np.unique(sites))
    given = np.isin(np.arange(costs.shape[1]), sites)
    request = replace(request, k=len(sites), required=given, excluded=~given, max_new=None)
    task = Task(costs, weights, request, control, sites, lenient=True, rough=rough)
    choice = Choice(sites, math.inf) if request.capacity is None else GOALS[request.goal].assign(task)
    return _answer(task, choice, began)


def _answer(task: Task, choice: Choice, began: float) -> Answer:
    answer = conclude(task.costs, task.demand, task.request, choice)
    check(task.costs, task.demand, task.request, answer, lenient=task.lenient)
    answer.details.update(stopped=_why_stopped(answer, task.control), seconds=time.perf_counter() - began)
    return answer


def conclude(costs: Costs, weights: Floats, request: Request, choice: Choice) -> Answer:
    """Assign and cost a choice of sites."""
    goal, sites = GOALS[request.goal], choice.sites
    limit = goal.limit_for(Task(costs, weights, request, Control()), sites)
    service = cheapest = serve(costs, request, sites, None, limit)
    if choice.assignment is not None:
        # A point without demand takes no room.
        service = serve(costs, request, sites, np.where(weights > 0, choice.assignment, cheapest.site), limit)
    objective = goal.objective(request, weights, sites, service)
    # Sums in another order may leave a proven bound a hair below the objective.
    bound = objective if choice.lower_bound >= objective * (1 - LAST_DIGITS) else max(choice.lower_bound, 0.0)
    site, travel, promised, cost = service
    reason = _reasons(costs, request, sites, service, cheapest)
    return Answer(sites, site, travel, reason, objective, bound, dict(choice.details), cost, promised)


def _reasons(
    costs: Costs, request: Request, sites: Indices, service: Service, cheapest: Service
) -> NDArray[np.object_]:
    """Each later reason overrules the earlier ones."""
    reason = np.empty(len(service.site), object)
    reason.fill("")
    if not len(left := indices(np.flatnonzero(service.site < 0))):
        return reason
    reason[left], penalty = NO_ROOM, request.unserved_penalty
    if penalty is not None:
        reason[left[cheapest.cost[left] >= penalty]] = TOO_DEAR
    costs, request = costs.of_clients(left), request.of_clients(left)
    nearest, shift = (
        costs.nearest(sites)[1],
        math.inf if request.drive is None else request.drive.longest_trip,
    )

    def beyond(limit: Limit) -> Mask:
        trip = limited(costs, request, limit).nearest(sites)[1]
        return np.isinf(trip) | (trip > shift)

    if request.rival_travel is not None:
        reason[left[beyond(request.limit)]] = LOST
    if request.max_travel is not None and not request.soft_limit:
        reason[left[beyond(request.promised_limit)]] = TOO_FAR
    reason[left[nearest > shift]] = TOO_LONG
    reason[left[np.isinf(nearest)]] = UNREACHABLE
    return reason


def _why_stopped(answer: Answer, control: Control) -> str:
    if answer.objective - answer.lower_bound <= max(control.gap, ROUNDING) * answer.objective:
        return "gap reached"
    if control.interrupted.is_set():
        return "interrupted"
    return "time limit" if control.expired else str(answer.details.get("stopped", "no further progress"))
