"""Vertex substitution (Teitz and Bart 1968): swap, add or drop one site at a time.

Each client knows its nearest and second-nearest open site, and each open site what closing it would cost.
One pass over a closed site's column then evaluates its swap with every open site (Whitaker 1983).
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted

_PAIRS_BETWEEN_CHECKS = 20_000_000


class _Search(NamedTuple):
    """Sites are column positions; one past the last stands for "none".

    ``order`` lists the open sites first and ``rank`` is its inverse. Each client has a linked list of the
    open sites in its reach, which begins at ``chain``; ``counters`` holds the number of open sites, the first
    free link, the first link never used, the next site to try, how many have failed in a row and how many
    more new sites the quota admits.
    """

    order: Indices
    rank: Indices
    loss: Floats
    nearest: Indices
    first: Floats
    second: Floats
    chain: Indices
    link_next: Indices
    link_site: Indices
    link_cost: Floats
    counters: Indices


_OPEN, _FREE_LINK, _NEW_LINK, _NEXT_TRY, _FAILURES, _NEW_LEFT = range(6)


def swap_search(restricted: Restricted, start: Indices, control: Control) -> Indices:
    """Improve ``start``, with the required sites, at least k and within the quota, until no move helps."""
    width, clients = len(restricted.sites), len(restricted.caps)
    lengths = np.diff(restricted.columns.start)
    most_open = width if restricted.k == ANY_NUMBER else len(start) + 1
    links = min(restricted.pairs, most_open * int(lengths.max()))
    search = _Search(
        order=np.arange(width, dtype=np.int32),
        rank=np.arange(width, dtype=np.int32),
        loss=np.append(np.where(restricted.required, np.inf, -restricted.opening), np.inf),
        nearest=np.full(clients, width, np.int32),
        first=restricted.caps.copy(),
        second=restricted.caps.copy(),
        chain=np.full(clients, -1, np.int32),
        link_next=np.empty(links, np.int32),
        link_site=np.empty(links, np.int32),
        link_cost=np.empty(links),
        counters=indices([0, -1, 0, 0, 0, restricted.quota.most]),
    )
    _begin(restricted, search, restricted.positions(start))
    # Above the rounding that gathers in ``loss``, so that equal plans cannot take turns for ever.
    least_gain = 1e-12 * float(restricted.caps.sum() + restricted.opening[restricted.positions(start)].sum())
    while search.counters[_FAILURES] < width and not control.expired:
        _try_moves(restricted, search, least_gain)
    return np.sort(restricted.sites[search.order[: search.counters[_OPEN]]])


@kernel
def _toggle(restricted: Restricted, search: _Search, site: int | np.int64) -> None:
    """Open a closed site, or close an open one."""
    order, rank, loss, nearest, first, second, chain, link_next, link_site, link_cost, counters = search
    opening = rank[site] >= counters[_OPEN]
    border = counters[_OPEN] if opening else counters[_OPEN] - 1
    counters[_OPEN] += 1 if opening else -1
    if restricted.quota.most >= 0 and restricted.quota.is_new[site]:
        counters[_NEW_LEFT] -= 1 if opening else -1
    order[rank[site]], rank[order[border]] = order[border], rank[site]
    order[border], rank[site] = site, border
    for pair in range(restricted.columns.start[site], restricted.columns.start[site + 1]):
        client, cost = restricted.columns.client[pair], restricted.columns.cost[pair]
        # A chain is kept in order of cost, so its first two links are the nearest two sites.
        before, link = -1, chain[client]
        while link >= 0 and (link_cost[link] <= cost if opening else link_site[link] != site):
            before, link = link, link_next[link]
        if opening:
            follower = counters[_FREE_LINK]
            if follower >= 0:
                counters[_FREE_LINK] = link_next[follower]
            else:
                follower = counters[_NEW_LINK]
                counters[_NEW_LINK] += 1
            link_next[follower], link_site[follower], link_cost[follower] = link, site, cost
        else:
            follower = link_next[link]
            link_next[link], counters[_FREE_LINK] = counters[_FREE_LINK], link
        if before >= 0:
            link_next[before] = follower
        else:
            chain[client] = follower
        loss[nearest[client]] -= second[client] - first[client]
        link, cap = chain[client], restricted.caps[client]
        nearest[client] = link_site[link] if link >= 0 else len(order)
        first[client] = link_cost[link] if link >= 0 else cap
        second[client] = link_cost[link_next[link]] if link >= 0 and link_next[link] >= 0 else cap
        loss[nearest[client]] += second[client] - first[client]


@kernel
def _weakest(search: _Search) -> int:
    weakest = len(search.order)
    for site in search.order[: search.counters[_OPEN]]:
        if search.loss[site] < search.loss[weakest]:
            weakest = site
    return weakest


@kernel
def _begin(restricted: Restricted, search: _Search, start: Indices) -> None:
    for site in start:
        _toggle(restricted, search, np.int64(site))
    while restricted.k != ANY_NUMBER and search.counters[_OPEN] > restricted.k:
        _toggle(restricted, search, _weakest(search))


@kernel
def _try_moves(restricted: Restricted, search: _Search, least_gain: float) -> None:
    start, clients, costs = restricted.columns
    loss, counters = search.loss, search.counters
    nearest, first, second = search.nearest, search.first, search.second
    width, any_number = len(search.order), restricted.k == ANY_NUMBER
    relief, touched = np.zeros(width + 1), np.empty(width + 2, np.int32)
    weakest, work = _weakest(search), 0
    while counters[_FAILURES] < width and work < _PAIRS_BETWEEN_CHECKS:
        site = np.int64(counters[_NEXT_TRY])
        counters[_NEXT_TRY] = (site + 1) % width
        counters[_FAILURES] += 1
        work += start[site + 1] - start[site] + 1
        if search.rank[site] < counters[_OPEN]:
            if not (any_number and loss[site] < -least_gain and counters[_OPEN] > 1):
                continue
            leaving = width
        else:
            gain, count = -restricted.opening[site], 0
            for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
                client, cost = np.uint32(clients[pair]), costs[pair]
                # What the client would be spared, thanks to this site, if its nearest were closed.
                spared = second[client] - max(cost, first[client])
                gain += max(first[client] - cost, 0.0)
                if spared > 0.0:
                    owner = np.uint32(nearest[client])
                    if relief[owner] == 0.0:
                        touched[count] = owner
                        count += 1
                    relief[owner] += spared
            leaving, least_loss = weakest, loss[weakest]
            only_for_new = counters[_NEW_LEFT] == 0 and restricted.quota.is_new[site]
            if only_for_new:
                leaving, least_loss = width, np.inf
                for owner in search.order[: counters[_OPEN]]:
                    if restricted.quota.is_new[owner] and loss[owner] - relief[owner] < least_loss:
                        leaving, least_loss = owner, loss[owner] - relief[owner]
            for owner in touched[:count]:
                if not only_for_new and loss[owner] - relief[owner] < least_loss:
                    leaving, least_loss = owner, loss[owner] - relief[owner]
                relief[owner] = 0.0
            if any_number and least_loss > 0.0 and not only_for_new:
                leaving, least_loss = width, 0.0
            if not gain - least_loss > least_gain:
                continue
        _toggle(restricted, search, site)
        if leaving < width:
            _toggle(restricted, search, leaving)
        weakest = _weakest(search)
        counters[_FAILURES] = 0
        work += 10 * (start[site + 1] - start[site]) + counters[_OPEN]
