"""Parsing the values of tags for speed, weight, size and duration, with their units."""

import math
import re
from functools import lru_cache

SLOWEST_KMH = 5.0
FASTEST_KMH = 140.0
KM_PER_MILE = 1.609344
# "below_default" is too low for an ordinary lorry, by an amount that nobody has measured.
BELOW_DEFAULT_METRES = 3.0

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SPEED_UNITS = {"mph": KM_PER_MILE, "knots": 1.852} | dict.fromkeys(["", "km/h", "kmh", "kph", "kmph"], 1.0)
_WEIGHT_UNITS = {"kg": 0.001, "lbs": 0.00045359237, "lb": 0.00045359237, "st": 0.90718474, "lt": 1.0160469}
_WEIGHT_UNITS |= dict.fromkeys(["", "t", "ton", "tons", "tonne", "tonnes"], 1.0)
_LENGTH_UNITS = {"cm": 0.01, "ft": 0.3048, "feet": 0.3048}
_LENGTH_UNITS |= dict.fromkeys(["", "m", "metre", "metres", "meter", "meters"], 1.0)

# Typical values for limits given by name, as in "RO:urban". The few that vary most are listed by country.
_NAMED_KMH = {
    "none": 130,
    "motorway": 120,
    "expressway": 110,
    "trunk": 100,
    "motorroad": 100,
    "rural": 90,
    "national": 90,
    "urban": 50,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "living_street": 10,
    "walk": 6,
    "nsl_single": 60 * KM_PER_MILE,
    "nsl_dual": 70 * KM_PER_MILE,
    "nsl_restricted": 30 * KM_PER_MILE,
    "gb:motorway": 70 * KM_PER_MILE,
    **dict.fromkeys(["at:rural", "de:rural"], 100),
    **dict.fromkeys(["ch:rural", "dk:rural", "fi:rural", "fr:rural", "nl:rural", "no:rural"], 80),
    **dict.fromkeys(["by:urban", "ru:urban"], 60),
}
_NO_FIXED_LIMIT = {"", "signals", "variable", "default", "implicit", "unknown", "unposted", "no"}


@lru_cache(1024)
def speed_limit(text: str) -> tuple[float | None, bool]:
    """The limit in km/h, if there is one, and whether the text was valid.

    Of several limits the lowest counts. An implausible limit is clamped, and is not valid.
    """
    parts = [part.strip() for part in re.split(r"[;|]|,(?=\s|\d\d)", text.lower()) if "@" not in part]
    parts = [part for part in parts if part not in _NO_FIXED_LIMIT]
    # In "30;40 mph" the unit belongs to both.
    unit = " mph" if parts and parts[-1].endswith("mph") else ""
    speeds = [_one_speed(part + unit if part.isdecimal() else part) for part in parts]
    readable = [speed for speed in speeds if speed]
    if not readable:
        return None, not parts
    clamped = min(max(min(readable), SLOWEST_KMH), FASTEST_KMH)
    return clamped, clamped == min(readable) and len(readable) == len(parts)


def _one_speed(text: str) -> float | None:
    if zone := re.fullmatch(r"([a-z-]+):(?:zone:?)?(\d+)", text):
        return float(zone[2]) * (KM_PER_MILE if zone[1] in ("gb", "uk", "us") else 1)
    return _NAMED_KMH.get(text) or _NAMED_KMH.get(text.rpartition(":")[2]) or _measure(text, _SPEED_UNITS)


def weight_limit(text: str) -> float:
    """The limit in tonnes; infinite where none can be read."""
    # A comma before exactly three digits groups thousands, as in "10,000 lbs".
    parts = re.sub(r",(?=\d{3}\b|\d{3}[a-z])", "", text.lower()).split(";")
    return min(_measure(part.strip(), _WEIGHT_UNITS) or math.inf for part in parts)


def length_limit(text: str) -> float:
    """The height, width or length in metres; infinite where none can be read."""
    return min(_one_length(part.strip()) or math.inf for part in text.lower().split(";"))


def _one_length(text: str) -> float | None:
    if text == "below_default":
        return BELOW_DEFAULT_METRES
    if imperial := re.fullmatch(rf"{_NUMBER}\s*(?:['’′]|ft)[\s-]*(?:{_NUMBER}\s*(?:[\"”″]|''|in)?)?", text):
        return 0.3048 * _decimal(imperial[1]) + 0.0254 * _decimal(imperial[2] or "0")
    return _measure(text, _LENGTH_UNITS)


def duration(text: str) -> float | None:
    """The minutes in "25", "00:25", "1:05:30", "25 min" or ISO 8601's "PT1H5M", if they are above 0."""
    text, number = text.strip().lower(), r"(\d+(?:\.\d+)?)"
    patterns = (
        r"()(\d+):(\d\d?)(?::(\d\d?))?",
        rf"()(){number}()",
        rf"p?(?:{number}d)?t?(?:{number} ?h[a-z]*)? ?(?:{number} ?m[a-z]*)? ?(?:{number} ?s)?",
    )
    for pattern in patterns:
        if match := re.fullmatch(pattern, text):
            days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
            return 1440 * days + 60 * hours + minutes + seconds / 60 or None
    return None


def _measure(text: str, units: dict[str, float]) -> float | None:
    match = re.fullmatch(rf"{_NUMBER}\s*([a-z/]*)\.?", text)
    return _decimal(match[1]) * units[match[2]] if match and match[2] in units else None


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))
