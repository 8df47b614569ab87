"""Names for the array types that the layers pass to each other."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Mask = NDArray[np.bool_]


def indices(values: ArrayLike) -> Indices:
    """A fresh int32 array: the one type of index that the kernels are compiled for."""
    return np.array(values, np.int32)
