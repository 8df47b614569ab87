"""Answering a question: pose it to the engine, within its time limit, and cost the answer."""

from typing import Any

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan._util.progress import stage
from geoplan._util.workers import check_executor
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.request import Request
from geoplan.engine.solve import evaluate, solve
from geoplan.planning.costing import Costing
from geoplan.planning.question import Question

_SHARE_OF_TIME_FOR_TODAY = 0.2


def best_plan(question: Question, k: Any, executor: Any) -> Costing:
    check_executor(executor)
    with stage("Choosing sites") as update:
        control, request = question.control(update), question.request(k)
        control = control.keeping_back(question.travel.seconds_to_conclude)
        with control.catching_interrupt():
            today = todays_plan(question, control)
            return Costing(question, request, search(question, request, control, executor), "solve", today)


def given_plan(question: Question) -> Costing:
    sites = question.given
    assert sites is not None
    with stage("Costing the given sites") as update:
        control = question.control(update)
        question.travel.check_memory(control.memory)
        request = question.request(None if question.goal.chooses_k else len(sites))
        with control.catching_interrupt():
            today = todays_plan(question, control)
            return Costing(question, request, evaluated(question, request, sites, control), "evaluate", today)


def todays_plan(question: Question, control: Control) -> Costing | None:
    """Today's depots on the question's terms, which its plans are set against."""
    sites = indices(np.flatnonzero(question.travel.today))
    if not sites.size:
        return None
    request = question.request(None if question.goal.chooses_k else len(sites), today=True)
    answer = evaluated(question, request, sites, control.for_step(share_of_time=_SHARE_OF_TIME_FOR_TODAY))
    return Costing(question, request, answer, "today", None)


def evaluated(question: Question, request: Request, sites: Indices, control: Control) -> Answer:
    travel = question.travel
    return evaluate(travel.costs(direction=question.direction), travel.weights, request, sites, control)


def search(question: Question, request: Request, control: Control, executor: Any) -> Answer:
    costs = question.costs(request, control)
    if question.method == "auto":
        return solve(costs, question.travel.weights, request, control)
    from geoplan.planning.schemes import solve_by_scheme

    return solve_by_scheme(question, costs, request, control, executor)
