"""Best-first local search over sets of sites, with moves ranked by estimates from the capacity duals."""

import heapq
from collections.abc import Iterator

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.kernels import kernel
from geoplan.engine.capacitated.relaxation import Restricted
from geoplan.engine.capacitated.state import QUICK_PASSES, SearchState, Solution
from geoplan.engine.costs.columns import Columns

_NEAR_MOVES = 4
_FAR_MOVES = 4
_MOST_MOVES = 40
_MOST_WAITING = 200
_ELITE_SIZE = 12
_FRESH_CEILING = 1.25  # a new set this much dearer than the incumbent may still descend below it
_UPHILL = 1.01  # once the search is stuck, it accepts neighbours this much dearer


class Search:
    """``sites`` are those of ``restricted``, which holds the pairs below ``horizon``."""

    def __init__(self, state: SearchState, restricted: Restricted, sites: Indices, horizon: Floats) -> None:
        self._state, self.restricted, self.sites, self.horizon = state, restricted, sites, horizon
        self._tried: set[bytes] = set()
        self._waiting: list[tuple[float, int, Solution]] = [(state.best.cost, 0, state.best)]
        self._elite = self._waiting.copy()

    def attempt(self, sites: Indices, ceiling: float) -> Solution | None:
        """Cost a set that is new and allowed, and queue it if it may cost less than ``ceiling``."""
        problem, sites = self._state.problem, indices(np.unique(sites))
        allowed = len(sites) == (problem.k or len(sites) or 1) and problem.quota.allows(sites)
        holds_required = problem.required[sites].sum() == problem.required.sum()
        if not allowed or not holds_required or sites.tobytes() in self._tried:
            return None
        self._tried.add(sites.tobytes())
        solution, _ = self._state.place(sites, ceiling)
        if solution is not None:
            heapq.heappush(self._waiting, (solution.cost, len(self._tried), solution))
            self._elite = sorted([*self._elite, (solution.cost, len(self._tried), solution)])[:_ELITE_SIZE]
            if len(self._waiting) > 2 * _MOST_WAITING:
                self._waiting = heapq.nsmallest(_MOST_WAITING, self._waiting)
        return solution

    def alternate(self, sites: Indices) -> None:
        """Location-allocation (Cooper): move each site to the middle of its clients while that pays."""
        state = self._state
        solution, cost = self.attempt(sites, _FRESH_CEILING * state.best.cost), np.inf
        while solution is not None and solution.cost < cost and not state.done:
            cost = solution.cost
            solution = self.attempt(next(self._moves(solution)), cost)

    def explore(self, patience: int, work: float) -> None:
        """Go on until ``patience`` plans running have had no neighbour better than the best."""
        state, failures, until = self._state, 0, self._state.work + work
        while self._waiting and failures < patience and state.work < until and not state.done:
            solution, before = heapq.heappop(self._waiting)[2], state.best.cost
            for sites in self._moves(solution):
                found = self.attempt(sites, solution.cost * (_UPHILL if failures else 1.0))
                if state.done or state.work > until:
                    break
                if found is not None and found.cost < before:
                    break
            failures = 0 if state.best.cost < before else failures + 1

    def refine(self, work: float) -> None:
        """Quick assignments can misjudge which of the best sets is the very best, so give them long ones."""
        state, until = self._state, self._state.work + work
        for _, _, solution in self._elite * 3:
            if state.work < until and not state.done:
                passes = QUICK_PASSES * min(6, 1 + 60 // len(solution.sites))
                state.place(solution.sites, state.best.cost, passes)

    def _moves(self, solution: Solution) -> Iterator[Indices]:
        """First every site at once to its best stand-in, then single moves, the most promising first."""
        problem, sites, others = self._state.problem, solution.sites, self.sites
        change, gain, loss = self._estimates(solution)
        fixed, taken = problem.required[sites], np.isin(others, sites)
        change[taken], change[:, fixed], gain[taken], loss[fixed] = np.inf, np.inf, -np.inf, np.inf
        if problem.quota.left(sites) == 0:
            change[np.ix_(problem.quota.is_new[others], ~problem.quota.is_new[sites])] = np.inf
        substitute = change.argmin(axis=0)
        yield np.where(change.min(axis=0) < 0, others[substitute], sites)
        near = np.argsort(change, axis=0, kind="stable")[:_NEAR_MOVES]
        moves = [(change[i, s], i, s) for row in near.tolist() for s, i in enumerate(row)]
        wanted, spare = np.argsort(-gain, kind="stable")[:_FAR_MOVES], np.argsort(loss, kind="stable")[:2]
        if problem.k is None:
            yield from (np.delete(sites, s) for s in spare if not fixed[s])
            yield from (np.append(sites, others[i]) for i in wanted[:2])
        moves = sorted(moves)[:_MOST_MOVES] + [(loss[s] - gain[i], i, s) for i in wanted for s in spare]
        for estimate, arriving, leaving in moves:
            if estimate < np.inf:
                yield np.append(np.delete(sites, leaving), others[arriving])

    def _estimates(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """At the plan's duals: the change ``[arriving, leaving]``, and each site's gain or loss alone."""
        state, restricted, (sites, slot, duals, _) = self._state, self.restricted, solution
        weights, count = restricted.weights, len(sites)
        with_duals = state.table(sites) + duals
        rows = np.arange(len(slot))
        now = with_duals[rows, slot]
        with_duals[rows, slot] = np.inf
        otherwise = np.maximum(np.minimum(with_duals.min(axis=1), self.horizon), now)
        relief, captured, attracted = np.zeros((3, len(self.sites), count + 1))
        _sum_moves(restricted.pairs, weights, slot, duals, now, otherwise, relief, captured, attracted)
        state.work += 3 * len(restricted.pairs.client) + 4 * with_duals.size + 3e5
        opening = state.problem.opening[sites]
        loss = np.bincount(slot, weights * (otherwise - now), count + 1)[:-1]
        load = np.maximum(np.bincount(slot, weights, count + 1)[:-1], 1e-300)
        fitting = np.minimum(load, restricted.room[:, None]) / load
        more_room = duals[:-1] * np.clip(restricted.room[:, None] - state.room[sites], 0.0, load)
        change = loss - fitting * relief[:, :-1] - more_room + restricted.opening[:, None] - opening
        gain, demand = captured.sum(axis=1), attracted.sum(axis=1)
        # Room that the leaving site's own clients do not fill goes to the others that it attracts.
        spare = np.maximum(restricted.room[:, None] - load, 0.0) * (duals[:-1] == 0)
        outsiders = np.maximum(demand[:, None] - attracted[:, :-1], 1e-12 * weights.sum())
        change -= (gain[:, None] - captured[:, :-1]) * np.minimum(1.0, spare / outsiders)
        gain *= restricted.room / np.maximum(demand, restricted.room + 1e-300)
        return change, gain - restricted.opening, loss + duals[:-1] * load - opening


@kernel
def _sum_moves(
    pairs: Columns,
    weights: Floats,
    slot: Indices,
    duals: Floats,
    now: Floats,
    otherwise: Floats,
    relief: Floats,
    captured: Floats,
    attracted: Floats,
) -> None:
    """By site and open site: what the clients of the open one are spared if it goes, and gain if it stays."""
    for site in range(len(relief)):
        for pair in range(pairs.start[site], pairs.start[site + 1]):
            client, cost = np.uint32(pairs.client[pair]), pairs.cost[pair]
            if cost < otherwise[client]:
                weight, current = weights[client], np.uint32(slot[client])
                relief[site, current] += weight * max(otherwise[client] - cost - duals[current], 0.0)
                captured[site, current] += weight * max(now[client] - cost, 0.0)
                attracted[site, current] += weight * (cost < now[client])
