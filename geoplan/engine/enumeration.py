"""Tiny problems with side constraints, solved by trying every set of sites and every assignment.

It only adds costs, never subtracts them, so unlike a dual bound or a MIP it stays exact however many powers
of ten lie between the weights, costs and penalties.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.problem import TIE, Choice, Problem, Promise, room_of

_MOST_SETS = 2_000
# With more clients than the first, trying assignments rarely ends in time, and only a proof is worth a try.
_FEW_CLIENTS, _MOST_CLIENTS = 12, 40
_MOST_STEPS = 20_000_000


def is_tiny(weights: Floats, control: Control, capacity: Floats | None) -> bool:
    """Whether the clients are few enough to try their assignments."""
    return int(np.count_nonzero(weights)) <= (
        _MOST_CLIENTS if control.gap == 0 or capacity is None else _FEW_CLIENTS
    )


def site_sets(problem: Problem, most: int) -> Iterator[Indices] | None:
    """Every choice of sites that the problem allows; ``None`` if there may be more than ``most``."""
    required, free = np.flatnonzero(problem.required), np.flatnonzero(~problem.required & ~problem.excluded)
    if problem.k is None and len(free) > math.log2(most + 1):
        return None
    sizes = range(len(required) == 0, len(free) + 1) if problem.k is None else [problem.k - len(required)]
    if sum(math.comb(len(free), size) for size in sizes) > most:
        return None
    others = (chosen for size in sizes for chosen in itertools.combinations(free.tolist(), size))
    return filter(problem.quota.allows, (indices(sorted([*required, *chosen])) for chosen in others))


class _Choices(NamedTuple):
    """By ``[client, column]``, heaviest client first. The last column is "unserved"."""

    paid: Floats
    late: Mask
    order: Offsets
    weights: Floats
    room: Floats


def try_every_plan(
    problem: Problem,
    control: Control,
    capacity: Floats | None = None,
    promise: Promise | None = None,
    most_missed: float | None = None,
) -> Choice | None:
    """The optimum, with an infinite objective if there is none; ``None`` if the problem is too large.

    With ``most_missed``, clients that must be served may be left out, free, up to that weight in all.
    """
    if not is_tiny(problem.weights, control, capacity) or (sets := site_sets(problem, _MOST_SETS)) is None:
        return None
    clients = np.argsort(-problem.weights, kind="stable")[: np.count_nonzero(problem.weights)]
    allowed, weights = indices(np.flatnonzero(~problem.excluded)), problem.weights[clients]
    penalty = problem.penalty[clients] if most_missed is None else np.zeros(len(clients))
    costs = np.column_stack([problem.costs.of_clients(indices(clients)).dense(allowed), penalty])
    late, room = np.zeros(costs.shape, bool), np.full(len(allowed) + 1, np.inf)
    floor = np.zeros(len(clients)) if promise is None else promise.floor[clients]
    if promise is not None:
        late[:, :-1], late[:, -1] = (
            np.isinf(promise.on_time.of_clients(indices(clients)).dense(allowed)),
            True,
        )
    if capacity is not None:
        room[:-1] = room_of(capacity[allowed], weights)
    budgets = np.array([np.inf if promise is None else promise.allowance, most_missed or np.inf])
    best, least, steps = Choice(allowed, math.inf, objective=math.inf), math.inf, _MOST_STEPS
    for sites in sets:
        columns = np.append(np.searchsorted(allowed, sites), len(allowed))
        each, fixed = np.ascontiguousarray(costs[:, columns]), problem.site_cost(sites)
        if capacity is None:  # each client then takes one of its cheapest choices
            cheapest = (each if most_missed is None else each[:, :-1]).min(axis=1)
            dearer = each > (cheapest + TIE * (cheapest + floor))[:, None]
            if most_missed is not None:
                dearer[:, -1] = np.isfinite(cheapest)
            each[dearer] = np.inf
        paid = each * weights[:, None]
        is_late, slot = np.ascontiguousarray(late[:, columns]), np.empty(len(clients), np.int32)
        choices = _Choices(paid, is_late, np.argsort(paid, axis=1), weights, room[columns])
        cost, steps = _assign(choices, budgets, fixed, least, steps, slot)
        if steps < 0 or control.expired:
            return None
        if cost < least:
            assignment = np.full(len(problem.weights), -1, np.int32)
            assignment[clients] = np.append(sites, -1)[slot]
            least, total = cost, cost + problem.constant
            best = Choice(sites, total, assignment, objective=total)
    return best


@kernel
def _assign(
    choices: _Choices, budgets: Floats, fixed: float, ceiling: float, steps: int, best: Indices
) -> tuple[float, int]:
    """Least cost below ``ceiling`` within the budgets of late and unserved weight, and the steps left."""
    paid, late, order, weights, room = choices
    count, width = paid.shape
    # What the clients from each one on add at least, and those before it did: cost, late and unserved weight.
    ahead, so_far = np.zeros((count + 1, 3)), np.zeros((count + 1, 3))
    for client in range(count - 1, -1, -1):
        least, surely_late, surely_left = np.inf, True, True
        for column in range(width):
            if weights[client] > (room[column] if column < width - 1 else budgets[1]):
                paid[client, column] = np.inf
            if paid[client, column] < np.inf:
                least = min(least, paid[client, column])
                surely_late &= late[client, column]
                surely_left &= column == width - 1
        ahead[client, 0] = ahead[client + 1, 0] + least
        ahead[client, 1] = ahead[client + 1, 1] + weights[client] * surely_late
        ahead[client, 2] = ahead[client + 1, 2] + weights[client] * surely_left
    load, before, tried = np.zeros(width), np.zeros(count), np.zeros(count + 1, np.int64)
    client, so_far[0, 0] = 0, fixed
    while client >= 0 and steps >= 0:
        steps -= 1
        if client == count or tried[client] == width:
            if client == count and so_far[client, 0] < ceiling:
                ceiling = so_far[client, 0]
                for each in range(count):
                    best[each] = order[each, tried[each] - 1]
            tried[client] = 0
            client -= 1
            if client >= 0:
                load[order[client, tried[client] - 1]] = before[client]
            continue
        column, weight = order[client, tried[client]], weights[client]
        tried[client] += 1
        now, rest = so_far[client + 1], ahead[client + 1]
        now[0] = so_far[client, 0] + paid[client, column]
        now[1] = so_far[client, 1] + weight * late[client, column]
        now[2] = so_far[client, 2] + weight * (column == width - 1)
        within = now[1] + rest[1] <= budgets[0] and now[2] + rest[2] <= budgets[1]
        if within and now[0] + rest[0] < ceiling and load[column] + weight <= room[column]:
            before[client] = load[column]
            load[column] += weight
            client += 1
    return ceiling, steps
