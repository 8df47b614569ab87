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
from geoplan.planning.travel.base import UNITS, Pairs, Travel
from geoplan.planning.travel.roads import RoadTravel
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

    def turned(self, given: str, wanted: str, roads: Mapping[str, Costs]) -> "Leg":
        """The same pairs in the ``wanted`` direction, estimated with the outbound and inbound ``roads``.

        A round trip is divided as the roads divide it. A missing way is the roads', scaled by how the table
        compares with them in all. Where the roads have no route, both ways are taken to be alike.
        """
        site, client, measures = self.pairs()
        trip, way = measures[self.unit], wanted if given == "round-trip" else given
        known = _at_pairs(roads[way], site, client)
        other = _at_pairs(roads["inbound" if way == "outbound" else "outbound"], site, client)
        routed = np.isfinite(known + other) & (known + other > 0)
        known, other = known[routed], other[routed]
        if given == "round-trip":
            found = trip / 2
            found[routed] = trip[routed] * known / (known + other)
        else:
            found = trip.copy()
            found[routed] = other * (trip[routed].sum() / known.sum() if known.any() else 1.0)
            found += trip * (wanted == "round-trip")
        index = csr_array((np.arange(1, len(trip) + 1), (client, site)), self.index.shape)
        return Leg(index, {self.unit: found}, self.unit)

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


def _at_pairs(costs: Costs, site: Indices, client: Indices) -> Floats:
    found, (clients, sites) = np.empty(len(site)), costs.shape
    step = max(1, _LARGEST_MATRIX // clients)
    for first in range(0, sites, step):
        block = costs.dense(np.arange(first, min(first + step, sites), dtype=np.int32))
        here = (site >= first) & (site < first + step)
        found[here] = block[client[here], site[here] - first]
    return found


class TableTravel(Travel):
    """``legs`` has the table's trips by their name in ``LEGS``, or a phrase on why it has none."""

    why_left_out = "has no trip in the travel table: add its trips"
    how_placed = "has trips in the travel table"
    how_reached, how_to_link = "in the travel table", "Add those trips to the travel table."

    def __init__(self, places: Places, legs: Mapping[str, Leg | str], metric: str, direction: str) -> None:
        super().__init__(places, metric, direction)
        self._legs, self._name = legs, places.settings["travel"]
        delivery = legs["delivery"]
        assert isinstance(delivery, Leg)
        self._delivery = delivery
        self._other_ways: dict[tuple[str, str, str], Leg] = {}
        self._routed: dict[frozenset[str], RoadTravel | str] = {}

    @property
    def on_roads(self) -> RoadTravel | None:
        found = self._by_road(*self.places.groups())
        return None if isinstance(found, str) else found

    def costs(
        self, control: Control | None = None, *, one_search: bool = False, direction: str | None = None
    ) -> Costs:
        if control is not None:
            self.check_memory(control.memory)
        return self.between("candidates", "demand", direction or self.direction)

    def between(self, sites: str, clients: str, direction: str) -> Costs:
        leg = self._leg(sites, clients, direction)
        return leg.costs if isinstance(leg, Leg) else leg.between(sites, clients, direction)

    def measures(self, assignment: Indices) -> dict[str, Any]:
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

    def trip_keys(self) -> NDArray[Any]:
        index = self._delivery.index
        return np.array(index.data[index.indptr[:-1]])

    def _leg(self, sites: str, clients: str, direction: str) -> Leg | RoadTravel:
        """The table's trips between two kinds of place; failing those, the roads'."""
        groups = {sites, clients} - {"junctions"}
        for group in groups:
            self._check_given(group)
        leg = next((self._legs[name] for name, ends in LEGS.items() if ends == (sites, clients)), None)
        if isinstance(leg, Leg) and direction == self.direction:
            return leg
        if isinstance(roads := self._by_road(*groups), str):
            lack = (
                leg or f"There are no trips between the {sites} and the {clients} in {self._name}. Omit them"
            )
            if isinstance(leg, Leg):
                lack = (
                    f"The trips of {self._name} are {self.direction}, but promise_direction or van asks for "
                    f"{direction} ones. If the table holds those, pass {spelled('direction', direction)}; "
                    "else leave that argument out"
                )
            raise InputError(f"{lack}, or {roads}.")
        if not isinstance(leg, Leg):
            return roads
        if (key := (sites, clients, direction)) not in self._other_ways:
            ways = {way: roads.between(sites, clients, way) for way in ("outbound", "inbound")}
            self._other_ways[key] = leg.turned(self.direction, direction, ways)
        return self._other_ways[key]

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
