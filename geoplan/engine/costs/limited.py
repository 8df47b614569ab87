"""A travel limit as a change of costs, and lists of pairs gathered within the memory budget."""

from copy import copy
from functools import cached_property

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs, Groups, Visitor
from geoplan.engine.costs.columns import BYTES_PER_PAIR, Columns
from geoplan.engine.costs.matrix import kept_like
from geoplan.errors import LimitError

# The pieces, their joined copy, and one reordered form of it.
_COPIES_HELD = 3
_SITES_SAMPLED = 100

Limit = float | Floats
"""The longest trip: one for all clients, or one for each."""


class LimitedCosts(Costs):
    """Trips above ``limit`` cannot be made. With ``flat``, the others cost nothing.

    With ``by``, the limit is on the same pair's trip there.
    """

    def __init__(self, costs: Costs, limit: Limit, *, flat: bool = False, by: Costs | None = None) -> None:
        self._costs, self._limit, self._flat, self._by = costs, limit, flat, by
        self._above = np.maximum(np.nextafter(limit, np.inf), 0.0)
        self.shape = costs.shape

    def __copy__(self) -> "LimitedCosts":
        return LimitedCosts(copy(self._costs), self._limit, flat=self._flat, by=self._by)

    @property
    def integral(self) -> bool:
        return self._flat or self._costs.integral

    @property
    def is_held(self) -> bool:
        return self._costs.is_held and (self._by is None or self._by.is_held)

    @property
    def column_work(self) -> int:
        return self._costs.column_work

    def preprocessed(self, trees: float, control: Control) -> Costs:
        costs, by = (
            self._costs.preprocessed(trees, control),
            self._by and self._by.preprocessed(trees, control),
        )
        return self if costs is self._costs else LimitedCosts(costs, self._limit, flat=self._flat, by=by)

    @cached_property
    def groups(self) -> Groups | None:
        if (groups := self._costs.groups) is None or self._by is not None:
            return None if self._flat else groups
        return groups._replace(costs=LimitedCosts(groups.costs, self._limit, flat=self._flat))

    def all_columns(self, sites: Indices, caps: Floats, control: Control) -> Columns:
        if self._flat or self._by is not None:
            return super().all_columns(sites, caps, control)
        return self._costs.all_columns(sites, np.minimum(caps, self._above), control)

    def visit(self, sites: Indices, caps: Floats, visitor: Visitor, control: Control | None = None) -> None:
        if self._flat or self._by is not None:
            super().visit(sites, caps, visitor, control)
        else:
            self._costs.visit(sites, np.minimum(caps, self._above), visitor, control)

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        wanted = np.where(caps > 0, np.inf, 0.0)
        if self._by is None:
            found = self._costs.columns(sites, np.minimum(wanted if self._flat else caps, self._above))
        else:
            found = self._costs.columns(sites, wanted if self._flat else caps)
            found = found.where(found.among(self._by.columns(sites, np.minimum(wanted, self._above))))
        if self._flat:
            found.cost[:] = 0.0
        return found

    def nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        site, travel = self._costs.nearest(sites)
        kept = (travel if self._by is None else self._by.along(site)) < self._above
        if self._by is not None and not kept[site >= 0].all():
            return super().nearest(sites)
        return np.where(kept, site, np.int32(-1)), self._changed(travel, kept)

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        site, travel = self._costs.nearly_nearest(sites)
        kept = travel < (self._above if self._by is None else np.inf)
        return np.where(kept, site, np.int32(-1)), self._changed(travel, kept)

    def dense(self, sites: Indices) -> Floats:
        travel = self._costs.dense(sites)
        limited = travel if self._by is None else self._by.dense(sites)
        return self._changed(travel, (limited < np.reshape(self._above, (-1, 1))) & np.isfinite(travel))

    def longest(self) -> float:
        if self._flat:
            return 0.0
        limit = float(np.max(self._limit, initial=0.0))
        return limit if self._by is None and limit < np.inf else self._costs.longest()

    def _on(self, costs: Costs, by: Costs | None, clients: Indices) -> Costs:
        limit = self._limit[clients] if isinstance(self._limit, np.ndarray) else self._limit
        return LimitedCosts(costs, limit, flat=self._flat, by=by)

    def of_clients(self, clients: Indices) -> Costs:
        return self._on(self._costs.of_clients(clients), self._by and self._by.of_clients(clients), clients)

    def coarsened(self, clients: Indices) -> Costs:
        return self._on(self._costs.coarsened(clients), self._by and self._by.coarsened(clients), clients)

    def districts(self, centres: Indices) -> tuple[Indices, Floats] | None:
        return None if self._flat else self._costs.districts(centres)

    def nearest_clients(self, clients: Indices) -> Indices | None:
        return self._costs.nearest_clients(clients)

    def _changed(self, travel: Floats, kept: Mask) -> Floats:
        return np.where(kept, 0.0 if self._flat else travel, np.inf)


def within(costs: Costs, limit: Limit, by: Costs | None = None) -> Costs:
    """``costs`` without the pairs whose trip, there or in ``by``, is above ``limit`` or impossible."""
    if by is not None:
        return kept_like(LimitedCosts(costs, limit, by=by), costs, by)
    return costs if np.isinf(limit).all() else LimitedCosts(costs, limit)


def gathered(costs: Costs, sites: Indices, caps: Floats, control: Control) -> Columns:
    """``costs.columns``, given up as soon as the time is over or the pairs are sure not to fit."""
    fitting = control.memory / (BYTES_PER_PAIR * _COPIES_HELD)
    if len(sites) > 10 * _SITES_SAMPLED and len(sites) * len(caps) > fitting:
        sample = indices(np.random.default_rng(0).choice(sites, _SITES_SAMPLED, replace=False))
        each = sum(len(piece.client) for _, piece in costs.in_pieces(sample, caps, control)) / len(sample)
        # Twice the budget is beyond any error of the sample.
        if each * len(sites) > 2 * fitting:
            raise too_many(len(sites), fitting / each, control)
    pieces, pairs = [], 0
    for run, piece in costs.in_pieces(sites, caps, control):
        pieces.append(piece)
        pairs += len(piece.client)
        if pairs > fitting:
            raise too_many(len(sites), min(run.stop, len(sites)) * fitting / pairs, control)
    return Columns.joined(pieces)


def too_many(count: int, fitting: float, control: Control) -> LimitError:
    budget = control.memory / 1e9
    return LimitError(
        f"This request needs about {budget * count / fitting:.3g} GB for its trips, but the "
        f"budget is {budget:.2g} GB. About {int(fitting):,} of the {count:,} candidates would fit: use fewer "
        "candidates or demand points or a lower max_travel, or raise memory."
    )
