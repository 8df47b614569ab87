"""A request together with its costs and demand, and its p-median and maximal covering problems."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.capacitated.covering import CapacitatedCovering
from geoplan.engine.capacitated.solver import solve_capacitated
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.limited import within
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.covering.solver import Cover, MaximalCovering
from geoplan.engine.pmedian.search import first_plan, solve_pmedian
from geoplan.engine.problem import Choice, Problem
from geoplan.engine.request import Request

NO_SITES: Indices = np.zeros(0, np.int32)
_SHARE_FOR_FIRST_SITES = 0.5


@dataclass(frozen=True, eq=False)
class Task:
    """``demand`` is the weight of each client, and ``start`` a plan for a similar request.

    With ``lenient``, demand that a limit or a capacity leaves out goes unserved instead of being refused.
    With ``rough``, sites of limited capacity are filled once, and no time goes into proofs or ties.
    ``takes`` are the goal's optional arguments, which a refusal may suggest.
    """

    costs: Costs
    demand: Floats
    request: Request
    control: Control
    start: Indices | None = None
    lenient: bool = False
    rough: bool = False
    takes: tuple[str, ...] = ()

    @cached_property
    def closest(self) -> Floats:
        """Each client's trip if every site were open."""
        return self.costs.nearest(self.request.allowed)[1]

    @cached_property
    def _reach(self) -> tuple[Indices, Indices, Mask]:
        return self.costs.reach_groups()

    @property
    def connected(self) -> bool:
        """Whether any one site reaches all the demand that can be reached."""
        client_group, site_group, table = self._reach
        if table.all():
            return True
        rows, columns = np.unique(client_group[self.weights > 0]), np.unique(site_group[self.request.allowed])
        return bool(table[np.ix_(rows, columns)].all())

    @cached_property
    def weights(self) -> Floats:
        """The demand, but none where no candidate can get to, since no choice of sites bears on that."""
        client_group, site_group, table = self._reach
        if table.all():
            return self.demand
        reachable = np.asarray(table[:, np.unique(site_group[self.request.allowed])].any(axis=1))
        return np.where(reachable[client_group], self.demand, 0.0)

    @property
    def cut_off(self) -> float:
        """The demand that no candidate can get to."""
        return float(self.demand[self.weights == 0].sum())

    @property
    def outlying(self) -> Indices:
        """The clients beyond the reach of the site that reaches the most demand, such as those on islands."""
        client_group, site_group, table = self._reach
        reaches = table[:, np.unique(site_group[self.request.allowed])]
        main = reaches[:, (np.bincount(client_group, self.weights, len(table)) @ reaches).argmax()]
        return indices(np.flatnonzero(~main[client_group] & (self.weights > 0)))

    def most_reach(self, k: int) -> Cover:
        """The k sites that leave the least demand on islands without a site, whatever the trips and loads."""
        client_group, site_group, table = self._reach
        costs = MatrixCosts(np.where(table, 0.0, np.inf)[:, site_group])
        weights = np.bincount(client_group, self.weights, len(table)).astype(np.float64)
        covering = MaximalCovering(costs, weights, self.request.required, self.request.excluded, self.control)
        cover = covering.cover(k, math.inf, self.first_sites, 0.0)
        return covering.cover(k, math.inf, cover.sites) if cover.missed > 0 else cover

    def allowance(self, missed: float) -> float:
        """``missed`` with room for the rounding of a sum of weights."""
        return missed + 1e-3 * ROUNDING * float(self.weights.sum()) if missed > 0 else 0.0

    @cached_property
    def first_sites(self) -> Indices:
        """Sites that keep trips short: a fair answer to any goal, should the time end before a better one."""
        if self.start is not None or self.request.k is None or not self.weights.any():
            return NO_SITES if self.start is None else self.start
        return first_plan(self.problem(math.inf), self.control.for_step(share_of_time=_SHARE_FOR_FIRST_SITES))

    @cached_property
    def covering(self) -> MaximalCovering | CapacitatedCovering:
        """Answers how little demand k sites can leave unserved."""
        request = self.request
        covering = MaximalCovering(self.costs, self.weights, request.required, request.excluded, self.control)
        if request.capacity is None:
            return covering
        return CapacitatedCovering(
            covering, self.problem(math.inf), request.capacity, self.control, rough=self.rough
        )

    def problem(self, limit: float, penalty: float = math.inf, weights: Floats | None = None) -> Problem:
        """The request's costs in units of travel, so that weight stays in the unit of the capacities."""
        request, weights = self.request, self.weights if weights is None else weights
        return Problem(
            within(self.costs, limit),
            weights,
            request.k,
            request.opening / request.rate,
            np.full(len(weights), penalty / request.rate),
            request.required,
            request.excluded,
        )

    def cheapest(
        self, problem: Problem, start: Cover | None, control: Control | None = None, *, rough: bool = False
    ) -> Choice:
        """The cheapest plan, with a bound in money. With capacities, ``start`` must be a feasible plan."""
        control, rate = control or self.control, self.request.rate
        if (report := control.report) is not None and rate != 1:
            control = replace(control, report=lambda cost, bound: report(rate * cost, rate * bound))
        if self.request.capacity is None:
            choice = solve_pmedian(problem, control, start=self.start if start is None else start.sites)
        else:
            rough = rough or self.rough
            choice = solve_capacitated(problem, self.request.capacity, control, start, rough=rough)
        return replace(choice, lower_bound=rate * choice.lower_bound)


def trips(costs: Costs, sites: Indices, assignment: Indices | None, limit: float) -> tuple[Indices, Floats]:
    """Each client's site and trip, or -1 and ``inf``. Without an assignment, the nearest within ``limit``."""
    if assignment is None:
        site, travel = costs.nearest(sites)
        served = (site >= 0) & (travel <= limit)
        return np.where(served, site, np.int32(-1)), np.where(served, travel, np.inf)
    travel = np.full(len(assignment), np.inf)
    for run, piece in costs.in_pieces(sites, np.where(assignment >= 0, np.inf, 0.0)):
        used = assignment[piece.client] == np.repeat(sites[run], np.diff(piece.start))
        travel[piece.client[used]] = piece.cost[used]
    return assignment, travel


def worst_trip(travel: Floats, weights: Floats) -> float:
    """Among the clients that are served and have any demand."""
    return float(travel.max(where=np.isfinite(travel) & (weights > 0), initial=0.0))
