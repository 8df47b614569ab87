"""The least weight that k sites of a table can miss."""

import math
from dataclasses import replace

import numpy as np

from geoplan.arrays import Floats, Indices, Mask
from geoplan.engine.control import Control
from geoplan.engine.costs import indices
from geoplan.engine.covering.programs import reach_most
from geoplan.engine.covering.search import QUICK_STEPS, search_cover
from geoplan.engine.covering.table import Table
from geoplan.engine.highs import solve_program
from geoplan.engine.median import improve, solve_median

# When less than this share of the weight is missed, it is worth trying to reach it all.
_NEARLY_ALL = 0.01
_FRESH_STARTS = 3
# Unless a proof is asked for, HiGHS gets only tables that it is quick on. A goal may need many decisions.
_MOST_LINKS = 120_000
_MOST_LINKS_TO_DECIDE = 40_000
_NODES = 100


class PartialCover:
    """``columns`` are the best found, and no k columns miss less than ``bound``.

    With ``enough``, it is only asked whether so little can be missed.
    """

    def __init__(self, table: Table, k: int, start: Indices, enough: float | None, control: Control) -> None:
        self._table, self._k, self._enough, self._control = table, k, enough, control.for_step()
        self.columns = table.mask(table.sites if len(table.sites) <= k else start)
        self.columns &= np.cumsum(self.columns) <= k
        self.missed, self.bound = table.missed_by(self.columns), table.hopeless

    @property
    def _cutoff(self) -> float:
        """Only sites that miss no more than this are of interest."""
        return self.missed * (1 - self._control.gap) if self._enough is None else self._enough

    @property
    def settled(self) -> bool:
        if self._enough is None:
            return self.bound >= self._cutoff * (1 - 1e-10) or self._control.expired
        return not self.bound <= self._enough < self.missed or self._control.expired

    def _offer(self, columns: Mask | Indices) -> None:
        mask = np.zeros(len(self.columns), np.bool_)
        mask[columns] = True
        if mask.sum() <= self._k and (missed := self._table.missed_by(mask)) < self.missed:
            self.columns, self.missed = mask, missed

    def search(self, rng: np.random.Generator) -> None:
        table = self._table
        if len(table.sites) > self._k and self.bound <= self._cutoff:
            self._offer(improve(table.problem(self._k), indices(np.flatnonzero(self.columns)), self._control))
        if not self.settled and self.missed - table.hopeless < _NEARLY_ALL * table.weights.sum():
            self._offer(search_cover(table, self._k, self.columns, QUICK_STEPS, self._control, rng))

    def prove(self) -> None:
        table, control, radii = self._table, self._control, None
        for attempt in range(1 + _FRESH_STARTS):
            if self.settled:
                return
            # No finer a proof is asked for than would settle the question.
            gap = (self.missed - self._cutoff) / (self.missed - table.hopeless)
            step = replace(control, gap=min(max(gap, 1e-4), 0.5), seed=control.seed + attempt)
            start = None if attempt else indices(np.flatnonzero(self.columns))
            outcome = solve_median(table.problem(self._k), step, start=start, radii=radii)
            self._offer(outcome.sites)
            self.bound, radii = max(self.bound, table.hopeless + outcome.lower_bound), outcome.radii
        if radii is not None and not self.settled:
            self._branch(_promising(table, self._k, radii, self._cutoff) | self.columns)

    def _branch(self, kept: Mask) -> None:
        small, cutoff, deciding = self._table.with_columns(kept), self._cutoff, self._enough is not None
        if self._control.gap > 0 and small.matrix.nnz > (_MOST_LINKS_TO_DECIDE if deciding else _MOST_LINKS):
            return
        within_reach, bound = cutoff - small.hopeless, math.nextafter(cutoff, math.inf)
        if within_reach >= 0:
            top, enough = math.nextafter(within_reach, math.inf), within_reach if deciding else None
            result = solve_program(
                reach_most(small, self._k), self._control, nodes=_NODES, cutoff=top, enough=enough
            )
            if result.values is not None:
                self._offer(indices(np.flatnonzero(kept)[result.values[: len(small.sites)] > 0.5]))
            if result.bound < top:
                bound = min(cutoff, small.hopeless + result.bound)
        self.bound = max(self.bound, bound)


def _promising(table: Table, k: int, radii: Floats, cutoff: float) -> Mask:
    """The columns whose opening does not lift the Lagrangian bound above ``cutoff``."""
    prices = table.weights * np.clip(radii, 0.0, 1.0)
    savings = table.matrix.T @ prices
    best = np.sort(savings)[-k:]
    bound = table.hopeless + prices.sum() - best.sum()
    return np.asarray(bound + np.maximum(0.0, best[0] - savings) <= cutoff + 1e-9 * prices.sum())
