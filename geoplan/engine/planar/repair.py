"""A scheme's sites on the true costs: what they cost there as they are, then their repair and the proof."""

from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.planar.instance import Selection
from geoplan.engine.planar.local_search import local_search
from geoplan.engine.planar.scope import check_scope
from geoplan.engine.problem import Choice, Problem
from geoplan.engine.request import Request
from geoplan.engine.solve import conclude, solve

# The rest of a time limit is kept for the repair and the bound.
SCHEME_SHARE_OF_TIME = 0.6


def repaired(
    costs: Costs, weights: Floats, request: Request, selection: Selection, control: Control
) -> Answer:
    """Go on from the scheme's sites with the default engine. Sites that it opened beyond k stay in number."""
    sites = indices(selection.sites)
    before = conclude(costs, weights, replace(request, k=len(sites)), Choice(sites, 0.0))
    extra = 0 if request.k is None else max(0, len(sites) - request.k)
    answer = solve(costs, weights, replace(request, k=len(sites)) if extra else request, control, start=sites)
    # More sites never lengthen a trip, so without their rent the bound also holds for the k that was asked.
    rent = extra * float(request.opening[~request.excluded & ~request.required].max(initial=0.0))
    details = {
        **selection.details,
        "scheme_sites": len(sites),
        "objective_before_repair": before.objective,
        "sites_changed_by_repair": len(np.setdiff1d(answer.sites, sites)),
    }
    return replace(answer, lower_bound=max(0.0, answer.lower_bound - rent), details=answer.details | details)


def solve_by_local_search(
    costs: Costs, weights: Floats, request: Request, control: Control, epsilon: float
) -> Answer:
    """Theorem 10's search on any costs. Its guarantee needs a planar metric; the bound does not."""
    check_scope("local-search", request, epsilon)
    scaled = weights * request.rate
    # Demand that no site reaches is the same in every plan.
    scaled = np.where(costs.nearest(request.allowed)[0] >= 0, scaled, 0.0)
    must_serve = np.full(len(scaled), np.inf)
    problem = Problem(
        costs, scaled, request.k, request.opening, must_serve, request.required, request.excluded
    )
    optimum = local_search(problem, epsilon, control.for_step(share_of_time=SCHEME_SHARE_OF_TIME))
    return repaired(
        costs, weights, request, Selection(optimum.sites, {"swap_size": optimum.swap_size}), control
    )
