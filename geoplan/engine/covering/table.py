"""The covering matrix of which sites reach which clients, reduced by dominance and by row generation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, Offsets, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns
from geoplan.engine.costs.limited import gathered
from geoplan.engine.costs.matrix import MatrixCosts
from geoplan.engine.problem import NO_QUOTA, Problem, Quota

# Comparing every two sites takes rows × sites² steps of a dense product.
_MOST_COMPARISONS = 3e10
_MOST_DENSE_ENTRIES = 20_000_000
_SEARCHES_BETWEEN_CHECKS = 8
_SHARE_OF_MEMORY = 0.1
# A path summed from its other end rounds differently.
_SURELY_NO_MORE = 1 - 1e-11


@dataclass(frozen=True, eq=False)
class Table:
    """``matrix[row, column]``, a SciPy CSR array, is 1 where ``sites[column]`` reaches the row's clients.

    ``unreachable`` is the weight that no site reaches, which has no row. ``quota`` is by column.
    """

    matrix: Any
    weights: Floats
    sites: Indices
    unreachable: float
    quota: Quota = NO_QUOTA

    @classmethod
    def of(
        cls,
        costs: Costs,
        weights: Floats,
        sites: Indices,
        limit: float,
        control: Control,
        quota: Quota = NO_QUOTA,
    ) -> "Table":
        """For the clients of positive weight. Equal rows are merged, and dominated sites dropped."""
        from scipy.sparse import csc_array

        caps = np.where(weights > 0, math.nextafter(limit, math.inf), 0.0)
        found = gathered(costs, sites, caps, control)
        ones = np.ones(len(found.client), np.float32)
        matrix = csc_array((ones, found.client, found.start), (len(weights), len(sites))).tocsr()
        table = cls(matrix, weights, sites, 0.0, quota.of(sites))._merged()
        kept = ~table._dominated(control.memory)
        quota = table.quota.of(kept)
        return replace(table, matrix=table.matrix[:, kept], sites=sites[kept], quota=quota)._merged()

    def problem(self, k: int) -> Problem:
        """Missing the least weight, as a p-median problem."""
        (height, width), nowhere = self.matrix.shape, np.zeros(len(self.sites), np.bool_)
        free, penalty = np.zeros(width), np.ones(height)
        return Problem(self._costs, self.weights, k, free, penalty, nowhere, nowhere, self.quota)

    @cached_property
    def _costs(self) -> Costs:
        return _TableCosts(self)

    def mask(self, sites: Indices) -> Mask:
        return np.isin(self.sites, sites)

    def reached_by(self, columns: Mask) -> Mask:
        return np.asarray(self.matrix @ columns.astype(np.float32) > 0)

    def missed_by(self, columns: Mask) -> float:
        return self.unreachable + float(self.weights[~self.reached_by(columns)].sum())

    def _merged(self) -> "Table":
        """Without empty rows, and with equal rows as one."""
        reached = np.diff(self.matrix.indptr) > 0
        matrix, weights = self.matrix[reached], self.weights[reached]
        if len(weights):
            # Rows are told apart by sums of random 64-bit keys: a clash has a chance of about rows² / 2⁶⁵.
            keys = np.random.default_rng(0).integers(0, 2**64, len(self.sites), dtype=np.uint64)
            sums = np.add.reduceat(keys[matrix.indices], matrix.indptr[:-1])
            _, example, group = np.unique(sums, return_index=True, return_inverse=True)
            matrix, weights = matrix[example], np.bincount(group, weights).astype(np.float64)
        unreachable = self.unreachable + float(self.weights[~reached].sum())
        return replace(self, matrix=matrix, weights=weights, unreachable=unreachable)

    def _dominated(self, memory: float) -> Mask:
        """The sites whose clients another site reaches too; of equal sites the first stays."""
        rows, width = self.matrix.shape
        sizes = np.bincount(self.matrix.indices, minlength=width)
        entries = max(rows, width) * width
        if entries * width > _MOST_COMPARISONS or entries > min(_MOST_DENSE_ENTRIES, memory / 16):
            return np.asarray(sizes == 0)
        dense = self.matrix.toarray()
        inside = dense.T @ dense == sizes[:, None]
        if self.quota.applies:  # a new site cannot stand in for an old one
            inside &= self.quota.is_new[:, None] | ~self.quota.is_new
        return np.asarray((inside & (~inside.T | np.tri(width, k=-1, dtype=bool))).any(axis=1) | (sizes == 0))


class _TableCosts(Costs):
    """A table as travel costs: nothing where a site reaches a row, impossible elsewhere."""

    def __init__(self, table: Table) -> None:
        by_site = table.matrix.tocsc()
        self._pairs = Columns(
            by_site.indptr.astype(np.int64), indices(by_site.indices), np.zeros(by_site.nnz)
        )
        self.shape = table.matrix.shape

    @property
    def integral(self) -> bool:
        return True

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        return self._pairs.below(np.array(caps, np.float64), indices(sites))

    def longest(self) -> float:
        return 0.0


class HardClients:
    """Row generation: the few clients that decide whether a set of sites reaches everyone.

    On roads, one search from such a client gives its trips from all of ``sites``, for every later table.
    Those trips are rounded down, so that a proof that no sites reach the clients is valid.
    """

    def __init__(self, costs: Costs, sites: Indices, control: Control) -> None:
        self._costs, self._turned, self._sites, self._control = costs, costs.transposed(), sites, control
        self._is_hard = np.zeros(costs.shape[0], np.bool_)
        self._trips: dict[int, Floats] = {}

    def __len__(self) -> int:
        return int(self._is_hard.sum())

    def add(self, clients: Indices | Offsets) -> None:
        self._is_hard[clients] = True

    def correct(self, chosen: Indices, missed: Offsets, travel: Floats) -> None:
        """``travel`` is the true trip from the nearest of ``chosen``, which a table may have understated."""
        columns = np.searchsorted(self._sites, chosen)
        for client in missed[self._is_hard[missed]].tolist():
            if (trips := self._trips.get(client)) is not None:
                trips[columns] = np.maximum(trips[columns], travel[client])

    def table(self, weights: Floats, limit: float, quota: Quota) -> Table:
        control, sites = self._control, self._sites
        rows = indices(np.flatnonzero(self._is_hard & (weights > 0)))
        most = min(len(sites), _SHARE_OF_MEMORY * control.memory / (8 * len(sites)))
        if self._turned is None or len(self) > most:
            return Table.of(self._costs.of_clients(rows), weights[rows], sites, limit, control, quota)
        new = [client for client in rows.tolist() if client not in self._trips]
        for at in range(0, len(new), _SEARCHES_BETWEEN_CHECKS):
            control.check()
            clients = new[at : at + _SEARCHES_BETWEEN_CHECKS]
            found = self._turned.dense(indices(clients))[sites].T * _SURELY_NO_MORE
            self._trips.update(zip(clients, np.ascontiguousarray(found), strict=True))
        known = MatrixCosts(np.stack([self._trips[client] for client in rows.tolist()]))
        table = Table.of(
            known, weights[rows], indices(np.arange(len(sites))), limit, control, quota.of(sites)
        )
        return replace(table, sites=sites[table.sites])
