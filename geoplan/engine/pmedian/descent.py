"""A good first plan, by swaps among sites drawn near the demand."""

from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.planar.client_coreset import client_coreset, coreset_size
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.restricted import Shortlist, pair_budget
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.pmedian.swaps import swap_search
from geoplan.engine.problem import Problem

_SITES_PER_OPEN_SITE = 10
_SMALL_SHORTLIST = 300_000
# A site reaches about three times the clients that an open one serves.
_OVERLAP = 3
_CORESET_ERROR = 0.25
_CLIENTS_WORTH_A_CORESET = 50_000


def first_standing(seeder: Seeder, control: Control, start: Indices | None) -> Standing:
    """Any plan with the right number of sites. No time limit applies: there must be something to return."""
    problem = seeder.problem
    sites = seeder.first_plan(start)
    if problem.k is not None and len(sites) > problem.k:
        ceiling = Standing(problem, control.for_step(), sites, 0.0).ceiling
        sites = swap_search(Shortlist.of(problem, sites, ceiling, Control()), sites, control)
    return Standing(problem, control, sites, seeder.trivial_bound())


def sampled_shortlist(standing: Standing, seeder: Seeder) -> Shortlist:
    standing.control.check()
    clients = len(standing.problem.weights)
    depth = min(
        max(_SITES_PER_OPEN_SITE, _SMALL_SHORTLIST / clients),
        pair_budget(standing.control) / _OVERLAP / clients,
    )
    sites = seeder.spread(standing, int(max(2, depth) * len(standing.sites)))
    return Shortlist.of(standing.problem, sites, standing.horizon, standing.control)


def descend(standing: Standing, seeder: Seeder) -> Shortlist:
    """Improve the plan until a fresh sample of sites gains little; return the last sample."""
    while True:
        before, shortlist = standing.cost, sampled_shortlist(standing, seeder)
        honest = standing.offer(swap_search(shortlist, standing.sites, standing.control), shortlist)
        tried_all = honest and len(shortlist.sites) == np.count_nonzero(~standing.problem.excluded)
        if tried_all or standing.cost >= 0.9 * before:
            return shortlist


def coreset_of(standing: Standing, size: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    weights, nearest = standing.problem.weights, standing.nearest
    trip = np.minimum(nearest.first, standing.ceiling) / np.maximum(weights, 1e-300)
    return client_coreset(weights, nearest.site, trip, size, rng)


def descend_on_coreset(standing: Standing, seeder: Seeder) -> int:
    """Where demand is large, take the first long strides on a few reweighted clients; return their number."""
    problem = standing.problem
    count = len(problem.weights)
    size = coreset_size(len(standing.sites), _CORESET_ERROR, count)
    if count < max(_CLIENTS_WORTH_A_CORESET, 4 * size):
        return 0
    clients, weights = coreset_of(standing, size, seeder.rng)
    small: Problem = replace(
        problem, costs=problem.costs.coarsened(clients), weights=weights, penalty=problem.penalty[clients]
    )
    coarse = Standing(small, standing.control.for_step(), standing.sites, 0.0)
    try:
        descend(coarse, Seeder(small, seeder.rng))
    finally:
        standing.offer(coarse.sites)
    return len(clients)


def exhaust_swaps(standing: Standing) -> None:
    """Swap until no site at all helps, taking the sites in turns if they do not fit in memory together."""
    problem, control = standing.problem, standing.control
    allowed = np.flatnonzero(~problem.excluded).astype(np.int32)
    while True:
        before = standing.cost
        pairs = _OVERLAP * len(problem.weights) * len(allowed) / len(standing.sites)
        turns, honest = int(pairs / min(pair_budget(control), 2e7)) + 1, True
        for turn in range(turns):
            shortlist = Shortlist.of(
                problem, np.union1d(allowed[turn::turns], standing.sites), standing.horizon, control
            )
            honest &= standing.offer(swap_search(shortlist, standing.sites, control), shortlist)
        if honest and standing.cost == before:
            return
