"""A travel limit as a change of costs, and lists of pairs gathered within the memory budget."""

import math

import numpy as np

from geoplan._util.arrays import Floats, Indices, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import BYTES_PER_PAIR, Columns
from geoplan.errors import LimitError

# The pieces, their joined copy, and one reordered form of it.
_COPIES_HELD = 3
_SITES_SAMPLED = 100


class LimitedCosts(Costs):
    """Trips above ``limit`` cannot be made. With ``flat``, the others cost nothing."""

    def __init__(self, costs: Costs, limit: float, *, flat: bool = False) -> None:
        self._costs, self._limit, self._flat = costs, limit, flat
        self.shape = costs.shape

    @property
    def integral(self) -> bool:
        return self._flat or self._costs.integral

    @property
    def column_work(self) -> int:
        return self._costs.column_work

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        above = math.nextafter(self._limit, math.inf)
        if not self._flat:
            return self._costs.columns(sites, np.minimum(caps, above))
        found = self._costs.columns(sites, np.where(caps > 0, above, 0.0))
        found.cost[:] = 0.0
        return found

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        site, travel = self._costs.nearest(sites)
        within = (site >= 0) & (travel <= self._limit)
        return np.where(within, site, np.int32(-1)), self._changed(travel)

    def dense(self, sites: Indices) -> Floats:
        return self._changed(self._costs.dense(sites))

    def longest(self) -> float:
        if self._flat:
            return 0.0
        return self._limit if math.isfinite(self._limit) else self._costs.longest()

    def of_clients(self, clients: Indices) -> Costs:
        return LimitedCosts(self._costs.of_clients(clients), self._limit, flat=self._flat)

    def coarsened(self, clients: Indices) -> Costs:
        return LimitedCosts(self._costs.coarsened(clients), self._limit, flat=self._flat)

    def nearest_clients(self, clients: Indices) -> Indices | None:
        return self._costs.nearest_clients(clients)

    def _changed(self, travel: Floats) -> Floats:
        return np.where(np.isfinite(travel) & (travel <= self._limit), 0.0 if self._flat else travel, np.inf)


def within(costs: Costs, limit: float) -> Costs:
    return costs if math.isinf(limit) else LimitedCosts(costs, limit)


def gathered(costs: Costs, sites: Indices, caps: Floats, control: Control) -> Columns:
    """``costs.columns``, given up as soon as the time is over or the pairs are sure not to fit."""
    fitting = control.memory / (BYTES_PER_PAIR * _COPIES_HELD)
    if len(sites) > 10 * _SITES_SAMPLED and len(sites) * len(caps) > fitting:
        sample = indices(np.random.default_rng(0).choice(sites, _SITES_SAMPLED, replace=False))
        each = sum(len(piece.client) for _, piece in costs.in_pieces(sample, caps, control)) / len(sample)
        # Twice the budget is beyond any error of the sample.
        if each * len(sites) > 2 * fitting:
            raise _too_many(len(sites), fitting / each, control)
    pieces, pairs = [], 0
    for run, piece in costs.in_pieces(sites, caps, control):
        pieces.append(piece)
        pairs += len(piece.client)
        if pairs > fitting:
            raise _too_many(len(sites), min(run.stop, len(sites)) * fitting / pairs, control)
    return Columns.joined(pieces)


def _too_many(count: int, fitting: float, control: Control) -> LimitError:
    budget = control.memory / 1e9
    return LimitError(
        f"This request needs about {budget * count / fitting:.3g} GB for its trips, but the "
        f"budget is {budget:.2g} GB. About {int(fitting):,} of the {count:,} candidates would fit: use fewer "
        "candidates or demand points or a lower max_travel, or raise memory."
    )
