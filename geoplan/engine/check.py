"""The independent check of every plan, from the request and raw costs, sharing no code with the solvers."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import Answer
from geoplan.engine.costs.base import Costs
from geoplan.engine.goals import GOALS
from geoplan.engine.request import Request
from geoplan.errors import GeoplanError

_SLACK = 1 + 4 * ROUNDING
_SPOT_CHECKS, _SITES_COMPARED = 8, 3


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
        "more than max_new sites are new": request.max_new is not None
        and request.is_new[sites].sum() > request.max_new,
        "demand goes to a closed site": not is_open[answer.assignment[served]].all(),
        "a trip is impossible": not np.isfinite(answer.travel[served]).all(),
        "a trip is beyond max_travel": (answer.promised > request.limit)[served].any(),
        "a trip is too long for a shift": (answer.travel[served] > _shift(request)).any(),
        "less than share is within max_travel": not lenient and _too_late(costs, weights, request, answer),
        "a site is over its capacity": request.capacity is not None
        and (loads > request.capacity * _SLACK).any(),
        "unserved demand has no reason": not all(answer.reason[~served]),
        "demand that must be served is not": not lenient and _neglects(costs, weights, request, answer),
        "a trip is not what the costs say": not _trips_are_true(costs, answer, answer.travel),
        "a promised trip is not what the costs say": not (
            np.array_equal(answer.promised, answer.travel)
            if request.promise is None
            else _trips_are_true(request.promise, answer, answer.promised)
        ),
        "a cost is not that of its trip and site": not np.allclose(
            answer.cost, _money(request, answer.travel, answer.assignment), rtol=ROUNDING, atol=0.0
        ),
        "demand passes a cheaper site": _passes_cheaper(costs, request, answer),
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


def _shift(request: Request) -> float:
    return np.finfo(float).max if request.drive is None else request.drive.longest_trip


def _money(request: Request, travel: Floats, site: Indices) -> Floats:
    driven = travel if request.drive is None else request.drive.minutes(travel)
    return request.rate * driven + request.unit_cost[site]


def _too_late(costs: Costs, weights: Floats, request: Request, answer: Answer) -> bool:
    late = (answer.assignment < 0) | (answer.promised > request.promised_limit)
    if not request.soft_limit or weights[late].sum() <= (1 - request.share + ROUNDING) * weights.sum():
        return False
    return bool((costs.nearest(request.allowed)[1] <= _shift(request))[late & (weights > 0)].any())


def _neglects(costs: Costs, weights: Floats, request: Request, answer: Answer) -> bool:
    left = (answer.assignment < 0) & (weights > 0)
    if GOALS[request.goal].unserved_price(request) is not None or not left.any():
        return False
    may_leave_out = request.share < 1 and not request.soft_limit
    if may_leave_out and weights[left].sum() <= (1 - request.share + ROUNDING) * weights.sum():
        return False

    def reached_by(sites: Indices) -> Mask:
        return costs.nearest(sites)[1] <= _shift(request)

    if (request.has_limit and request.drive is None) or (request.k is None and request.max_new is None):
        return bool(reached_by(request.allowed)[left].any())
    # What is left may lie on islands for which k is too small; capacities can trade one island for another.
    reached = reached_by(answer.sites)
    if request.capacity is None:
        return bool(reached[left].any())
    return bool(reached[reached_by(request.allowed) & (weights > 0)].all() and reached[left].any())


def _passes_cheaper(costs: Costs, request: Request, answer: Answer) -> bool:
    """Where the cheapest site need not be the nearest, ask a few of the sites what they would cost."""
    if request.capacity is not None or request.nearest_is_cheapest or GOALS[request.goal].unit == "travel":
        return False
    sites = answer.sites[:: -(-len(answer.sites) // _SITES_COMPARED)]
    travel = costs.dense(sites)
    promised = request.promise.dense(sites) if request.promise and request.has_limit else travel
    cheaper = (
        _money(request, travel, sites) * _SLACK < np.where(answer.assignment >= 0, answer.cost, 0)[:, None]
    )
    return bool((cheaper & (promised * _SLACK < np.reshape(request.limit, (-1, 1)))).any())


def _trips_are_true(costs: Costs, answer: Answer, travel: Floats) -> bool:
    """Ask the costs again, site by site. Of many sites a few stand for all."""
    sites = answer.sites[:: -(-len(answer.sites) // _SPOT_CHECKS)]
    assignment = answer.assignment
    asked = np.isin(assignment, sites)
    found = costs.columns(sites, np.where(asked, travel * _SLACK + 1e-300, 0.0))
    used = assignment[found.client] == np.repeat(sites, np.diff(found.start))
    agreed = found.cost[used] * _SLACK >= travel[found.client[used]]
    return bool(agreed.sum() == asked.sum())
