"""From a solver's choice to the answer: who goes where, who is left out and why, and the objective."""

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import NO_ROOM, TOO_DEAR, TOO_FAR, UNREACHABLE, Answer
from geoplan.engine.costs.base import Costs
from geoplan.engine.goals.trips import trips, worst_trip
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request


def conclude(costs: Costs, weights: Floats, request: Request, choice: Choice) -> Answer:
    """Assign and cost a choice of sites."""
    site, nearest = costs.nearest(choice.sites)
    worth_it = np.isfinite(nearest) & (nearest <= request.limit)
    if request.unserved_penalty is not None:
        worth_it &= request.rate * nearest <= request.unserved_penalty
    if choice.assignment is None:
        assignment, travel = np.where(worth_it, site, np.int32(-1)), np.where(worth_it, nearest, np.inf)
    else:
        # A point without demand takes no room.
        weightless = np.where(worth_it, site, np.int32(-1))
        assignment = np.where(weights > 0, choice.assignment, weightless)
        assignment, travel = trips(costs, choice.sites, assignment, request.limit)
    objective = objective_of(weights, request, choice.sites, travel)
    # Sums in another order may leave a proven bound a hair below the objective.
    bound = objective if choice.lower_bound >= objective * (1 - ROUNDING) else max(choice.lower_bound, 0.0)
    reason = _reasons(request, assignment, nearest)
    return Answer(choice.sites, assignment, travel, reason, objective, bound, dict(choice.details))


def objective_of(weights: Floats, request: Request, sites: Indices, travel: Floats) -> float:
    if request.goal == "fewest":
        return float(len(sites))
    if request.goal == "minimax":
        return worst_trip(travel, weights)
    served = np.isfinite(travel)
    unserved = float(weights[~served].sum())
    if request.goal == "coverage":
        return unserved
    transport = request.rate * float((weights[served] * travel[served]).sum())
    return float(request.opening[sites].sum()) + transport + (request.unserved_penalty or 0.0) * unserved


def _reasons(request: Request, assignment: Indices, nearest: Floats) -> NDArray[np.object_]:
    reason = np.empty(len(assignment), object)
    reason.fill("")
    left = assignment < 0
    if left.any():
        reason[left] = NO_ROOM
        if request.unserved_penalty is not None:
            reason[left & (request.rate * nearest >= request.unserved_penalty)] = TOO_DEAR
        reason[left & (nearest > request.limit)] = TOO_FAR
        reason[left & np.isinf(nearest)] = UNREACHABLE
    return reason
