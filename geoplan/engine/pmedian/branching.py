"""Closing the last of the gap by branch and bound on the sites that the bound could not discard.

Shutting one site changes little when the next junction will do as well. So a branch decides on a site
together with its near twins: either all of them stay shut, or at least one opens.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.engine.costs.columns import Columns, offsets
from geoplan.engine.pmedian.ascent import Ascent
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.relaxation import judge
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist
from geoplan.engine.pmedian.rounding import favourites
from geoplan.engine.pmedian.swaps import swap_search

_STEPS, _PATIENCE = 120, 0.2
_FASTEST_PACE = 0.02
_VISIT_OVERHEAD = 200_000  # in pairs
_VISITS_BETWEEN_SEARCHES = 16
# A site is another's twin if it would make this share of that one's savings.
_LIKENESS = 0.6


class _Branch(NamedTuple):
    """The plans of ``allowed`` sites that hold every ``required`` one, and one or more of each group.

    ``prices`` (of the clients, then of the groups) and ``usage`` are the parent's.
    """

    allowed: Mask
    required: Mask
    groups: tuple[Offsets, ...]
    prices: Floats
    usage: Floats


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(self, standing: Standing, shortlist: Shortlist, prices: Floats, usage: Floats) -> None:
        self.standing, self.shortlist = standing, shortlist
        self.visited = 0
        self._serial = itertools.count()
        self._waiting: list[tuple[float, float, int, _Branch]] = []
        self._settled = math.inf
        # So that a price which has fallen to nothing can rise again.
        self._least_reach = np.where(prices > 0, prices / 2, prices.mean() or np.inf)
        self._room = standing.control.memory / 4 / (8 * len(prices) + 10 * len(usage) + 1000)
        self._add(standing.bound, _Branch(np.ones(len(usage), bool), shortlist.required, (), prices, usage))

    def _add(self, bound: float, branch: _Branch) -> None:
        serial = next(self._serial)
        # When memory runs short the newest branch goes first, and the tree stops widening.
        urgency = bound if len(self._waiting) < self._room else -float(serial)
        heapq.heappush(self._waiting, (urgency, bound, serial, branch))

    @property
    def finished(self) -> bool:
        return not self._waiting

    def explore(self, gap: float, work: float) -> float:
        """Visit branches until none is left or ``work`` is spent; return the work done."""
        standing, done = self.standing, 0.0
        while self._waiting and done < work and not standing.control.expired:
            _, bound, _, branch = heapq.heappop(self._waiting)
            if not self._settles(bound, gap) and not self._is_leaf(branch):
                done += self._visit(bound, branch, gap) + _VISIT_OVERHEAD
        standing.prove(min([self._settled, *(entry[1] for entry in self._waiting)]))
        return done

    def _settles(self, bound: float, gap: float) -> bool:
        """Whether plans with this bound need no closer look. The final proof can then be no higher."""
        if bound < self.standing.enough(gap):
            return False
        self._settled = min(self._settled, bound)
        return True

    def _is_leaf(self, branch: _Branch) -> bool:
        """Whether at most one plan is left, which is then tried."""
        if not all(branch.allowed[group].any() for group in branch.groups):
            return True
        whole, fewest, most = self.shortlist, int(branch.required.sum()), int(branch.allowed.sum())
        if fewest < most if whole.k == ANY_NUMBER else fewest < whole.k < most:
            return False
        plan = whole.sites[branch.required if fewest == whole.k else branch.allowed]
        if len(plan) > 0 and whole.k in (ANY_NUMBER, len(plan)):
            self.standing.offer(plan, whole)
        return True

    def _visit(self, bound: float, branch: _Branch, gap: float) -> float:
        standing, whole = self.standing, self.shortlist
        self.visited += 1
        part = self._relaxed(branch, bound)
        pace = min(_FASTEST_PACE, 2 * math.sqrt(1 - bound / standing.cost))
        ascent = Ascent(part, branch.prices, np.maximum(branch.usage[branch.allowed], 0.001), pace)
        ascent.climb(_STEPS, standing.enough(gap), patience=_PATIENCE, control=standing.control)
        bound = max(bound, ascent.bound)
        if bound < standing.enough(gap):
            plan = favourites(part, ascent.usage)
            if self.visited % _VISITS_BETWEEN_SEARCHES == 1:
                plan = swap_search(whole, plan, standing.control)
            standing.offer(plan, whole)
        if not self._settles(bound, gap):
            self._split(bound, branch, ascent, gap)
        return ascent.work + 2 * whole.pairs

    def _relaxed(self, branch: _Branch, bound: float) -> Shortlist:
        """The branch as a shortlist. Each group becomes a client that only its own sites serve, for free."""
        whole, standing = self.shortlist, self.standing
        prices = branch.prices[: len(whole.caps)]
        reach = np.maximum(1.3 * prices, self._least_reach)
        part = whole._replace(required=branch.required).narrowed(branch.allowed, reach)
        if not branch.groups:
            return part
        members = [group[branch.allowed[group]] for group in branch.groups]
        column = (np.cumsum(branch.allowed) - 1)[np.concatenate(members)]
        client = np.repeat(np.arange(len(members)) + len(prices), [len(group) for group in members])
        order = np.argsort(column, kind="stable")
        start, clients, costs = part.columns
        at = start[column[order]]
        columns = Columns(
            start + offsets(np.bincount(column, minlength=len(part.sites))),
            np.insert(clients, at, client[order]),
            np.insert(costs, at, 0.0),
        )
        cap = max(3 * standing.cost / len(standing.sites), 2 * (standing.cost - bound))
        return part._replace(columns=columns, caps=np.append(part.caps, np.full(len(members), cap)))

    def _split(self, bound: float, branch: _Branch, ascent: Ascent, gap: float) -> None:
        """Fix the sites that the bound decides, and branch on the most doubtful of the others."""
        part, places = ascent.shortlist, np.flatnonzero(branch.allowed)
        verdict = judge(ascent.prices, ascent.profit, part.required, part.k)
        decided = verdict.if_flipped >= self.standing.enough(gap)
        self._settles(verdict.if_flipped[decided].min(initial=math.inf), gap)
        allowed, required, usage = branch.allowed.copy(), branch.required.copy(), np.zeros(len(branch.usage))
        allowed[places[decided & ~verdict.chosen]] = False
        required[places[decided & verdict.chosen]] = True
        usage[places] = ascent.usage
        branch = _Branch(allowed, required, branch.groups, ascent.prices, usage)
        if self._is_leaf(branch):
            return
        pick = int(np.where(decided, np.inf, np.abs(ascent.usage - 0.6)).argmin())
        twins = places[_twins(ascent, pick, ~decided)]
        if len(twins) > 1 and not any(np.isin(group[allowed[group]], twins).all() for group in branch.groups):
            opened = branch._replace(groups=(*branch.groups, twins), prices=np.append(ascent.prices, 0.0))
        else:
            twins = places[[pick]]
            opened = branch._replace(required=required.copy())
            opened.required[twins] = True
        shut = branch._replace(allowed=allowed.copy())
        shut.allowed[twins] = False
        self._add(bound, shut)
        self._add(bound, opened)


def _twins(ascent: Ascent, site: int, free: Mask) -> Offsets:
    """The ``free`` sites most like ``site``, so long as they are clearly less than one site open together."""
    part, prices = ascent.shortlist, ascent.prices
    pairs = slice(part.columns.start[site], part.columns.start[site + 1])
    clients, beaten = part.columns.client[pairs], prices.copy()
    beaten[clients] = np.minimum(prices[clients], part.columns.cost[pairs])
    shared = ascent.profit + part.opening - part.columns.savings(beaten)
    alike = np.flatnonzero(free & (shared > _LIKENESS * shared[site]))
    alike = alike[np.argsort(-shared[alike], kind="stable")]
    return alike[np.cumsum(ascent.usage[alike]) < 0.85]
