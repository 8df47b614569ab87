"""The local drive between neighbouring stops of a day, which the estimate for rounds stands on."""

from typing import NamedTuple

import numpy as np
import shapely

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.progress import stage
from geoplan.engine.costs.drive import Drive
from geoplan.errors import InputError
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.positions import SplitGraph
from geoplan.planning.travel import Travel
from geoplan.routing.graph import Graph
from geoplan.routing.nearby import nearest_targets
from geoplan.routing.paths import shortest_forest
from geoplan.van import Van

_NEIGHBOURS = 16
_TOUR_FACTOR = 0.9
# Days are drawn until they hold so many stops, or their searches have covered so many nodes.
_STOPS_DRAWN, _NODES_SEARCHED, _MOST_DAYS = 5000, 12_000_000, 100


class VanRoads(NamedTuple):
    """A study's roads in minutes. A drive from node a to node b is the shortest path to ``arrival[b]``.

    ``graph`` has the arcs of ``split`` and, after them, one of no length from each node to its own arrival.
    """

    streets: Streets
    split: SplitGraph
    graph: Graph
    arrival: Indices
    client_node: Indices
    site_node: Indices
    lonlat: Floats

    @staticmethod
    def of(travel: Travel) -> "VanRoads":
        if travel.metric != "time":
            raise InputError(
                f'van needs metric="time", not metric="{travel.metric}": rounds are limited by the shift, '
                "and rate is money per van-minute. Leave out metric or van."
            )
        if travel.on_roads is None:
            raise InputError(
                "van needs the drives between stops, which a travel table lacks. Give roads as well as "
                "travel, with coordinates near them for all the demand and candidates, or leave out van."
            )
        placement = travel.on_roads.placement
        split, nodes = placement.graph, np.arange(placement.graph.node_count, dtype=np.int32)
        arrival = nodes if split.arrival is None else split.arrival
        apart = nodes[arrival != nodes]
        graph = Graph.from_arcs(
            len(nodes),
            np.append(split.tail, apart),
            np.append(split.head, arrival[apart]),
            np.append(split.minutes, np.zeros(len(apart))),
        )
        ends = placement.demand.node, placement.candidates.node
        lonlat = shapely.get_coordinates(travel.on_roads.demand.geometry.array)
        return VanRoads(travel.on_roads.roads._streets, split, graph, arrival, *ends, lonlat)


def draw_stops(daily: Floats, random: np.random.Generator) -> Offsets:
    """Whole stops with the mean ``daily``, by systematic sampling in a random order (Madow, 1949).

    Each is its mean rounded up or down, and so is their total.
    """
    whole = np.floor(daily * (1 + ROUNDING))
    order = random.permutation(len(daily))
    passed = np.floor(np.cumsum(np.maximum(daily - whole, 0)[order]) + random.random())
    whole[order] += np.diff(passed, prepend=0)
    return whole.astype(np.int64)


def drive_for(travel: Travel, van: Van) -> Drive:
    """The estimate of van-minutes for this demand. It does not depend on the sites."""
    roads, daily = VanRoads.of(travel), travel.weights / van.days
    capacity = float(np.clip(daily.sum(), 1, van.capacity))
    with stage("Estimating the drives between stops"):
        return Drive(capacity, van.stop_minutes, van.shift_minutes, _local_drives(roads, daily, capacity))


def _local_drives(roads: VanRoads, daily: Floats, capacity: float) -> Floats:
    """The mean over some days drawn from ``daily``, and for a client in none of them that of the nearest."""
    nodes, random = roads.graph.node_count, np.random.default_rng(0)
    days = min(_STOPS_DRAWN / max(daily.sum(), 1), _NODES_SEARCHED / (_NEIGHBOURS * nodes), _MOST_DAYS)
    minutes, drawn = np.zeros(nodes), np.zeros(nodes)
    for _ in range(1 if np.allclose(daily, np.rint(daily), ROUNDING, 0) else int(np.ceil(days))):
        stops = np.bincount(roads.client_node, draw_stops(daily, random), nodes).astype(np.float64)
        places = indices(np.flatnonzero(stops))
        minutes[places] += stops[places] * _of_one_day(roads, places, stops[places], capacity)
        drawn += stops
    if not minutes.any():
        return np.zeros(len(daily))
    places, mean = indices(np.flatnonzero(drawn)), minutes.sum() / drawn.sum()
    nearest = shortest_forest(roads.graph, places).source[roads.arrival[roads.client_node]]
    local: Floats = np.append(minutes[places] / drawn[places], mean)[nearest]
    # Lone stops are the nearest to more clients than their share, which would raise the mean.
    local *= mean / np.average(local, weights=daily)
    return local


def _of_one_day(roads: VanRoads, places: Indices, stops: Floats, capacity: float) -> Floats:
    target, minutes = nearest_targets(roads.graph, places, roads.arrival[places], _NEIGHBOURS)
    within = np.cumsum(np.append(stops, 0)[target], axis=1)[:, :-1]
    gaps = np.diff(np.maximum.accumulate(np.where(target >= 0, minutes, 0), axis=1), axis=1)
    local: Floats = _TOUR_FACTOR * (gaps * np.maximum(1 / within - 1 / capacity, 0)).sum(axis=1)
    return local
