"""Capacities with much demand: sites are found on aggregated demand, and the proof is made on all of it.

The small problem's multipliers are lifted to all the clients and raised on a shortlist of sites. Pricing
every site then gives a valid bound, and the best sites join the shortlist (column generation).
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.capacitated.relaxation import Ascent, ascend, if_opened, price
from geoplan.engine.capacitated.root import Root, quotas_of, restricted_to
from geoplan.engine.capacitated.state import SearchState, Solution
from geoplan.engine.control import OutOfTimeError
from geoplan.engine.pmedian.descent import Aggregation, first_incumbent
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.pricing import Pricing
from geoplan.engine.pmedian.search import first_plan, for_search
from geoplan.engine.pmedian.seeding import Seeder

PAIRS_WORTH_AGGREGATING = 2e7
_FEWEST_AGGREGATES, _AGGREGATES_PER_SITE = 4000, 300
_USUAL_K = 20  # stands in for a number of sites that is not yet known
_LEAST_GAIN = 4  # in clients
_HEAVIEST = 0.25  # of a site's capacity: heavier aggregates pack too much worse than their clients
_TIME_FOR_A_START, _TIME_FOR_AGGREGATES = 0.3, 0.5
_SHARE_OF_GAP, _LEAST_GAP = 0.3, 0.001  # for the aggregated problem
_WARM_DUALS = 0.9  # an auction only raises duals, so it starts below those of the aggregates
_ENTERING_PER_SITE, _LEAST_ENTERING = 4, 40
_LEAST_USAGE = 1e-3
_BOX, _BOX_OF_MEAN = 1.15, 0.1  # how far a multiplier may rise between two pricings
_ROUNDS, _PATIENCE = 6, 0.05  # of the volume algorithm, between two pricings
_MOST_PRICINGS = 12
_LEAST_PROGRESS = 0.05  # of the gap that is left


class Aggregated:
    """Build it with ``of``, which also gives the state its first bound.

    Attributes
    ----------
    live
        The sites that pricing has not ruled out.
    multipliers
        The latest on all the demand, per unit of weight.
    """

    def __init__(self, state: SearchState, seeder: Seeder, plain: Incumbent, merged: Aggregation) -> None:
        self._state, self._seeder, self._plain, self._merged = state, seeder, plain, merged
        self._placed: Solution | None = None
        self.live = self._shortlist = indices(np.flatnonzero(~state.problem.excluded))
        self.multipliers: Floats | None = None
        self.size = len(merged.centres)

    @staticmethod
    def of(state: SearchState, start: Indices | None) -> "Aggregated | None":
        """``None`` where aggregation would not pay, or the costs do not allow it."""
        problem, control = state.problem, state.control
        clients, allowed = len(problem.weights), int((~problem.excluded).sum())
        small = clients * allowed <= PAIRS_WORTH_AGGREGATING or clients < _LEAST_GAIN * _size(problem.k or 1)
        if small or state.decision is not None or problem.k == allowed or problem.costs.is_held:
            return None
        k = problem.k or (_USUAL_K if start is None else len(start))
        problem = state.problem = replace(problem, costs=for_search(problem.costs, allowed, k, control))
        if start is None:
            start = first_plan(problem, control.for_step(share_of_time=_TIME_FOR_A_START))
        seeder = Seeder(problem, state.rng)
        plain = first_incumbent(seeder, control.for_step(), start)
        if clients < _LEAST_GAIN * _size(len(plain.sites)):
            return None
        state.prove(_first_bound(plain))
        merged = Aggregation.into(_size(len(plain.sites)), plain, state.rng)
        if merged is None or merged.problem.weights.max() > _HEAVIEST * state.room[~problem.excluded].max():
            return None
        return Aggregated(state, seeder, plain, merged)

    @cached_property
    def _coarse(self) -> SearchState:
        state = self._state
        control = state.control.for_step(gap=max(_SHARE_OF_GAP * state.control.gap, _LEAST_GAP))
        coarse = SearchState(self._merged.problem, state.room, control, None)
        coarse.begin_with([self._plain.sites])
        return coarse

    @property
    def slack(self) -> bool:
        """Whether the capacities have no bearing on the first plan, and there is time to make use of that."""
        return not (self._state.control.expired or self._coarse.best.duals.any())

    def solve(self, *, rough: bool) -> None:
        """A quick search comes first, so that there is a good bound however early the time ends."""
        state, coarse, sites = self._state, self._coarse, self.live
        if len(sites) > (most := max(int(PAIRS_WORTH_AGGREGATING / self.size), _entering(coarse))):
            sites = indices(np.union1d(self._seeder.spread(self._plain, most), coarse.best.sites))
        ascent = self._search(sites, thorough=False)
        if state.done:
            return
        self._shortlist = sites[ascent.usage > _LEAST_USAGE]
        self._extend(sites, ascent.relaxed.net_saving)
        multipliers = self._generate_columns(self._lifted(ascent.multipliers), 1 if rough else _MOST_PRICINGS)
        if state.done or rough:
            return
        sites = self.live if len(self.live) <= most else self._shortlist
        self._search(indices(np.union1d(sites, coarse.best.sites)), thorough=True)
        if not state.done:
            self._generate_columns(multipliers, _MOST_PRICINGS)

    def polish(self) -> None:
        """Search the shortlist on all the demand, which aggregation misjudges by some tenths of a percent."""
        root = Root(self._state, indices(np.union1d(self._shortlist, self._state.best.sites)))
        root.descend()
        if not self._state.done:
            root.search_near(root.ascend(self.multipliers, 0.3).usage)

    def place(self) -> None:
        """Share out all the demand among the best sites for the aggregates."""
        state, best = self._state, self._coarse.best
        if self._placed is None or not np.array_equal(best.sites, self._placed.sites):
            self._placed = best
            state.place(best.sites, state.best.cost, duals=_WARM_DUALS * best.duals)

    def _search(self, sites: Indices, *, thorough: bool) -> Ascent:
        state, coarse = self._state, self._coarse
        try:
            coarse.control, coarse.bound = replace(coarse.control, deadline=state.control.deadline), 0.0
            root = Root(coarse, sites)
            coarse.control = coarse.control.for_step(share_of_time=_TIME_FOR_AGGREGATES)
            root.descend()
            ascent = root.ascend()
            coarse.prove(ascent.relaxed.bound)
            if thorough and not coarse.done:
                root.search_near(ascent.usage)
        finally:
            self.place()
        return ascent

    def _lifted(self, multipliers: Floats) -> Floats:
        """Each client's is its aggregate's, moved halfway by how much more its own best choice costs."""
        state, (_, centres, aggregate) = self._state, self._merged
        paid = (state.table(state.best.sites) + state.best.duals).min(axis=1)
        inherited = np.where(aggregate < 0, paid, multipliers[aggregate])
        moved = inherited + np.where(aggregate < 0, 0.0, paid - paid[centres][aggregate]) / 2
        return np.minimum(np.clip(moved, inherited / 2, 2 * inherited), state.problem.penalty)

    def _generate_columns(self, multipliers: Floats, pricings: int) -> Floats:
        state, problem, best = self._state, self._state.problem, -np.inf
        for _ in range(pricings):
            mean = np.average(multipliers, weights=problem.weights)
            horizon = np.minimum(_BOX * multipliers + _BOX_OF_MEAN * mean, problem.penalty)
            restricted = restricted_to(state, self._shortlist, horizon)
            ascent = ascend(state, restricted, multipliers, horizon, _ROUNDS, _PATIENCE)
            multipliers = self.multipliers = ascent.multipliers
            sites, quotas = self.live, quotas_of(state, self.live)
            priced = price(state, sites, quotas, multipliers)
            state.prove(priced.bound)
            useful = if_opened(priced, problem.required[sites], quotas) <= state.best.cost
            self.live = indices(np.union1d(sites[useful], state.best.sites))
            self._extend(sites, priced.net_saving)
            # While the shortlist's bound overstates the true one, other sites may yet raise that.
            gain = max(priced.bound - best, ascent.relaxed.bound - priced.bound)
            if state.done or gain < _LEAST_PROGRESS * (state.best.cost - priced.bound):
                break
            best = max(best, priced.bound)
        return multipliers

    def _extend(self, sites: Indices, net_saving: Floats) -> None:
        """The sites that save most join the shortlist: the best of each catchment first, then the next."""
        state, catchment = self._state, np.full(len(self._state.room) + 1, -1)
        catchment[self._seeder.closest] = state.best.slot
        order = np.lexsort((-net_saving, catchment[sites]))
        grouped = catchment[sites[order]]
        rank = np.arange(len(sites)) - np.searchsorted(grouped, grouped)
        spread = sites[order[np.argsort(rank, kind="stable")[: _entering(state)]]]
        best = sites[np.argsort(-net_saving, kind="stable")[: _entering(state) // 2]]
        kept = np.intersect1d(np.concatenate([self._shortlist, spread, best]), self.live)
        self._shortlist = indices(np.union1d(kept, state.best.sites))


def _size(k: int) -> int:
    return max(_FEWEST_AGGREGATES, _AGGREGATES_PER_SITE * k)


def _entering(state: SearchState) -> int:
    return max(_LEAST_ENTERING, _ENTERING_PER_SITE * len(state.best.sites))


def _first_bound(plain: Incumbent) -> float:
    """Without capacities, at multipliers equal to each catchment's mean trip: short searches, fair bound."""
    weights, catchment = plain.problem.weights, plain.nearest.site + 1
    paid = np.minimum(plain.nearest.first, plain.ceiling)
    mean = np.bincount(catchment, paid)[catchment] / np.bincount(catchment, weights)[catchment]
    with suppress(OutOfTimeError):
        Pricing(plain).price_at(np.minimum(mean * weights, plain.ceiling), plain.sites, roughly=True)
    return plain.bound
