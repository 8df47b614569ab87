"""Linear referencing: positions along streets, and the graph split to have a node at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan.ingest.roads.streets import Streets, offsets
from geoplan.ingest.roads.turns import Darts, on_pieces, turn_graph

# A position is keyed by one integer: its street, and its step along it. A step is far below a millimetre.
_STEPS = 2**32


class Positions(NamedTuple):
    """Each lies ``fraction`` of the way from the tail of ``street`` to its head. Street -1 means unsnapped.

    A junction is an end of any one of its streets.
    """

    street: Indices
    fraction: Floats

    @staticmethod
    def unsnapped(count: int) -> "Positions":
        return Positions(np.full(count, -1, np.int32), np.zeros(count))

    @staticmethod
    def concat(parts: Sequence["Positions"]) -> "Positions":
        return Positions(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: NDArray[Any]) -> "Positions":
        return Positions(self.street[chosen], self.fraction[chosen])

    def put(self, chosen: NDArray[Any], positions: "Positions") -> None:
        self.street[chosen], self.fraction[chosen] = positions


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitGraph:
    """The open directions of the streets, as arcs. Node j is junction j; the split points follow.

    Attributes
    ----------
    arrival
        For each node, the node at which a trip to it ends; None if that is always the node itself. Where
        turns are restricted, a place has a departure node that no arc enters, an arrival node that no arc
        leaves, and further nodes for the trips that pass it.
    street, start, end
        Each arc's street, or -1 for none, and the fractions of it at which the arc begins and ends.
    ferry
        Which arcs are on a ferry; None if the roads have none.
    """

    node_count: int
    tail: Indices
    head: Indices
    km: Floats
    minutes: Floats
    street: Indices
    start: Floats
    end: Floats
    arrival: Indices | None = None
    ferry: Mask | None = None


def nodes_at(streets: Streets, positions: Positions) -> tuple[Indices, Positions]:
    """The node of each position, and the split points, which are numbered after the junctions."""
    street, fraction = positions
    step = np.rint(fraction * _STEPS).astype(np.int64)
    node = np.where(step == 0, streets.tail[street], streets.head[street])
    inner = (step > 0) & (step < _STEPS)
    keys, cut = np.unique(street[inner].astype(np.int64) * _STEPS + step[inner], return_inverse=True)
    node[inner] = len(streets.junction_id) + cut
    return node.astype(np.int32), Positions((keys // _STEPS).astype(np.int32), keys % _STEPS / _STEPS)


def split_at(streets: Streets, cuts: Positions) -> SplitGraph:
    """Each piece of a split street gets its share of the street's length and times."""
    junctions, count = len(streets.junction_id), len(cuts.street)
    # The piece that ends at a split point is followed by the piece that starts there.
    ending = cuts.street + np.arange(count)
    pieces = 1 + np.bincount(cuts.street, minlength=len(streets.km))
    street = np.repeat(np.arange(len(streets.km)), pieces)
    tail, head = streets.tail[street], streets.head[street]
    head[ending] = tail[ending + 1] = junctions + np.arange(count)
    start, end = np.zeros(len(street)), np.ones(len(street))
    end[ending] = start[ending + 1] = cuts.fraction
    share = end - start
    minutes = (streets.minutes().reshape(-1, 2)[street] * share[:, None]).ravel()
    darts = Darts(junctions + count, tail, head, np.isfinite(minutes))
    graph = turn_graph(darts, on_pieces(streets.bans, offsets(pieces)))
    piece = graph.dart // 2
    return SplitGraph(
        node_count=graph.node_count,
        tail=graph.tail,
        head=graph.head,
        km=np.append(streets.km[street] * share, 0)[piece],
        minutes=np.append(minutes, 0)[graph.dart],
        street=np.append(street, -1).astype(np.int32)[piece],
        start=np.append(np.column_stack([start, end]), 0)[graph.dart],
        end=np.append(np.column_stack([end, start]), 0)[graph.dart],
        arrival=graph.arrival,
        ferry=np.append(streets.ferry[street], False)[piece] if streets.ferry.any() else None,
    )


def subdivided(counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """For groups of these sizes laid end to end: the group of each element, and its index in the group."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
