"""The road network: junctions and the streets between them, as arrays."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from geoplan.arrays import Floats, Indices, Mask, Offsets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Streets:
    """Junctions and streets. A two-way street is stored once; loops and parallel streets occur.

    Attributes
    ----------
    junction_id, junction_lonlat
        The source's id and the (n, 2) place of each junction.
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
