"""Costing every exchange of an open site for a closed one in one pass (Whitaker's fast interchange).

Capacities are ignored here, so with them each figure is a lower bound.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control, OutOfTimeError
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns
from geoplan.engine.costs.limited import within
from geoplan.engine.goals.task import Task
from geoplan.engine.pmedian.client_coreset import client_coreset
from geoplan.engine.problem import TIE
from geoplan.engine.request import Request
from geoplan.engine.service import money_costs

# Past this many client-site pairs only some of the candidates are priced.
_MOST_PAIRS = 3e8
_ENTRIES_AT_ONCE, _FIGURES, _SITE = 4_000_000, 6, 4
# The size of a sample, how many candidates it lists beyond those shown, and the least that it must save.
_LEAST_SAMPLE, _SAMPLE_PER_SITE, _SPARE_LISTED, _LEAST_GAIN = 20_000, 1_000, 9, 4


class Option(NamedTuple):
    """The objective and the unserved weight with ``replacement`` (-1 for none) in a site's place.

    ``too_late`` is the weight beyond a soft limit, less what ``share`` allows.
    """

    replacement: int
    objective: float
    unserved: float
    too_late: float

    def rank(self, request: Request) -> tuple[float, float, float]:
        return (0.0 if request.unserved_penalty is not None else self.unserved), self.too_late, self.objective


class Exchanges(NamedTuple):
    """The plan's figures after each exchange, as ``[arriving site, leaving site]``."""

    cost: Floats
    unserved: Floats
    site_count: Floats
    worst_trip: Callable[[], Floats]


Objective = Callable[[Exchanges], Floats]


class _Clients(NamedTuple):
    """``owner`` is the position of the cheapest open site. Costs are ``inf`` where they would not be paid.

    ``late_first`` and ``late_second`` say whether those two trips break a soft limit.
    """

    owner: Indices
    first: Floats
    second: Floats
    weights: Floats
    late_first: Mask
    late_second: Mask


class Neighbourhood:
    """The exchanges of one request. With ``every_trip``, the objective reads trips, not money."""

    def __init__(self, task: Task, objective: Objective, *, every_trip: bool = False) -> None:
        request = task.request
        self._task, self._request, self._objective, self._every_trip = task, request, objective, every_trip
        self._on_time: Costs | None = None
        if every_trip:
            self._costs = within(task.reach, request.widest_limit)
            return
        self._costs = money_costs(task.costs, request, own_clients=True)
        if request.soft_limit:
            self._on_time = money_costs(task.costs, replace(request, soft_limit=False), own_clients=True)

    def best(self, sites: Indices, count: int, control: Control) -> list[list[Option]]:
        """For each open site, its ``count`` best replacements in order, then the option of none.

        If the time runs out, they are the best of the candidates that were costed until then.
        """
        penalty = self._request.unserved_penalty
        clients = self._clients(sites, math.inf if penalty is None else penalty)
        costs, candidates = self._costs, self._candidates(sites, clients)
        if self._on_time is None:
            costs = costs.preprocessed(3 * len(candidates) / len(sites), control)
            candidates = self._shortlist(costs, sites, clients, candidates, count, control)
        leaders = self._leaders(costs, sites, clients, candidates, count, control)
        nothing = Columns(np.zeros(2, np.int64), np.zeros(0, np.int32), np.zeros(0))
        none = self._priced(sites, clients, indices([-1]), nothing, np.zeros(0, np.bool_))
        best = np.concatenate([leaders, none], axis=1)
        return [
            [
                Option(int(site), objective, unserved, late)
                for left, late, objective, _, site, unserved in rows
                if left < math.inf
            ]
            for rows in best.T.tolist()
        ]

    def _leaders(
        self,
        costs: Costs,
        sites: Indices,
        clients: _Clients,
        candidates: Indices,
        count: int,
        control: Control,
    ) -> Floats:
        """The figures of the ``count`` best candidates for each open site, as ``_priced`` gives them."""
        penalty = self._request.unserved_penalty
        widest = np.minimum(clients.second * (1 + TIE), math.inf if penalty is None else penalty)
        caps = np.where(clients.weights > 0, np.nextafter(widest, math.inf), 0.0)
        step = max(1, _ENTRIES_AT_ONCE // _FIGURES // len(sites))
        leaders = [np.zeros((_FIGURES, 0, len(sites)))]

        def price(run: slice | Offsets, piece: Columns) -> None:
            late = np.zeros(0, np.bool_)
            if self._on_time is not None:
                late = ~piece.among(self._on_time.columns(candidates[run], caps))
            for at in range(0, piece.width, step):
                part = piece._replace(start=piece.start[at : at + step + 1])
                arriving = candidates[run][at : at + step]
                leaders.append(_first(count, self._priced(sites, clients, arriving, part, late)))

        with suppress(OutOfTimeError):
            if self._on_time is None:
                costs.visit(candidates, caps, price, control)
            else:
                for run, piece in costs.in_pieces(candidates, caps, control):
                    price(run, piece)
        return _first(count, np.concatenate(leaders, axis=1))

    def _shortlist(
        self,
        costs: Costs,
        sites: Indices,
        clients: _Clients,
        candidates: Indices,
        count: int,
        control: Control,
    ) -> Indices:
        """Where demand is large, the candidates that do best on a client coreset. Only they are costed."""
        size, listed = max(_LEAST_SAMPLE, _SAMPLE_PER_SITE * len(sites)), count + _SPARE_LISTED
        if self._every_trip or len(candidates) < _LEAST_GAIN * listed * len(sites):
            return candidates
        if len(clients.first) < _LEAST_GAIN * size:
            return candidates
        # Whoever an exchange could leave unserved is kept, since serving comes before cost.
        at_risk = np.isinf(clients.second) & (clients.weights > 0)
        if len(sites) == 1 and not self._request.has_limit and self._task.connected:
            at_risk[:] = False
        if at_risk.sum() > size:
            return candidates
        others, rng = np.where(at_risk, 0.0, clients.weights), np.random.default_rng(control.seed)
        drawn, scaled = client_coreset(others, clients.owner, clients.first, size, rng)
        weights = clients.weights - others
        weights[drawn] = scaled
        kept = indices(np.flatnonzero(weights))
        sample = _Clients._make(each[kept] for each in clients._replace(weights=weights))
        step = control.for_step(share_of_time=1 / 2)
        leaders = self._leaders(costs.of_clients(kept), sites, sample, candidates, listed, step)
        return indices(np.unique(leaders[_SITE]))

    def _clients(self, sites: Indices, most: float) -> _Clients:
        weights = np.array(self._task.demand)
        site, first, second = self._costs.two_nearest(sites)
        first, second = (np.where((cost <= most) & (weights > 0), cost, np.inf) for cost in (first, second))
        late_first, late_second = np.isinf(first), np.isinf(second)
        if self._on_time is not None:
            # Of sites that cost the same, one that keeps the limit serves.
            its_site, its_first, its_second = self._on_time.two_nearest(sites)
            late_first |= its_first > first * (1 + TIE)
            site = np.where(late_first, site, its_site)
            late_second |= np.where(its_site == site, its_second, its_first) > second * (1 + TIE)
        return _Clients(
            indices(np.searchsorted(sites, site)), first, second, weights, late_first, late_second
        )

    def _candidates(self, sites: Indices, clients: _Clients) -> Indices:
        """Every closed site if that is affordable. Otherwise those by the clients nearest to an open site."""
        closed = indices(np.setdiff1d(self._request.allowed, sites))
        pairs_each = len(clients.first) * (1.0 if self._every_trip else min(1.0, 3 / len(sites)))
        most = max(int(_MOST_PAIRS / pairs_each), 10 * len(sites))
        if len(closed) <= most:
            return closed
        order = np.lexsort((clients.first, clients.owner))
        rank = np.arange(len(order)) - np.searchsorted(clients.owner[order], clients.owner[order])
        nearby = self._costs.nearly_nearest(closed)[0][order[np.argsort(rank, kind="stable")]]
        nearby = nearby[np.sort(np.unique(nearby, return_index=True)[1])]
        return indices(np.sort(nearby[nearby >= 0][:most]))

    def _priced(
        self, sites: Indices, clients: _Clients, arriving: Indices, piece: Columns, late: Mask
    ) -> Floats:
        """``[figure, arriving site, leaving site]``: four to rank by, the site, the unserved weight.

        The first is infinite where the exchange would open more new sites than ``max_new`` allows.
        """
        request, (owner, first, second, weights, _, _) = self._request, clients
        paid, unserved = np.zeros((2, piece.width, len(sites)))
        _changes(piece, clients, paid, unserved)
        reached, twice = np.isfinite(first), np.isfinite(second)
        now, then = np.where(reached, first, 0.0), np.where(twice, second, 0.0)
        paid += (weights * now).sum() + np.bincount(owner, weights * (then - now), len(sites))
        unserved += weights[~reached].sum() + np.bincount(owner, weights * (reached & ~twice), len(sites))
        # The sums cancel only up to rounding, which must not decide the order.
        unserved[unserved < 1e-12 * weights.sum()] = 0.0
        net = np.append(request.opening - (0.0 if request.closing is None else request.closing), 0.0)
        money = request.site_cost(sites) - net[sites] + net[arriving, None]
        money += (request.rate if self._every_trip else 1.0) * paid + (
            request.unserved_penalty or 0.0
        ) * unserved
        count = np.broadcast_to((len(sites) - (arriving < 0))[:, None], money.shape)
        exchanges = Exchanges(money, unserved, count, partial(_worst_trips, piece, clients, len(sites)))
        left_out = unserved
        if request.capacity is not None:
            room = np.minimum(np.append(request.capacity, 0.0), weights.sum())
            left_out = np.maximum(
                unserved, weights.sum() - (room[sites].sum() - room[sites] + room[arriving, None])
            )
        first_of_all = np.round(left_out / (weights.sum() or 1.0), 11) * (request.unserved_penalty is None)
        if request.quota.left(sites) <= 0:
            is_new = np.append(request.is_new, False)
            first_of_all[is_new[arriving, None] & ~is_new[sites]] = np.inf
        too_late, site = (
            self._too_late(clients, piece, late, len(sites)),
            np.broadcast_to(arriving[:, None], money.shape),
        )
        return np.stack([first_of_all, too_late, self._objective(exchanges), money, site, unserved])

    def _too_late(self, clients: _Clients, piece: Columns, late: Mask, count: int) -> Floats:
        """Capacities let a client take a dearer site that is on time, so with them nothing is known."""
        weight, task, weights = np.zeros((piece.width, count)), self._task, clients.weights
        if self._on_time is None or self._request.capacity is not None:
            return weight
        _late_changes(piece, late, clients, weight)
        change = weights * (clients.late_second * 1.0 - clients.late_first)
        weight += weights[clients.late_first].sum() + np.bincount(clients.owner, change, count)
        total = weights.sum() or 1.0
        return np.round(np.maximum(weight - task.cut_off - task.late_allowance, 0.0) / total, 11) * total


def descent(task: Task, sites: Indices, control: Control) -> Iterator[Indices]:
    """The plan after each best exchange, until none helps to serve all, keep the promise, or else save."""
    request, around = task.request, Neighbourhood(task, lambda exchanges: exchanges.cost)
    reached, seen = sites, (math.inf, math.inf, math.inf)
    while not control.expired:
        moves = [
            (option.rank(request), site, option.replacement)
            for site, options in zip(reached.tolist(), around.best(reached, 1, control), strict=True)
            for option in options
            if not request.required[site]
            and (option.replacement >= 0 or (request.k is None and len(reached) > 1))
        ]
        if not moves or min(moves)[0] >= seen:
            break
        seen, leaving, arriving = min(moves)
        reached = indices(np.setdiff1d(np.append(reached, arriving), [leaving, -1]))
        yield reached


def _first(count: int, priced: Floats) -> Floats:
    """The site is among the figures, so the order in which they were priced does not decide ties."""
    return np.take_along_axis(priced, np.lexsort(priced[::-1], axis=0)[None, :count], axis=1)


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


@kernel
def _late_changes(piece: Columns, late: Mask, clients: _Clients, weight: Floats) -> None:
    """Like ``_changes``, for the weight beyond a soft limit. ``late`` is by pair."""
    for column in range(len(piece.start) - 1):
        of_all = 0.0
        for pair in range(piece.start[column], piece.start[column + 1]):
            client, cost = piece.client[pair], piece.cost[pair]
            kept = _late_change(cost, late[pair], clients.first[client], clients.late_first[client])
            lost = _late_change(cost, late[pair], clients.second[client], clients.late_second[client])
            of_all += clients.weights[client] * kept
            weight[column, clients.owner[client]] += clients.weights[client] * (lost - kept)
        for leaving in range(weight.shape[1]):
            weight[column, leaving] += of_all


@kernel
def _late_change(cost: float, late: bool, present_cost: float, present_late: bool) -> float:
    if late == present_late:
        return 0.0
    if late:
        return 1.0 if cost * (1 + TIE) < present_cost else 0.0
    return -1.0 if cost <= present_cost * (1 + TIE) else 0.0
