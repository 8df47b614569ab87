"""A request together with its costs and demand, and its p-median and maximal covering problems."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.capacitated.covering import CapacitatedCovering
from geoplan.engine.capacitated.solver import solve_capacitated
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.combined import surcharged
from geoplan.engine.costs.limited import Limit, within
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.costs.priced import Surcharge, priced
from geoplan.engine.covering.solver import Cover, MaximalCovering
from geoplan.engine.pmedian.search import first_plan, for_search, solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import LEAST_GAP, Choice, Problem, Promise, sum_error
from geoplan.engine.request import Request
from geoplan.engine.service import limited

NO_SITES: Indices = np.zeros(0, np.int32)
_SHARE_FOR_FIRST_SITES = 0.5
_ISLAND_PAIRS_ALWAYS_SETTLED = 2_500
_GROUP_PAIRS_HELD = 10_000_000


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
    def drivable(self) -> Costs:
        """The trips that fit into a shift."""
        drive = self.request.drive
        if drive is None or self.costs.surely_within(drive.longest_trip):
            return self.costs
        return within(self.costs, drive.longest_trip)

    @cached_property
    def reach(self) -> Costs:
        """The promised trips that can serve a client. A limit that is the same for all is not yet applied."""
        request, reach = self.request, self.drivable
        if (promise := request.promise) is not None:
            same = reach is self.costs and not promise.is_held and _reach_alike(self._groups, promise)
            reach = promise if same else within(promise, math.inf, by=reach)
        return within(reach, request.limit) if isinstance(request.limit, np.ndarray) else reach

    @cached_property
    def closest(self) -> Floats:
        """Each client's promised trip if every site were open."""
        return self.reach.nearest(self.request.allowed)[1]

    @cached_property
    def _groups(self) -> tuple[Indices, Indices, Mask]:
        return self.costs.reach_groups()

    @property
    def connected(self) -> bool:
        """True only if any one site reaches all the demand that can be reached."""
        client_group, site_group, table = self._groups
        if self.drivable is not self.costs or table.all():
            return self.drivable is self.costs
        rows, columns = client_group[self.weights > 0], _among(site_group[self.request.allowed], table)
        return bool(np.asarray(table.all(axis=1, where=columns))[rows].all())

    @cached_property
    def weights(self) -> Floats:
        """The demand, but none where no candidate can get to, since no choice of sites bears on that."""
        (client_group, site_group, table), allowed = self._groups, self.request.allowed
        if self.drivable is not self.costs:
            return np.where(self.drivable.nearest(allowed)[0] >= 0, self.demand, 0.0)
        if table.all():
            return self.demand
        reachable = np.asarray(table.any(axis=1, where=_among(site_group[allowed], table)))
        return np.where(reachable[client_group], self.demand, 0.0)

    @property
    def cut_off(self) -> float:
        """The demand that no candidate can get to."""
        return float(self.demand[self.weights == 0].sum())

    @property
    def outlying(self) -> Indices:
        """The clients beyond the reach of the site that reaches the most demand, such as those on islands."""
        client_group, site_group, table = self._groups
        reaches = table[:, np.unique(site_group[self.request.allowed])]
        main = reaches[:, (np.bincount(client_group, self.weights, len(table)) @ reaches).argmax()]
        return indices(np.flatnonzero(~main[client_group] & (self.weights > 0)))

    def most_reach(self, k: int) -> Cover:
        """The k sites that leave the least demand on islands or beyond a shift, whatever limits and loads."""
        request, costs, weights = self.request, self.drivable, self.weights
        control = replace(self.control, gap=min(self.control.gap, LEAST_GAP))
        if costs is not self.costs:
            # Well spread sites usually have every client within a shift, and then no table is needed.
            sites = self._spread_sites if request.plain and request.k else self.first_sites
            if 0 < len(sites) == k and np.isfinite(costs.nearest(sites)[1][weights > 0]).all():
                return Cover(sites, 0.0, 0.0)
        # A table of each client's few nearest sites has nearly as many groups as clients.
        if costs is self.costs and len(self._groups[2]) * costs.shape[1] <= _GROUP_PAIRS_HELD:
            client_group, site_group, table = self._groups
            costs = MatrixCosts(np.where(table, 0.0, np.inf)[:, site_group])
            weights = np.bincount(client_group, weights, len(table)).astype(np.float64)
            if table.size <= _ISLAND_PAIRS_ALWAYS_SETTLED or table.sum(axis=1).max() <= 1:
                # This takes a moment, and no time limit is a reason to leave out demand.
                control = Control(gap=control.gap, seed=control.seed, memory=control.memory)
        covering = MaximalCovering(costs, weights, request.required, request.excluded, control, request.quota)
        cover = covering.cover(k, math.inf, self.first_sites, 0.0)
        if cover.missed == 0:
            return cover
        best = covering.cover(k, math.inf, cover.sites)
        return replace(best, bound=min(max(best.bound, cover.bound), best.missed))

    def allowance(self, missed: float) -> float:
        """``missed`` with room for the rounding of a sum of weights."""
        return missed * (1 + sum_error(len(self.demand)))

    @property
    def late_allowance(self) -> float:
        """How much of the demand that can be reached ``share`` leaves beyond the limit."""
        share, total = self.request.share, float(self.demand.sum())
        rounding = sum_error(len(self.demand)) * total * (share < 1)
        return max(0.0, (1 - share) * total - self.cut_off + rounding)

    @cached_property
    def first_sites(self) -> Indices:
        """Sites that keep trips short: a fair answer to any goal, should the time end before a better one."""
        counted = self.request.k is not None or self.request.quota.applies
        if self.start is not None or not counted or not self.weights.any():
            return NO_SITES if self.start is None else self.start
        problem = self.problem(math.inf)
        if self.request.capacity is not None and problem.k is not None:
            # The search with capacities needs the same preprocessing, which this step is too short to repay.
            costs = for_search(problem.costs, len(self.request.allowed), problem.k, self.control)
            problem = replace(problem, costs=costs)
        return first_plan(problem, self.control.for_step(share_of_time=_SHARE_FOR_FIRST_SITES))

    @property
    def _spread_sites(self) -> Indices:
        seeder = Seeder(
            replace(self.problem(math.inf), costs=self.drivable), np.random.default_rng(self.control.seed)
        )
        return seeder.first_plan(self.start, self.control)

    @cached_property
    def covering(self) -> MaximalCovering | CapacitatedCovering:
        """Answers how little demand k sites can leave unserved."""
        request = self.request
        required, excluded, quota = request.required, request.excluded, request.quota
        covering = MaximalCovering(self.reach, self.weights, required, excluded, self.control, quota)
        if request.capacity is None:
            return covering
        free, penalty = np.zeros(len(required)), np.ones(len(self.weights))
        problem = Problem(self.reach, self.weights, None, free, penalty, required, excluded, quota)
        return CapacitatedCovering(covering, problem, request.capacity, self.control, rough=self.rough)

    @cached_property
    def _floor(self) -> tuple[float, Floats | None]:
        """What any site charges at least, and what each client pays beyond that at least, in units of travel.

        The search keeps the pairs within some share of a client's cost, which would be all of them if that
        cost were mostly the same everywhere, as the minutes of a stop are.
        """
        request = self.request
        unit = request.unit_cost / request.rate
        least = float(unit[request.allowed].min())
        if request.drive is None and not (self.costs.is_held and unit.any()):
            return least, None
        cost = priced(self.costs, np.maximum(unit - least, 0.0), request.drive).nearly_nearest(
            request.allowed
        )[1]
        return least, np.where(np.isfinite(cost), cost, 0.0)

    def _prices(self, penalty: float) -> tuple[Floats, float, Floats | None]:
        """Each site's price beyond the least, and the floor's two parts, together at most the penalty."""
        rate, (least, floor) = self.request.rate, self._floor
        least = min(least, penalty / rate)
        unit = np.maximum(self.request.unit_cost / rate - least, 0.0)
        return unit, least, None if floor is None else np.minimum(floor, penalty / rate - least)

    def problem(self, limit: Limit, penalty: float = math.inf, weights: Floats | None = None) -> Problem:
        """The request's costs in units of travel, so that weight stays in the unit of the capacities."""
        request, weights = self.request, self.weights if weights is None else weights
        rate, (unit, least, floor) = request.rate, self._prices(penalty)
        below = np.zeros(len(weights)) if floor is None else floor
        return Problem(
            priced(limited(self.costs, request, limit), unit, request.drive, floor=floor),
            weights,
            request.k,
            request.opening / rate,
            penalty / rate - least - below,
            request.required,
            request.excluded,
            request.quota,
            None if request.closing is None else request.closing / rate,
            request.constant / rate + float((weights * (least + below)).sum()),
        )

    @property
    def has_promise(self) -> bool:
        """Whether a soft limit bears on the plan. For given sites it does only through their capacities."""
        return self.request.soft_limit and not (self.lenient and self.request.capacity is None)

    def _promise(self, problem: Problem, penalty: float) -> Promise:
        request, (unit, least, floor) = self.request, self._prices(penalty)
        on_time, zeros = self.problem(request.promised_limit, penalty).costs, np.zeros(len(self.demand))

        def with_surcharge(amount: float) -> Costs:
            if request.promise is not None:
                return surcharged(problem.costs, on_time, amount)
            surcharge = Surcharge(amount, zeros + request.promised_limit)
            return priced(self.costs, unit, request.drive, floor=floor, surcharge=surcharge)

        return Promise(
            on_time, self.late_allowance, least + (zeros if floor is None else floor), with_surcharge
        )

    def posed(self, penalty: float) -> tuple[Problem, Promise | None]:
        """The request at this penalty. Its own penalty is also paid for the demand that is cut off."""
        problem = self.problem(self.request.limit, penalty)
        if self.request.unserved_penalty is not None:
            problem = replace(problem, constant=problem.constant + penalty * self.cut_off / self.request.rate)
        return problem, self._promise(problem, penalty) if self.has_promise else None

    def cheapest(
        self, problem: Problem, start: Cover | None, control: Control, *, rough: bool = False
    ) -> Choice:
        """The cheapest plan, with a bound in money. With capacities, ``start`` must be a feasible plan."""
        control, capacity = self.reporting_money(control), self.request.capacity
        if capacity is None:
            choice = solve_pmedian(problem, control, start=self.start if start is None else start.sites)
        else:
            choice = solve_capacitated(problem, capacity, control, start, rough=rough or self.rough)
        return self.in_money(choice)

    def reporting_money(self, control: Control) -> Control:
        rate, report = self.request.rate, control.report
        if report is None or rate == 1:
            return control
        return replace(control, report=lambda cost, bound: report(rate * cost, rate * bound))

    def in_money(self, choice: Choice) -> Choice:
        rate = self.request.rate
        return replace(choice, lower_bound=rate * choice.lower_bound, objective=rate * choice.objective)


def _among(site_groups: Indices, table: Mask) -> Mask:
    return np.isin(np.arange(table.shape[1]), site_groups)


def _reach_alike(groups: tuple[Indices, Indices, Mask], other: Costs) -> bool:
    """Whether the same pairs are possible in ``other`` as in the costs that ``groups`` are of."""
    (*ours, our_table), (*theirs, their_table) = groups, other.reach_groups()
    rows, columns = (np.unique(a + 1j * b, return_index=True)[1] for a, b in zip(ours, theirs, strict=True))
    one = our_table[np.ix_(ours[0][rows], ours[1][columns])]
    return np.array_equal(one, their_table[np.ix_(theirs[0][rows], theirs[1][columns])])


def trips(costs: Costs, sites: Indices, assignment: Indices | None, limit: float) -> tuple[Indices, Floats]:
    """Each client's site and trip, or -1 and ``inf``. Without an assignment, the nearest within ``limit``."""
    return (
        within(costs, limit).nearest(sites) if assignment is None else (assignment, costs.along(assignment))
    )


def worst_trip(travel: Floats, weights: Floats) -> float:
    """Among the clients that are served and have any demand."""
    return float(travel.max(where=np.isfinite(travel) & (weights > 0), initial=0.0))
