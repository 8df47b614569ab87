"""Snap validated rows of demand or sites, points and polygons alike, to the streets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoplan._util.arrays import Floats, Mask
from geoplan.ingest.snapping.nearest import Snapper
from geoplan.ingest.snapping.positions import Positions, subdivided
from geoplan.ingest.snapping.spreading import spread
from geoplan.ingest.tables.crs import LONLAT
from geoplan.ingest.tables.locations import Locations, shapes_where

_MOST_SHARED_SPOTS = 200_000


@dataclass(frozen=True, eq=False)
class Snapped:
    """Rows with their ``snap_m`` and a point as geometry, and the street position of each."""

    frame: gpd.GeoDataFrame
    positions: Positions

    @property
    def on_road(self) -> Mask:
        return self.positions.street >= 0

    def take(self, chosen: Mask) -> "Snapped":
        return self if chosen.all() else self.at(np.flatnonzero(chosen))

    def at(self, rows: NDArray[Any]) -> "Snapped":
        return Snapped(self.frame.iloc[rows].reset_index(drop=True), self.positions.take(rows))


class Spots(NamedTuple):
    """Where rows lie on the streets. Each spot stands for a ``share`` of its ``row``, ``metres`` from it."""

    row: NDArray[Any]
    share: Floats
    lon: Floats
    lat: Floats
    positions: Positions
    metres: Floats


def snapped_rows(frame: pd.DataFrame, spots: Spots, weights: Sequence[str] = ()) -> Snapped:
    """A row for each spot, with its share of the columns of ``weights``."""
    if len(spots.row) != len(frame):
        frame = frame.iloc[spots.row]
        frame = frame.assign(**{heading: frame[heading] * spots.share for heading in weights})
    points = gpd.points_from_xy(spots.lon, spots.lat, crs=LONLAT)
    points[np.isnan(spots.lon)] = None
    columns = frame.reset_index(drop=True).assign(snap_m=spots.metres)
    located = gpd.GeoDataFrame(columns, geometry=points)
    located.attrs = frame.attrs
    return Snapped(located, spots.positions)


def whole_rows(places: Locations, positions: Positions, metres: Floats | float) -> Spots:
    ones = np.ones(len(places.x))
    return Spots(np.arange(len(ones)), ones, places.x, places.y, positions, metres * ones)


def find_spots(snapper: Snapper, places: Locations, to_spread: Mask | None = None) -> Spots:
    """A spot for each row. The polygons among the rows ``to_spread`` get one for each piece of street."""
    count = len(places.x)
    if places.polygons is None or to_spread is None:
        return whole_rows(places, *_snap(snapper, places, np.arange(count)))
    pieces = spread(snapper.projected, shapes_where(to_spread, places.polygons))
    street_metres = np.bincount(pieces.polygon, pieces.metres, count)
    whole = np.flatnonzero(street_metres == 0)
    positions, metres = _snap(snapper, places, whole)
    order = np.argsort(np.append(whole, pieces.polygon), kind="stable")

    def both(of_whole: Any, of_pieces: Any) -> Any:
        return np.append(of_whole, of_pieces)[order]

    lon, lat = snapper.projected.lonlat(pieces.positions)
    return Spots(
        row=both(whole, pieces.polygon),
        share=both(np.ones(len(whole)), pieces.metres / street_metres[pieces.polygon]),
        lon=both(places.x[whole], lon),
        lat=both(places.y[whole], lat),
        positions=Positions.concat([positions, pieces.positions]).take(order),
        metres=both(metres, np.zeros(len(lon))),
    )


def shared_spots(spots: Spots, zone: NDArray[Any], weights: Floats) -> Spots:
    """From the spots of zones to those of rows, each of which lies in a ``zone``.

    Each row gets every spot of its zone. Where that would be too many, the rows fill the spots in turn (the
    north-west corner rule), which gives each spot the same weight in all.
    """
    counts = np.bincount(spots.row)
    start = np.cumsum(counts) - counts
    if counts[zone].sum() <= _MOST_SHARED_SPOTS:
        row, number = subdivided(counts[zone])
        spot = start[zone[row]] + number
        share = spots.share[spot]
    else:
        row, spot, share = _filled_in_turn(spots.share, start, zone, weights)
    return Spots(row, share, spots.lon[spot], spots.lat[spot], spots.positions.take(spot), spots.metres[spot])


def _filled_in_turn(shares: Floats, start: NDArray[Any], zone: NDArray[Any], weights: Floats) -> Any:
    """The row, the spot and the share of the row, for each overlap of rows and spots laid end to end."""
    found, stop = [], np.append(start[1:], len(shares))
    for at, rows in pd.Series(zone).groupby(zone).indices.items():
        ends = np.cumsum(weights[rows])
        spot_ends = np.cumsum(shares[start[at] : stop[at]])[:-1] * ends[-1]
        # Every row has an end of its own, so that one without weight keeps a spot.
        order = np.argsort(np.append(ends, spot_ends[spot_ends < ends[-1]]), kind="stable")
        cuts, ends_row = np.append(ends, spot_ends)[order], order < len(rows)
        row, spot = rows[np.cumsum(ends_row) - ends_row], start[at] + np.cumsum(~ends_row) - ~ends_row
        share = np.divide(np.diff(cuts, prepend=0), weights[row], np.ones(len(row)), where=weights[row] > 0)
        found.append((row, spot, share))
    row, spot, share = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(row, kind="stable")
    return row[order], spot[order], share[order]


def _snap(snapper: Snapper, places: Locations, rows: NDArray[Any]) -> tuple[Positions, Floats]:
    """A polygon snaps from an interior point, or from its boundary if that is too far from a street."""
    positions, metres = snapper.snap(places.x[rows], places.y[rows])
    if places.polygons is not None:
        far, lines = np.flatnonzero(positions.street < 0), snapper.projected.lines
        found, street = lines.query_nearest(places.polygons[rows[far]], all_matches=False)
        links = shapely.shortest_line(places.polygons[rows[far[found]]], lines.geometries[street])
        by_edge, metres[far[found]] = snapper.snap(*shapely.get_coordinates(links)[::2].T)
        positions.put(far[found], by_edge)
    return positions, metres
