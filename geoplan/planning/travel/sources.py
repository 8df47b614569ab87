"""From a study's arguments to its travel source."""

from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from geoplan._util.checks import one_of
from geoplan._util.files import input_files
from geoplan._util.memo import Memo
from geoplan._util.progress import stage
from geoplan.errors import InputError
from geoplan.ingest.load import load_network
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.placement import make_reader, place
from geoplan.planning.travel.base import DIRECTIONS, UNITS, Travel
from geoplan.planning.travel.roads import RoadTravel
from geoplan.planning.travel.table_reading import read_table_travel

# The arguments that may be files.
_SOURCES = (
    "roads",
    "demand",
    "candidates",
    "travel",
    "lookup",
    "today",
    "supply",
    "competitors",
    "allowed",
    "zones",
)


def read_travel(arguments: Mapping[str, Any], previous: Travel | None = None) -> Travel:
    """The source of trips for these arguments of `Study` and of ``Study.replace``; others are passed over.

    Whatever ``previous`` made of the same arguments is reused. Pass its own ``arguments`` for those that do
    not change: they hold the frames as they were when it read them.
    """
    earlier = previous.arguments if previous else {}
    given = {name: value if value is earlier.get(name) else _kept(value) for name, value in arguments.items()}
    metric = one_of("metric", given.get("metric", "time"), UNITS)
    direction = one_of("direction", given.get("direction", "outbound"), DIRECTIONS)
    memo = Memo(previous.places.reader.memo if previous else None)
    roads = _roads(given, memo)
    travel: Travel
    if given.get("travel") is not None:
        with stage("Reading the travel table"):
            travel = read_table_travel(
                make_reader(roads, given, memo, routed=False), given, metric, direction
            )
    elif roads is None:
        raise InputError("roads is None. Give the roads, or a table of trips as travel (--travel).")
    else:
        placed = {name: value for name, value in given.items() if name != "roads"}
        travel = RoadTravel(place(roads, memo=memo, **placed), metric, direction)
    travel.arguments = given
    travel.inputs = input_files(*(given.get(name) for name in _SOURCES))
    return travel


def _kept(value: Any) -> Any:
    """A copy that the caller's later changes do not reach."""
    if isinstance(value, pd.DataFrame | pd.Series):
        # From version 3, pandas copies on writing.
        return value.copy(deep=pd.__version__ < "3")
    return value.copy() if isinstance(value, list | dict | set) else value


def _roads(arguments: Mapping[str, Any], memo: Memo) -> RoadNetwork | None:
    source = arguments.get("roads")
    changes = {
        name: value for name in ("zones", "speed_factor") if (value := arguments.get(name)) is not None
    }
    if changes and arguments.get("travel") is not None:
        raise InputError(
            f"{' and '.join(changes)} would change the roads, but the trips are those of the travel table. "
            "Give another table as travel."
        )
    if source is None:
        return None
    loaded = (
        source
        if isinstance(source, RoadNetwork)
        else memo.read("roads", source, (), lambda: load_network(source))
    )
    if not changes:
        return loaded
    inputs = (loaded, changes.get("speed_factor"))
    changed: RoadNetwork = memo.read(
        "changed roads", changes.get("zones"), inputs, lambda: cast(Any, loaded)._changed(**changes)
    )
    return changed
