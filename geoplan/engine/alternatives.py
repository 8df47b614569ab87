"""What each chosen site's best replacements would add, and what losing it would, with the others kept."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.replacements import Option, best_replacements
from geoplan.engine.request import Request
from geoplan.engine.service import Service
from geoplan.engine.solve import evaluate

_SHOWN = 3
# With capacities each option needs an assignment of its own. All may span this many client-site pairs.
_PAIRS_ASSIGNED = 4e6
_PAIRS_AN_ASSIGNMENT_TAKES_AT_LEAST = 4e4
# Past this many pairs for one assignment per open site, the other sites keep their clients.
_PAIRS_REASSIGNED = 1e7
_CLIENTS_OF_OVERHEAD = 3000
_PAIRS_ASSIGNED_EXACTLY = 500
_ROUGH_GAP = 0.005


class Alternatives(NamedTuple):
    """For each open site, its replacements from best to worst, then a row with -1 for none.

    ``added_cost`` is in the objective's unit, and ``inf`` where demand that has to be served no longer is.
    """

    site: Indices
    replacement: Indices
    added_cost: Floats
    added_unserved: Floats


def alternatives(
    costs: Costs, weights: Floats, request: Request, answer: Answer, control: Control
) -> Alternatives:
    terms = (request.drive, request.promise, request.closing, request.client_limits, request.rival_travel)
    if any(term is not None for term in terms) or request.unit_cost.any() or request.quota.applies:
        return Alternatives(indices([]), indices([]), np.zeros(0), np.zeros(0))
    unserved = float(weights[answer.assignment < 0].sum())
    rows = []
    for site, options in zip(answer.sites, _options(costs, weights, request, answer, control), strict=True):
        for option in options:
            more = option.unserved - unserved
            more = 0.0 if abs(more) <= 1e-3 * ROUNDING * weights.sum() else more
            added = option.objective - answer.objective
            added = 0.0 if abs(added) <= 1e-3 * ROUNDING * answer.objective else added
            broken = more > 0 and _breaks_promise(request, option.unserved / weights.sum())
            rows.append((site, option.replacement, math.inf if broken else added, more))
    sites, replacements, added_cost, added_unserved = zip(*rows, strict=True)
    return Alternatives(indices(sites), indices(replacements), np.array(added_cost), np.array(added_unserved))


def _options(
    costs: Costs, weights: Floats, request: Request, answer: Answer, control: Control
) -> list[list[Option]]:
    goal = GOALS[request.goal]
    best = partial(best_replacements, objective=goal.after, control=control, every_trip=goal.unit == "travel")
    if request.capacity is None:
        return best(costs, weights, request, answer, _SHOWN)
    each = max(len(weights) * len(answer.sites), _PAIRS_AN_ASSIGNMENT_TAKES_AT_LEAST)
    count = max(1, int(_PAIRS_ASSIGNED / each / len(answer.sites)))
    relaxed = best(costs, weights, request, answer, count)
    arriving = [option.replacement for options in relaxed for option in options[:-1]]
    reassigner = _Reassigner(
        costs, weights, request, answer, indices(np.union1d(answer.sites, arriving)), control
    )
    return [
        reassigner.best(site, options) for site, options in zip(answer.sites.tolist(), relaxed, strict=True)
    ]


def _breaks_promise(request: Request, share_unserved: float) -> bool:
    too_much = request.share == 1 or share_unserved > 1 - request.share + ROUNDING
    return too_much and GOALS[request.goal].unserved_price(request) is None


class _Reassigner:
    """Shares out the demand again after an exchange: all of it, or in a large plan just the displaced."""

    def __init__(
        self,
        costs: Costs,
        weights: Floats,
        request: Request,
        answer: Answer,
        sites: Indices,
        control: Control,
    ) -> None:
        self._weights, self._request, self._answer = weights, request, answer
        self._unserved = float(weights[answer.assignment < 0].sum())
        self._sites, self._matrix = sites, costs.dense(sites)
        self._rough = len(weights) * len(answer.sites) > _PAIRS_ASSIGNED_EXACTLY
        self._control = replace(control, gap=_ROUGH_GAP if self._rough else 0.001, report=None)
        self._everyone = (len(weights) + _CLIENTS_OF_OVERHEAD) * len(answer.sites) ** 2 <= _PAIRS_REASSIGNED

    def best(self, leaving: int, options: list[Option]) -> list[Option]:
        """Capacities only make an option worse, so try them in order until none can be among the best."""
        request, best = self._request, list[Option]()
        for option in options[:-1]:
            if len(best) == _SHOWN and option.rank(request) >= best[-1].rank(request):
                break
            best = sorted([*best, self._priced(leaving, option)], key=lambda it: it.rank(request))[:_SHOWN]
        return [*best, self._priced(leaving, options[-1])]

    def _priced(self, leaving: int, option: Option) -> Option:
        weights, request, answer = self._weights, self._request, self._answer
        assert request.capacity is not None
        sites = indices(np.setdiff1d(np.append(answer.sites, option.replacement), [leaving, -1]))
        if len(sites) == 0:
            return option
        moving, travel = np.isin(answer.assignment, [leaving, -1]) | self._everyone, answer.travel.copy()
        if moving.any():
            kept = np.bincount(answer.assignment[~moving], weights[~moving], len(request.capacity))
            room = np.maximum(request.capacity - kept, 0.0)
            part = replace(
                request,
                opening=request.opening[sites],
                capacity=room[sites],
                unit_cost=request.unit_cost[sites],
                is_new=request.is_new[sites],
            )
            short = weights[moving].sum() - room[sites].sum()
            if self._rough and short > self._unserved * (1 + ROUNDING) and _breaks_promise(request, 1.0):
                # The option has no price, so only the weight that it leaves out is of interest.
                part = replace(part, goal="coverage")
            costs = MatrixCosts(self._matrix[np.ix_(moving, np.searchsorted(self._sites, sites))])
            every_site = indices(range(len(sites)))
            travel[moving] = evaluate(
                costs, weights[moving], part, every_site, self._control, rough=self._rough
            ).travel
        objective = GOALS[request.goal].objective(
            request,
            weights,
            sites,
            Service(np.where(travel < np.inf, 0, -1).astype(np.int32), travel, travel, request.rate * travel),
        )
        return Option(option.replacement, objective, float(weights[np.isinf(travel)].sum()))
