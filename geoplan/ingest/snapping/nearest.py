"""The nearest spot on a usable street, exactly, for millions of points.

Every straight segment is marked at both ends and at even steps between. If a segment comes within d of a
point, one of its marks is within √(d² + (step / 2)²) of it. So a k-d tree of the marks finds the nearest
segment, and shows when enough marks have been looked at.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats
from geoplan.ingest.snapping.ground import Ground
from geoplan.ingest.snapping.spots import Spots, subdivided

# Six decimals of a degree leave a place in doubt by about this much.
SAME_PLACE_M = 0.1
_STEP_M = 40.0
_MOST_STEPS = 2_000_000
_FIRST_MARKS = 6
_PAIRS_AT_ONCE = 200_000


def _tree(points: Floats) -> Any:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


class Snapper:
    """Joins points to the ground's streets, unless they are more than ``max_snap`` metres away."""

    def __init__(self, ground: Ground, max_snap: float) -> None:
        self.ground, self.max_snap = ground, max_snap
        self._limit = max(max_snap, SAME_PLACE_M)

    def snap(self, lon: Floats, lat: Floats) -> tuple[Spots, Floats]:
        """The spot of each point and the metres to it; nowhere and ``inf`` if it is too far."""
        xy = self.ground.project(lon, lat)
        spots, metres = Spots.nowhere(len(xy)), np.full(len(xy), np.inf)
        pending = np.flatnonzero(self.ground.surrounds(xy, self._limit))
        # A junction on a bridge counts too, but not in place of one on the street right below.
        for junctions, tree in self._junctions:
            gap, found = tree.query(xy[pending], distance_upper_bound=SAME_PLACE_M)
            on = np.isfinite(gap)
            spots.put(pending[on], self.ground.junction_spots(junctions[found[on]]))
            metres[pending[on]] = gap[on]
            pending = pending[~on]
        if pending.size and self.ground.usable.any():
            along, gap = self._segments.nearest(xy[pending], self._limit)
            close = gap <= self._limit
            spots.put(pending[close], along.take(close))
            metres[pending[close]] = gap[close]
        return spots, metres

    def metres_away(self, lon: Floats, lat: Floats) -> Floats:
        """How far a few points are from a usable street, roughly and with no limit."""
        ground = self.ground
        xy, metres = ground.project(lon, lat), np.full(len(lon), np.inf)
        mapped = np.isfinite(xy).all(axis=1) & ground.usable.any()
        if mapped.any():
            metres[mapped] = self._segments.nearest(xy[mapped], np.inf)[1]
        return metres

    @cached_property
    def _junctions(self) -> list[tuple[NDArray[Any], Any]]:
        ground = self.ground
        at_grade = ground.junctions_of(ground.usable)
        kinds = (np.flatnonzero(at_grade), np.flatnonzero(~at_grade & (ground.district >= 0)))
        return [(junctions, _tree(ground.junction_xy[junctions])) for junctions in kinds]

    @cached_property
    def _segments(self) -> "_Segments":
        return _Segments(self.ground)


class _Segments:
    """The straight segments of the usable streets."""

    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        usable = np.flatnonzero(ground.usable)
        owner, number = subdivided(np.diff(ground.streets.shape_start)[usable] - 1)
        self._street = usable[owner].astype(np.int32)
        self._first = ground.streets.shape_start[self._street] + number
        self._start = ground.shape_xy[self._first]
        self._span = ground.shape_xy[self._first + 1] - self._start
        self._metres = np.hypot(*self._span.T)
        self._step = max(_STEP_M, self._metres.sum() / _MOST_STEPS)
        steps = np.maximum(np.ceil(self._metres / self._step), 1).astype(np.int64)
        segment, mark = subdivided(steps + 1)
        self._marks = _tree(self._start[segment] + self._span[segment] * (mark / steps[segment])[:, None])
        # The tree answers with one past its last mark where it has run out; any segment will do there.
        self._segment_of_mark = np.append(segment, 0)

    def nearest(self, xy: Floats, limit: float) -> tuple[Spots, Floats]:
        """Exact for each point that is within ``limit`` of a street."""
        segment, (share, gap) = np.zeros(len(xy), np.int64), np.zeros((2, len(xy)))
        # Neighbours are asked about one after another, which keeps their part of the tree in the cache.
        pending, marks = np.lexsort((xy[:, 0], xy[:, 1] // 200)), _FIRST_MARKS
        while pending.size:
            unsure = []
            for run in np.array_split(pending, -(-pending.size * marks // _PAIRS_AT_ONCE)):
                segment[run], share[run], gap[run], sure = self._among(xy[run], marks, limit)
                unsure.append(run[~sure])
            pending, marks = np.concatenate(unsure), 4 * marks
        return self._spots(segment, share), gap

    def _among(self, xy: Floats, marks: int, limit: float) -> tuple[NDArray[Any], ...]:
        """The best segment of each point's nearest marks, the share along it, the gap, and if it is final."""
        reach, found = self._marks.query(xy, marks, distance_upper_bound=limit + self._step)
        segment = self._segment_of_mark[found]
        offset, span = xy[:, None] - self._start[segment], self._span[segment]
        share = np.einsum("pmc,pmc->pm", offset, span) / np.maximum(self._metres[segment] ** 2, 1e-12)
        share = share.clip(0, 1)
        offset -= span * share[..., None]
        squares = np.einsum("pmc,pmc->pm", offset, offset)
        best = np.arange(len(xy)), squares.argmin(axis=1)
        sure = reach[:, -1] ** 2 > squares[best] + self._step**2 / 4
        return segment[best], share[best], np.sqrt(squares[best]), sure

    def _spots(self, segment: NDArray[Any], share: Floats) -> Spots:
        ground, street = self._ground, self._street[segment]
        before = ground.along[self._first[segment]] - ground.along[ground.streets.shape_start[street]]
        metres, whole = before + share * self._metres[segment], ground.metres[street]
        fraction = metres / np.maximum(whole, SAME_PLACE_M)
        # Without this, rounding could leave a point just past the start of a one-way street.
        return Spots(
            street, np.where(np.minimum(metres, whole - metres) < SAME_PLACE_M, fraction.round(), fraction)
        )
