"""The least weight that k sites of a table can miss."""

import math
from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.covering.search import QUICK_STEPS, search_cover
from geoplan.engine.covering.table import Table
from geoplan.engine.pmedian.search import improve, solve_pmedian

# When less than this share of the weight is missed, it is worth trying to reach it all.
_NEARLY_ALL = 0.01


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
            self._offer(improve(table.problem(self._k), self._start, self._control))
        if not self.settled and self.missed - table.hopeless < _NEARLY_ALL * table.weights.sum():
            self._offer(search_cover(table, self._k, self.columns, QUICK_STEPS, self._control, rng))

    def prove(self) -> None:
        """No finer a proof is asked for than would settle the question, which a better plan can change."""
        before = math.inf
        while not self.settled and self.missed < before:
            before, gap = self.missed, (self.missed - self._cutoff) / (self.missed - self._table.hopeless)
            self._solve(min(0.99 * gap, 0.5))
            if self._enough is None:
                return
        if not self.settled and self._control.gap == 0:
            self._solve(0.0)

    def _solve(self, gap: float) -> None:
        outcome = solve_pmedian(
            self._table.problem(self._k), replace(self._control, gap=gap), start=self._start
        )
        self._offer(outcome.sites)
        self.bound = max(self.bound, self._table.hopeless + float(outcome.lower_bound))

    @property
    def _start(self) -> Indices:
        return indices(np.flatnonzero(self.columns))
