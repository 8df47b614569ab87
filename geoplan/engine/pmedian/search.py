"""The p-median solver: column generation and primal heuristics, then branch and bound if a gap is left."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.base import Costs
from geoplan.engine.pmedian.bounding import ColumnGeneration
from geoplan.engine.pmedian.branching import Tree
from geoplan.engine.pmedian.descent import (
    Aggregation,
    descend,
    descend_on_coreset,
    exhaust_swaps,
    first_incumbent,
)
from geoplan.engine.pmedian.exact import enumerate_plans, solve_reduced, worth_trying
from geoplan.engine.pmedian.pricing import Pricing
from geoplan.engine.pmedian.restricted import Restricted, pair_budget
from geoplan.engine.pmedian.rounding import round_and_dive
from geoplan.engine.pmedian.seeding import Seeder, first_multipliers
from geoplan.engine.problem import LAST_DIGITS, Choice, Problem

# Work is counted in pairs read, about a billion a second. Unlike a clock, that repeats from run to run.
_FREE_WORK, _SLIGHT_WORK = 3e7, 3e8
_PATIENCE = 3e9
_USUAL_STAGES, _MOST_STAGES = 40, 200
_FIRST_NODES = 100
_CATCHMENTS_SEARCHED = 16  # from each site, over all the rounds
_TIME_FOR_AGGREGATES = 0.6
_TREES_FOR_A_FIRST_PLAN = 250
_FULL_ROUND = 2  # times what all the work before it took
_AGGREGATED_GAP = 0.0002
_AGGREGATED_MARGIN = 0.003  # sites that only just lose on aggregated demand may count on the full demand
_SITES_WORTH_ENUMERATING = 150
_PAIRS_WORTH_BRANCHING = 1e7
_FINAL_DIVE_GAP = 0.2  # of the gap asked for: a plan this near its bound needs no last dives
_OVERSTATED = 0.2  # of the gap left: a restricted bound this far above the true one lacks sites
_LEAST_PROGRESS = 0.03  # of the gap left: a round that closes less has stalled
_DIVE_GAP = 0.3  # of the gap asked for: within this of the restricted bound, no dive can help
_STAGES_PER_ROUND = 12  # dives lengthen as the multipliers get better
_MOST_FAILED_DIVES = 3  # in a row, before plain rounding takes over
_GAP_PROGRESS = 0.8  # a gap that shrinks to this share renews the patience
_CANCELLING = 100  # a negative constant this many times the objective costs the proof too many digits
_NODES_GROWTH = 8  # HiGHS restarts each time, so its limit grows fast


def solve_pmedian(
    problem: Problem, control: Control, *, start: Indices | None = None, rough: bool = False
) -> Choice:
    """The best sites found and a lower bound. ``start`` comes from a similar problem.

    A ``rough`` search ends when the bound of the relaxation stalls.
    """
    search = _Search(problem.normalised(), control, start)
    trivial = search.incumbent.bound
    with suppress(OutOfTimeError):
        search.run(rough=rough)
    if search.incumbent.bound <= trivial and not search.incumbent.proven:
        search.incumbent.prove(search.seeder.district_bound(search.incumbent))
    choice = search.outcome()
    if (
        problem.closing is None
        or control.expired
        or -search.problem.constant < _CANCELLING * choice.objective
    ):
        return choice
    # No better plan closes a site whose closing alone costs more than this one.
    kept = np.zeros(len(problem.closing), bool)
    kept[choice.sites] = problem.closing[choice.sites] > choice.objective
    if not (kept & ~problem.required).any():
        return choice
    return solve_pmedian(replace(problem, required=problem.required | kept), control, start=choice.sites)


def for_search(costs: Costs, sites: int, k: int, control: Control) -> Costs:
    """``costs``, preprocessed if a search for k of this many sites repays that."""
    return costs.preprocessed(_CATCHMENTS_SEARCHED * sites / k, control)


def first_plan(problem: Problem, control: Control) -> Indices:
    """Good sites, found quickly and with no bound."""
    problem = replace(problem, costs=problem.costs.preprocessed(_TREES_FOR_A_FIRST_PLAN, control))
    seeder = Seeder(problem.normalised(), np.random.default_rng(control.seed))
    incumbent = first_incumbent(seeder, control, None)
    with suppress(OutOfTimeError):
        control.check()
        if not descend_on_coreset(incumbent, seeder):
            descend(incumbent, seeder)
    return incumbent.sites


def improve(problem: Problem, sites: Indices, control: Control) -> Indices:
    """``sites`` after swaps alone."""
    seeder = Seeder(problem.normalised(), np.random.default_rng(control.seed))
    incumbent = first_incumbent(seeder, control, sites)
    with suppress(OutOfTimeError):
        exhaust_swaps(incumbent)
    return incumbent.sites


class _Search:
    def __init__(self, problem: Problem, control: Control, start: Indices | None) -> None:
        self.problem, self.control = problem, control
        self.work = 0.0
        self.failed_dives, self.enumerable = 0, _SITES_WORTH_ENUMERATING
        self.sizes: dict[str, Any] = {}
        self.seconds: dict[str, float] = defaultdict(float)
        with self.timing("first_plan"):
            self.seeder = Seeder(problem, np.random.default_rng(control.seed))
            self.incumbent = first_incumbent(self.seeder, control, start)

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

    def run(self, *, rough: bool = False) -> None:
        incumbent = self.incumbent
        if incumbent.proven:
            return
        self.control.check()
        with self.timing("preprocessing"):
            self.preprocess()
        with self.timing("first_plan"):
            aggregated = Aggregation.of(incumbent, self.seeder.rng)
            master = self.begin() if aggregated is None else self.begin_with(aggregated)
        self.raise_bound(master)
        if rough:
            return
        if not incumbent.within(self.gap):
            self.close_gap(master)
        elif master.rounds and aggregated is None:  # else the aggregates have had their dives, for less
            self.finish(master)
        if self.gap == 0 and incumbent.within(0.0) and not incumbent.proven:
            self.settle(master)

    def preprocess(self) -> None:
        problem = self.problem
        costs = for_search(
            problem.costs, int((~problem.excluded).sum()), len(self.incumbent.sites), self.control
        )
        self.problem = self.incumbent.problem = self.seeder.problem = replace(problem, costs=costs)

    def begin(self) -> ColumnGeneration:
        incumbent, seeder = self.incumbent, self.seeder
        self.sizes["coreset_clients"] = descend_on_coreset(incumbent, seeder)
        restricted = descend(incumbent, seeder)
        return ColumnGeneration(incumbent, seeder, restricted, first_multipliers(incumbent, restricted))

    def begin_with(self, aggregated: Aggregation) -> ColumnGeneration:
        incumbent, began = self.incumbent, time.monotonic()
        gap = max(self.control.gap / 2, _AGGREGATED_GAP)
        self.sizes["coreset_clients"] = len(aggregated.problem.weights)
        coarse = _Search(aggregated.problem, self.control.for_step(gap=gap), incumbent.sites)

        def lifted() -> Floats:
            incumbent.offer(coarse.incumbent.sites)
            return aggregated.disaggregated(master.multipliers, incumbent)

        try:
            master = coarse.begin()
            master.margin = _AGGREGATED_MARGIN
            # The aggregates prove nothing, so an early end would otherwise leave only the trivial bound.
            Pricing(incumbent).price_at(lifted(), incumbent.sites, roughly=True)
            coarse.control = coarse.incumbent.control = coarse.control.for_step(
                share_of_time=_TIME_FOR_AGGREGATES
            )
            with suppress(OutOfTimeError):
                coarse.raise_bound(master)
        except OutOfTimeError:
            incumbent.offer(coarse.incumbent.sites)
            raise
        multipliers = lifted()
        self.control.check()
        if master.rounds == 0:  # the first plan needed no multipliers to prove it
            return self.begin()
        if self.control.seconds_left < _FULL_ROUND * (time.monotonic() - began):
            Pricing(incumbent).price_at(multipliers, incumbent.sites)
        return master.warm_start(incumbent, self.seeder, multipliers)

    def finish(self, master: ColumnGeneration) -> None:
        """The proof is done, but slow dives are cheap beside it and often find the optimum."""
        self.failed_dives, budget = 0, self.work + max(self.work / 2, _SLIGHT_WORK)
        while self.work < budget and self.failed_dives < 2:
            if self.incumbent.within(_FINAL_DIVE_GAP * self.gap):
                return
            self.control.check()
            self.round_and_dive(master, 2 * _USUAL_STAGES)

    def settle(self, master: ColumnGeneration) -> None:
        """Tell apart the plans that the bound cannot, as when a huge penalty dwarfs the travel."""
        if master.live.sum() <= _SITES_WORTH_ENUMERATING:
            self.control.check()
            sites, caps = indices(np.flatnonzero(master.live)), self.widest_caps(master)
            with self.timing("branching"):
                few = Restricted.of(self.problem, sites, caps, self.control)
                work = _SLIGHT_WORK if self.control.gap == 0 else _FREE_WORK
                enumerate_plans(self.incumbent, few, master.multipliers, work)

    def widest_caps(self, master: ColumnGeneration) -> Floats:
        """No better plan makes a client pay more than its multiplier and the whole gap."""
        incumbent = self.incumbent
        return np.minimum(master.multipliers + 1.001 * (incumbent.cost - master.bound), incumbent.ceiling)

    def round_and_dive(self, master: ColumnGeneration, stages: int) -> None:
        cost = self.incumbent.cost
        with self.timing("search"):
            work = round_and_dive(self.incumbent, master.restricted, master.ascent, stages, self.seeder.rng)
        self.work += work
        self.failed_dives = self.failed_dives + 1 if self.incumbent.cost == cost else 0

    def raise_bound(self, master: ColumnGeneration) -> None:
        """Column generation, until the gap is met or the bound stalls."""
        incumbent, stalls, best = self.incumbent, 0.0, -math.inf
        while not incumbent.within(self.gap) and stalls < 2:
            self.iterate(master, thorough=stalls >= 1)
            left = incumbent.cost - master.bound
            # While the restricted bound overstates the true one, other sites may yet raise it.
            overstated = master.ascent.bound - master.bound > _OVERSTATED * left
            progressed = master.bound - best > _LEAST_PROGRESS * left
            stalls = 0.0 if progressed else stalls + (0.4 if overstated else 1.0)
            best = max(best, master.bound)

    def iterate(self, master: ColumnGeneration, *, thorough: bool = False, every_site: bool = False) -> None:
        self.control.check()
        with self.timing("bound"):
            if master.rounds:
                master.renew(every_site=every_site)
            master.maximise(self.gap, thorough=thorough)
        self.work += master.ascent.work
        if master.ascent.bound < self.incumbent.enough(_DIVE_GAP * self.gap) and not self.control.expired:
            # After several failed dives the incumbent is probably optimal, so only round.
            stages = min(_STAGES_PER_ROUND * (master.rounds - 1), _USUAL_STAGES)
            self.round_and_dive(master, stages if self.failed_dives < _MOST_FAILED_DIVES else 0)
        with self.timing("pricing"):
            master.price()
            self.sizes |= {
                "rounds": master.rounds,
                "shortlist_sites": len(master.restricted.sites),
                "shortlist_pairs": master.restricted.pairs,
                "sites_not_ruled_out": int(master.live.sum()),
            }
        self.try_enumeration(master)

    def try_enumeration(self, master: ColumnGeneration) -> None:
        """Each site that the bound rules out makes trying every plan far cheaper, so only then try again."""
        incumbent, held, left = self.incumbent, master.restricted, int(master.live.sum())
        if left <= self.enumerable and master.complete and not incumbent.within(self.gap):
            self.enumerable = left - 1
            with self.timing("branching"):
                few = held.narrowed(master.live[held.sites], held.caps)
                work = min(2 * master.ascent.work, _SLIGHT_WORK)
                self.work += enumerate_plans(incumbent, few, master.multipliers, work)

    def close_gap(self, master: ColumnGeneration) -> None:
        """Dive and branch in turn. Short of a demand for proof, give up when neither gains any more."""
        incumbent, control = self.incumbent, self.control
        tree, stages, nodes = self.make_tree(master), _USUAL_STAGES, _FIRST_NODES
        patience = math.inf if control.gap == 0 and tree is not None else max(_PATIENCE, self.work / 2)
        idle, mark = 0.0, incumbent.cost - incumbent.bound
        while not incumbent.within(self.gap) and idle < patience:
            control.check()
            cost, before = incumbent.cost, self.work
            self.round_and_dive(master, stages)
            stages = min(_MOST_STAGES, 2 * stages)
            if tree is not None:
                # The longer the dives have failed, the likelier it is that only the proof is missing.
                self.branch(tree, 1.5 * (self.work - before) + (idle / 2 if control.gap == 0 else 0))
                if tree.finished:
                    return
                if worth_trying(incumbent, tree.restricted, idle * _FIRST_NODES / nodes):
                    self.solve_exactly(tree.restricted, master.multipliers, nodes)
                    nodes *= _NODES_GROWTH
            idle += self.work - before
            if incumbent.cost < cost or incumbent.cost - incumbent.bound < _GAP_PROGRESS * mark:
                idle, mark = 0.0, incumbent.cost - incumbent.bound

    def solve_exactly(self, remainder: Restricted, multipliers: Floats, nodes: int) -> None:
        """HiGHS takes seconds even on a few dozen sites, so a long enumeration goes first."""
        if len(remainder.sites) <= _SITES_WORTH_ENUMERATING:
            with self.timing("branching"):
                enumerate_plans(self.incumbent, remainder, multipliers, _SLIGHT_WORK)
        if not self.incumbent.within(self.gap):
            with self.timing("highs"):
                solve_reduced(self.incumbent, remainder, nodes)

    def branch(self, tree: Tree, work: float) -> None:
        with self.timing("branching"):
            self.work += tree.explore(self.control.gap, work)
        self.sizes["branches"] = tree.visited

    def make_tree(self, master: ColumnGeneration) -> Tree | None:
        """A tree over the sites not ruled out, unless they are too many for branching to help."""
        incumbent, control = self.incumbent, self.control
        pairs = min(pair_budget(control), math.inf if control.gap == 0 else _PAIRS_WORTH_BRANCHING)
        if not master.complete:
            if master.live.sum() > master.sites_within(pairs):
                return None
            self.iterate(master, every_site=True)
        sites = indices(np.flatnonzero(master.live))
        # Lower caps only weaken the bound, and are needed where these would take in nearly every pair.
        caps = self.widest_caps(master)
        if len(sites) * len(caps) > pairs / 4:
            caps = np.minimum(caps, 1.2 * master.restricted.caps)
        restricted = Restricted.of(self.problem, sites, caps, control)
        return Tree(incumbent, restricted, master.multipliers, master.usage[sites])

    def outcome(self) -> Choice:
        incumbent, constant = self.incumbent, self.problem.constant
        objective, bound = incumbent.cost + constant, min(incumbent.bound, incumbent.cost) + constant
        if not incumbent.feasible:
            objective, bound = np.inf, np.inf if incumbent.proven else bound
        elif -constant > bound:
            bound += LAST_DIGITS * constant
        return Choice(incumbent.sites, bound, details={**self.sizes, **self.seconds}, objective=objective)
