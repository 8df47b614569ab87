"""Where clients crowd along the streets, a problem in which each crowd is one client.

Its best plan and prices are nearly those of the whole problem, which then needs little more than one pricing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.pmedian.descent import coreset_of
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.restricted import in_total, per_unit
from geoplan.engine.problem import Problem

_FEWEST_CROWDS, _CROWDS_PER_SITE = 15_000, 200
# Unless the searches shrink by this factor, solving twice does not pay.
_LEAST_GAIN = 3


class Crowds(NamedTuple):
    """``crowd`` is each client's position in ``problem``, or -1 if it is near none."""

    problem: Problem
    crowd: Indices

    @staticmethod
    def of(standing: Standing, rng: np.random.Generator) -> "Crowds | None":
        problem, size = standing.problem, max(_FEWEST_CROWDS, _CROWDS_PER_SITE * len(standing.sites))
        if len(problem.weights) < _LEAST_GAIN * size:
            return None
        leaders = coreset_of(standing, size, rng)[0]
        if (crowd := problem.costs.nearest_clients(leaders)) is None:
            return None
        costs = problem.costs.coarsened(leaders)
        if _LEAST_GAIN * costs.column_work > problem.costs.column_work:
            return None
        weights = np.bincount(crowd + 1, problem.weights, len(leaders) + 1)[1:].astype(np.float64)
        return Crowds(replace(problem, costs=costs, weights=weights, penalty=problem.penalty[leaders]), crowd)

    def shared_out(self, prices: Floats, standing: Standing) -> Floats:
        """Each client offers what its crowd does for a unit of weight; a loner, what it pays now."""
        rates = per_unit(prices, self.problem.weights)[self.crowd]
        return np.where(self.crowd < 0, standing.nearest.first, in_total(rates, standing.problem.weights))
