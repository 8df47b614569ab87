"""What a road's OpenStreetMap tags mean for a profile: access, direction and speed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.roads.profiles import MODES, Profile
from geoplan.ingest.roads.tag_values import FASTEST_KMH, SLOWEST_KMH, length_limit, speed_limit, weight_limit

Tags = Mapping[str, str]

_SPEED_KEYS = ("maxspeed", "maxspeed:forward", "maxspeed:backward", "maxspeed:hgv")
_WEIGHT_KEYS = ("maxweight", "maxweight:hgv", "maxweightrating", "maxweightrating:hgv")
_HEIGHT_KEYS = ("maxheight", "maxheight:physical")
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right")
_ACCESS_KEYS = sorted({key for mode in MODES.values() for key in mode.access_keys})
RULE_KEYS = (
    *("highway", "area", "service", "access", "motorroad", "junction", "oneway", "bridge", "tunnel"),
    *(*_SPEED_KEYS, *_WEIGHT_KEYS, *_HEIGHT_KEYS, *_CYCLEWAY_KEYS, *_ACCESS_KEYS),
    *(f"oneway:{key}" for key in _ACCESS_KEYS),
)

_OPEN = {"yes", "designated", "official", "permissive", "destination", "delivery", "customers", "discouraged"}
_CLOSED = {"no", "private", "permit", "restricted", "military", "emergency", "agricultural", "forestry"}
_CLOSED |= {"bus", "psv", "taxi", "residents", "use_sidepath"}
_NOT_FOR_THROUGH_TRAFFIC = {"parking_aisle", "drive-through", "emergency_access"}
_FALSE = {"", "no", "false", "0", "f", "n"}
_HEAVY_GOODS_TONNES = 3.5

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
        motorways = {name for name in set(self.road_class) if name == "motorway" or name.endswith("_link")}
        return ~(self.bridge | self.tunnel | np.isin(self.road_class, list(motorways)))

    def at_speeds(self, kmh: Floats, profile: Profile) -> "Attributes":
        """With the data's own speeds, where they are above 0."""
        stated = (kmh > 0) & np.isfinite(kmh) & ~self.overridden
        kmh = np.minimum(kmh, profile.mode.top_kmh) * profile.speed_factor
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
    kmh = np.array([_speeds(tags, name, profile) for tags, name in zip(tag_sets, classes, strict=True)])
    kmh = kmh.reshape(-1, 2) * profile.speed_factor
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
    return min(tags.get("highway", "").split(";"), key=lambda name: (profile.mode.kmh.get(name, 0), name))


def _speeds(tags: Tags, road_class: str, profile: Profile) -> tuple[float, float]:
    if not (_is_open(tags, road_class, profile) and _vehicle_fits(tags, profile)):
        return 0, 0
    forward, backward = _directions(tags, road_class, profile)
    return (
        _speed(tags, road_class, "forward", profile) if forward else 0,
        _speed(tags, road_class, "backward", profile) if backward else 0,
    )


def _access_keys(profile: Profile) -> tuple[str, ...]:
    is_van = profile.vehicle_weight is not None and profile.vehicle_weight <= _HEAVY_GOODS_TONNES
    return MODES["drive"].access_keys if is_van else profile.mode.access_keys


def _permission(tags: Tags, keys: Sequence[str]) -> bool | None:
    """What the most specific of these tags says, if any says something."""
    for key in keys:
        values = {value.strip() for value in tags.get(key, "").split(";")}
        if values & (_OPEN | _CLOSED):
            return bool(values & _OPEN)
    return None


def _is_open(tags: Tags, road_class: str, profile: Profile) -> bool:
    mode = profile.mode
    if tags.get("area") == "yes" and profile.profile != "walk":
        return False
    if mode.motorised and tags.get("service") in _NOT_FOR_THROUGH_TRAFFIC:
        return False
    permitted = _permission(tags, _access_keys(profile))
    if permitted is not None:
        return permitted and (road_class in mode.kmh or road_class in mode.kmh_if_permitted)
    if tags.get("motorroad") == "yes" and not mode.motorised:
        return False
    return road_class in mode.kmh and _permission(tags, ["access"]) is not False


def _vehicle_fits(tags: Tags, profile: Profile) -> bool:
    tonnes, metres = profile.vehicle_weight or 0, profile.vehicle_height or 0
    too_heavy = any(tonnes > weight_limit(tags[key]) for key in _WEIGHT_KEYS if key in tags)
    too_high = any(metres > length_limit(tags[key]) for key in _HEIGHT_KEYS if key in tags)
    return not (too_heavy or too_high)


def _directions(tags: Tags, road_class: str, profile: Profile) -> tuple[bool, bool]:
    for key in _access_keys(profile):
        if (value := tags.get(f"oneway:{key}", "")) in DIRECTIONS:
            return DIRECTIONS[value]
    contraflow = any(tags.get(key, "").startswith("opposite") for key in _CYCLEWAY_KEYS)
    if profile.profile == "walk" or (profile.profile == "bike" and contraflow):
        return True, True
    implied = road_class == "motorway" or tags.get("junction") in ("roundabout", "circular")
    return DIRECTIONS.get(tags.get("oneway", ""), (True, not implied))


def _speed(tags: Tags, road_class: str, direction: str, profile: Profile) -> float:
    mode = profile.mode
    default = mode.kmh.get(road_class) or mode.kmh_if_permitted[road_class]
    directional = speed_limit(tags.get(f"maxspeed:{direction}", ""))[0]
    for_all = directional or speed_limit(tags.get("maxspeed", ""))[0]
    for_trucks = speed_limit(tags.get("maxspeed:hgv", ""))[0] if "hgv" in _access_keys(profile) else None
    posted = [limit for limit in (for_all, for_trucks) if limit]
    if road_class in profile.speeds:
        return min([profile.speeds[road_class], *posted])
    # A limit for trucks alone says nothing of how fast the road is.
    free_flow = for_all if mode.motorised and for_all else default
    return min([free_flow, mode.top_kmh, *posted])


def _speed_notes(tag_sets: Sequence[Tags], counts: NDArray[Any]) -> list[str]:
    examples: dict[str, None] = {}
    roads = 0
    for tags, count in zip(tag_sets, counts, strict=True):
        bad = [tags[key] for key in _SPEED_KEYS if count and key in tags and not speed_limit(tags[key])[1]]
        roads += count if bad else 0
        examples |= dict.fromkeys(bad)
    if not roads:
        return []
    return [
        f"The speed limit is unreadable or implausible on {roads:,} of the roads "
        f"({', '.join(map(repr, list(examples)[:3]))}): unreadable limits were ignored, and the others "
        f"brought within {SLOWEST_KMH:g} to {FASTEST_KMH:g} km/h."
    ]
