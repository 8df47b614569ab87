"""Trying every plan of the few sites that the bound has left, at fixed prices.

A plan costs the sum of the prices less its sites' profits, plus two kinds of waste: savings that two of its
sites both counted on, and what clients pay above their price. Waste only grows as sites are decided, so one
pass over a column updates a partial plan's bound. That is far cheaper than a branch with prices of its own.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist

# Rounding in the running sums, as a share of their terms, is far below this.
_ROUNDING = 1e-12
_STEP_OVERHEAD = 20  # in pairs


class _Trial(NamedTuple):
    """Sites are decided in ``order``, to which ``profit`` and ``opened`` refer.

    ``hope[depth, n]`` is the most that n of the sites from ``depth`` on can profit. For each pair,
    ``fallback`` is the least that its client would pay at a later site, and ``before`` what it paid at the
    earlier ones that are open.
    """

    order: Indices
    profit: Floats
    hope: Floats
    paid: Floats
    fallback: Floats
    before: Floats
    opened: Mask
    best: Mask


def enumerate_plans(standing: Standing, shortlist: Shortlist, prices: Floats, work: float) -> float:
    """Find and prove the best plan, unless that takes more than ``work``; return the work done.

    ``shortlist`` holds every site that a better plan could use.
    """
    width, prices = len(shortlist.sites), np.minimum(prices, shortlist.caps)
    profit = shortlist.columns.savings(prices) - shortlist.opening
    order = np.lexsort((-profit, ~shortlist.required)).astype(np.int32)
    trial = _Trial(
        order,
        profit[order],
        _hopes(profit[order], shortlist),
        shortlist.caps.copy(),
        *np.empty((2, shortlist.pairs)),
        *np.zeros((2, width), bool),
    )
    bound, done = _try_all(shortlist, trial, prices, standing.cutoff, work)
    if trial.best.any():
        standing.offer(np.sort(shortlist.sites[order[trial.best]]), shortlist)
    if done <= work:
        standing.prove(bound - _ROUNDING * float(prices.sum() + np.abs(profit).sum()))
    return done


def _hopes(profit: Floats, shortlist: Shortlist) -> Floats:
    width = len(profit)
    later = np.where(np.arange(width) >= np.arange(width + 1)[:, None], profit, -np.inf)
    if shortlist.k == ANY_NUMBER:
        gains: Floats = np.maximum(later, 0.0).sum(axis=1, keepdims=True)
        return gains
    return np.cumsum(np.c_[np.zeros(width + 1), -np.sort(-later)[:, : shortlist.k]], axis=1)


@kernel
def _try_all(
    shortlist: Shortlist, trial: _Trial, prices: Floats, cutoff: float, work: float
) -> tuple[float, int]:
    """Depth first, opening before shutting. Return the least cost or bound met, and the pairs read."""
    order, profit, hope, paid, fallback, before, opened, best = trial
    start, clients, costs = shortlist.columns
    width, counted = len(order), int(shortlist.k != ANY_NUMBER)
    for depth in range(width - 1, -1, -1):
        for pair in range(start[order[depth]], start[order[depth] + 1]):
            fallback[pair] = paid[clients[pair]]
            paid[clients[pair]] = min(fallback[pair], costs[pair])
    # What the decided sites cost at least, at each depth; then the same had the site there been shut.
    so_far, if_shut = np.zeros(width + 1), np.zeros(width)
    for each in range(len(paid)):
        so_far[0] += max(prices[each], paid[each])
        paid[each] = shortlist.caps[each]
    depth, missing, least, done = 0, shortlist.k * counted, np.inf, 0
    while done <= work:
        bound = so_far[depth] - hope[depth, missing]
        if bound <= cutoff and depth < width and missing >= counted:
            site, twice, above = order[depth], 0.0, 0.0
            for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
                client, cost = np.uint32(clients[pair]), costs[pair]
                price, now = prices[client], paid[client]
                twice += max(price - max(cost, now), 0.0)
                above += max(min(now, fallback[pair]) - max(cost, price), 0.0)
                before[pair], paid[client] = now, min(now, cost)
            so_far[depth + 1] = so_far[depth] + twice - profit[depth]
            if_shut[depth] = np.inf if shortlist.required[site] else so_far[depth] + above
            opened[depth] = True
            depth, missing = depth + 1, missing - counted
            done += 2 * (start[site + 1] - start[site]) + _STEP_OVERHEAD
            continue
        if bound <= cutoff:  # a whole plan
            bound, size = 0.0, 0
            for each in range(len(paid)):
                bound += paid[each]
            for decided in range(depth):
                bound += shortlist.opening[order[decided]] * opened[decided]
                size += opened[decided]
            bound, done = bound if size else np.inf, done + len(paid)
            if bound <= cutoff:
                cutoff = bound * (1 - _ROUNDING)
                for decided in range(width):
                    best[decided] = opened[decided]
        least = min(least, bound)
        while depth > 0 and not opened[depth - 1]:
            depth -= 1
        if depth == 0:
            break
        site = order[depth - 1]
        for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            paid[np.uint32(clients[pair])] = before[pair]
        opened[depth - 1], so_far[depth], missing = False, if_shut[depth - 1], missing + counted
    return least, done
