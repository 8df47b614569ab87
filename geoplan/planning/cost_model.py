"""The terms of the cost model that belong to the study, whatever the question: rate, supply and van."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, indices
from geoplan._util.checks import number, one_of
from geoplan.engine.request import Names
from geoplan.errors import InputError
from geoplan.planning.travel.base import DIRECTIONS, UNITS, Travel
from geoplan.van import Van

R = TypeVar("R")


def once_for_each_study(function: Callable[..., R]) -> Callable[..., R]:
    """Keep the result for as long as its first argument, the travel source, which decides any others."""
    results = WeakKeyDictionary[Travel, R]()

    @wraps(function)
    def kept(travel: Travel, *others: Any) -> R:
        if travel not in results:
            results[travel] = function(travel, *others)
        return results[travel]

    return kept


def study_terms(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The study's settings that are not about places, checked before any file is read."""
    terms = {
        "metric": one_of("metric", arguments["metric"], UNITS),
        "direction": one_of("direction", arguments["direction"], DIRECTIONS),
        "rate": number("rate", arguments["rate"], positive=True),
        "currency": _label("currency", arguments["currency"], "EUR"),
        "period": _label("period", arguments["period"], "year"),
    }
    if (arguments["supply"] is None) != (arguments["supply_rate"] is None):
        raise InputError(
            "supply and supply_rate go together: a table of the places that stock the depots, and the money "
            "per unit of weight per minute or km on that leg. Give both, or neither."
        )
    if arguments["supply_rate"] is not None:
        terms["supply_rate"] = number("supply_rate", arguments["supply_rate"])
    if (van := arguments["van"]) is not None:
        if not isinstance(van, Van):
            raise InputError(
                f"van must be a Van, such as geoplan.Van(capacity=60, stop_minutes=3), not {van!r}."
            )
        terms["van"] = asdict(van)
    if arguments["promise_direction"] is not None:
        terms["promise_direction"] = one_of("promise_direction", arguments["promise_direction"], DIRECTIONS)
    return terms


def _label(name: str, value: Any, example: str) -> str | None:
    if value is not None and not isinstance(value, str):
        raise InputError(f"{name} is a label for the cost table, such as {example!r}, not {value!r}.")
    return value or None


class SupplyLegs(NamedTuple):
    """``[site, place of supply]``: the trip, and the share of the site's stock that makes it."""

    trips: Floats
    shares: Floats

    @property
    def mean(self) -> Floats:
        """For each site; ``inf`` if it cannot be stocked."""
        return np.asarray((np.where(self.shares > 0, self.trips, 0.0) * self.shares).sum(axis=1))


def supply_legs(travel: Travel, sites: str) -> SupplyLegs:
    """For the "candidates" or the "junctions". The supply stands to a site as a site does to the demand."""
    hubs: pd.DataFrame = travel.supply
    given = hubs["share"].to_numpy(np.float64)
    trips = travel.between("supply", sites, travel.direction).dense(indices(range(len(given))))
    nearest = np.arange(len(given)) == trips.argmin(axis=1)[:, None]
    return SupplyLegs(trips, nearest * 1.0 if np.isnan(given).any() else np.broadcast_to(given, trips.shape))


@once_for_each_study
def candidates_supply(travel: Travel) -> SupplyLegs:
    return supply_legs(travel, "candidates")


def check_study(travel: Travel, settings: Mapping[str, Any]) -> list[str]:
    """Refuse terms that no question could use, and return warnings about the rest."""
    supply: pd.DataFrame = travel.supply
    if supply is None:
        return []
    legs, remedy = candidates_supply(travel), travel.how_to_link
    if (cut_off := np.flatnonzero(np.isinf(legs.trips).all(axis=0))).size:
        hubs = Names(list(supply["id"])).of_sites(cut_off)
        raise InputError(f"No candidate can be reached from the supply at {hubs}. {remedy}")
    unstocked = np.isinf(legs.mean)
    if unstocked.all():
        raise InputError(f"No candidate can be reached from every place of supply that has a share. {remedy}")
    refuse_unstocked(travel, unstocked & travel.today)
    if not unstocked.any():
        return []
    sites = travel.names.of_sites(np.flatnonzero(unstocked))
    return [f"The supply cannot reach some candidates ({sites}), so no plan opens them."]


def refuse_unstocked(travel: Travel, sites: Any) -> None:
    if sites.any():
        raise InputError(
            f"The supply cannot reach {travel.names.of_sites(np.flatnonzero(sites))}, which must be costed. "
            f"Add a place of supply that can. {travel.how_to_link}"
        )
