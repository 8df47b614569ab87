"""Banned turns, and a graph in which no path takes one.

A dart is one direction of a street: 2s runs along street s, and 2s + 1 against it. A ban is a sequence of
two darts or more that no trip may follow in full. Turn restrictions and barriers are both bans.

Only the nodes that a ban concerns are split, so the graph stays near its size, where a node for every
turn would treble it. Long bans are matched as by an Aho-Corasick automaton, with a node for each prefix.
"""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Indices, Mask, Offsets
from geoplan.errors import InputError
from geoplan.ingest.roads.streets import Bans, Streets, offsets, ranges


class Darts:
    """The darts of some streets, of which ``is_open`` may be travelled."""

    def __init__(self, node_count: int, tail: Indices, head: Indices, is_open: Mask) -> None:
        self.node_count, self.is_open = node_count, is_open
        self.tail = np.column_stack([tail, head]).ravel()
        self.head = np.column_stack([head, tail]).ravel()
        self.degree = np.bincount(self.tail, minlength=node_count)
        self.open = np.append(2 * np.flatnonzero(is_open[::2]), 2 * np.flatnonzero(is_open[1::2]) + 1)
        self._leaving = self.open[np.argsort(self.tail[self.open], kind="stable")]
        self._start = offsets(np.bincount(self.tail[self.open], minlength=node_count))

    @staticmethod
    def of(streets: Streets) -> "Darts":
        return Darts(len(streets.junction_id), streets.tail, streets.head, np.isfinite(streets.minutes()))

    def leaving(self, node: int) -> list[int]:
        return list(self._leaving[self._start[node] : self._start[node + 1]].tolist())

    def exits(self, nodes: NDArray[Any]) -> tuple[Offsets, Offsets]:
        """Each open dart out of each of the nodes: the node's position among them, and the dart."""
        at, start = ranges(self._start[nodes], self._start[nodes + 1])
        return np.repeat(np.arange(len(nodes)), np.diff(start)), self._leaving[at]

    def barriers(self, bans: Bans) -> Mask:
        """The nodes at which the bans leave no way on, but back along the same street."""
        pairs = np.array([ban for ban in bans if len(ban) == 2 and ban[0] != ban[1] ^ 1], np.int64)
        pairs = np.unique(pairs.reshape(-1, 2), axis=0)
        arrived = self.head[pairs[self.is_open[pairs].all(axis=1), 0]]
        ways_in, ways_out, back, banned = (
            np.bincount(nodes, minlength=self.node_count)
            for nodes in (
                self.head[self.open],
                self.tail[self.open],
                self.head[self.open[self.is_open[self.open ^ 1]]],
                arrived,
            )
        )
        closed: Mask = (banned > 0) & (banned == ways_in * ways_out - back)
        return closed


class TurnGraph(NamedTuple):
    """Each arc follows a ``dart``, or has -1 and no length. ``arrival`` is as in `SplitGraph`."""

    node_count: int
    tail: Indices
    head: Indices
    dart: Offsets
    arrival: Indices | None


def turn_graph(darts: Darts, bans: Bans) -> TurnGraph:
    """The graph whose paths are the trips that follow no ban and make no U-turn in mid-street.

    A split node keeps its number for departures. It gains a node for arrivals, and one for each state in
    which a trip passes it: after the start of a ban, heading one way in mid-street, or free to go anywhere.
    """
    count = darts.node_count
    if not bans:
        return TurnGraph(count, darts.tail[darts.open], darts.head[darts.open], darts.open, None)
    prefixes = sorted({ban[:end] for ban in bans for end in range(1, len(ban))})
    last = np.array([prefix[-1] for prefix in prefixes])
    mid_street = darts.degree == 2
    mid_street[darts.tail[darts.tail == darts.head]] = False
    is_split = np.zeros(count, bool)
    is_split[darts.head[last]] = True
    is_split |= _turning_places(darts, mid_street & ~is_split, is_split & ~darts.barriers(bans))

    # The node that each dart leads to, unless it continues a longer prefix.
    target = darts.head.astype(np.int64)
    numbers = {prefix: count + at for at, prefix in enumerate(prefixes)}
    single = np.flatnonzero([len(prefix) == 1 for prefix in prefixes])
    target[last[single]] = count + single
    others = darts.open[is_split[darts.head[darts.open]] & (target[darts.open] < count)]
    headed, free = others[mid_street[darts.head[others]]], others[~mid_street[darts.head[others]]]
    free_nodes, shared = np.unique(darts.head[free], return_inverse=True)
    came_by = np.concatenate([last, headed, np.full(len(free_nodes), -1)])
    place = np.concatenate([darts.head[last], darts.head[headed], free_nodes])
    target[headed] = count + len(last) + np.arange(len(headed))
    target[free] = count + len(last) + len(headed) + shared

    state, dart = darts.exits(place)
    head, banned = target[dart], set(bans)
    for arc in range(np.searchsorted(state, len(prefixes))):
        head[arc] = _next_state((*prefixes[state[arc]], int(dart[arc])), banned, numbers, head[arc])
    u_turn = mid_street[place[state]] & (dart == came_by[state] ^ 1)
    has_way_on = np.bincount(state[(head >= 0) & ~u_turn], minlength=len(place)) > 0
    legal = (head >= 0) & ~(u_turn & has_way_on[state])

    total = count + len(place) + int(is_split.sum())
    arrival = np.arange(total, dtype=np.int32)
    arrival[:count][is_split] = np.arange(count + len(place), total)
    return TurnGraph(
        total,
        np.concatenate(
            [darts.tail[darts.open], count + state[legal], count + np.arange(len(place))], dtype="i"
        ),
        np.concatenate([target[darts.open], head[legal], arrival[place]], dtype="i"),
        np.concatenate([darts.open, dart[legal], np.full(len(place), -1)]),
        arrival,
    )


def _next_state(path: tuple[int, ...], banned: set[Any], numbers: dict[Any, int], otherwise: int) -> int:
    """-1 if the path ends with a ban, and else the node of the longest prefix that it ends with."""
    endings = [path[start:] for start in range(len(path) - 1)]
    if not banned.isdisjoint(endings):
        return -1
    return next((numbers[ending] for ending in endings if ending in numbers), otherwise)


def _turning_places(darts: Darts, mid_street: Mask, restricted: Mask) -> Mask:
    """The nodes in mid-street from which a U-turn leads back to a restricted node. No other U-turn pays."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    two_way = darts.open[darts.is_open[darts.open ^ 1]]
    tail, head = darts.tail[two_way], darts.head[two_way]
    inner = mid_street[tail] & mid_street[head]
    links = coo_array((np.ones(inner.sum()), (tail[inner], head[inner])), (darts.node_count,) * 2)
    street = connected_components(links, directed=False)[1]
    return np.isin(street, street[head[restricted[tail] & mid_street[head]]])


def on_pieces(bans: Bans, first_piece: Offsets) -> Bans:
    """The same bans once street s is divided into the pieces ``first_piece[s]:first_piece[s + 1]``."""

    def pieces(dart: int) -> range:
        along = range(2 * first_piece[dart // 2] + dart % 2, 2 * first_piece[dart // 2 + 1], 2)
        return along[::-1] if dart % 2 else along

    return tuple(
        (pieces(first)[-1], *(piece for dart in via for piece in pieces(dart)), pieces(last)[0])
        for first, *via, last in bans
    )


def renumbered(bans: Bans, number: dict[int, int]) -> Bans:
    """The bans all of whose darts have a new number."""
    return tuple(tuple(number[dart] for dart in ban) for ban in bans if all(dart in number for dart in ban))


def ban_column(streets: Streets) -> NDArray[Any]:
    """For each dart in a ban, JSON: its own number, then the rest of each ban that it begins. Else None."""
    cells: dict[int, list[Any]] = {dart: [dart] for ban in streets.bans for dart in ban}
    for first, *rest in streets.bans:
        cells[first].append(rest)
    column = np.full(2 * len(streets.km), None, dtype=object)
    column[list(cells)] = [json.dumps(cell) for cell in cells.values()]
    return column


def with_saved_bans(streets: Streets, table: Any, forward: Offsets, backward: Offsets) -> Streets:
    """With the bans in a table of exported edges, in which each street has these rows, or -1."""
    if "geoplan_turns" not in table:
        return streets
    rows = np.column_stack([forward, backward]).ravel()
    texts = np.append(table["geoplan_turns"].fillna("").to_numpy(dtype=object), "")[rows]
    try:
        cells = {int(dart): json.loads(texts[dart]) for dart in np.flatnonzero(texts != "")}
        number = {cell[0]: dart for dart, cell in cells.items()}
        bans = renumbered(tuple((cell[0], *rest) for cell in cells.values() for rest in cell[1:]), number)
    except (ValueError, TypeError, LookupError) as error:
        raise InputError(
            "The geoplan_turns column, which holds turn restrictions and barriers, has been changed. "
            "Export the network again, or drop the column to do without them."
        ) from error
    return replace(streets, bans=bans)
