"""Theorem 1: of the facilities in one diamond that have the same profile, one can stand in for all."""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan._util.kernels import in_threads, kernel, spans
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import offsets
from geoplan.engine.planar.portals import ON_THE_EDGE, Portals, Scale, place_portals
from geoplan.engine.planar.voronoi import Diagram, triangulate, voronoi_diagram
from geoplan.routing.graph import Graph
from geoplan.routing.plane import Plane

_RUNS = 64
# A diamond whose profiles hold more distances than this keeps all its facilities, which is always safe.
_MOST_DISTANCES = 10_000_000


@dataclass(frozen=True, eq=False)
class FacilityCoreset:
    """``stand_in`` gives, for each facility, the position of the kept one that replaces it."""

    stand_in: Indices
    diagram: Diagram
    portals: Portals

    @property
    def kept(self) -> Indices:
        return np.unique(self.stand_in)


class _Groups(NamedTuple):
    """Group g is the vertices ``vertex[start[g]:start[g + 1]]``, which share a diamond and a component."""

    start: Offsets
    vertex: Indices
    corners: Indices


def facility_coreset(
    plane: Plane, clients: Indices, facilities: Indices, scale: Scale, control: Control
) -> FacilityCoreset:
    """Lemma 11, for clients and facilities given as vertices. Out of time, it keeps those not yet seen."""
    centres = np.unique(clients)
    # The diagram needs three centres, and what holds for more clients holds for fewer.
    padding = np.setdiff1d(np.arange(3), centres)[: max(0, 3 - len(centres))]
    diagram = voronoi_diagram(triangulate(plane), indices(np.append(centres, padding)))
    portals = place_portals(diagram, scale)

    place = diagram.diamond[facilities].astype(np.int64) * plane.vertex_count + plane.component[facilities]
    order = np.argsort(place, kind="stable")
    places, sizes = np.unique(place, return_counts=True)
    groups = _Groups(
        offsets(sizes), indices(facilities[order]), diagram.corners[places // plane.vertex_count]
    )
    profile, remoteness = np.arange(len(order)), np.zeros(len(order))
    graph, component, window = plane.graph, plane.component, math.floor(scale.epsilon**-3)

    def describe(run: slice) -> None:
        if not control.expired:
            _profiles(
                graph, component, groups, run.start, run.stop, portals, scale, window, profile, remoteness
            )

    in_threads(describe, spans(len(places), _RUNS))
    # Any facility of a profile will do; the one nearest to the portals is seldom at the end of a cul-de-sac.
    ranked = np.lexsort((remoteness, profile))
    best = ranked[np.searchsorted(profile[ranked], profile)]
    stand_in = np.empty(len(order), np.int32)
    stand_in[order] = order[best]
    return FacilityCoreset(stand_in, diagram, portals)


@kernel
def _profiles(
    graph: Graph,
    component: Indices,
    groups: _Groups,
    first: int,
    last: int,
    portals: Portals,
    scale: Scale,
    window: int,
    profile: Offsets,
    remoteness: Floats,
) -> None:
    """Label each facility with the first one of its group that has the same profile.

    A group starts as one class, which each entry of the profile splits further.
    """
    cost, wanted = np.full(len(component), np.inf), np.zeros(len(component), np.bool_)
    for group in range(first, last):
        begin, end = groups.start[group], groups.start[group + 1]
        portal_count = 0
        for corner in groups.corners[group]:
            portal_count += portals.start[corner + 1] - portals.start[corner]
        if end - begin < 2 or (end - begin) * portal_count > _MOST_DISTANCES:
            continue
        members, label = groups.vertex[begin:end], np.zeros(end - begin, np.int64)
        for corner in groups.corners[group]:
            base, count = portals.start[corner], portals.start[corner + 1] - portals.start[corner]
            if component[portals.inner[base]] != component[members[0]]:
                continue
            distance = np.empty((count, len(members)))
            pivot = np.full(len(members), count - 1, np.int64)
            for index in range(count - 1, -1, -1):
                _distances(graph, portals, base + index, members, cost, wanted, distance[index])
                for member in range(len(members)):
                    remoteness[begin + member] += distance[index, member]
                    if portals.reach[base + index] > scale.epsilon * distance[index, member]:
                        pivot[member] = index
            _split(label, pivot)
            for index in range(count):
                level = np.zeros(len(members), np.int64)
                for member in range(len(members)):
                    units = distance[index, member] / scale.unit * (1 + ON_THE_EDGE)
                    if units >= 1 and (index == 0 or abs(index - pivot[member]) <= window):
                        level[member] = 1 + int(math.log(units) / math.log1p(scale.epsilon))
                _split(label, level)
        for member in range(len(members)):
            profile[begin + member] = begin + label[member]


@kernel
def _split(label: Offsets, value: Offsets) -> None:
    """Part the members of each class by their value. A class is labelled with its first member."""
    sibling = np.full(len(label), -1, np.int64)
    for member in range(len(label)):
        leader = label[member]
        while value[leader] != value[member]:
            if sibling[leader] < 0:
                sibling[leader] = member
            leader = sibling[leader]
        label[member] = leader


@kernel
def _distances(
    graph: Graph,
    portals: Portals,
    portal: int,
    targets: Indices,
    cost: Floats,
    wanted: Mask,
    found: Floats,
) -> None:
    """True distances from a portal, which may leave the diamond. The search ends with the last target."""
    left = 0
    for target in targets:
        left += not wanted[target]
        wanted[target] = True
    inner, outer = np.int64(portals.inner[portal]), np.int64(portals.outer[portal])
    cost[inner], cost[outer] = portals.to_inner[portal], portals.to_outer[portal]
    heap, touched = [(cost[inner], inner)], [inner, outer]
    heapq.heappush(heap, (cost[outer], outer))
    while left > 0:
        here, vertex = heapq.heappop(heap)
        if here > cost[vertex]:
            continue
        left -= wanted[vertex]
        wanted[vertex] = False
        for arc in range(graph.start[vertex], graph.start[vertex + 1]):
            head, through = np.int64(graph.head[arc]), here + graph.cost[arc]
            if through < cost[head]:
                cost[head] = through
                touched.append(head)
                heapq.heappush(heap, (through, head))
    for position in range(len(targets)):
        found[position] = cost[targets[position]]
    for vertex in touched:
        cost[vertex] = np.inf
