"""Trips turned into costs: through a van's rounds, at a rate, and with a price for each site."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs, Groups
from geoplan.engine.costs.columns import Columns, TwoNearest
from geoplan.engine.costs.drive import Drive, drive_minutes
from geoplan.engine.costs.matrix import kept_like
from geoplan.engine.costs.roads import RoadCosts

# Each band costs a search back from the clients, which a few sites do not repay.
_BANDS, _SITES_WORTH_BANDS = 6, 32
_ROUNDED_UP = 1 + 4e-15
_NO_DRIVE = Drive(0.0, 0.0, 0.0, np.zeros(0))


class Surcharge(NamedTuple):
    """``amount`` more for a trip above its client's ``limit``."""

    amount: float
    limit: Floats


_NO_SURCHARGE = Surcharge(0.0, np.zeros(0))


def priced(
    trips: Costs,
    unit: Floats,
    drive: Drive | None = None,
    *,
    rate: float = 1.0,
    floor: Floats | None = None,
    surcharge: Surcharge = _NO_SURCHARGE,
    keep: bool = True,
) -> Costs:
    """``rate · drive(trip) + unit[site] − floor[client]``, where the floor is no more than any such cost.

    Without ``keep``, only a few sites will be asked for, so that no new matrix is worth filling.
    """
    if drive is None and floor is None and not surcharge.amount:
        if rate == 1 and not unit.any():
            return trips
        if isinstance(trips, RoadCosts):
            return trips.with_head_start(unit, rate)
    floor = np.zeros(trips.shape[0]) if floor is None else floor
    costs = _PricedCosts(trips, unit, drive, rate, floor, surcharge)
    return kept_like(costs, trips) if keep else costs


class _PricedCosts(Costs):
    """A cap on cost is a cap on the trip, and the lower the dearer the site.

    Sites of about the same price form a band, which is searched to the caps of its cheapest.
    """

    def __init__(
        self,
        trips: Costs,
        unit: Floats,
        drive: Drive | None,
        rate: float,
        floor: Floats,
        surcharge: Surcharge,
    ) -> None:
        self._trips, self._unit, self._drive, self._rate, self._floor = trips, unit, drive, rate, floor
        self._surcharge, self.shape = surcharge, trips.shape
        self._edges = np.unique(np.quantile(unit, np.arange(_BANDS) / _BANDS, method="lower"))
        # Roads remember the limits that they derived from the latest caps, so each band has its own copy.
        self._by_band = [copy(trips) for _ in self._edges]

    @property
    def column_work(self) -> int:
        return self._trips.column_work

    def preprocessed(self, trees: float, control: Control) -> Costs:
        trips = self._trips.preprocessed(trees, control)
        if trips is self._trips:
            return self
        return self._with(trips, self._unit)

    @cached_property
    def groups(self) -> Groups | None:
        if (groups := self._trips.groups) is None:
            return None
        unit = np.full(groups.costs.shape[1], np.inf)
        np.minimum.at(unit, groups.of_site, self._unit)
        return groups._replace(costs=self._with(groups.costs, unit))

    def _with(self, trips: Costs, unit: Floats) -> Costs:
        return _PricedCosts(trips, unit, self._drive, self._rate, self._floor, self._surcharge)

    def _bands(self, sites: Indices, caps: Floats) -> list[tuple[Offsets, Costs, Floats]]:
        """For each band, its positions in ``sites``, its trips and their caps."""
        band = np.searchsorted(self._edges, self._unit[sites], side="right") - 1
        if len(sites) < _SITES_WORTH_BANDS:
            band[:] = band.min(initial=0 if len(sites) == 0 else _BANDS)
        found = []
        for at in np.unique(band):
            left = (caps + self._floor) * _ROUNDED_UP - self._edges[at]
            longest, (amount, limit) = self._reach(left), self._surcharge
            if amount:
                longest = np.maximum(np.minimum(longest, limit), self._reach(left - amount))
            trip_caps = np.where((caps > 0) & (longest >= 0), np.nextafter(longest, np.inf), 0.0)
            found.append((np.flatnonzero(band == at), self._by_band[at], trip_caps))
        return found

    def _reach(self, money: Floats) -> Floats:
        return money / self._rate if self._drive is None else self._drive.reach(money / self._rate)

    def _convert(self, piece: Columns, sites: Indices) -> None:
        _convert(piece, self._unit[sites], self._drive or _NO_DRIVE, self._rate, self._floor, self._surcharge)

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        return self.all_columns(sites, caps, Control())

    def all_columns(self, sites: Indices, caps: Floats, control: Control) -> Columns:
        bands = self._bands(sites, caps)
        found = Columns.joined(
            [trips.all_columns(sites[at], trip_caps, control) for at, trips, trip_caps in bands]
        )
        order = np.concatenate([np.zeros(0, np.int64), *(at for at, _, _ in bands)])
        self._convert(found, sites[order])
        return found.below(np.array(caps, np.float64), indices(np.argsort(order)))

    def savings(self, sites: Indices, radii: Floats, weights: Floats, control: Control) -> Floats:
        saving, multipliers = np.empty(len(sites)), radii * weights
        for at, trips, trip_caps in self._bands(sites, radii):

            def add_up(run: slice | Offsets, piece: Columns, at: Offsets = at) -> None:
                self._convert(piece, sites[at[run]])
                piece.weigh(weights)
                saving[at[run]] = piece.savings(multipliers)

            trips.visit(sites[at], trip_caps, add_up, control)
        return saving

    def _of(self, trips: Floats, unit: Floats) -> Floats:
        """For trips by ``[client, site]``."""
        driven = trips if self._drive is None else self._drive.minutes(trips)
        cost, (amount, limit) = (
            np.maximum(self._rate * driven + unit - self._floor[:, None], 0.0),
            self._surcharge,
        )
        return cost + amount * (trips > limit[:, None]) if amount else cost

    def two_nearest(self, sites: Indices) -> TwoNearest:
        unit = self._unit[sites]
        if len(sites) == 0 or unit.min() < unit.max():
            return super().two_nearest(sites)
        site, *trips = self._trips.two_nearest(sites)
        first, second = np.ascontiguousarray(self._of(np.column_stack(trips), unit[:1]).T)
        return TwoNearest(np.where(first < np.inf, site, np.int32(-1)), first, second)

    def dense(self, sites: Indices) -> Floats:
        return self._of(self._trips.dense(sites), self._unit[sites])

    def nearly_nearest(self, sites: Indices) -> tuple[Indices, Floats]:
        site, trip = self._trips.nearly_nearest(sites)
        return site, self._of(trip[:, None], self._unit[sites].min(keepdims=True))[:, 0]

    def longest(self) -> float:
        driven = self._trips.longest() if self._drive is None else self._drive.shift_minutes
        return (self._rate * driven + float(self._unit.max()) + self._surcharge.amount) * _ROUNDED_UP

    def _on(self, trips: Costs, clients: Indices) -> Costs:
        drive = self._drive and self._drive.of_clients(clients)
        amount, limit = self._surcharge
        surcharge = Surcharge(amount, limit[clients] if amount else limit)
        return _PricedCosts(trips, self._unit, drive, self._rate, self._floor[clients], surcharge)

    def of_clients(self, clients: Indices) -> Costs:
        return self._on(self._trips.of_clients(clients), clients)

    def coarsened(self, clients: Indices) -> Costs:
        return self._on(self._trips.coarsened(clients), clients)

    def districts(self, centres: Indices) -> tuple[Indices, Floats] | None:
        found = self._trips.districts(centres)
        return found and (found[0], self._of(found[1][:, None], self._unit.min(keepdims=True))[:, 0])

    def nearest_clients(self, clients: Indices) -> Indices | None:
        return self._trips.nearest_clients(clients)


@kernel
def _convert(
    piece: Columns, unit: Floats, drive: Drive, rate: float, floor: Floats, surcharge: Surcharge
) -> None:
    for column in range(len(unit)):
        for pair in range(piece.start[column], piece.start[column + 1]):
            client, trip = piece.client[pair], piece.cost[pair]
            driven = drive_minutes(drive, client, trip) if len(drive.local) else trip
            piece.cost[pair] = max(rate * driven + unit[column] - floor[client], 0.0)
            if surcharge.amount and trip > surcharge.limit[client]:
                piece.cost[pair] += surcharge.amount
