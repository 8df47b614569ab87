"""The first incumbent, by swaps among sampled sites. Large demand is first sampled or aggregated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.pmedian.client_coreset import client_coreset, coreset_size
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import Restricted, in_total, pair_budget, per_unit
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.pmedian.swaps import swap_search
from geoplan.engine.problem import Problem

_SITES_PER_OPEN_SITE = 10
_SMALL_SAMPLE_PAIRS = 300_000
# A site reaches about three times the clients that an open one serves.
_OVERLAP = 3
_CORESET_ERROR = 0.25
_CLIENTS_WORTH_A_CORESET = 50_000
_WORTH_RESAMPLING = 0.9  # a sample that leaves more than this share of the cost is the last
_MOST_PAIRS_AT_ONCE = 2e7  # in one turn of ``exhaust_swaps``
_FEWEST_AGGREGATES, _AGGREGATES_PER_SITE = 15_000, 200
# Unless the searches shrink by this factor, solving twice does not pay.
_LEAST_GAIN = 3


def first_incumbent(seeder: Seeder, control: Control, start: Indices | None) -> Incumbent:
    """Any plan with the right number of sites. No time limit applies: there must be something to return."""
    problem = seeder.problem
    sites = seeder.first_plan(start, control)
    if problem.k is not None and len(sites) > problem.k:
        ceiling = Incumbent(problem, control.for_step(), sites, 0.0).ceiling
        sites = swap_search(Restricted.of(problem, sites, ceiling, Control()), sites, control)
    return Incumbent(problem, control, sites, seeder.trivial_bound())


def sampled_problem(incumbent: Incumbent, seeder: Seeder) -> Restricted:
    incumbent.control.check()
    clients = len(incumbent.problem.weights)
    affordable = pair_budget(incumbent.control) / _OVERLAP / clients
    depth = min(max(_SITES_PER_OPEN_SITE, _SMALL_SAMPLE_PAIRS / clients), affordable)
    sites = seeder.spread(incumbent, int(max(2, depth) * len(incumbent.sites)))
    return Restricted.of(incumbent.problem, sites, incumbent.horizon, incumbent.control)


def descend(incumbent: Incumbent, seeder: Seeder) -> Restricted:
    """Improve the plan until a fresh sample of sites gains little; return the last sample."""
    while True:
        before, restricted = incumbent.cost, sampled_problem(incumbent, seeder)
        exact = incumbent.offer(swap_search(restricted, incumbent.sites, incumbent.control), restricted)
        tried_all = exact and len(restricted.sites) == np.count_nonzero(~incumbent.problem.excluded)
        if tried_all or incumbent.cost >= _WORTH_RESAMPLING * before:
            return restricted


def coreset_of(incumbent: Incumbent, size: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    weights, nearest = incumbent.problem.weights, incumbent.nearest
    trip = np.minimum(nearest.first, incumbent.ceiling) / np.maximum(weights, 1e-300)
    return client_coreset(weights, nearest.site, trip, size, rng)


def descend_on_coreset(incumbent: Incumbent, seeder: Seeder) -> int:
    """Where demand is large, make the first swaps on a client coreset; return its size."""
    problem = incumbent.problem
    count = len(problem.weights)
    size = coreset_size(len(incumbent.sites), _CORESET_ERROR, count)
    if count < max(_CLIENTS_WORTH_A_CORESET, 4 * size):
        return 0
    clients, weights = coreset_of(incumbent, size, seeder.rng)
    costs = problem.costs.coarsened(clients)
    small = replace(problem, costs=costs, weights=weights, penalty=problem.penalty[clients])
    coarse = Incumbent(small, incumbent.control.for_step(), incumbent.sites, 0.0)
    try:
        descend(coarse, Seeder(small, seeder.rng))
    finally:
        incumbent.offer(coarse.sites)
    return len(clients)


def exhaust_swaps(incumbent: Incumbent) -> None:
    """Swap until no site at all helps, taking the sites in turns if they do not fit in memory together."""
    problem, control = incumbent.problem, incumbent.control
    allowed = np.flatnonzero(~problem.excluded).astype(np.int32)
    while True:
        before = incumbent.cost
        pairs = _OVERLAP * len(problem.weights) * len(allowed) / len(incumbent.sites)
        turns, exact = int(pairs / min(pair_budget(control), _MOST_PAIRS_AT_ONCE)) + 1, True
        for turn in range(turns):
            sites = np.union1d(allowed[turn::turns], incumbent.sites)
            restricted = Restricted.of(problem, sites, incumbent.horizon, control)
            exact &= incumbent.offer(swap_search(restricted, incumbent.sites, control), restricted)
        if exact and incumbent.cost == before:
            return


class Aggregation(NamedTuple):
    """Demand aggregation: nearby clients merged into a smaller problem that warm-starts the full one.

    ``aggregate`` is each client's position in ``problem``, or -1 if it is near none. The small problem's plan
    and multipliers are nearly those of the full one, which then needs little more than one pricing.
    """

    problem: Problem
    centres: Indices
    aggregate: Indices

    @staticmethod
    def of(incumbent: Incumbent, rng: np.random.Generator) -> "Aggregation | None":
        problem = incumbent.problem
        size = max(_FEWEST_AGGREGATES, _AGGREGATES_PER_SITE * len(incumbent.sites))
        if len(problem.weights) < _LEAST_GAIN * size:
            return None
        merged = Aggregation.into(size, incumbent, rng)
        if merged is None or _LEAST_GAIN * merged.problem.costs.column_work > problem.costs.column_work:
            return None
        return merged

    @staticmethod
    def into(size: int, incumbent: Incumbent, rng: np.random.Generator) -> "Aggregation | None":
        """About ``size`` aggregates, if the costs tell which clients are near each other."""
        problem, centres = incumbent.problem, coreset_of(incumbent, size, rng)[0]
        if (aggregate := problem.costs.nearest_clients(centres)) is None:
            return None
        costs = problem.costs.coarsened(centres)
        weights = np.bincount(aggregate + 1, problem.weights, len(centres) + 1)[1:].astype(np.float64)
        small = replace(problem, costs=costs, weights=weights, penalty=problem.penalty[centres])
        return Aggregation(small, centres, aggregate)

    def disaggregated(self, multipliers: Floats, incumbent: Incumbent) -> Floats:
        """Each client keeps the margin of its aggregate's multiplier over the cost of the plan's trip."""
        weights, paid = incumbent.problem.weights, np.minimum(incumbent.nearest.first, incumbent.ceiling)
        rates = per_unit(multipliers, self.problem.weights)
        shifted = paid + weights * (rates - per_unit(paid, weights)[self.centres])[self.aggregate]
        # The margin says little where only one of the two is in reach of the plan.
        inherited = in_total(rates[self.aggregate], weights)
        shifted = np.clip(shifted, inherited / 2, 2 * inherited)
        return np.where(self.aggregate < 0, paid, np.minimum(shifted, incumbent.ceiling))
