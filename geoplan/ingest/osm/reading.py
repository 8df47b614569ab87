"""Streaming ways and relations from an OpenStreetMap file."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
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
from geoplan.ingest.osm import libosmium
from geoplan.ingest.osm.controls import Controls, control_filters
from geoplan.ingest.osm.first_release import FIRST_DOWNLOAD
from geoplan.ingest.osm.overpass_json import as_pbf, partial_export
from geoplan.ingest.osm.survey import Survey, survey_pbf, survey_xml
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.osm.writing import GENERATOR_MARK
from geoplan.ingest.roads import checksums, limits
from geoplan.ingest.roads.rules import FERRY_ROUTES

ObjectTest = Callable[[Any], bool]

_WAYS_PER_BATCH = 50_000
_PBF_BYTES_IN_ONE_BATCH = 20e6
_BYTES_PER_PBF_BYTE = {"pbf": 1, "osm": 20, "osm.gz": 2, "osm.bz2": 1.5, "json": 20}
_INDEX_BYTES_PER_PBF_BYTE = 4
_LOCATED_TEXT = "opl,locations_on_ways=true"


def osm_format(path: Path) -> str | None:
    """Either "json" or libosmium's name for the format, judged by the first bytes; None if it is not OSM."""
    with path.open("rb") as file:
        head = file.read(4096)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    if head.startswith(b"\x1f\x8b"):
        return "osm.gz"
    if head.startswith(b"BZh"):
        return "osm.bz2"
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(b"{"):
        return "json" if re.search(rb'"elements"\s*:\s*\[', head.partition(b'"features"')[0]) else None
    return "osm" if head.startswith(b"<") and b"<osm" in head[:1024] else None


@dataclass(frozen=True)
class OsmFile:
    """A PBF, XML or JSON file, in any order of objects."""

    path: Path

    def saved_options(self) -> dict[str, Any]:
        """The options that `RoadNetwork.save` wrote, if the file is intact; empty for any other file."""
        with self._reading(osmium.osm.NOTHING) as reader:
            generator = reader.header().get("generator", "")
            marked = generator.startswith(GENERATOR_MARK + "{")
            options = dict(json.loads(generator.removeprefix(GENERATOR_MARK))) if marked else {}
        # The name tells it from the sample city, which has the same header.
        if marked and not options and self.path.name.startswith("roads-"):
            return dict(FIRST_DOWNLOAD)
        if (checksum := options.pop("checksum", None)) and self._format == "pbf":
            size = self.path.stat().st_size
            with self.path.open("rb") as file:
                if checksums.crc32(file, max(size - checksum[0], 0), size) != checksum[1]:
                    raise checksums.damaged(self.path)
        return options

    def roads(self, area: shapely.Geometry | None) -> tuple[Ways, Controls]:
        """The highways and ferries that have a node in the area, and what controls the traffic on them."""
        with libosmium.scratch_folder() as folder:
            with libosmium.writer(folder / "controls", "opl") as writer:
                keys = osmium.filter.KeyFilter("highway", "route")
                ways = self._ways(None, area, [], [[keys]], [*control_filters(), writer])
            ways = ways.take(np.flatnonzero(ways.matching(f"highway=[^,]*|route=({'|'.join(FERRY_ROUTES)})")))
            return ways, Controls.read(folder / "controls", ways, self._survey.deleted, cut=area is not None)

    def ways(
        self, wanted: ObjectTest | None, area: shapely.Geometry | None, always: Sequence[int], *filters: Any
    ) -> Ways:
        """The ways that pass the test and filters, and enter the area or have an id in ``always``."""
        return self._ways(wanted, area, always, [filters], [])

    def selected_ways(self, area: shapely.Geometry | None, filters: Sequence[Any]) -> Ways:
        """The ways that enter the area and pass any one of the filters."""
        return self._ways(None, area, [], [[each] for each in filters], [])

    def _ways(
        self,
        wanted: ObjectTest | None,
        area: shapely.Geometry | None,
        always: Sequence[int],
        selections: Sequence[Sequence[Any]],
        handlers: Sequence[Any],
    ) -> Ways:
        """``handlers`` get the nodes and relations, which saves them a pass of their own."""
        parts, points = [], 0
        with (
            stage(f"Reading {self.path.name}") as update,
            libosmium.scratch_folder() as folder,
            self._node_index(folder) as locating,
        ):
            # Nodes have a pass of their own, because Overpass exports put the ways before them.
            with self._reading(osmium.osm.NODE | osmium.osm.RELATION) as reader:
                osmium.apply(reader, *locating, *handlers)
            for filters in selections:
                with self._reading(osmium.osm.WAY) as reader:
                    for batch in self._batches(reader, [*filters, *locating], wanted, folder / "ways"):
                        ways = self._as_edited(batch)
                        if area is not None:
                            ways = ways.take(
                                np.flatnonzero(ways.lines.touching(area) | np.isin(ways.id, always))
                            )
                        parts.append(ways)
                        points += len(ways.lines.node)
                        limits.check_points(points, self.path.name)
                        update(f"{points:,} points")
        return Ways.joined(parts)

    def nodes(self, *filters: Any) -> list[dict[str, Any]]:
        """The nodes that pass the filters, laid out as in an Overpass reply."""
        deleted = self._survey.deleted["n"]
        with self._reading(osmium.osm.NODE) as reader:
            found: Iterator[Any] = osmium.OsmFileIterator(reader, *filters)
            return [
                {"type": "node", "id": node.id, "lon": node.lon, "lat": node.lat, "tags": dict(node.tags)}
                for node in found
                if node.location.valid() and node.id not in deleted
            ]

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
                if wanted(relation) and relation.id not in self._survey.deleted["r"]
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
                raise partial_export(self.path, remark[1].decode(errors="replace"))

    @cached_property
    def _format(self) -> str:
        return osm_format(self.path) or "osm"

    @property
    def pbf_bytes(self) -> float:
        return self.path.stat().st_size / _BYTES_PER_PBF_BYTE[self._format]

    @cached_property
    def _converted(self) -> bytes:
        return as_pbf(self.path)

    @cached_property
    def _survey(self) -> Survey:
        if self._format.startswith("osm"):
            with self._naming_damage():
                return survey_xml(self.path, self._format)
        with self._reading(osmium.osm.NOTHING) as reader:
            is_history = reader.header().has_multiple_object_versions
        with self._reading(osmium.osm.ALL if is_history else osmium.osm.NOTHING) as reader:
            return survey_pbf(reader, self.path)

    @contextmanager
    def _reading(self, entities: Any) -> Iterator[Any]:
        with self._naming_damage():
            source: Any = libosmium.readable(self.path, self._format)
            if self._format == "json":
                source = nullcontext(osmium.io.FileBuffer(self._converted, "pbf"))
            with source as file, osmium.io.Reader(file, entities) as reader:
                yield reader

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        if not self.path.is_file():
            raise InputError(f"{self.path} is no longer there. Put it back, or load the network again.")
        try:
            yield
        except GeoplanError:
            raise
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            raise InputError(
                f"{self.path} is cut off, corrupt or not OpenStreetMap data ({error}). "
                "Download or export it again."
            ) from error

    @contextmanager
    def _node_index(self, folder: Path) -> Iterator[list[Any]]:
        """The handler that gives ways their locations, unless they have them."""
        handlers = []
        if not self._survey.located_ways:
            fits = self.pbf_bytes * _INDEX_BYTES_PER_PBF_BYTE < limits.free_bytes() / 2
            # A comma would end the path.
            kind = "flex_mem" if fits or "," in str(folder) else f"sparse_file_array,{folder / 'nodes'}"
            handlers.append(osmium.NodeLocationsForWays(osmium.index.create_map(kind)))
            handlers[0].ignore_errors()
        try:
            yield handlers
        finally:
            # This is the last reference to an index on disk, which must be closed before its folder can go.
            handlers.clear()

    def _as_edited(self, ways: Ways) -> Ways:
        """Without what was deleted, and with the nodes of negative id, which libosmium's index skips."""
        deleted = self._survey.deleted
        if deleted["w"]:
            ways = ways.take(np.flatnonzero(~np.isin(ways.id, list(deleted["w"]))))
        node, lonlat = ways.lines.node, ways.lines.lonlat
        for point in np.flatnonzero((node < 0) & np.isnan(lonlat[:, 0])):
            lonlat[point] = self._new_nodes.get(node[point], np.nan)
        lonlat[np.isin(node, list(deleted["n"]))] = np.nan
        return ways

    @cached_property
    def _new_nodes(self) -> dict[int, tuple[float, float]]:
        with self._reading(osmium.osm.NODE) as reader:
            nodes: Iterator[Any] = osmium.OsmFileIterator(reader)
            return {node.id: (node.lon, node.lat) for node in nodes if node.id < 0 and node.location.valid()}

    def _batches(
        self, reader: Any, handlers: list[Any], wanted: ObjectTest | None, scratch: Path
    ) -> Iterator[Ways]:
        """The ways of a small file need not be counted into batches, so they never become Python objects."""
        if wanted is None and self.pbf_bytes < _PBF_BYTES_IN_ONE_BATCH:
            with libosmium.writer(scratch, _LOCATED_TEXT) as writer:
                osmium.apply(reader, *handlers, writer)
            yield Ways.parsed(scratch.read_bytes())
            return
        stream = filter(wanted, osmium.OsmFileIterator(reader, *handlers))
        count = _WAYS_PER_BATCH
        while count == _WAYS_PER_BATCH:
            count = 0
            with libosmium.writer(scratch, _LOCATED_TEXT) as writer:
                for way in islice(stream, _WAYS_PER_BATCH):
                    writer.add_way(way)
                    count += 1
            yield Ways.parsed(scratch.read_bytes())
