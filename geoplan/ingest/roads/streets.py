"""Junctions and the streets between them, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask, Offsets
from geoplan.ingest.roads.area import projection_around

Bans = tuple[tuple[int, ...], ...]
FERRY = "ferry"
# The junctions at which a zone cuts a street are numbered down from here, far from any source's own ids.
_FIRST_NEW_ID = -(10**15)


def offsets(counts: NDArray[Any]) -> Offsets:
    """Where each of several consecutive ranges starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(first: NDArray[Any], stop: NDArray[Any]) -> tuple[Offsets, Offsets]:
    """The ranges ``first[i]:stop[i]`` end to end, and where each starts."""
    start = offsets(stop - first)
    return np.arange(start[-1]) + np.repeat(first - start[:-1], stop - first), start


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
        The OSM ``highway`` value, "ferry", or "road" where there is none.
    snappable
        False for motorways, ramps, tunnels, bridges and ferries.
    shape_lonlat, shape_start
        Street s runs through ``shape_lonlat[shape_start[s]:shape_start[s + 1]]``, both ends included.
    labels
        Columns that only exports use: ``osmid``, ``name``, ``bridge`` and ``tunnel``, where known.
    bans
        The turn restrictions and barriers, as described in turns.py.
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
    bans: Bans = ()

    def minutes(self) -> Floats:
        """For each dart: forward and backward on the first street, then on the second, and so on."""
        return np.column_stack([self.forward_minutes, self.backward_minutes]).ravel()

    @cached_property
    def ferry(self) -> Mask:
        is_ferry: Mask = self.road_class == FERRY
        return is_ferry

    def at_speed(self, factor: Floats | float) -> "Streets":
        """With all the time on each road, delays included, divided by its factor. Ferries keep theirs."""
        factor = np.where(self.ferry, 1, factor)
        return replace(
            self,
            forward_minutes=self.forward_minutes / factor,
            backward_minutes=self.backward_minutes / factor,
        )

    def has_new_id(self) -> Mask:
        """Which junctions are only the boundary of a zone."""
        ids = self.junction_id
        if ids.dtype == object:
            return np.array([str(id_).startswith(str(_FIRST_NEW_ID)[:8]) for id_ in ids], bool)
        is_new: Mask = (ids <= _FIRST_NEW_ID) & (ids > _FIRST_NEW_ID - 10**9)
        return is_new

    def new_ids(self, count: int) -> Offsets:
        first = min(map(int, self.junction_id[self.has_new_id()]), default=_FIRST_NEW_ID)
        return first - 1 - np.arange(count)

    def one_way(self) -> Mask:
        return np.isinf(self.forward_minutes) | np.isinf(self.backward_minutes)

    def lines(self, chosen: Any = slice(None), xy: Floats | None = None) -> NDArray[Any]:
        """Streets as shapely lines from tail to head. ``xy`` takes the place of ``shape_lonlat``."""
        points, start = ranges(self.shape_start[:-1][chosen], self.shape_start[1:][chosen])
        corners = (self.shape_lonlat if xy is None else xy)[points]
        lines: NDArray[Any] = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, corners, (start,))
        return lines

    def local_projection(self) -> pyproj.Transformer:
        """From longitude and latitude to metres, true to scale near the network."""
        return self._projection

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        return projection_around(self.junction_lonlat)
