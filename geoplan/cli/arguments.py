"""From the text of the command line's flags to the library's arguments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import geoplan
from geoplan._util.files import input_files
from geoplan.cli.flags import AreaFlags, FileFlags, SearchFlags, StudyFlags, TermFlags, VehicleFlags
from geoplan.errors import InputError

if TYPE_CHECKING:
    from geoplan import RoadNetwork, Study

_CONNECT_SECONDS = 10
_MOST_COUNTS = 100_000


def given(flags: Any, *left_out: str) -> dict[str, Any]:
    """The flags that were typed, so that every default stands once, in the library."""
    values = asdict(flags).items()
    return {
        name: value
        for name, value in values
        if value is not None and value is not False and name not in left_out
    }


def roads_from(file: FileFlags, area: AreaFlags, vehicle: VehicleFlags) -> "RoadNetwork":
    options = given(vehicle)
    if vehicle.speeds:
        pairs = _pairs("--speeds", vehicle.speeds, "residential=25")
        options["speeds"] = {road_class: _number_or_text(speed) for road_class, speed in pairs.items()}
    if file.network is not None:
        unused = given(area, "buffer", "boundary")
        _refuse(unused, "is for downloads, but --network reads a file (--within cuts one)")
        options |= {name.removeprefix("network_"): value for name, value in given(file, "network").items()}
        if area.boundary is not None:
            _refuse(given(FileFlags(within=file.within)), "and --boundary both say where to cut the network")
            options["within"] = area.boundary
        return geoplan.load_network(file.network, **given(area, "boundary"), **options)
    place = area_from(area, "Say where the roads come from, with --network FILE or")
    _refuse(given(file), "is for --network files, but these roads are downloaded")
    return geoplan.download_network(place, **given(area, "place", "bbox", "boundary"), **options)


def area_from(area: AreaFlags, request: str) -> Any:
    """What to download. ``request`` begins the message if that is not clear."""
    named = [each for each in (area.place, area.bbox, area.boundary) if each is not None]
    if len(named) != 1:
        raise InputError(f"{request} just one of --place NAME, --bbox W S E N and --boundary FILE.")
    return named[0]


def _refuse(unused: dict[str, Any], why: str) -> None:
    if unused:
        raise InputError(f"--{next(iter(unused)).replace('_', '-')} {why}. Leave it out.")


def study_from(roads: "RoadNetwork", data: StudyFlags) -> "Study":
    options = given(data)
    if data.columns:
        options["columns"] = _pairs("--columns", data.columns, "Easting=x")
    return geoplan.Study(roads, **options)


def terms_from(terms: TermFlags) -> dict[str, Any]:
    options = given(terms)
    return {
        name: _number_or_text(value) if isinstance(value, str) and name != "goal" else value
        for name, value in options.items()
    }


def search_from(search: SearchFlags, study: "Study") -> dict[str, Any]:
    options = given(search, "scheduler")
    readers = {"required": sites_from, "excluded": ids_from}
    return options | {name: read(options[name], study) for name, read in readers.items() if name in options}


def ids_from(texts: list[str], study: "Study") -> list[str]:
    """Split at commas, unless the comma is part of an id."""
    known = set(map(str, study.candidates["id"]))
    parts = (part for text in texts for part in ([text] if text in known else text.split(",")))
    return [part if part in known else part.strip() for part in parts if part]


def sites_from(texts: list[str], study: "Study") -> str | list[str]:
    """One word may be a file or an id, which the study tells apart."""
    sites = texts if input_files(*texts) else ids_from(texts, study)
    return sites[0] if len(sites) == 1 else sites


def counts_from(text: str) -> list[int]:
    """The numbers meant by "1..12", "3,5,8" or a mix of the two. Ranges include both ends."""
    counts: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:\.\.|-)\s*(\d{1,9})\s*)?", part)
        run = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(run) <= _MOST_COUNTS:
            raise InputError(
                f"-k must be a rising range such as 1..12, or a list such as 3,5,8, not {text!r}."
            )
        counts += run
    return counts


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for ``--scheduler``, or ``None`` without it."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "geoplan[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "printed, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield client


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pairs(name: str, texts: list[str], example: str) -> dict[str, str]:
    pairs = [text.rpartition("=") for text in texts]
    for text, (key, _, value) in zip(texts, pairs, strict=True):
        if not key or not value:
            raise InputError(f"{name} takes two words joined by =, such as {example}, not {text!r}.")
    return {key: value for key, _, value in pairs}
