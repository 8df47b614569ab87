"""A study joins the layers: it puts demand and candidates on the roads, and answers questions about them."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from importlib.metadata import version
from inspect import signature
from typing import Any, TypeAlias

import geopandas as gpd
import pandas as pd

from geoplan._util.text import counted, figure
from geoplan.errors import InputError, warn
from geoplan.ingest.network import RoadNetwork
from geoplan.plan import Plan
from geoplan.planning.cost_model import check_study, study_terms
from geoplan.planning.costing import Costing
from geoplan.planning.lookup import check_names
from geoplan.planning.planner import best_plan, given_plan
from geoplan.planning.question import PerSite, Question
from geoplan.planning.sweeping import sweep_plans
from geoplan.planning.travel.base import UNITS, Travel
from geoplan.planning.travel.sources import read_travel
from geoplan.sweep import Sweep
from geoplan.van import Van

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Study:
    """Demand and candidate sites on a road network. They are snapped once, so each further question is quick.

    Parameters
    ----------
    roads
        A ``RoadNetwork``, or anything that ``load_network`` reads. With ``travel`` it may be ``None``.
    demand
        A file or frame of points or polygons; "buildings"; or "all" (every junction, weight 1).
    candidates
        A file or frame, with the optional columns ``id``, ``name``, ``opening_cost``, ``capacity`` and
        ``status``; "auto" (up to 1,000 well-spread junctions on main roads); "all"; or "industrial".
    weight
        The demand's column of weights. By default the one named ``weight``, else 1 for each row.
    metric
        "time" (minutes) or "distance" (km).
    direction
        "outbound" (site to demand), "inbound" or "round-trip".
    rate
        Money per unit of weight per minute or km.
    currency, period
        Labels for the cost table, such as "EUR" and "year". Nothing is converted.
    max_snap
        Metres that a point may lie from a road. The stretch to the road is reported, not costed.
    crs
        Of the coordinates in plain tables; longitude and latitude by default.
    columns, encoding, decimal
        For tables that are not understood unaided: the role of each heading, such as ``{"Easting": "x"}``,
        a text file's encoding, and its decimal mark.
    today
        A table of today's depots, with the columns that candidates may have. They join the candidates; one
        that has a candidate's id is that candidate. Each plan then says what to keep, open and close.
    supply, supply_rate
        A table of the places that stock the depots, and money per unit of weight per minute or km on that
        leg. A depot draws from the nearest or, if the table has a ``share`` column, from all in those shares.
    van
        A ``Van``: demand is served on rounds. Weight is then stops, and ``rate`` is money per van-minute.
    promise_direction
        The trip that ``max_travel`` limits; by default ``direction``, and with a van the drive out.
    competitors
        A table of their sites, for ``goal="capture"``.
    travel
        Your own table of trips, in place of routing: long (``site``, ``demand``, and ``minutes`` or ``km``)
        or wide, by id. Its values are the whole trip, and a missing pair cannot be served.
    lookup
        A table of places, such as postcodes, for demand that has no coordinates but shares a column with it.
    allowed, min_area
        Polygons within which new sites must lie, and the least m² of an "industrial" site.

    Warns
    -----
    GeoplanWarning
        About anything in the data that may change how a plan should be read.
    """

    def __init__(
        self,
        roads: RoadNetwork | str | os.PathLike[str] | Any,
        demand: Table,
        candidates: Table = "auto",
        *,
        weight: str | None = None,
        metric: str = "time",
        direction: str = "outbound",
        rate: float = 1.0,
        currency: str | None = None,
        period: str | None = None,
        max_snap: float = 1000.0,
        crs: Any = None,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        today: Table | Iterable[Any] | None = None,
        supply: Table | None = None,
        supply_rate: float | None = None,
        van: Van | None = None,
        promise_direction: str | None = None,
        competitors: Table | None = None,
        travel: Table | None = None,
        lookup: Table | None = None,
        allowed: Any = None,
        min_area: float | None = None,
    ) -> None:
        self._set_up({name: value for name, value in locals().items() if name != "self"}, None)

    def _set_up(self, arguments: Mapping[str, Any], previous: Travel | None) -> None:
        terms = study_terms(arguments)
        self._travel = travel = read_travel(arguments, previous)
        self._settings = {"version": version("geoplan"), **travel.settings, **terms}
        self._notes = (*travel.notes, *check_study(travel, self._settings))
        warn(note for note in self._notes if previous is None or note not in previous.notes)

    def replace(self, **arguments: Any) -> "Study":
        """A new study with some arguments of ``Study`` changed. It reuses whatever did not change.

        It also takes ``zones`` and ``speed_factor``, which act on this study's roads as in ``load_network``,
        and ``scale``, a factor on all weights. Like any argument, each replaces its earlier value.
        """
        check_names(arguments, [*signature(Study).parameters, "zones", "speed_factor", "scale"], "replace")
        variant = object.__new__(Study)
        variant._set_up({**self._travel.arguments, **arguments}, self._travel)
        return variant

    @cached_property
    def today(self) -> Plan:
        """Today's depots as a plan, with the candidates' own columns for costs and capacities."""
        if not self._travel.today.any():
            raise InputError(
                "This study has no depots of today. Give a table of them: Study(..., today=...)."
            )
        plan = self.evaluate(self._travel.candidates["id"][self._travel.today].tolist())
        assert plan._costing is not None
        plan._costing.stands_for_today = True
        return plan

    def travel_table(self) -> pd.DataFrame:
        """The trips as the long table that ``travel`` reads: ``site``, ``demand``, ``minutes`` and ``km``."""
        return self._travel.table()

    @property
    def candidates(self) -> gpd.GeoDataFrame:
        """The candidates that lie on the roads, with the ids that ``required`` and ``evaluate`` take."""
        return self._travel.candidates.copy()

    def solve(
        self,
        k: int | None = None,
        *,
        opening_cost: PerSite = None,
        goal: str = "cost",
        max_travel: float | str | None = None,
        unserved_penalty: float | None = None,
        share: float | None = None,
        required: Any = None,
        excluded: Any = None,
        capacity: PerSite = None,
        handling_cost: PerSite = None,
        setup_cost: PerSite = None,
        closing_cost: PerSite = None,
        horizon: float | None = None,
        max_new: int | None = None,
        min_island: float = 0.01,
        method: str = "auto",
        epsilon: float = 0.25,
        planar_costs: bool = False,
        gap: float = 0.001,
        time_limit: float | None = None,
        seed: int = 0,
        memory: float | None = None,
        executor: Any = None,
    ) -> Plan:
        """Choose sites, and prove how close to the best possible they are.

        Parameters
        ----------
        k
            Open exactly this many sites, the required ones included. Without it, opening costs decide.
        opening_cost, capacity
            One number; the name of a column of the candidates; a mapping or Series by id; or a sequence in
            the candidates' order. By default, the candidates' column of the same name.
        handling_cost, setup_cost, closing_cost, horizon
            Given like ``opening_cost``, but a column is read only if it is named: money per unit of weight
            that passes through a site; and what is paid once to open a site that is not today's, or to close
            one that is, spread over ``horizon`` periods.
        max_new
            At most this many open sites are not today's.
        goal
            What to minimise. "cost": the sum of ``Plan.costs``. "coverage": the weight beyond ``max_travel``.
            "fewest": the number of sites that bring ``share`` (default 1) of the weight within
            ``max_travel``. "minimax": the worst trip. "capture": the weight left to competitors.
        max_travel, share
            The longest trip allowed, in the metric's unit, or the demand's column of such limits. With
            ``share`` under "cost", all the demand is served, and that share of it within the limit.
        unserved_penalty
            The price per unit of weight at which demand may go unserved.
        min_island
            Where serving all would come before cost, a separate part of the roads with less than this share
            of the weight gets no depot, unless one is required there or stands there today.
        required, excluded
            Ids of sites that must, or must not, open, besides those marked so in the ``status`` column.
            ``required`` may also be a file or frame of locations, which need not be candidates.
        method, epsilon, planar_costs
            "auto", or one of the planar schemes "local-search", "fpt", "bicriteria" and "eptas", with its
            accuracy. With ``planar_costs`` it chooses by the planarised roads' costs, as in the paper.
        gap, time_limit
            Stop at this proven gap (0 asks for proof of optimality), or after these seconds. The time limit
            and Ctrl-C both return the best plan so far, with a valid bound.
        seed
            The same input and seed give the same plan, unless the time limit cuts in.
        memory
            GB that the search may allocate; by default 60% of the free memory, at most 6.
        executor
            A ``concurrent.futures`` executor or a Dask client, for a scheme's regional solves.

        Raises
        ------
        InputError, LimitError
            An argument cannot be used, or the job cannot fit in memory.
        InfeasibleError, NoPlanFoundError
            It is proven that no plan meets the request, or the search ended before it found one.
        """
        return self._plans([best_plan(self._question(locals()), k, executor)])[0]

    def evaluate(
        self,
        sites: Table | Iterable[Any],
        *,
        opening_cost: PerSite = None,
        goal: str = "cost",
        max_travel: float | str | None = None,
        unserved_penalty: float | None = None,
        capacity: PerSite = None,
        share: float | None = None,
        handling_cost: PerSite = None,
        setup_cost: PerSite = None,
        closing_cost: PerSite = None,
        horizon: float | None = None,
        max_new: int | None = None,
        gap: float = 0.001,
        time_limit: float | None = None,
        seed: int = 0,
        memory: float | None = None,
    ) -> Plan:
        """Cost a given set of sites, such as today's depots.

        ``sites`` is a list of candidates' ids, or a file or frame of locations, which need not be candidates.
        The other arguments are those of ``solve``. Demand that ``max_travel`` or ``capacity`` leaves out is
        listed as unserved, and a broken ``share`` or ``max_new`` gets a warning.
        """
        return self._plans([given_plan(self._question(locals()))])[0]

    def sweep(
        self,
        k: Iterable[int],
        *,
        opening_cost: PerSite = None,
        goal: str = "cost",
        max_travel: float | str | None = None,
        unserved_penalty: float | None = None,
        required: Any = None,
        excluded: Any = None,
        capacity: PerSite = None,
        share: float | None = None,
        handling_cost: PerSite = None,
        setup_cost: PerSite = None,
        closing_cost: PerSite = None,
        horizon: float | None = None,
        max_new: int | None = None,
        min_island: float = 0.01,
        method: str = "auto",
        epsilon: float = 0.25,
        planar_costs: bool = False,
        gap: float = 0.001,
        time_limit: float | None = None,
        seed: int = 0,
        memory: float | None = None,
        executor: Any = None,
    ) -> Sweep:
        """Solve for each number of sites in ``k``, such as ``range(1, 13)``.

        The other arguments are those of ``solve``; ``time_limit`` is for the whole sweep. With an
        ``executor`` the work is spread over its workers, and the plans are the same as without.
        """
        costings, notes, cut_short = sweep_plans(self._question(locals()), k, executor)
        plans = self._plans(costings.values())
        warn(cut_short)
        return Sweep(dict(zip(costings, plans, strict=True)), notes)

    def _question(self, arguments: Mapping[str, Any]) -> Question:
        """From a method's own arguments, so that one added there cannot be forgotten on the way."""
        terms = {name: value for name, value in arguments.items() if name not in ("self", "k", "executor")}
        return Question(self._travel, self._settings, terms)

    def _plans(self, costings: Iterable[Costing]) -> list[Plan]:
        """Gives the plans' warnings too, but for those that were given when the study was set up."""
        plans = [Plan(costing.record, costing) for costing in costings]
        notes = (note for plan in plans for note in plan._record.warnings if note not in self._notes)
        warn(dict.fromkeys(notes))
        return plans

    def _facts(self) -> dict[str, str]:
        travel, settings = self._travel, self._settings
        points = counted(len(travel.demand), "point")
        facts = travel.description() | {
            "Demand": f"{settings['demand']}: {points}, weight {figure(travel.weights.sum())}",
            "Candidates": f"{settings['candidates']}: {counted(len(travel.candidates), 'site')}",
            "Travel": f"{UNITS[travel.metric]}, {travel.direction}, at a rate of {figure(settings['rate'])}",
        }
        if len(left := travel.unplaced):
            facts["Off the roads"] = f"{counted(len(left), 'row')}, weight {figure(left['weight'].sum())}"
        return facts

    def __repr__(self) -> str:
        travel = self._travel
        sites = counted(len(travel.candidates), "candidate")
        return f"<Study: {counted(len(travel.demand), 'demand point')}, {sites}, by {travel.metric}>"

    def _repr_html_(self) -> str:
        from geoplan.report.html.notebook import facts_html

        return facts_html("Study", self._facts())
