"""From the engine's answer to a plan's tables, in the user's ids."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan._util.json_values import plain
from geoplan._util.progress import stage
from geoplan._util.text import counted, figure
from geoplan.engine.alternatives import alternatives
from geoplan.engine.answer import UNREACHABLE, Answer
from geoplan.engine.planar.scope import extra_sites_note
from geoplan.engine.request import Request
from geoplan.errors import warn
from geoplan.planning.catchments import catchments
from geoplan.planning.lookup import ids_at
from geoplan.planning.question import Question
from geoplan.planning.travel import Travel
from geoplan.record import SITE_COMPONENTS, PlanRecord

_BEST_SO_FAR = "The search was interrupted. This is the best that it had found, and the bound still holds."
_DEMAND_COLUMNS = ["id", "weight", "snap_m"]
_SITE_COLUMNS = ["id", "name", "opening_cost", "capacity", "status", "snap_m"]


class Costing:
    """An answer with its question. A plan keeps it, for the tables that are worked out only on demand."""

    def __init__(self, question: Question, request: Request, answer: Answer, task: str) -> None:
        self.question, self.request, self.answer, travel = question, request, answer, question.travel
        assignments, unserved = _assignments(question, answer), _unserved(travel, answer)
        unplaced = (question.goal.unserved_price(request) or 0.0) * travel.unplaced_weight
        self.record = PlanRecord(
            objective=float(answer.objective) + unplaced,
            lower_bound=float(answer.lower_bound) + unplaced,
            served_weight=float(assignments["weight"].sum()),
            unserved_weight=float(unserved["weight"].sum()),
            sites=_sites(question, request, answer),
            assignments=assignments,
            unserved=unserved,
            candidates=_candidates(travel, answer),
            settings=plain(question.settings(task, request.k)),
            warnings=(
                *travel.notes,
                *question.notes,
                *[_BEST_SO_FAR] * (answer.details.get("stopped") == "interrupted"),
                *_unreachable_note(travel, request, answer),
                *extra_sites_note(request, len(answer.sites)),
            ),
            details=plain(answer.details),
        )

    def streets(self) -> gpd.GeoDataFrame:
        return catchments(self.question.travel, self.request, self.answer)

    def alternatives(self) -> pd.DataFrame:
        """The search for them has the question's time limit afresh."""
        travel, request, control = self.question.travel, self.request, self.question.control()
        with stage("Pricing alternatives"):
            one_search = self.question.goal.unit == "cost" and request.capacity is None
            costs = travel.costs(control, one_search=one_search)
            found = alternatives(costs, travel.weights, request, self.answer, control)
        if control.expired:
            warn(["The time limit ended the search for replacement sites, so better ones may exist."])
        return pd.DataFrame(
            {
                "site": travel.candidates["id"].array.take(found.site),
                "replacement": ids_at(travel.candidates["id"], found.replacement),
                "replacement_name": ids_at(travel.candidates["name"], found.replacement),
                "added_cost": found.added_cost,
                "added_unserved": found.added_unserved,
            }
        )


def _with_own_columns(
    columns: Mapping[str, Any], source: gpd.GeoDataFrame, known: list[str]
) -> gpd.GeoDataFrame:
    """``columns``, then the user's own from the same rows of ``source``, then the geometry."""
    own = source.drop(columns=[*known, "geometry"], errors="ignore")
    table = pd.concat([pd.DataFrame(columns, index=source.index), own, source.geometry], axis=1)
    return gpd.GeoDataFrame(table, geometry="geometry", crs=source.crs).reset_index(drop=True)


def _assignments(question: Question, answer: Answer) -> gpd.GeoDataFrame:
    travel, served = question.travel, answer.assignment >= 0
    demand, measures = travel.demand[served], travel.measures(answer.assignment)
    columns = {
        "id": demand["id"],
        "site": travel.candidates["id"].array.take(answer.assignment[served]),
        "weight": demand["weight"],
        "km": measures["km"][served],
        "minutes": measures["minutes"][served],
        "cost": question.rate * travel.weights[served] * answer.travel[served],
        "snap_m": demand["snap_m"],
    }
    return _with_own_columns(columns, demand, _DEMAND_COLUMNS)


def _unserved(travel: Travel, answer: Answer) -> gpd.GeoDataFrame:
    left = answer.assignment < 0
    demand, off_road = travel.demand[left], travel.unplaced
    parts = [
        _with_own_columns({"id": rows["id"], "weight": rows["weight"], "reason": why}, rows, known)
        for rows, why, known in (
            (demand, answer.reason[left], _DEMAND_COLUMNS),
            (off_road, off_road["reason"], [*_DEMAND_COLUMNS, "reason"]),
        )
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _sites(question: Question, request: Request, answer: Answer) -> gpd.GeoDataFrame:
    served, count = answer.assignment >= 0, len(answer.sites)
    site = np.searchsorted(answer.sites, answer.assignment[served])
    weights, travel = question.travel.weights[served], answer.travel[served]
    load = np.bincount(site, weights, count).astype(np.float64)
    carried = np.bincount(site, weights * travel, count).astype(np.float64)
    worst = np.full(count, np.nan)
    # Nobody travels to a point without demand.
    np.fmax.at(worst, site[weights > 0], travel[weights > 0])
    capacity = np.full(count, np.nan) if request.capacity is None else request.capacity[answer.sites]
    capacity[np.isinf(capacity)] = np.nan
    chosen = question.travel.candidates.iloc[answer.sites]
    costs = {name: values[answer.sites] for name, values in question.site_costs.items()}
    costs["transport"] = question.rate * carried
    columns = {
        "id": chosen["id"],
        "name": chosen["name"],
        "status": np.where(request.required[answer.sites], "existing", "new"),
        "load": load,
        "capacity": capacity,
        "utilisation": _ratio(load, capacity),
        **{each.column: costs.get(each.name, 0.0) for each in SITE_COMPONENTS[:2]},
        "total_cost": sum(costs.values()),
        "mean_travel": _ratio(carried, load),
        "worst_travel": worst,
        "snap_m": chosen["snap_m"],
    }
    return _with_own_columns(columns, chosen, _SITE_COLUMNS)


def _ratio(amount: Floats, whole: Floats) -> Floats:
    return amount / np.where(whole > 0, whole, np.nan)


def _candidates(travel: Travel, answer: Answer) -> gpd.GeoDataFrame:
    frame = travel.candidates
    chosen = np.isin(np.arange(len(frame)), answer.sites)
    columns = {"id": frame["id"], "name": frame["name"], "status": frame["status"], "chosen": chosen}
    return _with_own_columns(columns, frame, _SITE_COLUMNS)


def _unreachable_note(travel: Travel, request: Request, answer: Answer) -> list[str]:
    cut_off = np.flatnonzero((answer.reason == UNREACHABLE) & (travel.weights > 0))
    if not cut_off.size:
        return []
    return [
        f"No open site can reach {counted(cut_off.size, 'demand point')} by road "
        f"({request.names.of_clients(cut_off)}), so a weight of {figure(travel.weights[cut_off].sum())} is "
        "unserved. Demand on an island needs a site of its own."
    ]
