"""Costs made of several: a surcharge on late trips, and the clients of many scenarios stacked."""

from collections.abc import Sequence

import numpy as np

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns, TwoNearest
from geoplan.engine.costs.matrix import kept_like


def surcharged(costs: Costs, on_time: Costs, surcharge: float) -> Costs:
    """``costs``, and ``surcharge`` more for the pairs that ``on_time`` lacks.

    Where it is the costed trip itself that is late, ``priced`` does the same in one search.
    """
    return kept_like(_Surcharged(costs, on_time, surcharge), costs)


def stacked(parts: Sequence[Costs]) -> Costs:
    """The same sites, and the clients of each part in turn."""
    return kept_like(_Stacked(parts), *parts)


class _Surcharged(Costs):
    def __init__(self, costs: Costs, on_time: Costs, surcharge: float) -> None:
        self._costs, self._on_time, self._surcharge, self.shape = costs, on_time, surcharge, costs.shape

    @property
    def column_work(self) -> int:
        return self._costs.column_work

    def preprocessed(self, trees: float, control: Control) -> Costs:
        costs, on_time = (each.preprocessed(trees, control) for each in (self._costs, self._on_time))
        return _Surcharged(costs, on_time, self._surcharge)

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        on_time = self._on_time.columns(sites, caps)
        late = self._costs.columns(sites, np.maximum(caps - self._surcharge, 0.0))
        late = late.where(~late.among(on_time))
        return Columns.merged([on_time, late._replace(cost=late.cost + self._surcharge)])

    def dense(self, sites: Indices) -> Floats:
        return self._costs.dense(sites) + self._surcharge * np.isinf(self._on_time.dense(sites))

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        return self._costs.nearly_nearest(sites)

    def longest(self) -> float:
        return self._costs.longest() + self._surcharge

    def of_clients(self, clients: Indices) -> Costs:
        return _Surcharged(
            self._costs.of_clients(clients), self._on_time.of_clients(clients), self._surcharge
        )

    def coarsened(self, clients: Indices) -> Costs:
        return _Surcharged(self._costs.coarsened(clients), self._on_time.coarsened(clients), self._surcharge)

    def nearest_clients(self, clients: Indices) -> Indices | None:
        return self._costs.nearest_clients(clients)


class _Stacked(Costs):
    def __init__(self, parts: Sequence[Costs]) -> None:
        ends = np.cumsum([part.shape[0] for part in parts]).tolist()
        self._parts = [(part, slice(end - part.shape[0], end)) for part, end in zip(parts, ends, strict=True)]
        self.shape = (ends[-1], parts[0].shape[1])

    @property
    def column_work(self) -> int:
        return sum(part.column_work for part, _ in self._parts)

    def preprocessed(self, trees: float, control: Control) -> Costs:
        return _Stacked([part.preprocessed(trees, control) for part, _ in self._parts])

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        pieces = [(part.columns(sites, caps[rows]), rows.start) for part, rows in self._parts]
        return Columns.merged([piece._replace(client=piece.client + first) for piece, first in pieces])

    def dense(self, sites: Indices) -> Floats:
        return np.concatenate([part.dense(sites) for part, _ in self._parts])

    def two_nearest(self, sites: Indices) -> TwoNearest:
        found = (part.two_nearest(sites) for part, _ in self._parts)
        return TwoNearest(*map(np.concatenate, zip(*found, strict=True)))

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        site, cost = zip(*(part.nearly_nearest(sites) for part, _ in self._parts), strict=True)
        return np.concatenate(site), np.concatenate(cost)

    def savings(self, sites: Indices, radii: Floats, weights: Floats, control: Control) -> Floats:
        each = (part.savings(sites, radii[rows], weights[rows], control) for part, rows in self._parts)
        return sum(each, np.zeros(len(sites)))

    def longest(self) -> float:
        return max(part.longest() for part, _ in self._parts)
