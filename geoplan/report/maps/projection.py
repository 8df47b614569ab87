"""The map projection in which a plan is drawn."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from geoplan._util.arrays import Floats

_EARTH_RADIUS = 6_378_137.0
_LAST_LATITUDE = 85.0


def lonlat_of(places: gpd.GeoDataFrame) -> Floats:
    """The middle of each geometry; NaN where it is missing or empty."""
    bounds = shapely.bounds(places.geometry.to_numpy()).reshape(-1, 4)
    return np.asarray((bounds[:, :2] + bounds[:, 2:]) / 2)


@dataclass(frozen=True)
class Projection:
    """Web Mercator, as Leaflet uses, but continuous around ``longitude`` so that 180° cuts no city in two."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, places: gpd.GeoDataFrame) -> "Projection":
        return cls(*lonlat_of(places.iloc[:1])[0])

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
