"""The command line's flags, in groups that several commands share. Each is named like its Python argument."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class FileFlags:
    network: Annotated[
        str | None, flag("FILE", "The roads: OSM PBF or XML, GraphML, or a layer of lines.")
    ] = None
    within: Annotated[Box | None, flag("W S E N", "Read only this box of the network's file.")] = None
    network_layer: Annotated[str | None, flag("NAME", "The layer of lines, if the file has several.")] = None
    network_crs: Annotated[str | None, flag("CODE", "Of a layer of lines that does not state its own.")] = (
        None
    )
    join: Annotated[
        str | None, flag("WHERE", "Lines meet at shared vertices (default), or only at ends.")
    ] = None


@dataclass(frozen=True)
class AreaFlags:
    place: Annotated[
        str | None, flag("NAME", 'Download the roads of a place, such as "Porto, Portugal".')
    ] = None
    bbox: Annotated[Box | None, flag("W S E N", "Download the roads in this box.")] = None
    boundary: Annotated[
        Path | None, flag("FILE", "Polygons: download the roads in them, or cut --network to them.")
    ] = None
    buffer: Annotated[float | None, flag("METRES", "Take roads this far around the area too.")] = None
    refresh: Annotated[bool, switch("--refresh", "Download again instead of using the cache.")] = False
    overpass_url: Annotated[str | None, flag("URL", "Another Overpass server.")] = None
    nominatim_url: Annotated[str | None, flag("URL", "Another Nominatim server.")] = None


@dataclass(frozen=True)
class VehicleFlags:
    profile: Annotated[str | None, flag("NAME", "drive (default), truck, bike or walk.")] = None
    vehicle_weight: Annotated[float | None, flag("TONNES", "Of the truck. Default: 18.")] = None
    vehicle_height: Annotated[float | None, flag("METRES", "Of the truck. Default: 4.")] = None
    speeds: Annotated[list[str] | None, flag("CLASS=KMH", "The speed on a class of road. Repeatable.")] = None
    speed_factor: Annotated[float | None, flag("FACTOR", "Scale all speeds; 0.7 is 30% slower.")] = None


@dataclass(frozen=True)
class StudyFlags:
    demand: Annotated[
        str, flag("FILE", "Points or polygons (book.xlsx#Sheet picks a sheet), buildings, or all.")
    ]
    candidates: Annotated[
        str | None, flag("FILE", "Possible sites, or auto (default), all, or industrial.")
    ] = None
    weight: Annotated[str | None, flag("COLUMN", "The demand's weights. Default: weight, else 1 each.")] = (
        None
    )
    metric: Annotated[str | None, flag("NAME", "time (minutes, default) or distance (km).")] = None
    direction: Annotated[str | None, flag("NAME", "outbound (default), inbound or round-trip.")] = None
    rate: Annotated[float | None, flag("MONEY", "Per unit of weight per minute or km. Default: 1.")] = None
    currency: Annotated[str | None, flag("LABEL", "Shown with costs, such as EUR.")] = None
    period: Annotated[str | None, flag("LABEL", "What the weights and costs are per, such as year.")] = None
    max_snap: Annotated[
        float | None, flag("METRES", "How far a point may lie from a road. Default: 1000.")
    ] = None
    crs: Annotated[
        str | None, flag("CODE", "Of coordinates in plain tables. Default: EPSG:4326.", "--crs")
    ] = None
    columns: Annotated[
        list[str] | None, flag("HEADING=ROLE", "What a column holds, such as Easting=x. Repeatable.")
    ] = None
    encoding: Annotated[str | None, flag("NAME", "Of text files that are not Unicode, such as cp1251.")] = (
        None
    )
    decimal: Annotated[str | None, flag("MARK", "The tables' decimal mark, where it is in doubt: . or ,")] = (
        None
    )


@dataclass(frozen=True)
class TermFlags:
    """What counts as a good plan: these apply to today's sites as well as to new ones."""

    opening_cost: Annotated[
        str | None, flag("MONEY", "Of each site: a number, or the candidates' column.")
    ] = None
    goal: Annotated[str | None, flag("NAME", "cost (default), coverage, fewest or minimax.")] = None
    max_travel: Annotated[float | None, flag("LIMIT", "The longest trip allowed, in minutes or km.")] = None
    unserved_penalty: Annotated[
        float | None, flag("MONEY", "The price of a unit of weight left unserved.")
    ] = None
    capacity: Annotated[str | None, flag("WEIGHT", "Of each site: a number, or the candidates' column.")] = (
        None
    )
    gap: Annotated[
        float | None, flag("FRACTION", "Stop at this proven gap. Default: 0.001; 0 is optimal.")
    ] = None
    time_limit: Annotated[
        float | None, flag("SECONDS", "Stop searching then, with the best plan so far.")
    ] = None
    seed: Annotated[int | None, flag("N", "The same seed gives the same plan. Default: 0.")] = None
    memory: Annotated[
        float | None, flag("GB", "For the search. Default: 60% of what is free, at most 6.")
    ] = None


@dataclass(frozen=True)
class SearchFlags:
    required: Annotated[
        list[str] | None, flag("IDS", "Sites that must open: ids as A,B, or a table of locations.")
    ] = None
    excluded: Annotated[list[str] | None, flag("IDS", "Sites that must not open.")] = None
    method: Annotated[str | None, flag("NAME", "auto (default), local-search, fpt, bicriteria or eptas.")] = (
        None
    )
    epsilon: Annotated[
        float | None, flag("E", "The accuracy of a method other than auto. Default: 0.25.")
    ] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "Spread the work over this Dask cluster.")] = None


@dataclass(frozen=True)
class PrintFlags:
    json: Annotated[bool, switch("--json", "Print only the summary, as JSON.")] = False
    quiet: Annotated[bool, switch("--quiet", "Show no progress.")] = False


Out = Annotated[Path | None, flag("DIR", "Save the report, map and tables in this folder.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags, and hand the command the dataclass."""
    groups, flat = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        command(**values)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat])
    flattened.__signature__ = signature  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened
