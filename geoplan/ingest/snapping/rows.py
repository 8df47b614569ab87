"""Snap validated rows of demand or sites, points and polygons alike, to the streets."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.positions import Positions
from geoplan.ingest.snapping.spreading import spread
from geoplan.ingest.tables.crs import LONLAT
from geoplan.ingest.tables.locations import shapes_where
from geoplan.ingest.tables.records import Records
from geoplan.ingest.tables.table import SHOWN


@dataclass(frozen=True, eq=False)
class Snapped:
    """Rows with their ``snap_m`` and a point as geometry, and the street position of each."""

    frame: gpd.GeoDataFrame
    positions: Positions

    @property
    def on_road(self) -> Mask:
        return self.positions.street >= 0

    def take(self, chosen: Mask) -> "Snapped":
        if chosen.all():
            return self
        return Snapped(self.frame[chosen].reset_index(drop=True), self.positions.take(chosen))


def snapped_rows(
    frame: pd.DataFrame, lon: Floats, lat: Floats, positions: Positions, metres: Floats | float
) -> Snapped:
    columns = frame.reset_index(drop=True).assign(snap_m=metres)
    return Snapped(gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat, crs=LONLAT)), positions)


def snap_as_points(snapper: Snapper, records: Records) -> Snapped:
    """Each row as one point."""
    places = records.locations
    positions, metres = _snap(snapper, records, np.arange(len(places.x)))
    return snapped_rows(records.frame, places.x, places.y, positions, metres)


def snap_demand(snapper: Snapper, records: Records) -> tuple[Snapped, NDArray[Any]]:
    """A row for each point and each piece of a polygon, and the row of ``records`` that it comes from."""
    places, count = records.locations, len(records.frame)
    if places.polygons is None:
        return snap_as_points(snapper, records), np.arange(count)
    has_weight = records.frame["weight"].to_numpy() > 0
    pieces = spread(snapper.projected, shapes_where(has_weight, places.polygons))
    street_metres = np.bincount(pieces.polygon, pieces.metres, count)
    whole = np.flatnonzero(street_metres == 0)
    positions, metres = _snap(snapper, records, whole)
    order = np.argsort(np.append(whole, pieces.polygon), kind="stable")

    def both(of_whole: Any, of_pieces: Any) -> Any:
        return np.append(of_whole, of_pieces)[order]

    row = both(whole, pieces.polygon)
    share = both(np.ones(len(whole)), pieces.metres / street_metres[pieces.polygon])
    frame = records.frame.iloc[row]
    frame = frame.assign(
        **dict.fromkeys(["weight", records.weight_heading or "weight"], frame["weight"] * share)
    )
    lon, lat = snapper.projected.lonlat(pieces.positions)
    positions = Positions.concat([positions, pieces.positions]).take(order)
    metres = both(metres, np.zeros(len(lon)))
    return snapped_rows(frame, both(places.x[whole], lon), both(places.y[whole], lat), positions, metres), row


def _snap(snapper: Snapper, records: Records, rows: NDArray[Any]) -> tuple[Positions, Floats]:
    """A polygon snaps from an interior point, or from its boundary if that is too far from a street."""
    places = records.locations
    positions, metres = snapper.snap(places.x[rows], places.y[rows])
    if places.polygons is not None:
        far, lines = np.flatnonzero(positions.street < 0), snapper.projected.lines
        found, street = lines.query_nearest(places.polygons[rows[far]], all_matches=False)
        links = shapely.shortest_line(places.polygons[rows[far[found]]], lines.geometries[street])
        by_edge, metres[far[found]] = snapper.snap(*shapely.get_coordinates(links)[::2].T)
        positions.put(far[found], by_edge)
    return positions, metres


def cite_far(snapper: Snapper, records: Records, far: Mask) -> str:
    """Such as ``rows 4 (2.5 km) and 9 (31 km)``."""
    shown = np.flatnonzero(far)[:SHOWN]
    metres = snapper.metres_away(records.locations.x[shown], records.locations.y[shown])
    return records.table.cite_with(far, [_distance(each) for each in metres])


def _distance(metres: float) -> str:
    # The local projection is accurate only near the roads.
    if metres > 1_000_000:
        return "over 1,000 km"
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"
