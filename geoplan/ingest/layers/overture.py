"""Overture's segments as lines with OpenStreetMap tags.

A segment has lists of rules. Each may hold only ``between`` two fractions of its length, or ``when`` the
traveller is of some kind, and the last that matches decides (docs.overturemaps.org, "Scoping rules").
"""

import json
import operator
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoplan.errors import InputError
from geoplan.ingest.roads.profiles import Profile

Rule = dict[str, Any]

_RULE_COLUMNS = ("access_restrictions", "speed_limits", "road_flags", "level_rules", "subclass_rules")
_MODES = {
    "drive": {"vehicle", "motor_vehicle", "car"},
    "truck": {"vehicle", "motor_vehicle", "truck", "hgv"},
    "bike": {"vehicle", "bicycle"},
    "walk": {"foot"},
}
_HEAVY_GOODS_TONNES = 3.5
_PURPOSES = {"at_destination", "to_deliver", "as_customer"}
_COMPARISONS = {"greater_than": operator.gt, "greater_than_equal": operator.ge, "equal": operator.eq}
_COMPARISONS |= {"less_than": operator.lt, "less_than_equal": operator.le}
# In tonnes or metres.
_UNITS = {"kg": 0.001, "lb": 0.00045359237, "st": 0.90718474, "lt": 1.0160469, "cm": 0.01, "ft": 0.3048}
_UNITS |= {"in": 0.0254}
_WITH_LINKS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ONEWAY = {(True, True): "no", (True, False): "yes", (False, True): "-1", (False, False): "no"}
# A rule's end that is this share of the length from a vertex is at that vertex, which may be a junction.
_SAME_PLACE = 0.002


def tagged_lines(frame: gpd.GeoDataFrame, profile: Profile, source: str) -> gpd.GeoDataFrame:
    """A row for each stretch of a segment on which the same rules hold."""
    wanted = [name for name in ("subtype", "class", "subclass", "names", *_RULE_COLUMNS) if name in frame]
    rows = []
    try:
        for segment, line in zip(frame[wanted].to_dict("records"), frame.geometry, strict=True):
            rules = {name: _items(segment.get(name)) for name in _RULE_COLUMNS}
            name = (_parsed(segment.get("names")) or {}).get("primary")
            for middle, stretch in _stretches(line, [rule for each in rules.values() for rule in each]):
                here = {key: [rule for rule in each if _covers(rule, middle)] for key, each in rules.items()}
                rows.append(_tags(segment, here, profile) | {"name": name, "geometry": stretch})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} has Overture's columns, but rules that cannot be read ({error}). Download it again as "
            "GeoParquet or GeoJSON."
        ) from error
    return gpd.GeoDataFrame(rows or {"geometry": []}, crs=frame.crs)


def _parsed(cell: Any) -> Any:
    """Formats without nested columns hold them as JSON."""
    if isinstance(cell, str):
        return json.loads(cell or "null")
    return cell if isinstance(cell, dict | list | tuple | np.ndarray) else None


def _items(cell: Any) -> list[Any]:
    return [] if (items := _parsed(cell)) is None else list(items)


def _covers(rule: Rule, fraction: float) -> bool:
    first, last = _items(rule.get("between")) or (0, 1)
    return bool(first <= fraction <= last)


def _stretches(line: Any, rules: list[Rule]) -> Iterator[tuple[float, Any]]:
    """The line cut wherever a rule starts or ends, with the fraction at the middle of each piece."""
    cuts = sorted({0.0, 1.0, *(cut for rule in rules for cut in _items(rule.get("between")))})
    if len(cuts) == 2 or line is None or not line.length:
        yield 0.5, line
        return
    xy = shapely.get_coordinates(line)
    scale = (np.cos(np.radians(xy[0, 1])), 1) if np.abs(xy).max() <= 180 else (1, 1)
    along = np.append(0, np.cumsum(np.hypot(*(np.diff(xy, axis=0) * scale).T)))
    along /= along[-1]
    nearest = along[np.abs(along[:, None] - cuts).argmin(axis=0)]
    places = np.where(np.abs(nearest - cuts) <= _SAME_PLACE, nearest, cuts)
    for (first, last), (start, end) in zip(pairwise(cuts), pairwise(places), strict=True):
        if start < end:
            at = [start, *along[(start < along) & (along < end)], end]
            points = np.column_stack([np.interp(at, along, axis) for axis in xy.T])
            yield (first + last) / 2, shapely.LineString(points)


def _tags(segment: dict[Any, Any], rules: dict[str, list[Rule]], profile: Profile) -> dict[str, Any]:
    flags = {flag for rule in rules["road_flags"] for flag in _items(rule.get("values"))}
    subclass = [segment.get("subclass"), *(rule["value"] for rule in rules["subclass_rules"])][-1]
    subclass = subclass if isinstance(subclass, str) else ""
    highway = segment["class"] if isinstance(segment["class"], str) else "unknown"
    if segment.get("subtype") == "water":
        highway = "ferry"
    if highway in _WITH_LINKS and (subclass == "link" or "is_link" in flags):
        highway += "_link"
    forward, backward = (
        _access(rules["access_restrictions"], way, profile) for way in ("forward", "backward")
    )
    is_open = forward is not False, backward is not False
    is_road = segment.get("subtype") != "rail"
    if not (is_road and any(is_open)) or flags & {"is_under_construction", "is_abandoned"}:
        highway = "no"
    tags = {
        "highway": "road" if highway == "unknown" else highway,
        "service": subclass,
        "oneway": _ONEWAY[is_open],
        profile.mode.access_keys[-1]: "yes" if forward or backward else "",
        "bridge": "is_bridge" in flags,
        "tunnel": "is_tunnel" in flags,
        "layer": [0, *(rule["value"] for rule in rules["level_rules"])][-1],
    }
    for rule in rules["speed_limits"]:
        for heading in ("forward", "backward"):
            if (limit := rule.get("max_speed")) and _applies(rule, heading, profile):
                tags[f"maxspeed:{heading}"] = f"{limit['value']:g} {limit.get('unit') or 'km/h'}"
    return tags


def _access(rules: list[Rule], heading: str, profile: Profile) -> bool | None:
    """Whether the rules open or close this direction; None where the class decides."""
    verdict = None
    for rule in rules:
        if not _applies(rule, heading, profile):
            continue
        when, denied = rule.get("when") or {}, rule["access_type"] == "denied"
        if _items(when.get("recognized")):
            # A road that is open to its owners or to permit holders is closed to others.
            verdict = verdict if denied else bool(verdict)
        elif denied:
            verdict = False
        else:
            # Only a rule that names the mode opens a class that is otherwise closed to it.
            verdict = True if _items(when.get("mode")) else verdict or None
    return verdict


def _applies(rule: Rule, heading: str, profile: Profile) -> bool:
    """Rules for certain hours are left out, as they are in OpenStreetMap data."""
    when = rule.get("when") or {}
    modes, purposes = set(_items(when.get("mode"))), set(_items(when.get("using")))
    is_van = (profile.vehicle_weight or np.inf) <= _HEAVY_GOODS_TONNES
    if when.get("during") or when.get("heading") not in (None, heading):
        return False
    if modes and not modes & (_MODES[profile.profile] - ({"hgv"} if is_van else set())):
        return False
    if not modes and when.get("heading") and profile.profile == "walk":
        return False
    if purposes and not purposes & _PURPOSES:
        return False
    sizes = {"weight": profile.vehicle_weight, "height": profile.vehicle_height}
    return all(
        (size := sizes.get(limit["dimension"]))
        and _COMPARISONS[limit["comparison"]](size, limit["value"] * _UNITS.get(limit.get("unit"), 1))
        for limit in _items(when.get("vehicle"))
    )
