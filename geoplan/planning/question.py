"""One question put to a study: the user's arguments, and the engine's request for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan._util.checks import ROUNDING, number, one_of
from geoplan._util.progress import Update
from geoplan._util.text import figure
from geoplan.engine.control import Control, make_control
from geoplan.engine.request import Request
from geoplan.errors import InfeasibleError, InputError
from geoplan.planning.lookup import SiteLookup, is_single
from geoplan.planning.model import Model

METHODS = ("auto", "local-search", "fpt", "bicriteria", "eptas")
_MOST_LISTED = 100

PerSite: TypeAlias = float | str | Iterable[float] | Mapping[Any, float] | pd.Series | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """The arguments of ``Study.solve`` but for k, as they were given."""

    opening_cost: PerSite = None
    goal: str = "cost"
    max_travel: float | None = None
    unserved_penalty: float | None = None
    share: float | None = None
    required: Any = None
    excluded: Any = None
    capacity: PerSite = None
    method: str = "auto"
    epsilon: float = 0.25
    gap: float = 0.001
    time_limit: float | None = None
    seed: int = 0
    memory: float | None = None

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        number("epsilon", self.epsilon, positive=True)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Question":
        """From a method's own arguments, so that one added there cannot be forgotten on the way here."""
        return cls(
            **{name: arguments[name] for name in arguments.keys() - {"self", "k", "sites", "executor"}}
        )

    def control(self, update: Update | None = None) -> Control:
        return make_control(self.gap, self.time_limit, self.seed, self.memory, update)


class Posed:
    """A question matched with a study's candidates. ``fixed`` are the sites of an evaluation."""

    def __init__(self, model: Model, question: Question, fixed: Indices | None = None) -> None:
        self.model, self.question, self.notes = model, question, list[str]()
        lookup = SiteLookup(model.placement)
        status = lookup.frame["status"].to_numpy()
        self._required, self._excluded = status == "required", status == "excluded"
        barred = lookup.positions("excluded", question.excluded)
        self._required[barred], self._excluded[barred] = False, True
        self._required[lookup.positions("required", question.required)] = True
        if fixed is not None:
            self._required = np.isin(np.arange(len(status)), fixed)
            self._excluded &= ~self._required
        self._opening = self._opening_costs(lookup, evaluating=fixed is not None)
        self._capacity = _per_site(lookup, "capacity", question.capacity)
        if isinstance(self._capacity, np.ndarray):
            if np.isnan(self._capacity).all():
                raise InputError("capacity has no value for any candidate. Give some, or leave it out.")
            self._capacity = np.where(np.isnan(self._capacity), np.inf, self._capacity)

    def request(self, k: Any) -> Request:
        question = self.question
        request = Request.checked(
            len(self._required),
            k=k,
            opening_cost=self._opening,
            goal=question.goal,
            max_travel=question.max_travel,
            unserved_penalty=question.unserved_penalty,
            share=question.share,
            required=self._required,
            excluded=self._excluded,
            capacity=self._capacity,
            rate=self.model.rate,
            names=self.model.names,
        )
        return replace(request, share=self._share_on_roads(request.share))

    def _share_on_roads(self, share: float) -> float:
        """``share`` is of all the demand, but the engine sees only what lies on the roads."""
        on_roads, off = float(self.model.weights.sum()), self.model.off_road_weight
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

    def settings(self) -> dict[str, Any]:
        """The arguments as they took effect, in a form from which the run can be repeated."""
        settings = {field.name: getattr(self.question, field.name) for field in fields(self.question)}
        if self.question.method == "auto":
            del settings["epsilon"]
        return settings | {
            "opening_cost": self._described("opening_cost", self._opening),
            "capacity": self._described("capacity", self._capacity),
            "required": self._ids(self._required),
            "excluded": self._ids(self._excluded),
        }

    def _opening_costs(self, lookup: SiteLookup, *, evaluating: bool) -> Any:
        costs = _per_site(lookup, "opening_cost", self.question.opening_cost)
        if not isinstance(costs, np.ndarray):
            return costs
        blank, names = np.isnan(costs), self.model.names
        if evaluating:
            # Today's depots often come from a table without rents. Unpriced lots are no fair alternatives.
            self._excluded |= blank & ~self._required
            if (unpriced := np.flatnonzero(blank & self._required)).size:
                self.notes.append(
                    f"No opening cost is given for {names.of_sites(unpriced)}, so it counts as 0. For a fair "
                    "comparison, give these sites the same column of costs as the candidates."
                )
        elif (unpriced := np.flatnonzero(blank & ~self._excluded)).size:
            raise InputError(
                f"opening_cost has no value for {names.of_sites(unpriced)}. Give every candidate one (0 if "
                "it is free), or exclude those."
            )
        return np.where(blank, 0.0, costs)

    def _ids(self, sites: Mask) -> list[Any]:
        ids: list[Any] = self.model.placement.candidates.frame["id"][sites].tolist()
        return ids

    def _described(self, argument: str, values: Any) -> Any:
        """A number, a column's name, or the values by id."""
        given = getattr(self.question, argument)
        if not isinstance(values, np.ndarray):
            return values
        if given is None or isinstance(given, str):
            return given or argument
        known = np.isfinite(values)
        if known.sum() > _MOST_LISTED:
            return "per site"
        return dict(zip(self._ids(known), values[known].tolist(), strict=True))


def _per_site(lookup: SiteLookup, argument: str, given: Any) -> Floats | Any:
    """One number is passed on as it is, for the request to check."""
    if given is not None and is_single(given):
        return given.item() if isinstance(given, np.ndarray) else given
    return lookup.per_site(argument, given)
