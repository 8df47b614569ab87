"""Several scenarios: each one's best plan, the robust plan, and every plan costed in every scenario."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import ROUNDING
from geoplan._util.progress import stage
from geoplan._util.workers import as_finished, check_executor
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.request import Request
from geoplan.engine.scenarios import solve_scenarios
from geoplan.engine.solve import solve
from geoplan.errors import GeoplanError
from geoplan.planning.costing import Costing
from geoplan.planning.planner import evaluated, todays_plan
from geoplan.planning.question import Question

ROBUST = "robust"
# Of a time limit: for the scenarios' own plans together, and then of the rest for the robust one.
_SHARE_FOR_SCENARIOS, _SHARE_FOR_ROBUST = 0.4, 0.7


class Scenario(NamedTuple):
    costs: Costs
    weights: Floats
    request: Request


class Stressed(NamedTuple):
    best: dict[str, Costing]
    robust: dict[str, Costing]
    lower_bound: float
    table: pd.DataFrame


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except GeoplanError as error:
        raise type(error)(f"In the scenario {name!r}: {error}") from None


def stress_plans(
    questions: Mapping[str, Question], probabilities: Mapping[str, float], k: Any, executor: Any
) -> Stressed:
    check_executor(executor)
    with stage("Planning each scenario") as update:
        control, scenarios = next(iter(questions.values())).control(), dict[str, Scenario]()
        for name, question in questions.items():
            with in_scenario(name):
                request = question.request(k)
                scenarios[name] = Scenario(question.costs(request, control), question.travel.weights, request)
        with control.catching_interrupt():
            answers = _own_plans(scenarios, control.for_step(share_of_time=_SHARE_FOR_SCENARIOS), executor)
            update("the robust plan")
            sites = {name: answer.sites for name, answer in answers.items()}
            chances, step = (
                np.array(list(probabilities.values())),
                control.for_step(share_of_time=_SHARE_FOR_ROBUST),
            )
            choice = solve_scenarios(list(scenarios.values()), chances, step, list(answers.values()))
            update("every plan in every scenario")
            best, robust, table, unplaced = {}, {}, {}, 0.0
            for name, question in questions.items():
                request, today = scenarios[name].request, todays_plan(question, control)
                found = _in_turn(question, request, answers[name], sites | {ROBUST: choice.sites}, control)
                best[name] = Costing(question, request, answers[name], "solve", today)
                robust[name] = Costing(question, request, found[ROBUST], "stress", today)
                aside = best[name].record.objective - answers[name].objective
                table[name] = {
                    plan: answer.objective + aside
                    if _serves(question, request, answer, answers[name])
                    else math.inf
                    for plan, answer in found.items()
                }
                unplaced += probabilities[name] * aside
    frame = pd.DataFrame(table).rename_axis(index="plan", columns="scenario")
    return Stressed(best, robust, choice.lower_bound + unplaced, frame)


def _own_plans(scenarios: Mapping[str, Scenario], control: Control, executor: Any) -> dict[str, Answer]:
    """Each is solved even after Ctrl-C, if only to its first plan, so that the table is whole."""
    names, never = list(scenarios), Control().interrupted
    found = dict(as_finished(executor, _own_plan, (scenarios, control), names, never))
    return {name: found[position] for position, name in enumerate(names)}


def _own_plan(shared: tuple[Mapping[str, Scenario], Control], name: str) -> Answer:
    scenarios, control = shared
    with in_scenario(name):
        left = len(scenarios) - list(scenarios).index(name)
        return solve(*scenarios[name], control.for_step(share_of_time=1 / left))


def _in_turn(
    question: Question, request: Request, own: Answer, plans: Mapping[str, Indices], control: Control
) -> dict[str, Answer]:
    """Each plan in one scenario. Plans with the same sites are costed once."""
    known = {own.sites.tobytes(): own}
    for sites in plans.values():
        if sites.tobytes() not in known:
            known[sites.tobytes()] = evaluated(question, request, sites, control.for_step(share_of_time=0.2))
    return {name: known[sites.tobytes()] for name, sites in plans.items()}


def _serves(question: Question, request: Request, answer: Answer, best: Answer) -> bool:
    """Whether a plan keeps a scenario's constraints, and serves all that its best plan had to."""
    weights, is_open = question.travel.weights, np.isin(np.arange(len(request.required)), answer.sites)
    most, slack = question.arguments["max_new"], ROUNDING * weights.sum()
    served = weights @ (answer.assignment >= 0)
    # A depot on an island that this scenario would pass over is wasteful, but breaks no constraint.
    barred = request.excluded & ~question.islands
    return not (
        (request.required & ~is_open).any()
        or (barred & is_open).any()
        or (most is not None and (is_open & ~question.travel.today).sum() > most)
        or (
            request.soft_limit
            and weights @ (answer.promised <= request.promised_limit) < request.share * weights.sum() - slack
        )
        or (
            question.goal.unserved_price(request) is None
            and served < weights @ (best.assignment >= 0) - slack
        )
    )
