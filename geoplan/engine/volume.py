"""Raising the Lagrangian bound with the volume algorithm (Barahona and Anbil 2000)."""

from typing import NamedTuple

import numpy as np

from geoplan.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.kernels import summing_kernel
from geoplan.engine.relaxation import choose
from geoplan.engine.shortlist import Shortlist

import os
def T(name, default): return float(os.environ.get(name, default))
FIRST_PACE = T("PACE", 0.1)
_WINDOW = int(T("WINDOW", 40))
_TUNE = np.array([T("AMAX", 0.1), T("AMIN", 0.01), T("RED", 10), T("SHRINK", 0.66), T("GROW", 1.2)])


class Ascent(NamedTuple):
    """The best prices found and their bound for the shortlist.

    ``usage`` is how often each site was chosen lately, which tends to the linear relaxation's solution.
    ``direction`` and ``pace`` let a later ascent carry on from here.
    """

    prices: Floats
    bound: float
    usage: Floats
    direction: Floats
    pace: float
    steps: int


class _State(NamedTuple):
    trial: Floats
    prices: Floats
    direction: Floats
    shortfall: Floats
    scale: Floats
    usage: Floats
    order: Indices
    numbers: Floats
    tune: Floats


_BOUND, _PACE, _MISSES, _TARGET, _STEPS, _WARM = range(6)


def ascend(
    shortlist: Shortlist,
    start: Ascent,
    *,
    target: float,
    enough: float,
    steps: int,
    patience: float,
    control: Control,
) -> Ascent:
    """Aim at ``target``, a known plan's cost, and stop at ``enough``.

    Also stop after ``steps``, or when a window of steps closes less than the share ``patience`` of the gap.
    """
    prices = np.minimum(start.prices, shortlist.caps)
    state = _State(
        trial=prices.copy(),
        prices=prices,
        direction=start.direction.copy(),
        shortfall=np.empty(len(prices)),
        scale=np.minimum(shortlist.caps, prices + 0.25 * shortlist.caps),
        usage=start.usage.copy(),
        order=np.arange(len(shortlist.sites), dtype=np.int32),
        numbers=np.array([-np.inf, start.pace, 0.0, target, 0.0, start.steps > 0]),
        tune=_TUNE,
    )
    numbers, earlier, done = state.numbers, -np.inf, 0
    while True:
        _step(shortlist, shortlist.columns.savings(state.trial), state)
        done += 1
        if numbers[_BOUND] >= enough or done >= steps or control.expired:
            break
        if done % _WINDOW == 0:
            if numbers[_BOUND] - earlier < patience * (target - numbers[_BOUND]):
                break
            earlier = numbers[_BOUND]
    return Ascent(prices, float(numbers[_BOUND]), state.usage, state.direction, float(numbers[_PACE]), done)


@summing_kernel
def _step(shortlist: Shortlist, profit: Floats, state: _State) -> None:
    """Take in the savings at the trial prices, and set the next ones."""
    trial, prices, direction, shortfall, scale, usage, order, numbers, tune = state
    start, clients, costs = shortlist.columns
    caps = shortlist.caps
    for site in range(len(profit)):
        profit[site] -= shortlist.opening[site]
    chosen = order[: choose(profit, shortlist.required, shortlist.k, order)]

    bound = 0.0
    for client in range(len(trial)):
        shortfall[client] = 1.0
        bound += trial[client]
    for site in chosen:
        bound -= profit[site]
        for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            served = np.uint32(clients[pair])
            shortfall[served] -= costs[pair] < trial[served]

    old_old = old_new = new_new = 0.0
    for client in range(len(trial)):
        new = 0.0 if trial[client] >= caps[client] and shortfall[client] > 0.0 else shortfall[client]
        shortfall[client] = new
        old_old += scale[client] * direction[client] * direction[client]
        old_new += scale[client] * direction[client] * new
        new_new += scale[client] * new * new
    # The blend that leaves the shortest direction, within limits.
    blend = (old_old - old_new) / max(old_old - 2.0 * old_new + new_new, 1e-300)
    blend = max(min(max(blend, tune[1]), tune[0]), 0.0 if numbers[_WARM] else 1.0 / (numbers[_STEPS] + 1.0))
    numbers[_STEPS] += 1.0
    for site in range(len(usage)):
        usage[site] *= 1.0 - blend
    for site in chosen:
        usage[site] += blend

    improved = bound > numbers[_BOUND]
    if improved:
        numbers[_BOUND], numbers[_MISSES] = bound, 0.0
        if old_new > 0.0:
            numbers[_PACE] = min(2.0, numbers[_PACE] * tune[4])
    else:
        numbers[_MISSES] += 1.0
        if numbers[_MISSES] >= tune[2]:
            numbers[_PACE], numbers[_MISSES] = numbers[_PACE] * tune[3], 0.0

    length = (1 - blend) ** 2 * old_old + 2 * blend * (1 - blend) * old_new + blend**2 * new_new
    stride = min(numbers[_PACE] * (numbers[_TARGET] - numbers[_BOUND]) / max(length, 1e-300), 1.0)
    for client in range(len(trial)):
        direction[client] += blend * (shortfall[client] - direction[client])
        price = trial[client] if improved else prices[client]
        prices[client] = price
        trial[client] = min(max(price + stride * scale[client] * direction[client], 0.0), caps[client])
