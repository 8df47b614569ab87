"""The goals that count service and not money: coverage, fewest sites and the shortest worst trip."""

import math

from geoplan.engine.goals.bracket import least_count, least_limit
from geoplan.engine.goals.cost import made_cheaper
from geoplan.engine.goals.feasible import first_feasible
from geoplan.engine.goals.refusals import check_capacities, check_limit, no_plan
from geoplan.engine.goals.task import Task
from geoplan.engine.problem import Choice


def most_coverage(task: Task) -> Choice:
    request = task.request
    assert request.k is not None
    cover = task.coverer.cover(request.k, request.limit, task.first_sites)
    return made_cheaper(task, cover, request.limit, cover.bound + task.cut_off)


def shortest_worst_trip(task: Task) -> Choice:
    assert task.request.k is not None
    start = first_feasible(task)
    bracket = least_limit(task, task.request.k, start, task.allowance(start.missed))
    return made_cheaper(task, bracket.best, bracket.high, bracket.low)


def fewest_sites(task: Task) -> Choice:
    request, most = task.request, len(task.request.allowed)
    allowance = task.allowance(max(0.0, (1 - request.share) * float(task.demand.sum()) - task.cut_off))
    check_limit(task, allowance)
    check_capacities(task, allowance)
    low = count = max(1, int(request.required.sum()))
    sites = task.first_sites
    # A rough answer is enough to tell that a count is far too low.
    while (
        cover := task.coverer.cover(count, request.limit, sites, allowance, rough=count < most)
    ).missed > allowance:
        if count == most:
            raise no_plan(task, cover, allowance)
        low = count + 1 if cover.bound > allowance else low
        sites, count = cover.sites, min(most, math.ceil((2 if task.control.expired else 1.5) * count))
    bracket = least_count(task, low, cover, allowance)
    return made_cheaper(task, bracket.best, request.limit, bracket.low)
