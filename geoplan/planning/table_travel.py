"""The user's own table as a travel source: its values are the whole trips, by id."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from geoplan._util.arrays import Floats, Indices
from geoplan._util.text import counted
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.costs.roads import RoadCosts
from geoplan.errors import InputError, LimitError
from geoplan.ingest.placement import Placement, Places
from geoplan.ingest.tables.options import spelled
from geoplan.ingest.tables.table import listed, quoted
from geoplan.ingest.tables.travel import LEGS
from geoplan.planning.road_travel import RoadTravel
from geoplan.planning.travel import UNITS, Pairs, Travel
from geoplan.routing.graph import Graph

# A table with fewer than this share of the pairs, and more pairs than this, is not filled out to a matrix.
_SPARSE_SHARE, _LARGEST_MATRIX = 0.2, 32_000_000
_BYTES_PER_CLIENT, _BYTES_PER_TRIP = 400, 8


class Leg:
    """The trips between two kinds of place. ``index[client, site]`` is 1 + the trip's position, or 0."""

    def __init__(self, index: csr_array, measures: Mapping[str, Floats], unit: str) -> None:
        self.index, self.measures, self.unit = index, measures, unit

    def pairs(self) -> Pairs:
        found = self.index.tocoo()
        return Pairs(
            found.col, found.row, {name: each[found.data - 1] for name, each in self.measures.items()}
        )

    @cached_property
    def costs(self) -> Costs:
        (clients, sites), (site, client, measures) = self.index.shape, self.pairs()
        if clients * sites > max(_LARGEST_MATRIX, len(site) / _SPARSE_SHARE):
            # A graph with one arc for each trip holds only the pairs that there are.
            graph = Graph.from_arcs(clients + sites, clients + site, client, measures[self.unit])
            return RoadCosts(
                graph, np.arange(clients, dtype=np.int32), clients + np.arange(sites, dtype=np.int32)
            )
        matrix = np.full((clients, sites), np.inf)
        matrix[client, site] = measures[self.unit]
        return MatrixCosts(matrix)


class TableTravel(Travel):
    """``legs`` has the table's trips by their name in ``LEGS``, or a phrase on why it has none."""

    why_left_out = "has no trip in the travel table: add its trips"

    def __init__(self, places: Places, legs: Mapping[str, Leg | str], metric: str, direction: str) -> None:
        super().__init__(places, metric, direction)
        self._legs, self._name = legs, places.settings["travel"]
        delivery = legs["delivery"]
        assert isinstance(delivery, Leg)
        self._delivery = delivery
        self._routed: dict[frozenset[str], RoadTravel | str] = {}

    @property
    def on_roads(self) -> RoadTravel | None:
        found = self._by_road(*self.places.groups())
        return None if isinstance(found, str) else found

    def costs(
        self, control: Control | None = None, *, one_search: bool = False, direction: str | None = None
    ) -> Costs:
        if direction not in (None, self.direction):
            return self._other_way(direction).costs(control, one_search=one_search, direction=direction)
        if control is not None:
            self.check_memory(control.memory)
        return self._delivery.costs

    def between(self, sites: str, clients: str, direction: str) -> Costs:
        leg = self._leg(sites, clients, direction)
        return leg.costs if isinstance(leg, Leg) else leg.between(sites, clients, direction)

    def measures(self, assignment: Indices, direction: str | None = None) -> dict[str, Any]:
        if direction not in (None, self.direction):
            return self._other_way(direction).measures(assignment, direction)
        served = np.flatnonzero(assignment >= 0)
        trip = np.zeros(len(assignment), np.int64)
        if served.size:
            trip[served] = self._delivery.index[served, assignment[served]]
        known = {
            name: np.where(trip > 0, each[trip - 1], np.inf) for name, each in self._delivery.measures.items()
        }
        return {name: known.get(name, np.full(len(trip), np.nan)) for name in UNITS.values()}

    def pairs(self, sites: str, clients: str) -> Pairs:
        leg = self._leg(sites, clients, self.direction)
        return leg.pairs() if isinstance(leg, Leg) else leg.pairs(sites, clients)

    def with_sites(self, table: Any) -> tuple[Self, Indices]:
        places, positions = self.places.with_sites(table)
        return type(self)(places, self._legs, self.metric, self.direction), positions

    def description(self) -> dict[str, str]:
        return {"Travel table": f"{self._name}: {counted(self._delivery.index.nnz, 'trip')}"}

    def check_memory(self, memory: float) -> None:
        trips = self._delivery.index.nnz
        if (needed := _BYTES_PER_CLIENT * len(self.demand) + _BYTES_PER_TRIP * trips) > memory:
            raise LimitError(
                f"The {counted(trips, 'trip')} of {self._name} need at least {needed / 1e9:.3g} GB, but the "
                f"memory budget is {memory / 1e9:.3g} GB. Raise it with memory= (--memory), or leave out the "
                "longest trips."
            )

    def _trip_keys(self) -> NDArray[Any]:
        index = self._delivery.index
        return np.array(index.data[index.indptr[:-1]])

    def _other_way(self, direction: str | None) -> RoadTravel:
        leg = self._leg("candidates", "demand", direction)
        assert isinstance(leg, RoadTravel)
        return leg

    def _leg(self, sites: str, clients: str, direction: str | None) -> Leg | RoadTravel:
        """The table's trips between two kinds of place; failing those, the roads'."""
        groups = {sites, clients} - {"junctions"}
        for group in groups:
            self._check_given(group)
        leg = next((self._legs[name] for name, ends in LEGS.items() if ends == (sites, clients)), None)
        if direction != self.direction:
            lack = (
                f"The trips of {self._name} are {self.direction}, but promise_direction or van asks for "
                f"{direction} ones. If the table holds those, pass {spelled('direction', str(direction))}; "
                "else leave that argument out"
            )
        elif isinstance(leg, Leg):
            return leg
        else:
            lack = (
                leg or f"There are no trips between the {sites} and the {clients} in {self._name}. Omit them"
            )
        if isinstance(found := self._by_road(*groups), str):
            raise InputError(f"{lack}, or {found}.")
        return found

    def _by_road(self, *groups: str) -> RoadTravel | str:
        """The places of these groups on the roads, or else what the user must do to put them there."""
        if self.roads is None:
            return "give roads as well, to route those trips"
        if (wanted := frozenset(groups)) not in self._routed:
            places = self.places.snapped(wanted)
            self._routed[wanted] = _off_the_roads(places) or RoadTravel(
                Placement(replace(places, notes=())), self.metric, self.direction
            )
        return self._routed[wanted]


def _off_the_roads(places: Places) -> str | None:
    for group, rows in places.groups().items():
        if not rows.on_road.all():
            ids = listed([quoted(each) for each in pd.unique(rows.frame["id"][~rows.on_road])])
            return f"give {ids} of the {group} coordinates within max_snap of the roads, to route those trips"
    return None
