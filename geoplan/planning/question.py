"""One question put to a study: the user's arguments matched with its candidates, and the engine's request."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoplan._util.arrays import Indices, Mask
from geoplan._util.checks import ROUNDING, number, one_of
from geoplan._util.files import input_files
from geoplan._util.progress import Update
from geoplan._util.text import figure
from geoplan.engine.control import Control, make_control
from geoplan.engine.goals import checked_request, goal_named
from geoplan.engine.request import Request, per_site
from geoplan.errors import InfeasibleError, InputError
from geoplan.planning.lookup import SiteLookup
from geoplan.planning.travel import Travel
from geoplan.record import SITE_COMPONENTS

METHODS = ("auto", "local-search", "fpt", "bicriteria", "eptas")
# The arguments of ``solve`` that ``evaluate`` or ``sweep`` lacks.
_DEFAULTS = {"share": None, "required": None, "excluded": None, "method": "auto", "epsilon": 0.25}
_COST_ARGUMENTS = {each.argument: each.name for each in SITE_COMPONENTS if each.argument == "opening_cost"}
_MOST_LISTED = 100

PerSite: TypeAlias = float | str | Iterable[float] | Mapping[Any, float] | pd.Series | None


class Question:
    """The ``arguments`` of ``Study.solve``, ``evaluate`` or ``sweep``, by name.

    Attributes
    ----------
    travel
        The study's, with the sites of any table in ``required`` or ``sites`` among its candidates.
    given
        The positions of the sites to evaluate; ``None`` if sites are to be chosen.
    site_costs
        For each cost component that the user gives by site, a value for each candidate.
    inputs, notes
        The files that saving must not overwrite, and warnings about the question.
    """

    def __init__(
        self,
        travel: Travel,
        settings: Mapping[str, Any],
        arguments: Mapping[str, Any],
    ) -> None:
        self.travel, self._settings, self.inputs, self.notes = (
            travel,
            dict(settings),
            travel.inputs,
            list[str](),
        )
        self.arguments = {
            **arguments,
            **{key: value for key, value in _DEFAULTS.items() if key not in arguments},
        }
        self.method = one_of("method", self.arguments["method"], METHODS)
        number("epsilon", self.arguments["epsilon"], positive=True)
        self.goal, self.rate = goal_named(arguments["goal"]), settings["rate"]
        self.given = self._given_sites(self.arguments.pop("sites")) if "sites" in arguments else None
        if SiteLookup(travel).is_table(required := self.arguments["required"]):
            positions = self._include(required, "required_table")
            self.arguments["required"] = self.travel.candidates["id"].iloc[positions]

        lookup = SiteLookup(self.travel)
        self._mark_sites(lookup)
        self._per_site = {name: self._costs(lookup, name) for name in _COST_ARGUMENTS}
        self._per_site["capacity"] = self._capacities(lookup)
        count, names = len(self._required), self.travel.names
        self.site_costs = {
            component: per_site(name, self._per_site[name], count, names)
            for name, component in _COST_ARGUMENTS.items()
            if self._per_site[name] is not None
        }

    def control(self, update: Update | None = None) -> Control:
        """Start the clock."""
        gap, time_limit, seed, memory = (
            self.arguments[name] for name in ("gap", "time_limit", "seed", "memory")
        )
        return make_control(gap, time_limit, seed, memory, update)

    def request(self, k: Any) -> Request:
        request = checked_request(
            len(self._required),
            k=k,
            opening_cost=sum(self.site_costs.values()) if self.site_costs else None,
            required=self._required,
            excluded=self._excluded,
            capacity=self._per_site["capacity"],
            rate=self.rate,
            names=self.travel.names,
            **{name: self.arguments[name] for name in ("goal", "max_travel", "unserved_penalty", "share")},
        )
        return replace(request, share=self._share_on_roads(request.share))

    def settings(self, task: str, k: int | None) -> dict[str, Any]:
        """The arguments as they took effect, in a form from which the run can be repeated."""
        settings = {"task": task, **self._settings, "k": k, **self.arguments}
        settings |= {name: self._described(name) for name in self._per_site}
        settings |= {"required": self._ids(self._required), "excluded": self._ids(self._excluded)}
        if self.method == "auto":
            del settings["epsilon"]
        if self.given is not None:
            settings |= {"sites": settings.get("sites", settings["required"]), "required": []}
        return settings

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
        for name in (*_COST_ARGUMENTS, "capacity"):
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
        blank, names = np.isnan(costs), self.travel.names
        if self.given is not None:
            # Today's depots often come from a table without rents. Unpriced lots are no fair alternatives.
            self._excluded |= blank & ~self._required
            if (unpriced := np.flatnonzero(blank & self._required)).size:
                self.notes.append(
                    f"No {argument.replace('_', ' ')} is given for {names.of_sites(unpriced)}, so it counts "
                    "as 0. For a fair comparison, give these sites the same column of costs as the "
                    "candidates."
                )
        elif (unpriced := np.flatnonzero(blank & ~self._excluded)).size:
            raise InputError(
                f"{argument} has no value for {names.of_sites(unpriced)}. Give every candidate one (0 if "
                "it is free), or exclude those."
            )
        return np.where(blank, 0.0, costs)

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
                f"{figure(on_roads)} lies within max_snap of a road. Lower share, or leave it out to serve "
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
