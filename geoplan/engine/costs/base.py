"""Travel costs between clients and sites, asked for piece by piece so that no full matrix is needed."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.columns import Columns, TwoNearest

_PAIRS_AT_ONCE, _SECONDS_AT_ONCE = 8_000_000, 0.3

Visitor = Callable[[slice | Offsets, Columns], None]


class Groups(NamedTuple):
    """Neighbouring sites taken together. In ``costs`` each group is a site, and no dearer than any member."""

    of_site: Indices
    costs: "Costs"


class Costs(ABC):
    """What it costs each site to serve a unit of each client; ``inf`` where it cannot."""

    shape: tuple[int, int]

    @abstractmethod
    def columns(self, sites: Indices, caps: Floats) -> Columns:
        """For each of ``sites``, the pairs that cost less than their client's cap, in fresh arrays."""

    @property
    def integral(self) -> bool:
        """True only if every finite cost is known to be a whole number."""
        return False

    @property
    def is_held(self) -> bool:
        """Whether every cost is at hand, with no search."""
        return False

    @property
    def column_work(self) -> int:
        """The most entries or nodes that finding one column may visit."""
        return self.shape[0]

    def preprocessed(self, trees: float, control: Control) -> "Costs":
        """The same costs but for their last digits, and quicker, if ``trees`` whole searches repay that."""
        return self

    @cached_property
    def groups(self) -> Groups | None:
        """Where sites are so dense that pricing them in groups first saves time."""
        return None

    def all_columns(self, sites: Indices, caps: Floats, control: Control) -> Columns:
        """``columns``, given up as soon as the time is over."""
        return Columns.joined([piece for _, piece in self.in_pieces(sites, caps, control)])

    def in_pieces(
        self, sites: Indices, caps: Floats, control: Control | None = None
    ) -> Iterator[tuple[slice, Columns]]:
        """``columns`` for one run of ``sites`` after another, each small enough to hold and to wait for."""
        pairs: list[int] = []
        for run in self._batches(len(sites), control, lambda: _PAIRS_AT_ONCE / (pairs[-1] + 1)):
            piece = self.columns(sites[run], caps)
            pairs.append(len(piece.client))
            yield run, piece

    def _batches(
        self, count: int, control: Control | None, room: Callable[[], float] = lambda: np.inf
    ) -> Iterator[slice]:
        """Runs that grow while they are quick, each to at most ``room()`` times the last."""
        done, size = 0, max(2, _PAIRS_AT_ONCE // max(1, self.column_work))
        while done < count:
            if control is not None and done > 0:
                control.check()
            began = time.perf_counter()
            yield slice(done, min(done + size, count))
            in_time = _SECONDS_AT_ONCE / (time.perf_counter() - began + 1e-9)
            done += size
            size = max(2, int(size * min(16, room(), max(in_time, 1))))

    def visit(self, sites: Indices, caps: Floats, visitor: Visitor, control: Control | None = None) -> None:
        """Like ``in_pieces``, but spares the copies: pieces are only lent, in any order and on any thread."""
        for run, piece in self.in_pieces(sites, caps, control):
            visitor(run, piece)

    def two_nearest(self, sites: Indices) -> TwoNearest:
        nearest = TwoNearest.within(np.full(self.shape[0], np.inf))
        # In random order, each doubling of the sites brings about as many nearer pairs as there are clients.
        shuffled = indices(np.random.default_rng(0).permutation(sites))
        done = 0
        while done < len(shuffled):
            batch = shuffled[done : max(4, 3 * done)]
            nearest.add(self.columns(batch, nearest.second), np.arange(len(batch), dtype=np.int32), batch)
            done += len(batch)
        return nearest

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        """For each client, the nearest of ``sites`` (-1 if none can serve it) and its cost."""
        nearest = self.two_nearest(sites)
        return nearest.site, nearest.first

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        """Like ``nearest``, but where that is quicker the site is only near, and the cost a lower bound."""
        return self.nearest(sites)

    def along(self, site_of_client: Indices) -> Floats:
        """Each client's cost from its given site; ``inf`` for -1."""
        sites, cost = indices(np.unique(site_of_client[site_of_client >= 0])), np.full(self.shape[0], np.inf)
        for run, piece in self.in_pieces(sites, np.where(site_of_client >= 0, np.inf, 0.0)):
            used = site_of_client[piece.client] == np.repeat(sites[run], np.diff(piece.start))
            cost[piece.client[used]] = piece.cost[used]
        return cost

    def dense(self, sites: Indices) -> Floats:
        """The matrix ``[client, position in sites]``."""
        matrix = np.empty((self.shape[0], len(sites)))

        def fill(run: slice | Offsets, piece: Columns) -> None:
            block = np.full((piece.width, self.shape[0]), np.inf)
            for column, row in enumerate(block):
                pairs = slice(piece.start[column], piece.start[column + 1])
                row[piece.client[pairs]] = piece.cost[pairs]
            matrix[:, run] = block.T

        self.visit(sites, np.full(self.shape[0], np.inf), fill)
        return matrix

    def savings(self, sites: Indices, radii: Floats, weights: Floats, control: Control) -> Floats:
        """For each of ``sites``, Σ weight · max(0, radius − cost). A radius is a multiplier per unit."""
        saving, multipliers = np.empty(len(sites)), radii * weights

        def add_up(run: slice | Offsets, piece: Columns) -> None:
            piece.weigh(weights)
            saving[run] = piece.savings(multipliers)

        self.visit(sites, radii, add_up, control)
        return saving

    def longest(self) -> float:
        """A number that no finite cost exceeds."""
        pieces = self.in_pieces(np.arange(self.shape[1], dtype=np.int32), np.full(self.shape[0], np.inf))
        return max((float(piece.cost.max(initial=0.0)) for _, piece in pieces), default=0.0)

    def surely_within(self, limit: float) -> bool:
        """True only if no finite cost is above ``limit``."""
        return self.longest() <= limit

    def of_clients(self, clients: Indices) -> "Costs":
        """The same sites, and only these distinct clients."""
        return _SomeClients(self, clients)

    def coarsened(self, clients: Indices) -> "Costs":
        """Like ``of_clients``, but quicker to search. It may round differently, so no proof rests on it."""
        return self.of_clients(clients)

    def nearest_clients(self, clients: Indices) -> Indices | None:
        """For each client, the position of the nearest of ``clients`` or -1; ``None`` if that is unknown."""
        return None

    def districts(self, centres: Indices) -> tuple[Indices, Floats] | None:
        """Each client's district around one of these sites, and the least that a site of another costs it."""
        return None

    def transposed(self) -> "Costs | None":
        """The same costs with the clients as sites, where that needs no search."""
        return None

    def reach_groups(self) -> tuple[Indices, Indices, Mask]:
        """Each client's group, each site's group, and whether ``[client group, site group]`` is finite."""
        return group_by_reach(np.isfinite(self.dense(np.arange(self.shape[1], dtype=np.int32))))


def group_by_reach(reaches: Mask) -> tuple[Indices, Indices, Mask]:
    """Merge the equal rows, and the equal columns, of a table of who reaches whom."""

    def distinct_rows(table: Mask) -> tuple[Indices, Indices]:
        packed = np.ascontiguousarray(np.packbits(table, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, example, group = np.unique(keys, return_index=True, return_inverse=True)
        return indices(example), indices(group)

    rows, client_group = distinct_rows(reaches)
    reaches = reaches[rows]
    columns, site_group = distinct_rows(reaches.T)
    return client_group, site_group, reaches.take(columns, axis=1)


class _SomeClients(Costs):
    def __init__(self, costs: Costs, clients: Indices) -> None:
        self._costs, self._clients = costs, clients
        self._position = np.full(costs.shape[0], -1, np.int32)
        self._position[clients] = np.arange(len(clients))
        self.shape = (len(clients), costs.shape[1])

    @property
    def integral(self) -> bool:
        return self._costs.integral

    @property
    def column_work(self) -> int:
        return self._costs.column_work

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        all_caps = np.zeros(self._costs.shape[0])
        all_caps[self._clients] = caps
        found = self._costs.columns(sites, all_caps)
        return found._replace(client=self._position[found.client])
