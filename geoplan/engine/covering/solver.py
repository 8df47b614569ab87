"""Maximal covering (Church and ReVelle 1974): how little weight k sites can leave beyond a travel limit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.base import Costs
from geoplan.engine.covering.intervals import Intervals
from geoplan.engine.covering.large import LargeCover
from geoplan.engine.covering.search import QUICK_STEPS, search_cover
from geoplan.engine.covering.table import HardClients, Table
from geoplan.engine.highs import Program, Rows, solve_program
from geoplan.engine.pmedian.search import improve, solve_pmedian
from geoplan.engine.problem import LEAST_GAP, NO_QUOTA, Quota

_LONG_STEPS = 50_000
# Unless a proof is asked for, HiGHS gets only tables that it is quick on.
_MOST_LINKS = 60_000
_NODES = 200
# Below infinity, so that no limit takes in a trip that cannot be made.
_LONGEST_TRIP = 1e300
# When less than this share of the weight is missed, it is worth trying to reach it all.
_NEARLY_ALL = 0.01


@dataclass(frozen=True, eq=False)
class Cover:
    """Exactly k sites and the weight that they miss. No k sites miss less than ``bound``."""

    sites: Indices
    missed: float
    bound: float
    assignment: Indices | None = None

    @property
    def proven(self) -> bool:
        return self.bound >= self.missed * (1 - 2 * LEAST_GAP)


class MaximalCovering:
    """Answers for one body of demand. It remembers which clients were hard to reach."""

    def __init__(
        self,
        costs: Costs,
        weights: Floats,
        required: Mask,
        excluded: Mask,
        control: Control,
        quota: Quota = NO_QUOTA,
    ) -> None:
        self._costs, self._weights, self._control = costs, weights, control
        self._required = indices(np.flatnonzero(required))
        self._free = indices(np.flatnonzero(~required & ~excluded))
        self._quota = quota._replace(most=int(quota.left(required))) if quota.applies else quota
        self._hard = HardClients(costs, self._free, control)
        self._rng = np.random.default_rng(control.seed)
        self._tables: dict[type, tuple[float, Any]] = {}
        self._to_required = np.full(len(weights), np.inf)
        if len(self._required):
            self._to_required = costs.nearest(self._required)[1]

    def cover(
        self, k: int, limit: float, start: Indices, enough: float | None = None, *, rough: bool = False
    ) -> Cover:
        """The least weight missed; or, given ``enough``, only whether that little can be missed.

        A ``rough`` answer skips the slow steps.
        """
        limit = min(limit, _LONGEST_TRIP)
        weights = np.where(self._to_required > limit, self._weights, 0.0)
        spare, chosen, bound = k - len(self._required), start[np.isin(start, self._free)], 0.0
        try:
            if spare == 0:
                chosen, bound = chosen[:0], float(weights.sum())
            elif spare == len(self._free):
                bound = math.inf
            elif enough == 0:
                chosen, bound = self._reach_all(weights, spare, limit, chosen, rough)
            else:
                chosen, bound = self._reach_most(weights, spare, limit, chosen, enough, rough)
        except OutOfTimeError:
            pass
        sites = self._completed(self._extended(chosen, spare, limit), spare)
        missed = float(self._weights[self._costs.nearest(sites)[1] > limit].sum())
        return Cover(sites, missed, min(bound, missed))

    def _table(self, form: Any, weights: Floats, limit: float, *others: Any) -> Any:
        """A ``Table`` or ``Intervals``. Each is kept for as long as the limit stays the same."""
        if self._tables.get(form, [None])[0] != limit:
            self._tables[form] = (
                limit,
                form.of(self._costs, weights, self._free, limit, self._control, *others),
            )
        return self._tables[form][1]

    @cached_property
    def _closest_free(self) -> Indices:
        return self._costs.nearest(self._free)[0]

    def _extended(self, chosen: Indices, spare: int, limit: float) -> Indices:
        """Spend spare sites on the clients left farthest out, as when the time ends before a search can."""
        while len(chosen) < spare < len(self._free):
            sites = indices(np.union1d(self._required, chosen if len(chosen) else self._free[:1]))
            site, travel = self._costs.nearest(sites)
            missed = _farthest(np.flatnonzero((travel > limit) & (self._weights > 0)), site, travel)
            wanted = self._closest_free[missed] if len(missed) else missed
            wanted = wanted[(wanted >= 0) & ~np.isin(wanted, chosen)]
            if len(wanted) == 0:
                break
            chosen = indices(np.append(chosen, wanted[_firsts(wanted)][: spare - len(chosen)]))
        return chosen

    def _completed(self, chosen: Indices, spare: int) -> Indices:
        padded = self._quota.admitted(np.concatenate([chosen, self._free[~np.isin(self._free, chosen)]]))
        return indices(np.sort(np.concatenate([self._required, padded[:spare]])))

    def _reach_all(
        self, weights: Floats, spare: int, limit: float, chosen: Indices, rough: bool
    ) -> tuple[Indices, float]:
        """Cover a few hard clients, add those that the cover misses, and repeat."""
        while not self._control.expired:
            sites = self._completed(chosen, spare)
            site, travel = self._costs.nearest(sites)
            missed = np.flatnonzero((travel > limit) & (weights > 0))
            if len(missed) == 0:
                # The sites that only made up the number may be the ones that reach some clients.
                return indices(np.setdiff1d(sites, self._required)), 0.0
            self._hard.correct(indices(np.intersect1d(chosen, sites)), missed, travel)
            self._hard.add(_farthest(missed, site, travel))
            self._hard.add(self._rng.choice(missed, 2 + len(self._hard) // 50))
            table = self._hard.table(weights, limit, self._quota)
            if table.unreachable > 0:
                return chosen, table.unreachable
            columns, impossible = self._cover_table(table, spare, table.mask(chosen), rough)
            chosen = table.sites[columns]
            if table.missed_by(columns) > 0:
                return chosen, float(table.weights.min()) if impossible else 0.0
        return chosen, 0.0

    def _cover_table(self, table: Table, spare: int, start: Mask, rough: bool) -> tuple[Mask, bool]:
        """Columns that reach every row if any were found, and whether it is proven that none do."""
        control = self._control
        if table.quota.applies:  # which the weighted swaps do not know
            partial = PartialCover(table, spare, table.sites[start], 0.0, control)
            partial.search(self._rng)
            if not rough:
                partial.prove()
            return partial.columns, partial.bound > 0
        columns = search_cover(table, spare, start, QUICK_STEPS, control, self._rng)
        if rough or table.reached_by(columns).all():
            return columns, False
        if control.gap == 0 or table.matrix.nnz <= _MOST_LINKS:
            program = Program(np.ones(len(table.sites)), [Rows(table.matrix, 1.0, math.inf)])
            result = solve_program(program, control, nodes=_NODES, cutoff=spare + 0.02, enough=spare + 0.01)
            if result.values is not None and result.values.sum() < spare + 0.5:
                return result.values > 0.5, False
            if result.bound > spare + 0.01:
                return columns, True
        return search_cover(table, spare, columns, _LONG_STEPS, control, self._rng), False

    def _reach_most(
        self, weights: Floats, spare: int, limit: float, start: Indices, enough: float | None, rough: bool
    ) -> tuple[Indices, float]:
        control, bound = self._control, 0.0
        if (encoded := self._table(Intervals, weights, limit)) is not None:
            large = LargeCover(encoded, spare, self._quota.of(self._free), start, enough, control)
            if not rough:
                large.prove()
            start, bound = self._free[large.columns], large.bound
            if rough or large.settled or control.gap > 0:
                return start, bound
        try:
            table = self._table(Table, weights, limit, self._quota)
        except OutOfTimeError:
            return start, bound
        partial = PartialCover(table, spare, start, enough, control)
        partial.search(self._rng)
        if not rough:
            partial.prove()
        return table.sites[partial.columns], max(bound, partial.bound)


def _farthest(clients: Offsets, site: Indices, travel: Floats) -> Indices:
    """Of ``clients``, the farthest from each site, with the longest trip first."""
    ordered = clients[np.argsort(-travel[clients], kind="stable")]
    return indices(ordered[_firsts(site[ordered])])


def _firsts(values: Indices) -> Offsets:
    """Where each value first occurs, in ascending order."""
    return np.sort(np.unique(values, return_index=True)[1])


class PartialCover:
    """``columns`` are the best found, and no k columns miss less than ``bound``.

    With ``enough``, it is only asked whether so little can be missed.
    """

    def __init__(self, table: Table, k: int, start: Indices, enough: float | None, control: Control) -> None:
        usable = table.quota.admitted(np.arange(len(table.sites)))
        self._table, self._k, self._enough, self._control = (
            table,
            min(k, len(usable)),
            enough,
            control.for_step(),
        )
        first = usable if len(table.sites) <= k else table.quota.admitted(np.flatnonzero(table.mask(start)))
        self.columns = np.isin(np.arange(len(table.sites)), first[:k])
        self.missed, self.bound = table.missed_by(self.columns), table.unreachable
        if self._k == 0:
            self.bound = self.missed

    @property
    def _cutoff(self) -> float:
        """Only sites that miss no more than this are of interest."""
        return self.missed * (1 - self._control.gap) if self._enough is None else self._enough

    @property
    def settled(self) -> bool:
        if self._enough is None:
            return self.bound >= self._cutoff or self._control.expired
        return not self.bound <= self._enough < self.missed or self._control.expired

    def _offer(self, columns: Mask | Indices) -> None:
        mask = np.zeros(len(self.columns), np.bool_)
        mask[columns] = True
        allowed = mask.sum() <= self._k and self._table.quota.allows(mask)
        if allowed and (missed := self._table.missed_by(mask)) < self.missed:
            self.columns, self.missed = mask, missed

    def search(self, rng: np.random.Generator) -> None:
        table = self._table
        if len(table.sites) > self._k > 0 and self.bound <= self._cutoff:
            self._offer(improve(table.problem(self._k), self._start, self._control))
        if not self.settled and self.missed - table.unreachable < _NEARLY_ALL * table.weights.sum():
            self._offer(search_cover(table, self._k, self.columns, QUICK_STEPS, self._control, rng))

    def prove(self) -> None:
        """No finer a proof is asked for than would settle the question, which a better plan can change."""
        before = math.inf
        while not self.settled and self.missed < before:
            before, gap = self.missed, (self.missed - self._cutoff) / (self.missed - self._table.unreachable)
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
        self.bound = max(self.bound, self._table.unreachable + float(outcome.lower_bound))

    @property
    def _start(self) -> Indices:
        return indices(np.flatnonzero(self.columns))
