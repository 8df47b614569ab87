"""The engine's front door: a request in, a checked answer out."""

import numpy as np

from geoplan.arrays import Floats, Indices
from geoplan.engine.answer import UNREACHABLE, Answer, Choice
from geoplan.engine.control import Control
from geoplan.engine.costs import Costs
from geoplan.engine.median import solve_median
from geoplan.engine.problem import Problem
from geoplan.engine.request import Request

__all__ = ["Answer", "Choice", "conclude", "evaluate", "solve"]


def solve(
    costs: Costs,
    weights: Floats,
    request: Request,
    control: Control,
    *,
    start: Answer | Indices | None = None,
) -> Answer:
    """The best plan found for the request, with a bound. ``start`` is a plan for a similar request."""
    problem = Problem(
        costs,
        weights * request.rate,
        request.k,
        request.opening,
        np.full(weights.size, np.inf),
        request.required,
        request.excluded,
    )
    outcome = solve_median(problem, control, start=start.sites if isinstance(start, Answer) else start)
    return conclude(
        costs, weights, request, Choice(outcome.sites, outcome.lower_bound, details=outcome.details)
    )


def evaluate(costs: Costs, weights: Floats, request: Request, sites: Indices, control: Control) -> Answer:
    """The cost of exactly these sites."""
    return conclude(costs, weights, request, Choice(np.unique(sites).astype(np.int32), np.inf))


def conclude(costs: Costs, weights: Floats, request: Request, choice: Choice) -> Answer:
    """Assign, cost and check a solver's choice."""
    assignment, travel = costs.nearest(choice.sites)
    served = assignment >= 0
    objective = float(request.opening[choice.sites].sum() + request.rate * (weights[served] @ travel[served]))
    reason = np.where(served, "", UNREACHABLE).astype(object)
    bound = min(objective, choice.lower_bound)
    return Answer(choice.sites, assignment, travel, reason, objective, bound, dict(choice.details))
