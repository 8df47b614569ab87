"""A travel source: the demand, the candidates, and the trips between them, wherever those come from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.request import Names
from geoplan.errors import InputError
from geoplan.ingest.placement import Places
from geoplan.ingest.tables.table import as_text
from geoplan.ingest.tables.travel import LEGS

UNITS = {"time": "minutes", "distance": "km"}
DIRECTIONS = ("outbound", "inbound", "round-trip")
# Named as on the command line, since the tables have a CRS and layers of their own.
_ROAD_SETTINGS = {"crs": "network_crs", "layer": "network_layer"}


class Pairs(NamedTuple):
    """Trips, by the positions of their ends, with their ``km`` or ``minutes`` or both."""

    site: NDArray[Any]
    client: NDArray[Any]
    measures: dict[str, Floats]


class Travel(ABC):
    """All that a study asks of its source of trips. It is the same for every question.

    What a source cannot give, it refuses with an `InputError` that names the remedy.

    Attributes
    ----------
    demand, candidates
        The rows and the columns of the engine's costs, as ``ingest.placement.Places`` describes them.
    supply, competitors
        Frames like the candidates, or ``None``. The supply has a ``share``, NaN if the user gave none.
    today, disallowed
        Which candidates are today's depots, and which ``allowed`` bars from being new sites.
    unplaced, unplaced_sites
        Demand (``id``, ``weight``, ``reason``) and candidates' ids that the engine never sees.
    why_left_out, how_placed, how_reached, how_to_link
        For messages: what is wrong with one of ``unplaced_sites``, with the remedy; what holds for the
        demand that is placed; where trips are sought; and the remedy where there is none.
    roads
        The network, if there is one, though the trips may come from a table.
    notes, settings
        Warnings about the inputs, and the arguments that describe them as JSON values.
    arguments, inputs
        The arguments as they were given, and the files among them.
    """

    why_left_out: str
    how_placed: str
    how_reached: str
    how_to_link: str

    def __init__(self, places: Places, metric: str, direction: str) -> None:
        sites, roads = places.sites, places.reader.roads
        self.places, self.roads, self.metric, self.direction = places, roads, metric, direction
        self.demand: gpd.GeoDataFrame = places.demand.frame
        self.candidates: gpd.GeoDataFrame = sites.candidates.frame
        self.supply: gpd.GeoDataFrame = sites.supply and sites.supply.frame
        self.competitors: gpd.GeoDataFrame = sites.competitors and sites.competitors.frame
        self.today, self.disallowed = sites.among(sites.today_ids), sites.among(sites.disallowed_ids)
        self.unplaced, self.unplaced_sites = places.unplaced, sites.left_out
        self.notes = (*(roads._notes if roads else ()), *places.notes)
        of_roads = roads._settings if roads else {}
        self.settings: Mapping[str, Any] = {
            "network": roads._source if roads else None,
            **{_ROAD_SETTINGS.get(name, name): value for name, value in of_roads.items()},
            **places.settings,
        }
        self.arguments: Mapping[str, Any] = {}
        self.inputs: tuple[Path, ...] = ()

    @property
    @abstractmethod
    def on_roads(self) -> Any:
        """A ``RoadTravel`` of the same rows, or ``None`` unless there are roads and every row is on them."""

    @abstractmethod
    def costs(
        self, control: Control | None = None, *, one_search: bool = False, direction: str | None = None
    ) -> Costs:
        """The trips in the metric's unit: with a ``control``, in the quickest form that its memory allows."""

    @abstractmethod
    def between(self, sites: str, clients: str, direction: str) -> Costs:
        """The trips between two of "candidates", "demand", "supply", "competitors" and "junctions"."""

    @abstractmethod
    def measures(self, assignment: Indices) -> dict[str, Any]:
        """``km`` and ``minutes`` of each client's trip to its site, and ``ferry`` where there are any."""

    @abstractmethod
    def pairs(self, sites: str, clients: str) -> Pairs:
        """Every trip that can be made between two kinds of place."""

    @abstractmethod
    def with_sites(self, table: Any) -> tuple[Self, Indices]:
        """A source that has the rows of ``table`` among its candidates, and their positions there."""

    @abstractmethod
    def description(self) -> dict[str, str]:
        """A line about the source, under its heading."""

    @abstractmethod
    def check_memory(self, memory: float) -> None:
        """Refuse a search that cannot fit in this many bytes."""

    def table(self) -> pd.DataFrame:
        """The long table of trips that ``travel`` reads."""
        frames, legs = {name: rows.frame for name, rows in self.places.groups().items()}, {}
        parts, listed = self._parts()
        for leg, (sites, clients) in LEGS.items():
            if sites not in frames:
                continue
            site, client, measures = self.pairs(sites, clients)
            order = np.lexsort((client, site))
            order = order[listed[client[order]]] if clients == "demand" else order
            site, client = site[order], client[order]
            legs[leg] = pd.DataFrame(
                {
                    "site": frames[sites]["id"].array.take(site),
                    "demand": frames[clients]["id"].array.take(client),
                }
                | {unit: measures[unit][order] for unit in UNITS.values() if unit in measures}
                | {heading: values[client] for heading, values in parts.items() if clients == "demand"}
            )
        if len(legs) == 1:
            return legs["delivery"]
        table = pd.concat([rows.assign(leg=leg) for leg, rows in legs.items()], ignore_index=True)
        return table.assign(
            **{h: as_text(table[h]).astype("str") for h in ("site", "demand") if table[h].dtype == object}
        )

    def _parts(self) -> tuple[dict[str, NDArray[Any]], NDArray[Any]]:
        """The columns that tell apart the clients with one id, and which clients a table must list."""
        ids, row, share, _ = self.places.origin
        group, parts = pd.factorize(as_text(ids))[0], {}
        is_split = bool((share < 1).any())
        # Rows with one id need no number if they all have the same trips.
        keys = np.full(len(ids), -1)
        keys[row] = self.trip_keys()
        repeats = np.bincount(group)[group] > 1
        if repeats.any() and (is_split or pd.Series(keys).groupby(group).nunique().max() > 1):
            parts["demand_row"] = (pd.Series(group).groupby(group).cumcount().to_numpy() + 1)[row]
        if is_split:
            parts |= {"piece": pd.Series(row).groupby(row).cumcount().to_numpy() + 1, "piece_share": share}
        return parts, np.ones(len(row), bool) if parts else ~pd.Series(group[row]).duplicated().to_numpy()

    @abstractmethod
    def trip_keys(self) -> NDArray[Any]:
        """A number for each client, the same only for those with the same trips."""

    def _check_given(self, group: str) -> None:
        if group not in self.places.groups():
            raise InputError(f"The study has no {group}. Give a table of them as {group} (--{group}).")

    @property
    def seconds_to_conclude(self) -> float:
        """Roughly what it takes to check and cost a plan once it is chosen."""
        return 0.0

    @cached_property
    def weights(self) -> Floats:
        return np.array(self.demand["weight"], np.float64)

    @cached_property
    def unplaced_weight(self) -> float:
        return float(self.unplaced["weight"].sum())

    @cached_property
    def names(self) -> Names:
        sites, clients = self.candidates["id"].tolist(), self.demand["id"].tolist()
        return Names(sites, clients, UNITS[self.metric], self.unplaced_weight)
