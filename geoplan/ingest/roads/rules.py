"""What a road's OpenStreetMap tags mean for a profile: access, direction and speed."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.roads.access import (
    ACCESS_KEYS,
    VEHICLE_KEYS,
    Tags,
    in_force,
    permission,
    vehicle_fits,
    vehicle_permission,
)
from geoplan.ingest.roads.profiles import MOTOR_KMH, Profile
from geoplan.ingest.roads.streets import FERRY
from geoplan.ingest.roads.tag_values import FASTEST_KMH, SLOWEST_KMH, speed_limit

FERRY_ROUTES = ("ferry", "shuttle_train")
_SPEED_KEYS = ("maxspeed", "maxspeed:hgv", "maxspeed:goods")
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
_SIDES = ("", ":forward", ":backward")
_CONDITIONS = ("", ":conditional")
RULE_KEYS = (
    *("highway", "route", "ferry", "area", "service", "motorroad", "junction", "bridge", "tunnel"),
    *(*_CYCLEWAY_KEYS, *(f"{key}:oneway" for key in _CYCLEWAY_KEYS)),
    *(key + end for key in ("oneway", *(f"oneway:{key}" for key in VEHICLE_KEYS)) for end in _CONDITIONS),
    *(key + side + end for key in (*_SPEED_KEYS, *ACCESS_KEYS) for side in _SIDES for end in _CONDITIONS),
)

_NOT_FOR_THROUGH_TRAFFIC = {"parking_aisle", "drive-through", "emergency_access"}
_FALSE = {"", "no", "false", "0", "f", "n"}

# Whether traffic may go with and against the line. A reversible road is one-way at hours that are not known.
DIRECTIONS = {
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),
}


@dataclass(frozen=True, kw_only=True)
class Attributes:
    """For each line: its class, its speeds with and against the line (0 where closed), and bridge or tunnel.

    ``overridden`` marks lines whose speed the user set by class, in place of any speed in the data.
    """

    road_class: NDArray[Any]
    forward_kmh: Floats
    backward_kmh: Floats
    overridden: Mask
    bridge: Mask
    tunnel: Mask

    def take(self, rows: NDArray[Any]) -> "Attributes":
        return Attributes(**{column.name: getattr(self, column.name)[rows] for column in fields(self)})

    def usable(self) -> Mask:
        return (self.forward_kmh > 0) | (self.backward_kmh > 0)

    def snappable(self) -> Mask:
        apart = [
            name for name in set(self.road_class) if name in ("motorway", FERRY) or name.endswith("_link")
        ]
        return ~(self.bridge | self.tunnel | np.isin(self.road_class, apart))

    def at_speeds(self, kmh: Floats, profile: Profile) -> "Attributes":
        """With the data's own speeds, where they are above 0."""
        stated = (kmh > 0) & np.isfinite(kmh) & ~self.overridden
        kmh = np.where(self.road_class == FERRY, kmh, np.minimum(kmh, profile.mode.top_kmh))
        return replace(
            self,
            forward_kmh=np.where(stated & (self.forward_kmh > 0), kmh, self.forward_kmh),
            backward_kmh=np.where(stated & (self.backward_kmh > 0), kmh, self.backward_kmh),
        )


def apply_rules(
    tag_sets: Sequence[Tags], code: NDArray[Any], profile: Profile, notes: list[str]
) -> Attributes:
    """Apply the rules once to each distinct set of tags; line i has the tags ``tag_sets[code[i]]``."""
    tag_sets = [{key: value.strip().lower() for key, value in tags.items()} for tags in tag_sets]
    classes = [_road_class(tags, profile) for tags in tag_sets]
    kmh = np.array(
        [_speeds(tags, name, profile) for tags, name in zip(tag_sets, classes, strict=True)], float
    )
    kmh = kmh.reshape(-1, 2)
    attributes = Attributes(
        road_class=np.array(classes, dtype=object),
        forward_kmh=kmh[:, 0],
        backward_kmh=kmh[:, 1],
        overridden=np.array([name in profile.speeds for name in classes], dtype=bool),
        bridge=np.array([_is_set(tags.get("bridge", "")) for tags in tag_sets], dtype=bool),
        tunnel=np.array([_is_set(tags.get("tunnel", "")) for tags in tag_sets], dtype=bool),
    )
    if profile.mode.motorised:
        notes += _speed_notes(tag_sets, np.bincount(code, minlength=len(tag_sets)) * attributes.usable())
    return attributes.take(code)


def _is_set(value: str) -> bool:
    return not set(value.split(";")) <= _FALSE


def _road_class(tags: Tags, profile: Profile) -> str:
    """The class; of several, as on an edge that OSMnx merged, the slowest."""
    if tags.get("route") in FERRY_ROUTES and tags.get("highway", "road") in ("road", ""):
        return FERRY
    return min(tags.get("highway", "").split(";"), key=lambda name: (profile.mode.kmh.get(name, 0), name))


def _speeds(tags: Tags, road_class: str, profile: Profile) -> list[float]:
    if road_class not in profile.mode.kmh and road_class not in profile.mode.kmh_if_permitted:
        return [0, 0]
    speeds = []
    for side, direction in enumerate(("forward", "backward")):
        held = in_force(tags, direction, profile)
        # Such a tag as bicycle:backward=yes makes an exception to oneway=yes.
        excepted = tags.get(f"{profile.vehicle_keys[0]}:{direction}") in ("yes", "designated")
        allowed = excepted or _directions(held, road_class, profile)[side]
        allowed = allowed and _is_open(held, road_class, profile) and vehicle_fits(held, profile)
        speeds.append(_speed(held, road_class, profile) if allowed else 0)
    return speeds


def _is_open(tags: Tags, road_class: str, profile: Profile) -> bool:
    mode = profile.mode
    if tags.get("area") == "yes" and profile.profile != "walk":
        return False
    if mode.motorised and tags.get("service") in _NOT_FOR_THROUGH_TRAFFIC:
        return False
    if road_class == FERRY and not profile.ferries:
        return False
    if (permitted := vehicle_permission(tags, profile)) is not None:
        return permitted
    if tags.get("motorroad") == "yes" and not mode.motorised:
        return False
    if road_class == FERRY and mode.motorised and not _may_carry_cars(tags):
        return False
    return road_class in mode.kmh and permission(tags, ["access"]) is not False


def _may_carry_cars(tags: Tags) -> bool:
    """A ferry that names only walkers or cyclists is for them alone."""
    if "ferry" in tags and tags["ferry"] != "yes":
        return tags["ferry"] in (*MOTOR_KMH, "local", "regional")
    return bool(permission(tags, ["hgv"])) or not permission(tags, ["foot", "bicycle"])


def _directions(tags: Tags, road_class: str, profile: Profile) -> tuple[bool, bool]:
    for key in profile.vehicle_keys:
        if (value := tags.get(f"oneway:{key}", "")) in DIRECTIONS:
            return DIRECTIONS[value]
    if profile.profile == "walk" or (profile.profile == "bike" and _has_contraflow(tags)):
        return True, True
    implied = road_class == "motorway" or tags.get("junction") in ("roundabout", "circular")
    return DIRECTIONS.get(tags.get("oneway", ""), (True, not implied))


def _has_contraflow(tags: Tags) -> bool:
    against = ("no", "yes" if tags.get("oneway") == "-1" else "-1")
    return any(
        tags.get(key, "").startswith("opposite") or tags.get(f"{key}:oneway") in against
        for key in _CYCLEWAY_KEYS
    )


def _speed(tags: Tags, road_class: str, profile: Profile) -> float:
    mode = profile.mode
    default = mode.kmh.get(road_class) or mode.kmh_if_permitted[road_class]
    if road_class == FERRY:
        return profile.speeds.get(FERRY, default)
    for_all, for_class = (
        speed_limit(tags[key])[0] if key in tags else None
        for key in ("maxspeed", f"maxspeed:{profile.vehicle_keys[0]}")
    )
    posted = [limit for limit in (for_all, for_class) if limit]
    if road_class in profile.speeds:
        return min([profile.speeds[road_class], *posted])
    # A limit for trucks alone says nothing of how fast the road is.
    free_flow = for_all if mode.motorised and for_all else default
    return min([free_flow, mode.top_kmh, *posted])


def _speed_notes(tag_sets: Sequence[Tags], counts: NDArray[Any]) -> list[str]:
    examples: dict[str, None] = {}
    roads, keys = 0, [key + side for key in _SPEED_KEYS for side in _SIDES]
    for tags, count in zip(tag_sets, counts, strict=True):
        bad = [tags[key] for key in keys if count and key in tags and not speed_limit(tags[key])[1]]
        roads += count if bad else 0
        examples |= dict.fromkeys(bad)
    if not roads:
        return []
    return [
        f"The speed limit is unreadable or implausible on {roads:,} of the roads "
        f"({', '.join(map(repr, list(examples)[:3]))}): unreadable limits were ignored, and the others "
        f"brought within {SLOWEST_KMH:g} to {FASTEST_KMH:g} km/h."
    ]
