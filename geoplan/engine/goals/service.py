"""The goals that count service and not money: coverage, capture, fewest sites and the shortest worst trip."""

import math
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.costs.limited import Limit
from geoplan.engine.goals.bisection import least_count, least_limit
from geoplan.engine.goals.cost import cheapest_of_equals
from geoplan.engine.goals.feasible import check_capacities, check_limit, first_feasible, no_plan
from geoplan.engine.goals.goal import Goal, Wording
from geoplan.engine.goals.replacements import Exchanges
from geoplan.engine.goals.task import Task, trips, worst_trip
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request
from geoplan.engine.service import Service


class Coverage(Goal):
    """The maximal covering location problem (Church and ReVelle 1974)."""

    name, unit, counts_unserved = "coverage", "weight", True
    needs: tuple[str, ...] = ("k", "max_travel")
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
        cover = task.covering.cover(request.k, request.widest_limit, task.first_sites)
        return cheapest_of_equals(task, cover, request.widest_limit, cover.bound + task.cut_off)

    def objective(self, request: Request, weights: Floats, sites: Indices, service: Service) -> float:
        return float(weights[service.site < 0].sum())

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return float(weights @ (answer.assignment < 0))

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.unserved


class Capture(Coverage):
    """The maximum capture problem (ReVelle 1986): coverage, with the nearest competitor as each limit."""

    name, needs, needs_rivals = "capture", ("k",), True
    wording = Wording(
        aim="the demand won from competitors",
        achieved="{share} is won from competitors",
        optimal="wins more demand from competitors",
        bounded="can win more than a further {gap_share} of demand from competitors",
        subject="the share won from competitors",
        sweep_bounded="win more than a further {gap_share} of demand from competitors",
    )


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

    def limit_for(self, task: Task, sites: Indices) -> Limit:
        """A cheaper site may take a client only if that leaves the worst trip as it is."""
        limit = task.request.limit
        if task.request.nearest_is_cheapest:
            return limit
        worst = worst_trip(trips(task.reach, sites, None, task.request.widest_limit)[1], task.demand)
        return np.where(task.demand > 0, np.minimum(limit, worst), limit)

    def objective(self, request: Request, weights: Floats, sites: Indices, service: Service) -> float:
        return worst_trip(service.promised, weights)

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return float(answer.promised[(answer.assignment >= 0) & (weights > 0)].max(initial=0.0))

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
        request, most, allowance = task.request, task.request.most_sites, task.late_allowance
        check_limit(task, allowance)
        check_capacities(task, allowance)
        low = count = max(1, int(request.required.sum()))
        sites = task.first_sites
        # A rough answer is enough to tell that a count is far too low.
        while (
            cover := task.covering.cover(count, request.widest_limit, sites, allowance, rough=count < most)
        ).missed > allowance:
            if count == most:
                raise no_plan(task, cover, allowance)
            low = count + 1 if cover.bound > allowance else low
            sites, count = cover.sites, min(most, math.ceil((2 if task.control.expired else 1.5) * count))
        bracket = least_count(task, low, cover, allowance)
        return cheapest_of_equals(task, bracket.best, request.widest_limit, bracket.low)

    def assign(self, task: Task) -> Choice:
        choice = Coverage().solve(task)
        return replace(choice, lower_bound=len(choice.sites))

    def objective(self, request: Request, weights: Floats, sites: Indices, service: Service) -> float:
        return float(len(sites))

    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        return len(set(answer.sites))

    def after(self, exchanges: Exchanges) -> Floats:
        return exchanges.site_count
