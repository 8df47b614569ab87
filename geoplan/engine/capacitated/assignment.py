"""The generalised assignment problem: give each client one of a few sites of limited size.

An auction (after Bertsekas) raises the capacity duals of full sites until each is overloaded by less than one
client. Local search with adaptive overload penalties, on the clients near the borders, then makes it
feasible. The last column of a table is "unserved".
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
_FIRST_STEP = 2e-3  # of a typical trip
_FIRST_PENALTY = 0.02  # of a typical trip, above the dual
_EXTRA_SWEEPS = 200  # with doubling penalties, if no feasible assignment was met


class Auction(NamedTuple):
    """A column for each client, the columns' duals, and a lower bound on the cost."""

    slot: Indices
    duals: Floats
    bound: float
    rounds: int


def auction(
    table: Floats,
    weights: Floats,
    room: Floats,
    duals: Floats,
    ceiling: float,
    step: float | None,
    control: Control,
) -> Auction:
    """Raise ``duals`` in place, by ``step`` at least. ``ceiling`` or the time limit ends it early."""
    slot = (table + duals if duals.any() else table).argmin(axis=1).astype(np.int32)
    step = step or _FIRST_STEP * _typical_cost(table, slot)
    rounds, at_once = 0, 4 if table.size < _ENTRIES_BETWEEN_CHECKS else 1
    while True:
        made = _bid(table, weights, room, slot, duals, step * _STEP_GROWTH**rounds, at_once)
        bound, rounds = _dual_value(table, weights, room, duals), rounds + made
        if made < at_once or bound > ceiling or control.expired:
            return Auction(slot, duals, bound, rounds + 1)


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
    table: Floats, weights: Floats, room: Floats, slot: Indices, duals: Floats, passes: int, seed: int
) -> Indices:
    """A feasible column for each client, from the result of ``auction``."""
    if (np.bincount(slot, weights, len(room)) <= room).all() and not duals.any():
        return slot
    slot, border = slot.copy(), _border(table, weights, room, slot, duals)
    free = room - np.bincount(slot[~border], weights[~border], len(room))
    part, moving = table[border], slot[border]
    targets = np.argsort(part + duals, axis=1, kind="stable")[:, :_SWAP_TARGETS].astype(np.int32, order="C")
    penalties = duals + _FIRST_PENALTY * _typical_cost(table, slot)
    noise = np.random.default_rng(seed).random((passes, len(room)))
    slot[border] = _penalty_search(
        part, weights[border], np.maximum(free, 0.0), moving, targets, penalties, noise
    )
    _fill_room(table, weights, room - np.bincount(slot, weights, len(room)), slot)
    return slot


def _typical_cost(table: Floats, slot: Indices) -> float:
    served = np.flatnonzero(slot < table.shape[1] - 1)
    mean = float(table[served, slot[served]].sum()) / max(1, len(served))
    return mean or 1e-4 * float(table[:, -1].max(initial=0.0)) or 1.0


def _border(table: Floats, weights: Floats, room: Floats, slot: Indices, duals: Floats) -> Mask:
    """The clients that lose least by moving, with enough of them to clear each overload."""
    if len(slot) <= max(_LEAST_BORDER_CLIENTS, _BORDER_CLIENTS_PER_SITE * len(room)):
        return np.ones(len(slot), np.bool_)
    regret, border = _regrets(table, slot, duals), np.zeros(len(slot), np.bool_)
    for column in range(len(room)):
        members = np.flatnonzero(slot == column)
        members = members[np.argsort(regret[members], kind="stable")]
        excess = weights[members].sum() - room[column]
        needed = int(np.searchsorted(np.cumsum(weights[members]), excess))
        border[members[: needed + max(_BORDER_CLIENTS_PER_SITE, _LEAST_BORDER_CLIENTS // len(room))]] = True
    return border


@kernel
def _next_best(costs: Floats, duals: Floats, column: int) -> tuple[int, float]:
    """The best other column at these duals, and how much dearer it is."""
    best, least = column, np.inf
    for other in range(len(duals)):
        if other != column and costs[other] + duals[other] < least:
            best, least = other, costs[other] + duals[other]
    return best, least - costs[column] - duals[column]


@kernel
def _regrets(table: Floats, slot: Indices, duals: Floats) -> Floats:
    regret = np.empty(len(slot))
    for client in range(len(slot)):
        regret[client] = _next_best(table[client], duals, int(slot[client]))[1]
    return regret


@kernel
def _loads(weights: Floats, slot: Indices, width: int) -> Floats:
    load = np.zeros(width)
    for client in range(len(slot)):
        load[slot[client]] += weights[client]
    return load


@kernel
def _dual_value(table: Floats, weights: Floats, room: Floats, duals: Floats) -> float:
    value = 0.0
    for column in range(len(room)):
        if duals[column] > 0:
            value -= duals[column] * room[column]
    for client in range(len(weights)):
        least = np.inf
        for column in range(len(room)):
            least = min(least, table[client, column] + duals[column])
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
    table: Floats, weights: Floats, room: Floats, slot: Indices, duals: Floats, step: float, rounds: int
) -> int:
    """Each overloaded column sheds the clients that lose least. Return the rounds in which any moved."""
    load = _loads(weights, slot, len(room))
    heap = np.empty(len(slot) + 1, np.int32)
    target, regret = np.empty(len(slot), np.int32), np.empty(len(slot))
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
                target[client], regret[client] = _next_best(table[client], duals, column)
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
            duals[column] += rise + step * shed
            moved |= shed
        if not moved:
            return done
        step *= _STEP_GROWTH
    return rounds


@kernel
def _penalty_change(spare: float, added: float, penalty: float) -> float:
    """The change in a column's penalty for overload when it takes on ``added`` weight."""
    return penalty * (max(0.0, added - spare) - max(0.0, -spare))


@kernel
def _sweep(
    table: Floats, weights: Floats, spare: Floats, slot: Indices, targets: Indices, penalties: Floats
) -> None:
    """Give each client its best move: to another column, or an exchange with a client there."""
    first, following = np.full(len(spare), -1), np.empty(len(slot), np.int64)
    for client in range(len(slot)):
        following[client], first[slot[client]] = first[slot[client]], client
    for client in range(len(slot)):
        current, weight, best, best_column, best_partner = slot[client], weights[client], 0.0, -1, -1
        for index in range(len(spare) if spare[current] < 0 else targets.shape[1]):
            column = index if spare[current] < 0 else targets[client, index]
            trip = weight * (table[client, column] - table[client, current])
            if column == current or trip == np.inf:
                continue
            partner, upcoming = -1, first[column]
            while True:
                if partner < 0 or slot[partner] == column:
                    change, net = trip, weight
                    if partner >= 0:
                        change += weights[partner] * (table[partner, current] - table[partner, column])
                        net -= weights[partner]
                    there = _penalty_change(spare[column], net, penalties[column])
                    change += there + _penalty_change(spare[current], -net, penalties[current])
                    if change < best:
                        best, best_column, best_partner = change, column, partner
                if upcoming < 0:
                    break
                partner, upcoming = upcoming, following[upcoming]
        if best_column >= 0:
            slot[client] = best_column
            if best_partner >= 0:
                slot[best_partner], weight = current, weight - weights[best_partner]
            spare[current] += weight
            spare[best_column] -= weight


@kernel
def _penalty_search(
    table: Floats,
    weights: Floats,
    room: Floats,
    slot: Indices,
    targets: Indices,
    penalties: Floats,
    noise: Floats,
) -> Indices:
    """Strategic oscillation: penalties rise on overloaded columns, and fall when all fit."""
    best, least = np.full(len(slot), len(room) - 1, np.int32), np.inf
    for sweep in range(len(noise) + _EXTRA_SWEEPS):
        if sweep >= len(noise) and least < np.inf:
            break
        _sweep(table, weights, room - _loads(weights, slot, len(room)), slot, targets, penalties)
        load, fits, cost = _loads(weights, slot, len(room)), True, 0.0
        for column in range(len(room)):
            if load[column] > room[column]:
                fits = False
                penalties[column] *= 1.1 + 0.5 * noise[sweep, column] if sweep < len(noise) else 2.0
        if fits:
            for client in range(len(slot)):
                cost += weights[client] * table[client, slot[client]]
            if cost < least:
                best, least = slot.copy(), cost
            for column in range(len(room)):
                decay = 0.3 + 0.6 * noise[sweep % len(noise), column]
                penalties[column] = max(1e-100, penalties[column] * decay)
    return best


@kernel
def _fill_room(table: Floats, weights: Floats, spare: Floats, slot: Indices) -> None:
    """Move clients to nearer columns that have room, until none can."""
    moved = True
    while moved:
        moved = False
        for client in range(len(slot)):
            current = best = int(slot[client])
            for column in range(len(spare)):
                if table[client, column] < table[client, best] and weights[client] <= spare[column]:
                    best = column
            if best != current:
                slot[client], moved = best, True
                spare[current] += weights[client]
                spare[best] -= weights[client]
