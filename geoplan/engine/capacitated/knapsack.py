"""The Lagrangian bound with capacities, at given radii.

A site's profit is what its clients would save against their radii, less its opening cost, when it takes the
best of them until it is full. Charging any toll per unit of room instead overstates that profit, so the
tolls of the last step price most sites in one pass, and only the contenders are filled exactly.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets
from geoplan._util.kernels import kernel, summing_kernel
from geoplan.engine.costs.columns import Columns


class Quotas(NamedTuple):
    """Between ``least`` and ``most`` of each group of sites open.

    Two groups are disjoint or one holds the other, and the smaller comes first. The last is all the sites.
    """

    groups: Mask
    least: Offsets
    most: Offsets


class Market(NamedTuple):
    """Some of the sites, with the pairs in reach of them. ``tolls`` is updated in place."""

    pairs: Columns
    weights: Floats
    room: Floats
    opening: Floats
    required: Mask
    quotas: Quotas
    tolls: Floats


class Relaxed(NamedTuple):
    """``bound`` is ``inf`` if no set of sites meets the quotas. ``served`` is how often each client is."""

    bound: float
    profit: Floats
    chosen: Mask
    served: Floats


def relax(market: Market, radii: Floats) -> Relaxed:
    profit = _overstated_profits(market.pairs, radii, market.weights, market.tolls)
    profit += market.tolls * market.room - market.opening
    order, chosen = np.argsort(-profit, kind="stable"), np.zeros(len(profit), np.bool_)
    served = np.zeros(len(radii))
    if not _settle(market, radii, profit, order, chosen, served):
        return Relaxed(np.inf, profit, chosen, served)
    offered, taken = float((market.weights * radii).sum()), profit[chosen]
    rounding = 1e-12 * (offered + float(np.abs(taken).sum()))
    return Relaxed(offered - float(taken.sum()) - rounding, profit, chosen, served)


@summing_kernel
def _overstated_profits(pairs: Columns, radii: Floats, weights: Floats, tolls: Floats) -> Floats:
    start, clients, costs = pairs
    profit = np.empty(len(tolls))
    for site in range(len(tolls)):
        total, toll = 0.0, tolls[site]
        for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            client = np.uint32(clients[pair])
            gain = radii[client] - costs[pair] - toll
            total += weights[client] * (gain if gain > 0.0 else 0.0)
        profit[site] = total
    return profit


@kernel
def _settle(
    market: Market, radii: Floats, profit: Floats, order: Offsets, chosen: Mask, served: Floats
) -> bool:
    """Choose sites, and fill the chosen exactly, until that changes nothing."""
    exact, at_the_toll = np.zeros(len(profit), np.bool_), np.empty(len(profit))
    gains, loads, changed = np.empty(len(radii) + 1), np.empty(len(radii) + 1), True
    while changed:
        if not _choose(market.quotas, market.required, profit, order, chosen):
            return False
        changed = False
        for site in range(len(profit)):
            if chosen[site] and not exact[site]:
                profit[site], at_the_toll[site] = _fill(market, radii, site, gains, loads)
                exact[site] = changed = True
        for rank in range(1, len(order)):
            site = order[rank]
            while rank > 0 and profit[order[rank - 1]] < profit[site]:
                order[rank] = order[rank - 1]
                rank -= 1
            order[rank] = site
    start, clients, costs = market.pairs
    for site in range(len(profit)):
        if chosen[site]:
            toll = market.tolls[site]
            for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
                client = np.uint32(clients[pair])
                gain = radii[client] - costs[pair]
                served[client] += (gain > toll) + (gain == toll) * at_the_toll[site]
    return True


@kernel
def _choose(quotas: Quotas, required: Mask, profit: Floats, order: Offsets, chosen: Mask) -> bool:
    """From the smallest group up, take the best sites that a group must have and bar those that it cannot."""
    barred = np.zeros(len(order), np.bool_)
    for site in order:
        chosen[site] = required[site]
    for rule in range(len(quotas.least)):
        group, count = quotas.groups[rule], 0
        for site in order:
            count += group[site] and chosen[site]
        if count > quotas.most[rule]:
            return False
        for site in order:
            if group[site] and not chosen[site] and not barred[site]:
                chosen[site], barred[site] = count < quotas.least[rule], count >= quotas.most[rule]
                count += not barred[site]
        if count < quotas.least[rule]:
            return False
    for site in order:
        chosen[site] |= profit[site] > 0.0 and not barred[site]
    return True


@kernel
def _fill(market: Market, radii: Floats, site: int, gains: Floats, loads: Floats) -> tuple[float, float]:
    """Set the toll at which the site is just full. Return its profit, and the share of ties that it takes."""
    start, clients, costs = market.pairs
    count = 0
    for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
        client = np.uint32(clients[pair])
        gains[count], loads[count] = radii[client] - costs[pair], market.weights[client]
        count += gains[count] > 0.0
    spare, profit, pivot = market.room[site], -market.opening[site], market.tolls[site]
    while count > 0:
        above = equal = worth = 0.0
        for at in range(count):
            above += loads[at] * (gains[at] > pivot)
            worth += loads[at] * gains[at] * (gains[at] > pivot)
            equal += loads[at] * (gains[at] == pivot)
        too_many = above > spare
        if not too_many:
            spare, profit = spare - above, profit + worth
            if equal > spare:
                market.tolls[site] = pivot
                return profit + spare * pivot, spare / equal
            spare, profit = spare - equal, profit + equal * pivot
        left = 0
        for at in range(count):
            gain = gains[at]
            gains[left], loads[left] = gain, loads[at]
            left += gain > pivot if too_many else gain < pivot
        count, pivot = left, gains[left // 2]
    market.tolls[site] = 0.0
    return profit, 0.0


def of_some(market: Market, kept: Indices, caps: Floats) -> Market:
    """The ``kept`` sites, and the pairs below ``caps``."""
    quotas = market.quotas._replace(groups=np.ascontiguousarray(market.quotas.groups[:, kept]))
    room, opening, required = market.room[kept], market.opening[kept], market.required[kept]
    return Market(
        market.pairs.below(caps, kept), market.weights, room, opening, required, quotas, market.tolls[kept]
    )
