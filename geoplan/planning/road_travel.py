"""Roads as a travel source: trips are shortest paths between the snapped points."""

from functools import cached_property
from typing import Any, Self

import geopandas as gpd
import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan._util.kernels import thread_count
from geoplan._util.progress import stage
from geoplan._util.text import counted
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import as_matrix
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.request import Request
from geoplan.errors import LimitError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import Placement, with_sites
from geoplan.planning.lookup import ids_at
from geoplan.planning.travel import UNITS, Travel
from geoplan.routing.graph import Graph
from geoplan.routing.paths import shortest_forest

# Named as on the command line, since the tables have a CRS and layers of their own.
_ROAD_SETTINGS = {"crs": "network_crs", "layer": "network_layer"}

# The least that a search holds, however few travel costs it keeps at a time.
_BYTES_PER_CLIENT = 400
_BYTES_PER_SITE = 200
_BYTES_PER_NODE_AND_THREAD = 60
# Sites × nodes: about a third of a second of shortest paths.
_QUICKLY_SEARCHED = 4_000_000
_SECONDS_TO_CONCLUDE_PER_NODE = 3.5e-6


class RoadTravel(Travel):
    def __init__(self, roads: RoadNetwork, placement: Placement, metric: str, direction: str) -> None:
        self.roads, self.placement, self.metric, self.direction = roads, placement, metric, direction
        self.demand, self.candidates = placement.demand.frame, placement.candidates.frame
        self.unplaced, self.unplaced_sites = placement.off_road, placement.off_road_sites
        self.notes = (*roads._notes, *placement.notes)
        road_settings = {_ROAD_SETTINGS.get(name, name): value for name, value in roads._settings.items()}
        self.settings = {"network": roads._source, **road_settings, **placement.settings}
        self._matrix: Costs | None = None

    @cached_property
    def road_costs(self) -> RoadCosts:
        split = self.placement.graph
        graph = Graph.from_arcs(split.node_count, split.tail, split.head, getattr(split, UNITS[self.metric]))
        return RoadCosts(graph, self.placement.demand.node, self.placement.candidates.node, self.direction)

    def costs(self, control: Control | None = None, *, one_search: bool = False) -> Costs:
        """One search looks at few pairs, so it ends sooner on the graph than a large matrix could be filled.

        It does not use a matrix that happens to be there, lest its plan depend on the questions before it.
        """
        if control is None:
            return self.road_costs
        self.check_memory(control.memory)
        if one_search and self._quicker_on_the_graph:
            return self.road_costs
        if self._matrix is None:
            with stage("Finding travel costs"):
                costs = as_matrix(self.road_costs, control)
            if costs is self.road_costs:
                return costs
            self._matrix = costs
        return self._matrix

    @property
    def _quicker_on_the_graph(self) -> bool:
        """Not for round trips, whose searches prune poorly, nor where few clients fill a matrix quickly."""
        clients, sites = self.road_costs.shape
        large = sites * self.placement.graph.node_count > _QUICKLY_SEARCHED
        return large and self.direction != "round-trip" and 2 * clients >= sites

    @property
    def seconds_to_conclude(self) -> float:
        legs = 2 if self.direction == "round-trip" else 1
        return _SECONDS_TO_CONCLUDE_PER_NODE * legs * self.placement.graph.node_count

    def check_memory(self, memory: float) -> None:
        clients, sites = len(self.weights), len(self.candidates)
        fixed = _BYTES_PER_SITE * sites
        fixed += _BYTES_PER_NODE_AND_THREAD * thread_count() * self.placement.graph.node_count
        needed = fixed + _BYTES_PER_CLIENT * clients
        if needed > memory:
            fitting = int((memory - fixed) // _BYTES_PER_CLIENT)
            smaller = (
                f"merge the demand into at most {fitting:,} points" if fitting > 0 else "plan a smaller area"
            )
            raise LimitError(
                f"{counted(clients, 'demand point')} and {counted(sites, 'candidate')} on these roads need "
                f"at least {needed / 1e9:.3g} GB, but the memory budget is {memory / 1e9:.3g} GB. Raise it "
                f"with memory= (--memory), or {smaller}."
            )

    def description(self) -> dict[str, str]:
        return {"Roads": f"{self.roads._source}: {counted(len(self.roads._streets.junction_id), 'junction')}"}

    def with_sites(self, table: Any) -> tuple[Self, Indices]:
        placement, positions = with_sites(self.placement, self.roads, table)
        return type(self)(self.roads, placement, self.metric, self.direction), positions

    def measures(self, answer: Answer) -> dict[str, Floats]:
        """Both are of the same path, the best by the metric."""
        other = "km" if self.metric == "time" else "minutes"
        along = self.road_costs.trips(answer.assignment, getattr(self.placement.graph, other))[1]
        return {UNITS[self.metric]: answer.travel, other: along}

    def streets(self, request: Request, answer: Answer) -> gpd.GeoDataFrame:
        streets, roads = self.roads._streets, self.road_costs
        junctions = np.arange(len(streets.junction_id), dtype=np.int32)
        to_junctions = RoadCosts(roads.graph, junctions, roads.site_nodes, self.direction)
        if request.capacity is None:
            site, travel = to_junctions.nearest(answer.sites)
        else:
            site = self._site_of_nearest_demand(answer)[junctions]
            travel = to_junctions.trips(site, self.placement.graph.km)[0]
        ends = np.stack([streets.tail, streets.head])
        nearer = np.where(travel[streets.head] < travel[streets.tail], streets.head, streets.tail)
        middle: Floats = travel[ends].mean(axis=0)
        middle = np.where(np.isfinite(middle), middle, travel[nearer])
        reached = np.isfinite(middle)
        serving = np.where(reached & (travel[nearer] <= request.limit), site[nearer], -1)
        columns = {
            "road_class": streets.road_class,
            "site": ids_at(self.candidates["id"], serving),
            "travel": np.where(reached, middle, np.nan),
        }
        return gpd.GeoDataFrame(columns, geometry=streets.lines(), crs="EPSG:4326")

    def _site_of_nearest_demand(self, answer: Answer) -> Indices:
        """Capacities send demand past its nearest site, so each node follows the demand closest to it."""
        split = self.placement.graph
        both_ways = Graph.from_arcs(
            split.node_count,
            np.r_[split.tail, split.head],
            np.r_[split.head, split.tail],
            np.r_[split.km, split.km],
        )
        weighted = np.flatnonzero(self.weights > 0)
        source = shortest_forest(both_ways, self.placement.demand.node[weighted]).source
        sites: Indices = np.append(answer.assignment[weighted], -1).astype(np.int32)[source]
        return sites
