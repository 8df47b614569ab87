"""Which open site serves each street, and how far away it is: what the map is drawn from."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.request import Request
from geoplan.planning.lookup import ids_at
from geoplan.planning.road_travel import RoadTravel
from geoplan.planning.travel import Travel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest


def catchments(travel: Travel, request: Request, answer: Answer) -> gpd.GeoDataFrame:
    """As ``PlanRecord.streets`` holds them. Without roads there are none."""
    ids, on_roads = travel.candidates["id"], travel.on_roads
    if travel.roads is None:
        return _frame([], ids, np.zeros(0, np.int32), [], [])
    streets = travel.roads._streets
    if on_roads is None:
        return _frame(
            streets.road_class, ids, np.full(len(streets.km), -1, np.int32), np.nan, streets.lines()
        )
    to_junctions, junctions = (
        on_roads.between("candidates", "junctions", travel.direction),
        on_roads.nodes("junctions"),
    )
    if not isinstance(travel, RoadTravel):
        client = _nearest_demand(on_roads)[junctions]
        site, trip = np.append(answer.assignment, -1)[client], np.append(answer.travel, np.inf)[client]
    elif request.capacity is None:
        site, trip = to_junctions.nearest(answer.sites)
    else:
        site = np.append(answer.assignment, -1).astype(np.int32)[_nearest_demand(on_roads)[junctions]]
        trip = to_junctions.trips(site, on_roads.placement.graph.km)[0]
    nearer = np.where(trip[streets.head] < trip[streets.tail], streets.head, streets.tail)
    middle: Floats = trip[np.stack([streets.tail, streets.head])].mean(axis=0)
    middle = np.where(np.isfinite(middle), middle, trip[nearer])
    reached = np.isfinite(middle)
    serving = np.where(reached & (trip[nearer] <= request.limit), site[nearer], -1)
    return _frame(streets.road_class, ids, serving, np.where(reached, middle, np.nan), streets.lines())


def _frame(road_class: Any, ids: pd.Series, serving: Indices, trip: Any, lines: Any) -> gpd.GeoDataFrame:
    columns = {"road_class": road_class, "site": ids_at(ids, serving), "travel": trip}
    return gpd.GeoDataFrame(columns, geometry=lines, crs="EPSG:4326")


def _nearest_demand(travel: RoadTravel) -> Indices:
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
