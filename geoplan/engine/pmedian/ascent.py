"""Raising the Lagrangian bound, by letting prices and fractional openings answer each other.

A site opens further, by a factor, while it profits more than the others; a client's price rises while the
sites that it can afford are open less than once in all. This is the primal-dual method of Chambolle and Pock
on the linear relaxation, with an entropic step for the sites and one scale for each client and site.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import in_threads, kernel, summing_kernel
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import PAIRS_WORTH_A_THREAD, Columns
from geoplan.engine.pmedian.relaxation import lower_bound
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Shortlist

FIRST_PACE = 0.1
"""The share by which an unserved client's price rises in the first step."""

_SHUT = -10.0  # the logarithm of the least opening
_AJAR = -8.0  # below this a site is not worth a pass over its clients
_STEPS_BETWEEN_SURVEYS = 8
_STEPS_TO_QUARTER_PACE = 22  # and it goes on falling as the inverse square of the steps
_STEP_OVERHEAD = 20_000  # in pairs
_MARGIN = 2
# The sites' steps against the largest that theory allows. Twice as long, they begin to diverge.
_BOLDNESS = 1.3


class Ascent:
    """Carries on from any prices and openings, such as those of a similar shortlist.

    Attributes
    ----------
    prices, profit, bound
        The best prices so far, each site's profit at them, and their bound for the shortlist.
    work
        Roughly, the pairs read so far.
    """

    def __init__(self, shortlist: Shortlist, prices: Floats, usage: Floats, pace: float) -> None:
        self.shortlist, self.pace = shortlist, pace
        self.bound, self.steps, self.work = -math.inf, 0, 0.0
        self._lengths = np.diff(shortlist.columns.start)
        self._everyone = self._shares(np.arange(len(usage), dtype=np.int32))
        trial = np.minimum(prices, shortlist.caps)
        self._clients = _Clients(
            trial=trial,
            mean=trial.copy(),
            scale=np.zeros(len(trial)),
            least_scale=0.1 * np.minimum(shortlist.caps, trial + 0.25 * shortlist.caps),
            caps=shortlist.caps,
            earlier=trial.copy(),
            drift=np.zeros(len(trial)),
            boost=np.ones(len(trial)),
        )
        usage = np.where(shortlist.required, 1.0, np.clip(usage, 1e-9, 1.0))
        self._sites = _Sites(
            np.maximum(np.log(usage), _SHUT),
            usage * (usage > math.exp(_AJAR)),
            *(np.zeros(len(usage)) for _ in range(4)),
        )
        self._going_rate = math.nan
        self._survey()

    @property
    def usage(self) -> Floats:
        """How far each site is open. It tends to the solution of the linear relaxation."""
        return self._sites.usage

    def climb(self, steps: int, enough: float, *, patience: float, control: Control) -> None:
        """Stop at the bound ``enough``, or if the latest steps went under ``patience`` of the way there."""
        history = [self.bound]
        while self.steps < steps and self.bound < enough and not control.expired:
            self._advance(self.shortlist.opening)
            self._survey()
            history.append(self.bound)
            latest = max(4, len(history) // 3)
            if len(history) > latest and self.bound - history[-latest] < patience * (enough - self.bound):
                break

    def tilt(self, favour: Floats, pace: float) -> None:
        """Take a few steps as if each site's clients paid it the share ``favour`` more."""
        self.pace = pace
        self._advance(self.shortlist.opening - favour * self._sites.mass)
        self._survey()

    def _shares(self, sites: Indices) -> list[Indices]:
        """Cut for threads by the work alone, so that sums have one order on any number of them."""
        load = np.cumsum(self._lengths[sites])
        count = 2 ** sum(int(load[-1]) > PAIRS_WORTH_A_THREAD * size for size in (1, 20, 100))
        if count == 1:
            return [sites]
        return np.split(sites, np.searchsorted(load, np.arange(1, count) * load[-1] / count))

    def _survey(self) -> None:
        """Look at every site: for the bound, and for the scales of the next steps."""
        shortlist, clients, sites = self.shortlist, self._clients, self._sites
        _rescale(clients, self.pace)
        at_mean = np.empty(len(sites.usage))
        in_threads(lambda share: _survey(shortlist.columns, share, clients, sites, at_mean), self._everyone)
        np.maximum(sites.mass, 0.05 * sites.mass.mean() + 1e-100, out=sites.mass)
        for prices, saving in ((clients.trial, sites.saving), (clients.mean, at_mean)):
            profit = saving - shortlist.opening
            bound = lower_bound(prices, profit, shortlist.required, shortlist.k)
            if bound > self.bound:
                self.prices, self.profit, self.bound = prices.copy(), profit, bound
        self.work += 2 * shortlist.pairs + 4 * len(clients.caps) + 4 * _STEP_OVERHEAD

    def _advance(self, opening: Floats) -> None:
        shortlist, clients, sites = self.shortlist, self._clients, self._sites
        columns = shortlist.columns
        # Sites that are shut and far from profit sit out until the next survey.
        hopeless = sites.saving - opening + _MARGIN * self.pace * sites.mass < self._going_rate
        active = np.flatnonzero(~hopeless | (sites.log_usage > _SHUT)).astype(np.int32)
        if len(active) == 0:
            active = self._everyone[0][:1]
        movable = active[~shortlist.required[active]]
        count = math.nan if shortlist.k == ANY_NUMBER else float(shortlist.k - len(active) + len(movable))
        shares = self._shares(active)
        cover = np.zeros((len(shares), len(clients.caps)))
        if self.steps == 0:
            sites.earlier[:] = sites.saving
        for step in range(_STEPS_BETWEEN_SURVEYS):
            if step > 0:
                in_threads(lambda share: columns.save_into(sites.saving, share, clients.trial), shares)
            self._going_rate = _move_sites(
                sites, movable, opening, count, self.pace / _BOLDNESS, self._going_rate
            )
            in_threads(
                lambda s: _cover(columns, shares[s], sites, clients.trial, cover[s]), range(len(shares))
            )
            self.steps += 1
            _move_prices(clients, cover, self.pace, min(1.0, 6 / (self.steps + 1)))
            self.pace /= (1 + math.sqrt(self.pace / FIRST_PACE) / _STEPS_TO_QUARTER_PACE) ** 2
        pairs = int(self._lengths[active].sum())
        self.work += _STEPS_BETWEEN_SURVEYS * (
            2 * pairs + 2 * len(clients.caps) + 30 * len(active) + _STEP_OVERHEAD
        )


class _Clients(NamedTuple):
    """``earlier`` is the price at the last survey, and ``drift`` how it had moved before that."""

    trial: Floats
    mean: Floats
    scale: Floats
    least_scale: Floats
    caps: Floats
    earlier: Floats
    drift: Floats
    boost: Floats


class _Sites(NamedTuple):
    """``mass`` is how fast a site's saving changes when all prices move at their scale."""

    log_usage: Floats
    usage: Floats
    saving: Floats
    earlier: Floats
    mass: Floats
    aim: Floats


@kernel
def _rescale(clients: _Clients, pace: float) -> None:
    """Let a price that keeps drifting one way take longer steps."""
    trial, _, scale, least_scale, _, earlier, drift, boost = clients
    for client in range(len(trial)):
        moved = trial[client] - earlier[client]
        steady = moved * drift[client] > 0.0 and abs(moved) > 0.4 * pace * scale[client]
        boost[client] = max(1.0, min(boost[client] * (1.6 if steady else 0.7), FIRST_PACE / pace))
        earlier[client], drift[client] = trial[client], moved
        scale[client] = boost[client] * (0.9 * trial[client] + least_scale[client])


@summing_kernel
def _survey(columns: Columns, share: Indices, clients: _Clients, sites: _Sites, at_mean: Floats) -> None:
    trial, mean, scale = clients.trial, clients.mean, clients.scale
    for site in share:
        saving = mean_saving = mass = 0.0
        for pair in range(np.uint64(columns.start[site]), np.uint64(columns.start[site + 1])):
            client, cost = np.uint32(columns.client[pair]), columns.cost[pair]
            gain, mean_gain = trial[client] - cost, mean[client] - cost
            saving += gain if gain > 0.0 else 0.0
            mean_saving += mean_gain if mean_gain > 0.0 else 0.0
            mass += scale[client] * (cost <= 1.1 * trial[client])
        sites.saving[site], at_mean[site], sites.mass[site] = saving, mean_saving, mass
        if sites.log_usage[site] <= _SHUT:
            sites.earlier[site] = saving


@kernel
def _move_sites(
    sites: _Sites, movable: Indices, opening: Floats, count: float, pace: float, rate: float
) -> float:
    """Return the going rate: the profit above which sites open further, so that ``count`` are open."""
    log_usage, usage, saving, earlier, mass, aim = sites
    low, high = np.inf, -np.inf
    for site in movable:
        # Extrapolating the saving is what makes the two sides converge, rather than circle each other.
        stiffness = pace * mass[site]
        aim[site] = 2.0 * saving[site] - earlier[site] - opening[site] + stiffness * log_usage[site]
        earlier[site] = saving[site]
        low, high = min(low, aim[site]), max(high, aim[site] - _SHUT * stiffness)
    if np.isnan(count):
        rate = 0.0
    elif not low < rate < high:
        rate = high if count == 0.0 else 0.5 * (low + high)
    for _ in range(60):  # Newton's method on the logarithm of the sum, kept within a bracket
        total = slope = 0.0
        for site in movable:
            give = 1.0 / (pace * mass[site])
            level = min(max((aim[site] - rate) * give, _SHUT), 0.0)
            log_usage[site], usage[site] = level, math.exp(level) if level > _AJAR else 0.0
            total += usage[site]
            slope += usage[site] * give if level < 0.0 else 0.0
        if not abs(total - count) > 0.01:
            break
        if total > count:
            low = rate
        else:
            high = rate
        rate += math.log(total / count) * total / slope
        if not low < rate < high:
            rate = 0.5 * (low + high)
    return rate


@kernel
def _cover(columns: Columns, share: Indices, sites: _Sites, prices: Floats, cover: Floats) -> None:
    for site in share:
        usage = sites.usage[site]
        if usage > 0.0:
            for pair in range(np.uint64(columns.start[site]), np.uint64(columns.start[site + 1])):
                client = np.uint32(columns.client[pair])
                cover[client] += usage * (columns.cost[pair] < prices[client])


@kernel
def _move_prices(clients: _Clients, cover: Floats, pace: float, blend: float) -> None:
    trial, mean, scale, caps = clients.trial, clients.mean, clients.scale, clients.caps
    total = cover[0]
    for share in range(1, len(cover)):
        for client in range(len(trial)):
            total[client] += cover[share, client]
            cover[share, client] = 0.0
    for client in range(len(trial)):
        price = trial[client] + pace * scale[client] * max(1.0 - total[client], -1.0)
        trial[client], total[client] = min(max(price, 0.0), caps[client]), 0.0
        mean[client] = min(mean[client] + blend * (trial[client] - mean[client]), caps[client])
