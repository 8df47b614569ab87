"""Noding a layer's lines: at shared vertices, at T-junctions, and across gaps left by digitising."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask, Offsets
from geoplan.ingest.layers.coordinates import location_keys
from geoplan.ingest.roads.area import KM_PER_DEGREE, step_km
from geoplan.ingest.roads.polylines import Polylines

# An end touches a line within the first distance, is joined to it within the second, and is reported within
# the third. Two streets that a kerb or a wall parts can be a metre apart.
TOUCH_METRES, GAP_METRES, _REPORT_METRES = 0.01, 0.5, 3.0
# In a large layer that has vertices at all its junctions, a few dead ends touch a passing road by chance,
# and some more nearly do.
_TOUCH_SHARE, _GAP_SHARE = 0.001, 0.003


@dataclass(frozen=True, kw_only=True)
class Vertices:
    """The points of all lines; line i has ``start[i]:start[i + 1]``.

    Attributes
    ----------
    metres
        The layer's own coordinates, in which its segments are straight, scaled to about metres.
    level
        0 on the ground. With ``exact_levels`` the layer states it for each end, and only points at the same
        level join. Otherwise it marks a bridge or tunnel, whose ends come down to the ground.
    layer
        OpenStreetMap's order of lines that cross.
    """

    lonlat: Floats
    metres: Floats
    level: Floats
    layer: Floats
    start: Offsets
    exact_levels: bool

    def line(self) -> Offsets:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def is_end(self) -> Mask:
        ends = np.zeros(len(self.level), dtype=bool)
        ends[self.start[:-1]] = ends[self.start[1:] - 1] = True
        return ends

    def dangles(self) -> Offsets:
        """The ends that no other point shares."""
        shared = pd.Series(location_keys(self.lonlat)).duplicated(keep=False).to_numpy()
        return np.flatnonzero(self.is_end() & ~shared)

    def take(self, points: Offsets, start: Offsets) -> "Vertices":
        arrays = {name: getattr(self, name)[points] for name in ("lonlat", "metres", "level", "layer")}
        return replace(self, start=start, **arrays)


def in_metres(xy: Floats, lonlat: Floats) -> Floats:
    """A layer's coordinates, in degrees or in any unit of length, scaled to about metres."""
    if np.allclose(xy[:, 1], lonlat[:, 1], rtol=0, atol=0.1):
        return np.asarray(xy * (np.cos(np.radians(np.median(xy[:, 1]))), 1) * KM_PER_DEGREE * 1000)
    return np.asarray(xy * 1000 * step_km(lonlat).sum() / (np.hypot(*np.diff(xy, axis=0).T).sum() or 1))


def with_ends_joined(points: Vertices, join: str, most: float, source: str, notes: list[str]) -> Vertices:
    """Join each dangle to a line at its level that is within ``most`` metres, and report wider gaps."""
    dangles = len(points.dangles())
    reach = _REPORT_METRES if most > TOUCH_METRES else most
    end, _, gap = _nearest_lines(points, reach, join)
    close = gap <= most
    if np.count_nonzero(gap <= TOUCH_METRES) > _TOUCH_SHARE * dangles or close.sum() > _GAP_SHARE * dangles:
        points = _with_gaps_closed(points, most, join)
        if join == "vertices":
            points = _with_t_junctions(points, most)
        if (touching := np.count_nonzero(gap <= TOUCH_METRES)) and join == "vertices":
            notes.append(
                f"Joined {touching:,} of the lines of {source} where they end on another, between its "
                'vertices. To join lines only end to end, pass join="ends" (--join ends).'
            )
        if gaps := np.count_nonzero(close & (gap > TOUCH_METRES)):
            notes.append(
                f"Joined {gaps:,} of the line ends of {source} across gaps of up to {gap[close].max():.2f} m."
            )
        end, _, gap = _nearest_lines(points, reach, join)
    if len(end) and (missed := gap > TOUCH_METRES).any():
        lon, lat = points.lonlat[end[missed][gap[missed].argmin()]]
        notes.append(
            f"{np.count_nonzero(missed):,} of the line ends of {source} nearly meet another line, and were "
            f"not joined; the least gap is {gap[missed].min():.2f} m, at longitude {lon:.6f}, latitude "
            f"{lat:.6f}. If they should meet, snap them in a GIS."
        )
    return points


def _nearest_lines(points: Vertices, reach: float, join: str) -> tuple[Offsets, Offsets, Floats]:
    """The dangles that have another line at their level within reach, the nearest such line, and the gap."""
    line, dangles, start = points.line(), points.dangles(), points.start
    lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, points.metres, (start,))
    spots = shapely.points(points.metres[dangles])
    found, road = shapely.STRtree(lines).query(spots, "dwithin", reach)
    end = dangles[found]
    gap = shapely.distance(spots[found], lines[road] if join == "vertices" else shapely.boundary(lines[road]))
    first, last = points.level[start[road]], points.level[start[road + 1] - 1]
    to_ends = (
        np.hypot(*(points.metres[at] - points.metres[end]).T) for at in (start[road], start[road + 1] - 1)
    )
    # The end of a bridge meets the end of a road on the ground.
    end_to_end = (np.minimum(*to_ends) <= reach) & (not points.exact_levels)
    level = (points.level[end] == first) | (points.level[end] == last) | end_to_end
    # A short stub is near the road that it starts from.
    kept = np.flatnonzero(
        (line[end] != road) & level & (gap <= reach) & (shapely.length(lines[line[end]]) > 2 * gap)
    )
    kept = kept[np.argsort(gap[kept], kind="stable")]
    kept = kept[np.unique(end[kept], return_index=True)[1]]
    return end[kept], road[kept], gap[kept]


def _with_gaps_closed(points: Vertices, most: float, join: str) -> Vertices:
    """Move each cluster of dangles onto one vertex: one that is no dangle, if any is near."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    line, dangles, is_end = points.line(), points.dangles(), points.is_end()
    targets = np.flatnonzero(is_end | (join == "vertices"))
    tree = shapely.STRtree(shapely.points(points.metres[targets]))
    found, near = tree.query(shapely.points(points.metres[dangles]), "dwithin", most)
    end, other = dangles[found], targets[near]
    level = (points.level[end] == points.level[other]) | (is_end[other] & (not points.exact_levels))
    meets = (line[end] != line[other]) & level
    links = coo_array((np.ones(meets.sum()), (end[meets], other[meets])), shape=(len(line), len(line)))
    _, cluster = connected_components(links, directed=False)
    order = np.argsort(np.isin(np.arange(len(line)), dangles), kind="stable")
    anchor = order[np.unique(cluster[order], return_index=True)[1]]
    moved = np.arange(len(line))
    moved[dangles] = anchor[cluster[dangles]]
    return replace(points, lonlat=points.lonlat[moved], metres=points.metres[moved])


def _with_t_junctions(points: Vertices, most: float) -> Vertices:
    """Add each dangle as a vertex to the line that it ends on."""
    end, road, _ = _nearest_lines(points, most, "vertices")
    xy, start = points.metres, points.start
    lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, xy, (start,))
    along = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    at = along[start[road]] + shapely.line_locate_point(lines[road], shapely.points(xy[end]))
    before = np.searchsorted(along, at).clip(start[road] + 1, start[road + 1] - 1)
    order = np.lexsort((at, before))
    longer = np.insert(np.arange(len(xy)), before[order], end[order])
    return points.take(longer, start + np.searchsorted(before[order], start))


def noded(points: Vertices, join: str) -> Polylines:
    """Give one node to the points that coincide and can be joined."""
    location, _ = pd.factorize(location_keys(points.lonlat))
    interior = ~points.is_end()
    key = _pairs(location, points.level)
    if not points.exact_levels:
        # Along a bridge or tunnel, only lines at the same level can join it.
        key = _pairs(location, np.where(np.isin(key, key[interior]) & (join != "ends"), points.level, 0))
        # Layers part only lines that cross: a side street may well end on a road of another layer.
        key = _pairs(key, np.where(np.isin(key, key[~interior]), 0, points.layer))
    if join == "ends":
        key = np.where(interior, -1 - np.arange(len(key)), key)
    node, _ = pd.factorize(key)
    first = np.unique(node, return_index=True)[1]
    return Polylines(node=node, lonlat=points.lonlat[first[node]], start=points.start)


def _pairs(numbers: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """An integer for each distinct pair."""
    code, distinct = pd.factorize(values)
    return np.asarray(numbers * len(distinct) + code)
