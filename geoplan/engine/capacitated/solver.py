"""The cheapest plan where sites have capacities and one site serves each client."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.capacitated.program import solve_remainder
from geoplan.engine.capacitated.relaxation import Ascent, Quotas, Restricted, ascend
from geoplan.engine.capacitated.search import Search
from geoplan.engine.capacitated.state import Decision, SearchState
from geoplan.engine.capacitated.tree import Clusters, Tree
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.limited import gathered
from geoplan.engine.covering.solver import Cover
from geoplan.engine.enumeration import try_every_plan
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.problem import LAST_DIGITS, Choice, Problem
from geoplan.errors import LimitError

# Work is counted in pairs read, of which a core manages some hundred million a second.
_SEARCH_WORK = 2e9
_ROOT_WORK = 3e9
_TREE_WORK = 5e9
_SHARE_OF_WORK_FOR_A_DECISION = 0.1
_PAIRS_ALL_HELD = 1_000_000
_PAIRS_FOR_HIGHS = 6_000
_PAIRS_FOR_HIGHS_TO_PROVE = 30_000
_ROOT_ROUNDS = 25  # of the volume algorithm, before any branching
_ROOT_PATIENCE = 0.02  # the share of the gap that a round must close
_ROUNDINGS = 100  # sets of sites drawn from the fractional solution
_UNCAPACITATED_TIME = 0.3  # the share of the time for the p-median that gives the first plan and bound
_TOWARDS_SECOND = 0.3  # multipliers start this far from the cheapest choice to the next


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
        return Choice(outcome.sites, outcome.lower_bound, assignment, objective=outcome.objective)
    if not rough and (tiny := try_every_plan(problem, control, capacity)) is not None:
        return tiny
    if len(clients) < len(assignment):
        weights, penalty = problem.weights[clients], problem.penalty[clients]
        problem = replace(problem, costs=problem.costs.of_clients(clients), weights=weights, penalty=penalty)
        decision = decision and replace(decision, guide=decision.guide.of_clients(clients))
    problem = problem.normalised()
    state = _first_state(problem, capacity, control, decision, start, clients)
    state.prove(bound)
    _first_plans(state, problem, start)
    details: dict[str, Any] = {}
    if not (state.done or (rough and problem.k == (~problem.excluded).sum())):
        try:
            details = _improve_and_prove(state, rough)
        except OutOfTimeError:
            pass
        except LimitError:
            # A plan with a bound is worth more than a refusal, which may come after minutes of work.
            if decision is not None or control.gap == 0:
                raise
            details = {"stopped": "memory budget"}
    best, constant = state.best, problem.constant
    assignment[clients] = np.append(best.sites, -1)[best.slot]
    bound = state.bound + constant + LAST_DIGITS * min(constant, 0.0)
    return Choice(best.sites, bound, assignment, details, best.cost + constant)


def _first_state(
    problem: Problem,
    capacity: Floats,
    control: Control,
    decision: Decision | None,
    start: Cover | None,
    clients: Indices,
) -> SearchState:
    """The first search state. Clients that must be served get a big-M penalty, above the start's cost."""
    state = SearchState(problem, capacity, control, decision)
    if start is not None and start.assignment is not None:
        site = start.assignment[clients]
        slot = np.where(site < 0, len(start.sites), np.searchsorted(start.sites, site))
        state.offer(start.sites, indices(slot))
    big_m = (2 * state.best.cost or 1.0) / problem.weights
    state.problem = replace(problem, penalty=np.where(np.isinf(problem.penalty), big_m, problem.penalty))
    return state


def _first_plans(state: SearchState, problem: Problem, start: Cover | None) -> None:
    """The start's sites, the best if there were no capacities, and the largest."""
    control, allowed = state.control, indices(np.flatnonzero(~problem.excluded))
    if problem.k == len(allowed):
        state.prove(state.place(allowed, state.best.cost)[1])
        return
    seeds = [] if start is None else [start.sites]
    if state.decision is None:
        step = control.for_step(gap=max(control.gap, 0.001), share_of_time=_UNCAPACITATED_TIME)
        outcome = solve_pmedian(problem, step, start=None if start is None else start.sites)
        state.prove(outcome.lower_bound - problem.constant - LAST_DIGITS * abs(problem.constant))
        seeds.insert(0, outcome.sites)
    seeds.append(np.sort(problem.largest_first(state.room)[: len(seeds[0])]))
    state.place(seeds[0], state.best.cost)
    for sites in seeds[1:]:
        if not state.done:
            state.place(sites, state.best.cost)


def _improve_and_prove(state: SearchState, rough: bool) -> dict[str, int]:
    control, decision = state.control, state.decision
    effort = 1.0 if decision is None or decision.enough is None else _SHARE_OF_WORK_FOR_A_DECISION
    sites = indices(np.flatnonzero(~state.problem.excluded))
    restricted, horizon = _restricted(state, sites)
    search = Search(state, restricted, sites, horizon)
    search.explore(1 if decision is None else 3, 0.2 * _SEARCH_WORK)
    if state.done or rough:
        return {}
    ascent = _root(state, restricted, horizon, _first_multipliers(state, horizon), effort)
    if state.done:
        return {}
    clusters = Clusters.of(restricted.pairs, horizon, state.problem.quota.of(sites))
    roundings = [sites[clusters.drawn(ascent.usage, state.rng)] for _ in range(_ROUNDINGS)]
    _search_near_bound(state, search, roundings, effort)
    ascent = _root(state, restricted, horizon, ascent.multipliers, 0.3 * effort)
    if state.done:
        return {}
    most_pairs = _PAIRS_FOR_HIGHS * math.sqrt(effort) if control.gap > 0 else _PAIRS_FOR_HIGHS_TO_PROVE
    if (bound := solve_remainder(state, restricted, sites, ascent, most_pairs)) is not None:
        state.prove(bound)
        return {}
    tree = Tree(state, search, clusters)
    tree.explore(ascent, effort * _TREE_WORK if control.gap > 0 else math.inf)
    search.explore(2, 0.2 * effort * _SEARCH_WORK)
    return {"branches": tree.visited}


def _root(
    state: SearchState, restricted: Restricted, horizon: Floats, multipliers: Floats, effort: float
) -> Ascent:
    work = effort * _ROOT_WORK
    ascent = ascend(state, restricted, multipliers, horizon, _ROOT_ROUNDS, _ROOT_PATIENCE, work=work)
    state.prove(ascent.relaxed.bound)
    return ascent


def _search_near_bound(state: SearchState, search: Search, seeds: list[Indices], effort: float) -> None:
    until = state.work + 0.4 * effort * _SEARCH_WORK
    for sites in seeds:
        if state.work < until and not state.done:
            search.alternate(sites)
    search.explore(30, 0.6 * effort * _SEARCH_WORK)
    search.refine(0.3 * effort * _SEARCH_WORK)


def _two_cheapest(state: SearchState) -> tuple[Floats, Floats]:
    """What each client's two best choices in the incumbent cost, capacity duals included."""
    with_duals = np.partition(state.table(state.best.sites) + state.best.duals, 1, axis=1)
    return with_duals[:, 0], np.minimum(with_duals[:, 1], state.problem.penalty)


def _first_multipliers(state: SearchState, horizon: Floats) -> Floats:
    first, second = _two_cheapest(state)
    typical = float(np.median(first))
    multipliers: Floats = np.minimum(
        first + _TOWARDS_SECOND * np.minimum(second - first, first + typical), horizon
    )
    return multipliers


def _restricted(state: SearchState, sites: Indices) -> tuple[Restricted, Floats]:
    """The pairs that a bound or a move is likely to need, and for each client the cost where they end."""
    problem = state.problem
    horizon, complete = problem.penalty, len(problem.weights) * len(sites) <= _PAIRS_ALL_HELD
    if not complete and state.decision is None:
        first, second = _two_cheapest(state)
        horizon = np.minimum(horizon, 1.5 * second + 2 * float(first.mean()))
    pairs = gathered(problem.costs, sites, horizon, state.control)
    if complete:
        trips = pairs.cost * problem.weights[pairs.client]
        state.whole = _all_whole(trips, problem.opening[sites], _penalties(state))
        state.prove(state.bound)
    if problem.weights.max() > state.room[sites].min():
        too_heavy = problem.weights[pairs.client] > np.repeat(state.room[sites], np.diff(pairs.start))
        pairs.cost[too_heavy] = np.inf
        pairs = pairs.below(horizon, indices(range(len(sites))))
    quotas = Quotas.of(problem, sites, _fewest_that_hold(state, sites))
    room, opening, required = state.room[sites], problem.opening[sites], problem.required[sites]
    weights, duals = np.array(problem.weights), np.zeros(len(sites))
    return Restricted(pairs, weights, room, opening, required, quotas, duals), horizon


def _penalties(state: SearchState) -> Floats:
    """What it costs to leave out each client that a better plan might."""
    penalties: Floats = state.problem.penalty * state.problem.weights
    return penalties[penalties <= state.best.cost * (1 + ROUNDING)]


def _fewest_that_hold(state: SearchState, sites: Indices) -> int:
    problem = state.problem
    needed = problem.weights[problem.penalty * problem.weights > state.best.cost * (1 + ROUNDING)].sum()
    return min(len(sites), 1 + int(np.searchsorted(np.cumsum(np.sort(state.room[sites])[::-1]), needed)))


def _all_whole(*amounts: Floats) -> bool:
    # A cost per unit that was made by dividing by the weight comes back only up to rounding.
    return all(np.allclose(values, np.round(values), rtol=1e-14, atol=0.0) for values in amounts)
