"""The default engine: a Lagrangian bound steers the search for plans, and proves them."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.pmedian.aggregation import Crowds
from geoplan.engine.pmedian.bounding import Bounder
from geoplan.engine.pmedian.branching import Tree
from geoplan.engine.pmedian.descent import descend, descend_on_coreset, exhaust_swaps, first_standing
from geoplan.engine.pmedian.enumeration import enumerate_plans
from geoplan.engine.pmedian.reduced import solve_reduced, worth_trying
from geoplan.engine.pmedian.restricted import Shortlist, pair_budget
from geoplan.engine.pmedian.rounding import polish
from geoplan.engine.pmedian.seeding import Seeder, first_prices
from geoplan.engine.problem import Choice, Problem

# Work is counted in pairs read, about a billion a second. Unlike a clock, that repeats from run to run.
_FREE_WORK, _SLIGHT_WORK = 3e7, 3e8
_PATIENCE = 3e9
_MIDDLING_STAGES, _MOST_STAGES = 40, 200
_FIRST_NODES = 100
_CROWDS_GAP = 0.0002
_SITES_WORTH_ENUMERATING = 150
_PAIRS_WORTH_BRANCHING = 1e7


def solve_pmedian(problem: Problem, control: Control, *, start: Indices | None = None) -> Choice:
    """The best sites found and a lower bound. ``start`` comes from a similar problem."""
    search = _Search(problem, control, start)
    with suppress(OutOfTimeError):
        search.run()
    return search.outcome()


def first_plan(problem: Problem, control: Control) -> Indices:
    """Good sites, found quickly and with no bound."""
    seeder = Seeder(problem, np.random.default_rng(control.seed))
    standing = first_standing(seeder, control, None)
    with suppress(OutOfTimeError):
        if not descend_on_coreset(standing, seeder):
            descend(standing, seeder)
    return standing.sites


def improve(problem: Problem, sites: Indices, control: Control) -> Indices:
    """``sites`` after swaps alone."""
    standing = first_standing(Seeder(problem, np.random.default_rng(control.seed)), control, sites)
    with suppress(OutOfTimeError):
        exhaust_swaps(standing)
    return standing.sites


class _Search:
    def __init__(self, problem: Problem, control: Control, start: Indices | None) -> None:
        self.problem, self.control = problem, control
        self.work = 0.0
        self.vain_dives, self.enumerable = 0, _SITES_WORTH_ENUMERATING
        self.sizes: dict[str, Any] = {}
        self.seconds: dict[str, float] = defaultdict(float)
        with self.timing("first_plan"):
            self.seeder = Seeder(problem, np.random.default_rng(control.seed))
            self.standing = first_standing(self.seeder, control, start)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[f"{stage}_seconds"] += time.perf_counter() - began

    @property
    def gap(self) -> float:
        """Small problems are solved outright, since that takes no time that anyone would notice."""
        return 0.0 if self.work < _FREE_WORK else self.control.gap

    def run(self) -> None:
        standing = self.standing
        if standing.within(0.0) or math.isinf(standing.bound):
            return
        self.control.check()
        with self.timing("first_plan"):
            crowds = Crowds.of(standing, self.seeder.rng)
            bounder = self.begin() if crowds is None else self.begin_with(crowds)
        self.raise_bound(bounder)
        if not standing.within(self.gap):
            self.close_gap(bounder)
        else:
            self.finish(bounder)

    def begin(self) -> Bounder:
        standing, seeder = self.standing, self.seeder
        self.sizes["coreset_clients"] = descend_on_coreset(standing, seeder)
        shortlist = descend(standing, seeder)
        return Bounder(standing, seeder, shortlist, first_prices(standing, shortlist))

    def begin_with(self, crowds: Crowds) -> Bounder:
        standing, control = self.standing, self.control.for_step(gap=max(self.control.gap / 2, _CROWDS_GAP))
        self.sizes["coreset_clients"] = len(crowds.problem.weights)
        coarse = _Search(crowds.problem, control, standing.sites)
        try:
            bounder = coarse.begin()
            coarse.raise_bound(bounder)
        finally:
            standing.offer(coarse.standing.sites)
        if bounder.rounds == 0:  # the first plan needed no prices to prove it
            return self.begin()
        return bounder.carried_over(standing, self.seeder, crowds.shared_out(bounder.prices, standing))

    def finish(self, bounder: Bounder) -> None:
        """The proof is done, but slow dives are cheap beside it and often find the optimum."""
        self.vain_dives, budget = 0, self.work + max(self.work / 2, _SLIGHT_WORK)
        while self.work < budget and self.vain_dives < 2 and not self.standing.within(0.2 * self.gap):
            self.control.check()
            self.polish(bounder, 2 * _MIDDLING_STAGES)

    def polish(self, bounder: Bounder, stages: int) -> None:
        cost = self.standing.cost
        with self.timing("search"):
            work = polish(self.standing, bounder.shortlist, bounder.ascent, stages, self.seeder.rng)
        self.work += work
        self.vain_dives = self.vain_dives + 1 if self.standing.cost == cost else 0

    def raise_bound(self, bounder: Bounder) -> None:
        """Alternate between the shortlist and the whole problem until the gap is met or the bound stalls."""
        standing, stalls, best = self.standing, 0.0, -math.inf
        while not standing.within(self.gap) and stalls < 2:
            self.round(bounder, thorough=stalls >= 1)
            left = standing.cost - bounder.bound
            # While the shortlist flatters the bound, other sites may yet raise it.
            flattered = bounder.ascent.bound - bounder.bound > 0.2 * left
            stalls = 0.0 if bounder.bound - best > 0.03 * left else stalls + (0.4 if flattered else 1.0)
            best = max(best, bounder.bound)

    def round(self, bounder: Bounder, *, thorough: bool = False, every_site: bool = False) -> None:
        self.control.check()
        with self.timing("bound"):
            if bounder.rounds:
                bounder.renew(every_site=every_site)
            bounder.climb(self.gap, thorough=thorough)
        self.work += bounder.ascent.work
        if bounder.ascent.bound < self.standing.enough(0.3 * self.gap):
            # After three tries in vain the plan is probably right, and plain rounding keeps watch.
            stages = min(12 * (bounder.rounds - 1), _MIDDLING_STAGES) if self.vain_dives < 3 else 0
            self.polish(bounder, stages)
        with self.timing("pricing"):
            bounder.price()
            self.sizes |= {
                "rounds": bounder.rounds,
                "shortlist_sites": len(bounder.shortlist.sites),
                "shortlist_pairs": bounder.shortlist.pairs,
                "sites_not_ruled_out": int(bounder.live.sum()),
            }
        self.enumerate(bounder)

    def enumerate(self, bounder: Bounder) -> None:
        """Each site that the bound rules out makes trying every plan far cheaper, so only then try again."""
        standing, held, left = self.standing, bounder.shortlist, int(bounder.live.sum())
        if left <= self.enumerable and bounder.complete and not standing.within(self.gap):
            self.enumerable = left - 1
            with self.timing("branching"):
                few = held.narrowed(bounder.live[held.sites], held.caps)
                work = min(2 * bounder.ascent.work, _SLIGHT_WORK)
                self.work += enumerate_plans(standing, few, bounder.prices, work)

    def close_gap(self, bounder: Bounder) -> None:
        """Dive and branch in turn. Short of a demand for proof, give up when neither gains any more."""
        standing, control = self.standing, self.control
        tree, stages, nodes = self.plant(bounder), _MIDDLING_STAGES, _FIRST_NODES
        patience = math.inf if control.gap == 0 and tree is not None else max(_PATIENCE, self.work / 2)
        idle, mark = 0.0, standing.cost - standing.bound
        while not standing.within(self.gap) and idle < patience:
            control.check()
            cost, before = standing.cost, self.work
            self.polish(bounder, stages)
            stages = min(_MOST_STAGES, 2 * stages)
            if tree is not None:
                # The longer the dives have failed, the likelier it is that only the proof is missing.
                self.branch(tree, 1.5 * (self.work - before) + (idle / 2 if control.gap == 0 else 0))
                if tree.finished:
                    return
                if worth_trying(standing, tree.shortlist, idle * _FIRST_NODES / nodes):
                    self.force(tree.shortlist, bounder.prices, nodes)
                    nodes *= 8
            idle += self.work - before
            if standing.cost < cost or standing.cost - standing.bound < 0.8 * mark:
                idle, mark = 0.0, standing.cost - standing.bound

    def force(self, remainder: Shortlist, prices: Floats, nodes: int) -> None:
        """HiGHS takes seconds even on a few dozen sites, so a long enumeration goes first."""
        if len(remainder.sites) <= _SITES_WORTH_ENUMERATING:
            with self.timing("branching"):
                enumerate_plans(self.standing, remainder, prices, _SLIGHT_WORK)
        if not self.standing.within(self.gap):
            with self.timing("highs"):
                solve_reduced(self.standing, remainder, nodes)

    def branch(self, tree: Tree, work: float) -> None:
        with self.timing("branching"):
            self.work += tree.explore(self.control.gap, work)
        self.sizes["branches"] = tree.visited

    def plant(self, bounder: Bounder) -> Tree | None:
        """A tree over the sites not ruled out, unless they are too many for branching to help."""
        standing, control = self.standing, self.control
        pairs = (
            pair_budget(control) if control.gap == 0 else min(pair_budget(control), _PAIRS_WORTH_BRANCHING)
        )
        if not bounder.complete:
            if bounder.live.sum() > bounder.sites_within(pairs):
                return None
            self.round(bounder, every_site=True)
        sites = indices(np.flatnonzero(bounder.live))
        # No better plan makes a client pay more than its price and the whole gap. Lower caps only weaken
        # the bound, and are needed where that would take in nearly every pair.
        caps = np.minimum(bounder.prices + 1.001 * (standing.cost - bounder.bound), standing.ceiling)
        if len(sites) * len(caps) > pairs / 4:
            caps = np.minimum(caps, 1.2 * bounder.shortlist.caps)
        return Tree(
            standing, Shortlist.of(self.problem, sites, caps, control), bounder.prices, bounder.usage[sites]
        )

    def outcome(self) -> Choice:
        standing = self.standing
        if standing.feasible:
            objective, bound = standing.cost, min(standing.bound, standing.cost)
        else:
            objective, bound = np.inf, np.inf if standing.within(0.0) else standing.bound
        return Choice(standing.sites, bound, details={**self.sizes, **self.seconds}, objective=objective)
