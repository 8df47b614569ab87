"""Sparse travel costs: for each site, the clients near enough to matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets
from geoplan._util.kernels import kernel, summing_kernel

BYTES_PER_PAIR = 12
# Below this many pairs, handing work to another thread takes longer than the work.
PAIRS_WORTH_A_THREAD = 400_000


class Columns(NamedTuple):
    """Column c holds ``client[start[c]:start[c + 1]]``, in no particular order, and their costs."""

    start: Offsets
    client: Indices
    cost: Floats

    @staticmethod
    def joined(parts: Sequence["Columns"]) -> "Columns":
        if len(parts) == 1:
            return parts[0]
        return Columns(
            offsets(np.concatenate([np.zeros(0, np.int64), *(np.diff(part.start) for part in parts)])),
            np.concatenate([np.zeros(0, np.int32), *(part.client for part in parts)]),
            np.concatenate([np.zeros(0), *(part.cost for part in parts)]),
        )

    @staticmethod
    def merged(parts: Sequence["Columns"]) -> "Columns":
        """The same columns as each part, with the pairs of them all."""
        whole, width = Columns.joined(parts), parts[0].width
        order = np.arange(whole.width, dtype=np.int32).reshape(len(parts), width).T.ravel()
        regrouped = whole.below(np.full(whole.client.max(initial=0) + 1, np.inf), order)
        return regrouped._replace(start=regrouped.start[:: len(parts)].copy())

    def among(self, other: "Columns") -> Mask:
        """For each pair, whether the same column of ``other`` holds its client."""
        found, clients = (
            np.empty(len(self.client), np.bool_),
            max(self.client.max(initial=0), other.client.max(initial=0)),
        )
        _among(self, other, np.full(clients + 1, -1, np.int32), found)
        return found

    def where(self, kept: Mask) -> "Columns":
        return Columns(offsets(kept.astype(np.int64))[self.start], self.client[kept], self.cost[kept])

    @property
    def width(self) -> int:
        return len(self.start) - 1

    def weigh(self, weights: Floats) -> None:
        """Multiply each cost, in place, by its client's weight."""
        _weigh(self, weights)

    def below(self, caps: Floats, kept: Indices) -> "Columns":
        """The ``kept`` columns, without the pairs that cost their client's cap or more."""
        room = int((self.start[kept + 1] - self.start[kept]).sum()) + 1
        result = Columns(np.zeros(len(kept) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        _copy_below(self, caps, kept, result)
        return Columns(result.start, result.client[: result.start[-1]], result.cost[: result.start[-1]])

    def savings(self, multipliers: Floats) -> Floats:
        """For each column, Σ max(0, multiplier − cost) over its clients."""
        saving = np.empty(self.width)
        self.save_into(saving, np.arange(self.width, dtype=np.int32), multipliers)
        return saving

    def save_into(self, saving: Floats, positions: Indices, multipliers: Floats) -> None:
        """Write the ``savings`` of the columns at ``positions``."""
        _savings(self, multipliers, positions, saving)


class TwoNearest(NamedTuple):
    """For each client, its nearest site (-1 for none) and the cost to that and to the next."""

    site: Indices
    first: Floats
    second: Floats

    @staticmethod
    def within(caps: Floats) -> "TwoNearest":
        return TwoNearest(np.full(len(caps), -1, np.int32), caps.copy(), caps.copy())

    def add(self, columns: Columns, positions: Indices, sites: Indices) -> "TwoNearest":
        """Take in the columns at ``positions``, under the labels ``sites``."""
        _add_nearest(self, columns, positions, sites)
        return self


def offsets(lengths: Offsets) -> Offsets:
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


@kernel
def _weigh(columns: Columns, weights: Floats) -> None:
    for pair in range(len(columns.client)):
        columns.cost[pair] *= weights[columns.client[pair]]


@kernel
def _among(columns: Columns, other: Columns, last_seen: Indices, found: Mask) -> None:
    for column in range(len(columns.start) - 1):
        for pair in range(other.start[column], other.start[column + 1]):
            last_seen[other.client[pair]] = column
        for pair in range(columns.start[column], columns.start[column + 1]):
            found[pair] = last_seen[columns.client[pair]] == column


@kernel
def _copy_below(columns: Columns, caps: Floats, kept: Indices, result: Columns) -> None:
    filled = 0
    for position in range(len(kept)):
        for pair in range(columns.start[kept[position]], columns.start[kept[position] + 1]):
            client, cost = columns.client[pair], columns.cost[pair]
            result.client[filled], result.cost[filled] = client, cost
            filled += cost < caps[client]
        result.start[position + 1] = filled


@summing_kernel
def _savings(columns: Columns, multipliers: Floats, positions: Indices, saving: Floats) -> None:
    client, cost = columns.client, columns.cost
    for column in positions:
        total = 0.0
        # Unsigned indices spare the test for negative ones, which is most of this loop's work.
        for pair in range(np.uint64(columns.start[column]), np.uint64(columns.start[column + 1])):
            gain = multipliers[np.uint32(client[pair])] - cost[pair]
            total += gain if gain > 0.0 else 0.0
        saving[column] = total


@kernel
def _add_nearest(nearest: TwoNearest, columns: Columns, positions: Indices, sites: Indices) -> None:
    for index in range(len(positions)):
        for pair in range(columns.start[positions[index]], columns.start[positions[index] + 1]):
            client, cost = columns.client[pair], columns.cost[pair]
            if cost < nearest.first[client]:
                nearest.second[client] = nearest.first[client]
                nearest.first[client], nearest.site[client] = cost, sites[index]
            elif cost < nearest.second[client]:
                nearest.second[client] = cost
