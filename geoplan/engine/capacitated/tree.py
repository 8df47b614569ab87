"""Branch and bound on how many sites open in a district.

Closing one site hardly lifts the bound while its neighbour can stand in for it. A quota on a district does.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.capacitated.ascent import Ascent, ascend, if_opened
from geoplan.engine.capacitated.clusters import Districts
from geoplan.engine.capacitated.knapsack import Market, Quotas, of_some
from geoplan.engine.capacitated.program import solve_remainder
from geoplan.engine.capacitated.search import Search
from geoplan.engine.capacitated.state import Ledger

_ROUNDS = 4
_PATIENCE = 0.15
_LEAST_DOUBT = 0.03


class _Branch(NamedTuple):
    """``quotas`` holds the least and most sites of some districts; ``radii`` are the parent's."""

    allowed: Mask
    required: Mask
    quotas: dict[int, tuple[int, int]]
    radii: Floats


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(
        self,
        ledger: Ledger,
        market: Market,
        sites: Indices,
        horizon: Floats,
        districts: Districts,
        search: Search,
    ) -> None:
        self._ledger, self._market, self._sites, self._horizon = ledger, market, sites, horizon
        self._districts, self._search = districts, search
        self._waiting: list[tuple[float, int, _Branch]] = []
        self._serial, self._settled = itertools.count(), math.inf
        self.visited = 0

    def explore(self, root: Ascent, work: float) -> None:
        """Visit branches until the proof is good enough, can get no better, or ``work`` is spent."""
        ledger, until = self._ledger, self._ledger.work + work
        most_waiting = ledger.control.memory / 4 / (8 * len(root.radii) + 2 * len(self._sites) + 1000)
        self._add(
            ledger.bound, _Branch(np.ones(len(self._sites), np.bool_), self._market.required, {}, root.radii)
        )
        while 0 < len(self._waiting) < most_waiting and ledger.work < until and not ledger.done:
            bound, _, branch = heapq.heappop(self._waiting)
            self._visit(bound, branch)
            lowest = self._waiting[0][0] if self._waiting else math.inf
            ledger.prove(min(self._settled, lowest))
            if lowest >= ledger.cutoff:
                return

    def _add(self, bound: float, branch: _Branch) -> None:
        heapq.heappush(self._waiting, (bound, next(self._serial), branch))

    def _visit(self, bound: float, branch: _Branch) -> None:
        ledger, kept = self._ledger, indices(np.flatnonzero(branch.allowed))
        self.visited += 1
        reach = np.minimum(1.3 * branch.radii + 0.3 * branch.radii.mean(), self._horizon)
        whole = self._market._replace(required=branch.required, quotas=self._quotas(branch))
        market = of_some(whole, kept, reach)
        ascent = ascend(ledger, market, branch.radii, reach, rounds=_ROUNDS, patience=_PATIENCE)
        bound = max(bound, ascent.relaxed.bound)
        usage = np.zeros(len(self._sites))
        usage[kept] = ascent.usage
        if bound < ledger.cutoff:
            self._search.attempt(self._sites[self._districts.drawn(usage, ledger.rng)], ledger.best.cost)
        if bound >= ledger.cutoff:
            self._settled = min(self._settled, bound)
            return
        opened = if_opened(ascent, market)
        hopeless = opened >= ledger.cutoff
        self._settled = min(self._settled, opened[hopeless].min(initial=math.inf))
        allowed = branch.allowed.copy()
        allowed[kept[hopeless]] = False
        children = self._split(branch._replace(allowed=allowed, radii=ascent.radii), usage)
        for child in children:
            self._add(bound, child)
        if not children:
            exact = None
            if ledger.control.gap == 0:
                exact = solve_remainder(ledger, market, self._sites[kept], ascent, math.inf)
            self._settled = min(self._settled, max(bound, exact or 0.0))

    def _quotas(self, branch: _Branch) -> Quotas:
        districts, overall = self._districts, self._market.quotas
        order = sorted(
            branch.quotas, key=lambda district: districts.last[district] - districts.first[district]
        )
        least, most = (np.array([branch.quotas[d][side] for d in order], np.int64) for side in (0, 1))
        groups = np.array([*map(districts.members, order), *overall.groups])
        return Quotas(groups, np.append(least, overall.least), np.append(most, overall.most))

    def _split(self, branch: _Branch, usage: Floats) -> list[_Branch]:
        """Two branches that share out the plans, or none if one set of sites is left."""
        totals = self._districts.totals(usage)
        doubt = np.abs(totals - np.round(totals))
        district = int(np.argmax(np.where(doubt > _LEAST_DOUBT, doubt * self._districts.apart, -1.0)))
        if doubt[district] > _LEAST_DOUBT:
            least, most = branch.quotas.get(district, (0, len(usage)))
            count = math.floor(totals[district])
            fewer = branch.allowed & ~self._districts.members(district) if count == 0 else branch.allowed
            return [
                branch._replace(allowed=fewer, quotas=branch.quotas | {district: (least, count)}),
                branch._replace(quotas=branch.quotas | {district: (count + 1, most)}),
            ]
        undecided = branch.allowed & ~branch.required
        if not undecided.any() or branch.required.sum() == self._market.quotas.most[-1]:
            return []
        site = np.arange(len(usage)) == np.argmax(np.where(undecided, usage, -1.0))
        return [
            branch._replace(required=branch.required | site),
            branch._replace(allowed=branch.allowed & ~site),
        ]
