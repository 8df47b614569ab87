"""The polygons that OpenStreetMap draws as closed ways and as multipolygon relations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Mask
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.osm.ways import Ways
from geoplan.ingest.roads.chains import Chains

Relation = dict[str, Any]
# Takes libosmium's list of tags or a dict; both have ``get``.
TagTest = Callable[[Any], bool]


@dataclass(frozen=True, kw_only=True)
class Outlines:
    """One shape for each of ``ways``, then one for each of ``relations``, whose ways are in ``members``.

    ``broken`` counts the objects left out because the data lacks part of their outline.
    """

    ways: Ways
    relations: list[Relation]
    members: Ways
    shapes: NDArray[Any]
    broken: int

    def ids(self) -> list[str]:
        return [f"way/{id_}" for id_ in self.ways.id] + [f"relation/{one['id']}" for one in self.relations]

    def tag(self, key: str) -> NDArray[Any]:
        """Each shape's value for one tag, or None."""
        of_relations = np.array([relation["tags"].get(key) for relation in self.relations], dtype=object)
        return np.concatenate([self.ways.tag(key), of_relations])

    def where(self, kept: Mask) -> "Outlines":
        of_ways, of_relations = np.split(kept, [len(self.ways.id)])
        relations = [self.relations[row] for row in np.flatnonzero(of_relations)]
        return Outlines(
            ways=self.ways.take(np.flatnonzero(of_ways)),
            relations=relations,
            members=self.members.take(np.flatnonzero(np.isin(self.members.id, _member_ids(relations)))),
            shapes=self.shapes[kept],
            broken=self.broken,
        )

    def elements(self) -> Iterator[dict[str, Any]]:
        """What a file needs to hold these shapes and no others, laid out as in an Overpass reply."""
        yield from self.ways.elements()
        yield from (element | {"tags": {}} for element in self.members.elements())
        yield from self.relations


def read_outlines(file: OsmFile, wanted: TagTest, area: shapely.Geometry | None) -> Outlines:
    """The valid polygons whose tags pass the test, and whose middle lies in the area."""
    relations = file.multipolygons(lambda relation: wanted(relation.tags))
    member_ids = _member_ids(relations)
    members = set(member_ids)
    ways = file.ways(lambda way: wanted(way.tags) or way.id in members, area, always=member_ids)
    # Some mappers tag both a relation and its outer ring, which is still one object.
    outer = np.isin(ways.id, _member_ids(relations, inner=False))
    alone = ways.take(np.flatnonzero(ways.passing(wanted) & ~outer))
    lines = dict(zip(ways.id.tolist(), range(len(ways.id)), strict=True)) if relations else {}
    if area is not None:
        near = set(ways.id[ways.chains.touching(area)].tolist())
        relations = [relation for relation in relations if near.intersection(_member_ids([relation]))]
        alone = alone.take(np.flatnonzero(alone.chains.touching(area)))
    assembled = np.array([_assembled(relation, ways.chains, lines) for relation in relations], dtype=object)
    shapes = np.concatenate([_rings(alone.chains), assembled])
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    kept = shapely.area(shapes) > 0
    found = Outlines(ways=alone, relations=relations, members=ways, shapes=shapes, broken=int((~kept).sum()))
    if area is not None:
        kept &= shapely.intersects(area, shapely.point_on_surface(shapes))
    return found.where(kept)


def _member_ids(relations: Sequence[Relation], *, inner: bool = True) -> list[int]:
    members = (member for relation in relations for member in relation["members"])
    return [member["ref"] for member in members if inner or member["role"] != "inner"]


def _rings(chains: Chains) -> NDArray[Any]:
    """The polygon inside each line; None where the line is open or has gaps."""
    closed = chains.node[chains.start[:-1]] == chains.node[chains.start[1:] - 1]
    whole = np.flatnonzero(closed & (np.diff(chains.start) > 3) & ~chains.with_gaps())
    rings = chains.take(whole)
    shapes = np.full(len(closed), None, dtype=object)
    shapes[whole] = shapely.polygons(shapely.linearrings(rings.lonlat, indices=rings.line_of_point()))
    return shapes


def _assembled(relation: Relation, chains: Chains, row_of_way: dict[int, int]) -> shapely.Geometry | None:
    """None unless the outer rings are whole: a courtyard alone would pass for the building."""
    sides: set[frozenset[tuple[float, ...]]] = set()
    for way, role in {member["ref"]: member["role"] for member in relation["members"]}.items():
        row = row_of_way.get(way)
        points = np.empty((0, 2)) if row is None else chains.lonlat[chains.start[row] : chains.start[row + 1]]
        if len(points) > 1 and not np.isnan(points).any():
            # A side that two rings share, as neighbouring holes do, bounds nothing.
            sides ^= set(map(frozenset, pairwise(map(tuple, points.tolist()))))
        elif role != "inner":
            return None
    lines = sorted(sorted(side) for side in sides if len(side) == 2)
    return shapely.build_area(shapely.node(shapely.multilinestrings(lines))) if lines else None
