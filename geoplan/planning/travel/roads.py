"""Roads as a travel source: trips are shortest paths between the snapped points."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Indices
from geoplan._util.kernels import thread_count
from geoplan._util.progress import stage
from geoplan._util.text import counted
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import as_matrix
from geoplan.engine.costs.roads import RoadCosts
from geoplan.errors import LimitError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import Placement
from geoplan.ingest.tables.table import MAX_ROWS
from geoplan.planning.travel.base import UNITS, Pairs, Travel
from geoplan.routing.graph import Graph

# The least that a search holds, however few travel costs it keeps at a time.
_BYTES_PER_CLIENT = 400
_BYTES_PER_SITE = 200
_BYTES_PER_NODE_AND_THREAD = 60
# Sites × nodes: about a third of a second of shortest paths.
_QUICKLY_SEARCHED = 4_000_000
_SECONDS_TO_CONCLUDE_PER_NODE = 3.5e-6


class RoadTravel(Travel):
    roads: RoadNetwork
    why_left_out = "lies too far from a road: correct its coordinates, or raise max_snap"
    how_placed = "lies within max_snap of a road"
    how_reached, how_to_link = "by road", "Check the coordinates, or load roads that link them."

    def __init__(self, placement: Placement, metric: str, direction: str) -> None:
        super().__init__(placement.places, metric, direction)
        self.placement = placement
        # Weights have no part in the trips, so a study's variants often share these, by direction.
        same_trips = (placement.graph, metric, placement.demand.node, placement.candidates.node)
        self._matrices: dict[str, Costs] = self.places.reader.memo.get("matrices", same_trips, dict)
        self._on_graph: dict[tuple[str, str, str], RoadCosts] = {}

    @property
    def on_roads(self) -> Self:
        return self

    @cached_property
    def graph(self) -> Graph:
        split = self.placement.graph
        return Graph.from_arcs(split.node_count, split.tail, split.head, getattr(split, UNITS[self.metric]))

    @property
    def road_costs(self) -> RoadCosts:
        return self.between("candidates", "demand", self.direction)

    def nodes(self, group: str) -> Indices:
        """Where trips from the places of a group start."""
        if group == "junctions":
            return np.arange(len(self.roads._streets.junction_id), dtype=np.int32)
        self._check_given(group)
        return self.placement.groups[group].node

    def between(self, sites: str, clients: str, direction: str) -> RoadCosts:
        if (key := (sites, clients, direction)) not in self._on_graph:
            ends = self.nodes(clients), self.nodes(sites), direction
            # Costs that are made from others share their reversed graphs.
            first = next(iter(self._on_graph.values()), None)
            arrival = self.placement.graph.arrival
            self._on_graph[key] = first.between(*ends) if first else RoadCosts(self.graph, *ends, arrival)
        return self._on_graph[key]

    def costs(
        self, control: Control | None = None, *, one_search: bool = False, direction: str | None = None
    ) -> Costs:
        """One search looks at few pairs, so it ends sooner on the graph than a large matrix could be filled.

        It does not use a matrix that happens to be there, lest its plan depend on the questions before it.
        """
        direction = direction or self.direction
        on_graph = self.between("candidates", "demand", direction)
        if control is None:
            return on_graph
        self.check_memory(control.memory)
        if one_search and self._quicker_on_the_graph(direction):
            return on_graph
        if direction not in self._matrices:
            with stage("Finding travel costs"):
                costs = as_matrix(on_graph, control)
            if costs is on_graph:
                return costs
            self._matrices[direction] = costs
        return self._matrices[direction]

    def _quicker_on_the_graph(self, direction: str) -> bool:
        """Not for round trips, whose searches prune poorly, nor where few clients fill a matrix quickly."""
        clients, sites = len(self.demand), len(self.candidates)
        large = sites * self.placement.graph.node_count > _QUICKLY_SEARCHED
        return large and direction != "round-trip" and 2 * clients >= sites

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
        places, positions = self.places.with_sites(table)
        return type(self)(Placement(places), self.metric, self.direction), positions

    def measures(self, assignment: Indices) -> dict[str, Any]:
        """All are of the same path, the best by the metric."""
        costs = self.between("candidates", "demand", self.direction)
        measures = self._measured(costs, assignment)
        if (ferry := self.placement.graph.ferry) is not None:
            measures["ferry"] = (costs.trips(assignment, ferry.astype(np.float64))[1] > 0) & (assignment >= 0)
        return measures

    def _measured(self, costs: RoadCosts, assignment: Indices) -> dict[str, Any]:
        other = "km" if self.metric == "time" else "minutes"
        travel, along = costs.trips(assignment, getattr(self.placement.graph, other))
        return {UNITS[self.metric]: travel, other: along}

    def pairs(self, sites: str, clients: str) -> Pairs:
        costs = self.between(sites, clients, self.direction)
        count, width = costs.shape
        if count * width > MAX_ROWS:
            raise LimitError(
                f"A table of {width:,} by {count:,} places would pass the limit of {MAX_ROWS:,} rows. Give "
                "fewer candidates, or merge the demand."
            )
        found = [self._measured(costs, np.full(count, site, np.int32)) for site in range(width)]
        measures = {unit: np.concatenate([each[unit] for each in found]) for unit in UNITS.values()}
        reached = np.flatnonzero(np.isfinite(measures[UNITS[self.metric]]))
        return Pairs(*np.divmod(reached, count), {unit: each[reached] for unit, each in measures.items()})

    def trip_keys(self) -> NDArray[Any]:
        return self.placement.demand.node
