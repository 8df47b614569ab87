"""The cheapest plan where sites have capacities and one site serves each client."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.capacitated.ascent import Ascent, ascend
from geoplan.engine.capacitated.clusters import Districts
from geoplan.engine.capacitated.knapsack import Market, Quotas
from geoplan.engine.capacitated.program import solve_remainder
from geoplan.engine.capacitated.search import Search
from geoplan.engine.capacitated.state import Decision, Ledger
from geoplan.engine.capacitated.tree import Tree
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.limited import gathered
from geoplan.engine.covering.solver import Cover
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.problem import Choice, Problem
from geoplan.errors import LimitError

# Work is counted in pairs read, of which a core manages some hundred million a second.
_SEARCH_WORK = 2e9
_ROOT_WORK = 3e9
_TREE_WORK = 5e9
_SHARE_OF_WORK_FOR_A_DECISION = 0.1
_PAIRS_ALL_HELD = 1_000_000
_PAIRS_FOR_HIGHS = 6_000
_PAIRS_FOR_HIGHS_TO_PROVE = 30_000


def solve_capacitated(
    problem: Problem,
    capacity: Floats,
    control: Control,
    start: Cover | None,
    decision: Decision | None = None,
    bound: float = 0.0,
    *,
    rough: bool = False,
) -> Choice:
    """Where any client must be served, ``start`` has an assignment that does so.

    ``bound`` is already known. A ``rough`` search only descends from its first plans, and proves little.
    """
    clients = indices(np.flatnonzero(problem.weights > 0))
    assignment = np.full(len(problem.weights), -1, np.int32)
    if len(clients) == 0:
        outcome = solve_pmedian(problem, control)
        return Choice(outcome.sites, outcome.lower_bound, assignment)
    if len(clients) < len(assignment):
        costs, weights, penalty = (
            problem.costs.of_clients(clients),
            problem.weights[clients],
            problem.penalty[clients],
        )
        problem = replace(problem, costs=costs, weights=weights, penalty=penalty)
        decision = decision and replace(decision, guide=decision.guide.of_clients(clients))
    ledger = _opened(problem, capacity, control, decision, start, clients)
    ledger.prove(bound)
    _first_plans(ledger, problem, start)
    details: dict[str, Any] = {}
    if not (ledger.done or (rough and problem.k == (~problem.excluded).sum())):
        try:
            details = _improve_and_prove(ledger, rough)
        except OutOfTimeError:
            pass
        except LimitError:
            # A plan with a bound is worth more than a refusal, which may come after minutes of work.
            if decision is not None or control.gap == 0:
                raise
            details = {"stopped": "memory budget"}
    assignment[clients] = np.append(ledger.best.sites, -1)[ledger.best.slot]
    return Choice(ledger.best.sites, ledger.bound, assignment, details)


def _opened(
    problem: Problem,
    capacity: Floats,
    control: Control,
    decision: Decision | None,
    start: Cover | None,
    clients: Indices,
) -> Ledger:
    """Leaving out a client that must be served is priced above the whole of the start."""
    ledger = Ledger(problem, capacity, control, decision)
    if start is not None and start.assignment is not None:
        site = start.assignment[clients]
        ledger.offer(
            start.sites, indices(np.where(site < 0, len(start.sites), np.searchsorted(start.sites, site)))
        )
    forfeit = (2 * ledger.best.cost or 1.0) / problem.weights
    ledger.problem = replace(problem, penalty=np.where(np.isinf(problem.penalty), forfeit, problem.penalty))
    return ledger


def _first_plans(ledger: Ledger, problem: Problem, start: Cover | None) -> None:
    """The start's sites, the best if there were no capacities, and the largest."""
    control, allowed = ledger.control, indices(np.flatnonzero(~problem.excluded))
    if problem.k == len(allowed):
        ledger.prove(ledger.place(allowed, ledger.best.cost)[1])
        return
    seeds = [] if start is None else [start.sites]
    if ledger.decision is None:
        step = control.for_step(gap=max(control.gap, 0.001), share_of_time=0.3)
        outcome = solve_pmedian(problem, step, start=None if start is None else start.sites)
        ledger.prove(outcome.lower_bound)
        seeds.insert(0, outcome.sites)
    by_size = allowed[np.lexsort((-ledger.room[allowed], ~problem.required[allowed]))]
    seeds.append(np.sort(by_size[: len(seeds[0])]))
    ledger.place(seeds[0], ledger.best.cost)
    for sites in seeds[1:]:
        if not ledger.done:
            ledger.place(sites, ledger.best.cost)


def _improve_and_prove(ledger: Ledger, rough: bool) -> dict[str, int]:
    control, decision = ledger.control, ledger.decision
    effort = 1.0 if decision is None or decision.enough is None else _SHARE_OF_WORK_FOR_A_DECISION
    sites = indices(np.flatnonzero(~ledger.problem.excluded))
    market, horizon = _market(ledger, sites)
    search = Search(ledger, market, sites, horizon)
    search.explore(1 if decision is None else 3, 0.2 * _SEARCH_WORK)
    if ledger.done or rough:
        return {}
    ascent = _root(ledger, market, horizon, _first_radii(ledger, horizon), effort)
    if ledger.done:
        return {}
    districts = Districts.of(market.pairs, horizon)
    _search_near_bound(
        ledger, search, [sites[districts.drawn(ascent.usage, ledger.rng)] for _ in range(100)], effort
    )
    ascent = _root(ledger, market, horizon, ascent.radii, 0.3 * effort)
    if ledger.done:
        return {}
    most_pairs = _PAIRS_FOR_HIGHS * math.sqrt(effort) if control.gap > 0 else _PAIRS_FOR_HIGHS_TO_PROVE
    if (bound := solve_remainder(ledger, market, sites, ascent, most_pairs)) is not None:
        ledger.prove(bound)
        return {}
    tree = Tree(ledger, market, sites, horizon, districts, search)
    tree.explore(ascent, effort * _TREE_WORK if control.gap > 0 else math.inf)
    search.explore(2, 0.2 * effort * _SEARCH_WORK)
    return {"branches": tree.visited}


def _root(ledger: Ledger, market: Market, horizon: Floats, radii: Floats, effort: float) -> Ascent:
    ascent = ascend(ledger, market, radii, horizon, rounds=25, patience=0.02, work=effort * _ROOT_WORK)
    ledger.prove(ascent.relaxed.bound)
    return ascent


def _search_near_bound(ledger: Ledger, search: Search, seeds: list[Indices], effort: float) -> None:
    until = ledger.work + 0.4 * effort * _SEARCH_WORK
    for sites in seeds:
        if ledger.work < until and not ledger.done:
            search.settle(sites)
    search.explore(30, 0.6 * effort * _SEARCH_WORK)
    search.polish(0.3 * effort * _SEARCH_WORK)


def _two_cheapest(ledger: Ledger) -> tuple[Floats, Floats]:
    """What each client's two best choices in the best plan cost, tolls included."""
    priced = np.partition(ledger.table(ledger.best.sites) + ledger.best.tolls, 1, axis=1)
    return priced[:, 0], np.minimum(priced[:, 1], ledger.problem.penalty)


def _first_radii(ledger: Ledger, horizon: Floats) -> Floats:
    first, second = _two_cheapest(ledger)
    typical = float(np.median(first))
    radii: Floats = np.minimum(first + 0.3 * np.minimum(second - first, first + typical), horizon)
    return radii


def _market(ledger: Ledger, sites: Indices) -> tuple[Market, Floats]:
    """The pairs that a bound or a move is likely to need, and for each client the cost where they end."""
    problem = ledger.problem
    horizon, complete = problem.penalty, len(problem.weights) * len(sites) <= _PAIRS_ALL_HELD
    if not complete:
        first, second = _two_cheapest(ledger)
        horizon = (
            np.minimum(horizon, 1.5 * second + 2 * float(first.mean()))
            if ledger.decision is None
            else horizon
        )
    pairs = gathered(problem.costs, sites, horizon, ledger.control)
    if complete:
        ledger.whole = _all_whole(
            pairs.cost * problem.weights[pairs.client], problem.opening[sites], _fines(ledger)
        )
        ledger.prove(ledger.bound)
    if problem.weights.max() > ledger.room[sites].min():
        pairs.cost[problem.weights[pairs.client] > np.repeat(ledger.room[sites], np.diff(pairs.start))] = (
            np.inf
        )
        pairs = pairs.below(horizon, indices(range(len(sites))))
    least, most = problem.k or _fewest_that_hold(ledger, sites), problem.k or len(sites)
    quotas = Quotas(np.ones((1, len(sites)), np.bool_), np.array([least]), np.array([most]))
    room, opening, required = ledger.room[sites], problem.opening[sites], problem.required[sites]
    return Market(
        pairs, np.array(problem.weights), room, opening, required, quotas, np.zeros(len(sites))
    ), horizon


def _fines(ledger: Ledger) -> Floats:
    """What it costs to leave out each client that a better plan might."""
    fines: Floats = ledger.problem.penalty * ledger.problem.weights
    return fines[fines <= ledger.best.cost * (1 + ROUNDING)]


def _fewest_that_hold(ledger: Ledger, sites: Indices) -> int:
    problem = ledger.problem
    needed = problem.weights[problem.penalty * problem.weights > ledger.best.cost * (1 + ROUNDING)].sum()
    return min(len(sites), 1 + int(np.searchsorted(np.cumsum(np.sort(ledger.room[sites])[::-1]), needed)))


def _all_whole(*amounts: Floats) -> bool:
    # A cost per unit that was made by dividing by the weight comes back only up to rounding.
    return all(np.allclose(values, np.round(values), rtol=1e-14, atol=0.0) for values in amounts)
