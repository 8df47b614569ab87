"""The Lagrangian relaxation of the assignment constraints, and the maximisation of its dual.

Each client has a multiplier. A site's saving is Σ max(0, multiplier − cost) over the clients, and its net
saving, less the opening cost, is the negative of its reduced cost. No plan costs less than the sum of the
multipliers less the k largest net savings (Cornuéjols, Fisher and Nemhauser 1977).

The dual is maximised by primal-dual steps (Chambolle and Pock 2011) on the LP relaxation, with an entropic
step for the site variables and diagonal preconditioning.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets
from geoplan._util.kernels import in_threads, kernel, summing_kernel
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import PAIRS_WORTH_A_THREAD, Columns
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted
from geoplan.engine.problem import Quota

# Rounding in the sums, as a share of their terms, is far below this; the bound gives it up to stay valid.
_ROUNDING = 1e-13
FIRST_STEP = 0.1
"""The share by which an unserved client's multiplier rises in the first step."""

_LOG_LOWER_BOUND = -10.0  # the lower bound on the logarithm of a site variable
_LOG_NEGLIGIBLE = -8.0  # below this logarithm a site counts as closed, which spares a pass over its clients
_STEPS_PER_FULL_PASS = 8
_STEPS_TO_QUARTER_SIZE = 22  # and it goes on falling as the inverse square of the steps
_STEP_OVERHEAD = 20_000  # in pairs
_MARGIN = 2  # in steps: a site whose reduced cost could reach 0 within these stays active
# The primal step over the largest that theory allows. At twice this, the iteration begins to diverge.
_STEP_RATIO = 1.3
_LEAST_MASS = 0.05  # of the mean, so that a site with few clients takes no huge step
_AVERAGING = 6  # the mean multipliers cover about the last 1 / this of the steps
_STEADY_DRIFT = 0.4  # the share of a full step that counts as drifting
_BOOST_GROWTH = 1.6  # lets a multiplier that is far too low catch up
_BOOST_DECAY = 0.7  # damps one that oscillates
_NEARLY_TIGHT = 1.1  # pairs up to this times the multiplier may count before the next full pass


class Fixing(NamedTuple):
    """For reduced-cost fixing: ``if_flipped`` bounds the plans that reverse a site's ``chosen``."""

    bound: float
    chosen: Mask
    if_flipped: Floats


def chosen_sites(net_saving: Floats, required: Mask, k: int, quota: Quota) -> Offsets:
    """The sites that the Lagrangian subproblem opens: those of least reduced cost that the quota admits."""
    rank = np.where(required, np.inf, net_saving)
    if quota.applies and (surplus := int(quota.is_new.sum()) - quota.most) > 0:
        new = np.flatnonzero(quota.is_new)
        rank[new[rank[new].argpartition(surplus - 1)[:surplus]]] = -np.inf
    count = max(1, int(np.count_nonzero(rank > 0))) if k == ANY_NUMBER else k
    return rank.argpartition(-count)[-count:]


def _bound(multipliers: Floats, taken: Floats) -> float:
    total = float(multipliers.sum())
    return total - float(taken.sum()) - _ROUNDING * (total + float(np.abs(taken).sum()))


def reduced_cost_fixing(
    multipliers: Floats, net_saving: Floats, required: Mask, k: int, quota: Quota
) -> Fixing:
    """The plans are the bases of a matroid, so the best that reverses a site differs by one exchange."""
    chosen = np.zeros(len(net_saving), bool)
    chosen[chosen_sites(net_saving, required, k, quota)] = True
    bound = _bound(multipliers, net_saving[chosen])

    def regret(may_leave: Mask, may_enter: Mask, *, must_displace: bool) -> Floats:
        last_in = float(net_saving[may_leave & ~required].min(initial=np.inf))
        first_out = float(net_saving[may_enter].max(initial=-np.inf))
        if k == ANY_NUMBER:
            # Nothing need make way for a site or take its place, unless it is the only one.
            last_in = last_in if must_displace else min(last_in, 0.0)
            first_out = first_out if chosen.sum() == 1 else max(first_out, 0.0)
        return np.where(chosen, net_saving - first_out, last_in - net_saving)

    if quota.left(chosen) > 0:
        loss = regret(chosen, ~chosen, must_displace=False)
    else:
        of_new = regret(chosen & quota.is_new, ~chosen, must_displace=True)
        loss = np.where(quota.is_new, of_new, regret(chosen, ~chosen & ~quota.is_new, must_displace=False))
    return Fixing(bound, chosen, np.where(required, np.inf, bound + loss * (1 - _ROUNDING)))


class Ascent:
    """Dual ascent, warm-started from any multipliers and site variables.

    Attributes
    ----------
    multipliers, net_saving, bound
        The best multipliers so far, each site's net saving at them, and their restricted bound.
    work
        Roughly, the pairs read so far.
    """

    def __init__(self, restricted: Restricted, multipliers: Floats, usage: Floats, step_size: float) -> None:
        self.restricted, self.step_size = restricted, step_size
        self.bound, self.steps, self.work = -math.inf, 0, 0.0
        self._lengths = np.diff(restricted.columns.start)
        self._all_sites = self._shares(np.arange(len(usage), dtype=np.int32))
        trial = np.minimum(multipliers, restricted.caps)
        self._clients = _Clients(
            trial=trial,
            mean=trial.copy(),
            scale=np.zeros(len(trial)),
            least_scale=0.1 * np.minimum(restricted.caps, trial + 0.25 * restricted.caps),
            caps=restricted.caps,
            earlier=trial.copy(),
            drift=np.zeros(len(trial)),
            boost=np.ones(len(trial)),
        )
        usage = np.where(restricted.required, 1.0, np.clip(usage, 1e-9, 1.0))
        self._sites = SiteVariables(
            np.maximum(np.log(usage), _LOG_LOWER_BOUND),
            usage * (usage > math.exp(_LOG_NEGLIGIBLE)),
            *(np.zeros(len(usage)) for _ in range(4)),
        )
        # The multiplier on the number of sites, and the same for old and new ones while the quota binds.
        self._count_duals = np.full(3, math.nan)
        self._threshold: Floats | float = math.nan
        self._full_pass()

    @property
    def usage(self) -> Floats:
        """The site variables, from 0 to 1. They tend to the solution of the LP relaxation."""
        return self._sites.usage

    def maximise(self, steps: int, enough: float, *, patience: float, control: Control) -> None:
        """Stop at the bound ``enough``, or if the latest steps went under ``patience`` of the way there."""
        history = [self.bound]
        while self.steps < steps and self.bound < enough and not control.expired:
            self._advance(self.restricted.opening, control)
            self._full_pass()
            history.append(self.bound)
            latest = max(4, len(history) // 3)
            if len(history) > latest and self.bound - history[-latest] < patience * (enough - self.bound):
                break

    def perturb(self, discount: Floats, step_size: float) -> None:
        """Take a few steps with each opening cost lowered by the share ``discount`` of its ``mass``."""
        self.step_size = step_size
        self._advance(self.restricted.opening - discount * self._sites.mass)
        self._full_pass()

    def _shares(self, sites: Indices) -> list[Indices]:
        """Cut for threads by the work alone, so that sums have one order on any number of them."""
        load = np.cumsum(self._lengths[sites])
        count = 2 ** sum(int(load[-1]) > PAIRS_WORTH_A_THREAD * size for size in (1, 20, 100))
        if count == 1:
            return [sites]
        return np.split(sites, np.searchsorted(load, np.arange(1, count) * load[-1] / count))

    def _full_pass(self) -> None:
        """Pass over every site, for the bound and for the preconditioner of the next steps."""
        restricted, clients, sites = self.restricted, self._clients, self._sites
        _rescale(clients, self.step_size)
        at_mean = np.empty(len(sites.usage))
        in_threads(
            lambda share: _full_pass(restricted.columns, share, clients, sites, at_mean), self._all_sites
        )
        np.maximum(sites.mass, _LEAST_MASS * sites.mass.mean() + 1e-100, out=sites.mass)
        for multipliers, saving in ((clients.trial, sites.saving), (clients.mean, at_mean)):
            net_saving = saving - restricted.opening
            chosen = chosen_sites(net_saving, restricted.required, restricted.k, restricted.quota)
            bound = _bound(multipliers, net_saving[chosen])
            if bound > self.bound:
                self.multipliers, self.net_saving, self.bound = multipliers.copy(), net_saving, bound
        self.work += 2 * restricted.pairs + 4 * len(clients.caps) + 4 * _STEP_OVERHEAD

    def _advance(self, opening: Floats, control: Control | None = None) -> None:
        restricted, clients, sites = self.restricted, self._clients, self._sites
        columns = restricted.columns
        # Closed sites with a large reduced cost are skipped until the next full pass.
        inactive = sites.saving - opening + _MARGIN * self.step_size * sites.mass < self._threshold
        active = np.flatnonzero(~inactive | (sites.log_usage > _LOG_LOWER_BOUND)).astype(np.int32)
        if len(active) == 0:
            active = self._all_sites[0][:1]
        movable = active[~restricted.required[active]]
        count = math.nan if restricted.k == ANY_NUMBER else float(restricted.k - len(active) + len(movable))
        shares = self._shares(active)
        cover = np.zeros((len(shares), len(clients.caps)))
        if self.steps == 0:
            sites.earlier[:] = sites.saving
        for step in range(_STEPS_PER_FULL_PASS):
            if step > 0:
                if control is not None and control.expired:
                    break
                in_threads(lambda share: columns.save_into(sites.saving, share, clients.trial), shares)
            self._primal_step(movable, opening, count)
            in_threads(
                lambda s: _cover(columns, shares[s], sites, clients.trial, cover[s]), range(len(shares))
            )
            self.steps += 1
            _dual_step(clients, cover, self.step_size, min(1.0, _AVERAGING / (self.steps + 1)))
            self.step_size /= (1 + math.sqrt(self.step_size / FIRST_STEP) / _STEPS_TO_QUARTER_SIZE) ** 2
        pairs = int(self._lengths[active].sum())
        work_per_step = 2 * pairs + 2 * len(clients.caps) + 30 * len(active) + _STEP_OVERHEAD
        self.work += _STEPS_PER_FULL_PASS * work_per_step

    def _primal_step(self, movable: Indices, opening: Floats, count: float) -> None:
        """If the new sites' variables pass the quota, they get just that, and the old ones the rest."""
        sites, duals, quota = self._sites, self._count_duals, self.restricted.quota
        step_size = self.step_size / _STEP_RATIO
        self._threshold = duals[0] = primal_step(sites, movable, opening, count, step_size, duals[0], True)
        if quota.applies:
            is_new, left = quota.is_new[movable], float(quota.left(self.restricted.required))
            old, new = movable[~is_new], movable[is_new]
            if sites.usage[new].sum() > left:
                duals[1] = primal_step(sites, old, opening, count - left, step_size, duals[1], False)
                duals[2] = primal_step(sites, new, opening, left, step_size, duals[2], False)
                self._threshold = np.where(quota.is_new, duals[2], -np.inf)


class _Clients(NamedTuple):
    """``earlier`` is the multiplier at the last full pass, and ``drift`` how it had moved before that."""

    trial: Floats
    mean: Floats
    scale: Floats
    least_scale: Floats
    caps: Floats
    earlier: Floats
    drift: Floats
    boost: Floats


class SiteVariables(NamedTuple):
    """``mass`` is how fast a site's saving changes when all multipliers move at their scale."""

    log_usage: Floats
    usage: Floats
    saving: Floats
    earlier: Floats
    mass: Floats
    aim: Floats


@kernel
def _rescale(clients: _Clients, step_size: float) -> None:
    """Let a multiplier that keeps drifting one way take longer steps."""
    trial, _, scale, least_scale, _, earlier, drift, boost = clients
    for client in range(len(trial)):
        moved = trial[client] - earlier[client]
        steady = moved * drift[client] > 0.0 and abs(moved) > _STEADY_DRIFT * step_size * scale[client]
        factor = _BOOST_GROWTH if steady else _BOOST_DECAY
        boost[client] = max(1.0, min(boost[client] * factor, FIRST_STEP / step_size))
        earlier[client], drift[client] = trial[client], moved
        scale[client] = boost[client] * (0.9 * trial[client] + least_scale[client])


@summing_kernel
def _full_pass(
    columns: Columns, share: Indices, clients: _Clients, sites: SiteVariables, at_mean: Floats
) -> None:
    trial, mean, scale = clients.trial, clients.mean, clients.scale
    for site in share:
        saving = mean_saving = mass = 0.0
        for pair in range(np.uint64(columns.start[site]), np.uint64(columns.start[site + 1])):
            client, cost = np.uint32(columns.client[pair]), columns.cost[pair]
            gain, mean_gain = trial[client] - cost, mean[client] - cost
            saving += gain if gain > 0.0 else 0.0
            mean_saving += mean_gain if mean_gain > 0.0 else 0.0
            mass += scale[client] * (cost <= _NEARLY_TIGHT * trial[client])
        sites.saving[site], at_mean[site], sites.mass[site] = saving, mean_saving, mass
        if sites.log_usage[site] <= _LOG_LOWER_BOUND:
            sites.earlier[site] = saving


@kernel
def primal_step(
    sites: SiteVariables,
    movable: Indices,
    opening: Floats,
    count: float,
    step_size: float,
    rate: float,
    fresh: bool,
) -> float:
    """Return the multiplier of the cardinality constraint, at which the variables sum to ``count``.

    Unless ``fresh``, the step that was just taken is taken again in its place, with another count.
    """
    log_usage, usage, saving, earlier, mass, aim = sites
    low, high = np.inf, -np.inf
    for site in movable:
        stiffness = step_size * mass[site]
        if fresh:
            # Without this extrapolation the primal and dual iterates would circle the saddle point.
            aim[site] = 2.0 * saving[site] - earlier[site] - opening[site] + stiffness * log_usage[site]
            earlier[site] = saving[site]
        low, high = min(low, aim[site]), max(high, aim[site] - _LOG_LOWER_BOUND * stiffness)
    if np.isnan(count):
        rate = 0.0
    elif not low < rate < high:
        rate = high if count == 0.0 else 0.5 * (low + high)
    for _ in range(60):  # Newton's method on the logarithm of the sum, kept within a bracket
        total = slope = 0.0
        for site in movable:
            give = 1.0 / (step_size * mass[site])
            level = min(max((aim[site] - rate) * give, _LOG_LOWER_BOUND), 0.0)
            log_usage[site], usage[site] = level, math.exp(level) if level > _LOG_NEGLIGIBLE else 0.0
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
def _cover(
    columns: Columns, share: Indices, sites: SiteVariables, multipliers: Floats, cover: Floats
) -> None:
    for site in share:
        usage = sites.usage[site]
        if usage > 0.0:
            for pair in range(np.uint64(columns.start[site]), np.uint64(columns.start[site + 1])):
                client = np.uint32(columns.client[pair])
                cover[client] += usage * (columns.cost[pair] < multipliers[client])


@kernel
def _dual_step(clients: _Clients, cover: Floats, step_size: float, blend: float) -> None:
    trial, mean, scale, caps = clients.trial, clients.mean, clients.scale, clients.caps
    total = cover[0]
    for share in range(1, len(cover)):
        for client in range(len(trial)):
            total[client] += cover[share, client]
            cover[share, client] = 0.0
    for client in range(len(trial)):
        multiplier = trial[client] + step_size * scale[client] * max(1.0 - total[client], -1.0)
        trial[client], total[client] = min(max(multiplier, 0.0), caps[client]), 0.0
        mean[client] = min(mean[client] + blend * (trial[client] - mean[client]), caps[client])
