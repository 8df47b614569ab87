"""Routing profiles: each mode's road classes and default speeds, and the user's vehicle and speeds."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from geoplan.errors import InputError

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
}
_STREETS = [name for name in MOTOR_KMH if not name.startswith("motorway")]
_PATHS = ("track", "path", "footway", "pedestrian", "corridor", "platform")

TRUCK_TONNES = 18.0
TRUCK_METRES = 4.0
OPTIONS = ("profile", "vehicle_weight", "vehicle_height", "speeds", "speed_factor")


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
        kmh={**dict.fromkeys([*_STREETS, "cycleway"], 15), "living_street": 10, "track": 10, "path": 10},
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
    speeds: dict[str, float]
    speed_factor: float

    @classmethod
    def checked(cls, saved: Mapping[str, Any] | None = None, **given: Any) -> "Profile":
        """The options that were given, over those saved with the network for the same profile."""
        options = {name: value for name, value in given.items() if value is not None}
        if saved and options.get("profile") in (None, saved.get("profile")):
            options = {**saved, **options}
        name = options.get("profile", "drive")
        if not isinstance(name, str) or name not in MODES:
            raise InputError(f"There is no profile {name!r}. Choose one of {', '.join(MODES)}.")
        return cls(
            profile=name,
            vehicle_weight=_dimension(options, "vehicle_weight", TRUCK_TONNES, "tonnes", 200),
            vehicle_height=_dimension(options, "vehicle_height", TRUCK_METRES, "metres", 8),
            speeds=_checked_speeds(options.get("speeds", {}), name),
            speed_factor=_positive(options.get("speed_factor", 1), "speed_factor (0.7 is 30% slower)", 10),
        )

    @property
    def mode(self) -> Mode:
        return MODES[self.profile]

    def settings(self) -> dict[str, Any]:
        """The options as JSON values."""
        return {name: value for name, value in asdict(self).items() if value}


def label_of_options(options: Mapping[str, Any]) -> str:
    """The profile and vehicle as one cell of a table: "bike", or "truck, 18.0 t, 4.0 m"."""
    if options["profile"] != "truck":
        return str(options["profile"])
    return f"truck, {options['vehicle_weight']} t, {options['vehicle_height']} m"


def options_of_label(label: str) -> dict[str, Any]:
    if truck := re.fullmatch(r"truck, (\d+\.\d+) t, (\d+\.\d+) m", label):
        return {"profile": "truck", "vehicle_weight": float(truck[1]), "vehicle_height": float(truck[2])}
    return {"profile": label}


def _positive(value: Any, what: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        raise InputError(f"{what} must be a number above 0 and at most {most:g}, not {value!r}.")
    return float(value)


def _dimension(options: Mapping[str, Any], name: str, default: float, unit: str, most: float) -> float | None:
    if options.get("profile") == "truck":
        return _positive(options.get(name, default), f"{name}, in {unit},", most)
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
