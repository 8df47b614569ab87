"""The default engine: swap search finds plans, and a Lagrangian bound proves them and steers the search."""

import time

import numpy as np

from geoplan.arrays import Floats, Indices, Mask
from geoplan.engine.branching import STEP_OVERHEAD, Tree, favourites
from geoplan.engine.columns import BYTES_PER_PAIR
from geoplan.engine.control import Control
from geoplan.engine.costs import indices
from geoplan.engine.kernels import spans
from geoplan.engine.problem import Outcome, Problem
from geoplan.engine.relaxation import judge
from geoplan.engine.seeding import Seeder, first_prices
from geoplan.engine.shortlist import Shortlist, in_total, per_unit
from geoplan.engine.standing import Standing
from geoplan.engine.swaps import swap_search
from geoplan.engine.volume import FIRST_PACE, Ascent, ascend, T

_FREE_WORK = 3e7
_SMALL_SHORTLIST = 300_000
DEBUG = T("DEBUG", 0)


def solve_median(
    problem: Problem, control: Control, *, start: Indices | None = None, radii: Floats | None = None
) -> Outcome:
    """The best sites found and a lower bound. ``start`` and ``radii`` come from a similar problem."""
    search = _Search(problem, control, start)
    search.descend()
    search.prove(None if radii is None else in_total(radii, problem.weights))
    return search.outcome()


def improve(problem: Problem, sites: Indices, control: Control) -> Indices:
    """``sites`` after swaps alone."""
    search = _Search(problem, control, sites)
    search.descend()
    return search.standing.sites


class _Search:
    def __init__(self, problem: Problem, control: Control, start: Indices | None) -> None:
        self.began = time.perf_counter()
        self.problem, self.control = problem, control
        self.rng = np.random.default_rng(control.seed)
        self.seeder = Seeder(problem, self.rng)
        sites = self.seeder.first_plan(start)
        if problem.k is not None and len(sites) > problem.k:
            trimmed = Shortlist.of(problem, sites, Standing(problem, control.for_step(), sites, 0.0).ceiling)
            sites = swap_search(trimmed, sites, control)
        self.standing = Standing(problem, control, sites, float(self.seeder.least.sum()))
        self.live = ~problem.excluded
        self.required = problem.required.copy()
        self.work, self.rounds, self.branches = 0.0, 0, 0
        self.prices = np.zeros(len(problem.weights))
        self.depth = T("DEPTH", 10)
        self.stopped = "gap"

    def log(self, *a):
        if DEBUG:
            s = self.standing
            print(f"{time.perf_counter()-self.began:7.3f} ub {s.cost:.2f} lb {s.bound:.2f} gap {100*(1-s.bound/max(s.cost,1e-300)):.4f}%", *a, flush=True)

    def width(self) -> int:
        """How many sites the next shortlist may hold."""
        clients, open_sites = len(self.problem.weights), len(self.standing.sites)
        depth = min(max(self.depth, _SMALL_SHORTLIST / clients), self.control.memory / BYTES_PER_PAIR / 10 / clients)
        return int(max(2, depth) * open_sites)

    def descend(self) -> None:
        standing = self.standing
        self.log("seed")
        for attempt in range(12):
            before = standing.cost
            self.shortlist = Shortlist.of(self.problem, self.seeder.spread(standing, self.width()), standing.horizon)
            honest = standing.offer(swap_search(self.shortlist, standing.sites, self.control), self.shortlist)
            self.log("descend", honest, self.shortlist.pairs)
            if self.control.expired or (standing.cost > 0.9 * before and (honest or attempt >= 2)):
                break

    @property
    def gap(self) -> float:
        return 0.0 if self.work < _FREE_WORK else self.control.gap

    def prove(self, prices: Floats | None) -> None:
        standing, problem, control = self.standing, self.problem, self.control
        if standing.within(0.0) or np.isinf(standing.bound):
            return
        self.prices = first_prices(standing, self.shortlist) if prices is None else prices
        self.reach = np.minimum(np.maximum(1.25 * self.prices, 0.25 * np.minimum(standing.horizon, 4 * self.prices.mean())), standing.ceiling)
        usage = np.zeros(len(self.live))
        ascent = Ascent(self.prices, -np.inf, usage, np.zeros(len(self.prices)), FIRST_PACE, 0)
        sites = self.shortlist.sites
        stalls, best = 0, -np.inf
        while not control.expired:
            self.rounds += 1
            wide = self.shortlist
            horizon = np.maximum(standing.horizon, self.reach)
            same = len(sites) <= len(wide.sites) and np.isin(sites, wide.sites).all()
            if not (same and (wide.caps >= self.reach).all() and (wide.caps >= standing.horizon / 1.2).all()):
                del wide, self.shortlist
                wide = self.shortlist = Shortlist.of(problem, sites, np.minimum(horizon * 1.1, standing.ceiling))
            elif len(sites) < len(wide.sites):
                wide = self.shortlist = wide.narrowed(np.isin(wide.sites, sites), wide.caps)
            tight = wide._replace(required=self.required[sites]).narrowed(np.ones(len(sites), bool), self.reach)
            self.log("built", len(sites), wide.pairs, tight.pairs)
            ascent = ascend(
                tight,
                ascent._replace(usage=usage[sites], pace=max(ascent.pace, T("REPACE", 0.05))),
                target=standing.cost,
                enough=standing.enough(self.gap if len(sites) == self.live.sum() else 0.0),
                steps=int(T("STEPS", 80) * min(1.3**(self.rounds - 1), 6)),
                patience=T("PAT", 0.01),
                control=control,
            )
            self.work += ascent.steps * (tight.pairs + 4 * len(tight.caps) + STEP_OVERHEAD)
            usage[:] = 0
            usage[sites] = ascent.usage
            self.prices = prices = ascent.prices
            self.log("ascended", ascent.steps, f"{100*(1-ascent.bound/standing.cost):.4f}% pace {ascent.pace:.4f} support {(usage>0.01).sum()}")
            if ascent.bound < standing.cutoff:
                standing.offer(swap_search(wide, favourites(tight, ascent.usage), control), wide)
            self.log("swapped")

            live = indices(np.flatnonzero(self.live))
            saving = np.zeros(len(self.live))
            saving[sites] = tight.columns.savings(prices)
            others = np.setdiff1d(live, sites, assume_unique=True)
            if len(others):
                saving[others] = problem.costs.savings(others, per_unit(prices, problem.weights), problem.weights)
            profit = (saving - problem.opening)[live]
            verdict = judge(prices, profit, self.required[live], wide.k)
            standing.prove(verdict.bound)
            decided = verdict.if_flipped > standing.cutoff
            self.live[live[decided & ~verdict.chosen]] = False
            self.live[standing.sites] = True
            self.log("priced", f"{100*(1-verdict.bound/standing.cost):.4f}% live", self.live.sum())
            if standing.within(self.gap):
                return
            stalls = stalls + 1 if verdict.bound - best < 0.03 * (standing.cost - verdict.bound) else 0
            best = max(best, verdict.bound)

            pressed = prices >= 0.98 * self.reach
            self.reach = np.minimum(np.where(pressed, 2 * self.reach, np.maximum(1.25 * prices, 0.7 * self.reach)), standing.ceiling)
            self.depth *= T("GROWTH", 1.5)
            if self.width() >= self.live.sum():
                if stalls >= 2 and len(others) == 0:
                    break
                sites = indices(np.flatnonzero(self.live))
            else:
                blur = max((ascent.bound - verdict.bound) / len(standing.sites), 1e-300) * T("BLUR", 1)
                score = np.full(len(self.live), -np.inf)
                score[live] = profit + blur * self.rng.gumbel(size=len(live))
                score[(usage > 0.003) | self.required] = np.inf
                score[standing.sites] = np.inf
                score[~self.live] = -np.inf
                count = max(self.width(), int((score == np.inf).sum()))
                sites = indices(np.sort(np.argpartition(-score, count - 1)[:count]))
        if control.expired:
            return
        sites = indices(np.flatnonzero(self.live))
        caps = np.minimum(prices + (standing.cost - verdict.bound) * 1.001, standing.ceiling)
        tree = Tree(standing, Shortlist.of(problem, sites, caps), self.required[sites], ascent._replace(usage=usage[sites]))
        self.log("tree", tree.shortlist.pairs)
        while not tree.finished and not control.expired:
            tree.explore(control.gap, 1e9 if control.gap == 0 else max(self.work, 1e8))
            self.log("branched", tree.visited, len(tree._waiting))
            if control.gap > 0:
                break

    def outcome(self) -> Outcome:
        standing = self.standing
        if standing.feasible:
            objective, bound = standing.cost, min(standing.bound, standing.cost)
        else:
            objective, bound = np.inf, np.inf if standing.within(0.0) else standing.bound
        details = {"rounds": self.rounds}
        return Outcome(standing.sites, objective, bound, per_unit(self.prices, self.problem.weights), details)
