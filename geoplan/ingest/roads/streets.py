"""Junctions and the streets between them, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask, Offsets
from geoplan.ingest.roads.area import projection_around


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Streets:
    """Junctions and streets. A two-way street is stored once; loops and parallel streets occur.

    Attributes
    ----------
    junction_id, junction_lonlat
        The source's id and the (n, 2) location of each junction.
    tail, head
        The junctions at each street's start and end.
    forward_minutes, backward_minutes
        From tail to head and back; ``inf`` where that direction is closed.
    road_class
        The OSM ``highway`` value, or "road" where there is none.
    snappable
        False for motorways, ramps, tunnels and bridges.
    shape_lonlat, shape_start
        Street s runs through ``shape_lonlat[shape_start[s]:shape_start[s + 1]]``, both ends included.
    labels
        Columns that only exports use: ``osmid``, ``name``, ``bridge`` and ``tunnel``, where known.
    """

    junction_id: NDArray[Any]
    junction_lonlat: Floats
    tail: Indices
    head: Indices
    km: Floats
    forward_minutes: Floats
    backward_minutes: Floats
    road_class: NDArray[Any]
    snappable: Mask
    shape_lonlat: Floats
    shape_start: Offsets
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def one_way(self) -> Mask:
        return np.isinf(self.forward_minutes) | np.isinf(self.backward_minutes)

    def lines(self) -> NDArray[Any]:
        """Each street as a shapely line in longitude and latitude, from tail to head."""
        lines: NDArray[Any] = shapely.from_ragged_array(
            shapely.GeometryType.LINESTRING, self.shape_lonlat, (self.shape_start,)
        )
        return lines

    def local_projection(self) -> pyproj.Transformer:
        """From longitude and latitude to metres, true to scale near the network."""
        return self._projection

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        return projection_around(self.junction_lonlat)
