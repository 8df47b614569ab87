"""Travel costs from many sites on the roads, by sweeps over a contraction hierarchy (``routing.phast``)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs, Groups, Visitor
from geoplan.engine.costs.columns import Columns, TwoNearest, offsets
from geoplan.routing.graph import ByNode
from geoplan.routing.legs import Legs
from geoplan.routing.paths import shortest_forest
from geoplan.routing.phast import LANES, Rows, Sweep, below, in_batches

_SITES_PER_GROUP = 12
# Groups of sites that lie farther apart than this bound nothing, and a few sites are soon priced anyway.
_NODES_PER_SITE, SITES_WORTH_GROUPING = 8, 4000


@dataclass(eq=False)
class SweptCosts(Costs):
    """The costs of ``plain``, up to the order in which arcs are summed.

    Attributes
    ----------
    members
        Each site's positions in ``sources``, which are nodes. It costs what the cheapest of them does.
    """

    plain: Costs
    roads: Legs
    rows: Rows
    client_nodes: Indices
    sources: Indices
    head_start: Floats
    members: ByNode

    def __post_init__(self) -> None:
        self.shape = len(self.client_nodes), len(self.members.start) - 1
        # In the order of their rows, clients are read from memory in one pass.
        self._clients = indices(np.argsort(self.rows.arriving[self.client_nodes, 0], kind="stable"))

    def _sweep(
        self,
        sites: Indices,
        caps: Floats,
        visitor: Callable[[Offsets, Sweep, Floats], None],
        control: Control,
    ) -> None:
        """``visitor`` gets each batch's positions in ``sites``. Targets are positions in ``_clients``."""
        start, item = self.members
        order = np.argsort(self.rows.locality[self.sources[item[start[sites]]]], kind="stable")
        first, count = start[sites[order]], np.diff(start)[sites[order]]
        label = np.repeat(np.arange(len(sites), dtype=np.int32), count)
        at = item[(first - np.cumsum(count) + count)[label] + np.arange(len(label))]
        targets, caps = self.client_nodes[self._clients], np.asarray(caps, np.float64)[self._clients]
        in_batches(
            self.rows.between(self.sources[at], label, self.head_start[at], targets, caps),
            lambda batch, lanes: visitor(order[batch.source[0] : batch.source[-1] + 1], batch, lanes),
            control.check,
        )

    def visit(self, sites: Indices, caps: Floats, visitor: Visitor, control: Control | None = None) -> None:
        def list_pairs(run: Offsets, batch: Sweep, lanes: Floats) -> None:
            counts = np.zeros(len(run), np.int64)
            _count(batch, lanes, counts)
            start = offsets(counts)
            found = Columns(start, np.empty(start[-1], np.int32), np.empty(start[-1]))
            _list(batch, lanes, self._clients, start.copy(), found)
            visitor(run, found)

        self._sweep(sites, caps, list_pairs, control or Control())

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        return self.all_columns(sites, caps, Control())

    def all_columns(self, sites: Indices, caps: Floats, control: Control) -> Columns:
        clients, costs = [np.zeros(0, np.int32)] * (len(sites) + 1), [np.zeros(0)] * (len(sites) + 1)

        def keep(run: slice | Offsets, piece: Columns) -> None:
            ends = piece.start.tolist()
            for at, first, end in zip(np.r_[run], ends, ends[1:], strict=False):
                clients[at], costs[at] = piece.client[first:end], piece.cost[first:end]

        self.visit(sites, caps, keep, control)
        start = offsets(np.array([len(column) for column in costs[:-1]], np.int64))
        return Columns(start, np.concatenate(clients), np.concatenate(costs))

    def savings(self, sites: Indices, radii: Floats, weights: Floats, control: Control) -> Floats:
        saving, weights = np.empty(len(sites)), np.asarray(weights, np.float64)[self._clients]

        def add_up(run: Offsets, batch: Sweep, lanes: Floats) -> None:
            total = np.zeros(LANES)
            _add_savings(batch, lanes, weights, total)
            saving[run] = total[: len(run)]

        self._sweep(sites, radii, add_up, control)
        return saving

    @cached_property
    def groups(self) -> Groups | None:
        """The Voronoi cells of evenly spread sites."""
        count = len(self.sources)
        if count < max(SITES_WORTH_GROUPING, len(self.rows.locality) / _NODES_PER_SITE):
            return None
        nodes = self.roads.beside(self.sources)
        centres = nodes[np.argsort(self.rows.locality[nodes], kind="stable")[::_SITES_PER_GROUP]]
        cell = shortest_forest(self.roads.graph, centres).source[nodes]
        cells, group = np.unique(np.where(cell < 0, count + np.arange(count), cell), return_inverse=True)
        return Groups(indices(group), replace(self, members=ByNode.at(indices(group), len(cells))))

    @property
    def _by_one_search(self) -> bool:
        """On one leg, a single search from all the sites finds the nearest."""
        return not self.rows.arriving[0, 1] and self.shape == self.plain.shape

    def two_nearest(self, sites: Indices) -> TwoNearest:
        return self.plain.two_nearest(sites) if self._by_one_search else super().two_nearest(sites)

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        return self.plain.nearest(sites) if self._by_one_search else super().nearest(sites)

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        return self.plain.nearly_nearest(sites)

    def longest(self) -> float:
        return self.plain.longest()

    def of_clients(self, clients: Indices) -> Costs:
        return replace(self, plain=self.plain.of_clients(clients), client_nodes=self.client_nodes[clients])

    def districts(self, centres: Indices) -> tuple[Indices, Floats] | None:
        return self.plain.districts(centres)

    def nearest_clients(self, clients: Indices) -> Indices | None:
        return self.plain.nearest_clients(clients)


@kernel
def _count(batch: Sweep, lanes: Floats, counts: Offsets) -> None:
    for index in range(len(batch.target)):
        there, back = np.uint32(batch.target_rows[index, 0]), np.uint32(batch.target_rows[index, 1])
        cap = batch.cap[index]
        for lane in range(len(counts)):
            counts[lane] += lanes[there, lane] + lanes[back, lane] < cap


@kernel
def _list(batch: Sweep, lanes: Floats, clients: Indices, cursor: Offsets, found: Columns) -> None:
    for index in range(len(batch.target)):
        there, back = np.uint32(batch.target_rows[index, 0]), np.uint32(batch.target_rows[index, 1])
        client, bits = clients[batch.target[index]], np.int64(below(lanes, there, back, batch.cap[index]))
        while bits:
            lane = np.uint64(trailing_zeros(bits))
            pair = np.uint64(cursor[lane])
            found.client[pair], found.cost[pair] = client, lanes[there, lane] + lanes[back, lane]
            cursor[lane] += 1
            bits &= bits - 1


@kernel
def _add_savings(batch: Sweep, lanes: Floats, weights: Floats, saving: Floats) -> None:
    for index in range(len(batch.target)):
        there, back = np.uint32(batch.target_rows[index, 0]), np.uint32(batch.target_rows[index, 1])
        radius, weight = batch.cap[index], weights[np.uint32(batch.target[index])]
        for lane in range(len(saving)):
            gain = radius - (lanes[there, lane] + lanes[back, lane])
            saving[lane] += weight * (gain if gain > 0.0 else 0.0)
