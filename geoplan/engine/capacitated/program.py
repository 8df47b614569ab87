"""The sites and pairs that reduced-cost fixing leaves of a capacitated problem, as a MIP."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.capacitated.relaxation import Ascent, Quotas, Restricted, if_opened
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.control import Control
from geoplan.engine.highs import Program, Rows, solve_program
from geoplan.engine.problem import Choice, Problem, Promise, room_of

_NODES = 100
_BYTES_PER_VARIABLE = 4000
_PAIRS_WITH_PROMISE = 3_000

Pairs = tuple[Indices, Indices, Floats]
"""The client, the position of the site, and the cost of each."""


def solve_remainder(
    state: SearchState, restricted: Restricted, sites: Indices, ascent: Ascent, most_pairs: float
) -> float | None:
    """A bound on the plans among ``sites``, or ``None`` if more than ``most_pairs`` are left to decide."""
    problem, cutoff, control = state.problem, state.cutoff, state.control
    slack = cutoff - if_opened(ascent.relaxed, restricted.required, restricted.quotas)
    live = indices(np.flatnonzero(slack > 0))
    found = _pairs(state, sites[live], ascent.multipliers, restricted.duals[live], slack[live], most_pairs)
    if found is None:
        return None
    # Leaving a client unserved raises the bound by its penalty less its multiplier.
    skippable = np.flatnonzero(problem.weights * (problem.penalty - ascent.multipliers) < slack.max())
    program = _program(
        problem,
        sites[live],
        state.room,
        restricted.required[live],
        restricted.quotas.of_sites(live),
        found,
        indices(skippable),
    )
    enough = None if state.decision is None else state.decision.enough
    result = solve_program(program, control, nodes=_NODES, enough=enough, cutoff=cutoff)
    if result.values is not None:
        state.offer(*_plan(result.values, sites[live], found, len(problem.weights)))
    return min(result.bound, cutoff)


def solve_with_promise(
    problem: Problem, capacity: Floats, promise: Promise, control: Control, best: Choice
) -> Choice:
    """The whole problem, if it is small or a proof is asked for. Only a new plan has an assignment."""
    from scipy.sparse import coo_array

    sites, problem = indices(np.flatnonzero(~problem.excluded)), problem.normalised()
    most = _PAIRS_WITH_PROMISE if control.gap > 0 else control.memory / _BYTES_PER_VARIABLE
    if np.count_nonzero(problem.weights) * len(sites) > most:
        return Choice(best.sites, 0.0)
    weights, room, costs = problem.weights, room_of(capacity, problem.weights), problem.costs.dense(sites)
    client, place = map(
        indices, np.nonzero(np.isfinite(costs) & (weights[:, None] <= room[sites]) & (weights > 0)[:, None])
    )
    pairs, skippable = (
        (client, place, costs[client, place]),
        indices(np.flatnonzero(np.isfinite(problem.penalty) | (weights == 0))),
    )
    problem = replace(problem, penalty=np.where(weights > 0, problem.penalty, 0.0))
    program = _program(
        problem, sites, room, problem.required[sites], Quotas.of(problem, sites), pairs, skippable
    )
    late = weights[client] * np.isinf(promise.on_time.dense(sites)[client, place])
    row = np.concatenate([np.zeros(len(sites)), late, weights[skippable]]) / weights.mean()
    program.rows.append(Rows(coo_array(row[None]), -math.inf, promise.allowance / weights.mean()))
    cutoff = min(best.objective - problem.constant, 2 * float(program.cost.sum()) + 1)
    result = solve_program(program, control, nodes=_NODES, cutoff=cutoff)
    bound = best.objective if result.bound >= cutoff else result.bound + problem.constant
    if result.values is None:
        return Choice(best.sites, bound)
    chosen, slot = _plan(result.values, sites, pairs, len(weights))
    if (np.bincount(slot, weights, len(chosen) + 1)[:-1] > room[chosen]).any():  # by less than HiGHS can tell
        return Choice(best.sites, bound)
    return Choice(chosen, bound, indices(np.append(chosen, -1)[slot]))


def _plan(values: Floats, sites: Indices, pairs: Pairs, clients: int) -> tuple[Indices, Indices]:
    """The open sites, and each client's position among them, or one past the last."""
    client, place, _ = pairs
    is_open, used = values[: len(sites)] > 0.5, values[len(sites) :][: len(client)] > 0.5
    slot = np.full(clients, is_open.sum(), np.int32)
    slot[client[used]] = (np.cumsum(is_open) - 1)[place[used]]
    return sites[is_open], slot


def _pairs(
    state: SearchState, sites: Indices, multipliers: Floats, duals: Floats, slack: Floats, most: float
) -> Pairs | None:
    """The pairs that keep the bound below the cutoff."""
    problem, parts, count = state.problem, [], 0
    caps = np.minimum(np.nextafter(multipliers + slack.max() / problem.weights, np.inf), problem.penalty)
    for run, piece in problem.costs.in_pieces(sites, caps):
        place = indices(run.start + np.repeat(np.arange(piece.width), np.diff(piece.start)))
        weight = problem.weights[piece.client]
        lift = weight * (piece.cost + duals[place] - multipliers[piece.client])
        kept = (lift <= slack[place]) & (weight <= state.room[sites[place]])
        parts.append((piece.client[kept], place[kept], piece.cost[kept]))
        count += int(kept.sum())
        if count > min(most, state.control.memory / _BYTES_PER_VARIABLE) or state.control.expired:
            return None
    client, place, cost = map(np.concatenate, zip(*parts, strict=True))
    return client, place, cost


def _program(
    problem: Problem,
    sites: Indices,
    room: Floats,
    required: Mask,
    quotas: Quotas,
    pairs: Pairs,
    skippable: Indices,
) -> Program:
    """The variables say which sites open, which pairs are used, and which clients go unserved."""
    from scipy.sparse import coo_array

    weights, (client, place, cost), capacity = problem.weights, pairs, room[sites]
    width, count = len(sites), len(sites) + len(client) + len(skippable)
    site, pair = np.arange(width), width + np.arange(len(client))

    def rows(height: int, lower: Any, upper: Any, *entries: tuple[Any, ...]) -> Rows:
        row, column, value = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
        )
        return Rows(coo_array((value, (row, column)), (height, count)), lower, upper)

    # A power of two, so that whole weights stay recognisable as such.
    unit = 2.0 ** round(math.log2(weights.mean())) if not 1 <= weights.mean() <= 1e4 else 1.0
    skipped, each = count - len(skippable) + np.arange(len(skippable)), np.arange(len(client))
    group, member = np.nonzero(quotas.groups)
    constraints = [
        rows(len(weights), 1.0, 1.0, (client, pair, 1.0), (skippable, skipped, 1.0)),
        rows(width, -math.inf, 0.0, (place, pair, weights[client] / unit), (site, site, -capacity / unit)),
        rows(len(client), -math.inf, 0.0, (each, pair, 1.0), (each, place, -1.0)),
        rows(width, required * 1.0, 1.0, (site, site, 1.0)),
        rows(len(quotas.least), quotas.least * 1.0, quotas.most * 1.0, (group, member, 1.0)),
    ]
    penalties = weights[skippable] * problem.penalty[skippable]
    return Program(np.concatenate([problem.opening[sites], weights[client] * cost, penalties]), constraints)
