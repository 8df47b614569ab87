"""The file of ``geoplan stress --scenarios``: a table of changes for each scenario."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from geoplan.cli import arguments
from geoplan.cli.config import options_from, overridden, read_toml
from geoplan.cli.flags import FILE, QUESTION, STUDY, VAN, VEHICLE, Flag, Kind, Options
from geoplan.errors import GeoplanError, InputError

if TYPE_CHECKING:
    from geoplan import Study

_SHARED = {flag.name: flag for group in (FILE, VEHICLE, *STUDY) for flag in group.flags}
_KEYS = {
    **{flag.name: flag for group in STUDY for flag in group.flags},
    **{name: _SHARED[name] for name in ("network", "zones", "speed_factor")},
    **{name: Flag(name, Kind.NUMBER, "", "") for name in ("scale", "probability")},
}
_OF_THE_QUESTION = {"k", *(flag.name for group in QUESTION for flag in group.flags)}


def read_scenarios(path: str) -> tuple[dict[str, Options], dict[str, float] | None]:
    """Each scenario's changes, and their probabilities if the file gives any."""
    tables, folder = read_toml(path)
    scenarios = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(
                f"{path}: {name} belongs to no scenario. Put it under a heading such as [growth]."
            )
        where = f"{path}, scenario {name!r}"
        if asked := [key for key in table if key.replace("-", "_") in _OF_THE_QUESTION]:
            raise InputError(f"{where}: {asked[0]} must be the same in every scenario. Give it as a flag.")
        scenarios[name] = options_from(_as_flags(table), _KEYS, folder, where)
    if not scenarios:
        raise InputError(f"{path} has no scenario. Give each a heading, such as [growth], and its changes.")
    given = {name: each.pop("probability") for name, each in scenarios.items() if "probability" in each}
    _check_probabilities(path, given, [name for name in scenarios if name not in given])
    return scenarios, given or None


def _as_flags(table: dict[str, Any]) -> dict[str, Any]:
    """``replace``'s own ``roads`` and ``van`` are understood too."""
    flat = {"network" if key == "roads" and "network" not in table else key: table[key] for key in table}
    van = flat.pop("van") if isinstance(flat.get("van"), dict) else {}
    return flat | {f"van_{key}": value for key, value in van.items()}


def _check_probabilities(path: str, given: dict[str, float], lacking: list[str]) -> None:
    """Before the roads are read. Whether they sum to 1 is for ``stress`` to say."""
    if given and lacking:
        raise InputError(
            f"{path}, scenario {lacking[0]!r}: probability is missing. Give every scenario one, or none for "
            "equal chances."
        )
    for name, probability in given.items():
        if not 0 <= probability <= 1:
            raise InputError(
                f"{path}, scenario {name!r}: probability must be from 0 to 1, not {probability:g}."
            )


def studies_from(scenarios: dict[str, Options], study: "Study", options: Options) -> dict[str, "Study"]:
    studies = {}
    for name, changes in scenarios.items():
        with _naming(f"{options['scenarios']}, scenario {name!r} ({', '.join(changes)})"):
            changed = {key: value for key, value in changes.items() if key not in VAN.given(changes)}
            if VAN.given(changes):
                changed["van"] = arguments.van_from(options | changes)
            if "network" in changes:
                changed["roads"] = arguments.roads_from(
                    overridden(options, {"network": changed.pop("network")})
                )
            if "today" in changes:
                changed["today"] = arguments.sites_from(changes["today"], study)
            studies[name] = study.replace(**changed)
    return studies


@contextmanager
def _naming(where: str) -> Iterator[None]:
    try:
        yield
    except GeoplanError as error:
        raise type(error)(f"{where}: {error}") from error
