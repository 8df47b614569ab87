"""The projection in which a plan is drawn, and a square grid on it for thinning and grouping points."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._util.arrays import Floats, Offsets
from geoplan.report.content.numbers import round_step

_EARTH_RADIUS = 6_378_137.0
_LAST_LATITUDE = 85.0
ROW = 1 << 31


def lonlat_of(places: gpd.GeoDataFrame) -> Floats:
    """The middle of each geometry; NaN where it is missing or empty."""
    bounds = shapely.bounds(places.geometry.to_numpy()).reshape(-1, 4)
    return np.asarray((bounds[:, :2] + bounds[:, 2:]) / 2)


@dataclass(frozen=True)
class Projection:
    """Web Mercator, as Leaflet uses, but continuous around ``longitude`` so that 180° cuts no city in two."""

    longitude: float
    latitude: float

    @property
    def metres(self) -> float:
        """The ground length of one unit."""
        return float(np.cos(np.radians(self.latitude)))

    def project(self, lonlat: Floats) -> Floats:
        longitude = (lonlat[:, 0] - self.longitude + 180) % 360 - 180 + self.longitude
        latitude = np.radians(np.clip(lonlat[:, 1], -_LAST_LATITUDE, _LAST_LATITUDE))
        angles = np.column_stack([np.radians(longitude), np.arcsinh(np.tan(latitude))])
        return np.asarray(_EARTH_RADIUS * angles)

    def points(self, places: gpd.GeoDataFrame) -> Floats:
        return self.project(lonlat_of(places))

    def unproject(self, xy: Floats) -> Floats:
        angles = xy / _EARTH_RADIUS
        return np.asarray(np.degrees(np.column_stack([angles[:, 0], np.arctan(np.sinh(angles[:, 1]))])))


def cell_keys(xy: Floats, size: float) -> Offsets:
    """A number for each point's cell. Cells side by side differ by 1 or by ``ROW``."""
    column, row = (np.floor(xy / size).astype(np.int64) + ROW // 2).T
    return np.asarray(row * ROW + column)


def cell_centres(keys: Offsets, size: float) -> Floats:
    return np.asarray((np.column_stack([keys % ROW, keys // ROW]) - ROW // 2 + 0.5) * size)


def size_for(xy: Floats, most: int) -> float:
    """About the smallest cell size at which the points fall into at most so many cells."""
    size = round_step(max(float(np.ptp(xy, axis=0).max()) / 2000, 1.0))
    while (cells := len(pd.unique(cell_keys(xy, size)))) > most:
        size *= max(1.1, (cells / most) ** 0.5)
    return size
