"""OpenStreetMap ways as arrays, parsed in bulk from libosmium's one-line-per-object text (OPL).

Asking libosmium for each node and tag from Python takes several times as long.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from geoplan._util.arrays import Mask, Offsets
from geoplan.ingest.roads.polylines import Polylines
from geoplan.ingest.roads.streets import offsets


@dataclass(frozen=True, kw_only=True)
class Ways:
    """The id, nodes and tags of each way. ``tags`` holds text such as ``highway=primary,name=A%20%B``."""

    id: Offsets
    lines: Polylines
    tags: pa.Array

    @classmethod
    def parsed(cls, text: bytes) -> "Ways":
        """From lines such as ``w7 Thighway=primary Nn1x8.1y47.2,n2xy``, where node 2 has no location."""
        words = pc.split_pattern(pa.array(text.splitlines(), pa.large_string()), " ")
        way, tags, nodes = (pc.utf8_slice_codeunits(pc.list_element(words, i), 1) for i in range(3))
        has_nodes = pc.not_equal(nodes, "")
        way, tags, nodes = (column.filter(has_nodes) for column in (way, tags, nodes))
        for old, new in (("n", ""), ("xy", "xNaNxNaN"), ("y", "x")):
            nodes = pc.replace_substring(nodes, old, new)
        points = pc.split_pattern(nodes, ",")
        numbers = pc.split_pattern(points.flatten(), "x")
        node, lon, lat = (pc.list_element(numbers, i) for i in range(3))
        lines = Polylines(
            node=node.cast(pa.int64()).to_numpy(),
            lonlat=np.column_stack([lon.cast(pa.float64()), lat.cast(pa.float64())]),
            start=offsets(pc.list_value_length(points).to_numpy()),
        )
        return cls(id=way.cast(pa.int64()).to_numpy(), lines=lines, tags=tags)

    @classmethod
    def joined(cls, parts: Sequence["Ways"]) -> "Ways":
        """All the ways in order of id. Of a way given twice, as in merged extracts, the last counts."""
        lines = Polylines(
            node=np.concatenate([part.lines.node for part in parts]),
            lonlat=np.concatenate([part.lines.lonlat for part in parts]),
            start=offsets(np.concatenate([np.diff(part.lines.start) for part in parts])),
        )
        ids = np.concatenate([part.id for part in parts])
        _, from_the_end = np.unique(ids[::-1], return_index=True)
        ways = cls(id=ids, lines=lines, tags=pa.concat_arrays([part.tags for part in parts]))
        return ways.take(len(ids) - 1 - from_the_end)

    def take(self, rows: NDArray[Any]) -> "Ways":
        return Ways(id=self.id[rows], lines=self.lines.take(rows), tags=self.tags.take(rows))

    def tag_sets(self, keys: Sequence[str]) -> tuple[list[dict[str, str]], NDArray[Any]]:
        """The distinct sets of these tags, and which of them each way has."""
        pairs = pc.split_pattern(self.tags, ",")
        flat = pairs.flatten()
        wanted = pc.is_in(pc.list_element(pc.split_pattern(flat, "="), 0), pa.array(keys, flat.type))
        start = offsets(wanted.to_numpy(zero_copy_only=False))[pairs.offsets.to_numpy()]
        chosen = pa.LargeListArray.from_arrays(start, flat.filter(wanted))
        coded = pc.binary_join(chosen, pa.scalar(",", flat.type)).dictionary_encode()
        return [tags_of(text) for text in coded.dictionary.to_pylist()], coded.indices.to_numpy()

    def tag(self, key: str) -> NDArray[Any]:
        """Each way's value for one tag, or None."""
        found = pc.extract_regex(self.tags, f"(?:^|,){re.escape(key)}=(?P<value>[^,]*)")
        coded = pc.struct_field(found, "value").dictionary_encode()
        distinct = np.array([*map(_unescaped, coded.dictionary.to_pylist()), None], dtype=object)
        values: NDArray[Any] = distinct[coded.indices.fill_null(-1).to_numpy()]
        return values

    def matching(self, pattern: str) -> Mask:
        """Which ways have a tag whose ``key=value`` matches a regular expression."""
        found: Mask = pc.match_substring_regex(self.tags, f"(^|,)({pattern})(,|$)").to_numpy(False)
        return found

    def passing(self, test: Callable[[dict[str, str]], bool]) -> Mask:
        """Which ways have tags that pass the test."""
        coded = self.tags.dictionary_encode()
        passes = np.array([test(tags_of(text)) for text in coded.dictionary.to_pylist()], dtype=bool)
        of_each_way: Mask = passes[coded.indices.to_numpy()]
        return of_each_way

    def elements(self) -> Iterator[dict[str, Any]]:
        """The ways and their nodes, laid out as in an Overpass reply."""
        lines = self.lines
        nodes, point = np.unique(lines.node, return_index=True)
        for node, (lon, lat) in zip(nodes.tolist(), lines.lonlat[point].tolist(), strict=True):
            if not np.isnan(lon):
                yield {"type": "node", "id": node, "lon": lon, "lat": lat}
        for row, text in enumerate(self.tags.to_pylist()):
            refs = lines.node[lines.start[row] : lines.start[row + 1]].tolist()
            yield {"type": "way", "id": int(self.id[row]), "nodes": refs, "tags": tags_of(text)}


def tags_of(text: str) -> dict[str, str]:
    tags = dict(pair.partition("=")[::2] for pair in text.split(",") if pair)
    return {_unescaped(key): _unescaped(value) for key, value in tags.items()} if "%" in text else tags


def _unescaped(text: str) -> str:
    if "%" not in text:
        return text
    parts = text.split("%")
    parts[1::2] = [chr(int(code, 16)) for code in parts[1::2]]
    return "".join(parts)
