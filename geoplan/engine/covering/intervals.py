"""A large covering matrix, run-length encoded.

With neighbouring clients next to each other, those that a site reaches form few intervals. A product with the
matrix then takes a prefix sum and two entries for each interval: on roads, about a fiftieth of the pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns, offsets
from geoplan.engine.costs.limited import too_many

_SITES_SAMPLED = 256
# A smaller matrix is quick to solve pair by pair.
_LEAST_ENTRIES, _LEAST_PAIRS = 2e7, 3e6
_BYTES_PER_INTERVAL = 32  # with its working copies


class Intervals(NamedTuple):
    """Column c is ``sites[c]``, and reaches the rows from ``ends[i, 0]`` up to ``ends[i, 1]`` for each i from
    ``start[c]`` up to ``start[c + 1]``. A row is a run of clients that the same sites reach.
    """

    start: Offsets
    ends: Indices
    weights: Floats
    sites: Indices

    @staticmethod
    def of(
        costs: Costs, weights: Floats, sites: Indices, limit: float, control: Control
    ) -> "Intervals | None":
        """``None`` if the pairs are too few to be worth encoding."""
        if len(sites) * np.count_nonzero(weights) < _LEAST_ENTRIES:
            return None
        control.check()
        caps = np.where(weights > 0, math.nextafter(limit, math.inf), 0.0)
        drawn = np.random.default_rng(0).permutation(sites)[:_SITES_SAMPLED]
        keys, pairs = np.zeros((_SITES_SAMPLED // 64, len(weights)), np.uint64), 0
        for run, piece in costs.in_pieces(drawn, caps, control):
            pairs += len(piece.client)
            for column, clients in enumerate(np.split(piece.client, piece.start[1:-1]), run.start):
                keys[column // 64, clients] |= np.uint64(1 << (63 - column % 64))
        if pairs * len(sites) < _LEAST_PAIRS * len(drawn):
            return None
        rank, counts, found, held = _gray_ranks(keys), [], [], 0
        for run, piece in costs.in_pieces(sites, caps, control):
            counts.append(np.zeros(piece.width, np.int64))
            ends = np.empty((len(piece.client), 2), np.int32)
            _encode(piece, rank, np.full(len(rank) + 2, -1, np.int32), counts[-1], ends)
            found.append(ends[: counts[-1].sum()].copy())
            held += _BYTES_PER_INTERVAL * len(found[-1])
            # The sites so far stand for the rest, with room for their error.
            if held * max(1, len(sites) / (2 * max(run.stop, _SITES_SAMPLED))) > control.memory:
                raise too_many(len(sites), run.stop * control.memory / held, control)
        ends, cut = np.concatenate(found), np.zeros(len(rank) + 1, np.bool_)
        cut[ends] = cut[0] = cut[-1] = True
        row = indices(np.cumsum(cut) - 1)
        merged = np.bincount(row[rank], weights).astype(np.float64)
        return Intervals(offsets(np.concatenate(counts)), row[ends], merged, sites)

    def gains(self, values: Floats) -> Floats:
        """For each column, the sum of ``values`` over its rows, to within ``rounding`` of their total."""
        gains = np.empty(len(self.sites))
        _gains(self.start, self.ends, values, np.empty(len(values) + 1), gains)
        return gains

    @property
    def rounding(self) -> float:
        return 2.0 * float(np.diff(self.start).max() + 1) * len(self.weights) * float(np.finfo(float).eps)

    def cover(self, usage: Floats) -> Floats:
        """For each row, the sum of ``usage`` over the columns that reach it. Whole numbers are exact."""
        cover = np.zeros(len(self.weights) + 1)
        _cover(self.start, self.ends, usage, cover)
        return cover[:-1]

    def cover_of(self, columns: Indices | Offsets | list[int]) -> Floats:
        return self.cover(np.bincount(columns, minlength=len(self.sites)).astype(np.float64))


def _gray_ranks(keys: np.ndarray) -> Indices:
    """Each client's place when its bits are read as a Gray code (Lemire, Kaser and Aouiche 2010).

    Clients that the same sampled sites reach are then together, next to those that differ by one site.
    """
    for word, bits in enumerate(keys):
        for shift in (1, 2, 4, 8, 16, 32):
            bits ^= bits >> np.uint64(shift)
        if word:
            np.invert(bits, out=bits, where=keys[word - 1] % np.uint64(2) == 1)
    return indices(np.argsort(np.lexsort(keys[::-1])))


@kernel
def _encode(columns: Columns, rank: Indices, seen_in: Indices, counts: Offsets, ends: Indices) -> None:
    """``seen_in`` is by rank + 1, so that there is an entry before the first and after the last."""
    filled = 0
    for column in range(len(counts)):
        clients = columns.client[columns.start[column] : columns.start[column + 1]]
        for client in clients:
            seen_in[rank[client] + 1] = column
        for client in clients:
            end = first = rank[client]
            if seen_in[first] != column:
                while seen_in[end + 1] == column:
                    end += 1
                ends[filled, 0], ends[filled, 1] = first, end
                filled += 1
                counts[column] += 1


@kernel
def _gains(start: Offsets, ends: Indices, values: Floats, prefix: Floats, gains: Floats) -> None:
    total = prefix[0] = 0.0
    for row in range(len(values)):
        total += values[row]
        prefix[row + 1] = total
    for column in range(len(gains)):
        total = 0.0
        for at in range(np.uint64(start[column]), np.uint64(start[column + 1])):
            total += prefix[np.uint32(ends[at, 1])] - prefix[np.uint32(ends[at, 0])]
        gains[column] = total


@kernel
def _cover(start: Offsets, ends: Indices, usage: Floats, cover: Floats) -> None:
    for column in range(len(usage)):
        if usage[column] > 0.0:
            for at in range(np.uint64(start[column]), np.uint64(start[column + 1])):
                cover[np.uint32(ends[at, 0])] += usage[column]
                cover[np.uint32(ends[at, 1])] -= usage[column]
    total = 0.0
    for row in range(len(cover)):
        total += cover[row]
        cover[row] = total
