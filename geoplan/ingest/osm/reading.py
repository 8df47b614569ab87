"""Streaming ways and relations from an OpenStreetMap file."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import shapely

from geoplan._util.progress import stage
from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads import limits

# A saved network keeps its options as JSON after this mark, in the header's name of the writing program.
GENERATOR_MARK = "geoplan "

ObjectTest = Callable[[Any], bool]

_WAYS_PER_BATCH = 50_000
_BYTES_PER_PBF_BYTE = {"pbf": 1, "osm": 20, "osm.gz": 2, "osm.bz2": 1.5}
_INDEX_BYTES_PER_PBF_BYTE = 4


def osm_format(path: Path) -> str | None:
    """libosmium's name for the file's format, judged by its first bytes; None if it is not OSM."""
    with path.open("rb") as file:
        head = file.read(1024)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    if head.startswith(b"\x1f\x8b"):
        return "osm.gz"
    if head.startswith(b"BZh"):
        return "osm.bz2"
    return "osm" if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and b"<osm" in head else None


@dataclass(frozen=True)
class OsmFile:
    """A PBF or XML file, in any order of objects."""

    path: Path

    def saved_options(self) -> dict[str, Any]:
        """The profile and speeds that `RoadNetwork.save` wrote; empty for any other file."""
        with self._reading(osmium.osm.NOTHING) as reader:
            generator = reader.header().get("generator", "")
            marked = generator.startswith(GENERATOR_MARK + "{")
            return dict(json.loads(generator.removeprefix(GENERATOR_MARK))) if marked else {}

    def highways(self, area: shapely.Geometry | None) -> Ways:
        """Every way tagged ``highway`` that has a node in the area."""
        return self.ways(None, area, [], osmium.filter.KeyFilter("highway"))

    def ways(
        self, wanted: ObjectTest | None, area: shapely.Geometry | None, always: Sequence[int], *filters: Any
    ) -> Ways:
        """The ways that pass the test and filters, and enter the area or have an id in ``always``."""
        parts, points = [], 0
        with stage(f"Reading {self.path.name}") as update, tempfile.TemporaryDirectory() as scratch:
            locations = self._node_locations(Path(scratch))
            with self._reading(osmium.osm.WAY) as reader:
                stream: Iterator[Any] = osmium.OsmFileIterator(reader, *filters, locations)
                stream = filter(wanted, stream) if wanted else stream
                for batch in _batches(stream, Path(scratch) / "ways.opl"):
                    ways = self._with_new_nodes(batch)
                    if area is not None:
                        ways = ways.take(np.flatnonzero(ways.lines.touching(area) | np.isin(ways.id, always)))
                    parts.append(ways)
                    points += len(ways.lines.node)
                    limits.check_points(points, self.path.name)
                    update(f"{points:,} points")
            # An index on disk must be closed before its folder can go.
            del stream, locations
        return Ways.joined(parts)

    def multipolygons(self, wanted: ObjectTest) -> list[dict[str, Any]]:
        """The multipolygon relations that pass a test, each once, laid out as in an Overpass reply."""
        # The iterator does not keep its filters alive, so a variable must.
        only_multipolygons = osmium.filter.TagFilter(("type", "multipolygon"))
        with self._reading(osmium.osm.RELATION) as reader:
            found: Iterator[Any] = osmium.OsmFileIterator(reader, only_multipolygons)
            relations = [
                {
                    "type": "relation",
                    "id": relation.id,
                    "tags": dict(relation.tags),
                    "members": [
                        {"type": "way", "ref": member.ref, "role": member.role}
                        for member in relation.members
                        if member.type == "w"
                    ],
                }
                for relation in found
                if wanted(relation)
            ]
        return list({relation["id"]: relation for relation in relations}.values())

    def day_written(self) -> str:
        return date.fromtimestamp(self.path.stat().st_mtime).isoformat()

    def check_readable(self) -> None:
        with self._reading(osmium.osm.ALL) as reader:
            osmium.apply(reader)

    def check_finished(self) -> None:
        """An Overpass export that timed out is well-formed XML, with only a remark at its end to say so."""
        if self._format == "osm":
            with self.path.open("rb") as file:
                file.seek(max(self.path.stat().st_size - 2048, 0))
                remark = re.search(rb"<remark>\s*(runtime error[^<]*)", file.read())
            if remark:
                reason = remark[1].decode(errors="replace").strip()
                raise InputError(
                    f'{self.path} is a partial export: Overpass gave up ("{reason}"). '
                    "Export a smaller area, or use an .osm.pbf extract."
                )

    @cached_property
    def _format(self) -> str:
        return osm_format(self.path) or "osm"

    @property
    def pbf_bytes(self) -> float:
        return self.path.stat().st_size / _BYTES_PER_PBF_BYTE[self._format]

    @contextmanager
    def _reading(self, entities: Any) -> Iterator[Any]:
        if not self.path.is_file():
            raise InputError(f"{self.path} is no longer there. Put it back, or load the network again.")
        try:
            # libosmium would take a relative name such as "http:…" or "-" for an address or a pipe.
            with osmium.io.Reader(osmium.io.File(str(self.path.resolve()), self._format), entities) as reader:
                yield reader
        except GeoplanError:
            raise
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            raise InputError(
                f"{self.path} is cut off, corrupt or not OpenStreetMap data ({error}). "
                "Download or export it again."
            ) from error

    def _node_locations(self, scratch: Path) -> Any:
        """A pass of its own, because Overpass exports put the ways before their nodes."""
        fits = self.pbf_bytes * _INDEX_BYTES_PER_PBF_BYTE < limits.free_bytes() / 2
        index = osmium.index.create_map("flex_mem" if fits else f"sparse_file_array,{scratch / 'nodes'}")
        locations = osmium.NodeLocationsForWays(index)
        locations.ignore_errors()
        with self._reading(osmium.osm.NODE) as reader:
            osmium.apply(reader, locations)
        return locations

    def _with_new_nodes(self, ways: Ways) -> Ways:
        """Locate the nodes with negative ids, which editors give to new roads and libosmium's index skips."""
        new = np.flatnonzero(ways.lines.node < 0)
        if not len(new):
            return ways
        lonlat = ways.lines.lonlat.copy()
        lonlat[new] = [self._new_nodes.get(id_, (np.nan, np.nan)) for id_ in ways.lines.node[new]]
        return replace(ways, lines=replace(ways.lines, lonlat=lonlat))

    @cached_property
    def _new_nodes(self) -> dict[int, tuple[float, float]]:
        with self._reading(osmium.osm.NODE) as reader:
            nodes: Iterator[Any] = osmium.OsmFileIterator(reader)
            return {node.id: (node.lon, node.lat) for node in nodes if node.id < 0}


def _batches(stream: Iterator[Any], scratch: Path) -> Iterator[Ways]:
    text = osmium.io.File(str(scratch), "opl,locations_on_ways=true,add_metadata=false")
    count = _WAYS_PER_BATCH
    while count == _WAYS_PER_BATCH:
        count = 0
        with osmium.SimpleWriter(text, overwrite=True) as writer:
            for way in islice(stream, _WAYS_PER_BATCH):
                writer.add_way(way)
                count += 1
        yield Ways.parsed(scratch.read_bytes())
