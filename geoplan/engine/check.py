"""The independent check of every plan, from the request and raw costs, sharing no code with the solvers."""

import math

import numpy as np

from geoplan._util.arrays import Floats
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import Answer
from geoplan.engine.costs.base import Costs
from geoplan.engine.goals import GOALS
from geoplan.engine.request import Request
from geoplan.errors import GeoplanError

_SLACK = 1 + 4 * ROUNDING
_SPOT_CHECKS = 8


def check(costs: Costs, weights: Floats, request: Request, answer: Answer, *, lenient: bool) -> None:
    """Raise unless ``answer`` keeps every constraint and costs what it says."""
    sites, served = answer.sites, answer.assignment >= 0
    is_open = np.zeros(costs.shape[1], np.bool_)
    is_open[sites] = True
    loads = np.bincount(answer.assignment[served], weights[served], len(is_open))
    faults = {
        "a site is listed twice, or none is open": not 0 < len(sites) == is_open.sum(),
        "the number of sites is not k": request.k not in (None, len(sites)),
        "a required site is closed": (request.required & ~is_open).any(),
        "an excluded site is open": (request.excluded & is_open).any(),
        "demand goes to a closed site": not is_open[answer.assignment[served]].all(),
        "a trip is impossible": not np.isfinite(answer.travel[served]).all(),
        "a trip is beyond max_travel": (answer.travel[served] > request.limit).any(),
        "a site is over its capacity": request.capacity is not None
        and (loads > request.capacity * _SLACK).any(),
        "unserved demand has no reason": not all(answer.reason[~served]),
        "demand that must be served is not": not lenient and _neglects(costs, weights, request, answer),
        "a trip is not what the costs say": not _trips_are_true(costs, answer),
        "the objective is not that of the plan": not math.isclose(
            answer.objective, GOALS[request.goal].check(request, weights, answer), rel_tol=ROUNDING
        ),
        "the bound is above the objective": not 0 <= answer.lower_bound <= answer.objective,
    }
    if found := [fault for fault, holds in faults.items() if holds]:
        raise GeoplanError(
            f"The plan failed geoplan's own check ({'; '.join(found)}), so it is withheld. This is a fault "
            "in geoplan, not in your data: please report it. Another seed may avoid it."
        )


def _neglects(costs: Costs, weights: Floats, request: Request, answer: Answer) -> bool:
    left = (answer.assignment < 0) & (weights > 0)
    if GOALS[request.goal].unserved_price(request) is not None or not left.any():
        return False
    if weights[left].sum() <= (1 - request.share + ROUNDING) * weights.sum() and request.share < 1:
        return False
    if request.max_travel is not None or request.k is None:
        return bool(np.isfinite(costs.nearest(request.allowed)[1][left]).any())
    # What is left may lie on islands for which k is too small; capacities can trade one island for another.
    reached = np.isfinite(costs.nearest(answer.sites)[1])
    if request.capacity is None:
        return bool(reached[left].any())
    return bool(
        reached[np.isfinite(costs.nearest(request.allowed)[1]) & (weights > 0)].all() and reached[left].any()
    )


def _trips_are_true(costs: Costs, answer: Answer) -> bool:
    """Ask the costs again, site by site. Of many sites a few stand for all."""
    sites = answer.sites[:: -(-len(answer.sites) // _SPOT_CHECKS)]
    assignment = answer.assignment
    asked = np.isin(assignment, sites)
    found = costs.columns(sites, np.where(asked, answer.travel * _SLACK + 1e-300, 0.0))
    used = assignment[found.client] == np.repeat(sites, np.diff(found.start))
    agreed = found.cost[used] * _SLACK >= answer.travel[found.client[used]]
    return bool(agreed.sum() == asked.sum())
