"""Writing OpenStreetMap objects to a file."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import osmium
from osmium.osm import mutable

from geoplan._util.files import written_whole
from geoplan.ingest.osm import libosmium
from geoplan.ingest.roads.checksums import add_checksum, crc32

# A saved network keeps its options as JSON after this mark, in the header's name of the writing program.
GENERATOR_MARK = "geoplan "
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
            with libosmium.readable(part, "pbf") as file, osmium.io.Reader(file) as reader:
                osmium.apply(reader, writer)


@contextmanager
def _writing(path: Path, options: Mapping[str, Any] | None) -> Iterator[Any]:
    form = str(format_by_ending(path))
    generator = GENERATOR_MARK + (json.dumps(options) if options else "download")
    with written_whole(path) as draft, libosmium.scratch_folder(draft.parent) as folder:
        with libosmium.writer(folder / "data", form, generator) as writer:
            yield writer
        if form == "pbf" and options:
            _copy_with_checksum(folder / "data", draft, options)
        else:
            shutil.copyfile(folder / "data", draft)
        # The compressed formats have a checksum of their own.
        if form == "osm":
            add_checksum(draft)


def _copy_with_checksum(source: Path, path: Path, options: Mapping[str, Any]) -> None:
    """A PBF file that is cut off between two blocks is valid, so the header has a checksum of the rest."""

    def header(options: Mapping[str, Any]) -> bytes:
        with libosmium.writer(source.with_name("header"), "pbf", GENERATOR_MARK + json.dumps(options)):
            pass
        return source.with_name("header").read_bytes()

    start, size = len(header(options)), source.stat().st_size
    with source.open("rb") as data, path.open("wb") as file:
        file.write(header({**options, "checksum": [size - start, crc32(data, start, size)]}))
        data.seek(start)
        shutil.copyfileobj(data, file)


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
