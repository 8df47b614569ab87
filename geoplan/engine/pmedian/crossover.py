"""The best of two plans, district by district.

Two good plans agree on most sites and differ in patches that share no client. Each patch can be taken from
either plan, and a small knapsack keeps the number of sites right.
"""

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets
from geoplan._util.kernels import kernel
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist

_MOST_SITES_MOVED = 64


def merge(shortlist: Shortlist, ours: Indices, theirs: Indices) -> Indices:
    """A plan of sites from both that costs no more, on the shortlist, than ``ours``."""
    differing = np.setxor1d(ours, theirs, assume_unique=True)
    if len(differing) == 0:
        return ours
    index = np.full(int(shortlist.sites[-1]) + 2, -1, np.int32)  # the last entry answers for "no site"
    index[differing] = np.arange(len(differing))
    here, there = shortlist.nearest(ours), shortlist.nearest(theirs)
    patch = _patches(index[here.site], index[there.site], len(differing))

    owner = np.maximum(index[here.site], index[there.site])
    affected = owner >= 0
    arriving = np.where(np.isin(differing, theirs), 1, -1)
    change = np.bincount(patch, arriving * shortlist.opening[shortlist.positions(differing)]).astype(float)
    change += np.bincount(patch[owner[affected]], (there.first - here.first)[affected], len(change))
    added = np.bincount(patch, arriving).astype(np.int64) * (shortlist.k != ANY_NUMBER)
    taken = (added == 0) & (change < 0)
    uneven = np.flatnonzero(added)
    taken[uneven[_balanced(added[uneven], change[uneven])]] = True
    merged = np.setxor1d(ours, differing[taken[patch]], assume_unique=True)
    return merged if len(merged) else ours


def _balanced(added: Offsets, change: Floats) -> Offsets:
    """The patches whose ``added`` sites sum to 0 at the least total ``change``."""
    surplus = np.arange(-_MOST_SITES_MOVED, _MOST_SITES_MOVED + 1)
    best, used = np.where(surplus == 0, 0.0, np.inf), []
    for count, cost in zip(added, change, strict=True):
        with_it = np.where(np.abs(surplus - count) <= _MOST_SITES_MOVED, np.roll(best, count) + cost, np.inf)
        used.append(with_it < best)
        best = np.minimum(best, with_it)
    picked, at = [], _MOST_SITES_MOVED
    for item in reversed(range(len(added))):
        if used[item][at]:
            picked.append(item)
            at -= added[item]
    return np.array(picked, np.int64)


@kernel
def _root(parent: Indices, site: int | np.int64) -> int | np.int64:
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site


@kernel
def _patches(one: Indices, other: Indices, count: int) -> Indices:
    """Label the sites so that any two that serve the same client, one in each plan, share a label."""
    parent = np.empty(count, np.int32)
    for site in range(count):
        parent[site] = site
    for client in range(len(one)):
        if one[client] >= 0 and other[client] >= 0:
            parent[_root(parent, np.int64(one[client]))] = _root(parent, np.int64(other[client]))
    for site in range(count):
        parent[site] = _root(parent, site)
    return parent
