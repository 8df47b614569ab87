"""The bound on the whole problem, raised on a shortlist that follows the prices (column generation)."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.pmedian.ascent import FIRST_PACE, Ascent
from geoplan.engine.pmedian.incumbent import Standing
from geoplan.engine.pmedian.relaxation import judge
from geoplan.engine.pmedian.restricted import Shortlist, pair_budget, per_unit
from geoplan.engine.pmedian.seeding import Seeder

_FIRST_STEPS, _MOST_STEPS = 32, 480
_BRISK_PACE, _CARRIED_PACE = 0.05, 0.02
_WIDENING = 1.4
_IN_USE = 0.003


class Bounder:
    """Call ``climb``, ``price`` and ``renew`` in turn.

    Attributes
    ----------
    live
        The sites that the bound has not ruled out.
    shortlist
        Reaches far enough for swaps. ``ascent`` is on the same sites, and on the nearer of their pairs.
    bound
        On the whole problem, at the latest prices.
    """

    ascent: Ascent

    def __init__(self, standing: Standing, seeder: Seeder, shortlist: Shortlist, prices: Floats) -> None:
        self.standing, self.shortlist, self._seeder = standing, shortlist, seeder
        self.live = ~standing.problem.excluded
        self.bound, self.rounds = -math.inf, 0
        self.prices = np.minimum(prices, standing.ceiling)
        self._reach = self._reach_of_at_least(0.0)
        self._sites, self._width, self._pace = shortlist.sites, len(shortlist.sites), FIRST_PACE
        self.usage = np.zeros(len(self.live))
        self.usage[self._sites] = len(standing.sites) / len(self._sites)
        self._stretch = np.full(len(self.prices), 0.5)
        self._profit = np.zeros(len(self.live))

    def carried_over(self, standing: Standing, seeder: Seeder, prices: Floats) -> "Bounder":
        """A bounder for the same sites and nearly the same demand, which goes on where this one stands."""
        plan = Shortlist.of(standing.problem, standing.sites, standing.horizon, standing.control)
        heir = Bounder(standing, seeder, plan, prices)
        share = len(self.prices) / len(prices)
        count = min(self._width, self.sites_within(share * pair_budget(standing.control)))
        heir._sites = indices(np.union1d(self._next_sites(count), standing.sites))
        heir._width, heir._pace, heir.usage = len(heir._sites), _CARRIED_PACE, self.usage
        return heir

    @property
    def complete(self) -> bool:
        """Whether the shortlist holds every live site."""
        return int(self.live[self.shortlist.sites].sum()) == int(self.live.sum())

    def climb(self, gap: float, *, thorough: bool) -> None:
        """Raise the shortlist's bound. A ``thorough`` climb takes long steps again, to get unstuck."""
        standing, sites = self.standing, self._sites
        self._load(sites)
        pace = _BRISK_PACE if thorough else self._pace
        newcomer = 0.1 * len(standing.sites) / len(sites) * pace / FIRST_PACE
        near = self.shortlist.narrowed(np.ones(len(sites), bool), self._reach)
        self.ascent = Ascent(near, self.prices, np.maximum(self.usage[sites], newcomer), pace)
        self.ascent.climb(
            _MOST_STEPS
            if thorough
            else int(min(_FIRST_STEPS * 1.3 ** min(self.rounds, 50), _MOST_STEPS / 2)),
            standing.enough(gap if self.complete else 0.0),
            patience=0.0 if thorough else 0.01,
            control=standing.control,
        )
        self.rounds += 1
        self.prices = self.ascent.prices
        self.usage[:] = 0.0
        self.usage[sites] = self.ascent.usage

    def _load(self, sites: Indices) -> None:
        standing, held = self.standing, self.shortlist
        far_enough = (held.caps >= np.maximum(self._reach, standing.horizon / 1.2)).all()
        kept = np.isin(held.sites, sites, assume_unique=True)
        if far_enough and kept.sum() == len(sites):
            self.shortlist = held if kept.all() else held.narrowed(kept, held.caps)
            return
        self.shortlist = held = held.narrowed(np.zeros(len(kept), bool), held.caps)  # frees its memory
        caps = np.minimum(1.1 * np.maximum(standing.horizon, self._reach), standing.ceiling)
        self.shortlist = Shortlist.of(standing.problem, sites, caps, standing.control)

    def price(self) -> None:
        """Offer the prices to every live site, which gives a true bound, and rule out what it can."""
        standing, problem = self.standing, self.standing.problem
        live = indices(np.flatnonzero(self.live))
        others = np.setdiff1d(live, self.shortlist.sites, assume_unique=True)
        self._profit[self.shortlist.sites] = self.ascent.profit
        if len(others):
            radii = per_unit(self.prices, problem.weights)
            saving = problem.costs.savings(others, radii, problem.weights, standing.control)
            self._profit[others] = saving - problem.opening[others]
        verdict = judge(self.prices, self._profit[live], problem.required[live], self.shortlist.k)
        self.bound = verdict.bound
        standing.prove(verdict.bound)
        self.live[live[(verdict.if_flipped > standing.cutoff) & ~verdict.chosen]] = False
        self.live[standing.sites] = True

    def renew(self, *, every_site: bool) -> None:
        """Choose the pace, the reach and the sites of the next climb."""
        standing = self.standing
        overfit, left = max(0.0, self.ascent.bound - self.bound), max(0.0, standing.cost - self.bound)
        # The bound is quadratic near its top, so prices are off by about the root of what it lacks.
        error = math.sqrt(max(overfit / 4, left / 100) / standing.cost)
        self._pace = min(FIRST_PACE, max(1.5 * self.ascent.pace, error))
        self._follow_prices()
        if overfit > 0.1 * left:
            self._width = math.ceil(_WIDENING * self._width)
        self._width = min(self._width, self.sites_within(pair_budget(standing.control)))
        self._sites = self._next_sites(len(self.live) if every_site else self._width)

    def _next_sites(self, count: int) -> Indices:
        standing = self.standing
        kept = (self.usage > _IN_USE) & self.live | standing.problem.required
        kept[standing.sites] = True
        return self._most_promising(kept, max(count, int(kept.sum()) + len(standing.sites)))

    def _follow_prices(self) -> None:
        """A price that presses on its reach gets more room, and faster each time.

        A light client that needs a site of its own must come to offer far more than any trip costs.
        """
        pressed = (self.prices > 0.98 * self._reach) & (self._reach < self.standing.ceiling)
        self._stretch = np.where(pressed, 4 * self._stretch, 0.5)
        if self._stretch.max() > 2:
            self._pace = max(self._pace, _BRISK_PACE)
        self._reach = self._reach_of_at_least(np.where(pressed, self._stretch, 0.7) * self._reach)

    def _reach_of_at_least(self, least: Floats | float) -> Floats:
        standing = self.standing
        room = np.maximum(1.25 * self.prices, np.minimum(standing.horizon / 4, self.prices.mean()))
        reach: Floats = np.minimum(np.maximum(room, least), standing.ceiling)
        return reach

    def sites_within(self, pairs: float) -> int:
        """How many sites like those of the shortlist have this many pairs."""
        return int(pairs * len(self.shortlist.sites) / (self.shortlist.pairs + 1))

    def _most_promising(self, kept: Mask, count: int) -> Indices:
        """The ``kept`` sites, and the best of every district: the best of all would be mostly neighbours."""
        live, rng = indices(np.flatnonzero(self.live)), self._seeder.rng
        if 1.2 * count >= len(live):
            return live
        district = rng.choice(self.standing.sites, len(self.live) + 1)  # the last entry answers for "no site"
        district[self._seeder.closest] = self.standing.nearest.site
        profit = self._profit[live]
        order = np.lexsort((-profit, district[live]))
        grouped = district[live[order]]
        rank = np.empty(len(live))
        rank[order] = 1 + np.arange(len(live)) - np.searchsorted(grouped, grouped)
        margin = profit - np.quantile(profit, max(0.0, 1 - 10 * count / len(live)))
        score = np.log(np.maximum(margin, 1e-9 * self.standing.cost) / rank) + 0.5 * rng.gumbel(
            size=len(live)
        )
        score[kept[live]] = np.inf
        return np.sort(live[np.argpartition(-score, count - 1)[:count]])
