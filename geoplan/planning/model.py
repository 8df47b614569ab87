"""Demand and candidates on the roads, as the engine sees them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats
from geoplan._util.kernels import thread_count
from geoplan._util.progress import stage
from geoplan._util.text import counted
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import kept
from geoplan.engine.costs.roads import RoadCosts
from geoplan.engine.request import Names
from geoplan.errors import LimitError
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import Placement
from geoplan.routing.graph import Graph

UNITS = {"time": "minutes", "distance": "km"}
DIRECTIONS = ("outbound", "inbound", "round-trip")

# The least that a search holds, however few travel costs it keeps at a time.
_BYTES_PER_CLIENT = 400
_BYTES_PER_SITE = 200
_BYTES_PER_NODE_AND_THREAD = 60
# Sites × nodes: about a third of a second of shortest paths.
_QUICKLY_SEARCHED = 4_000_000
_SECONDS_TO_CONCLUDE_PER_NODE = 3.5e-6


@dataclass(eq=False, kw_only=True)
class Model:
    """Everything that is the same for every question of a study. Travel costs are found once, when needed."""

    roads: RoadNetwork
    placement: Placement
    metric: str
    direction: str
    rate: float
    scheme_cache: dict[Any, Any] = field(default_factory=dict, init=False)
    _matrix: Costs | None = field(default=None, init=False)

    @cached_property
    def weights(self) -> Floats:
        return np.array(self.placement.demand.frame["weight"], np.float64)

    @cached_property
    def off_road_weight(self) -> float:
        """Demand that the engine never sees, and that every plan leaves unserved."""
        return float(self.placement.off_road["weight"].sum())

    @cached_property
    def names(self) -> Names:
        sites, clients = self.placement.candidates.frame["id"], self.placement.demand.frame["id"]
        return Names(sites.tolist(), clients.tolist(), UNITS[self.metric], self.off_road_weight)

    @cached_property
    def road_costs(self) -> RoadCosts:
        split = self.placement.graph
        graph = Graph.from_arcs(split.node_count, split.tail, split.head, getattr(split, UNITS[self.metric]))
        return RoadCosts(graph, self.placement.demand.node, self.placement.candidates.node, self.direction)

    def costs(self, control: Control, *, one_search: bool = False) -> Costs:
        """The quickest form of the travel costs that the memory allows.

        One search looks at few pairs, so it ends sooner on the graph than a large matrix could be filled. It
        does not use a matrix that happens to be there, lest its plan depend on the questions before it.
        """
        self.check_memory(control.memory)
        if one_search and self._quicker_on_the_graph:
            return self.road_costs
        if self._matrix is None:
            with stage("Finding travel costs"):
                costs = kept(self.road_costs, control)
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
        """Roughly what it takes to check and cost a plan once it is chosen."""
        legs = 2 if self.direction == "round-trip" else 1
        return _SECONDS_TO_CONCLUDE_PER_NODE * legs * self.placement.graph.node_count

    def check_memory(self, memory: float) -> None:
        clients, sites = len(self.weights), len(self.placement.candidates.frame)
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
