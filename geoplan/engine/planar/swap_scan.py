"""An exact scan for a swap of one site, or of two at once, that lowers the cost.

For each pair of sites to open, the gain and the two cheapest closures are bounded from above in two steps,
and only the few swaps that pass both are costed in full.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.kernels import in_threads, kernel, spans, thread_count
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import Columns, offsets
from geoplan.engine.problem import Problem

# A swap must save more than this share of the cost, so that rounding cannot make the search cycle.
LEAST_SAVING = 1e-9
_STEPS_BETWEEN_CHECKS = 20_000_000


class _Tables(NamedTuple):
    """All that the scan reads, in weighted costs. Open sites are numbered by their position.

    ``trip[r]`` and ``server[r]`` are each client's (r + 1)-th nearest open site; one extra position stands
    for going unserved. ``near`` and ``wide`` hold each closed site's clients up to their second and third
    trip. ``loss`` is the cost of closing a site alone, ``gain`` the saving from opening one alone, and
    ``relief`` lists for each closed site the open ones whose loss it lowers, and by how much.
    """

    trip: Floats
    server: Indices
    near: Columns
    wide: Columns
    loss: Floats
    gain: Floats
    relief: Columns
    opening: Floats
    refund: Floats


def scan_steps(client_count: int, site_count: int, k: int) -> float:
    """About how many inner steps a whole scan takes."""
    return site_count**2 / 2 * (10 + 20 * client_count / (k + 4) ** 2)


def scan_bytes(client_count: int, site_count: int, k: int) -> float:
    """About how much memory a scan takes: the pairs up to each third-nearest site, and two tables."""
    return 160 * client_count * site_count / (k + 3) + (24 * client_count + 8 * site_count) * k


def improving_swap(
    problem: Problem, sites: Indices, cost: float, pairs: bool, resume: int, control: Control
) -> tuple[Indices, int]:
    """``sites``, which cost ``cost``, after a swap of one, or two if ``pairs``; the same if none helps.

    The scan for pairs goes round the closed sites from position ``resume``, and returns where it stopped.
    """
    closed = indices(np.setdiff1d(np.flatnonzero(~problem.excluded), sites))
    if not len(closed):
        return sites, resume
    tables, least = _tables(problem, sites, closed, cost), LEAST_SAVING * cost
    swap = _best_single(tables, least)
    if swap is None and pairs and (swap := _first_pair(tables, least, resume, control)) is not None:
        resume = int(swap[0])
    if swap is None:
        return sites, resume
    entering, leaving = np.split(swap, 2)
    return indices(np.union1d(np.delete(sites, leaving), closed[entering])), resume


def _best_single(tables: _Tables, least: float) -> Indices | None:
    relief, width = tables.relief, tables.relief.width
    entering = np.concatenate([np.repeat(np.arange(width), np.diff(relief.start)), np.arange(width)])
    leaving = np.concatenate([relief.client, np.full(width, tables.loss.argmin())])
    saving = tables.gain[entering] - tables.loss[leaving] + np.pad(relief.cost, (0, width))
    best = saving.argmax()
    return indices([entering[best], leaving[best]]) if saving[best] > least else None


def _first_pair(tables: _Tables, least: float, resume: int, control: Control) -> Indices | None:
    turn = np.roll(np.arange(len(tables.gain), dtype=np.int32), -resume)
    steps = scan_steps(tables.trip.shape[1], len(turn), len(tables.loss) - 1)
    runs = spans(len(turn), 2 + int(steps / _STEPS_BETWEEN_CHECKS))
    for first in range(0, len(runs), thread_count()):
        if control.expired:
            break
        for swap in in_threads(
            lambda run: _scan(tables, turn[run], least), runs[first : first + thread_count()]
        ):
            if swap[0] >= 0:
                return swap
    return None


def _tables(problem: Problem, sites: Indices, closed: Indices, cost: float) -> _Tables:
    weights, k = problem.weights, len(sites)
    # No improving swap makes one client cost more than the whole plan, so that stands in for infinity.
    ceiling = np.divide(2 * cost, weights, out=np.zeros(len(weights)), where=weights > 0)
    unserved = np.minimum(problem.penalty, ceiling)[:, None]
    table = np.hstack([np.minimum(problem.costs.dense(sites), unserved), unserved, unserved])
    order = np.argsort(table, axis=1, kind="stable")[:, :3]
    trip = np.take_along_axis(table, order, axis=1).T.copy()
    server = indices(np.minimum(order, k).T.copy())
    wide = problem.costs.columns(closed, trip[2])
    near = wide.below(trip[1], np.arange(len(closed), dtype=np.int32))
    wide.weigh(weights)
    near.weigh(weights)
    trip *= weights

    refund = np.append(np.where(problem.required[sites], -np.inf, problem.opening[sites]), -np.inf)
    loss = np.bincount(server[0], trip[1] - trip[0], k + 1) - refund
    opening = problem.opening[closed]
    gain = near.savings(trip[0]) - opening
    return _Tables(trip, server, near, wide, loss, gain, _relief(near, trip, server[0], k), opening, refund)


def _relief(near: Columns, trip: Floats, nearest: Indices, k: int) -> Columns:
    column = np.repeat(np.arange(near.width), np.diff(near.start))
    saved = trip[1, near.client] - np.maximum(near.cost, trip[0, near.client])
    table = np.bincount(column * (k + 1) + nearest[near.client], saved, near.width * (k + 1))
    entries = np.flatnonzero(table)
    lengths = np.bincount(entries // (k + 1), minlength=near.width)
    return Columns(offsets(lengths), indices(entries % (k + 1)), table[entries].astype(np.float64))


@kernel
def _scan(tables: _Tables, firsts: Indices, least: float) -> Indices:
    """The first swap (open, open, close, close) that saves more than ``least``, or four times -1."""
    near, relief, nearest = tables.near, tables.relief, tables.server[0]
    first, second = tables.trip[0].copy(), tables.trip[1].copy()
    left = np.empty(len(tables.loss))
    swap = np.full(4, -1, np.int32)
    for one in firsts:
        loss = tables.loss.copy()
        for entry in range(relief.start[one], relief.start[one + 1]):
            loss[relief.client[entry]] -= relief.cost[entry]
        for pair in range(near.start[one], near.start[one + 1]):
            client = near.client[pair]
            first[client], second[client] = min(first[client], near.cost[pair]), near.cost[pair]
        low, next_low = _two_lowest(loss)
        for site in range(len(loss)):
            left[site] = loss[site]

        for other in range(one + 1, len(tables.gain)):
            touched = range(relief.start[other], relief.start[other + 1])
            for entry in touched:
                left[relief.client[entry]] -= relief.cost[entry]
            gain = tables.gain[one] + tables.gain[other]
            promising = gain - _cheapest_two(left, relief, other, low, next_low) > least
            for entry in touched:
                left[relief.client[entry]] = loss[relief.client[entry]]
            if not promising:
                continue
            # The two may attract the same clients, who must count once.
            gain = tables.gain[one] - tables.opening[other]
            for pair in range(np.uint64(near.start[other]), np.uint64(near.start[other + 1])):
                client, cost = np.uint32(near.client[pair]), near.cost[pair]
                if cost < second[client]:
                    gain += max(first[client] - cost, 0.0)
                    left[np.uint32(nearest[client])] -= second[client] - max(cost, first[client])
            if gain - _cheapest_two(left, relief, other, low, next_low) > least:
                _try_closures(tables, one, other, left, gain - least, least, swap)
                if swap[0] >= 0:
                    return swap
            for entry in touched:
                left[relief.client[entry]] = loss[relief.client[entry]]

        for pair in range(near.start[one], near.start[one + 1]):
            client = near.client[pair]
            first[client], second[client] = tables.trip[0, client], tables.trip[1, client]
    return swap


@kernel
def _two_lowest(values: Floats) -> tuple[int, int]:
    low, next_low = (0, 1) if values[0] <= values[1] else (1, 0)
    for position in range(2, len(values)):
        if values[position] < values[low]:
            low, next_low = position, low
        elif values[position] < values[next_low]:
            next_low = position
    return low, next_low


@kernel
def _cheapest_two(left: Floats, relief: Columns, opened: int, low: int, next_low: int) -> float:
    """The two least losses: those that were least before, or ones that the opened site has lowered."""
    least, next_least = min(left[low], left[next_low]), max(left[low], left[next_low])
    for entry in range(relief.start[opened], relief.start[opened + 1]):
        site = relief.client[entry]
        if site != low and site != next_low:
            least, next_least = min(least, left[site]), min(next_least, max(least, left[site]))
    return float(least + next_least)


@kernel
def _try_closures(
    tables: _Tables, one: int, other: int, left: Floats, allowance: float, least: float, swap: Indices
) -> None:
    """Cost in full each closure of two whose bounded losses are within the allowance; note the best."""
    trip, server, wide = tables.trip, tables.server, tables.wide
    entering = np.full(trip.shape[1], np.inf)
    for opened in (np.int64(one), np.int64(other)):
        for pair in range(wide.start[opened], wide.start[opened + 1]):
            entering[wide.client[pair]] = min(entering[wide.client[pair]], wide.cost[pair])
    for a in range(len(left)):
        for b in range(a):
            if left[a] + left[b] >= allowance:
                continue
            saving = tables.refund[a] + tables.refund[b] - tables.opening[one] - tables.opening[other]
            for client in range(len(entering)):
                rank = 0
                while rank < 2 and (server[rank, client] == a or server[rank, client] == b):
                    rank += 1
                saving += trip[0, client] - min(entering[client], trip[rank, client])
            if saving > least:
                least = saving
                swap[0], swap[1], swap[2], swap[3] = one, other, a, b
