"""Column generation: maximise the dual on a restricted problem, then price every site for a valid bound."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.pmedian.ascent import FIRST_STEP, Ascent
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.pricing import Pricing
from geoplan.engine.pmedian.restricted import Restricted, pair_budget
from geoplan.engine.pmedian.seeding import Seeder

_FIRST_STEPS, _MOST_STEPS = 32, 480
_LONG_STEP, _WARM_STEP = 0.05, 0.02
_WIDENING = 1.4  # growth of the restricted problem while its bound overstates the true one
_IN_USE = 0.003  # a site whose variable is above this stays in the restricted problem
_STEPS_GROWTH = 1.3  # per round: early rounds are short, since their sites will be replaced
_PATIENCE = 0.01  # an ascent ends when its latest steps close less than this share of what is left
_AT_BOUND = 0.98  # a multiplier above this share of its upper bound is held back by it
_BOX = 1.25  # each multiplier may rise by this factor in one ascent
_PAIRS_IN_A_MOMENT = 1e7
_SCORE_NOISE = 0.5  # varies the entering sites from round to round


class ColumnGeneration(Pricing):
    """Call ``maximise``, ``price`` and ``renew`` in turn.

    Attributes
    ----------
    restricted
        Holds enough pairs for swaps. ``ascent`` is on the same sites, and on the nearer of their pairs.
    """

    ascent: Ascent

    def __init__(
        self, incumbent: Incumbent, seeder: Seeder, restricted: Restricted, multipliers: Floats
    ) -> None:
        super().__init__(incumbent)
        self.restricted, self._seeder, self.rounds = restricted, seeder, 0
        self.multipliers = np.minimum(multipliers, incumbent.ceiling)
        self._reach = self._reach_of_at_least(0.0)
        self._sites, self._width, self._step_size = restricted.sites, len(restricted.sites), FIRST_STEP
        self.usage = np.zeros(len(self.live))
        self.usage[self._sites] = len(incumbent.sites) / len(self._sites)
        self._stretch = np.full(len(self.multipliers), 0.5)

    def warm_start(self, incumbent: Incumbent, seeder: Seeder, multipliers: Floats) -> "ColumnGeneration":
        """A warm start from this one, for the same sites and nearly the same demand."""
        plan = Restricted.of(incumbent.problem, incumbent.sites, incumbent.horizon, incumbent.control)
        other = ColumnGeneration(incumbent, seeder, plan, multipliers)
        share = len(self.multipliers) / len(multipliers)
        count = min(self._width, self.sites_within(share * pair_budget(incumbent.control)))
        other._sites = indices(np.union1d(self._next_sites(count), incumbent.sites))
        other._width, other._step_size, other.usage = len(other._sites), _WARM_STEP, self.usage
        return other

    @property
    def complete(self) -> bool:
        """Whether the restricted problem holds every live site."""
        return int(self.live[self.restricted.sites].sum()) == int(self.live.sum())

    def maximise(self, gap: float, *, thorough: bool) -> None:
        """Maximise the restricted dual. ``thorough`` goes back to long steps, to escape a stall."""
        incumbent, sites = self.incumbent, self._sites
        self._load(sites)
        self._check_if_large()
        step_size = _LONG_STEP if thorough else self._step_size
        entering = 0.1 * len(incumbent.sites) / len(sites) * step_size / FIRST_STEP
        near = self.restricted.narrowed(np.ones(len(sites), bool), self._reach)
        self._check_if_large()
        self.ascent = Ascent(near, self.multipliers, np.maximum(self.usage[sites], entering), step_size)
        steps = int(min(_FIRST_STEPS * _STEPS_GROWTH ** min(self.rounds, 50), _MOST_STEPS / 2))
        steps, patience = (_MOST_STEPS, 0.0) if thorough else (steps, _PATIENCE)
        enough = incumbent.enough(gap if self.complete else 0.0)
        self.ascent.maximise(steps, enough, patience=patience, control=incumbent.control)
        self.rounds += 1
        self.multipliers = self.ascent.multipliers
        self.usage[:] = 0.0
        self.usage[sites] = self.ascent.usage

    def _check_if_large(self) -> None:
        """A small problem goes on to its bound even if the time is over, since that takes only a moment."""
        if self.restricted.pairs > _PAIRS_IN_A_MOMENT:
            self.incumbent.control.check()

    def _load(self, sites: Indices) -> None:
        incumbent, held = self.incumbent, self.restricted
        far_enough = (held.caps >= np.maximum(self._reach, incumbent.horizon / 1.2)).all()
        kept = np.isin(held.sites, sites, assume_unique=True)
        if far_enough and kept.sum() == len(sites):
            self.restricted = held if kept.all() else held.narrowed(kept, held.caps)
            return
        self.restricted = held = held.narrowed(np.zeros(len(kept), bool), held.caps)  # frees its memory
        caps = np.minimum(1.1 * np.maximum(incumbent.horizon, self._reach), incumbent.ceiling)
        self.restricted = Restricted.of(incumbent.problem, sites, caps, incumbent.control)

    def price(self) -> None:
        """Compute every live site's reduced cost, which gives a valid bound; then reduced-cost fixing."""
        self.price_at(self.multipliers, self.restricted.sites, self.ascent.net_saving)

    def renew(self, *, every_site: bool) -> None:
        """Choose the step size, the multipliers' upper bounds and the sites of the next ascent."""
        incumbent = self.incumbent
        excess, left = max(0.0, self.ascent.bound - self.bound), max(0.0, incumbent.cost - self.bound)
        # Near its maximum the dual is quadratic, so the multipliers' error is about the gap's root.
        error = math.sqrt(max(excess / 4, left / 100) / incumbent.cost)
        self._step_size = min(FIRST_STEP, max(1.5 * self.ascent.step_size, error))
        self._widen_box()
        if excess > 0.1 * left:
            self._width = math.ceil(_WIDENING * self._width)
        self._width = min(self._width, self.sites_within(pair_budget(incumbent.control)))
        self._sites = self._next_sites(len(self.live) if every_site else self._width)

    def _next_sites(self, count: int) -> Indices:
        incumbent = self.incumbent
        kept = incumbent.problem.quota.with_old(self.usage > _IN_USE) & self.live | incumbent.problem.required
        kept[incumbent.sites] = True
        return self._most_promising(kept, max(count, int(kept.sum()) + len(incumbent.sites)))

    def _widen_box(self) -> None:
        """Widen the box around a multiplier that is at its upper bound, faster each time (boxstep method).

        A light client that needs a site of its own has a multiplier far above the cost of any trip.
        """
        at_bound = (self.multipliers > _AT_BOUND * self._reach) & (self._reach < self.incumbent.ceiling)
        self._stretch = np.where(at_bound, 4 * self._stretch, 0.5)
        if self._stretch.max() > 2:
            self._step_size = max(self._step_size, _LONG_STEP)
        self._reach = self._reach_of_at_least(np.where(at_bound, self._stretch, 0.7) * self._reach)

    def _reach_of_at_least(self, least: Floats | float) -> Floats:
        incumbent = self.incumbent
        room = np.maximum(_BOX * self.multipliers, np.minimum(incumbent.horizon / 4, self.multipliers.mean()))
        reach: Floats = np.minimum(np.maximum(room, least), incumbent.ceiling)
        return reach

    def sites_within(self, pairs: float) -> int:
        """How many sites like the restricted ones have this many pairs."""
        return int(pairs * len(self.restricted.sites) / (self.restricted.pairs + 1))

    def _most_promising(self, kept: Mask, count: int) -> Indices:
        """The ``kept`` sites, and the best of each catchment: the best overall are mostly neighbours."""
        live, rng = indices(np.flatnonzero(self.live)), self._seeder.rng
        if 1.2 * count >= len(live):
            return live
        catchment = rng.choice(self.incumbent.sites, len(self.live) + 1)  # the last entry is for "no site"
        catchment[self._seeder.closest] = self.incumbent.nearest.site
        net_saving = self.net_saving[live]
        order = np.lexsort((-net_saving, catchment[live]))
        grouped = catchment[live[order]]
        rank = np.empty(len(live))
        rank[order] = 1 + np.arange(len(live)) - np.searchsorted(grouped, grouped)
        margin = net_saving - np.quantile(net_saving, max(0.0, 1 - 10 * count / len(live)))
        noise = _SCORE_NOISE * rng.gumbel(size=len(live))
        score = np.log(np.maximum(margin, 1e-9 * self.incumbent.cost) / rank) + noise
        score[kept[live]] = np.inf
        return np.sort(live[np.argpartition(-score, count - 1)[:count]])
