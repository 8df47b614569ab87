"""From the engine's answer to a plan's tables, in the user's ids and on the real roads."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan._util.progress import stage
from geoplan._util.text import counted, figure
from geoplan.engine.alternatives import alternatives
from geoplan.engine.answer import UNREACHABLE, Answer
from geoplan.engine.control import make_control
from geoplan.engine.planar.scope import extra_sites_note
from geoplan.engine.request import Request
from geoplan.planning.catchments import catchments, ids_at
from geoplan.planning.model import Model
from geoplan.record import PlanRecord
from geoplan.result import Once
from geoplan.storage.values import plain

_DEMAND_COLUMNS = ["id", "weight", "snap_m"]
_SITE_COLUMNS = ["id", "name", "opening_cost", "capacity", "status", "snap_m"]


def plan_record(
    model: Model, request: Request, answer: Answer, settings: Mapping[str, Any], notes: tuple[str, ...]
) -> PlanRecord:
    assignments, unserved = _assignments(model, answer), _unserved(model, answer)
    price = 1.0 if request.goal == "coverage" else request.unserved_penalty or 0.0
    return PlanRecord(
        objective=float(answer.objective) + price * model.off_road_weight,
        lower_bound=float(answer.lower_bound) + price * model.off_road_weight,
        served_weight=float(assignments["weight"].sum()),
        unserved_weight=float(unserved["weight"].sum()),
        sites=_sites(model, request, answer),
        assignments=assignments,
        unserved=unserved,
        candidates=_candidates(model, answer),
        settings=plain(settings),
        warnings=(
            *notes,
            *_unreachable_note(model, request, answer),
            *extra_sites_note(request, len(answer.sites)),
        ),
        details=plain(answer.details),
        find_streets=Once(partial(catchments, model, request, answer)),
        find_alternatives=Once(partial(_alternatives, model, request, answer, settings)),
    )


def _with_own_columns(
    columns: Mapping[str, Any], source: gpd.GeoDataFrame, known: list[str]
) -> gpd.GeoDataFrame:
    """``columns``, then the user's own from the same rows of ``source``, then the geometry."""
    own = source.drop(columns=[*known, "geometry"], errors="ignore")
    table = pd.concat([pd.DataFrame(columns, index=source.index), own, source.geometry], axis=1)
    return gpd.GeoDataFrame(table, geometry="geometry", crs=source.crs).reset_index(drop=True)


def _assignments(model: Model, answer: Answer) -> gpd.GeoDataFrame:
    served, split, by_time = answer.assignment >= 0, model.placement.graph, model.metric == "time"
    travel = answer.travel[served]
    other = model.road_costs.trips(answer.assignment, split.km if by_time else split.minutes)[1][served]
    demand = model.placement.demand.frame[served]
    columns = {
        "id": demand["id"],
        "site": model.placement.candidates.frame["id"].array.take(answer.assignment[served]),
        "weight": demand["weight"],
        "km": other if by_time else travel,
        "minutes": travel if by_time else other,
        "cost": model.rate * model.weights[served] * travel,
        "snap_m": demand["snap_m"],
    }
    return _with_own_columns(columns, demand, _DEMAND_COLUMNS)


def _unserved(model: Model, answer: Answer) -> gpd.GeoDataFrame:
    left = answer.assignment < 0
    demand, off_road = model.placement.demand.frame[left], model.placement.off_road
    parts = [
        _with_own_columns({"id": rows["id"], "weight": rows["weight"], "reason": why}, rows, known)
        for rows, why, known in (
            (demand, answer.reason[left], _DEMAND_COLUMNS),
            (off_road, off_road["reason"], [*_DEMAND_COLUMNS, "reason"]),
        )
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _sites(model: Model, request: Request, answer: Answer) -> gpd.GeoDataFrame:
    served, count = answer.assignment >= 0, len(answer.sites)
    site = np.searchsorted(answer.sites, answer.assignment[served])
    weights, travel = model.weights[served], answer.travel[served]
    load = np.bincount(site, weights, count).astype(np.float64)
    carried = np.bincount(site, weights * travel, count).astype(np.float64)
    worst = np.full(count, np.nan)
    # Nobody travels to a point without demand.
    np.fmax.at(worst, site[weights > 0], travel[weights > 0])
    capacity = np.full(count, np.nan) if request.capacity is None else request.capacity[answer.sites]
    capacity[np.isinf(capacity)] = np.nan
    opening, chosen = request.opening[answer.sites], model.placement.candidates.frame.iloc[answer.sites]
    columns = {
        "id": chosen["id"],
        "name": chosen["name"],
        "status": np.where(request.required[answer.sites], "existing", "new"),
        "load": load,
        "capacity": capacity,
        "utilisation": _ratio(load, capacity),
        "opening_cost": opening,
        "transport_cost": model.rate * carried,
        "total_cost": opening + model.rate * carried,
        "mean_travel": _ratio(carried, load),
        "worst_travel": worst,
        "snap_m": chosen["snap_m"],
    }
    return _with_own_columns(columns, chosen, _SITE_COLUMNS)


def _ratio(amount: Floats, whole: Floats) -> Floats:
    return amount / np.where(whole > 0, whole, np.nan)


def _candidates(model: Model, answer: Answer) -> gpd.GeoDataFrame:
    frame = model.placement.candidates.frame
    chosen = np.isin(np.arange(len(frame)), answer.sites)
    columns = {"id": frame["id"], "name": frame["name"], "status": frame["status"], "chosen": chosen}
    return _with_own_columns(columns, frame, _SITE_COLUMNS)


def _unreachable_note(model: Model, request: Request, answer: Answer) -> list[str]:
    cut_off = np.flatnonzero((answer.reason == UNREACHABLE) & (model.weights > 0))
    if not cut_off.size:
        return []
    return [
        f"No open site can reach {counted(cut_off.size, 'demand point')} by road "
        f"({request.names.of_clients(cut_off)}), so a weight of {figure(model.weights[cut_off].sum())} is "
        "unserved. Demand on an island needs a site of its own."
    ]


def _alternatives(
    model: Model, request: Request, answer: Answer, settings: Mapping[str, Any]
) -> pd.DataFrame:
    control = make_control(settings["gap"], None, settings["seed"], settings["memory"])
    with stage("Pricing alternatives"):
        costs = model.costs(control, one_search=request.goal == "cost" and request.capacity is None)
        found = alternatives(costs, model.weights, request, answer, control)
    frame = model.placement.candidates.frame
    return pd.DataFrame(
        {
            "site": frame["id"].array.take(found.site),
            "replacement": ids_at(frame["id"], found.replacement),
            "replacement_name": ids_at(frame["name"], found.replacement),
            "added_cost": found.added_cost,
            "added_unserved": found.added_unserved,
        }
    )
