"""Spots along streets, and the graph in which each of them is a node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices
from geoplan.ingest.roads.streets import Streets

# A spot is known by one whole number: its street, and its step along it. A step is far below a millimetre.
_STEPS = 2**32


class Spots(NamedTuple):
    """Each spot lies ``fraction`` of the way from the tail of ``street`` to its head; nowhere if that is -1.

    A junction is an end of any one of its streets.
    """

    street: Indices
    fraction: Floats

    @staticmethod
    def nowhere(count: int) -> "Spots":
        return Spots(np.full(count, -1, np.int32), np.zeros(count))

    @staticmethod
    def joined(parts: Sequence["Spots"]) -> "Spots":
        return Spots(np.concatenate([p.street for p in parts]), np.concatenate([p.fraction for p in parts]))

    def take(self, chosen: NDArray[Any]) -> "Spots":
        return Spots(self.street[chosen], self.fraction[chosen])

    def put(self, chosen: NDArray[Any], spots: "Spots") -> None:
        self.street[chosen], self.fraction[chosen] = spots


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitGraph:
    """The open directions of the streets, as arcs. Node j is junction j; the cuts in streets follow."""

    node_count: int
    tail: Indices
    head: Indices
    km: Floats
    minutes: Floats


def nodes_at(streets: Streets, spots: Spots) -> tuple[Indices, Spots]:
    """The node of each spot, and the cuts that the nodes past the junctions stand for, in order."""
    step = np.rint(spots.fraction * _STEPS).astype(np.int64)
    node = np.where(step == 0, streets.tail[spots.street], streets.head[spots.street])
    inner = (step > 0) & (step < _STEPS)
    keys, cut = np.unique(spots.street[inner].astype(np.int64) * _STEPS + step[inner], return_inverse=True)
    node[inner] = len(streets.junction_id) + cut
    return node.astype(np.int32), Spots((keys // _STEPS).astype(np.int32), keys % _STEPS / _STEPS)


def split_at(streets: Streets, cuts: Spots) -> SplitGraph:
    """Each part of a street gets its share of the street's length and times."""
    junctions, count = len(streets.junction_id), len(cuts.street)
    # The part that ends at a cut is followed by the part that starts there.
    ending = cuts.street + np.arange(count)
    street = np.repeat(np.arange(len(streets.km)), 1 + np.bincount(cuts.street, minlength=len(streets.km)))
    tail, head = streets.tail[street], streets.head[street]
    head[ending] = tail[ending + 1] = junctions + np.arange(count)
    start, end = np.zeros(len(street)), np.ones(len(street))
    end[ending] = start[ending + 1] = cuts.fraction
    share = np.tile(end - start, 2)
    minutes = np.append(streets.forward_minutes[street], streets.backward_minutes[street]) * share
    is_open = np.isfinite(minutes)
    return SplitGraph(
        node_count=junctions + count,
        tail=np.append(tail, head)[is_open],
        head=np.append(head, tail)[is_open],
        km=(np.tile(streets.km[street], 2) * share)[is_open],
        minutes=minutes[is_open],
    )


def subdivided(counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """For things that have so many parts each: the thing of every part, and its number within it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
