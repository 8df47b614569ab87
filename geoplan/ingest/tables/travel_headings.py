"""What the headings of a travel table mean: the two ends of a trip, and its time or length in some unit."""

import re
from collections.abc import Sequence

from geoplan.ingest.tables.headings import key, words

# For each unit that a user may name: the measure, and how many of its units that is.
UNIT_FACTORS = {
    "minutes": ("minutes", 1.0),
    "seconds": ("minutes", 1 / 60),
    "hours": ("minutes", 60.0),
    "km": ("km", 1.0),
    "metres": ("km", 0.001),
    "miles": ("km", 1.609344),
}
ROLES = ("site", "demand", *UNIT_FACTORS)

_ENDS = {
    "site": "site|depot|facility|warehouse|candidate|store|dc",
    "demand": "demand|demandpoint|customer|client",
    "from": "from|origin|orig|source|src|start|input",
    "to": "to|destination|dest|dst|target|end",
}
# Names come first, since the ids in an Esri table are its own row numbers.
_SUFFIXES = ("", "name", "oid", "id", "code", "index", "zone")
# A Shapefile keeps ten letters of a heading, as in Total_Minu.
_UNIT_WORDS = {
    "minutes": "min|mins|minu|minutes?|minuten|minutos",
    "seconds": "s|secs?|seco|seconds?",
    "hours": "h|hrs?|hours?",
    "km": "kms?|kilo|kilomet(?:er|re)s?",
    "metres": "m|mete|met(?:er|re)s?",
    "miles": "mi|miles?",
}
_KIND_WORDS = {"minutes": "time|duration|traveltime", "km": "dist|distance|length"}
# Esri's and r5's names for a time in minutes.
_ESRI_MINUTES = re.compile("total(?:(?:truck)?traveltime|walktime|trav)")
_R5_MINUTES = re.compile(r"traveltime(?:p\d+)?")


def end_of(heading: str) -> tuple[str, int] | None:
    """Which end of a trip a heading names ("site", "demand", "from" or "to"), and its rank among such."""
    for end, names in _ENDS.items():
        if found := re.fullmatch(f"(?:{names})({'|'.join(_SUFFIXES)})", key(heading)):
            return end, _SUFFIXES.index(found[1])
    return None


def corner_end(heading: str) -> str | None:
    """The end that the rows of a matrix stand for, from a first cell such as "From / To"."""
    found = end_of(heading) or (end_of(first[0]) if (first := words(heading)) else None)
    return found[0] if found else None


def unit_of(heading: str, headings: Sequence[str] = ()) -> str | None:
    """The unit that a heading states. The table's other ``headings`` may show which program wrote it."""
    from_r5 = {"fromid", "toid"} <= set(map(key, headings)) or key(heading) != "traveltime"
    kind, parts = kind_of(heading), _all_words(heading)
    units = [unit for unit, names in _UNIT_WORDS.items() if any(re.fullmatch(names, w) for w in parts)]
    units = [unit for unit in units if kind in (None, UNIT_FACTORS[unit][0])]
    if not units and (
        _ESRI_MINUTES.fullmatch(key(heading)) or (from_r5 and _R5_MINUTES.fullmatch(key(heading)))
    ):
        return "minutes"
    # Two units make a speed.
    return units[0] if len(units) == 1 else None


def kind_of(heading: str) -> str | None:
    """The measure, "minutes" or "km", of a heading that speaks of time or of distance."""
    parts = _all_words(heading)
    return next(
        (kind for kind, names in _KIND_WORDS.items() if any(re.fullmatch(names, w) for w in parts)), None
    )


def _all_words(heading: str) -> tuple[str, ...]:
    return words(re.sub(r"[()\[\]]", " ", heading))
