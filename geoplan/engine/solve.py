"""The engine's entry point: a request in, a checked answer out."""

import math
import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import NO_ROOM, TOO_DEAR, TOO_FAR, UNREACHABLE, Answer
from geoplan.engine.check import check
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.task import Task, trips
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request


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
    task = Task(costs, weights, request, control, start, takes=goal.takes)
    return _answer(task, goal.solve(task), began)


def evaluate(
    costs: Costs, weights: Floats, request: Request, sites: Indices, control: Control, *, rough: bool = False
) -> Answer:
    """Exactly these sites. Demand that the limit or the capacities leave out is unserved, not refused."""
    began, sites = time.perf_counter(), indices(np.unique(sites))
    given = np.isin(np.arange(costs.shape[1]), sites)
    request = replace(request, k=len(sites), required=given, excluded=~given)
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
    site, nearest = costs.nearest(choice.sites)
    worth_it = np.isfinite(nearest) & (nearest <= request.limit)
    if request.unserved_penalty is not None:
        worth_it &= request.rate * nearest <= request.unserved_penalty
    if choice.assignment is None:
        assignment, travel = np.where(worth_it, site, np.int32(-1)), np.where(worth_it, nearest, np.inf)
    else:
        # A point without demand takes no room.
        weightless = np.where(worth_it, site, np.int32(-1))
        assignment = np.where(weights > 0, choice.assignment, weightless)
        assignment, travel = trips(costs, choice.sites, assignment, request.limit)
    objective = GOALS[request.goal].objective(request, weights, choice.sites, travel)
    # Sums in another order may leave a proven bound a hair below the objective.
    bound = objective if choice.lower_bound >= objective * (1 - ROUNDING) else max(choice.lower_bound, 0.0)
    reason = _reasons(request, assignment, nearest)
    return Answer(choice.sites, assignment, travel, reason, objective, bound, dict(choice.details))


def _reasons(request: Request, assignment: Indices, nearest: Floats) -> NDArray[np.object_]:
    reason = np.empty(len(assignment), object)
    reason.fill("")
    left = assignment < 0
    if left.any():
        reason[left] = NO_ROOM
        if request.unserved_penalty is not None:
            reason[left & (request.rate * nearest >= request.unserved_penalty)] = TOO_DEAR
        reason[left & (nearest > request.limit)] = TOO_FAR
        reason[left & np.isinf(nearest)] = UNREACHABLE
    return reason


def _why_stopped(answer: Answer, control: Control) -> str:
    if answer.objective - answer.lower_bound <= control.gap * answer.objective:
        return "gap reached"
    if control.interrupted.is_set():
        return "interrupted"
    return "time limit" if control.expired else str(answer.details.get("stopped", "no further progress"))
