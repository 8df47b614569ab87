"""The street network in a local metric projection, and which of its streets points may snap to."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Indices, Mask
from geoplan.ingest.roads.streets import Streets
from geoplan.ingest.roads.turns import Darts
from geoplan.ingest.snapping.components import find_components
from geoplan.ingest.snapping.positions import Positions
from geoplan.ingest.tables.crs import transformed
from geoplan.ingest.tables.locations import shapes_where


class ProjectedStreets:
    """Streets with coordinates in metres.

    Attributes
    ----------
    shape_xy, along
        Each vertex of the streets, and its measure: the metres up to it with all streets laid end to end.
    metres
        The length of each street's shape.
    component
        The strongly connected component of each junction; -1 on a dropped fragment, and for a barrier, the
        edge of a zone or a place that only ferries reach.
    usable
        The streets that a point may snap to: within a component, and no motorway, ramp, tunnel, bridge or
        ferry.
    """

    def __init__(self, streets: Streets) -> None:
        self.streets = streets
        self.shape_xy = self.project(*streets.shape_lonlat.T)
        self.junction_xy = self.project(*streets.junction_lonlat.T)
        self._bounds = self.shape_xy.min(axis=0), self.shape_xy.max(axis=0)
        first, last = streets.shape_start[:-1], streets.shape_start[1:] - 1
        steps = np.append(0, np.hypot(*np.diff(self.shape_xy, axis=0).T))
        # A gap between streets keeps the end of one apart from the start of the next.
        steps[first] = 1
        self.measure: Floats = np.cumsum(steps)
        self.metres: Floats = self.measure[last] - self.measure[first]
        self._of_street = find_components(streets, self.shape_xy)
        self.usable: Mask = streets.snappable & (self._of_street >= 0)
        on_land = (self._of_street >= 0) & ~streets.ferry
        self.component = np.full(len(streets.junction_id), -1, np.int32)
        for ends in (streets.tail, streets.head):
            self.component[ends[on_land]] = self._of_street[on_land]
        # A site at a barrier would stand on both of its sides, and the edge of a zone is no junction at all.
        self.component[streets.has_new_id()] = -1
        if streets.bans:
            self.component[Darts.of(streets).barriers(streets.bans)] = -1

    def project(self, lon: Floats, lat: Floats) -> Floats:
        """As (n, 2) metres; infinite for places too far round the globe."""
        return np.column_stack(transformed(self.streets.local_projection(), lon, lat))

    def in_bounds(self, xy: Floats, margin: float) -> Mask:
        """Which points are within ``margin`` metres of the streets' bounding box."""
        low, high = self._bounds
        inside: Mask = ((xy >= low - margin) & (xy <= high + margin)).all(axis=1)
        return inside

    def near(self, lon: Floats, lat: Floats, margin: float) -> Mask:
        """The same for longitudes and latitudes, which may be out of range."""
        return self.in_bounds(self.project(lon, lat), margin) & (np.abs(lon) <= 180)

    def by_cut_off_street(self, xy: Floats, margin: float) -> Mask:
        """Which points are within ``margin`` metres of a street that is unusable only for being cut off."""
        found = np.zeros(len(xy), bool)
        if len(xy) and (cut_off := self.streets.snappable & ~self.usable).any():
            lines = self.streets.lines(cut_off, self.shape_xy)
            found[shapely.STRtree(lines).query(shapely.points(xy), "dwithin", margin)[0]] = True
        return found

    def junction_positions(self, junctions: NDArray[Any]) -> Positions:
        streets, count = self.streets, len(self.metres)
        end = np.empty(len(streets.junction_id), np.int64)
        end[np.append(streets.tail, streets.head)] = np.arange(2 * count)
        at_head, street = np.divmod(end[junctions], count)
        return Positions(street.astype(np.int32), at_head.astype(np.float64))

    def junctions_of(self, chosen: Mask) -> Mask:
        """The junctions at the ends of these streets."""
        ends = np.zeros(len(self.component), bool)
        ends[self.streets.tail[chosen]] = ends[self.streets.head[chosen]] = True
        return ends & (self.component >= 0)

    def component_of(self, positions: Positions) -> Indices:
        ends = np.where(
            positions.fraction < 1, self.streets.tail[positions.street], self.streets.head[positions.street]
        )
        of_street = self._of_street[positions.street]
        is_junction = (positions.fraction % 1 == 0) & (self.component[ends] >= 0)
        return np.where(is_junction, self.component[ends], of_street)

    def lonlat(self, positions: Positions) -> tuple[Floats, Floats]:
        at = (
            self.measure[self.streets.shape_start[positions.street]]
            + positions.fraction * self.metres[positions.street]
        )
        lon, lat = self.streets.shape_lonlat.T
        return np.interp(at, self.measure, lon), np.interp(at, self.measure, lat)

    @cached_property
    def lines(self) -> Any:
        """A spatial index of the usable streets in longitude and latitude, by their numbers."""
        return shapely.STRtree(shapes_where(self.usable, self.streets.lines()))
