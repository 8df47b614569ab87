"""Routing profiles: each mode's road classes and default speeds, and the user's vehicle and speeds."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from geoplan._util.checks import switch
from geoplan.errors import InputError
from geoplan.ingest.roads.streets import FERRY

FERRY_KMH = 20.0
MOTOR_KMH: dict[str, float] = {
    "motorway": 100,
    "motorway_link": 60,
    "trunk": 70,
    "trunk_link": 50,
    "primary": 50,
    "primary_link": 40,
    "secondary": 45,
    "secondary_link": 35,
    "tertiary": 40,
    "tertiary_link": 30,
    "unclassified": 35,
    "residential": 30,
    "road": 30,
    "service": 15,
    "living_street": 10,
    FERRY: FERRY_KMH,
}
_STREETS = [name for name in MOTOR_KMH if not name.startswith("motorway")]
_PATHS = ("track", "path", "footway", "pedestrian", "corridor", "platform")

_VAN_TONNES = 3.5
# For each dimension: its unit, its greatest value, and its default for a truck and for a van.
_DIMENSIONS = {
    "vehicle_weight": ("tonnes", 200, 18.0, 18.0),
    "vehicle_height": ("metres", 8, 4.0, 4.0),
    "vehicle_length": ("metres", 60, 10.0, 6.0),
    "vehicle_width": ("metres", 8, 2.5, 2.0),
}
_FOR_ANY_PROFILE = ("delays", "ferries")
OPTIONS = ("profile", *_DIMENSIONS, "speeds", "speed_factor", *_FOR_ANY_PROFILE)


@dataclass(frozen=True, kw_only=True)
class Mode:
    """A mode of transport.

    Attributes
    ----------
    kmh, kmh_if_permitted
        The speed on each class of road that is open by default, and on each that a tag must open.
    access_keys
        The tags that can open or close a road to this mode, the most specific first.
    """

    kmh: Mapping[str, float]
    kmh_if_permitted: Mapping[str, float]
    access_keys: tuple[str, ...]
    top_kmh: float
    motorised: bool


_CAR = Mode(
    kmh=MOTOR_KMH,
    kmh_if_permitted={"busway": 30, "track": 15, "pedestrian": 10},
    access_keys=("motorcar", "motor_vehicle", "vehicle"),
    top_kmh=math.inf,
    motorised=True,
)
MODES = {
    "drive": _CAR,
    "truck": replace(_CAR, access_keys=("hgv", *_CAR.access_keys), top_kmh=80),
    "bike": Mode(
        kmh={
            **dict.fromkeys([*_STREETS, "cycleway"], 15),
            "living_street": 10,
            "track": 10,
            "path": 10,
            FERRY: FERRY_KMH,
        },
        kmh_if_permitted={"busway": 15, "footway": 10, "pedestrian": 10, "bridleway": 10},
        access_keys=("bicycle", "vehicle"),
        top_kmh=25,
        motorised=False,
    ),
    "walk": Mode(
        kmh={
            **dict.fromkeys([*_STREETS, *_PATHS, "cycleway", "bridleway"], 5),
            "steps": 2.5,
            "elevator": 2.5,
            FERRY: FERRY_KMH,
        },
        kmh_if_permitted={"busway": 5},
        access_keys=("foot",),
        top_kmh=7,
        motorised=False,
    ),
}


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A mode with the user's vehicle and speeds. The fields are the arguments of `load_network`."""

    profile: str
    vehicle_weight: float | None
    vehicle_height: float | None
    vehicle_length: float | None
    vehicle_width: float | None
    speeds: dict[str, float]
    speed_factor: float
    delays: bool
    ferries: bool

    @classmethod
    def checked(cls, saved: Mapping[str, Any] | None = None, **given: Any) -> "Profile":
        """The options that were given, over those saved with the network for the same profile."""
        options = {name: value for name, value in given.items() if value is not None}
        saved = saved or {}
        same = options.get("profile") in (None, saved.get("profile"))
        options = {name: saved[name] for name in saved if same or name in _FOR_ANY_PROFILE} | options
        name = options.get("profile", "drive")
        if not isinstance(name, str) or name not in MODES:
            raise InputError(f"There is no profile {name!r}. Choose one of {', '.join(MODES)}.")
        return cls(
            profile=name,
            vehicle_weight=_dimension(options, "vehicle_weight"),
            vehicle_height=_dimension(options, "vehicle_height"),
            vehicle_length=_dimension(options, "vehicle_length"),
            vehicle_width=_dimension(options, "vehicle_width"),
            speeds=_checked_speeds(options.get("speeds", {}), name),
            speed_factor=checked_speed_factor(options.get("speed_factor", 1)),
            delays=switch("delays", options.get("delays", True)),
            ferries=switch("ferries", options.get("ferries", True)),
        )

    @property
    def mode(self) -> Mode:
        return MODES[self.profile]

    @property
    def vehicle_keys(self) -> tuple[str, ...]:
        """The classes that this vehicle belongs to, the most specific first."""
        is_van = self.vehicle_weight is not None and self.vehicle_weight <= _VAN_TONNES
        return ("goods", *_CAR.access_keys) if is_van else self.mode.access_keys

    def settings(self) -> dict[str, Any]:
        """The options as JSON values."""
        settings = {name: value for name, value in asdict(self).items() if value and name != "ferries"}
        return settings | {"delays": self.delays} | ({} if self.ferries else {"ferries": False})


def label_of_options(options: Mapping[str, Any]) -> str:
    """The profile and vehicle as one cell of a table: "bike", or "truck, 18.0 t, 4.0 m, 10.0 m, 2.5 m"."""
    sizes = [f"{options[name]} {unit[0]}" for name, (unit, *_) in _DIMENSIONS.items() if name in options]
    return ", ".join([options["profile"], *sizes])


def options_of_label(label: str) -> dict[str, Any]:
    if re.fullmatch(r"truck(, \d+\.\d+ [tm])+", label):
        sizes = map(float, re.findall(r"[\d.]+", label))
        return {"profile": "truck", **dict(zip(_DIMENSIONS, sizes, strict=False))}
    return {"profile": label}


def checked_speed_factor(value: Any) -> float:
    return _positive(value, "speed_factor (0.7 is 30% slower)", 10)


def _positive(value: Any, what: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        raise InputError(f"{what} must be a number above 0 and at most {most:g}, not {value!r}.")
    return float(value)


def _dimension(options: Mapping[str, Any], name: str) -> float | None:
    unit, most, truck, van = _DIMENSIONS[name]
    if options.get("profile") == "truck":
        is_van = name != "vehicle_weight" and (_dimension(options, "vehicle_weight") or 0) <= _VAN_TONNES
        return _positive(options.get(name, van if is_van else truck), f"{name}, in {unit},", most)
    if name in options:
        raise InputError(f'{name} describes a truck. Add profile="truck" (--profile truck), or leave it out.')
    return None


def _checked_speeds(speeds: Any, profile: str) -> dict[str, float]:
    if not isinstance(speeds, Mapping):
        raise InputError(f'speeds gives km/h by road class, such as {{"residential": 20}}, not {speeds!r}.')
    classes = [*MODES[profile].kmh, *MODES[profile].kmh_if_permitted]
    if unknown := [repr(name) for name in speeds if name not in classes]:
        raise InputError(
            f"speeds names {', '.join(unknown)}, but the road classes of the {profile} profile are "
            f"{', '.join(classes)}."
        )
    return {name: _positive(kmh, f"The speed for {name}, in km/h,", 200) for name, kmh in speeds.items()}
