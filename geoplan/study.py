"""A study joins the layers: it puts demand and candidates on the roads, and answers questions about them."""

import os
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any, TypeAlias

import geopandas as gpd
import pandas as pd

from geoplan._util.checks import number, one_of
from geoplan._util.files import input_files
from geoplan._util.text import counted, figure
from geoplan.errors import InputError, warn
from geoplan.ingest.load import load_network
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import place
from geoplan.plan import Plan
from geoplan.planning.costing import Costing
from geoplan.planning.planner import best_plan, given_plan
from geoplan.planning.question import PerSite, Question
from geoplan.planning.road_travel import RoadTravel
from geoplan.planning.sweeping import sweep_plans
from geoplan.planning.travel import DIRECTIONS, UNITS, Travel
from geoplan.sweep import Sweep

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Study:
    """Demand and candidate sites on a road network. They are snapped once, so each further question is quick.

    Parameters
    ----------
    roads
        A ``RoadNetwork``, or anything that ``load_network`` reads.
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
    ) -> None:
        travel: dict[str, Any] = {
            "metric": one_of("metric", metric, UNITS),
            "direction": one_of("direction", direction, DIRECTIONS),
            "rate": number("rate", rate, positive=True),
        }
        labels = {"currency": _label("currency", currency, "EUR"), "period": _label("period", period, "year")}
        network = roads if isinstance(roads, RoadNetwork) else load_network(roads)
        placement = place(
            network,
            demand=demand,
            candidates=candidates,
            weight=weight,
            crs=crs,
            max_snap=max_snap,
            columns=columns,
            encoding=encoding,
            decimal=decimal,
        )
        self._travel: Travel = RoadTravel(network, placement, metric, direction)
        self._settings = {"version": version("geoplan"), **self._travel.settings, **travel, **labels}
        self._inputs = input_files(roads, demand, candidates)
        warn(self._travel.notes)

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
        max_travel: float | None = None,
        unserved_penalty: float | None = None,
        share: float | None = None,
        required: Any = None,
        excluded: Any = None,
        capacity: PerSite = None,
        method: str = "auto",
        epsilon: float = 0.25,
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
        goal
            What to minimise. "cost": opening costs + rate × Σ weight × travel. "coverage": the weight beyond
            ``max_travel``. "fewest": the number of sites that bring ``share`` (default 1) of the weight
            within ``max_travel``. "minimax": the worst trip.
        max_travel, unserved_penalty
            The longest trip allowed, in the metric's unit, and the price per unit of weight at which demand
            may go unserved.
        required, excluded
            Ids of sites that must, or must not, open, besides those marked so in the ``status`` column.
            ``required`` may also be a file or frame of locations, which need not be candidates.
        method, epsilon
            "auto", or one of the planar schemes "local-search", "fpt", "bicriteria" and "eptas", with its
            accuracy.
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
        max_travel: float | None = None,
        unserved_penalty: float | None = None,
        capacity: PerSite = None,
        gap: float = 0.001,
        time_limit: float | None = None,
        seed: int = 0,
        memory: float | None = None,
    ) -> Plan:
        """Cost a given set of sites, such as today's depots.

        ``sites`` is a list of candidates' ids, or a file or frame of locations, which need not be candidates.
        The other arguments are those of ``solve``. Demand that ``max_travel`` or ``capacity`` leaves out is
        listed as unserved.
        """
        return self._plans([given_plan(self._question(locals()))])[0]

    def sweep(
        self,
        k: Iterable[int],
        *,
        opening_cost: PerSite = None,
        goal: str = "cost",
        max_travel: float | None = None,
        unserved_penalty: float | None = None,
        required: Any = None,
        excluded: Any = None,
        capacity: PerSite = None,
        method: str = "auto",
        epsilon: float = 0.25,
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
        return Question(self._travel, self._settings, self._inputs, terms)

    def _plans(self, costings: Iterable[Costing]) -> list[Plan]:
        """Gives the plans' warnings too, but for those that were given when the study was set up."""
        plans = [Plan(costing.record, costing) for costing in costings]
        notes = (note for plan in plans for note in plan._record.warnings if note not in self._travel.notes)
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


def _label(name: str, value: Any, example: str) -> str | None:
    if value is not None and not isinstance(value, str):
        raise InputError(f"{name} is a label for the cost table, such as {example!r}, not {value!r}.")
    return value or None
