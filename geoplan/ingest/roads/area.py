"""Areas of interest, great-circle distances and local projections."""

import math
import os
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan._util.arrays import Floats
from geoplan._util.files import user_path
from geoplan.errors import GeoplanError, InputError
from geoplan.ingest import gdal_files

# The radius that OSMnx uses, so that a file and an OSMnx graph of the same roads agree.
EARTH_RADIUS_KM = 6371.009
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)


def step_km(lonlat: Floats) -> Floats:
    """The great-circle distance from each point to the next."""
    lon, lat = np.radians(lonlat).T
    cosine = np.cos(lat)
    haversine = np.sin(np.diff(lat) / 2) ** 2 + cosine[:-1] * cosine[1:] * np.sin(np.diff(lon) / 2) ** 2
    km: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return km


def projection_around(lonlat: Floats) -> pyproj.Transformer:
    """A transverse Mercator in metres, centred on the points even where they straddle the 180th meridian."""
    lon = np.radians(lonlat[:, 0])
    middle = math.degrees(math.atan2(np.sin(lon).mean(), np.cos(lon).mean()))
    local = f"+proj=tmerc +lon_0={middle:.2f} +lat_0={lonlat[:, 1].mean():.2f} +datum=WGS84 +units=m"
    return pyproj.Transformer.from_crs("EPSG:4326", local, always_xy=True)


def square_km(area: shapely.Geometry) -> float:
    """The size of an area given in longitude and latitude."""
    lon_lat = shapely.get_coordinates(area)
    equal_area = np.column_stack([np.radians(lon_lat[:, 0]), np.sin(np.radians(lon_lat[:, 1]))])
    return float(shapely.transform(area, lambda _: equal_area).area) * EARTH_RADIUS_KM**2


def buffered(area: shapely.Geometry, metres: float) -> shapely.Geometry:
    """The area with a buffer around it; east and west, a little wider than asked towards the equator."""
    if metres == 0:
        return area
    _, south, _, north = area.bounds
    scale = np.array([max(math.cos(math.radians(max(-south, north))), 0.01), 1]) * KM_PER_DEGREE * 1000
    wider = shapely.transform(area, lambda lonlat: lonlat * scale).buffer(metres, quad_segs=4)
    return shapely.transform(wider, lambda xy: xy / scale).intersection(shapely.box(-180, -90, 180, 90))


def checked_area(area: Any) -> shapely.Geometry:
    """A box, a polygon, or a frame or file of polygons, as one shape in longitude and latitude."""
    if isinstance(area, str | os.PathLike):
        area = read_shapes(user_path(area), "Give a file of polygons, or (west, south, east, north).")
    if hasattr(area, "union_all"):
        area = (area.to_crs(4326) if area.crs else area).make_valid().union_all()
    if not isinstance(area, shapely.Geometry):
        area = _box(area)
    if not np.isfinite(shapely.get_coordinates(area)).all():
        raise InputError("The area has coordinates that are blank or infinite. Check its CRS.")
    polygons = [part for part in shapely.get_parts(shapely.make_valid(area)) if part.area > 0]
    if not polygons:
        raise InputError(f"The area is a {area.geom_type} that encloses nothing. Give a polygon or a box.")
    west, south, east, north = area.bounds
    if max(-west, east) > 180 or max(-south, north) > 90:
        raise InputError(
            f"The area ({west:g}, {south:g}, {east:g}, {north:g}) is not in degrees of longitude and "
            "latitude, in that order. Give west, south, east, north, or a polygon in EPSG:4326."
        )
    return shapely.union_all(polygons)


def _box(sides: Any) -> shapely.Geometry:
    try:
        west, south, east, north = (float(side) for side in sides)
    except (TypeError, ValueError):
        raise InputError(f"An area is a polygon or (west, south, east, north), not {sides!r}.") from None
    # As in GeoJSON, a box across the 180th meridian has its west above its east. A wide one is a slip.
    if 160 < west < 180 and -180 < east < -160 and south < north:
        return shapely.box(west, south, 180, north).union(shapely.box(-180, south, east, north))
    if not (west < east and south < north and math.isfinite(west + south + east + north)):
        raise InputError(
            f"The box ({west:g}, {south:g}, {east:g}, {north:g}) is empty. Its order is west, south, east, "
            "north, with west below east and south below north."
        )
    return shapely.box(west, south, east, north)


def read_shapes(path: Path, remedy: str) -> gpd.GeoDataFrame:
    if not path.exists():
        raise InputError(f"There is no file {path}. {remedy}")
    try:
        if path.suffix.lower() == ".parquet":
            frame = gdal_files.read_parquet_frame(path)
        elif path.suffix.lower() == ".zip" and not gdal_files.zipped_shapefiles(path):
            frame = gpd.read_file(f"/vsizip/{{{gdal_files.gdal_address(path)}}}")
        else:
            frame = gpd.read_file(gdal_files.addresses(path)[0])
    except GeoplanError:
        raise
    except (RuntimeError, ValueError, OSError, BadZipFile) as error:
        raise InputError(f"{path} cannot be read as shapes ({error}). Export it again.") from error
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{path} has no geometry. {remedy}")
    return frame
