"""Section 2.1: make every face a triangle, with edges of infinite length that change no distance."""

import numpy as np

from geoplan._util.arrays import Indices
from geoplan._util.kernels import kernel
from geoplan.routing.plane import Plane


def triangulate(plane: Plane) -> Plane:
    """A simple, connected plane graph with 3n − 6 edges, whose first edges are those of ``plane``.

    ``plane`` must be simple and have at least three vertices.
    """
    darts = 2 * (3 * plane.vertex_count - 6)
    origin, turn, back = np.zeros((3, darts), np.int32)
    old = len(plane.origin)
    origin[:old], turn[:old], back[plane.turn] = plane.origin, plane.turn, np.arange(old)

    # Any corners of two components may be joined: on a sphere either can be drawn inside a face of the other.
    corner = np.full(plane.vertex_count, -1, np.int32)
    corner[plane.origin] = np.arange(old)
    leaders = np.unique(plane.component, return_index=True)[1].astype(np.int32)
    _cut_faces(origin, turn, back, _join(origin, turn, back, old, leaders, corner))
    length = np.concatenate([plane.length, np.full((darts - old) // 2, np.inf)])
    return Plane(plane.vertex_count, origin, turn, length)


@kernel
def _insert(origin: Indices, turn: Indices, back: Indices, dart: int, vertex: int, before: int) -> None:
    """Let ``dart`` leave ``vertex`` just before the dart ``before``, which is -1 at a bare vertex."""
    origin[dart] = vertex
    if before < 0:
        turn[dart] = back[dart] = dart
    else:
        turn[dart], back[dart] = before, back[before]
        turn[back[before]] = dart
        back[before] = dart


@kernel
def _join(
    origin: Indices, turn: Indices, back: Indices, darts: int, leaders: Indices, corner: Indices
) -> int:
    for position in range(1, len(leaders)):
        for vertex in leaders[position - 1 : position + 1]:
            _insert(origin, turn, back, darts, vertex, corner[vertex])
            corner[vertex] = darts
            darts += 1
    return darts


@kernel
def _adjacent(origin: Indices, turn: Indices, one: int, other: int) -> bool:
    """Whether the origins of two darts are neighbours. It turns around both, and ends with the smaller."""
    a, b = one, other
    while origin[a ^ 1] != origin[other] and origin[b ^ 1] != origin[one]:
        a, b = turn[a], turn[b]
        if a == one or b == other:
            return False
    return True


@kernel
def _cut_faces(origin: Indices, turn: Indices, back: Indices, darts: int) -> None:
    """Walk around each face, cutting off every corner whose chord is neither a loop nor there already.

    A longer face always has such a corner: at a vertex that it passes twice, or else at one of any two in a
    row, since their chords would cross.
    """
    for start in range(darts):
        first = start
        while True:
            third = int(turn[turn[first ^ 1] ^ 1])
            if turn[third ^ 1] == first:
                break
            if origin[first] == origin[third] or _adjacent(origin, turn, first, third):
                first = turn[first ^ 1]
                continue
            _insert(origin, turn, back, darts, origin[first], first)
            _insert(origin, turn, back, darts + 1, origin[third], third)
            darts += 2
            first = third
