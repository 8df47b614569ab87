"""What each chosen site's best replacements would add, and what losing it would, with the others kept."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.goals import GOALS
from geoplan.engine.goals.replacements import Neighbourhood, Option
from geoplan.engine.goals.task import Task
from geoplan.engine.request import Request
from geoplan.engine.service import Service, late_weight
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

    ``added_cost`` is in the objective's unit, and ``inf`` where demand that has to be served no longer is,
    or a promise is no longer kept. No replacement is listed that would break ``max_new``.
    """

    site: Indices
    replacement: Indices
    added_cost: Floats
    added_unserved: Floats


def alternatives(
    costs: Costs, weights: Floats, request: Request, answer: Answer, control: Control
) -> Alternatives:
    unserved = float(weights[answer.assignment < 0].sum())
    task, rows = Task(costs, weights, request, control), []
    too_late = _too_late(task, answer.service) + ROUNDING * weights.sum()
    for site, options in zip(answer.sites, _options(task, answer), strict=True):
        for option in options:
            more = option.unserved - unserved
            more = 0.0 if abs(more) <= 1e-3 * ROUNDING * weights.sum() else more
            added = option.objective - answer.objective
            added = 0.0 if abs(added) <= 1e-3 * ROUNDING * answer.objective else added
            broken = more > 0 and _breaks_promise(request, option.unserved / weights.sum())
            broken = broken or option.too_late > too_late
            rows.append((site, option.replacement, math.inf if broken else added, more))
    sites, replacements, added_cost, added_unserved = zip(*rows, strict=True)
    return Alternatives(indices(sites), indices(replacements), np.array(added_cost), np.array(added_unserved))


def _options(task: Task, answer: Answer) -> list[list[Option]]:
    goal, sites, control = GOALS[task.request.goal], answer.sites, task.control
    around = Neighbourhood(task, goal.after, every_trip=goal.unit == "travel")
    if task.request.capacity is None:
        return around.best(sites, _SHOWN, control)
    each = max(len(task.demand) * len(sites), _PAIRS_AN_ASSIGNMENT_TAKES_AT_LEAST)
    relaxed = around.best(sites, max(1, int(_PAIRS_ASSIGNED / each / len(sites))), control)
    arriving = [option.replacement for options in relaxed for option in options[:-1]]
    reassigner = _Reassigner(task, answer, indices(np.union1d(sites, arriving)))
    return [reassigner.best(site, options) for site, options in zip(sites.tolist(), relaxed, strict=True)]


def _too_late(task: Task, service: Service | None) -> float:
    """The weight beyond a soft limit, less what ``share`` allows. ``None`` is no service at all."""
    if not task.request.soft_limit:
        return 0.0
    late = float(task.weights.sum()) if service is None else late_weight(task.request, task.weights, service)
    return max(0.0, late - task.late_allowance)


def _breaks_promise(request: Request, share_unserved: float) -> bool:
    too_much = request.share == 1 or request.soft_limit or share_unserved > 1 - request.share + ROUNDING
    return too_much and GOALS[request.goal].unserved_price(request) is None


class _Reassigner:
    """Shares out the demand again after an exchange: all of it, or in a large plan just the displaced."""

    def __init__(self, task: Task, answer: Answer, sites: Indices) -> None:
        weights, control, promise = task.demand, task.control, task.request.promise
        self._task, self._request, self._answer = task, task.request, answer
        self._unserved = float(weights[answer.assignment < 0].sum())
        self._sites, self._matrix = sites, task.costs.dense(sites)
        self._promised = None if promise is None else promise.dense(sites)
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
        weights, request, answer = self._task.demand, self._request, self._answer
        sites = indices(np.setdiff1d(np.append(answer.sites, option.replacement), [leaving, -1]))
        if len(sites) == 0:
            return option._replace(too_late=_too_late(self._task, None))
        moving = np.isin(answer.assignment, [leaving, -1]) | self._everyone
        fields: list[Any] = [np.array(values) for values in answer.service]
        if moving.any():
            for values, moved in zip(fields, self._reassigned(sites, moving).service, strict=True):
                values[moving] = moved
        service = Service(*fields)
        objective, unserved = (
            GOALS[request.goal].objective(request, weights, sites, service),
            float(weights[service.site < 0].sum()),
        )
        return Option(option.replacement, objective, unserved, _too_late(self._task, service))

    def _reassigned(self, sites: Indices, moving: Mask) -> Answer:
        """Of the moving clients alone, with the sites by their position in ``sites``."""
        weights, request, answer = self._task.demand, self._request, self._answer
        assert request.capacity is not None
        kept = np.bincount(answer.assignment[~moving], weights[~moving], len(request.capacity))
        room, columns = np.maximum(request.capacity - kept, 0.0)[sites], np.searchsorted(self._sites, sites)
        part = replace(
            replace(request, promise=None).of_clients(indices(np.flatnonzero(moving))),
            opening=request.opening[sites],
            closing=None,
            unit_cost=request.unit_cost[sites],
            is_new=request.is_new[sites],
            capacity=room,
            promise=None
            if self._promised is None
            else MatrixCosts(self._promised[moving].take(columns, axis=1)),
        )
        if request.soft_limit and weights[moving].any():
            spare = (1 - request.share) * weights.sum() - late_weight(
                request, weights * ~moving, answer.service
            )
            part = replace(part, share=float(np.clip(1 - spare / weights[moving].sum(), 0.0, 1.0)))
        short = weights[moving].sum() - room.sum()
        if self._rough and short > self._unserved * (1 + ROUNDING) and _breaks_promise(request, 1.0):
            # The option has no price, so only the weight that it leaves out is of interest.
            part = replace(part.without_limit() if part.soft_limit else part, goal="coverage")
        costs, every_site = (
            MatrixCosts(self._matrix[moving].take(columns, axis=1)),
            indices(range(len(sites))),
        )
        return evaluate(costs, weights[moving], part, every_site, self._control, rough=self._rough)
