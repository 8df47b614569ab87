"""Closing the last of the gap by branch and bound on the sites that the bound could not discard."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from geoplan.arrays import Floats, Mask
from geoplan.engine.ascent import Ascent
from geoplan.engine.polishing import favourites
from geoplan.engine.relaxation import judge
from geoplan.engine.shortlist import ANY_NUMBER, Shortlist
from geoplan.engine.standing import Standing
from geoplan.engine.swaps import swap_search

STEP_OVERHEAD = 10_000
"""The fixed part of a step's work, in pairs."""


class _Branch(NamedTuple):
    """The plans that hold every ``required`` site and only ``allowed`` ones; ``ascent`` is the parent's."""

    allowed: Mask
    required: Mask
    prices: Floats
    usage: Floats


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(self, standing: Standing, shortlist: Shortlist, prices: Floats, usage: Floats) -> None:
        self.standing, self.shortlist = standing, shortlist
        self.visited = 0
        self._serial = itertools.count()
        self._waiting: list[tuple[float, float, int, _Branch]] = []
        self._settled = np.inf
        self._room = (
            standing.control.memory / 4 / (16 * len(shortlist.caps) + 10 * len(shortlist.sites) + 1000)
        )
        self._add(standing.bound, _Branch(np.ones(len(usage), bool), shortlist.required, prices, usage))

    def _add(self, bound: float, branch: _Branch) -> None:
        serial = next(self._serial)
        # When memory runs short the newest branch goes first, and the tree stops widening.
        urgency = bound if len(self._waiting) < self._room else -float(serial)
        heapq.heappush(self._waiting, (urgency, bound, serial, branch))

    @property
    def finished(self) -> bool:
        return not self._waiting

    def explore(self, gap: float, work: float) -> float:
        """Visit branches until none is left or ``work`` is spent; return the work done."""
        standing, done = self.standing, 0.0
        while self._waiting and done < work and not standing.control.expired:
            _, bound, _, branch = heapq.heappop(self._waiting)
            if bound >= standing.enough(gap):
                self._settled = min(self._settled, bound)
            else:
                done += self._visit(bound, branch, gap)
        standing.prove(min([self._settled, *(entry[1] for entry in self._waiting)]))
        return done

    def _visit(self, bound: float, branch: _Branch, gap: float) -> float:
        standing, whole = self.standing, self.shortlist
        allowed, required, prices, usage = branch
        if self._is_leaf(allowed, required):
            return STEP_OVERHEAD
        self.visited += 1
        reach = np.maximum(1.3 * prices, np.where(prices > 0, 0, whole.caps))
        part = whole._replace(required=required).narrowed(allowed, reach)
        ascent = Ascent(part, prices, np.maximum(usage[allowed], 0.001), 0.02)
        ascent.climb(120, standing.enough(gap), control=standing.control, patience=0.2)
        work = ascent.work + 4 * whole.pairs
        verdict = judge(ascent.prices, ascent.profit, part.required, part.k)
        bound = max(bound, verdict.bound)
        if bound < standing.enough(gap):
            plan = favourites(part, ascent.usage)
            if self.visited % 16 == 1:
                plan = swap_search(whole, plan, standing.control)
            standing.offer(plan, whole)
        if bound >= standing.enough(gap):
            self._settled = min(self._settled, bound)
            return work

        decided = verdict.if_flipped >= standing.enough(gap)
        self._settled = min(self._settled, verdict.if_flipped[decided].min(initial=np.inf))
        places, usage = np.flatnonzero(allowed), np.zeros(len(allowed))
        usage[places] = ascent.usage
        allowed, required = allowed.copy(), required.copy()
        allowed[places[decided & ~verdict.chosen]] = False
        required[places[decided & verdict.chosen]] = True
        if self._is_leaf(allowed, required):
            return work
        doubt = np.where(decided, -np.inf, -np.abs(ascent.usage - 0.6))
        pick = int(doubt.argmax())
        flipped = max(bound, float(verdict.if_flipped[pick]))
        without, with_it = allowed.copy(), required.copy()
        without[places[pick]], with_it[places[pick]] = False, True
        self._add(
            flipped if verdict.chosen[pick] else bound, _Branch(without, required, ascent.prices, usage)
        )
        self._add(bound if verdict.chosen[pick] else flipped, _Branch(allowed, with_it, ascent.prices, usage))
        return work

    def _is_leaf(self, allowed: Mask, required: Mask) -> bool:
        """Whether at most one plan is left, which is then tried."""
        whole, fewest, most = self.shortlist, int(required.sum()), int(allowed.sum())
        if whole.k == ANY_NUMBER:
            if fewest < most:
                return False
        elif fewest < whole.k < most:
            return False
        plan = whole.sites[required if fewest == whole.k else allowed]
        if len(plan) > 0 and whole.k in (ANY_NUMBER, len(plan)):
            self.standing.offer(plan, whole)
        return True
