"""Records built by hand, so that the report is tested without the engine and against plain arithmetic."""

import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.record import PlanRecord

STEP = 0.004
AWKWARD = [
    "<img src=x onerror=alert(1)> & <b>bold</b>",
    "</script><script>window.broken = 1</script>",
    "{{7*7}} {#1 {% raw %}",
    "${x} `tick` back\\slash \\n",
    "$a$ and $\\frac$",
    "[red]alert[/red] :smile: [/]",
    "=1+1",
    "مستودع الشمال",
    "Depot 🚚 \"quoted\" 'too'",
    "<!-- _x0041_ &amp;",
]


def points(table, spots, corner):
    lonlat = np.add(corner, STEP * np.reshape(spots, (-1, 2)))
    lonlat[:, 0] = (lonlat[:, 0] + 180) % 360 - 180
    return gpd.GeoDataFrame(table, geometry=shapely.points(lonlat), crs=4326)


def plan(
    spots=((2, 2), (8, 3), (4, 9)),
    *,
    side=12,
    names=None,
    ids=None,
    existing=0,
    opening=0.0,
    capacity=np.nan,
    gap=0.0003,
    lost=(),
    corner=(10.0, 50.0),
    warnings=(),
    details=None,
    **settings,
):
    """A grid town in which a block takes a minute and is 0.3 km long, with demand on every junction.

    ``spots`` are the depots' junctions, and ``lost`` the weights of further points that are off the roads.
    """
    settings = {
        "task": "solve",
        "network": "town.osm.pbf",
        "demand": "orders.csv",
        "candidates": "lots.csv",
        "weight": "parcels",
        "metric": "time",
        "direction": "outbound",
        "rate": 1.0,
        "goal": "cost",
        "k": len(spots),
        "max_travel": None,
        "unserved_penalty": None,
        "share": None,
        "seed": 0,
        **settings,
    }
    ids = np.array(ids or [f"S{x}-{y}" for x, y in spots], dtype=object)
    junctions = np.array(list(itertools.product(range(side), repeat=2)))
    blocks = np.abs(junctions[:, None] - np.array(spots)).sum(axis=2)
    travel = blocks.min(axis=1) * (1.0 if settings["metric"] == "time" else 0.3)
    weight = 1.0 + (7 * junctions[:, 0] + 3 * junctions[:, 1]) % 5
    columns = {"site": ids[blocks.argmin(axis=1)], "weight": weight, "km": 0.3 * blocks.min(axis=1)}
    columns |= {
        "minutes": 1.0 * blocks.min(axis=1),
        "cost": settings["rate"] * weight * travel,
        "snap_m": 0.0,
    }
    demand = points({"id": [f"{row:03}" for row in range(len(weight))], **columns}, junctions, corner)
    served = travel <= (settings["max_travel"] or np.inf)
    beyond = demand.loc[~served, ["id", "weight", "geometry"]].assign(reason="beyond max_travel")
    off_road = {"id": [f"far {row}" for row in range(len(lost))], "weight": np.array(lost, float)}
    off_road = points(
        off_road | {"reason": "no road near"}, [(side, row) for row in range(len(lost))], corner
    )
    unserved = pd.concat([off_road, beyond], ignore_index=True)
    sites = points({"id": ids.tolist(), "name": names or [None] * len(ids)}, spots, corner)
    sites = _costed(sites, demand[served].assign(travel=travel[served]), existing, opening, capacity)
    objective = _objective(settings, sites, unserved["weight"].sum())
    spare = points({"id": ["spare 1", "spare 2"], "name": [None, None]}, [(0, 5), (side - 1, 7)], corner)
    candidates = pd.concat([sites[spare.columns].assign(chosen=True), spare.assign(chosen=False)])
    return PlanRecord(
        objective=objective,
        lower_bound=objective * (1 - gap),
        served_weight=float(weight[served].sum()),
        unserved_weight=float(unserved["weight"].sum()),
        sites=sites,
        assignments=demand[served].reset_index(drop=True),
        unserved=unserved,
        candidates=candidates.assign(status="candidate").reset_index(drop=True),
        settings=settings,
        warnings=tuple(warnings),
        details=details or {},
        streets=_streets(demand, junctions, travel, served),
        alternatives=_alternatives(sites),
    )


def _costed(sites, served, existing, opening, capacity):
    by_site = served.assign(carried=served["weight"] * served["travel"]).groupby("site")
    sums = by_site[["weight", "cost", "carried"]].sum().reindex(sites["id"], fill_value=0.0)
    return sites.assign(
        status=["existing" if row < existing else "new" for row in range(len(sites))],
        load=sums["weight"].to_numpy(),
        capacity=capacity,
        utilisation=sums["weight"].to_numpy() / capacity,
        opening_cost=opening,
        transport_cost=sums["cost"].to_numpy(),
        total_cost=sums["cost"].to_numpy() + opening,
        mean_travel=(sums["carried"] / sums["weight"]).to_numpy(),
        worst_travel=by_site["travel"].max().reindex(sites["id"]).to_numpy(),
        snap_m=0.0,
    )


def _objective(settings, sites, unserved):
    cost = sites["total_cost"].sum() + (settings["unserved_penalty"] or 0) * unserved
    goals = {"cost": cost, "coverage": unserved, "fewest": len(sites), "minimax": sites["worst_travel"].max()}
    return float(goals[settings["goal"]])


def _streets(demand, junctions, travel, served):
    side = junctions.max() + 1
    tail = np.concatenate([np.flatnonzero(junctions[:, axis] < side - 1) for axis in (0, 1)])
    head = tail + np.repeat([side, 1], len(tail) // 2)
    nearer = np.where(travel[head] < travel[tail], head, tail)
    lonlat = shapely.get_coordinates(demand.geometry)
    main = ((junctions[tail] % 4 == 0) & (junctions[head] % 4 == 0)).any(axis=1)
    columns = {
        "road_class": np.where(main, "primary", "residential"),
        "site": np.where(served[nearer], demand["site"].to_numpy()[nearer], None),
        "travel": (travel[tail] + travel[head]) / 2,
    }
    lines = shapely.linestrings(np.stack([lonlat[tail], lonlat[head]], axis=1))
    return gpd.GeoDataFrame(columns, geometry=lines, crs=4326)


def _alternatives(sites):
    options = [
        ("spare 1", sites["name"].iloc[0], 12.0, 0.0),
        ("spare 2", None, 30.0, 0.0),
        (None, None, 400, 0),
    ]
    return pd.DataFrame(
        [(site, *option) for site in sites["id"] for option in options],
        columns=["site", "replacement", "replacement_name", "added_cost", "added_unserved"],
    )


def spread(count, side, seed=0):
    """So many different junctions."""
    picked = np.random.default_rng(seed).choice(side * side, count, replace=False)
    return [divmod(int(at), side) for at in picked]


def awkward():
    """Every string that a user can type is one that some format would act on."""
    return plan(
        spread(len(AWKWARD), 16, seed=3),
        side=16,
        names=AWKWARD,
        ids=[f"={row} {name}" for row, name in enumerate(AWKWARD)],
        lost=[2],
        warnings=AWKWARD,
        weight="<i>{{7*7}}$a$",
        currency="</script>$",
        period="`${x}`$",
        demand=AWKWARD[0],
    )
