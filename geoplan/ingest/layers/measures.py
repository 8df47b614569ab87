"""The lengths and travel times that a graph states, checked against its geometry and its speeds."""

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats
from geoplan.ingest.layers import columns
from geoplan.ingest.roads.polylines import minutes_at
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.rules import Attributes
from geoplan.ingest.roads.tag_values import KM_PER_MILE

_KM_PER_UNIT = {"kilometres": 1.0, "miles": KM_PER_MILE, "feet": 0.0003048}
# Stated over drawn length. An edge without geometry is drawn straight, so it may well be longer.
_PLAUSIBLE_RATIOS = (0.5, 2.5)
_PLAUSIBLE_KMH = (1, 200)


def edge_km(table: pd.DataFrame, drawn_km: Floats, source: str, notes: list[str]) -> Floats:
    """The graph's own lengths where it has them, in whichever unit fits its geometry."""
    length = columns.amounts(table, "length", source)
    km = length / 1000
    compared = np.isfinite(km) & (drawn_km > 0)
    ratio = np.median(km[compared] / drawn_km[compared]) if compared.any() else 1
    least, most = _PLAUSIBLE_RATIOS
    # What geoplan saved was checked when it was first read.
    if not least <= ratio <= most and "geoplan_profile" not in table:
        fits = [name for name, unit in _KM_PER_UNIT.items() if 0.95 < 1000 * ratio * unit < 1.15]
        if fits:
            km, outcome = length * _KM_PER_UNIT[fits[0]], f"it was taken to be in {fits[0]}"
        elif ratio < least:
            km, outcome = drawn_km, "the lines were measured instead"
        else:
            outcome = "it was used as it is"
        notes.append(
            f"The length of the edges of {source} should be in metres, but is {ratio:.3g} times that of "
            f"their lines; {outcome}."
        )
    return np.where(np.isfinite(km), km, drawn_km)


def edge_minutes(
    table: pd.DataFrame, km: Floats, attributes: Attributes, profile: Profile, source: str, notes: list[str]
) -> Floats:
    """The graph's own travel times where it has them, and otherwise length over speed."""
    seconds = columns.amounts(table, "travel_time", source)
    stated, metres = columns.stated_kmh(table, source, []), columns.amounts(table, "length", source)
    seconds[np.isinf(seconds)] = np.nan
    # Times that were worked out from lengths in the wrong unit are wrong by the same factor.
    inherited = (
        np.isclose(seconds * stated / 3.6, metres, rtol=0.01, atol=0) & (metres > 0) & (km != metres / 1000)
    )
    seconds = seconds * np.divide(
        km, metres / 1000, out=np.ones(len(km)), where=inherited & np.isfinite(metres)
    )
    timed = np.isfinite(seconds)
    if "travel_time" in table and (untimed := np.count_nonzero(~timed & attributes.usable())):
        notes.append(
            f"The travel_time is blank or infinite on {untimed:,} of the edges of {source}; "
            "theirs was worked out from length and speed."
        )
    if (
        not profile.mode.motorised
        and 3600 * km[timed].sum() > 2 * profile.mode.top_kmh * seconds[timed].sum()
    ):
        notes.append(
            f"The travel_time of {source} was used, but is too quick for the {profile.profile} profile. "
            "Remove it to use that profile's speeds."
        )
    if "geoplan_profile" not in table:
        notes += _doubts(seconds[timed], km[timed], stated[timed], source)
    kmh = attributes.at_speeds(stated, profile).forward_kmh
    return np.where(timed & ~attributes.overridden, seconds / 60, minutes_at(km, kmh))


def _doubts(seconds: Floats, km: Floats, kmh: Floats, source: str) -> list[str]:
    """Either of a speed and a time may have been edited since the other was set, so neither is overruled."""
    expected = np.divide(3600 * km, kmh, out=seconds.copy(), where=kmh > 0)
    # The tolerance allows for OSMnx's rounding.
    if clashes := np.count_nonzero(~np.isclose(seconds, expected, rtol=0.02, atol=0.5)):
        return [
            f"On {clashes:,} of the edges of {source}, travel_time is not length over speed_kph; travel_time "
            "was used. If you changed the speeds, run osmnx.add_edge_travel_times again."
        ]
    slowest, fastest = _PLAUSIBLE_KMH
    if seconds.sum() and not slowest <= (mean := 3600 * km.sum() / seconds.sum()) <= fastest:
        return [f"The travel_time of {source} gives a mean speed of {mean:,.1f} km/h. It must be in seconds."]
    return []
