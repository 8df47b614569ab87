"""From a table's coordinates to longitude and latitude, noticing the usual mix-ups on the way."""

from collections.abc import Callable

import numpy as np
import pyproj
import shapely

from geoplan.arrays import Floats, Mask
from geoplan.errors import InputError
from geoplan.ingest.tables.locations import Locations
from geoplan.ingest.tables.options import spelled
from geoplan.ingest.tables.table import Faults, Table

LONLAT = pyproj.CRS.from_epsg(4326)
# Says of each longitude and latitude whether it lies within so many metres of the roads' bounding box.
Near = Callable[[Floats, Floats, float], Mask]
_CLOSE_M = 1_000
# A row this far from the roads that would be among them if swapped is no distant customer.
_FAR_M = 50_000


def in_lonlat(table: Table, found: Locations, stated: pyproj.CRS | None, near: Near) -> Locations:
    """The same places in longitude and latitude. ``stated`` serves a table that names no system itself."""
    crs = _system(found, stated)
    convert = _converter(table, crs)
    lon, lat = convert(found.x, found.y)
    far = ~near(lon, lat, _FAR_M)
    _refuse_wrong_units(table, found, crs, ~far)
    faults = Faults(table)
    origin = far & (found.x == 0) & (found.y == 0)
    faults.add(
        origin, "the point is at 0,0, which marks a failed address search,", "Correct or delete the row."
    )
    suspect = (far if near(lon, lat, _CLOSE_M).any() else np.ones_like(far)) & ~origin
    swapped = _where(suspect, near(*convert(found.y[suspect], found.x[suspect]), _CLOSE_M))
    axes = "latitude and longitude" if crs.is_geographic else "x and y"
    faults.add(swapped, f"{axes} are swapped", "The other way round they lie by the roads: exchange them.")
    unsigned = np.zeros_like(far)
    if crs.is_geographic:
        for east, north in ((-1, 1), (1, -1), (-1, -1)):
            unsigned[far] |= near(east * lon[far], north * lat[far], _CLOSE_M)
    faults.add(unsigned & ~swapped, "a coordinate has the wrong sign", "South and west are negative.")
    outside = ~((np.abs(lon) <= 180) & (np.abs(lat) <= 90)) & ~swapped
    remedy = "Look for a lost decimal mark: latitudes end at 90 and longitudes at 180."
    faults.add(outside, "the coordinates are not on the Earth", remedy)
    faults.raise_any()
    polygons = found.polygons
    if polygons is not None and not crs.equals(LONLAT, ignore_axis_order=True):
        polygons = shapely.make_valid(shapely.transform(polygons, convert, interleaved=False))
    return Locations(x=lon, y=lat, polygons=polygons, crs=LONLAT)


def _where(chosen: Mask, values: Mask) -> Mask:
    full = np.zeros_like(chosen)
    full[chosen] = values
    return full


def _system(found: Locations, stated: pyproj.CRS | None) -> pyproj.CRS:
    own = found.crs
    if own is None or not (own.is_geographic or own.is_projected):
        return stated or LONLAT
    # GeoJSON that names no system counts as degrees, whatever its numbers are.
    if stated is not None and own.is_geographic and not found.in_degree_range.any():
        return stated
    return own


def _converter(table: Table, crs: pyproj.CRS) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    if crs.equals(LONLAT, ignore_axis_order=True):
        return lambda x, y: (x, y)
    try:
        transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"The coordinate system of {table.name} ({crs.name}) cannot be turned into longitude and "
            "latitude. Save the table in another one."
        ) from None

    def convert(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        lon, lat = transformer.transform(x, y)
        return np.atleast_1d(lon), np.atleast_1d(lat)

    return convert


def _refuse_wrong_units(table: Table, found: Locations, crs: pyproj.CRS, placed: Mask) -> None:
    if placed.any():
        return
    example = f"such as {found.x[0]:.10g}, {found.y[0]:.10g}"
    if (
        crs.is_geographic
        and not found.in_degree_range[(found.x != 0) | (found.y != 0)].any()
        and found.x.any()
    ):
        raise InputError(
            f"The coordinates in {table.name}, {example}, are too large for degrees of longitude and latitude. "
            f"If they are metres, name their coordinate system, as in {spelled('crs', 'EPSG:32719')}; "
            "otherwise look for lost decimal marks."
        )
    if crs.is_projected and found.in_degree_range.all():
        own = "Set the layer's coordinate system to EPSG:4326, without transforming it."
        raise InputError(
            f"The coordinates in {table.name}, {example}, look like degrees of longitude and latitude, but are "
            f"labelled as {crs.name}, in {crs.axis_info[0].unit_name}s. "
            + (own if found.crs is not None else "Leave out crs (--crs).")
        )
