"""From the options of a run to the library's arguments."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import geoplan
from geoplan._util.extras import import_pyvrp
from geoplan._util.files import input_files, user_path
from geoplan.cli.config import without_secrets
from geoplan.cli.flags import AREA, FILE, PLACES, QUESTION, ROADS, TABLES, TRIPS, VAN, VEHICLE, Options
from geoplan.errors import InputError

if TYPE_CHECKING:
    from geoplan import RoadNetwork, Study, Van

_CONNECT_SECONDS = 10
_MOST_COUNTS = 100_000
_AREAS = ("place", "bbox", "boundary")


def roads_from(options: Options) -> "RoadNetwork | None":
    file, area, vehicle = (group.given(options) for group in ROADS)
    if "network" in file:
        unused = AREA.without("buffer", "boundary").given(options)
        _refuse(unused, "is for downloads, but --network reads a file (--within cuts one)")
        reading = {name.removeprefix("network_"): file[name] for name in file if name != "network"}
        if "boundary" in area:
            _refuse(file.keys() & {"within"}, "and --boundary both say where to cut the network")
            reading["within"] = user_path(area.pop("boundary"))
        return geoplan.load_network(file["network"], **reading, **area, **vehicle)
    if "travel" in options and not area.keys() & set(_AREAS):
        _refuse(file | area | vehicle, "is about roads, but --travel takes their place")
        return None
    place = area_from(options, "Say where the roads come from, with --network FILE or")
    _refuse(FILE.given(options), "is for --network files, but these roads are downloaded")
    return download(place, options)


def download(place: Any, options: Options) -> "RoadNetwork":
    return geoplan.download_network(place, **AREA.without(*_AREAS).given(options), **VEHICLE.given(options))


def area_from(options: Options, request: str) -> Any:
    """What to download. ``request`` begins the message if that is not clear."""
    named = [name for name in _AREAS if name in options]
    if len(named) != 1:
        raise InputError(f"{request} just one of --place NAME, --bbox W S E N and --boundary FILE.")
    # Text would be taken for the name of a place.
    return user_path(options["boundary"]) if "boundary" in options else options[named[0]]


def _refuse(unused: Iterable[str], why: str) -> None:
    for name in unused:
        raise InputError(f"--{name.replace('_', '-')} {why}. Leave it out.")


def van_from(options: Options) -> "Van":
    fields = {name.removeprefix("van_"): value for name, value in VAN.given(options).items()}
    if not fields.keys() >= {"capacity", "stop_minutes"}:
        raise InputError("A van needs both --van-capacity STOPS and --van-stop-minutes MINUTES.")
    return geoplan.Van(**fields)


def study_from(options: Options) -> "Study":
    given = PLACES.without("today").given(options) | TABLES.given(options) | TRIPS.given(options)
    if VAN.given(options):
        given["van"] = van_from(options)
    elif "routes" in options:
        raise InputError("--routes needs a van. Add --van-capacity STOPS and --van-stop-minutes MINUTES.")
    if "routes" in options:
        import_pyvrp()  # before the search, whose plan would be lost
    # Ids can be told from their commas only once the candidates are known.
    today = options.get("today")
    if today and len(today) == 1 and input_files(*today):
        given["today"] = today[0]
    study = geoplan.Study(roads_from(options), **given)
    return study.replace(today=sites_from(today, study)) if today and "today" not in given else study


def question_from(options: Options, study: "Study", *left_out: str) -> Options:
    """The keyword arguments of ``solve``, but for the executor."""
    given = (group.without("scheduler", *left_out).given(options) for group in QUESTION)
    question = {name: value for each in given for name, value in each.items()}
    readers = {"required": sites_from, "excluded": ids_from}
    return question | {
        name: read(question[name], study) for name, read in readers.items() if name in question
    }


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
        shown = without_secrets(address)
        # Dask's own message repeats the address, or a part of it.
        cause = f" ({error})" if shown == address else ""
        raise InputError(
            f"No Dask scheduler answers at {shown}{cause}. Give the address that `dask scheduler` "
            "printed, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield client
