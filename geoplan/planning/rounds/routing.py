"""One day's rounds on the real roads. Start at `route_day`."""

import warnings
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Indices, indices
from geoplan._util.extras import import_pyvrp
from geoplan._util.kernels import in_threads, thread_count
from geoplan._util.progress import Update, stage
from geoplan._util.text import figure
from geoplan.engine.control import Control, make_control
from geoplan.errors import InputError, LimitError
from geoplan.ingest.roads.area import step_km
from geoplan.ingest.snapping.positions import subdivided
from geoplan.planning.rounds.estimate import VanRoads, draw_stops, pack_shifts
from geoplan.planning.rounds.search import Visits, improved, nearby_groups, savings_rounds
from geoplan.planning.travel.base import Travel
from geoplan.routing.graph import Graph
from geoplan.routing.nearby import nearest_targets, shortest_paths
from geoplan.van import Van

_SECONDS = 60.0
_MOST_STOPS = 200_000
# The drives from each visit to its nearest are searched: to as many as these budgets allow, within bounds.
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS, _NODES_SEARCHED, _PAIRS_KEPT = 40, 1000, 20_000_000, 8_000_000
# Stops at one place are bundled into visits of up to this share of a round, which still fill a van well.
_BUNDLE = 0.1
# The engine may hold trips in single precision.
_SHIFT_TOLERANCE = 1e-6


class _Depot(NamedTuple):
    """``clients`` has each visit's stops as demand rows. Full loads for one place need no search."""

    site: int
    visits: Visits
    clients: list[Indices]
    full_loads: list[Indices]


def route_day(
    travel: Travel, van: Van, sites: Indices, assignment: Indices, *, seed: Any = 0, time_limit: Any = None
) -> gpd.GeoDataFrame:
    """A row for each round of a day drawn by ``seed``. ``assignment`` is each client's site, or -1.

    The columns are ``site``, ``van``, ``stops``, ``minutes``, ``km``, ``visits`` and the line.
    ``attrs["finished"]`` is False if ``time_limit`` or Ctrl-C cut the search short.
    """
    control = make_control(time_limit=_SECONDS if time_limit is None else time_limit, seed=seed)
    import_pyvrp()
    roads = VanRoads.of(travel)
    daily = np.where(assignment >= 0, travel.weights / van.days, 0.0)
    if (total := daily.sum()) > _MOST_STOPS:
        raise LimitError(
            f"A day has {figure(total)} stops, and at most {_MOST_STOPS:,} can be routed. If the weights "
            f"cover more than {figure(van.days)} working day(s), give the van's days (--van-days); "
            "otherwise route a smaller area."
        )
    stops = draw_stops(daily, np.random.default_rng(control.seed))
    with stage("Routing a day's rounds") as update, control.catching_interrupt():
        backwards, depots = roads.graph.reversed(), []
        neighbours = min(_NODES_SEARCHED / roads.graph.node_count, _PAIRS_KEPT / max(total, 1))
        neighbours = int(np.clip(neighbours, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        for number, site in enumerate(sites.tolist()):
            update(f"drives between stops, depot {number + 1} of {len(sites)}")
            clients = indices(np.flatnonzero((assignment == site) & (stops > 0)))
            if len(clients):
                day = np.repeat(clients, stops[clients])
                count = _FEWEST_NEIGHBOURS if control.expired else neighbours
                depots.append(_depot(travel, roads, backwards, van, site, day, count))
        rounds, finished = _search(depots, van, control.keeping_back(_seconds_to_trace(roads)), update)
        update("tracing the rounds")
        frame = _frame(travel, roads, backwards, van, rounds)
    frame.attrs["finished"] = finished
    return frame


def _seconds_to_trace(roads: VanRoads) -> float:
    return 4e-6 * roads.graph.node_count


def _depot(
    travel: Travel, roads: VanRoads, backwards: Graph, van: Van, site: int, day: Indices, neighbours: int
) -> _Depot:
    """``day`` has the demand row of each of the depot's stops."""
    day = day[np.argsort(roads.client_node[day], kind="stable")]
    nodes, first = np.unique(roads.client_node[day], return_index=True)
    home = roads.site_node[[site]]
    out = _from_one(roads.graph, home, roads.arrival[nodes])
    back = _from_one(backwards, roads.arrival[home], nodes)
    spare = van.shift_minutes - out - back
    if (too_far := spare < van.stop_minutes - _SHIFT_TOLERANCE * van.shift_minutes).any():
        point, depot = travel.demand["id"].iloc[day[first[too_far][0]]], travel.candidates["id"].iloc[site]
        raise InputError(
            f"On the roads, demand '{point}' cannot be served from '{depot}' within a shift of "
            f"{figure(van.shift_minutes)} minutes, though by the travel table it can. Correct the table or "
            "the roads, or lengthen shift_minutes."
        )
    fitting = spare // van.stop_minutes if van.stop_minutes else np.full(len(nodes), np.inf)
    full = np.clip(fitting, 1, min(van.capacity, _MOST_STOPS)).astype(int)
    clients, full_loads, place = [], [], []
    for at, here in enumerate(np.split(day, first[1:])):
        direct, bundle = len(here) - len(here) % full[at], max(1, int(_BUNDLE * full[at]))
        full_loads += list(here[:direct].reshape(-1, full[at]))
        bundles = [here[start : start + bundle] for start in range(direct, len(here), bundle)]
        clients += bundles
        place += [at] * len(bundles)
    near = nearest_targets(roads.graph, nodes[place], roads.arrival[nodes[place]], neighbours)
    lonlat = roads.lonlat[day[first[place]]]
    xy = np.column_stack(roads.streets.local_projection().transform(*lonlat.T.tolist()))
    stops = np.array([len(bundle) for bundle in clients], np.int64)
    return _Depot(site, Visits(stops, out[place], back[place], near, xy), clients, full_loads)


def _from_one(graph: Graph, source: Indices, targets: Indices) -> Floats:
    found, minutes = nearest_targets(graph, source, targets, len(targets)), np.full(len(targets) + 1, np.inf)
    minutes[found.target[0]] = found.cost[0]
    return minutes[:-1]


def _search(
    depots: list[_Depot], van: Van, control: Control, update: Update
) -> tuple[dict[int, list[Indices]], bool]:
    """For each site, its rounds as the demand row of each stop; and whether every search ran to its end."""
    groups = [
        (depot, group)
        for depot in depots
        if depot.clients
        for group in nearby_groups(depot.visits, savings_rounds(depot.visits, van))
    ]
    groups.sort(key=lambda item: -sum(map(len, item[1])))
    sizes = np.array([sum(map(len, group)) for _, group in groups])
    from_here = np.cumsum(sizes[::-1])[::-1]

    def improve(number: int) -> tuple[list[Indices], bool]:
        update(f"improving rounds, group {number + 1} of {len(groups)}")
        (depot, group), share = groups[number], min(1, thread_count() * sizes[number] / from_here[number])
        return improved(depot.visits, group, van, control.for_step(share_of_time=share))

    with warnings.catch_warnings():
        # The first rounds are feasible, so it does no harm if PyVRP finds few others that are.
        warnings.simplefilter("ignore", import_pyvrp().exceptions.PenaltyBoundWarning)
        results = in_threads(improve, range(len(groups)))
    rounds = {depot.site: list(depot.full_loads) for depot in depots}
    for (depot, _), (found, _) in zip(groups, results, strict=True):
        rounds[depot.site] += [np.concatenate([depot.clients[visit] for visit in made]) for made in found]
    return rounds, all(finished for _, finished in results)


def _frame(
    travel: Travel, roads: VanRoads, backwards: Graph, van: Van, rounds: dict[int, list[Indices]]
) -> gpd.GeoDataFrame:
    split, lines, ids, rows = roads.split, _Lines(roads), travel.demand["id"].astype(str).to_numpy(), []
    for site, of_site in rounds.items():
        paths = _paths(roads, backwards, int(roads.site_node[site]), of_site)
        stops = np.array([len(made) for made in of_site])
        minutes = van.stop_minutes * stops + [split.minutes[arcs].sum() for arcs in paths]
        vans = pack_shifts(minutes, van.shift_minutes)
        for at in np.lexsort((-minutes, vans)):
            visits = " > ".join(ids[of_site[at]])
            line = lines.along(paths[at], roads.lonlat[of_site[at][0]])
            rows.append((site, vans[at], stops[at], minutes[at], split.km[paths[at]].sum(), visits, line))
    types = {"site": int, "van": int, "stops": int, "minutes": float, "km": float, "visits": str}
    frame = pd.DataFrame(rows, columns=[*types, "geometry"]).astype(types)
    frame["site"] = travel.candidates["id"].array.take(frame["site"].to_numpy())
    return gpd.GeoDataFrame(frame, geometry="geometry", crs="EPSG:4326")


def _paths(roads: VanRoads, backwards: Graph, home: int, rounds: list[Indices]) -> list[Indices]:
    """The arcs of each round. The drives home are searched backwards, so that one search finds them all."""
    nodes = [roads.client_node[made] for made in rounds]
    starts = indices(np.concatenate([[home, *made[:-1]] for made in nodes]))
    legs = iter(shortest_paths(roads.graph, starts, roads.arrival[np.concatenate(nodes)]))
    last = indices([made[-1] for made in nodes])
    returns = shortest_paths(backwards, np.full_like(last, roads.arrival[home]), last)
    paths = (
        np.concatenate([*(next(legs) for _ in made), back[::-1]])
        for made, back in zip(nodes, returns, strict=True)
    )
    return [arcs[arcs < len(roads.split.tail)] for arcs in paths]


class _Lines:
    """Linear referencing on all the streets' shapes, laid end to end with a gap between each two."""

    def __init__(self, roads: VanRoads) -> None:
        self._split, shape, self._start = roads.split, roads.streets.shape_lonlat, roads.streets.shape_start
        steps = np.append(0, step_km(shape))
        steps[self._start[:-1]] = 1
        self._measure, self._lonlat = np.cumsum(steps), np.ascontiguousarray(shape.T)

    def along(self, arcs: Indices, place: Floats) -> shapely.LineString:
        """A round that drives nowhere is a line of no length at ``place``."""
        split, measure = self._split, self._measure
        arcs = arcs[split.street[arcs] >= 0]
        if not len(arcs):
            return shapely.LineString([place, place])
        first, last = (
            measure[self._start[split.street[arcs]]],
            measure[self._start[split.street[arcs] + 1] - 1],
        )
        start, end = (first * (1 - share[arcs]) + last * share[arcs] for share in (split.start, split.end))
        low = np.searchsorted(measure, np.minimum(start, end), "right")
        bends = np.maximum(np.searchsorted(measure, np.maximum(start, end), "left") - low, 0)
        # Each arc gives its bends and then its end.
        arc, step = subdivided(bends + 1)
        bend = low[arc] + np.where((start < end)[arc], step, bends[arc] - 1 - step)
        points = np.append(start[0], np.where(step < bends[arc], measure.take(bend, mode="clip"), end[arc]))
        return shapely.LineString(
            np.column_stack([np.interp(points, measure, axis) for axis in self._lonlat])
        )
