"""Pricing: every site's reduced cost, which bounds the whole problem and rules out sites."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.costs.base import Costs
from geoplan.engine.pmedian.ascent import chosen_sites, reduced_cost_fixing
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import ANY_NUMBER, per_unit

_SITES_WORTH_A_GROUP = 3


class Pricing:
    """Dense sites are first priced in groups, and one by one only where they may bear on the bound.

    Attributes
    ----------
    live
        The sites that the bound has not ruled out.
    net_saving
        At the latest multipliers. For a live site that has no part in the bound, it may be too high.
    bound
        On the whole problem, at the latest multipliers.
    margin
        A site is ruled out once every plan with it is dearer than the incumbent by this share.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.live = incumbent, ~incumbent.problem.excluded
        self.net_saving, self.bound, self.margin = np.zeros(len(self.live)), -math.inf, 0.0
        self._k = ANY_NUMBER if incumbent.problem.k is None else incumbent.problem.k

    def price_at(
        self, multipliers: Floats, known: Indices, net_saving: Floats | None = None, *, roughly: bool = False
    ) -> None:
        """``known`` holds a plan, and may come with its ``net_saving``. ``roughly`` stops at the groups."""
        problem = self.incumbent.problem
        radii, groups = per_unit(multipliers, problem.weights), problem.costs.groups

        def saving(costs: Costs, sites: Indices) -> Floats:
            return costs.savings(sites, radii, problem.weights, self.incumbent.control)

        if net_saving is None:
            net_saving = saving(problem.costs, known) - problem.opening[known]
        self.net_saving[known] = net_saving
        others = np.setdiff1d(indices(np.flatnonzero(self.live)), known, assume_unique=True)
        if groups is not None:
            needed, position = np.unique(groups.of_site[others], return_inverse=True)
            if len(others) > _SITES_WORTH_A_GROUP * len(needed):
                self.net_saving[others] = saving(groups.costs, needed)[position] - problem.opening[others]
                self._fix(multipliers)
                if roughly:
                    return
                others = others[(self.net_saving[others] > self._least_chosen(known)) & self.live[others]]
        if len(others):
            self.net_saving[others] = saving(problem.costs, others) - problem.opening[others]
        self._fix(multipliers)

    def _least_chosen(self, sites: Indices) -> float:
        """A site that saves no more than this displaces none of the best choice among ``sites``."""
        problem, net_saving = self.incumbent.problem, self.net_saving[sites]
        required = problem.required[sites]
        chosen = chosen_sites(net_saving, required, self._k, problem.quota.of(sites))
        return float(net_saving[chosen].min(where=~required[chosen], initial=0.0 if self._k < 0 else np.inf))

    def _fix(self, multipliers: Floats) -> None:
        incumbent, problem, live = self.incumbent, self.incumbent.problem, indices(np.flatnonzero(self.live))
        fixing = reduced_cost_fixing(
            multipliers, self.net_saving[live], problem.required[live], self._k, problem.quota.of(live)
        )
        self.bound = fixing.bound
        incumbent.prove(fixing.bound)
        self.live[live[(fixing.if_flipped > incumbent.cutoff * (1 + self.margin)) & ~fixing.chosen]] = False
        self.live[incumbent.sites] = True
