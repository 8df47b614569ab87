"""The root of the search among some sites: local search, the Lagrangian bound, and plans rounded from it."""

from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.capacitated.relaxation import Ascent, Quotas, Restricted, ascend
from geoplan.engine.capacitated.search import Search
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.capacitated.tree import Clusters
from geoplan.engine.costs.limited import gathered

# Work is counted in pairs read, of which a core manages some hundred million a second.
SEARCH_WORK = 2e9
_ROOT_WORK = 3e9
_PAIRS_ALL_HELD = 1_000_000
_ROOT_ROUNDS = 25  # of the volume algorithm, before any branching
_ROOT_PATIENCE = 0.02  # the share of the gap that a round must close
_ROUNDINGS = 100  # sets of sites drawn from the fractional solution
_TOWARDS_SECOND = 0.3  # multipliers start this far from the cheapest choice to the next


class Root:
    """It holds the pairs that a bound or a move is likely to need: those below ``horizon``.

    Its bounds hold for plans among ``sites``, so it is for the caller to take them as proof.
    """

    def __init__(self, state: SearchState, sites: Indices, effort: float = 1.0) -> None:
        self._state, self.sites, self._effort = state, sites, effort
        self.horizon = state.problem.penalty
        self._complete = len(self.horizon) * len(sites) <= _PAIRS_ALL_HELD
        if not self._complete and state.decision is None:
            first, second = _two_cheapest(state)
            self.horizon = np.minimum(self.horizon, 1.5 * second + 2 * float(first.mean()))
        self.restricted = restricted_to(state, sites, self.horizon)
        self.search = Search(state, self.restricted, sites, self.horizon)

    @property
    def whole(self) -> bool:
        """Whether every plan among these sites is known to cost a whole number."""
        (pairs, weights), state = self.restricted[:2], self._state
        return self._complete and _all_whole(
            pairs.cost * weights[pairs.client], self.restricted.opening, _penalties(state)
        )

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.of(self.restricted.pairs, self.horizon, self._state.problem.quota.of(self.sites))

    def descend(self) -> None:
        self.search.explore(1 if self._state.decision is None else 3, 0.2 * SEARCH_WORK)

    def ascend(self, multipliers: Floats | None = None, share: float = 1.0) -> Ascent:
        """From ``multipliers``, or else from the incumbent, with this share of the usual work."""
        if multipliers is None:
            first, second = _two_cheapest(self._state)
            multipliers = first + _TOWARDS_SECOND * np.minimum(second - first, first + np.median(first))
        multipliers, work = np.minimum(multipliers, self.horizon), share * self._effort * _ROOT_WORK
        return ascend(
            self._state, self.restricted, multipliers, self.horizon, _ROOT_ROUNDS, _ROOT_PATIENCE, work=work
        )

    def search_near(self, usage: Floats) -> None:
        """Search from plans that are rounded from the site variables."""
        state, search, work = self._state, self.search, self._effort * SEARCH_WORK
        until = state.work + 0.4 * work
        for sites in [self.sites[self.clusters.drawn(usage, state.rng)] for _ in range(_ROUNDINGS)]:
            if state.work < until and not state.done:
                search.alternate(sites)
        search.explore(30, 0.6 * work)
        search.refine(0.3 * work)


def restricted_to(state: SearchState, sites: Indices, horizon: Floats) -> Restricted:
    problem = state.problem
    pairs = gathered(problem.costs, sites, horizon, state.control)
    if problem.weights.max() > state.room[sites].min():
        too_heavy = problem.weights[pairs.client] > np.repeat(state.room[sites], np.diff(pairs.start))
        pairs.cost[too_heavy] = np.inf
        pairs = pairs.below(horizon, indices(range(len(sites))))
    quotas = quotas_of(state, sites)
    room, opening, required = state.room[sites], problem.opening[sites], problem.required[sites]
    return Restricted(pairs, np.array(problem.weights), room, opening, required, quotas, np.zeros(len(sites)))


def quotas_of(state: SearchState, sites: Indices) -> Quotas:
    return Quotas.of(state.problem, sites, _fewest_that_hold(state, sites))


def _two_cheapest(state: SearchState) -> tuple[Floats, Floats]:
    """What each client's two best choices in the incumbent cost, capacity duals included."""
    with_duals = np.partition(state.table(state.best.sites) + state.best.duals, 1, axis=1)
    return with_duals[:, 0], np.minimum(with_duals[:, 1], state.problem.penalty)


def _penalties(state: SearchState) -> Floats:
    """What it costs to leave out each client that a better plan might."""
    penalties: Floats = state.problem.penalty * state.problem.weights
    return penalties[penalties <= state.best.cost * (1 + ROUNDING)]


def _fewest_that_hold(state: SearchState, sites: Indices) -> int:
    problem = state.problem
    needed = problem.weights[problem.penalty * problem.weights > state.best.cost * (1 + ROUNDING)].sum()
    return min(len(sites), 1 + int(np.searchsorted(np.cumsum(np.sort(state.room[sites])[::-1]), needed)))


def _all_whole(*amounts: Floats) -> bool:
    # A cost per unit that was made by dividing by the weight comes back only up to rounding.
    return all(np.allclose(values, np.round(values), rtol=1e-14, atol=0.0) for values in amounts)
