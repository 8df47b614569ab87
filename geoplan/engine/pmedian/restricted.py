"""The restricted problem: some of the sites, and only their cheap pairs. The kernels work on it."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import BYTES_PER_PAIR, Columns, TwoNearest
from geoplan.engine.problem import Problem, Quota

ANY_NUMBER = -1
_COPIES_HELD = 4


class Restricted(NamedTuple):
    """Costs are multiplied by their client's weight, and no client pays more than its cap.

    A plan of these sites therefore costs at most what it really does, and exactly that if it brings every
    client below its cap. ``sites`` ascend; ``opening``, ``required`` and ``quota`` follow them.
    """

    sites: Indices
    columns: Columns
    caps: Floats
    opening: Floats
    required: Mask
    k: int
    quota: Quota

    @staticmethod
    def of(problem: Problem, sites: Indices, caps: Floats, control: Control) -> "Restricted":
        columns = problem.costs.all_columns(sites, per_unit(caps, problem.weights), control)
        columns.weigh(problem.weights)
        k = ANY_NUMBER if problem.k is None else problem.k
        opening, required, quota = problem.opening[sites], problem.required[sites], problem.quota.of(sites)
        return Restricted(sites, columns, caps, opening, required, k, quota)

    @property
    def pairs(self) -> int:
        return len(self.columns.client)

    def positions(self, sites: Indices) -> Indices:
        return indices(np.searchsorted(self.sites, sites))

    def narrowed(self, kept: Mask, caps: Floats) -> "Restricted":
        caps = np.minimum(caps, self.caps)
        columns = self.columns.below(caps, indices(np.flatnonzero(kept)))
        opening, required, quota = self.opening[kept], self.required[kept], self.quota.of(kept)
        return Restricted(self.sites[kept], columns, caps, opening, required, self.k, quota)

    def nearest(self, sites: Indices) -> TwoNearest:
        return TwoNearest.within(self.caps).add(self.columns, self.positions(sites), sites)

    def cost(self, sites: Indices) -> float:
        return float(self.nearest(sites).first.sum() + self.opening[self.positions(sites)].sum())


def pair_budget(control: Control) -> float:
    """The most pairs that a restricted problem may hold, leaving room for its working copies."""
    return control.memory / BYTES_PER_PAIR / _COPIES_HELD


def per_unit(amounts: Floats, weights: Floats) -> Floats:
    return np.divide(amounts, weights, out=np.zeros(len(weights)), where=weights > 0)


def in_total(rates: Floats, weights: Floats) -> Floats:
    """``rates * weights``, where no weight makes even an infinite rate free."""
    return np.multiply(rates, weights, out=np.zeros(len(weights)), where=weights > 0)
