"""Districts: the parts of a network within which a vehicle can get from anywhere to anywhere.

Most cities are one district, and each island with its own roads is another. Real data also holds scraps:
a yard behind a private gate, or a lane that the edge of the extract leaves without a way out. A point that
joined one would be stranded, or would claim a depot for itself, so scraps belong to no district.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoplan._util.arrays import Floats, Indices
from geoplan.ingest.roads.streets import Streets

# A part with this much road, or half as much as the largest, is a district wherever it lies.
_TOWN_KM = 10.0
# A smaller part must keep a distance from every larger one; a shorter one if it is at least a hamlet.
_HAMLET_KM, _HAMLET_JUNCTIONS = 1.0, 4
# Beside a network that is small itself, any part with this share of its length is one.
_HAMLET_SHARE = 0.02
_HAMLET_GAP_M, _LANE_GAP_M = 200.0, 1000.0


def find_districts(streets: Streets, shape_xy: Floats) -> Indices:
    """A number for each junction's district, or -1. ``shape_xy`` is the streets' shapes in metres."""
    forward, backward = np.isfinite(streets.forward_minutes), np.isfinite(streets.backward_minutes)
    tail = np.append(streets.tail[forward], streets.head[backward])
    head = np.append(streets.head[forward], streets.tail[backward])
    links = coo_array((np.ones(len(tail)), (tail, head)), (len(streets.junction_id),) * 2).tocsr()
    count, part = connected_components(links, connection="strong")
    part_of_street = np.where(part[streets.tail] == part[streets.head], part[streets.tail], -1)
    km = np.bincount(part_of_street + 1, streets.km, count + 1)[1:].astype(np.float64)
    kept = (km > 0) & (km >= min(_TOWN_KM, km.max() / 2))
    small = np.flatnonzero(~kept & (km > 0) & _leading(links, part, km))
    if small.size:
        lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, shape_xy, (streets.shape_start,))
        hamlet = (km >= _HAMLET_KM) & (np.bincount(part) >= _HAMLET_JUNCTIONS)
        gap = np.where(hamlet | (km >= _HAMLET_SHARE * km.max()), _HAMLET_GAP_M, _LANE_GAP_M)
        kept[_apart(small, lines, part_of_street, km, gap)] = True
    return np.where(kept[part], part, -1).astype(np.int32)


def _leading(links: Any, part: Indices, km: Floats) -> NDArray[Any]:
    """Whether each part is the largest of those that one-way streets tie to it."""
    count, tied = connected_components(links, connection="weak")
    group = np.empty(len(km), np.int64)
    group[part] = tied
    largest = np.zeros(count)
    np.maximum.at(largest, group, km)
    leading: NDArray[Any] = km == largest[group]
    return leading


def _apart(
    small: NDArray[Any], lines: NDArray[Any], part_of_street: Indices, km: Floats, gap: Floats
) -> NDArray[Any]:
    """Those of the ``small`` parts that have no larger one within their ``gap``."""
    tree, size = shapely.STRtree(lines), np.append(km, 0)[part_of_street]
    # Most scraps all but touch the city, and a short search settles them with few comparisons.
    for share in (0.05, 0.25, 1.0):
        asked = np.flatnonzero(np.isin(part_of_street, small))
        own, other = tree.query(lines[asked], "dwithin", share * gap[part_of_street[asked]])
        small = np.setdiff1d(small, part_of_street[asked[own[size[other] > size[asked[own]]]]])
    return small
