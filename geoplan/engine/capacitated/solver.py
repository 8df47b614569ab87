"""The cheapest plan where sites have capacities and one site serves each client."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.capacitated.aggregated import PAIRS_WORTH_AGGREGATING, Aggregated
from geoplan.engine.capacitated.program import solve_remainder
from geoplan.engine.capacitated.root import SEARCH_WORK, Root
from geoplan.engine.capacitated.state import Decision, SearchState
from geoplan.engine.capacitated.tree import Tree
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.covering.solver import Cover
from geoplan.engine.enumeration import try_every_plan
from geoplan.engine.pmedian.search import solve_pmedian
from geoplan.engine.pmedian.seeding import Seeder
from geoplan.engine.problem import LAST_DIGITS, Choice, Problem
from geoplan.errors import LimitError

_TREE_WORK = 5e9  # in pairs read
_SHARE_OF_WORK_FOR_A_DECISION = 0.1
_PAIRS_FOR_HIGHS = 6_000
_PAIRS_FOR_HIGHS_TO_PROVE = 30_000
_UNCAPACITATED_TIME = 0.3  # the share of the time for the p-median that gives the first plan and bound
_GAP_WORTH_ANY_WORK = 0.01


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
    if control.expired and decision is None and (standing := _as_it_stands(problem, start)) is not None:
        return standing
    if len(clients) < len(assignment):
        weights, penalty = problem.weights[clients], problem.penalty[clients]
        problem = replace(problem, costs=problem.costs.of_clients(clients), weights=weights, penalty=penalty)
        decision = decision and replace(decision, guide=decision.guide.of_clients(clients))
    problem = problem.normalised()
    state = _first_state(problem, capacity, control, decision, start, clients)
    state.prove(bound)
    aggregated = Aggregated.of(state, None if start is None else start.sites)
    if aggregated is None or aggregated.slack:
        _first_plans(state, problem, start)
    elif math.isinf(state.best.cost):
        aggregated.place()
    details: dict[str, Any] = {}
    allowed = indices(np.flatnonzero(~problem.excluded))
    if not (state.done or (rough and problem.k == len(allowed))):
        try:
            if aggregated is None:
                details = _improve_and_prove(state, allowed, None, rough=rough)
            else:
                details = _solve_aggregated(state, aggregated, rough)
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


def _as_it_stands(problem: Problem, start: Cover | None) -> Choice | None:
    """The start with the trivial bound, where sharing out the demand anew would take long searches."""
    if start is None or start.assignment is None or problem.costs.is_held:
        return None
    assignment, counted = start.assignment, problem.weights > 0
    paid = np.where(assignment < 0, problem.penalty, problem.costs.along(assignment))
    cost = float(problem.weights[counted] @ paid[counted]) + problem.site_cost(start.sites) + problem.constant
    if math.isinf(cost):
        return None
    plain = problem.normalised()
    bound = Seeder(plain, np.random.default_rng(0)).trivial_bound() + plain.constant
    return Choice(start.sites, min(bound - LAST_DIGITS * abs(bound), cost), assignment, objective=cost)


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
    """The best sites if there were no capacities, and the start's."""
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
    state.begin_with(seeds)


def _solve_aggregated(state: SearchState, aggregated: Aggregated, rough: bool) -> dict[str, int]:
    """Branching follows where the sites that are left are few, or nothing less will do."""
    control, details = state.control, {"coreset_clients": aggregated.size}
    aggregated.solve(rough=rough)
    if state.done or rough:
        return details
    live = aggregated.live
    unproven = control.gap == 0 or state.bound < (1 - _GAP_WORTH_ANY_WORK) * state.best.cost
    if unproven or len(live) * len(state.problem.weights) <= PAIRS_WORTH_AGGREGATING:
        return details | _improve_and_prove(state, live, aggregated.multipliers, rough=False)
    aggregated.polish()
    return details


def _improve_and_prove(
    state: SearchState, sites: Indices, multipliers: Floats | None, *, rough: bool
) -> dict[str, int]:
    """No plan that is better than the incumbent has any but these ``sites``."""
    control, decision = state.control, state.decision
    effort = 1.0 if decision is None or decision.enough is None else _SHARE_OF_WORK_FOR_A_DECISION
    root = Root(state, sites, effort)
    state.whole = root.whole
    state.prove(state.bound)
    root.descend()
    if state.done or rough:
        return {}
    ascent = root.ascend(multipliers)
    state.prove(ascent.relaxed.bound)
    if state.done:
        return {}
    root.search_near(ascent.usage)
    ascent = root.ascend(ascent.multipliers, 0.3)
    state.prove(ascent.relaxed.bound)
    if state.done:
        return {}
    most_pairs = _PAIRS_FOR_HIGHS * math.sqrt(effort) if control.gap > 0 else _PAIRS_FOR_HIGHS_TO_PROVE
    if (bound := solve_remainder(state, root.restricted, sites, ascent, most_pairs)) is not None:
        state.prove(bound)
        return {}
    tree = Tree(state, root.search, root.clusters)
    tree.explore(ascent, effort * _TREE_WORK if control.gap > 0 else math.inf)
    root.search.explore(2, 0.2 * effort * SEARCH_WORK)
    return {"branches": tree.visited}
