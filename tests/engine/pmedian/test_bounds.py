"""A bound is cut off at the incumbent's cost, so one that is too high shows only beside a poor plan."""

import numpy as np

from geoplan.engine.control import Control
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.costs.priced import Surcharge, priced
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.pricing import Pricing
from tests.engine.pmedian.test_search import plain


def test_pricing_gives_the_lagrangian_bound_of_the_whole_problem():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        trips, unit, limit = rng.random((12, 40)), rng.random(40) / 2, rng.uniform(0.05, 0.5, 12)
        rent, closing, required = rng.random(40), rng.random(40) * (rng.random(40) < 0.2), np.arange(40) == 0
        costs = priced(MatrixCosts(trips), unit, surcharge=Surcharge(0.1, limit), keep=False)
        problem = plain(costs, 3, opening=rent, closing=closing, required=required).normalised()
        matrix, multipliers = trips + unit + 0.1 * (trips > limit[:, None]), rng.uniform(0.2, 0.7, 12)
        reduced = rent - closing - np.maximum(multipliers[:, None] - matrix, 0).sum(axis=0)
        expected = multipliers.sum() + closing.sum() + reduced[0] + np.sort(reduced[1:])[:2].sum()
        poor = np.sort(np.append(0, 1 + np.argsort(reduced[1:])[-2:])).astype(np.int32)
        incumbent = Incumbent(problem, Control(), poor, 0.0)
        Pricing(incumbent).price_at(multipliers, poor)
        assert abs(incumbent.bound + problem.constant - max(expected, problem.constant)) < 1e-9
