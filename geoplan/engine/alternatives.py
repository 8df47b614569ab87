"""What each chosen site's best replacements would add, and what losing it would, with the others kept."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs import Costs, indices
from geoplan.engine.goals.replacements import Option, best_replacements
from geoplan.engine.request import ROUNDING, Request
from geoplan.engine.solve import evaluate

_SHOWN = 3
# With capacities each option needs an assignment of its own. All may span this many client-site pairs.
_PAIRS_ASSIGNED = 4e6
_PAIRS_AN_ASSIGNMENT_TAKES_AT_LEAST = 4e4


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
    unserved = float(weights[answer.assignment < 0].sum())
    count = _SHOWN
    if request.capacity is not None:
        each = max(len(weights) * len(answer.sites), _PAIRS_AN_ASSIGNMENT_TAKES_AT_LEAST)
        count = max(1, int(_PAIRS_ASSIGNED / each / len(answer.sites)))
    rows = []
    for site, options in zip(
        answer.sites, best_replacements(costs, weights, request, answer, count), strict=True
    ):
        if request.capacity is not None:
            others = answer.sites[answer.sites != site]
            options = _with_capacities(costs, weights, request, others, options, control)
        for option in options:
            more = option.unserved - unserved
            more = 0.0 if abs(more) <= 1e-3 * ROUNDING * weights.sum() else more
            added = option.objective - answer.objective
            added = 0.0 if abs(added) <= 1e-3 * ROUNDING * answer.objective else added
            broken = more > 0 and _breaks_promise(request, option.unserved / weights.sum())
            rows.append((site, option.replacement, math.inf if broken else added, more))
    sites, replacements, added_cost, added_unserved = zip(*rows, strict=True)
    return Alternatives(indices(sites), indices(replacements), np.array(added_cost), np.array(added_unserved))


def _breaks_promise(request: Request, share_unserved: float) -> bool:
    if request.goal == "fewest":
        return request.share == 1 or share_unserved > 1 - request.share + ROUNDING
    return request.goal != "coverage" and request.unserved_penalty is None


def _with_capacities(
    costs: Costs, weights: Floats, request: Request, others: Indices, options: list[Option], control: Control
) -> list[Option]:
    """Capacities only make an option worse, so they are tried in order until none can be among the best."""
    control = replace(control, gap=max(control.gap, 0.001), report=None)

    def assigned(option: Option) -> Option:
        sites = others if option.replacement < 0 else indices([*others, option.replacement])
        if len(sites) == 0:
            return option
        answer = evaluate(costs, weights, request, sites, control)
        return Option(option.replacement, answer.objective, float(weights[answer.assignment < 0].sum()))

    best: list[Option] = []
    for option in options[:-1]:
        if len(best) == _SHOWN and option.rank(request) >= best[-1].rank(request):
            break
        best = sorted([*best, assigned(option)], key=lambda each: each.rank(request))[:_SHOWN]
    return [*best, assigned(options[-1])]
