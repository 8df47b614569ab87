"""The Lagrangian bound at given prices, and what it says about each site.

Offer each client a price. A site's profit is what its clients would save against their prices, less its
opening cost. No plan costs less than the sum of the prices less the profit of the most profitable sites.
"""

from typing import NamedTuple

import numpy as np

from geoplan.arrays import Floats, Indices, Mask
from geoplan.engine.kernels import kernel
from geoplan.engine.shortlist import ANY_NUMBER

# Rounding in the sums, as a share of their terms, is far below this; the bound gives it up to stay valid.
_ROUNDING = 1e-13


class Verdict(NamedTuple):
    """``if_flipped`` bounds the plans that close a ``chosen`` site, or open one that is not."""

    bound: float
    chosen: Mask
    if_flipped: Floats


def judge(prices: Floats, profit: Floats, required: Mask, k: int) -> Verdict:
    order = np.arange(len(profit), dtype=np.int32)
    chosen = np.zeros(len(profit), bool)
    chosen[order[: choose(profit, required, k, order)]] = True
    offered, taken = float(prices.sum()), profit[chosen]
    bound = offered - float(taken.sum()) - _ROUNDING * (offered + float(np.abs(taken).sum()))
    last_in = profit[chosen & ~required].min(initial=np.inf)
    first_out = profit[~chosen].max(initial=-np.inf)
    if k == ANY_NUMBER:
        # Nothing need make way for a site or take its place, unless it is the only one.
        last_in, first_out = min(last_in, 0.0), (first_out if len(taken) == 1 else 0.0)
    regret = np.where(chosen, profit - first_out, last_in - profit)
    return Verdict(bound, chosen, np.where(required, np.inf, bound + regret))


@kernel
def choose(profit: Floats, required: Mask, k: int, order: Indices) -> int:
    """Move the most profitable sites that a plan may hold to the front of ``order``; return their number."""
    fixed = gainful = 0
    for index in range(len(order)):
        site = order[index]
        if required[site]:
            order[index], order[fixed] = order[fixed], site
            fixed += 1
        else:
            gainful += profit[site] > 0.0
    count = max(1, fixed + gainful) if k == ANY_NUMBER else k
    low, high = fixed, len(order) - 1
    while low < count <= high:  # Hoare's selection; an ``order`` kept from the last call is nearly done
        pivot, left, right = profit[order[count - 1]], low, high
        while left <= right:
            while profit[order[left]] > pivot:
                left += 1
            while profit[order[right]] < pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if count - 1 <= right:
            high = right
        elif count - 1 >= left:
            low = left
        else:
            break
    return count
