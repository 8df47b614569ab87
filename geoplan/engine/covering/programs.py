"""Covering problems as integer programs. The first variables are the columns of the table."""

import math

import numpy as np

from geoplan.engine.covering.table import Table
from geoplan.engine.highs import Program, Rows


def reach_all(table: Table) -> Program:
    """The fewest columns that reach every row."""
    width = len(table.sites)
    return Program(np.ones(width), [Rows(table.matrix, 1.0, math.inf)], width)


def reach_most(table: Table, k: int) -> Program:
    """At most ``k`` columns that miss the least weight. A further variable for each row says it is missed."""
    from scipy.sparse import csr_array, eye_array, hstack

    height, width = table.matrix.shape
    is_column = np.arange(width + height) < width
    rows = [
        Rows(hstack([table.matrix, eye_array(height)]), 1.0, math.inf),
        Rows(csr_array(is_column[None].astype(np.float64)), 0.0, k),
    ]
    return Program(np.concatenate([np.zeros(width), table.weights]), rows, width)
