"""Exact methods for the few sites that reduced-cost fixing leaves: implicit enumeration, and a MIP.

At fixed multipliers a plan costs their sum less its sites' net savings, plus two slacks: savings that two of
its sites both count, and what clients pay above their multiplier. These only grow as sites are decided, so
one pass over a column updates a partial plan's bound, far more cheaply than a branch-and-bound node.

First-order bounds cannot tell apart plans that differ by a millionth, and have no cuts for problems that are
nearly set covers. HiGHS can do both, but only while the problem is small.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.kernels import kernel
from geoplan.engine.highs import Program, Rows, solve_program
from geoplan.engine.pmedian.incumbent import Incumbent
from geoplan.engine.pmedian.restricted import ANY_NUMBER, Restricted

# Rounding in the running sums, as a share of their terms, is far below this.
_ROUNDING = 1e-12
_STEP_OVERHEAD = 20  # in pairs
_WORK_PER_PAIR = 50_000
# HiGHS may take a minute, which only a demand for proof, or a gap this wide, is worth.
_WIDE_GAP = 0.01


class _Trial(NamedTuple):
    """Sites are decided in ``order``, to which ``net_saving``, ``is_new`` and ``opened`` refer.

    ``best_saving[depth, n, m]`` is the largest net saving of n sites from ``depth`` on, at most m of them
    new. For each pair, ``fallback`` is the least that its client would pay at a later site, and ``before``
    what it paid at the earlier ones that are open.
    """

    order: Indices
    net_saving: Floats
    is_new: Indices
    best_saving: Floats
    paid: Floats
    fallback: Floats
    before: Floats
    opened: Mask
    best: Mask


def enumerate_plans(incumbent: Incumbent, restricted: Restricted, multipliers: Floats, work: float) -> float:
    """Find and prove the best plan, unless that takes more than ``work``; return the work done.

    ``restricted`` holds every site that a better plan could use.
    """
    width, multipliers = len(restricted.sites), np.minimum(multipliers, restricted.caps)
    net_saving = restricted.columns.savings(multipliers) - restricted.opening
    order = np.lexsort((-net_saving, ~restricted.required)).astype(np.int32)
    is_new = indices(restricted.quota.is_new[order] if restricted.quota.applies else np.zeros(width))
    trial = _Trial(
        order,
        net_saving[order],
        is_new,
        _best_savings(net_saving[order], is_new, restricted),
        restricted.caps.copy(),
        *np.empty((2, restricted.pairs)),
        *np.zeros((2, width), bool),
    )
    slack = _ROUNDING * float(multipliers.sum() + np.abs(net_saving).sum())
    done, bound = _try_all(restricted, trial, multipliers, incumbent.cutoff, slack, work), np.inf
    if trial.best.any():
        plan = np.sort(restricted.sites[order[trial.best]])
        incumbent.offer(plan, restricted)
        bound = restricted.cost(plan)
    if done <= work:
        incumbent.prove(bound)
    return done


def _best_savings(net_saving: Floats, is_new: Indices, restricted: Restricted) -> Floats:
    counted, most_new = restricted.k != ANY_NUMBER, min(max(restricted.quota.most, 0), int(is_new.sum()))
    best = np.full((len(net_saving) + 1, max(restricted.k, 0) + 1, most_new + 1), -np.inf)
    best[-1, 0] = 0.0
    _fill_best_savings(net_saving, is_new, int(counted), best)
    return best


@kernel
def _fill_best_savings(net_saving: Floats, is_new: Indices, counted: int, best: Floats) -> None:
    for depth in range(len(net_saving) - 1, -1, -1):
        for count in range(best.shape[1]):
            for new in range(best.shape[2]):
                saving = best[depth + 1, count, new]
                if count >= counted and new >= is_new[depth]:
                    rest = best[depth + 1, count - counted, new - is_new[depth]]
                    saving = max(saving, net_saving[depth] + rest)
                best[depth, count, new] = saving


@kernel
def _try_all(
    restricted: Restricted, trial: _Trial, multipliers: Floats, cutoff: float, slack: float, work: float
) -> int:
    """Depth first, opening before closing, for plans that cost at most ``cutoff``. Return the pairs read.

    Bounds are differences of large sums, and may be too high by ``slack``. A whole plan is costed afresh.
    """
    order, net_saving, is_new, best_saving, paid, fallback, before, opened, best = trial
    start, clients, costs = restricted.columns
    width, counted = len(order), int(restricted.k != ANY_NUMBER)
    for depth in range(width - 1, -1, -1):
        for pair in range(start[order[depth]], start[order[depth] + 1]):
            fallback[pair] = paid[clients[pair]]
            paid[clients[pair]] = min(fallback[pair], costs[pair])
    # What the decided sites cost at least, at each depth; then the same had the site there been closed.
    so_far, if_closed = np.zeros(width + 1), np.zeros(width)
    for each in range(len(paid)):
        so_far[0] += max(multipliers[each], paid[each])
        paid[each] = restricted.caps[each]
    depth, missing, new_left, done = 0, restricted.k * counted, best_saving.shape[2] - 1, 0
    while done <= work:
        bound = so_far[depth] - best_saving[depth, missing, new_left] - slack if new_left >= 0 else np.inf
        if bound <= cutoff and depth < width and missing >= counted:
            site, twice, above = order[depth], 0.0, 0.0
            for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
                client, cost = np.uint32(clients[pair]), costs[pair]
                multiplier, now = multipliers[client], paid[client]
                twice += max(multiplier - max(cost, now), 0.0)
                above += max(min(now, fallback[pair]) - max(cost, multiplier), 0.0)
                before[pair], paid[client] = now, min(now, cost)
            so_far[depth + 1] = so_far[depth] + twice - net_saving[depth]
            if_closed[depth] = np.inf if restricted.required[site] else so_far[depth] + above
            opened[depth] = True
            depth, missing, new_left = depth + 1, missing - counted, new_left - is_new[depth]
            done += 2 * (start[site + 1] - start[site]) + _STEP_OVERHEAD
            continue
        if bound <= cutoff:  # a whole plan
            bound, size = 0.0, 0
            for each in range(len(paid)):
                bound += paid[each]
            for decided in range(depth):
                bound += restricted.opening[order[decided]] * opened[decided]
                size += opened[decided]
            bound, done = bound if size else np.inf, done + len(paid)
            if bound <= cutoff:
                cutoff = np.nextafter(bound, -np.inf)
                for decided in range(width):
                    best[decided] = opened[decided]
        while depth > 0 and not opened[depth - 1]:
            depth -= 1
        if depth == 0:
            break
        site = order[depth - 1]
        for pair in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            paid[np.uint32(clients[pair])] = before[pair]
        opened[depth - 1], so_far[depth], missing = False, if_closed[depth - 1], missing + counted
        new_left += is_new[depth - 1]
    return done


def worth_trying(incumbent: Incumbent, restricted: Restricted, failed_work: float) -> bool:
    """Whether the search has already failed for about as long as HiGHS would need."""
    wanted = incumbent.control.gap == 0 or not incumbent.within(_WIDE_GAP)
    return wanted and failed_work > _WORK_PER_PAIR * restricted.pairs


def solve_reduced(incumbent: Incumbent, restricted: Restricted, nodes: int) -> None:
    """Search at most ``nodes`` nodes. The restricted problem must hold every site of every better plan."""
    from scipy import sparse

    start, client, cost = restricted.columns
    sites, pairs, clients = len(restricted.sites), restricted.pairs, len(restricted.caps)
    # What every plan pays is left out, so that the tolerances apply to what is still open to choice.
    least = restricted.caps.copy()
    np.minimum.at(least, client, cost)
    fixed = float(least.sum())
    site_of_pair = sparse.eye_array(sites, format="csr")[np.repeat(np.arange(sites), np.diff(start))]
    pairs_of_client = sparse.eye_array(clients, format="csc")[:, client]
    # The variables: each site opens, each pair is used, each client pays its cap.
    links = sparse.block_array(
        [[-site_of_pair, sparse.eye_array(pairs), None], [None, pairs_of_client, sparse.eye_array(clients)]],
        format="csr",
    )
    opens = sparse.eye_array(sites, sites + pairs + clients, format="csr")
    count = (1, sites) if restricted.k == ANY_NUMBER else (restricted.k, restricted.k)
    rows = [
        Rows(links[:pairs], -np.inf, 0.0),
        Rows(links[pairs:], 1.0, 1.0),
        Rows(sparse.csr_array(opens.sum(axis=0)[None]), *count),
        Rows(opens[np.flatnonzero(restricted.required)], 1.0, 1.0),
    ]
    if restricted.quota.applies:
        new = opens[np.flatnonzero(restricted.quota.is_new)].sum(axis=0)
        rows.append(Rows(sparse.csr_array(new[None]), 0.0, restricted.quota.most))
    objective = np.concatenate([restricted.opening, cost - least[client], restricted.caps - least])
    # Any gap above 0 makes the limit on nodes hold.
    control = replace(incumbent.control, gap=max(incumbent.control.gap, 1e-12))
    cutoff = incumbent.cost - fixed
    result = solve_program(Program(objective, rows), control, nodes=nodes, cutoff=cutoff)
    if result.values is not None:
        incumbent.offer(restricted.sites[result.values[:sites] > 0.5], restricted)
    incumbent.prove((fixed + result.bound) * (1 - 1e-13))
