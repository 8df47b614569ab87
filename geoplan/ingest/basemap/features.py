"""A thing on the basemap, and the ground on which it lies. Shapes are in metres while they are worked on."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats
from geoplan.ingest.roads.area import buffered
from geoplan.ingest.roads.streets import Streets

_LEAST_MARGIN_M = 150


class Feature(NamedTuple):
    kind: str
    name: str | None
    shape: Any


class Ground:
    """Where the streets are."""

    def __init__(self, streets: Streets) -> None:
        self.streets = streets

    def metres(self, lonlat: Floats) -> Floats:
        return np.column_stack(self.streets.local_projection().transform(*lonlat.T.tolist()))

    def lonlat(self, xy: Floats) -> Floats:
        x, y = xy.T.tolist()
        return np.column_stack(self.streets.local_projection().transform(x, y, direction="INVERSE"))

    @cached_property
    def dry(self) -> Floats:
        """Points that are surely on land: the junctions of streets that are no bridge, tunnel or ferry."""
        return self.metres(self._dry_lonlat)

    @cached_property
    def corners(self) -> Floats:
        """The south-west and north-east of the streets, with a margin."""
        margin = max(0.04 * np.ptp(self.dry, axis=0).max(), _LEAST_MARGIN_M)
        return np.array([self.dry.min(axis=0) - margin, self.dry.max(axis=0) + margin])

    @cached_property
    def surroundings(self) -> shapely.Geometry | None:
        """In longitude and latitude, what a map may show; None across the 180th meridian."""
        (west, south), (east, north) = self._dry_lonlat.min(axis=0), self._dry_lonlat.max(axis=0)
        reach = float(np.ptp(self.corners, axis=0).max()) / 2
        return None if east - west > 180 else buffered(shapely.box(west, south, east, north).envelope, reach)

    @cached_property
    def _dry_lonlat(self) -> Floats:
        streets = self.streets
        dry = streets.snappable if streets.snappable.any() else np.ones(len(streets.km), bool)
        return np.asarray(streets.junction_lonlat[np.union1d(streets.tail[dry], streets.head[dry])])


def one_in_each_cell(xy: Floats, side: float) -> Floats:
    return np.asarray(xy[~pd.DataFrame(xy // side).duplicated().to_numpy()])


def segments(lines: Any) -> tuple[Floats, Floats, Any]:
    """The start and end of each segment that has a length, and the position of its line."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    at = np.flatnonzero((np.diff(line) == 0) & np.diff(xy, axis=0).any(axis=1))
    return xy[at], xy[at + 1], line[at]
