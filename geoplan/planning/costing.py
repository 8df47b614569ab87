"""From the engine's answer to a plan's tables, in the user's ids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats
from geoplan._util.json_values import plain
from geoplan._util.progress import stage
from geoplan.engine.alternatives import alternatives
from geoplan.engine.answer import Answer
from geoplan.engine.request import Request
from geoplan.errors import InputError, warn
from geoplan.planning.catchments import catchments
from geoplan.planning.change import change_from, closed_sites
from geoplan.planning.cost_model import candidates_supply
from geoplan.planning.lookup import ids_at
from geoplan.planning.notes import SMALL_ISLAND, left_on_islands, plan_notes
from geoplan.planning.question import Question
from geoplan.planning.rounds.estimate import vans_for
from geoplan.planning.travel.base import UNITS, Travel
from geoplan.record import SITE_COMPONENTS, PlanRecord, WhatIf

_DEMAND_COLUMNS = ["id", "weight", "snap_m"]
_SITE_COLUMNS = ["id", "name", "opening_cost", "capacity", "status", "snap_m"]


class Costing:
    """An answer with its question. A plan keeps it, for the tables that are worked out only on demand.

    ``today`` has today's depots on the same terms. Only ``Study.today`` ``stands_for_today`` on any terms.
    """

    record: PlanRecord
    stands_for_today = False

    def __init__(
        self, question: Question, request: Request, answer: Answer, task: str, today: "Costing | None"
    ) -> None:
        self.question, self.request, self.answer, self.today = question, request, answer, today
        travel, served = question.travel, answer.assignment >= 0
        measures = travel.measures(answer.assignment)
        # With a van, the trip that is shown is not the round trip that is costed.
        trips = answer.travel if question.direction == travel.direction else measures[UNITS[travel.metric]]
        assignments, unserved = _assignments(question, answer, measures), _unserved(question, answer)
        unplaced = (question.goal.unserved_price(request) or 0.0) * travel.unplaced_weight
        sites, components = _sites(question, request, answer, trips)
        within = None if request.max_travel is None else served & (answer.promised <= request.promised_limit)
        record = PlanRecord(
            objective=float(answer.objective) + unplaced,
            lower_bound=float(answer.lower_bound) + unplaced,
            served_weight=float(assignments["weight"].sum()),
            unserved_weight=float(unserved["weight"].sum()),
            sites=sites,
            assignments=assignments,
            unserved=unserved,
            candidates=_candidates(travel, answer),
            settings=plain(question.settings(task, request.k)),
            warnings=(),
            details=plain(answer.details),
            components=components,
            within_weight=None if within is None else float(travel.weights[within].sum()),
            ferry_weight=float(travel.weights[served & measures.get("ferry", False)].sum()),
            closed=closed_sites(question, answer),
            supply_legs=_supply_lines(travel, answer, sites),
            competitors=travel.competitors[["id", "name", "geometry"]]
            if question.goal.needs_rivals
            else None,
        )
        if today is not None:
            won = today.record.served_weight if question.goal.needs_rivals else None
            record = replace(
                record, change=change_from(today.record, record, question, answer), won_today=won
            )
        notes = (*travel.notes, *question.notes, *plan_notes(question, request, answer, record))
        self.record = replace(record, warnings=notes)

    def streets(self) -> gpd.GeoDataFrame:
        return catchments(self.question, self.request, self.answer)

    def what_if(self, record: PlanRecord) -> WhatIf | None:
        from geoplan.planning.what_if import what_if

        with stage("Preparing the what-if"):
            return what_if(self.question, self.request, self.answer, record)

    def search_areas(self, tolerance: Any) -> gpd.GeoDataFrame:
        from geoplan.planning.search_areas import checked_tolerance, search_areas

        question, record = self.question, self.record
        allowance = checked_tolerance(question, tolerance) * record.objective
        # Without today's depots, sites that were given to be costed may all be new.
        chosen = question.given is None or self.today is not None
        new = (record.sites["status"] == "new").to_numpy() | (not chosen)
        areas = search_areas(question, self.request, self.answer, new, allowance)
        areas.insert(2, "tolerance", float(tolerance))
        return areas

    def rounds(self, seed: Any, time_limit: Any) -> gpd.GeoDataFrame:
        from geoplan.planning.rounds.routing import route_day

        if (van := self.question.van) is None:
            raise InputError(
                "routes needs a van. Set up the study with one, such as van=geoplan.Van(capacity=60, "
                "stop_minutes=3) (--van-capacity 60 --van-stop-minutes 3)."
            )
        sites, assignment = self.answer.sites, self.answer.assignment
        rounds = route_day(self.question.travel, van, sites, assignment, seed=seed, time_limit=time_limit)
        if not rounds.attrs.pop("finished"):
            warn(["The routing was cut short. The rounds are feasible, but more time may shorten them."])
        return rounds

    def basemap(self) -> gpd.GeoDataFrame:
        roads = self.question.travel.roads
        return None if roads is None else roads._basemap.frame

    def alternatives(self) -> pd.DataFrame:
        """The search for them has the question's time limit afresh."""
        travel, request, control = self.question.travel, self.request, self.question.control()
        with stage("Pricing alternatives"):
            one_search = self.question.goal.unit == "cost" and request.capacity is None
            costs = travel.costs(control, one_search=one_search, direction=self.question.direction)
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
    own, ours = source.drop(columns=[*known, "geometry"], errors="ignore"), set(columns)
    own = own.rename(columns=lambda name: f"{name}_input" if str(name).casefold() in ours else name)
    table = pd.concat([pd.DataFrame(columns, index=source.index), own, source.geometry], axis=1)
    return gpd.GeoDataFrame(table, geometry="geometry", crs=source.crs).reset_index(drop=True)


def _unit_minutes(question: Question, answer: Answer) -> Floats:
    """What ``rate`` is paid for: each client's trip, or with a van the van-minutes of one of its stops."""
    return answer.travel if question.drive is None else question.drive.minutes(answer.travel)


def _assignments(question: Question, answer: Answer, measures: Mapping[str, Any]) -> gpd.GeoDataFrame:
    travel, served = question.travel, answer.assignment >= 0
    demand = travel.demand[served]
    columns = {
        "id": demand["id"],
        "site": travel.candidates["id"].array.take(answer.assignment[served]),
        "weight": demand["weight"],
        "km": measures["km"][served],
        "minutes": measures["minutes"][served],
        "cost": question.rate * travel.weights[served] * _unit_minutes(question, answer)[served],
        "snap_m": demand["snap_m"],
    }
    if question.max_travel is not None and question.promise_direction != travel.direction:
        columns["promised_travel"] = answer.promised[served]
    return _with_own_columns(columns, demand, _DEMAND_COLUMNS)


def _unserved(question: Question, answer: Answer) -> gpd.GeoDataFrame:
    travel, left = question.travel, answer.assignment < 0
    reason = np.where(left_on_islands(question, answer), SMALL_ISLAND, answer.reason)
    demand, off_road = travel.demand[left], travel.unplaced
    parts = [
        _with_own_columns({"id": rows["id"], "weight": rows["weight"], "reason": why}, rows, known)
        for rows, why, known in (
            (demand, reason[left], _DEMAND_COLUMNS),
            (off_road, off_road["reason"], [*_DEMAND_COLUMNS, "reason"]),
        )
    ]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _sites(
    question: Question, request: Request, answer: Answer, trips: Floats
) -> tuple[gpd.GeoDataFrame, tuple[str, ...]]:
    """The open sites, and the cost components that they have."""
    served, count = answer.assignment >= 0, len(answer.sites)
    site = np.searchsorted(answer.sites, answer.assignment[served])
    weights, travel = question.travel.weights[served], trips[served]
    load = np.bincount(site, weights, count).astype(np.float64)
    carried = np.bincount(site, weights * travel, count).astype(np.float64)
    worst = np.full(count, np.nan)
    # Nobody travels to a point without demand.
    np.fmax.at(worst, site[weights > 0], travel[weights > 0])
    capacity = np.full(count, np.nan) if request.capacity is None else request.capacity[answer.sites]
    capacity[np.isinf(capacity)] = np.nan
    chosen = question.travel.candidates.iloc[answer.sites]
    minutes = _unit_minutes(question, answer)[served]
    worked = np.bincount(site, weights * minutes, count)
    costs = {"opening": np.zeros(count), "transport": question.rate * worked}
    for each in SITE_COMPONENTS:
        if (values := question.site_costs.get(each.name)) is not None:
            costs[each.name] = values[answer.sites] * (load if each.per == "weight" else 1.0)
    if question.horizon is not None:
        costs["change"] = question.setup[answer.sites] / question.horizon
    existing = question.travel.today if question.travel.today.any() else request.required
    columns = {
        "id": chosen["id"],
        "name": chosen["name"],
        "status": np.where(existing[answer.sites], "existing", "new"),
        "load": load,
        "capacity": capacity,
        "utilisation": _ratio(load, capacity),
        **{each.column: costs[each.name] for each in SITE_COMPONENTS if each.name in costs},
        "total_cost": sum(costs.values()),
        "mean_travel": _ratio(carried, load),
        "worst_travel": worst,
        "snap_m": chosen["snap_m"],
    }
    if (van := question.van) is not None:
        columns["vans"] = [vans_for(weights[site == at], minutes[site == at], van) for at in range(count)]
    return _with_own_columns(columns, chosen, _SITE_COLUMNS), tuple(costs)


def _supply_lines(travel: Travel, answer: Answer, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    if (supply := travel.supply) is None:
        return None
    legs = candidates_supply(travel)
    row, hub = np.nonzero(legs.shares[answer.sites])
    site, ends = answer.sites[row], (supply.geometry.to_numpy()[hub], sites.geometry.to_numpy()[row])
    columns = {
        "site": sites["id"].array.take(row),
        "supply": supply["id"].array.take(hub),
        "name": supply["name"].array.take(hub),
        "weight": sites["load"].to_numpy()[row] * legs.shares[site, hub],
        "travel": legs.trips[site, hub],
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.shortest_line(*ends), crs="EPSG:4326")


def _ratio(amount: Floats, whole: Floats) -> Floats:
    return amount / np.where(whole > 0, whole, np.nan)


def _candidates(travel: Travel, answer: Answer) -> gpd.GeoDataFrame:
    frame = travel.candidates
    chosen = np.isin(np.arange(len(frame)), answer.sites)
    columns = {"id": frame["id"], "name": frame["name"], "status": frame["status"], "chosen": chosen}
    return _with_own_columns(columns, frame, _SITE_COLUMNS)
