"""An OpenStreetMap file that release 2b9ce24 saved reopens with the times that it had.

That release added no delays and read fewer tags, so the others are hidden from today's rules.
"""

from collections.abc import Mapping
from typing import Any

from geoplan.ingest.roads.access import Tags
from geoplan.ingest.roads.streets import FERRY

# Its cached downloads have empty options, and are read as its saved networks are.
FIRST_DOWNLOAD = {"profile": "drive"}
_VEHICLES = ("motorcar", "motor_vehicle", "vehicle", "hgv", "bicycle", "foot")
_KEYS = {
    *("highway", "area", "service", "access", "motorroad", "junction", "oneway", "bridge", "tunnel"),
    *("maxspeed", "maxspeed:forward", "maxspeed:backward", "maxspeed:hgv"),
    *("cycleway", "cycleway:left", "cycleway:right", *_VEHICLES, *(f"oneway:{key}" for key in _VEHICLES)),
}
# The lowest of each group counted.
_LIMITS = {
    "maxweight": ("maxweight", "maxweight:hgv", "maxweightrating", "maxweightrating:hgv"),
    "maxheight": ("maxheight", "maxheight:physical"),
}


def upgraded_options(saved: Mapping[str, Any]) -> dict[str, Any]:
    """The options in a file's header. Later releases always write ``delays``."""
    is_first = "profile" in saved and "delays" not in saved
    return {**saved, **({"delays": False, "first_rules": True} if is_first else {})}


def as_first_read(tags: Tags) -> dict[str, str]:
    kept = {key: value for key, value in tags.items() if key in _KEYS and value != FERRY}
    for name, keys in _LIMITS.items():
        kept[name] = ";".join(tags[key] for key in keys if key in tags).replace("below_default", "")
    return kept
