"""The Lagrangian relaxation with capacities, maximised by the volume algorithm (Barahona and Anbil 2000).

The assignment constraints are relaxed, with multipliers per unit of weight. That leaves a continuous knapsack
for each site, whose value less the opening cost is its net saving: the negative of its reduced cost. Any dual
value for a site's capacity bounds that from above, so the last step's duals rule out most sites in one pass,
and only the other knapsacks are solved.
"""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import kernel, summing_kernel
from geoplan.engine.capacitated.state import SearchState
from geoplan.engine.costs.columns import Columns
from geoplan.engine.problem import Problem

_STEPS_IN_A_ROUND = 40
_STEP_OVERHEAD = 6e4
_BLEND = 0.08  # the newest subgradient's weight in the direction
_FIRST_STEP = 0.2
_BOX = 0.2  # of its scale: how far a multiplier may rise in one round
_STEP_GROWTH = 1.2  # after an improving step that agrees with the direction
_MISSES_TO_SHRINK = 8  # steps that fail to improve before the step size falls
_STEP_DECAY = 0.66  # as in the volume algorithm


class Quotas(NamedTuple):
    """Between ``least`` and ``most`` of each group of sites open.

    Two groups are disjoint or one holds the other, and the smaller comes first. The last is all the sites.
    """

    groups: Mask
    least: Offsets
    most: Offsets

    @staticmethod
    def of(problem: Problem, sites: Indices, fewest: int = 1) -> "Quotas":
        rules = [(np.ones(len(sites), np.bool_), problem.k or fewest, problem.k or len(sites))]
        if problem.quota.applies:
            rules.insert(0, (problem.quota.is_new[sites], 0, problem.quota.most))
        return Quotas(*map(np.array, zip(*rules, strict=True)))

    def of_sites(self, kept: Indices) -> "Quotas":
        return self._replace(groups=np.ascontiguousarray(self.groups[:, kept]))


class Restricted(NamedTuple):
    """Some of the sites, with the pairs in reach of them. ``duals`` is updated in place."""

    pairs: Columns
    weights: Floats
    room: Floats
    opening: Floats
    required: Mask
    quotas: Quotas
    duals: Floats


class Relaxed(NamedTuple):
    """``bound`` is ``inf`` if no set of sites meets the quotas. ``served`` is how often each client is."""

    bound: float
    net_saving: Floats
    chosen: Mask
    served: Floats


def relax(restricted: Restricted, multipliers: Floats) -> Relaxed:
    net_saving = _saving_bounds(restricted.pairs, multipliers, restricted.weights, restricted.duals)
    net_saving += restricted.duals * restricted.room - restricted.opening
    order, chosen = np.argsort(-net_saving, kind="stable"), np.zeros(len(net_saving), np.bool_)
    served = np.zeros(len(multipliers))
    if not _subproblem(restricted, multipliers, net_saving, order, chosen, served):
        return Relaxed(np.inf, net_saving, chosen, served)
    return Relaxed(_bound(restricted.weights, multipliers, net_saving[chosen]), net_saving, chosen, served)


def price(state: SearchState, sites: Indices, quotas: Quotas, multipliers: Floats) -> Relaxed:
    """Like ``relax``, for more sites than could be held with their pairs. ``served`` is left empty."""
    problem, net_saving = state.problem, np.empty(len(sites))
    weights, room, opening = np.array(problem.weights), state.room[sites], problem.opening[sites]
    required, chosen = problem.required[sites], np.zeros(len(sites), np.bool_)

    def fill(run: slice | Offsets, pairs: Columns) -> None:
        part = Restricted(pairs, weights, room[run], opening[run], required, quotas, np.zeros(pairs.width))
        net_saving[run] = _knapsacks(part, multipliers)

    problem.costs.visit(sites, multipliers, fill, state.control)
    possible = _choose(quotas, required, net_saving, np.argsort(-net_saving, kind="stable"), chosen)
    bound = _bound(weights, multipliers, net_saving[chosen]) if possible else np.inf
    return Relaxed(bound, net_saving, chosen, np.zeros(0))


def _bound(weights: Floats, multipliers: Floats, taken: Floats) -> float:
    total = float((weights * multipliers).sum())
    return total - float(taken.sum()) - 1e-12 * (total + float(np.abs(taken).sum()))


@summing_kernel
def _saving_bounds(pairs: Columns, multipliers: Floats, weights: Floats, duals: Floats) -> Floats:
    start, clients, costs = pairs
    net_saving = np.empty(len(duals))
    for site in range(len(duals)):
        total, dual = 0.0, duals[site]
        for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            client = np.uint32(clients[pair])
            gain = multipliers[client] - costs[pair] - dual
            total += weights[client] * (gain if gain > 0.0 else 0.0)
        net_saving[site] = total
    return net_saving


@kernel
def _subproblem(
    restricted: Restricted,
    multipliers: Floats,
    net_saving: Floats,
    order: Offsets,
    chosen: Mask,
    served: Floats,
) -> bool:
    """Choose sites, and solve their knapsacks exactly, until that changes nothing."""
    exact, tie_share = np.zeros(len(net_saving), np.bool_), np.empty(len(net_saving))
    gains, loads, changed = np.empty(len(multipliers) + 1), np.empty(len(multipliers) + 1), True
    while changed:
        if not _choose(restricted.quotas, restricted.required, net_saving, order, chosen):
            return False
        changed = False
        for site in range(len(net_saving)):
            if chosen[site] and not exact[site]:
                net_saving[site], tie_share[site] = _knapsack(restricted, multipliers, site, gains, loads)
                exact[site] = changed = True
        for rank in range(1, len(order)):
            site = order[rank]
            while rank > 0 and net_saving[order[rank - 1]] < net_saving[site]:
                order[rank] = order[rank - 1]
                rank -= 1
            order[rank] = site
    start, clients, costs = restricted.pairs
    for site in range(len(net_saving)):
        if chosen[site]:
            dual = restricted.duals[site]
            for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
                client = np.uint32(clients[pair])
                gain = multipliers[client] - costs[pair]
                served[client] += (gain > dual) + (gain == dual) * tie_share[site]
    return True


@kernel
def _choose(quotas: Quotas, required: Mask, net_saving: Floats, order: Offsets, chosen: Mask) -> bool:
    """From the smallest group up, take the best sites that a group must have and bar those that it cannot."""
    barred = np.zeros(len(order), np.bool_)
    for site in order:
        chosen[site] = required[site]
    for rule in range(len(quotas.least)):
        group, count = quotas.groups[rule], 0
        for site in order:
            count += group[site] and chosen[site]
        if count > quotas.most[rule]:
            return False
        for site in order:
            if group[site] and not chosen[site] and not barred[site]:
                chosen[site], barred[site] = count < quotas.least[rule], count >= quotas.most[rule]
                count += not barred[site]
        if count < quotas.least[rule]:
            return False
    for site in order:
        chosen[site] |= net_saving[site] > 0.0 and not barred[site]
    return True


@kernel
def _knapsack(
    restricted: Restricted, multipliers: Floats, site: int, gains: Floats, loads: Floats
) -> tuple[float, float]:
    """Solve a site's knapsack and set its dual. Return its net saving, and the share of ties taken."""
    start, clients, costs = restricted.pairs
    count = 0
    for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
        client = np.uint32(clients[pair])
        gains[count], loads[count] = multipliers[client] - costs[pair], restricted.weights[client]
        count += gains[count] > 0.0
    spare, net_saving, pivot = restricted.room[site], -restricted.opening[site], restricted.duals[site]
    while count > 0:
        above = equal = worth = 0.0
        for at in range(count):
            above += loads[at] * (gains[at] > pivot)
            worth += loads[at] * gains[at] * (gains[at] > pivot)
            equal += loads[at] * (gains[at] == pivot)
        too_many = above > spare
        if not too_many:
            spare, net_saving = spare - above, net_saving + worth
            if equal > spare:
                restricted.duals[site] = pivot
                return net_saving + spare * pivot, spare / equal
            spare, net_saving = spare - equal, net_saving + equal * pivot
        left = 0
        for at in range(count):
            gain = gains[at]
            gains[left], loads[left] = gain, loads[at]
            left += gain > pivot if too_many else gain < pivot
        count, pivot = left, gains[left // 2]
    restricted.duals[site] = 0.0
    return net_saving, 0.0


@kernel
def _knapsacks(restricted: Restricted, multipliers: Floats) -> Floats:
    gains, loads = np.empty(len(multipliers) + 1), np.empty(len(multipliers) + 1)
    net_saving = np.empty(len(restricted.room))
    for site in range(len(net_saving)):
        net_saving[site] = _knapsack(restricted, multipliers, site, gains, loads)[0]
    return net_saving


def of_some(restricted: Restricted, kept: Indices, caps: Floats) -> Restricted:
    """The ``kept`` sites, and the pairs below ``caps``."""
    quotas = restricted.quotas.of_sites(kept)
    room, opening, required = restricted.room[kept], restricted.opening[kept], restricted.required[kept]
    pairs, duals = restricted.pairs.below(caps, kept), restricted.duals[kept]
    return Restricted(pairs, restricted.weights, room, opening, required, quotas, duals)


class Ascent(NamedTuple):
    """The best multipliers, their relaxation, and the primal estimate ``usage`` of the site variables."""

    multipliers: Floats
    relaxed: Relaxed
    usage: Floats


class _Volume:
    def __init__(self, multipliers: Floats, relaxed: Relaxed) -> None:
        self.multipliers, self.step_size, self.steps = multipliers, _FIRST_STEP, 0
        self.direction, self.usage = 1.0 - relaxed.served, relaxed.chosen.astype(np.float64)


def ascend(
    state: SearchState,
    restricted: Restricted,
    multipliers: Floats,
    horizon: Floats,
    rounds: int,
    patience: float,
    *,
    work: float = np.inf,
) -> Ascent:
    """Stop at the cutoff, or when two rounds running close less than the share ``patience`` of the gap."""
    relaxed = relax(restricted, multipliers)
    volume = _Volume(multipliers, relaxed)
    best, stalls = Ascent(multipliers, relaxed, volume.usage), 0
    active, until = np.zeros(len(restricted.room), np.bool_), state.work + work
    for _ in range(rounds):
        if best.relaxed.bound >= state.cutoff or state.control.expired or stalls >= 2 or state.work > until:
            break
        mean = float((restricted.weights * volume.multipliers).sum() / restricted.weights.sum())
        scale = volume.multipliers + 0.5 * (mean or float(horizon.min()))
        reach = np.minimum(volume.multipliers + _BOX * scale, horizon)
        active &= volume.usage > 1e-4
        active[np.argsort(-relaxed.net_saving, kind="stable")[: 3 * int(relaxed.chosen.sum()) + 40]] = True
        kept = indices(np.flatnonzero(active | relaxed.chosen))
        part = of_some(restricted, kept, reach)
        restricted_bound = _volume_steps(state, part, volume, kept, scale, reach)
        restricted.duals[kept] = part.duals
        relaxed = relax(restricted, volume.multipliers)
        state.work += 2 * len(restricted.pairs.client)
        gain = max(restricted_bound, relaxed.bound) - best.relaxed.bound
        left = max(state.cutoff - best.relaxed.bound, 0.2 * (state.best.cost - best.relaxed.bound))
        stalls = stalls + 1 if gain < patience * left else 0
        if relaxed.bound > best.relaxed.bound:
            best = Ascent(volume.multipliers, relaxed, volume.usage)
    return best._replace(usage=volume.usage)


def _volume_steps(
    state: SearchState, part: Restricted, volume: _Volume, kept: Indices, scale: Floats, reach: Floats
) -> float:
    """One round of steps; return the bound that it reached for these sites."""
    bound, misses, weighted = relax(part, volume.multipliers).bound, 0, part.weights * scale
    for _ in range(_STEPS_IN_A_ROUND):
        if bound >= state.best.cost or state.control.expired:
            break
        direction = np.where((volume.multipliers >= reach) & (volume.direction > 0), 0.0, volume.direction)
        length = max(float((weighted * direction * direction).sum()), 1e-300)
        stride = min(volume.step_size * (state.best.cost - bound) / length, 0.5)
        trial = np.clip(volume.multipliers + stride * scale * direction, 0.0, reach)
        relaxed = relax(part, trial)
        filled = np.diff(part.pairs.start)[relaxed.chosen].sum()
        state.work += 0.6 * len(part.pairs.client) + 8 * filled + 10 * len(trial) + _STEP_OVERHEAD
        volume.steps += 1
        blend = max(1 / (volume.steps + 1), _BLEND / (1 + volume.steps / 100))
        subgradient = 1.0 - relaxed.served
        if relaxed.bound > bound:
            bound, volume.multipliers, misses = relaxed.bound, trial, 0
            if (weighted * direction * subgradient).sum() > 0:
                volume.step_size = min(2.0, _STEP_GROWTH * volume.step_size)
        elif (misses := misses + 1) % _MISSES_TO_SHRINK == 0:
            volume.step_size *= _STEP_DECAY
        volume.direction += blend * (subgradient - volume.direction)
        volume.usage *= 1 - blend
        volume.usage[kept[relaxed.chosen]] += blend
    return bound


def if_opened(relaxed: Relaxed, required: Mask, quotas: Quotas) -> Floats:
    """For reduced-cost fixing: a bound on the plans that open each site, in place of the worst chosen."""
    bound, net_saving, chosen, _ = relaxed
    displaced = float(net_saving[chosen & ~required].min(initial=np.inf))
    if quotas.most[-1] > chosen.sum():
        displaced = min(displaced, 0.0)
    return np.where(chosen, bound, bound + np.maximum(displaced - net_saving, 0.0))
