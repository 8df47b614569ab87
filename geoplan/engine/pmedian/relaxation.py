"""The Lagrangian bound at given prices, and what it says about each site.

Offer each client a price. A site's profit is what its clients would save against their prices, less its
opening cost. No plan costs less than the sum of the prices less the profit of the most profitable sites.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.engine.pmedian.restricted import ANY_NUMBER

# Rounding in the sums, as a share of their terms, is far below this; the bound gives it up to stay valid.
_ROUNDING = 1e-13


class Verdict(NamedTuple):
    """``if_flipped`` bounds the plans that close a ``chosen`` site, or open one that is not."""

    bound: float
    chosen: Mask
    if_flipped: Floats


def _chosen(profit: Floats, required: Mask, k: int) -> Offsets:
    """The most profitable sites that a plan may hold."""
    rank = np.where(required, np.inf, profit)
    count = max(1, int(np.count_nonzero(rank > 0))) if k == ANY_NUMBER else k
    return rank.argpartition(-count)[-count:]


def _bound(prices: Floats, taken: Floats) -> float:
    offered = float(prices.sum())
    return offered - float(taken.sum()) - _ROUNDING * (offered + float(np.abs(taken).sum()))


def lower_bound(prices: Floats, profit: Floats, required: Mask, k: int) -> float:
    return _bound(prices, profit[_chosen(profit, required, k)])


def judge(prices: Floats, profit: Floats, required: Mask, k: int) -> Verdict:
    chosen = np.zeros(len(profit), bool)
    chosen[_chosen(profit, required, k)] = True
    bound = _bound(prices, profit[chosen])
    last_in = profit[chosen & ~required].min(initial=np.inf)
    first_out = profit[~chosen].max(initial=-np.inf)
    if k == ANY_NUMBER:
        # Nothing need make way for a site or take its place, unless it is the only one.
        last_in, first_out = min(last_in, 0.0), (first_out if chosen.sum() == 1 else 0.0)
    regret = np.where(chosen, profit - first_out, last_in - profit)
    return Verdict(bound, chosen, np.where(required, np.inf, bound + regret))
