"""Best-first branch and bound on single sites, for problems whose bounds come from whole searches."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Indices, Mask, Offsets
from geoplan.engine.control import Control
from geoplan.engine.problem import Quota

_WITHOUT_A_PLAN = 5  # times as many nodes, since a refusal is worse than a wait


class Node(NamedTuple):
    """The plans that open the required sites and none of the excluded."""

    required: Mask
    excluded: Mask

    @staticmethod
    def of_plan(sites: Indices, count: int) -> "Node":
        is_open = np.isin(np.arange(count), sites)
        return Node(is_open, ~is_open)

    @property
    def undecided(self) -> Mask:
        return ~self.required & ~self.excluded

    def holds(self, sites: Indices) -> bool:
        return not self.excluded[sites].any() and bool(self.required[sites].sum() == self.required.sum())

    def tightened(self, k: int | None, quota: Quota) -> "Node | None":
        """With the sites decided that k and the quota leave no choice about; ``None`` if it holds no plan."""
        required, excluded = self
        if quota.left(required) == 0:
            excluded = excluded | (quota.is_new & ~required)
        most = len(quota.admitted(np.flatnonzero(~excluded)))
        if not quota.allows(required) or most < (k or 1) or required.sum() > (k or most):
            return None
        if required.sum() == k:
            return Node(required, ~required)
        return Node(~excluded if (~excluded).sum() == (k or 1) else required, excluded)


Visit = Callable[[Node], tuple[float, Indices | Offsets]]
"""It looks for plans in a node, and returns a bound on them and the sites most worth branching on."""


def explore(
    root: Node,
    k: int | None,
    quota: Quota,
    visit: Visit,
    enough: Callable[[], float],
    control: Control,
    most_nodes: float,
) -> float:
    """A bound on all the plans, raised until it is ``enough()``. The root is visited even if time is up."""
    waiting, serial, settled, visited = [(0.0, 0, root)], itertools.count(1), math.inf, 0
    while waiting:
        patience = most_nodes * (_WITHOUT_A_PLAN if math.isinf(enough()) else 1)
        if visited and (waiting[0][0] >= enough() or visited >= patience or control.expired):
            break
        inherited, _, loose = heapq.heappop(waiting)
        if (node := loose.tightened(k, quota)) is None:
            continue
        (bound, preferred), visited = visit(node), visited + 1
        bound, undecided = max(bound, inherited), node.undecided
        if bound >= enough() or not undecided.any():
            settled = min(settled, bound)
            continue
        site = np.arange(len(undecided)) == [*preferred[undecided[preferred]], undecided.argmax()][0]
        for child in (Node(node.required | site, node.excluded), Node(node.required, node.excluded | site)):
            # Of equal bounds the newest comes first, so that the search gets down to whole plans.
            heapq.heappush(waiting, (bound, -next(serial), child))
    return min(settled, waiting[0][0] if waiting else math.inf)
