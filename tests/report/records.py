"""Records built by hand, so that the report is tested without the engine and against plain arithmetic."""

import itertools
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.record import Change, PlanRecord, StressRecord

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


def operation(names=("North", "Port", "Mill"), closed="Old Quay", *, routed=True, **settings):
    """The first two depots are kept, the third opens and another closes, with every term of the cost model.

    Running costs fall by 1,000 a year, for 1,500 paid once and spread over 3 years.
    """
    van = {"capacity": 40, "stop_minutes": 3, "shift_minutes": 480, "days": 2}
    terms = {"rate": 2.0, "currency": "€", "period": "year", "van": van, "horizon": 3, "max_new": 1}
    terms |= {"today": "depots.csv", "supply": "hub.csv", "supply_rate": 0.1}
    record = plan(names=list(names), existing=2, opening=900.0, **terms | settings)
    sites, ids = record.sites, list(record.sites["id"])
    extra = {"supply_cost": 0.7 * sites["load"], "handling_cost": sites["load"] / 3}
    extra["change_cost"] = [0.0, 0.0, 1100 / 3]
    sites = sites.assign(**extra, vans=[2.0, 1.0, 2.0])
    sites["total_cost"] += sites[list(extra)].sum(axis=1)
    gone = points({"id": ["old"], "name": [closed], "change_cost": [400 / 3]}, [(0, 0)], (10.0, 50.0))
    components = ("opening", "transport", "supply", "handling", "change")
    record = replace(record, sites=sites, closed=gone, components=components)
    costs = record.costs.to_dict() | {"change": 0.0, "transport": record.costs["transport"] + 1000}
    today = {"served_weight": record.served_weight, "within_weight": None, "mean_travel": 4.7}
    hub = shapely.Point(10.0, 50.04)

    def layer(columns, shapes):
        return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=4326)

    legs = {"site": ids, "supply": "hub", "name": closed, "weight": sites["load"], "travel": 7.0}
    rounds = {"site": [ids[0], *ids], "van": [1, 2, 1, 1], "stops": 30, "minutes": 200.0, "km": 31.5}
    lines = [shapely.LineString([hub, spot]) for spot in sites.geometry]
    return replace(
        record,
        objective=record.costs.sum(),
        lower_bound=record.costs.sum() * 0.9997,
        ferry_weight=42.9,
        change=Change(
            ids[:2], ids[2:], ["old"], 1000.0, 1500.0, 1.5, today | {"costs": costs, "worst_travel": 12}
        ),
        supply_legs=layer(legs, lines),
        search_areas=layer(
            {"site": ids[2:], "name": names[2], "tolerance": 0.01}, [sites.geometry[2].buffer(2 * STEP)]
        ),
        rounds=layer(rounds, [lines[0], *lines]) if routed else None,
    )


def from_table(record):
    """As if its minutes came from a travel table, with no roads and no coordinates."""
    frames = {name: getattr(record, name) for name in ("sites", "assignments", "unserved", "candidates")}
    frames = {name: frame.set_geometry([None] * len(frame), crs=4326) for name, frame in frames.items()}
    frames["assignments"] = frames["assignments"].assign(km=np.nan, snap_m=np.nan)
    settings = {**record.settings, "network": None, "travel": "times.csv"}
    return replace(record, **frames, settings=settings, streets=record.streets.iloc[:0])


def stress(scenarios=("now", "growth"), names=("North", "Port", "Mill")):
    """Two sites are in both scenarios' best plans. The first one's plan cannot serve the second."""
    money = {"currency": "€", "period": "year", "opening": 900.0}
    spots = [(2, 2), (8, 3)]
    best = [
        plan([*spots, (4, 9)], names=list(names), **money),
        plan([*spots, (9, 9)], names=[*names[:2], "Hill"], scale=1.5, **money),
    ]
    table = pd.DataFrame([[4000, np.inf], [4400, 5000], [4100, 5000.0]], [*scenarios, "robust"], scenarios)
    return StressRecord(
        plans=dict(zip(scenarios, best, strict=True)),
        robust_plans={
            name: replace(best[1], settings=each.settings) for name, each in zip(scenarios, best, strict=True)
        },
        probabilities=dict(zip(scenarios, (0.75, 0.25), strict=True)),
        objective=4325.0,
        lower_bound=4324.0,
        table=table,
        regret=table - table.min(),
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
