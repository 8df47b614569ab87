"""Geometries as well-known binary."""

from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import NDArray


def as_wkb(shapes: NDArray[Any]) -> pa.Array:
    """Plain points are packed by NumPy, which is far quicker than GEOS."""
    plain = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT) & ~shapely.has_z(shapes)
    if not plain.all() or len(xy := shapely.get_coordinates(shapes)) != len(shapes) or not len(shapes):
        return pa.array(shapely.to_wkb(shapes), pa.binary())
    points = np.ones(len(shapes), [("little_endian", "u1"), ("type", "<u4"), ("xy", "<f8", 2)])
    points["xy"] = xy
    packed = pa.Array.from_buffers(pa.binary(points.itemsize), len(points), [None, pa.py_buffer(points)])
    return packed.cast(pa.binary())
