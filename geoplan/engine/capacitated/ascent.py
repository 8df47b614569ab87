"""Raising the bound with capacities by the volume algorithm, on the sites that are in contention."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.capacitated.knapsack import Market, Relaxed, of_some, relax
from geoplan.engine.capacitated.state import Ledger

_STEPS_IN_A_ROUND = 40
_STEP_OVERHEAD = 6e4
_BLEND = 0.08
_FIRST_PACE = 0.2


class Ascent(NamedTuple):
    """The best radii and their verdict on all the sites. ``usage`` is how often each was chosen lately."""

    radii: Floats
    relaxed: Relaxed
    usage: Floats


class _Walk:
    def __init__(self, radii: Floats, relaxed: Relaxed) -> None:
        self.radii, self.pace, self.steps = radii, _FIRST_PACE, 0
        self.direction, self.usage = 1.0 - relaxed.served, relaxed.chosen.astype(np.float64)


def ascend(
    ledger: Ledger,
    market: Market,
    radii: Floats,
    horizon: Floats,
    *,
    rounds: int,
    patience: float,
    work: float = np.inf,
) -> Ascent:
    """Stop at the cutoff, or when two rounds running close less than the share ``patience`` of the gap."""
    relaxed = relax(market, radii)
    walk = _Walk(radii, relaxed)
    best, stalls = Ascent(radii, relaxed, walk.usage), 0
    contending, until = np.zeros(len(market.room), np.bool_), ledger.work + work
    for _ in range(rounds):
        if (
            best.relaxed.bound >= ledger.cutoff
            or ledger.control.expired
            or stalls >= 2
            or ledger.work > until
        ):
            break
        mean = float((market.weights * walk.radii).sum() / market.weights.sum())
        scale = walk.radii + 0.5 * (mean or float(horizon.min()))
        reach = np.minimum(walk.radii + 0.2 * scale, horizon)
        contending &= walk.usage > 1e-4
        contending[np.argsort(-relaxed.profit, kind="stable")[: 3 * int(relaxed.chosen.sum()) + 40]] = True
        kept = indices(np.flatnonzero(contending | relaxed.chosen))
        part = of_some(market, kept, reach)
        hoped = _walk(ledger, part, walk, kept, scale, reach)
        market.tolls[kept] = part.tolls
        relaxed = relax(market, walk.radii)
        ledger.work += 2 * len(market.pairs.client)
        gain = max(hoped, relaxed.bound) - best.relaxed.bound
        left = max(ledger.cutoff - best.relaxed.bound, 0.2 * (ledger.best.cost - best.relaxed.bound))
        stalls = stalls + 1 if gain < patience * left else 0
        if relaxed.bound > best.relaxed.bound:
            best = Ascent(walk.radii, relaxed, walk.usage)
    return best._replace(usage=walk.usage)


def _walk(ledger: Ledger, part: Market, walk: _Walk, kept: Indices, scale: Floats, reach: Floats) -> float:
    """One round of steps; return the bound that it reached for these sites."""
    bound, misses, weighted = relax(part, walk.radii).bound, 0, part.weights * scale
    for _ in range(_STEPS_IN_A_ROUND):
        if bound >= ledger.best.cost or ledger.control.expired:
            break
        direction = np.where((walk.radii >= reach) & (walk.direction > 0), 0.0, walk.direction)
        length = max(float((weighted * direction * direction).sum()), 1e-300)
        stride = min(walk.pace * (ledger.best.cost - bound) / length, 0.5)
        trial = np.clip(walk.radii + stride * scale * direction, 0.0, reach)
        relaxed = relax(part, trial)
        filled = np.diff(part.pairs.start)[relaxed.chosen].sum()
        ledger.work += 0.6 * len(part.pairs.client) + 8 * filled + 10 * len(trial) + _STEP_OVERHEAD
        walk.steps += 1
        blend, shortfall = max(1 / (walk.steps + 1), _BLEND / (1 + walk.steps / 100)), 1.0 - relaxed.served
        if relaxed.bound > bound:
            bound, walk.radii, misses = relaxed.bound, trial, 0
            if (weighted * direction * shortfall).sum() > 0:
                walk.pace = min(2.0, 1.2 * walk.pace)
        elif (misses := misses + 1) % 8 == 0:
            walk.pace *= 0.66
        walk.direction += blend * (shortfall - walk.direction)
        walk.usage *= 1 - blend
        walk.usage[kept[relaxed.chosen]] += blend
    return bound


def if_opened(ascent: Ascent, market: Market) -> Floats:
    """For each site, a bound on the plans that open it: at best it replaces the least profitable."""
    bound, profit, chosen, _ = ascent.relaxed
    displaced = float(profit[chosen & ~market.required].min(initial=np.inf))
    if market.quotas.most[-1] > chosen.sum():
        displaced = min(displaced, 0.0)
    return np.where(chosen, bound, bound + np.maximum(displaced - profit, 0.0))
