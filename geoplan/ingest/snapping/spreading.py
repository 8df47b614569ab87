"""Disaggregate a polygon's weight evenly along the usable streets inside it.

Streets are divided into stretches. One that lies wholly inside gives half its length to each of its ends,
which are mostly junctions and so add no node to the graph. Of one that crosses the boundary, the part inside
counts at its midpoint.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats
from geoplan.ingest.snapping.positions import Positions, nodes_at, subdivided
from geoplan.ingest.snapping.projected import ProjectedStreets

_STRETCH_M = 300.0
# A stretch that crosses a boundary is sampled at this spacing.
_SAMPLE_M = 5.0
# The part inside counts at the stretch's end instead, if its middle is as close to that end as this.
_NEAR_END_M = 20.0
_PAIRS_AT_ONCE = 20_000


class Pieces(NamedTuple):
    """Each piece stands for so many ``metres`` of the streets in its ``polygon``."""

    polygon: NDArray[Any]
    positions: Positions
    metres: Floats

    @staticmethod
    def concat(parts: list["Pieces"]) -> "Pieces":
        polygon, positions, metres = zip(*parts, strict=True)
        return Pieces(np.concatenate(polygon), Positions.concat(positions), np.concatenate(metres))


class _Stretches(NamedTuple):
    """Each is ``share`` of a street, from the fraction ``start`` on, and may lie in ``polygon``."""

    polygon: NDArray[Any]
    street: NDArray[Any]
    start: Floats
    share: Floats

    def take(self, chosen: NDArray[Any]) -> "_Stretches":
        return _Stretches(*(column[chosen] for column in self))

    def at(self, fraction: Floats | float) -> Positions:
        return Positions(self.street.astype(np.int32), np.minimum(self.start + fraction * self.share, 1))


def spread(projected: ProjectedStreets, polygons: NDArray[Any]) -> Pieces:
    """The pieces of ``polygons``, which are in longitude and latitude or None, in their order."""
    shapely.prepare(polygons)
    polygon, street = projected.lines.query(polygons, "intersects")
    runs = np.array_split(np.arange(len(street)), 1 + len(street) // _PAIRS_AT_ONCE)
    pieces = Pieces.concat([_pieces(projected, polygons, polygon[run], street[run]) for run in runs])
    shapely.destroy_prepared(polygons)
    node = nodes_at(projected.streets, pieces.positions)[0]
    keys = pieces.polygon * (int(node.max(initial=0)) + 1) + node
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    metres = np.bincount(merged, pieces.metres).astype(np.float64)
    return Pieces(pieces.polygon[first], pieces.positions.take(first), metres)


def _pieces(
    projected: ProjectedStreets, polygons: NDArray[Any], polygon: NDArray[Any], street: NDArray[Any]
) -> Pieces:
    def contains(stretches: _Stretches, fraction: Floats | float) -> Any:
        return shapely.intersects_xy(polygons[stretches.polygon], *projected.lonlat(stretches.at(fraction)))

    counts = np.ceil(projected.metres[street] / _STRETCH_M).astype(np.int64)
    pair, number = subdivided(counts)
    stretches = _Stretches(polygon[pair], street[pair], number / counts[pair], 1 / counts[pair])
    metres = projected.metres[stretches.street] * stretches.share
    inside, middle = np.ones(len(pair)), np.full(len(pair), 0.5)
    crossing = ~shapely.contains_properly(polygons[polygon], projected.lines.geometries[street])[pair]
    inside[crossing], middle[crossing] = _sample(contains, stretches.take(crossing), metres[crossing])
    ends_inside = [~crossing, ~crossing]
    for end, is_inside in enumerate(ends_inside):
        is_inside[crossing] = contains(stretches.take(crossing), end)
        middle[is_inside & (np.abs(middle - end) * metres <= _NEAR_END_M)] = end
    whole = (inside == 1) & ends_inside[0] & ends_inside[1]
    partial = ~whole & (inside > 0)
    halves = [
        Pieces(stretches.polygon[whole], stretches.take(whole).at(end), metres[whole] / 2) for end in (0, 1)
    ]
    parts = Pieces(stretches.polygon[partial], stretches.at(middle).take(partial), (metres * inside)[partial])
    return Pieces.concat([*halves, parts])


def _sample(contains: Callable[..., Any], stretches: _Stretches, metres: Floats) -> tuple[Floats, Floats]:
    """The share of each stretch that is inside its polygon, and how far along the middle of that lies."""
    counts = np.ceil(metres / _SAMPLE_M).astype(np.int64)
    stretch, number = subdivided(counts)
    fraction = (number + 0.5) / counts[stretch]
    hit = contains(stretches.take(stretch), fraction)
    hits = np.bincount(stretch[hit], minlength=len(counts))
    # The middle sample of those inside is itself inside, even where a street leaves and comes back.
    found, before = np.append(fraction[hit], 0.5), np.cumsum(hits) - hits
    return hits / counts, found[before + hits // 2]
