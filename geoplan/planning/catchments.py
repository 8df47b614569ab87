"""Which open site serves each street, and how far away it is: what the map is drawn from."""

from dataclasses import replace

import geopandas as gpd
import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING
from geoplan.engine.answer import LOST, Answer
from geoplan.engine.request import Request
from geoplan.engine.service import serve
from geoplan.planning.lookup import ids_at
from geoplan.planning.question import Question
from geoplan.planning.travel.roads import RoadTravel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest


def catchments(question: Question, request: Request, answer: Answer) -> gpd.GeoDataFrame:
    """As ``PlanRecord.streets`` holds them. Without roads there are none."""
    travel = question.travel
    if travel.roads is None:
        return gpd.GeoDataFrame({"road_class": [], "site": [], "travel": []}, geometry=[], crs="EPSG:4326")
    streets = travel.roads._streets
    site, trip, lost = _at_junctions(question, request, answer, len(streets.junction_id))
    nearer = np.where(trip[streets.head] < trip[streets.tail], streets.head, streets.tail)
    middle: Floats = trip[np.stack([streets.tail, streets.head])].mean(axis=0)
    middle = np.where(np.isfinite(middle), middle, trip[nearer])
    reached = np.isfinite(middle)
    columns = {
        "road_class": streets.road_class,
        "site": ids_at(travel.candidates["id"], np.where(reached, site[nearer], -1)),
        "travel": np.where(reached, middle, np.nan),
        **({} if lost is None else {"rival": lost[nearer]}),
    }
    return gpd.GeoDataFrame(columns, geometry=streets.lines(), crs="EPSG:4326")


def _at_junctions(
    question: Question, request: Request, answer: Answer, count: int
) -> tuple[Indices, Floats, Mask | None]:
    """Each junction's site (-1 for none) and trip, and with competitors whether one of them wins it."""
    travel, rivals = question.travel, question.goal.needs_rivals
    if travel.on_roads is None:
        return np.full(count, -1, np.int32), np.full(count, np.inf), None
    if not isinstance(travel, RoadTravel):
        # A table has trips for the demand alone, so each junction follows the demand closest to it.
        client = nearest_demand(travel.on_roads)[:count]
        lost = np.append(answer.reason == LOST, False)[client] if rivals else None
        return np.append(answer.assignment, -1)[client], np.append(answer.travel, np.inf)[client], lost
    shown, costs = (
        travel.between("candidates", "junctions", way) for way in (travel.direction, question.direction)
    )
    follows_demand = request.capacity is not None
    client = nearest_demand(travel)[:count] if request.drive or follows_demand else indices([])
    request = request_at_junctions(question, request, client)
    rival = request.rival_travel
    # Capacities send demand past its cheapest site, so each junction then follows the closest demand.
    given = np.append(answer.assignment, -1).astype(np.int32)[client] if follows_demand else None
    service = serve(costs, request, answer.sites, given, np.inf)
    within = service.promised <= request.limit
    if not (within.all() or follows_demand or request.nearest_is_cheapest):
        dearer = serve(costs, request, answer.sites, None, request.limit).site
        within = dearer >= 0
        service = serve(costs, request, answer.sites, np.where(within, dearer, service.site), np.inf)
    trip = service.travel if shown is costs else shown.along(service.site)
    lost = None if rival is None else np.isfinite(rival) & (rival <= service.promised * (1 + ROUNDING))
    return np.where(within, service.site, -1), trip, lost


def request_at_junctions(question: Question, request: Request, closest: Indices | None) -> Request:
    """A junction has no limit of its own, and with a van it has the local drive of the ``closest`` demand."""
    promises = question.travel.between("candidates", "junctions", question.promise_direction)
    drive = request.drive
    if drive and closest is not None:
        drive = drive.of_clients(indices(np.maximum(closest[: promises.shape[0]], 0)))
    return replace(
        request,
        max_travel=request.max_travel if request.client_limits is None else None,
        client_limits=None,
        promise=None if request.promise is None else promises,
        rival_travel=question.rival_travel("junctions") if question.goal.needs_rivals else None,
        drive=drive,
        unserved_penalty=None,
    )


def nearest_demand(travel: RoadTravel) -> Indices:
    """For each node, the closest client with any weight, or -1."""
    split = travel.placement.graph
    tail, head, km = split.tail, split.head, split.km
    if split.arrival is not None:
        tail, head = np.r_[tail, np.arange(split.node_count)], np.r_[head, split.arrival]
        km = np.r_[km, np.zeros(split.node_count)]
    both_ways = Graph.from_arcs(split.node_count, np.r_[tail, head], np.r_[head, tail], np.r_[km, km])
    weighted = np.flatnonzero(travel.weights > 0)
    source = shortest_forest(both_ways, travel.placement.demand.node[weighted]).source
    clients: Indices = np.append(weighted, -1).astype(np.int32)[source]
    return clients
