"""One question put to a study: the user's arguments matched with its candidates, and the engine's request."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan._util.checks import ROUNDING, number, one_of, switch, whole_number
from geoplan._util.files import input_files
from geoplan._util.progress import Update
from geoplan._util.text import figure
from geoplan.engine.control import Control, make_control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.drive import Drive
from geoplan.engine.goals import checked_request, goal_named
from geoplan.engine.request import Request, per_site
from geoplan.errors import InfeasibleError, InputError
from geoplan.planning.cost_model import candidates_supply, once_for_each_study, refuse_unstocked
from geoplan.planning.islands import on_small_islands
from geoplan.planning.lookup import SiteLookup, numeric_column
from geoplan.planning.rounds.estimate import drive_for
from geoplan.planning.travel.base import Travel
from geoplan.record import SITE_COMPONENTS
from geoplan.van import Van

METHODS = ("auto", "local-search", "fpt", "bicriteria", "eptas")
# The arguments of ``solve`` that ``evaluate`` lacks.
_DEFAULTS = {"required": None, "excluded": None, "method": "auto", "epsilon": 0.25, "planar_costs": False}
_ONE_OFF = ("setup_cost", "closing_cost")
_PER_SITE_COSTS = (*(each.argument for each in SITE_COMPONENTS if each.argument), *_ONE_OFF)
_MOST_LISTED = 100
# A share makes max_travel a promise in place of a hard limit.
ANY_SHARE = 1e-12
_drive_for = once_for_each_study(drive_for)

PerSite: TypeAlias = float | str | Iterable[float] | Mapping[Any, float] | pd.Series | None


class Question:
    """The ``arguments`` of ``Study.solve``, ``evaluate`` or ``sweep``, by name.

    Attributes
    ----------
    of_study, travel
        The study's travel source, and the same with the sites of any table in ``required`` or ``sites``
        among its candidates.
    given
        The positions of the sites to evaluate; ``None`` if sites are to be chosen.
    site_costs
        For each cost component that depends on the site alone, a value for each candidate.
    setup, closing
        For each candidate, what is paid once if it is open, and if it is not.
    direction, promise_direction
        The trips that are costed, and those that ``max_travel`` limits.
    inputs, notes
        The files that saving must not overwrite, and warnings about the question.
    """

    def __init__(self, travel: Travel, settings: Mapping[str, Any], arguments: Mapping[str, Any]) -> None:
        self.travel, self._settings, self.inputs = travel, dict(settings), travel.inputs
        self.arguments = {**arguments, **{key: _DEFAULTS[key] for key in _DEFAULTS if key not in arguments}}
        self.of_study, self.notes = travel, list[str]()
        self.method = one_of("method", self.arguments["method"], METHODS)
        number("epsilon", self.arguments["epsilon"], positive=True)
        self.arguments["planar_costs"] = switch("planar_costs", self.arguments["planar_costs"])
        if self.arguments["planar_costs"] and self.method == "auto":
            raise InputError(
                "planar_costs needs a planar method, such as method='fpt'. Give one, or leave it out."
            )
        self.goal, self.rate = goal_named(arguments["goal"]), settings["rate"]
        self.supply_rate = settings.get("supply_rate", 0.0)
        self.van = Van(**settings["van"]) if "van" in settings else None
        self.direction = travel.direction if self.van is None else "round-trip"
        drive_out = travel.direction if self.van is None else "outbound"
        self.promise_direction = settings.get("promise_direction", drive_out)
        self.horizon = self._checked_horizon()
        self.given = self._given_sites(self.arguments.pop("sites")) if "sites" in arguments else None
        if SiteLookup(travel).is_table(required := self.arguments["required"]):
            positions = self._include(required, "required_table")
            self.arguments["required"] = self.travel.candidates["id"].iloc[positions]

        lookup = SiteLookup(self.travel)
        self._mark_sites(lookup)
        self._per_site = {name: self._costs(lookup, name) for name in _PER_SITE_COSTS}
        self._per_site["capacity"] = self._capacities(lookup)
        self.max_travel = self._limits()
        self._price_sites()
        self.islands = self._small_islands()

    def control(self, update: Update | None = None) -> Control:
        """Start the clock."""
        gap, time_limit, seed, memory = (
            self.arguments[name] for name in ("gap", "time_limit", "seed", "memory")
        )
        return make_control(gap, time_limit, seed, memory, update)

    def request(self, k: Any, *, today: bool = False) -> Request:
        """With ``today``, for costing today's depots, which serve even those whom they serve too late."""
        travel, arguments = self.travel, self.arguments
        excluded = self._excluded | self._barred
        if self.islands.any() and whole_number("k", k or 1, least=1) <= (~excluded & ~self.islands).sum():
            excluded |= self.islands
        soft = today and self.goal.unit == "cost" and arguments["unserved_penalty"] is None
        promises = self.max_travel is not None or self.goal.needs_rivals
        changing = self.horizon is not None
        request = checked_request(
            len(excluded),
            k=k,
            opening_cost=self.summed("site"),
            unit_cost=self.summed("weight"),
            change_cost=(self.setup - self.closing) / self.horizon if changing else None,
            constant=self.closing.sum() / self.horizon if changing else 0.0,
            is_new=~travel.today,
            max_new=None if today or self.given is not None else arguments["max_new"],
            required=travel.today if today else self._required,
            excluded=~travel.today if today else excluded,
            capacity=self._per_site["capacity"],
            goal=self.goal.name,
            max_travel=self.max_travel,
            promise=travel.costs(direction=self.promise_direction)
            if promises and self.promise_direction != self.direction
            else None,
            share=ANY_SHARE if soft and promises else arguments["share"],
            unserved_penalty=arguments["unserved_penalty"],
            rate=self.rate,
            drive=self.drive,
            rival_travel=self.rival_travel("demand") if self.goal.needs_rivals else None,
            names=travel.names,
        )
        return request if today else replace(request, share=self._share_on_roads(request.share))

    def costs(self, request: Request, control: Control) -> Costs:
        """The costed trips, in the form that suits one search for this request."""
        plain = self.goal.unit == "cost" and request.plain
        return self.travel.costs(control, one_search=plain, direction=self.direction)

    @property
    def drive(self) -> Drive | None:
        return None if self.van is None else _drive_for(self.travel, self.van)

    def rival_travel(self, clients: str) -> Floats | None:
        """The trip from the nearest competitor to the "demand" or the "junctions"."""
        if (rivals := self.travel.competitors) is None:
            return None
        costs = self.travel.between("competitors", clients, self.promise_direction)
        return costs.nearest(indices(range(len(rivals))))[1]

    def settings(self, task: str, k: int | None) -> dict[str, Any]:
        """The arguments as they took effect, in a form from which the run can be repeated."""
        settings = {"task": task, **self._settings, "k": k, **self.arguments}
        settings |= {name: self._described(name) for name in self._per_site}
        settings |= {"required": self._ids(self._required), "excluded": self._ids(self._excluded)}
        if self.method == "auto":
            del settings["epsilon"], settings["planar_costs"]
        if task == "today":
            today = {"sites": self._ids(self.travel.today), "required": [], "excluded": []}
            return settings | today | {"task": "evaluate", "max_new": None}
        if self.given is not None:
            settings |= {"sites": settings.get("sites", settings["required"]), "required": []}
        return settings

    def _checked_horizon(self) -> Any:
        arguments = self.arguments
        one_off = [name for name in _ONE_OFF if arguments[name] is not None]
        for name in ("closing_cost", "max_new"):
            if arguments[name] is not None and not self.travel.today.any():
                raise InputError(
                    f"{name} needs today's depots. Give the study a table of them as today (--today)."
                )
        if one_off and arguments["horizon"] is None:
            raise InputError(
                f"{' and '.join(one_off)}, paid once, cannot be added to costs for each period without a "
                "horizon. Give the number of periods to spread it over, such as horizon=10 (--horizon 10)."
            )
        if arguments["horizon"] is not None and not one_off:
            raise InputError(
                "horizon spreads setup_cost and closing_cost over time. Give one, or leave it out."
            )
        return number("horizon", arguments["horizon"], positive=True) if one_off else None

    def _given_sites(self, sites: Any) -> Indices:
        lookup = SiteLookup(self.travel)
        if lookup.is_table(sites):
            return self._include(sites, "sites")
        positions = lookup.positions("sites", sites)
        if not positions.size:
            raise InputError(
                "sites is empty. Give the ids of one or more candidates, or a table of locations."
            )
        lookup.refuse_repeats("sites", positions)
        return positions

    def _include(self, table: Any, setting: str) -> Indices:
        """Add a table's sites to the candidates, and return their positions."""
        lookup = SiteLookup(self.travel)
        self.travel, positions = self.travel.with_sites(table)
        lots = self.travel.candidates
        if lookup.frame["opening_cost"].isna().all() and not lots["opening_cost"].any():
            # A plan without opening costs lists them as 0, which is no reason to ask for the others'.
            self.travel.candidates = lots.assign(opening_cost=math.nan)
        if files := input_files(table):
            self._settings[setting], self.inputs = Path(table).name, self.inputs + files
        # The candidates' order changes, so values that rely on it are tied to ids first.
        for name in (*_PER_SITE_COSTS, "capacity"):
            self.arguments[name] = lookup.by_id(name, self.arguments[name])
        return positions

    def _mark_sites(self, lookup: SiteLookup) -> None:
        status = lookup.frame["status"].to_numpy()
        self._required, self._excluded = status == "required", status == "excluded"
        barred = lookup.positions("excluded", self.arguments["excluded"])
        self._required[barred], self._excluded[barred] = False, True
        self._required[lookup.positions("required", self.arguments["required"])] = True
        if self.given is not None:
            self._required = np.isin(np.arange(len(status)), self.given)
            self._excluded &= ~self._required

    def _costs(self, lookup: SiteLookup, argument: str) -> Any:
        costs = lookup.per_site(argument, self.arguments[argument])
        if not isinstance(costs, np.ndarray):
            return costs
        blank, names, today = np.isnan(costs), self.travel.names, self.travel.today
        missing = blank & {"setup_cost": ~today, "closing_cost": today}.get(argument, True)
        # Depots that exist often come from a table without rents, as when they are owned.
        existing = today if self.given is None else today | self._required
        if (unpriced := np.flatnonzero(missing & existing)).size:
            self.notes.append(
                f"No {argument.replace('_', ' ')} is given for {names.of_sites(unpriced)}, so it counts "
                "as 0. For a fair comparison, give these sites the same column of costs as the candidates."
            )
        if self.given is not None:
            # Unpriced lots are no fair alternatives.
            self._excluded |= missing & ~existing
        elif (
            unpriced := np.flatnonzero(missing & ~existing & ~self._excluded & ~self.travel.disallowed)
        ).size:
            raise InputError(
                f"{argument} has no value for {names.of_sites(unpriced)}. Give every candidate one (0 if "
                "it is free), or exclude those."
            )
        return np.where(blank, 0.0, costs)

    def _price_sites(self) -> None:
        travel, zeros = self.travel, np.zeros(len(self._required))
        given = {
            name: per_site(name, values, len(zeros), travel.names)
            for name in _PER_SITE_COSTS
            if (values := self._per_site[name]) is not None
        }
        self.site_costs = {
            each.name: given[each.argument] for each in SITE_COMPONENTS if each.argument in given
        }
        self.setup = np.where(travel.today, 0.0, given.get("setup_cost", zeros))
        self.closing = np.where(travel.today, given.get("closing_cost", zeros), 0.0)
        self._barred = travel.disallowed & ~self._required
        if travel.supply is not None:
            unstocked = np.isinf(trips := candidates_supply(travel).mean)
            refuse_unstocked(travel, unstocked & self._required)
            self.site_costs["supply"] = self.supply_rate * np.where(unstocked, 0.0, trips)
            self._barred |= unstocked

    def summed(self, per: str, otherwise: Any = None) -> Any:
        """For each candidate, all that is paid for the "site", or for a unit of "weight"."""
        names = [each.name for each in SITE_COMPONENTS if each.per == per and each.name in self.site_costs]
        return sum(self.site_costs[name] for name in names) if names else otherwise

    def _limits(self) -> Any:
        """One number is passed on as it is, for the request to check."""
        if not isinstance(limit := self.arguments["max_travel"], str):
            return limit
        limits = numeric_column(self.travel.demand, "the demand", "max_travel", limit)
        if (blank := np.flatnonzero(np.isnan(limits))).size:
            self.notes.append(f"{limit!r} is blank for {self.travel.names.points(blank)}: no limit there.")
        return np.where(np.isnan(limits), np.inf, limits)

    def _small_islands(self) -> Mask:
        """The candidates that ``min_island`` bars, where serving all the demand would come before cost."""
        least = number("min_island", self.arguments.get("min_island", 0))
        if least >= 1:
            raise InputError(f"min_island is a share of the weight below 1, not {least:g}. Write 1% as 0.01.")
        may_leave = self.goal.counts_unserved or self.arguments["unserved_penalty"] is not None
        if least == 0 or may_leave or (self.goal.chooses_k and self.arguments["share"] not in (None, 1)):
            return np.zeros(len(self._required), bool)
        usable = ~self._excluded & ~self._barred
        return on_small_islands(self.travel, least, usable, self._required | (self.travel.today & usable))

    def _capacities(self, lookup: SiteLookup) -> Any:
        capacity = lookup.per_site("capacity", self.arguments["capacity"])
        if not isinstance(capacity, np.ndarray):
            return capacity
        if np.isnan(capacity).all():
            raise InputError("capacity has no value for any candidate. Give some, or leave it out.")
        return np.where(np.isnan(capacity), np.inf, capacity)

    def _share_on_roads(self, share: float) -> float:
        """``share`` is of all the demand, but the engine sees only what lies on the roads."""
        on_roads, off = float(self.travel.weights.sum()), self.travel.unplaced_weight
        if share == 1 or off == 0:
            return share
        wanted = share * (on_roads + off)
        if wanted > on_roads * (1 + ROUNDING):
            raise InfeasibleError(
                f"No plan exists: share={share:g} asks for a weight of {figure(wanted)}, but only "
                f"{figure(on_roads)} {self.travel.how_placed}. Lower share, or leave it out to serve "
                "all the demand that can be reached."
            )
        return min(1.0, wanted / on_roads)

    def _ids(self, sites: Mask) -> list[Any]:
        ids: list[Any] = self.travel.candidates["id"][sites].tolist()
        return ids

    def _described(self, argument: str) -> Any:
        """A number, a column's name, or the values by id."""
        given, values = self.arguments[argument], self._per_site[argument]
        if not isinstance(values, np.ndarray):
            return values
        if given is None or isinstance(given, str):
            return given or argument
        known = np.isfinite(values)
        if known.sum() > _MOST_LISTED:
            return "per site"
        return dict(zip(self._ids(known), values[known].tolist(), strict=True))
