"""The sites and pairs that reduced-cost fixing leaves of a capacitated problem, as a MIP."""

import math
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.capacitated.relaxation import Ascent, Restricted, if_opened
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.highs import Program, Rows, solve_program

_NODES = 100
_BYTES_PER_VARIABLE = 4000


def solve_remainder(
    state: SearchState, restricted: Restricted, sites: Indices, ascent: Ascent, most_pairs: float
) -> float | None:
    """A bound on the plans among ``sites``, or ``None`` if more than ``most_pairs`` are left to decide."""
    problem, cutoff, control = state.problem, state.cutoff, state.control
    slack = cutoff - if_opened(ascent, restricted)
    live = indices(np.flatnonzero(slack > 0))
    found = _pairs(state, sites[live], ascent.multipliers, restricted.duals[live], slack[live], most_pairs)
    if found is None:
        return None
    client, place, _ = found
    # Leaving a client unserved raises the bound by its penalty less its multiplier.
    skippable = np.flatnonzero(problem.weights * (problem.penalty - ascent.multipliers) < slack.max())
    program = _program(state, restricted, live, state.capacity[sites[live]], found, indices(skippable))
    enough = None if state.decision is None else state.decision.enough
    result = solve_program(program, control, nodes=_NODES, enough=enough, cutoff=cutoff)
    if result.values is not None:
        is_open, used = result.values[: len(live)] > 0.5, result.values[len(live) :][: len(client)] > 0.5
        slot = np.full(len(problem.weights), is_open.sum(), np.int32)
        slot[client[used]] = (np.cumsum(is_open) - 1)[place[used]]
        state.offer(sites[live[is_open]], slot)
    return min(result.bound, cutoff)


def _pairs(
    state: SearchState, sites: Indices, multipliers: Floats, duals: Floats, slack: Floats, most: float
) -> tuple[Indices, Indices, Floats] | None:
    """The client, position in ``sites`` and cost of each pair that keeps the bound below the cutoff."""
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
    state: SearchState,
    restricted: Restricted,
    live: Indices,
    capacity: Floats,
    pairs: tuple[Indices, Indices, Floats],
    skippable: Indices,
) -> Program:
    """The variables say which sites open, which pairs are used, and which clients go unserved."""
    from scipy.sparse import coo_array

    weights, (client, place, cost), quotas = restricted.weights, pairs, restricted.quotas
    width, count = len(live), len(live) + len(client) + len(skippable)
    site, pair = np.arange(width), width + np.arange(len(client))

    def rows(height: int, lower: Any, upper: Any, *entries: tuple[Any, ...]) -> Rows:
        row, column, value = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
        )
        return Rows(coo_array((value, (row, column)), (height, count)), lower, upper)

    # A power of two, so that whole weights stay recognisable as such.
    unit = 2.0 ** round(math.log2(weights.mean())) if not 1 <= weights.mean() <= 1e4 else 1.0
    skipped, each = count - len(skippable) + np.arange(len(skippable)), np.arange(len(client))
    group, member = np.nonzero(quotas.groups[:, live])
    constraints = [
        rows(len(weights), 1.0, 1.0, (client, pair, 1.0), (skippable, skipped, 1.0)),
        rows(width, -math.inf, 0.0, (place, pair, weights[client] / unit), (site, site, -capacity / unit)),
        rows(len(client), -math.inf, 0.0, (each, pair, 1.0), (each, place, -1.0)),
        rows(width, restricted.required[live] * 1.0, 1.0, (site, site, 1.0)),
        rows(len(quotas.least), quotas.least * 1.0, quotas.most * 1.0, (group, member, 1.0)),
    ]
    penalties = weights[skippable] * state.problem.penalty[skippable]
    return Program(np.concatenate([restricted.opening[live], weights[client] * cost, penalties]), constraints)
