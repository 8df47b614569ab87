"""Shortest paths from many sources at once, by vectorised sweeps over a contraction hierarchy.

The climbs and descents of a hierarchy form an acyclic graph, so one pass in a fixed order finds all costs,
with no queue (PHAST; Delling, Goldberg, Nowatzyk and Werneck 2011). Each row holds one cost for each of
``LANES`` sources. A lane may also start from a group of sources, and then bounds the costs of each from
below. That shows which targets the group can reach in time, and its own sweeps skip the rest (as in RPHAST).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import in_threads, kernel, thread_count
from geoplan.routing.graph import Graph
from geoplan.routing.hierarchy import Hierarchy

LANES = 32
_SWEEPS_WORTH_NARROWING = 8
_ROUNDED_UP = 1 + 1e-9  # a limit and a path sum the same arcs from opposite ends
_CACHE_LINE = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Bits = NDArray[np.uint32]


class Sweep(NamedTuple):
    """An acyclic graph of rows. The arcs into row r are ``start[r]:start[r + 1]``, from earlier rows.

    Attributes
    ----------
    source, head_start, source_rows
        For each source its label, its own cost, and on each of two legs its row, or -1. The labels are
        consecutive and ascend, and sources with the same one share a lane.
    target, cap, target_rows
        For each target its label, the cost below which it matters, and the two rows that add up to its cost.
        Row 0 costs nothing, and is the second leg of a one-way trip.
    limit
        For each row, the cost from which no path through it reaches a target below its cap.
    """

    start: Indices
    tail: Indices
    cost: Floats
    limit: Floats
    source: Indices
    head_start: Floats
    source_rows: Indices
    target: Indices
    cap: Floats
    target_rows: Indices


class Rows(NamedTuple):
    """The whole acyclic graph. ``leaving`` and ``arriving`` are the rows by ``[node, leg]``."""

    start: Indices
    tail: Indices
    cost: Floats
    leaving: Indices
    arriving: Indices
    locality: Indices

    @staticmethod
    def of(hierarchy: Hierarchy, arrival: Indices, backward: Sequence[bool]) -> "Rows":
        """For each leg, a row for each node on the climb and one on the descent."""
        position, count = hierarchy.position, len(hierarchy.position)
        nodes, arcs = np.arange(count), []
        leaving, arriving = np.full((count, 2), -1, np.int32), np.zeros((count, 2), np.int32)
        for leg, back in enumerate(backward):
            up, down = (hierarchy.down, hierarchy.up) if back else (hierarchy.up, hierarchy.down)
            climb, descent = (2 * leg + 1) * count - nodes, (2 * leg + 1) * count + 1 + nodes
            arcs += [
                (climb[up.head], climb[up.tail], up.cost),
                (descent, climb, np.zeros(count)),
                (descent[down.tail], descent[down.head], down.cost),
            ]
            start, end = (position[arrival], position) if back else (position, position[arrival])
            leaving[:, leg], arriving[:, leg] = climb[start], descent[end]
        whole = Graph.from_arcs(2 * count * len(backward) + 1, *map(np.concatenate, zip(*arcs, strict=True)))
        return Rows(whole.start, whole.head, whole.cost, leaving, arriving, hierarchy.locality)

    def between(
        self, sources: Indices, source: Indices, head_start: Floats, targets: Indices, caps: Floats
    ) -> Sweep:
        """The part that these nodes need. Targets are labelled by their positions."""
        target = np.arange(len(targets), dtype=np.int32)
        rows, limit = len(self.start) - 1, np.full(len(self.start) - 1, -np.inf)
        ends = self.arriving.take(targets, axis=0)
        whole = Sweep(*self[:3], limit, source, head_start, self.leaving[sources], target, caps, ends)
        of_rows, of_targets = np.empty(rows, np.uint32), np.empty(len(targets), np.uint32)
        _mark_in_reach(whole, np.full(rows, np.inf), of_rows, of_targets)
        return _narrowed(whole, of_rows, of_targets, 0)


def bytes_needed(nodes: int, legs: int) -> float:
    """For one sweep of the whole graph, or for one of a good part of it on each thread."""
    return 8 * LANES * 2 * nodes * legs * (1 + thread_count() / 4)


def in_batches(sweep: Sweep, visitor: Callable[[Sweep, Floats], None], check: Callable[[], None]) -> None:
    """Lend ``visitor`` the costs ``[row, lane]`` of each run of labels, in any order and on any thread.

    The closer together consecutive sources lie, the less is swept.
    """

    def descend(part: Sweep, worth_narrowing: int) -> None:
        first, end = int(part.source[0]), int(part.source[-1]) + 1
        batches, lanes = -(-(end - first) // LANES), _aligned(len(part.limit))
        if batches <= worth_narrowing:
            for label in range(first, end, LANES):
                check()
                batch = _of_sources(part, label, label + LANES)
                _fill(batch, 1, lanes)
                visitor(batch, lanes)
            return
        size = LANES * -(-batches // LANES)
        _fill(part, size, lanes)
        of_rows, of_targets = np.zeros(len(part.limit), np.uint32), np.empty(len(part.target), np.uint32)
        _mark_needed(part, lanes, of_rows, of_targets)
        del lanes

        def narrow(lane: int) -> None:
            check()
            group = _of_sources(part, first + lane * size, first + (lane + 1) * size)
            descend(_narrowed(group, of_rows, of_targets, lane), _SWEEPS_WORTH_NARROWING)

        in_threads(narrow, range(-(-(end - first) // size)))

    if len(sweep.source):
        descend(sweep, 2)


def _aligned(rows: int) -> Floats:
    block = np.empty(rows * LANES + _CACHE_LINE)
    skip = -block.ctypes.data % _CACHE_LINE // block.itemsize
    return block[skip : skip + rows * LANES].reshape(rows, LANES)


def _of_sources(sweep: Sweep, first: int, end: int) -> Sweep:
    run = slice(*sweep.source.searchsorted(indices([first, end])))
    source, head_start, rows = sweep.source[run], sweep.head_start[run], sweep.source_rows[run]
    return Sweep(*sweep[:4], source, head_start, rows, *sweep[7:])


def _fill(sweep: Sweep, labels_per_lane: int, lanes: Floats) -> None:
    _sweep(sweep, sweep.source_rows.argsort(axis=None), labels_per_lane, lanes)


def _narrowed(sweep: Sweep, of_rows: Bits, of_targets: Bits, lane: int) -> Sweep:
    """With only the rows and targets that are marked for ``lane``."""
    rows, targets = (np.flatnonzero((bits & np.uint32(1 << lane)) != 0) for bits in (of_rows, of_targets))
    number = np.full(len(sweep.limit) + 1, -1, np.int32)  # the last entry answers for "no row"
    number[rows] = np.arange(len(rows), dtype=np.int32)
    start, tail, cost = _arcs_among(sweep, rows, number)
    starts = sweep.source, sweep.head_start, number[sweep.source_rows]
    ends = sweep.target[targets], sweep.cap[targets], number.take(sweep.target_rows.take(targets, axis=0))
    return Sweep(start, tail, cost, sweep.limit[rows], *starts, *ends)


@kernel
def _arcs_among(sweep: Sweep, rows: Offsets, number: Indices) -> tuple[Indices, Indices, Floats]:
    room = 1
    for row in rows:
        room += sweep.start[row + 1] - sweep.start[row]
    start, tail, cost = np.empty(len(rows) + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    start[0] = filled = 0
    for index in range(len(rows)):
        for arc in range(np.uint32(sweep.start[rows[index]]), np.uint32(sweep.start[rows[index] + 1])):
            tail[filled], cost[filled] = number[np.uint32(sweep.tail[arc])], sweep.cost[arc]
            filled += tail[filled] >= 0
        start[index + 1] = filled
    return start, tail, cost


@kernel
def _mark_in_reach(sweep: Sweep, least: Floats, of_rows: Bits, of_targets: Bits) -> None:
    """Fill in the limits, and mark what any of the sources needs."""
    start, tail, cost, limit = sweep.start, sweep.tail, sweep.cost, sweep.limit
    for leg in range(2):
        for index in range(len(sweep.target)):
            row = sweep.target_rows[index, leg]
            limit[row] = max(limit[row], sweep.cap[index] * _ROUNDED_UP)
        for index in range(len(sweep.source)):
            row = sweep.source_rows[index, leg]
            if row >= 0:
                least[row] = min(least[row], sweep.head_start[index] * (leg == 0))
    for row in range(len(limit) - 1, 0, -1):
        if limit[row] > 0.0:
            for arc in range(np.uint32(start[row]), np.uint32(start[row + 1])):
                limit[np.uint32(tail[arc])] = max(limit[np.uint32(tail[arc])], limit[row] - cost[arc])
    least[0], limit[0] = 0.0, np.inf
    for row in range(len(limit)):
        here = least[row]
        if limit[row] > 0.0:
            for arc in range(np.uint32(start[row]), np.uint32(start[row + 1])):
                here = min(here, least[np.uint32(tail[arc])] + cost[arc])
        least[row], of_rows[row] = here, here < limit[row]
    for index in range(len(sweep.target)):
        of_targets[index] = (
            least[sweep.target_rows[index, 0]] + least[sweep.target_rows[index, 1]] < sweep.cap[index]
        )


@kernel
def _mark_needed(sweep: Sweep, lanes: Floats, of_rows: Bits, of_targets: Bits) -> None:
    """Set a bit for each lane that reaches a target below its cap, there and on the rows before it."""
    for index in range(len(sweep.target)):
        there, back = sweep.target_rows[index, 0], sweep.target_rows[index, 1]
        of_targets[index] = bits = below(lanes, there, back, sweep.cap[index])
        of_rows[there] |= bits
        of_rows[back] |= bits
    for row in range(len(of_rows) - 1, 0, -1):
        of_rows[row] = bits = of_rows[row] & below(lanes, row, 0, sweep.limit[row])
        for arc in range(np.uint32(sweep.start[row]), np.uint32(sweep.start[row + 1])):
            of_rows[np.uint32(sweep.tail[arc])] |= bits
    of_rows[0] = 2**LANES - 1


@kernel
def _sweep(sweep: Sweep, by_row: Offsets, labels_per_lane: int, lanes: Floats) -> None:
    """``by_row`` sorts the flattened ``source_rows``."""
    start, tail, cost = sweep.start, sweep.tail, sweep.cost
    for lane in range(LANES):
        lanes[0, lane] = 0.0
    done = 1
    for index in range(len(by_row) + 1):
        source, leg = divmod(by_row[min(index, len(by_row) - 1)], 2)
        until = sweep.source_rows[source, leg] if index < len(by_row) else len(lanes) - 1
        for row in range(np.uint32(done), np.uint32(until + 1)):
            _relax(lanes, row, tail, cost, start[row], start[row + np.uint32(1)])
        done = max(done, until + 1)
        if until > 0 and index < len(by_row):
            lane = (sweep.source[source] - sweep.source[0]) // labels_per_lane
            lanes[until, lane] = min(lanes[until, lane], sweep.head_start[source] * (leg == 0))


def _data(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    return context.make_array(signature.args[position])(context, builder, arguments[position]).data


def _row(builder: Any, lanes: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(lanes, _VECTOR.as_pointer()), [row])


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic  # type: ignore[untyped-decorator]
def _relax(_context: Any, lanes: Any, row: Any, tail: Any, cost: Any, first: Any, last: Any) -> Any:
    """``lanes[row]`` becomes the least ``lanes[tail[arc]] + cost[arc]`` over ``range(first, last)``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, tails, costs = (_data(context, builder, signature, arguments, at) for at in (0, 2, 3))
        least = cgutils.alloca_once_value(builder, _VECTOR([np.inf] * LANES))
        with cgutils.for_range(builder, arguments[5], start=arguments[4]) as loop:
            before, length = (builder.load(builder.gep(array, [loop.index])) for array in (tails, costs))
            known = builder.load(least)
            through = builder.load(_row(builder, table, before), align=8)
            through = builder.fadd(through, _in_every_lane(builder, length))
            builder.store(builder.select(builder.fcmp_ordered("<", through, known), through, known), least)
        builder.store(builder.load(least), _row(builder, table, arguments[1]), align=8)

    return types.void(lanes, types.int64, tail, cost, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def below(_context: Any, lanes: Any, one: Any, other: Any, cap: Any) -> Any:
    """A bit for each lane in which ``lanes[one] + lanes[other] < cap``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = _data(context, builder, signature, arguments, 0)
        total = builder.fadd(*(builder.load(_row(builder, table, row), align=8) for row in arguments[1:3]))
        cheaper = builder.fcmp_ordered("<", total, _in_every_lane(builder, arguments[3]))
        return builder.bitcast(cheaper, ir.IntType(LANES))

    return types.uint32(lanes, types.int64, types.int64, types.float64), emit
