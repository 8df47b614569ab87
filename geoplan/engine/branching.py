"""Closing the last of the gap by branch and bound on the sites that the bound could not discard."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from geoplan.arrays import Indices, Mask
from geoplan.engine.relaxation import judge
from geoplan.engine.shortlist import ANY_NUMBER, Shortlist
from geoplan.engine.standing import Standing
from geoplan.engine.swaps import swap_search
from geoplan.engine.volume import FIRST_PACE, Ascent, ascend, T

STEP_OVERHEAD = 10_000
"""The fixed part of a step's work, in pairs."""


class _Branch(NamedTuple):
    """The plans that hold every ``required`` site and only ``allowed`` ones; ``ascent`` is the parent's."""

    allowed: Mask
    required: Mask
    ascent: Ascent


def favourites(shortlist: Shortlist, usage: np.ndarray) -> Indices:
    """The plan of the sites that the bound chose most often."""
    count = max(1, round(usage.sum()), int(shortlist.required.sum())) if shortlist.k == ANY_NUMBER else shortlist.k
    return np.sort(shortlist.sites[np.argsort(-(usage + 2 * shortlist.required), kind="stable")[:count]])


class Tree:
    """Branches are taken lowest bound first, so that the proof tightens even if it is cut short."""

    def __init__(self, standing: Standing, shortlist: Shortlist, required: Mask, ascent: Ascent) -> None:
        self.standing, self.shortlist = standing, shortlist
        self.visited = 0
        self._serial = itertools.count()
        self._waiting: list[tuple[float, float, int, _Branch]] = []
        self._settled = np.inf
        self._room = standing.control.memory / 4 / (16 * len(shortlist.caps) + 10 * len(shortlist.sites) + 1000)
        self._add(standing.bound, _Branch(np.ones(len(required), bool), required, ascent))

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
        allowed, required, ascent = branch
        if self._is_leaf(allowed, required):
            return STEP_OVERHEAD
        self.visited += 1
        reach = np.maximum(T("BREACH", 1.3) * ascent.prices, np.where(ascent.prices > 0, 0, whole.caps))
        part = whole._replace(required=required).narrowed(allowed, reach)
        ascent = ascend(
            part,
            ascent._replace(usage=ascent.usage[allowed], pace=max(ascent.pace, T("BPACE", 0.3)), steps=int(T("BWARM", 0))),
            target=standing.cost,
            enough=standing.enough(gap),
            steps=int(T("BSTEPS", 300)),
            patience=T("BPAT", 0.2),
            control=standing.control,
        )
        work = (ascent.steps + 10) * (part.pairs + 4 * len(part.caps) + STEP_OVERHEAD)
        verdict = judge(ascent.prices, part.columns.savings(ascent.prices) - part.opening, part.required, part.k)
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
        doubt = np.where(decided, -np.inf, -np.abs(ascent.usage - T("BMID", 0.6)))
        pick = int(doubt.argmax())
        flipped = max(bound, float(verdict.if_flipped[pick]))
        without, with_it = allowed.copy(), required.copy()
        without[places[pick]], with_it[places[pick]] = False, True
        ascent = ascent._replace(usage=usage)
        self._add(flipped if verdict.chosen[pick] else bound, _Branch(without, required, ascent))
        self._add(bound if verdict.chosen[pick] else flipped, _Branch(allowed, with_it, ascent))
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
