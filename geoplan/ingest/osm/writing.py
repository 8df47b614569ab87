"""Writing OpenStreetMap objects to a file."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import osmium
from osmium.osm import mutable

from geoplan._util.files import written_whole
from geoplan.ingest.osm.reading import GENERATOR_MARK

OSM_ENDINGS = {".pbf": "pbf", ".osm": "osm", ".xml": "osm", ".osm.gz": "osm.gz", ".osm.bz2": "osm.bz2"}
_ORDER = {"node": 0, "way": 1, "relation": 2}


def format_by_ending(path: Path) -> str | None:
    """libosmium's name for the format that the file's name asks for, if that is an OSM format."""
    return next((name for ending, name in OSM_ENDINGS.items() if path.name.lower().endswith(ending)), None)


def write_osm(elements: Iterable[Mapping[str, Any]], path: Path, options: Mapping[str, Any] | None) -> None:
    """Write objects laid out as in an Overpass reply: sorted, each once, and whole or not at all.

    ``options`` are the arguments with which `load_network` reopens the file.
    """
    distinct: dict[tuple[int, int], Mapping[str, Any]] = {}
    for element in elements:
        # Overpass may repeat an object without its tags, as a member of another.
        if element["type"] in _ORDER:
            key = _ORDER[element["type"]], element["id"]
            if key not in distinct or element.get("tags"):
                distinct[key] = element
    with _writing(path, options) as writer:
        for key in sorted(distinct):
            _add(writer, distinct[key])


def merge_osm(parts: Iterable[Path], path: Path) -> None:
    """Join files into one, a file at a time. An object that several hold is repeated, as readers allow."""
    with _writing(path, None) as writer:
        for part in parts:
            osmium.apply(str(part), writer)


@contextmanager
def _writing(path: Path, options: Mapping[str, Any] | None) -> Iterator[Any]:
    header = osmium.io.Header()
    header.set("generator", GENERATOR_MARK + json.dumps(options or {}))
    with written_whole(path) as draft:
        file = osmium.io.File(str(draft.resolve()), f"{format_by_ending(path)},add_metadata=false")
        with osmium.SimpleWriter(file, header=header) as writer:
            yield writer


def _add(writer: Any, element: Mapping[str, Any]) -> None:
    # Converted here, because libosmium's error for a wrong type is the one that it gives for a full disk.
    tags = {key: str(value) for key, value in element.get("tags", {}).items()}
    shared: dict[str, Any] = {"id": int(element["id"]), "tags": tags}
    if element["type"] == "node":
        writer.add_node(mutable.Node(location=(float(element["lon"]), float(element["lat"])), **shared))
    elif element["type"] == "way":
        writer.add_way(mutable.Way(nodes=list(map(int, element["nodes"])), **shared))
    else:
        members = [
            (member["type"][0], int(member["ref"]), str(member.get("role", "")))
            for member in element["members"]
        ]
        writer.add_relation(mutable.Relation(members=members, **shared))
