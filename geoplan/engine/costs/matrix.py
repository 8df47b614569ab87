"""Travel costs held as a full matrix."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import in_threads, kernel, spans, thread_count
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs, group_by_reach
from geoplan.engine.costs.columns import Columns, TwoNearest, offsets

Matrix = NDArray[Any]

_ENTRIES_WORTH_A_THREAD = 1_000_000
_ENTRIES_WORTH_KEEPING = 32_000_000
_ENTRIES_WORTH_COPYING = 8_000_000  # a request may hold several such copies
_ENTRIES_BETWEEN_CHECKS = 100_000_000
_FIRST_COLUMNS, _SECONDS_BETWEEN_CHECKS = 16, 0.25
_ENTRIES_IN_CACHE = 50_000  # a block this small stays in the processor's cache


class MatrixCosts(Costs):
    """``matrix[client, site]``. A C-ordered float32 or float64 matrix is used as it is, never written to."""

    def __init__(self, matrix: NDArray[Any]) -> None:
        dtype = np.float32 if matrix.dtype == np.float32 else np.float64
        self.matrix: Matrix = np.ascontiguousarray(matrix, dtype).view()
        self.matrix.flags.writeable = False
        self.shape = (matrix.shape[0], matrix.shape[1])

    @property
    def is_held(self) -> bool:
        return True

    @cached_property
    def integral(self) -> bool:
        blocks = spans(self.shape[0], self.matrix.size // _ENTRIES_IN_CACHE + 1)
        return all(np.array_equal(self.matrix[rows], np.floor(self.matrix[rows])) for rows in blocks)

    def _by_rows(self, width: int, work: Callable[[slice], None]) -> None:
        in_threads(work, self._pieces(self.shape[0], width))

    @staticmethod
    def _pieces(count: int, entries_each: int) -> list[slice]:
        return spans(count, thread_count() if count * entries_each > _ENTRIES_WORTH_A_THREAD else 1)

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        sites, caps = indices(sites), np.array(caps, np.float64)
        blocks = self._pieces(self.shape[0], len(sites))
        counts = np.zeros((len(blocks), len(sites)), np.int64)
        in_threads(
            lambda b: _count(self.matrix[blocks[b]], sites, caps[blocks[b]], counts[b]), range(len(blocks))
        )
        start = offsets(counts.sum(axis=0))
        found = Columns(start, np.empty(start[-1], np.int32), np.empty(start[-1]))
        cursors = start[:-1] + np.cumsum(counts, axis=0) - counts
        in_threads(
            lambda b: _fill(self.matrix, blocks[b].start, blocks[b].stop, sites, caps, cursors[b], found),
            range(len(blocks)),
        )
        return found

    def two_nearest(self, sites: Indices) -> TwoNearest:
        sites, nearest = indices(sites), TwoNearest.within(np.full(self.shape[0], np.inf))
        self._by_rows(
            len(sites), lambda rows: _two_nearest(self.matrix, rows.start, rows.stop, sites, nearest)
        )
        return nearest

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        if len(sites) < self.shape[1]:
            return super().nearest(sites)
        site = np.empty(self.shape[0], np.int32)

        def find(rows: slice) -> None:
            # NumPy copies a read-only array before this reduction, so it gets a cache-sized block at a time.
            block, found = self.matrix[rows], site[rows]
            for part in spans(len(block), block.size // _ENTRIES_IN_CACHE + 1):
                found[part] = block[part].argmin(axis=1)

        self._by_rows(len(sites), find)
        cost = self.matrix[np.arange(self.shape[0]), site].astype(np.float64)
        site[np.isinf(cost)] = -1
        return site, cost

    def along(self, site_of_client: Indices) -> Floats:
        cost = self.matrix[np.arange(self.shape[0]), site_of_client].astype(np.float64)
        return np.where(site_of_client >= 0, cost, np.inf)

    def dense(self, sites: Indices) -> Floats:
        return self.matrix.take(sites, axis=1).astype(np.float64, copy=False)

    def savings(self, sites: Indices, radii: Floats, weights: Floats, control: Control) -> Floats:
        sites, radii, weights = indices(sites), np.array(radii, np.float64), np.array(weights, np.float64)
        saving = np.zeros(len(sites))

        def add_up(run: slice) -> None:
            # Split by site, not by client: each sum then has one order on any number of threads.
            for rows in spans(self.shape[0], self.shape[0] * len(sites) // _ENTRIES_BETWEEN_CHECKS):
                control.check()
                _savings(self.matrix[rows], sites[run], radii[rows], weights[rows], saving[run])

        in_threads(add_up, self._pieces(len(sites), self.shape[0]))
        return saving

    def longest(self) -> float:
        return float(self.matrix.max(where=np.isfinite(self.matrix), initial=0.0))

    def of_clients(self, clients: Indices) -> Costs:
        if len(clients) * self.shape[1] > _ENTRIES_WORTH_KEEPING:
            return super().of_clients(clients)
        return MatrixCosts(self.matrix[clients])

    def reach_groups(self) -> tuple[Indices, Indices, Mask]:
        if np.isfinite(self.matrix.max(initial=0.0)):
            return np.zeros(self.shape[0], np.int32), np.zeros(self.shape[1], np.int32), np.ones((1, 1), bool)
        return group_by_reach(np.isfinite(self.matrix))


def kept_like(derived: Costs, *sources: Costs) -> Costs:
    """``derived`` as a matrix, if it comes from matrices and is small."""
    clients, sites = derived.shape
    if clients * sites <= _ENTRIES_WORTH_COPYING and all(each.is_held for each in sources):
        return MatrixCosts(derived.dense(np.arange(sites, dtype=np.int32)))
    return derived


def as_matrix(costs: Costs, control: Control) -> Costs:
    """The same costs as a matrix, if one is small enough, and takes at most half of the time left."""
    entries = costs.shape[0] * costs.shape[1]
    if isinstance(costs, MatrixCosts) or entries > min(_ENTRIES_WORTH_KEEPING, control.memory / 24):
        return costs
    # One search fills a whole column, so it should start from whichever side has fewer.
    turned = costs.transposed() if 2 * costs.shape[0] < costs.shape[1] else None
    source, matrix = turned or costs, np.empty(costs.shape)
    source = source.preprocessed(source.shape[1] / 2, control)
    filled = matrix if turned is None else matrix.T
    done, size = 0, _FIRST_COLUMNS
    while done < source.shape[1]:
        began, sites = time.perf_counter(), np.arange(done, min(done + size, source.shape[1]), dtype=np.int32)
        filled[:, done : done + size] = source.dense(sites)
        each = (time.perf_counter() - began) / len(sites) + 1e-9
        # The first piece says nothing of the rest, since it may have had to compile.
        late = done > 0 and each * (source.shape[1] - done - size) > control.seconds_left / 2
        done, size = done + size, max(_FIRST_COLUMNS, int(_SECONDS_BETWEEN_CHECKS / each))
        if done < source.shape[1] and (late or control.expired):
            return costs
    return MatrixCosts(matrix)


@kernel
def _is_a_run(sites: Indices) -> bool:
    """Consecutive sites are read without their indices, which lets the loop use vector instructions."""
    for position in range(1, len(sites)):
        if sites[position] != sites[0] + position:
            return False
    return len(sites) > 0


@kernel
def _count(matrix: Matrix, sites: Indices, caps: Floats, counts: Offsets) -> None:
    run = _is_a_run(sites)
    for client in range(len(matrix)):
        cap, row = caps[client], matrix[client]
        if run:
            row = row[sites[0] :]
            for position in range(len(sites)):
                counts[position] += row[position] < cap
        else:
            for position in range(len(sites)):
                counts[position] += row[np.uint32(sites[position])] < cap


@kernel
def _fill(
    matrix: Matrix, first: int, last: int, sites: Indices, caps: Floats, cursor: Offsets, found: Columns
) -> None:
    near = np.empty(len(sites) + 1, np.uint32)
    for client in range(first, last):
        cap, row, count = caps[client], matrix[client], np.uint64(0)
        for position in range(len(sites)):
            near[count] = position
            count += np.uint64(row[np.uint32(sites[position])] < cap)
        for index in range(count):
            pair = np.uint64(cursor[near[index]])
            found.client[pair], found.cost[pair] = client, row[np.uint32(sites[near[index]])]
            cursor[near[index]] += 1


@kernel
def _two_nearest(matrix: Matrix, first: int, last: int, sites: Indices, nearest: TwoNearest) -> None:
    for client in range(first, last):
        row, best, least, second = matrix[client], -1, np.inf, np.inf
        for site in sites:
            cost = row[np.uint32(site)]
            if cost < second:
                if cost < least:
                    best, least, second = site, cost, least
                else:
                    second = cost
        nearest.site[client], nearest.first[client], nearest.second[client] = best, least, second


@kernel
def _savings(matrix: Matrix, sites: Indices, radii: Floats, weights: Floats, saving: Floats) -> None:
    run = _is_a_run(sites)
    for client in range(len(matrix)):
        radius, weight, row = radii[client], weights[client], matrix[client]
        if run:
            row = row[sites[0] :]
            for position in range(len(sites)):
                gain = radius - row[position]
                saving[position] += weight * (gain if gain > 0.0 else 0.0)
        else:
            for position in range(len(sites)):
                gain = radius - row[np.uint32(sites[position])]
                saving[position] += weight * (gain if gain > 0.0 else 0.0)
