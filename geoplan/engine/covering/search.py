"""Row-weighting local search for set covering (after Gao, Yao, Weise and Li 2015), with k columns."""

from typing import NamedTuple

import numpy as np

from geoplan._util.arrays import Indices, Mask, Offsets, indices
from geoplan._util.kernels import kernel
from geoplan.engine.control import Control
from geoplan.engine.covering.table import Table

QUICK_STEPS = 2_000
_STEPS_AT_ONCE = 100


class _Links(NamedTuple):
    row_start: Offsets
    column: Indices
    column_start: Offsets
    row: Indices


class _State(NamedTuple):
    """``score`` is the weight of the rows that a closed column would gain, or that an open one would lose."""

    is_open: Mask
    score: Offsets
    changed_at: Offsets
    covers: Offsets
    row_weight: Offsets


def search_cover(
    table: Table, k: int, start: Mask, steps: int, control: Control, rng: np.random.Generator
) -> Mask:
    """At most ``k`` columns, which reach every row if the search succeeded."""
    by_row, by_column = table.matrix, table.matrix.tocsc()
    links = _Links(
        by_row.indptr.astype(np.int64),
        indices(by_row.indices),
        by_column.indptr.astype(np.int64),
        indices(by_column.indices),
    )
    rows, width = by_row.shape
    state = _State(
        np.zeros(width, np.bool_),
        np.diff(links.column_start),
        np.full(width, -9, np.int64),
        np.zeros(rows, np.int64),
        np.ones(rows, np.int64),
    )
    for column in np.flatnonzero(start):
        _toggle(links, state, int(column))
    for done in range(0, steps, _STEPS_AT_ONCE):
        if _swap(links, state, k, done, rng.integers(0, 2**31, _STEPS_AT_ONCE)) or control.expired:
            break
    return state.is_open


@kernel
def _toggle(links: _Links, state: _State, column: int) -> None:
    opening = not state.is_open[column]
    state.is_open[column] = opening
    for row in links.row[links.column_start[column] : links.column_start[column + 1]]:
        others = state.covers[row] - (0 if opening else 1)
        state.covers[row] = others + opening
        if others < 2:
            change = -state.row_weight[row] if opening else state.row_weight[row]
            for other in links.column[links.row_start[row] : links.row_start[row + 1]]:
                if other != column and (others == 0 or state.is_open[other]):
                    state.score[other] += change


@kernel
def _swap(links: _Links, state: _State, k: int, first_step: int, draws: Offsets) -> bool:
    """Open the best column for a missed row, close the least useful, and raise the weight of missed rows."""
    score, changed_at = state.score, state.changed_at
    count, missed = state.is_open.sum(), np.empty(len(state.covers), np.int64)
    for step in range(first_step, first_step + len(draws) + 1):
        while count > k:
            worst, least = 0, np.inf
            for column in range(len(score)):
                if state.is_open[column]:
                    loss = 1e18 if changed_at[column] == step - 1 else float(score[column])
                    if loss < least or (loss == least and changed_at[column] < changed_at[worst]):
                        worst, least = column, loss
            _toggle(links, state, worst)
            changed_at[worst] = step
            count -= 1
        misses = 0
        for row in range(len(state.covers)):
            if state.covers[row] == 0:
                missed[misses] = row
                misses += 1
                state.row_weight[row] += 1
                for link in range(links.row_start[row], links.row_start[row + 1]):
                    score[links.column[link]] += 1
        if misses == 0 or step == first_step + len(draws):
            return misses == 0
        row = missed[draws[step - first_step] % misses]
        best, most = 0, -1
        for link in range(links.row_start[row], links.row_start[row + 1]):
            column = int(links.column[link])
            gain = 0 if changed_at[column] >= step - 1 else score[column]
            if gain > most or (gain == most and changed_at[column] < changed_at[best]):
                best, most = column, gain
        _toggle(links, state, best)
        changed_at[best] = step
        count += 1
    return False
