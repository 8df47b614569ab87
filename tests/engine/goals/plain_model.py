"""Every goal and constraint as one textbook integer program, for problems too large to enumerate."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, diags_array, eye_array, kron
from scipy.spatial.distance import cdist


def town(rng, rows, columns):
    """Costs and weights of clustered points, so that the best sites would be unevenly loaded."""
    centres = rng.random((4, 2)) * 100
    points = centres[rng.choice(4, rows, p=[0.5, 0.3, 0.1, 0.1])] + rng.normal(0, 12, (rows, 2))
    return cdist(points, points[:columns] + rng.normal(0, 5, (columns, 2))), rng.integers(1, 20, rows) * 1.0


def optimum(cost, weights, goal="cost", **terms):
    """The variables are the open sites, the pairs row by row, and the worst trip. ``None`` if infeasible."""
    rows, columns = cost.shape
    sizes = np.broadcast_to(terms.get("capacity", weights.sum()), columns)
    penalty, by_row = terms.get("unserved_penalty"), kron(eye_array(rows), np.ones((1, columns)))
    optional = goal == "coverage" or penalty is not None
    pair_weight, one = np.repeat(weights, columns), np.ones((1, columns))
    blocks = [
        ([None, by_row, None], 0, 1),
        ([-kron(np.ones((rows, 1)), eye_array(columns)), eye_array(cost.size), None], -np.inf, 0),
        ([-diags_array(sizes * 1.0), kron(weights[None], eye_array(columns)), None], -np.inf, 0),
        ([None, by_row @ diags_array(cost.ravel()), -np.ones((rows, 1))], -np.inf, 0),
        ([one, None, None], terms.get("k", 1), terms.get("k", columns)),
        ([None, pair_weight[None], None], 0 if optional else terms.get("share", 1) * weights.sum(), np.inf),
    ]
    if not optional and "share" not in terms:
        blocks[0] = (blocks[0][0], 1, 1)
    heights = [next(part for part in parts if part is not None).shape[0] for parts, _, _ in blocks]
    lower, upper = (np.repeat([block[side] for block in blocks], heights) for side in (1, 2))
    per_site, per_pair, per_trip, constant = {
        "cost": (
            terms.get("opening_cost", 0.0),
            pair_weight * (cost.ravel() - (penalty or 0.0)),
            0.0,
            (penalty or 0.0) * weights.sum(),
        ),
        "coverage": (0.0, -pair_weight, 0.0, weights.sum()),
        "fewest": (1.0, 0.0, 0.0, 0.0),
        "minimax": (0.0, 0.0, 1.0, 0.0),
    }[goal]

    def per_variable(site, pair, trip):
        return np.concatenate([np.broadcast_to(site, columns), np.broadcast_to(pair, cost.size), [trip]])

    required, excluded = (np.isin(range(columns), terms.get(name, [])) for name in ("required", "excluded"))
    result = milp(
        per_variable(per_site, per_pair, per_trip),
        constraints=LinearConstraint(block_array([parts for parts, _, _ in blocks]), lower, upper),
        integrality=per_variable(1, 1, 0),
        bounds=Bounds(
            per_variable(required, 0, 0),
            per_variable(~excluded, cost.ravel() <= terms.get("max_travel", np.inf), np.inf),
        ),
        options={"mip_rel_gap": 0},
    )
    return None if result.status == 2 else result.fun + constant


def random_terms(rng, weights, columns, goal, *, capacities):
    k = int(rng.integers(3, 6))
    terms = {"goal": goal}
    if goal != "fewest" and (goal != "cost" or rng.random() < 0.7):
        terms["k"] = k
    if goal == "cost" and ("k" not in terms or rng.random() < 0.3):
        terms["opening_cost"] = rng.uniform(300, 900, columns)
    if goal in ("coverage", "fewest") or rng.random() < 0.3:
        terms["max_travel"] = rng.uniform(12, 22) if goal == "coverage" else rng.uniform(25, 45)
    if goal == "cost" and rng.random() < 0.3:
        terms["unserved_penalty"] = rng.uniform(15, 40)
    if goal == "fewest" and rng.random() < 0.6:
        terms |= {"share": 0.8, "max_travel": rng.uniform(15, 25)}
    if rng.random() < 0.3:
        terms |= {"required": [0], "excluded": [1, 2]}
    if capacities:
        terms["capacity"] = weights.sum() / k * rng.uniform(0.9, 1.5, columns if rng.random() < 0.5 else None)
    return terms
