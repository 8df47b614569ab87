"""What a request makes of the trips: which of them count, what they cost, and which one each client takes."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.limited import Limit, within
from geoplan.engine.costs.priced import priced
from geoplan.engine.problem import TIE
from geoplan.engine.request import Request


class Service(NamedTuple):
    """For each client: its site, its trip, the trip that ``max_travel`` limits, and money per unit of weight.

    They are -1 and ``inf`` where it is unserved.
    """

    site: Indices
    travel: Floats
    promised: Floats
    cost: Floats


def limited(trips: Costs, request: Request, limit: Limit) -> Costs:
    """``trips`` without those whose promised trip is above ``limit``."""
    return trips if np.isinf(limit).all() else within(trips, limit, by=request.promise)


def money_costs(trips: Costs, request: Request, *, own_clients: bool = False) -> Costs:
    """Money per unit of weight, from the request's sites to any clients.

    The request's own clients keep their hard limits. With a van, others get the median local drive.
    """
    drive = request.drive
    if own_clients:
        trips = limited(trips, request, request.limit)
    elif drive is not None:
        drive = drive._replace(local=np.full(trips.shape[0], np.median(drive.local)))
    return priced(trips, request.unit_cost, drive, rate=request.rate)


def serve(
    trips: Costs, request: Request, sites: Indices, assignment: Indices | None, limit: Limit
) -> Service:
    """Without an assignment, each client takes its cheapest site within ``limit``, if that is worth it."""
    site = assignment
    if site is None and request.nearest_is_cheapest:
        site, travel = limited(trips, request, limit).nearest(sites)
    else:
        site = _cheapest(trips, request, sites, limit) if site is None else site
        travel = trips.along(site)
    driven = travel if request.drive is None else request.drive.minutes(travel)
    cost = request.rate * driven + request.unit_cost[site]
    served = np.isfinite(cost)
    if assignment is None and request.unserved_penalty is not None:
        served &= cost <= request.unserved_penalty
    site, travel = np.where(served, site, np.int32(-1)), np.where(served, travel, np.inf)
    promised = travel if request.promise is None else request.promise.along(site)
    return Service(site, travel, promised, np.where(served, cost, np.inf))


def late_weight(request: Request, weights: Floats, service: Service) -> float:
    """The weight that is unserved, or served beyond ``max_travel``."""
    return float(weights[(service.site < 0) | (service.promised > request.promised_limit)].sum())


def _cheapest(trips: Costs, request: Request, sites: Indices, limit: Limit) -> Indices:
    """Of two sites that cost the same, the one that keeps a soft limit."""

    def cheapest(up_to: Limit) -> tuple[Indices, Floats]:
        usable = limited(trips, request, up_to)
        return priced(usable, request.unit_cost, request.drive, rate=request.rate, keep=False).nearest(sites)

    site, cost = cheapest(limit)
    if not request.soft_limit:
        return site
    on_time, its_cost = cheapest(request.promised_limit)
    return np.where((its_cost <= cost * (1 + TIE)) & (its_cost < math.inf), on_time, site)
