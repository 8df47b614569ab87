"""Results as plain data: what the planning layer fills in, the report shows and a saved folder holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from geoplan.engine.goals import GOALS
from geoplan.engine.goals.goal import Goal


class Component(NamedTuple):
    """A named part of a plan's cost. ``argument`` is set where the user gives it as a value for each site."""

    name: str
    heading: str
    argument: str | None = None

    @property
    def column(self) -> str:
        return f"{self.name}_cost"


# Tables, exports and pages loop over these. Each is a column of a plan's sites.
SITE_COMPONENTS = (
    Component("opening", "Opening cost", argument="opening_cost"),
    Component("transport", "Transport cost"),
)
UNSERVED = Component("unserved", "Unserved penalty")
COMPONENTS = (*SITE_COMPONENTS, UNSERVED)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanRecord:
    """One plan. Frames are in longitude and latitude, and the user's own columns follow those named here.

    Attributes
    ----------
    sites
        The open sites: ``id``, ``name``, ``status`` ("existing" or "new"), ``load``, ``capacity`` and
        ``utilisation`` (NaN without capacities), a column for each of ``SITE_COMPONENTS``, ``total_cost``,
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
    streets
        Lines with ``road_class``, ``site`` (the serving site's id, or missing) and ``travel``. ``None``, like
        ``alternatives``, until the plan is drawn or saved, which most plans of a sweep never are.
    alternatives
        For each open site, rows of ``site``, ``replacement`` (an id; missing for "no replacement"),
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
    streets: gpd.GeoDataFrame = None
    alternatives: pd.DataFrame = None

    @property
    def goal(self) -> Goal:
        return GOALS[self.settings.get("goal") or "cost"]

    @property
    def site_costs(self) -> pd.DataFrame:
        """A row for each site and a column for each component. One that a saved plan predates is 0."""
        columns = {each.name: self.sites.get(each.column, 0.0) for each in SITE_COMPONENTS}
        return pd.DataFrame(columns, index=self.sites.index, dtype=float)

    @property
    def costs(self) -> pd.Series:
        """The plan's cost by component."""
        penalty = (self.settings.get("unserved_penalty") or 0.0) * self.unserved_weight
        return pd.Series({**self.site_costs.sum(), UNSERVED.name: penalty}, dtype=float, name="cost")

    def totals(self) -> dict[str, float]:
        """The sites' costs, and the mean (by weight) and worst trip of the demand that is served."""
        sites, costs = self.sites, self.costs
        carried = float((sites["load"] * sites["mean_travel"]).sum())
        return {
            **{each.column: float(costs[each.name]) for each in SITE_COMPONENTS},
            "total_cost": float(sites["total_cost"].sum()),
            "mean_travel": carried / self.served_weight if self.served_weight > 0 else math.nan,
            "worst_travel": float(sites["worst_travel"].max()),
        }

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
