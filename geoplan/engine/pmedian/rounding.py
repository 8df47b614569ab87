"""Turning the relaxation's fractional openings into plans."""

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import in_threads
from geoplan.engine.control import Control
from geoplan.engine.pmedian.ascent import Ascent
from geoplan.engine.pmedian.crossover import merge
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist
from geoplan.engine.pmedian.swaps import swap_search

# Fixed, not the number of cores, so that the plan is the same on any machine.
_DIVES = 2
_SITES_PER_OPEN_SITE = 4
_DIVE_PACE = 0.02
_FIRST_PULL, _LAST_PULL = 0.003, 1.0
_NOISE = 0.15
_DECIDED = 0.1


def favourites(shortlist: Shortlist, usage: Floats) -> Indices:
    """The plan of the sites that are open furthest."""
    count = shortlist.k
    if count == ANY_NUMBER:
        count = max(1, round(usage.sum()), int(shortlist.required.sum()))
    return np.sort(shortlist.sites[np.argsort(-(usage + 2 * shortlist.required), kind="stable")[:count]])


def polish(
    standing: Standing, shortlist: Shortlist, ascent: Ascent, stages: int, rng: np.random.Generator
) -> float:
    """Dive from ``ascent``, swap, and merge the results into the best plan; return the work done.

    More ``stages`` make slower and better dives. With none, the openings are simply rounded.
    """
    control, usage = standing.control, ascent.usage
    if stages == 0 or _is_decided(usage):
        plans, work = [swap_search(shortlist, favourites(shortlist, usage), control)], 0.0
    else:
        kept = usage > 0.01
        kept[np.argsort(-ascent.profit, kind="stable")[: _SITES_PER_OPEN_SITE * len(standing.sites)]] = True
        core = shortlist.narrowed(
            kept | shortlist.required, np.where(ascent.prices > 0, 1.5 * ascent.prices, np.inf)
        )
        start = np.maximum(usage[kept | shortlist.required], 0.01)

        def attempt(noise: Floats) -> tuple[Indices, float]:
            dive = _dive(Ascent(core, ascent.prices, start, _DIVE_PACE), stages, noise, control)
            return swap_search(shortlist, favourites(core, dive.usage), control), dive.work

        attempts = in_threads(attempt, rng.normal(0, _NOISE, (_DIVES, len(start))))
        plans, work = [plan for plan, _ in attempts], sum(work for _, work in attempts)

    plans = sorted([standing.sites, *plans], key=shortlist.cost)
    best = plans[0]
    for other in plans[1:]:
        best = merge(shortlist, best, other)
    standing.offer(best, shortlist)
    return work + 8 * len(plans) * shortlist.pairs


def _is_decided(usage: Floats) -> bool:
    return bool((usage * (1 - usage)).max() < _DECIDED)


def _dive(ascent: Ascent, stages: int, noise: Floats, control: Control) -> Ascent:
    """Favour the sites that are open furthest, ever more strongly, until each is either open or shut.

    Every district of the city decides at once, and the prices keep their decisions consistent.
    """
    for pull in np.geomspace(_FIRST_PULL, _LAST_PULL, stages):
        usage = ascent.usage
        ascent.tilt(pull * usage * (1 + 4 * noise * (1 - usage)), _DIVE_PACE)
        if _is_decided(ascent.usage) or control.expired:
            break
    return ascent
