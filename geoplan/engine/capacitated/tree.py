"""Branch and bound on how many sites open in a cluster of similar sites.

Closing one site hardly raises the bound while its neighbour can replace it. A quota on a cluster does.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.capacitated.program import solve_remainder
from geoplan.engine.capacitated.relaxation import Ascent, Quotas, ascend, if_opened, of_some
from geoplan.engine.capacitated.search import Search
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.costs.columns import Columns
from geoplan.engine.problem import Quota

_SAMPLED_CLIENTS = 200
_MOST_CLUSTERED = 4000
_ROUNDS = 4
_PATIENCE = 0.15
_LEAST_FRACTION = 0.03


class Clusters(NamedTuple):
    """Sites clustered by whom they serve (average linkage), for rounding and branching.

    Cluster c is ``order[first[c]:last[c]]``, and lies ``apart[c]`` from its sibling.
    """

    order: Indices
    first: Offsets
    last: Offsets
    apart: Floats

    @staticmethod
    def of(pairs: Columns, horizon: Floats, quota: Quota) -> "Clusters":
        """New and old sites share no cluster but the whole, so that the quota is one on a cluster."""
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        width = pairs.width
        if not 2 < width <= _MOST_CLUSTERED:
            first, last = np.append(np.arange(width), 0), np.append(np.arange(width) + 1, width)
            return Clusters(indices(range(width)), first, last, np.ones(width + 1))
        profiles = _profiles(pairs, horizon)
        if quota.applies:
            profiles = np.column_stack([profiles, (1 + math.sqrt(profiles.shape[1])) * quota.is_new])
        merges = linkage(pdist(profiles), "average")
        size = np.concatenate([np.ones(width), merges[:, 3]]).astype(np.int64)
        first, apart = np.zeros(len(size), np.int64), np.full(len(size), 4 * merges[-1, 2] + 1e-9)
        for parent in range(len(size) - 1, width - 1, -1):
            left, right = merges[parent - width, :2].astype(int)
            first[left], first[right] = first[parent], first[parent] + size[left]
            apart[left] = apart[right] = merges[parent - width, 2] + 1e-9
        return Clusters(indices(np.argsort(first[:width])), first, first + size, apart)

    def members(self, cluster: int) -> Mask:
        mask = np.zeros(len(self.order), np.bool_)
        mask[self.order[self.first[cluster] : self.last[cluster]]] = True
        return mask

    def totals(self, usage: Floats) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(usage[self.order])])
        totals: Floats = running[self.last] - running[self.first]
        return totals

    def drawn(self, usage: Floats, rng: np.random.Generator) -> Mask:
        """Systematic sampling: each cluster gets its expected number of sites, rounded up or down."""
        running = np.floor(np.concatenate([[0.0], np.cumsum(usage[self.order])]) + rng.uniform(0.01, 0.99))
        mask = np.zeros(len(usage), np.bool_)
        mask[self.order[np.diff(running) > 0]] = True
        return mask


def _profiles(pairs: Columns, horizon: Floats) -> Floats:
    """For each site, its trips to a sample of the clients."""
    sample = np.arange(0, len(horizon), -(-len(horizon) // _SAMPLED_CLIENTS))
    caps = np.zeros(len(horizon))
    caps[sample] = horizon[sample]
    found = pairs.below(caps, indices(range(pairs.width)))
    far = 1.2 * float(found.cost.max(initial=0.0)) or 1.0
    profiles: Floats = np.tile(np.minimum(horizon[sample], far), (pairs.width, 1))
    site = np.repeat(np.arange(pairs.width), np.diff(found.start))
    profiles[site, np.searchsorted(sample, found.client)] = found.cost
    return profiles / far


class _Branch(NamedTuple):
    """``quotas`` holds the least and most sites of some clusters; ``multipliers`` are the parent's."""

    allowed: Mask
    required: Mask
    quotas: dict[int, tuple[int, int]]
    multipliers: Floats


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(self, state: SearchState, search: Search, clusters: Clusters) -> None:
        self._restricted, self._sites, self._horizon = search.restricted, search.sites, search.horizon
        self._state, self._clusters, self._search = state, clusters, search
        self._waiting: list[tuple[float, int, _Branch]] = []
        self._serial, self._settled = itertools.count(), math.inf
        self.visited = 0

    def explore(self, root: Ascent, work: float) -> None:
        """Visit branches until the proof is good enough, can get no better, or ``work`` is spent."""
        state, until = self._state, self._state.work + work
        most_waiting = state.control.memory / 4 / (8 * len(root.multipliers) + 2 * len(self._sites) + 1000)
        allowed = np.ones(len(self._sites), np.bool_)
        self._add(state.bound, _Branch(allowed, self._restricted.required, {}, root.multipliers))
        while 0 < len(self._waiting) < most_waiting and state.work < until and not state.done:
            bound, _, branch = heapq.heappop(self._waiting)
            self._visit(bound, branch)
            lowest = self._waiting[0][0] if self._waiting else math.inf
            state.prove(min(self._settled, lowest))
            if lowest >= state.cutoff:
                return

    def _add(self, bound: float, branch: _Branch) -> None:
        heapq.heappush(self._waiting, (bound, next(self._serial), branch))

    def _visit(self, bound: float, branch: _Branch) -> None:
        state, kept = self._state, indices(np.flatnonzero(branch.allowed))
        self.visited += 1
        reach = np.minimum(1.3 * branch.multipliers + 0.3 * branch.multipliers.mean(), self._horizon)
        whole = self._restricted._replace(required=branch.required, quotas=self._quotas(branch))
        restricted = of_some(whole, kept, reach)
        ascent = ascend(state, restricted, branch.multipliers, reach, rounds=_ROUNDS, patience=_PATIENCE)
        bound = max(bound, ascent.relaxed.bound)
        usage = np.zeros(len(self._sites))
        usage[kept] = ascent.usage
        if bound < state.cutoff:
            self._search.attempt(self._sites[self._clusters.drawn(usage, state.rng)], state.best.cost)
        if bound >= state.cutoff:
            self._settled = min(self._settled, bound)
            return
        opened = if_opened(ascent.relaxed, restricted.required, restricted.quotas)
        fixed = opened >= state.cutoff
        self._settled = min(self._settled, opened[fixed].min(initial=math.inf))
        allowed = branch.allowed.copy()
        allowed[kept[fixed]] = False
        children = self._split(branch._replace(allowed=allowed, multipliers=ascent.multipliers), usage)
        for child in children:
            self._add(bound, child)
        if not children:
            exact = None
            if state.control.gap == 0:
                exact = solve_remainder(state, restricted, self._sites[kept], ascent, math.inf)
            self._settled = min(self._settled, max(bound, exact or 0.0))

    def _quotas(self, branch: _Branch) -> Quotas:
        clusters, overall = self._clusters, self._restricted.quotas
        least, most = np.array([*branch.quotas.values(), *zip(overall.least, overall.most, strict=True)]).T
        groups = np.array([*map(clusters.members, branch.quotas), *overall.groups])
        order = np.argsort(groups.sum(axis=1), kind="stable")
        return Quotas(groups[order], least[order], most[order])

    def _split(self, branch: _Branch, usage: Floats) -> list[_Branch]:
        """Two branches that share out the plans, or none if one set of sites is left."""
        totals = self._clusters.totals(usage)
        fraction = np.abs(totals - np.round(totals))
        cluster = int(np.argmax(np.where(fraction > _LEAST_FRACTION, fraction * self._clusters.apart, -1.0)))
        if fraction[cluster] > _LEAST_FRACTION:
            least, most = branch.quotas.get(cluster, (0, len(usage)))
            count = math.floor(totals[cluster])
            fewer = branch.allowed & ~self._clusters.members(cluster) if count == 0 else branch.allowed
            return [
                branch._replace(allowed=fewer, quotas=branch.quotas | {cluster: (least, count)}),
                branch._replace(quotas=branch.quotas | {cluster: (count + 1, most)}),
            ]
        undecided = branch.allowed & ~branch.required
        if not undecided.any() or branch.required.sum() == self._restricted.quotas.most[-1]:
            return []
        site = np.arange(len(usage)) == np.argmax(np.where(undecided, usage, -1.0))
        return [
            branch._replace(required=branch.required | site),
            branch._replace(allowed=branch.allowed & ~site),
        ]
