"""What controls the traffic on the ways: barriers, signals and limits on nodes, and turn restrictions."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from geoplan.ingest.osm.ways import Ways, tags_of
from geoplan.ingest.roads.access import ACCESS_KEYS, VEHICLE_KEYS
from geoplan.ingest.roads.polylines import among

_LIMIT_KEYS = [key for key in ACCESS_KEYS if key.startswith("max")]
_CONTROL = re.compile(r"[T,](barrier=|max|highway=traffic_signals)")
_MEMBER_TYPES = {"n": "node", "w": "way", "r": "relation"}
_BYTES_AT_ONCE = 1 << 24


def control_filters() -> list[Any]:
    """libosmium's filters for the nodes and relations that may be controls."""
    nodes = osmium.filter.KeyFilter("barrier", "highway", *_LIMIT_KEYS)
    nodes.enable_for(osmium.osm.NODE)
    types = ["restriction", *(f"restriction:{key}" for key in VEHICLE_KEYS)]
    relations = osmium.filter.TagFilter(*(("type", name) for name in types))
    relations.enable_for(osmium.osm.RELATION)
    return [nodes, relations]


@dataclass(frozen=True)
class Controls:
    """The tags of nodes by id, and the relations, laid out as in an Overpass reply."""

    node_tags: dict[int, dict[str, str]] = field(default_factory=dict)
    restrictions: list[dict[str, Any]] = field(default_factory=list)

    @staticmethod
    def read(path: Path, ways: Ways, deleted: Mapping[str, set[int]], *, cut: bool) -> "Controls":
        """From libosmium's text (OPL). ``cut`` says that the ways are only those of an area."""
        node_tags: dict[int, dict[str, str]] = {}
        relations: dict[int, dict[str, Any]] = {}
        kept, parsed = set(ways.id.tolist()) if cut else set(), cache(tags_of)
        with path.open(encoding="utf-8", newline="\n") as file:
            while lines := file.readlines(_BYTES_AT_ONCE):
                nodes = [line.split(" ") for line in lines if line[0] == "n" and _CONTROL.search(line)]
                ids = np.array([int(words[0][1:]) for words in nodes], np.int64)
                for at in np.flatnonzero(among(ids, ways.lines.node) & ~among(ids, deleted["n"])):
                    node_tags[int(ids[at])] = parsed(nodes[at][1][1:])
                for relation in (_relation(line) for line in lines if line[0] == "r"):
                    used = (member["ref"] for member in relation["members"] if member["type"] == "way")
                    if relation["id"] not in deleted["r"] and not (cut and kept.isdisjoint(used)):
                        relations[relation["id"]] = relation
        return Controls(node_tags, list(relations.values()))

    def elements(self, ways: Ways) -> Iterator[dict[str, Any]]:
        """The ways with their nodes and these controls, laid out as in an Overpass reply."""
        for element in ways.elements():
            is_control = element["type"] == "node" and element["id"] in self.node_tags
            yield element | {"tags": self.node_tags[element["id"]]} if is_control else element
        yield from self.restrictions


def _relation(line: str) -> dict[str, Any]:
    """From a line such as ``r7 Ttype=restriction Mw1@from,n2@via,w3@to``."""
    name, tags, members = line.rstrip("\r\n").split(" ")
    return {
        "type": "relation",
        "id": int(name[1:]),
        "tags": tags_of(tags[1:]),
        "members": [
            {"type": _MEMBER_TYPES[kind], "ref": int(ref), "role": role}
            for kind, ref, role in re.findall(r"([nwr])(-?\d+)@([^,]*)", members[1:])
        ],
    }
