"""The goals that count service and not money: coverage, fewest sites and the shortest worst trip."""

import math
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.goals.bisection import least_count, least_limit
from geoplan.engine.goals.cost import cheapest_of_equals
from geoplan.engine.goals.feasible import check_capacities, check_limit, first_feasible, no_plan
from geoplan.engine.goals.goal import Goal, Wording
from geoplan.engine.goals.replacements import Exchanges
from geoplan.engine.goals.task import Task, worst_trip
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request


class Coverage(Goal):
    """The maximal covering location problem (Church and ReVelle 1974)."""

    name, unit, needs, counts_unserved = "coverage", "weight", ("k", "max_travel"), True
    wording = Wording(
        aim="the demand within reach",
        achieved="{share} is within {promise}",
        optimal="brings more demand within {promise}",
        bounded="can bring more than a further {gap_share} of demand within {promise}",
        subject="the share within {promise}",
        sweep_bounded="bring more than a further {gap_share} of demand within {promise}",
    )

    def solve(self, task: Task) -> Choice:
        request = task.request
        assert request.k is not None
        cover = task.covering.cover(request.k, request.limit, task.first_sites)
        return cheapest_of_equals(task, cover, request.limit, cover.bound + task.cut_off)

    def objective(self, request: Request, weights: Floats, sites: Indices, travel: Floats) -> float:
        return float(weights[np.isinf(travel)].sum())

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return float(weights @ (answer.assignment < 0))

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.unserved


class Minimax(Goal):
    """The vertex p-centre problem (Hakimi 1965)."""

    name, unit, needs = "minimax", "travel", ("k",)
    wording = Wording(
        aim="the longest trip",
        achieved="the longest {trip} is {worst}",
        optimal="has a shorter longest {trip}",
        bounded="can bring the longest {trip} below {bound}",
        subject="the longest {trip}",
        sweep_bounded="cut the longest {trip} by more than {gap}",
    )

    def solve(self, task: Task) -> Choice:
        assert task.request.k is not None
        start = first_feasible(task)
        bracket = least_limit(task, task.request.k, start, task.allowance(start.missed))
        return cheapest_of_equals(task, bracket.best, bracket.high, bracket.low)

    def objective(self, request: Request, weights: Floats, sites: Indices, travel: Floats) -> float:
        return worst_trip(travel, weights)

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return float(answer.travel[(answer.assignment >= 0) & (weights > 0)].max(initial=0.0))

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.worst_trip()


class Fewest(Goal):
    """The location set covering problem (Toregas et al. 1971), or with ``share`` its partial form."""

    name, unit, needs, takes = "fewest", "sites", ("max_travel",), ("share",)
    wording = Wording(
        aim="their small number",
        achieved="{share} is within {promise}",
        optimal="brings {target} within {promise} with fewer than {bound}",
        bounded="brings {target} within {promise} with fewer than {bound}",
    )

    def solve(self, task: Task) -> Choice:
        request, most = task.request, len(task.request.allowed)
        allowance = task.allowance(max(0.0, (1 - request.share) * float(task.demand.sum()) - task.cut_off))
        check_limit(task, allowance)
        check_capacities(task, allowance)
        low = count = max(1, int(request.required.sum()))
        sites = task.first_sites
        # A rough answer is enough to tell that a count is far too low.
        while (
            cover := task.covering.cover(count, request.limit, sites, allowance, rough=count < most)
        ).missed > allowance:
            if count == most:
                raise no_plan(task, cover, allowance)
            low = count + 1 if cover.bound > allowance else low
            sites, count = cover.sites, min(most, math.ceil((2 if task.control.expired else 1.5) * count))
        bracket = least_count(task, low, cover, allowance)
        return cheapest_of_equals(task, bracket.best, request.limit, bracket.low)

    def assign(self, task: Task) -> Choice:
        choice = Coverage().solve(task)
        return replace(choice, lower_bound=len(choice.sites))

    def objective(self, request: Request, weights: Floats, sites: Indices, travel: Floats) -> float:
        return float(len(sites))

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return len(set(answer.sites))

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.site_count
