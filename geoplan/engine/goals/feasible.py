"""A first plan that keeps the request's promises, or the reason why there is none."""

import math

import numpy as np

from geoplan._util.arrays import indices
from geoplan.engine.covering.solver import Cover
from geoplan.engine.goals.refusals import check_capacities, check_limit, no_plan
from geoplan.engine.goals.task import Task
from geoplan.engine.pmedian.search import improve

# A first plan is far easier to find with a little room to spare.
_ROOMY = 1.05


def first_feasible(task: Task) -> Cover:
    """It misses demand only on islands for which k is too small, or if the task is lenient."""
    request = task.request
    k, limit = request.k or len(request.allowed), request.limit
    if task.lenient:
        return task.coverer.cover(k, limit, task.first_sites)
    start, missed = task.first_sites, 0.0
    if request.max_travel is None and request.k is not None and not task.connected:
        reach = task.most_reach(k)
        if request.capacity is None:
            return reach
        start, missed = reach.sites, reach.missed
    allowance = task.allowance(missed)
    check_limit(task, allowance)
    check_capacities(task, allowance)
    cover = _of_any_size(task) if request.k is None else task.coverer.cover(k, limit, start, allowance)
    if cover.missed > allowance:
        raise no_plan(task, cover, allowance)
    return cover


def _of_any_size(task: Task) -> Cover:
    """Begin with a number of sites that suits the opening costs, and add more until they are enough."""
    request, most = task.request, len(task.request.allowed)
    sites = improve(task.problem(request.limit), task.first_sites, task.control.for_step())
    stranded = (task.weights > 0) & ~(task.costs.nearest(sites)[1] <= min(request.limit, np.finfo(float).max))
    if stranded.any():
        sites = indices(np.union1d(sites, task.costs.nearest(request.allowed)[0][stranded]))
    count = len(sites)
    if request.capacity is not None:
        room = np.cumsum(np.sort(request.capacity[request.allowed])[::-1])
        count = max(count, min(most, 1 + int(np.searchsorted(room, _ROOMY * task.weights.sum()))))
    while True:
        cover = task.coverer.cover(count, request.limit, sites, 0.0, rough=count < most)
        if cover.missed == 0 or count == most:
            return cover
        sites, count = cover.sites, min(most, math.ceil(1.2 * count))
