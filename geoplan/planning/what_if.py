"""What a report needs in order to cost any choice among a plan's sites, today's and the best others."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.answer import Answer
from geoplan.engine.costs.base import Costs
from geoplan.engine.problem import TIE
from geoplan.engine.request import Request
from geoplan.planning.catchments import nearest_demand, request_at_junctions
from geoplan.planning.preferences import groups_of, offers_of, thinned
from geoplan.planning.question import Question
from geoplan.planning.travel.roads import RoadTravel
from geoplan.record import SITE_COMPONENTS, PlanRecord, WhatIf

_MOST_SITES, _ALTERNATIVES, _ALL_UP_TO = 300, 36, 48
# Past so many client-site pairs the demand is sampled, and past so many junctions they are.
_MOST_PAIRS, _MOST_PAIRS_WITH_LIMITS, _LEAST_SAMPLE, _MOST_JUNCTIONS = 1_500_000, 8_000_000, 30_000, 30_000
# Offers make up most of a report's size. A metropolis, or a plan of many depots, gets more.
_OFFERS, _OFFERS_IN_A_METROPOLIS, _METROPOLIS_STREETS = 150_000, 400_000, 100_000
_OFFERS_PER_PAIR_OF_SITES = 12
# The search for further alternatives: its clients, its candidates, and the nodes that it may visit.
_SCREENED_CLIENTS, _MOST_SCREENED, _SCREENING_WORK = 1_000, 200, 4_000_000
# Nodes. A smaller graph is searched sooner than it is contracted.
_LARGE_GRAPH = 100_000

# For a direction, the trips as ``[client, site]``.
Trips = Callable[[str], Floats]


class Rows(NamedTuple):
    """The ``clients`` that stand for all, their ``weights``, and for every client the ``row`` of one."""

    clients: Indices
    weights: Floats
    row: Offsets


def what_if(question: Question, request: Request, answer: Answer, record: PlanRecord) -> WhatIf | None:
    """``record`` has its streets and alternatives. ``None`` for a plan with too many sites."""
    travel = question.travel
    given = np.union1d(answer.sites, np.flatnonzero(travel.today))
    if len(given) > _MOST_SITES or not travel.weights.any():
        return None
    alternatives = _alternatives(question, request, answer, record, np.setdiff1d(request.allowed, given))
    sites = indices([*answer.sites, *np.setdiff1d(given, answer.sites), *alternatives])
    choices = [np.flatnonzero(np.isin(sites, each)) for each in (answer.sites, np.flatnonzero(travel.today))]
    choices = [each for each in choices if len(each)]
    room = _OFFERS_IN_A_METROPOLIS if len(record.streets) > _METROPOLIS_STREETS else _OFFERS
    # A sample errs most where a limit or a penalty makes a few clients count for much.
    abrupt = request.has_limit or request.unserved_penalty is not None or question.goal.unit != "cost"
    pairs = _MOST_PAIRS_WITH_LIMITS if abrupt else _MOST_PAIRS
    demand = _demand_rows(question, request, answer, max(_LEAST_SAMPLE, pairs // len(sites)))
    roads = travel if isinstance(travel, RoadTravel) and record.has_catchments else None
    junctions = roads and _junction_rows(roads)
    if roads and junctions:
        trips = _road_trips(roads, np.append(roads.nodes("demand")[demand.clients], junctions.clients), sites)
    else:
        trips = cache(lambda way: travel.costs(direction=way).of_clients(demand.clients).dense(sites))
    count, most = len(demand.clients), max(room, _OFFERS_PER_PAIR_OF_SITES * len(sites) ** 2)
    group, offers = _offers(question, request, sites, demand, lambda way: trips(way)[:count], choices, most)
    area, areas = group[demand.row], offers[["group", "site"]]
    if roads and junctions:
        there = request_at_junctions(question, request, nearest_demand(roads) if request.drive else None)
        money = _money(question, there.of_clients(junctions.clients), sites, lambda way: trips(way)[count:])
        area = groups_of(money, junctions.weights, choices, room)
        areas = offers_of(money, junctions.weights, area, {})
        # As in the plan's own map, a street follows its end that is nearer to a site.
        nearest = np.append(trips(question.direction)[count:].min(axis=1), np.inf)
        tail, head = junctions.row[roads.roads._streets.tail], junctions.row[roads.roads._streets.head]
        area = np.append(area, -1)[np.where(nearest[head] < nearest[tail], head, tail)]
    elif record.has_catchments:
        client = nearest_demand(travel.on_roads)[travel.on_roads.roads._streets.tail]
        area = np.append(area, -1)[client]
    else:
        area = np.append(area[np.argsort(answer.assignment < 0, kind="stable")], [-1] * len(travel.unplaced))
    return WhatIf(
        _switches(question, request, sites, record),
        pd.DataFrame({"weight": np.bincount(group, demand.weights)}),
        offers,
        areas,
        pd.DataFrame({"group": area.astype(np.int32)}),
    )


def _road_trips(roads: RoadTravel, ends: Indices, sites: Indices) -> Trips:
    """One search from each site serves both the demand and the junctions."""
    costs = roads.road_costs.between(ends, roads.nodes("candidates")[sites], roads.direction)
    # Demand that was not sampled has left many nodes in the graph that nobody needs.
    if costs.graph.node_count > max(3 * len(ends), _LARGE_GRAPH):
        costs = costs.coarsened(indices(np.arange(len(ends))))
    every = indices(range(len(sites)))
    return cache(lambda way: costs.between(costs.client_nodes, costs.site_nodes, way).dense(every))


def _switches(question: Question, request: Request, sites: Indices, record: PlanRecord) -> gpd.GeoDataFrame:
    costs, horizon = question.site_costs, question.horizon or 1.0
    columns = {
        "today": question.travel.today,
        "required": request.required & (record.settings["task"] == "solve"),
        "capacity": np.inf if request.capacity is None else request.capacity,
        **{each.column: costs[each.name] for each in SITE_COMPONENTS if each.name in costs},
        "change_cost": question.setup / horizon,
        "closing_cost": question.closing / horizon,
    }
    frame = question.travel.candidates[["id", "name", "geometry"]].assign(**columns)
    return frame.iloc[sites].reset_index(drop=True)


def _money(question: Question, request: Request, sites: Indices, trips: Trips) -> Floats:
    """As ``engine.service.serve`` has it, for every pair. Of equal sites, one that is on time wins."""
    money = request.rate * _driven(question, request, trips) + request.unit_cost[sites]
    if request.unserved_penalty is not None:
        money[money > request.unserved_penalty] = np.inf
    if request.has_limit:
        money[trips(question.promise_direction) > np.reshape(request.limit, (-1, 1))] = np.inf
    if request.soft_limit:
        money[~_on_time(question, request, trips)] *= 1 + TIE
    return np.asarray(money)


def _driven(question: Question, request: Request, trips: Trips) -> Floats:
    costed = trips(question.direction)
    return costed if request.drive is None else request.drive.minutes(costed)


def _on_time(question: Question, request: Request, trips: Trips) -> Mask:
    return trips(question.promise_direction) <= np.reshape(request.promised_limit, (-1, 1))


def _offers(
    question: Question,
    request: Request,
    sites: Indices,
    rows: Rows,
    trips: Trips,
    choices: list[Offsets],
    most: int,
) -> tuple[Offsets, pd.DataFrame]:
    request, minimax = request.of_clients(rows.clients), question.goal.unit == "travel"
    money, figures = _money(question, request, sites, trips), {"travel": trips(question.travel.direction)}
    if request.drive is not None:
        figures["van_minutes"] = _driven(question, request, trips)
    if request.soft_limit:
        figures["on_time"] = _on_time(question, request, trips).astype(np.float64)
    # The lightest client may have the longest trip.
    group = groups_of(money, np.ones(len(money)) if minimax else rows.weights, choices, most)
    offers = offers_of(money, rows.weights, group, figures)
    if minimax:
        promised = np.where(np.isfinite(money), trips(question.promise_direction), 0.0)
        offers["longest"] = (
            pd.DataFrame(promised).groupby(group).max().to_numpy()[offers["group"], offers["site"]]
        )
    return group, offers


def _demand_rows(question: Question, request: Request, answer: Answer, most: int) -> Rows:
    """Clients with the same trips and terms are one. A sample is stratified by the plan's sites and costs."""
    terms = (request.client_limits, request.rival_travel, request.drive and request.drive.local)
    keys = pd.DataFrame(dict(enumerate([question.travel.trip_keys(), *(t for t in terms if t is not None)])))
    order = np.lexsort((answer.cost, answer.assignment))
    same = keys.iloc[order].groupby(list(keys), sort=False).ngroup().to_numpy()
    clients = order[np.unique(same, return_index=True)[1]]
    summed = np.bincount(same, question.travel.weights[order]).astype(np.float64)
    weights = thinned(summed, answer.assignment[clients] + 1, most)
    kept, row = weights > 0, np.empty(len(order), np.int64)
    row[order] = np.maximum(np.cumsum(kept) - 1, 0)[same]
    return Rows(indices(clients[kept]), weights[kept], row)


def _junction_rows(roads: RoadTravel) -> Rows:
    every, most = roads.nodes("junctions"), _MOST_JUNCTIONS
    if len(every) <= most:
        return Rows(every, np.ones(len(every)), every.astype(np.int64))
    some = indices(np.random.default_rng(0).choice(every, most, replace=False))
    nearest = roads.between("candidates", "junctions", roads.direction).nearest_clients(some)
    return Rows(some, np.ones(most), nearest.astype(np.int64))


def _alternatives(
    question: Question, request: Request, answer: Answer, record: PlanRecord, closed: Offsets
) -> Offsets:
    """Each site's best replacement, then each one's second best, and so on."""
    if len(closed) <= _ALL_UP_TO:
        return closed
    table = record.alternatives.dropna(subset="replacement")
    table = table.assign(rank=table.groupby("site", sort=False).cumcount()).sort_values(
        ["rank", "added_cost"]
    )
    listed = pd.Index(question.travel.candidates["id"]).get_indexer(table["replacement"])
    best = pd.unique(listed[np.isin(listed, closed)])
    if len(best) < _ALTERNATIVES:
        best = np.append(best, _screened(question, request, answer, np.setdiff1d(closed, best)))
    return np.asarray(best[:_ALTERNATIVES])


def _screened(question: Question, request: Request, answer: Answer, closed: Offsets) -> Offsets:
    """The best additions and replacements in turn, for a sample of the demand.

    Many candidates are sampled too, which keeps the best from all being neighbours of an open site.
    """
    travel, count = question.travel, len(answer.sites)
    rows = _demand_rows(question, request, answer, _SCREENED_CLIENTS)

    @cache
    def costs(direction: str) -> Costs:
        every = travel.costs(direction=direction)
        return (every.coarsened if every.column_work > _LARGE_GRAPH else every.of_clients)(rows.clients)

    work = costs(question.direction).column_work
    pool = np.random.default_rng(0).permutation(closed)
    pool = pool[: np.clip(_SCREENING_WORK // work, _ALL_UP_TO, _MOST_SCREENED)]
    sites, request = indices([*answer.sites, *pool]), request.of_clients(rows.clients)
    trips = cache(lambda way: costs(way).dense(sites))
    money, fixed = _money(question, request, sites, trips), request.opening[pool]
    # Without a penalty, serving demand comes before cost.
    dearest = 1e3 * (money[np.isfinite(money)].max(initial=1.0) + fixed.max() / rows.weights.sum())
    money = np.minimum(money, dearest if request.unserved_penalty is None else request.unserved_penalty)
    now, money = money[:, :count], money[:, count:]

    def ranked(paid: Floats) -> Offsets:
        return np.argsort(fixed + rows.weights @ np.minimum(paid[:, None], money), kind="stable")

    replacing = [ranked(np.delete(now, gone, axis=1).min(axis=1, initial=np.inf)) for gone in range(count)]
    paid, best = now.min(axis=1), list[int]()
    # Each addition counts on the earlier ones, which spreads them over the city.
    for replacement in pd.unique(np.transpose(replacing).ravel())[:_ALTERNATIVES]:
        best += [addition := ranked(paid)[0], replacement]
        paid = np.minimum(paid, money[:, addition])
    return np.asarray(pool[pd.unique(np.array(best))])
