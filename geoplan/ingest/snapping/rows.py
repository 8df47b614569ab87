"""Checked rows of demand or sites, joined to the streets."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.spots import Spots
from geoplan.ingest.snapping.spreading import spread
from geoplan.ingest.tables.geography import LONLAT
from geoplan.ingest.tables.locations import shapes_where
from geoplan.ingest.tables.records import Records
from geoplan.ingest.tables.table import SHOWN


@dataclass(frozen=True, eq=False)
class Joined:
    """Rows with their ``snap_m`` and a point as geometry, and the spot of each."""

    frame: gpd.GeoDataFrame
    spots: Spots

    @property
    def on_road(self) -> Mask:
        return self.spots.street >= 0

    def take(self, chosen: Mask) -> "Joined":
        if chosen.all():
            return self
        return Joined(self.frame[chosen].reset_index(drop=True), self.spots.take(chosen))


def joined(frame: pd.DataFrame, lon: Floats, lat: Floats, spots: Spots, metres: Floats | float) -> Joined:
    columns = frame.reset_index(drop=True).assign(snap_m=metres)
    return Joined(gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat, crs=LONLAT)), spots)


def join_whole(snapper: Snapper, records: Records) -> Joined:
    """Each row as one point."""
    places = records.locations
    spots, metres = _snap(snapper, records, np.arange(len(places.x)))
    return joined(records.frame, places.x, places.y, spots, metres)


def join_spreading(snapper: Snapper, records: Records) -> tuple[Joined, NDArray[Any]]:
    """A row for each point and each piece of a polygon, and the row of ``records`` that it comes from."""
    places, count = records.locations, len(records.frame)
    if places.polygons is None:
        return join_whole(snapper, records), np.arange(count)
    weighty = records.frame["weight"].to_numpy() > 0
    pieces = spread(snapper.ground, shapes_where(weighty, places.polygons))
    street_metres = np.bincount(pieces.polygon, pieces.metres, count)
    whole = np.flatnonzero(street_metres == 0)
    spots, metres = _snap(snapper, records, whole)
    order = np.argsort(np.append(whole, pieces.polygon), kind="stable")

    def both(of_whole: Any, of_pieces: Any) -> Any:
        return np.append(of_whole, of_pieces)[order]

    row = both(whole, pieces.polygon)
    share = both(np.ones(len(whole)), pieces.metres / street_metres[pieces.polygon])
    frame = records.frame.iloc[row]
    frame = frame.assign(
        **dict.fromkeys(["weight", records.weight_heading or "weight"], frame["weight"] * share)
    )
    lon, lat = snapper.ground.lonlat(pieces.spots)
    all_spots = Spots.joined([spots, pieces.spots]).take(order)
    metres = both(metres, np.zeros(len(lon)))
    return joined(frame, both(places.x[whole], lon), both(places.y[whole], lat), all_spots, metres), row


def _snap(snapper: Snapper, records: Records, rows: NDArray[Any]) -> tuple[Spots, Floats]:
    """A polygon joins by its middle, or by its edge if the middle is too far from a street."""
    places = records.locations
    spots, metres = snapper.snap(places.x[rows], places.y[rows])
    if places.polygons is not None:
        far, lines = np.flatnonzero(spots.street < 0), snapper.ground.lines
        found, street = lines.query_nearest(places.polygons[rows[far]], all_matches=False)
        links = shapely.shortest_line(places.polygons[rows[far[found]]], lines.geometries[street])
        by_edge, metres[far[found]] = snapper.snap(*shapely.get_coordinates(links)[::2].T)
        spots.put(far[found], by_edge)
    return spots, metres


def cite_far(snapper: Snapper, records: Records, far: Mask) -> str:
    """Such as ``rows 4 (2.5 km) and 9 (31 km)``."""
    shown = np.flatnonzero(far)[:SHOWN]
    metres = snapper.metres_away(records.locations.x[shown], records.locations.y[shown])
    return records.table.cite_with(far, [_distance(each) for each in metres])


def _distance(metres: float) -> str:
    # The flat map is true only near the roads.
    if metres > 1_000_000:
        return "over 1,000 km"
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"
