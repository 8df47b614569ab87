"""The strongly connected components of a street network that are worth planning on.

Most cities are one component, and each island with its own roads is another. Real data also holds fragments:
a yard behind a private gate, or a lane that the edge of the extract leaves without a way out. A point
snapped to one would be unreachable, or would need a depot of its own, so fragments are dropped.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoplan._util.arrays import Floats, Indices
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.roads.turns import Darts, turn_graph

# A component with this much road, or half as much as the largest, is kept wherever it lies.
_LARGE_KM = 10.0
# A component is of medium size with this much road and this many junctions, or this share of the largest.
_MEDIUM_KM, _MEDIUM_JUNCTIONS, _MEDIUM_SHARE = 1.0, 4, 0.02
# A medium or small component is kept only if it is this far from every larger one.
_MEDIUM_GAP_M, _SMALL_GAP_M = 200.0, 1000.0


def find_components(streets: Streets, shape_xy: Floats) -> Indices:
    """Each street's component, or -1 on a fragment. ``shape_xy`` is the streets' vertices in metres."""
    graph = turn_graph(Darts.of(streets), streets.bans)
    links = coo_array((np.ones(len(graph.tail)), (graph.tail, graph.head)), (graph.node_count,) * 2).tocsr()
    count, label = connected_components(links, connection="strong")
    # Where turns are banned, a street has several arcs. It belongs to the largest component that has one.
    inner = np.flatnonzero(label[graph.tail] == label[graph.head])
    inner = inner[np.argsort(np.bincount(label)[label[graph.tail[inner]]], kind="stable")]
    street_label = np.full(len(streets.km), -1, np.int32)
    street_label[graph.dart[inner] // 2] = label[graph.tail[inner]]
    km = np.bincount(street_label + 1, streets.km * ~streets.ferry, count + 1)[1:].astype(np.float64)
    kept = (km > 0) & (km >= min(_LARGE_KM, km.max() / 2))
    small = np.flatnonzero(~kept & (km > 0) & _longest_of_weak_component(streets, street_label, km))
    if small.size:
        lines = streets.lines(xy=shape_xy)
        medium = (km >= _MEDIUM_KM) & (np.bincount(label) >= _MEDIUM_JUNCTIONS)
        gap = np.where(medium | (km >= _MEDIUM_SHARE * km.max()), _MEDIUM_GAP_M, _SMALL_GAP_M)
        kept[_isolated(small, lines, street_label, km, gap)] = True
    return np.where(kept[street_label], street_label, -1).astype(np.int32)


def _longest_of_weak_component(streets: Streets, street_label: Indices, km: Floats) -> NDArray[Any]:
    """Whether each strongly connected component is the longest in its weakly connected component."""
    size = len(streets.junction_id)
    links = coo_array((np.ones(len(streets.km)), (streets.tail, streets.head)), (size, size))
    count, weak = connected_components(links, connection="weak")
    group = np.zeros(len(km), np.int64)
    group[street_label[street_label >= 0]] = weak[streets.tail[street_label >= 0]]
    largest = np.zeros(count)
    np.maximum.at(largest, group, km)
    longest: NDArray[Any] = km == largest[group]
    return longest


def _isolated(
    small: NDArray[Any], lines: NDArray[Any], street_label: Indices, km: Floats, gap: Floats
) -> NDArray[Any]:
    """Those of the ``small`` components that have no larger one within their ``gap``."""
    tree, size = shapely.STRtree(lines), np.append(km, 0)[street_label]
    # Most fragments nearly touch a larger component, and a short search settles them with few comparisons.
    for share in (0.05, 0.25, 1.0):
        asked = np.flatnonzero(np.isin(street_label, small))
        own, other = tree.query(lines[asked], "dwithin", share * gap[street_label[asked]])
        small = np.setdiff1d(small, street_label[asked[own[size[other] > size[asked[own]]]]])
    return small
