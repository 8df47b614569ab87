"""The few clients that decide whether a set of sites reaches everyone."""

from dataclasses import replace

import numpy as np

from geoplan._util.arrays import Floats, Indices, Offsets, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.covering.table import Table

_SEARCHES_BETWEEN_CHECKS = 8
_SHARE_OF_MEMORY = 0.1
# A path summed from its other end rounds differently.
_SURELY_NO_MORE = 1 - 1e-11


class HardClients:
    """On roads, one search from a hard client gives its trips from all of ``sites``, for every later table.

    Those trips are kept a hair short, so that a proof that no sites reach the clients is true.
    """

    def __init__(self, costs: Costs, sites: Indices, control: Control) -> None:
        self._costs, self._turned, self._sites, self._control = costs, costs.turned(), sites, control
        self._is_hard = np.zeros(costs.shape[0], np.bool_)
        self._trips: dict[int, Floats] = {}

    def __len__(self) -> int:
        return int(self._is_hard.sum())

    def add(self, clients: Indices | Offsets) -> None:
        self._is_hard[clients] = True

    def correct(self, chosen: Indices, missed: Offsets, travel: Floats) -> None:
        """``travel`` is the true trip from the nearest of ``chosen``, which a table may have flattered."""
        columns = np.searchsorted(self._sites, chosen)
        for client in missed[self._is_hard[missed]].tolist():
            if (trips := self._trips.get(client)) is not None:
                trips[columns] = np.maximum(trips[columns], travel[client])

    def table(self, weights: Floats, limit: float) -> Table:
        control, sites = self._control, self._sites
        rows = indices(np.flatnonzero(self._is_hard & (weights > 0)))
        most = min(len(sites), _SHARE_OF_MEMORY * control.memory / (8 * len(sites)))
        if self._turned is None or len(self) > most:
            return Table.of(self._costs.of_clients(rows), weights[rows], sites, limit, control)
        new = [client for client in rows.tolist() if client not in self._trips]
        for at in range(0, len(new), _SEARCHES_BETWEEN_CHECKS):
            control.check()
            clients = new[at : at + _SEARCHES_BETWEEN_CHECKS]
            found = self._turned.dense(indices(clients))[sites].T * _SURELY_NO_MORE
            self._trips.update(zip(clients, np.ascontiguousarray(found), strict=True))
        known = MatrixCosts(np.stack([self._trips[client] for client in rows.tolist()]))
        table = Table.of(known, weights[rows], indices(np.arange(len(sites))), limit, control)
        return replace(table, sites=sites[table.sites])
