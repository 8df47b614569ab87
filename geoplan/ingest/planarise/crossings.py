"""Where streets cross without meeting, and the plane graph that has a vertex at each such place.

Overlapping lines, three roads through one point and a road that touches a junction leave the order of edges
undefined. So every point is first perturbed by about a millimetre, into general position.
Lengths come from the streets, and do not change.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import in_threads, spans
from geoplan.errors import InputError
from geoplan.ingest.roads.streets import Streets
from geoplan.routing.plane import Plane

_SHIFT_METRES = 1e-3
# Far less than the shift of a whole street, so that two copies of one line do not cross repeatedly.
_JITTER_METRES = 2e-5
_MERGE_METRES = 0.05
_ATTEMPTS = 5
_SEGMENTS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class PlaneStreets:
    """A simple plane graph whose edge e is the part ``span[e]`` (fractions) of the street ``street[e]``.

    Vertices are the junctions, then the ``crossings``, then those that cut loops and parallel streets.
    ``plane.length`` is each edge's share of its street. Edges are in order of street and fraction.
    """

    plane: Plane
    street: Indices
    span: Floats
    crossings: int

    def cut_at(self, street: Indices, fraction: Floats) -> tuple["PlaneStreets", Indices]:
        """The same with a vertex at each of these locations, and those vertices."""
        # Complex numbers sort by their real part first, so this searches by street and then by fraction.
        edge = np.searchsorted(self.street + 1j * self.span[:, 0], street + 1j * fraction, side="right") - 1
        begin, end = self.span[edge].T
        share = np.divide(fraction - begin, end - begin, out=(fraction > 0) * 1.0, where=end > begin)
        plane, vertex, parent, part = self.plane.subdivided(indices(edge), share)
        return self._subdivided(plane, parent, part), vertex

    def _subdivided(self, plane: Plane, parent: Indices, part: Floats) -> "PlaneStreets":
        span = self.span[parent, :1] * (1 - part) + self.span[parent, 1:] * part
        return PlaneStreets(plane, self.street[parent], span, self.crossings)

    def measured(self, streets: Streets, metric: str) -> Plane:
        """With lengths in km, or in minutes by the quicker direction of each street."""
        minutes = np.minimum(streets.forward_minutes, streets.backward_minutes)
        whole = streets.km if metric == "distance" else minutes
        plane = self.plane
        return Plane(plane.vertex_count, plane.origin, plane.turn, plane.length * whole[self.street])

    def lonlat(self, streets: Streets) -> Floats:
        """The location of each vertex."""
        xy, start = _in_metres(streets, streets.shape_lonlat), streets.shape_start
        along = np.append(0.0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
        street = self.street.repeat(2)
        begin, end = along[start[street]], along[start[street + 1] - 1]
        distance = begin + self.span.ravel() * (end - begin)
        lonlat = np.empty((self.plane.vertex_count, 2))
        x, y = (np.interp(distance, along, coordinate) for coordinate in xy.T)
        lonlat[self.plane.origin] = np.column_stack(
            streets.local_projection().transform(x, y, direction="INVERSE")
        )
        lonlat[: len(streets.junction_id)] = streets.junction_lonlat
        return lonlat


class _Segments(NamedTuple):
    """Straight pieces from ``a`` to ``b``, street by street. Street s has ``first[s]:first[s + 1]``."""

    a: Floats
    b: Floats
    street: Indices
    first: Offsets


def plane_streets(streets: Streets) -> PlaneStreets:
    """Planarise. The result depends on the streets alone."""
    for attempt in range(_ATTEMPTS):
        noded = _with_crossings(streets, _segments(streets, np.random.default_rng(attempt)))
        # Rounding can still misorder crossings that are nanometres apart. Euler's formula detects that.
        if noded.plane.satisfies_euler():
            plane, _, parent, part = noded.plane.made_simple()
            return noded._subdivided(plane, parent, part)
    raise InputError(
        "The roads could not be planarised, because very many lines lie on top of each other. "
        "Remove the duplicate lines, or use method='auto', which needs no planar graph."
    )


def _in_metres(streets: Streets, lonlat: Floats) -> Floats:
    return np.column_stack(streets.local_projection().transform(*lonlat.T))


def _segments(streets: Streets, rng: np.random.Generator) -> _Segments:
    count, xy = len(streets.tail), _in_metres(streets, streets.shape_lonlat)
    street = np.repeat(np.arange(count, dtype=np.int32), np.diff(streets.shape_start))
    for neighbour in (1, -1):
        interior = (np.diff(street, prepend=-1) == 0) & (np.diff(street, append=-1) == 0)
        repeated = interior & (xy == np.roll(xy, neighbour, axis=0)).all(axis=1)
        xy, street = xy[~repeated], street[~repeated]

    # Straight parallel streets and collapsed loops have no points of their own by which to be moved apart.
    low, high = np.sort([streets.tail, streets.head], axis=0).astype(np.int64)
    _, pair, copies = np.unique(
        low * len(streets.junction_id) + high, return_inverse=True, return_counts=True
    )
    straight = np.flatnonzero(((copies[pair] > 1) | (low == high)) & (np.bincount(street) <= 3))
    at = np.searchsorted(street, straight).repeat(2)
    thirds = np.tile([[1 / 3], [2 / 3]], (len(straight), 1))
    xy = np.insert(xy, at + 1, xy[at] + thirds * (xy[at + 1] - xy[at]), axis=0)
    street = np.insert(street, at + 1, street[at])

    xy += rng.normal(0, _SHIFT_METRES, (count, 2))[street] + rng.normal(0, _JITTER_METRES, xy.shape)
    junctions = _in_metres(streets, streets.junction_lonlat)
    junctions += rng.normal(0, _SHIFT_METRES, junctions.shape)
    start = np.searchsorted(street, np.arange(count + 1))
    xy[start[:-1]], xy[start[1:] - 1] = junctions[streets.tail], junctions[streets.head]
    begins = np.flatnonzero(np.diff(street) == 0)
    return _Segments(xy[begins], xy[begins + 1], street[begins], start - np.arange(count + 1))


def _crossings(segments: _Segments) -> tuple[Offsets, Floats]:
    """Each pair of segments that cross, and how far along each of the two they do."""
    a, b = segments.a, segments.b
    lines = shapely.linestrings(np.stack([a, b], axis=1))
    tree = shapely.STRtree(lines)

    def side(segment: Offsets, point: Floats) -> Floats:
        along, towards = b[segment] - a[segment], point - a[segment]
        area: Floats = along[:, 0] * towards[:, 1] - along[:, 1] * towards[:, 0]
        return area

    def among(run: slice) -> tuple[Offsets, Floats]:
        pairs = tree.query(lines[run]).T + np.array([run.start, 0])
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        shares = np.empty(pairs.shape)
        for this in (0, 1):
            # Segments that share an end give an exact zero here, and so do not count.
            before, after = (side(pairs[:, 1 - this], end[pairs[:, this]]) for end in (a, b))
            crossed = before * after < 0
            pairs, shares = pairs[crossed], shares[crossed]
            shares[:, this] = before[crossed] / (before - after)[crossed]
        return pairs, shares

    pairs, shares = zip(*in_threads(among, spans(len(a), 1 + len(a) // _SEGMENTS_AT_ONCE)), strict=True)
    return np.concatenate(pairs), np.concatenate(shares)


def _with_crossings(streets: Streets, segments: _Segments) -> PlaneStreets:
    """Split each street into edges between its tail, its crossings in order, and its head."""
    junctions, count = len(streets.junction_id), len(streets.tail)
    pairs, shares = _crossings(segments)
    vertex = np.concatenate([streets.tail, junctions + np.arange(len(pairs)).repeat(2), streets.head])
    segment = np.concatenate([segments.first[:-1], pairs.ravel(), segments.first[1:] - 1])
    share = np.concatenate([np.zeros(count), shares.ravel(), np.ones(count)])
    order = np.lexsort((share, segment))
    vertex, segment, share = vertex[order], segment[order], share[order]

    step = segments.b - segments.a
    length = np.hypot(*step.T)
    along = np.append(0.0, np.cumsum(length))
    street = segments.street[segment]
    begin, end = along[segments.first[street]], along[segments.first[street + 1]]
    metres = np.clip(along[segment] + share * length[segment], begin, end) - begin
    fraction = np.where(share == 1, 1.0, metres / (end - begin))

    leaving = np.flatnonzero(np.diff(street) == 0)
    ends = np.column_stack([leaving, leaving + 1])
    direction = step[segment[ends]] * np.array([[1], [-1]])
    angle = np.arctan2(direction[..., 1], direction[..., 0]).ravel()
    span = fraction[ends]
    plane = Plane.from_angles(junctions + len(pairs), vertex[ends].ravel(), angle, span[:, 1] - span[:, 0])

    # Three roads through one point now cross in a tiny triangle, which becomes one vertex again.
    tiny = (vertex[ends] >= junctions).all(axis=1) & (np.diff(metres)[leaving] < _MERGE_METRES)
    merged = plane.contracted(tiny)
    return PlaneStreets(merged, street[leaving][~tiny], span[~tiny], merged.vertex_count - junctions)
