"""Square cells over points, for thinning them and finding their neighbours."""

import numpy as np
import pandas as pd

from geoplan._util.arrays import Floats, Offsets
from geoplan.report.content.numbers import round_step

ROW = 1 << 31


def cell_keys(xy: Floats, size: float) -> Offsets:
    """A number for each point's cell. Cells side by side differ by 1 or by ``ROW``."""
    column, row = (np.floor(xy / size).astype(np.int64) + ROW // 2).T
    return np.asarray(row * ROW + column)


def cell_centres(keys: Offsets, size: float) -> Floats:
    return np.asarray((np.column_stack([keys % ROW, keys // ROW]) - ROW // 2 + 0.5) * size)


def size_for(xy: Floats, most: int) -> float:
    """About the smallest cell size at which the points fall into at most so many cells."""
    size = round_step(max(float(np.ptp(xy, axis=0).max()) / 2000, 1.0))
    while (cells := len(pd.unique(cell_keys(xy, size)))) > most:
        size *= max(1.1, (cells / most) ** 0.5)
    return size
