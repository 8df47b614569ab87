"""A travel source: the demand, the candidates, and the trips between them, wherever those come from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import geopandas as gpd
import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.request import Names, Request

UNITS = {"time": "minutes", "distance": "km"}
DIRECTIONS = ("outbound", "inbound", "round-trip")


class Travel(ABC):
    """All that a study asks of its source of trips. It is the same for every question.

    Attributes
    ----------
    demand, candidates
        The rows and the columns of the engine's costs, with the columns of ``ingest.placement.Placement``.
    unplaced, unplaced_sites
        Demand (``id``, ``weight``, ``reason``) and candidates' ids that the engine never sees.
    notes, settings
        Warnings about the inputs, and the arguments that describe them.
    """

    demand: gpd.GeoDataFrame
    candidates: gpd.GeoDataFrame
    unplaced: gpd.GeoDataFrame
    unplaced_sites: tuple[Any, ...]
    metric: str
    direction: str
    notes: tuple[str, ...]
    settings: Mapping[str, Any]

    @abstractmethod
    def costs(self, control: Control | None = None, *, one_search: bool = False) -> Costs:
        """The trips in the metric's unit: with a ``control``, in the quickest form that its memory allows."""

    @abstractmethod
    def measures(self, answer: Answer) -> dict[str, Floats]:
        """``km`` and ``minutes`` of each client's trip."""

    @abstractmethod
    def streets(self, request: Request, answer: Answer) -> gpd.GeoDataFrame:
        """The catchments, as ``PlanRecord.streets`` holds them."""

    @abstractmethod
    def with_sites(self, table: Any) -> tuple[Self, Indices]:
        """A source that has the rows of ``table`` among its candidates, and their positions there."""

    @abstractmethod
    def description(self) -> dict[str, str]:
        """A line about the source, under its heading."""

    @abstractmethod
    def check_memory(self, memory: float) -> None:
        """Refuse a search that cannot fit in this many bytes."""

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
