"""What libosmium does not tell: which objects are marked as deleted, and whether ways carry locations.

JOSM saves deleted objects with ``action="delete"``, and the editing API with ``visible="false"``.
"""

import bz2
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import osmium

from geoplan.errors import InputError

_CHUNK_BYTES = 1 << 22
_OVERLAP_BYTES = 200
_MARKS = re.compile(rb"action\s*=\s*.delete"), re.compile(rb"visible\s*=\s*.false")
_LOCATED = re.compile(rb"<nd\s[^>]*\blat\s*=")
_OPENERS: dict[str, Any] = {"osm": open, "osm.gz": gzip.open, "osm.bz2": bz2.open}


class Survey(NamedTuple):
    """The ids that are ``deleted``, by "n", "w" and "r", and whether ways carry their nodes' locations."""

    deleted: dict[str, set[int]]
    located_ways: bool


def survey_pbf(reader: Any, path: Path) -> Survey:
    header, deleted = reader.header(), _nothing()
    before = None
    objects: Iterator[Any] = osmium.OsmFileIterator(reader)
    for item in objects if header.has_multiple_object_versions else ():
        if before == (before := (item.type_str(), item.id)):
            raise InputError(
                f"{path} is a history file, with several versions of each road. Take one day's map from it "
                "with osmium time-filter, or use an ordinary extract."
            )
        if not item.visible:
            deleted[item.type_str()].add(item.id)
    features = [header.get(f"pbf_optional_feature_{number}") for number in range(8)]
    return Survey(deleted, "LocationsOnWays" in features)


def survey_xml(path: Path, form: str) -> Survey:
    try:
        return _survey_xml(path, form)
    except (expat.ExpatError, EOFError, zlib.error, OSError, LookupError) as error:
        raise ValueError(error) from error


def _survey_xml(path: Path, form: str) -> Survey:
    """Parsing in Python is slow, so the file is first searched for the words that would call for it."""
    marked, located, end = False, False, b""
    with _OPENERS[form](path, "rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            # Without its zero bytes, UTF-16 has the same words.
            text = end + chunk.replace(b"\0", b"")
            marked = marked or any(mark.search(text) for mark in _MARKS)
            located = located or bool(
                (at := text.find(b"<nd ")) >= 0 and _LOCATED.search(text, at, at + 9999)
            )
            end = text[-_OVERLAP_BYTES:]
        file.seek(0)
        return Survey(_deleted_in_xml(file) if marked else _nothing(), located)


def _nothing() -> dict[str, set[int]]:
    return {kind: set() for kind in "nwr"}


def _deleted_in_xml(file: IO[bytes]) -> dict[str, set[int]]:
    deleted = _nothing()

    def note(name: str, attributes: dict[str, str]) -> None:
        if name in ("node", "way", "relation"):
            gone = attributes.get("action") == "delete" or attributes.get("visible") == "false"
            ids = deleted[name[0]]
            (ids.add if gone else ids.discard)(int(attributes.get("id", 0)))

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    parser.ParseFile(file)
    return deleted
