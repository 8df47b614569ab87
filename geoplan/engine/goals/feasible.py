"""A first feasible plan, or else why there is none, in numbers, and what would work instead."""

import math
import time
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from geoplan._util.arrays import Indices, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.text import counted, figure
from geoplan.engine.covering.solver import Cover
from geoplan.engine.goals.bisection import least_limit, limit_with_every_site
from geoplan.engine.goals.task import Task, trips
from geoplan.engine.pmedian.search import improve
from geoplan.engine.problem import Choice, room_of
from geoplan.errors import GeoplanError, InfeasibleError, NoPlanFoundError

_SECONDS_FOR_ADVICE = 15.0
# A first plan is far easier to find with a little room to spare.
_ROOMY = 1.05


def first_feasible(task: Task) -> Cover:
    """It misses demand only on islands or beyond a shift, if the sites are too few or the task is lenient."""
    request = task.request
    k, limit = request.k or request.most_sites, request.widest_limit
    if task.lenient:
        return task.covering.cover(k, limit, task.first_sites)
    reach, bounded = None, request.k is not None or request.quota.applies
    if (request.drive is not None or not request.has_limit) and bounded and not task.connected:
        reach = task.most_reach(k)
        if reach.missed > 0 and (reach.bound == 0 or (task.control.expired and not reach.proven)):
            raise _unsettled_reach(task, reach)
        if request.capacity is None and not request.has_limit:
            return reach
    start, missed = (task.first_sites, 0.0) if reach is None else (reach.sites, reach.missed)
    allowance = task.allowance(missed)
    check_limit(task, allowance)
    check_capacities(task, allowance)
    cover = task.covering.cover(k, limit, start, allowance) if bounded else _of_any_size(task)
    if cover.missed > allowance:
        raise no_plan(task, cover, allowance)
    return cover


def _unsettled_reach(task: Task, reach: Cover) -> NoPlanFoundError:
    longer = "a higher time_limit" if task.control.expired else "gap=0"
    return NoPlanFoundError(
        f"No plan was found {_when(task)} that surely serves as much as {counted(len(reach.sites), 'site')} "
        f"can. The best leaves out a weight of {figure(reach.missed)}, where {figure(reach.bound)} may be "
        f"possible. Search longer with {longer}, or raise k."
    )


def _as_covering(task: Task) -> Task:
    return replace(task, request=replace(task.request, soft_limit=False, capacity=None), takes=("share",))


def check_share(task: Task) -> None:
    """Refuse if less than ``share`` is within a soft limit even with every site open."""
    check_limit(_as_covering(task), task.late_allowance)


def first_within_share(task: Task) -> Indices | None:
    """Sites that have ``share`` of the demand within a soft limit, whatever the loads and the costs."""
    allowance, task = task.late_allowance, _as_covering(task)
    request = task.request
    if request.k is None and not request.quota.applies:
        return None
    cover = task.covering.cover(
        request.k or request.most_sites, request.widest_limit, task.first_sites, allowance
    )
    if cover.missed > allowance:
        raise no_plan(task, cover, allowance)
    return cover.sites


def broken_promise(task: Task, choice: Choice) -> GeoplanError:
    """The error where sites could be near enough to ``share`` of the demand, but would not serve it."""
    request = task.request
    how = "each point goes to its cheapest site" if request.capacity is None else "the capacities hold"
    wish = f"{request.share:g} of the demand is served within {_limit_text(task)} while {how}"
    if math.isinf(choice.lower_bound):
        return InfeasibleError(
            f"No plan exists in which a share of {wish}. You could raise max_travel, or lower share, or "
            "leave share out to send every point to a site within max_travel, or add sites."
        )
    longer = "a higher time_limit" if task.control.expired else "gap=0"
    return NoPlanFoundError(
        f"No plan was found {_when(task)}, though one may exist, in which a share of {wish}. "
        f"Search longer with {longer}, or ask for less."
    )


def _limit_text(task: Task) -> str:
    request = task.request
    if request.client_limits is not None or request.max_travel is None:
        return "the max_travel of each"
    return f"max_travel={request.names.travel(request.max_travel)}"


def _of_any_size(task: Task) -> Cover:
    """Begin with a number of sites that suits the opening costs, and add more until they are enough."""
    request, most = task.request, len(task.request.allowed)
    sites = improve(task.problem(request.limit), task.first_sites, task.control.for_step())
    stranded = (task.weights > 0) & (trips(task.reach, sites, None, request.widest_limit)[0] < 0)
    if stranded.any():
        sites = indices(np.union1d(sites, task.reach.nearest(request.allowed)[0][stranded]))
    count = len(sites)
    if request.capacity is not None:
        room = np.cumsum(np.sort(request.capacity[request.allowed])[::-1])
        count = max(count, min(most, 1 + int(np.searchsorted(room, _ROOMY * task.weights.sum()))))
    while True:
        cover = task.covering.cover(count, request.widest_limit, sites, 0.0, rough=count < most)
        if cover.missed == 0 or count == most:
            return cover
        sites, count = cover.sites, min(most, math.ceil(1.2 * count))


def check_limit(task: Task, allowance: float) -> None:
    """Refuse if too much demand is beyond ``max_travel`` even with every site open."""
    request, names = task.request, task.request.names
    if not request.has_limit:
        return
    far = np.flatnonzero(
        ((task.closest > request.widest_limit) | np.isinf(task.closest)) & (task.weights > 0)
    )
    weight, total = float(task.weights[far].sum()), float(task.demand.sum()) + names.unseen_weight
    if weight <= allowance:
        return
    far = far[np.argsort(-task.closest[far], kind="stable")]
    share = _rounded(1 - (weight + task.cut_off + names.unseen_weight) / total, ROUND_FLOOR)
    remedy = "Or add candidates near them" + ", or set unserved_penalty" * ("unserved_penalty" in task.takes)
    remedy += f", or lower share to {share:g}." if "share" in task.takes and share > 0 else "."
    raise InfeasibleError(
        f"No plan exists: no candidate is within {_limit_text(task)} of "
        f"{names.points(far)}, with a weight of {figure(weight)} out of {figure(total)}. "
        f"{_limit_that_works(task, allowance)} {remedy}"
    )


def check_capacities(task: Task, allowance: float) -> None:
    """Refuse if the sites are too small for the demand as a whole, or for single points."""
    request, weights, names = task.request, task.weights, task.request.names
    if request.capacity is None:
        return
    sizes = request.capacity[task.problem(math.inf).largest_first(request.capacity)]
    count, needed = request.k or len(sizes), float(weights.sum()) - allowance
    room, largest, faults = np.cumsum(sizes) * (1 + ROUNDING), float(sizes[:count].max()), []
    if room[count - 1] < needed:
        enough = np.flatnonzero(room >= needed)
        more = f"Raise k to {enough[0] + 1:,} or more" if enough.size else "Add candidates"
        more = "Raise max_new" if request.quota.applies and not enough.size else more
        faults.append(
            f"{counted(count, 'site')} can hold at most {figure(sizes[:count].sum())}, but the demand to be "
            f"served is {figure(needed)}. {more}, or raise the capacities."
        )
    heavy = np.flatnonzero(weights > room_of(np.array([largest]), weights))
    if weights[heavy].sum() > allowance:
        heavy = heavy[np.argsort(-weights[heavy], kind="stable")]
        faults.append(
            f"the largest capacity, {figure(largest)}, is too small for {names.points(heavy)}, with up to "
            f"{figure(weights.max())} in one place. One site serves each point, so split such points into "
            "several rows, or raise a capacity."
        )
    if faults:
        priced = " With unserved_penalty, demand may go unserved at a price." * (
            "unserved_penalty" in task.takes
        )
        raise InfeasibleError(f"No plan exists: {' Also, '.join(faults)}{priced}")


def no_plan(task: Task, cover: Cover, allowance: float) -> GeoplanError:
    """The error for a search whose best attempt, ``cover``, misses too much."""
    request, names = task.request, task.request.names
    site = trips(task.reach, cover.sites, cover.assignment, request.widest_limit)[0]
    left = np.flatnonzero((site < 0) & (task.weights > 0))
    terms = [_limit_text(task)] * request.has_limit
    terms += ["the capacities, with one site for each point"] * (request.capacity is not None)
    demand = "all the demand" if allowance == 0 else f"a weight of {figure(task.weights.sum() - allowance)}"
    wish = f"{demand} within {' and '.join(terms)}"
    sites = _sites_text(task, len(cover.sites))
    attempt = f"The nearest attempt leaves out {names.points(left)}, with a weight of {figure(cover.missed)}."
    attempt += _islands(task)
    if cover.bound <= allowance:
        longer = "a higher time_limit" if task.control.expired else "gap=0"
        return NoPlanFoundError(
            f"No plan was found {_when(task)}, though one may exist, in which {sites} serve {wish}. "
            f"{attempt} Search longer with {longer}, or ask for less."
        )
    advice = f"{_limit_that_works(task, allowance)} " if request.has_limit else ""
    return InfeasibleError(
        f"No plan exists: {sites} cannot serve {wish}. {attempt} {advice}{_other_remedies(task)}"
    )


def _sites_text(task: Task, count: int) -> str:
    return counted(count, "site") + f" (with max_new={task.request.max_new})" * task.request.quota.applies


def _islands(task: Task) -> str:
    """Without this, a refusal is baffling where the sites seem to have room and reach enough."""
    if not len(outlying := task.outlying):
        return ""
    return (
        f" A weight of {figure(task.weights[outlying].sum())}, at {task.request.names.points(outlying)}, is "
        "cut off from the rest, as on an island, and takes a site of its own unless the candidates there "
        "are excluded."
    )


def _when(task: Task) -> str:
    if task.control.interrupted.is_set():
        return "before the interruption"
    return "in the time" if task.control.expired else "before the search stopped making progress"


def _other_remedies(task: Task) -> str:
    request = task.request
    ways = ["raise k"] * (request.k is not None and request.k < request.most_sites)
    ways += ["raise max_new"] * request.quota.applies + ["add candidates"]
    ways += ["raise the capacities"] * (request.capacity is not None)
    ways += ["set unserved_penalty"] * ("unserved_penalty" in task.takes)
    ways += ["lower share"] * ("share" in task.takes and request.has_limit)
    return f"You could {'also ' * request.has_limit}{', or '.join(ways)}."


def _limit_that_works(task: Task, allowance: float) -> str:
    request, travel = task.request, task.request.names.travel
    if request.client_limits is not None:
        return "Raise the max_travel of these points."
    if request.k is None and request.capacity is None and not request.quota.applies:
        least = limit_with_every_site(task, allowance)
        return f"The smallest max_travel that would work is {travel(_rounded(least, ROUND_CEILING))}."
    deadline = min(task.control.deadline, time.monotonic() + _SECONDS_FOR_ADVICE)
    task = replace(task, control=replace(task.control, gap=1e-6, deadline=deadline, report=None))
    k = request.k or request.most_sites
    sites, start = _sites_text(task, k), task.covering.cover(k, math.inf, task.first_sites, allowance)
    if start.bound > allowance:
        return f"No max_travel would work with {sites}."
    if start.missed > allowance:
        return f"No max_travel was found that works with {sites}."
    bracket = least_limit(task, k, start, allowance)
    works = travel(_rounded(bracket.high, ROUND_CEILING))
    if bracket.low >= bracket.high * (1 - 1e-5):
        return f"The smallest max_travel that would work with {sites} is {works}."
    fails = travel(_rounded(max(bracket.low, request.widest_limit), ROUND_FLOOR))
    return f"With {sites}, a max_travel of {works} would work, and none below {fails}."


def _rounded(amount: float, direction: str) -> float:
    """To the digits that a message shows, in the direction that keeps its advice true."""
    slack = 1 - ROUNDING / 2 if direction == ROUND_CEILING else 1 + 1e-13
    return float(Context(prec=6, rounding=direction).create_decimal(amount * slack))
