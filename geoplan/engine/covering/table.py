"""Which sites reach which clients, shrunk without changing what k sites can achieve."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geoplan._util.arrays import Floats, Indices, Mask, indices
from geoplan.engine.control import Control
from geoplan.engine.costs.base import Costs
from geoplan.engine.costs.columns import Columns
from geoplan.engine.costs.limited import gathered
from geoplan.engine.problem import Problem

# Comparing every two sites takes rows × sites² steps of a dense product.
_MOST_COMPARISONS = 3e10
_MOST_DENSE_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """``matrix[row, column]``, a SciPy CSR array, is 1 where ``sites[column]`` reaches the row's clients.

    ``hopeless`` is the weight that no site reaches, which has no row.
    """

    matrix: Any
    weights: Floats
    sites: Indices
    hopeless: float

    @classmethod
    def of(cls, costs: Costs, weights: Floats, sites: Indices, limit: float, control: Control) -> "Table":
        """For the clients of positive weight. Equal rows are merged, and outdone sites dropped."""
        from scipy.sparse import csc_array

        caps = np.where(weights > 0, math.nextafter(limit, math.inf), 0.0)
        found = gathered(costs, sites, caps, control)
        ones = np.ones(len(found.client), np.float32)
        matrix = csc_array((ones, found.client, found.start), (len(weights), len(sites))).tocsr()
        reached = np.diff(matrix.indptr) > 0
        table = cls(matrix[reached], weights[reached], sites, float(weights[~reached].sum()))._merged()
        return table.with_columns(~table._outdone(control.memory))

    def with_columns(self, kept: Mask) -> "Table":
        matrix = self.matrix[:, kept]
        reached = np.diff(matrix.indptr) > 0
        hopeless = self.hopeless + float(self.weights[~reached].sum())
        return Table(matrix[reached], self.weights[reached], self.sites[kept], hopeless)._merged()

    def problem(self, k: int) -> Problem:
        """Missing the least weight, as a problem for the core."""
        (height, width), nowhere = self.matrix.shape, np.zeros(len(self.sites), np.bool_)
        return Problem(self._costs, self.weights, k, np.zeros(width), np.ones(height), nowhere, nowhere)

    @cached_property
    def _costs(self) -> Costs:
        return _TableCosts(self)

    def mask(self, sites: Indices) -> Mask:
        return np.isin(self.sites, sites)

    def reached_by(self, columns: Mask) -> Mask:
        return np.asarray(self.matrix @ columns.astype(np.float32) > 0)

    def missed_by(self, columns: Mask) -> float:
        return self.hopeless + float(self.weights[~self.reached_by(columns)].sum())

    def _merged(self) -> "Table":
        if len(self.weights) == 0:
            return self
        # Rows are told apart by sums of random 64-bit keys: a clash has a chance of about rows² / 2⁶⁵.
        keys = np.random.default_rng(0).integers(0, 2**64, len(self.sites), dtype=np.uint64)
        sums = np.add.reduceat(keys[self.matrix.indices], self.matrix.indptr[:-1])
        _, example, group = np.unique(sums, return_index=True, return_inverse=True)
        return Table(
            self.matrix[example],
            np.bincount(group, self.weights).astype(np.float64),
            self.sites,
            self.hopeless,
        )

    def _outdone(self, memory: float) -> Mask:
        """The sites whose clients another site reaches too; of equal sites the first stays."""
        rows, width = self.matrix.shape
        sizes = np.bincount(self.matrix.indices, minlength=width)
        entries = max(rows, width) * width
        if entries * width > _MOST_COMPARISONS or entries > min(_MOST_DENSE_ENTRIES, memory / 16):
            return np.asarray(sizes == 0)
        dense = self.matrix.toarray()
        inside = dense.T @ dense == sizes[:, None]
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
    def whole(self) -> bool:
        return True

    def columns(self, sites: Indices, caps: Floats) -> Columns:
        return self._pairs.below(np.array(caps, np.float64), indices(sites))

    def longest(self) -> float:
        return 0.0
