"""The engine's front door: a request in, a checked answer out."""

import math
import time
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.goals.check import check
from geoplan.engine.goals.conclusion import conclude
from geoplan.engine.goals.cost import least_cost
from geoplan.engine.goals.service import fewest_sites, most_coverage, shortest_worst_trip
from geoplan.engine.goals.task import Task
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request

__all__ = ["Answer", "Choice", "conclude", "evaluate", "solve"]

_SOLVERS = {
    "cost": least_cost,
    "coverage": most_coverage,
    "fewest": fewest_sites,
    "minimax": shortest_worst_trip,
}


def solve(
    costs: Costs,
    weights: Floats,
    request: Request,
    control: Control,
    *,
    start: Answer | Indices | None = None,
) -> Answer:
    """The best plan found for the request, with a bound. ``start`` is a plan for a similar request."""
    began = time.perf_counter()
    task = Task(costs, weights, request, control, start.sites if isinstance(start, Answer) else start)
    return _answer(task, _SOLVERS[request.goal](task), began)


def evaluate(
    costs: Costs, weights: Floats, request: Request, sites: Indices, control: Control, *, rough: bool = False
) -> Answer:
    """Exactly these sites. Demand that the limit or the capacities leave out is unserved, not refused."""
    began, sites = time.perf_counter(), indices(np.unique(sites))
    given = np.isin(np.arange(costs.shape[1]), sites)
    request = replace(request, k=len(sites), required=given, excluded=~given)
    task = Task(costs, weights, request, control, sites, lenient=True, rough=rough)
    if request.capacity is None:
        choice = Choice(sites, math.inf)
    elif request.goal == "fewest":
        choice = replace(most_coverage(task), lower_bound=len(sites))
    else:
        choice = _SOLVERS[request.goal](task)
    return _answer(task, choice, began)


def _answer(task: Task, choice: Choice, began: float) -> Answer:
    answer = conclude(task.costs, task.demand, task.request, choice)
    check(task.costs, task.demand, task.request, answer, lenient=task.lenient)
    answer.details.update(stopped=_why_stopped(answer, task.control), seconds=time.perf_counter() - began)
    return answer


def _why_stopped(answer: Answer, control: Control) -> str:
    if answer.objective - answer.lower_bound <= control.gap * answer.objective:
        return "gap reached"
    if control.interrupted.is_set():
        return "interrupted"
    return "time limit" if control.expired else str(answer.details.get("stopped", "no further progress"))
