"""Who may use a road or pass a barrier, by OpenStreetMap's tags for access and for limits on size.

Of several tags the most specific decides: first by vehicle class, then by direction, then by condition
(OSM wiki, "Conditional restrictions"). Every trip counts as a delivery.
"""

import operator
import re
from collections.abc import Mapping, Sequence

from geoplan.ingest.roads.profiles import MODES, Profile
from geoplan.ingest.roads.tag_values import length_limit, speed_limit, weight_limit

Tags = Mapping[str, str]

VEHICLE_KEYS = sorted({"goods", *(key for mode in MODES.values() for key in mode.access_keys)})
_PURPOSES = ("delivery", "destination")
_LIMITS = {
    **dict.fromkeys(["maxweight", "maxweightrating"], "weight"),
    **dict.fromkeys(["maxheight", "maxheight:physical"], "height"),
    **dict.fromkeys(["maxwidth", "maxwidth:physical"], "width"),
    "maxlength": "length",
}
_LIMITED = (*_PURPOSES, "hgv", "goods", "motor_vehicle")
ACCESS_KEYS = (
    *("access", *VEHICLE_KEYS, *(f"access:{key}" for key in VEHICLE_KEYS)),
    *(*_LIMITS, *(f"{key}:{whom}" for key in _LIMITS for whom in _LIMITED if ":" not in key)),
)

_OPEN = {"yes", "designated", "official", "permissive", "destination", "delivery", "customers", "discouraged"}
_CLOSED = {"no", "private", "permit", "restricted", "military", "emergency", "agricultural", "forestry"}
_CLOSED |= {"bus", "psv", "taxi", "residents", "use_sidepath"}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}

# What each kind of barrier does where no access tag says otherwise. Any other kind stops motor vehicles.
_STOP_NOBODY = {"gate", "lift_gate", "swing_gate", "sliding_gate", "hampshire_gate", "bump_gate", "entrance"}
_STOP_NOBODY |= {"toll_booth", "border_control", "checkpoint", "sally_port", "cattle_grid", "coupure", "arch"}
_STOP_NOBODY |= {"height_restrictor", "sliding_beam", "spikes", "kerb", "no", ""}
_STOP_WALKERS = {"fence", "wall", "retaining_wall", "city_wall", "hedge", "ditch"}
_STOP_CYCLISTS = _STOP_WALKERS | {"stile", "kissing_gate", "turnstile", "full-height_turnstile"}


def in_force(tags: Tags, direction: str, profile: Profile) -> dict[str, str]:
    """The tags that hold for this vehicle going "forward" or "backward", under their plain keys."""
    found = []
    for key, text in tags.items():
        plain = key.removesuffix(":conditional")
        conditional = plain != key
        value = conditional_value(text, profile) if conditional else text
        start, _, side = plain.rpartition(":")
        directed = side in ("forward", "backward")
        if not value or (directed and side != direction):
            continue
        plain = (start if directed else plain).removeprefix("access:")
        if not plain.startswith("maxspeed") or speed_limit(value)[0]:
            found.append((directed, conditional, plain, value))
    return {key: value for _, _, key, value in sorted(found)}


def conditional_value(text: str, profile: Profile) -> str | None:
    """Of clauses such as "no @ (weight > 7.5)", the value of the last that holds at every hour."""
    clauses = re.findall(r"([^@;]+)@\s*((?:\([^)]*\)|[^;])*)", text)
    held = [value.strip() for value, condition in clauses if _holds(condition, profile)]
    return held[-1] if held else None


def _holds(condition: str, profile: Profile) -> bool:
    return all(
        any(_term_holds(term.strip(" ()"), profile) for term in re.split(r";|\bor\b|,(?!\d)", part))
        for part in re.split(r"\band\b", condition)
    )


def _term_holds(term: str, profile: Profile) -> bool:
    if match := re.fullmatch(r"(?:max)?(weight|height|width|length)(?:rating)?\s*([<>]=?|=)\s*(.+)", term):
        own, limit = _size_and_limit(match[1], match[3], profile)
        return limit < float("inf") and bool(_COMPARISONS[match[2]](own, limit))
    return term in (*_PURPOSES, "24/7", *profile.vehicle_keys)


def _size_and_limit(dimension: str, text: str, profile: Profile) -> tuple[float, float]:
    limit = weight_limit(text) if dimension == "weight" else length_limit(text)
    return getattr(profile, f"vehicle_{dimension}") or 0.0, limit


def permission(tags: Tags, keys: Sequence[str]) -> bool | None:
    """What the first of these tags says, of those that say something."""
    for key in keys:
        if key in tags and (values := {value.strip() for value in tags[key].split(";")}) & (_OPEN | _CLOSED):
            return bool(values & _OPEN)
    return None


def vehicle_permission(tags: Tags, profile: Profile) -> bool | None:
    """What the tags for this vehicle's classes say, leaving aside ``access``."""
    keys = profile.vehicle_keys
    # A ban on vans is a ban on lorries too, though leave for vans is none for lorries.
    if "hgv" in keys and permission(tags, ["hgv"]) is None and permission(tags, ["goods"]) is False:
        return False
    return permission(tags, keys)


def vehicle_fits(tags: Tags, profile: Profile) -> bool:
    if profile.vehicle_weight is None:
        return True
    classes = [whom for whom in _LIMITED if whom != "hgv" or whom in profile.vehicle_keys]
    for key, dimension in _LIMITS.items():
        stated = (tags[name] for name in (*(f"{key}:{whom}" for whom in classes), key) if name in tags)
        if (text := next(stated, None)) and operator.gt(*_size_and_limit(dimension, text, profile)):
            return False
    return True


def passes_node(tags: Tags, profile: Profile) -> bool:
    """Whether the vehicle can pass a node. Access tags count only on a barrier, not on a crossing, say."""
    tags = in_force({key: value.strip().lower() for key, value in tags.items()}, "", profile)
    kinds = {kind.strip() for kind in tags.get("barrier", "").split(";")}
    if "height_restrictor" in kinds and "maxheight:physical" not in tags:
        tags.setdefault("maxheight", "below_default")
    if not vehicle_fits(tags, profile):
        return False
    if kinds <= {"", "no"}:
        return True
    if (permitted := vehicle_permission(tags, profile)) is not None:
        return permitted
    if tags.get("locked") == "yes":
        return False
    if (permitted := permission(tags, ["access"])) is not None:
        return permitted
    if profile.mode.motorised:
        return kinds <= _STOP_NOBODY and tags.get("kerb") != "raised"
    return kinds.isdisjoint(_STOP_WALKERS if profile.profile == "walk" else _STOP_CYCLISTS)
