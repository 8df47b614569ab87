"""Looking for good sets of sites: the cheapest plan not yet explored has its likeliest neighbours tried."""

import heapq
from collections.abc import Iterator

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.kernels import kernel
from geoplan.engine.capacitated.knapsack import Market
from geoplan.engine.capacitated.state import QUICK_PASSES, Ledger, Placing
from geoplan.engine.costs.columns import Columns

_NEAR_MOVES = 4
_FAR_MOVES = 4
_MOST_MOVES = 40
_MOST_WAITING = 200
_FINALISTS = 12


class Search:
    """``sites`` are those of ``market``, which holds the pairs below ``horizon``."""

    def __init__(self, ledger: Ledger, market: Market, sites: Indices, horizon: Floats) -> None:
        self._ledger, self._market, self._sites, self._horizon = ledger, market, sites, horizon
        self._tried: set[bytes] = set()
        self._waiting: list[tuple[float, int, Placing]] = [(ledger.best.cost, 0, ledger.best)]
        self._finalists = self._waiting.copy()

    def attempt(self, sites: Indices, ceiling: float) -> Placing | None:
        """Cost a set that is new and allowed, and queue it if it may cost less than ``ceiling``."""
        problem, sites = self._ledger.problem, indices(np.unique(sites))
        allowed = len(sites) == (problem.k or len(sites) or 1)
        if (
            not allowed
            or problem.required[sites].sum() < problem.required.sum()
            or sites.tobytes() in self._tried
        ):
            return None
        self._tried.add(sites.tobytes())
        placing, _ = self._ledger.place(sites, ceiling)
        if placing is not None:
            heapq.heappush(self._waiting, (placing.cost, len(self._tried), placing))
            self._finalists = sorted([*self._finalists, (placing.cost, len(self._tried), placing)])[
                :_FINALISTS
            ]
            if len(self._waiting) > 2 * _MOST_WAITING:
                self._waiting = heapq.nsmallest(_MOST_WAITING, self._waiting)
        return placing

    def settle(self, sites: Indices) -> None:
        """From a fresh set, move each site to the middle of its clients for as long as that pays."""
        ledger = self._ledger
        placing, cost = self.attempt(sites, 1.25 * ledger.best.cost), np.inf
        while placing is not None and placing.cost < cost and not ledger.done:
            cost = placing.cost
            placing = self.attempt(next(self._moves(placing)), cost)

    def explore(self, patience: int, work: float) -> None:
        """Go on until ``patience`` plans running have had no neighbour better than the best."""
        ledger, failures, until = self._ledger, 0, self._ledger.work + work
        while self._waiting and failures < patience and ledger.work < until and not ledger.done:
            placing, before = heapq.heappop(self._waiting)[2], ledger.best.cost
            for sites in self._moves(placing):
                found = self.attempt(sites, placing.cost * (1.01 if failures else 1.0))
                if ledger.done or ledger.work > until:
                    break
                if found is not None and found.cost < before:
                    break
            failures = 0 if ledger.best.cost < before else failures + 1

    def polish(self, work: float) -> None:
        """Quick assignments can misjudge which of the best sets is the very best, so give them long ones."""
        ledger, until = self._ledger, self._ledger.work + work
        for _, _, placing in self._finalists * 3:
            if ledger.work < until and not ledger.done:
                ledger.place(
                    placing.sites, ledger.best.cost, QUICK_PASSES * min(6, 1 + 60 // len(placing.sites))
                )

    def _moves(self, placing: Placing) -> Iterator[Indices]:
        """First every site at once to its best stand-in, then single moves, the most promising first."""
        problem, sites, others = self._ledger.problem, placing.sites, self._sites
        change, gain, loss = self._estimates(placing)
        fixed, taken = problem.required[sites], np.isin(others, sites)
        change[taken], change[:, fixed], gain[taken], loss[fixed] = np.inf, np.inf, -np.inf, np.inf
        stand_in = change.argmin(axis=0)
        yield np.where(change.min(axis=0) < 0, others[stand_in], sites)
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

    def _estimates(self, placing: Placing) -> tuple[Floats, Floats, Floats]:
        """At the plan's tolls: the change ``[arriving, leaving]``, and each site's gain or loss alone."""
        ledger, market, (sites, slot, tolls, _) = self._ledger, self._market, placing
        weights, count = market.weights, len(sites)
        priced = ledger.table(sites) + tolls
        rows = np.arange(len(slot))
        now = priced[rows, slot]
        priced[rows, slot] = np.inf
        otherwise = np.maximum(np.minimum(priced.min(axis=1), self._horizon), now)
        relief, poached, attracted = np.zeros((3, len(self._sites), count + 1))
        _weigh_up(market.pairs, weights, slot, tolls, now, otherwise, relief, poached, attracted)
        ledger.work += 3 * len(market.pairs.client) + 4 * priced.size + 3e5
        opening = ledger.problem.opening[sites]
        loss = np.bincount(slot, weights * (otherwise - now), count + 1)[:-1]
        load = np.maximum(np.bincount(slot, weights, count + 1)[:-1], 1e-300)
        fitting = np.minimum(load, market.room[:, None]) / load
        more_room = tolls[:-1] * np.clip(market.room[:, None] - ledger.room[sites], 0.0, load)
        change = loss - fitting * relief[:, :-1] - more_room + market.opening[:, None] - opening
        gain, demand = poached.sum(axis=1), attracted.sum(axis=1)
        # Room that the leaving site's own clients do not fill goes to the others that it attracts.
        spare = np.maximum(market.room[:, None] - load, 0.0) * (tolls[:-1] == 0)
        outsiders = np.maximum(demand[:, None] - attracted[:, :-1], 1e-12 * weights.sum())
        change -= (gain[:, None] - poached[:, :-1]) * np.minimum(1.0, spare / outsiders)
        gain *= market.room / np.maximum(demand, market.room + 1e-300)
        return change, gain - market.opening, loss + tolls[:-1] * load - opening


@kernel
def _weigh_up(
    pairs: Columns,
    weights: Floats,
    slot: Indices,
    tolls: Floats,
    now: Floats,
    otherwise: Floats,
    relief: Floats,
    poached: Floats,
    attracted: Floats,
) -> None:
    """By site and open site: what the clients of the open one are spared if it goes, and gain if it stays."""
    for site in range(len(relief)):
        for pair in range(pairs.start[site], pairs.start[site + 1]):
            client, cost = np.uint32(pairs.client[pair]), pairs.cost[pair]
            if cost < otherwise[client]:
                weight, home = weights[client], np.uint32(slot[client])
                relief[site, home] += weight * max(otherwise[client] - cost - tolls[home], 0.0)
                poached[site, home] += weight * max(now[client] - cost, 0.0)
                attracted[site, home] += weight * (cost < now[client])
