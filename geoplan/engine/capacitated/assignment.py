"""Giving each client one of a few sites of limited size.

An auction raises the price of full sites until each is overloaded by less than one client. A penalty search
over the clients near the borders then removes the overloads. The last column of a table is "unserved".
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control

_BORDER_CLIENTS_PER_SITE = 24
_LEAST_BORDER_CLIENTS = 240
_SWAP_TARGETS = 3
_ENTRIES_BETWEEN_CHECKS = 10_000_000
# A growing least step ends the bidding between two full sites.
_STEP_GROWTH = 1.04


class Auction(NamedTuple):
    """A column for each client, the columns' prices, and a lower bound on the cost."""

    slot: Indices
    prices: Floats
    bound: float
    rounds: int


def price_sites(
    table: Floats, weights: Floats, room: Floats, ceiling: float, step: float | None, control: Control
) -> Auction:
    """It ends early if the bound passes ``ceiling`` or the time is over. ``step`` is a price's least rise."""
    slot, prices = table.argmin(axis=1).astype(np.int32), np.zeros(len(room))
    step = step or 2e-3 * _typical_cost(table, slot)
    rounds, at_once = 0, 4 if table.size < _ENTRIES_BETWEEN_CHECKS else 1
    while True:
        made = _bid(table, weights, room, slot, prices, step * _STEP_GROWTH**rounds, at_once)
        bound, rounds = _dual_value(table, weights, room, prices), rounds + made
        if made < at_once or bound > ceiling or control.expired:
            return Auction(slot, prices, bound, rounds + 1)


def shed_overloads(table: Floats, weights: Floats, room: Floats, slot: Indices) -> Indices:
    """A feasible column for each client at once: the farthest make way, and go where they fit."""
    order = np.lexsort((table[np.arange(len(slot)), slot], slot))
    carried = np.cumsum(weights[order])
    before = np.append(0.0, carried)[np.searchsorted(slot[order], slot[order])]
    slot = slot.copy()
    slot[order[carried - before > room[slot[order]]]] = len(room) - 1
    _fill_room(table, weights, room - np.bincount(slot, weights, len(room)), slot)
    return slot


def remove_overloads(
    table: Floats, weights: Floats, room: Floats, slot: Indices, prices: Floats, passes: int, seed: int
) -> Indices:
    """A feasible column for each client, from the result of ``price_sites``."""
    if (np.bincount(slot, weights, len(room)) <= room).all() and not prices.any():
        return slot
    slot, border = slot.copy(), _border(table, weights, room, slot, prices)
    free = room - np.bincount(slot[~border], weights[~border], len(room))
    part, moving = table[border], slot[border]
    targets = np.argsort(part + prices, axis=1, kind="stable")[:, :_SWAP_TARGETS].astype(np.int32, order="C")
    fines = prices + 0.02 * _typical_cost(table, slot)
    dice = np.random.default_rng(seed).random((passes, len(room)))
    slot[border] = _penalty_search(part, weights[border], np.maximum(free, 0.0), moving, targets, fines, dice)
    _fill_room(table, weights, room - np.bincount(slot, weights, len(room)), slot)
    return slot


def _typical_cost(table: Floats, slot: Indices) -> float:
    served = np.flatnonzero(slot < table.shape[1] - 1)
    mean = float(table[served, slot[served]].sum()) / max(1, len(served))
    return mean or 1e-4 * float(table[:, -1].max(initial=0.0)) or 1.0


def _border(table: Floats, weights: Floats, room: Floats, slot: Indices, prices: Floats) -> Mask:
    """The clients that lose least by moving, with enough of them to clear each overload."""
    if len(slot) <= max(_LEAST_BORDER_CLIENTS, _BORDER_CLIENTS_PER_SITE * len(room)):
        return np.ones(len(slot), np.bool_)
    regret, border = _regrets(table, slot, prices), np.zeros(len(slot), np.bool_)
    for column in range(len(room)):
        members = np.flatnonzero(slot == column)
        members = members[np.argsort(regret[members], kind="stable")]
        excess = weights[members].sum() - room[column]
        needed = int(np.searchsorted(np.cumsum(weights[members]), excess))
        border[members[: needed + max(_BORDER_CLIENTS_PER_SITE, _LEAST_BORDER_CLIENTS // len(room))]] = True
    return border


@kernel
def _next_best(costs: Floats, prices: Floats, column: int) -> tuple[int, float]:
    """The best other column at these prices, and how much dearer it is."""
    best, least = column, np.inf
    for other in range(len(prices)):
        if other != column and costs[other] + prices[other] < least:
            best, least = other, costs[other] + prices[other]
    return best, least - costs[column] - prices[column]


@kernel
def _regrets(table: Floats, slot: Indices, prices: Floats) -> Floats:
    regret = np.empty(len(slot))
    for client in range(len(slot)):
        regret[client] = _next_best(table[client], prices, int(slot[client]))[1]
    return regret


@kernel
def _loads(weights: Floats, slot: Indices, width: int) -> Floats:
    load = np.zeros(width)
    for client in range(len(slot)):
        load[slot[client]] += weights[client]
    return load


@kernel
def _dual_value(table: Floats, weights: Floats, room: Floats, prices: Floats) -> float:
    value = 0.0
    for column in range(len(room)):
        if prices[column] > 0:
            value -= prices[column] * room[column]
    for client in range(len(weights)):
        least = np.inf
        for column in range(len(room)):
            least = min(least, table[client, column] + prices[column])
        value += weights[client] * least
    return value - 1e-12 * abs(value)


@kernel
def _sink(heap: Indices, size: int, top: int, key: Floats) -> None:
    item, at = heap[top], top
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and key[heap[child + 1]] < key[heap[child]]:
            child += 1
        if key[heap[child]] >= key[item]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item


@kernel
def _bid(
    table: Floats, weights: Floats, room: Floats, slot: Indices, prices: Floats, step: float, rounds: int
) -> int:
    """Each overloaded column sheds the clients that lose least. Return the rounds in which any moved."""
    load = _loads(weights, slot, len(room))
    heap, target, regret = (
        np.empty(len(slot) + 1, np.int32),
        np.empty(len(slot), np.int32),
        np.empty(len(slot)),
    )
    for done in range(rounds):
        moved = False
        for column in range(len(room)):
            if load[column] <= room[column]:
                continue
            count = 0
            for client in range(len(slot)):
                heap[count] = client
                count += slot[client] == column
            for client in heap[:count]:
                target[client], regret[client] = _next_best(table[client], prices, column)
            for at in range(count // 2 - 1, -1, -1):
                _sink(heap, count, at, regret)
            rise, shed = 0.0, False
            while count > 0 and load[column] > room[column]:
                client, rise = heap[0], max(rise, regret[heap[0]])
                if load[column] - weights[client] < room[column]:
                    break
                slot[client], shed, count = target[client], True, count - 1
                load[column] -= weights[client]
                load[target[client]] += weights[client]
                heap[0] = heap[count]
                _sink(heap, count, 0, regret)
            prices[column] += rise + step * shed
            moved |= shed
        if not moved:
            return done
        step *= _STEP_GROWTH
    return rounds


@kernel
def _fine(spare: float, added: float, fine: float) -> float:
    """The change in a column's fine for overload when it takes on ``added`` weight."""
    return fine * (max(0.0, added - spare) - max(0.0, -spare))


@kernel
def _sweep(
    table: Floats, weights: Floats, spare: Floats, slot: Indices, targets: Indices, fines: Floats
) -> None:
    """Give each client its best move: to another column, or an exchange with a client there."""
    first, following = np.full(len(spare), -1), np.empty(len(slot), np.int64)
    for client in range(len(slot)):
        following[client], first[slot[client]] = first[slot[client]], client
    for client in range(len(slot)):
        home, weight, best, best_column, best_partner = slot[client], weights[client], 0.0, -1, -1
        for index in range(len(spare) if spare[home] < 0 else targets.shape[1]):
            column = index if spare[home] < 0 else targets[client, index]
            trip = weight * (table[client, column] - table[client, home])
            if column == home or trip == np.inf:
                continue
            partner, upcoming = -1, first[column]
            while True:
                if partner < 0 or slot[partner] == column:
                    change, net = trip, weight
                    if partner >= 0:
                        change += weights[partner] * (table[partner, home] - table[partner, column])
                        net -= weights[partner]
                    change += _fine(spare[column], net, fines[column]) + _fine(spare[home], -net, fines[home])
                    if change < best:
                        best, best_column, best_partner = change, column, partner
                if upcoming < 0:
                    break
                partner, upcoming = upcoming, following[upcoming]
        if best_column >= 0:
            slot[client] = best_column
            if best_partner >= 0:
                slot[best_partner], weight = home, weight - weights[best_partner]
            spare[home] += weight
            spare[best_column] -= weight


@kernel
def _penalty_search(
    table: Floats, weights: Floats, room: Floats, slot: Indices, targets: Indices, fines: Floats, dice: Floats
) -> Indices:
    """Fines rise on overloaded columns and fall when all fit, so the search hugs the edge of the feasible."""
    best, least = np.full(len(slot), len(room) - 1, np.int32), np.inf
    for sweep in range(len(dice) + 200):
        if sweep >= len(dice) and least < np.inf:
            break
        _sweep(table, weights, room - _loads(weights, slot, len(room)), slot, targets, fines)
        load, fits, cost = _loads(weights, slot, len(room)), True, 0.0
        for column in range(len(room)):
            if load[column] > room[column]:
                fits = False
                fines[column] *= 1.1 + 0.5 * dice[sweep, column] if sweep < len(dice) else 2.0
        if fits:
            for client in range(len(slot)):
                cost += weights[client] * table[client, slot[client]]
            if cost < least:
                best, least = slot.copy(), cost
            for column in range(len(room)):
                fines[column] = max(1e-100, fines[column] * (0.3 + 0.6 * dice[sweep % len(dice), column]))
    return best


@kernel
def _fill_room(table: Floats, weights: Floats, spare: Floats, slot: Indices) -> None:
    """Move clients to nearer columns that have room, until none can."""
    moved = True
    while moved:
        moved = False
        for client in range(len(slot)):
            home = best = int(slot[client])
            for column in range(len(spare)):
                if table[client, column] < table[client, best] and weights[client] <= spare[column]:
                    best = column
            if best != home:
                slot[client], moved = best, True
                spare[home] += weights[client]
                spare[best] -= weights[client]
