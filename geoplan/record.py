"""Results as plain data: what the planning layer fills in, the report shows and a saved folder holds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import geopandas as gpd
import pandas as pd

from geoplan.engine.goals import GOALS
from geoplan.engine.goals.goal import Goal


class Component(NamedTuple):
    """A named part of a plan's cost.

    ``argument`` is set where the user gives it as a value for each site, which is paid ``per`` open site or
    for each unit of weight that the site serves.
    """

    name: str
    heading: str
    argument: str | None = None
    per: Literal["site", "weight"] = "site"

    @property
    def column(self) -> str:
        return f"{self.name}_cost"


# Tables, exports and pages loop over these. Each that a plan uses is a column of its sites.
SITE_COMPONENTS = (
    Component("opening", "Opening cost", argument="opening_cost"),
    Component("transport", "Transport cost"),
    Component("supply", "Supply cost", per="weight"),
    Component("handling", "Handling cost", argument="handling_cost", per="weight"),
    Component("change", "Cost of change"),
)
UNSERVED = Component("unserved", "Unserved penalty")
COMPONENTS = (*SITE_COMPONENTS, UNSERVED)


class Change(NamedTuple):
    """A plan against today's depots, which are costed on the same terms.

    Attributes
    ----------
    keep, open, close
        Site ids.
    saving, one_off, payback
        The fall in running costs for each period; the setup and closing costs, paid once; and the periods
        in which the first repays the second, or ``None`` if it never does.
    today
        Today's ``costs`` by component, ``served_weight``, ``within_weight``, ``mean_travel`` and
        ``worst_travel``.
    """

    keep: list[Any]
    open: list[Any]
    close: list[Any]
    saving: float
    one_off: float
    payback: float | None
    today: dict[str, Any]


class WhatIf(NamedTuple):
    """All that it takes to cost any choice among some sites. Demand that ranks them alike is one group.

    Attributes
    ----------
    sites
        The open sites in order, today's others, then the alternatives: ``id``, ``name``, ``today``,
        ``required``, ``capacity`` (or ``inf``), the column of each of ``SITE_COMPONENTS`` that depends on the
        site alone, and ``closing_cost``, which is paid if it is not open.
    groups
        ``weight``. Demand in no group is never served.
    offers
        For each ``group``, each ``site`` (a row of ``sites``) that may serve it, cheapest first. Then the
        group's mean ``travel``; with a van, ``van_minutes`` for each stop; with a soft limit, the share that
        is ``on_time``; and under goal "minimax", the ``longest`` trip.
    areas, drawn
        ``group`` and ``site`` likewise, for the map; and the ``group`` (or -1) of each street or, unless the
        plan ``has_catchments``, of each row of its assignments and then of its unserved demand.
    """

    sites: gpd.GeoDataFrame
    groups: pd.DataFrame
    offers: pd.DataFrame
    areas: pd.DataFrame
    drawn: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanRecord:
    """One plan. Frames are in longitude and latitude, and the user's own columns follow those named here.

    A row's geometry is missing if a travel table was used without coordinates.

    Attributes
    ----------
    sites
        The open sites: ``id``, ``name``, ``status`` ("existing" or "new"), ``load``, ``capacity`` and
        ``utilisation`` (NaN without capacities), a column for each of ``components``, ``total_cost``,
        ``mean_travel`` and ``worst_travel`` (in the metric's unit), ``snap_m``; with a van, the estimated
        ``vans``.
    assignments
        One row for each served point, or piece of a polygon: ``id``, ``site``, ``weight``, ``km``,
        ``minutes``, ``cost`` (of transport), ``snap_m``; with a promise on another trip, ``promised_travel``.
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
    components
        The names of the ``SITE_COMPONENTS`` that the plan uses. Any other such column is the user's own.
    within_weight, ferry_weight, won_today
        The weight within ``max_travel`` (``None``: all that is served), the weight whose trip takes a ferry,
        and under goal "capture" the weight that today's depots win.
    change, closed
        With today's depots: the comparison, and those that close (``id``, ``name``, ``change_cost``).
    supply_legs
        A straight line from each place of supply to each depot that it stocks: ``site``, ``supply`` (ids),
        ``name`` (of the supply), ``weight``, ``travel``.
    competitors
        ``id``, ``name``. Streets that are at least as near to one have ``rival`` set, and no ``site``.
    search_areas, rounds
        As ``Plan.search_areas`` and ``Plan.routes`` last gave them, if they were asked for.
    basemap
        ``kind`` and ``name``, filled in with ``streets``. First the nameless "water" (polygons), "river" and
        "shore" (lines). Then the names, the most important first: of places, as points of kinds such as
        "town", and of each "lake", "stream" and "street", as a straight line along which it may be written.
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
    components: tuple[str, ...] = ("opening", "transport")
    within_weight: float | None = None
    ferry_weight: float = 0.0
    won_today: float | None = None
    change: Change | None = None
    closed: gpd.GeoDataFrame = None
    supply_legs: gpd.GeoDataFrame = None
    competitors: gpd.GeoDataFrame = None
    search_areas: gpd.GeoDataFrame = None
    rounds: gpd.GeoDataFrame = None
    basemap: gpd.GeoDataFrame = None
    what_if: WhatIf | None = None

    @property
    def has_catchments(self) -> bool:
        """Whether any street is served, by a depot or a competitor."""
        streets = self.streets
        return bool(streets["site"].notna().any() or ("rival" in streets and streets["rival"].any()))

    @property
    def goal(self) -> Goal:
        return GOALS[self.settings.get("goal") or "cost"]

    @cached_property
    def site_costs(self) -> pd.DataFrame:
        """A row for each open site, and a column for each of ``SITE_COMPONENTS``."""
        columns = {
            each.name: self.sites[each.column] if each.name in self.components else 0.0
            for each in SITE_COMPONENTS
        }
        return pd.DataFrame(columns, index=self.sites.index, dtype=float)

    @property
    def closing_cost(self) -> float:
        """For each period: the part of the cost of change that belongs to no open site."""
        return 0.0 if self.closed is None else float(self.closed["change_cost"].sum())

    @cached_property
    def costs(self) -> pd.Series:
        """The plan's cost by component."""
        penalty = (self.settings.get("unserved_penalty") or 0.0) * self.unserved_weight
        costs = pd.Series({**self.site_costs.sum(), UNSERVED.name: penalty}, dtype=float, name="cost")
        costs["change"] += self.closing_cost
        return costs

    @property
    def vans(self) -> dict[str, pd.Series]:
        """With a van: how many each open site needs, as "estimated" and, once routed, as "routed"."""
        vans = {"estimated": self.sites["vans"]}
        if self.rounds is not None:
            used = self.rounds.groupby("site")["van"].nunique()
            vans["routed"] = used.reindex(self.sites["id"], fill_value=0)
        return vans

    @property
    def routed_cost(self) -> float:
        """The transport cost of a period, if each of its days were the one that was routed."""
        days, rate = self.settings["van"]["days"], self.settings.get("rate") or 1
        return float(self.rounds["minutes"].sum() * days * rate)

    def totals(self) -> dict[str, float]:
        """The costs but for the penalty, and the mean (by weight) and worst trip of the served demand."""
        sites, costs = self.sites, self.costs
        carried = float((sites["load"] * sites["mean_travel"]).sum())
        return {
            **{each.column: float(costs[each.name]) for each in SITE_COMPONENTS},
            "total_cost": float(sites["total_cost"].sum()) + self.closing_cost,
            "mean_travel": carried / self.served_weight if self.served_weight > 0 else math.nan,
            "worst_travel": float(sites["worst_travel"].max()),
        }

    @property
    def gap(self) -> float:
        """The share of the objective that a better plan could save, at most."""
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0


def cost_columns(records: Iterable[PlanRecord]) -> list[str]:
    """The columns of a table of these plans: each component that any of them uses, and the total."""
    used = {name for record in records for name in record.components}
    return [*(each.column for each in SITE_COMPONENTS if each.name in used), "total_cost"]


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRecord:
    """Plans for several numbers of sites.

    ``table`` has a row for each k: ``k``, the ``cost_columns``,
    ``objective``, ``lower_bound``, ``gap``, ``mean_travel``, ``worst_travel``, ``served_share`` (within
    ``max_travel``, if one is set), ``saving`` (per further site, against the row before), ``cheapest`` and
    ``note`` (why a k has no plan).
    """

    table: pd.DataFrame
    plans: Mapping[int, PlanRecord]


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonRecord:
    """Plans side by side, each against the first.

    ``table`` has a row for each plan, indexed by its name: ``sites``, the ``cost_columns``,
    ``unserved_cost`` (the penalty), ``saving``, ``saving_share``, ``opened`` and ``closed``
    (lists of ids), ``moved_weight``, ``mean_travel``, ``worst_travel``, ``mean_travel_change``,
    ``served_weight``, ``unserved_weight``. ``moves`` has a row for each later ``plan`` and each demand row
    that it shares with the first: ``x``, ``y``, ``weight``, and ``site``, ``travel``, ``site_before`` and
    ``travel_before``, which are missing where the row is unserved.
    """

    table: pd.DataFrame
    moves: pd.DataFrame
    plans: Mapping[str, PlanRecord]


@dataclass(frozen=True, eq=False, kw_only=True)
class StressRecord:
    """Plans for several scenarios, and the one with the least expected objective. Mappings are by scenario.

    Attributes
    ----------
    plans, robust_plans
        Each scenario's best plan, and the robust sites as they fare in it.
    objective, lower_bound
        The robust sites' expected objective, and the proof.
    table, regret
        The objective of each plan (the rows: scenarios, then "robust") in each scenario (the columns),
        ``inf`` where it cannot serve that scenario; and the same less each column's least.
    """

    plans: Mapping[str, PlanRecord]
    robust_plans: Mapping[str, PlanRecord]
    probabilities: Mapping[str, float]
    objective: float
    lower_bound: float
    table: pd.DataFrame
    regret: pd.DataFrame
