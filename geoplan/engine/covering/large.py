"""Maximal covering on a run-length encoded matrix: swaps, a Lagrangian bound, and branch and bound.

Each row has a multiplier between 0 and its weight. No k sites miss less than the sum of the multipliers less
the k largest sums over a site's rows (Galvão and ReVelle 1996). The multipliers come from primal-dual steps,
and branches decide on clusters of similar sites, both as for the p-median.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.kernels import in_threads, kernel
from geoplan.engine.control import Control
from geoplan.engine.covering.intervals import Intervals
from geoplan.engine.pmedian.ascent import SiteVariables, primal_step, reduced_cost_fixing
from geoplan.engine.problem import NO_QUOTA, Quota

# The primal step is in inverse proportion to the dual one. At twice this ratio, the iteration diverges.
_DUAL_STEP, _STEP_RATIO = 0.1, 1.7
_ROOT_STEPS, _NODE_STEPS, _STEPS_PER_BOUND = 1500, 150, 15
_AVERAGING = 4  # the mean multipliers cover about the last 1 / this of the steps
_PATIENCE = 0.1  # of the way to a sufficient bound, that the latest third of the steps must go
_SIDE_WEIGHT = 0.3  # of a site's reach: a side constraint's multiplier moves as for a row of this weight
_ROOT_ROUNDINGS, _CLUSTERS_TRIED = 12, 40
# Branching ends when doubling the tree closed less than this share of the gap that is still to close.
_LEAST_PROGRESS, _FIRST_BRANCHINGS, _MOST_BRANCHINGS = 0.15, 16, 256


class _Node(NamedTuple):
    """The plans of ``allowed`` sites with ``sides @ plan >= least``, and the relaxation's iterates there.

    ``shares`` are the rows' multipliers as shares of their weights, and ``prices`` those of ``sides``.
    """

    bound: float
    allowed: Mask
    sides: Floats
    least: Floats
    shares: Floats
    prices: Floats
    usage: Floats


class LargeCover:
    """``columns`` are the best found, and no k columns miss less than ``bound``.

    With ``enough``, it is only asked whether so little can be missed.
    """

    def __init__(
        self, table: Intervals, k: int, quota: Quota, start: Indices, enough: float | None, control: Control
    ) -> None:
        self._table, self._quota, self._enough, self._control = table, quota, enough, control
        self._k = min(k, len(quota.admitted(np.arange(len(table.sites)))))
        self._reach, self._rng = table.gains(table.weights), np.random.default_rng(control.seed)
        self._rounding, self._ruled_out = table.rounding, math.inf
        self.bound = float(table.weights[table.cover(np.ones(len(table.sites))) == 0].sum())
        self.columns, self.missed = indices([]), math.inf
        self._offer(quota.admitted(np.flatnonzero(np.isin(table.sites, start)))[: self._k].tolist())

    @property
    def _sufficient(self) -> float:
        """Plans with at least this bound are of no interest."""
        if self._enough is None:
            return self.missed * (1 - self._control.gap * (1 - ROUNDING))
        return math.nextafter(self._enough, math.inf)

    @property
    def settled(self) -> bool:
        found = self._enough is not None and self.missed <= self._enough
        return found or self.bound >= self._sufficient or self._k == 0 or self._control.expired

    def prove(self) -> None:
        if self.settled:
            return
        table, quota, width = self._table, self._quota, len(self._table.sites)
        sides = -quota.is_new.reshape(-1, width).astype(np.float64)
        start = np.full(len(table.weights), 0.5), np.zeros(len(sides)), np.full(width, self._k / width)
        root = _Node(self.bound, np.ones(width, bool), sides, np.full(len(sides), -quota.most), *start)
        # A first rounding tells the long ascent how far it has to go.
        for steps, roundings in ((_NODE_STEPS, 1), (_ROOT_STEPS, _ROOT_ROUNDINGS)):
            root = self._ascend(root, steps)
            self.bound = min(root.bound, self._ruled_out)
            for _ in range(roundings):
                if self.settled:
                    return
                self._offer([], root.usage)
        self._branch(root)

    def _offer(self, columns: list[int], usage: Floats | None = None) -> None:
        """Complete ``columns`` greedily, or by randomised rounding of ``usage``, and then make swaps."""
        table, quota = self._table, self._quota

        def without(position: int) -> tuple[float, Floats]:
            others = columns[:position] + columns[position + 1 :]
            left = table.weights * (table.cover_of(indices(others)) == 0)
            gains = table.gains(left)
            gains[others] = -np.inf
            if quota.left(indices(others)) <= 0:
                gains[quota.is_new] = -np.inf
            return float(left.sum()), gains

        appeal = 1.0 if usage is None else (usage + 1e-3) * self._rng.uniform(0.3, 1.0, len(usage))
        while len(columns) < self._k and not self._control.expired:
            columns.append(int((without(len(columns))[1] * appeal).argmax()))
        position, unchanged = 0, 0
        while unchanged < len(columns) and not self._control.expired:
            left, gains = without(position)
            unchanged += 1
            if gains.max() > gains[columns[position]] + 2 * self._rounding * left:
                columns[position], unchanged = int(gains.argmax()), 1
            position = (position + 1) % len(columns)
        if (missed := float(table.weights[table.cover_of(indices(columns)) == 0].sum())) < self.missed:
            self.columns, self.missed = indices(columns), missed

    def _ascend(self, node: _Node, steps: int) -> _Node:
        """The node with a better bound, and without the sites that reduced-cost fixing rules out."""
        table, sides, least = self._table, node.sides, node.least
        shares, prices, movable = node.shares.copy(), node.prices, indices(np.flatnonzero(node.allowed))
        if (k := min(self._k, len(movable))) == 0:
            return node._replace(bound=float(table.weights.sum()))
        side_weight = _SIDE_WEIGHT * float(self._reach @ node.usage) / self._k
        mass = self._reach + side_weight * np.abs(sides).sum(axis=0) + 1e-3 * self._reach.mean()
        values, none = table.weights * shares, np.zeros(len(mass))
        saving = table.gains(values) + prices @ sides
        sites = SiteVariables(
            np.log(node.usage + 1e-5), none.copy(), saving, saving.copy(), mass, none.copy()
        )
        mean, rate, history = (shares.copy(), prices, node.usage), math.nan, [-math.inf]
        for step in range(1, steps + 1):
            rate = primal_step(sites, movable, none, float(k), _DUAL_STEP / _STEP_RATIO, rate, True)
            blend, short = min(1.0, _AVERAGING / step), (least - sides @ sites.usage) / np.abs(least).clip(1)
            _dual_step(table.cover(sites.usage), table.weights, shares, mean[0], values, blend)
            prices = np.maximum(prices + _DUAL_STEP * side_weight * short, 0.0)
            mean = mean[0], mean[1] + blend * (prices - mean[1]), mean[2] + blend * (sites.usage - mean[2])
            saving[:] = table.gains(values) + prices @ sides
            if step % _STEPS_PER_BOUND == 0:
                bound, node = self._priced(node._replace(shares=mean[0], prices=mean[1], usage=mean[2]))
                history.append(max(bound, history[-1]))
                gained = history[-1] - history[-min(max(4, len(history) // 3), len(history))]
                slow = step > _NODE_STEPS and gained < _PATIENCE * (self._sufficient - history[-1])
                if node.bound >= self._sufficient or slow or self._control.expired:
                    break
        return node

    def _priced(self, node: _Node) -> tuple[float, _Node]:
        values, places = self._table.weights * node.shares, np.flatnonzero(node.allowed)
        saving = (self._table.gains(values) + node.prices @ node.sides)[places]
        k, total = min(self._k, len(places)), float(values.sum())
        fixing = reduced_cost_fixing(values, saving, np.zeros(len(places), bool), k, NO_QUOTA)
        shift = node.prices @ node.least - self._rounding * (k + 2) * (total + node.prices.sum())
        useless = ~fixing.chosen & (fixing.if_flipped + shift >= self._sufficient)
        if useless.any():
            self._ruled_out = min(self._ruled_out, self._sufficient)
        allowed = node.allowed.copy()
        allowed[places[useless]] = False
        bound = float(fixing.bound + shift)
        return bound, node._replace(bound=max(node.bound, bound), allowed=allowed)

    def _branch(self, root: _Node) -> None:
        """Lowest bound first, so that the proof tightens even if it is cut short."""
        table, serial = self._table, itertools.count(1)
        values = table.weights * (root.shares + 0.05)
        own = table.gains(values)

        @lru_cache(4 * _CLUSTERS_TRIED)
        def loss(site: int) -> Floats:
            """For each site, the multipliers of the rows that it and this one do not share."""
            return own + float(own[site]) - 2.0 * table.gains(values * table.cover_of([site]))

        most = _MOST_BRANCHINGS if self._enough is None else 2 * _FIRST_BRANCHINGS
        most = min(most, int(self._control.memory / (32 * len(values))))
        waiting, review, mark = [(root.bound, 0, root)], _FIRST_BRANCHINGS, math.inf
        for branching in range(1, most + 1):
            node = heapq.heappop(waiting)[2]
            if self.settled or not len(cluster := _cluster(node, loss)):
                return
            members = np.isin(np.arange(len(own)), cluster)
            closed = node._replace(allowed=node.allowed & ~members, usage=node.usage * ~members)
            opened = node._replace(
                sides=np.vstack([node.sides, members]),
                least=np.append(node.least, 1),
                prices=np.append(node.prices, 0.0),
            )
            for child in in_threads(lambda child: self._ascend(child, _NODE_STEPS), (closed, opened)):
                heapq.heappush(waiting, (child.bound, next(serial), child))
            self.bound = min(waiting[0][0], self._ruled_out)
            self._offer([], waiting[0][2].usage)
            if self._control.report is not None and self._enough is None:
                self._control.report(self.missed, self.bound)
            if branching == review:
                gap = self._sufficient - self.bound
                if mark - gap < _LEAST_PROGRESS * gap:
                    return
                review, mark = 2 * review, gap


def _cluster(node: _Node, loss: Callable[[int], Floats]) -> Offsets:
    """The sites most like one site, chosen so that both to close them all and to open one costs much.

    That holds if their usage sums to about a half, and the next site is very different.
    """
    best, score, places = np.zeros(0, np.int64), 0.0, np.flatnonzero(node.allowed)
    usage = node.usage[places]
    for site in places[np.argsort(np.abs(usage - 0.5), kind="stable")[:_CLUSTERS_TRIED]].tolist():
        order = np.argsort(unlike := loss(site)[places], kind="stable")
        used = np.cumsum(usage[order])[:-1]
        scores = np.minimum(used, 1 - used) * unlike[order[1:]]
        if scores.max(initial=0.0) > score:
            best, score = places[order[: scores.argmax() + 1]], scores.max()
    return best


@kernel
def _dual_step(
    cover: Floats, weights: Floats, shares: Floats, mean: Floats, values: Floats, blend: float
) -> None:
    for row in range(len(cover)):
        shares[row] = share = min(max(shares[row] + _DUAL_STEP * (1.0 - cover[row]), 0.0), 1.0)
        mean[row] = min(mean[row] + blend * (share - mean[row]), 1.0)
        values[row] = weights[row] * share
