"""The goals, each built from two problems: the p-median, and maximal covering."""

from dataclasses import replace
from typing import Any

from geoplan._util.checks import one_of
from geoplan.engine.goals.cost import Cost
from geoplan.engine.goals.goal import Goal
from geoplan.engine.goals.service import Capture, Coverage, Fewest, Minimax
from geoplan.engine.request import Request
from geoplan.errors import InputError

GOALS: dict[str, Goal] = {goal.name: goal for goal in (Cost(), Coverage(), Fewest(), Minimax(), Capture())}


def goal_named(name: Any) -> Goal:
    return GOALS[one_of("goal", name, GOALS)]


def checked_request(site_count: int, *, goal: Any = "cost", **arguments: Any) -> Request:
    """The request for the arguments of ``Request.parsed``, if they keep the goal's rules."""
    chosen = goal_named(goal)
    request = Request.parsed(site_count, goal=goal, **arguments)
    if faults := chosen.faults(request):
        raise InputError(" ".join(faults))
    request.check_counts()
    return replace(request, soft_limit=chosen.unit == "cost" and request.share < 1)
