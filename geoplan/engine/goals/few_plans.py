"""A soft limit where the plans are few, as when only one site may be new: every plan is costed.

The bound from a surcharge on late weight lets a client pass its cheapest site, so it can stay far too low.
"""

import itertools
import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.kernels import summing_kernel
from geoplan.engine.control import Control
from geoplan.engine.problem import Choice, Problem, Promise, sum_error

# Pairs held, and pairs read: a second or two. Each partial plan counts as at least some.
_MOST_PAIRS, _MOST_WORK, _WORK_OF_A_PLAN = 2e7, 2e9, 1e5


def _all_but_the_last(problem: Problem, most: float) -> list[Indices] | None:
    """Sets of sites to which one more gives every plan; ``None`` if they are more than ``most``."""
    required, free = np.flatnonzero(problem.required), ~problem.required & ~problem.excluded
    is_new = problem.quota.is_new if problem.quota.applies else np.zeros(len(free), bool)
    old, new = np.flatnonzero(free & ~is_new).tolist(), np.flatnonzero(free & is_new).tolist()
    if problem.k is None and len(old) > math.log2(most):
        return None
    sizes = [
        (olds, news)
        for news in range(int(np.clip(problem.quota.left(required), 1, len(new) + 1)))
        for olds in (range(len(old) + 1) if problem.k is None else [problem.k - len(required) - news - 1])
        if olds >= 0
    ]
    counts = itertools.accumulate(
        math.comb(len(old), olds) * math.comb(len(new), news) for olds, news in sizes
    )
    if not sizes or any(count > most for count in counts):
        return None
    return [
        indices([*required, *kept, *opened])
        for olds, news in sizes
        for kept in itertools.combinations(old, olds)
        for opened in itertools.combinations(new, news)
    ]


def cost_every_plan(problem: Problem, promise: Promise, control: Control) -> Choice | None:
    """The cheapest sites that keep the promise, and a bound; ``None`` if the plans are too many.

    Near ties count as on time, so the caller must check the sites. With no plan the bound is infinite.
    """
    allowed, clients = indices(np.flatnonzero(~problem.excluded)), np.flatnonzero(problem.weights > 0)
    pairs = len(allowed) * len(problem.weights)
    if pairs > min(_MOST_PAIRS, control.memory / 50) or control.expired:
        return None
    if (partial_plans := _all_but_the_last(problem, _MOST_WORK / (pairs + _WORK_OF_A_PLAN))) is None:
        return None
    costs, in_time = (
        problem.costs.dense(allowed)[clients],
        np.isfinite(promise.on_time.dense(allowed))[clients],
    )
    weights, penalty, floor = problem.weights[clients], problem.penalty[clients], promise.floor[clients]
    best, least, error = allowed[:0], math.inf, sum_error(len(clients))
    for sites in partial_plans:
        if control.expired:
            return None
        columns, (paid, late) = np.searchsorted(allowed, sites), np.zeros((2, len(allowed)))
        _with_each_site(costs, in_time, columns, weights, penalty, floor, paid, late)
        is_open = np.isin(allowed, sites)
        paid += problem.site_cost(sites) + np.where(is_open, 0.0, problem.net_opening[allowed])
        paid[(late * (1 - error) > promise.allowance) | (is_open & (problem.k is not None))] = np.inf
        if problem.quota.left(sites) == 0:
            paid[problem.quota.is_new[allowed] & ~is_open] = np.inf
        if paid.min() < least:
            best, least = indices(np.union1d(sites, allowed[paid.argmin()])), float(paid.min())
    closing = 0.0 if problem.closing is None else float(problem.closing.sum())
    return Choice(best, least * (1 - error) - error * closing + problem.constant)


@summing_kernel
def _with_each_site(
    costs: Floats,
    in_time: Mask,
    columns: Offsets,
    weights: Floats,
    penalty: Floats,
    floor: Floats,
    paid: Floats,
    late: Floats,
) -> None:
    """Add up the cost and the late weight if each site in turn joins those at ``columns``."""
    for client in range(len(weights)):
        row, cheapest, cheapest_in_time = costs[client], penalty[client], np.inf
        for column in columns:
            cheapest = min(cheapest, row[column])
            if in_time[client, column]:
                cheapest_in_time = min(cheapest_in_time, row[column])
        weight, slack = weights[client], ROUNDING * floor[client]
        for site in range(len(row)):
            cost = min(cheapest, row[site])
            timely = min(cheapest_in_time, row[site] if in_time[client, site] else np.inf)
            paid[site] += weight * cost
            late[site] += weight if timely > cost * (1 + ROUNDING) + slack else 0.0
