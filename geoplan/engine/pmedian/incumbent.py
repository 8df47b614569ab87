"""The incumbent, which is the best plan so far, with the best lower bound and the stopping test."""

import math
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import TwoNearest
from geoplan.engine.pmedian.restricted import Restricted, in_total
from geoplan.engine.problem import LAST_DIGITS, LEAST_GAP, Problem

_WHOLE_NUMBERS_END = 2.0**52
_PAST_SECOND = 1.05  # pairs are kept a little beyond the second-nearest site, which swaps move
_PAST_CAP = 1.2  # a cap that hid a cost is raised this far beyond it


class Incumbent:
    """Costs per client are multiplied by its weight. The problem is normalised, and its constant left out.

    Attributes
    ----------
    big_m
        The penalty for missing a client that must be served: more than any useful plan costs.
    ceiling
        The most that each client can cost: its penalty, or the big-M penalty.
    horizon
        For each client, the cost up to which its pairs are needed to evaluate a swap exactly.
    """

    def __init__(self, problem: Problem, control: Control, sites: Indices, bound: float) -> None:
        self.problem, self.control, self.bound = problem, control, bound
        self._penalty = in_total(problem.penalty, problem.weights)
        self._least_horizon = np.zeros(len(problem.weights))
        self.feasible, self.cost = False, math.inf
        self.sites, self.nearest = sites, TwoNearest.within(self._least_horizon)
        self.offer(sites)

    @cached_property
    def _dearest_plan(self) -> float:
        problem = self.problem
        dearest = np.where(
            np.isfinite(self._penalty), self._penalty, problem.costs.longest() * problem.weights
        )
        return float(dearest.sum() + problem.opening.sum()) + 1.0

    @cached_property
    def _whole(self) -> bool:
        problem = self.problem
        amounts = (problem.weights, problem.opening, self._penalty)
        return all(np.array_equal(values, np.floor(values)) for values in amounts) and problem.costs.integral

    @property
    def big_m(self) -> float:
        return 2.0 * (self.cost if self.feasible else self._dearest_plan)

    @property
    def ceiling(self) -> Floats:
        return np.minimum(self._penalty, self.big_m)

    @property
    def horizon(self) -> Floats:
        return np.minimum(np.maximum(_PAST_SECOND * self.nearest.second, self._least_horizon), self.ceiling)

    def offer(self, sites: Indices, found_in: Restricted | None = None) -> bool:
        """Keep ``sites`` if they are the best yet. False if the caps of ``found_in`` hid some cost."""
        if not self.problem.quota.allows(sites):
            return True
        capped_cost, nearest = -math.inf, None
        if found_in is not None:
            nearest = found_in.nearest(sites)
            capped_cost = float(nearest.first.sum() + self.problem.opening[sites].sum())
            if capped_cost >= self.cost or np.array_equal(sites, self.sites):
                return True
        if nearest is None or (self.problem.weights[nearest.site < 0] > 0).any():
            site, first, second = self.problem.costs.two_nearest(sites)
            nearest = TwoNearest(site, *(in_total(trip, self.problem.weights) for trip in (first, second)))
        paid = np.minimum(nearest.first, self._penalty)
        missed = np.isinf(paid)
        cost = float(paid[~missed].sum() + self.problem.opening[sites].sum())
        if missed.any():
            cost += self.big_m * int(missed.sum())
        if cost < self.cost:
            self.sites, self.nearest, self.cost, self.feasible = sites, nearest, cost, not missed.any()
            self.announce()
        if found_in is None or cost <= capped_cost * (1 + 1e-12):
            return True
        capped = paid > found_in.caps
        self._least_horizon[capped] = np.maximum(self._least_horizon[capped], _PAST_CAP * paid[capped])
        return False

    def prove(self, bound: float) -> None:
        """Take in a bound on the plans that are cheaper than the best."""
        if bound > self.cutoff:
            bound = self.cost
        elif self._whole and bound > 0:
            bound = math.ceil(bound)
        self.bound = max(self.bound, min(bound, self.cost))
        self.announce()

    def announce(self) -> None:
        if self.control.report is not None and self.feasible:
            constant = self.problem.constant
            self.control.report(self.cost + constant, min(self.bound, self.cost) + constant)

    @property
    def cutoff(self) -> float:
        """Plans with a bound above this are no better than the best."""
        if not self.feasible:
            return self._dearest_plan
        if self._whole and self.cost < _WHOLE_NUMBERS_END:
            return self.cost - 1 + 1e-6 * (self.cost < 1e6)
        return self.cost * (1 - LAST_DIGITS / 10)

    @property
    def proven(self) -> bool:
        return self.bound >= self.cost or self.bound > self.cutoff

    def enough(self, gap: float) -> float:
        """The bound that would prove the best plan to be within ``gap``."""
        slack = max(gap * (1 - 1e-9) * (self.cost + self.problem.constant), LEAST_GAP * self.cost)
        above_cutoff = math.nextafter(self.cutoff, math.inf)
        return min(above_cutoff, self.cost - slack) if self.feasible else above_cutoff

    def within(self, gap: float) -> bool:
        return self.bound >= self.enough(gap)
