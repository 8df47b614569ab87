"""Results as plain data: what a study fills in, the report shows and a saved folder holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanRecord:
    """One plan. Frames are in longitude and latitude, and the user's own columns follow those named here.

    Attributes
    ----------
    sites
        The open sites: ``id``, ``name``, ``status`` ("existing" or "new"), ``load``, ``capacity`` and
        ``utilisation`` (NaN without capacities), ``opening_cost``, ``transport_cost``, ``total_cost``,
        ``mean_travel`` and ``worst_travel`` (in the metric's unit), ``snap_m``.
    assignments
        One row for each served point, or piece of a polygon: ``id``, ``site``, ``weight``, ``km``,
        ``minutes``, ``cost``, ``snap_m``.
    unserved
        ``id``, ``weight``, ``reason``.
    candidates
        Every usable candidate: ``id``, ``name``, ``status`` (as the user gave it), ``chosen``.
    settings
        JSON values by argument name: all that is needed to repeat the run. ``network``, ``demand`` and
        ``candidates`` describe the inputs; ``task`` is "solve" or "evaluate".
    warnings
        Whole sentences about the data and the run.
    details
        Stage sizes and seconds, as JSON values. ``stopped`` says why the search ended.
    find_streets
        Gives the streets: lines with ``road_class``, ``site`` (the serving site's id, or missing) and
        ``travel``. Deferred, like ``find_alternatives``, because most plans of a sweep are never drawn.
    find_alternatives
        Gives, for each open site, rows of ``site``, ``replacement`` (an id; missing for "no replacement"),
        ``replacement_name``, ``added_cost`` (in the objective's unit; ``inf`` if the constraints can then
        not be met) and ``added_unserved`` (weight).
    """

    objective: float
    lower_bound: float
    served_weight: float
    unserved_weight: float
    sites: gpd.GeoDataFrame
    assignments: gpd.GeoDataFrame
    unserved: gpd.GeoDataFrame
    candidates: gpd.GeoDataFrame
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    details: dict[str, Any]
    find_streets: Callable[[], gpd.GeoDataFrame]
    find_alternatives: Callable[[], pd.DataFrame]

    @property
    def gap(self) -> float:
        """The share of the objective that a better plan could save, at most."""
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRecord:
    """Plans for several numbers of sites.

    ``table`` has a row for each k: ``k``, ``opening_cost``, ``transport_cost``, ``total_cost``,
    ``objective``, ``lower_bound``, ``gap``, ``mean_travel``, ``worst_travel``, ``served_share`` (within
    ``max_travel``, if one is set), ``saving`` (per further site, against the row before), ``cheapest`` and
    ``note`` (why a k has no plan).
    """

    table: pd.DataFrame
    plans: Mapping[int, PlanRecord]


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonRecord:
    """Plans side by side, each against the first.

    ``table`` has a row for each plan, indexed by its name: ``sites``, ``opening_cost``, ``transport_cost``,
    ``total_cost``, ``unserved_cost`` (the penalty), ``saving``, ``saving_share``, ``opened`` and ``closed``
    (lists of ids), ``moved_weight``, ``mean_travel``, ``worst_travel``, ``mean_travel_change``,
    ``served_weight``, ``unserved_weight``.
    """

    table: pd.DataFrame
    plans: Mapping[str, PlanRecord]
