"""Costing every exchange of an open site for a closed one in one pass (Whitaker's fast interchange).

Capacities are ignored here, so with them each figure is a lower bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns
from geoplan.engine.request import Request

# Past this many client-site pairs only some of the candidates are priced.
_MOST_PAIRS = 3e8
_ENTRIES_AT_ONCE = 4_000_000


class Option(NamedTuple):
    """The objective and the unserved weight with ``replacement`` (-1 for none) in a site's place."""

    replacement: int
    objective: float
    unserved: float

    def rank(self, request: Request) -> tuple[float, float]:
        return (0.0 if request.unserved_penalty is not None else self.unserved), self.objective


class Exchanges(NamedTuple):
    """The plan's figures after each exchange, as ``[arriving site, leaving site]``."""

    cost: Floats
    unserved: Floats
    site_count: Floats
    worst_trip: Callable[[], Floats]


Objective = Callable[[Exchanges], Floats]


class _Clients(NamedTuple):
    """``owner`` is the position of the nearest open site. Trips are ``inf`` where they would not be made."""

    owner: Indices
    first: Floats
    second: Floats
    weights: Floats


def best_replacements(
    costs: Costs,
    weights: Floats,
    request: Request,
    answer: Answer,
    count: int,
    objective: Objective,
    control: Control,
    *,
    every_trip: bool,
) -> list[list[Option]]:
    """For each open site, its ``count`` best replacements in order, then the option of none.

    If the time runs out, they are the best of the candidates that were costed until then. ``every_trip``
    says that the objective reads each client's trip for each candidate, so that fewer are affordable.
    """
    sites, limit = answer.sites, request.limit
    if request.unserved_penalty is not None:
        limit = min(limit, request.unserved_penalty / request.rate)
    site, first, second = costs.two_nearest(sites)
    first, second = (np.where((trip <= limit) & (weights > 0), trip, np.inf) for trip in (first, second))
    clients = _Clients(indices(np.searchsorted(sites, site)), first, second, np.array(weights))
    caps = np.where(weights > 0, np.minimum(second, math.nextafter(limit, math.inf)), 0.0)
    candidates = _candidates(costs, request, sites, clients, every_trip)

    step, leaders = max(1, _ENTRIES_AT_ONCE // 5 // len(sites)), [np.zeros((5, 0, len(sites)))]

    def price(run: slice | Offsets, piece: Columns) -> None:
        for at in range(0, piece.width, step):
            part = piece._replace(start=piece.start[at : at + step + 1])
            arriving = candidates[run][at : at + step]
            leaders.append(_first(count, _priced(request, answer, clients, arriving, part, objective)))

    with suppress(OutOfTimeError):
        costs.preprocessed(3 * len(candidates) / len(sites), control).visit(candidates, caps, price, control)
    best = _first(count, np.concatenate(leaders, axis=1))
    nothing = Columns(np.zeros(2, np.int64), np.zeros(0, np.int32), np.zeros(0))
    best = np.concatenate(
        [best, _priced(request, answer, clients, indices([-1]), nothing, objective)], axis=1
    )
    return [[Option(int(row[3]), row[1], row[4]) for row in rows] for rows in best.T.tolist()]


def _candidates(
    costs: Costs, request: Request, sites: Indices, clients: _Clients, every_trip: bool
) -> Indices:
    """Every closed site if that is affordable. Otherwise those by the clients nearest to an open site."""
    closed = indices(np.setdiff1d(request.allowed, sites))
    pairs_each = len(clients.first) * (1.0 if every_trip else min(1.0, 3 / len(sites)))
    most = max(int(_MOST_PAIRS / pairs_each), 10 * len(sites))
    if len(closed) <= most:
        return closed
    order = np.lexsort((clients.first, clients.owner))
    rank = np.arange(len(order)) - np.searchsorted(clients.owner[order], clients.owner[order])
    nearby = costs.nearest(closed)[0][order[np.argsort(rank, kind="stable")]]
    nearby = nearby[np.sort(np.unique(nearby, return_index=True)[1])]
    return indices(np.sort(nearby[nearby >= 0][:most]))


def _first(count: int, priced: Floats) -> Floats:
    """The site is among the figures, so the order in which they were priced does not decide ties."""
    return np.take_along_axis(priced, np.lexsort(priced[::-1], axis=0)[None, :count], axis=1)


def _priced(
    request: Request,
    answer: Answer,
    clients: _Clients,
    arriving: Indices,
    piece: Columns,
    objective: Objective,
) -> Floats:
    """``[figure, arriving site, leaving site]``: three to rank by, the site, the unserved weight."""
    sites, (owner, first, second, weights) = answer.sites, clients
    travel, unserved = np.zeros((2, piece.width, len(sites)))
    _changes(piece, clients, travel, unserved)
    reached, twice = np.isfinite(first), np.isfinite(second)
    now, then = np.where(reached, first, 0.0), np.where(twice, second, 0.0)
    travel += (weights * now).sum() + np.bincount(owner, weights * (then - now), len(sites))
    unserved += weights[~reached].sum() + np.bincount(owner, weights * (reached & ~twice), len(sites))
    # The sums cancel only up to rounding, which must not decide the order.
    unserved[unserved < 1e-12 * weights.sum()] = 0.0
    rents = (
        request.opening[sites].sum()
        - request.opening[sites]
        + np.append(request.opening, 0.0)[arriving, None]
    )
    money = rents + request.rate * travel + (request.unserved_penalty or 0.0) * unserved
    count = np.broadcast_to((len(sites) - (arriving < 0))[:, None], money.shape)
    exchanges = Exchanges(money, unserved, count, partial(_worst_trips, piece, clients, len(sites)))
    left_out = unserved
    if request.capacity is not None:
        room = np.minimum(np.append(request.capacity, 0.0), weights.sum())
        left_out = np.maximum(
            unserved, weights.sum() - (room[sites].sum() - room[sites] + room[arriving, None])
        )
    first_of_all = np.round(left_out / (weights.sum() or 1.0), 11) * (request.unserved_penalty is None)
    return np.stack(
        [first_of_all, objective(exchanges), money, np.broadcast_to(arriving[:, None], money.shape), unserved]
    )


def _worst_trips(piece: Columns, clients: _Clients, count: int) -> Floats:
    order = np.argsort(clients.owner, kind="stable")
    owners, starts = np.unique(clients.owner[order], return_index=True)
    first, second, position = clients.first[order], clients.second[order], np.argsort(order)
    worst = np.zeros((piece.width, count))
    for column in range(piece.width):
        pairs, trip = slice(piece.start[column], piece.start[column + 1]), np.full(len(order), np.inf)
        trip[position[piece.client[pairs]]] = piece.cost[pairs]
        kept, lost = np.zeros((2, count + 1))
        for figure, other in ((kept, first), (lost, second)):
            made = np.minimum(trip, other)
            figure[owners] = np.maximum.reduceat(np.where(made < np.inf, made, 0.0), starts)
        # Losing a site never shortens its own clients' trips, but it may end them.
        top = int(kept.argmax())
        worst[column] = np.maximum(lost[:count], kept[top])
        kept[top] = 0.0
        worst[column, top] = max(lost[top], kept.max())
    return worst


@kernel
def _changes(piece: Columns, clients: _Clients, travel: Floats, unserved: Floats) -> None:
    """What each column's site changes, once each open site in turn is gone."""
    for column in range(len(piece.start) - 1):
        travel_of_all = unserved_of_all = 0.0
        for pair in range(piece.start[column], piece.start[column + 1]):
            client, cost = piece.client[pair], piece.cost[pair]
            weight, first, second = clients.weights[client], clients.first[client], clients.second[client]
            if first == np.inf:
                travel_of_all += weight * cost
                unserved_of_all -= weight
                continue
            travel_of_all += weight * min(cost - first, 0.0)
            travel[column, clients.owner[client]] += weight * (
                max(cost, first) - (second if second < np.inf else 0.0)
            )
            if second == np.inf:
                unserved[column, clients.owner[client]] -= weight
        for leaving in range(travel.shape[1]):
            travel[column, leaving] += travel_of_all
            unserved[column, leaving] += unserved_of_all
