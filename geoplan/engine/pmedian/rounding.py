"""Primal heuristics that turn the LP relaxation's solution into plans: rounding, diving and crossover."""

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets
from geoplan._util.kernels import in_threads, kernel
from geoplan.engine.control import Control
from geoplan.engine.pmedian.ascent import Ascent
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted
from geoplan.engine.pmedian.swaps import swap_search

# Fixed, not the number of cores, so that the plan is the same on any machine.
_DIVES = 2
_SITES_PER_OPEN_SITE = 4
_DIVE_STEP = 0.02
_FIRST_DISCOUNT, _LAST_DISCOUNT = 0.003, 1.0
_NOISE = 0.15
_DECIDED = 0.1
_IN_USE = 0.01  # sites with smaller variables dive only if their reduced cost is low
_BOX = 1.5  # a multiplier may rise by this factor in a dive
_MOST_SITES_MOVED = 64


def rounded(restricted: Restricted, usage: Floats) -> Indices:
    """The plan of the sites with the largest variables."""
    count = restricted.k
    if count == ANY_NUMBER:
        count = max(1, round(usage.sum()), int(restricted.required.sum()))
    ranked = np.argsort(-(usage + 2 * restricted.required), kind="stable")
    return np.sort(restricted.sites[restricted.quota.admitted(ranked)[:count]])


def round_and_dive(
    incumbent: Incumbent, restricted: Restricted, ascent: Ascent, stages: int, rng: np.random.Generator
) -> float:
    """Dive from ``ascent``, swap, and cross the results with the incumbent; return the work done.

    More ``stages`` make slower and better dives. With none, the site variables are simply rounded.
    """
    control, usage = incumbent.control, ascent.usage
    if stages == 0 or _is_decided(usage):
        plans, work = [swap_search(restricted, rounded(restricted, usage), control)], 0.0
    else:
        kept = restricted.quota.with_old(usage > _IN_USE) | restricted.required
        ranked = np.argsort(-ascent.net_saving, kind="stable")
        kept[ranked[: _SITES_PER_OPEN_SITE * len(incumbent.sites)]] = True
        if restricted.quota.applies:
            kept[restricted.quota.admitted(ranked)[: len(incumbent.sites)]] = True
        core = restricted.narrowed(kept, np.where(ascent.multipliers > 0, _BOX * ascent.multipliers, np.inf))
        start = np.maximum(usage[kept], _IN_USE)

        def attempt(noise: Floats) -> tuple[Indices, float]:
            dive = _dive(Ascent(core, ascent.multipliers, start, _DIVE_STEP), stages, noise, control)
            return swap_search(restricted, rounded(core, dive.usage), control), dive.work

        attempts = in_threads(attempt, rng.normal(0, _NOISE, (_DIVES, len(start))))
        plans, work = [plan for plan, _ in attempts], sum(work for _, work in attempts)

    plans = sorted([incumbent.sites, *plans], key=restricted.cost)
    best = plans[0]
    for other in plans[1:]:
        best = crossover(restricted, best, other)
    incumbent.offer(best, restricted)
    return work + 8 * len(plans) * restricted.pairs


def _is_decided(usage: Floats) -> bool:
    return bool((usage * (1 - usage)).max() < _DECIDED)


def _dive(ascent: Ascent, stages: int, noise: Floats, control: Control) -> Ascent:
    """Lower the cost of the sites with large variables, ever more, until all are near 0 or 1.

    All parts of the map are rounded at once, and the multipliers keep them consistent.
    """
    for discount in np.geomspace(_FIRST_DISCOUNT, _LAST_DISCOUNT, stages):
        usage = ascent.usage
        ascent.perturb(discount * usage * (1 + 4 * noise * (1 - usage)), _DIVE_STEP)
        if _is_decided(ascent.usage) or control.expired:
            break
    return ascent


def crossover(restricted: Restricted, ours: Indices, theirs: Indices) -> Indices:
    """Partition crossover: a plan of sites from both whose restricted cost is at most that of ``ours``.

    Two good plans differ in components that share no client. Each component can be taken from either plan,
    and a small knapsack keeps the number of sites right.
    """
    differing = np.setxor1d(ours, theirs, assume_unique=True)
    if len(differing) == 0:
        return ours
    index = np.full(int(restricted.sites[-1]) + 2, -1, np.int32)  # the last entry answers for "no site"
    index[differing] = np.arange(len(differing))
    here, there = restricted.nearest(ours), restricted.nearest(theirs)
    component = _components(index[here.site], index[there.site], len(differing))

    owner = np.maximum(index[here.site], index[there.site])
    affected = owner >= 0
    arriving = np.where(np.isin(differing, theirs), 1, -1)
    opening = restricted.opening[restricted.positions(differing)]
    change = np.bincount(component, arriving * opening).astype(float)
    change += np.bincount(component[owner[affected]], (there.first - here.first)[affected], len(change))
    added = np.bincount(component, arriving).astype(np.int64) * (restricted.k != ANY_NUMBER)
    taken = (added == 0) & (change < 0)
    uneven = np.flatnonzero(added)
    taken[uneven[_balanced(added[uneven], change[uneven])]] = True
    merged = np.setxor1d(ours, differing[taken[component]], assume_unique=True)
    return merged if len(merged) and restricted.quota.allows(restricted.positions(merged)) else ours


def _balanced(added: Offsets, change: Floats) -> Offsets:
    """The components whose ``added`` sites sum to 0 at the least total ``change``."""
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
def _components(one: Indices, other: Indices, count: int) -> Indices:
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
