"""The local drive between neighbouring stops of a day, which the estimate for rounds stands on."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.checks import ROUNDING
from geoplan._util.kernels import kernel
from geoplan._util.progress import stage
from geoplan._util.text import figure
from geoplan.engine.costs.drive import Drive
from geoplan.errors import InputError
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.snapping.positions import SplitGraph
from geoplan.planning.travel.base import Travel
from geoplan.routing.graph import Graph
from geoplan.routing.nearby import nearest_targets
from geoplan.routing.paths import shortest_forest
from geoplan.van import Van

_NEIGHBOURS, _PASSES = 6, 3
# Routed rounds are shorter than greedy chains. This is the estimate's one fitted constant.
_TOUR_FACTOR = 0.9
# Days are drawn until they hold so many stops, or their searches have covered so many nodes.
_STOPS_DRAWN, _NODES_SEARCHED, _MOST_DAYS = 5000, 12_000_000, 100
_MOST_ROUNDS_PACKED = 500  # more are packed as a sample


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


class Chains(NamedTuple):
    """Visits joined into sequences. ``other_end``, ``stops`` and ``minutes`` hold at both ends of each."""

    following: Indices
    preceding: Indices
    other_end: Indices
    stops: Offsets
    minutes: Floats

    @staticmethod
    def of(stops: Offsets, minutes: Floats) -> "Chains":
        """Each visit on its own."""
        none = np.full(len(stops), -1, np.int32)
        return Chains(none, none.copy(), indices(range(len(stops))), stops.copy(), minutes.astype(np.float64))

    def join(self, visits: Indices, targets: Indices, added: Floats, van: Van) -> None:
        """Link ``visits`` to their rows of ``targets``, least ``added`` minutes first, within the van."""
        pairs = np.flatnonzero(targets >= 0)
        pairs = pairs[np.argsort(added.ravel()[pairs], kind="stable")]
        before, after = visits[pairs // targets.shape[1]], indices(targets.ravel()[pairs])
        _join(self, before, after, added.ravel()[pairs], _fullest_round(van), van.shift_minutes)


@kernel
def _join(
    chains: Chains, before: Indices, after: Indices, added: Floats, capacity: int, shift: float
) -> None:
    following, preceding, other_end, load, duration = chains
    for pair in range(len(before)):
        last, first = before[pair], after[pair]
        if following[last] >= 0 or preceding[first] >= 0 or other_end[last] == first:
            continue
        stops, minutes = load[last] + load[first], duration[last] + duration[first] + added[pair]
        if stops <= capacity and minutes <= shift:
            start, end = other_end[last], other_end[first]
            following[last], preceding[first], other_end[start], other_end[end] = first, last, end, start
            load[start] = load[end] = stops
            duration[start] = duration[end] = minutes


def drive_for(travel: Travel, van: Van) -> Drive:
    """The estimate of van-minutes for this demand. It does not depend on the sites."""
    roads, daily = VanRoads.of(travel), travel.weights / van.days
    _check_some_stop_fits(travel, van)
    capacity = float(np.clip(daily.sum(), 1, van.capacity))
    with stage("Estimating the drives between stops"):
        return Drive(capacity, van.stop_minutes, van.shift_minutes, _local_drives(roads, daily, van))


def _check_some_stop_fits(travel: Travel, van: Van) -> None:
    least = travel.costs(direction="round-trip").nearly_nearest(indices(range(len(travel.candidates))))[1]
    shortest = float(least.min(where=travel.weights > 0, initial=np.inf))
    if van.shift_minutes - van.stop_minutes < shortest < np.inf:
        raise InputError(
            f"The van can make no stop: every round trip from a candidate takes {figure(shortest)} minutes "
            f"or more, and a stop {figure(van.stop_minutes)}, but shift_minutes={van.shift_minutes:g}. "
            "Lengthen the shift, which is in minutes, or add candidates nearer to the demand."
        )


def vans_for(stops: Floats, minutes: Floats, van: Van) -> int:
    """For one depot, from each client's stops in a period and the van-minutes of one of them.

    Clients of like minutes share rounds, all equally full, which are then packed into shifts.
    """
    order = np.argsort(minutes, kind="stable")
    daily, minutes = stops[order] / van.days * (1 - ROUNDING), minutes[order]
    filled = np.append(0, np.cumsum(daily * np.maximum(1 / van.capacity, minutes / van.shift_minutes)))
    if not (rounds := math.ceil(filled[-1])):
        return 0
    packed, worked = min(rounds, _MOST_ROUNDS_PACKED), np.append(0, np.cumsum(daily * minutes))
    lengths = np.diff(np.interp(np.linspace(0, filled[-1], packed + 1), filled, worked)) * (packed / rounds)
    return int(np.ceil(pack_shifts(lengths, van.shift_minutes).max() * rounds / packed))


def pack_shifts(minutes: Floats, shift: float) -> Offsets:
    """The van, from 1, that drives each round, by first-fit decreasing."""
    used, vans, count = np.zeros(len(minutes)), np.zeros(len(minutes), np.int64), 0
    for at in np.argsort(-minutes, kind="stable"):
        van = int(np.argmax(np.append(used[:count] + minutes[at] <= shift, True)))
        used[van] += minutes[at]
        vans[at], count = van + 1, max(count, van + 1)
    return vans


def _local_drives(roads: VanRoads, daily: Floats, van: Van) -> Floats:
    """The mean over some days drawn from ``daily``, and for a client in none of them that of the nearest."""
    nodes, random = roads.graph.node_count, np.random.default_rng(0)
    searched = _NEIGHBOURS * _PASSES * nodes
    days = min(_STOPS_DRAWN / max(daily.sum(), 1), _NODES_SEARCHED / searched, _MOST_DAYS)
    minutes, drawn = np.zeros(nodes), np.zeros(nodes)
    for _ in range(1 if np.allclose(daily, np.rint(daily), ROUNDING, 0) else int(np.ceil(days))):
        stops = np.bincount(roads.client_node, draw_stops(daily, random), nodes).astype(np.int64)
        # Full loads for one place drive nowhere else.
        left = stops % _fullest_round(van)
        places = indices(np.flatnonzero(left))
        minutes[places] += _TOUR_FACTOR * _drives_between(roads, places, left[places], van)
        drawn += stops
    if not minutes.any():
        return np.zeros(len(daily))
    places, mean = indices(np.flatnonzero(drawn)), minutes.sum() / drawn.sum()
    nearest = shortest_forest(roads.graph, places).source[roads.arrival[roads.client_node]]
    local: Floats = np.append(minutes[places] / drawn[places], mean)[nearest]
    # Lone stops are the nearest to more clients than their share, which would raise the mean.
    local *= mean / np.average(local, weights=daily)
    return local


def _fullest_round(van: Van) -> int:
    in_a_shift = van.shift_minutes / van.stop_minutes if van.stop_minutes else np.inf
    return int(min(van.capacity, in_a_shift, np.iinfo(np.int32).max))


def _drives_between(roads: VanRoads, places: Indices, stops: Offsets, van: Van) -> Floats:
    """Each place's mean drive to and from its neighbours in a chain of stops that fits one van.

    The chains are those of the greedy tour heuristic, which takes the shortest links first. Each pass
    searches only from the ends that are still loose, and so looks farther than the last.
    """
    chains, fullest = Chains.of(stops, van.stop_minutes * stops.astype(np.float64)), _fullest_round(van)
    driven, links, closest = np.zeros((3, len(places)))
    for number in range(_PASSES):
        lasts, firsts = (
            indices(np.flatnonzero((link < 0) & (chains.stops < fullest)))
            for link in (chains.following, chains.preceding)
        )
        if len(lasts) < 2:
            break
        near = nearest_targets(roads.graph, places[lasts], roads.arrival[places[firsts]], _NEIGHBOURS)
        targets = np.append(firsts, np.int32(-1))[near.target]
        if number == 0:
            closest = np.where(near.cost[:, 1] < van.shift_minutes, near.cost[:, 1], 0.0)
        chains.join(lasts, targets, near.cost, van)
        row, rank = np.nonzero((targets >= 0) & (targets == chains.following[lasts, None]))
        for ends in (lasts[row], targets[row, rank]):
            driven[ends] += near.cost[row, rank]
            links[ends] += 1
    # A place that fits no chain is still a detour for the van that calls there.
    return np.where(links > 0, driven / np.maximum(links, 1), closest)
