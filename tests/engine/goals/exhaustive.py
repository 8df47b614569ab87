"""Random small requests, and their answers by trying every set of sites and every assignment."""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Best(NamedTuple):
    objective: float
    unserved: float


def random_request(rng, goal, *, capacities):
    """Arguments of ``solve_matrix``, with ties, zero weights, unreachable pairs and random options."""
    rows, columns = (
        int(rng.integers(1, 7 if capacities else 16)),
        int(rng.integers(1, 6 if capacities else 9)),
    )
    unit = rng.choice([1.0, 0.1, 3.7])
    top = rng.choice([4, 20, 500])
    cost = rng.integers(0, top, (rows, columns)) * unit
    shape = rng.choice(["full", "holes", "islands"], p=[0.55, 0.25, 0.2])
    if shape == "holes":
        cost[rng.random(cost.shape) < rng.choice([0.2, 0.6])] = np.inf
    if shape == "islands":
        cost[rng.integers(0, 3, (rows, 1)) != rng.integers(0, 3, columns)] = np.inf
    weights = rng.integers(0, rng.choice([2, 6, 1000]), rows) * rng.choice([1.0, 0.3])
    status = rng.choice(3, columns, p=[0.7, 0.15, 0.15]) * (rng.random() < 0.4)
    status[0] %= 2
    request = {"cost": cost, "weights": weights, "goal": goal, "rate": rng.choice([1.0, 0.4])}
    request |= {"required": np.flatnonzero(status == 1), "excluded": np.flatnonzero(status == 2)}
    if goal != "fewest" and (goal != "cost" or rng.random() < 0.7):
        least, most = max(1, (status == 1).sum()), (status != 2).sum()
        request["k"] = int(rng.integers(least, min(most, least + 2) + 1))
    if "k" not in request or rng.random() < 0.3:
        request["opening_cost"] = rng.integers(0, 3 * top, columns) * unit
    if goal in ("coverage", "fewest") or rng.random() < 0.4:
        request["max_travel"] = rng.integers(top // 4, top) * unit
    if goal == "cost" and rng.random() < 0.35:
        request["unserved_penalty"] = rng.integers(0, top) * 0.77
    if goal == "capture":
        request["rival_travel"] = rng.integers(0, top, rows) * unit
    if goal == "fewest":
        request["share"] = rng.choice([1.0, 0.9, 0.5])
    if capacities:
        mean = weights.sum() / request.get("k", 2)
        sizes = np.ceil(mean * rng.uniform(0.7, 2.0, columns))
        sizes[rng.random(columns) < 0.1] = np.inf
        request["capacity"] = sizes if rng.random() < 0.6 else max(sizes[0], weights.max())
    return request


def site_sets(request):
    allowed = np.setdiff1d(np.arange(request["cost"].shape[1]), request["excluded"])
    sizes = [request["k"]] if "k" in request else range(1, len(allowed) + 1)
    sets = (list(sites) for size in sizes for sites in itertools.combinations(allowed, size))
    return [sites for sites in sets if set(request["required"]) <= set(sites)]


def outcomes(request, sites):
    """The unserved weight and the objective of every assignment to ``sites`` that could be the best."""
    weights, goal = request["weights"], request["goal"]
    cost, penalty = request["cost"][weights > 0][:, sites], request.get("unserved_penalty")
    if goal == "capture":
        cost = np.where(cost < request["rival_travel"][weights > 0, None], cost, np.inf)
    weights = weights[weights > 0]
    cost = np.where(cost <= request.get("max_travel", math.inf), cost, np.inf)
    if "capacity" in request:
        slots = np.array(list(itertools.product(range(len(sites) + 1), repeat=len(weights))), int)
        loads = np.stack([(slots == slot) @ weights for slot in range(len(sites))], axis=1)
        sizes = np.broadcast_to(request["capacity"], request["cost"].shape[1])[sites]
        slots = slots[(loads <= sizes + 1e-9).all(axis=1)]
        trips = np.column_stack([cost, np.full(len(weights), np.inf)])[np.arange(len(weights)), slots]
    else:
        trips = cost.min(axis=1)[None]
        if penalty is not None:
            trips = np.where(request["rate"] * trips <= penalty, trips, np.inf)
    unserved, made = np.isinf(trips) @ weights, np.where(np.isinf(trips), 0.0, trips)
    rent = np.broadcast_to(request.get("opening_cost", 0.0), request["cost"].shape[1])[sites].sum()
    objective = {
        "cost": rent + request["rate"] * made @ weights + (penalty or 0.0) * unserved,
        "coverage": unserved,
        "capture": unserved,
        "fewest": np.full(len(trips), len(sites)),
        "minimax": made.max(axis=1, initial=0.0),
    }[goal]
    return unserved, objective


def best_of(request, sites):
    """What evaluating exactly these sites must give."""
    unserved, objective = outcomes(request, sites)
    if "unserved_penalty" not in request:
        objective = np.where(unserved <= unserved.min() + 1e-9, objective, np.inf)
    return Best(objective.min(), unserved[objective.argmin()])


def optimum(request):
    """``None`` if no plan meets the request."""
    sets, weights, reaches = site_sets(request), request["weights"], np.isfinite(request["cost"])
    if request["goal"] in ("coverage", "capture") or "unserved_penalty" in request:
        allowance = math.inf
    elif "max_travel" in request:
        cut_off = weights @ ~np.delete(reaches, request["excluded"], axis=1).any(axis=1)
        allowance = max(cut_off, (1 - request.get("share", 1)) * weights.sum())
    else:
        allowance = min(weights @ ~reaches[:, sites].any(axis=1) for sites in sets)
    unserved, objective = map(np.concatenate, zip(*(outcomes(request, sites) for sites in sets), strict=True))
    objective = np.where(unserved <= allowance + 1e-9, objective, np.inf)
    return Best(objective.min(), unserved[objective.argmin()]) if np.isfinite(objective.min()) else None
