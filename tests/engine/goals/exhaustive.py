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


def with_terms(rng, request):
    """The request with a random choice of the other terms and constraints."""
    request, goal, (rows, columns) = dict(request), request["goal"], request["cost"].shape
    top = max(request["cost"][np.isfinite(request["cost"])].max(initial=0.0), 4.0)
    if rng.random() < 0.5:
        request["unit_cost"] = rng.integers(0, 5, columns) * rng.choice([1.0, top / 7])
    if rng.random() < 0.3:
        shift = top * rng.choice([0.7, 1.3, 9.0]) + 1.01
        request["van"] = (float(rng.choice([1, 4, 50])), 1.0, shift, rng.uniform(0, top / 5, rows))
    if rng.random() < 0.5:
        today = request["today"] = rng.random(columns) < 0.4
        if rng.random() < 0.7:
            request["setup_cost"], request["closing_cost"] = rng.integers(0, 4, (2, columns)) * top
        if rng.random() < 0.7:
            old = np.delete(today, request["excluded"]).sum()
            least = max((~today[request["required"]]).sum(), request.get("k", 1) - old)
            request["max_new"] = int(least + rng.integers(0, 2))
    if goal == "cost" and rng.random() < 0.45:
        request["share"], request["max_travel"] = (
            rng.choice([0.3, 0.5, 0.7, 0.9]),
            top * rng.uniform(0.2, 0.7),
        )
    if "max_travel" in request and rng.random() < 0.3:
        request["max_travel"] = request["max_travel"] * rng.choice([0.71, 1.0, 1.53, np.inf], rows)
    if ("max_travel" in request or goal in ("capture", "minimax")) and rng.random() < 0.3:
        request["promised"] = request["cost"] * rng.uniform(0.3, 1.0, (rows, columns))
    return request


def stretched(rng, request):
    """The request with weights, costs and penalties of any size from 1e-6 to 1e12."""

    def sizes(shape):
        low, high = np.sort(rng.integers(-6, 13, 2))
        return rng.choice(
            [10.0 ** rng.uniform(low, high, shape), 10.0**high + rng.integers(0, 9, shape) * 10.0**low]
        )

    request, (rows, columns) = dict(request), request["cost"].shape
    if rng.random() < 0.7:
        request["weights"] = np.minimum(sizes(rows), 1e12) * (request["weights"] > 0)
        if "capacity" in request:
            request["capacity"] = (
                (rng.random((columns, rows)) < 0.7) @ request["weights"] * rng.choice([1 + 1e-12, 1.1])
            )
    if rng.random() < 0.7:
        request["cost"] = np.where(np.isinf(request["cost"]), np.inf, sizes((rows, columns)))
        trips = np.append(request["cost"][np.isfinite(request["cost"])], 1.0)
        if "max_travel" in request:
            request["max_travel"] = 1.001 * np.quantile(trips, rng.uniform(0.3, 1.0), method="lower")
        if "rival_travel" in request:
            request["rival_travel"] = 1.001 * rng.choice(trips, rows)
        if "promised" in request:
            request["promised"] = request["cost"] * rng.uniform(0.3, 1.0, (rows, columns))
    for name in ("opening_cost", "unit_cost", "setup_cost", "closing_cost"):
        if name in request:
            request[name] = sizes(columns)
    if "unserved_penalty" in request:
        request["unserved_penalty"] = 10.0 ** rng.integers(-6, 13)
    return request


def site_sets(request):
    allowed = np.setdiff1d(np.arange(request["cost"].shape[1]), request["excluded"])
    sizes = [request["k"]] if "k" in request else range(1, len(allowed) + 1)
    sets = (list(sites) for size in sizes for sites in itertools.combinations(allowed, size))
    return [sites for sites in sets if set(request["required"]) <= set(sites) and few_new(request, sites)]


def few_new(request, sites):
    return "max_new" not in request or (~request["today"][sites]).sum() <= request["max_new"]


def is_soft(request):
    return request["goal"] == "cost" and request.get("share", 1) < 1


def driven(request):
    """Minutes for each stop on a round that is as long as the van and the shift allow."""
    if "van" not in request:
        return request["cost"]
    (capacity, stop, shift, local), fits = (
        request["van"],
        request["cost"] + request["van"][1] <= request["van"][2],
    )
    trip, local = np.where(fits, request["cost"], 0.0), local[:, None]
    stops = np.clip((shift - trip + local) / (stop + local), 1, capacity)
    return np.where(fits, stop + np.minimum(trip, (trip + (stops - 1) * local) / stops), np.inf)


def site_cost(request, sites):
    columns = request["cost"].shape[1]
    is_open, today = np.isin(range(columns), sites), request.get("today", np.zeros(columns, bool))
    rent, setup, closing = (request.get(name, 0.0) for name in ("opening_cost", "setup_cost", "closing_cost"))
    return (rent * is_open + setup * (is_open & ~today) + closing * (today & ~is_open)).sum()


def outcomes(request, sites):
    """The unserved weight, the late weight and the objective of every assignment that could be the best."""
    goal, penalty, counted = request["goal"], request.get("unserved_penalty"), request["weights"] > 0
    money = request["rate"] * driven(request) + request.get("unit_cost", 0.0)
    promised = request.get("promised", request["cost"])
    late = promised > np.reshape(request.get("max_travel", math.inf), (-1, 1)) * (1 + 1e-9)
    if goal == "capture":
        late |= promised >= request["rival_travel"][:, None] * (1 - 1e-13)
    money = money if is_soft(request) else np.where(late, np.inf, money)
    promised, weights = np.where(np.isinf(money), np.inf, promised), request["weights"][counted]
    money, promised, late = (
        np.column_stack([table[counted][:, sites], np.full(len(weights), unserved)])
        for table, unserved in ((money, np.inf), (promised, np.inf), (late, True))
    )
    if "capacity" in request:
        slots = np.array(list(itertools.product(range(len(sites) + 1), repeat=len(weights))), int)
        sizes = np.broadcast_to(request["capacity"], request["cost"].shape[1])
        for slot, site in enumerate(sites):
            slots = slots[(slots == slot) @ weights <= sizes[site] * (1 + 2e-15)]
    elif goal == "minimax":
        slots = promised.argmin(axis=1)[None]
    else:
        cheapest = money.min(axis=1)
        slots = np.where(money <= cheapest[:, None] * (1 + 4e-15), late, 2).argmin(axis=1)
        slots = np.where(cheapest <= (math.inf if penalty is None else penalty), slots, len(sites))[None]
    money, promised, late = (table[np.arange(len(weights)), slots] for table in (money, promised, late))
    served = np.isfinite(money)
    unserved, paid = ~served @ weights, np.where(served, money, penalty or 0.0) @ weights
    objective = {
        "cost": site_cost(request, sites) + paid,
        "coverage": unserved,
        "capture": unserved,
        "fewest": np.full(len(slots), len(sites)),
        "minimax": np.where(served, promised, 0.0).max(axis=1, initial=0.0),
    }[goal]
    return unserved, (late | ~served) @ weights, objective


def allowances(request):
    """The most weight that may be unserved, and the most that may be late."""
    weights, reaches = request["weights"], np.isfinite(driven(request))
    cut_off = weights @ ~np.delete(reaches, request["excluded"], axis=1).any(axis=1)
    share = request.get("share", 1)
    left = max(cut_off, (1 - share + 3e-15 * (share < 1)) * weights.sum())
    limited = np.isfinite(request.get("max_travel", math.inf)).any() and not is_soft(request)
    if request["goal"] in ("coverage", "capture") or "unserved_penalty" in request:
        unserved = math.inf
    elif request["goal"] == "fewest" or (limited and "van" not in request):
        unserved = left
    else:
        unserved = min(weights @ ~reaches[:, sites].any(axis=1) for sites in site_sets(request))
    return unserved * (1 + 3e-15), left * (1 + 3e-15) if is_soft(request) else math.inf


def best_within(request, sites, most_unserved, most_late):
    """The objective is infinite if the sites cannot keep to those."""
    unserved, late, objective = outcomes(request, sites)
    objective = np.where((unserved <= most_unserved) & (late <= most_late), objective, np.inf)
    return Best(objective.min(), unserved[objective.argmin()])


def best_of(request, sites):
    """What evaluating exactly these sites must give: the most served, and a promise kept if it can be."""
    least = math.inf if "unserved_penalty" in request else outcomes(request, sites)[0].min() * (1 + 3e-15)
    only_these = request | {
        "excluded": np.setdiff1d(range(request["cost"].shape[1]), sites),
        "unserved_penalty": 0,
    }
    kept = best_within(request, sites, least, allowances(only_these)[1])
    return kept if np.isfinite(kept.objective) else best_within(request, sites, least, math.inf)


def optimum(request):
    """``None`` if no plan meets the request."""
    limits = allowances(request)
    best = min(best_within(request, sites, *limits) for sites in site_sets(request))
    return best if np.isfinite(best.objective) else None
