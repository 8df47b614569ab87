"""Answering a question: pose it to the engine, within its time limit, and cost the answer."""

from typing import Any

from geoplan._util.progress import stage
from geoplan._util.workers import check_executor
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.request import Request
from geoplan.engine.solve import evaluate, solve
from geoplan.planning.costing import Costing
from geoplan.planning.question import Question


def best_plan(question: Question, k: Any, executor: Any) -> Costing:
    check_executor(executor)
    with stage("Choosing sites") as update:
        control, request = question.control(update), question.request(k)
        control = control.keeping_back(question.travel.seconds_to_conclude)
        with control.catching_interrupt():
            return Costing(question, request, search(question, request, control, executor), "solve")


def given_plan(question: Question) -> Costing:
    travel, sites = question.travel, question.given
    assert sites is not None
    with stage("Costing the given sites") as update:
        control = question.control(update)
        travel.check_memory(control.memory)
        request = question.request(None if question.goal.chooses_k else len(sites))
        with control.catching_interrupt():
            answer = evaluate(travel.costs(), travel.weights, request, sites, control)
        return Costing(question, request, answer, "evaluate")


def search(question: Question, request: Request, control: Control, executor: Any) -> Answer:
    plain = question.goal.unit == "cost" and request.capacity is None and request.max_travel is None
    costs = question.travel.costs(control, one_search=plain)
    if question.method == "auto":
        return solve(costs, question.travel.weights, request, control)
    from geoplan.planning.schemes import solve_by_scheme

    return solve_by_scheme(question, costs, request, control, executor)
