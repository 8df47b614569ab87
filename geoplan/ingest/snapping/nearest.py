"""Exact nearest-street search for millions of points.

Every straight segment is sampled at both ends and at even steps between. If a segment comes within d of a
point, one of its samples is within √(d² + (step / 2)²) of it. So a k-d tree of the samples finds the nearest
segment, and shows when enough neighbours have been examined.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoplan._util.arrays import Floats
from geoplan._util.kernels import in_threads
from geoplan.ingest.snapping.positions import Positions, subdivided
from geoplan.ingest.snapping.projected import ProjectedStreets

# Six decimals of a degree leave a place in doubt by about this much.
SAME_PLACE_M = 0.1
_STEP_M = 40.0
_MOST_STEPS = 2_000_000
_STRIP_M, _ROUND_THE_GLOBE_M = 200.0, 4e7
_FIRST_SAMPLES = 6
_PAIRS_AT_ONCE = 200_000


def _tree(points: Floats) -> Any:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


class Snapper:
    """Snaps points to the usable streets, unless they are more than ``max_snap`` metres away."""

    def __init__(self, projected: ProjectedStreets, max_snap: float) -> None:
        self.projected, self.max_snap = projected, max_snap
        self._limit = max(max_snap, SAME_PLACE_M)

    def snap(self, lon: Floats, lat: Floats) -> tuple[Positions, Floats]:
        """The position of each point and the metres to it; street -1 and ``inf`` if it is too far."""
        xy = self.projected.project(lon, lat)
        positions, metres = Positions.unsnapped(len(xy)), np.full(len(xy), np.inf)
        pending = np.flatnonzero(self.projected.in_bounds(xy, self._limit))
        # Nearby points are queried in sequence, which keeps their part of a tree in the cache.
        pending = pending[np.argsort(xy[pending, 1] // _STRIP_M * _ROUND_THE_GLOBE_M + xy[pending, 0])]
        # A junction on a bridge counts too, but not in place of one on the street right below.
        for junctions, tree in self._junctions:
            gap, found = tree.query(xy[pending], distance_upper_bound=SAME_PLACE_M)
            on = np.isfinite(gap)
            positions.put(pending[on], self.projected.junction_positions(junctions[found[on]]))
            metres[pending[on]] = gap[on]
            pending = pending[~on]
        if pending.size and self.projected.usable.any():
            found_at, gap = self._segments.nearest(xy[pending], self._limit)
            close = gap <= self._limit
            positions.put(pending[close], found_at.take(close))
            metres[pending[close]] = gap[close]
        return positions, metres

    def metres_away(self, lon: Floats, lat: Floats) -> Floats:
        """How far a few points are from a usable street, roughly and with no limit."""
        projected = self.projected
        xy, metres = projected.project(lon, lat), np.full(len(lon), np.inf)
        mapped = np.isfinite(xy).all(axis=1) & projected.usable.any()
        if mapped.any():
            metres[mapped] = self._segments.nearest(xy[mapped], np.inf)[1]
        return metres

    @cached_property
    def _junctions(self) -> list[tuple[NDArray[Any], Any]]:
        projected = self.projected
        at_grade = projected.junctions_of(projected.usable)
        kinds = (np.flatnonzero(at_grade), np.flatnonzero(~at_grade & (projected.component >= 0)))
        return [(junctions, _tree(projected.junction_xy[junctions])) for junctions in kinds]

    @cached_property
    def _segments(self) -> "_Segments":
        return _Segments(self.projected)


class _Segments:
    """The straight segments of the usable streets."""

    def __init__(self, projected: ProjectedStreets) -> None:
        self._project = projected
        usable = np.flatnonzero(projected.usable)
        owner, number = subdivided(np.diff(projected.streets.shape_start)[usable] - 1)
        self._street = usable[owner].astype(np.int32)
        self._first = projected.streets.shape_start[self._street] + number
        self._start = projected.shape_xy[self._first]
        self._span = projected.shape_xy[self._first + 1] - self._start
        self._metres = np.hypot(*self._span.T)
        self._step = max(_STEP_M, self._metres.sum() / _MOST_STEPS)
        steps = np.maximum(np.ceil(self._metres / self._step), 1).astype(np.int64)
        segment, sample = subdivided(steps + 1)
        self._samples = _tree(self._start[segment] + self._span[segment] * (sample / steps[segment])[:, None])
        # The tree answers with one past its last sample for a missing neighbour; any segment will do there.
        self._segment_of_sample = np.append(segment, 0)

    def nearest(self, xy: Floats, limit: float) -> tuple[Positions, Floats]:
        """Exact for each point that is within ``limit`` of a street."""
        segment, (share, gap) = np.zeros(len(xy), np.int64), np.zeros((2, len(xy)))
        pending, samples = np.arange(len(xy)), _FIRST_SAMPLES

        def unsure(run: NDArray[Any]) -> Any:
            segment[run], share[run], gap[run], sure = self._among(xy[run], samples, limit)
            return run[~sure]

        while pending.size:
            runs = np.array_split(pending, -(-pending.size * samples // _PAIRS_AT_ONCE))
            pending, samples = np.concatenate(in_threads(unsure, runs)), 4 * samples
        return self._positions(segment, share), gap

    def _among(self, xy: Floats, samples: int, limit: float) -> tuple[NDArray[Any], ...]:
        """Among each point's nearest samples: the best segment, fraction, distance, and if that is final."""
        reach, found = self._samples.query(xy, samples, distance_upper_bound=limit + self._step)
        segment = self._segment_of_sample[found]
        offset, span = xy[:, None] - self._start[segment], self._span[segment]
        share = np.einsum("pmc,pmc->pm", offset, span) / np.maximum(self._metres[segment] ** 2, 1e-12)
        share = share.clip(0, 1)
        offset -= span * share[..., None]
        squares = np.einsum("pmc,pmc->pm", offset, offset)
        best = np.arange(len(xy)), squares.argmin(axis=1)
        sure = reach[:, -1] ** 2 > squares[best] + self._step**2 / 4
        return segment[best], share[best], np.sqrt(squares[best]), sure

    def _positions(self, segment: NDArray[Any], share: Floats) -> Positions:
        projected, street = self._project, self._street[segment]
        before = (
            projected.measure[self._first[segment]] - projected.measure[projected.streets.shape_start[street]]
        )
        metres, whole = before + share * self._metres[segment], projected.metres[street]
        fraction = metres / np.maximum(whole, SAME_PLACE_M)
        # Without this, rounding could leave a point just past the start of a one-way street.
        return Positions(
            street, np.where(np.minimum(metres, whole - metres) < SAME_PLACE_M, fraction.round(), fraction)
        )
