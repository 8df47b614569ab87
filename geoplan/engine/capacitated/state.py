"""The search state of a capacitated problem: the cost of any set of sites, the incumbent and the bound."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.text import counted
from geoplan.engine.capacitated.assignment import auction, remove_overloads, shed_overloads
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.problem import LEAST_GAP, Problem, room_of, sum_error
from geoplan.errors import LimitError

QUICK_PASSES = 100
_TABLES_HELD = 6
_TINY_PAIRS = 20_000
_TIE_BREAK = 1e-3  # the most that a guide's trip costs, against 1 for going unserved


class Solution(NamedTuple):
    """``slot`` is each client's position in ``sites``, or one past the last; ``duals`` are for capacity."""

    sites: Indices
    slot: Indices
    duals: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class Decision:
    """Serve as much weight as possible: trips cost nothing, and ``guide`` only breaks ties.

    With ``enough``, it is only asked whether so little can go unserved.
    """

    guide: Costs
    enough: float | None


class SearchState:
    """Every client has some weight and a finite penalty, so any set of sites has a cost.

    The problem is normalised, and its constant is left out of costs and bounds.

    Attributes
    ----------
    work
        Client-site pairs read so far. Unlike seconds, it ends a search at the same point on every machine.
    whole
        Whether every plan's cost is known to be a whole number.
    """

    def __init__(
        self, problem: Problem, capacity: Floats, control: Control, decision: Decision | None
    ) -> None:
        self.problem, self.control, self.decision = problem, control, decision
        self.room = room_of(capacity, problem.weights)
        self.best = Solution(indices([]), indices([]), np.zeros(0), math.inf)
        self.bound, self.work, self.whole = 0.0, 0.0, False
        self.rng = np.random.default_rng(control.seed)
        self._enough = None if decision is None else decision.enough
        # Quicker costs may replace the problem's, but their last digit could put a trip beyond its limit.
        self._trips = problem.costs if decision is None else decision.guide
        self._columns: dict[int, Floats] = {}
        # Nobody wants the last tenth of a percent withheld on a problem that is solved in a moment.
        tiny = math.prod(problem.costs.shape) <= _TINY_PAIRS and control.gap <= Control.gap
        self._gap = 0.0 if tiny else control.gap

    def table(self, sites: Indices) -> Floats:
        """``[client, position in sites]``, and a last column of penalties. With a guide, its trips."""
        problem, clients = self.problem, len(self.problem.weights)
        fitting = int(self.control.memory / (8 * clients * _TABLES_HELD))
        if len(sites) > fitting:
            raise LimitError(
                f"Sharing {counted(clients, 'demand point')} among {counted(len(sites), 'site')} of limited "
                f"capacity needs about {8e-9 * _TABLES_HELD * clients * len(sites):.2g} GB, but the budget "
                f"is {self.control.memory / 1e9:.2g} GB. Raise memory, or merge the demand into at most "
                f"{clients * fitting // len(sites):,} points."
            )
        if len(self._columns) > fitting:
            self._columns.clear()
        new = indices([site for site in sites.tolist() if site not in self._columns])
        if len(new):
            block = self._trips.dense(new).T.copy()
            block[problem.weights > self.room[new, None]] = np.inf
            self._columns.update(zip(new.tolist(), block, strict=True))
        table = np.stack([*(self._columns[site] for site in sites.tolist()), problem.penalty], axis=1)
        if self.decision is not None:
            table[:, :-1] *= _TIE_BREAK / (table.max(where=table < np.inf, initial=0.0) or 1.0)
        return table

    def begin_with(self, seeds: list[Indices]) -> None:
        """Place these sets of sites, and the largest if sites differ in size."""
        largest = np.sort(self.problem.largest_first(self.room)[: len(seeds[0])])
        self.place(seeds[0], self.best.cost)
        for sites in seeds[1:] + [largest] * bool(np.ptp(self.room)):
            if not self.done:
                self.place(sites, self.best.cost)

    def place(
        self, sites: Indices, ceiling: float, passes: int = QUICK_PASSES, duals: Floats | None = None
    ) -> tuple[Solution | None, float]:
        """A plan for these sites, unless it must cost more than ``ceiling``, and a bound on its cost.

        The capacity duals rise from ``duals``, or from 0.
        """
        weights, opening = self.problem.weights, float(self.problem.opening[sites].sum())
        table, room = self.table(sites), np.append(self.room[sites], np.inf)
        tie_breaks = 0.0 if self.decision is None else _TIE_BREAK * float(weights.sum())
        step = None if self.decision is None else 0.3 / len(room)
        duals = np.zeros(len(room)) if duals is None else duals.copy()
        slot, duals, bound, rounds = auction(
            table, weights, room, duals, ceiling - opening + tie_breaks, step, self.control
        )
        bound += opening - tie_breaks
        self.work += (2 * rounds + 8) * table.size + 1e5
        if bound > ceiling:
            return None, bound
        if self.control.expired:
            slot = shed_overloads(table, weights, room, slot)
        else:
            slot = remove_overloads(table, weights, room, slot, duals, passes, int(self.rng.integers(2**31)))
        self.work += passes * 3e3 * len(sites) + 4 * table.size
        return self.offer(sites, slot, duals, table), bound

    def offer(
        self, sites: Indices, slot: Indices, duals: Floats | None = None, table: Floats | None = None
    ) -> Solution:
        """Cost a plan, and keep it if it is the best yet. One that overloads a site costs ``inf``."""
        problem, table = self.problem, self.table(sites) if table is None else table
        paid = table[np.arange(len(slot)), slot]
        if self.decision is not None:
            paid = np.where((slot < len(sites)) & (paid < np.inf), 0.0, paid)
        cost = float((problem.weights * paid).sum() + problem.opening[sites].sum())
        load = np.bincount(slot, problem.weights, len(sites) + 1)[:-1]
        if (load > self.room[sites] * (1 + sum_error(len(slot)))).any():
            cost = math.inf
        solution = Solution(sites, slot, np.zeros(len(sites) + 1) if duals is None else duals, cost)
        if cost < self.best.cost:
            self.best = solution
            self.prove(0.0)
        return solution

    def prove(self, bound: float) -> None:
        """Take in a bound on the plans that are cheaper than the best."""
        if self.whole and 0 < bound < math.inf:
            bound = max(bound, math.ceil(bound - 1e-6 - ROUNDING * bound))
        self.bound = min(max(self.bound, bound), self.best.cost)
        if self.control.report is not None and self.best.cost < math.inf:
            self.control.report(self.best.cost + self.problem.constant, self.bound + self.problem.constant)

    @property
    def cutoff(self) -> float:
        """A bound from which on plans are of no interest."""
        cost = self.best.cost
        if self._enough is not None:
            return min(cost, math.nextafter(self._enough, math.inf))
        if math.isinf(cost):
            return cost
        cutoff = cost - max(self._gap * (1 - ROUNDING) * (cost + self.problem.constant), LEAST_GAP * cost)
        return min(cutoff, cost - 1 + 1e-5 + 2 * ROUNDING * cost) if self.whole else cutoff

    @property
    def done(self) -> bool:
        answered = self._enough is not None and self.best.cost <= self._enough
        return answered or self.bound >= self.cutoff or self.control.expired
