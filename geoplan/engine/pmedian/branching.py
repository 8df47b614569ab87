"""Branch and bound on the sites that reduced-cost fixing leaves.

Closing one site hardly raises the bound when the next junction serves as well. So a branch decides on a
cluster of similar sites: either all stay closed, or at least one opens.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.engine.costs.columns import Columns, offsets
from geoplan.engine.pmedian.ascent import Ascent, reduced_cost_fixing
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted
from geoplan.engine.pmedian.rounding import rounded
from geoplan.engine.pmedian.swaps import swap_search

_STEPS, _PATIENCE = 120, 0.2
_LONGEST_STEP = 0.02
_VISIT_OVERHEAD = 200_000  # in pairs
_VISITS_BETWEEN_SEARCHES = 16
# Two sites are similar if one would make this share of the other's savings.
_SIMILARITY = 0.6
_BOX = 1.3  # a multiplier may rise by this factor in one node
_BRANCHING_VALUE = 0.6  # the site variable nearest to this is branched on
_MOST_CLUSTER_USAGE = 0.85  # below 1, so that both branches cut off the fractional solution


class _Branch(NamedTuple):
    """The plans of ``allowed`` sites that hold every ``required`` one, and one or more of each group.

    ``multipliers`` (of the clients, then of the groups) and ``usage`` are the parent's.
    """

    allowed: Mask
    required: Mask
    groups: tuple[Offsets, ...]
    multipliers: Floats
    usage: Floats


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(
        self, incumbent: Incumbent, restricted: Restricted, multipliers: Floats, usage: Floats
    ) -> None:
        self.incumbent, self.restricted = incumbent, restricted
        self.visited = 0
        self._serial = itertools.count()
        self._waiting: list[tuple[float, float, int, _Branch]] = []
        self._settled = math.inf
        # So that a multiplier which has fallen to nothing can rise again.
        self._least_reach = np.where(multipliers > 0, multipliers / 2, multipliers.mean() or np.inf)
        self._room = incumbent.control.memory / 4 / (8 * len(multipliers) + 10 * len(usage) + 1000)
        root = _Branch(np.ones(len(usage), bool), restricted.required, (), multipliers, usage)
        self._add(incumbent.bound, root)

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
        incumbent, done = self.incumbent, 0.0
        while self._waiting and done < work and not incumbent.control.expired:
            _, bound, _, branch = heapq.heappop(self._waiting)
            if not self._settles(bound, gap) and not self._is_leaf(branch):
                done += self._visit(bound, branch, gap) + _VISIT_OVERHEAD
        incumbent.prove(min([self._settled, *(entry[1] for entry in self._waiting)]))
        return done

    def _settles(self, bound: float, gap: float) -> bool:
        """Whether plans with this bound need no closer look. The final proof can then be no higher."""
        if bound < self.incumbent.enough(gap):
            return False
        self._settled = min(self._settled, bound)
        return True

    def _is_leaf(self, branch: _Branch) -> bool:
        """Whether at most one plan is left, which is then tried."""
        if not all(branch.allowed[group].any() for group in branch.groups):
            return True
        whole, allowed = self.restricted, branch.allowed
        if (left := whole.quota.left(branch.required)) < 0:
            return True
        if left == 0:
            allowed = branch.required | (allowed & ~whole.quota.is_new)
        fewest, most = int(branch.required.sum()), int(allowed.sum())
        if most + min(0, whole.quota.left(allowed)) < whole.k:
            return True
        if fewest < most if whole.k == ANY_NUMBER else fewest < whole.k < most:
            return False
        plan = whole.sites[branch.required if fewest == whole.k else allowed]
        if len(plan) > 0 and whole.k in (ANY_NUMBER, len(plan)):
            self.incumbent.offer(plan, whole)
        return True

    def _visit(self, bound: float, branch: _Branch, gap: float) -> float:
        incumbent, whole = self.incumbent, self.restricted
        self.visited += 1
        part = self._relaxed(branch, bound)
        step_size = min(_LONGEST_STEP, 2 * math.sqrt(1 - max(bound, 0.0) / incumbent.cost))
        ascent = Ascent(part, branch.multipliers, np.maximum(branch.usage[branch.allowed], 0.001), step_size)
        ascent.maximise(_STEPS, incumbent.enough(gap), patience=_PATIENCE, control=incumbent.control)
        bound = max(bound, ascent.bound)
        if bound < incumbent.enough(gap):
            plan = rounded(part, ascent.usage)
            if self.visited % _VISITS_BETWEEN_SEARCHES == 1:
                plan = swap_search(whole, plan, incumbent.control)
            incumbent.offer(plan, whole)
        if not self._settles(bound, gap):
            self._split(bound, branch, ascent, gap)
        return ascent.work + 2 * whole.pairs

    def _relaxed(self, branch: _Branch, bound: float) -> Restricted:
        """The node's restricted problem. Each group becomes a client that only its sites serve, free."""
        whole, incumbent = self.restricted, self.incumbent
        multipliers = branch.multipliers[: len(whole.caps)]
        reach = np.maximum(_BOX * multipliers, self._least_reach)
        part = whole._replace(required=branch.required).narrowed(branch.allowed, reach)
        if not branch.groups:
            return part
        members = [group[branch.allowed[group]] for group in branch.groups]
        column = (np.cumsum(branch.allowed) - 1)[np.concatenate(members)]
        client = np.repeat(np.arange(len(members)) + len(multipliers), [len(group) for group in members])
        order = np.argsort(column, kind="stable")
        start, clients, costs = part.columns
        at = start[column[order]]
        columns = Columns(
            start + offsets(np.bincount(column, minlength=len(part.sites))),
            np.insert(clients, at, client[order]),
            np.insert(costs, at, 0.0),
        )
        cap = max(3 * incumbent.cost / len(incumbent.sites), 2 * (incumbent.cost - bound))
        return part._replace(columns=columns, caps=np.append(part.caps, np.full(len(members), cap)))

    def _split(self, bound: float, branch: _Branch, ascent: Ascent, gap: float) -> None:
        """Fix sites by reduced cost, and branch on the most fractional of the others."""
        part, places = ascent.restricted, np.flatnonzero(branch.allowed)
        fixing = reduced_cost_fixing(ascent.multipliers, ascent.net_saving, part.required, part.k, part.quota)
        decided = fixing.if_flipped >= self.incumbent.enough(gap)
        self._settles(fixing.if_flipped[decided].min(initial=math.inf), gap)
        allowed, required, usage = branch.allowed.copy(), branch.required.copy(), np.zeros(len(branch.usage))
        allowed[places[decided & ~fixing.chosen]] = False
        required[places[decided & fixing.chosen]] = True
        usage[places] = ascent.usage
        branch = _Branch(allowed, required, branch.groups, ascent.multipliers, usage)
        if self._is_leaf(branch):
            return
        pick = int(np.where(decided, np.inf, np.abs(ascent.usage - _BRANCHING_VALUE)).argmin())
        cluster = places[_similar_sites(ascent, pick, ~decided)]
        implied = any(np.isin(group[allowed[group]], cluster).all() for group in branch.groups)
        if len(cluster) > 1 and not implied:
            multipliers = np.append(ascent.multipliers, 0.0)
            opened = branch._replace(groups=(*branch.groups, cluster), multipliers=multipliers)
        else:
            cluster = places[[pick]]
            opened = branch._replace(required=required.copy())
            opened.required[cluster] = True
        closed = branch._replace(allowed=allowed.copy())
        closed.allowed[cluster] = False
        self._add(bound, closed)
        self._add(bound, opened)


def _similar_sites(ascent: Ascent, site: int, free: Mask) -> Offsets:
    """The ``free`` sites most like ``site``, while their variables sum to clearly less than 1."""
    part, multipliers = ascent.restricted, ascent.multipliers
    pairs = slice(part.columns.start[site], part.columns.start[site + 1])
    clients, beaten = part.columns.client[pairs], multipliers.copy()
    beaten[clients] = np.minimum(multipliers[clients], part.columns.cost[pairs])
    shared = ascent.net_saving + part.opening - part.columns.savings(beaten)
    alike = np.flatnonzero(free & (shared > _SIMILARITY * shared[site]))
    alike = alike[np.argsort(-shared[alike], kind="stable")]
    return alike[np.cumsum(ascent.usage[alike]) < _MOST_CLUSTER_USAGE]
